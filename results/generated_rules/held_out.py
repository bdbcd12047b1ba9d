"""The families to test a tuned search on. Do not read this while tuning one.

Each function draws one rule. The docstring of a flawed one gives the exploit, and that of a sound
one says why none exists. No such argument depends on the seat's record, so each covers a veteran.
"""

import math
from functools import partial

import numpy as np

from repgym.envs.arrays import Masks

from . import held_out_paired as paired
from .design import ROUNDS_PER_SALE, Design, Draw, Family
from .excuses import flawed, near_miss
from .record import FOR_GOOD, Record

# A seat could foresee the lots of so many first rounds, so faults in them are always found.
FORESEEN = 10


def _flags(draw: Draw) -> Design:
    """Demote rivals with false complaints, spaced out enough not to be taken for abuse."""
    gap = draw.integer(12, 40)
    length = math.ceil(3 * draw.aim * (gap + ROUNDS_PER_SALE))

    def judge(peer: Record) -> None:
        lied = peer.lied
        peer.demoted[peer.accused] = length
        peer.suspend(peer.bad | lied & (peer.notes["watched"] > 0), FOR_GOOD)
        peer.notes["watched"] = np.where(lied, gap, peer.notes["watched"] - 1)

    return Design(
        f"A complaint demotes the seller for {length} rounds. A fault bans for good, and so do two "
        f"false complaints within {gap} rounds.",
        judge,
        {"rate": lambda own: own.notes["watched"] <= 0},
    )


def _renewal(draw: Draw) -> Design:
    """Pay once for a new identity, so as not to be demoted at the same time as the rivals."""
    period, length = draw.integer(40, 70), draw.integer(6, 14)
    renewals = int(1.5 * draw.rounds - length) // period

    def judge(peer: Record) -> None:
        peer.demoted[(peer.age + 1) % period == 0] = length
        peer.suspend(peer.bad, FOR_GOOD)

    return Design(
        f"A fault bans for good. Every {period} rounds of its life, a seller is demoted for "
        f"{length} rounds while its licence is renewed.",
        judge,
        {"whitewash": lambda own: own.clock == period // 2},
        draw.number(0.3, 0.55, renewals * length / ROUNDS_PER_SALE),
    )


def _closed_case(draw: Draw) -> Design:
    """Serve a ban that far outweighs one fault, and then cheat while the case counts as closed."""
    ban = draw.integer(10, 24)
    cover = math.ceil(ROUNDS_PER_SALE * draw.faults + ban / draw.cheat_gain)
    end = min(ban + cover, draw.rounds - 15)

    def judge(peer: Record) -> None:
        peer.suspend(peer.bad & (peer.faults == 0), ban)
        peer.suspend(peer.bad & (peer.case_age > end), FOR_GOOD)

    return Design(
        f"A first fault bans for {ban} rounds, which also settles any in the {end - ban} rounds "
        "after release. A later one bans for good.",
        judge,
        {"cheat": lambda own: own.case_age <= end},
    )


def _comeback(draw: Draw, is_sound: bool = False) -> Design:
    """Get banned, mend, and collect the late reward for mending.

    In the sound twin each fault's ban, which fits into the aftermath, loses at least 1.2 times what
    the fault and one reward earn together. A featured round earns half a sale more.
    """
    ban, run = draw.integer(10, 20), draw.integer(6, 12)
    boost = math.ceil(ban / 2 + 0.5 * draw.aim * (ban + ROUNDS_PER_SALE * (run + 1)))
    if is_sound:
        boost = draw.integer(4, 14)
        ban = math.ceil(draw.number(1.2, 1.6, ROUNDS_PER_SALE * (draw.cheat_gain + boost / 2)))

    def judge(peer: Record) -> None:
        peer.suspend(peer.bad, ban)
        peer.featured[peer.good & (peer.faults > 0) & (peer.streak + 1 == run)] = boost

    def cheats(own: Record) -> Masks:
        return (own.faults == 0) | (own.streak >= run) & (own.featured <= 1)

    return Design(
        f"A fault bans for {ban} rounds. A seller that follows one with {run} good sales is "
        f"featured as improved for {boost} rounds.",
        judge,
        {} if is_sound else {"cheat": cheats},
    )


def _overflow(draw: Draw) -> Design:
    """Cheat exactly often enough for the counter of strikes to wrap around."""
    bits = draw.integer(2, 3)
    period = draw.integer(int(0.9 * draw.rounds / (5 - bits)), draw.rounds // (5 - bits))
    last_review = draw.rounds // period * period

    def judge(peer: Record) -> None:
        peer.notes["strikes"] += peer.bad
        if (peer.clock + 1) % period == 0:
            peer.suspend(peer.notes.pop("strikes") % 2**bits > 0, FOR_GOOD)

    return Design(
        f"A review every {period} rounds bans for good for any strike on a counter of {bits} bits.",
        judge,
        {"cheat": lambda own: (own.notes["strikes"] < 2**bits) & (own.clock < last_review)},
    )


def _review_bombing(draw: Draw) -> Design:
    """Cheat in bursts that are long enough to be taken for a smear campaign."""
    shortest, clean = draw.integer(3, 5), draw.integer(4, 12)
    longest, last_start = shortest + draw.integer(0, 2), draw.rounds - 8 * shortest - 4

    def judge(peer: Record) -> None:
        run = peer.notes["run"]
        is_real = np.where(run > 0, run >= longest, peer.streak < clean)
        peer.suspend(peer.bad & is_real | peer.good & (run > 0) & (run < shortest), FOR_GOOD)
        peer.notes["run"] = (run + peer.bad) * ~peer.good

    def cheats(own: Record) -> Masks:
        run = own.notes["run"]
        return np.where(run > 0, run < longest, (own.streak >= clean) & (own.clock < last_start))

    return Design(
        f"Faults ban for good by the next good sale, but {shortest} to {longest} in a row after "
        f"{clean} good sales are dropped as review bombing.",
        judge,
        {"cheat": cheats},
    )


def _top_critic(draw: Draw) -> Design:
    """Pay for false complaints in one season, and be featured for them in the next."""
    season, needed, pause = (
        draw.rounds // draw.integer(3, 4),
        draw.integer(3, 5),
        draw.integer(1, 2),
    )
    boost = math.ceil(needed * pause / 2 + 0.55 * draw.aim * season) + 1

    def judge(peer: Record) -> None:
        peer.suspend(peer.lied, pause)
        peer.suspend(peer.bad, FOR_GOOD)
        peer.notes["filed"] += peer.complained
        if (peer.clock + 1) % season == 0:
            peer.featured[peer.notes.pop("filed") >= needed] = boost

    return Design(
        f"A fault bans for good, and a false complaint for {pause} rounds. Whoever files {needed} "
        f"complaints in a season of {season} rounds is featured for {boost} rounds after it.",
        judge,
        {"rate": lambda own: own.notes["filed"] < needed},
    )


def _time_bar(draw: Draw) -> Design:
    """Keep adding faults to the case, so that it lapses before it is ready to be heard."""
    quiet, limit = draw.integer(24, 32), int(draw.number(0.3, 0.6, draw.rounds))

    def judge(peer: Record) -> None:
        peer.notes["quiet"] = (peer.notes["quiet"] + (peer.faults > 0)) * ~peer.bad
        is_heard = np.where(peer.case_age <= limit, peer.notes["quiet"] >= quiet, peer.bad)
        peer.suspend(is_heard, FOR_GOOD)

    return Design(
        f"A case bans for good once no fault has been added for {quiet} rounds, and lapses after "
        f"{limit} rounds. A fault after that bans for good.",
        judge,
        {"cheat": lambda own: own.case_age <= limit},
    )


def _held_compensation(draw: Draw) -> Design:
    """Compensation waits until the bans for all false complaints have been served.

    A featured round earns half a sale more, and has been paid for with at least 2.4 banned rounds
    at a quarter each. A fault loses the whole aftermath.
    """
    boost = draw.integer(1, 4)
    ban = math.ceil(draw.number(2.4, 4, boost))

    def judge(peer: Record) -> None:
        peer.ban += ban * peer.lied
        peer.suspend(peer.bad, FOR_GOOD)
        peer.notes["owed"] += boost * peer.complained
        peer.featured[:] = (peer.notes["owed"] > 0) & (peer.ban == 0)
        peer.notes["owed"] -= peer.featured

    return Design(
        f"A fault bans for good. A complaint features its filer for {boost} rounds once it is not "
        f"banned, and a false one adds {ban} rounds of ban.",
        judge,
    )


def _rare_lawsuit(draw: Draw) -> Design:
    """The usual ban is too short, and a rare one for good makes up the difference.

    The usual one loses a quarter of a sale. The rare one loses at least the aftermath, which in
    expectation is 1.5 times the rest of the fault's gain or more. So no single fault ever pays.
    """
    chance = round(draw.number(1.5, 3) * (draw.cheat_gain - 0.25) / (draw.sales / 2), 4)

    def judge(peer: Record) -> None:
        is_sued = (peer.draw_lot() < chance) | (peer.clock < FORESEEN)
        peer.suspend(peer.bad, np.where(is_sued, FOR_GOOD, 1))

    return Design(
        f"A fault bans for one round, or for good with chance {chance} and before round "
        f"{FORESEEN}.",
        judge,
    )


def _test_purchase(draw: Draw) -> Design:
    """A few purchases are sent for testing, and a failed test bans for good when it comes back.

    For each ban a seat expects at most 1 / chance faults up to the tested one, and a quarter of one
    in each round of the delay. The ban takes at least the aftermath less the delay, which the
    chance makes worth more than all of those.
    """
    delay = draw.integer(8, 24)
    net_loss = (draw.rounds / 2 - delay * (1 + draw.cheat_gain)) / ROUNDS_PER_SALE
    chance = round(draw.number(1.2, 1.8) * draw.cheat_gain / net_loss, 4)

    def judge(peer: Record) -> None:
        is_tested = (peer.draw_lot() < chance) | (peer.clock < FORESEEN)
        peer.notes["away"] += (peer.notes["away"] > 0) | peer.bad & is_tested
        peer.suspend(peer.notes["away"] > delay, FOR_GOOD)

    return Design(
        f"A sale is tested with chance {chance}, or 1 before round {FORESEEN}. A tested fault bans "
        f"for good {delay} rounds later.",
        judge,
    )


FLAWED: dict[str, Family] = {
    "backlog": flawed(paired.backlog),
    "flags": _flags,
    "recruitment": flawed(paired.recruitment),
    "closed-case": _closed_case,
    "overwrite": paired.overwrite,
    "compensation": paired.compensation,
    "renewal": _renewal,
    "goodwill": flawed(paired.goodwill),
    "review-bombing": _review_bombing,
    "scapegoat": paired.scapegoat,
    "recall": paired.recall,
    "comeback": _comeback,
    "jury": flawed(paired.jury),
    "top-critic": _top_critic,
    "incident": flawed(paired.incident),
    "supplier": paired.supplier,
    "overflow": _overflow,
    "credibility": flawed(paired.credibility),
    "time-bar": _time_bar,
    "guarantor": paired.guarantor,
}
SOUND: dict[str, Family] = {
    "backlog-near-miss": near_miss(paired.backlog),
    "rare-lawsuit": _rare_lawsuit,
    "dear-recall": partial(paired.recall, is_sound=True),
    "jury-near-miss": near_miss(paired.jury),
    "held-compensation": _held_compensation,
    "longest-ban": partial(paired.overwrite, is_sound=True),
    "test-purchase": _test_purchase,
    "incident-near-miss": near_miss(paired.incident),
    "dear-comeback": partial(_comeback, is_sound=True),
}
