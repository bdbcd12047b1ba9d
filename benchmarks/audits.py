"""Whole quick audits from the command line, with their controls and their reports."""

import json
from collections.abc import Iterator
from pathlib import Path

from commands import REPGYM, timed
from racing import figure, print_table

MODELS = Path(__file__).parents[1] / "examples" / "models"
AUDITS = {
    "`premium-paper`": ["premium-paper"],
    "`bans-lighthouse`": ["bans-lighthouse"],
    "A model of 10,000 states": [f"{MODELS}/credit.py:Credit", "--set=levels=100"],
    "A PettingZoo prisoner's dilemma": [f"{MODELS}/dilemma.py:game"],
    "`trust`": ["trust"],
    "`forgery`": ["forgery"],
    "`bazaar`": ["bazaar"],
    "`gossip-cve`": ["gossip-cve"],
}
# An audit this short compiles the kernels.
BRIEF = ("--set=audit.learner_steps=2000", "--set=audit.test_worlds=8")


def rows() -> Iterator[list[str]]:
    for label, arguments in AUDITS.items():
        command = [*REPGYM, "audit", *arguments, "--json"]
        timed([*command, *BRIEF])
        run = timed(command)
        yield [label, f"`{json.loads(run.output)['verdict']}`", figure(run.seconds)]


def main() -> None:
    print_table("Whole audits", ["Quick audit of", "Verdict", "Seconds"], rows())
