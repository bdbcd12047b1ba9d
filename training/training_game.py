"""A game as a user's own learner meets it: what it sees, what it may do, and what it is paid."""

from typing import Any, Self

import numpy as np
from gymnasium import spaces

from repgym.agents.policies.base import as_intended_on
from repgym.agents.policies.view import ObservedParameter, View
from repgym.envs.arrays import Floats, Integers, Keys, Masks, Observations
from repgym.envs.common.variation import Variation, Varying
from repgym.envs.core import Game, Transition, box
from repgym.envs.core.memory import Remembering
from repgym.envs.core.parameters import value_of
from repgym.envs.core.wrapper import GameWrapper
from repgym.training.rewards import Rewards


def observed_parameters(variation: Variation) -> tuple[ObservedParameter, ...]:
    """The parameters that vary, with bounds that reach the ends of their ranges."""
    return tuple(
        ObservedParameter.of(key, [*values, *(value_of(each, key) for each in variation.extremes)])
        for key, values in variation.values.items()
    )


class PaidAftermath(GameWrapper):
    """Adds the aftermath to the last reward. Nothing follows it, so every episode terminates."""

    def step(self, actions: Any) -> Transition:
        played = self.game.step(actions)
        if not played.done:
            return played
        rewards = played.rewards + self.game.aftermath_returns()
        return Transition(played.observations, rewards, terminated=True, truncated=False)

    def aftermath_returns(self) -> Floats:
        return np.zeros((self.worlds, self.seats))


class TrainingGame(GameWrapper):
    """Shows a game through a view, and pays its seats what their threat wants.

    Args:
        game: The batch. If it is `Varying`, its `state()` gains the parameters.
        view: What the seats see, and the heads that are barred to them.
        shares_reward: Whether each seat gets the seats' mean reward.
        vandal_rewards: For a vandal, what turns harm into rewards.
    """

    def __init__(
        self,
        game: Game[Any],
        view: View,
        shares_reward: bool = False,
        vandal_rewards: Rewards | None = None,
    ) -> None:
        super().__init__(Remembering(game) if view.memory_steps else game)
        self.view, self.layout = view, view.layout(game.layout)
        self.shares_reward, self.vandal_rewards = shares_reward, vandal_rewards
        self._varied = observed_parameters(game.variation) if isinstance(game, Varying) else ()
        self._is_plain = view == View() and vandal_rewards is None and not shares_reward
        # The features of those parameters in each setting, and for each seat in this episode.
        self._by_setting = np.zeros((0, 0), dtype=np.float32)
        self._by_seat: Observations | None = None
        if isinstance(game, Varying):
            values = game.variation.values
            self._by_setting = np.hstack([each.columns(values[each.key]) for each in self._varied])

    def reset_to(self, world_keys: Keys, episode: int = 0) -> Observations:
        observations = self.game.reset_to(world_keys, episode)
        self._look_up_parameters()
        return self._shown(observations)

    def _forked(self, rows: Integers) -> Self:
        fork = super()._forked(rows)
        fork._look_up_parameters()
        return fork

    def _look_up_parameters(self) -> None:
        if self.view.parameters:
            self._by_seat = self._by_setting.take(self.drawn.picks.repeat(self.seats), axis=0)

    def _shown(self, observations: Observations) -> Observations:
        events = self.events() if self.view.memory_steps else None
        return self.view.observations(observations, events, self._by_seat)

    def observe(self) -> Observations:
        return self._shown(self.game.observe())

    def step(self, actions: Any) -> Transition:
        if self._is_plain:
            return self.game.step(actions)
        if self.view.barred:
            self.require_running()
            chosen = self.layout.checked_actions(actions, (self.worlds, self.seats))
            actions = as_intended_on(self.view.barred, self.layout, chosen, self.intended_actions())
        if self.vandal_rewards is not None:
            self.require_running()
            played, rewards = self.vandal_rewards.step(self.game, actions)
        else:
            played = self.game.step(actions)
            rewards = played.rewards
            if self.shares_reward:
                rewards = np.repeat(rewards.mean(axis=1, keepdims=True), rewards.shape[1], axis=1)
        return Transition(self._shown(played.observations), rewards, *played[2:])

    def action_masks(self) -> Masks:
        masks = self.game.action_masks()
        if not self.view.barred:
            return masks
        return self.view.masks(self.layout, masks, self.intended_actions())

    def state(self) -> Observations:
        state = self.game.state()
        return np.hstack([state, self._by_setting[self.drawn.picks]]) if self._varied else state

    def state_space(self) -> "spaces.Box[np.float32]":
        own = self.game.state_space()
        added = box([feature for each in self._varied for feature in each.features(())])
        low, high = np.append(own.low, added.low), np.append(own.high, added.high)
        return spaces.Box(low, high, dtype=np.float32)
