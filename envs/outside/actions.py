"""An agent's Gymnasium action space, and its masks, as a seat's heads."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from repgym.envs.arrays import Masks
from repgym.envs.errors import InputError, quote

MAX_OPTIONS = 5000
MASK = "action_mask"
CATEGORIES = (spaces.Discrete, spaces.MultiDiscrete)

ActionNames = Sequence[str] | Mapping[str, Sequence[str]]
Path = tuple[Any, ...]


def leaves_of(space: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    """The spaces within any `Dict` and `Tuple`, in Gymnasium's order, and the keys to each."""
    if isinstance(space, spaces.Dict | spaces.Tuple):
        for key, inner in space.items() if isinstance(space, spaces.Dict) else enumerate(space):
            yield from leaves_of(inner, (*path, key))
    else:
        yield path, space


def ranges_of(space: Any) -> list[range]:
    """The values of each entry of a discrete space that is not a `Dict` or a `Tuple`."""
    if isinstance(space, spaces.MultiBinary):
        return [range(2)] * math.prod(space.shape)
    if isinstance(space, spaces.Box):
        ends = zip(space.low.ravel().tolist(), space.high.ravel().tolist(), strict=True)
        return [range(low, high + 1) for low, high in ends]
    sizes = np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec).tolist()
    return [range(a, a + n) for a, n in zip(np.ravel(space.start).tolist(), sizes, strict=True)]


def is_discrete(space: Any) -> bool:
    """Whether an action is a fixed number of choices, each among a few whole numbers."""
    leaves = [leaf for _, leaf in leaves_of(space)]
    return bool(leaves) and all(
        isinstance(leaf, (*CATEGORIES, spaces.MultiBinary))
        or (isinstance(leaf, spaces.Box) and leaf.dtype.kind in "biu" and leaf.is_bounded())
        for leaf in leaves
    )


class _Leaf(NamedTuple):
    path: Path
    space: Any
    ranges: list[range]

    def within(self, whole: Any) -> Any:
        """Its part of an action or of a mask. If the whole is None, so is the part."""
        for key in self.path:
            whole = None if whole is None else whole[key]
        return whole

    def head_names(self) -> list[str]:
        first = self.path[0] if self.path else None
        stem, keys = (first, self.path[1:]) if isinstance(first, str) else ("action", self.path)
        for key in keys:
            stem += f".{key}" if isinstance(key, str) else f"[{key}]"
        if isinstance(self.space, spaces.Discrete):
            return [stem]
        return [f"{stem}[{at}]" for at in range(len(self.ranges))]

    def allowed(self, mask: Any) -> Masks:
        sizes = [*map(len, self.ranges)]
        if mask is None:
            return np.ones(sum(sizes), dtype=bool)
        arrays = [*_arrays_in(mask)]
        flat = np.concatenate(arrays) if len(arrays) > 1 else arrays[0]
        if isinstance(self.space, spaces.MultiBinary) and len(flat) == len(sizes):
            # To Gymnasium, 0 and 1 fix a switch at that value, and 2 leaves it free.
            return np.stack([flat != 1, flat != 0], axis=1).ravel()
        is_by_head = len(arrays) == len(sizes)
        if len(flat) != sum(sizes) or (is_by_head and [*map(len, arrays)] != sizes):
            raise ValueError("the mask has another size")
        allowed: Masks = flat != 0
        return allowed


def _arrays_in(mask: Any) -> Iterator[Any]:
    if isinstance(mask, tuple | list) and not np.isscalar(mask[0]):
        for inner in mask:
            yield from _arrays_in(inner)
    elif (flat := np.ravel(mask)).dtype.kind in "biuf":
        yield flat
    else:
        raise TypeError("the mask holds no numbers")


@functools.lru_cache(maxsize=64)
def _lookup(values: range) -> Mapping[Any, tuple[int]]:
    """Most actions are plain numbers, which this checks many times faster than their space."""
    return {value: (at,) for at, value in enumerate(values)}


class ActionCodec:
    """Converts an agent's actions to and from options, which count from 0 on each head."""

    def __init__(self, space: Any) -> None:
        self.space = space
        self._leaves = [_Leaf(path, leaf, ranges_of(leaf)) for path, leaf in leaves_of(space)]
        self.ranges = [codes for leaf in self._leaves for codes in leaf.ranges]
        self.option_count = sum(codes.stop - codes.start for codes in self.ranges)
        self.is_single = isinstance(space, spaces.Discrete)
        self._known = _lookup(self.ranges[0][:MAX_OPTIONS]) if self.is_single else {}

    def options(self, action: Any) -> tuple[int, ...] | None:
        """The action's option on each head, or None if it is not in the space."""
        try:
            return self._known[action]
        except (KeyError, TypeError):
            pass
        options = []
        try:
            for leaf in self._leaves:
                if (given := np.asarray(leaf.within(action))).shape != leaf.space.shape:
                    return None
                for codes, value in zip(leaf.ranges, given.ravel().tolist(), strict=True):
                    if not (codes.start <= value < codes.stop and value == int(value)):
                        return None
                    options.append(int(value) - codes.start)
        except (LookupError, TypeError, ValueError):
            return None
        return tuple(options)

    def action(self, options: Sequence[int]) -> Any:
        if self.is_single:
            return self.ranges[0][options[0]]
        values = (codes[option] for codes, option in zip(self.ranges, options, strict=True))
        return _member_of(self.space, values)

    def allowed(self, masks: Sequence[Any]) -> Masks:
        """A flat row for each mask. A mask is flat, or has the form that `space.sample` takes."""
        rows = []
        for mask in masks:
            if type(mask) is np.ndarray and mask.shape == (self.option_count,):
                rows.append(mask != 0)
                continue
            try:
                parts = [leaf.allowed(leaf.within(mask)) for leaf in self._leaves]
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"the action mask {quote(mask)} does not fit {self.space}."
                ) from None
            rows.append(np.concatenate(parts))
        return np.array(rows)

    def allow(self, allowed: Masks, options: Sequence[Any]) -> Masks:
        """Allow the options in each row of `allowed`, and say in which rows one was forbidden.

        A head with every option masked forbids none, since the agent must still choose one.
        """
        starts = np.cumsum([0, *map(len, self.ranges[:-1])])
        places = np.arange(len(allowed))[:, None], np.array(options) + starts
        is_forbidden = ~allowed[places] & np.logical_or.reduceat(allowed, starts, axis=1)
        allowed[places] = True
        found: Masks = is_forbidden.any(axis=1)
        return found

    def heads(self, names: ActionNames | None) -> dict[str, tuple[str, ...]]:
        """The names of each head's options, worded as commands such as "take action 2"."""
        own = [name for leaf in self._leaves for name in leaf.head_names()]
        if names is None and self.is_single:
            return {"action": tuple(f"take action {value}" for value in self.ranges[0])}
        if names is None:
            every = zip(own, self.ranges, strict=True)
            return {head: tuple(f"set {head} to {v}" for v in codes) for head, codes in every}
        heads = names if isinstance(names, Mapping) else {"action": names}
        if len(own) > 1 and any(isinstance(key, str) for leaf in self._leaves for key in leaf.path):
            if {*heads} != {*own}:  # Gymnasium sorts a Dict's keys, so names must go by key.
                raise InputError(f"actions must be a dict with the keys {', '.join(own)}.")
            heads = {head: heads[head] for head in own}
        if [*map(len, heads.values())] != [*map(len, self.ranges)]:
            form = "a list of" if len(own) == 1 else f"a dict of {len(own)} heads' lists, with"
            sizes = ", ".join(str(len(each)) for each in self.ranges)
            raise InputError(f"actions must be {form} {sizes} names, to fit {self.space}.")
        prefix = "set {} to " if len(own) > 1 else ""
        return {head: tuple(prefix.format(head) + n for n in each) for head, each in heads.items()}


def _member_of(space: Any, values: Iterator[int]) -> Any:
    """The member of a space that has these entries."""
    if isinstance(space, spaces.Dict):
        return {key: _member_of(inner, values) for key, inner in space.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(_member_of(inner, values) for inner in space)
    if isinstance(space, spaces.Discrete):
        return next(values)
    return np.fromiter(values, space.dtype, math.prod(space.shape)).reshape(space.shape)
