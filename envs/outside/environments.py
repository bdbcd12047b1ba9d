"""Make, reuse and close a model's environments, and give them all the Parallel interface."""

import pickle
import random
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import (
    parallel_to_aec_wrapper,
    turn_based_aec_to_parallel_wrapper,
)
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.outside.actions import ActionCodec, is_discrete
from repgym.envs.outside.model import UserModel
from repgym.envs.outside.roles import Roles, spaces_of
from repgym.envs.outside.turns import CheckedTurns, Turns

# NumPy's stubs lack the calls that swap its global generator.
NUMPY: Any = np.random
INTERFACE = ("reset", "step", "action_space", "observation_space")
# An action space, and its codec if it is discrete.
Actions = tuple[Any, ActionCodec | None]


@contextmanager
def global_generators_kept() -> Iterator[None]:
    plain, bits = random.getstate(), NUMPY.get_bit_generator()
    state = NUMPY.get_state(legacy=False)
    try:
        yield
    finally:
        random.setstate(plain)
        NUMPY.set_bit_generator(bits)
        NUMPY.set_state(state)


def generator_states() -> dict[str, object]:
    return {"random": random.getstate(), "numpy": pickle.dumps(NUMPY.get_state(legacy=False))}


def drawn_since(states: Mapping[str, object]) -> tuple[str, ...]:
    """The names of the generators that are no longer in those states."""
    return tuple(name for name, state in generator_states().items() if state != states[name])


def close(env: Any) -> None:
    if callable(closing := getattr(env, "close", None)):
        closing()


class Pool:
    """Keeps `free` environments for reuse, and closes them when its last holder is gone.

    A holder is gone when it is garbage-collected, or the program ends. A pool's copy is empty.
    """

    def __init__(self) -> None:
        self.free: list[Any] = []
        self._holders: dict[int, Callable[[], Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Pool, ()

    def hold(self, holder: object, in_use: list[Any] | None = None) -> None:
        """Keep the environments open for `holder`. When it goes, those `in_use` become free."""
        if (key := id(holder)) not in self._holders:
            self._holders[key] = weakref.finalize(holder, self._drop, key, in_use)

    def release(self, holder: object) -> None:
        """Let a holder go now."""
        if (drop := self._holders.get(id(holder))) is not None:
            drop()

    def _drop(self, key: int, in_use: list[Any] | None) -> None:
        del self._holders[key]
        if in_use:
            self.free += in_use
            in_use.clear()
        with ExitStack() as closing:  # One that fails to close must not keep the others open.
            while self.free and not self._holders:
                closing.callback(close, self.free.pop())


def actions_of(env: Any, agent: Any) -> Actions:
    space = env.action_space(agent)
    return space, ActionCodec(space) if is_discrete(space) else None


def reset_env(env: Any, seed: int) -> tuple[Mapping[Any, Any], Mapping[Any, Any]]:
    """Reset a Parallel environment. Gives its observations and its infos."""
    found = env.reset(seed=seed)
    if not (isinstance(found, tuple | list) and len(found) == 2):
        raise InputError("reset must return two dicts by agent: the observations and the infos.")
    return found[0], found[1] or {}


class Environments:
    """Makes a model's environments, and knows their agents and spaces. Call `inspect` first.

    Attributes:
        pool: The environments that are free for reuse.
        in_cycles: Whether a step of an AEC environment is a turn of every agent.
        is_checked: Whether an AEC environment is checked against PettingZoo's rules as it plays.
        is_single_use: Whether each episode gets a new environment.
        agents: The agents that are known beforehand. Any other is a newcomer to its episode.
        initial_newcomers: If the model lists no `possible_agents`, how many newcomers an
            episode starts with.
    """

    def __init__(self, model: UserModel, arguments: Mapping[str, Any], in_cycles: bool) -> None:
        self.model, self.arguments, self.in_cycles = model, dict(arguments), in_cycles
        self.pool, self.is_checked, self.is_single_use = Pool(), True, False
        self.initial_newcomers: int | None = None

    def inspect(self) -> None:
        """Start an episode, since some models have no agents or spaces before that."""
        may_cycle, self.in_cycles = self.in_cycles, False
        self.pool.free.append(env := self._made())
        states = generator_states()  # Only now, since the first may have imported modules.
        other = self._made()
        if getattr(env, "unwrapped", env) is getattr(other, "unwrapped", other):
            raise InputError("make_env gave one environment twice. Make a new one in each call.")
        self.pool.free.append(other)
        # A constructor that draws random numbers must draw them anew for each episode.
        self.is_single_use = bool(drawn_since(states))
        is_by_turns, env = isinstance(env, turn_based_aec_to_parallel_wrapper), _unconverted(env)
        if may_cycle and _is_aec(env):
            declared = (getattr(env, "metadata", None) or {}).get("is_parallelizable")
            self.in_cycles = bool(declared) and not is_by_turns
        reset_env(self.as_parallel(env), 0)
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
            self.initial_newcomers = sum(agent not in attackers for agent in known)
        self.agents = [*attackers] if listed is None else known

    def require_same_spaces(self, env: Any) -> None:
        """Where agents are generated, check the attackers' spaces once an episode has begun."""
        env = _unconverted(env)
        for agent, role in self.roles.of.items():
            if agent in env.agents and spaces_of(env, agent) != role.spaces:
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
        """An environment as `make_env` gave it. The caller must return it to the pool."""
        if self.pool.free and not self.is_single_use:
            return self.pool.free.pop()
        if self.pool.free:
            close(self.pool.free.pop())
        return self._made()

    def as_parallel(self, env: Any) -> Any:
        """The same environment, with the Parallel interface."""
        if not _is_aec(env := _unconverted(env)):
            return env
        if self.is_checked:
            return CheckedTurns(env, self.in_cycles, self.model.intended.takes_info)
        return Turns(env, self.in_cycles)


def _unconverted(env: Any) -> Any:
    """The environment inside any of PettingZoo's conversions between AEC and Parallel."""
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
