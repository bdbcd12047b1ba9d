"""Checks that a model's episodes do not touch each other, since many are played by turns."""

import copy
import random
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence

from repgym.envs.errors import InputError
from repgym.envs.outside.environments import Environments
from repgym.envs.outside.model import Callback, Model
from repgym.envs.outside.trials import Episode, Plan, play
from repgym.envs.user_code.fingerprint import fingerprint

# So many plans are played alone too.
LONE_PLANS, KEPT_QUESTIONS, REPEATS = 4, 200, 300
# Episodes may share these, since a draw in one tells nothing of the next in another.
GENERATORS = (random.Random, np.random.Generator, np.random.RandomState, spaces.Space)
SHARED = "Keep the environment's on self, and let intended keep none."


def shared_state(model: Model) -> str:
    """A digest of the data that the model's classes and functions hold."""
    return fingerprint((model.make_env, model.intended.function), ignored=GENERATORS)


def play_in_new(
    source: Environments, plans: Sequence[Plan], steps: int, generators: Sequence[str]
) -> list[Episode]:
    """Play side by side, in environments that have never played."""
    before, source.is_renewed = source.is_renewed, True
    episodes = play(source, plans, steps, generators)
    source.is_renewed = before
    return episodes


def repeats(
    source: Environments,
    plans: Sequence[Plan],
    steps: int,
    generators: Sequence[str],
    in_new: list[Episode],
) -> bool:
    """Whether the plans go as they did `in_new`: in environments that have played, and alone.

    Raises:
        InputError: If they go otherwise, and chance is not the cause.
    """

    def again() -> tuple[list[Episode], list[Episode]]:
        in_used = play(source, plans, steps, generators)
        return in_used, [play(source, [each], steps, generators)[0] for each in plans[:LONE_PLANS]]

    in_used, alone = again()
    if in_used == in_new and alone == in_new[:LONE_PLANS]:
        return True
    if play_in_new(source, plans, steps, generators) != in_new or again() != (in_used, alone):
        return False
    if in_used != in_new:
        raise InputError(
            "an episode goes differently in an environment that has played before, so reset leaves "
            "something over. Let reset(seed) set all the state anew, and seed every generator."
        )
    raise InputError(
        "its episodes go differently when several are played by turns, so they share some state. "
        + SHARED
    )


def require_nothing_shared(model: Model, before: str) -> None:
    """For a model that does not repeat, whose episodes can therefore not be compared."""
    if shared_state(model) != before:
        raise InputError(
            "it does not repeat under one seed, and playing it changes data of a class or a "
            f"module, so its episodes may share some state. {SHARED}"
        )


def require_no_memory(source: Environments, plans: Sequence[Plan], steps: int) -> None:
    """Many worlds ask one `intended` by turns, so any memory in it would mix them up."""
    intended, asked = source.model.intended, list[tuple[Any, Any, Any, Any]]()

    def noting(agent: Any, observation: Any, info: Any = None) -> Any:
        kept = copy.deepcopy(observation), copy.deepcopy(info)
        action = intended(agent, observation, info=info)
        asked.append((agent, *kept, copy.deepcopy(action)))
        return action

    watched = copy.copy(source)
    watched.model = replace(source.model, intended=Callback(noting, intended.takes_info))
    for plan in plans[:LONE_PLANS]:
        play(watched, [plan], min(steps, KEPT_QUESTIONS))
    sample = random.Random(0).sample(asked, min(len(asked), KEPT_QUESTIONS))
    for agent, observation, info, action in sample:
        if _is_same(intended(agent, observation, info=info), action):
            continue
        answers = [intended(agent, observation, info=info) for _ in range(REPEATS)]
        if not all(_is_same(answers[0], each) for each in answers):
            return  # It draws at random.
        if not _is_same(answers[0], action):
            raise InputError(
                "intended remembers earlier calls, though many episodes call it by turns. Put "
                "what it needs to know in the observation."
            )


def _is_same(action: Any, other: Any) -> bool:
    if isinstance(action, dict | tuple):
        return bool(data_equivalence(action, other, exact=True))
    return bool(np.array_equal(action, other))
