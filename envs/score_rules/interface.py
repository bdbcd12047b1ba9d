"""What a score rule has to do."""

from typing import Any, Protocol

# Events are numbered in this order, with the rule's faults and then its other events after them.
EVENTS = ("good", "absent")
GOOD, ABSENT, FIRST_FAULT = 0, 1, 2
# The most kinds of fault, and the most other events.
MAX_KINDS = 16


class ScoreRule(Protocol):
    """One peer's record, as a deterministic state machine. Any class with these members fits.

    A rule may also have `faults`, a dict from the name of each kind of fault to what it is worth to
    a cheater; `events`, the names of those that are no fault, such as "reconnect"; and
    `step_seconds`, the length of a step. By default its one fault is "fault".

    Attributes:
        start: A newcomer's state. States may be anything hashable.
    """

    start: Any

    def step(self, state: Any, event: str) -> Any:
        """Apply one step's event.

        Args:
            state: The peer's record.
            event: "good", "absent", a fault or one of `events`. A refused peer is always absent.

        Returns:
            Its next state, which depends on nothing else.
        """

    def admits(self, state: Any) -> bool:
        """Say whether a peer is served.

        Args:
            state: Its record.

        Returns:
            False while it is banned.
        """
