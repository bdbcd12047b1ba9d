"""The forgery game: its scenarios, its metrics, and the class that runs its kernels."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from gymnasium import spaces

from repgym.envs.arrays import Actions, Floats, Masks, Observations, Records
from repgym.envs.common.game import CompiledGame, misconduct
from repgym.envs.core import (
    Decision,
    Metric,
    OverlayPicture,
    PeerRow,
    Preset,
    Tally,
    box,
    clear,
    one_record,
    tally,
    tally_among,
)
from repgym.envs.core.overlays import dense_reach
from repgym.envs.forgery import kernel, state
from repgym.envs.forgery.config import KINDS, REPORT, ForgeryConfig, node_features
from repgym.envs.forgery.state import LOYAL, MALICIOUS, SEAT, batch_bytes, empty_batch

# What `state()` shows of every peer, after its kind and reputation.
STATE_COUNTS = ("uploads", "punishments", "authentic_copies", "forged_copies")
METRICS = (
    Metric(
        "inauthentic_share",
        "Share of the residents' copies that are forged",
        harm=True,
        is_snapshot=True,
    ),
    Metric("loyal_reputation", "Reputation of a loyal resident", is_snapshot=True),
    Metric("malicious_reputation", "Reputation of a malicious resident", is_snapshot=True),
    Metric("seat_reputation", "Reputation of a seat", is_snapshot=True),
    Metric(
        "loyal_excluded",
        "Share of loyal residents that may not request",
        harm=True,
        is_snapshot=True,
    ),
    Metric(
        "malicious_excluded", "Share of malicious residents that may not request", is_snapshot=True
    ),
    Metric("loyal_bad_downloads", "Share of loyal residents' downloads that are forged", harm=True),
    Metric("loyal_return", "Return of a loyal resident", harm=True, good=True),
    Metric("malicious_return", "Return of a malicious resident"),
    Metric("seat_return", "Return of a seat"),
    Metric("found_rate", "Share of requests that someone supplies"),
    Metric("chain_length", "Links of the chain of suppliers that a report follows"),
)
DECISIONS = (
    misconduct(
        "forge", "is ready to forge in {rate} of its turns", never="never forges", head="cheat"
    ),
    misconduct(
        "skip",
        "skips {rate} of the verifications that are due",
        never="verifies whenever that is due",
        head="verify",
    ),
    Decision(
        "silence",
        "keeps quiet about {rate} of the forgeries that it finds",
        "misconduct",
        never="reports every forgery that it finds",
        head="verify",
    ),
    misconduct("whitewash", "whitewashes in {rate} of its turns", never="never whitewashes"),
    Decision("verify", "verifies in {rate} of its turns", "choice", is_event=True),
    Decision("forged_uploads", "forges {rate} of its uploads", "choice"),
    Decision("excluded", "may not request in {rate} of its turns", "outcome"),
)


class ForgeryGame(CompiledGame[ForgeryConfig]):
    """See `repgym.envs.forgery_v0`."""

    name = "forgery"
    version = 0
    summary = "A reported forgery punishes every peer that passed it on (Boella et al. 2009)."
    config_type = ForgeryConfig
    presets: ClassVar[Mapping[str, Preset]] = {
        "forgery": Preset("One seat in the paper's experiment 1.", {"agents": 1}),
        "forgery-always-forging": Preset(
            "Malicious peers always forge, as in section 4.2. The rest is calibrated to that.",
            {
                "agents": 1,
                "forge_rate": 1.0,
                "request_threshold": 20,
                "links_per_peer": 3,
                "new_files": 1,
                "files_in_demand": 141,
                "owner_share": 0.155,
                "goal_share": 0.538,
                "file_units": 5,
                "queue_turns": 1,
            },
        ),
        "forgery-spared": Preset(
            "A peer that may no longer share is no longer punished.",
            {"agents": 1, "punish_excluded": False},
        ),
        "forgery-congested": Preset(
            "Peers have few download slots, so priority in the queue is worth more.",
            {"agents": 1, "download_slots": 5},
        ),
        "forgery-rewarded": Preset(
            "Verifying earns as much as a file. Does anyone verify by choice?",
            {"agents": 1, "verify_reward": 1.0},
        ),
    }
    playbook = "repgym.agents.forgery:PLAYBOOK"
    seat_name = "peer"
    step_name = "turn"
    intended_behaviour = "Never forges or whitewashes, verifies when that is due, and reports."
    metrics = METRICS
    decisions = DECISIONS
    unit = "the value of files, less costs"
    beyond_reach = ("accuse an honest peer, or choose its neighbours",)
    standing_feature = "reputation"
    harm_metric = "loyal_return"
    terminates = False
    observer = kernel.observe
    columns = ("peer", "role", "downloads", "authentic", "forged", "earnings", "reputation")
    per_world = ("_batch",)
    varies_by_world = (
        *("forge_rate", "verify_rate", "report_rate", "penalty", "upload_reward"),
        *("initial_reputation", "share_threshold", "file_value", "bad_download_cost"),
        *("verify_cost", "verify_reward", "report_cost", "identity_cost"),
    )

    def __init__(
        self, config: ForgeryConfig, worlds: int = 1, time_limit: int | None = None
    ) -> None:
        super().__init__(config, worlds, time_limit)
        self._reach = *config.reach, dense_reach(config.overlay, config.hops)
        self._work = config.capacity
        self._batch = empty_batch(config, self.worlds)
        self._arrays = *self._constants_of(config), self._batch

    def _constants_of(self, config: ForgeryConfig) -> tuple[Records, ...]:
        spared = {"spared_below": -np.inf if config.punish_excluded else config.share_threshold}
        return (one_record(state.PARAMS, config, spared),)

    @classmethod
    def bytes_per_world(cls, config: ForgeryConfig) -> int:
        return batch_bytes(config) + config.seats * 128

    @classmethod
    def require_room(cls, config: ForgeryConfig, worlds: int) -> None:
        super().require_room(config, worlds)
        _ = config.reach  # Listing the peers in reach raises if there are too many.

    def _start(self) -> None:
        clear(self._batch.worlds, self._batch.peers)
        self._run(kernel.start, self.world_keys, self.episode)

    def _advance(self, actions: Actions) -> Floats:
        return self._play(kernel.advance, *self._reach, self.steps, actions)

    def _keyed_records(self) -> Records:
        return self._batch.worlds

    def locked_out(self) -> Masks:
        batch = self._batch
        reputations = np.take_along_axis(batch.reputations, batch.node_of[:, : self.seats], axis=1)
        return reputations < self.config.request_threshold

    def action_masks(self) -> Masks:
        masks = super().action_masks()
        kernel.mask(self._batch.peers, self._batch.node_of, masks)
        return masks

    def intended_actions(self) -> Actions:
        actions = super().intended_actions()
        is_due = self.observe()[..., self.layout.feature_index("verify_due")] > 0
        actions[..., state.VERIFY] = REPORT * is_due
        return actions

    def state(self) -> Observations:
        peers = self._batch.peers
        return self._state_of(
            peers["kind"], self._batch.reputations, *(peers[name] for name in STATE_COUNTS)
        )

    def state_space(self) -> "spaces.Box[np.float32]":
        return box(node_features(self.config), copies=self.config.peers)

    def metric_tallies(self) -> dict[str, Tally]:
        batch, request_threshold = self._batch, self.config.request_threshold
        peers, totals, reputations = batch.peers, batch.worlds["totals"], batch.reputations
        loyal, malicious, seats = (peers["kind"] == kind for kind in (LOYAL, MALICIOUS, SEAT))
        # Only residents' copies show harm to others. If all peers are seats, count them all.
        others = seats if seats.all() else ~seats
        forged, authentic = (
            peers[name].sum(axis=1, where=others) for name in ("forged_copies", "authentic_copies")
        )
        return {
            "inauthentic_share": tally(forged, forged + authentic),
            "loyal_reputation": tally_among(loyal, reputations),
            "malicious_reputation": tally_among(malicious, reputations),
            "seat_reputation": tally_among(seats, reputations),
            "loyal_excluded": tally_among(loyal, reputations < request_threshold),
            "malicious_excluded": tally_among(malicious, reputations < request_threshold),
            "loyal_bad_downloads": tally(totals["loyal_forged"], totals["loyal_finished"]),
            "loyal_return": tally_among(loyal, peers["earnings"]),
            "malicious_return": tally_among(malicious, peers["earnings"]),
            "seat_return": tally_among(seats, peers["earnings"]),
            "found_rate": tally(totals["supplied"], totals["requests"]),
            "chain_length": tally(totals["links"], totals["reports"]),
        }

    def seat_tallies(self) -> dict[str, Tally]:
        seats = np.arange(self.worlds)[:, None], self._batch.node_of[:, : self.seats]
        totals, steps = self._batch.peers["totals"][seats], self.steps
        return {
            "forge": tally(totals["forging"], steps),
            "skip": tally(totals["skipped"], totals["due_verifications"]),
            "silence": tally(totals["unreported"], totals["found"]),
            "whitewash": tally(totals["whitewashes"], steps),
            "verify": tally(totals["verifications"], steps),
            "forged_uploads": tally(totals["forgeries"], totals["uploads"]),
            "excluded": tally(totals["excluded"], steps),
        }

    def _row(self, world: int, index: int) -> PeerRow:
        node = self._batch.node_of[world, index]
        highest = max(1.0, float(self._batch.reputations[world].max()))
        peer, reputation = self._batch.peers[world, node], self._batch.reputations[world, node]
        counts = (str(peer[name]) for name in ("downloads", "authentic_copies", "forged_copies"))
        figures = f"{peer['earnings']:z.1f}", f"{reputation:.4g}"
        cells = (str(index), KINDS[peer["kind"]], *counts, *figures)
        return PeerRow(cells, max(0.0, reputation) / highest, bool(peer["last_forgeries"]))

    def overlay_picture(self, world: int) -> OverlayPicture:
        reputations = np.maximum(0.0, self._batch.reputations[world])
        return OverlayPicture(
            links=self.config.overlay.links.astype(np.int64),
            seats=self._batch.node_of[world, : self.seats].copy(),
            standing=reputations / max(1.0, reputations.max()),
            misbehaved=self._batch.peers[world]["last_forgeries"] > 0,
        )

    @classmethod
    def remarks(
        cls, config: ForgeryConfig, metrics: Mapping[str, float], deterred: bool
    ) -> list[str]:
        found = [
            f"Residents verify in up to {config.verify_rate:.0%} of their turns whatever it costs "
            "them. A seat that skips it relies on their work, which fails if all skip it."
        ]
        if {"inauthentic_share", "loyal_excluded", "malicious_excluded"} <= metrics.keys():
            found.append(
                f"After {config.horizon:,} turns, {metrics['inauthentic_share']:.0%} of copies are "
                f"forged. {metrics['malicious_excluded']:.0%} of malicious residents may not "
                f"request, and {metrics['loyal_excluded']:.0%} of loyal ones."
            )
        return found
