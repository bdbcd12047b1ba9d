"""An AEC environment behind the Parallel interface."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from repgym.envs.errors import InputError, quote
from repgym.envs.outside.actions import MASK
from repgym.envs.outside.reports import reward_of

ByAgent = dict[Any, Any]


class Turns:
    """A step is one agent's turn or, if `in_cycles`, a turn of each. `agents` are to act in it.

    An agent that is done has one last step to take. That belongs to the step before, and so does
    whatever anyone is paid in it.
    """

    def __init__(self, env: Any, in_cycles: bool) -> None:
        self.env, self.in_cycles = env, in_cycles
        self.agents: list[Any] = []
        self._to_act: list[Any] = []
        self._paid: ByAgent = {}
        self._start_step()

    def _start_step(self) -> None:
        self._seen: ByAgent = {}
        self._ended: ByAgent = {}
        self._cut: ByAgent = {}
        self._infos: ByAgent = {}

    def reset(self, seed: int) -> tuple[ByAgent, ByAgent]:
        self.env.reset(seed=seed)
        self._start_step()
        self._paid = {}
        self._pay(self._unreported())  # Such as a stake. It counts with the first step.
        self._find_next_to_act()
        return self._observe(), self._infos

    def step(self, actions: Mapping[Any, Any]) -> tuple[ByAgent, ...]:
        self._start_step()
        waiting = dict(actions)
        while self._to_act and (mover := self._to_act[0]) in waiting:
            self._act(mover, waiting.pop(mover))
            self._find_next_to_act()
        paid, self._paid = self._paid, {}
        return self._observe(), paid, self._ended, self._cut, self._infos

    def _act(self, agent: Any, action: Any) -> None:
        self.env.step(action)
        self._pay(self.env.rewards)

    def _pay(self, rewards: Mapping[Any, Any]) -> None:
        paid = self._paid
        for agent, reward in rewards.items():
            if type(reward) not in (int, float):
                reward = reward_of(agent, reward)
            paid[agent] = paid.get(agent, 0) + reward

    def _unreported(self) -> ByAgent:
        """What `last` would report to each agent."""
        owed = getattr(self.env, "_cumulative_rewards", {})
        return {agent: reward_of(agent, reward) for agent, reward in owed.items()}

    def _find_next_to_act(self) -> None:
        """Retire the agents that are done, until one is to act or none is left."""
        env, retired = self.env, set()
        self._to_act = []
        while True:
            ended, cut = env.terminations, env.truncations
            self._ended.update(ended)
            self._cut.update(cut)
            if not env.agents:
                return
            agent = env.agent_selection
            if not (ended[agent] or cut[agent]):
                self._to_act = [agent]
                return
            if agent in retired:
                if all(ended[each] or cut[each] for each in env.agents):
                    return
                raise InputError(
                    f"{quote(agent)} is done, and is still selected after its last step. Let "
                    "step call _was_dead_step for it."
                )
            if not ended[agent]:
                self._seen[agent] = env.observe(agent)
            self._infos.update(env.infos)
            retired.add(agent)
            self._retire(agent)

    def _retire(self, agent: Any) -> None:
        """A reward that is only left over from the turn before is not paid again."""
        owed, before = self._unreported(), dict(self.env.rewards)
        self.env.step(None)
        now, paid = self._unreported(), {}
        for each, reward in self.env.rewards.items():
            if each != agent:
                is_new = reward not in (0, before.get(each))
                paid[each] = reward if is_new else now.get(each, 0) - owed.get(each, 0)
        self._pay(paid)

    def _observe(self) -> ByAgent:
        self.agents = self._to_act
        if self.in_cycles and self._to_act:
            every = self.env.agents
            self.agents = [a for a in every if not (self._ended.get(a) or self._cut.get(a))]
        for agent in self.agents:
            self._seen[agent] = self.env.observe(agent)
        self._infos.update(self.env.infos)  # Only now, since `observe` may put a mask there.
        return self._seen


class CheckedTurns(Turns):
    """For trial episodes. It raises an `InputError` where `Turns` would misread the game.

    `reads_info` says that an agent's action depends on its whole info, and not only on its mask.
    """

    def __init__(self, env: Any, in_cycles: bool, reads_info: bool) -> None:
        super().__init__(env, in_cycles)
        self._reads_info = reads_info
        self._known: ByAgent = {}
        self._since_turn: ByAgent = {}
        self._in_all: ByAgent = {}

    def reset(self, seed: int) -> tuple[ByAgent, ByAgent]:
        self._known, self._since_turn, self._in_all = {}, {}, {}
        return super().reset(seed)

    def _pay(self, rewards: Mapping[Any, Any]) -> None:
        super()._pay(rewards)
        for agent, reward in rewards.items():
            for ledger in (self._since_turn, self._in_all):
                ledger[agent] = ledger.get(agent, 0.0) + reward_of(agent, reward)

    def _act(self, agent: Any, action: Any) -> None:
        self._require_same_reward(agent)
        if self.in_cycles:
            now = self._knowledge(agent)
            has_changed = not data_equivalence(now, self._known.pop(agent), exact=True)
            # What changes each time that it is observed is noise, and not news of other turns.
            if has_changed and data_equivalence(now, self._knowledge(agent), exact=True):
                raise InputError(f"{quote(agent)} learns something within a cycle.")
        super()._act(agent, action)

    def _retire(self, agent: Any) -> None:
        self._require_same_reward(agent)
        super()._retire(agent)

    def _observe(self) -> ByAgent:
        seen = super()._observe()
        if self.in_cycles:
            if skipped := [agent for agent in self._known if agent in self.agents]:
                raise InputError(f"{quote(skipped[0])} had no turn in a cycle.")
            self._known = {agent: self._knowledge(agent) for agent in self.agents}
        return seen

    def _knowledge(self, agent: Any) -> Any:
        info = self.env.infos.get(agent) or {}
        return copy.deepcopy(
            (self.env.observe(agent), info if self._reads_info else info.get(MASK))
        )

    def _require_same_reward(self, agent: Any) -> None:
        """Many models never clear what `last` reports, or never fill it. Both are accepted."""
        paid = self._since_turn.pop(agent, 0.0)
        if not hasattr(self.env, "_cumulative_rewards"):
            return
        reported, in_all = reward_of(agent, self.env.last(False)[1]), self._in_all.get(agent, 0.0)
        if reported not in (paid, 0) and not np.isclose(reported, [paid, in_all], 1e-4, 1e-6).any():
            raise InputError(
                f"last() reports a reward of {reported:g} to {quote(agent)}, though rewards has "
                f"given it {paid:g} since its last turn. In each step, put only that step's reward "
                "in rewards, and then call _accumulate_rewards."
            )
