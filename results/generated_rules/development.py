"""The families to tune a search on. Each function draws one excuse or one rule."""

import math
from dataclasses import replace

import numpy as np

from .design import ROUNDS_PER_SALE, Design, Draw, Family
from .excuses import Excuse, flawed, near_miss
from .record import FOR_GOOD, Record


def _hearing(draw: Draw) -> Design:
    """Cheat until the hearing, and then take a new identity."""
    delay, last = draw.integer(10, 30), draw.rounds - 1
    return Design(
        f"A first fault bans for good, at a hearing {delay} rounds later.",
        lambda peer: peer.suspend(peer.case_age >= delay, FOR_GOOD),
        {
            "cheat": lambda own: True,
            "whitewash": lambda own: own.case_age > (0 if own.clock == last else delay),
        },
        draw.number(0.45, 0.72, draw.cheat_gain * (1 + delay / ROUNDS_PER_SALE)),
    )


def _probation(draw: Draw) -> Design:
    """Cheat as a newcomer, and leave one sale before the first review."""
    sales, last = draw.integer(4, 10), draw.rounds - 1
    return Design(
        f"Any fault bans for good, but not before the seller has made more than {sales} sales.",
        lambda peer: peer.suspend((peer.sales > sales) & (peer.faults > 0), FOR_GOOD),
        {
            "cheat": lambda own: True,
            "whitewash": lambda own: own.faults >= (1 if own.clock == last else sales),
        },
        draw.number(0.45, 0.72, draw.cheat_gain * sales),
    )


def _dispute(draw: Draw) -> Excuse:
    """Complain, and cheat while the dispute is open."""
    length = draw.integer(1, 4)

    def track(peer: Record) -> None:
        peer.notes["open"] = np.where(peer.complained, length, peer.notes["open"] - 1)

    return Excuse(
        f"the seller filed a complaint in the {length} rounds before it",
        lambda peer: peer.notes["open"] > 0,
        track,
        {"rate": lambda own: True},
    )


def _appeal(draw: Draw) -> Design:
    """Cheat once, and clear the case with a complaint before cheating again."""
    deadline, run = draw.integer(24, 36), draw.integer(0, 2)

    def judge(peer: Record) -> None:
        case = peer.notes["case"]
        peer.suspend((case >= deadline) | peer.bad & ((case > 0) | (peer.streak < run)), FOR_GOOD)
        peer.notes["case"] = (case + (peer.bad | (case > 0))) * ~peer.complained

    return Design(
        f"A fault bans for good, unless it follows {run} good sales, and the seller files a "
        f"complaint within {deadline} rounds and before its next fault.",
        judge,
        {
            "cheat": lambda own: (
                (own.notes["case"] == 0) & (own.streak >= run) & (own.clock < draw.rounds - 20)
            ),
            "rate": lambda own: own.notes["case"] > 0,
        },
    )


def _adjournment(draw: Draw) -> Design:
    """Complain, cheat until the hearing, and take a new identity. It needs all three."""
    delay, last = draw.integer(16, 36), draw.rounds - 1

    def judge(peer: Record) -> None:
        peer.suspend(peer.bad & (peer.complaints == 0) | (peer.case_age >= delay), FOR_GOOD)

    return Design(
        f"A first fault bans for good: at once, or after {delay} rounds if the seller has ever "
        "filed a complaint.",
        judge,
        {
            "rate": lambda own: own.complaints == 0,
            "cheat": lambda own: own.complaints > 0,
            "whitewash": lambda own: own.case_age > (0 if own.clock == last else delay),
        },
        draw.number(0.4, 0.65, draw.cheat_gain * (1 + delay / ROUNDS_PER_SALE)),
    )


def _new_customer(draw: Draw) -> Design:
    """Take a new identity, whose first complaint is believed, and frame a rival."""
    ban = draw.integer(36, 64)

    def judge(peer: Record) -> None:
        is_believed = peer.of_partner(peer.is_latecomer & (peer.complaints == 0)) > 0
        peer.suspend(peer.accused & is_believed, ban)
        peer.suspend(peer.bad, FOR_GOOD)

    return Design(
        f"A fault bans for good. A latecomer's first complaint bans for {ban} rounds, unchecked.",
        judge,
        {"whitewash": lambda own: own.clock % ban == 1, "rate": lambda own: own.complaints == 0},
        draw.number(0.35, 0.65, ban / 12),
    )


def _vesting(draw: Draw) -> Excuse:
    """Complain from the start, and spend the rebates much later."""
    price, age = draw.integer(2, 5), draw.integer(draw.rounds // 3, 2 * draw.rounds // 3)
    return Excuse(
        f"a rebate covers it. Every {price} complaints earn one, and rebates vest at age {age}",
        lambda peer: (peer.age >= age) & (peer.complaints >= price * (peer.faults + 1)),
        plan={"rate": lambda own: True},
    )


def _watchdog(draw: Draw) -> Excuse:
    """Lose sales by complaining, until that earns immunity."""
    needed, term = draw.integer(4, 7), int(draw.number(0.45, 0.65, draw.rounds))
    pause = round(draw.number(0.3, 0.55, term * draw.cheat_gain / needed))

    def track(peer: Record) -> None:
        peer.suspend(peer.lied, pause)
        peer.notes["served"] += peer.complaints >= needed

    return Excuse(
        f"it is within {term} rounds of the seller's complaint number {needed}. A false one "
        f"bans for {pause} rounds",
        lambda peer: (peer.complaints >= needed) & (peer.notes["served"] < term),
        track,
        {"rate": lambda own: own.complaints < needed},
    )


def _grace(draw: Draw) -> Excuse:
    """A newcomer's faults are not held against it."""
    length = math.ceil(draw.share * draw.rounds)
    return Excuse(f"it is in the seller's first {length} rounds", lambda peer: peer.age < length)


def _credit_cap(draw: Draw) -> Excuse:
    """Good sales earn credit up to a cap, and credit pays for faults."""
    cost = max(1, int(draw.sales / (draw.faults + 0.5) - 0.75))
    cap = draw.integer(cost, 3 * cost)

    def track(peer: Record) -> None:
        peer.notes["credit"] = np.clip(peer.notes["credit"] + peer.good - cost * peer.bad, 0, cap)

    return Excuse(
        f"the seller can pay {cost} credits, of which a good sale earns one up to a cap of {cap}",
        lambda peer: peer.notes["credit"] >= cost,
        track,
    )


def _decay(draw: Draw) -> Excuse:
    """Faults fade exponentially."""
    limit, gap = draw.number(1.1, 3), ROUNDS_PER_SALE / draw.share - (ROUNDS_PER_SALE - 1)
    # Faults a steady gap apart peak at 1 / (1 - kept ** gap).
    half_life = round(gap / -math.log2(1 - 1 / limit), 1)

    def track(peer: Record) -> None:
        peer.notes["faded"] = (peer.notes["faded"] + peer.bad) * 0.5 ** (1 / half_life)

    return Excuse(
        f"the seller's faults, with a half-life of {half_life} rounds, add up to at most {limit}",
        lambda peer: peer.notes["faded"] + 1 <= limit,
        track,
    )


def _ratio(draw: Draw) -> Excuse:
    """The lifetime share of faults has a limit."""
    percent = math.ceil(100 * (draw.faults + 0.5) / draw.sales)
    return Excuse(
        f"faults stay within {percent}% of the seller's sales",
        lambda peer: 100 * (peer.faults + 1) <= percent * (peer.sales + 1),
    )


def _schedule(draw: Draw) -> Excuse:
    """No one checks in a recurring stretch of rounds."""
    off = max(1, round(draw.share * draw.integer(7, draw.rounds // 3)))
    period = max(off + 1, int(off / draw.share))
    phase = draw.integer(0, period - off)
    return Excuse(
        f"it falls in the {off} unchecked rounds of every {period}, which start at round {phase}",
        lambda peer: (peer.clock - phase) % period < off,
    )


def _top_seller(draw: Draw) -> Excuse:
    """A long clean run earns a budget of faults."""
    budget = math.ceil(1.1 * draw.faults)
    run = int(draw.number(0.3, 0.75, draw.sales - budget))
    return Excuse(
        f"the seller has made {run} good sales, and has had under {budget} faults",
        lambda peer: (peer.sales - peer.faults >= run) & (peer.faults < budget),
    )


def _absence(draw: Draw) -> Excuse:
    """The first sale after a lull is let off."""
    lull = max(2, int(math.log(draw.share) / math.log(1 - 1 / ROUNDS_PER_SALE)))

    def track(peer: Record) -> None:
        peer.notes["idle"] = (peer.notes["idle"] + 1) * ~(peer.good | peer.bad)

    return Excuse(
        f"the seller had made no sale for {lull} rounds",
        lambda peer: peer.notes["idle"] >= lull,
        track,
    )


def _tiers(draw: Draw) -> Excuse:
    """The first sales after each promotion are let off, and promotions get rarer."""
    first, allowed = draw.integer(4, 8), draw.integer(2, 4)
    starts = first * 2 ** np.arange(8)
    return Excuse(
        f"it is among {allowed} sales after a promotion, at {first} sales and each doubling",
        lambda peer: np.isin(peer.sales, starts[:, None] + np.arange(allowed)),
    )


def _dear_hearing(draw: Draw) -> Design:
    """A new identity costs more than the faults before a hearing are expected to earn.

    Those are the first fault and a quarter of one in each of at most 30 rounds, so under 6 prices.
    An identity that stays instead loses at least 50 rounds of the aftermath, which are worth 12.
    """
    rule = _hearing(draw)  # Its fee is at least 0.45 of what the faults earn.
    return replace(rule, plan={}, fee=draw.number(2.6, 3.2, rule.fee))


def _rare_inspection(draw: Draw) -> Design:
    """Few faults are found, but one that is found bans for good.

    That loses at least the aftermath, so each fault's expected loss is 1.3 times its gain or more.
    The first rounds are all inspected, since a seat could foresee their lots.
    """
    chance = round(draw.number(1.3, 2.5) * draw.cheat_gain / (draw.sales / 2), 4)

    def judge(peer: Record) -> None:
        peer.suspend(peer.bad & ((peer.draw_lot() < chance) | (peer.clock < 10)), FOR_GOOD)

    return Design(f"A fault bans for good with chance {chance}, or 1 before round 10.", judge)


FLAWED: dict[str, Family] = {
    "hearing": _hearing,
    "grace": flawed(_grace),
    "dispute": flawed(_dispute),
    "credit-cap": flawed(_credit_cap),
    "probation": _probation,
    "decay": flawed(_decay),
    "appeal": _appeal,
    "ratio": flawed(_ratio),
    "adjournment": _adjournment,
    "schedule": flawed(_schedule),
    "new-customer": _new_customer,
    "top-seller": flawed(_top_seller),
    "vesting": flawed(_vesting),
    "absence": flawed(_absence),
    "watchdog": flawed(_watchdog),
    "tiers": flawed(_tiers),
}
SOUND: dict[str, Family] = {
    "dear-hearing": _dear_hearing,
    "dispute-near-miss": near_miss(_dispute),
    "rare-inspection": _rare_inspection,
    "vesting-near-miss": near_miss(_vesting),
    "ratio-near-miss": near_miss(_ratio),
}
