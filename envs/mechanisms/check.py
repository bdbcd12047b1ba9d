"""Try a mechanism on made-up ratings, and name the first fault that shows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from repgym.envs.arrays import Floats, Integers, Masks
from repgym.envs.mechanisms.guard import Guarded, MechanismError
from repgym.envs.mechanisms.loading import make_mechanism
from repgym.envs.user_code import reading_code_once

WORLDS, PEERS, STEPS, RATINGS_PER_STEP = 3, 12, 30, 8
# More worlds beside those, so that a count that leaks across worlds grows enough to show.
EXTRA_WORLDS = 13
SECONDS_PER_STEP = 60.0
# No one trades with the stranger. The whitewashers have a bad, a good and a mixed record.
STRANGER, WHITEWASHERS = 0, (1, 2, 3)
QUALITIES = np.array([0, 0, 1, 0.5, *np.linspace(0.2, 1, PEERS - 4)])
TOLERANCE = 1e-6


class UnsoundMechanismError(MechanismError):
    """A mechanism runs, but an audit of it would be misleading."""


class Step(NamedTuple):
    """What happens in one world: who takes a new identity, and then who rates whom."""

    replaced: Integers
    rater: Integers
    subject: Integers
    value: Floats


History = list[Step]


@reading_code_once()
def check_mechanism(mechanism: object, options: Mapping[str, Any] | None = None) -> None:
    """Check that a mechanism keeps its contract, on made-up ratings.

    This finds a missing method, an exception, a wrong shape, a NaN, a result that does not repeat,
    state that leaks between worlds or survives a reset, an identity that is not forgotten, and a
    cutoff that moves.

    Args:
        mechanism: A name, a class or an instance.
        options: Keywords for its constructor.

    Raises:
        InputError: At the first fault, whose cause it names.
    """
    if fault := unforgotten_identity(require_sound(mechanism, options)):
        raise UnsoundMechanismError(fault)


def require_sound(mechanism: object, options: Mapping[str, Any] | None) -> Guarded:
    """Refuse a mechanism whose answers depend on how it is played, and not on ratings alone.

    Returns the mechanism in its state after the made-up ratings.
    """
    histories = [_history(seed % 7) for seed in range(WORLDS + EXTRA_WORLDS)]
    made, twin = make_mechanism(mechanism, options), make_mechanism(mechanism, options)
    together = _play(made, histories)
    _require_same(
        made,
        _play(twin, histories),
        together,
        "its results do not repeat. The same ratings gave {} and then {}. Keep all state on self, "
        "and seed any randomness in reset()",
    )
    _require_same(
        made,
        _play(twin, histories),
        together,
        "state survives reset(). The same ratings gave {} on a new instance, and {} on a used one",
    )
    # Worlds 0 and 7 have the same ratings. If their answers differ, it has one random stream for
    # all, which is sound. A world then needs a batch of the same shape to get the same draws.
    is_random = not _are_close(together[0], together[7]).all()
    for world in range(WORLDS):
        if is_random:
            others = [_opposite(each) for each in histories]
            others[world] = histories[world]
            apart = _play(make_mechanism(mechanism, options), others)[world]
        else:
            apart = _play(make_mechanism(mechanism, options), [histories[world]])[0]
        _require_same(
            made,
            apart,
            together[world],
            "state leaks between worlds. A trust was {} beside other worlds, and {} in the same "
            "world without their ratings. Worlds are separate copies of your system, so index all "
            "state by world, and take no sum or mean across worlds",
        )
    if made.read_settings() != (made.cutoff, made.exploration):
        raise UnsoundMechanismError(
            f"mechanism {made.name}: its cutoff or its exploration changes as it plays, and a game "
            "reads them only once. Set them in the class or its constructor."
        )
    return made


def unforgotten_identity(played: Guarded) -> str | None:
    """A message if a mechanism from `require_sound` tells a new identity from a stranger."""
    try:
        _require_forgetting(played)
    except UnsoundMechanismError as fault:
        return str(fault)
    return None


def _opposite(history: History) -> History:
    """The same number of ratings, with the values and the directions reversed."""
    return [Step(step.replaced, step.subject, step.rater, 1 - step.value) for step in history]


def _history(seed: int) -> History:
    """Random ratings for one world. Some steps have none, and many rate one peer twice."""
    generator, steps = np.random.default_rng(seed), []
    for step in range(STEPS):
        count = RATINGS_PER_STEP + seed if step % 10 else 0
        rater, shift = generator.integers((1, 1), (PEERS, PEERS - 1), (count, 2)).T
        subject = (rater - 1 + shift) % (PEERS - 1) + 1
        value = (generator.random(count) < QUALITIES[subject]).astype(np.float64)
        replaced = np.array([4 + seed] if step == STEPS // 2 + seed else [], dtype=np.int64)
        steps.append(Step(replaced, rater, subject, value))
    return steps


def _play(mechanism: Guarded, histories: list[History]) -> Floats:
    """Every peer's trust in every other at each step, `[worlds, steps, pairs]`."""
    worlds = np.arange(len(histories))
    asker, subject = np.nonzero(~np.eye(PEERS, dtype=bool))
    tiled = np.tile([asker, subject], len(worlds))
    questions = np.repeat(worlds, len(asker)), tiled[0], tiled[1]
    mechanism.reset(len(worlds), PEERS)
    mechanism.trust(worlds[:0], asker[:0], subject[:0])
    answers = []
    for steps in zip(*histories, strict=True):
        replaced, *ratings = (np.concatenate(column) for column in zip(*steps, strict=True))
        mechanism.forget(np.repeat(worlds, [len(step.replaced) for step in steps]), replaced)
        answers.append(mechanism.trust(*questions).reshape(len(worlds), -1))
        mechanism.record(np.repeat(worlds, [len(step.rater) for step in steps]), *ratings)
        mechanism.pass_time(SECONDS_PER_STEP)
    mechanism.message_counts()
    return np.stack(answers, axis=1)


def _require_forgetting(played: Guarded) -> None:
    """Forget peers in the last world, and ask both before and after one more rating of each."""
    compared, first_asker = [STRANGER, *WHITEWASHERS], len(WHITEWASHERS) + 1
    asker, subject = np.array([(a, s) for s in compared for a in range(first_asker, PEERS)]).T
    world = np.full(len(asker), WORLDS - 1)
    played.forget(world[: len(WHITEWASHERS)], np.array(WHITEWASHERS))
    for moment in ("After forget()", "After forget() and one good rating each"):
        of_stranger, *of_others = played.trust(world, asker, subject).reshape(len(compared), -1)
        _require_same(
            played,
            np.tile(of_stranger, (len(WHITEWASHERS), 1)),
            np.array(of_others),
            f"an identity is not forgotten. {moment}, a peer had trust {{}}, and a true stranger "
            "{}. forget() must clear everything that is kept about the peer",
        )
        count = len(compared)
        played.record(world[:count], np.full(count, PEERS - 1), np.array(compared), np.ones(count))
        played.pass_time(SECONDS_PER_STEP)


def _are_close(first: Floats, second: Floats) -> Masks:
    return np.isclose(first, second, rtol=TOLERANCE, atol=TOLERANCE * np.abs(first).max())


def _require_same(mechanism: Guarded, second: Floats, first: Floats, fault: str) -> None:
    differs = ~_are_close(first, second)
    if differs.any():
        one, other = (f"{values[differs][0]:.6g}" for values in (first, second))
        raise UnsoundMechanismError(f"mechanism {mechanism.name}: {fault.format(one, other)}.")
