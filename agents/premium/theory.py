"""The closed forms of Vu, Zhang and Aberer (2014), for one provider at the highest price.

Where the paper writes ξ/γ, these use the config's deduction c, so they hold for each premium.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from repgym.envs.arrays import Floats
from repgym.envs.premium.config import PremiumConfig


def geometric_sum(ratio: float, terms: ArrayLike) -> Floats:
    """1 + ratio + ... + ratio^(terms − 1), accurate near ratio = 1."""
    count = np.asarray(terms, dtype=np.float64)
    if ratio == 1:
        return count
    return np.expm1(count * math.log(ratio)) / (ratio - 1)


def first_premium(config: PremiumConfig) -> float:
    """f(1) = λu(1 − φ) − c. If that is not positive, no premium ever builds up."""
    if config.premium == "none":
        return 0.0
    price = config.highest_price * (1 - config.newcomer_discount)
    return max(0.0, config.premium_growth * price - config.premium_deduction)


def premium_by_age(config: PremiumConfig, age: ArrayLike) -> Floats:
    """f(L), by equations 3 and 4."""
    first = first_premium(config)
    return first * geometric_sum(config.premium_growth if first else 1, age)


def price_by_age(config: PremiumConfig, age: ArrayLike) -> Floats:
    """P, by equation 1."""
    return config.highest_price * (1 - config.newcomer_discount) + premium_by_age(config, age)


def identity_cost_bound(config: PremiumConfig) -> float:
    """ξ₀ = γλu(1 − φ), below which theorem 1 (ii) applies."""
    price = config.highest_price * (1 - config.newcomer_discount)
    return config.cheat_gain * config.premium_growth * price


def blacklist_chance(config: PremiumConfig, shortfall: float) -> float:
    """The chance of the blacklist after a sale: 0 is honest, and 1 a full cheat (appendix A)."""
    praising = config.advertising_share + config.silent_share
    truthful = 1 - praising - config.badmouthing_share
    chance = 0.0
    for k, believes_false, rejects_true in config.client_kinds:
        # A judge finds the service bad with probability `shortfall`, and good otherwise.
        for share, if_bad, if_good in (
            (truthful, 1 - rejects_true, rejects_true),
            (praising, 1 - believes_false, rejects_true),
            (config.badmouthing_share, 1 - rejects_true, believes_false),
        ):
            chance += share * (shortfall * if_bad + (1 - shortfall) * if_good) ** k
    return chance / len(config.client_kinds)


def honest_lifetime_bound(error: float, detections: int) -> float:
    """The fewest sales that an honest identity can expect, by theorem 1 (iii)."""
    return 1 / error**detections if error else math.inf


def cheater_lifetime_bound(error: float, detections: int) -> float:
    """The most sales that a cheating identity can expect, by theorem 1 (iii)."""
    return 1 / (1 - error) ** detections


def inefficiency(config: PremiumConfig) -> float:
    """g(N): what N sales under one identity earn above N base prices (equation 7)."""
    prices = price_by_age(config, np.arange(config.sales))
    return float(prices.sum() - config.sales * config.highest_price)


def zero_inefficiency_discount(config: PremiumConfig) -> float:
    """The φ at which g(N) = 0 (equation 8, written so that it holds at λ = 1 too)."""
    growth, deduction = config.premium_growth, config.premium_deduction / config.highest_price
    total = float(geometric_sum(growth, np.arange(config.sales)).sum())
    return (growth - deduction) * total / (config.sales + growth * total)


def long_run_discount(config: PremiumConfig) -> float:
    """The φ at which the price tends to the base price, for λ < 1 (equation 5)."""
    return config.premium_growth - config.premium_deduction / config.highest_price


def long_run_loss(config: PremiumConfig) -> float:
    """What a provider with endless sales loses at that discount (theorem 2)."""
    if config.premium_growth >= 1:
        return math.inf
    return config.highest_price * long_run_discount(config) / (1 - config.premium_growth)


def risk_with_premium(config: PremiumConfig, age: ArrayLike) -> Floats:
    """Price × chance of a cheat, with lifetimes uniform up to N, as section 4.5 has it."""
    return price_by_age(config, age) / (config.sales - 1)


def risk_without_premium(price: float, whitewashing: float) -> float:
    """Price × the chance m that a provider cheats and whitewashes (section 4.5)."""
    return price * whitewashing


def most_sales_at_lower_risk(
    growth: float, discount: float, whitewashing: float, price_ratio: float, limit: int = 1000
) -> int:
    """The largest N up to `limit` at which the premium lowers risk at every age, or 0.

    This is the last inequality of section 4.5, with ξ = 0 and `price_ratio` = u₂/u₁.
    """
    sales = np.arange(2, limit + 1)
    with np.errstate(over="ignore"):
        highest_price = (1 - discount) * geometric_sum(growth, sales + 1)
    return int(sales[highest_price < price_ratio * whitewashing * (sales - 1)].max(initial=0))
