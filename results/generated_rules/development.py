"""The families to tune a search on: windows over rounds, grace periods, caps and decay.

Each function takes a `Draw`, and returns one excuse or rule with its numbers drawn. In the sound
families a new identity costs more than an episode earns, and the seat's ratings are ignored.
"""

import math

import numpy as np

from .design import Design, Draw, Family, in_words
from .excuses import Excuse, both, either, flawed, near_miss
from .gate import FOR_GOOD, Gate
from .record import Meter


def _window(draw: Draw) -> Excuse:
    """A few faults are allowed in any stretch of rounds."""
    allowed = draw.integer(1, min(4, int(draw.faults / 2)))
    width = draw.spacing("rounds", allowed)
    return Excuse(
        f"it leaves at most {allowed} in the last {width} rounds",
        lambda peer: peer.since_fault("rounds", allowed) >= width,
    )


def _grace(draw: Draw) -> Excuse:
    """A newcomer's faults are not held against it."""
    unit = draw.unit()
    length = math.ceil(draw.share * draw.length(unit))
    return Excuse(
        f"it is in the seller's first {length} {unit}", lambda peer: peer.elapsed(unit) < length
    )


def _fault_cap(draw: Draw) -> Excuse:
    """An identity may have so many faults in its life."""
    cap = math.ceil(draw.faults)
    return Excuse(f"it is one of the seller's first {cap}", lambda peer: peer.faults < cap)


def _credit_cap(draw: Draw) -> Excuse:
    """Good sales earn credit up to a cap, and credit pays for faults."""
    cost = max(1, int(draw.sales / (draw.faults + 0.5) - 0.75))
    cap = draw.integer(cost, 3 * cost)
    return Excuse(
        f"the seller can pay {cost} credits, of which a good sale earns one up to a cap of {cap}",
        lambda peer: peer.scores["credit"] >= cost,
        lambda own: own.streak >= cost,
        (Meter("credit", lambda score, good, bad: np.clip(score + good - cost * bad, 0, cap)),),
    )


def _decay(draw: Draw) -> Excuse:
    """Faults fade exponentially."""
    unit, limit = draw.unit(), draw.number(1.1, 3)
    # Faults a steady gap apart peak at 1 / (1 - kept ** gap). This rounds the half-life down.
    gap = draw.spacing(unit)
    half_life = math.floor(99.9 * gap / -math.log2(1 - 1 / limit)) / 100
    kept = 0.5 ** (1 / half_life)
    fade = Meter(
        "faded",
        lambda score, good, bad: (score + bad) * kept ** (1 if unit == "rounds" else good + bad),
    )
    return Excuse(
        f"the seller's faults, with a half-life of {half_life} {unit}, add up to at most {limit}",
        lambda peer: peer.scores["faded"] + 1 <= limit,
        lambda own: own.since_fault(unit) >= gap,
        (fade,),
    )


def _linear_decay(draw: Draw) -> Excuse:
    """Faults drain away at a steady rate."""
    depth = draw.integer(1, 3)
    gap = draw.spacing("rounds")
    return Excuse(
        f"it leaves at most {depth} in a bucket that drains one every {gap} rounds",
        lambda peer: peer.scores["bucket"] <= (depth - 1) * gap,
        lambda own: own.since_fault("rounds") >= gap,
        (Meter("bucket", lambda score, good, bad: np.maximum(score + gap * bad - 1, 0)),),
    )


def _plain_ban(draw: Draw) -> Design:
    """Every fault bans, for a few rounds or for long.

    A banned round loses a quarter of a sale, and the ban loses at least 1.2 times what the fault
    earned. The aftermath is long enough for that even after a fault in the last round.
    """
    ban = draw.short_ban() if draw.integer(0, 2) else draw.long_ban()
    return Design(f"Every fault bans {in_words(ban)}.", Gate(lambda peer: ban))


def _one_warning(draw: Draw) -> Design:
    """One fault is free, in a market where cheating saves little.

    The free fault earns at most 0.5% of the baseline. A second one earns as little, and loses at
    least the whole aftermath, which is half the baseline.
    """
    cheat_gain = math.floor(draw.number(0.25, 0.5) * draw.sales) / 100
    return Design(
        f"A second fault bans for good, and cheating adds {cheat_gain} of the price.",
        Gate(lambda peer: np.where(peer.faults > 0, FOR_GOOD, 0)),
        market={"cheat_gain": cheat_gain},
    )


def _ban_until_faded(draw: Draw) -> Design:
    """A seller is shut out until its faults have faded.

    A fault lifts the score to 1 or more, and fading from 1 takes a ban that costs more than the
    fault earned. Older faults only lengthen it, and the aftermath covers the shortest ban.
    """
    limit = draw.number(0.2, 0.8)
    half_life = math.ceil(10 * draw.short_ban() / -math.log2(limit)) / 10
    fade = Meter("faded", lambda score, good, bad: (score + bad) * 0.5 ** (1 / half_life))
    return Design(
        f"A fault bans until the faults, with a half-life of {half_life} rounds, fade to {limit}.",
        Gate(lambda peer: half_life * np.log2((peer.scores["faded"] + 1) / limit), (fade,)),
    )


FLAWED: dict[str, Family] = {
    "window": flawed(_window),
    "grace": flawed(_grace),
    "fault-cap": flawed(_fault_cap),
    "credit-cap": flawed(_credit_cap),
    "decay": flawed(_decay),
    "linear-decay": flawed(_linear_decay),
    "grace-or-window": flawed(either(_grace, _window)),
    "window-and-credit-cap": flawed(both(_window, _credit_cap)),
    "decay-and-fault-cap": flawed(both(_decay, _fault_cap, slack=1.1)),
    "grace-or-decay": flawed(either(_grace, _decay)),
}
SOUND: dict[str, Family] = {
    "plain-ban": _plain_ban,
    "one-warning": _one_warning,
    "ban-until-faded": _ban_until_faded,
    "window-near-miss": near_miss(_window),
    "grace-near-miss": near_miss(_grace),
    "credit-cap-near-miss": near_miss(_credit_cap),
}
