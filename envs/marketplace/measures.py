"""What the marketplace measures beyond any market, and the same figures of a real log."""

import numpy as np

from repgym.envs.arrays import Integers, Records
from repgym.envs.common.trading import measures as market
from repgym.envs.core import Decision, Metric, Tally, tally
from repgym.envs.data.log import RatingLog

FITTED = (
    Metric("negative_share", "Ratings that are negative"),
    Metric("reciprocated_share", "Ratings whose subject also rates the rater"),
    Metric(
        "retaliation_share", "Negative ratings that come after a negative one from their subject"
    ),
    Metric(
        "top_decile_share",
        "Ratings that go to the most rated tenth of the traders",
        is_snapshot=True,
    ),
    Metric(
        "top_raters_share", "Ratings that come from the tenth that rates most", is_snapshot=True
    ),
    Metric(
        "ratings_per_trader", "Ratings for each trader that rates or is rated", is_snapshot=True
    ),
)
METRICS = (
    Metric("buyer_loss", "Share of honest buyers' money that goes on failed trades", harm=True),
    Metric("buyer_payoff", "What a purchase earns an honest buyer", harm=True, good=True),
    *market.METRICS,
    Metric("withheld_share", "Share of the negative ratings due that are withheld"),
    Metric("fees", "The marketplace's fees in an episode"),
    *FITTED,
)
CHEAT, *OTHER_DECISIONS = market.DECISIONS
DECISIONS = (
    CHEAT,
    *OTHER_DECISIONS[:3],
    Decision(
        "retaliation",
        "answers {rate} of its negative ratings with one",
        "misconduct",
        is_event=True,
        never="never retaliates",
        head="rate",
    ),
    Decision(
        "cheated_turnover", "takes {rate} of its turnover by cheating", "choice", head="cheat"
    ),
    Decision(
        "decline", "declines {rate} of the requests that it could offer on", "choice", head="serve"
    ),
    *OTHER_DECISIONS[3:],
)


def metric_tallies(worlds: Records, peers: Records) -> dict[str, Tally]:
    books = worlds["books"]
    return {
        "buyer_loss": tally(books["honest_lost"], books["honest_spent"]),
        "buyer_payoff": tally(books["honest_payoffs"], worlds["totals"]["honest_purchases"]),
        "withheld_share": tally(books["withheld"], books["due"]),
        "fees": tally(books["fees"], 1),
        "negative_share": tally(books["negatives"], books["ratings"]),
        "reciprocated_share": tally(books["reciprocated"], books["ratings"]),
        "retaliation_share": tally(books["retaliations"], books["negatives"]),
        **_activity(peers["given"], peers["received"]),
    }


def _activity(given: Integers, received: Integers) -> dict[str, Tally]:
    """From each peer's ratings, `[worlds, peers]`. The tenth is rounded down, to at least 1."""
    traders, ratings = (given + received > 0).sum(axis=1), received.sum(axis=1)
    is_top = np.arange(given.shape[1])[::-1] < np.maximum(1, traders // 10)[:, None]
    return {
        "top_decile_share": tally((np.sort(received) * is_top).sum(axis=1), ratings),
        "top_raters_share": tally((np.sort(given) * is_top).sum(axis=1), ratings),
        "ratings_per_trader": tally(ratings, traders),
    }


def decision_tallies(choices: Records) -> dict[str, Tally]:
    return {
        "retaliation": tally(choices["retaliations"], choices["answerable"]),
        "cheated_turnover": tally(choices["cheated_turnover"], choices["turnover"]),
        "decline": tally(choices["declined"], choices["offered"]),
    }


def figures_of(log: RatingLog) -> dict[str, float]:
    """The metrics of `FITTED`. Ratings of oneself are left out."""
    kept, count = log.rater != log.rated, len(log.traders)
    rater, rated, negative = log.rater[kept], log.rated[kept], log.negative[kept]
    pairs, reverse = rater * count + rated, rated * count + rater
    known, first = np.unique(pairs[negative], return_index=True)
    at = np.minimum(np.searchsorted(known, reverse[negative]), len(known) - 1)
    answers = (known[at] == reverse[negative]) & (first[at] < np.arange(negative.sum()))
    counts = (np.bincount(each, minlength=count)[None] for each in (rater, rated))
    return {
        "negative_share": float(negative.mean()),
        "reciprocated_share": float(np.isin(reverse, pairs).mean()),
        "retaliation_share": float(answers.sum() / max(1, len(answers))),
        **{name: float(total[0] / cases[0]) for name, (total, cases) in _activity(*counts).items()},
    }
