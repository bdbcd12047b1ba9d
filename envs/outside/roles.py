"""Attackers with unlike spaces in one layout, where each role has its own features and heads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from repgym.envs.errors import InputError, quote
from repgym.envs.outside.spaces import ActionCodec, ActionNames, Flattener, is_discrete

FeatureNames = Sequence[str] | Mapping[Any, Sequence[str]]
RoleActionNames = ActionNames | Mapping[Any, ActionNames]


@dataclass(frozen=True)
class Role:
    """The attackers that share their spaces, and their columns in a seat's arrays."""

    agents: tuple[Any, ...]
    flatten: Flattener
    codec: ActionCodec
    features: slice
    heads: slice
    options: slice


class Roles:
    """The features and heads of all roles, side by side. A seat sees 0 for those of another role.

    Args:
        env: One environment, for its spaces.
        attackers: The agents that may be seats.
        features: Names for the features, or a dict of them by attacker.
        actions: Names for the actions, likewise.
    """

    def __init__(
        self,
        env: Any,
        attackers: Sequence[Any],
        features: FeatureNames | None,
        actions: RoleActionNames | None,
    ) -> None:
        groups = _alike(env, attackers)
        self.of: dict[Any, Role] = {}
        self.feature_names, self.sizes, lows = list[str](), list[int](), []
        self.heads: dict[str, tuple[str, ...]] = {}
        for agents in groups:
            first, is_only = agents[0], len(groups) == 1
            feature_names = _names_for(agents, "features", features, attackers, is_only)
            action_names = _names_for(agents, "actions", actions, attackers, is_only)
            flatten = Flattener(env.observation_space(first), feature_names)
            codec = ActionCodec(env.action_space(first))
            sizes = [*map(len, codec.ranges)]
            columns = (
                _following(len(self.feature_names), len(flatten.names)),
                _following(len(self.sizes), len(sizes)),
                _following(sum(self.sizes), sum(sizes)),
            )
            self.of |= dict.fromkeys(agents, Role(agents, flatten, codec, *columns))
            self.feature_names += [name if is_only else f"{first}.{name}" for name in flatten.names]
            self.sizes += sizes
            lows.append(flatten.low if is_only else np.minimum(flatten.low, 0))
            for head, options in codec.heads(action_names).items():
                if not is_only:
                    head, options = (
                        f"{head} of {first}",
                        tuple(f"{o} (as {first})" for o in options),
                    )
                self.heads[head] = options
        self.low, self.are_alike = np.concatenate(lows), len(groups) == 1


def _following(start: int, count: int) -> slice:
    return slice(start, start + count)


def _alike(env: Any, attackers: Sequence[Any]) -> list[tuple[Any, ...]]:
    groups: list[tuple[tuple[Any, Any], list[Any]]] = []
    for agent in attackers:
        spaces = env.observation_space(agent), env.action_space(agent)
        if not is_discrete(spaces[1]):
            kind = "continuous" if hasattr(spaces[1], "low") else "not discrete"
            raise InputError(
                f"the actions of {quote(agent)} are {kind} ({spaces[1]}). An attacker's must be "
                "Discrete or MultiDiscrete."
            )
        if all(known != spaces for known, _ in groups):
            groups.append((spaces, []))
        next(agents for known, agents in groups if known == spaces).append(agent)
    return [tuple(agents) for _, agents in groups]


def _names_for(
    agents: Sequence[Any], argument: str, given: Any, attackers: Sequence[Any], is_only: bool
) -> Any:
    """One role's names, from those for all attackers or from a dict by attacker."""
    if isinstance(given, Mapping) and all(key in attackers for key in given):
        given = next((given[agent] for agent in agents if agent in given), None)
    elif given is not None and not is_only:
        raise InputError(
            f"the attackers have different spaces, so {argument} must be a dict with names for "
            "each attacker."
        )
    has_heads = argument == "actions" and isinstance(given, Mapping)
    for names in given.values() if has_heads else [] if given is None else [given]:
        is_list = isinstance(names, list | tuple) and all(isinstance(each, str) for each in names)
        if not (is_list and len({*names}) == len(names)):
            raise InputError(f"{argument} = {quote(names)} must be a list of different names.")
    return given
