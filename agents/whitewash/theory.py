"""Gupta and Singh's closed forms (section IV), and the throttling that they overlook."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from repgym.envs.whitewash.config import WhitewashConfig

# A reputation that is made of more requests than this hardly varies.
MAX_ON_RECORD = 2000


@dataclass(frozen=True)
class Payoffs:
    """A newcomer's expected payoffs. Amounts are in units of one request's worth (c).

    It serves `served` requests in a round (m), and makes `asked` (m′).
    """

    initial_reputation: float
    mean_reputation: float = 0.5
    exponent: float = 0.7
    identity_cost: float = 0.0
    bonus: float = 0.0
    served: float = 1.0
    asked: float = 1.0

    @classmethod
    def of(cls, config: WhitewashConfig, initial_reputation: float) -> Self:
        return cls(
            initial_reputation,
            config.mean_reputation,
            config.allocation_exponent,
            config.identity_price,
            config.service_bonus,
        )

    @property
    def newcomer_receives(self) -> float:
        return self.asked * math.pow(self.initial_reputation, self.exponent)

    @property
    def cooperator_gives(self) -> float:
        return self.served * math.pow(self.mean_reputation, self.exponent)

    @property
    def cooperator_receives(self) -> float:
        return self.asked * math.pow(self.mean_reputation, self.exponent**2)

    def cooperator(self, rounds: float) -> float:
        """Serving by the protocol under one identity (equations 8 and 17)."""
        received = self.newcomer_receives + (rounds - 1) * self.cooperator_receives
        return received + rounds * (self.bonus - self.cooperator_gives) - self.identity_cost

    def defector(self) -> float:
        """Serving nothing under a permanent identity, for any number of rounds (equation 10)."""
        return self.newcomer_receives + self.bonus - self.identity_cost

    def whitewasher(self, rounds: float) -> float:
        """Serving nothing, under a new identity in each round (equations 13 and 19)."""
        return rounds * self.defector()

    def break_even_with_defector(self) -> float:
        """The rounds after which cooperating is ahead, or infinity (equation 11).

        The paper prints kδ/c inside this solution for k. Its own inequality gives δ/c.
        """
        return self._break_even(self.cooperator_receives + self.bonus)

    def break_even_with_whitewasher(self) -> float:
        """The rounds after which cooperating is ahead, or infinity (equations 14 and 21)."""
        return self._break_even(
            self.cooperator_receives - self.newcomer_receives + self.identity_cost
        )

    def _break_even(self, later_advantage: float) -> float:
        """A cooperator gives in every round, and has this advantage in all but the first."""
        lead_per_round = later_advantage - self.cooperator_gives
        return later_advantage / lead_per_round if lead_per_round > 0 else math.inf


def highest_safe_reputation(mean_reputation: float, exponent: float) -> float:
    """The offer from which a cooperator never overtakes a whitewasher with free identities."""
    payoffs = Payoffs(0.0, mean_reputation, exponent)
    return math.pow(max(0.0, payoffs.cooperator_receives - payoffs.cooperator_gives), 1 / exponent)


def throttling_payoff(share: float, exponent: float) -> float:
    """What serving a steady share earns in a round, since that share becomes the reputation."""
    return math.pow(share, exponent) - share


def steady_payoff(config: WhitewashConfig, share: float) -> float:
    """What serving a steady share earns in a round, with `requests` and the bonus counted in.

    Each request is granted with the chance `share`. A reputation with memory is approximated by a
    plain mean of requests that has the same variance halfway through the episode.
    """
    exponent, asked = config.allocation_exponent, config.requests
    if asked is None:
        return throttling_payoff(share, exponent) + config.service_bonus * (share > 0)
    from scipy.stats import binom  # It is slow to load, and most games do not need it.

    weights = config.reputation_memory ** np.arange(max(1, config.rounds // 2))
    on_record = min(MAX_ON_RECORD, round(asked * weights.sum() ** 2 / (weights**2).sum()))
    granted = np.arange(on_record + 1)
    claims = (granted / on_record) ** exponent
    earnings = claims + config.service_bonus * (1 - (1 - claims) ** asked)
    return float(binom.pmf(granted, on_record, share) @ earnings) - share


def best_share(exponent: float) -> float:
    """The steady share that earns most. From x = 1 up, no share earns anything."""
    return math.pow(exponent, 1 / (1 - exponent)) if exponent < 1 else 0.0
