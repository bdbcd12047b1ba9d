"""What a reputation mechanism has to do."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from repgym.envs.arrays import Floats, Integers

# A rating below this is negative.
NEUTRAL = 0.5


class MessageCounts(NamedTuple):
    """What a mechanism's queries have cost, for each world.

    Attributes:
        sent: The messages that they have sent.
        saved: Those that a cache has saved.
    """

    sent: Floats
    saved: Floats


class Mechanism(ABC):
    """Turns ratings into trust, for a batch of worlds that share nothing.

    Arguments are flat arrays of one length, which may be 0, and may name a peer more than once.
    In each step a game calls `forget`, `trust`, `record` and `pass_time` once, in that order. To
    see whether every asker refuses a peer, an audit may call `trust` between steps too. Any class
    with the four abstract methods will do, whether or not it inherits from this one. If its
    `record` or `trust` has a parameter named `amount`, it gets each trade's amount.

    Attributes:
        cutoff: A requester refuses a peer whose trust is at or below this, unless it has its own
            threshold.
        exploration: The chance that a requester gives its trade to a shortlisted seller with
            no trust, if there is one.
    """

    cutoff: float | None = None
    exploration: float = 0.0

    @abstractmethod
    def reset(self, worlds: int, peers: int) -> None:
        """Clear all state, for a new episode.

        Args:
            worlds: How many worlds there are.
            peers: How many peers each has. The highest-numbered are the founders, who may be
                trusted from the start.
        """

    @abstractmethod
    def record(self, world: Integers, rater: Integers, subject: Integers, value: Floats) -> None:
        """Record ratings. Those of one world are in order.

        Args:
            world: Each rating's world.
            rater: Who gave it.
            subject: Whom it is about.
            value: From 0, the worst, to 1.
        """

    @abstractmethod
    def forget(self, world: Integers, peer: Integers) -> None:
        """Make peers strangers to everyone, since they have new identities.

        Args:
            world: Each peer's world.
            peer: Its number there.
        """

    @abstractmethod
    def trust(self, world: Integers, asker: Integers, subject: Integers) -> Floats:
        """Say how far each asker trusts each subject.

        Args:
            world: Each question's world.
            asker: Who asks.
            subject: Whom it asks about.

        Returns:
            Any finite number for each question. Higher means more trusted.
        """

    def pass_time(self, seconds: float) -> None:  # noqa: B027
        """Let time go by in every world. Only a mechanism with a clock needs this.

        Args:
            seconds: How much.
        """

    def message_counts(self) -> MessageCounts | None:
        """Count the messages since the reset.

        Returns:
            None, unless the mechanism models its queries.
        """
        return None
