"""A user's PettingZoo model, as a batched game."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from repgym.envs.arrays import Actions, Floats, Integers, Masks, Observations
from repgym.envs.core.config import GameConfig
from repgym.envs.core.game import Game, Seed, Transition
from repgym.envs.core.layout import Feature, Head, Layout
from repgym.envs.core.measures import Decision, Metric, Tally, pooled, tally
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.limits import MAX_STEPS
from repgym.envs.outside.model import Model
from repgym.envs.outside.reports import LOCKED_OUT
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
    Metric("cut_short", "Share of the episodes that were stopped at max_steps", is_snapshot=True),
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

    first_attacker: str | None = Field(
        default=None,
        description="The attacker in the first seat, whom the others follow in their order. "
        "Automatic: the first that is named.",
    )

    @model_validator(mode="after")
    def _names_an_attacker(self) -> Self:
        names = [*map(str, self.model.attackers)]
        if self.first_attacker not in (None, *names):
            hint = suggest(self.first_attacker, names)
            raise ValueError(f"first_attacker = {quote(self.first_attacker)} is none. {hint}")
        return self

    @property
    def survey(self) -> Survey:
        """Trial episodes are played once for each setting, when they are first needed."""
        arguments = {k: v for k, v in vars(self).items() if k not in OutsideConfig.model_fields}
        if (key := repr(arguments)) not in self.surveys:
            model = self.model
            if model.horizon is not None:
                usual = type(self).model_fields[model.horizon].default
                model = replace(model, growth=max(1.0, arguments[model.horizon] / usual))
            self.surveys[key] = survey(model, arguments)
        return self.surveys[key]

    def lengthened(self, steps: int) -> Self | None:
        if (keyword := self.model.horizon) is None:
            return None
        if self.horizon + steps > MAX_STEPS:
            raise InputError(f"An episode cannot last more than {MAX_STEPS:,} steps.")
        length = getattr(self, keyword)  # It may count rounds of several steps.
        longer = self.replace(**{keyword: length + math.ceil(steps * length / self.horizon)})
        if longer.layout().feature_names != self.layout().feature_names:
            raise InputError(f"{keyword} changes the observations, so it cannot be the horizon.")
        if longer.horizon <= self.horizon:
            raise InputError(f"raising {keyword} lengthens no episode, so it is not the horizon.")
        return longer

    @property
    def first_seat(self) -> int:
        names = [*map(str, self.model.attackers)]
        return 0 if self.first_attacker is None else names.index(self.first_attacker)

    @property
    def seated(self) -> tuple[Any, ...]:
        """The agent in each seat."""
        every, first = self.model.attackers, self.first_seat
        return (*every[first:], *every[:first])[: self.seats]

    def lone_seats(self) -> dict[str, Self]:
        if len(names := [*map(str, self.seated)]) == 1:
            return {names[0]: self}
        return {name: self.replace(agents=1, first_attacker=name) for name in names}

    def with_all_seated(self) -> Self:
        return self.replace(agents=None, first_attacker=None)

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

    @property
    def mean_episode_steps(self) -> float:
        return self.survey.mean_steps

    def layout(self) -> Layout:
        found = self.survey
        names = [
            f"{n} (observed)" if n in RESERVED else n for n in found.source.roles.feature_names
        ]
        ranges = zip(names, found.low.tolist(), found.high.tolist(), strict=True)
        heads, is_mixed = found.source.roles.heads, bool(self.model.misconduct)
        return Layout(
            tuple(Feature(*each, "") for each in ranges),
            tuple(Head(*each, misconduct=True, partly_honest=is_mixed) for each in heads.items()),
        )

    def automatic_values(self) -> dict[str, Any]:
        return {
            "agents": self.seats,
            "step_microseconds": self.survey.microseconds,
            "first_attacker": str(self.model.attackers[0]),
        }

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
        self._worlds = Worlds(found.source, self.worlds, config.seated, found.generators)
        self._places = [*map(found.source.agents.index, config.seated)]
        self._counted = np.array([each[:2] for each in counted_options(self.layout)], dtype=int)
        self._beyond = 2 * found.high - found.low, 2 * found.low - found.high

    @classmethod
    def is_truncated(cls, config: OutsideConfig) -> bool:
        return config.survey.is_truncated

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
        rewards = self._play_step(actions)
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
        return self._worlds.applying_options()

    def intended_actions(self) -> Actions:
        return self._worlds.intended.copy()

    def misconduct_in(self, actions: Actions) -> Masks:
        return self._worlds.misconduct_in(actions)

    def locked_out(self) -> Masks | None:
        if LOCKED_OUT not in self._worlds.reports.names:
            return None
        return self._worlds.reports.of(LOCKED_OUT)[0][:, self._places] > 0

    def lockout_shares(self, seed: Seed) -> Floats | None:
        """A column for each agent, since roles may fare differently."""
        if LOCKED_OUT not in self._worlds.reports.names:
            return None
        self.reset(seed)
        while self.running:
            self.step(self.intended_actions())
        return self._worlds.reports.lockout_shares(self._worlds.lengths, self.horizon)

    def episode_lengths(self) -> Integers:
        return self._worlds.lengths.copy()

    def metric_tallies(self) -> dict[str, Tally]:
        residents = len(self._survey.source.agents) - self.seats
        is_cut = np.isin(np.arange(self.worlds), [] if self.running else self._worlds.unfinished)
        return {
            "seat_return": tally(self._earned, self.seats),
            "resident_return": tally(
                (self._all_earned - self._earned) * bool(residents), residents
            ),
            "episode_length": tally(self._worlds.lengths, 1),
            "cut_short": tally(is_cut, 1),
        } | {each.name: self._own_tally(each) for each in self.config.model.metrics}

    def _own_tally(self, metric: Metric) -> Tally:
        """The mean over steps and agents. A harm is the others', if any of them gives it."""
        reports = self._worlds.reports
        counts = self._survey.reporters[:, reports.names.index(metric.name)]
        of_others = counts & ~np.isin(np.arange(len(counts)), self._places)
        if metric.harm and of_others.any():
            counts = of_others
        return tally(reports.of(metric.name)[1][:, counts].mean(axis=1), self._worlds.lengths)

    def decision_tallies(self) -> dict[str, Tally]:
        return pooled(self.seat_tallies())

    def seat_tallies(self) -> dict[str, Tally]:
        found = {"misconduct": tally(self._misconduct, self._acted)}
        roles = [self._survey.source.roles.of[agent] for agent in self.config.seated]
        for place, (head, _, decision) in enumerate(counted_options(self.layout)):
            is_own = np.array([role.heads.start <= head < role.heads.stop for role in roles])
            chosen = np.where(is_own, self._chosen[..., place], 0)
            found[decision.name] = tally(chosen, np.where(is_own, self._acted, 0))
        return found

    @classmethod
    def attack_remarks(cls, config: OutsideConfig, metrics: Mapping[str, float]) -> list[str]:
        if not metrics["cut_short"]:
            return []
        return [
            f"Under the best attack, {metrics['cut_short']:.0%} of the episodes were stopped at "
            f"max_steps = {config.survey.max_steps:,}. What would come after that is not counted."
        ]
