"""Arrays of records, which compiled rules read by name."""

from collections.abc import Mapping

import numpy as np

from repgym.envs.arrays import Record, Records
from repgym.envs.core.compiler import inlined_rule


def record(integers: str, floats: str, **parts: np.dtype[np.void]) -> np.dtype[np.void]:
    """Make the type of a record.

    Args:
        integers: The names of its `int64` fields, with spaces between them.
        floats: Those of its `float64` fields.
        **parts: Records within it, by name.

    Returns:
        A structured type, whose fields compiled rules read as attributes.
    """
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype([*fields, *parts.items()], align=True)


def extended(kind: np.dtype[np.void], more: np.dtype[np.void]) -> np.dtype[np.void]:
    """A record type with the fields of both, so that rules written for `kind` can read it."""
    fields = [(name, each[name]) for each in (kind, more) for name in each.names or ()]
    return np.dtype(fields, align=True)


def world_record(**parts: np.dtype[np.void]) -> np.dtype[np.void]:
    """Make the type of a world's own record.

    Args:
        **parts: The records that it holds, by name.

    Returns:
        A type with the `key` of the world's episode, and then those.
    """
    return np.dtype([("key", "u8"), *parts.items()], align=True)


def clear(*arrays: Records) -> None:
    """Fill arrays with zeros.

    Args:
        *arrays: Contiguous arrays of any type.
    """
    for array in arrays:
        array.view(np.uint8).fill(0)  # NumPy fills records field by field, and bytes much faster.


def one_record(kind: np.dtype[np.void], source: object, derived: Mapping[str, float]) -> Records:
    """Gather parameters for a kernel.

    Args:
        kind: The record's type.
        source: An object with an attribute for each field that is not in `derived`.
        derived: The other fields' values.

    Returns:
        An array of one record.
    """
    values = [derived[n] if n in derived else getattr(source, n) for n in kind.names or ()]
    return np.array([tuple(values)], dtype=kind)


@inlined_rule
def params_at(all_params: Records, row: int) -> Record:
    """Find a world's parameters.

    Args:
        all_params: One entry for all the worlds, or one for each.
        row: The world's place in its batch.

    Returns:
        Its entry.
    """
    return all_params[np.int64(row) * (len(all_params) > 1)]


def rounded_half_up(count: float) -> int:
    """Round a number of peers that was computed from a share.

    Args:
        count: A number from 0 up.

    Returns:
        The nearest whole number. A half rounds up.
    """
    return int(round(count, 6) + 0.5)  # In floats, 0.29 × 50 is just below 14.5.
