"""One layout for attackers with different spaces: each role has its own features and heads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from repgym.envs.errors import InputError, quote
from repgym.envs.outside.actions import (
    MAX_OPTIONS,
    ActionCodec,
    ActionNames,
    is_discrete,
    leaves_of,
)
from repgym.envs.outside.observations import Flattener, ObservationNames, listed

FeatureNames = ObservationNames | Mapping[Any, ObservationNames]
RoleActionNames = ActionNames | Mapping[Any, ActionNames]


@dataclass(frozen=True)
class Role:
    """The attackers that share their spaces, and their columns in a seat's arrays."""

    agents: tuple[Any, ...]
    spaces: tuple[Any, Any]
    flatten: Flattener
    codec: ActionCodec
    features: slice
    heads: slice
    options: slice


class Roles:
    """The features and heads of all roles, side by side. A seat sees 0 for those of another role.

    `of` has each attacker's role. `listed_names` has the features' names in the user's order.
    """

    def __init__(
        self,
        env: Any,
        attackers: Sequence[Any],
        features: FeatureNames | None,
        actions: RoleActionNames | None,
    ) -> None:
        groups = _groups_by_spaces(env, attackers)
        self.of: dict[Any, Role] = {}
        self.feature_names, self.sizes, lows = list[str](), list[int](), []
        self.listed_names: list[str] = []
        self.heads: dict[str, tuple[str, ...]] = {}
        for agents in groups:
            first, is_only = agents[0], len(groups) == 1
            feature_names = _names_for(agents, "features", features, attackers, is_only)
            action_names = _names_for(agents, "actions", actions, attackers, is_only)
            spaces = spaces_of(env, first)
            flatten, codec = Flattener(spaces[0], feature_names), ActionCodec(spaces[1])
            if codec.option_count > MAX_OPTIONS:
                raise InputError(
                    f"the attacker {quote(first)} has {codec.option_count:,} actions, past the "
                    f"limit of {MAX_OPTIONS:,}."
                )
            sizes = [*map(len, codec.ranges)]
            columns = (
                _columns(len(self.feature_names), len(flatten.names)),
                _columns(len(self.sizes), len(sizes)),
                _columns(sum(self.sizes), sum(sizes)),
            )
            self.of |= dict.fromkeys(agents, Role(agents, spaces, flatten, codec, *columns))
            prefix = "" if is_only else f"{first}."
            self.feature_names += [prefix + name for name in flatten.names]
            given = listed(feature_names or [])
            given = given if len(given) == len(flatten.names) else flatten.names
            self.listed_names += [prefix + name for name in given]
            self.sizes += sizes
            lows.append(flatten.low if is_only else np.minimum(flatten.low, 0))
            for head, options in codec.heads(action_names).items():
                if is_only:
                    self.heads[head] = options
                else:
                    self.heads[f"{head} of {first}"] = tuple(f"{o} (as {first})" for o in options)
        if not self.feature_names:
            raise InputError("an attacker observes nothing. Give it at least one number.")
        self.low, self.are_alike = np.concatenate(lows), len(groups) == 1


def spaces_of(env: Any, agent: Any) -> tuple[Any, Any]:
    return env.observation_space(agent), env.action_space(agent)


def _columns(start: int, count: int) -> slice:
    return slice(start, start + count)


def _groups_by_spaces(env: Any, attackers: Sequence[Any]) -> list[tuple[Any, ...]]:
    groups: list[tuple[tuple[Any, Any], list[Any]]] = []
    for agent in attackers:
        spaces = spaces_of(env, agent)
        if not is_discrete(spaces[1]):
            boxes = (leaf for _, leaf in leaves_of(spaces[1]) if hasattr(leaf, "low"))
            is_continuous = any(box.dtype.kind == "f" for box in boxes)
            kind = "continuous" if is_continuous else "no fixed list of choices"
            raise InputError(
                f"the actions of {quote(agent)} are {kind} ({spaces[1]}). An attacker's must be "
                "Discrete, MultiDiscrete, MultiBinary or a bounded Box of whole numbers, or a Dict "
                "or a Tuple of those."
            )
        if all(known != spaces for known, _ in groups):
            groups.append((spaces, []))
        next(agents for known, agents in groups if known == spaces).append(agent)
    return [tuple(agents) for _, agents in groups]


def _names_for(
    agents: Sequence[Any], argument: str, given: Any, attackers: Sequence[Any], is_only: bool
) -> Any:
    """One role's names, from those for all attackers or from a dict by attacker."""
    is_by_attacker = isinstance(given, Mapping) and all(
        key in attackers and not isinstance(names, str) for key, names in given.items()
    )
    if is_by_attacker:
        given = next((given[agent] for agent in agents if agent in given), None)
    elif given is not None and not is_only:
        raise InputError(
            f"the attackers have different spaces, so {argument} must be a dict with names for "
            "each attacker."
        )
    if isinstance(given, Mapping):
        lists = [*given.values()] if argument == "actions" else [listed(given)]
    else:
        lists = [] if given is None else [given]
    for names in lists:
        is_list = isinstance(names, list | tuple) and all(isinstance(each, str) for each in names)
        if not (is_list and len({*names}) == len(names)):
            raise InputError(f"{argument} = {quote(names)} must be a list of different names.")
    return given
