"""The stored results, as the page looks them up."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from ledger import Ledger, Row

from repgym.audit.evaluation.intervals import mean_interval


class Rows(list[Row]):
    """Rows that can be picked by their values."""

    def where(self, **key: Any) -> "Rows":
        return Rows(row for row in self if key.items() <= row.items())

    def one(self, **key: Any) -> Row:
        found = self.where(**key)
        if len(found) != 1:
            raise LookupError(f"{len(found)} stored rows have {key}. Run `make results`.")
        return found[0]

    def within(self, field: str) -> "Rows":
        """The rows that every row holds in this field."""
        return Rows(inner for row in self for inner in row[field])

    def over_seeds(self, stage: str, figure: str) -> Row:
        """The interval of a population's figure, with one value from each row."""
        return mean_interval(np.array([row[stage][figure]["mean"] for row in self])).model_dump()

    def across(self, figure: str) -> Row:
        """The interval of the rows' means."""
        return mean_interval(np.array([row[figure]["mean"] for row in self])).model_dump()


def read_rows(folder: Path, study: str) -> Rows:
    rows = Rows(Ledger(str(folder / study)).rows())
    if not rows:
        raise LookupError(f"{study}.jsonl has no rows. Run `make results`.")
    return rows


def read_json(folder: Path, name: str) -> Any:
    return json.loads((folder / name).read_text(encoding="utf-8"))
