"""Figures 2 to 6, from their captions and the closed forms, and the trends read from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from repgym.agents.premium import theory
from repgym.audit.papers.claims import Claim, judge
from repgym.audit.report.drawing import FAINT, Chart, canvas, finish, use_log_scale
from repgym.envs.arrays import Floats
from repgym.envs.premium.config import PremiumConfig

AGES = np.arange(21)
ERRORS = np.linspace(0.01, 0.45, 89)
GROWTHS = np.linspace(1.01, 2, 100)
DEEPEST_LOSS = 10


@dataclass(frozen=True)
class FigurePanel:
    """Labelled curves over one axis, in rising order of their parameter."""

    title: str
    x_label: str
    y_label: str
    x: ArrayLike
    curves: Mapping[str, ArrayLike]
    logarithmic: bool = False
    base_price: bool = False

    @property
    def values(self) -> Floats:
        return np.array(list(self.curves.values()), dtype=float)


def _prices(
    title: str, settings: Mapping[str, Mapping[str, Any]], logarithmic: bool = False
) -> FigurePanel:
    curves = {}
    for label, parameters in settings.items():
        config = PremiumConfig.parse({"premium": "paper", **parameters})
        config = config.replace(identity_cost=theory.identity_cost_bound(config) / 2)
        curves[label] = theory.price_by_age(config, AGES)
    return FigurePanel(
        title, "Sales finished, L", "Price", AGES, curves, logarithmic, base_price=True
    )


def _cheat_gain_for(growth: float, **parameters: Any) -> float:
    return growth / PremiumConfig.parse({"cheat_gain": 1, **parameters}).premium_growth


def _figure_2() -> list[FigurePanel]:
    return [
        _prices(
            title,
            {f"λ = {growth}": {"cheat_gain": _cheat_gain_for(growth)} for growth in growths},
            log,
        )
        for title, growths, log in (
            ("(a) λ < 1", (0.2, 0.4, 0.6, 0.8), False),
            ("(b) λ ≥ 1", (1, 1.1, 1.2, 1.3), True),
        )
    ]


def _figure_3() -> list[FigurePanel]:
    def panel(title: str, pairs: list[tuple[float, int]], logarithmic: bool) -> FigurePanel:
        settings = {
            f"ε = {error}, k = {k}": {"cheat_gain": 0.5, "detector_error": error, "detections": k}
            for error, k in pairs
        }
        return _prices(title, settings, logarithmic)

    return [
        panel("(a) λ < 1", [(0.05, 1), (0.1, 1), (0.1, 3), (0.1, 5)], False),
        panel("(b) λ > 1", [(0.3, 1), (0.3, 3), (0.35, 3), (0.35, 5)], True),
    ]


def _figure_4() -> list[FigurePanel]:
    def panel(title: str, bound: Callable[[float, int], float], logarithmic: bool) -> FigurePanel:
        curves = {f"k = {k}": [bound(error, k) for error in ERRORS] for k in (1, 2, 3, 5)}
        return FigurePanel(title, "Detector error, ε", "Sales", ERRORS, curves, logarithmic)

    return [
        panel("An honest identity lasts at least", theory.honest_lifetime_bound, True),
        panel("A cheating identity lasts at most", theory.cheater_lifetime_bound, False),
    ]


def _figure_5() -> list[FigurePanel]:
    def loss(**parameters: Any) -> float:
        found = theory.long_run_loss(PremiumConfig.parse(parameters))
        return found if found <= DEEPEST_LOSS else np.nan

    by_error = {
        f"γ = {gain}": [loss(cheat_gain=gain, detector_error=error) for error in ERRORS]
        for gain in (0.1, 0.25, 0.5, 0.75)
    }
    growths = np.linspace(0.01, 0.9, 90)
    by_growth = {"any γ and ε": [loss(cheat_gain=_cheat_gain_for(growth)) for growth in growths]}
    return [
        FigurePanel("(a) By the detector's error", "ε", "Loss, in base prices", ERRORS, by_error),
        FigurePanel(
            "(b) By the relative cheating gain", "λ", "Loss, in base prices", growths, by_growth
        ),
    ]


def _figure_6() -> list[FigurePanel]:
    def panel(title: str, price_ratio: float) -> FigurePanel:
        curves = {
            f"m = {m}": [theory.most_sales_at_lower_risk(g, 0.9, m, price_ratio) for g in GROWTHS]
            for m in (0.25, 0.5, 0.75, 1)
        }
        return FigurePanel(title, "λ", "Most sales, N", GROWTHS, curves, logarithmic=True)

    return [panel("(a) u₂ = u₁", 1), panel("(b) u₂ = 2u₁", 2)]


FIGURES = {
    2: (
        _figure_2,
        "The price by age at ε = 0.1, k = 3, φ = 0.5 and ξ = ξ₀/2. The dotted line is the base "
        "price.",
    ),
    3: (_figure_3, "The price by age for several detectors, at γ = φ = 0.5 and ξ = ξ₀/2."),
    4: (_figure_4, "The bounds of theorem 1 (iii) on an identity's expected lifetime."),
    5: (
        _figure_5,
        "The loss of a provider with endless sales, at k = 3 and ξ = 0.",
    ),
    6: (
        _figure_6,
        "The most sales at which the premium lowers a client's risk, at φ = 0.9. Our copy has lost "
        "the price ratios, so these two are ours.",
    ),
}


def draw() -> list[Chart]:
    charts = []
    for number, (panels, caption) in FIGURES.items():
        with canvas(3.2) as figure:
            for axes, panel in zip(figure.subplots(1, 2), panels(), strict=True):
                for label, values in zip(panel.curves, panel.values, strict=True):
                    axes.plot(panel.x, np.where(values > 0, values, np.nan), label=label)
                if panel.base_price:
                    axes.axhline(1, color=FAINT, linestyle=":")
                    axes.set_xticks(AGES[::5])
                axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
                if panel.logarithmic:
                    use_log_scale(axes)
                axes.legend(fontsize="small")
            charts.append(finish(figure, f"figure-{number}", f"Figure {number}. {caption}"))
    return charts


def trends(seed: int) -> list[Claim]:
    """What the text says that each figure shows. Nothing here is random."""

    def falls(values: Floats, axis: int) -> int:
        return int((np.diff(values, axis=axis) < -1e-12).sum())

    bounded, growing = (np.diff(panel.values, axis=1) for panel in _figure_2())
    honest, cheating = (panel.values for panel in _figure_4())
    loss = _figure_5()[0].values
    exceptions = {
        2: (
            "The price levels off for λ < 1, and does not for λ ≥ 1.",
            falls(-bounded, 1) + falls(growing, 1),
        ),
        3: (
            "A higher ε or k raises the price.",
            sum(falls(panel.values, 0) for panel in _figure_3()),
        ),
        4: (
            "A lower ε keeps honest identities longer and cheats shorter, and a higher k keeps "
            "both longer.",
            falls(-honest, 1) + falls(cheating, 1) + falls(honest, 0) + falls(cheating, 0),
        ),
        5: ("A lower ε or γ lowers a provider's loss.", falls(loss, 0) + falls(loss, 1)),
        6: (
            "For λ > 1, the premium lowers risk over fewer sales as λ rises or m falls.",
            sum(falls(-panel.values, 1) + falls(panel.values, 0) for panel in _figure_6()),
        ),
    }
    return [
        judge(
            f"figure-{number}",
            statement,
            source=f"Section {({5: '4.4', 6: '4.5'}).get(number, '4.3')}, figure {number}",
            paper=0,
            measured=count,
            method="Exceptions among the points drawn.",
        )
        for number, (statement, count) in exceptions.items()
    ]
