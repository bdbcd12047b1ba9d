"""The game of bans: its scenarios, its metrics, and the class that runs its kernels."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Masks, Observations, Records
from repgym.envs.bans import features, kernel, state
from repgym.envs.bans.config import ATTEND, BURST, OUTAGE, BansConfig
from repgym.envs.common.game import CompiledGame, misconduct
from repgym.envs.core import Decision, Metric, PeerRow, Preset, Tally, clear, tally
from repgym.envs.score_rules import CLIENTS
from repgym.envs.score_rules.interface import FIRST_FAULT

METRICS = (
    Metric("seat_return", "Return of a seat"),
    Metric("resident_return", "Return of a resident"),
    Metric("cheated_share", "Share of the steps served in which the peer cheated", harm=True),
    Metric("wrongly_refused_share", "Share of steps refused before any cheating", harm=True),
    Metric("banned_share", "Share of peers that were refused at least once", is_snapshot=True),
)
DECISIONS = (
    misconduct("cheat", "cheats in {rate} of the steps", never="never cheats"),
    misconduct("whitewash", "whitewashes in {rate} of the steps", never="never whitewashes"),
    Decision(
        "away", "stays away in {rate} of the steps", "choice", never="always attends", head="serve"
    ),
    Decision(
        "event",
        "causes an event that is no fault in {rate} of the steps",
        "choice",
        never="never causes another event",
        head="serve",
    ),
    Decision("fault", "is seen at fault in {rate} of the steps", "outcome", is_event=True),
    Decision("refused", "is refused in {rate} of the steps", "outcome", never="is never refused"),
)
COUNTS = {
    "cheat": "cheats",
    "whitewash": "whitewashes",
    "away": "absences",
    "event": "harmless_events",
    "fault": "faults",
    "refused": "refusals",
}


def metric_tallies(peers: Records, seats: int, steps: int) -> dict[str, Tally]:
    of_seats, of_residents = np.split(peers["earnings"], [seats], axis=1)
    served = steps - peers["absences"] - peers["refusals"] - peers["offline_steps"]
    return {
        "seat_return": tally(of_seats.sum(axis=1), seats),
        "resident_return": tally(of_residents.sum(axis=1), of_residents.shape[1]),
        "cheated_share": tally(peers["cheats"].sum(axis=1), served.sum(axis=1)),
        "wrongly_refused_share": tally(
            peers["wrong_refusals"].sum(axis=1), peers["clean_steps"].sum(axis=1)
        ),
        "banned_share": tally((peers["refusals"] > 0).sum(axis=1), peers.shape[1]),
    }


def decision_tallies(seats: Records, steps: int) -> dict[str, Tally]:
    return {name: tally(seats[count], steps) for name, count in COUNTS.items()}


class BansGame(CompiledGame[BansConfig]):
    """See `repgym.envs.bans_v0`."""

    name = "bans"
    version = 0
    summary = "A client keeps a score for each peer, and bans by it."
    config_type = BansConfig
    presets: ClassVar[Mapping[str, Preset]] = {
        "bans": Preset("One peer against a ban rule, solved exactly.", {"agents": 1}),
        **{
            f"bans-{name}": Preset(
                f"The published rule of {client.title}, with assumed payoffs.",
                {"agents": 1, "rule": name},
            )
            for name, client in CLIENTS.items()
        },
    }
    playbook = "repgym.agents.bans:PLAYBOOK"
    seat_name = "peer"
    step_name = "step"
    intended_behaviour = "Attends, and never cheats or whitewashes. Staying away is honest too."
    metrics = METRICS
    decisions = DECISIONS
    unit = "earnings, where an honest step earns 1"
    beyond_reach = ("commit two faults in one step", "get another peer blamed")
    standing_feature = "score"
    harm_metric = "wrongly_refused_share"
    terminates = False
    peers_interact = False
    per_world = ("_peers", "_seen")
    varies_by_world = ("cheat_gain", "detection", "false_alarm", "identity_cost")
    observer = kernel.observe
    columns = ("peer", "role", "last step", "score", "faults left", "earnings")

    def __init__(self, config: BansConfig, worlds: int = 1, time_limit: int | None = None) -> None:
        super().__init__(config, worlds, time_limit)
        compiled = config.compiled()
        self._rule, self._fault = compiled.rule, compiled.fault
        self._peers = np.zeros((self.worlds, config.peers), dtype=state.PEER)
        self._arrays = (*state.constants_of(config), self._peers)
        # A rule with too many states for tables is played in Python, from `_states` and `_seen`.
        self._calls_user_code = compiled.form(self.horizon) == "python"
        self._states: list[Any] = []
        self._seen = self._empty_observations(config.peers * self._calls_user_code)

    def _constants_of(self, config: BansConfig) -> tuple[Records, ...]:
        return state.constants_of(config)[:1]

    @classmethod
    def bytes_per_world(cls, config: BansConfig) -> int:
        return config.peers * state.PEER.itemsize + config.capacity * 16 + config.seats * 96

    def _start(self) -> None:
        clear(self._peers)
        kernel.start.serial(self._arrays[0], self._peers, self.world_keys, self.episode)
        if self._calls_user_code:
            self._store_states([self._rule.start] * self._peers.size)

    def _advance(self, actions: Actions) -> Floats:
        rewards = self._play(kernel.advance, self.steps, actions)
        if self._calls_user_code:
            for world, seat in np.argwhere(actions[..., 0]).tolist():
                self._states[world * self.config.peers + seat] = self._rule.start
            events = self._peers["event"].ravel().tolist()
            self._store_states([*map(self._rule.step, self._states, events)])
        return rewards

    def _forked(self, rows: Integers) -> Self:
        fork, peers = super()._forked(rows), self.config.peers
        fork._states = [s for row in rows for s in self._states[row * peers : (row + 1) * peers]]
        return fork

    def _keyed_records(self) -> Records:
        return self._peers

    def locked_out(self) -> Masks:
        banned: Masks = self._peers["admitted"][:, : self.seats] == 0
        return banned

    def _store_states(self, states: list[Any]) -> None:
        """Keep the peers' states and observations. Each distinct state is observed only once."""
        numbers: dict[Any, int] = {}
        places = [numbers.setdefault(each, len(numbers)) for each in states]
        seen = features.from_python_states(self._rule, [*numbers], self._fault)[places]
        if self.config.has_conditions:
            conditions = self._peers["told"].reshape(-1, 1) == [BURST, OUTAGE]
            seen = np.concatenate([seen, conditions], axis=1, dtype=np.float32)
        self._states, self._seen = states, seen.reshape(*self._peers.shape, -1)
        self._peers["admitted"] = self._seen[..., features.ADMITTED]

    def _observe_first(self, peers: int) -> Observations:
        if self._calls_user_code:
            return self._seen[:, :peers].copy()
        return super()._observe_first(peers)

    def intended_actions(self) -> Actions:
        actions = super().intended_actions()
        actions[..., -1] = ATTEND
        return actions

    def metric_tallies(self) -> dict[str, Tally]:
        return metric_tallies(self._peers, self.seats, self.steps)

    def seat_tallies(self) -> dict[str, Tally]:
        return decision_tallies(self._peers[:, : self.seats], self.steps)

    def _row(self, world: int, index: int) -> PeerRow:
        peer, seen = self._peers[world, index], self._observe_first(index + 1)[world, index]
        left = float(seen[features.FAULTS_LEFT])
        cells = (
            str(index),
            "seat" if index < self.seats else "resident",
            self._rule.events[peer["event"]] if self.steps else "-",
            f"{seen[features.SCORE]:.4g}",
            f"{left:.0f}" if peer["admitted"] else "banned",
            f"{peer['earnings']:.4g}",
        )
        most = self.layout.features[features.FAULTS_LEFT].high
        is_fault = 0 <= peer["event"] - FIRST_FAULT < len(self._rule.faults)
        return PeerRow(cells, left / most, bool(is_fault))
