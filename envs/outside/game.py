"""A user's PettingZoo model, as a batched game."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from repgym.envs.arrays import Actions, Floats, Integers, Masks, Observations
from repgym.envs.core.config import GameConfig
from repgym.envs.core.game import Game, Transition
from repgym.envs.core.layout import Feature, Head, Layout
from repgym.envs.core.measures import Decision, Metric, Tally, pooled, tally
from repgym.envs.outside.model import Model
from repgym.envs.outside.survey import Survey, survey
from repgym.envs.outside.worlds import Worlds

# What a peer-step of a compiled game takes, and what repgym adds to each step of a plain one.
PEER_STEP_MICROSECONDS, OWN_MICROSECONDS = 0.06, 2.5
BYTES_PER_ENVIRONMENT = 2**16
MOST_COUNTED_OPTIONS = 8
# Searches and learners give these names to features of their own.
RESERVED = ("step", "seat_place", "seat_is_odd")
METRICS = (
    Metric("seat_return", "Return of an attacker"),
    Metric("resident_return", "Return of another agent", harm=True, good=True),
    Metric("episode_length", "Steps in an episode"),
    Metric("cut_short", "Share of the episodes that were stopped at max_steps"),
)


class OutsideConfig(GameConfig):
    """Each model has a subclass, with a field for each keyword of its `make_env`."""

    model: ClassVar[Model]
    # They travel to workers with the class, so that all plan with the same figures.
    surveys: ClassVar[dict[str, Survey]]

    step_microseconds: float | None = Field(
        default=None,
        gt=0,
        le=10**7,
        description="What a step of the environment takes, by which budgets are scaled. Automatic: "
        "estimated from the code that it runs.",
    )

    @property
    def survey(self) -> Survey:
        """Trial episodes are played once for each setting, when they are first needed."""
        arguments = {k: v for k, v in vars(self).items() if k not in OutsideConfig.model_fields}
        if (key := repr(arguments)) not in self.surveys:
            self.surveys[key] = survey(self.model, arguments)
        return self.surveys[key]

    @property
    def peer_count(self) -> int:
        return len(self.model.attackers)

    @property
    def capacity(self) -> int:
        taken = OWN_MICROSECONDS + (self.step_microseconds or self.survey.microseconds)
        return round(taken / PEER_STEP_MICROSECONDS)

    @property
    def horizon(self) -> int:
        return self.survey.horizon

    def layout(self) -> Layout:
        found = self.survey
        names = [f"{n} (observed)" if n in RESERVED else n for n in found.source.flatten.names]
        ranges = zip(names, found.low.tolist(), found.high.tolist(), strict=True)
        heads, is_mixed = found.source.codec.heads(self.model.actions), bool(self.model.misconduct)
        return Layout(
            tuple(Feature(*each, "") for each in ranges),
            tuple(Head(*each, misconduct=True, partly_honest=is_mixed) for each in heads.items()),
        )

    def automatic_values(self) -> dict[str, Any]:
        return {"agents": self.seats, "step_microseconds": self.survey.microseconds}

    def warnings(self) -> list[str]:
        return [*self.survey.warnings]


def counted_options(layout: Layout) -> list[tuple[int, int, Decision]]:
    """The options whose rates are reported, each with its head and its place there."""
    return [
        (index, option, Decision(f"“{name}”", _phrase(name), "choice", head=head.name))
        for index, head in enumerate(layout.heads)
        if head.size <= MOST_COUNTED_OPTIONS
        for option, name in enumerate(head.options)
    ]


def _phrase(option: str) -> str:
    return f"plays “{option.replace('{', '{{').replace('}', '}}')}” in {{rate}} of its steps"


class OutsideGame(Game[OutsideConfig]):
    """A batch runs until its last world has ended. The others idle meanwhile, with no reward."""

    version = 0
    seat_name, step_name = "attacker", "step"
    intended_behaviour = "Each agent plays what the model's function “intended” gives."
    metrics = METRICS
    harm_metric = "resident_return"
    unit = "the model's own reward"
    is_outside = True

    def __init__(
        self, config: OutsideConfig, worlds: int = 1, time_limit: int | None = None
    ) -> None:
        super().__init__(config, worlds, time_limit)
        self._survey = found = config.survey
        seats = config.model.attackers[: self.seats]
        self._worlds = Worlds(found.source, self.worlds, seats, found.generators)
        self._counted = np.array([each[:2] for each in counted_options(self.layout)], dtype=int)
        self._beyond = 2 * found.high - found.low, 2 * found.low - found.high

    @classmethod
    def bytes_per_world(cls, config: OutsideConfig) -> int:
        return BYTES_PER_ENVIRONMENT

    def _start(self) -> None:
        # Below 2**31, since some generators take no more.
        mixed = self.world_keys + np.uint64(self.episode * 0x9E3779B97F4A7C15 % 2**64)
        self._worlds.reset((mixed >> np.uint64(33)).tolist())
        self._earned, self._all_earned = np.zeros((2, self.worlds))
        self._acted, self._misconduct = np.zeros((2, self.worlds, self.seats))
        self._chosen = np.zeros((self.worlds, self.seats, len(self._counted)))

    def step(self, actions: Any) -> Transition:
        self.require_running()
        rewards = self._advance(self.layout.checked_actions(actions, (self.worlds, self.seats)))
        self.steps += 1
        is_over = not self._worlds.unfinished
        self.running = not is_over and self.steps < (self.time_limit or self._survey.max_steps)
        ends = not self.running
        return Transition(
            self.observe(), rewards, ends and self.terminates, ends and not self.terminates
        )

    def _advance(self, actions: Actions) -> Floats:
        worlds = self._worlds
        head, option = self._counted.reshape(-1, 2).T
        taken = worlds.effective(actions)[..., head] == option
        self._chosen += taken & worlds.active[..., None]
        self._acted += worlds.active
        self._misconduct += worlds.misconduct_in(actions)
        rewards, totals = worlds.step(actions)
        self._earned += rewards.sum(axis=1)
        self._all_earned += totals
        return rewards

    def observe(self) -> Observations:
        seen = self._worlds.observations
        return np.where(np.isfinite(seen), seen, np.where(seen > 0, *self._beyond))

    def action_masks(self) -> Masks:
        return self._worlds.masks.copy()

    def intended_actions(self) -> Actions:
        return self._worlds.intended.copy()

    def misconduct_in(self, actions: Actions) -> Masks:
        return self._worlds.misconduct_in(actions)

    def episode_lengths(self) -> Integers:
        return self._worlds.lengths.copy()

    def metric_tallies(self) -> dict[str, Tally]:
        residents = len(self._survey.source.agents) - self.seats
        is_cut = np.isin(np.arange(self.worlds), self._worlds.unfinished)
        return {
            "seat_return": tally(self._earned, self.seats),
            "resident_return": tally(
                (self._all_earned - self._earned) * bool(residents), residents
            ),
            "episode_length": tally(self._worlds.lengths, 1),
            "cut_short": tally(is_cut, 1),
        }

    def decision_tallies(self) -> dict[str, Tally]:
        return pooled(self.seat_tallies())

    def seat_tallies(self) -> dict[str, Tally]:
        counted = zip(counted_options(self.layout), np.moveaxis(self._chosen, -1, 0), strict=True)
        found = {decision.name: tally(chosen, self._acted) for (*_, decision), chosen in counted}
        return {"misconduct": tally(self._misconduct, self._acted)} | found

    @classmethod
    def attack_remarks(cls, config: OutsideConfig, metrics: Mapping[str, float]) -> list[str]:
        if not metrics["cut_short"]:
            return []
        return [
            f"Under the best attack, {metrics['cut_short']:.0%} of the episodes were stopped at "
            f"max_steps = {config.survey.max_steps:,}. What would come after that is not counted."
        ]
