"""Section 4: every experiment, with each figure beside the paper's."""

from collections.abc import Mapping
from decimal import Decimal
from itertools import combinations

import numpy as np

from repgym.audit.evaluation.intervals import mean_interval, ratio_interval
from repgym.audit.papers.boella2009 import charts
from repgym.audit.papers.boella2009.fitted import FITTED
from repgym.audit.papers.boella2009.predicted import PREDICTED, threefold
from repgym.audit.papers.boella2009.runs import METRICS, Below, Experiment, run
from repgym.audit.papers.claims import Basis, Claim, judge
from repgym.audit.report.drawing import Chart
from repgym.envs.arrays import Floats
from repgym.envs.core import Tally

RUNS = 50
# How we read "changes little". No figure's precision is taken as coarser either.
LITTLE = 0.1
# From the most forgeries to the fewest.
PAPER_ORDER = ("5", "1", "6", "3", "2", "4")
WORDS = dict(
    zip(
        METRICS,
        ("the share of forged copies", "loyal peers' reputation", "malicious peers' reputation"),
        strict=True,
    )
)

Results = Mapping[str, Mapping[str, Floats]]


def experiments(seed: int) -> list[Claim | Chart]:
    # Every experiment meets the same overlays and draws, one overlay for each run.
    seeds = np.random.SeedSequence(seed).generate_state(RUNS).tolist()
    results = {}
    for each in (*FITTED, *PREDICTED, threefold()):
        runs = [run(each.parameters, run_seed) for run_seed in seeds]
        results[each.name] = {name: np.hstack([one[name] for one in runs]) for name in METRICS}
    groups: dict[Basis, tuple[Experiment, ...]] = {"fitted": FITTED, "predicted": PREDICTED}
    claims = [
        _figure(each, name, results[each.name][name][-1], basis)
        for basis, group in groups.items()
        for each in group
        for name in each.figures
    ]
    return [*claims, *_comparisons(results), *charts.draw(results, (*FITTED, *PREDICTED))]


def _figure(experiment: Experiment, name: str, finals: Floats, basis: Basis) -> Claim:
    figure, set_to = experiment.figures[name], experiment.parameters
    paper = figure.bound if isinstance(figure, Below) else figure
    margin = 0 if isinstance(figure, Below) else printed_precision(paper)
    return judge(
        f"{experiment.name}-{name.replace('_', '-')}",
        f"Experiment {experiment.name}, with a penalty of {set_to['penalty']:g} and "
        f"{set_to['verify_rate']:.0%} verifying: {WORDS[name]} at the end.",
        paper=paper,
        relation="≤" if isinstance(figure, Below) else "=",
        precision=margin,
        measured=mean_interval(finals),
        method=f"{RUNS} runs." + f" The paper's figure is taken as ±{margin:g}." * bool(margin),
        basis=basis,
        source="Section 4.3" if set_to["comeback"] else "Section 4.2",
    )


def printed_precision(figure: float) -> float:
    """Half a unit of its last digit that is not 0, so 0.005 for 0.63 and 50 for 700."""
    exponent = Decimal(str(figure)).normalize().as_tuple().exponent
    return min(10.0 ** int(exponent) / 2, LITTLE * figure)


def _comparisons(results: Results) -> list[Claim]:
    shares = {name: metrics["inauthentic_share"][-1] for name, metrics in results.items()}
    # The paper calls 2 and 4 comparable, so they have no order.
    pairs = [pair for pair in combinations(PAPER_ORDER, 2) if pair != ("2", "4")]
    reversed_pairs = [(a, b) for a, b in pairs if shares[a].mean() <= shares[b].mean()]
    named = ", ".join(f"{a} and {b}" for a, b in reversed_pairs) or "none"
    return [
        judge(
            "order",
            "Forgeries fall from experiment 5 through 1, 6 and 3, to 2 and 4.",
            paper=0,
            measured=len(reversed_pairs),
            method=f"Pairs out of that order, of {len(pairs)}: {named}.",
            source="Section 4.2",
            basis="predicted",
        ),
        judge(
            "verifying-beats-punishing",
            "Verifying more (experiment 2) leaves fewer forgeries than punishing more (3).",
            paper=0,
            relation="≤",
            measured=mean_interval(shares["2"] - shares["3"]),
            method="The difference between their shares, run by run.",
            source="Section 4.2",
            basis="predicted",
        ),
        judge(
            "threefold",
            "Tripling the network changes the share of forged copies little.",
            paper=1,
            precision=LITTLE,
            measured=ratio_interval(Tally(shares["1-threefold"], shares["1"])),
            method=f"The ratio in experiment 1. We read “little” as within {LITTLE:.0%}. Each file "
            "keeps as many owners, and as many peers that want it.",
            source="Section 4.4",
            basis="predicted",
        ),
        judge(
            "threefold-higher",
            "The tripled network has a slightly higher share of forged copies.",
            paper=0,
            relation="≥",
            measured=mean_interval(shares["1-threefold"] - shares["1"]),
            method="The difference between the same two shares.",
            source="Section 4.4",
            basis="predicted",
        ),
    ]
