"""Seconds for a whole quick audit from the command line, beside those of the last release."""

import os
from collections.abc import Iterator, Mapping

import numpy as np
from commands import REPGYM, Variables, timed
from racing import against, print_table, spread
from release import RELEASE, ROOT, release_environment

TURNS = int(os.environ.get("REPGYM_BENCH_TURNS", "3"))
MARKET = (
    "peers=4 requests=1 trade_chance=1 candidates=3 honest_share=1 honest_quality=1 rounds=200 "
    "identity_cost=1000"
)
RULES = ROOT / "tests" / "support" / "planted_rules.py"
# Each audit's scenario and settings, and the most that it may take as a share of the release's.
AUDITS = {"premium": ("premium", "", 0.25)} | {
    name: ("trust-small", f"{MARKET} mechanism={RULES}:{name}", 1.0)
    for name in ("Amnesty", "Offset", "Leak", "Vetted", "Grim")
}


def seconds(scenario: str, settings: str, variables: Variables) -> float:
    flags = [word for each in settings.split() for word in ("--set", each)]
    return timed([*REPGYM, "audit", scenario, *flags], variables).seconds


def rows(versions: list[Mapping[str, str]]) -> Iterator[list[str]]:
    for scenario, settings, _ in [*AUDITS.values()][:2]:  # Compiling is not timed.
        for variables in versions:
            seconds(scenario, f"{settings} audit.learner_steps=100000", variables)
    for name, (scenario, settings, target) in AUDITS.items():
        turns = [[seconds(scenario, settings, each) for each in versions] for _ in range(TURNS)]
        before, now = np.transpose(turns)
        yield [
            f"`{name}`",
            spread(before),
            spread(now),
            against(now / before, target, at_most=True),
        ]


def main() -> None:
    with release_environment() as release:
        columns = ["Quick audit of", f"Release {RELEASE}, seconds", "Now", "Ratio"]
        print_table("Whole audits", columns, rows([release, os.environ]))
