"""The beta distribution that follows some good and bad outcomes, from a uniform prior."""

import math

from repgym.envs.core import rule

MAX_SUMMED_OUTCOMES = 30
MAX_TERMS, PRECISION = 10_000, 1e-15


@rule
def mean(good: float, bad: float) -> float:
    return (good + 1.0) / (good + bad + 2.0)


@rule
def deviation(good: float, bad: float) -> float:
    centre = mean(good, bad)
    return math.sqrt(centre * (1.0 - centre) / (good + bad + 3.0))


@rule
def mass_below(good: float, bad: float, x: float) -> float:
    """The distribution function. SciPy's cannot be called from a cached kernel."""
    if x <= 0.0 or x >= 1.0:
        return 0.0 if x <= 0.0 else 1.0
    if good + bad <= MAX_SUMMED_OUTCOMES and good == int(good) and bad == int(bad):
        return _binomial_tail(int(good), int(bad), x)
    a, b = good + 1.0, bad + 1.0
    # The fraction converges quickly only on the lower side.
    is_lower = x < (a + 1.0) / (a + b + 2.0)
    if not is_lower:
        a, b, x = b, a, 1.0 - x
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    tail = math.exp(a * math.log(x) + b * math.log1p(-x) - log_beta) / a / _fraction(a, b, x)
    return tail if is_lower else 1.0 - tail


@rule
def _binomial_tail(good: int, bad: int, x: float) -> float:
    """The chance of at most `bad` failures before success number `good` + 1."""
    term = total = x ** (good + 1)
    for failures in range(1, bad + 1):
        term *= (1.0 - x) * (good + failures) / failures
        total += term
    return total


@rule
def _fraction(a: float, b: float, x: float) -> float:
    """The incomplete beta function's 1 + d₁/(1 + d₂/(1 + ...)), by Lentz's method."""
    value, upper, lower = 1.0, 1.0, 0.0
    for term in range(1, MAX_TERMS):
        half = term // 2
        top = -(a + half) * (a + b + half) if term % 2 else half * (b - half)
        part = top * x / ((a + term - 1.0) * (a + term))
        upper, lower = 1.0 + part / upper, 1.0 / (1.0 + part * lower)
        value *= upper * lower
        if abs(upper * lower - 1.0) < PRECISION:
            break
    return value
