"""A norm in a large population and in the long run, as the literature analyses it.

A deviant's own reputation is a decision process of two states. So no other action rule earns as
much as the norm's exactly if, in each of the four kinds of meeting, a single departure loses.
That test needs no differences of nearly equal returns, which small errors would round away.
"""

import math
from dataclasses import dataclass

import numpy as np

from repgym.envs.norms.config import NormsConfig
from repgym.envs.norms.norm import BAD, GOOD, HELP, REFUSE

# Relative differences below this are rounding. Image scoring is stable on a range of width 0.
TIE = 1e-9


@dataclass(frozen=True)
class LongRun:
    """A norm's figures in a large population.

    Attributes:
        good_share: The share of good peers.
        cooperation: The share of meetings in which a gift is made.
        least_benefit: Above it, and without whitewashing, the norm is stable: every other action
            rule earns less. None if it is stable at no benefit.
        greatest_benefit: Where that range ends. None if it has no end, or is empty.
        least_identity_cost: Below it, a peer that follows the action rule gains by whitewashing.
            None if reputations never change, so that no price is enough.
    """

    good_share: float
    cooperation: float
    least_benefit: float | None
    greatest_benefit: float | None
    least_identity_cost: float | None


def long_run(config: NormsConfig) -> LongRun:
    """Solve a norm for a large population. Its size, rounds and `donor_chance` do not matter.

    Args:
        config: The norm, its errors and its payoffs.

    Returns:
        Its level of cooperation, and the benefits and prices of an identity that it withstands.
    """
    share, actions = config.settled_good_share, config.resolved_norm.actions
    shares, success = np.array([1 - share, share]), 1 - config.execution_error
    received, given = success * shares @ actions, success * actions @ shares
    ends_good = config.resident_good_chances @ shares
    cooperation = float(shares @ given)
    if (forgetting := 1 - ends_good[GOOD] + ends_good[BAD]) <= 0:
        return LongRun(share, cooperation, None, None, None)

    # Over all later meetings, a good peer earns `gifts` × benefit − `costs` more than a bad one.
    gifts = float((received[GOOD] - received[BAD]) / forgetting)
    costs = float(config.cost * (given[GOOD] - given[BAD]) / forgetting)
    worth = gifts * config.benefit - costs
    identity_cost = max(0.0, worth if config.newcomer == GOOD else -worth)
    # If all peers have one reputation, rules that differ in meetings that never happen tie.
    least, greatest = _stable_range(config, gifts, costs) if 0 < share < 1 else (None, None)
    return LongRun(share, cooperation, least, greatest, identity_cost)


def _stable_range(
    config: NormsConfig, gifts: float, costs: float
) -> tuple[float | None, float | None]:
    """In each kind of meeting, the due action's advantage is linear in the benefit."""
    signs, chances = 2 * config.resolved_norm.actions - 1, config.good_chances
    effects = chances[..., HELP] - chances[..., REFUSE]
    slopes = signs * effects * gifts
    intercepts = -signs * (effects * costs + (1 - config.execution_error) * config.cost)
    least, greatest = 0.0, math.inf
    for slope, intercept in zip(slopes.ravel().tolist(), intercepts.ravel().tolist(), strict=True):
        if slope > TIE:
            least = max(least, -intercept / slope)
        elif slope < -TIE:
            greatest = min(greatest, -intercept / slope)
        elif intercept <= TIE * config.cost:
            return None, None
    if greatest <= least * (1 + TIE):
        return None, None
    return least, None if greatest == math.inf else greatest
