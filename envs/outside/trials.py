"""Trial episodes, and the checks that episodes which run side by side do not affect each other."""

import copy
import random
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence

from repgym.envs.arrays import Floats, Integers, Masks, Observations
from repgym.envs.errors import InputError
from repgym.envs.outside.environments import Environments
from repgym.envs.outside.model import Callback, UserModel
from repgym.envs.outside.worlds import Worlds
from repgym.envs.user_code.fingerprint import fingerprint

PLANS_PLAYED_ALONE = 4
# To find memory in `intended`: the calls that are made again, and the repeats that show chance.
RECORDED_CALLS, REPEATS = 200, 300
# Episodes may share these, since one episode's draws say nothing about another's.
GENERATORS = (random.Random, np.random.Generator, np.random.RandomState, spaces.Space)
KEEP_STATE_APART = "Keep all of the environment's state on self, and keep none in intended."


class Plan(NamedTuple):
    """An episode in which seats depart at this rate: to one `option`, or else at random."""

    seed: int
    rate: float = 0.0
    option: int | None = None


class Episode(NamedTuple):
    """`seen`, `seats` and `masks` have a row for each time that a seat was to act."""

    seen: Observations
    rewards: Floats
    has_ended: bool
    seats: Integers
    masks: Masks
    is_truncated: bool
    reporters: Masks

    def __eq__(self, other: Any) -> bool:
        return all(np.array_equal(getattr(self, n), getattr(other, n)) for n in self._fields[:3])


def play(
    envs: Environments, plans: Sequence[Plan], steps: int, generators: Sequence[str] = ()
) -> list[Episode]:
    """Play the plans side by side, for at most `steps` steps."""
    worlds = Worlds(envs, len(plans), envs.model.attackers, generators)
    try:
        return _play(worlds, plans, steps)
    finally:
        envs.pool.release(worlds)


def _play(worlds: Worlds, plans: Sequence[Plan], steps: int) -> list[Episode]:
    worlds.reset([plan.seed for plan in plans])
    sizes, shape = np.array(worlds.envs.roles.sizes), worlds.intended.shape[1:]
    draws = [np.random.default_rng(plan.seed) for plan in plans]
    shown, rewards = [(worlds.observations, worlds.masks, worlds.active & False)], []
    for _ in range(steps):
        if not (live := worlds.unfinished):
            break
        shown.append((worlds.observations.copy(), worlds.masks.copy(), worlds.active.copy()))
        actions = worlds.intended.copy()
        for at in live:
            _, rate, option = plans[at]
            if rate and draws[at].random() < rate:
                actions[at] = draws[at].integers(sizes, size=shape) if option is None else option
        actions = np.minimum(actions, sizes - 1)
        worlds.misconduct_in(actions)  # Report any fault in the user's `misconduct` now.
        rewards.append(worlds.step(actions)[0])
    seen, masks, active = (np.stack(each, axis=1) for each in zip(*shown, strict=True))
    earned = np.reshape(rewards, (len(rewards), *worlds.active.shape))
    return [
        Episode(
            seen[at][active[at]],
            earned[: worlds.lengths[at], at],
            at not in worlds.unfinished,
            np.nonzero(active[at])[1],
            masks[at][active[at]],
            bool(worlds.is_truncated[at]),
            worlds.reports.reporters(),
        )
        for at in range(len(plans))
    ]


def shared_state(model: UserModel) -> str:
    """A digest of the data that the model's classes and functions hold."""
    return fingerprint((model.make_env, model.intended.function), ignored=GENERATORS)


def play_in_new_envs(
    envs: Environments, plans: Sequence[Plan], steps: int, generators: Sequence[str]
) -> list[Episode]:
    """Play side by side, in environments that have never played."""
    before, envs.is_single_use = envs.is_single_use, True
    episodes = play(envs, plans, steps, generators)
    envs.is_single_use = before
    return episodes


def check_repeatable(
    envs: Environments,
    plans: Sequence[Plan],
    steps: int,
    generators: Sequence[str],
    in_new: list[Episode],
) -> bool:
    """Whether the plans give the episodes `in_new` again, in used environments and one by one.

    Raises:
        InputError: If the episodes differ, and chance is not the cause.
    """

    def again() -> tuple[list[Episode], list[Episode]]:
        in_used = play(envs, plans, steps, generators)
        return in_used, [
            play(envs, [each], steps, generators)[0] for each in plans[:PLANS_PLAYED_ALONE]
        ]

    in_used, alone = again()
    if in_used == in_new and alone == in_new[:PLANS_PLAYED_ALONE]:
        return True
    if play_in_new_envs(envs, plans, steps, generators) != in_new or again() != (in_used, alone):
        return False
    if in_used != in_new:
        raise InputError(
            "an episode goes differently in an environment that has played before, so reset leaves "
            "something over. Let reset(seed) set all the state anew, and seed every generator."
        )
    raise InputError(
        "its episodes go differently when several run side by side, so they share some state. "
        + KEEP_STATE_APART
    )


def require_nothing_shared(model: UserModel, before: str) -> None:
    """Check a model that does not repeat, whose episodes therefore cannot be compared."""
    if shared_state(model) != before:
        raise InputError(
            "it does not repeat under one seed, and playing it changes data of a class or a "
            f"module, so its episodes may share some state. {KEEP_STATE_APART}"
        )


def require_no_memory(envs: Environments, plans: Sequence[Plan], steps: int) -> None:
    """All worlds call the same `intended`, so any memory in it would mix them up."""
    intended, calls = envs.model.intended, list[tuple[Any, Any, Any, Any]]()

    def recording(agent: Any, observation: Any, info: Any = None) -> Any:
        kept = copy.deepcopy(observation), copy.deepcopy(info)
        action = intended(agent, observation, info=info)
        calls.append((agent, *kept, copy.deepcopy(action)))
        return action

    watched = copy.copy(envs)
    watched.model = replace(envs.model, intended=Callback(recording, intended.takes_info))
    for plan in plans[:PLANS_PLAYED_ALONE]:
        play(watched, [plan], min(steps, RECORDED_CALLS))
    sample = random.Random(0).sample(calls, min(len(calls), RECORDED_CALLS))
    for agent, observation, info, action in sample:
        if _is_same(intended(agent, observation, info=info), action):
            continue
        answers = [intended(agent, observation, info=info) for _ in range(REPEATS)]
        if not all(_is_same(answers[0], each) for each in answers):
            return  # It draws at random.
        if not _is_same(answers[0], action):
            raise InputError(
                "intended remembers earlier calls, though many episodes share it. Put "
                "what it needs to know in the observation."
            )


def _is_same(action: Any, other: Any) -> bool:
    if isinstance(action, dict | tuple):
        return bool(data_equivalence(action, other, exact=True))
    return bool(np.array_equal(action, other))
