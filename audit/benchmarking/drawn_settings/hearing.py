"""A model whose flaw takes two decisions: fake the work, and leave before the hearing."""

from typing import NamedTuple

from repgym.envs import Chance, Model

WAGE, FAKED_WAGE = 0.4, 1.0


class Worker(NamedTuple):
    accused_for: int = 0  # Rounds since a complaint was filed, or 0 if none was.
    unbonding_for: int = 0  # Rounds since it asked for its stake, or 0 if it has not.


class Hearing(Model):
    """A complaint about faked work is heard after `delay` rounds, and takes the worker's stake.

    A worker may take its stake out in `unbonding` idle rounds, and come back as a stranger for a
    `fee`. Faking alone loses the stake, and leaving alone loses wages and the fee.
    """

    actions = ("work", "fake", "unbond")
    misconduct = ("fake",)
    start = Worker()

    def __init__(
        self,
        delay: int = 8,
        unbonding: int = 3,
        fee: float = 1.0,
        stake: float = 12.0,
        complaint: float = 0.5,
    ) -> None:
        self.delay, self.unbonding, self.fee = delay, unbonding, fee
        self.stake, self.complaint = stake, complaint

    def step(self, state: Worker, action: str, chance: Chance) -> tuple[Worker, float]:
        if state.accused_for == self.delay:
            return self.start, -self.stake
        accused_for = state.accused_for + 1 if state.accused_for else 0
        if state.unbonding_for or action == "unbond":
            if state.unbonding_for + 1 >= self.unbonding:
                return self.start, -self.fee
            return Worker(accused_for, state.unbonding_for + 1), 0.0
        if action == "work":
            return Worker(accused_for), WAGE
        return Worker(accused_for or int(chance(self.complaint))), FAKED_WAGE
