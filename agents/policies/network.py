"""Learned policies as plain NumPy, so that playing them needs no torch."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from repgym.agents.policies.base import Policy, Turn, as_intended_on
from repgym.agents.policies.sight import Sight, seen
from repgym.envs.arrays import Actions, Floats, Observations
from repgym.envs.core import Layout

INPUTS_PER_FEATURE = 2
# An unbounded feature is scaled as if it reached this far.
UNBOUNDED = 100.0
# Keeps a block's hidden layers in the processor's cache.
ROWS_PER_BLOCK = 2048
Activation = Literal["relu", "tanh"]
ACTIVATIONS: dict[Activation, Any] = {"relu": functools.partial(np.maximum, 0), "tanh": np.tanh}


@dataclass(frozen=True, eq=False)
class Encoder:
    """Maps each feature onto about [-1, 1] twice: linearly, and by its logarithm.

    The logarithm keeps small counts apart, and tames a premium that grows exponentially. Make one
    with `Encoder.of(layout)`, and call it on observations.

    Attributes:
        low: Each feature's lowest value.
        span: The width of its range.
        weights: What its two inputs are then multiplied by, if anything.
        columns: How many of the game's features it reads, if the game has since gained more.
    """

    low: Observations
    span: Observations
    weights: Observations | None = None
    columns: int | None = None

    @classmethod
    def of(cls, layout: Layout) -> Self:
        """A feature that is unbounded or constant gets a range of its own, so as to stay finite."""
        space = layout.observation_space()
        low = np.where(np.isfinite(space.low), space.low, np.minimum(space.high, 0) - UNBOUNDED)
        span = np.where(np.isfinite(space.high), space.high - low, 2 * UNBOUNDED)
        return cls(low.astype(np.float32), np.where(span > 0, span, 1).astype(np.float32))

    def __call__(self, observations: Observations) -> Observations:
        shifted = np.maximum(observations - self.low, 0)
        shares = [shifted / self.span, np.log1p(shifted) / np.log1p(self.span)]
        inputs = 2 * np.concatenate(shares, axis=-1, dtype=np.float32) - 1
        return inputs if self.weights is None else inputs * np.tile(self.weights, len(shares))

    def features_in(self, turn: Turn, sight: Sight, remembers: bool) -> Observations:
        """The features to encode. An event that has not happened gets the longest time."""
        features = seen(turn.observations[..., : self.columns], sight)
        if not remembers:
            return features
        longest = self.span[features.shape[-1] :]
        memory = np.minimum(turn.remembered(len(longest)), longest)
        return np.concatenate([features, memory], axis=-1)

    def ignoring(self, features: Sequence[int]) -> Self:
        """The same encoder, for which these features always read as their lowest."""
        low = self.low.copy()
        low[list(features)] = np.finfo(np.float32).max / 2
        return replace(self, low=low)


class Memory(NamedTuple):
    """An LSTM cell, with its gates in torch's order. `weight` reads the inputs, then its output."""

    weight: Observations
    bias: Observations

    @property
    def size(self) -> int:
        return len(self.bias) // 4

    def step(self, inputs: Observations, state: Observations) -> Observations:
        """Update `state`, which holds each row's output and then its cell. Return the output."""
        from scipy.special import expit

        output, cell = state[:, : self.size], state[:, self.size :]
        gates = np.concatenate([inputs, output], axis=1) @ self.weight.T + self.bias
        input_gate, forget_gate, update, output_gate = np.split(gates, 4, axis=1)
        cell[:] = expit(forget_gate) * cell + expit(input_gate) * np.tanh(update)
        output[:] = expit(output_gate) * np.tanh(cell)
        return output


@dataclass(eq=False, repr=False)
class NetworkPolicy(Policy):
    """A network that takes each head's likeliest option, or draws one.

    Attributes:
        name: What reports call it.
        description: Where it is from, in a sentence.
        encoder: Makes its inputs.
        layers: Each is `(weight, bias)`, with the weight shaped `[outputs, inputs]`. The last gives
            a logit for each option of every head.
        honest: Whether it was trained with misconduct masked, and is played that way.
        masked: The heads on which it does as intended.
        sight: What it knows of its allies.
        obeys_masks: Whether it takes only options that apply.
        memory: An LSTM cell before the layers.
        sampled: Whether it draws its options.
        remembers: Whether it reads memory features too.
        guide: A policy whose choices it also reads.
        activation: What follows each hidden layer: `relu` or `tanh`.
    """

    name: str
    description: str
    encoder: Encoder
    layers: Sequence[tuple[Observations, Observations]]
    honest: bool = False
    masked: tuple[str, ...] = ()
    sight: Sight = "own"
    obeys_masks: bool = False
    memory: Memory | None = None
    sampled: bool = False
    remembers: bool = False
    guide: Policy | None = None
    activation: Activation = "relu"
    _state: Observations | None = field(default=None, init=False, repr=False)
    _last: tuple[Turn, Observations] | None = field(default=None, init=False, repr=False)

    def act(self, turn: Turn) -> Actions:
        scores = self._scores(turn)
        if self.sampled:
            scores = scores + turn.dice("network").gumbel(size=scores.shape).astype(np.float32)
        best = [scores[..., span].argmax(axis=-1) for span in turn.layout.head_spans]
        actions = np.stack(best, axis=-1)
        # It has learned nothing on the heads that were masked, not even their honest options.
        if masked := self._masked_heads(turn.layout):
            actions = as_intended_on(masked, turn.layout, actions, turn.intended)
        return turn.without_misconduct(actions) if self.honest else actions

    def chances(self, turn: Turn) -> Floats:
        from scipy.special import softmax

        chances, layout = super().chances(turn), turn.layout
        if self.sampled:
            scores = self._scores(turn).astype(np.float64)
            for name, span in zip(layout.head_names, layout.head_spans, strict=True):
                if name not in self._masked_heads(layout):
                    chances[..., span] = softmax(scores[..., span], axis=-1)
        return chances

    def logits(
        self,
        observations: Observations,
        state: Observations | None = None,
        advice: Observations | None = None,
    ) -> Observations:
        values = self.encoder(observations)
        if advice is not None:
            values = np.concatenate([values, advice], axis=-1)
        if self.memory is not None and state is not None:
            values = self.memory.step(values, state)
        for depth, (weight, bias) in enumerate(self.layers):
            values = (ACTIVATIONS[self.activation](values) if depth else values) @ weight.T + bias
        return values

    def _masked_heads(self, layout: Layout) -> tuple[str, ...]:
        return layout.misconduct if self.honest else self.masked

    def _scores(self, turn: Turn) -> Observations:
        if self._last is not None and self._last[0] is turn:  # An LSTM must see a turn once.
            return self._last[1]
        observations = self.encoder.features_in(turn, self.sight, self.remembers)
        rows = observations.reshape(-1, observations.shape[-1])
        advice = None if self.guide is None else advice_of(self.guide, turn).reshape(len(rows), -1)
        if self.memory is not None and (turn.step == 0 or self._state is None):
            self._state = np.zeros((len(rows), 2 * self.memory.size), dtype=np.float32)
        scores = np.empty((len(rows), sum(turn.layout.head_sizes)), dtype=np.float32)
        with one_blas_thread():
            for first in range(0, len(rows), ROWS_PER_BLOCK):
                block = slice(first, first + ROWS_PER_BLOCK)
                state = None if self._state is None else self._state[block]
                scores[block] = self.logits(
                    rows[block], state, None if advice is None else advice[block]
                )
        scores = scores.reshape(*observations.shape[:-1], scores.shape[-1])
        if self.obeys_masks:
            scores[~turn.allowed()] = -np.inf
        if self.memory is not None:
            self._last = (turn, scores)
        return scores


def advice_of(guide: Policy, turn: Turn) -> Observations:
    """1 for each option that the guide takes, `[worlds, seats, options of every head]`."""
    layout = turn.layout
    advice = np.zeros((*turn.intended.shape[:-1], sum(layout.head_sizes)), dtype=np.float32)
    np.put_along_axis(advice, guide.act(turn) + [span.start for span in layout.head_spans], 1, -1)
    return advice


def one_blas_thread() -> Any:
    """Idle BLAS threads spin, and would take the cores from the game's own threads."""
    return _thread_pools().limit(limits=1, user_api="blas")


@functools.cache
def _thread_pools() -> Any:
    return ThreadpoolController()


# After the encoded features come a constant, and whether the intended option is not the first.
EXTRA_INPUTS = 2
# The choice of option depends less on the features than the choice to depart does, so that a search
# easily finds constant play.
OPTION_SLOPE = 0.25


def compact_shape(layout: Layout, masked: tuple[str, ...]) -> tuple[int, int]:
    """The shape of a `CompactPolicy`'s weights. `layout` has the features that it sees."""
    scores = sum(min(2, head.size - 1) for head in layout.heads if head.name not in masked)
    return scores, INPUTS_PER_FEATURE * len(layout.features) + EXTRA_INPUTS


@dataclass(eq=False, repr=False)
class CompactPolicy(Policy):
    """A linear policy, with few enough weights for evolution. With zeros, it does as intended.

    A head of two options takes the second if its score is positive. A larger one departs from the
    intended option if its first score is, and its second score then says to which. `weights` is
    `[scores, inputs]`, or `[worlds, seats, scores, inputs]` to play a population at once.
    """

    name: str
    description: str
    encoder: Encoder
    weights: Observations
    masked: tuple[str, ...] = ()
    sight: Sight = "own"
    remembers: bool = False
    honest: bool = False

    def act(self, turn: Turn) -> Actions:
        inputs = self.encoder(self.encoder.features_in(turn, self.sight, self.remembers))
        slopes = np.einsum("...i,...si->s...", inputs, self.weights[..., :-EXTRA_INPUTS])
        slopes /= math.sqrt(inputs.shape[-1] / 4)
        actions, score = turn.intended.copy(), 0
        for index, head in enumerate(turn.layout.heads):
            if head.size == 1 or head.name in self.masked:
                continue
            intended = turn.intended[..., index]
            constant, if_intended = self.weights[..., score, -2], self.weights[..., score, -1]
            switch = slopes[score] + constant - 1 + if_intended * (intended > 0)
            if head.size == 2:
                actions[..., index] = switch + 2 * intended > 0
            else:
                score += 1
                level = OPTION_SLOPE * slopes[score] + self.weights[..., score, -2]
                option = np.clip((level / 3 + 0.5) * head.size, 0, head.size - 1)
                actions[..., index] = np.where(switch > 0, option, intended)
            score += 1
        return turn.without_misconduct(actions) if self.honest else actions
