"""A model's environments at one setting, all behind the Parallel interface."""

from collections.abc import Mapping
from typing import Any

from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import (
    parallel_to_aec_wrapper,
    turn_based_aec_to_parallel_wrapper,
)
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.outside.actions import ActionCodec, is_discrete
from repgym.envs.outside.generators import drawn_since, generator_states
from repgym.envs.outside.model import Model
from repgym.envs.outside.pool import Pool, close
from repgym.envs.outside.roles import Roles
from repgym.envs.outside.turns import CheckedTurns, Turns

INTERFACE = ("reset", "step", "action_space", "observation_space")
# An action space, and its codec if it is discrete.
Actions = tuple[Any, ActionCodec | None]


def actions_of(env: Any, agent: Any) -> Actions:
    space = env.action_space(agent)
    return space, ActionCodec(space) if is_discrete(space) else None


def started(env: Any, seed: int) -> tuple[Mapping[Any, Any], Mapping[Any, Any]]:
    """Reset a Parallel environment. Gives its observations and its infos."""
    found = env.reset(seed=seed)
    if not (isinstance(found, tuple | list) and len(found) == 2):
        raise InputError("reset must return two dicts by agent: the observations and the infos.")
    return found[0], found[1] or {}


class Environments:
    """Makes them, and knows their agents and spaces. Call `inspect` before anything else.

    Attributes:
        pool: Those that are free for use again.
        in_cycles: Whether a step of an AEC environment is a turn of every agent.
        is_checked: Whether an AEC environment is checked against PettingZoo's rules as it plays.
        is_renewed: Whether each episode gets a new environment.
        agents: Those that are known beforehand. Any other is a newcomer to its episode.
        founders: If the model lists no `possible_agents`, how many newcomers an episode starts
            with.
    """

    def __init__(self, model: Model, arguments: Mapping[str, Any], in_cycles: bool) -> None:
        self.model, self.arguments, self.in_cycles = model, dict(arguments), in_cycles
        self.pool, self.is_checked, self.is_renewed = Pool(), True, False
        self.founders: int | None = None

    def inspect(self) -> None:
        """Start an episode, since some models have no agents or spaces before that."""
        may_cycle, self.in_cycles = self.in_cycles, False
        self.pool.free.append(env := self._made())
        states = generator_states()  # Only now, since the first may have imported modules.
        other = self._made()
        if getattr(env, "unwrapped", env) is getattr(other, "unwrapped", other):
            raise InputError("make_env gave one environment twice. Make a new one in each call.")
        self.pool.free.append(other)
        self.is_renewed = bool(drawn_since(states))  # What it drew is part of each episode's luck.
        is_by_turns, env = isinstance(env, turn_based_aec_to_parallel_wrapper), _innermost(env)
        if may_cycle and _is_aec(env):
            declared = (getattr(env, "metadata", None) or {}).get("is_parallelizable")
            self.in_cycles = bool(declared) and not is_by_turns
        started(self.driven(env), 0)
        self._find_agents(env)
        self.roles = Roles(env, self.model.attackers, self.model.features, self.model.actions)
        self.actions = {agent: actions_of(env, agent) for agent in self.agents}

    def _find_agents(self, env: Any) -> None:
        attackers, listed = self.model.attackers, getattr(env, "possible_agents", None)
        known = [*(env.agents if listed is None else listed)]
        for agent in attackers:
            if agent not in known and (listed is not None or not _has_spaces(env, agent)):
                hint = suggest(agent, map(str, known))
                raise InputError(f"attackers has the unknown agent {quote(agent)}. {hint}")
        if listed is None:
            self.founders = sum(agent not in attackers for agent in known)
        self.agents = [*attackers] if listed is None else known

    def require_same_spaces(self, env: Any) -> None:
        """For the attackers of an episode that has begun, where agents are generated."""
        env = _innermost(env)
        for agent in (each for each in self.roles.of if each in env.agents):
            if (env.observation_space(agent), env.action_space(agent)) != self.roles.of[
                agent
            ].spaces:
                raise InputError(
                    f"the spaces of {quote(agent)} differ from one episode to the next. An "
                    "attacker must have the same features and actions in all of them."
                )

    def _made(self) -> Any:
        env = self.model.make_env(**self.arguments)
        if lacking := [name for name in INTERFACE if not callable(getattr(env, name, None))]:
            close(env)
            raise InputError(
                f"make_env gave a {type(env).__name__}, which is no PettingZoo environment: it has "
                f"no method {lacking[0]}."
            )
        return env

    def take(self) -> Any:
        """One as `make_env` gave it, which must come back to the pool."""
        if self.pool.free and not self.is_renewed:
            return self.pool.free.pop()
        if self.pool.free:
            close(self.pool.free.pop())
        return self._made()

    def driven(self, env: Any) -> Any:
        """The same environment, with the Parallel interface."""
        if not _is_aec(env := _innermost(env)):
            return env
        if self.is_checked:
            return CheckedTurns(env, self.in_cycles, self.model.intended.takes_info)
        return Turns(env, self.in_cycles)


def _innermost(env: Any) -> Any:
    """Without a conversion of PettingZoo's that only hides how the game is played."""
    if type(env) is OrderEnforcingWrapper and type(env.env) is parallel_to_aec_wrapper:
        return env.env.env
    return env.aec_env if type(env) is turn_based_aec_to_parallel_wrapper else env


def _is_aec(env: Any) -> bool:
    if isinstance(env, AECEnv | ParallelEnv):
        return isinstance(env, AECEnv)
    return hasattr(env, "agent_iter")


def _has_spaces(env: Any, agent: Any) -> bool:
    """Whether the model knows of an agent that may join later."""
    try:
        return env.observation_space(agent) is not None and env.action_space(agent) is not None
    except (LookupError, ValueError):
        return False
