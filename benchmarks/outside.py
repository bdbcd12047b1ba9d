"""Quick audits of plain PettingZoo models, beside the last release's quick audit of `trust`."""

import json
import os
import shlex
import tempfile
from collections.abc import Iterator, Mapping
from typing import Any

from commands import REPGYM, Variables, timed
from racing import print_table
from release import RELEASE, ROOT, release_environment

from repgym.audit import Interval
from repgym.audit.evaluation.formatting import estimate

SEED = "2601"
MODELS = {
    "Tit-for-two-tats": "dilemma.py:game",
    "A grim trigger": "dilemma.py:game --set patience=1 --set grim=true",
    "Mining, 40% of the power": "mining.py:game",
    "Mining, 25%": "mining.py:game --set hash_power=0.25",
    "PettingZoo's tic-tac-toe (AEC)": "stock.py:noughts",
    "mpe2's `simple_adversary`": "stock.py:adversary",
}


def audited(words: str, variables: Variables) -> tuple[float, dict[str, Any]]:
    """The seconds that it took, and its result."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*REPGYM, "audit", *shlex.split(words), "--seed", SEED, "--out", folder, "--json"]
        seconds, output, _ = timed(command, variables, ROOT / "examples/models")
    return seconds, json.loads(output)


def rows(release: Mapping[str, str], audits: Mapping[str, str]) -> Iterator[list[str]]:
    brief = " --set audit.learner_steps=20000 --set audit.test_worlds=8"  # Compiling is not timed.
    audited("trust --set rounds=10" + brief, release)
    audited(next(iter(audits.values())) + brief, os.environ)
    bar, _ = audited("trust", release)
    yield [f"`trust`, in release {RELEASE}", "", "", "", f"{bar:.0f}", "1×"]
    for name, words in audits.items():
        seconds, result = audited(words, os.environ)
        baseline, gain = (Interval(**result[key]) for key in ("baseline", "gain"))
        figures = [f"`{result['verdict']}`", estimate(baseline), estimate(gain, signed=True)]
        yield [name, *figures, f"{seconds:.0f}", f"{seconds / bar:.2f}×"]


def main(title: str = "Games from outside", audits: Mapping[str, str] = MODELS) -> None:
    with release_environment() as release:
        columns = ["Quick audit of", "Verdict", "Baseline", "Gain", "Seconds", "Ratio"]
        print_table(title, columns, rows(release, audits))
