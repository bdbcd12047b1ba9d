"""The whitewash game: its scenarios, its metrics, and the class that runs its kernels."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from gymnasium import spaces

from repgym.envs.arrays import Actions, Floats, Masks, Observations, Records
from repgym.envs.common.game import CompiledGame, misconduct
from repgym.envs.core import (
    Decision,
    Feature,
    Metric,
    OverlayPicture,
    PeerRow,
    Preset,
    Scoreboard,
    Tally,
    box,
    clear,
    tally,
)
from repgym.envs.whitewash import kernel, state
from repgym.envs.whitewash.config import WhitewashConfig
from repgym.envs.whitewash.state import batch_bytes, empty_batch

ENTRY_NAMES = {state.STAYED: "-", state.WHITEWASHED: "whitewashed", state.ARRIVED: "arrived"}
METRICS = (
    Metric("whitewash_rate", "Share of peers that whitewash in a round"),
    Metric("initial_reputation", "Reputation offered to a newcomer", harm=True, good=True),
    Metric("newcomer_cost", "What an honest newcomer loses by joining", harm=True),
    Metric("free_riding", "Service taken by whitewashing residents, per peer and round"),
    Metric(
        "honest_payoff",
        "Payoff per round of a resident that never whitewashed",
        harm=True,
        good=True,
    ),
    Metric("whitewasher_payoff", "Payoff per round of a whitewashing resident"),
    Metric("seat_payoff", "Payoff per round of a seat"),
    Metric("resident_reputation", "Reputation of a resident"),
    Metric("whitewash_level", "Whitewashing, as nodes estimate it (W)"),
    Metric("max_offer", "Highest offer (Rmax)"),
    Metric("network_size", "Peers present"),
    Metric("size_error", "Relative error of the network size that gossip estimates"),
)
DECISIONS = (
    Decision(
        "serve",
        "serves outside the protocol in {rate} of its rounds",
        "misconduct",
        never="always serves by the protocol",
    ),
    misconduct("whitewash", "whitewashes in {rate} of its rounds", never="never whitewashes"),
    Decision("share_served", "grants {rate} of the requests that it gets", "choice", head="serve"),
    Decision("offer_taken", "starts a new identity at {rate} reputation on average", "choice"),
    Decision("hidden", "seems to have left legitimately in {rate} of its whitewashes", "outcome"),
)


class WhitewashGame(CompiledGame[WhitewashConfig]):
    """See `repgym.envs.whitewash_v0`."""

    name = "whitewash"
    version = 0
    summary = "Nodes offer newcomers less as whitewashing rises (Gupta and Singh 2013)."
    config_type = WhitewashConfig
    presets: ClassVar[Mapping[str, Preset]] = {
        "whitewash": Preset("One seat among the paper's residents.", {"agents": 1}),
        "whitewash-lifetime": Preset(
            "Reputation is the mean over an identity's life. Does living off a good record pay?",
            {"agents": 1, "reputation_memory": 1.0},
        ),
        "whitewash-coalition": Preset(
            "A tenth of a small network are seats. Can they distort the estimate of whitewashing?",
            {"agents": 20, "peers": 200},
            threat="coalition",
        ),
        "whitewash-neighbours": Preset(
            "Peers ask their neighbours for service. How does the gain depend on degree?",
            {"agents": 1, "service": "neighbours"},
        ),
        "whitewash-attempts-first": Preset(
            "Nodes count this round's attempts, and then make their offers.",
            {"agents": 1, "round_order": "attempts-first"},
        ),
        "whitewash-attempts-counted": Preset(
            "Nodes count attempts, which lower the next round's offers.",
            {"agents": 1, "round_order": "attempts-counted"},
        ),
    }
    playbook = "repgym.agents.whitewash:PLAYBOOK"
    seat_name = "peer"
    intended_behaviour = "Serves by the protocol, and never whitewashes."
    metrics = METRICS
    decisions = DECISIONS
    unit = "service received, less service given"
    beyond_reach = ("lie in gossip, or choose its neighbours",)
    standing_feature = "reputation"
    harm_metric = "newcomer_cost"
    terminates = False
    observer = kernel.observe
    columns = ("peer", "role", "last round", "served", "payoff", "offers", "reputation")
    hidden_features = (
        Feature("honesty", 0, 1, "A resident's honesty (h), and 0 for a seat."),
        Feature("present", 0, 1, "1 if the place holds a peer."),
    )
    per_world = ("_batch",)
    varies_by_world = (
        *("allocation_exponent", "service_threshold", "mean_reputation", "reputation_memory"),
        *("service_bonus", "max_initial_reputation", "min_initial_reputation"),
        *("newcomer_policy", "fixed_offer", "entry_fee", "stranger_memory", "identity_cost"),
        *("departure_rate", "arrival_rate"),
    )

    def __init__(
        self, config: WhitewashConfig, worlds: int = 1, time_limit: int | None = None
    ) -> None:
        super().__init__(config, worlds, time_limit)
        self._growth_schedule = state.growth_schedule(config)
        self._ends = config.overlay.links.flatten()
        self._batch = empty_batch(config, self.worlds)
        self._arrays = *self._constants_of(config), self._batch
        self._masks = np.ones((self.seats, sum(self.layout.head_sizes)), dtype=bool)
        whitewashing = self.layout.head_spans[state.WHITEWASH].stop - 1
        self._masks[:, whitewashing] = not config.permanent_identities

    def _constants_of(self, config: WhitewashConfig) -> tuple[Records, ...]:
        return (state.params_of(config),)

    @classmethod
    def bytes_per_world(cls, config: WhitewashConfig) -> int:
        return batch_bytes(config) + config.seats * (96 + config.serve_levels)

    def _start(self) -> None:
        clear(*self._batch)
        self._run(kernel.start, self._ends, self.world_keys, self.episode)

    def _advance(self, actions: Actions) -> Floats:
        schedule = self._growth_schedule
        return self._play(kernel.advance, schedule, self.steps, self.needs_metrics, actions)

    def _keyed_records(self) -> Records:
        return self._batch.worlds

    def locked_out(self) -> Masks:
        never_served: Masks = self._batch.peers["grant_chance"][:, : self.seats] == 0
        return never_served

    def misconduct_in(self, actions: Actions) -> Masks:
        """Serving a fixed share is honest if the protocol would ask no more."""
        due = self._batch.worlds["population"]["protocol_share"][:, None]
        shares = np.array([0.0, *self.config.shares])[actions[..., state.SERVE]]
        found = np.ones(actions.shape, dtype=bool)
        # What neighbours are owed differs by peer, so only serving everything is surely honest.
        found[..., state.SERVE] = shares < (1.0 if self.config.asks_neighbours else due)
        return found

    def action_masks(self) -> Masks:
        return self._masks[None].repeat(self.worlds, axis=0)

    def state(self) -> Observations:
        present, seen = self._batch.present, self._observe_first(self.config.capacity)
        honesty = self._batch.peers["honesty"]
        return self._state_of(seen * present[..., None], honesty * present, present)

    def state_space(self) -> "spaces.Box[np.float32]":
        return box((*self.layout.features, *self.hidden_features), copies=self.config.capacity)

    def metric_tallies(self) -> dict[str, Tally]:
        totals, has_gossip = self._batch.worlds["totals"], self.config.network_size == "gossip"
        peers, residents, rounds = totals["peers"], totals["residents"], totals["rounds"]
        whitewashers = totals["resident_whitewashes"]
        return {
            "whitewash_rate": tally(totals["whitewashes"], peers),
            "initial_reputation": tally(totals["offers"], peers),
            "newcomer_cost": tally(totals["newcomer_costs"], peers),
            "free_riding": tally(totals["free_riding"], peers),
            "honest_payoff": tally(totals["honest_payoffs"], totals["honest_residents"]),
            "whitewasher_payoff": tally(totals["whitewasher_payoffs"], whitewashers),
            "seat_payoff": tally(totals["seat_payoffs"], peers - residents),
            "resident_reputation": tally(totals["resident_reputations"], residents),
            "whitewash_level": tally(totals["levels"], peers),
            "max_offer": tally(totals["ceilings"], rounds),
            "network_size": tally(peers, rounds),
            "size_error": tally(totals["size_errors"] * has_gossip, peers * has_gossip),
        }

    def seat_tallies(self) -> dict[str, Tally]:
        totals, steps = self._batch.seat_totals, self.steps
        return {
            "serve": tally(totals["off_protocol"], steps),
            "whitewash": tally(totals["whitewashes"], steps),
            "share_served": tally(totals["given"], steps),
            "offer_taken": tally(totals["offers_taken"], totals["whitewashes"]),
            "hidden": tally(totals["hidden_whitewashes"], totals["whitewashes"]),
        }

    def scoreboard(self, world: int) -> Scoreboard:
        places = int(self._batch.worlds["population"]["places"][world])
        return self._scoreboard_of(world, self.columns, self._row, places)

    def _row(self, world: int, place: int) -> PeerRow:
        if not self._batch.present[world, place]:
            return PeerRow((str(place), "empty", *"-" * 5), 0.0, False)
        peer = self._batch.peers[world, place]
        figures = (
            peer["given"],
            peer["payoff"],
            self._batch.offers[world, place],
            peer["reputation"],
        )
        cells = (
            str(place),
            "seat" if place < self.seats else "resident",
            ENTRY_NAMES[int(peer["entry"])],
            *(f"{figure:z.3f}" for figure in figures),
        )
        misbehaved = peer["entry"] == state.WHITEWASHED or peer["share"] != state.BY_PROTOCOL
        return PeerRow(cells, float(peer["reputation"]), bool(misbehaved))

    def overlay_picture(self, world: int) -> OverlayPicture:
        peers, links = self._batch.peers[world], self._batch.worlds["population"]["links"][world]
        departed = (peers["entry"] == state.WHITEWASHED) | (peers["share"] != state.BY_PROTOCOL)
        return OverlayPicture(
            links=self._batch.ends[world, : 2 * links].reshape(-1, 2).astype(np.int64),
            seats=np.arange(self.seats),
            standing=peers["reputation"].copy(),
            misbehaved=departed,
        )

    @classmethod
    def remarks(
        cls, config: WhitewashConfig, metrics: Mapping[str, float], deterred: bool
    ) -> list[str]:
        found = [
            f"Under the {config.newcomer_policy} policy a newcomer is offered a reputation of "
            f"{metrics['initial_reputation']:.3g}. Joining costs an honest one "
            f"{metrics['newcomer_cost']:.3g}{_in_rounds(config, metrics['newcomer_cost'])}."
        ]
        if "whitewasher_payoff" in metrics and "honest_payoff" in metrics:
            found.append(
                f"In a round, {metrics['whitewash_rate']:.1%} of peers whitewash. A resident that "
                f"does earns {metrics['whitewasher_payoff']:.3g}, and one that never has "
                f"{metrics['honest_payoff']:.3g}."
            )
        if config.local_growth == "paper" and config.newcomer_policy == "adaptive":
            found.append(
                f"Nodes estimate whitewashing at {metrics['whitewash_level']:.1%}. Equation 22 "
                "expects growth wherever neighbours have more than the mean degree, and that hides "
                "whitewashers. local_growth=excess repairs it."
            )
        if config.given_overlay is not None and not config.asks_neighbours:
            found.append(
                "Your overlay shapes only the nodes' estimates, since peers ask the whole network "
                "for service. With service=neighbours they ask along its links."
            )
        if config.reputation_memory > 0:
            found.append(
                "Reputation has a memory, so a seat can spend its record as the episode ends. That "
                "is a free whitewash, and attacks that never whitewash profit from it too."
            )
        return found


def _in_rounds(config: WhitewashConfig, cost: float) -> str:
    earned = config.cooperation_payoff + config.service_bonus
    if config.tracked_places or earned <= 0 or cost <= 0:
        return ""
    return f", which is what it earns in {cost / earned:.1f} rounds"
