"""What trial episodes show of a model: its length, feature ranges, cost and faults."""

import math
import random
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from types import FrameType
from typing import Any

import numpy as np

from repgym.envs.arrays import Floats, Integers, Masks, Observations
from repgym.envs.errors import InputError, quote
from repgym.envs.limits import MAX_STEPS
from repgym.envs.outside.environments import (
    NUMPY,
    Environments,
    drawn_since,
    generator_states,
    global_generators_kept,
    reset_env,
)
from repgym.envs.outside.model import UserModel
from repgym.envs.outside.observations import MAX_FEATURES
from repgym.envs.outside.trials import (
    Episode,
    Plan,
    check_repeatable,
    play,
    play_in_new_envs,
    require_no_memory,
    require_nothing_shared,
    shared_state,
)

# With no `max_steps`: the longest that intended play may last, and how many times as long as
# intended play an attack may last.
MAX_INTENDED_STEPS, LENGTH_FACTOR = 10_000, 4
# A trial that lasts even longer is followed for this many steps, in case the game does end.
MAX_FOLLOWED_STEPS = 2000
# Episodes of intended play: as many as fit in `INTENDED_STEPS`.
MIN_EPISODES, MAX_EPISODES, INTENDED_STEPS = 3, 100, 3000
# In the other episodes, seats take a random action at these shares of the steps.
DEPARTURE_RATES = (0.0, 0.05, 0.3, 1.0)
MAX_CONSTANT_OPTIONS = 6
UNREPEATABLE = (
    "The environment does not repeat under one seed, so an attack and its baseline may not share "
    "random numbers, and intervals are wider. Draw from a generator that reset(seed) seeds."
)
# Microseconds for a line, for a call of Python or of C, and for a call into NumPy.
LINE, CALL, NUMPY_CALL = 0.03, 0.08, 0.6
STEPS, TIMINGS = 100, 3
# A count cannot see the time inside compiled code. The clock decides if it says this much more.
CLOCK_FACTOR = 8


@dataclass(frozen=True)
class Survey:
    """What the trial episodes showed.

    Attributes:
        horizon: The length of the longest episode of intended play.
        pays_late: Whether at least half of the reward comes in an episode's last step.
        is_truncated: Whether a time limit has stopped any episode of intended play.
        reporters: Which agents give each of the model's metrics.
        informative_options: The places in a seat's flat action mask that tell it something which
            its features do not.
    """

    envs: Environments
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
    informative_options: Integers
    warnings: tuple[str, ...]


def survey(model: UserModel, arguments: Mapping[str, Any]) -> Survey:
    """Play the trials, always from the same seeds, and close their environments.

    Raises:
        InputError: If the model cannot be audited. The message names the cause.
    """
    envs = Environments(model, arguments, in_cycles=True)
    try:
        return _survey_and_close(envs)
    except InputError:
        if not envs.in_cycles:
            raise
    # An AEC model may call itself parallelizable, and not be. Turn by turn is always right.
    return _survey_and_close(Environments(model, arguments, in_cycles=False))


def _survey_and_close(envs: Environments) -> Survey:
    with envs.model.blamed(), global_generators_kept():
        random.seed("survey")
        NUMPY.set_bit_generator(np.random.MT19937([0, 0, 1]))
        envs.pool.hold(envs)
        try:
            return _survey(envs)
        finally:
            envs.pool.release(envs)


def _survey(envs: Environments) -> Survey:
    model, states = envs.model, generator_states()
    envs.inspect()
    shared = shared_state(model)
    longest = min(MAX_STEPS, math.ceil((model.max_steps or MAX_INTENDED_STEPS) * model.growth))
    usual = _intended_episodes(envs, longest)
    horizon = max(len(each.rewards) for each in usual)
    max_steps = longest if model.max_steps else LENGTH_FACTOR * horizon
    options = range(min(MAX_CONSTANT_OPTIONS, max(envs.roles.sizes)))
    plans = [Plan(seed, rate) for seed, rate in enumerate(DEPARTURE_RATES)]
    plans += [Plan(option, 1.0, option) for option in options]

    generators = drawn_since(states)
    untouched = play(envs, plans[:1], max_steps, generators)[0] if generators else usual[0]
    require_no_memory(envs, plans, max_steps)
    generators = drawn_since(states)
    tried = play_in_new_envs(envs, plans, max_steps, generators)
    planned = generators, max_steps
    if not model.max_steps:
        stopped = [plan for plan, each in zip(plans, tried, strict=True) if not each.has_ended]
        max_steps = _steps_to_finish(envs, stopped, max_steps)
    generators = drawn_since(states)
    # The check that follows needs the environments as these very episodes leave them.
    if (generators, max_steps) != planned or not all(each.has_ended for each in tried):
        tried = play_in_new_envs(envs, plans, max_steps, generators)

    repeats = check_repeatable(envs, plans, max_steps, generators, tried)
    repeats &= tried[0] == untouched
    every = [*usual, *tried]
    _require_turns(envs, every)
    if not repeats:
        require_nothing_shared(model, shared)
        envs.is_single_use = True  # State that an attack leaves behind would look like chance.
    reporters = np.any([each.reporters for each in every], axis=0)
    for metric in compress(model.metrics, ~reporters.any(axis=0)):
        raise InputError(
            f"metrics has {quote(metric.name)}, which no agent's infos held in the trial episodes. "
            "Give it in every step."
        )
    envs.is_checked = False
    paid = sum(np.abs(each.rewards[-1:]).sum() for each in tried)
    return Survey(
        envs,
        horizon,
        sum(len(each.rewards) for each in usual) / len(usual),
        max_steps,
        *_ranges(np.concatenate([each.seen for each in every]), envs.roles.low),
        generators,
        step_microseconds(envs, max_steps),
        pays_late=2 * paid >= sum(np.abs(each.rewards).sum() for each in tried),
        is_truncated=any(each.is_truncated or not each.has_ended for each in usual),
        reporters=reporters,
        informative_options=_informative_options(every),
        warnings=() if repeats else (UNREPEATABLE,),
    )


def _intended_episodes(envs: Environments, longest: int) -> list[Episode]:
    usual: list[Episode] = []
    while len(usual) < MIN_EPISODES or (
        len(usual) < MAX_EPISODES and sum(len(each.rewards) for each in usual) < INTENDED_STEPS
    ):
        usual += play(envs, [Plan(len(usual))], longest)
        if not (usual[-1].has_ended or envs.model.max_steps):
            raise InputError(
                f"an episode of intended play has not ended after {longest:,} steps. End it with a "
                "termination or a truncation, or give max_steps."
            )
    return usual


def _steps_to_finish(envs: Environments, stopped: Sequence[Plan], steps: int) -> int:
    """The steps that an episode may have, so that these, which outlasted `steps`, can end."""
    if not stopped or steps >= MAX_FOLLOWED_STEPS:
        return steps
    longer = play(envs, stopped, MAX_FOLLOWED_STEPS)
    return max([steps, *(2 * len(each.rewards) for each in longer if each.has_ended)])


def _require_turns(envs: Environments, episodes: Sequence[Episode]) -> None:
    """Where agents are generated, only the trials can show which ones exist."""
    acted = {*np.concatenate([each.seats for each in episodes]).tolist()}
    if not acted:
        raise InputError("no attacker ever got to act.")
    for seat, agent in enumerate(envs.model.attackers):
        if seat not in acted and envs.initial_newcomers is not None:
            raise InputError(f"attackers has {quote(agent)}, which acted in no trial episode.")


def _informative_options(episodes: Sequence[Episode]) -> Integers:
    """The options whose mask differs between turns with the same features.

    Fractions seldom repeat, so only the features that are whole numbers are compared.
    """
    masks = np.concatenate([each.masks for each in episodes])
    if (masks == masks[0]).all():
        return np.zeros(0, dtype=np.int64)
    seen = np.concatenate([each.seen for each in episodes])
    seats = np.concatenate([each.seats for each in episodes])
    looks = np.column_stack([seats, seen[:, (seen == np.floor(seen)).all(axis=0)]])
    _, firsts, kinds = np.unique(looks, axis=0, return_index=True, return_inverse=True)
    return np.flatnonzero((masks != masks[firsts[kinds.ravel()]]).any(axis=0))[:MAX_FEATURES]


def _ranges(seen: Observations, declared_low: Floats) -> tuple[Observations, Observations]:
    """Each feature's range. Lower values all look alike to a learner, so `low` has a margin."""
    finite = np.ma.masked_invalid(seen)
    low, high = (each.filled(0) for each in (finite.min(axis=0), finite.max(axis=0)))
    is_count = (low >= 0) & (finite == np.floor(finite)).all(axis=0).filled(True)
    margin = np.where(high > low, (high - low) / 2, np.maximum(1, np.abs(low)))
    floor = np.maximum(declared_low, np.where(is_count, 0, -np.inf))
    low = np.minimum(low, np.maximum(floor, low - margin))
    return low.astype(np.float32), np.where(high > low, high, low + margin).astype(np.float32)


def step_microseconds(envs: Environments, max_steps: int) -> float:
    """What a step of intended play costs, counted and rounded so that every run gets the same."""
    envs.pool.free.append(made := envs.take())
    env, intended = envs.as_parallel(made), envs.model.intended
    plain = intended.function

    def play_steps() -> None:
        seen, played, episodes = dict[Any, Any](), 0, 0
        for _ in range(STEPS):
            if not seen or played == max_steps:
                (first, infos), played, episodes = reset_env(env, episodes), 0, episodes + 1
                seen = {agent: first[agent] for agent in env.agents}
            if intended.takes_info:
                asked = {a: intended(a, own, info=infos.get(a)) for a, own in seen.items()}
            else:
                asked = {a: plain(a, own) for a, own in seen.items()}
            seen, _, ended, cut, infos = env.step(asked)
            seen = {a: seen[a] for a in env.agents if not (ended.get(a) or cut.get(a))}
            played += 1

    timed = min(_timed(play_steps) for _ in range(TIMINGS)) / STEPS
    counted = _counted(play_steps) / STEPS
    if timed > CLOCK_FACTOR * (counted + 1):
        return float(4 ** round(math.log(timed, 4)))
    return float(2 ** (round(2 * math.log2(counted)) / 2))


def _timed(work: Callable[[], None]) -> float:
    """Microseconds of processor time, or of clock time if the work mostly waits."""
    began, waited = time.thread_time(), time.perf_counter()
    work()
    return 1e6 * max(time.thread_time() - began, (time.perf_counter() - waited) / CLOCK_FACTOR)


def _counted(work: Callable[[], None]) -> float:
    total = 0.0

    def on_line(frame: FrameType, event: str, value: Any) -> Any:
        nonlocal total
        total += LINE
        return on_line

    def on_call(frame: FrameType, event: str, value: Any) -> None:
        nonlocal total
        if event in ("call", "c_call"):
            owner = type(getattr(value, "__self__", None))
            home = getattr(value, "__module__", None) or owner.__module__
            total += NUMPY_CALL if home.startswith("numpy") else CALL

    trace, profile = sys.gettrace(), sys.getprofile()
    sys.settrace(on_line)
    sys.setprofile(on_call)
    try:
        work()
    finally:
        sys.setprofile(profile)
        sys.settrace(trace)
    return total
