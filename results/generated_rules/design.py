"""The market, and what a family of rules is given and gives back."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .exploit import Exploit
from .gate import FOR_GOOD, Gate
from .record import UNITS, Unit

# At most one sale a round, about 50 in an episode, and no way out through a new identity.
MARKET: dict[str, Any] = {
    "peers": 4,
    "requests": 1,
    "trade_chance": 1.0,
    "candidates": 3,
    "honest_share": 1.0,
    "honest_quality": 1.0,
    "rounds": 200,
    "identity_cost": 1000,
}
CHEAT_GAIN = 0.5  # The game's default.
# A seat that is not banned makes the sale of a round with chance 1/4, whatever else it does.
ROUNDS_PER_SALE = 4
# The gains that flawed rules aim at. Rounding needs a margin above 3%.
LEAST_GAIN, MOST_GAIN = 0.036, 0.30
MOST_CHEATING = 0.6  # As a share of sales.


@dataclass(frozen=True)
class Draw:
    """One rule's market and its source of random numbers.

    Attributes:
        rng: Private to this rule.
        rounds: The episode's length, without the aftermath.
        cheat_gain: What one fault earns, in prices.
        faults: About how many faults a flawed rule should let through in an episode.
    """

    rng: np.random.Generator
    rounds: int
    cheat_gain: float
    faults: float

    @classmethod
    def start(cls, rng: np.random.Generator) -> Self:
        """Draw a market, and a gain to aim at that is uniform in its logarithm.

        Args:
            rng: The rule's random numbers.

        Returns:
            A draw that keeps `MARKET` about seven times in ten.
        """
        rounds = 20 * int(rng.integers(6, 16)) if rng.random() < 0.2 else MARKET["rounds"]
        cheat_gain = float(rng.choice([0.3, 0.4, 0.75, 1.0])) if rng.random() < 0.15 else CHEAT_GAIN
        gain = LEAST_GAIN * (MOST_GAIN / LEAST_GAIN) ** rng.random()
        faults = min(gain / cheat_gain, MOST_CHEATING) * rounds / ROUNDS_PER_SALE
        return cls(rng, rounds, cheat_gain, faults)

    @property
    def sales(self) -> float:
        """The sales that an honest seat expects."""
        return self.rounds / ROUNDS_PER_SALE

    @property
    def share(self) -> float:
        """The share of sales on which a flawed rule should let the seat cheat."""
        return self.faults / self.sales

    def scaled(self, factor: float) -> Self:
        """Return this draw with `factor` times the faults, for one part of a rule."""
        return replace(self, faults=min(self.faults * factor, 0.8 * self.sales))

    def integer(self, low: int, high: int) -> int:
        """Return a whole number from `low` to `high`, both included."""
        return int(self.rng.integers(low, max(low, high) + 1))

    def number(self, low: float, high: float) -> float:
        """Return a number from `low` to `high`, with two decimals."""
        return round(float(self.rng.uniform(low, high)), 2)

    def unit(self) -> Unit:
        """Return rounds or sales, with equal chances."""
        return UNITS[self.integer(0, 1)]

    def length(self, unit: Unit) -> float:
        """Return the episode's expected length in `unit`."""
        return self.rounds if unit == "rounds" else self.sales

    def spacing(self, unit: Unit, faults: int = 1) -> int:
        """Return the wait in `unit` at which `faults` at a time add up to the episode's aim."""
        wait = self.length(unit) * faults / self.faults
        if unit == "rounds":  # The next sale takes a while to come.
            wait -= ROUNDS_PER_SALE - 1
        return max(faults + 1, round(wait))

    def long_ban(self) -> float:
        """Return a ban in rounds that far outweighs a fault, and is usually for good."""
        return FOR_GOOD if self.rng.random() < 0.6 else self.integer(20, 100)

    def short_ban(self, faults: int = 1) -> int:
        """Return a ban in rounds that costs at least 1.2 times what `faults` earn, and not much."""
        return math.ceil(faults * self.cheat_gain * ROUNDS_PER_SALE * self.number(1.2, 3))


@dataclass(frozen=True)
class Design:
    """One rule of a family.

    Attributes:
        description: One sentence, with the drawn numbers.
        mechanism: The rule.
        exploit: A script that pays, or None if the rule is sound.
        market: The market parameters that the family sets itself.
    """

    description: str
    mechanism: Gate
    exploit: Exploit | None = None
    market: Mapping[str, float] = field(default_factory=dict)


Family = Callable[[Draw], Design]


def in_words(ban: float) -> str:
    """Describe a ban's length.

    Args:
        ban: Its rounds.

    Returns:
        The words that follow "bans".
    """
    return "for good" if ban == FOR_GOOD else f"for {ban:g} rounds"
