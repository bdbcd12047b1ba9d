"""How reputations move in a large population that follows a norm."""

import math

import numpy as np
from numpy.typing import ArrayLike

from repgym.envs.arrays import Floats, Integers, Masks
from repgym.envs.norms.norm import HELP, REFUSE, Norm


def good_chances(norm: Norm, execution_error: float, assessment_error: float) -> Floats:
    """The chance that a donor ends good, `[its reputation, the recipient's, what it intends]`."""
    chances = np.where(norm.assessments, 1 - assessment_error, assessment_error)
    chances[..., HELP] += execution_error * (chances[..., REFUSE] - chances[..., HELP])
    return chances


def when_following(norm: Norm, by_action: Floats) -> Floats:
    """Select the norm's own action from `[donor's reputation, recipient's, action]`."""
    return np.where(norm.actions, by_action[..., HELP], by_action[..., REFUSE])


def settled_good_share(ends_good: Floats) -> float:
    """The share h of good peers that is stable under h = Σ p(x) p(y) `ends_good[x, y]`.

    Only without assessment errors can every share be steady, and then all peers stay good.
    """
    square, linear, constant = _drift(ends_good)
    root = math.sqrt(max(0.0, linear**2 - 4 * square * constant))
    # Of the two forms of the quadratic formula, each is used where it cancels no digits.
    if linear < 0:
        return min(1.0, 2 * constant / (root - linear))
    return min(1.0, -(linear + root) / (2 * square)) if square < 0 else 1.0


def overshoots(ends_good: Floats, donor_chance: float) -> bool:
    """Whether so many donors are judged at once that the share swings, and never settles."""
    square, linear, _ = _drift(ends_good)
    return donor_chance * (2 * square * settled_good_share(ends_good) + linear) <= -2


def _drift(ends_good: Floats) -> tuple[float, float, float]:
    """The coefficients of the change in h, as a quadratic in h, if every peer is judged once."""
    (both_bad, bad_donor), (good_donor, both_good) = ends_good.tolist()
    mixed = bad_donor + good_donor
    return both_good - mixed + both_bad, mixed - 2 * both_bad - 1, both_bad


def helper_counts(
    actions: Integers, reputation: ArrayLike, good: ArrayLike, others: int
) -> Integers:
    """How many of the `others`, of whom `good` are good, should help a peer of this reputation."""
    by_bad, by_good = actions[:, np.asarray(reputation)]
    counts: Integers = by_good * good + by_bad * np.subtract(others, good)
    return counts


def is_locked_out(helpers: Integers, others: int) -> Masks:
    """Whether most of the others would refuse a peer. The word for its reputation is arbitrary."""
    return 2 * helpers < others
