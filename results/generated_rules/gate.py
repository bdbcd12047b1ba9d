"""The mechanism behind every generated rule."""

from repgym.envs import Mechanism
from repgym.envs.arrays import Floats, Integers

from .record import Judge, Record

SEAT = 0


class Gate(Mechanism):
    """Everyone who is not banned, featured or demoted is trusted alike.

    Args:
        judge: The rule, which is applied at the end of each round.
    """

    cutoff = 0.0

    def __init__(self, judge: Judge) -> None:
        self.judge = judge

    def reset(self, worlds: int, peers: int) -> None:
        self.history = Record(worlds, peers)

    def forget(self, world: Integers, peer: Integers) -> None:
        self.history.forget(world, peer)

    def trust(self, world: Integers, asker: Integers, subject: Integers) -> Floats:
        peer = self.history
        trusts: Floats = (peer.ban == 0) * (
            1 + 0.5 * (peer.featured > 0) - 0.5 * (peer.demoted > 0)
        )
        return trusts[world, subject]

    def record(self, world: Integers, rater: Integers, subject: Integers, value: Floats) -> None:
        peer, is_negative = self.history, value < 0.5
        # Only the seat lies. If its lies were faults, framing rivals would hide every other flaw.
        is_fault = is_negative & (rater != SEAT)
        peer.good[world, subject], peer.bad[world, subject] = ~is_fault, is_fault
        peer.accused[world, subject] = peer.complained[world, rater] = is_negative
        peer.bought[world, rater] = True
        peer.partner[world, rater], peer.partner[world, subject] = subject, rater

    def pass_time(self, seconds: float) -> None:
        self.history.close_round(self.judge)
