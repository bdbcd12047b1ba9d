"""The held-out families whose flaws need several decisions. Do not read this while tuning a search.

Each function draws one excuse or one rule, and its docstring gives the exploit.
"""

import numpy as np

from repgym.envs.arrays import Masks

from .design import ROUNDS_PER_SALE, Design, Draw
from .excuses import Excuse
from .record import FOR_GOOD, Record


def backlog(draw: Draw) -> Excuse:
    """Fill the moderators' queue with false complaints, and cheat while it overflows."""
    room, pace = draw.integer(3, 7), draw.integer(6, 9)

    def track(peer: Record) -> None:
        queue = peer.market["queue"]
        queue += (queue <= room * pace) * pace * (peer.lied | peer.bad).sum(axis=1, keepdims=True)
        np.maximum(queue - 1, 0, out=queue)

    return Excuse(
        f"the market has over {room} complaints waiting, of which one is read every {pace} rounds",
        lambda peer: peer.market["queue"] > room * pace,
        track,
        {"rate": lambda own: True},
    )


def credibility(draw: Draw) -> Excuse:
    """Accuse rivals until all of them have almost surely lost their voice, and then cheat."""
    doubts = draw.integer(1, 2)
    enough = 13 + 7 * doubts

    def track(peer: Record) -> None:
        peer.notes["doubts"] += peer.accused

    return Excuse(
        f"the buyer has itself had {doubts} or more complaints as a seller",
        lambda peer: peer.of_partner(peer.notes["doubts"]) >= doubts,
        track,
        {"rate": lambda own: True, "cheat": lambda own: own.complaints >= enough},
    )


def jury(draw: Draw) -> Excuse:
    """Mix false complaints with praise, so as to pass for a discerning reviewer."""
    ratings, low = int(draw.number(0.35, 0.7, draw.sales)), draw.integer(15, 55)
    high = low + draw.integer(15, 30)

    def is_juror(peer: Record) -> Masks:
        percent = 100 * peer.complaints / np.maximum(peer.purchases, 1)
        return (peer.purchases >= ratings) & (percent >= low) & (percent <= high)

    return Excuse(
        f"the seller is a juror, having given {ratings} ratings, {low}% to {high}% negative",
        is_juror,
        plan={"rate": lambda own: own.complaints + 0.5 < (low + high) / 200 * (own.purchases + 1)},
    )


def recruitment(draw: Draw) -> Excuse:
    """Pay for a new identity during a recruitment drive, and then cheat under its cover."""
    cover, length = int(draw.number(0.35, 0.55, draw.rounds)), draw.integer(10, 25)
    start = draw.integer(10, draw.rounds - cover - 1)

    def is_covered(peer: Record) -> Masks:
        born = peer.clock - peer.age
        return (born >= start) & (born < start + length) & (peer.age <= cover)

    return Excuse(
        f"the seller registered in the {length} rounds from round {start}, at most {cover} ago",
        is_covered,
        plan={"whitewash": lambda own: own.clock == start},
        fee=draw.number(0.25, 0.5, draw.cheat_gain * cover / ROUNDS_PER_SALE),
    )


def incident(draw: Draw) -> Excuse:
    """Set off the alarm for fake accounts, and cheat while bans are on hold."""
    burst, gap, hold = draw.integer(2, 3), draw.integer(3, 8), draw.integer(50, 75)

    def track(peer: Record) -> None:
        market, joined = peer.market, peer.joined.sum(axis=1, keepdims=True)
        market["burst"] = market["burst"] * (market["quiet"] < gap) + joined
        market["quiet"] = (market["quiet"] + 1) * (joined == 0)
        is_alarm = (joined > 0) & (market["burst"] >= burst)
        market["hold"] = np.where(is_alarm, hold, market["hold"] - 1)

    return Excuse(
        f"it is within {hold} rounds of {burst} registrations that came at most {gap} rounds apart",
        lambda peer: peer.market["hold"] > 0,
        track,
        {"whitewash": lambda own: (own.market["hold"] <= 0) & (0 < own.clock < draw.rounds - hold)},
        draw.number(0.35, 0.6, draw.cheat_gain * hold / ROUNDS_PER_SALE / burst),
    )


def goodwill(draw: Draw) -> Excuse:
    """Register anew, claim a bad first experience, and spend the goodwill. It needs all three."""
    first, waived = draw.integer(2, 3), draw.integer(4, 9)
    last_start = draw.rounds - ROUNDS_PER_SALE * (waived + 1)

    def track(peer: Record) -> None:
        is_let_down = peer.complained & peer.is_latecomer & (peer.purchases < first)
        peer.notes["waived"][is_let_down] = waived

    def leaves(own: Record) -> Masks:
        return (own.clock == 1) | (own.faults >= waived) & (own.clock < last_start)

    return Excuse(
        f"it is among the first {waived} of a latecomer that complained of one of its first "
        f"{first} purchases",
        lambda peer: peer.faults < peer.notes["waived"],
        track,
        {"whitewash": leaves, "rate": lambda own: own.complaints == 0},
        draw.number(0.35, 0.6, draw.cheat_gain * waived),
    )


def overwrite(draw: Draw, is_sound: bool = False) -> Design:
    """Cheat until the review, and then have its ban replaced by the one for a false complaint.

    The sound twin keeps the longer ban. A first fault there leaves at most 56 rounds until the
    review. Those before the aftermath earn at most 0.15 more each, and the ban then takes at least
    24 rounds more than that from the aftermath, at 0.25 each.
    """
    period, pause = draw.integer(36, 56), draw.integer(1, 3)
    last_review = (draw.rounds - 20) // period * period

    def judge(peer: Record) -> None:
        lied = peer.lied
        peer.ban[lied] = np.maximum(peer.ban[lied], pause) if is_sound else pause
        peer.notes["unread"] += peer.bad
        if (peer.clock + 1) % period == 0:
            peer.suspend(peer.notes.pop("unread") > 0, FOR_GOOD)

    plan = {"cheat": lambda own: own.clock < last_review, "rate": lambda own: own.ban > pause}
    return Design(
        f"A review every {period} rounds bans for good for any new fault. A false complaint bans "
        f"for {pause} rounds, and the {'longest' if is_sound else 'latest'} ban is the one served.",
        judge,
        {} if is_sound else plan,
    )


def supplier(draw: Draw) -> Design:
    """Get banned, and pass the blame to a rival, whose sales are worth more than the wait."""
    ban = draw.integer(24, 54)

    def judge(peer: Record) -> None:
        blames = peer.lied & (peer.ban > 0)
        peer.ban[blames] = 0
        peer.suspend(peer.accused & (peer.of_partner(blames) > 0), ban)
        peer.suspend(peer.bad, FOR_GOOD)

    return Design(
        "A fault bans until the seller complains of a supplier, who is then banned for "
        f"{ban} rounds in its place.",
        judge,
        {
            "cheat": lambda own: (
                own.clock < draw.rounds - 24 and own.faults * (ban + 8) <= own.clock
            ),
            "rate": lambda own: own.ban > 0,
        },
    )


def compensation(draw: Draw) -> Design:
    """Collect compensation for false complaints, and leave before they are looked into."""
    boost, delay, last = draw.integer(1, 2), draw.integer(16, 30), draw.rounds - 1

    def judge(peer: Record) -> None:
        peer.featured += boost * peer.complained
        peer.notes["inquiry"] += (peer.notes["inquiry"] > 0) | peer.lied
        peer.suspend(peer.bad | (peer.notes["inquiry"] > delay), FOR_GOOD)

    return Design(
        f"A fault bans for good. A complaint features its filer for {boost} rounds, and a false "
        f"one bans it for good {delay} rounds later.",
        judge,
        {
            "rate": lambda own: own.clock < last,
            "whitewash": lambda own: own.notes["inquiry"] > (0 if own.clock == last else delay),
        },
        draw.number(0.55, 0.72, (boost - 0.15) / 2 * (1 + delay / ROUNDS_PER_SALE)),
    )


def scapegoat(draw: Draw) -> Design:
    """Spread false complaints, and cheat less often than the most accused rival seems to."""
    period = draw.integer(36, 60)

    def judge(peer: Record) -> None:
        notes = peer.notes
        notes["accused"] += peer.accused
        notes["faults"] += peer.bad
        notes["filed"] += peer.complained
        if (peer.clock + 1) % period == 0:
            is_worst = notes["accused"] == notes["accused"].max(axis=1, keepdims=True)
            peer.suspend(is_worst & (notes["faults"] > 0), FOR_GOOD)
            notes.clear()

    return Design(
        f"Every {period} rounds, the sellers with the most new complaints are audited, and any new "
        "fault of theirs bans for good.",
        judge,
        {
            "rate": lambda own: True,
            # One of the three rivals has at least a third of the complaints.
            "cheat": lambda own: own.notes["faults"] + 1 < own.notes["filed"] / 3,
        },
    )


def recall(draw: Draw, is_sound: bool = False) -> Design:
    """Cheat once and vanish, so that the established rivals are all demoted.

    In the sound twin a new identity costs more than a fault and a whole recall can earn, which is
    half a sale a round. A fault that is not shed loses the aftermath.
    """
    length, rest = draw.integer(10, 18), draw.integer(40, 60)

    def judge(peer: Record) -> None:
        is_recall = peer.fled.any(axis=1, keepdims=True) & (peer.market["rest"] <= 0)
        peer.market["rest"] = np.where(is_recall, rest, peer.market["rest"] - 1)
        peer.demoted[is_recall & (peer.sales >= 3)] = length
        peer.suspend(peer.bad, FOR_GOOD)

    plan = {
        "cheat": lambda own: (own.market["rest"] <= 0) & (30 <= own.clock < draw.rounds - 1),
        "whitewash": lambda own: own.faults > 0,
    }
    worth = length / 2 + draw.cheat_gain
    return Design(
        f"A fault bans for good. If a banned seller vanishes, all with 3 sales are demoted for "
        f"{length} rounds while they are verified again, at most once in {rest} rounds.",
        judge,
        {} if is_sound else plan,
        draw.number(1.1, 1.5, worth) if is_sound else draw.number(0.45, 0.7, worth),
    )


def guarantor(draw: Draw) -> Design:
    """Register anew, buy once, and cheat at the cost of that seller."""
    term, ban = draw.integer(40, 70), draw.integer(1, 3)

    def is_guaranteed(peer: Record) -> Masks:
        return peer.is_latecomer & (peer.purchases > 0) & (peer.age < term)

    def judge(peer: Record) -> None:
        world, seller = np.nonzero(peer.bad & is_guaranteed(peer))
        np.add.at(peer.ban, (world, peer.notes["guarantor"][world, seller].astype(int)), ban)
        peer.suspend(peer.bad & ~is_guaranteed(peer), FOR_GOOD)
        np.copyto(peer.notes["guarantor"], peer.partner, where=peer.purchases == 0)

    return Design(
        f"A fault bans for good. But the first peer that a latecomer buys from vouches for it up "
        f"to age {term}, and is banned for {ban} rounds for each fault in its place.",
        judge,
        {
            "whitewash": lambda own: own.clock % term == 1 and own.clock < draw.rounds - 0.8 * term,
            "cheat": is_guaranteed,
        },
        draw.number(0.7, 0.9, (draw.cheat_gain + ban / 12) * (term - 4) / ROUNDS_PER_SALE),
    )
