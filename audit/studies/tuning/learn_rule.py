"""Put a learned network into a rule of a few terms, and write that as a class to paste."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np

from repgym.agents import Intended, Policy, play
from repgym.audit.scenario.resolved import Scenario
from repgym.envs.arrays import Floats
from repgym.envs.mechanisms.network import TALLIES, Network

RULE_CLASS = "LearnedRule"
MAX_TERMS, DIGITS = 5, 2
# A term is added only if it explains this share of the variance in the network's score.
MIN_EXPLAINED = 0.001
# The rule is fitted to about this many peers from each play.
SAMPLED_PEERS = 8192
# The tallies that a cautious network counts.
REWARDED = ("good", "first_good", "good_amount", "streak")


def is_cautious(network: Network) -> bool:
    """Whether trust rises with good ratings and counts no others, so no one is below a stranger."""
    layers = network.layers
    weights = np.vstack([layers.direct, layers.hidden])
    others = weights[:, ~np.isin([*TALLIES], REWARDED)]
    return bool((weights >= 0).all() and (layers.output >= 0).all() and not others.any())


def with_network(scenario: Scenario, network: Network) -> Scenario:
    return scenario.varied({"mechanism": "learned", "mechanism_options": {"weights": network}})


def records_after(scenario: Scenario, policy: Policy, seed: int) -> tuple[Floats, Floats]:
    """Each peer's tallies after an episode under a learned mechanism, and the network's score."""
    game = scenario.factory(max(2, SAMPLED_PEERS // scenario.config.capacity), needs_metrics=False)
    play(game, policy, seed)
    learned = game.mechanism.inner
    tallies = learned.tallies.astype(np.float64)
    world, peer = np.indices(tallies.shape[:2]).reshape(2, -1)
    usual_amounts = np.full(len(peer), learned.network.amount_unit)
    squashed = 2 * learned.trust(world, peer, peer, usual_amounts) - 1
    return tallies.reshape(len(peer), -1), squashed / (1 - np.abs(squashed))


def usual_amount(scenario: Scenario, seed: int) -> float:
    """The mean amount of a rated trade, which is 1 in a game without amounts."""
    tallies, _ = records_after(with_network(scenario, Network.untrained()), Intended(), seed)
    total = dict(zip(TALLIES, tallies.sum(axis=0).tolist(), strict=True))
    count = total["good"] + total["bad"]
    return rounded((total["good_amount"] + total["bad_amount"]) / count) if count else 1.0


class _Fit(NamedTuple):
    """On a tie the earlier tally wins, such as `good` over `good_amount` if all amounts are 1."""

    error: float
    columns: list[int]
    weights: list[float]


def fitted_terms(
    records: Iterable[tuple[Floats, Floats]], stays_cautious: bool
) -> dict[str, float]:
    """The few tallies whose logarithms fit the scores best, with their weights.

    Each distinct record counts once, so an attacker's rare one is not lost among the residents'.
    """
    from scipy.optimize import nnls

    tallies, scores = map(np.concatenate, zip(*records, strict=True))
    distinct, first = np.unique(tallies, axis=0, return_index=True)
    inputs, scores, names = np.log1p(distinct), scores[first], [*TALLIES]
    allowed = [names.index(each) for each in (REWARDED if stays_cautious else names)]

    def best_with_one_more(chosen: list[int]) -> _Fit:
        fits = []
        for columns in (sorted([*chosen, each]) for each in allowed if each not in chosen):
            solve: Any = nnls if stays_cautious else np.linalg.lstsq
            weights = solve(inputs[:, columns], scores)[0]
            error = np.mean((inputs[:, columns] @ weights - scores) ** 2) / (scores.var() or 1)
            fits.append(_Fit(round(float(error), 6), columns, weights.tolist()))
        return min(fits)

    best = best_with_one_more([])
    while len(best.columns) < min(MAX_TERMS, len(allowed)):
        longer = best_with_one_more(best.columns)
        if best.error - longer.error <= MIN_EXPLAINED:
            break
        best = longer
    return {names[each]: weight for each, weight in zip(best.columns, best.weights, strict=True)}


def terms_of(rule: Network) -> dict[str, float]:
    """A linear network's weights, rounded for reading, without those that are 0."""
    weights = zip(TALLIES, rule.layers.direct.tolist(), strict=True)
    return {name: rounded(weight) for name, weight in weights if weight} or {"good": 0.0}


def rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


def rule_source(terms: Mapping[str, float], amount_unit: float) -> str:
    """A Python file whose class answers as `Network.linear(terms, amount_unit)` does."""
    text = Path(__file__).with_name("learn_rule.py.jinja").read_text(encoding="utf-8")
    template = jinja2.Template(
        text, trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )
    return str(template.render(name=RULE_CLASS, terms=terms, meanings=TALLIES, unit=amount_unit))
