"""Selfish mining as a model, after Eyal and Sirer's "Majority is not Enough" (2014).

In each step the pool acts, and then one block is found. The pool wants its share of the main chain.
So it earns 1 − `power` for each block of its own that is settled, and −`power` for each other one.
Honest mining then earns 0, and a larger share earns more. Set `audit.scale`, since the tolerance
cannot be a share of 0.
"""

from typing import NamedTuple

from repgym.envs import Chance, Model


class Fork(NamedTuple):
    private: int = 0  # The pool's blocks since the branches forked.
    public: int = 0  # The other miners'.
    may_match: bool = False  # The others have just found a block, so the pool can start a race.
    is_race: bool = False  # The pool has published a branch as long as the public one.


class SelfishMining(Model):
    """A mining pool keeps its blocks secret, to win more than its share of the main chain."""

    actions = ("wait", "publish", "adopt", "match")
    start = Fork()

    def __init__(self, power: float = 0.3, tie_share: float = 0.0, max_length: int = 20) -> None:
        """`tie_share` of the others mine on the pool's branch in a race (the paper's γ).

        A branch of `max_length` blocks ends the fork, which limits the pool's lead.
        """
        self.power, self.tie_share, self.max_length = power, tie_share, max_length

    def intended(self, fork: Fork) -> str:
        """Publish a longer branch at once, and otherwise take up the public one."""
        return "publish" if fork.private > fork.public else "adopt"

    def step(self, fork: Fork, action: str, chance: Chance) -> tuple[Fork, float]:
        private, public, may_match, is_race = fork
        if max(private, public) >= self.max_length:
            action = self.intended(fork)
        won = lost = 0
        if action == "adopt":
            lost, private, public, is_race = public, 0, 0, False
        elif action == "publish" and private > public:
            won = public + 1  # Just enough to displace the public branch.
            private, public, is_race = private - won, 0, False
        elif action == "match" and may_match and private >= public:
            is_race = True
        if chance(self.power):
            fork = Fork(private + 1, public, False, is_race)
        elif is_race and chance(self.tie_share):
            won, fork = public, Fork(private - public, 1, True)
        else:
            fork = Fork(private, public + 1, True)
        return fork, (1 - self.power) * won - self.power * lost
