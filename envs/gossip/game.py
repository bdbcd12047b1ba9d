"""The gossip game: its scenarios, its metrics, and the class that runs its kernels."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from repgym.envs.arrays import Actions, Floats, Masks, Records
from repgym.envs.common.game import CompiledGame, misconduct
from repgym.envs.core import (
    Decision,
    Feature,
    Metric,
    OverlayPicture,
    PeerRow,
    Preset,
    Tally,
    clear,
    tally,
    tally_among,
)
from repgym.envs.gossip import kernel, remarks, state
from repgym.envs.gossip.config import KINDS, GossipConfig
from repgym.envs.gossip.constants import constants_of, retention_steps
from repgym.envs.gossip.score.rules import TERMS
from repgym.envs.gossip.state import HONEST, MALICIOUS, OVERLOADED, SEAT
from repgym.envs.gossip.warm_up import KEPT_NETWORKS, warmed_up
from repgym.envs.limits import require_memory

METRICS = (
    Metric(
        "honest_delivery",
        "Share of messages that reach an honest peer in time",
        harm=True,
        good=True,
    ),
    Metric(
        "honest_received",
        "Share of messages that reach an honest peer at all",
        harm=True,
        good=True,
    ),
    Metric(
        "honest_pruned",
        "Share of an honest peer's neighbours that keep it out of their meshes for its score",
        harm=True,
    ),
    Metric("honest_graylisted", "Share of an honest peer's neighbours that graylist it", harm=True),
    Metric(
        "overloaded_pruned",
        "Share of an overloaded peer's neighbours that keep it out of their meshes for its score",
    ),
    Metric("overloaded_graylisted", "Share of an overloaded peer's neighbours that graylist it"),
    Metric("honest_mesh", "Mesh neighbours of an honest peer, in one topic"),
    Metric("honest_return", "Return of an honest resident", harm=True, good=True),
    Metric("malicious_return", "Return of a malicious resident"),
    Metric("seat_return", "Return of a seat"),
    Metric("seat_delivery", "Share of messages that reach a seat in time"),
    Metric("masked_links", "Mesh neighbours that keep a seat in a topic that it has long withheld"),
    Metric("masked_score", "Score that those neighbours give it"),
)
DECISIONS = (
    misconduct(
        "withhold", "withholds messages in {rate} of its steps", never="forwards everything"
    ),
    Decision("withhold_topic", "withholds a whole topic in {rate} of its steps", "choice"),
    misconduct(
        "skip", "forwards without validating in {rate} of its steps", never="always validates first"
    ),
    misconduct(
        "cheat",
        "publishes invalid messages in {rate} of its steps",
        never="publishes nothing invalid",
    ),
    misconduct(
        "reconnect", "reconnects in {rate} of its steps", never="never reconnects", head="whitewash"
    ),
    misconduct(
        "whitewash", "takes a new identity in {rate} of its steps", never="keeps its identity"
    ),
    Decision(
        "unpruned",
        "keeps a place in that topic's mesh in spite of P3 in {rate} of those steps",
        "outcome",
    ),
    Decision("pruned", "has a negative score with {rate} of its neighbours", "outcome"),
    Decision("graylisted", "is graylisted by {rate} of its neighbours", "outcome"),
)


def _preset(description: str, score: str) -> Preset:
    return Preset(description, {"agents": 1, "score": score})


class GossipGame(CompiledGame[GossipConfig]):
    """See `repgym.envs.gossip_v0`."""

    name = "gossip"
    version = 0
    summary = "Peers relay messages over meshes that GossipSub v1.1's peer score keeps."
    config_type = GossipConfig
    presets: ClassVar[Mapping[str, Preset]] = {
        "gossip-lighthouse": _preset("Lighthouse's score, for Ethereum.", "lighthouse"),
        "gossip-lotus": _preset("Lotus's score, for Filecoin.", "lotus"),
        "gossip-op-node": _preset("op-node's score, for Optimism.", "op-node"),
        "gossip-defaults": _preset("The defaults of rust-libp2p, in one topic.", "defaults"),
        "gossip-cve": _preset("The five topics of the model behind CVE-2022-47547.", "cve"),
    }
    playbook = "repgym.agents.gossip:PLAYBOOK"
    seat_name = "peer"
    step_name = "step"
    intended_behaviour = "Validates and then forwards every message, and stays connected."
    metrics = METRICS
    decisions = DECISIONS
    unit = "minutes of messages received in time, less costs"
    beyond_reach = (
        "choose its neighbours, treat them differently, or stay away",
        "delay messages, flood a queue, or misuse GRAFT, IHAVE, IWANT or peer exchange",
        "change its play within a step, or within a group of like topics",
    )
    lockout_metrics = ("honest_graylisted", "overloaded_graylisted")
    standing_feature = "mesh"
    harm_metric = "honest_delivery"
    terminates = False
    observer = kernel.observe
    columns = ("peer", "role", "mesh", "in time", "negative with", "earnings", "mean score")
    hidden_features = (
        Feature("kind", 0, len(KINDS) - 1, "0 honest, 1 overloaded, 2 malicious, 3 a seat."),
        Feature("negative", 0, 1, "Share of its neighbours that give it a negative score."),
        Feature("graylisted", 0, 1, "Share of its neighbours that graylist it."),
    )
    per_world = ("_batch",)

    def __init__(
        self, config: GossipConfig, worlds: int = 1, time_limit: int | None = None
    ) -> None:
        super().__init__(config, worlds, time_limit)
        self._work, self._constants = config.capacity, constants_of(config)
        sizes = config.peers, len(self._constants.ends), len(self._constants.topics)
        self._batch = state.empty_batch(self.worlds, *sizes, retention_steps(config))
        self._arrays = self._constants, self._batch

    @classmethod
    def bytes_per_world(cls, config: GossipConfig) -> int:
        sizes = config.peers, 2 * config.max_initial_links, len(config.groups)
        rows = state.row_shapes(*sizes, retention_steps(config))
        outputs = config.seats * 16 * len(config.layout().heads)
        return sum(math.prod(shape) * kind.itemsize for shape, kind in rows) + outputs

    @classmethod
    def require_room(cls, config: GossipConfig, worlds: int) -> None:
        require_memory(
            (worlds + KEPT_NETWORKS) * cls.bytes_per_world(config),
            f"{worlds:,} worlds of {config.peers:,} peers and {len(config.groups):,} topics",
            "Use fewer worlds, peers or links.",
        )

    def _start(self) -> None:
        network = warmed_up(self.config)
        for name in state.WARMED:  # As bytes, since NumPy copies records field by field.
            getattr(self._batch, name).view(np.uint8)[:] = getattr(network, name).view(np.uint8)
        clear(self._batch.shed_at)
        self._run(kernel.start, self.world_keys, self.episode)

    def _advance(self, actions: Actions) -> Floats:
        return self._play(kernel.advance, self.steps, actions)

    def _keyed_records(self) -> Records:
        return self._batch.worlds

    def _in_seat_order(self, values: Records, peers: int) -> Records:
        return np.take_along_axis(values, self._batch.node_of[:, :peers], axis=1)

    def _mean_by_subject(self, values: Records) -> Floats:
        """From a value on each link, `[..., links]`, its mean over each peer's neighbours."""
        starts, given = self._constants.starts, values[..., self._constants.ends["back"]]
        degrees = np.diff(starts)
        means = np.zeros((*values.shape[:-1], len(degrees)))
        means[..., degrees > 0] = np.add.reduceat(given, starts[:-1][degrees > 0], -1, np.float64)
        return means / np.maximum(1, degrees)

    def locked_out(self) -> Masks:
        degrees = np.diff(self._constants.starts)
        is_out = 2 * self._batch.peers["graylisted"] > degrees
        return np.asarray(self._in_seat_order(is_out, self.seats))

    def _hidden(self) -> tuple[Records, ...]:
        scores, least = self._batch.scores, self._constants.scoring["graylist_threshold"]
        shares = (self._mean_by_subject(scores < bound) for bound in (0, least))
        columns = self._batch.peers["kind"], *shares
        return tuple(self._in_seat_order(each, self.config.peers) for each in columns)

    def metric_tallies(self) -> dict[str, Tally]:
        totals, kinds = self._batch.peers["totals"], self._batch.peers["kind"]
        overloaded, malicious, seats = (kinds == each for each in (OVERLOADED, MALICIOUS, SEAT))
        residents = overloaded | (kinds == HONEST)
        # Only residents show harm to others. If none is honest, the seats stand in for them.
        honest = residents if residents.any() else seats

        def ratio(group: Masks, total: str, cases: str = "") -> Tally:
            counts = totals[cases] if cases else self.steps
            return tally((group * totals[total]).sum(axis=1), (group * counts).sum(axis=1))

        return {
            "honest_delivery": ratio(honest, "in_time"),
            "honest_received": ratio(honest, "received"),
            "honest_pruned": ratio(honest, "negative", "links"),
            "honest_graylisted": ratio(honest, "graylisted", "links"),
            "overloaded_pruned": ratio(overloaded, "negative", "links"),
            "overloaded_graylisted": ratio(overloaded, "graylisted", "links"),
            "honest_mesh": ratio(honest, "mesh"),
            "honest_return": tally_among(residents, totals["earnings"]),
            "malicious_return": tally_among(malicious, totals["earnings"]),
            "seat_return": tally_among(seats, totals["earnings"]),
            "seat_delivery": ratio(seats, "in_time"),
            "masked_links": ratio(seats, "masked", "silent_topics"),
            "masked_score": ratio(seats, "masked_score", "masked"),
        }

    def seat_tallies(self) -> dict[str, Tally]:
        totals = self._in_seat_order(self._batch.peers["totals"], self.seats)
        return {
            "withhold": tally(totals["withholding"], self.steps),
            "withhold_topic": tally(totals["silent"], self.steps),
            "skip": tally(totals["skipping"], self.steps),
            "cheat": tally(totals["cheats"], self.steps),
            "reconnect": tally(totals["reconnects"], self.steps),
            "whitewash": tally(totals["identities"], self.steps),
            "unpruned": tally(totals["masked_steps"], totals["silent"]),
            "pruned": tally(totals["negative"], totals["links"]),
            "graylisted": tally(totals["graylisted"], totals["links"]),
        }

    def _links_to(self, node: int) -> Records:
        """The links on which its neighbours keep their records of a peer."""
        starts = self._constants.starts
        return self._constants.ends["back"][starts[node] : starts[node + 1]].copy()

    def score_terms(self, world: int, node: int) -> dict[str, float]:
        """Break down the score that a peer's neighbours give it.

        Args:
            world: Its index in the batch.
            node: The peer's number in the overlay.

        Returns:
            Each weighted term, by its name, as a mean over them. The terms add up to the score.
        """
        links = self._links_to(node)
        terms = np.zeros((max(1, len(links)), len(TERMS)))
        kernel.break_down(self._constants, self._batch, world, links, terms)
        return dict(zip(TERMS, terms.mean(axis=0).tolist(), strict=True))

    def standing_terms(self, world: int) -> dict[str, dict[str, float]]:
        order, found = self._batch.node_of[world], {}
        kinds = self._batch.peers[world]["kind"][order]
        for title, group in (
            ("The attacker's mean score with its neighbours", kinds == SEAT),
            ("An honest peer's mean score", (kinds == HONEST) | (kinds == OVERLOADED)),
        ):
            if group.any():
                terms = self.score_terms(world, order[group.argmax()]).items()
                found[title] = {f"{name}: {TERMS[name]}": value for name, value in terms}
        return found

    def _row(self, world: int, index: int) -> PeerRow:
        node = self._batch.node_of[world, index]
        peer, scores = (
            self._batch.peers[world, node],
            self._batch.scores[world, self._links_to(node)],
        )
        mesh, neighbours = self._batch.members[world, :, node], max(1, len(scores))
        negative = (scores < 0).sum() / neighbours
        cells = (
            str(index),
            KINDS[peer["kind"]],
            f"{mesh['size_of_mesh'].mean():.1f}",
            f"{peer['in_time']:.0%}",
            f"{negative:.0%}",
            f"{peer['totals']['earnings']:z.1f}",
            f"{scores.sum() / neighbours:z.4g}",
        )
        return PeerRow(cells, 1 - negative, bool(self._misbehaved(world)[node]))

    def _misbehaved(self, world: int) -> Masks:
        members, peers = self._batch.members[world], self._batch.peers[world]
        departs = ((members["serve"] < 1) | (members["verify"] > 0)).any(axis=0)
        has_misbehaved: Masks = (departs | (peers["cheats_in"] != state.NO_TOPIC)) & (
            self.steps > 0
        )
        return has_misbehaved

    def overlay_picture(self, world: int) -> OverlayPicture:
        return OverlayPicture(
            links=self.config.overlay.links.astype(np.int64),
            seats=self._batch.node_of[world, : self.seats].copy(),
            standing=1 - self._mean_by_subject(self._batch.scores[world] < 0),
            misbehaved=self._misbehaved(world),
        )

    @classmethod
    def remarks(
        cls, config: GossipConfig, metrics: Mapping[str, float], deterred: bool
    ) -> list[str]:
        return remarks.on_setting(config, metrics)

    @classmethod
    def attack_remarks(cls, config: GossipConfig, metrics: Mapping[str, float]) -> list[str]:
        return remarks.on_attack(config, metrics)
