"""The environment that PPO trains in: encoded observations, rescaled rewards and late starts."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from repgym.agents import Turn
from repgym.agents.policies.base import as_intended_on
from repgym.agents.policies.network import INPUTS_PER_FEATURE, advice_of
from repgym.envs.arrays import Actions, Masks, Observations
from repgym.envs.core import Game
from repgym.envs.core.memory import Events, Remembering
from repgym.training.checkpoint import Checkpoint
from repgym.training.rewards import Rewards
from repgym.training.task import LATE_START_SHARE, TrainingTask
from repgym.training.vec_env import SharedVecEnv


class LearnerEnv(SharedVecEnv):
    """One row for each seat of several batches, each of which is at its own step of an episode.

    Half an attacker's episodes start late: the seats play as intended up to a random step, and the
    learner takes over there. Otherwise a learner that cheats early never sees what a long honest
    record is worth, and never learns to build one and then exploit it.

    If the task has a `start`, the inputs include what that policy would do. If several policies
    learn at once, a row's last input is the index of its policy. For a central critic, a row's own
    inputs are followed by those of every seat in its world.
    """

    def __init__(
        self, batches: Sequence[Remembering], task: TrainingTask, sample: Game[Any] | None = None
    ) -> None:
        """The scale of rewards is measured in `sample`, or else in the first batch."""
        game, layout = batches[0], task.seen_layout
        self.batches, self.task, self.render_mode = batches, task, None
        self.encoder, self._masked = task.encoder, task.masked_heads
        width = INPUTS_PER_FEATURE * len(layout.features)
        if task.start is not None:
            width += sum(layout.head_sizes)
        if task.policy_count > 1:
            width += 1
        if task.central_critic:
            width *= 1 + game.seats
        inputs = spaces.Box(-1, task.policy_count, (width,), np.float32)
        self._rows_per_batch = game.worlds * game.seats
        super().__init__(len(batches) * self._rows_per_batch, inputs, layout.action_space())

        start_seed, *batch_seeds = np.random.SeedSequence(task.seed).spawn(1 + len(batches))
        self._start_rng = np.random.default_rng(start_seed)
        self.rewards = Rewards(task.threat, sample or game, task.seed)
        for batch, batch_seed in zip(batches, batch_seeds, strict=True):
            batch.reset(batch_seed)
            if task.remembers:
                batch.events()  # Asking once makes the batch keep them, in late starts too.
        # A checkpoint replays each batch from these, since its random draws follow from its seed.
        self._late_steps = [0] * len(batches)
        self._played: list[list[Actions]] = [[] for _ in batches]
        self._action_dtype = np.min_scalar_type(max(layout.head_sizes))
        self._actions: Actions = np.zeros(0, dtype=np.int64)
        self._restored_inputs: Observations | None = None

    def reset(self) -> Observations:
        """Start new episodes or, just after `restore`, continue the restored ones."""
        if self._restored_inputs is not None:
            inputs, self._restored_inputs = self._restored_inputs, None
            return inputs
        observations = [self._restart(index) for index in range(len(self.batches))]
        return self._encoded(self.batches, observations)

    def step_async(self, actions: Any) -> None:
        game = self.batches[0]
        self._actions = actions.reshape(len(self.batches), game.worlds, game.seats, -1)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones = [], [], []
        infos: list[dict[str, Any]] = []
        for index, (batch, actions) in enumerate(zip(self.batches, self._actions, strict=True)):
            if self._masked:
                intended = batch.intended_actions()
                actions = as_intended_on(self._masked, batch.layout, actions, intended)
            if self.task.checkpoint is not None:
                self._played[index].append(actions.astype(self._action_dtype))
            transition, earned = self.rewards.step(batch, actions)
            rewards.append(earned.ravel())
            dones.append(transition.done)
            if transition.truncated:
                last = self._encoded([batch], [transition.observations])
                infos += [
                    {"TimeLimit.truncated": True, "terminal_observation": row} for row in last
                ]
            else:
                infos += [{}] * self._rows_per_batch
            observations.append(
                self._restart(index) if transition.done else transition.observations
            )
        return (
            self._encoded(self.batches, observations),
            np.concatenate(rewards, dtype=np.float32),
            np.repeat(dones, self._rows_per_batch),
            infos,
        )

    def action_masks(self) -> Masks:
        masks = np.concatenate([batch.action_masks() for batch in self.batches])
        return masks.reshape(self.num_envs, -1)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        """sb3-contrib asks for the rows' `action_masks` this way."""
        return list(getattr(self, method_name)())

    def snapshot(self) -> Checkpoint:
        return Checkpoint(
            {
                f"actions.{index}": np.array(actions, dtype=self._action_dtype)
                for index, actions in enumerate(self._played)
            },
            {
                "episodes": [batch.episode for batch in self.batches],
                "late_steps": self._late_steps,
                "starts": self._start_rng.bit_generator.state,
                "thrift": self.rewards.cost_weight,
            },
        )

    def restore(self, saved: Checkpoint) -> None:
        """Replay the current episodes up to where a `snapshot` was taken."""
        self._start_rng.bit_generator.state = saved.notes["starts"]
        self._late_steps = saved.notes["late_steps"]
        self.rewards.cost_weight = float(saved.notes["thrift"])
        for index, batch in enumerate(self.batches):
            self._played[index] = [*saved.arrays[f"actions.{index}"]]
            batch.reset_to(batch.world_keys, saved.notes["episodes"][index])
            for _ in range(self._late_steps[index]):
                batch.step(batch.intended_actions())
            for actions in self._played[index]:
                batch.step(actions)
        observations = [batch.observe() for batch in self.batches]
        self._restored_inputs = self._encoded(self.batches, observations)

    def _restart(self, index: int) -> Observations:
        batch = self.batches[index]
        may_be_late = self.task.late_starts and not self.task.self_play
        is_late = may_be_late and self._start_rng.random() < LATE_START_SHARE
        self._late_steps[index] = int(self._start_rng.integers(batch.horizon)) if is_late else 0
        self._played[index], observations = [], batch.reset()
        for _ in range(self._late_steps[index]):
            observations = batch.step(batch.intended_actions()).observations
            if not batch.running:  # The episode has already ended in every world.
                self._late_steps[index] = 0
                return batch.reset()
        return observations

    def _encoded(
        self, batches: Sequence[Remembering], observations: list[Observations]
    ) -> Observations:
        task, turn = self.task, self._joint_turn(batches, observations)
        inputs = self.encoder(self.encoder.features_in(turn, task.sight, task.remembers))
        if task.start is not None:
            inputs = np.concatenate([inputs, advice_of(task.start, turn)], axis=-1)
        if task.central_critic:
            everyone = inputs.reshape(len(inputs), 1, -1).repeat(inputs.shape[1], axis=1)
            inputs = np.concatenate([inputs, everyone], axis=-1)
        if task.policy_count > 1:
            policy_index = np.arange(inputs.shape[1]) % task.policy_count
            column = np.broadcast_to(policy_index[:, None], (*inputs.shape[:2], 1))
            inputs = np.concatenate([inputs, column], axis=-1, dtype=np.float32)
        return inputs.reshape(-1, inputs.shape[-1])

    def _joint_turn(self, batches: Sequence[Remembering], observations: list[Observations]) -> Turn:
        """One turn for all the batches. Their steps differ, so it suits only a stateless policy."""

        @functools.cache
        def memory() -> Events:
            counts, times, heads = zip(*(batch.events() for batch in batches), strict=True)
            return Events(np.concatenate(counts), np.concatenate(times), heads[0])

        def masks() -> Masks:
            return np.concatenate([batch.action_masks() for batch in batches])

        def judge(actions: Actions) -> Masks | None:
            parts = zip(batches, np.split(actions, len(batches)), strict=True)
            judged = (batch.misconduct_in(own) for batch, own in parts)
            found = [each for each in judged if each is not None]
            return np.concatenate(found) if found else None

        intended = np.zeros(0, dtype=np.int64)  # Only a starting policy needs them.
        if self.task.start is not None:
            intended = np.concatenate([batch.intended_actions() for batch in batches])
        return Turn(
            batches[0].layout, np.concatenate(observations), intended, 0, masks, (), memory, judge
        )
