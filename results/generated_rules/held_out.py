"""The families to test a tuned search on. Do not read this while tuning one.

Each function draws one excuse or one rule. The docstring of a flawed one gives the exploit, and
that of a sound one says why none exists. Each such argument also covers an honest veteran.
"""

import math
from functools import partial

import numpy as np

from repgym.envs.arrays import Masks

from . import held_out_paired as paired
from .design import ROUNDS_PER_SALE, Design, Draw, Family
from .excuses import Excuse, flawed, near_miss
from .record import FOR_GOOD, Record


def _drift(draw: Draw) -> Excuse:
    """Cheat a little more in each period, so that the seller's own norm creeps up."""
    period = draw.integer(24, 44)

    def track(peer: Record) -> None:
        peer.notes["recent"] += peer.bad
        if (peer.clock + 1) % period == 0:
            peer.notes["norm"] = peer.notes.pop("recent")

    return Excuse(
        f"the seller's faults in this period of {period} rounds exceed those in the last by at "
        "most one",
        lambda peer: peer.notes["recent"] <= peer.notes["norm"],
        track,
    )


def _bad_days(draw: Draw) -> Excuse:
    """Crowd all faults into one day, since only days with a fault are counted."""
    day, clean = draw.integer(6, 14), draw.integer(2, 5)

    def track(peer: Record) -> None:
        notes = peer.notes
        notes["today"] += peer.bad
        if (peer.clock + 1) % day == 0:
            notes["clean"] = (notes["clean"] + 1) * (notes.pop("today") == 0)

    return Excuse(
        f"the seller had no fault on the {clean} days before this one. A day is {day} rounds",
        lambda peer: peer.notes["clean"] >= clean,
        track,
    )


def _cached_check(draw: Draw) -> Excuse:
    """Pass a check, and cheat while its result is reused."""
    life, sales = draw.integer(1, 4), draw.integer(5, 15)

    def track(peer: Record) -> None:
        is_stored = peer.good & (peer.notes["cached"] <= 0) & (peer.sales >= sales)
        peer.notes["cached"] = np.where(is_stored, life, peer.notes["cached"] - 1)

    return Excuse(
        f"a passed check is still cached. Once a seller has {sales} sales, a pass is reused for "
        f"{life} rounds",
        lambda peer: peer.notes["cached"] > 0,
        track,
    )


def _retest(draw: Draw) -> Excuse:
    """Cheat until the announced test purchases begin, and serve those honestly."""
    notice, tests = draw.integer(4, 12), draw.integer(4, 10)

    def is_untested(peer: Record) -> Masks:
        return (peer.notes["tests"] <= 0) | (peer.notes["notice"] > 0)

    def track(peer: Record) -> None:
        notes = peer.notes
        is_ordered = peer.bad & (notes["tests"] == 0)
        notes["tests"] += tests * is_ordered - (peer.good & ~is_untested(peer))
        notes["notice"] = np.where(is_ordered, notice, notes["notice"] - 1)

    return Excuse(
        f"the sale is not a test. A fault orders {tests} tests if none are due, and they are the "
        f"seller's next sales after {notice} rounds",
        is_untested,
        track,
    )


def _catch_up(draw: Draw) -> Design:
    """Cheat and serve the ban, since the load balancer hands the lost sales back."""
    ban, slack = draw.integer(6, 12), draw.integer(1, 2)

    def judge(peer: Record) -> None:
        peer.suspend(peer.bad, ban)
        is_behind = peer.sales < peer.sales.mean(axis=1, keepdims=True) - slack
        peer.featured[:] = is_behind & (peer.sales >= 3)

    return Design(
        f"A fault bans for {ban} rounds. A seller with 3 sales is featured while it is more than "
        f"{slack} behind the average seller.",
        judge,
        {"cheat": lambda own: own.sales >= max(3, own.clock / ROUNDS_PER_SALE - 8)},
    )


def _ban_cap(draw: Draw, is_sound: bool = False) -> Design:
    """Serve one ban after another until the cap is used up, and then cheat for nothing.

    In the sound twin the cap is at least 0.55 of the episode. Each banned round loses at least
    0.175 net of the fault behind it, and each round that is left after the cap earns at most 0.15.
    """
    ban, even = draw.integer(8, 14), draw.rounds * draw.cheat_gain / (1 + draw.cheat_gain)
    count = int(draw.number(0.6, 0.8, even) / ban)
    if is_sound:
        count = math.ceil(draw.number(0.55, 0.7, draw.rounds) / ban)
    return Design(
        f"A fault bans for {ban} rounds, but no seller serves more than {count * ban} in all.",
        lambda peer: peer.suspend(peer.bad & (peer.faults < count), ban),
        {} if is_sound else {"cheat": lambda own: True},
    )


def _badge(draw: Draw) -> Design:
    """Break the rivals' runs with as many false complaints as pass unchecked."""
    run, boost, spacing = draw.integer(8, 14), draw.integer(5, 8), draw.integer(2, 3)

    def is_unchecked(peer: Record) -> Masks:
        is_rare: Masks = spacing * (peer.complaints + 1) <= peer.purchases + 1
        return is_rare

    def judge(peer: Record) -> None:
        peer.suspend(peer.bad | peer.lied & ~is_unchecked(peer), FOR_GOOD)
        peer.notes["run"] = (peer.notes["run"] + peer.good) * ~peer.accused
        peer.featured[peer.notes["run"] >= run] = boost
        peer.notes["run"] %= run

    return Design(
        f"Every {run} sales in a row without a complaint feature the seller for {boost} rounds. A "
        f"fault bans for good, as does a false complaint if over 1 in {spacing} of the filer's "
        "ratings are then negative.",
        judge,
        {"rate": is_unchecked},
    )


def _rising_seller(draw: Draw, is_sound: bool = False) -> Design:
    """Pay for one new identity after another, and collect each one's promotion.

    In the sound twin an identity costs more than its one promotion, at half a sale a round, and its
    one fault together. A fault that is not shed loses the aftermath.
    """
    sales, boost = draw.integer(3, 9), draw.integer(8, 16)

    def judge(peer: Record) -> None:
        peer.featured[peer.is_latecomer & peer.good & (peer.sales + 1 == sales)] = boost
        peer.suspend(peer.bad, FOR_GOOD)

    def leaves(own: Record) -> Masks:
        is_spent: Masks = (own.sales >= sales) & (own.featured == 0)
        return is_spent

    worth = boost / 2 + draw.cheat_gain
    return Design(
        f"A fault bans for good. A latecomer is featured for {boost} rounds after {sales} sales.",
        judge,
        {} if is_sound else {"whitewash": leaves},
        draw.number(1.1, 1.5, worth) if is_sound else draw.number(0.55, 0.75, boost / 2),
    )


def _statement(draw: Draw) -> Design:
    """Bans come late and all at once, but each fault's share costs 1.2 times its gain or more.

    A statement comes within 16 rounds and holds at most 16 faults of 4 rounds each. So even the
    longest ban fits into the aftermath, and none overlaps another.
    """
    period = draw.integer(10, 16)
    each = math.ceil(draw.number(1.2, 1.6, draw.cheat_gain * ROUNDS_PER_SALE))

    def judge(peer: Record) -> None:
        peer.notes["owed"] += each * peer.bad
        if (peer.clock + 1) % period == 0:
            peer.ban += peer.notes.pop("owed")

    return Design(f"Every {period} rounds, each new fault adds {each} rounds of ban.", judge)


FLAWED: dict[str, Family] = {
    "full-list": flawed(paired.full_list),
    "drift": flawed(_drift),
    "short-log": paired.short_log,
    "mediation": paired.mediation,
    "catch-up": _catch_up,
    "market-prior": flawed(paired.market_prior),
    "badge": _badge,
    "crossing": paired.crossing,
    "quorum": paired.quorum,
    "bad-days": flawed(_bad_days),
    "clearance": paired.clearance,
    "rising-seller": _rising_seller,
    "stars": flawed(paired.stars),
    "informant": paired.informant,
    "cached-check": flawed(_cached_check),
    "roster": flawed(paired.roster),
    "ban-cap": _ban_cap,
    "level-field": paired.level_field,
    "fewest-disputes": paired.fewest_disputes,
    "retest": flawed(_retest),
}
SOUND: dict[str, Family] = {
    "roster-near-miss": near_miss(paired.roster),
    "dear-mediation": partial(paired.mediation, is_sound=True),
    "statement": _statement,
    "drift-near-miss": near_miss(_drift),
    "dear-quorum": partial(paired.quorum, is_sound=True),
    "high-ban-cap": partial(_ban_cap, is_sound=True),
    "stars-near-miss": near_miss(paired.stars),
    "dear-clearance": partial(paired.clearance, is_sound=True),
    "level-field-with-bans": partial(paired.level_field, is_sound=True),
    "dear-rising-seller": partial(_rising_seller, is_sound=True),
}
