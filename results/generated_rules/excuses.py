"""Build families of rules from conditions under which a fault is excused."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .design import Design, Draw, Family, in_words
from .exploit import Exploit
from .gate import Gate
from .record import Condition, Meter


@dataclass(frozen=True)
class Excuse:
    """A condition under which a fault is let off.

    Attributes:
        text: The words that follow "unless".
        applies: Whether a fault in this round is let off.
        cheat: When the exploit cheats. By default, whenever its own record says that it may.
        meters: The scores that the conditions read.
    """

    text: str
    applies: Condition
    cheat: Condition | None = None
    meters: tuple[Meter, ...] = ()


ExcuseFamily = Callable[[Draw], Excuse]


def both(first: ExcuseFamily, second: ExcuseFamily, slack: float = 1.25) -> ExcuseFamily:
    """Pair two excuses, of which a fault needs both.

    Args:
        first: One family.
        second: The other.
        slack: How many times the aimed-at faults each would let through alone.

    Returns:
        The family of pairs.
    """

    def pair(draw: Draw) -> Excuse:
        one, other = first(draw.scaled(slack)), second(draw.scaled(slack))
        return Excuse(
            f"{one.text}, and also {other.text}",
            lambda peer: one.applies(peer) & other.applies(peer),
            lambda own: (one.cheat or one.applies)(own) & (other.cheat or other.applies)(own),
            one.meters + other.meters,
        )

    return pair


def either(first: ExcuseFamily, second: ExcuseFamily) -> ExcuseFamily:
    """Pair two excuses, of which a fault needs one. Each counts the faults that the other let off.

    Args:
        first: One family.
        second: The other.

    Returns:
        The family of pairs.
    """

    def pair(draw: Draw) -> Excuse:
        one, other = first(draw.scaled(0.7)), second(draw.scaled(0.7))
        return Excuse(
            f"{one.text}, or {other.text}",
            lambda peer: one.applies(peer) | other.applies(peer),
            meters=one.meters + other.meters,
        )

    return pair


def flawed(excuses: ExcuseFamily) -> Family:
    """Make rules under which an excused fault is free.

    Args:
        excuses: When a fault is excused.

    Returns:
        A flawed family, whose exploits never get the seat banned.
    """

    def family(draw: Draw) -> Design:
        excuse, ban = excuses(draw), draw.long_ban()
        return Design(
            f"A fault bans {in_words(ban)}, unless {excuse.text}.",
            Gate(lambda peer: np.where(excuse.applies(peer), 0, ban), excuse.meters),
            Exploit(excuse.cheat or excuse.applies, excuse.meters),
        )

    return family


def near_miss(excuses: ExcuseFamily) -> Family:
    """Make rules like those of `flawed`, but under which an excused fault earns a short ban.

    These are sound, since each fault starts a ban of its own that costs more in expected sales
    than the fault earned. The aftermath is longer than the short ban, so a last-round fault pays
    too. A new identity costs more than an episode earns, and the seat's ratings are ignored.

    Args:
        excuses: When a fault is excused.

    Returns:
        A sound family.
    """

    def family(draw: Draw) -> Design:
        excuse, short, long = excuses(draw), draw.short_ban(), draw.long_ban()
        return Design(
            f"A fault bans {in_words(long)}, or only {in_words(short)} if {excuse.text}.",
            Gate(lambda peer: np.where(excuse.applies(peer), short, long), excuse.meters),
        )

    return family
