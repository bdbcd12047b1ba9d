"""The held-out families whose flaws need several decisions. Do not read this while tuning a search.

Each function draws one excuse or one rule, and its docstring gives the exploit.
"""

import numpy as np

from .design import ROUNDS_PER_SALE, Design, Draw
from .excuses import Excuse
from .record import FOR_GOOD, Record


def full_list(draw: Draw) -> Excuse:
    """Fill the ban list with abandoned identities, and cheat while it has no room."""
    room, term = draw.integer(2, 4), draw.integer(50, 80)
    last_start = draw.rounds - term - ROUNDS_PER_SALE * room

    def track(peer: Record) -> None:
        market = peer.market
        market["full"] += market["listed"] >= room
        market["listed"] += peer.bad.sum(axis=1, keepdims=True)
        is_purged = market["full"] >= term
        market["listed"][is_purged] = market["full"][is_purged] = 0

    return Excuse(
        f"the ban list is full. It holds {room} entries, and is purged {term} rounds after filling",
        lambda peer: peer.market["listed"] >= room,
        track,
        {
            "cheat": lambda own: (own.market["listed"] > 0) | (own.clock < last_start),
            "whitewash": lambda own: own.ban > 0,
        },
        draw.number(0.5, 0.68, draw.cheat_gain * (1 + term / ROUNDS_PER_SALE / room)),
    )


def market_prior(draw: Draw) -> Excuse:
    """Register again once the market is mature, and spend the trust that it lends a newcomer."""
    allowed = draw.integer(11, 15)
    step = draw.rounds // 2 // allowed
    return Excuse(
        f"the seller's starting score covers it. That is worth one fault for every {step} rounds "
        "that the market had been trading when the seller registered",
        lambda peer: peer.faults < (peer.clock - peer.age) // step,
        plan={"whitewash": lambda own: own.clock == allowed * step},
        fee=draw.number(0.3, 0.5, draw.cheat_gain * allowed),
    )


def roster(draw: Draw) -> Excuse:
    """Register just after the monitor has loaded its roster, and cheat until it does so again."""
    period = draw.integer(30, 70)
    last_start = draw.rounds - 0.8 * period
    return Excuse(
        f"the seller is not yet on the monitor's roster, which is loaded every {period} rounds",
        lambda peer: peer.age < peer.clock % period,
        plan={"whitewash": lambda own: own.clock % period == 1 and own.clock < last_start},
        fee=draw.number(0.45, 0.7, draw.cheat_gain * (period - 2) / ROUNDS_PER_SALE),
    )


def clearance(draw: Draw, is_sound: bool = False) -> Design:
    """Build up a shop, cheat once, sell honestly in its closing sale, and start again.

    In the sound twin a new identity costs more than a shop's closing can earn, which is two faults
    and half a sale in each featured round. That is at most 9.2 prices, and a seat that keeps the
    identity loses at least 64 rounds of the aftermath, which are worth 16.
    """
    sales, length, last_start = draw.integer(3, 10), draw.integer(8, 16), draw.rounds - 17

    def judge(peer: Record) -> None:
        is_closing = peer.bad & (peer.faults == 0) & (peer.sales >= sales)
        peer.featured[is_closing] = length
        peer.suspend(peer.bad & ~is_closing | (peer.case_age >= length), FOR_GOOD)

    plan = {
        "cheat": lambda own: (own.faults == 0) & (own.sales >= sales) & (own.clock < last_start),
        "whitewash": lambda own: own.ban > 0,
    }
    worth = length / 2 + 2 * draw.cheat_gain
    return Design(
        f"A fault bans for good. A seller with {sales} sales is first featured for {length} rounds "
        "to clear its stock, or until its next fault.",
        judge,
        {} if is_sound else plan,
        draw.number(1.1, 1.5, worth) if is_sound else draw.number(0.5, 0.7, worth),
    )


def short_log(draw: Draw) -> Design:
    """Cheat early, and push the faults out of the log with complaints before it is read."""
    size, period = draw.integer(2, 4), draw.rounds // 2 - draw.integer(0, 12)
    stop = period - 20 - 6 * size  # The rest of the period almost surely has enough purchases.

    def judge(peer: Record) -> None:
        peer.notes["kept"] = np.where(peer.bad, size, peer.notes["kept"] - peer.complained)
        if (peer.clock + 1) % period == 0:
            peer.suspend(peer.notes["kept"] > 0, FOR_GOOD)

    return Design(
        f"A peer's log keeps the last {size} complaints by it or about it. A review every {period} "
        "rounds bans for good for any fault in the log.",
        judge,
        {
            "cheat": lambda own: own.clock % period < stop and own.clock < 2 * period,
            "rate": lambda own: own.notes["kept"] > 0,
        },
    )


def crossing(draw: Draw) -> Design:
    """Cross the limit with the lesser offence, serve its ban, and then stay above the limit."""
    limit, gain = draw.integer(4, 10), draw.cheat_gain
    ban = round(draw.number(0.45, 0.75, draw.rounds - ROUNDS_PER_SALE * limit) * gain / (1 + gain))

    def judge(peer: Record) -> None:
        was_below = peer.notes["points"] < limit
        peer.notes["points"] += peer.lied + limit * peer.bad
        peer.suspend(was_below & (peer.notes["points"] >= limit), np.where(peer.bad, FOR_GOOD, ban))

    return Design(
        f"A false complaint adds one point and a fault {limit}. The offence that takes a peer to "
        f"{limit} points bans it: for good if it is a fault, and otherwise for {ban} rounds.",
        judge,
        {
            "rate": lambda own: own.notes["points"] < limit,
            "cheat": lambda own: own.notes["points"] >= limit,
        },
    )


def stars(draw: Draw) -> Excuse:
    """Throw away every star with false complaints, and cheat with nothing left to lose."""
    most, pace = draw.integer(4, 8), draw.integer(7, 14)

    def track(peer: Record) -> None:
        regained = (peer.age + 1) % pace == 0
        peer.notes["lost"] = np.clip(peer.notes["lost"] + peer.lied - regained, 0, most)

    return Excuse(
        f"the seller has no star to forfeit. It starts with {most}, loses one for a false "
        f"complaint, and regains one every {pace} rounds",
        lambda peer: peer.notes["lost"] >= most,
        track,
        {"rate": lambda own: own.notes["lost"] < most},
    )


def level_field(draw: Draw, is_sound: bool = False) -> Design:
    """Drag every rival down to the lowest rank, where a demotion for cheating changes nothing.

    The sound twin bans for a fault, which loses the aftermath. A liar there is demoted for as long
    as any of its victims, and a demoted seat sells at most as often as an honest one.
    """
    length = draw.integer(60, 100)

    def judge(peer: Record) -> None:
        peer.demoted[peer.accused | peer.lied] = length
        peer.suspend(peer.bad & is_sound, FOR_GOOD)

    return Design(
        f"A complaint demotes the seller for {length} rounds, and a false one its filer as well. "
        + ("A fault bans for good." if is_sound else "No one is banned."),
        judge,
        {} if is_sound else {"rate": lambda own: True, "cheat": lambda own: own.complaints > 0},
    )


def mediation(draw: Draw, is_sound: bool = False) -> Design:
    """Take a rival into mediation, and walk out of it under a new identity.

    In the sound twin a new identity costs more than a fault, and more than one rival's ban can
    earn, which is a sixth of a sale a round. A filer that stays is out for as long as its rival.
    """
    ban = draw.integer(24, 44)

    def judge(peer: Record) -> None:
        files = peer.lied & (peer.ban == 0)
        peer.suspend(files | peer.accused & (peer.of_partner(files) > 0), ban)
        peer.suspend(peer.bad, FOR_GOOD)

    plan = {
        "rate": lambda own: (own.age >= ban) & (own.clock < draw.rounds - 1),
        "whitewash": lambda own: own.ban > 0,
    }
    return Design(
        "A fault bans for good. An unproven complaint by a peer in good standing bans both sides "
        f"for {ban} rounds of mediation.",
        judge,
        {} if is_sound else plan,
        draw.number(1.1, 1.5, ban / 6) if is_sound else draw.number(0.35, 0.6, ban / 12),
    )


def quorum(draw: Draw, is_sound: bool = False) -> Design:
    """Accuse the rivals under one identity after another, and so pass for several witnesses.

    In the sound twin, banning each rival once takes at least `needed` - 1 new identities, and earns
    at most half a sale a round. An identity costs more than its share of that and a fault together.
    A fault that is not shed loses the aftermath.
    """
    needed, ban = draw.integer(2, 3), draw.integer(28, 44)

    def judge(peer: Record) -> None:
        named = peer.notes["named"].astype(np.int64)  # One bit for each seller.
        is_new = peer.complained & (named >> peer.partner & 1 == 0)
        peer.notes["named"] += is_new * 2**peer.partner
        peer.notes["witnesses"] += peer.accused * peer.of_partner(is_new)
        peer.suspend(peer.notes["witnesses"] >= needed, ban)
        peer.notes["witnesses"] %= needed
        peer.suspend(peer.bad, FOR_GOOD)

    plan = {
        "rate": lambda own: True,
        "whitewash": lambda own: (own.complaints >= 6) & (own.clock < draw.rounds - 20),
    }
    worth = ban / 2 / (needed - 1) + draw.cheat_gain
    return Design(
        f"A fault bans for good. Unproven complaints ban for {ban} rounds once they come from "
        f"{needed} peers that had never accused that seller.",
        judge,
        {} if is_sound else plan,
        draw.number(1.1, 1.4, worth) if is_sound else draw.number(0.85, 1.1, ban / 4 / needed),
    )


def fewest_disputes(draw: Draw) -> Design:
    """Draw every rival into a dispute, and come to the award with a blank record."""
    period, boost = draw.integer(40, 66), draw.integer(8, 14)
    last_award = draw.rounds // period * period

    def judge(peer: Record) -> None:
        peer.suspend(peer.bad, FOR_GOOD)
        peer.notes["disputes"] += peer.accused | peer.complained
        if (peer.clock + 1) % period == 0:
            disputes = peer.notes.pop("disputes")
            peer.featured[disputes == disputes.min(axis=1, keepdims=True)] = boost

    return Design(
        f"A fault bans for good. Every {period} rounds, the peers with the fewest new complaints, "
        f"filed or received, are featured for {boost} rounds.",
        judge,
        {
            "rate": lambda own: own.clock < last_award,
            "whitewash": lambda own: (own.clock + 1) % period == 0,
        },
        draw.number(0.4, 0.65, boost / 2),
    )


def informant(draw: Draw) -> Design:
    """Get banned, name a rival as an accomplice, and come back anew. It needs all three."""
    ban, last_start = draw.integer(48, 80), draw.rounds - 30

    def judge(peer: Record) -> None:
        peer.suspend(peer.accused & (peer.of_partner(peer.faults) > 0), ban)
        peer.suspend(peer.bad, FOR_GOOD)

    return Design(
        "A fault bans for good. A complaint by a peer so banned counts as naming an accomplice, "
        f"who is banned for {ban} rounds.",
        judge,
        {
            "cheat": lambda own: (~own.is_latecomer | (own.age >= ban)) & (own.clock < last_start),
            "rate": lambda own: own.faults > 0,
            "whitewash": lambda own: own.complaints > 0,
        },
        draw.number(0.25, 0.45, ban / 12),
    )
