"""Arithmetic on 64 messages at once, which compiles to the processor's vector instructions.

`Lanes` holds a 16-bit number for each message: a time in milliseconds, or a random draw. A set of
messages is an `int64` with a bit for each. Numba's own vectoriser does not keep such short rows in
registers, so each operation has its LLVM instructions above the NumPy code that defines it.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from repgym.envs.core import rule, substream
from repgym.envs.core.streams import FIRST_MULTIPLIER, INCREMENT, SECOND_MULTIPLIER

LANES = 64
# The 64-bit words that they take up.
WORDS = LANES // 4
EVERY_LANE = -1
# The latest time, which stands for a message that does not arrive.
NEVER = 2**16 - 1

Lanes = NDArray[np.uint16]
Function = TypeVar("Function", bound=Callable[..., Any])


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _vector(16))  # type: ignore[no-untyped-call]


_LANES, _ROWS, _INTEGER = _LanesType(), types.Array(types.uint16, 2, "C"), types.int64


def _compiled_as(signature: Any, emit: Callable[..., Any]) -> Callable[[Function], Function]:
    """In compiled code, replace a function by what `emit` builds from its arguments."""

    def register(function: Function) -> Function:
        @type_callable(function)
        def typer(context: Any) -> Any:
            return functools.wraps(function)(lambda *kinds: signature)

        @lower_builtin(function, *signature.args)  # type: ignore[no-untyped-call, untyped-decorator]
        def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
            if signature.args[0] == _ROWS:
                data = context.make_array(_ROWS)(context, builder, values[0]).data
                values = builder.bitcast(data, _vector(16).as_pointer()), *values[1:]
            result = emit(builder, *values)
            return context.get_dummy_value() if signature.return_type == types.none else result

        vars(function)["emit"] = emit  # So that the cache notices an edit to it.
        return function

    return register


def _vector(bits: int, length: int = LANES) -> Any:
    return ir.VectorType(ir.IntType(bits), length)


def _repeated(builder: Any, value: Any, length: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, length), None)
    first = builder.insert_element(empty, value, ir.Constant(ir.IntType(32), 0))
    return builder.shuffle_vector(first, empty, ir.Constant(_vector(32, length), None))


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [each.type for each in values])
    return builder.call(builder.module.declare_intrinsic(name, fnty=kind), values)


@_compiled_as(
    _LANES(_ROWS, _INTEGER),
    lambda builder, rows, row: builder.load(builder.gep(rows, [row]), align=2),
)
def load(rows: Lanes, row: int) -> Lanes:
    """One row of a contiguous array, `[rows, LANES]`."""
    return np.array(rows[row])


@_compiled_as(
    types.none(_ROWS, _INTEGER, _LANES),
    lambda builder, rows, row, lanes: builder.store(lanes, builder.gep(rows, [row]), align=2),
)
def store(rows: Lanes, row: int, lanes: Lanes) -> None:
    """Write such a row."""
    rows[row] = lanes


@_compiled_as(
    _LANES(_INTEGER),
    lambda builder, value: _repeated(builder, builder.trunc(value, ir.IntType(16)), LANES),
)
def same(value: int) -> Lanes:
    """A number from 0 to `NEVER` in every lane."""
    return np.full(LANES, value, dtype=np.uint16)


@_compiled_as(
    _LANES(_LANES, _LANES),
    lambda builder, one, other: _call(builder, "llvm.uadd.sat.v64i16", one, other),
)
def plus(one: Lanes, other: Lanes) -> Lanes:
    """The sums, up to `NEVER`."""
    return np.array(np.minimum(one.astype(np.int64) + other, NEVER), dtype=np.uint16)


@_compiled_as(
    _LANES(_LANES, _LANES),
    lambda builder, one, other: _call(builder, "llvm.umin.v64i16", one, other),
)
def earliest(one: Lanes, other: Lanes) -> Lanes:
    """The lesser in each lane."""
    return np.minimum(one, other)


def _emit_share(builder: Any, draws: Any, limits: Any) -> Any:
    product = builder.mul(builder.zext(draws, _vector(32)), builder.zext(limits, _vector(32)))
    return builder.trunc(builder.lshr(product, ir.Constant(_vector(32), [16] * LANES)), _vector(16))


@_compiled_as(_LANES(_LANES, _LANES), _emit_share)
def share_of(draws: Lanes, limits: Lanes) -> Lanes:
    """Scale random draws to whole numbers from 0 to below the limits."""
    return (draws.astype(np.int64) * limits >> 16).astype(np.uint16)


@_compiled_as(
    _INTEGER(_LANES, _LANES),
    lambda builder, one, other: builder.bitcast(
        builder.icmp_unsigned("<", one, other), ir.IntType(LANES)
    ),
)
def below(one: Lanes, other: Lanes) -> int:
    """The set of lanes in which the first is less."""
    return int(np.packbits(one < other, bitorder="little").view("<i8")[0])


@_compiled_as(
    _LANES(_INTEGER, _LANES, _LANES),
    lambda builder, chosen, one, other: builder.select(
        builder.bitcast(chosen, _vector(1)), one, other
    ),
)
def where(chosen: int, one: Lanes, other: Lanes) -> Lanes:
    """The first in the chosen lanes, and the other elsewhere."""
    return np.where(np.int64(chosen) >> np.arange(LANES) & 1, one, other)


@_compiled_as(_INTEGER(_INTEGER), lambda builder, lanes: _call(builder, "llvm.ctpop.i64", lanes))
def count(lanes: int) -> int:
    """The size of a set."""
    return (int(lanes) & (1 << LANES) - 1).bit_count()


def _words(value: Any) -> Any:
    return ir.Constant(_vector(64, WORDS), [int(value)] * WORDS)


def _emit_draws(builder: Any, key: Any) -> Any:
    steps = ir.Constant(_vector(64, WORDS), list(range(1, WORDS + 1)))
    bits = builder.add(_repeated(builder, key, WORDS), builder.mul(steps, _words(INCREMENT)))
    for shift, multiplier in ((30, FIRST_MULTIPLIER), (27, SECOND_MULTIPLIER), (31, 1)):
        mixed = builder.xor(bits, builder.lshr(bits, _words(shift)))
        bits = builder.mul(mixed, _words(multiplier))
    return builder.bitcast(bits, _vector(16))


@_compiled_as(_LANES(types.uint64), _emit_draws)
def draws(key: np.uint64) -> Lanes:
    """Random numbers: the first 16 outputs of the key's stream, each cut in four."""
    with np.errstate(over="ignore"):
        words = [substream(key, index) for index in range(WORDS)]
    return np.array(words, dtype="<u8").view("<u2")


@rule
def with_chance(drawn: Lanes, chance: float) -> int:
    """The set of lanes whose draw falls within a chance."""
    return EVERY_LANE if chance >= 1.0 else below(drawn, same(int(chance * (NEVER + 1))))


@rule
def first_lanes(number: int) -> int:
    """The set of the first few lanes."""
    return EVERY_LANE if number >= LANES else (1 << number) - 1
