"""Policies that play another, with some of its choices masked or under another name."""

from collections.abc import Sequence

import numpy as np

from repgym.agents.policies.base import Intended, Policy, Turn
from repgym.agents.policies.network import CompactPolicy, NetworkPolicy
from repgym.agents.policies.rules import RulePolicy
from repgym.agents.policies.scripted import Scripted
from repgym.envs.arrays import Actions, Floats


class Named(Policy):
    """A policy under another name."""

    def __init__(self, policy: Policy, name: str, description: str) -> None:
        self.policy, self.name, self.description = policy, name, description

    def act(self, turn: Turn) -> Actions:
        return self.policy.act(turn)

    def chances(self, turn: Turn) -> Floats:
        return self.policy.chances(turn)


class WithoutMisconduct(Policy):
    """Keeps a policy's honest choices, such as its bids, and drops its misconduct.

    Args:
        policy: The policy. On each misconduct head, the intended action replaces its own.
    """

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self.name = f"{policy.name}, without misconduct"
        self.description = f"Makes the honest choices of {policy.name}, and drops its misconduct."

    def act(self, turn: Turn) -> Actions:
        return turn.without_misconduct(self.policy.act(turn))


class WithoutMisconductIn(WithoutMisconduct):
    """The same in some seats, while the others play on as they did."""

    def __init__(self, policy: Policy, seats: Sequence[int]) -> None:
        super().__init__(policy)
        self.seats = [*seats]

    def act(self, turn: Turn) -> Actions:
        actions = self.policy.act(turn)
        actions[:, self.seats] = turn.without_misconduct(actions)[:, self.seats]
        return actions


class WithoutHead(Policy):
    """Keeps all of a policy's choices but those of one head, on which it does as intended.

    If `misconduct` is the head's `judged_apart`, only the choices that commit it are dropped.
    """

    def __init__(self, policy: Policy, head: str, misconduct: str) -> None:
        self.policy, self.head, self.misconduct = policy, head, misconduct
        self.name = f"{policy.name}, without {misconduct}"
        self.description = f"Plays as {policy.name} does, without {misconduct}."

    def act(self, turn: Turn) -> Actions:
        actions, index = self.policy.act(turn), turn.layout.head_index(self.head)
        head = turn.layout.heads[index]
        options, intended = actions[..., index], turn.intended[..., index]
        dropped = head.commits(options, intended) if self.misconduct == head.judged_apart else True
        actions[..., index] = np.where(dropped, intended, options)
        return actions


class Barred(Named):
    """A policy that does as intended on some heads. It keeps its name."""

    def __init__(self, policy: Policy, heads: Sequence[str]) -> None:
        description = f"{policy.description} Here it does as intended on {' and '.join(heads)}."
        super().__init__(policy, policy.name, description)
        self.heads = heads

    def act(self, turn: Turn) -> Actions:
        actions, at = self.policy.act(turn), [*map(turn.layout.head_index, self.heads)]
        actions[..., at] = turn.intended[..., at]
        return actions

    chances = Policy.chances


def barring(policy: Policy, heads: Sequence[str]) -> Policy:
    return Barred(policy, heads) if heads else policy


def is_stateless(policy: Policy | None) -> bool:
    """Whether it is known to keep no state between steps, so that it can play any batch."""
    if isinstance(policy, WithoutMisconduct):
        return is_stateless(policy.policy)
    if isinstance(policy, NetworkPolicy):
        return policy.memory is None and (policy.guide is None or is_stateless(policy.guide))
    if isinstance(policy, RulePolicy | Scripted):
        return is_stateless(policy.base)
    return isinstance(policy, Intended | CompactPolicy)
