"""Fit the marketplace's residents to a real rating log, by simulation."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from repgym.envs.arrays import Floats, Integers
from repgym.envs.core import Game, Metric, Tally, tally
from repgym.envs.core.config import Fit
from repgym.envs.data.log import MIN_UNIX_TIME, RatingLog
from repgym.envs.errors import InputError
from repgym.envs.marketplace.config import MAX_SPREAD

# The metrics that a fit matches to the log.
FITTED = (
    Metric("negative_share", "Share of ratings that are negative"),
    Metric("reciprocated_share", "Share of ratings whose subject also rates the rater"),
    Metric("retaliation_share", "Share of negative ratings that follow one from their subject"),
    Metric(
        "top_decile_share",
        "Share of ratings that go to the most rated tenth of traders",
        is_snapshot=True,
    ),
    Metric(
        "top_raters_share",
        "Share of ratings that come from the most active tenth of raters",
        is_snapshot=True,
    ),
    Metric("ratings_per_trader", "Ratings per trader that rates or is rated", is_snapshot=True),
)
MIN_RATINGS, MAX_PER_TRADER, AMOUNT_QUANTILES = 20, 30, 100
# Small markets are quick to audit. In large ones, fewer pairs meet again by chance.
MARKET_SIZES, SHORTLIST_SIZES = (200, 600, 2000), (5, 3, 2, 1)
# A fit keeps the scenario's values of these. The scenario's other keys override the fit afterwards.
HELD_FIXED = ("peers", "rounds", "candidates", "rating_grades")
PEERS_IN_A_BATCH, CHECK_BATCHES, FIT_SEED, CHECK_SEED = 12_000, 4, 0, 1
# A metric's error is relative to its value in the log, or to `MIN_SCALE` if that is larger.
MIN_SCALE, GOOD_ERROR, WARNED_ERROR = 0.02, 0.06, 0.15
# The weight of each metric in `FITTED`.
WEIGHTS = np.array([1, 1, 1, 1, 0.3, 0.3])
STEP, MAX_ITERATIONS, MAX_MALICIOUS = 0.03, 8, 0.6

Parameters = dict[str, Any]


def fit_residents(
    game_type: type[Game[Any]], log: RatingLog, given: Mapping[str, Any], mechanism: str
) -> Fit:
    """Fit markets of growing size until one matches the log. The result is deterministic."""
    negatives = int((log.negative & (log.rater != log.rated)).sum())
    if (log.rater != log.rated).sum() < MIN_RATINGS or negatives in (0, len(log)):
        raise InputError(
            f"A fit needs at least {MIN_RATINGS} ratings, negative and other ones, and this log "
            f"has {len(log):,}, with {negatives:,} negative. data.neutral sets the score below "
            "which a rating is negative."
        )
    held = {key: given[key] for key in HELD_FIXED if key in given}
    checked = game_type.config_type.parse(held | {"agents": 0})
    held = {key: getattr(checked, key) for key in held}
    sizes = (
        [held["peers"]]
        if "peers" in held
        else sorted({min(len(log.traders), n) for n in MARKET_SIZES})
    )
    tried: list[tuple[float, _Fitting, Parameters]] = []
    for peers in sizes:
        fitting = _Fitting(game_type, log, held | {"peers": peers}, mechanism)
        found = fitting.solved()
        tried.append((float(np.abs(fitting.errors(found)[:4]).max()), fitting, found))
        if tried[-1][0] < GOOD_ERROR or (len(tried) > 1 and tried[-1][0] > 0.8 * tried[-2][0]):
            break
    # Prefer the smallest market, unless a larger one fits clearly better.
    _, fitting, found = min(
        tried, key=lambda each: each[0] + GOOD_ERROR * (each[1].peers > MARKET_SIZES[0]) / 2
    )
    return _final_fit(fitting, found, log, mechanism)


class _Fitting:
    """The fit at one market size: a search over six numbers from 0 to 1, one for each metric."""

    def __init__(
        self, game_type: type[Game[Any]], log: RatingLog, held: Parameters, mechanism: str
    ) -> None:
        self.game_type, self.peers, self.logged = game_type, int(held["peers"]), figures_of(log)
        self.targets = np.array([*self.logged.values()])
        self.targets[-1] = min(self.targets[-1], MAX_PER_TRADER)
        self.failure, self.malicious_quality = _qualities(log)
        self.held = {"rounds": game_type.config_type.model_fields["rounds"].default} | held
        self.setting = {"agents": 0, "mechanism": mechanism}
        self.start = np.array([0.5, self.targets[1], self.targets[2], 0.2, 0.2, 0.5])
        self.start[1:3] /= 2 - self.start[1], max(0.5, 1 - self.start[2])
        self.start = self.start.clip(0.01, 0.99)
        if "candidates" not in held:
            self.held["candidates"] = next(filter(self._is_even_enough, SHORTLIST_SIZES), 1)

    def _is_even_enough(self, candidates: int) -> bool:
        """Whether this shortlist spreads trade widely enough. Longer ones favour the best rated."""
        even = self.parameters(self.start) | {"candidates": candidates, "seller_spread": 0}
        return bool(self.figures(even)[3] < self.targets[3])

    def parameters(self, point: Floats) -> Parameters:
        failing, returning, retaliating, sellers, buyers, volume = point.tolist()
        # As `failing` rises, honest residents first fail up to the log's rate. Then more and more
        # residents are malicious, and finally honest ones fail more often too.
        less, malicious, more = np.clip([4 * failing, 2 * failing - 0.5, 4 * failing - 3], 0, 1)
        trades = self.targets[-1] * self.peers * 4 ** (2 * volume - 1) / (1 + returning)
        requests = math.ceil(trades / self.held["rounds"])
        found = {
            "honest_share": 1 - MAX_MALICIOUS * malicious,
            "honest_quality": (1 - self.failure * less) * (1 - more),
            "malicious_quality": self.malicious_quality,
            "return_rate": returning,
            "retaliation_rate": retaliating,
            "seller_spread": MAX_SPREAD * sellers,
            "buyer_spread": MAX_SPREAD * buyers,
            "trade_chance": trades / self.held["rounds"] / requests,
        }
        is_mutual = self.targets[1] > 0
        return (
            self.held
            | {key: float(f"{value:.3g}") for key, value in found.items()}
            | {"requests": requests, "feedback": "mutual" if is_mutual else "one-way"}
        )

    def figures(self, parameters: Parameters, seed: int = FIT_SEED, batches: int = 1) -> Floats:
        config = self.game_type.config_type.parse(parameters | self.setting)
        game = self.game_type(config, batches * max(2, PEERS_IN_A_BATCH // self.peers))
        game.reset(seed)
        while game.running:
            game.step(game.intended_actions())
        tallies = game.metric_tallies()
        return np.array(
            [tallies[n].total.sum() / max(1, tallies[n].cases.sum()) for n in self.logged]
        )

    def errors(self, parameters: Parameters) -> Floats:
        scales: Floats = np.maximum(self.targets, MIN_SCALE)
        return np.asarray((self.figures(parameters) - self.targets) / scales)

    def solved(self) -> Parameters:
        def residuals(point: Floats) -> Floats:
            return np.asarray(WEIGHTS * self.errors(self.parameters(point)))

        def jacobian(point: Floats) -> Floats:
            """Finite differences, with wide steps because numbers of peers are whole."""
            steps, here = np.where(point > 1 - STEP, -STEP, STEP), residuals(point)
            return np.stack([residuals(point + each) - here for each in np.diag(steps)], 1) / steps

        found = least_squares(
            residuals,
            self.start,
            jacobian,
            (0, 1),
            "dogbox",
            xtol=1e-3,
            max_nfev=2 * MAX_ITERATIONS,
        )
        return self.parameters(found.x)


def _qualities(log: RatingLog) -> tuple[float, float]:
    """The failure rate of mostly well-rated traders, and the success rate of the others."""
    received = np.bincount(log.rated)
    is_bad = (2 * np.bincount(log.rated, log.negative) >= received)[log.rated]
    failure = log.negative[~is_bad].sum() / max(1, (~is_bad).sum())
    return float(failure), float((~log.negative[is_bad]).sum() / max(1, is_bad.sum()))


def _final_fit(fitting: _Fitting, found: Parameters, log: RatingLog, mechanism: str) -> Fit:
    simulated = fitting.figures(found, CHECK_SEED, CHECK_BATCHES).tolist()
    figures = dict(
        zip(fitting.logged, zip(fitting.logged.values(), simulated, strict=True), strict=True)
    )
    found = found | {"seat_activity": float(f"{10 * fitting.logged['top_decile_share']:.2g}")}
    assumptions = [
        f"The log's marketplace ranked sellers by {mechanism}. Residents were fitted under that "
        "rule, and do not adapt to another. data.fitted_under names it.",
        f"{found['peers']:,} peers stand for the log's {len(log.traders):,} traders, all of whom "
        f"buy and sell from the start. A buyer compares {found['candidates']} of them.",
        "An attacker is as active as the log's most rated tenth of traders: it is shortlisted "
        f"{found['seat_activity']:g} times as often as the mean resident.",
        "A log shows neither withheld ratings nor payoffs, fees or delays. So silence_rate, "
        "cheat_gain, buyer_value, identity_cost, fee_rate and rating_delay are the scenario's.",
    ]
    if log.time is not None and log.time[0] >= MIN_UNIX_TIME and log.time[-1] > log.time[0]:
        share = fitting.targets[-1] / fitting.logged["ratings_per_trader"]
        seconds = share * (log.time[-1] - log.time[0]) / found["rounds"]
        found["seconds_per_round"] = min(10**9, float(f"{seconds:.3g}"))
    else:
        assumptions.append("The log has no dates, so seconds_per_round is the scenario's.")
    if log.amount is not None and (log.amount > 0).any():
        places = (np.arange(AMOUNT_QUANTILES) + 0.5) / AMOUNT_QUANTILES
        amounts = np.quantile(log.amount[log.amount > 0], places, method="inverted_cdf").tolist()
        found["amounts"] = [float(f"{each:.4g}") for each in amounts]
        assumptions.append("Amounts are the log's percentiles, and do not depend on the traders.")
    else:
        assumptions.append("The log has no amounts, so they are the scenario's.")
    warnings = [
        f"The fit to the log misses {name}: {reached:.3f} against {logged:.3f}."
        for name, (logged, reached) in list(figures.items())[:4]
        if abs(reached - logged) > WARNED_ERROR * max(logged, MIN_SCALE)
    ]
    return Fit(found, figures, assumptions, warnings)


def figures_of(log: RatingLog) -> dict[str, float]:
    """The log's values of the metrics in `FITTED`. Ratings of oneself are left out."""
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
        **{
            name: float(total[0] / cases[0])
            for name, (total, cases) in activity_tallies(*counts).items()
        },
    }


def activity_tallies(given: Integers, received: Integers) -> dict[str, Tally]:
    """How unevenly peers rate and are rated, from counts shaped `[worlds, peers]`.

    The top tenth is rounded down, to at least one peer.
    """
    traders, ratings = (given + received > 0).sum(axis=1), received.sum(axis=1)
    is_top = np.arange(given.shape[1])[::-1] < np.maximum(1, traders // 10)[:, None]
    return {
        "top_decile_share": tally((np.sort(received) * is_top).sum(axis=1), ratings),
        "top_raters_share": tally((np.sort(given) * is_top).sum(axis=1), ratings),
        "ratings_per_trader": tally(ratings, traders),
    }
