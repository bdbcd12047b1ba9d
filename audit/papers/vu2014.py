"""Vu, Zhang and Aberer (2014): the identity premium."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from repgym.agents.premium import theory
from repgym.agents.premium.solver import TIE, BestResponse, solve
from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.papers.claims import Claim, Group, Paper, difference, judge
from repgym.audit.report.drawing import Chart
from repgym.audit.report.plots import Curve, Panel, line_chart
from repgym.audit.single_policy import simulate
from repgym.envs.arrays import Floats
from repgym.envs.premium.config import PremiumConfig

# Theorem 1: honesty is a best response, and how long identities last.


SETTINGS = 3000
LOWEST_BID = 0.5
PREMIUMS: dict[str, Group] = {
    "derived": "repair",
    "paper": "paper",
    "paper-lambda": "reading",
    "paper-a7": "reading",
}
RANGES = "γ 0.05–1, ε 0.01–0.4, k 1–5, φ 0.05–0.95, N 2–25, and ξ below the paper's bound"


def random_settings(seed: int, premium: str, lowest_bid: float = 1.0) -> Iterator[PremiumConfig]:
    generator = np.random.default_rng(seed)
    for _ in range(SETTINGS):
        config = PremiumConfig.parse(
            {
                "premium": premium,
                "cheat_gain": generator.uniform(0.05, 1),
                "detector_error": generator.uniform(0.01, 0.4),
                "detections": generator.integers(1, 6),
                "newcomer_discount": generator.uniform(0.05, 0.95),
                "sales": generator.integers(2, 26),
            }
        )
        bound = lowest_bid * theory.identity_cost_bound(config)
        yield config.replace(identity_cost=generator.uniform(0, bound))


def cheating_pays(config: PremiumConfig, bids: Floats) -> bool:
    """Whether some state before the last sale favours a cheat, when sale i wins at `bids[i]`.

    The premium then depends on when the identity began, so that is the induction's state.
    """
    gain, premiums, prices = config.cheat_gain, np.zeros(1), []
    for bid in bids:
        prices.append(bid * (1 - config.newcomer_discount) + premiums)
        earned = np.maximum(0, config.premium_growth * prices[-1] - config.premium_deduction)
        premiums = np.append(earned, 0)
    honest_risk, cheat_risk = (theory.blacklist_chance(config, shortfall) for shortfall in (0, 1))
    values = (1 + gain) * prices.pop()
    for price in reversed(prices):
        survivor, newcomer = values[:-1], values[-1] - config.identity_cost
        at_stake = np.maximum(survivor - newcomer, 0)  # A provider may also whitewash.
        values = price + newcomer + (1 - honest_risk) * at_stake
        if (gain * price - (cheat_risk - honest_risk) * at_stake > TIE * np.abs(values)).any():
            return True
    return False


def varying_bids(seed: int) -> list[Claim]:
    claims, prices = [], f"base prices that vary from {LOWEST_BID} to 1"
    for premium in PREMIUMS:
        generator = np.random.default_rng([seed, 1])
        fails = [
            cheating_pays(config, generator.uniform(LOWEST_BID, 1, config.sales))
            for config in random_settings(seed, premium, LOWEST_BID)
        ]
        claims.append(_never_fails("i", premium, prices, fails))
    return claims


def one_price(seed: int) -> list[Claim]:
    def cheats_early(config: PremiumConfig) -> bool:
        policy = solve(config).policy
        assert isinstance(policy, BestResponse)
        return bool(policy.grade[2:].any())

    fails = {premium: [*map(cheats_early, random_settings(seed, premium))] for premium in PREMIUMS}
    return [_never_fails("ii", premium, "one base price", fails[premium]) for premium in PREMIUMS]


def _never_fails(part: str, premium: str, prices: str, fails: list[bool]) -> Claim:
    claim = judge(
        f"theorem-1-{part}-{premium}",
        f"With the {premium} premium and {prices}, cheating never pays before the last sale.",
        source=f"Theorem 1 ({part})",
        group=PREMIUMS[premium],
        paper=0,
        measured=float(np.mean(fails)),
        method=f"Share of {SETTINGS:,} random settings ({RANGES}) with a state where it pays, by "
        "backward induction.",
    )
    # One counterexample refutes a theorem, so the status ignores the interval.
    return claim.model_copy(update={"interval": mean_interval(np.array(fails, dtype=float))})


def lifetimes(seed: int) -> list[Claim]:
    config = PremiumConfig()
    error, detections = config.detector_error, config.detections

    def lifetime(policy: str, raters: str, rate: str) -> Interval:
        shares = {"advertising_share": 0, "badmouthing_share": 0, "silent_share": 0, raters: 1}
        played = simulate("premium", shares, policy=policy, episodes=200_000, seed=seed)
        found = played.metrics[rate]
        return Interval(mean=1 / found.mean, low=1 / found.high, high=1 / found.low)

    method = (
        f"Simulated sales for each blacklisting at ε = {error}, k = {detections}. Both error rates "
        "are at ε, so the bound is met with equality."
    )
    return [
        judge(
            "theorem-1-iii-honest",
            "An honest identity lasts at least 1/ε^k sales, even if every rater badmouths.",
            source="Theorem 1 (iii)",
            relation="≥",
            paper=theory.honest_lifetime_bound(error, detections),
            measured=lifetime("intended", "badmouthing_share", "honest_blacklist_rate"),
            method=method,
        ),
        judge(
            "theorem-1-iii-cheater",
            "A cheating identity lasts at most 1/(1 − ε)^k sales, even if every rater advertises.",
            source="Theorem 1 (iii)",
            relation="≤",
            paper=theory.cheater_lifetime_bound(error, detections),
            measured=lifetime("always-cheat", "advertising_share", "cheat_blacklist_rate"),
            method=method,
        ),
    ]


# Sections 4.4 and 4.5: what the premium costs an honest provider, and a client's risk.


# The theorem follows one identity for ever, so its detector must make no mistakes.
NO_MISTAKES = {"false_reliable_rate": 0, "false_unreliable_rate": 0}
TEXT_EXAMPLE = {"detector_error": 0.25, "cheat_gain": 0.25, "detections": 3, "sales": 1000}
TEXT_LOSS = 1.5
MAX_SALES = 20
RISK_CONDITIONS = {
    "bounded-premium": "λ < 1, φ ≥ λ and m(N − 1) > u₁/u₂",
    "growing-premium": "λ > 1 and N small enough for the section's last inequality",
}


def _loss(parameters: dict[str, Any], seed: int, episodes: int = 2) -> Interval:
    """What the game pays an honest provider below the base price of 1, over all its sales."""
    sales = PremiumConfig.parse(parameters).sales
    price = simulate("premium", parameters, episodes=episodes, seed=seed).metrics["price_paid"]
    mean, high, low = (sales * (1 - value) for value in (price.mean, price.low, price.high))
    return Interval(mean=mean, low=low, high=high)


def zero_inefficiency(seed: int) -> list[Claim]:
    parameters = {"premium": "paper", "identity_cost": 0.03, **NO_MISTAKES}
    discount = theory.zero_inefficiency_discount(PremiumConfig.parse(parameters))
    return [
        judge(
            "theorem-2-discount",
            "At the discount of equation 8, a provider earns exactly its base prices.",
            source="Theorem 2, equation 8",
            paper=0,
            measured=_loss(parameters | {"newcomer_discount": discount}, seed).mean,
            method=f"Simulated loss over 20 sales at φ = {discount:.4f}, with ξ = 0.03, the paper "
            "premium and no mistaken blacklisting.",
        )
    ]


def long_run_loss(seed: int) -> list[Claim]:
    config = PremiumConfig.parse(TEXT_EXAMPLE)
    parameters = TEXT_EXAMPLE | {"newcomer_discount": theory.long_run_discount(config)}
    flawless, formula = _loss(parameters | NO_MISTAKES, seed).mean, theory.long_run_loss(config)
    setting = f"Simulated over {config.sales:,} sales at ε = γ = 0.25, k = 3, ξ = 0"
    return [
        judge(
            "theorem-2-loss",
            "A provider with endless sales loses λ/(1 − λ).",
            source="Theorem 2",
            paper=formula,
            measured=flawless,
            method=f"{setting}, with no mistaken blacklisting.",
        ),
        judge(
            "theorem-2-loss-in-text",
            f"That loss is about {TEXT_LOSS} in the text's example.",
            source="Section 4.4",
            paper=TEXT_LOSS,
            measured=flawless,
            precision=0.05,
            method="The same run, to the one decimal that the text gives.",
        ),
        judge(
            "theorem-2-loss-with-mistakes",
            "The loss stays bounded by λ/(1 − λ), however much a provider sells.",
            source="Theorem 2",
            relation="≤",
            paper=formula,
            measured=_loss(parameters, seed, episodes=2000),
            method=f"{setting}, with a detector that errs at ε. Each mistaken blacklisting, which "
            "the theorem leaves out, costs the loss again.",
        ),
    ]


def abandoned_market(seed: int) -> list[Claim]:
    def earnings(premium: str, malicious_share: float, metric: str, run: int) -> Interval:
        parameters = {"premium": premium, "malicious_share": malicious_share, "abandonment": 1}
        played = simulate("premium-market", parameters, episodes=4000, seed=seed + run)
        return played.metrics[metric]

    kept = earnings("paper", 0, "honest_return", run=0)
    abandoned = earnings("none", 1, "malicious_return", run=1)
    return [
        judge(
            "conjecture-4.4",
            "Providers earn more with the premium than by cheating in a market that clients "
            "abandon.",
            relation="≥",
            paper=0,
            measured=difference(kept, abandoned),
            source="Section 4.4",
            method="In premium-market with abandonment = 1, which is our model of leaving: honest "
            f"providers with the premium earn {kept.mean:.3g} each, and cheats without it "
            f"{abandoned.mean:.3g}.",
        )
    ]


def _meets_condition(config: PremiumConfig, whitewashing: float, price_ratio: float) -> bool:
    """The paper's sufficient conditions, at ξ = 0."""
    growth, discount = config.premium_growth, config.newcomer_discount
    allowance = price_ratio * whitewashing * (config.sales - 1)
    if growth < 1:
        return discount >= growth and allowance > 1
    return (1 - discount) * float(theory.geometric_sum(growth, config.sales + 1)) < allowance


def comparison(seed: int) -> list[Claim]:
    generator = np.random.default_rng([seed, 1])
    riskier: dict[str, list[bool]] = {name: [] for name in RISK_CONDITIONS}
    for drawn in random_settings(seed, "paper"):
        config = drawn.replace(identity_cost=0)
        whitewashing, price_ratio = generator.uniform(0, 1), generator.uniform(1, 2)
        if _meets_condition(config, whitewashing, price_ratio):
            highest = theory.risk_with_premium(config, np.arange(config.sales + 1)).max()
            without = theory.risk_without_premium(price_ratio, whitewashing)
            name = "bounded-premium" if config.premium_growth < 1 else "growing-premium"
            riskier[name].append(bool(highest >= without))
    return [
        judge(
            f"risk-{name}",
            f"For {condition}, a client's risk is lower with the premium at every age.",
            source="Section 4.5",
            paper=0,
            measured=sum(riskier[name]),
            method=f"Exceptions among {len(riskier[name]):,} random settings that meet the "
            "condition, with risk as the paper defines it.",
        )
        for name, condition in RISK_CONDITIONS.items()
    ]


def chance_of_a_cheat(seed: int) -> list[Claim]:
    lifetimes = [(sales, 1) for sales in range(1, MAX_SALES + 1)]
    found = simulate("premium", {"lifetimes": lifetimes}, episodes=100_000, seed=seed)
    return [
        judge(
            "risk-chance-of-a-cheat",
            "With lifetimes uniform up to N, a client is cheated with chance 1/(N − 1).",
            source="Section 4.5",
            paper=1 / (MAX_SALES - 1),
            measured=found.metrics["cheated_share"],
            method=f"Simulated share of cheated sales at N = {MAX_SALES}. Each provider cheats "
            "once in (N + 1)/2 sales on average. The paper does not condition on a provider having "
            "lasted so far.",
        )
    ]


# Figures 2 to 6, from their captions and the closed forms, and the trends read from them.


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


PAPER = Paper(
    citation="Vu, Zhang and Aberer (2014), “Using Identity Premium for Honesty Enforcement and "
    "Whitewashing Prevention”",
    caveat="Our copy of the paper lacks its Greek letters and its figures. premium=paper, which "
    "takes ξ/γ off at each sale, is our first reading of equations 2 and 3. They may have ξ/λ or "
    "λξ/γ instead, and our copy cannot settle it. premium=derived takes off ξ, which is what "
    "inequality A.6 requires. We drew the figures from their captions.",
    experiments=(
        varying_bids,
        one_price,
        lifetimes,
        zero_inefficiency,
        long_run_loss,
        abandoned_market,
        comparison,
        chance_of_a_cheat,
        trends,
    ),
)
