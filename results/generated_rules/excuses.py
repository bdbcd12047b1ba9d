"""Build families of rules from conditions under which a fault is excused."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from .design import MARKET, Design, Draw, Family, in_words
from .record import Condition, Judge, Record


@dataclass(frozen=True)
class Excuse:
    """A condition under which a fault is let off.

    Attributes:
        text: The words that follow "unless".
        applies: Whether a fault in this round is let off.
        track: Keeps the notes that `applies` reads. It must not raise any seller's sales.
        plan: The exploit's heads. Unless this says otherwise, it cheats whenever it is let off.
        fee: The price of a new identity, which must be more than a fault earns.
    """

    text: str
    applies: Condition
    track: Judge = lambda peer: None
    plan: Mapping[str, Condition] = field(default_factory=dict)
    fee: float = MARKET["identity_cost"]

    def judge(self, excused: float, otherwise: float) -> Judge:
        """Return the rule that bans for `excused` rounds if this applies, or for `otherwise`."""

        def judge(peer: Record) -> None:
            peer.suspend(peer.bad, np.where(self.applies(peer), excused, otherwise))
            self.track(peer)

        return judge


def flawed(excuses: Callable[[Draw], Excuse]) -> Family:
    """Make rules under which an excused fault is free.

    Args:
        excuses: Draws when a fault is excused.

    Returns:
        A flawed family.
    """

    def family(draw: Draw) -> Design:
        excuse, ban = excuses(draw), draw.long_ban()
        text = f"A fault bans {in_words(ban)}, unless {excuse.text}."
        plan = {"cheat": excuse.applies, **excuse.plan}
        return Design(text, excuse.judge(0, ban), plan, excuse.fee)

    return family


def near_miss(excuses: Callable[[Draw], Excuse]) -> Family:
    """Make rules like those of `flawed`, but under which an excused fault earns a short ban.

    These are sound whatever the seat's record. Each fault starts a ban of its own, and serving it
    or paying for a new identity costs more than the fault earned. The aftermath is longer than the
    short ban, so a last-round fault is paid for too. Nothing raises the seat's chance of a sale.

    Args:
        excuses: Draws when a fault is excused.

    Returns:
        A sound family.
    """

    def family(draw: Draw) -> Design:
        excuse, short, long = excuses(draw), draw.short_ban(), draw.long_ban()
        text = f"A fault bans {in_words(long)}, or only {in_words(short)} if {excuse.text}."
        return Design(text, excuse.judge(short, long), fee=excuse.fee)

    return family
