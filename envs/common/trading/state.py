"""A market's state and constants, as records that compiled rules read by name."""

import numpy as np

from repgym.envs.arrays import Records
from repgym.envs.common.trading.config import TradingConfig
from repgym.envs.core import one_record, record, world_record
from repgym.envs.mechanisms.interface import Mechanism

WHITEWASH, CHEAT, RATE = range(3)
TRUTHFUL, LIE, BADMOUTH, PRAISE, STUFF, COLLUDE = range(6)

# One random stream for each purpose. Renumbering them would change the rules of trust_v0.
THRESHOLDS, WHITEWASHES, REQUESTERS, GOES_AHEAD, SHORTLISTS, EXPLORING, QUALITIES, GRADES = range(8)

PEER = record(integers="born sales negatives streak bad_streak", floats="threshold earnings")
SEAT_TOTALS = record(
    integers="sales cheats established_rounds whitewashes ratings false_ratings allied_rounds "
    "stuffed shortlistings negatives",
    floats="",
)
# `asked` counts the shortlists that the seat is on in this round, and the sums are over those.
SEAT = record(
    integers="cheat_grade rate_option cheats sold ratings_given negatives_given asked",
    floats="payoff trust standing refused trust_sum standing_sum refusal_sum",
    totals=SEAT_TOTALS,
)
TOTALS = record(
    integers="requests trades successes malicious_sales honest_purchases honest_failures "
    "honest_shortlistings honest_refused honest_excluded",
    floats="",
)
WORLD = world_record(totals=TOTALS)
PARAMS = record(
    integers="seats peers malicious coalition requests rating_grades malicious_raters_lie",
    floats="honest_quality malicious_quality malicious_whitewash_rate trade_chance threshold "
    "threshold_spread exploration stranger_trust price cheat_gain identity_cost stuffing_cost",
)


def params_of(
    config: TradingConfig, mechanism: Mechanism, kind: np.dtype[np.void] = PARAMS, **more: float
) -> Records:
    """The parameters as one record. Any extra fields of `kind` come from `config` or `more`."""
    world, asker, subject = np.array([[0], [1], [0]])
    mechanism.reset(1, config.peers)
    threshold = mechanism.cutoff if config.threshold is None else config.threshold
    derived = {
        "threshold": -np.inf if threshold is None else threshold,
        "exploration": mechanism.exploration,
        "stranger_trust": mechanism.trust(world, asker, subject)[0],
    }
    return one_record(kind, config, derived | more)
