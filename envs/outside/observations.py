"""An agent's Gymnasium observation space as a seat's features."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from repgym.envs.arrays import Observations
from repgym.envs.errors import InputError, quote
from repgym.envs.outside import feature_names
from repgym.envs.outside.actions import CATEGORIES, MASK, Path, leaves_of, ranges_of
from repgym.envs.outside.feature_names import ObservationNames

MAX_FEATURES = 1000


class _Part(NamedTuple):
    """One array of an observation. `codes` has each entry's values, if they become one-hot."""

    path: Path
    size: int
    low: Any
    codes: list[range]

    @property
    def width(self) -> int:
        return sum(map(len, self.codes)) or self.size

    def names(self) -> list[str]:
        stem = ".".join(str(key) for key in self.path if key != "observation") or "observation"
        entries = [stem] if self.size == 1 else [f"{stem}[{at}]" for at in range(self.size)]
        pairs = zip(entries, self.codes, strict=False)
        return [f"{entry}={code}" for entry, codes in pairs for code in codes] or entries


class Flattener:
    """Makes rows of features of observations, with the columns in Gymnasium's order.

    A category is one feature, and a mask is none, unless the names fit only Gymnasium's flattening.
    """

    def __init__(self, space: Any, names: ObservationNames | None) -> None:
        self._space, self._parts = space, _parts_for(space, names)
        if (count := sum(part.width for part in self._parts)) > MAX_FEATURES:
            raise InputError(
                f"its observation has {count:,} features, past the limit of {MAX_FEATURES:,}."
            )
        self._keyed = dict[Path, list[str]]()
        for part in self._parts:
            self._keyed.setdefault(_key_of(space, part.path), []).extend(part.names())
        self._is_order_known = True
        if names is None or isinstance(names, Mapping):
            self.names = feature_names.placed_by_key(names or {}, self._keyed)
        else:
            self.names, self._is_order_known = feature_names.placed_from_list(names, self._keyed)
        if len({*self.names}) < count:
            twice = next(name for name in self.names if self.names.count(name) > 1)
            raise InputError(f"two features are called {quote(twice)}. Give features other names.")
        lows = (np.broadcast_to(part.low, part.width) for part in self._parts)
        self.low = np.concatenate([np.zeros(0), *lows])

    def __call__(self, observations: list[Any]) -> Observations:
        columns = [np.zeros((len(observations), 0), dtype=np.float32)]
        for part in self._parts:
            try:
                found = observations
                for key in part.path:
                    found = [each[key] for each in found]
                values = np.array(found, dtype=np.float32).reshape(len(found), part.size)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"the observation {quote(observations[0])} does not fit its space."
                ) from None
            hot = [values[:, [at]] == codes for at, codes in enumerate(part.codes)]
            columns += hot or [values]
        if not self._is_order_known:
            if _was_reordered(self._space, observations[0]):
                raise feature_names.unclear_order(self._keyed)
            self._is_order_known = True
        rows = np.concatenate(columns, axis=1)
        if np.isnan(rows).any():
            name = self.names[np.isnan(rows).any(axis=0).argmax()]
            raise InputError(f"the feature {quote(name)} of an observation is NaN.")
        return rows


def _parts_for(space: Any, names: ObservationNames | None) -> list[_Part]:
    """Those of the plainest flattening that the names fit."""
    if names is None or isinstance(names, Mapping):
        plain = [*_parts(space, with_mask=MASK in (names or ()), one_hot=False)]
        return plain or [*_parts(space, with_mask=True, one_hot=False)]
    offered = []
    for with_mask, one_hot in product((False, True), repeat=2):
        parts = [*_parts(space, with_mask, one_hot)]
        offered.append(sum(part.width for part in parts))
        if len(names) == offered[-1]:
            return parts
    counts = " or ".join(map(str, dict.fromkeys(offered)))
    raise InputError(f"features has {len(names)} names, and must have {counts}.")


def _parts(space: Any, with_mask: bool, one_hot: bool) -> Iterator[_Part]:
    for path, leaf in leaves_of(space):
        if MASK in path and not with_mask:
            continue
        if isinstance(leaf, CATEGORIES):
            codes = ranges_of(leaf)
            yield _Part(path, len(codes), 0 if one_hot else np.ravel(leaf.start), codes * one_hot)
        elif isinstance(leaf, spaces.Box | spaces.MultiBinary):
            yield _Part(path, math.prod(leaf.shape), np.ravel(getattr(leaf, "low", 0)), [])
        else:
            raise InputError(
                f"its observations hold a {type(leaf).__name__}, which has no fixed list of "
                "numbers."
            )


def _key_of(space: Any, path: Path) -> Path:
    """The path as far as its last `Dict`. Within that, the order is as it was written."""
    if not any(isinstance(each, spaces.Dict) for each in _spaces_in(space)):
        return ()
    return (path[0], *_key_of(space[path[0]], path[1:]))


def _spaces_in(space: Any) -> Iterator[Any]:
    yield space
    for inner in space if isinstance(space, spaces.Tuple) else ():
        yield from _spaces_in(inner)


def _was_reordered(space: Any, observation: Any) -> bool:
    """Whether a `Dict`'s keys are sorted, though the model writes them in another order."""
    if isinstance(space, spaces.Tuple):
        return any(map(_was_reordered, space, observation))
    if not (isinstance(space, spaces.Dict) and isinstance(observation, Mapping)):
        return False
    keys = [key for key in space.spaces if key in observation]
    is_sorted = any(type(key) is not str for key in keys) or keys == sorted(keys)
    written = [key for key in observation if key in keys and key != MASK]
    if is_sorted and written != [key for key in keys if key != MASK]:
        return True
    return any(_was_reordered(space[key], observation[key]) for key in written)
