"""Section 4: the experiments that were held out of the calibration, and every result and chart."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import partial
from itertools import combinations

import numpy as np

from repgym.audit.evaluation.intervals import mean_interval, ratio_interval
from repgym.audit.papers.boella2009.fitted import (
    FITTED,
    METRICS,
    SAMPLED_TURNS,
    TURNS,
    Below,
    Experiment,
    experiment,
    run,
)
from repgym.audit.papers.claims import Basis, Claim, judge
from repgym.audit.report.drawing import BLUE, RED, Chart
from repgym.audit.report.plots import Curve, MeasuredCurve, Panel, line_chart
from repgym.envs.arrays import Floats
from repgym.envs.core import Tally
from repgym.envs.forgery.config import ForgeryConfig

PREDICTED = (
    experiment("3", 4, 0.3, 0.12, 1200, 40),
    experiment("6", 2, 0.4, 0.16, 900, 100),
    experiment("4", 8, 0.3, 0.007, 1300, Below(7)),
    experiment("1-comeback", 3, 0.3, 0.41),
    experiment("2-comeback", 3, 0.4, Below(0.01)),
    experiment("3-comeback", 4, 0.3, 0.12),
)


def threefold() -> Experiment:
    """Experiment 1 with three times the peers, links and files. Each file keeps as many owners."""
    usual = ForgeryConfig()
    tripled = ("peers", "initial_files", "new_files", "files_in_demand")
    return Experiment(
        "1-threefold",
        {key: 3 * getattr(usual, key) for key in tripled}
        | {key: getattr(usual, key) / 3 for key in ("owner_share", "goal_share")},
    )


RUNS = 50
# We read "changes little" as within this share. It also caps a printed value's rounding error.
LITTLE = 0.1
# From the most forgeries to the fewest.
PAPER_ORDER = ("5", "1", "6", "3", "2", "4")
WORDS = {
    "inauthentic_share": "the share of forged copies",
    "loyal_reputation": "loyal peers' reputation",
    "malicious_reputation": "malicious peers' reputation",
}
CROSSES = "Intervals are 95%. Crosses are the paper's values or bounds."
CROSS = {"marker": "x", "linestyle": "none"}

# By experiment and then by metric, `[samples, runs]`.
Results = Mapping[str, Mapping[str, Floats]]


def experiments(seed: int) -> list[Claim | Chart]:
    # Common random numbers: each run has its own overlay and seed, the same in every experiment.
    seeds = np.random.SeedSequence(seed).generate_state(RUNS).tolist()
    results = {}
    for each in (*FITTED, *PREDICTED, threefold()):
        runs = [run(each.parameters, run_seed) for run_seed in seeds]
        results[each.name] = {name: np.hstack([one[name] for one in runs]) for name in METRICS}
    groups: dict[Basis, tuple[Experiment, ...]] = {"fitted": FITTED, "predicted": PREDICTED}
    claims = [
        _final_value(each, name, results[each.name][name][-1], basis)
        for basis, group in groups.items()
        for each in group
        for name in each.figures
    ]
    return [*claims, *_comparisons(results), *_charts(results)]


def _final_value(experiment: Experiment, name: str, finals: Floats, basis: Basis) -> Claim:
    paper, parameters = experiment.printed(name), experiment.parameters
    is_bound = isinstance(experiment.figures[name], Below)
    margin = 0 if is_bound else printed_precision(paper)
    rounding = f" The paper's value is taken as ±{margin:g}." if margin else ""
    return judge(
        f"{experiment.name}-{name.replace('_', '-')}",
        f"Experiment {experiment.name}, with a penalty of {parameters['penalty']:g} and "
        f"{parameters['verify_rate']:.0%} verifying: {WORDS[name]} at the end.",
        paper=paper,
        relation="≤" if is_bound else "=",
        precision=margin,
        measured=mean_interval(finals),
        method=f"{RUNS} runs.{rounding}",
        basis=basis,
        source="Section 4.3" if parameters["comeback"] else "Section 4.2",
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
    predicted = partial(judge, basis="predicted")
    return [
        predicted(
            "order",
            "Forgeries fall from experiment 5 through 1, 6 and 3, to 2 and 4.",
            paper=0,
            measured=len(reversed_pairs),
            method=f"Pairs out of that order, of {len(pairs)}: {named}.",
            source="Section 4.2",
        ),
        predicted(
            "verifying-beats-punishing",
            "Verifying more (experiment 2) leaves fewer forgeries than punishing more (3).",
            paper=0,
            relation="≤",
            measured=mean_interval(shares["2"] - shares["3"]),
            method="The difference between their shares, run by run.",
            source="Section 4.2",
        ),
        predicted(
            "threefold",
            "Tripling the network changes the share of forged copies little.",
            paper=1,
            precision=LITTLE,
            measured=ratio_interval(Tally(shares["1-threefold"], shares["1"])),
            method=f"The ratio in experiment 1. We read “little” as within {LITTLE:.0%}. Each file "
            "keeps as many owners, and as many peers that want it.",
            source="Section 4.4",
        ),
        predicted(
            "threefold-higher",
            "The tripled network has a slightly higher share of forged copies.",
            paper=0,
            relation="≥",
            measured=mean_interval(shares["1-threefold"] - shares["1"]),
            method="The difference between the same two shares.",
            source="Section 4.4",
        ),
    ]


def _printed(name: str, metric: str) -> float:
    """The paper's value in the experiment of that name, or NaN if it gives none."""
    values = {each.name: each.printed(metric) for each in (*FITTED, *PREDICTED)}
    return values.get(name, np.nan)


def _forgeries_panel(results: Results, names: Sequence[str]) -> Panel:
    metric, curves = "inauthentic_share", list[Curve]()
    for index, name in enumerate(names):
        shares, colour = [*map(mean_interval, results[name][metric])], f"C{index}"
        curves.append(MeasuredCurve(name, SAMPLED_TURNS, shares, color=colour))
        curves.append(Curve("", [1.02 * TURNS], [_printed(name, metric)], color=colour, **CROSS))
    return Panel("", "Turn", "Share of copies that are forged", curves, (-0.02, None))


def _reputations_panel(results: Results, names: Sequence[str]) -> Panel:
    curves: list[Curve] = []
    for kind, colour in (("loyal", BLUE), ("malicious", RED)):
        metric = f"{kind}_reputation"
        finals = [mean_interval(results[name][metric][-1]) for name in names]
        printed = [_printed(name, metric) for name in names]
        curves.append(MeasuredCurve(kind, names, finals, color=colour, marker="o", ls="none"))
        curves.append(Curve("", names, printed, color=colour, **CROSS))
    return Panel("", "Experiment", "Mean reputation at the end", curves)


def _charts(results: Results) -> list[Chart]:
    six, scaled = sorted(PAPER_ORDER), ("1", "1-threefold")
    comebacks = [name for number in "123" for name in (number, f"{number}-comeback")]
    forgeries, reputations = _forgeries_panel, _reputations_panel
    return [
        line_chart(name, f"{caption}. {CROSSES}", panel(results, shown))
        for name, panel, shown, caption in (
            ("figure-1", forgeries, six, "Figure 1. Forged copies in the six experiments"),
            ("final-reputations", reputations, six, "Reputations after 2,000 turns"),
            ("trend-comeback", forgeries, comebacks, "Forged copies with and without comeback"),
            ("trend-threefold", forgeries, scaled, "Forged copies in a network of triple the size"),
            ("tripled-reputations", reputations, scaled, "Reputations in that network"),
        )
    ]
