"""What a user has given to `from_pettingzoo`, and its environments behind one interface."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from pettingzoo import AECEnv
from pettingzoo.utils.conversions import aec_to_parallel

from repgym.envs.core.measures import Metric
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.outside.roles import FeatureNames, RoleActionNames, Roles
from repgym.envs.outside.spaces import ActionCodec, is_discrete
from repgym.envs.user_code.modules import blamed

INTERFACE = ("reset", "step", "possible_agents", "action_space", "observation_space")


@dataclass(frozen=True)
class Model:
    """The arguments of `from_pettingzoo`."""

    name: str
    make_env: Callable[..., Any]
    attackers: tuple[Any, ...]
    intended: Callable[[Any, Any], Any]
    misconduct: Callable[[Any, Any, Any], Any] | None
    features: FeatureNames | None
    actions: RoleActionNames | None
    max_steps: int | None
    horizon: str | None = None
    metrics: tuple[Metric, ...] = ()
    # How many times its default length the game is played at. Limits on steps grow with it.
    growth: float = 1.0

    def blamed(self) -> AbstractContextManager[None]:
        """Whatever goes wrong becomes an `InputError`, with the line of the user's code."""
        return blamed(f"The game {self.name}", error=ModelError)


class ModelError(InputError):
    """A user's model is at fault. Any exception that it raised is the `__cause__`."""


class Environments:
    """Makes a model's environments at one setting, and keeps those that are free for use again."""

    def __init__(self, model: Model, arguments: Mapping[str, Any]) -> None:
        self.model, self.arguments = model, dict(arguments)
        self.free: list[Any] = []
        env, other = self._made(), self._made()
        if getattr(env, "unwrapped", env) is getattr(other, "unwrapped", other):
            raise InputError("make_env gave one environment twice. Make a new one in each call.")
        self.agents = [*env.possible_agents]
        for agent in model.attackers:
            if agent not in self.agents:
                hint = suggest(agent, map(str, self.agents))
                raise InputError(f"attackers has the unknown agent {quote(agent)}. {hint}")
        self.action_spaces = {agent: env.action_space(agent) for agent in self.agents}
        self.roles = Roles(env, model.attackers, model.features, model.actions)
        every = self.action_spaces.items()
        self.codecs = {agent: ActionCodec(own) for agent, own in every if is_discrete(own)}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"free": []}

    def _made(self) -> Any:
        env = self.model.make_env(**self.arguments)
        if lacking := [name for name in INTERFACE if not hasattr(env, name)]:
            raise InputError(
                f"make_env gave a {type(env).__name__}, which is no PettingZoo environment: it has "
                f"no {lacking[0]}."
            )
        return env

    def take(self) -> Any:
        """One with the Parallel interface, which the caller should put in `free` when done."""
        if self.free:
            return self.free.pop()
        env = self._made()
        if not isinstance(env, AECEnv):
            return env
        is_cyclic = getattr(env, "metadata", {}).get("is_parallelizable")
        return aec_to_parallel(env) if is_cyclic else TurnByTurn(env)


class TurnByTurn:
    """An AEC environment whose agents need not act in a cycle. Each step is one agent's turn."""

    def __init__(self, env: Any) -> None:
        self.env, self.agents = env, list[Any]()

    def reset(self, seed: int) -> tuple[dict[Any, Any], dict[Any, Any]]:
        self.env.reset(seed=seed)
        return self._next_turn(), self.env.infos

    def step(self, actions: Mapping[Any, Any]) -> tuple[dict[Any, Any], ...]:
        self.env.step(actions[self.env.agent_selection])
        rewards = dict(self.env.rewards)
        # An agent that is done takes its last step in `_next_turn`, and leaves these.
        ended, cut, infos = map(dict, (self.env.terminations, self.env.truncations, self.env.infos))
        return self._next_turn(), rewards, ended, cut, infos | self.env.infos

    def _next_turn(self) -> dict[Any, Any]:
        env = self.env
        for _ in range(len(env.agents)):  # Each agent that is done has one last step to take.
            agent = env.agent_selection
            if not (env.terminations[agent] or env.truncations[agent]):
                self.agents = [agent]
                return {agent: env.observe(agent)}
            env.step(None)
        self.agents = []
        return {}
