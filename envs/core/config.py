"""The parameters that every game has, and what a game declares through them."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from pydantic import Field, model_validator

from repgym.envs.core.layout import Layout
from repgym.envs.data.log import RatingLog
from repgym.envs.data.overlay import Overlay
from repgym.envs.errors import InputError
from repgym.envs.limits import MAX_PEERS
from repgym.envs.settings import Settings

# A range as a tuple of its ends, or a list of choices.
Lever = tuple[float, float] | list[Any]
UNCOUNTED_ENTRY_COST = {
    "identity_cost": "First identities are free here, so newcomers' costs are left out."
}
UNCOUNTED_REWARD_COST = {
    "verify_reward": "It is paid from outside the game, and that cost is left out."
}


class TableEntry(NamedTuple):
    """What a key such as `rule.half_life` stands for.

    Attributes:
        name: The same for all keys that set the same thing.
        value: Its current value, or None if it has none.
        is_typed: Whether it takes only whole numbers if that value is one.
    """

    name: str
    value: Any
    is_typed: bool = False


class OwnFile(NamedTuple):
    """Parameters as the user's own software reads them: a file's name, and its text."""

    name: str
    text: str


class GameConfig(Settings):
    """A game's parameters. Sizes follow from them, so they are known before allocation.

    Attributes:
        uncounted_costs: The parameters whose increase has a cost that no metric counts, each with
            a sentence that explains it.
        prices: The parameters that set what is at stake. Like those of `assumed`, they are guesses
            unless they come from data, but `sensitivity` does not vary them.
    """

    uncounted_costs: ClassVar[Mapping[str, str]] = {}
    prices: ClassVar[tuple[str, ...]] = ()

    agents: int | None = Field(
        default=None,
        ge=0,
        le=MAX_PEERS,
        description="Seats: peers that the caller controls. The rest are residents. "
        "Automatic: every peer.",
    )

    @model_validator(mode="after")
    def _seats_fit(self) -> Self:
        if self.seats > self.peer_count:
            raise ValueError(
                f"agents = {self.agents} is more than the game's {self.peer_count} peers. "
                f"It must be at most {self.peer_count}."
            )
        return self

    @property
    def seats(self) -> int:
        """How many peers the caller controls."""
        return self.peer_count if self.agents is None else self.agents

    @property
    @abstractmethod
    def peer_count(self) -> int:
        """Peers in one world, seats included."""

    @property
    def capacity(self) -> int:
        """The most peers that a world can grow to, which determines the cost of a step."""
        return self.peer_count

    @property
    def mean_episode_steps(self) -> float:
        """How long an episode of intended play lasts, where some end before the horizon."""
        return self.horizon

    @property
    def given_overlay(self) -> Overlay | None:
        """The user's graph. It is not a parameter, so a run stores it separately."""
        return None

    @property
    @abstractmethod
    def horizon(self) -> int:
        """Steps in an episode."""

    @abstractmethod
    def layout(self) -> Layout:
        """Declare what a seat observes and decides.

        Returns:
            Its features and its heads.
        """

    @property
    def feedback_delay(self) -> int:
        """The steps before misconduct can have any effect. The aftermath is that much longer."""
        return 0

    def lengthened(self, steps: int) -> Self | None:
        """Lengthen the game, and leave its earlier steps unchanged.

        Args:
            steps: How many to add.

        Returns:
            The longer game's parameters, or None if the game cannot be lengthened, as when seats
            observe the horizon.

        Raises:
            InputError: If the longer game would exceed a limit.
        """
        return None

    def warnings(self) -> list[str]:
        """Check the game at this setting.

        Returns:
            Reasons to treat its results with caution. By default, none.

        Raises:
            InputError: If it cannot be played.
        """
        return []

    def assumed(self) -> Mapping[str, Lever]:
        """Mark the parameters that are guesses, which `sensitivity` varies by default.

        Returns:
            For each, a range as a tuple, or choices as a list.
        """
        return {}

    @property
    def position_feature(self) -> str | None:
        """An observed count, such as a seat's degree, by which an audit breaks down the gain."""
        return None

    def automatic_values(self) -> dict[str, Any]:
        """Work out what "auto" stands for, so that a report can show it.

        Returns:
            A value, or a few words, for each parameter that may be automatic.
        """
        return {"agents": self.seats, "rounds": self.horizon}

    def whole_table(self, prefix: str) -> Settings | Mapping[str, Any] | None:
        """Give one of `tables` a heading of its own in a scenario file.

        Args:
            prefix: The heading.

        Returns:
            What to write under it. By default None, which leaves it on one line in `[game]`.
        """
        return None

    def table_entry(self, prefix: str, key: str) -> TableEntry:
        """Look up an entry of one of `tables`, for a study that varies it.

        Args:
            prefix: The table's heading.
            key: What follows that and a dot.

        Returns:
            By default, its value among the `automatic_values`.

        Raises:
            InputError: If the table can have no such entry.
        """
        table = self.automatic_values().get(self.tables[prefix], {})
        return TableEntry(f"{prefix}.{key}", table.get(key))

    @property
    def source_file(self) -> Path | None:
        """The user's file that `own_file` is a new version of. A run never replaces it."""
        return None

    def own_file(self) -> OwnFile | None:
        """Write the parameters for the user's own software, as `tune` does with a fix.

        Returns:
            The file. By default None, since only a scenario file holds them.
        """
        return None

    def levers(self) -> Mapping[str, Lever]:
        """The parameters that a designer can choose, which `tune` searches by default.

        Returns:
            For each parameter, a range as a tuple of its ends, or a list of choices.
        """
        return {}

    def lone_seats(self) -> dict[str, Self]:
        """Make one peer at a time the only seat, as an audit of a selfish peer does.

        Returns:
            For each seat that differs from the others, in the seats' order, its name and the
            parameters under which it alone is a seat. By default all are alike, and need no name.
        """
        return {"": self if self.seats == 1 else self.replace(agents=1)}

    @property
    def first_seat(self) -> int:
        """The index that its first seat has among the seats of `with_all_seated`."""
        return 0

    def without_seats(self) -> Self:
        """Make every peer a resident.

        Returns:
            The same parameters with `agents=0`.
        """
        return self.replace(agents=0)

    def with_all_seated(self) -> Self:
        """Make every peer a seat, so that a policy can play the residents.

        Returns:
            Parameters with the same layout, in which the first seats are as they were.
        """
        return self.replace(agents=None)

    def for_practice(self) -> Self:
        """The game that learners train on. They are still evaluated on the original.

        Returns:
            Parameters with the same layout. By default, these.
        """
        return self

    @classmethod
    def parameters_from_ratings(cls, log: RatingLog) -> dict[str, Any]:
        """Calibrate the game on a real rating log.

        Args:
            log: The ratings.

        Returns:
            The parameters that they determine.

        Raises:
            InputError: If the game takes nothing from a log, which is the default.
        """
        raise InputError("This game takes nothing from a rating log. Leave out the ratings.")

    @classmethod
    def with_paths_from(cls, folder: Path, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """Resolve the relative paths in a scenario file.

        Args:
            folder: Where the file is.
            parameters: Those that it gives.

        Returns:
            A copy of them that does not depend on the working directory.
        """
        return dict(parameters)

    @classmethod
    def check_overrides(cls, parameters: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        """Refuse an override that other parameters would silently cancel.

        Args:
            parameters: The scenario's parameters.
            overrides: What the user has set on top of them.

        Raises:
            InputError: If one would have no effect.
        """

    def with_mechanism(self, mechanism: object, options: Mapping[str, Any] | None = None) -> Self:
        """Replace the mechanism, and all its options.

        Args:
            mechanism: A name, a class, or an instance to copy.
            options: Keywords for its constructor.

        Returns:
            A validated copy.

        Raises:
            InputError: If they are not allowed, or the game takes no mechanism, as by default.
        """
        raise InputError(
            "This game takes no reputation mechanism, so it has none to change. To change its "
            "parameters, make a new one."
        )

    def require_separate_worlds(self) -> None:
        """Check the user's code, if there is any, before a batch of worlds is played.

        Raises:
            InputError: If one world, or one episode, would affect another.
        """


def require_ordered(*, strictly: bool = False, **two_values: float) -> None:
    """For a validator: check that the first of two parameters is not above the second.

    Args:
        strictly: Refuse equal values too.
        **two_values: The two, by name.

    Raises:
        ValueError: If they are out of order.
    """
    first, second = (f"{name} = {value:.7g}" for name, value in two_values.items())
    lower, upper = two_values.values()
    if strictly and lower >= upper:
        raise ValueError(f"{first} must be below {second}.")
    if lower > upper:
        raise ValueError(f"{first} is above {second}. It must be at most that.")


@dataclass(frozen=True)
class Preset:
    """A scenario that comes with a game.

    Attributes:
        description: A sentence or two, for `repgym list`.
        parameters: Those that differ from the game's defaults.
        scale: A typical return, used in place of the baseline's when that is near zero.
        threat: Who attacks, unless the user says otherwise.
    """

    description: str
    parameters: Mapping[str, Any]
    scale: float | None = None
    threat: str = "selfish"


@dataclass(frozen=True)
class Fit:
    """The result of fitting a game to a rating log.

    Attributes:
        parameters: Those that it determines.
        figures: For each metric that was matched, the log's value and the simulated one.
        assumptions: What the log could not show, in sentences.
        warnings: Where the fit falls short.
    """

    parameters: dict[str, Any]
    figures: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    assumptions: Sequence[str] = ()
    warnings: Sequence[str] = ()


def around(value: float, high_if_zero: float = 0.0, most: float = math.inf) -> tuple[float, float]:
    """The range from half the value to twice the value. For 0, it is from 0 to `high_if_zero`."""
    return (value / 2, min(most, 2 * value)) if value else (0.0, high_if_zero)
