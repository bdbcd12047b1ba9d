"""The premium game's state and constants, as records that compiled rules read by name."""

import numpy as np

from repgym.envs.arrays import Records
from repgym.envs.common.rules import AS_CREDIT, AS_MATCHES, IN_PRICE
from repgym.envs.core import one_record, record, rounded_half_up, world_record
from repgym.envs.premium.config import PremiumConfig

HONEST, MALICIOUS, NO_GOODS = range(3)
WHITEWASH, CHEAT, BID = range(3)
NOBODY = -1
PAYMENTS = {"price": IN_PRICE, "matches": AS_MATCHES, "credit": AS_CREDIT}

# One random stream for each purpose. Renumbering them would change the rules of premium_v0.
STOCKS, COSTS, MARGINS, LOTTERY, ARRIVALS, MATCHES, RATERS = range(7)
CLIENT_KINDS, THRESHOLDS, ERRORS, RATER_TYPES, WARM_UPS, BUYERS, JUDGES = range(7, 14)

SEAT_TOTALS = record(
    integers="rounds established_rounds whitewashes offers sales blacklisted last_sales "
    "last_cheats fresh_sales fresh_cheats established_sales established_cheats",
    floats="bids",
)
PROVIDER = record(
    integers="kind sales_left age sold blacklisted cheat_grade bid_level",
    floats="premium production_cost rank lottery payoff earnings",
    totals=SEAT_TOTALS,
)
MARKET = record(integers="sellers", floats="clearing_bid distrust")
MARKET_TOTALS = record(
    integers="sales last_sales cheated_sales honest_blacklisted cheats_blacklisted "
    "true_ratings true_rejected false_ratings false_believed",
    floats="bids premiums payments losses",
)
WORLD = world_record(market=MARKET, totals=MARKET_TOTALS)
CLIENT_KIND = record(integers="detections", floats="false_reliable_rate false_unreliable_rate")
# For a real detector: a provider's latest posted rating.
IDENTITY = record(integers="has_sold is_replaced is_rated rater", floats="rating")
# One sale's rating, to be judged.
SALE = record(
    integers="provider rater is_posted is_compared earlier_rater", floats="rating agreement"
)
# Whether a judge trusts the rater, and the provider, more (1) or less (-1) than its reference.
VOTE = record(integers="rater provider", floats="")
LIFETIME = record(integers="sales", floats="cumulative_share")
PARAMS = record(
    integers="seats rounds clients is_market bid_levels worst_grade payment premium_from_highest "
    "residents_undercut seats_have_goods malicious no_goods raters",
    floats="cheat_gain identity_cost newcomer_discount premium_growth premium_deduction "
    "credit_value advertising_share badmouthing_share silent_share lowest_price highest_price "
    "production_cost cost_spread resident_margin abandonment client_memory",
)


def params_of(config: PremiumConfig) -> Records:
    """The parameters as an array of one record."""
    residents = config.providers - config.seats
    malicious = rounded_half_up(config.malicious_share * residents)
    derived = {
        "rounds": config.horizon,
        "bid_levels": len(config.bids),
        "lowest_price": config.bids[0],
        "worst_grade": config.rating_grades - 1,
        "payment": PAYMENTS[config.premium_payment],
        "premium_from_highest": config.premium_base == "highest",
        "premium_growth": 0.0 if config.premium == "none" else config.premium_growth,
        "malicious": malicious,
        "no_goods": min(rounded_half_up(config.no_goods_share * residents), residents - malicious),
    }
    return one_record(PARAMS, config, derived)


def client_kinds_of(config: PremiumConfig) -> Records:
    return np.array([tuple(kind) for kind in config.client_kinds], dtype=CLIENT_KIND)


def lifetimes_of(config: PremiumConfig) -> Records:
    sales, traders = np.array(config.lifetime_counts).T
    table = np.empty(len(sales), dtype=LIFETIME)
    table["sales"], table["cumulative_share"] = sales, traders.cumsum() / traders.sum()
    return table
