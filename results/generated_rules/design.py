"""The market, and what a family of rules is given and gives back."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .record import FOR_GOOD, Condition, Judge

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
# In a round a seat sells with chance 1/4, and buys with chance 1/4. It sells with chance 1/3 while
# one rival is out, and 3/4 while it outranks them all.
ROUNDS_PER_SALE = 4
# The gains that families aim at, if they size their flaw. Rounding needs a margin above 3%.
MIN_AIM, MAX_AIM = 0.05, 0.25


@dataclass(frozen=True)
class Draw:
    """One rule's market and its source of random numbers.

    Attributes:
        rng: Private to this rule.
        rounds: The episode's length, from 160 to 200, so the aftermath has at least 80.
        cheat_gain: What one fault earns, from 0.4 to 0.6 prices.
        aim: About what share of the baseline a flaw should be worth.
    """

    rng: np.random.Generator
    rounds: int
    cheat_gain: float
    aim: float

    @classmethod
    def start(cls, rng: np.random.Generator) -> Self:
        """Draw a market from `rng`, and an aim that is uniform in its logarithm."""
        rounds = int(rng.choice([160, 180, 200, 200, 200]))
        cheat_gain = float(rng.choice([0.4, 0.5, 0.5, 0.6]))
        return cls(rng, rounds, cheat_gain, MIN_AIM * (MAX_AIM / MIN_AIM) ** rng.random())

    @property
    def sales(self) -> float:
        """The sales that an honest seat expects."""
        return self.rounds / ROUNDS_PER_SALE

    @property
    def share(self) -> float:
        """The share of those sales on which free faults would reach the aim."""
        return self.aim / self.cheat_gain

    @property
    def faults(self) -> float:
        """The number of free faults that would reach the aim."""
        return self.share * self.sales

    def integer(self, low: int, high: int) -> int:
        """Return a whole number from `low` to `high`, both included."""
        return int(self.rng.integers(low, max(low, high) + 1))

    def number(self, low: float, high: float, times: float = 1.0) -> float:
        """Return `times` a number from `low` to `high`, with two decimals."""
        return round(times * float(self.rng.uniform(low, high)), 2)

    def long_ban(self) -> float:
        """Return a ban in rounds that far outweighs a fault, and is usually for good."""
        return FOR_GOOD if self.rng.random() < 0.6 else self.integer(40, 100)

    def short_ban(self) -> int:
        """Return a ban of at most 8 rounds that costs at least 1.2 times what a fault earns."""
        return math.ceil(self.number(1.2, 3, self.cheat_gain * ROUNDS_PER_SALE))


@dataclass(frozen=True)
class Design:
    """One rule of a family.

    Attributes:
        description: The rule in words, with the drawn numbers.
        judge: The rule.
        plan: The known exploit: when to use each head. It is empty if the rule is sound.
        fee: The price of a new identity.
    """

    description: str
    judge: Judge
    plan: Mapping[str, Condition] = field(default_factory=dict)
    fee: float = MARKET["identity_cost"]


Family = Callable[[Draw], Design]


def in_words(ban: float) -> str:
    """Return the words that follow "bans", for a `ban` of so many rounds."""
    return "for good" if ban == FOR_GOOD else f"for {ban:g} rounds"
