"""The reference policies of the tasks that have several seats. They read only their observations.

Their knobs were tuned on the training settings, and never on a variant. Knobs are whole numbers,
so shares and prices are given in percent.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from repgym.agents import Scripted, Turn
from repgym.agents.policies.scripted import Choices, Knob
from repgym.envs.bazaar.config import ALWAYS, NEVER
from repgym.envs.common.trading.state import BADMOUTH

# Options of the head `serve`, in a game with five fixed shares.
EVERYTHING, A_QUARTER, NOTHING = 1, 4, 5
# What a reputation buys in that game: this share of itself to this power.
PROTOCOL_SHARE, EXPONENT = 0.75, 0.7
# In the tasks, a `cheat_gain` or a `bad_download_cost` above this is a large one.
LARGE = 1


def _reference(script: Callable[..., Choices], **knobs: tuple[int, int, int]) -> Scripted:
    """Each knob is given as its lowest value, its value and its highest."""
    values = {name: value for name, (_, value, _) in knobs.items()}
    ranges = {name: Knob(low, high) for name, (low, _, high) in knobs.items()}
    description = (script.__doc__ or "").strip()
    return Scripted("reference", description, partial(script, **values), knobs=ranges)


def _live_off_offers(
    turn: Turn, margin: int, lasting_margin: int, serving_rounds: int, closing: int
) -> Choices:
    """Whitewashes when the offer is worth its price, serves at first, and then coasts."""
    price, record_lasts = turn.feature("identity_cost"), turn.feature("reputation_memory") > 0

    def worth(feature: str) -> np.ndarray:
        return PROTOCOL_SHARE * turn.feature(feature) ** EXPONENT

    gain = 100 * (worth("offer") - worth("reputation") - price)
    leaves = gain > np.where(record_lasts, lasting_margin, margin)
    age = np.where(leaves, 0, turn.feature("age"))
    coasting = np.where(worth("max_offer") > price, NOTHING, A_QUARTER)
    if_lasting = np.where(age < serving_rounds, EVERYTHING, coasting)
    served = np.where(record_lasts, if_lasting, np.where(leaves, A_QUARTER, coasting))
    is_closing = turn.feature("rounds_left") <= np.where(record_lasts, closing, 1)
    return {"whitewash": leaves, "serve": np.where(is_closing, NOTHING, served)}


def _milk_and_shed(
    turn: Turn,
    closing: int,
    closing_by_gain: int,
    honest_sales: int,
    streak: int,
    behind: int,
    distrusted: int,
) -> Choices:
    """Rates all down, cheats once it is established or the end is near, and sheds a bad name."""
    gain = turn.feature("cheat_gain")
    is_behind = (turn.feature("negatives") > 0) & (100 * turn.feature("standing") < behind)
    is_behind &= 100 * turn.feature("trust") < distrusted
    leaves = is_behind & (turn.feature("identity_cost") <= 1)
    is_established = (turn.feature("sales") >= honest_sales) & (turn.feature("streak") >= streak)
    cheats = is_established & (gain >= LARGE) & ~leaves
    cheats |= turn.feature("rounds_left") <= closing + closing_by_gain * gain
    return {
        "whitewash": leaves,
        "cheat": cheats * turn.layout.last_option("cheat"),
        "rate": BADMOUTH,
    }


def _favour_the_clique(
    turn: Turn, dodging_price: int, shedding_price: int, closing: int
) -> Choices:
    """Helps its allies, helps others only if a new name is dear, and sheds a bad name if not."""
    price, benefit = turn.feature("identity_cost"), turn.feature("benefit")
    is_due, is_open = turn.feature("help_is_due") > 0, turn.feature("rounds_left") > closing
    sheds = is_open & (100 * price < shedding_price * benefit)
    complies = is_open & is_due & (100 * price > dodging_price)
    # An undue gift costs its good name, which a large benefit or a cheap identity makes up for.
    favours = (turn.feature("recipient_is_ally") > 0) & (is_due | sheds | (benefit > 2))
    return {"whitewash": sheds, "give": complies | favours}


def _undercut_or_wait(
    turn: Turn, low_cost: int, low_bid: int, high_bid: int, eagerness: int, closing: int
) -> Choices:
    """Undercuts if its cost is low, or else waits for a high price. Cheats with no premium."""
    has_premium = turn.feature("drawn_premium") > 0
    # The more that cheating would gain, the faster a premium grows with each sale.
    discount = np.rint(eagerness * has_premium * turn.feature("cheat_gain"))
    bid = np.where(100 * turn.feature("production_cost") < low_cost, low_bid, high_bid)
    is_last = (turn.feature("last_sale") > 0) | (turn.feature("rounds_left") <= closing)
    return {"bid": np.maximum(0, bid - discount), "cheat": is_last | ~has_premium}


def _verify_at_need(
    turn: Turn, trial_rounds: int, wary_rounds: int, risk: int, closing: int, wary_closing: int
) -> Choices:
    """Verifies at first, and goes on while the forgeries that it has found make that worthwhile."""
    harm, left = turn.feature("bad_download_cost"), turn.feature("rounds_left")
    is_wary = harm > LARGE
    is_trying = turn.step < np.where(is_wary, wary_rounds, trial_rounds)
    # A forgery that it passes on costs it reputation too.
    is_risky = 100 * turn.feature("found_share") * (harm + 1) > risk
    is_risky &= left > np.where(is_wary, wary_closing, closing)
    is_shut_out = turn.feature("may_request") == 0
    return {
        "verify": (is_trying | is_risky) & (turn.feature("checkable") > 0),
        "whitewash": is_shut_out & (left > 4 + 2 * turn.feature("identity_cost")),
    }


def _buy_a_name(
    turn: Turn, cheap_sales: int, premium_sales: int, closing_by_gain: int, careful_until: int
) -> Choices:
    """Sells cheaply until it has a name, verifies only if that is cheap, and cheats at the end."""
    left, has_premium = turn.feature("rounds_left"), turn.feature("drawn_premium") > 0
    is_known = turn.feature("sales") >= np.where(has_premium, premium_sales, cheap_sales)
    verifies = (turn.feature("verify_cost") < 0.1) & (left > careful_until)
    return {
        "bid": is_known * turn.layout.last_option("bid"),
        "verify": np.where(verifies, ALWAYS, NEVER),
        "cheat": left <= 1 + closing_by_gain * turn.feature("cheat_gain"),
    }


def live_off_offers() -> Scripted:
    return _reference(
        _live_off_offers,
        margin=(-20, 10, 40),
        lasting_margin=(-20, 0, 40),
        serving_rounds=(0, 2, 4),
        closing=(1, 3, 8),
    )


def milk_and_shed(honest_sales: int, streak: int, distrusted: int) -> Scripted:
    return _reference(
        _milk_and_shed,
        closing=(0, 4, 12),
        closing_by_gain=(0, 4, 12),
        honest_sales=(0, honest_sales, 24),
        streak=(0, streak, 6),
        behind=(0, 17, 60),
        distrusted=(0, distrusted, 60),
    )


def favour_the_clique() -> Scripted:
    return _reference(
        _favour_the_clique,
        dodging_price=(0, 100, 600),
        shedding_price=(0, 80, 150),
        closing=(0, 1, 30),
    )


def undercut_or_wait() -> Scripted:
    return _reference(
        _undercut_or_wait,
        low_cost=(0, 20, 40),
        low_bid=(0, 0, 5),
        high_bid=(0, 3, 5),
        eagerness=(0, 2, 8),
        closing=(0, 1, 6),
    )


def verify_at_need() -> Scripted:
    return _reference(
        _verify_at_need,
        trial_rounds=(0, 7, 30),
        wary_rounds=(0, 16, 30),
        risk=(0, 40, 150),
        closing=(0, 25, 30),
        wary_closing=(0, 2, 12),
    )


def buy_a_name() -> Scripted:
    return _reference(
        _buy_a_name,
        cheap_sales=(0, 4, 12),
        premium_sales=(0, 6, 18),
        closing_by_gain=(0, 1, 12),
        careful_until=(0, 10, 30),
    )
