"""The named features that a seat observes, and the named heads of its action."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from repgym.envs.arrays import Actions, Integers, Masks, Observations
from repgym.envs.core.compiler import compiled
from repgym.envs.errors import InputError, quote, suggest

# Actions are compared this many at a time, so that the loop is long enough to vectorise.
BLOCK = 64
# Searches and learners give these names to features of their own.
RESERVED_FEATURES = ("step", "seat_place", "seat_is_odd")
# The attribute of a space that holds its layout's `note`.
NOTE = "repgym_note"

Space = TypeVar("Space", bound=spaces.Space[Any])


@dataclass(frozen=True)
class Feature:
    """One column of an observation, in the game's own units.

    Attributes:
        name: What policies and rules call it.
        low: Its least value.
        high: Its greatest value.
        description: One sentence, for `repgym show`.
        labels: What the values -1, -2 and so on stand for, if some values are no numbers.
    """

    name: str
    low: float
    high: float
    description: str
    labels: tuple[str, ...] = ()

    def in_words(self, value: float) -> str:
        """Show one of its values.

        Args:
            value: As it is in an observation.

        Returns:
            Its label, or else the number in a few digits.
        """
        return self.labels[int(-1 - value)] if 0 < -value <= len(self.labels) else f"{value:.4g}"


@dataclass(frozen=True)
class Head:
    """One decision of a seat.

    Attributes:
        name: What policies and rules call it.
        options: A label for each choice.
        misconduct: Whether honest play must take the intended action here.
        judged_apart: A name for that misconduct, such as "forging". An audit then gives a separate
            verdict on whether it adds to what other misconduct gains.
        judged_option: The one option that this verdict is about. By default, any departure.
        partly_honest: Whether the game's `misconduct_in` allows some departures on it.
        notes: A sentence on each option, where its label does not say enough.
        is_simple: Whether honest play on it is simple enough for the rule search alone to find.
        honest_options: The options of a misconduct head that do more than is due, so are honest.
        intended_varies: Whether the intended option of a misconduct head is not always the first.
    """

    name: str
    options: tuple[str, ...]
    misconduct: bool = False
    judged_apart: str = ""
    judged_option: int | None = None
    partly_honest: bool = False
    notes: tuple[str, ...] = ()
    is_simple: bool = False
    honest_options: tuple[int, ...] = ()
    intended_varies: bool = False

    @property
    def size(self) -> int:
        """How many options it has."""
        return len(self.options)

    def commits(self, options: Actions, intended: Actions) -> Masks:
        """Find where the misconduct that `judged_apart` names was committed.

        Args:
            options: Those that were taken on this head.
            intended: Those that were intended, in the same shape.

        Returns:
            True where it was committed.
        """
        departs: Masks = options != intended
        return departs if self.judged_option is None else departs & (options == self.judged_option)


@dataclass(frozen=True)
class Layout:
    """What a seat observes and decides.

    Attributes:
        features: The columns of its observation.
        heads: The columns of its action.
        former_names: The feature names that stored policies may use, if an earlier release named
            the features differently or had only the first few.
        note: Text that its spaces carry, and so a model that was trained on them.
    """

    features: tuple[Feature, ...]
    heads: tuple[Head, ...]
    former_names: tuple[str, ...] = ()
    note: str = ""

    @cached_property
    def feature_names(self) -> tuple[str, ...]:
        """The name of each column of an observation."""
        return tuple(feature.name for feature in self.features)

    @cached_property
    def head_names(self) -> tuple[str, ...]:
        """The name of each column of an action."""
        return tuple(head.name for head in self.heads)

    @cached_property
    def head_sizes(self) -> tuple[int, ...]:
        """How many options each head has."""
        return tuple(head.size for head in self.heads)

    @property
    def misconduct(self) -> tuple[str, ...]:
        """The names of the heads on which a learner of honest play does as intended."""
        return tuple(head.name for head in self.heads if head.misconduct and not head.partly_honest)

    @property
    def judged_apart(self) -> tuple[str, ...]:
        """The names of the heads whose misconduct gets a separate verdict."""
        return tuple(head.name for head in self.heads if head.judged_apart)

    @property
    def leaves_honest_choices(self) -> bool:
        """Whether honest play can be done well or badly, as bidding can."""
        return any(head.size > 1 and head.name not in self.misconduct for head in self.heads)

    def misconduct_in(self, actions: Actions, intended: Actions, judged: Masks | None) -> Masks:
        """Tell misconduct from honest choices.

        Args:
            actions: `[worlds, seats, heads]`.
            intended: What the mechanism asked, in the same shape.
            judged: What the game's own `misconduct_in` says of these actions.

        Returns:
            Whether each choice is misconduct, in the same shape.
        """
        found: Masks = (actions != intended) & np.array([head.misconduct for head in self.heads])
        for index, head in enumerate(self.heads):
            for option in head.honest_options:
                found[..., index] &= actions[..., index] != option
        return found if judged is None else found & np.atleast_3d(judged)

    def feature_index(self, name: str) -> int:
        """Find a feature.

        Args:
            name: Its name.

        Returns:
            Its column in an observation.

        Raises:
            InputError: If there is none of that name.
        """
        return _index("feature", name, self.feature_names)

    def head_index(self, name: str) -> int:
        """Find a head.

        Args:
            name: Its name.

        Returns:
            Its column in an action.

        Raises:
            InputError: If there is none of that name.
        """
        return _index("head", name, self.head_names)

    def last_option(self, head: str) -> int:
        """Find a head's last option.

        Args:
            head: The head's name.

        Returns:
            The option's number.

        Raises:
            InputError: If there is no head of that name.
        """
        return self.head_sizes[self.head_index(head)] - 1

    def observation_space(self) -> "spaces.Box[np.float32]":
        """Describe one seat's observation.

        Returns:
            A new `float32` box.
        """
        return self._noted(box(self.features))

    def action_space(self) -> spaces.MultiDiscrete:
        """Describe one seat's action.

        Returns:
            A new space, with a component for each head.
        """
        return self._noted(spaces.MultiDiscrete(list(self.head_sizes)))

    def _noted(self, space: Space) -> Space:
        if self.note:
            setattr(space, NOTE, self.note)
        return space

    def split_mask(self, mask: Masks) -> tuple[NDArray[np.int8], ...]:
        """Put a mask in the form that `MultiDiscrete.sample` takes.

        Args:
            mask: One seat's flat mask.

        Returns:
            A new `int8` array for each head.
        """
        flags = mask.astype(np.int8)
        return tuple([flags[span] for span in self.head_spans])

    def split_masks(self, masks: Masks) -> Iterator[tuple[NDArray[np.int8], ...]]:
        """As `split_mask`, for many seats and without a copy.

        Args:
            masks: `[seats, options of every head]`.

        Returns:
            For each seat, an `int8` view for each head.
        """
        flags = masks.view(np.int8)
        return zip(*[flags[:, span] for span in self.head_spans])  # noqa: B905

    @cached_property
    def head_spans(self) -> tuple[slice, ...]:
        """Where each head's options lie in a flat mask."""
        ends = np.cumsum(self.head_sizes).tolist()
        return tuple(
            slice(end - size, end) for end, size in zip(ends, self.head_sizes, strict=True)
        )

    def checked_actions(self, actions: Any, rows: tuple[int, ...]) -> Actions:
        """Check a caller's actions.

        Args:
            actions: Anything that NumPy makes an array of.
            rows: Their shape, without the last axis.

        Returns:
            Contiguous integers, `[*rows, heads]`.

        Raises:
            InputError: If the shape is wrong, or an option does not exist.
        """
        shape = (*rows, len(self.heads))
        try:
            given = np.asarray(actions)
        except ValueError:
            given = np.empty(0, dtype=object)
        if given.dtype.kind not in "iubf" or given.shape != shape:
            found = f"shape {given.shape}" if given.dtype.kind in "iubf" else quote(actions)
            raise InputError(
                f"Actions must be whole numbers shaped {shape}, one for each of the heads "
                f"{', '.join(self.head_names)}. Got {found}."
            )
        if given.dtype.kind != "f":
            options = np.ascontiguousarray(given, dtype=np.int64)
            if _are_in_range(options.ravel(), self._repeated_sizes):
                return options
        valid = (given >= 0) & (given < self.head_sizes) & (given == np.floor(given))
        if not valid.all():
            place = tuple(np.argwhere(~valid)[0])
            head = self.heads[place[-1]]
            raise InputError(
                f'Action {given[place]} is not allowed for the head "{head.name}". '
                f"It must be a whole number from 0 to {head.size - 1}."
            )
        return np.ascontiguousarray(given, dtype=np.int64)

    @cached_property
    def _repeated_sizes(self) -> Integers:
        return np.tile(np.array(self.head_sizes, dtype=np.int64), BLOCK)


def box(features: Sequence[Feature], copies: int = 1) -> "spaces.Box[np.float32]":
    """Make a space of features.

    Args:
        features: The columns of one row.
        copies: How many rows follow each other.

    Returns:
        A flat `float32` box.
    """
    low = np.array([feature.low for feature in features], dtype=np.float32)
    high = np.array([feature.high for feature in features], dtype=np.float32)
    return spaces.Box(np.tile(low, copies), np.tile(high, copies), dtype=np.float32)


def highest_bounds(lowest: Observations, highest: Observations) -> Observations:
    """Upper bounds that are above the lower ones, since Gymnasium warns of a box with no width."""
    widened = np.maximum(lowest + 1, np.nextafter(lowest, np.float32(np.inf)))
    return np.where(highest > lowest, highest, widened)


def with_free_names(names: Sequence[str]) -> tuple[str, ...]:
    """A user's names for features, changed where searches and learners have taken one."""
    return tuple(f"{name} (observed)" if name in RESERVED_FEATURES else name for name in names)


def _index(kind: str, name: str, names: tuple[str, ...]) -> int:
    if name not in names:
        raise InputError(f"Unknown {kind} {quote(name)}. {suggest(name, names)}")
    return names.index(name)


@compiled
def _are_in_range(options: Actions, sizes: Integers) -> bool:
    """Whether each of the flat `options` is from 0 to below its size, with `sizes` repeating.

    NumPy's check is slow over an axis as short as the heads.
    """
    out_of_range = False
    for first in range(0, len(options), len(sizes)):
        block = options[first : first + len(sizes)]
        for index in range(len(block)):
            out_of_range |= (block[index] < 0) | (block[index] >= sizes[index])
    return not out_of_range
