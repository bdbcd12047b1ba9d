"""A study's finished rows, kept beside its script so that a second call does only what is left."""

import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from filelock import FileLock

import repgym
from repgym.audit import Interval
from repgym.audit.evaluation.formatting import estimate
from repgym.audit.storage.identity import installed_digest
from repgym.envs.files.stored import write_whole

Row = dict[str, Any]
STORED_DIGITS = 7
# The digest is of the source and of its libraries' versions, which change within a release.
VERSION = f"{repgym.__version__}+{installed_digest()[:8]}"
# Where long studies keep their runs, so that an interrupted one goes on.
RUNS = Path(__file__).parents[1] / "runs" / "results" / VERSION


class Ledger:
    """The rows of `<script>.jsonl`. The first row of a new version replaces all older ones."""

    def __init__(self, script: str) -> None:
        self.path = Path(script).with_suffix(".jsonl")

    def rows(self) -> list[Row]:
        lines = self.path.read_text(encoding="utf-8").splitlines() if self.path.exists() else []
        return [json.loads(line) for line in lines]

    def _current_rows(self) -> list[Row]:
        return [row for row in self.rows() if row["version"] == VERSION]

    def row(self, measure: Callable[[], Row], **key: Any) -> Row:
        """The row with these values, measured first if it is not there. It keeps its `seconds`."""
        for row in self._current_rows():
            if key.items() <= row.items():
                return row
        started = time.monotonic()
        row = key | rounded(measure())
        row |= {"seconds": round(time.monotonic() - started, 1), "version": VERSION}
        RUNS.mkdir(parents=True, exist_ok=True)
        with FileLock(RUNS / "ledger.lock"):  # Another copy of the script may be adding rows.
            rows = [*self._current_rows(), row]
            write_whole(self.path, "".join(json.dumps(each) + "\n" for each in rows))
        print(self.path.stem, *key.values(), row.get("verdict", ""), flush=True)
        return row


def public_file(name: str) -> Path:
    """A file of public data. Without it a study stops at once, before it replaces any row."""
    path = Path(os.environ.get("REPGYM_DATA", ""), name)
    if not path.is_file():
        raise SystemExit(f"Set REPGYM_DATA to a folder with {name}. docs/data.md has its source.")
    return path


def stored(intervals: dict[str, Interval]) -> Row:
    return {name: interval.model_dump() for name, interval in intervals.items()}


def rounded(row: Row) -> Row:
    """With fewer digits, which halves its size."""
    shorter: Row = json.loads(
        json.dumps(row), parse_float=lambda text: float(f"{float(text):.{STORED_DIGITS}g}")
    )
    return shorter


def shown(interval: Row, signed: bool = False) -> str:
    return estimate(Interval(**interval), signed)
