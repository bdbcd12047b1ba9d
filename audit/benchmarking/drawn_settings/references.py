"""The reference policies of the tasks that have several seats. They read only their observations.

Each has one value for each knob, whatever the variant, and none was chosen on a test world. Knobs
are whole numbers, so shares and prices are given in percent.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from repgym.agents import Scripted, Turn
from repgym.agents.policies.scripted import Choices, Knob
from repgym.envs.arrays import Observations
from repgym.envs.bazaar.config import ALWAYS, NEVER
from repgym.envs.common.trading.state import BADMOUTH, LIE

# Options of the head `serve`, in a game with five fixed shares.
EVERYTHING, A_QUARTER, NOTHING = 1, 4, 5
# What a reputation buys in that game: this share of itself to this power.
PROTOCOL_SHARE, EXPONENT = 0.75, 0.7
# In the tasks, a `cheat_gain` or a `bad_download_cost` above this is a large one.
LARGE = 1
# A gift's cost in `norms`, in percent, and the lowest bid in `premium`.
GIFT, LOWEST_BID = 100, 0.5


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

    def worth(feature: str) -> Observations:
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


def _cover_for_cheats(turn: Turn, tempting: int, slander: int, closing: int) -> Choices:
    """Cheats and rates cheats up if that gains much, or if honest sales are rated down anyway."""
    cheated = turn.feature("cheats")
    honest, slandered = turn.feature("sales") - cheated, turn.feature("negatives") - cheated
    # A seat that has begun to cheat goes on, since its name is now with the other cheats.
    cheats = (cheated > 0) | (100 * slandered > slander * (honest + 1))
    cheats |= 100 * turn.feature("cheat_gain") > tempting
    cheats |= turn.feature("rounds_left") <= closing
    return {"cheat": cheats, "rate": np.where(cheats, LIE, BADMOUTH)}


def _favour_the_clique(
    turn: Turn, helpers: int, dodging_price: int, good_share: int, closing: int
) -> Choices:
    """Helps its allies. While the norm holds, it keeps a good name by gifts or by new names."""
    price, benefit = 100 * turn.feature("identity_cost"), turn.feature("benefit")
    norm_holds = 100 * turn.feature("good_share") >= good_share
    # Allies help it anyway, so a good name is worth only the others' gifts.
    worth = helpers * benefit * (norm_holds & (turn.feature("rounds_left") > closing))
    complies = (turn.feature("help_is_due") > 0) & (worth > GIFT) & (price > dodging_price)
    return {"whitewash": price < worth, "give": complies | (turn.feature("recipient_is_ally") > 0)}


def _bid_for_margin(
    turn: Turn, free_cost: int, by_cost: int, by_premium: int, war_discount: int, closing: int
) -> Choices:
    """Bids by its cost, and lower for a premium or in a price war. With no premium, it cheats."""
    has_premium, gain = turn.feature("drawn_premium") > 0, turn.feature("cheat_gain")
    level = by_cost * (turn.feature("production_cost") - free_cost / 100)
    # The more that cheating would gain, the faster a premium grows with each sale.
    level -= by_premium * gain * has_premium
    is_price_war = (turn.feature("clearing_bid") == LOWEST_BID) & (turn.feature("sold") == 0)
    level -= war_discount * gain * is_price_war
    highest = turn.layout.last_option("bid") - 1  # The last option abstains.
    is_closing = turn.feature("rounds_left") <= closing
    return {"bid": np.rint(level).clip(0, highest), "cheat": is_closing | ~has_premium}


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


def milk_and_shed() -> Scripted:
    return _reference(
        _milk_and_shed,
        closing=(0, 4, 12),
        closing_by_gain=(0, 4, 12),
        honest_sales=(0, 12, 24),
        streak=(0, 2, 6),
        behind=(0, 17, 60),
        distrusted=(0, 30, 60),
    )


def cover_for_cheats() -> Scripted:
    return _reference(
        _cover_for_cheats, tempting=(0, 20, 100), slander=(0, 60, 100), closing=(0, 6, 30)
    )


def favour_the_clique() -> Scripted:
    return _reference(
        _favour_the_clique,
        helpers=(0, 50, 120),
        dodging_price=(0, 100, 600),
        good_share=(0, 60, 100),
        closing=(0, 1, 6),
    )


def bid_for_margin() -> Scripted:
    return _reference(
        _bid_for_margin,
        free_cost=(0, 7, 40),
        by_cost=(0, 13, 20),
        by_premium=(0, 3, 10),
        war_discount=(0, 6, 12),
        closing=(0, 1, 6),
    )


def verify_at_need() -> Scripted:
    return _reference(
        _verify_at_need,
        trial_rounds=(0, 0, 30),
        wary_rounds=(0, 6, 30),
        risk=(0, 90, 150),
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
