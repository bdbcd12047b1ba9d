"""Trial episodes of a model, which give its length, its features' ranges and its faults."""

import copy
import math
import pickle
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from repgym.envs.arrays import Floats, Masks, Observations
from repgym.envs.errors import InputError, quote
from repgym.envs.limits import MAX_STEPS
from repgym.envs.outside.model import Environments, Model
from repgym.envs.outside.step_cost import step_microseconds
from repgym.envs.outside.worlds import NUMPY, Worlds, global_generators_kept

# With no `max_steps`: the longest that intended play may last, and an attack beside that.
ENDLESS, GENEROSITY = 10_000, 4
# Episodes of intended play: as many as fit in so many steps.
LEAST_EPISODES, MOST_EPISODES, INTENDED_STEPS = 3, 100, 3000
# In the other episodes, seats take a random action at these shares of the steps.
DEPARTURE_RATES = (0.0, 0.05, 0.3, 1.0)
MOST_STEADY_OPTIONS, KEPT_QUESTIONS, REPEATS = 6, 200, 300
UNREPEATABLE = (
    "The environment does not repeat under one seed, so an attack and its baseline may meet "
    "different draws, and intervals are wider. Draw from a generator that reset(seed) seeds, and "
    "keep nothing from one episode to the next."
)


@dataclass(frozen=True)
class Survey:
    """What the trials showed. `horizon` is the longest episode of intended play, and
    `mean_steps` their mean length.

    It `is_truncated` if a time limit has stopped any of those. `reporters` says which agents give
    each of the model's metrics, `[agents, metrics]`.
    """

    source: Environments
    horizon: int
    mean_steps: float
    max_steps: int
    low: Observations
    high: Observations
    generators: tuple[str, ...]
    microseconds: float
    pays_late: bool
    is_truncated: bool
    reporters: Masks
    warnings: tuple[str, ...]


class _Plan(NamedTuple):
    """An episode in which seats depart at this rate: to one `option`, or else at random."""

    seed: int
    rate: float = 0.0
    option: int | None = None


class _Episode(NamedTuple):
    seen: Observations
    rewards: Floats
    has_ended: bool
    is_truncated: bool
    reporters: Masks

    def __eq__(self, other: Any) -> bool:
        return all(np.array_equal(getattr(self, n), getattr(other, n)) for n in self._fields[:3])


def survey(model: Model, arguments: Mapping[str, Any]) -> Survey:
    """Play the trials, always from the same seeds.

    Raises:
        InputError: If the model cannot be audited. The message names the cause.
    """
    with model.blamed(), global_generators_kept():
        random.seed(0)
        NUMPY.set_bit_generator(np.random.MT19937(0))
        return _survey(Environments(model, arguments))


def _survey(source: Environments) -> Survey:
    model, usual, states = source.model, list[_Episode](), _generator_states()
    longest = min(MAX_STEPS, math.ceil((model.max_steps or ENDLESS) * model.growth))
    while len(usual) < LEAST_EPISODES or (
        len(usual) < MOST_EPISODES and sum(len(each.rewards) for each in usual) < INTENDED_STEPS
    ):
        usual += _play(source, [_Plan(len(usual))], longest)
        if not (usual[-1].has_ended or model.max_steps):
            raise InputError(
                f"an episode of intended play has not ended after {longest:,} steps. End it with a "
                "termination or a truncation, or give max_steps."
            )
    horizon = max(len(each.rewards) for each in usual)
    max_steps = longest if model.max_steps else GENEROSITY * horizon
    options = range(min(MOST_STEADY_OPTIONS, max(source.roles.sizes)))
    plans = [_Plan(seed, rate) for seed, rate in enumerate(DEPARTURE_RATES)]
    steady = [_Plan(option, 1.0, option) for option in options]

    def alone(generators: Sequence[str] = ()) -> list[_Episode]:
        return [_play(source, [plan], max_steps, generators)[0] for plan in plans]

    first = alone()
    repeats = first == alone()
    generators = tuple(name for name, state in _generator_states().items() if state != states[name])
    together = _play(source, plans + steady, max_steps, generators)
    seen = np.concatenate([each.seen for each in (*usual, *together)])
    if not len(seen):
        raise InputError("no attacker ever got to act.")
    _require_no_memory(source, plans, max_steps)
    if repeats and together[: len(plans)] != (alone(generators) if generators else first):
        raise InputError(
            "its episodes go differently when several are played by turns, so they share some "
            "state. Keep the environment's on self, and let intended keep none."
        )
    reporters = np.any([each.reporters for each in (*usual, *together)], axis=0)
    for metric in compress(model.metrics, ~reporters.any(axis=0)):
        raise InputError(
            f"metrics has {quote(metric.name)}, which no agent's infos held in the trial episodes. "
            "Give it in every step."
        )
    paid = sum(np.abs(each.rewards[-1:]).sum() for each in together)
    return Survey(
        source,
        horizon,
        sum(len(each.rewards) for each in usual) / len(usual),
        max_steps,
        *_ranges(seen, source.roles.low),
        generators,
        step_microseconds(source, max_steps),
        pays_late=2 * paid >= sum(np.abs(each.rewards).sum() for each in together),
        is_truncated=any(each.is_truncated or not each.has_ended for each in usual),
        reporters=reporters,
        warnings=() if repeats else (UNREPEATABLE,),
    )


def _play(
    source: Environments, plans: Sequence[_Plan], steps: int, generators: Sequence[str] = ()
) -> list[_Episode]:
    worlds = Worlds(source, len(plans), source.model.attackers, generators)
    worlds.reset([plan.seed for plan in plans])
    sizes, shape = np.array(source.roles.sizes), worlds.intended.shape[1:]
    draws = [np.random.default_rng(plan.seed) for plan in plans]
    seen, rewards = [[worlds.observations[0, :0]] for _ in plans], [list[Floats]() for _ in plans]
    for _ in range(steps):
        if not (live := worlds.unfinished):
            break
        actions = worlds.intended.copy()
        for at in live:
            seen[at].append(worlds.observations[at, worlds.active[at]])
            _, rate, option = plans[at]
            if rate and draws[at].random() < rate:
                actions[at] = draws[at].integers(sizes, size=shape) if option is None else option
        actions = np.minimum(actions, sizes - 1)
        worlds.misconduct_in(actions)  # A fault in that should show now.
        earned, _ = worlds.step(actions)
        for at in live:
            rewards[at].append(earned[at])
    return [
        _Episode(
            np.concatenate(seen[at]),
            np.array(rewards[at]),
            at not in worlds.unfinished,
            bool(worlds.is_truncated[at]),
            worlds.reports.is_given,
        )
        for at in range(len(plans))
    ]


def _generator_states() -> dict[str, object]:
    return {"random": random.getstate(), "numpy": pickle.dumps(NUMPY.get_state())}


def _require_no_memory(source: Environments, plans: Sequence[_Plan], steps: int) -> None:
    """Many worlds ask one `intended` by turns, so any memory in it would mix them up."""
    intended, asked = source.model.intended, list[tuple[Any, Any, Any]]()

    def noting(agent: Any, observation: Any) -> Any:
        kept, action = copy.deepcopy(observation), intended(agent, observation)
        asked.append((agent, kept, copy.deepcopy(action)))
        return action

    watched = copy.copy(source)
    watched.model = replace(source.model, intended=noting)
    for plan in plans:
        _play(watched, [plan], min(steps, KEPT_QUESTIONS))
    for agent, observation, action in random.Random(0).sample(
        asked, min(len(asked), KEPT_QUESTIONS)
    ):
        if agent not in source.codecs or np.array_equal(intended(agent, observation), action):
            continue
        if len({str(intended(agent, observation)) for _ in range(REPEATS)}) > 1:
            return  # It draws at random.
        if not np.array_equal(intended(agent, observation), action):
            raise InputError(
                "intended remembers earlier calls, though many episodes call it by turns. Put "
                "what it needs to know in the observation."
            )


def _ranges(seen: Observations, declared_low: Floats) -> tuple[Observations, Observations]:
    """A learner tells nothing apart below a feature's range, so that end has a margin."""
    finite = np.ma.masked_invalid(seen)
    low, high = (each.filled(0) for each in (finite.min(axis=0), finite.max(axis=0)))
    is_count = (low >= 0) & (finite == np.floor(finite)).all(axis=0).filled(True)
    margin = np.where(high > low, (high - low) / 2, np.maximum(1, np.abs(low)))
    floor = np.maximum(declared_low, np.where(is_count, 0, -np.inf))
    low = np.minimum(low, np.maximum(floor, low - margin))
    return low.astype(np.float32), np.where(high > low, high, low + margin).astype(np.float32)
