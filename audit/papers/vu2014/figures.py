"""Figures 2 to 6, from their captions and the closed forms, and the trends read from them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from repgym.agents.premium import theory
from repgym.audit.papers.claims import Claim, judge
from repgym.audit.report.drawing import Chart
from repgym.audit.studies.population.plots import Curve, Panel, line_chart
from repgym.envs.arrays import Floats
from repgym.envs.premium.config import PremiumConfig

AGES = np.arange(21)
ERRORS = np.linspace(0.01, 0.45, 89)
GROWTHS = np.linspace(1.01, 2, 100)
MAX_LOSS_SHOWN = 10
CAPTIONS = {
    2: "The price by age at ε = 0.1, k = 3, φ = 0.5 and ξ = ξ₀/2. The dotted line is the base "
    "price.",
    3: "The price by age for several detectors, at γ = φ = 0.5 and ξ = ξ₀/2.",
    4: "The bounds of theorem 1 (iii) on an identity's expected lifetime.",
    5: "The loss of a provider with endless sales, at k = 3 and ξ = 0.",
    6: "The most sales at which the premium lowers a client's risk, at φ = 0.9. Our copy of the "
    "paper lacks the price ratios, so we chose these two.",
}
SECTIONS = {2: "4.3", 3: "4.3", 4: "4.3", 5: "4.4", 6: "4.5"}


def _price_curve(label: str, **parameters: Any) -> Curve:
    config = PremiumConfig.parse({"premium": "paper", **parameters})
    config = config.replace(identity_cost=theory.identity_cost_bound(config) / 2)
    return Curve(label, AGES, theory.price_by_age(config, AGES))


def _price_panel(title: str, curves: list[Curve], logarithmic: bool = False) -> Panel:
    return Panel(title, "Sales finished, L", "Price", curves, logarithmic=logarithmic, level=1)


def _cheat_gain_for(growth: float) -> float:
    return growth / PremiumConfig(cheat_gain=1).premium_growth


def _figure_2() -> list[Panel]:
    def curves(*growths: float) -> list[Curve]:
        return [_price_curve(f"λ = {each}", cheat_gain=_cheat_gain_for(each)) for each in growths]

    return [
        _price_panel("(a) λ < 1", curves(0.2, 0.4, 0.6, 0.8)),
        _price_panel("(b) λ ≥ 1", curves(1, 1.1, 1.2, 1.3), logarithmic=True),
    ]


def _figure_3() -> list[Panel]:
    def curves(*detectors: tuple[float, int]) -> list[Curve]:
        return [
            _price_curve(f"ε = {e}, k = {k}", cheat_gain=0.5, detector_error=e, detections=k)
            for e, k in detectors
        ]

    return [
        _price_panel("(a) λ < 1", curves((0.05, 1), (0.1, 1), (0.1, 3), (0.1, 5))),
        _price_panel("(b) λ > 1", curves((0.3, 1), (0.3, 3), (0.35, 3), (0.35, 5)), True),
    ]


def _figure_4() -> list[Panel]:
    def panel(title: str, bound: Callable[[float, int], float], logarithmic: bool) -> Panel:
        curves = [Curve(f"k = {k}", ERRORS, [bound(e, k) for e in ERRORS]) for k in (1, 2, 3, 5)]
        return Panel(title, "Detector error, ε", "Sales", curves, logarithmic=logarithmic)

    return [
        panel("An honest identity lasts at least", theory.honest_lifetime_bound, logarithmic=True),
        panel("A cheating identity lasts at most", theory.cheater_lifetime_bound, False),
    ]


def _figure_5() -> list[Panel]:
    def loss(**parameters: Any) -> float:
        found = theory.long_run_loss(PremiumConfig.parse(parameters))
        return found if found <= MAX_LOSS_SHOWN else np.nan

    by_error = [
        Curve(f"γ = {gain}", ERRORS, [loss(cheat_gain=gain, detector_error=e) for e in ERRORS])
        for gain in (0.1, 0.25, 0.5, 0.75)
    ]
    growths = np.linspace(0.01, 0.9, 90)
    by_growth = Curve(
        "any γ and ε", growths, [loss(cheat_gain=_cheat_gain_for(g)) for g in growths]
    )
    return [
        Panel("(a) By the detector's error", "ε", "Loss, in base prices", by_error),
        Panel("(b) By the relative cheating gain", "λ", "Loss, in base prices", [by_growth]),
    ]


def _figure_6() -> list[Panel]:
    def panel(title: str, price_ratio: float) -> Panel:
        curves = []
        for m in (0.25, 0.5, 0.75, 1):
            sales = [theory.most_sales_at_lower_risk(g, 0.9, m, price_ratio) for g in GROWTHS]
            curves.append(Curve(f"m = {m}", GROWTHS, sales))
        return Panel(title, "λ", "Most sales, N", curves, logarithmic=True)

    return [panel("(a) u₂ = u₁", 1), panel("(b) u₂ = 2u₁", 2)]


def _falls(values: Floats, axis: int) -> int:
    """How often the values fall: from one curve to the next on axis 0, along a curve on axis 1."""
    return int((np.diff(values, axis=axis) < -1e-12).sum())


def trends(seed: int) -> list[Claim | Chart]:
    """Each figure, and a test of what the text says that it shows. Nothing here is random."""
    figures = {2: _figure_2(), 3: _figure_3(), 4: _figure_4(), 5: _figure_5(), 6: _figure_6()}
    # A panel's curves are in rising order of their parameter.
    values = {
        number: [np.array([curve.y for curve in panel.curves]) for panel in panels]
        for number, panels in figures.items()
    }
    bounded, growing = (np.diff(prices, axis=1) for prices in values[2])
    (honest, cheating), (loss, _) = values[4], values[5]
    exceptions = {
        2: (
            "The price levels off for λ < 1, and does not for λ ≥ 1.",
            _falls(-bounded, 1) + _falls(growing, 1),
        ),
        3: (
            "A higher ε or k raises the price.",
            sum(_falls(prices, 0) for prices in values[3]),
        ),
        4: (
            "A lower ε keeps honest identities longer and cheats shorter, and a higher k keeps "
            "both longer.",
            _falls(-honest, 1) + _falls(cheating, 1) + _falls(honest, 0) + _falls(cheating, 0),
        ),
        5: ("A lower ε or γ lowers a provider's loss.", _falls(loss, 0) + _falls(loss, 1)),
        6: (
            "For λ > 1, the premium lowers risk over fewer sales as λ rises or m falls.",
            sum(_falls(-sales, 1) + _falls(sales, 0) for sales in values[6]),
        ),
    }
    claims = [
        judge(
            f"figure-{number}",
            statement,
            source=f"Section {SECTIONS[number]}, figure {number}",
            paper=0,
            measured=count,
            method="Exceptions among the points drawn.",
        )
        for number, (statement, count) in exceptions.items()
    ]
    charts = [
        line_chart(f"figure-{number}", f"Figure {number}. {CAPTIONS[number]}", *panels)
        for number, panels in figures.items()
    ]
    return [*claims, *charts]
