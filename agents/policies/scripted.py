"""Scripted policies, each written as a departure from an honest policy."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from repgym.agents.policies.base import Intended, Policy, Turn
from repgym.envs.arrays import Actions, Floats, Integers
from repgym.envs.errors import InputError, quote

# An option for each head that a script sets.
Choices = Mapping[str, ArrayLike]
Script = Callable[[Turn], Choices]


def steady(turn: Turn, **options: int) -> Choices:
    """A script that always takes the same options, as in `partial(steady, cheat=1)`."""
    return options


class Knob(NamedTuple):
    """The range of a script's tunable parameter: whole numbers, searched on a logarithmic scale.

    Attributes:
        low: The least value.
        high: The greatest.
    """

    low: int
    high: int

    def value_at(self, place: Floats) -> Integers:
        """The values at some places in the range.

        Args:
            place: From 0, for `low`, to 1, for `high`.

        Returns:
            Whole numbers, in the shape of `place`.
        """
        offset = np.floor(np.expm1(place * np.log(self.high - self.low + 2)))
        values: Integers = np.minimum(self.low + offset.astype(np.int64), self.high)
        return values

    def place_of(self, value: float) -> float:
        """The inverse of `value_at`.

        Args:
            value: It is clipped to the range.

        Returns:
            Its place, from 0 to 1.
        """
        offset = min(max(value, self.low), self.high) - self.low
        return float(np.log1p(offset + 0.5) / np.log(self.high - self.low + 2))


@dataclass
class Scripted(Policy):
    """Sets the heads that `script` names, and leaves the others to `base`.

    Attributes:
        name: What reports call it.
        description: What it does, in a sentence.
        script: From a turn to an option for some heads: a number, or an array `[worlds, seats]`.
        base: Plays the other heads.
        knobs: Its tunable parameters: the keywords of a `partial` script that a search may change.
            The script must take each as a number, or as an array `[worlds, seats]`.
        tuned_from: The name of the script that it was tuned from, if any.
    """

    name: str
    description: str
    script: Script = field(repr=False)
    base: Policy = field(default_factory=Intended)
    knobs: Mapping[str, Knob] = field(default_factory=dict)
    tuned_from: str | None = None

    def act(self, turn: Turn) -> Actions:
        """Play `base`, with the script's choices on top.

        Args:
            turn: What the seats know.

        Returns:
            The actions, `[worlds, seats, heads]`.

        Raises:
            InputError: If the script names an unknown head, or gives no whole numbers that fit.
        """
        actions = self.base.act(turn)
        for head, options in self.script(turn).items():
            actions[..., turn.layout.head_index(head)] = self._checked(head, options, actions)
        return actions

    def _checked(self, head: str, options: ArrayLike, actions: Actions) -> ArrayLike:
        """Assigning would silently round a fraction. The game checks the range."""
        shape = actions.shape[:-1]
        with suppress(ValueError):
            given = np.broadcast_to(options, shape)
            is_float = given.dtype.kind == "f" and np.isfinite(given).all()
            if given.dtype.kind in "iub" or (is_float and not (given % 1).any()):
                return given
        raise InputError(
            f"The script {quote(self.name)} must give the head {quote(head)} a whole number, or an "
            f"array of them shaped {shape}. Got {quote(options)}."
        )

    def on_top_of(self, base: Policy) -> Self:
        """The same script over another base.

        Args:
            base: Plays the heads that the script leaves.

        Returns:
            A copy.
        """
        return replace(self, base=base)

    @property
    def settings(self) -> dict[str, float]:
        """The value of each tunable parameter."""
        keywords = self.script.keywords if isinstance(self.script, partial) else {}
        return {name: keywords[name] for name in self.knobs}

    def tuned(self, name: str, description: str, settings: Mapping[str, ArrayLike]) -> Self:
        """The same script with other settings.

        Args:
            name: The copy's name.
            description: Its description.
            settings: A value for some of the tunable parameters.

        Returns:
            A copy, whose `tuned_from` names this one.
        """
        script = partial(self.script, **settings)
        return replace(
            self, name=name, description=description, script=script, tuned_from=self.name
        )
