"""What a model's peer observes, as numbers: a feature for each part of an observation."""

import dataclasses
import numbers
import zlib
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from enum import Enum
from typing import Any

import numpy as np

from repgym.envs.arrays import Observations
from repgym.envs.core import Feature
from repgym.envs.core.layout import highest_bounds, with_free_names
from repgym.envs.errors import InputError
from repgym.envs.models.guard import GuardedModel, names_in
from repgym.envs.tables.states import shown

NUMBERS: Any = int, float, np.bool_, numbers.Real, Decimal
MAX_FEATURES, MAX_VALUE = 1000, 1e30
# A feature with more values that are no numbers does not list them.
MAX_LABELS = 32
# Single precision holds whole numbers up to twice this.
HASHED_CODES = 2**23


class Observer:
    """Turns states into rows of features.

    A part that is no number, such as None or a text, gets the code -1, -2 and so on, in the order
    in which those are first met. Two observations that give one row count as the same.
    """

    def __init__(self, model: GuardedModel) -> None:
        self.model, first = model, model.observe(model.start)
        with model.blamed("reading its features"):
            self.names, self._is_nested = self._names_for(first)
        self._codes: list[dict[Any, int]] = [{} for _ in self.names]
        self._has_negatives = [False] * len(self.names)

    def _names_for(self, first: Any) -> tuple[tuple[str, ...], bool]:
        """The names, and whether they go with the parts of inner tuples too."""
        parts, inner = len(_parts(first)), self.model.inner
        if inner.features is None:
            names = _field_names(first) or [f"part {n + 1}" for n in range(max(1, parts))]
        else:
            names = [*names_in(inner, "features", '("strikes",)')]
        if len(names) > MAX_FEATURES:
            raise InputError(f"it has {len(names):,} features, past the limit of {MAX_FEATURES:,}.")
        if parts and len(names) not in (parts, len([*_flattened(first)])):
            raise InputError(
                f"it names {len(names):,} features, but at its start the peer observes "
                f"{shown(first)}, which has {parts:,} parts. Name each part, or let "
                "observe(self, state) give only those that the peer sees."
            )
        return with_free_names(names), bool(parts) and len(names) != parts

    def rows(self, states: Sequence[Any], adds_codes: bool = True) -> Observations:
        """`[states, features]`. Without `adds_codes`, a new value's code is a hash of its text."""
        seen = [*map(self.model.observe, states)]
        rows = np.empty((len(seen), len(self.names)))
        for index, column in enumerate(zip(*map(self._fitted, seen), strict=True)):
            if {*map(type, column)} <= {int, float, bool} and max(map(abs, column)) < MAX_VALUE:
                rows[:, index] = column
                self._has_negatives[index] |= bool(rows[:, index].min() < 0)
            else:
                rows[:, index] = [self._number(index, part, adds_codes) for part in column]
        for row in np.flatnonzero(np.isnan(rows).any(axis=1))[:1]:
            with self.model.blamed():
                raise InputError(f"in {shown(states[row])} the peer observes NaN.")
        return rows.astype(np.float32) + np.float32(0)  # Never -0.0.

    def _fitted(self, seen: Any) -> tuple[Any, ...]:
        """One part for each feature. Missing ones are None, and the last takes any excess."""
        count = len(self.names)
        parts = tuple(_flattened(seen)) if self._is_nested else _parts(seen)
        if len(parts) > count:
            return (*parts[: count - 1], parts[count - 1 :])
        return parts + (None,) * (count - len(parts))

    def _number(self, column: int, part: Any, adds_codes: bool) -> float:
        if isinstance(part, NUMBERS):
            self._has_negatives[column] |= bool(part < 0)
            return float(part if not abs(part) > MAX_VALUE else MAX_VALUE * (1 if part > 0 else -1))
        codes, key = self._codes[column], _hashable(part)
        if key not in codes and not adds_codes:
            return -HASHED_CODES - zlib.crc32(repr(part).encode()) % HASHED_CODES
        return codes.setdefault(key, -1 - len(codes))

    def described(self, rows: Observations | None) -> tuple[Feature, ...]:
        """The features, within the bounds of these rows, or with none."""
        low, high = np.full((2, len(self.names)), [[-np.inf], [np.inf]], dtype=np.float32)
        if rows is not None:
            low, high = rows.min(axis=0), rows.max(axis=0)
            high = highest_bounds(low, high)
        found = []
        for column, name in enumerate(self.names):
            codes = [key for key, code in self._codes[column].items() if code >= low[column]]
            is_listed = len(codes) <= MAX_LABELS and not self._has_negatives[column]
            labels = tuple(map(_label, codes)) if is_listed else ()
            meanings = ", ".join(f"{-1 - place} is {each}" for place, each in enumerate(labels))
            text = f"{meanings}." if labels else ""
            found.append(Feature(name, float(low[column]), float(high[column]), text, labels))
        return tuple(found)


def _field_names(seen: Any) -> list[str]:
    if dataclasses.is_dataclass(seen):
        return [each.name for each in dataclasses.fields(seen)]
    return [*map(str, seen if isinstance(seen, Mapping) else getattr(seen, "_fields", ()))]


def _parts(seen: Any) -> tuple[Any, ...]:
    if isinstance(seen, tuple | list):
        return tuple(seen)
    if isinstance(seen, np.ndarray):
        return tuple(seen.ravel().tolist())
    if isinstance(seen, Mapping):
        return tuple(seen.values())
    if dataclasses.is_dataclass(seen):
        return tuple(getattr(seen, name) for name in _field_names(seen))
    return (seen,)


def _flattened(seen: Any) -> Iterator[Any]:
    for part in _parts(seen):
        yield from [part] if part is seen else _flattened(part)


def _hashable(part: Any) -> Any:
    try:
        hash(part)
    except TypeError:
        return repr(part)
    return part


def _label(value: Any) -> str:
    text = value.name if isinstance(value, Enum) else value
    return f"“{shown(text)[1:].rstrip(chr(39))}”" if isinstance(text, str) else shown(text)
