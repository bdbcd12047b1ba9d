"""Section V.A: what whitewashers gain by spreading their entries over rounds."""

from functools import partial

import numpy as np

from repgym.agents import timing
from repgym.audit.papers.claims import Claim, judge
from repgym.envs.timing.config import TimingConfig

THREE = TimingConfig(players=3, rounds=3)
MAX_PLAYERS = 12
_judge = partial(judge, source="Section V.A")
# For each number of rounds, each player's payoff as the paper prints it: shares of Rmax and Rmin.
PRINTED = {
    3: (
        ("16/81 Rmax", 16 / 81, 0),
        ("20/81 Rmax", 20 / 81, 0),
        ("18/81 Rmax + Rmin/9", 18 / 81, 1 / 9),
    ),
    2: (("4/36 Rmax", 4 / 36, 0), ("6/36 Rmax", 6 / 36, 0), ("6/36 Rmax + Rmin/4", 6 / 36, 1 / 4)),
}


def mixed_payoffs(seed: int) -> list[Claim]:
    highest, lowest = THREE.max_initial_reputation, THREE.min_initial_reputation
    return [
        _judge(
            f"timing-{rounds}-rounds-{player.lower()}",
            f"Of three players mixing over {rounds} rounds, {player} earns {words}.",
            paper=of_highest * highest + of_lowest * lowest,
            measured=exact,
            method=f"Exact, at Rmax = {highest:g} and Rmin = {lowest:g}.",
        )
        for rounds, printed in PRINTED.items()
        for player, (words, of_highest, of_lowest), exact in zip(
            "ABC", printed, timing.uniform_payoffs(THREE.replace(rounds=rounds)), strict=True
        )
    ]


def equilibria(seed: int) -> list[Claim]:
    sizes = range(2, MAX_PLAYERS + 1)
    regrets = [
        timing.nash_conv(TimingConfig(players=k, rounds=r), np.full((k, r), 1 / r))
        for k in sizes
        for r in sizes
    ]
    longer = timing.uniform_payoffs(THREE.replace(rounds=6)) / timing.uniform_payoffs(THREE)
    repeated = THREE.replace(repeat_entry=True)
    solution, everyone = timing.solve(repeated), timing.payoffs(repeated, np.ones((3, 3)))
    return [
        _judge(
            "timing-equilibrium",
            "If each enters once, no one gains by departing from uniform mixing.",
            paper=0,
            measured=max(regrets),
            method=f"The highest exact NashConv, for 2 to {MAX_PLAYERS} players and rounds.",
        ),
        _judge(
            "timing-most-rounds",
            "κ players do best by mixing over κ rounds, and no more.",
            paper=0,
            relation="≤",
            measured=longer.min() - 1,
            method="The share by which three players' payoff rises from three rounds to six, for "
            "the player who gains least.",
        ),
        _judge(
            "timing-every-round-tempts",
            "While the others mix, a player does best by entering in every round.",
            paper=1,
            relation="≥",
            measured=solution.optimal_return / solution.intended_return,
            method="Its exact payoff divided by that of entering once, for three players.",
        ),
        _judge(
            "timing-every-round-fails",
            "If all enter in every round, no one gets more than Rmin in a round.",
            paper=THREE.min_initial_reputation,
            relation="≤",
            measured=everyone.max() / THREE.rounds,
            method="The highest exact payoff among three players.",
        ),
    ]
