"""Seconds to solve a client's ban rule from the command line, and their growth with the states."""

from collections.abc import Iterator
from itertools import count

import numpy as np
from commands import REPGYM, Variables, timed
from racing import Contender, against, print_table, race, spread
from release import RELEASE, release_environment

from repgym.audit import solve
from repgym.envs.score_rules import CLIENTS

MAX_SHARE, MAX_GROWTH, TURNS = 0.25, 13, 2


class Credit:
    """A user's rule with `states` states, all of which a few steps reach."""

    start = 0

    def __init__(self, states: int = 1000) -> None:
        self.states = states

    def step(self, state: int, event: str) -> int:
        return (3 * state + ("good", "absent", "fault").index(event)) % self.states

    def admits(self, state: int) -> bool:
        return state % 10 < 9


def solving_seconds(name: str) -> float:
    return timed([*REPGYM, "solve", f"bans-{name}", "--json"]).seconds


def clients(release: Variables) -> Iterator[list[str]]:
    turns = [  # The first compiles, and is not timed.
        [timed([*REPGYM, "audit", "premium"], release).seconds, *map(solving_seconds, CLIENTS)]
        for _ in range(1 + TURNS)
    ]
    bar, *own = np.transpose(turns[1:])
    yield [f"The quick audit of `premium`, in release {RELEASE}", spread(bar), "1×"]
    for name, taken in zip(CLIENTS, own, strict=True):
        yield [f"`bans-{name}`", spread(taken), against(taken / bar, MAX_SHARE, at_most=True)]


def solving(scenario: str, **changes: object) -> Contender:
    """Each call has a price and a class of its own, so that nothing is kept from the last."""
    calls = count()

    def work() -> int:
        rule = {"rule": type("Credit", (Credit,), {})} if scenario == "bans" else {}
        solve(scenario, changes | rule | {"identity_cost": 50 + next(calls) / 1000}).figures()
        return 1

    return work


def growth() -> Iterator[list[str]]:
    sizes = {
        "A user's class": ("bans", "rule.states", 9001),
        "The grid of `bans-lighthouse`": ("bans-lighthouse", "grid", 4000),
    }
    for label, (scenario, key, size) in sizes.items():
        rates = race({str(n): solving(scenario, **{key: n * size}) for n in (1, 10)}, turns=3)
        ratio = against(rates["1"] / rates["10"], MAX_GROWTH, at_most=True)
        yield [label, f"{size:,}", spread(1 / rates["1"]), ratio]


def main() -> None:
    with release_environment() as release:
        print_table("Exact ban rules", ["Solving", "Seconds", "Ratio"], clients(release))
    columns = ["Rule", "States", "Seconds", f"Ten times as many (at most {MAX_GROWTH}×)"]
    print_table("Ten times the states", columns, growth())
