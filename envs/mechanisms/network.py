"""The learned mechanism's weights, and the safetensors file that holds them."""

import hashlib
import os
import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import safetensors.numpy
from numpy.typing import ArrayLike
from safetensors import SafetensorError

from repgym.envs.arrays import Floats
from repgym.envs.errors import InputError, printable, quote
from repgym.envs.files.stored import write_whole
from repgym.envs.files.text import FilePath, checked_path
from repgym.envs.settings import AUTOMATIC

# What the network knows of a peer, in the order of its inputs.
TALLIES = {
    "good": "Good ratings of it.",
    "bad": "Bad ratings of it.",
    "first_good": "Good ratings of it that were the first rating between the two, either way.",
    "first_bad": "Bad ratings of it that were the first between the two.",
    "good_amount": "The total amount of the trades for which it was rated good.",
    "bad_amount": "The total amount of the trades for which it was rated bad.",
    "streak": "Good ratings of it since the last bad one.",
    "gave_good": "Good ratings that it has given.",
    "gave_bad": "Bad ratings that it has given.",
}
MAX_FILE_BYTES, MAX_HIDDEN_UNITS = 2**20, 256
# These keep every sum far from overflow.
MAX_WEIGHT, MIN_UNIT, MAX_UNIT = 1e6, 1e-15, 1e15
NAME_DIGITS = 16
STORED_NAME = re.compile(rf"learned-[0-9a-f]{{{NAME_DIGITS}}}\.safetensors")


class Layers(NamedTuple):
    """The network's tensors, by their names in its file. Kernels take them in this form."""

    direct: Floats  # [tallies], straight to the score
    hidden: Floats  # [units, tallies]
    at_stake: Floats  # [units], the weight of the amount that the asker is about to trade
    bias: Floats  # [units]
    output: Floats  # [units]
    amount_unit: Floats  # [1], the amount that counts as 1


class Network:
    """Checked weights, which never change. Two networks with the same numbers are equal.

    Args:
        tensors: One for each field of `Layers`.
        source: The file that they came from, if any.

    Raises:
        InputError: If a tensor is missing or unknown, or has a wrong shape or value.
    """

    def __init__(self, tensors: Mapping[str, ArrayLike], source: Path | None = None) -> None:
        self.source = source
        self.layers = _checked_layers({name: np.asarray(each) for name, each in tensors.items()})

    @classmethod
    def linear(cls, coefficients: Mapping[str, float], amount_unit: float = 1.0) -> Self:
        """A network with no hidden units, from the weights of some `TALLIES`."""
        direct = [float(coefficients.get(name, 0.0)) for name in TALLIES]
        hidden, empty = np.zeros((0, len(TALLIES))), np.zeros(0)
        tensors = direct, hidden, empty, empty, empty, [float(amount_unit)]
        return cls(dict(zip(Layers._fields, tensors, strict=True)))

    @classmethod
    def untrained(cls, amount_unit: float = 1.0) -> Self:
        """It ranks peers by their odds of a good rating, (good + 1)/(bad + 1)."""
        return cls.linear({"good": 1.0, "bad": -1.0}, amount_unit)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a safetensors file, which runs no code."""
        location = checked_path(path)
        try:
            with location.open("rb") as stream:
                content = stream.read(MAX_FILE_BYTES + 1)
            if len(content) > MAX_FILE_BYTES:
                raise InputError(f"past the limit of {MAX_FILE_BYTES // 2**20} MiB for weights.")
            network = cls(safetensors.numpy.load(content), location.absolute())
            if STORED_NAME.fullmatch(location.name) and location.name != network.name:
                raise InputError(
                    "its weights have changed since a run stored them. Restore the file, or give "
                    "it another name."
                )
            return network
        except OSError as failure:
            cause = f"cannot be read ({failure.strerror})."
        except InputError as failure:
            cause = str(failure)
        except (SafetensorError, KeyError, TypeError, ValueError) as failure:
            cause = f"not a whole safetensors file of floats ({printable(str(failure)[:200])})."
        raise InputError(f"{printable(os.fspath(path))}: {cause}")

    @property
    def amount_unit(self) -> float:
        return float(self.layers.amount_unit[0])

    @cached_property
    def content(self) -> bytes:
        """Its safetensors file."""
        return safetensors.numpy.save(self.layers._asdict())

    @cached_property
    def name(self) -> str:
        """The file's name in a run's folder. It changes with any weight."""
        numbers = b"".join(each.astype("<f8").tobytes() for each in self.layers)
        return f"learned-{hashlib.sha256(numbers).hexdigest()[:NAME_DIGITS]}.safetensors"

    def store(self, folder: Path) -> Path:
        """Write its file in the folder, under its `name`."""
        write_whole(folder / self.name, self.content)
        return folder / self.name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return self.name


def as_network(weights: object) -> Network:
    """The option `weights`: a network, the path of its file, or None for the untrained one."""
    if weights is None or (isinstance(weights, str) and weights == AUTOMATIC):
        return Network.untrained()
    if isinstance(weights, Network):
        return weights
    if not isinstance(weights, str | os.PathLike):
        raise InputError(
            f"weights = {quote(weights)} is not allowed. It must be the path of a safetensors "
            "file, such as `repgym tune --learn` writes."
        )
    return Network.load(weights)


def _checked_layers(tensors: Mapping[str, np.ndarray]) -> Layers:
    if tensors.keys() != set(Layers._fields):
        missing = [name for name in Layers._fields if name not in tensors]
        unknown = sorted(tensors.keys() - set(Layers._fields))
        fault = f"lack {quote(missing[0])}" if missing else f"also have {quote(unknown[0])}"
        raise InputError(
            f"the weights {fault}. A learned mechanism has the tensors {', '.join(Layers._fields)}."
        )
    units, inputs = tensors["bias"].size, len(TALLIES)
    if units > MAX_HIDDEN_UNITS:
        raise InputError(f"{units:,} hidden units are past the limit of {MAX_HIDDEN_UNITS}.")
    shapes = (inputs,), (units, inputs), (units,), (units,), (units,), (1,)
    for name, shape in zip(Layers._fields, shapes, strict=True):
        tensor = tensors[name]
        if tensor.shape != shape:
            raise InputError(f'the tensor "{name}" has the shape {tensor.shape}, not {shape}.')
        low, high = (MIN_UNIT, MAX_UNIT) if name == "amount_unit" else (-MAX_WEIGHT, MAX_WEIGHT)
        if tensor.dtype.kind != "f" or not all(
            low <= each <= high for each in tensor.ravel().tolist()
        ):
            raise InputError(f'the tensor "{name}" must hold floats from {low:g} to {high:g}.')
    return Layers(*(np.array(tensors[name], np.float64, order="C") for name in Layers._fields))
