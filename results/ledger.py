"""A study's finished rows, kept beside its script so that a second call does only what is left."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import repgym
from repgym.audit import Interval
from repgym.audit.evaluation.formatting import estimate
from repgym.audit.storage.identity import installed_digest
from repgym.envs.files.stored import write_whole

Row = dict[str, Any]
STORED_DIGITS = 7
# The digest is of the source and of its libraries' versions, which change within a release.
VERSION = f"{repgym.__version__}+{installed_digest()[:8]}"


class Ledger:
    """The rows of `<script>.jsonl`. Delete that file, or a line of it, to measure again."""

    def __init__(self, script: str) -> None:
        self.path = Path(script).with_suffix(".jsonl")

    def rows(self) -> list[Row]:
        lines = self.path.read_text(encoding="utf-8").splitlines() if self.path.exists() else []
        return [json.loads(line) for line in lines]

    def row(self, measure: Callable[[], Row], **key: Any) -> Row:
        """The row with these values, measured first if it is not there. It keeps its `seconds`."""
        for row in self.rows():
            if key.items() <= row.items():
                return row
        started = time.monotonic()
        row = key | measure()
        row |= {"seconds": round(time.monotonic() - started, 1), "version": VERSION}
        # Read again, since another process may have added rows meanwhile.
        write_whole(self.path, "".join(json.dumps(each) + "\n" for each in [*self.rows(), row]))
        return row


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
