"""The timing game: its scenarios, its metrics, and the class that runs its kernels."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from repgym.envs.arrays import Actions, Floats, Masks, Records
from repgym.envs.common.game import CompiledGame
from repgym.envs.core import Decision, Metric, PeerRow, Preset, Tally, clear, one_record, tally
from repgym.envs.timing import kernel, state
from repgym.envs.timing.config import TimingConfig

METRICS = (
    Metric("seat_return", "Return of a seat"),
    Metric("resident_return", "Return of a resident"),
    Metric("whitewash_rate", "Share of players that take the offer in a round"),
    Metric("initial_reputation", "Reputation offered to a newcomer", harm=True, good=True),
)
DECISIONS = (
    Decision(
        "departure",
        "departs from its random schedule in {rate} of the rounds",
        "misconduct",
        never="enters only in the round that it drew",
        head="whitewash",
    ),
    Decision("whitewash", "enters in {rate} of the rounds", "choice", is_event=True),
    Decision("declined", "declines {rate} of its offers", "outcome", is_event=True),
)


class TimingGame(CompiledGame[TimingConfig]):
    """See `repgym.envs.timing_v0`."""

    name = "timing"
    version = 0
    summary = (
        "Whitewashers choose when to enter, and crowds are offered less (Gupta and Singh 2013)."
    )
    config_type = TimingConfig
    presets: ClassVar[Mapping[str, Preset]] = {
        "timing": Preset(
            "Each enters once. Is picking a round at random an equilibrium?", {"agents": 1}
        ),
        "timing-repeated": Preset(
            "Each may enter in every round. Is entering once still an equilibrium?",
            {"agents": 1, "repeat_entry": True},
        ),
    }
    playbook = "repgym.agents.timing:PLAYBOOK"
    seat_name = "player"
    intended_behaviour = "Enters once, in a round drawn at random, as in the paper's equilibrium."
    metrics = METRICS
    decisions = DECISIONS
    unit = "initial reputation"
    standing_feature = "entries"
    harm_metric = "initial_reputation"
    terminates = True
    observer = kernel.observe
    columns = ("player", "role", "rank", "lot", "last round", "entries", "earnings")
    per_world = ("_totals", "_players")
    varies_by_world = (
        *("max_initial_reputation", "min_initial_reputation", "adaptive_offer", "seat_rank"),
    )

    def __init__(
        self, config: TimingConfig, worlds: int = 1, time_limit: int | None = None
    ) -> None:
        super().__init__(config, worlds, time_limit)
        self._totals = np.zeros(self.worlds, dtype=state.TOTALS)
        self._players = np.zeros((self.worlds, config.players), dtype=state.PLAYER)
        self._arrays = *self._constants_of(config), self._players
        self._masks = np.array(
            [[True, True], [True, config.repeat_entry]]
        )  # Row 1: it has entered.

    def _constants_of(self, config: TimingConfig) -> tuple[Records, ...]:
        return (one_record(state.PARAMS, config, {}),)

    @classmethod
    def bytes_per_world(cls, config: TimingConfig) -> int:
        return state.TOTALS.itemsize + config.players * state.PLAYER.itemsize + config.seats * 64

    def _start(self) -> None:
        clear(self._totals, self._players)
        self._run(kernel.start, self.world_keys, self.episode)

    def _advance(self, actions: Actions) -> Floats:
        return self._play(kernel.advance, self._totals, self.steps, actions)

    def action_masks(self) -> Masks:
        return self._masks.take(self._players["entries"][:, : self.seats], 0, mode="clip")

    def intended_actions(self) -> Actions:
        seats = self._players[:, : self.seats]
        may_enter: Masks = (seats["entries"] == 0) | self.config.repeat_entry
        is_due: Masks = seats["lot"] == self.steps + 1
        return (is_due & may_enter).astype(np.int64)[..., None]

    def metric_tallies(self) -> dict[str, Tally]:
        totals, seats, steps = self._totals, self.seats, self.steps
        of_seats, of_residents = np.split(self._players["earnings"], [seats], axis=1)
        return {
            "seat_return": tally(of_seats.sum(axis=1), seats),
            "resident_return": tally(of_residents.sum(axis=1), of_residents.shape[1]),
            "whitewash_rate": tally(totals["taken"], steps * self.config.players),
            "initial_reputation": tally(totals["offers"], steps),
        }

    def seat_tallies(self) -> dict[str, Tally]:
        seats, steps = self._players[:, : self.seats], self.steps
        return {
            "departure": tally(seats["departures"], steps),
            "whitewash": tally(seats["entries"], steps),
            "declined": tally(seats["declines"], seats["entries"]),
        }

    def _row(self, world: int, index: int) -> PeerRow:
        player = self._players[world, index]
        cells = (
            str(index),
            "seat" if index < self.seats else "resident",
            str(player["rank"]),
            str(player["lot"]),
            "entered" if player["entered"] else "-",
            str(player["entries"]),
            f"{player['earnings']:.4g}",
        )
        most = self.horizon if self.config.repeat_entry else 1
        standing = float(player["earnings"]) / (most * self.config.max_initial_reputation or 1)
        return PeerRow(cells, standing, bool(player["entered"]))

    @classmethod
    def remarks(
        cls, config: TimingConfig, metrics: Mapping[str, float], deterred: bool
    ) -> list[str]:
        return [
            "Every player here is a whitewasher. The verdict says whether one gains by departing "
            "from the paper's equilibrium, and not whether whitewashing pays."
        ]
