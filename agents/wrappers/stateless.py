"""Tell the policies that can play any batch at any step."""

from repgym.agents.policies.base import Intended, Policy
from repgym.agents.policies.compact import CompactPolicy
from repgym.agents.policies.network import NetworkPolicy
from repgym.agents.policies.rules import RulePolicy
from repgym.agents.policies.scripted import Scripted
from repgym.agents.wrappers.masking import WithoutMisconduct


def is_stateless(policy: Policy | None) -> bool:
    """Whether it is known to keep no state between steps, so that it can play any batch."""
    if isinstance(policy, WithoutMisconduct):
        return is_stateless(policy.policy)
    if isinstance(policy, NetworkPolicy):
        return policy.memory is None and (policy.guide is None or is_stateless(policy.guide))
    if isinstance(policy, RulePolicy | Scripted):
        return is_stateless(policy.base)
    return isinstance(policy, Intended | CompactPolicy)
