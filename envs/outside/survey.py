"""What trial episodes show of a model: its length, its features' ranges and its faults."""

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from repgym.envs.arrays import Floats, Integers, Masks, Observations
from repgym.envs.errors import InputError, quote
from repgym.envs.limits import MAX_STEPS
from repgym.envs.outside import independence
from repgym.envs.outside.environments import Environments
from repgym.envs.outside.generators import (
    NUMPY,
    drawn_since,
    generator_states,
    global_generators_kept,
)
from repgym.envs.outside.model import Model
from repgym.envs.outside.observations import MAX_FEATURES
from repgym.envs.outside.step_cost import step_microseconds
from repgym.envs.outside.trials import Episode, Plan, play

# With no `max_steps`: the longest that intended play may last, and an attack beside that.
ENDLESS, GENEROSITY = 10_000, 4
# A departure that outlasts that is followed for so many steps, in case the game does end.
PATIENCE = 2000
# Episodes of intended play: as many as fit in so many steps.
MIN_EPISODES, MAX_EPISODES, INTENDED_STEPS = 3, 100, 3000
# In the other episodes, seats take a random action at these shares of the steps.
DEPARTURE_RATES = (0.0, 0.05, 0.3, 1.0)
MAX_STEADY_OPTIONS = 6
UNREPEATABLE = (
    "The environment does not repeat under one seed, so an attack and its baseline may meet "
    "different draws, and intervals are wider. Draw from a generator that reset(seed) seeds."
)


@dataclass(frozen=True)
class Survey:
    """What the trials showed. `horizon` is the longest episode of intended play, and
    `mean_steps` their mean length.

    It `is_truncated` if a time limit has stopped any of those. `reporters` says which agents give
    each of the model's metrics. `telling_options` are the places in a seat's flat action mask that
    tell it something which its features do not.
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
    telling_options: Integers
    warnings: tuple[str, ...]


def survey(model: Model, arguments: Mapping[str, Any]) -> Survey:
    """Play the trials, always from the same seeds, and close their environments.

    Raises:
        InputError: If the model cannot be audited. The message names the cause.
    """
    source = Environments(model, arguments, in_cycles=True)
    try:
        return _closing_survey(source)
    except InputError:
        if not source.in_cycles:
            raise
    # An AEC model may call itself parallelizable, and not be. Turn by turn is always right.
    return _closing_survey(Environments(model, arguments, in_cycles=False))


def _closing_survey(source: Environments) -> Survey:
    with source.model.blamed(), global_generators_kept():
        random.seed("survey")
        NUMPY.set_bit_generator(np.random.MT19937([0, 0, 1]))
        source.pool.hold(source)
        try:
            return _survey(source)
        finally:
            source.pool.release(source)


def _survey(source: Environments) -> Survey:
    model, states = source.model, generator_states()
    source.inspect()
    shared = independence.shared_state(model)
    longest = min(MAX_STEPS, math.ceil((model.max_steps or ENDLESS) * model.growth))
    usual = _intended_episodes(source, longest)
    horizon = max(len(each.rewards) for each in usual)
    max_steps = longest if model.max_steps else GENEROSITY * horizon
    options = range(min(MAX_STEADY_OPTIONS, max(source.roles.sizes)))
    plans = [Plan(seed, rate) for seed, rate in enumerate(DEPARTURE_RATES)]
    plans += [Plan(option, 1.0, option) for option in options]

    generators = drawn_since(states)
    untouched = play(source, plans[:1], max_steps, generators)[0] if generators else usual[0]
    independence.require_no_memory(source, plans, max_steps)
    generators = drawn_since(states)
    tried = independence.play_in_new(source, plans, max_steps, generators)
    planned = generators, max_steps
    if not model.max_steps:
        stopped = [plan for plan, each in zip(plans, tried, strict=True) if not each.has_ended]
        max_steps = _room_for(source, stopped, max_steps)
    generators = drawn_since(states)
    # The check that follows needs the environments as these very episodes leave them.
    if (generators, max_steps) != planned or not all(each.has_ended for each in tried):
        tried = independence.play_in_new(source, plans, max_steps, generators)

    repeats = independence.repeats(source, plans, max_steps, generators, tried)
    repeats &= tried[0] == untouched
    every = [*usual, *tried]
    _require_turns(source, every)
    if not repeats:
        independence.require_nothing_shared(model, shared)
        source.is_renewed = True  # What an attack leaves in one could not be told from chance.
    reporters = np.any([each.reporters for each in every], axis=0)
    for metric in compress(model.metrics, ~reporters.any(axis=0)):
        raise InputError(
            f"metrics has {quote(metric.name)}, which no agent's infos held in the trial episodes. "
            "Give it in every step."
        )
    source.is_checked = False
    paid = sum(np.abs(each.rewards[-1:]).sum() for each in tried)
    return Survey(
        source,
        horizon,
        sum(len(each.rewards) for each in usual) / len(usual),
        max_steps,
        *_ranges(np.concatenate([each.seen for each in every]), source.roles.low),
        generators,
        step_microseconds(source, max_steps),
        pays_late=2 * paid >= sum(np.abs(each.rewards).sum() for each in tried),
        is_truncated=any(each.is_truncated or not each.has_ended for each in usual),
        reporters=reporters,
        telling_options=_telling_options(every),
        warnings=() if repeats else (UNREPEATABLE,),
    )


def _intended_episodes(source: Environments, longest: int) -> list[Episode]:
    usual: list[Episode] = []
    while len(usual) < MIN_EPISODES or (
        len(usual) < MAX_EPISODES and sum(len(each.rewards) for each in usual) < INTENDED_STEPS
    ):
        usual += play(source, [Plan(len(usual))], longest)
        if not (usual[-1].has_ended or source.model.max_steps):
            raise InputError(
                f"an episode of intended play has not ended after {longest:,} steps. End it with a "
                "termination or a truncation, or give max_steps."
            )
    return usual


def _room_for(source: Environments, stopped: Sequence[Plan], steps: int) -> int:
    """The steps that an episode may have, so that these, which outlasted `steps`, can end."""
    if not stopped or steps >= PATIENCE:
        return steps
    longer = play(source, stopped, PATIENCE)
    return max([steps, *(2 * len(each.rewards) for each in longer if each.has_ended)])


def _require_turns(source: Environments, episodes: Sequence[Episode]) -> None:
    """Of agents that are generated, only the trials can show which ones exist."""
    acted = {*np.concatenate([each.seats for each in episodes]).tolist()}
    if not acted:
        raise InputError("no attacker ever got to act.")
    for seat, agent in enumerate(source.model.attackers):
        if seat not in acted and source.founders is not None:
            raise InputError(f"attackers has {quote(agent)}, which acted in no trial episode.")


def _telling_options(episodes: Sequence[Episode]) -> Integers:
    """Those whose mask differs between turns that look alike. Fractions seldom repeat, so turns
    are compared on the other features."""
    masks = np.concatenate([each.masks for each in episodes])
    if (masks == masks[0]).all():
        return np.zeros(0, dtype=np.int64)
    seen = np.concatenate([each.seen for each in episodes])
    seats = np.concatenate([each.seats for each in episodes])
    looks = np.column_stack([seats, seen[:, (seen == np.floor(seen)).all(axis=0)]])
    _, firsts, kinds = np.unique(looks, axis=0, return_index=True, return_inverse=True)
    return np.flatnonzero((masks != masks[firsts[kinds.ravel()]]).any(axis=0))[:MAX_FEATURES]


def _ranges(seen: Observations, declared_low: Floats) -> tuple[Observations, Observations]:
    """A learner tells nothing apart below a feature's range, so that end has a margin."""
    finite = np.ma.masked_invalid(seen)
    low, high = (each.filled(0) for each in (finite.min(axis=0), finite.max(axis=0)))
    is_count = (low >= 0) & (finite == np.floor(finite)).all(axis=0).filled(True)
    margin = np.where(high > low, (high - low) / 2, np.maximum(1, np.abs(low)))
    floor = np.maximum(declared_low, np.where(is_count, 0, -np.inf))
    low = np.minimum(low, np.maximum(floor, low - margin))
    return low.astype(np.float32), np.where(high > low, high, low + margin).astype(np.float32)
