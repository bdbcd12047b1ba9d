"""A small network from what the ratings say of a peer to its trust. `tune --learn` trains it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from repgym.envs.arrays import Floats, Integers
from repgym.envs.core import Kernel, rule
from repgym.envs.errors import InputError
from repgym.envs.mechanisms import pairs
from repgym.envs.mechanisms.compiled import Checked
from repgym.envs.mechanisms.interface import NEUTRAL
from repgym.envs.mechanisms.network import TALLIES, Layers, as_network
from repgym.envs.mechanisms.pairs import PairTable
from repgym.envs.settings import Settings

# Two peers between which a rating has passed, with the lower number as the `rater`.
ACQUAINTANCE = pairs.pair_record()
GOOD, BAD, FIRST_GOOD, FIRST_BAD, GOOD_AMOUNT, BAD_AMOUNT, STREAK, GAVE_GOOD, GAVE_BAD = range(9)
INPUTS = len(TALLIES)
# A peer has each tally, and log(1 + tally), since it is asked about more often than it is rated.
TALLY, LOGARITHM = range(2)
# One trade counts as at most this many units, so that a total fits in single precision.
MAX_UNITS = 1e20

Tallies = NDArray[np.float32]


class LearnedOptions(Settings):
    weights: str | None = Field(
        default=None,
        description="A safetensors file, such as `tune --learn` writes. In a scenario file, "
        "relative to that file. Automatic: the untrained network.",
    )


class Learned(Checked[LearnedOptions]):
    """A small network over a peer's ratings, whose weights `tune --learn` trains."""

    options_type = LearnedOptions

    def __init__(self, weights: object = None, **options: Any) -> None:
        super().__init__(**options)
        self.network = as_network(weights)
        self._params = self.network.layers
        self._table = pairs.empty_table(ACQUAINTANCE)

    @property
    def tallies(self) -> Tallies:
        """What it knows now, `[worlds, peers, TALLIES]`. Amounts are in the network's unit."""
        return self._peers[:, :, TALLY].copy()

    def record(
        self,
        world: Integers,
        rater: Integers,
        subject: Integers,
        value: Floats,
        amount: Floats | None = None,
    ) -> None:
        world, rater, subject, value = self._checked_ratings(world, rater, subject, value)
        units = self._units(amount, world)
        self._table = pairs.with_room(self._table, world)
        _rate.serial(self._table, self._peers, world, rater, subject, value, units)

    def trust(
        self, world: Integers, asker: Integers, subject: Integers, amount: Floats | None = None
    ) -> Floats:
        world, _, subject = self._checked(world, asker, subject)
        units, answers = self._units(amount, world), np.empty(len(world))
        _answer.serial(self._params, self._peers, world, subject, units, answers)
        return answers

    def _units(self, amount: Floats | None, world: Integers) -> Floats:
        amounts = np.ones(len(world)) if amount is None else np.asarray(amount, dtype=np.float64)
        if amounts.shape != world.shape or not amounts.min(initial=0.0) >= 0.0:
            raise InputError("each trade needs one amount, from 0 up.")
        unit = self.network.amount_unit
        units: Floats = np.minimum(amounts, MAX_UNITS * unit) / unit
        return units

    def _start(self) -> None:
        self._table = pairs.emptied(self._table, self.worlds, self.peers)
        self._peers = np.zeros((self.worlds, self.peers, 2, INPUTS), dtype=np.float32)

    def _forget(self, world: Integers, peer: Integers) -> None:
        pairs.drop_peers.serial(self._table, world, peer)
        self._peers[world, peer] = 0.0


@rule
def _add(peer: Tallies, column: int, increase: float) -> None:
    peer[TALLY, column] += increase
    peer[LOGARITHM, column] = math.log(1.0 + peer[TALLY, column])


@Kernel
def _rate(
    table: PairTable,
    peers: Tallies,
    worlds: Integers,
    raters: Integers,
    subjects: Integers,
    values: Floats,
    units: Floats,
) -> None:
    for row in range(len(worlds)):
        world, rater, subject = worlds[row], raters[row], subjects[row]
        if values[row] == NEUTRAL or rater == subject:
            continue
        peer, is_good = peers[world, subject], values[row] > NEUTRAL
        place = pairs.place(table, world, min(rater, subject), max(rater, subject))
        if not table.pairs[world, place].is_live:
            table.pairs[world, place].is_live = True
            _add(peer, FIRST_GOOD if is_good else FIRST_BAD, 1.0)
        _add(peer, GOOD if is_good else BAD, 1.0)
        _add(peer, GOOD_AMOUNT if is_good else BAD_AMOUNT, units[row])
        _add(peer, STREAK, 1.0 if is_good else -peer[TALLY, STREAK])
        _add(peers[world, rater], GAVE_GOOD if is_good else GAVE_BAD, 1.0)


@rule
def softsign(value: float) -> float:
    """Like tanh, but quicker, and it keeps large values in order."""
    return value / (1.0 + abs(value))


@rule
def _score(layers: Layers, inputs: Tallies, stake: float) -> float:
    """Each unit counts by how far it is from a stranger's, so a stranger scores 0 at any stake."""
    score = 0.0
    for column in range(INPUTS):
        score += layers.direct[column] * inputs[column]
    for unit in range(len(layers.bias)):
        of_stranger, own = layers.bias[unit] + layers.at_stake[unit] * stake, 0.0
        for column in range(INPUTS):
            own += layers.hidden[unit, column] * inputs[column]
        score += layers.output[unit] * (softsign(of_stranger + own) - softsign(of_stranger))
    return score


@Kernel
def _answer(
    layers: Layers,
    peers: Tallies,
    worlds: Integers,
    subjects: Integers,
    units: Floats,
    answers: Floats,
) -> None:
    amount = stake = 0.0
    for row in range(len(worlds)):
        if units[row] != amount:  # A shortlist's questions share one amount.
            amount, stake = units[row], math.log(1.0 + units[row])
        score = _score(layers, peers[worlds[row], subjects[row], LOGARITHM], stake)
        answers[row] = NEUTRAL + 0.5 * softsign(score)
