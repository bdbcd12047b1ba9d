"""The rules of the four defences, which the bazaar shares with each paper's own game.

They are the adaptive offer to newcomers (Gupta and Singh 2013), the identity premium and its
detector (Vu, Zhang and Aberer 2014), chain punishment (Boella et al. 2009), and choice by trust.
"""

import numpy as np

from repgym.envs.arrays import Floats, Record, Records
from repgym.envs.core import rule, uniform

# Reports that cancel out leave a rounding error, which must not count as whitewashing.
MIN_LEVEL = 1e-9
# Allows for rounding: in floats, 0.3 is below the midpoint of 0.2 and 0.4.
TIE = 1e-12


@rule
def reaches(value: float, threshold: float) -> bool:
    """Whether `value` is at least `threshold`, allowing for rounding."""
    return value >= threshold * (1.0 - TIE)


@rule
def adaptive_offer(level: float, peak: float, floor: float, ceiling: float) -> float:
    """Reputation offered to a newcomer (equation 24)."""
    if peak == 0.0:  # No whitewashing in the window. The paper leaves this undefined.
        return ceiling
    return floor if reaches(level, peak) else max(floor, (1.0 - level / peak) ** 2 * ceiling)


@rule
def whitewash_level(reports: float, neighbour_degrees: int) -> float:
    """Unexplained arrivals, as a share of the neighbours' neighbours (equation 23)."""
    level = reports / max(1, neighbour_degrees)
    return level if level >= MIN_LEVEL else 0.0


# The ways to pay the premium.
IN_PRICE, AS_MATCHES, AS_CREDIT = range(3)


@rule
def base_price(params: Record, level: int) -> float:
    """The bid at one level of the bid head (u)."""
    if level == params.bid_levels - 1:
        return float(params.highest_price)
    step = (params.highest_price - params.lowest_price) / (params.bid_levels - 1)
    return float(params.lowest_price + step * level)


@rule
def newcomer_price(params: Record, bid: float) -> float:
    return float(bid * (1.0 - params.newcomer_discount))


@rule
def price_paid(params: Record, bid: float, premium: float) -> float:
    """Money for one service (equation 1, and section 5.1 for the other ways to pay)."""
    price = newcomer_price(params, bid)
    if params.payment == IN_PRICE:
        return price + premium
    if params.payment == AS_CREDIT:
        return float(price + params.credit_value * premium)
    return price


@rule
def next_premium(params: Record, bid: float, premium: float) -> float:
    """The premium after one more sale (equations 2 and 6, as a recurrence)."""
    base = params.highest_price if params.premium_from_highest else bid
    at_stake = newcomer_price(params, base) + premium
    return max(0.0, float(params.premium_growth * at_stake - params.premium_deduction))


@rule
def auction_rank(params: Record, bid: float, premium: float) -> float:
    """The lowest rank wins. The premium counts only if it is paid as credit."""
    return newcomer_price(params, bid) - (premium if params.payment == AS_CREDIT else 0.0)


# Leaves room to sum an episode's prices in float32.
MAX_PREMIUM = 1e30


def relative_cheat_gain(cheat_gain: float, error: float, detections: int) -> float:
    """λ = γ / ((1 − ε)^k − ε^k)."""
    return cheat_gain / max((1 - error) ** detections - error**detections, 1 / MAX_PREMIUM)


@rule
def count_judgement(totals: Record, is_true: bool, found_reliable: bool) -> None:
    """Count one verdict towards the detector's error rates (definition 2)."""
    totals.true_ratings += is_true
    totals.true_rejected += is_true and not found_reliable
    totals.false_ratings += not is_true
    totals.false_believed += found_reliable and not is_true


@rule
def believes_rating(client: Record, is_true: bool, draw: float) -> bool:
    """Whether a detector with fixed error rates finds a rating reliable (definition 3, step 2)."""
    if is_true:
        return bool(draw >= client.false_unreliable_rate)
    return bool(draw < client.false_reliable_rate)


@rule
def is_blacklisted(
    client: Record,
    totals: Record,
    quality: float,
    rating: float,
    thresholds: np.uint64,
    errors: np.uint64,
) -> bool:
    """Whether all k judges publish a detection.

    Each judge draws a threshold, and takes a rating or a quality at or below it as negative. Only
    the first judge's verdict counts towards the error rates.
    """
    for judge in range(client.detections):
        threshold = uniform(thresholds, judge)
        negative = rating <= threshold
        is_true = negative == (quality <= threshold)
        found_reliable = believes_rating(client, is_true, uniform(errors, judge))
        if judge == 0:
            count_judgement(totals, is_true, found_reliable)
        if found_reliable != negative:
            return False
    return True


# The status of a peer's copy of a file.
NOTHING, STARTED, SHARED = range(3)


@rule
def has_source(copies: Records, copy: Record) -> bool:
    """Whether the supplier still shares the very copy that this one came from."""
    source = copies[copy.supplier]
    return bool(source.status == SHARED and source.since <= copy.since)


@rule
def punish_chain(world: Record, copies: Records, reporter: int, spared_below: float) -> None:
    """Punish each supplier that passed the reporter's copy on, back to its forger.

    A link is followed only once, so the loop ends.
    """
    node = reporter
    while copies[node].linked:
        copy = copies[node]
        copy.linked, node = False, copy.supplier
        supplier = world.peers[node]
        world.totals.links += 1
        if supplier.liable_since <= copy.since and world.reputations[node] >= spared_below:
            world.reputations[node] -= world.params.penalty
            supplier.punishments += 1
            supplier.last_punishments += 1
        if copy.from_forger or not has_source(copies, copy):
            return


@rule
def standing_among(trusts: Floats, own: int) -> float:
    """The share of the rest of a shortlist that seller `own` outranks, with ties as half."""
    if len(trusts) == 1:
        return 0.5
    wins = -0.5  # It ties with itself.
    for trust in trusts:
        wins += 1.0 if trusts[own] > trust else 0.5 if trusts[own] == trust else 0.0
    return wins / (len(trusts) - 1)
