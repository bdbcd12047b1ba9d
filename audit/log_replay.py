"""Feed a real rating log to a mechanism, and score how well it predicts negative ratings."""

import math
from collections.abc import Mapping
from itertools import pairwise
from statistics import NormalDist
from typing import Any

import numpy as np

from repgym.audit.evaluation.intervals import Interval
from repgym.envs.arrays import Floats, Integers, Masks
from repgym.envs.data.log import MIN_UNIX_TIME, RatingLog
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.ratings import RatingSource, read_ratings
from repgym.envs.display import Displayed
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.mechanisms import Mechanism, make_mechanism
from repgym.envs.mechanisms.interface import NEUTRAL
from repgym.envs.settings import checked_mapping
from repgym.training.executors.progress import SILENT, Progress

SCALES = ("binary", "graded")
# A moment is all the ratings with one time. It lasts this long if the times give only an order.
SECONDS_PER_MOMENT = 60.0
MOMENTS_PER_UPDATE = 500
NO_AMOUNTS = "The mechanism weighs by amount, and the log has none, so each was taken as 1."


class Replay(Displayed):
    """`auc` is the chance that trust was lower before a negative rating than before another.

    `auc_of_known` leaves out the ratings of traders whom no one had rated before.
    """

    shown = ("mechanism", "auc_interval", "auc_of_known", "ratings", "negative", "notes")

    mechanism: str
    auc: float
    auc_interval: Interval
    auc_of_known: Interval | None
    ratings: int
    negative: int
    first_ratings: int
    sha256: str
    notes: list[str]


def replay(
    log: RatingSource,
    mechanism: object,
    options: Mapping[str, Any] | None = None,
    *,
    scale: str = "binary",
    reading: ReadOptions | None = None,
    progress: Progress = SILENT,
) -> Replay:
    """Score how well a mechanism predicts a real log's negative ratings.

    Args:
        log: A file, a pandas DataFrame or a `RatingLog`.
        mechanism: A name, a class or an instance.
        options: Keywords for its constructor.
        scale: `binary` gives it each score's sign, and `graded` its size too.
        reading: How to read the log, where that cannot be inferred.
        progress: Where to report progress.

    Returns:
        The AUC, with its interval.

    Raises:
        InputError: If the log cannot be read or has one kind of rating only, or the mechanism
            fails.
    """
    if scale not in SCALES:
        raise InputError(f"unknown scale {quote(scale)}. {suggest(scale, SCALES)}")
    made = make_mechanism(mechanism, checked_mapping("options", options))
    log = read_ratings(log, reading)
    negative = log.negative
    if negative.all() or not negative.any():
        raise InputError(
            f"{'Every' if negative.all() else 'No'} rating of the log is negative, so there is "
            "nothing to predict. data.neutral sets the score below which a rating is negative."
        )
    trust = predictions(log, made, scale, progress)
    known = _was_rated_before(log)
    overall = auc(trust, negative, log.rated)
    has_both = 0 < negative[known].sum() < known.sum()
    return Replay(
        mechanism=made.name,
        auc=overall.mean,
        auc_interval=overall,
        auc_of_known=auc(trust[known], negative[known], log.rated[known]) if has_both else None,
        ratings=len(log),
        negative=int(negative.sum()),
        first_ratings=int((~known).sum()),
        sha256=log.sha256,
        notes=[*log.notes, *(_amount_notes(log) if made.amount_methods else [])],
    )


def predictions(
    log: RatingLog, mechanism: Mechanism, scale: str = "binary", progress: Progress = SILENT
) -> Floats:
    """Each rater's trust in the rated, from the ratings with an earlier time alone."""
    rater, rated = _renumbered(log)
    values, starts = _values(log, scale), _moment_starts(log)
    trust, world = np.empty(len(log)), np.zeros(len(log), dtype=np.int64)
    mechanism.reset(1, len(log.traders))
    amount = log.amount if getattr(mechanism, "amount_methods", None) else None
    if amount is not None:
        amount = np.where(np.isnan(amount), np.nanmedian(amount), amount)
    spans = [slice(*ends) for ends in pairwise([*starts.tolist(), len(log)])]
    with progress.task("Replaying", len(spans)) as advance:
        for moment, (span, wait) in enumerate(zip(spans, _waits(log, starts), strict=True), 1):
            amounts = [] if amount is None else [amount[span]]
            mechanism.forget(world[:0], world[:0])
            trust[span] = mechanism.trust(world[span], rater[span], rated[span], *amounts)
            mechanism.record(world[span], rater[span], rated[span], values[span], *amounts)
            mechanism.pass_time(wait)
            if moment % MOMENTS_PER_UPDATE == 0:
                advance(MOMENTS_PER_UPDATE)
        advance(len(spans) % MOMENTS_PER_UPDATE)
    return trust


def auc(trust: Floats, negative: Masks, trader: Integers) -> Interval:
    """Ties count as half. The interval is DeLong's, with each trader's ratings as one cluster."""
    from scipy.stats import rankdata

    ranks, influence = rankdata(trust), np.empty(len(trust))
    bad, good = int(negative.sum()), int((~negative).sum())
    # For each rating, the share of its pairs with the other kind that are in the right order.
    above_bad = 1 - (ranks[negative] - rankdata(trust[negative])) / good
    below_good = (ranks[~negative] - rankdata(trust[~negative])) / bad
    area = float(above_bad.mean())
    influence[negative], influence[~negative] = (above_bad - area) / bad, (below_good - area) / good
    clusters = len(np.unique(trader))
    if clusters < 2:
        return Interval(mean=area, low=math.nan, high=math.nan)
    variance = (np.bincount(trader, influence) ** 2).sum() * clusters / (clusters - 1)
    margin = NormalDist().inv_cdf(0.975) * math.sqrt(variance)
    return Interval(mean=area, low=max(0.0, area - margin), high=min(1.0, area + margin))


def _amount_notes(log: RatingLog) -> list[str]:
    if log.amount is None:
        return [NO_AMOUNTS]
    if not np.isnan(log.amount).any():
        return []
    return [f"Blank amounts were taken as the median of the rest, {np.nanmedian(log.amount):g}."]


def _moment_starts(log: RatingLog) -> Integers:
    """The first row of each run of ratings that share a time."""
    if log.time is None:
        return np.arange(len(log))
    return np.flatnonzero(np.diff(log.time, prepend=-np.inf))


def _waits(log: RatingLog, starts: Integers) -> list[float]:
    """The seconds from each moment to the next."""
    if log.time is None or log.time[0] < MIN_UNIX_TIME:
        return [SECONDS_PER_MOMENT] * len(starts)
    return [float(wait) for wait in np.diff(log.time[starts], append=log.time[-1])]


def _renumbered(log: RatingLog) -> tuple[Integers, Integers]:
    """Number traders downwards as they first appear, so that numbers leak nothing of later rows."""
    appearances = np.stack([log.rater, log.rated], axis=1).ravel()
    traders, first = np.unique(appearances, return_index=True)
    numbers = np.empty(len(log.traders), dtype=np.int64)
    numbers[traders[first.argsort()]] = len(log.traders) - 1 - np.arange(len(traders))
    return numbers[log.rater], numbers[log.rated]


def _values(log: RatingLog, scale: str) -> Floats:
    """Scores from 0 to 1, with the log's neutral score at `NEUTRAL`."""
    offset = log.score - log.neutral
    if scale == "binary":
        return NEUTRAL + np.sign(offset) / 2
    extreme = np.where(offset < 0, -offset.min(), offset.max())
    shares: Floats = np.divide(offset, extreme, out=np.zeros(len(log)), where=offset != 0)
    return NEUTRAL + shares / 2


def _was_rated_before(log: RatingLog) -> Masks:
    moment = np.searchsorted(_moment_starts(log), np.arange(len(log)), side="right")
    first = np.full(len(log.traders), len(log) + 1)
    np.minimum.at(first, log.rated, moment)
    known: Masks = moment > first[log.rated]
    return known
