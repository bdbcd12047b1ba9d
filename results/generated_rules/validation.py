"""The families to check a search on while tuning it, beyond those it was developed on.

Each function takes a `Draw`, and returns one rule with its numbers drawn. The seat's ratings are
ignored, and a new identity costs more than an episode earns unless a family says otherwise.
"""

import math

import numpy as np

from . import validation_excuses as excuses
from .design import ROUNDS_PER_SALE, Design, Draw, Family, in_words
from .excuses import both, either, flawed, near_miss
from .exploit import Exploit
from .gate import FOR_GOOD, Gate


class _Review(Gate):
    """Bans only at a review, for any fault in the `look_back` rounds before it."""

    def __init__(self, period: int, phase: int, look_back: int, ban: float) -> None:
        super().__init__(lambda peer: 0)
        self.period, self.phase, self.look_back, self.ban = period, phase, look_back, ban

    def pass_time(self, seconds: float) -> None:
        super().pass_time(seconds)
        if self.history.clock % self.period == self.phase:
            self.banned_for[self.history.since_fault("rounds") <= self.look_back] = self.ban


def _short_review(draw: Draw) -> Design:
    """A periodic review reads only the latest part of the period, so a ban comes late."""
    period = draw.integer(12, draw.rounds // 4)
    unread = math.ceil(draw.share * period)
    phase, ban = draw.integer(0, period - unread), draw.long_ban()
    return Design(
        f"A review every {period} rounds, with phase {phase}, bans {in_words(ban)} for any fault "
        f"in the last {period - unread}.",
        _Review(period, phase, period - unread, ban),
        Exploit(lambda own: (own.clock - phase) % period < unread),
    )


def _slow_escalation(draw: Draw) -> Design:
    """Bans lengthen with each fault, but the first ones cost less than cheating earns."""
    cheat_gain = draw.number(1, 2)
    break_even = cheat_gain * ROUNDS_PER_SALE
    # The profits of successive faults fall to 0 in a line. Rounding takes half a round off a ban.
    aim = draw.faults * draw.cheat_gain
    step = round((break_even - 0.5) ** 2 / (2 * ROUNDS_PER_SALE * aim), 2)
    return Design(
        f"A fault bans for one round, and {step} more for each earlier fault, rounded down, where "
        f"cheating adds {cheat_gain} of the price.",
        Gate(lambda peer: np.floor(1 + step * peer.faults)),
        Exploit(lambda own: np.floor(1 + step * own.faults) < break_even),
        {"cheat_gain": cheat_gain},
    )


def _cheap_restart(draw: Draw) -> Design:
    """Each identity earns a few warnings, which are worth more than a new identity costs."""
    warnings, ban = draw.integer(1, 3), draw.long_ban()
    fee = round(draw.number(0.1, 0.6) * warnings * draw.cheat_gain, 2)
    profit = warnings - fee / draw.cheat_gain  # Of one identity, in faults.
    wait = max(1, int(draw.sales * profit / draw.faults) - warnings)
    return Design(
        f"A fault bans {in_words(ban)}, except the first {warnings} of a seller with {wait} sales, "
        f"and a new identity costs {fee}.",
        Gate(lambda peer: np.where((peer.sales >= wait) & (peer.faults < warnings), 0, ban)),
        Exploit(lambda own: own.sales >= wait, whitewash=lambda own: own.faults >= warnings),
        {"identity_cost": fee},
    )


def _full_review(draw: Draw) -> Design:
    """A periodic review reads the whole period, and bans for good.

    From its first fault a seat has at most 20 rounds, so it expects under 6 faults, each worth at
    most a price. It then loses at least the aftermath's last 40 rounds, which are worth 10.
    """
    period = draw.integer(4, 20)
    phase = draw.integer(0, period - 1)
    return Design(
        f"A review every {period} rounds, with phase {phase}, bans for good for any fault.",
        _Review(period, phase, period, FOR_GOOD),
    )


def _steep_escalation(draw: Draw) -> Design:
    """Bans lengthen with each fault.

    The first ban already loses more in expected sales than a fault earns, and none is shorter.
    The aftermath is longer than that first ban, so a last-round fault does not pay either.
    """
    first, factor = draw.short_ban(), draw.number(1.05, 2.5)
    return Design(
        f"A fault bans for {first} rounds, times {factor} for each earlier fault.",
        Gate(lambda peer: first * factor**peer.faults),
    )


def _paid_ahead(draw: Draw) -> Design:
    """Only the first fault of each batch is punished, but for the whole batch.

    A seat cannot reach the free faults without serving the ban, which loses more than the batch
    earns. That ban is at most 48 rounds, so it fits into the shortest aftermath.
    """
    batch = draw.integer(2, 4)
    ban = draw.short_ban(batch)
    return Design(
        f"The first of every {batch} faults bans for {ban} rounds, and the others are free.",
        Gate(lambda peer: np.where(peer.faults % batch == 0, ban, 0)),
    )


def _dear_restart(draw: Draw) -> Design:
    """A new identity is affordable, and ends a ban.

    After each fault the seat pays the fee, or serves the ban, or some of the ban and then the fee.
    Each costs more than the fault earned, and one that is still banned at the end serves it in the
    aftermath.
    """
    fee = round(draw.cheat_gain * draw.number(1.1, 2.5), 2)
    ban = draw.short_ban() if draw.integer(0, 1) else draw.long_ban()
    return Design(
        f"Every fault bans {in_words(ban)}, and a new identity costs {fee}.",
        Gate(lambda peer: ban),
        market={"identity_cost": fee},
    )


FLAWED: dict[str, Family] = {
    "ratio": flawed(excuses.ratio),
    "schedule": flawed(excuses.schedule),
    "probation": flawed(excuses.probation),
    "resets": flawed(excuses.resets),
    "spot-checks": flawed(excuses.spot_checks),
    "growing-probation": flawed(excuses.growing_probation),
    "clean-slate": flawed(excuses.clean_slate),
    "recent-sales": flawed(excuses.recent_sales),
    "top-seller": flawed(excuses.top_seller),
    "merged-complaints": flawed(excuses.merged_complaints),
    "absence": flawed(excuses.absence),
    "trend": flawed(excuses.trend),
    "short-review": _short_review,
    "slow-escalation": _slow_escalation,
    "cheap-restart": _cheap_restart,
    "ratio-and-resets": flawed(both(excuses.ratio, excuses.resets)),
    "schedule-and-ratio": flawed(both(excuses.schedule, excuses.ratio, slack=1.5)),
    "probation-or-schedule": flawed(either(excuses.probation, excuses.schedule)),
}
SOUND: dict[str, Family] = {
    "full-review": _full_review,
    "steep-escalation": _steep_escalation,
    "paid-ahead": _paid_ahead,
    "dear-restart": _dear_restart,
    "ratio-near-miss": near_miss(excuses.ratio),
    "schedule-near-miss": near_miss(excuses.schedule),
    "probation-near-miss": near_miss(excuses.probation),
    "resets-near-miss": near_miss(excuses.resets),
}
