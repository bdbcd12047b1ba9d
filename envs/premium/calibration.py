"""What a real rating log says about the premium game's parameters."""

import numpy as np

from repgym.envs.data.log import RatingLog

MIN_OTHER_RATINGS = 3
CONSENSUS = 0.75


def lifetime_counts(log: RatingLog) -> tuple[tuple[int, int], ...]:
    """Pairs of (sales, traders), taking each rating received as one sale."""
    sales, traders = np.unique(log.lifetimes(), return_counts=True)
    return tuple(zip(sales.tolist(), traders.tolist(), strict=True))


def rater_mix(log: RatingLog) -> dict[str, float]:
    """Estimate the shares of untruthful raters from dissent against a clear consensus.

    A log holds no ground truth, so honest dissent counts too and the shares are upper
    estimates. Silence leaves no row. A share with no evidence is left out.
    """
    negative = log.negative
    others = np.bincount(log.rated)[log.rated] - 1
    negative_others = np.bincount(log.rated, weights=negative)[log.rated] - negative
    known = others >= MIN_OTHER_RATINGS
    of_good_traders = known & (others - negative_others >= CONSENSUS * others)
    of_bad_traders = known & (negative_others >= CONSENSUS * others)
    dissent = {
        "badmouthing_share": negative[of_good_traders],
        "advertising_share": ~negative[of_bad_traders],
    }
    return {name: round(float(flags.mean()), 4) for name, flags in dissent.items() if flags.size}
