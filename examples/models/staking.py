"""Staked work with spot checks, late proofs of fraud, slashing and unbonding."""

from typing import NamedTuple

from repgym.envs import Chance, Model


class Worker(NamedTuple):
    wait: int = 0  # Rounds until its stake is free, once it unbonds.
    age: int = 0  # Rounds since its oldest fake on this stake, counted up to the delay.
    proof: int = 0  # Rounds until a proof of fraud lands, or 0 if none is coming.


class Staking(Model):
    """A worker fakes its work, or leaves with its stake before a proof of fraud lands."""

    actions = ("work", "fake", "unbond")
    misconduct = ("fake",)
    features = ("unbonding rounds left", "age of oldest fake")
    start = Worker()

    def __init__(
        self, stake: float = 20.0, check: float = 0.1, delay: int = 8, unbonding: int = 3
    ) -> None:
        self.stake, self.check, self.delay, self.unbonding = stake, check, delay, unbonding

    def step(self, state: Worker, action: str, chance: Chance) -> tuple[Worker, float]:
        if state.proof == 1:
            return self.start, -self.stake
        age = min(state.age + 1, self.delay) if state.age else 0
        proof = max(0, state.proof - 1)
        if state.wait or action == "unbond":
            wait = (state.wait or self.unbonding) - 1
            return Worker(wait, age, proof) if wait > 0 else self.start, 0.0
        if action == "work":
            return Worker(0, age, proof), 0.4
        is_caught = not proof and chance(self.check)
        return Worker(0, age or 1, self.delay if is_caught else proof), 1.0

    def observe(self, state: Worker) -> tuple[int, int]:
        return state.wait, state.age  # It does not know whether it was checked.
