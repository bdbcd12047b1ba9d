"""The class from which a user derives a small model of their scheme."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeVar

Value = TypeVar("Value")


class Chance(Protocol):
    """The only source of randomness that a model's `step` may use."""

    def __call__(self, probability: float) -> bool:
        """Draw whether something happens.

        Args:
            probability: Its chance, from 0 to 1.

        Returns:
            True if it happens.
        """

    def choice(self, values: Sequence[Value], weights: Sequence[float] | None = None) -> Value:
        """Draw one of several values.

        Args:
            values: What may be drawn.
            weights: The chance of each, which must sum to 1. By default, all are equal.

        Returns:
            The value that was drawn.
        """


class Model:
    """One peer's decisions under a scheme, written so that they can be solved exactly.

    A subclass is a game, which every command, function and adapter takes. The keywords of its
    constructor are its parameters. Its attributes may be set there too.

    Attributes:
        actions: The name of each thing that the peer can do.
        misconduct: Those that the scheme forbids. By default, all that are not intended.
        features: A name for each part of what the peer observes. By default, the fields of a named
            tuple or a dataclass, or else "part 1", "part 2" and so on.
        start: A newcomer's state. A state is anything hashable.
        rounds: The default length of an episode.
    """

    actions: Sequence[str]
    misconduct: Sequence[str] | None = None
    features: Sequence[str] | None = None
    start: Any
    rounds: int = 200

    def step(self, state: Any, action: str, chance: Chance) -> tuple[Any, float]:
        """Play one step. It is called again for each answer that `chance` could give.

        Args:
            state: The state before it. It must hold all that the scheme remembers.
            action: One of `actions`.
            chance: Draws whatever is random.

        Returns:
            The next state, and the peer's reward.

        Raises:
            NotImplementedError: Unless a subclass defines it, as it must.
        """
        raise NotImplementedError

    def intended(self, state: Any) -> str:
        """Say what the scheme asks of the peer. It may depend only on what the peer observes.

        Args:
            state: The current state.

        Returns:
            One of `actions`. By default, the first.
        """
        return self.actions[0]

    def observe(self, state: Any) -> Any:
        """Say what the peer knows.

        Args:
            state: The current state.

        Returns:
            A value, or a tuple of them. By default, the whole state.
        """
        return state

    def locked_out(self, state: Any) -> bool:
        """Say whether the scheme shuts the peer out, which feeds `honest_lockout`.

        Args:
            state: The current state.

        Returns:
            By default, False.
        """
        return False

    def harm(self, state: Any, action: str) -> float:
        """Say what other peers lose, on which a vandal is judged.

        Args:
            state: The current state.
            action: What the peer does in it.

        Returns:
            Their expected loss. By default, 0.
        """
        return 0.0


def is_model(given: object) -> bool:
    """Whether it is a subclass of `Model`, or an instance of one."""
    return (
        issubclass(given if isinstance(given, type) else type(given), Model) and given is not Model
    )
