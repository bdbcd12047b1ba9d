"""A user's PettingZoo model as a batched game, which `from_pettingzoo` makes."""

import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Masks, Observations
from repgym.envs.core.config import Preset
from repgym.envs.core.game import Game, Seed, Transition, whole_number
from repgym.envs.core.measures import MISCONDUCT, Metric, Tally, counted_options, pooled, tally
from repgym.envs.errors import InputError
from repgym.envs.limits import MAX_STEPS
from repgym.envs.outside.config import OutsideConfig, config_type_of
from repgym.envs.outside.model import Callback, UserModel
from repgym.envs.outside.reports import LOCKED_OUT, MetricNames, own_metrics
from repgym.envs.outside.roles import FeatureNames, RoleActionNames
from repgym.envs.outside.worlds import Worlds

BYTES_PER_ENVIRONMENT = 2**16
METRICS = (
    Metric("seat_return", "Return of an attacker"),
    Metric("resident_return", "Return of another agent", harm=True, good=True),
    Metric("episode_length", "Steps in an episode"),
    Metric("cut_short", "Share of the episodes that were stopped at max_steps", is_snapshot=True),
)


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
        found.envs.pool.hold(config)  # The scenario's next batch reuses the environments.
        self._mask_features = config.mask_features
        self._worlds = Worlds(found.envs, self.worlds, config.seated, found.generators)
        self._places = [*map(found.envs.agents.index, config.seated)]
        self._counted = np.array(
            [each[:2] for each in counted_options(self.layout.heads)], dtype=int
        )
        self._in_place_of_infinity = 2 * found.high - found.low, 2 * found.low - found.high

    @classmethod
    def is_truncated(cls, config: OutsideConfig) -> bool:
        return config.survey.is_truncated

    @classmethod
    def bytes_per_world(cls, config: OutsideConfig) -> int:
        return BYTES_PER_ENVIRONMENT

    def _start(self) -> None:
        # The seeds are below 2**31, since some generators take no larger ones.
        mixed = self.world_keys + np.uint64(self.episode * 0x9E3779B97F4A7C15 % 2**64)
        self._worlds.reset((mixed >> np.uint64(33)).tolist())
        self._earned, self._all_earned = np.zeros((2, self.worlds))
        self._acted, self._misconduct = np.zeros((2, self.worlds, self.seats))
        self._chosen = np.zeros((self.worlds, self.seats, len(self._counted)))
        self._is_cut = np.zeros(self.worlds, dtype=bool)
        self._aftermath_returns = np.zeros((self.worlds, self.seats))

    def step(self, actions: Any) -> Transition:
        self.require_running()
        rewards = self._play_step(actions)
        unfinished, observations = self._worlds.unfinished, self.observe()
        self.running = bool(unfinished) and self.steps < (self.time_limit or self._survey.max_steps)
        if self.running:
            return Transition(observations, rewards, False, False)
        is_truncated = bool(unfinished or self._worlds.is_truncated.any())
        self._is_cut[unfinished] = True
        if self.time_limit is None and not self._survey.is_truncated:
            self._play_to_the_end()
        return Transition(observations, rewards, not is_truncated, is_truncated)

    def _play_to_the_end(self) -> None:
        """Play on as intended, so that an attack cannot escape a final penalty by stalling."""
        worlds = self._worlds
        for _ in range(self._survey.max_steps):
            if not worlds.unfinished:
                break
            self._aftermath_returns += self._earn(worlds.intended.copy())

    def aftermath_returns(self) -> Floats:
        return self._aftermath_returns.copy()

    def _advance(self, actions: Actions) -> Floats:
        worlds = self._worlds
        head, option = self._counted.reshape(-1, 2).T
        taken = worlds.effective(actions)[..., head] == option
        self._chosen += taken & worlds.active[..., None]
        self._acted += worlds.active
        self._misconduct += worlds.misconduct_in(actions)
        return self._earn(actions)

    def _earn(self, actions: Actions) -> Floats:
        rewards, totals = self._worlds.step(actions)
        self._earned += rewards.sum(axis=1)
        self._all_earned += totals
        return rewards

    def observe(self) -> Observations:
        seen = self._worlds.observations
        seen = np.where(np.isfinite(seen), seen, np.where(seen > 0, *self._in_place_of_infinity))
        if len(self._mask_features):
            seen = np.concatenate([seen, self._worlds.masks[..., self._mask_features]], axis=-1)
        return seen

    def action_masks(self) -> Masks:
        return self._worlds.available_options()

    def intended_actions(self) -> Actions:
        return self._worlds.intended.copy()

    def misconduct_in(self, actions: Actions) -> Masks:
        return self._worlds.misconduct_in(actions)

    def locked_out(self) -> Masks | None:
        if not self.reports_lockout:
            return None
        return self._worlds.reports.latest_of(LOCKED_OUT)[:, self._places] > 0

    def lockout_shares(self, seed: Seed) -> Floats | None:
        """A column for each agent, since roles may fare differently."""
        if not self.reports_lockout:
            return None
        self.reset(seed)
        while self.running:
            self.step(self.intended_actions())
        newcomers = self._survey.envs.initial_newcomers
        return self._worlds.reports.lockout_shares(self.horizon, newcomers)

    def episode_lengths(self) -> Integers:
        return np.minimum(self._worlds.lengths, self.steps)

    def metric_tallies(self) -> dict[str, Tally]:
        residents = len(self._survey.envs.agents) - self.seats + self._worlds.newcomer_counts
        return {
            "seat_return": tally(self._earned, self.seats),
            "resident_return": tally(
                (self._all_earned - self._earned) * (residents > 0), residents
            ),
            "episode_length": tally(self._worlds.lengths, 1),
            "cut_short": tally(self._is_cut, 1),
        } | {each.name: self._own_tally(each) for each in self.config.model.metrics}

    def _own_tally(self, metric: Metric) -> Tally:
        """The mean over steps and agents. A harm leaves the seats out, if others report it."""
        reports = self._worlds.reports
        expected = self._survey.reporters[:, reports.names.index(metric.name)]
        is_of_others = metric.harm and np.delete(expected, self._places).any()
        totals = reports.mean_total(metric.name, expected, self._places if is_of_others else [])
        return tally(totals, self._worlds.lengths)

    def decision_tallies(self) -> dict[str, Tally]:
        return pooled(self.seat_tallies())

    def seat_tallies(self) -> dict[str, Tally]:
        # At this setting there may be fewer options than the class has declared.
        found = {each.name: tally(0 * self._acted, 0) for each in self.decisions}
        found["misconduct"] = tally(self._misconduct, self._acted)
        roles = [self._survey.envs.roles.of[agent] for agent in self.config.seated]
        for place, (head, _, decision) in enumerate(counted_options(self.layout.heads)):
            is_own = np.array([role.heads.start <= head < role.heads.stop for role in roles])
            chosen = np.where(is_own, self._chosen[..., place], 0)
            found[decision.name] = tally(chosen, np.where(is_own, self._acted, 0))
        return found

    @classmethod
    def attack_remarks(cls, config: OutsideConfig, metrics: Mapping[str, float]) -> list[str]:
        if not metrics["cut_short"]:
            return []
        found = config.survey
        rest = f"They were then played on as intended, for up to {found.max_steps:,} more steps."
        return [
            f"Under the best attack, {metrics['cut_short']:.0%} of the episodes were stopped at "
            f"max_steps = {found.max_steps:,}. "
            + ("What would come after that is not counted." if found.is_truncated else rest)
        ]


# In a longer episode that gives rewards throughout, PPO does better with a discount.
MAX_UNDISCOUNTED_STEPS = 100


def from_pettingzoo(
    make_env: Callable[..., Any],
    attackers: Sequence[Any],
    intended: Callable[..., Any],
    misconduct: Callable[..., Any] | None = None,
    features: FeatureNames | None = None,
    max_steps: int | None = None,
    *,
    actions: RoleActionNames | None = None,
    parameters: Mapping[str, bool | int | float | str] | None = None,
    name: str | None = None,
    horizon: str | None = None,
    metrics: MetricNames | None = None,
) -> type[Game[Any]]:
    """Make a game of a PettingZoo environment, for `audit`, `evaluate`, `train` and `sweep`.

    A few trial episodes are played at once, so that a fault in the model is reported here.

    Args:
        make_env: Gives a new Parallel or AEC environment. Its keywords that have a number, a text
            or a truth value for their default become the game's parameters. Every environment is
            closed once no scenario uses it.
        attackers: The agents that may depart from `intended`, whose actions must be discrete.
            A selfish audit tries each in turn.
        intended: From an agent and its observation to the action that the protocol asks of it.
            It must keep no state. If it takes a third argument, that is the agent's info.
        misconduct: Whether an agent, given its observation, may not take an action. By default,
            every departure from `intended` is misconduct. A fourth argument is the agent's info.
        features: Names for the numbers of an attacker's observation: a list or, for a `Dict`, a
            dict by key. Where attackers have different spaces, a dict of those by attacker.
        max_steps: Where an episode is stopped. By default, at four times the longest of intended
            play, or later if trial departures take longer to end.
        actions: Names for an attacker's actions: a list or, for several choices, a dict with a list
            for each of them. Where attackers have different spaces, a dict of those.
        parameters: More keywords for `make_env`, with their defaults.
        name: Names its runs and reports. By default, the environment's own.
        horizon: The keyword of `make_env` that lengthens a game which is truncated, such as
            `"rounds"`. An audit can then add an aftermath, and test a veteran.
        metrics: Keys of `infos` that hold a number in each step. Each is a harm, of which more is
            worse, unless it is given as a `Metric`. The first harm is what a vandal is judged on.
            One that is called `locked_out` says that the mechanism shuts its agent out.

    Returns:
        The game's class, which needs no registration.

    Raises:
        InputError: If the model cannot be audited, or its code raises an exception.
    """
    functions = {"make_env": make_env, "intended": intended, "misconduct": misconduct or bool}
    for argument, given in functions.items():
        if not callable(given):
            raise InputError(f"{argument} must be a function, and is a {type(given).__name__}.")
    is_one = isinstance(attackers, str) or not isinstance(attackers, Iterable)
    if not (seats := tuple(dict.fromkeys([attackers] if is_one else attackers))):
        raise InputError("attackers is empty. Name at least one agent.")
    if max_steps is not None and whole_number("max_steps", max_steps, least=1) > MAX_STEPS:
        raise InputError(f"max_steps = {max_steps:,} is past the limit of {MAX_STEPS:,}.")
    name = name or _name_of(make_env)
    own = own_metrics(metrics, [each.name for each in METRICS])
    naming = features, actions
    callbacks = Callback.of(intended, 2), None if misconduct is None else Callback.of(misconduct, 3)
    model = UserModel(name, make_env, seats, *callbacks, *naming, max_steps, horizon, own)
    config_type = config_type_of(model, parameters)
    with model.blamed():
        found, layout = config_type().survey, config_type().layout()
        if found.is_truncated and 2 * found.horizon <= MAX_STEPS:
            config_type().lengthened(math.ceil(found.horizon / 2))  # Report any fault now.
    harms = [each.name for each in own if each.harm and each.name != LOCKED_OUT]
    summary = f"A PettingZoo model, in which {', '.join(map(str, seats))} may misbehave."
    declared = {
        "name": name,
        "summary": summary,
        "config_type": config_type,
        "presets": {name: Preset("", {})},
        "code": (make_env, intended, misconduct, seats, *naming, max_steps, parameters)
        + ((horizon, own) if horizon or own else ()),
        "metrics": (*own, *METRICS),
        "harm_metric": next(iter(harms), OutsideGame.harm_metric),
        "reports_lockout": any(each.name == LOCKED_OUT for each in own),
        "decisions": (MISCONDUCT, *(each for *_, each in counted_options(layout.heads))),
        "standing_feature": layout.feature_names[0],
        "terminates": not found.is_truncated
        and (found.pays_late or found.horizon <= MAX_UNDISCOUNTED_STEPS),
    }
    return type("OutsideGame", (OutsideGame,), declared)


def _name_of(make_env: Any) -> str:
    """The name of the environment's class, or else of the module that has the function."""
    inner = getattr(make_env, "func", make_env)
    metadata = getattr(inner, "metadata", None)
    own = metadata.get("name") if isinstance(metadata, Mapping) else None
    own = own or getattr(inner, "__name__", "")
    if not inspect.isclass(inner):
        file = str(getattr(inner, "__globals__", {}).get("__file__", ""))
        own = "".join(re.findall(r"(\w+)\.py$", file))
    return str(own or "model")
