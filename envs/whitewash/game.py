"""The whitewash game: its declarations, and its arrays handed to the kernels."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from gymnasium import spaces

from repgym.envs.arrays import Actions, Floats, Masks, Observations, Records
from repgym.envs.common.game import CompiledGame
from repgym.envs.core import OverlayPicture, PeerRow, Preset, Scoreboard, Tally, box, clear
from repgym.envs.whitewash import kernel, measures, state, view
from repgym.envs.whitewash.config import WhitewashConfig
from repgym.envs.whitewash.remarks import remarks
from repgym.envs.whitewash.state import batch_bytes, empty_batch

ENTRY_NAMES = {state.STAYED: "-", state.WHITEWASHED: "whitewashed", state.ARRIVED: "arrived"}


class WhitewashGame(CompiledGame[WhitewashConfig]):
    """See `repgym.envs.whitewash_v0`."""

    name = "whitewash"
    version = 0
    summary = "Nodes offer newcomers less as whitewashing rises (Gupta and Singh 2013)."
    config_type = WhitewashConfig
    presets: ClassVar[Mapping[str, Preset]] = {
        "whitewash": Preset("One seat among the paper's residents.", {"agents": 1}),
        "whitewash-lifetime": Preset(
            "Reputation is the mean over an identity's life. Does coasting on it pay?",
            {"agents": 1, "reputation_memory": 1.0},
        ),
        "whitewash-coalition": Preset(
            "A tenth of a small network are seats. Can they steer the estimate?",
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
    metrics = measures.METRICS
    decisions = measures.DECISIONS
    unit = "service received, less service given"
    beyond_reach = ("lie in gossip, or choose its neighbours",)
    standing_feature = "reputation"
    harm_metric = "newcomer_cost"
    terminates = False
    observer = view.observe
    columns = ("peer", "role", "last round", "served", "payoff", "offers", "reputation")
    per_world = ("_batch",)

    def __init__(
        self, config: WhitewashConfig, worlds: int = 1, time_limit: int | None = None
    ) -> None:
        super().__init__(config, worlds, time_limit)
        self._growth_schedule = state.growth_schedule(config)
        self._ends = config.overlay.links.flatten()
        self._batch = empty_batch(config, self.worlds)
        self._arrays = state.terms_of(config), self._batch
        self._masks = np.ones((self.seats, sum(self.layout.head_sizes)), dtype=bool)
        whitewashing = self.layout.head_spans[state.WHITEWASH].stop - 1
        self._masks[:, whitewashing] = not config.permanent_identities

    @classmethod
    def bytes_per_world(cls, config: WhitewashConfig) -> int:
        return batch_bytes(config) + config.seats * (96 + config.serve_levels)

    def _start(self) -> None:
        clear(*self._batch)
        self._run(kernel.start, self._ends, self.world_keys, self.episode)

    def _advance(self, actions: Actions) -> Floats:
        schedule = self._growth_schedule
        return self._payoffs(kernel.advance, schedule, self.steps, self.needs_metrics, actions)

    def _streams(self) -> Records:
        return self._batch.worlds

    def locked_out(self) -> Masks:
        never_served: Masks = self._batch.peers["claim"][:, : self.seats] == 0
        return never_served

    def misconduct_in(self, actions: Actions) -> Masks:
        """Serving a fixed share is honest if the protocol would ask no more."""
        due = self._batch.worlds["society"]["protocol_share"][:, None]
        shares = np.array([0.0, *self.config.shares])[actions[..., state.SERVE]]
        found = np.ones(actions.shape, dtype=bool)
        # What neighbours are owed differs by peer, and is never more than all.
        found[..., state.SERVE] = shares < (1.0 if self.config.asks_neighbours else due)
        return found

    def action_masks(self) -> Masks:
        return self._masks[None].repeat(self.worlds, axis=0)

    def state(self) -> Observations:
        present, seen = self._batch.present, self._observe_first(self.config.capacity)
        honesty = self._batch.peers["honesty"]
        return self._state_of(seen * present[..., None], honesty * present, present)

    def state_space(self) -> "spaces.Box[np.float32]":
        return box((*self.layout.features, *view.HIDDEN), copies=self.config.capacity)

    def metric_tallies(self) -> dict[str, Tally]:
        return measures.metric_tallies(self._batch.worlds, self.config.network_size == "gossip")

    def seat_tallies(self) -> dict[str, Tally]:
        return measures.decision_tallies(self._batch.seat_totals, self.steps)

    def scoreboard(self, world: int) -> Scoreboard:
        places = int(self._batch.worlds["society"]["places"][world])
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
        peers, links = self._batch.peers[world], self._batch.worlds["society"]["links"][world]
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
        return remarks(config, metrics)
