"""An agent's Gymnasium observation space as a seat's features, under the user's names.

Gymnasium sorts a `Dict`'s keys, so a list of names in the order in which the keys were written
would name the wrong numbers.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from repgym.envs.arrays import Observations
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.outside.actions import CATEGORIES, MASK, Path, leaves_of, ranges_of

ObservationNames = Sequence[str] | Mapping[Any, Any]
# The automatic names of the features under each key, in the order of the columns.
Keyed = Mapping[Path, Sequence[str]]
MAX_FEATURES = 1000


def listed(names: Any) -> list[Any]:
    """All the names, in the order in which they were given."""
    return [name for _, own in _entries(names) for name in own]


def _entries(names: Any, path: Path = ()) -> Iterator[tuple[Path, Sequence[Any]]]:
    if isinstance(names, Mapping):
        for key, inner in names.items():
            yield from _entries(inner, (*path, key))
    else:
        yield path, names if isinstance(names, list | tuple) else [names]


def placed_by_key(names: Mapping[Any, Any], keyed: Keyed) -> list[str]:
    """The columns' names, from a dict. A key that it leaves out keeps its automatic ones."""
    found = dict(keyed)
    for path, own in _entries(names):
        keys = [path] if path in keyed else [key for key in keyed if key[-len(path) :] == path]
        if len(keys) != 1:
            known = [_dotted(key) for key in keyed if key]
            hint = suggest(_dotted(path), known) if known else "It is no Dict, so give a list."
            raise InputError(
                f"features has {quote(_dotted(path))}, which is neither an attacker nor a single "
                f"key of its observation. {hint}"
            )
        if len(own) != len(keyed[keys[0]]):
            raise InputError(
                f"features has {len(own)} names for {quote(_dotted(path))}, and must have "
                f"{len(keyed[keys[0]])}."
            )
        found[keys[0]] = own
    return [name for own in found.values() for name in own]


def placed_from_list(names: Sequence[str], keyed: Keyed) -> tuple[list[str], bool]:
    """The columns' names, and whether the names themselves show that this order is right.

    A name that is a key, or a key and a number, goes to that key. So do names that merely mention
    a key, if all of them do. Any other list is taken to be in Gymnasium's order.

    Raises:
        InputError: If the names contradict that order, and do not give another.
    """
    in_order = [key for key, own in keyed.items() for _ in own]
    if len(keyed) < 2:
        return [*names], True
    named = [_key_named(name, keyed) for name in names]
    mentioned = [key or _key_mentioned(name, keyed) for name, key in zip(names, named, strict=True)]
    for claims in (named, mentioned):
        lacking = [key for key, own in keyed.items() if claims.count(key) != len(own)]
        agrees = all(claim in (None, key) for claim, key in zip(claims, in_order, strict=True))
        # The names that are left over can only be those of the one key that is left over.
        if not lacking or (len(lacking) == 1 and (claims is named or agrees)):
            keys = [lacking[0] if claim is None else claim for claim in claims]
            pairs = [*zip(names, keys, strict=True)]
            return [name for each in keyed for name, key in pairs if key == each], True
    if not agrees:
        raise unclear_order(keyed)
    return [*names], False


def unclear_order(keyed: Keyed) -> InputError:
    keys = [key for key in keyed if key]
    example = ", ".join(f"{quote(key[-1])}: [...]" for key in keys[:2])
    return InputError(
        "features does not show which name belongs to which key of the observation. Gymnasium "
        f"orders them {', '.join(map(_dotted, keys))}, which may not be as you wrote them. Give "
        f"the names by key, as in features={{{example}}}."
    )


def _dotted(path: Path) -> str:
    return ".".join(map(str, path))


def _words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def _key_named(name: str, keyed: Keyed) -> Path | None:
    """The one key that the name is, perhaps with a number after it. The longest match counts."""
    words, lengths = _words(name), dict[Path, int]()
    for key in keyed:
        for stem in (_words(_dotted(key[start:])) for start in reversed(range(len(key)))):
            if stem and words[: len(stem)] == stem and all(map(str.isdigit, words[len(stem) :])):
                lengths[key] = len(stem)
    best = [key for key in lengths if lengths[key] == max(lengths.values())]
    return best[0] if len(best) == 1 else None


def _key_mentioned(name: str, keyed: Keyed) -> Path | None:
    words = {*_words(name)}
    found = [key for key in keyed if key and set() < {*_words(str(key[-1]))} <= words]
    return found[0] if len(found) == 1 else None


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
    """Turns observations into rows of features, with the columns in Gymnasium's order.

    A category is one feature and a mask is left out, unless the number of the user's names fits
    only one-hot categories or a mask.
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
            self.names = placed_by_key(names or {}, self._keyed)
        else:
            self.names, self._is_order_known = placed_from_list(names, self._keyed)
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
                raise unclear_order(self._keyed)
            self._is_order_known = True
        rows = np.concatenate(columns, axis=1)
        if np.isnan(rows).any():
            name = self.names[np.isnan(rows).any(axis=0).argmax()]
            raise InputError(f"the feature {quote(name)} of an observation is NaN.")
        return rows


def _parts_for(space: Any, names: ObservationNames | None) -> list[_Part]:
    """The parts of the simplest flattening that the names fit."""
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
            low = 0 if one_hot else np.ravel(leaf.start)
            yield _Part(path, len(codes), low, codes if one_hot else [])
        elif isinstance(leaf, spaces.Box | spaces.MultiBinary):
            yield _Part(path, math.prod(leaf.shape), np.ravel(getattr(leaf, "low", 0)), [])
        else:
            raise InputError(
                f"its observations hold a {type(leaf).__name__}, which has no fixed list of "
                "numbers."
            )


def _key_of(space: Any, path: Path) -> Path:
    """The path as far as its last `Dict`. Below that, Gymnasium keeps the user's order."""
    return (path[0], *_key_of(space[path[0]], path[1:])) if _has_dict(space) else ()


def _has_dict(space: Any) -> bool:
    if isinstance(space, spaces.Tuple):
        return any(map(_has_dict, space))
    return isinstance(space, spaces.Dict)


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
