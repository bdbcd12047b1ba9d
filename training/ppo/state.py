"""The state of a PPO learner: its weights at each check, and all that a checkpoint needs."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sb3_contrib.common.recurrent.type_aliases import RNNStates
from stable_baselines3.common.callbacks import BaseCallback

from repgym.agents.policies.network import NetworkPolicy
from repgym.training.checkpoint import Checkpoint
from repgym.training.ppo.env import LearnerEnv

METHODS = {"ppo": "PPO", "masked-ppo": "Masked PPO", "recurrent-ppo": "Recurrent PPO"}


class LearnerState:
    """Exports a model's policies, and saves and restores it so that training goes on exactly."""

    def __init__(self, model: Any, env: LearnerEnv) -> None:
        self.model, self.env, self.task = model, env, env.task
        self.checked_weights: list[NDArray[np.float32]] = []
        self.lstm = LstmState()

    def weights(self) -> NDArray[np.float32]:
        """A copy of all the network's weights, as one array."""
        return torch.nn.utils.parameters_to_vector(self.model.policy.parameters()).detach().numpy()

    @torch.no_grad()
    def _load(self, weights: NDArray[np.float32]) -> None:
        parameters = list(self.model.policy.parameters())
        parts = torch.split(torch.tensor(weights), [each.numel() for each in parameters])
        for parameter, part in zip(parameters, parts, strict=True):
            parameter.copy_(part.view_as(parameter))

    def policies_at(self, check: int, steps: int) -> list[NetworkPolicy]:
        """Load the weights of a check, and export each actor as a policy that needs no torch."""
        self._load(self.checked_weights[check])
        task, network = self.task, self.model.policy
        begun = task.initial[0] if task.initial else task.start
        start = f" from {begun.name}" if begun else ""
        method = "Independent PPO" if task.separate else METHODS[task.learner]
        method = task.with_masking(f"{'MAPPO' if task.central_critic else method}, trained{start}")
        return [
            NetworkPolicy(
                name=f"{task.name}-{number}" if task.policy_count > 1 else task.name,
                description=f"{method} for {steps:,} steps.",
                encoder=task.encoder,
                layers=[
                    (layer.weight.detach().numpy().copy(), layer.bias.detach().numpy().copy())
                    for layer in actor
                ],
                honest=task.honest,
                masked=task.masked,
                sight=task.sight,
                obeys_masks=task.learner == "masked-ppo",
                memory=network.memory(),
                sampled=task.self_play > 0,
                remembers=task.remembers,
                guide=task.start,
                activation=task.ppo.activation_fn,
            )
            for number, actor in enumerate(network.actors())
        ]

    def snapshot(self) -> Checkpoint:
        """The state between two rollouts. Its keys are part of the stored format."""
        env_arrays, env_notes = self.env.snapshot()
        moments = {
            f"optimizer.{index}.{name}": value.numpy()
            for index, entry in enumerate(self.model.policy.optimizer.state)
            for name, value in entry.items()
        }
        arrays = {
            "weights": self.weights(),
            "checked_weights": np.array(self.checked_weights),
            "torch_dice": torch.get_rng_state().numpy(),
        }
        # SB3 shuffles its minibatches with NumPy's global generator.
        shuffler: Any = np.random.get_state(legacy=False)  # noqa: NPY002
        shuffler["state"]["key"] = shuffler["state"]["key"].tolist()
        notes = {**env_notes, "steps": self.model.num_timesteps, "shuffler": shuffler}
        return Checkpoint({**env_arrays, **moments, **arrays, **self.lstm.arrays}, notes)

    def restore(self, saved: Checkpoint) -> None:
        """Put a model that has not yet trained in the state of a `snapshot`."""
        arrays, notes = saved
        self.env.restore(saved)
        self.model.num_timesteps = int(notes["steps"])
        self.checked_weights = list(arrays["checked_weights"])
        self._load(arrays["weights"])
        for key, value in arrays.items():
            if key.startswith("optimizer."):
                _, index, name = key.split(".")
                moment = self.model.policy.optimizer.state[int(index)][name]
                moment.copy_(torch.tensor(value).view_as(moment))
        if "memory" in arrays:
            self.lstm.restore(self.model.policy, arrays["memory"], arrays["episode_starts"])
        torch.set_rng_state(torch.tensor(arrays["torch_dice"]))
        np.random.set_state(notes["shuffler"])  # noqa: NPY002


class LstmState(BaseCallback):
    """What a recurrent learner carries from one rollout into the next.

    sb3-contrib has no public way to set that, and begins with zeros. So a restored state is put
    in the two places that use it: the network's first call, and the buffer's first step.
    """

    def __init__(self) -> None:
        super().__init__()
        self.arrays: dict[str, NDArray[Any]] = {}
        self._is_restored = False

    def restore(self, network: torch.nn.Module, memory: NDArray[Any], starts: NDArray[Any]) -> None:
        self.arrays, self._is_restored = {"memory": memory, "episode_starts": starts}, True
        states = RNNStates(*map(tuple, torch.tensor(memory)))

        def replace_inputs(_: torch.nn.Module, inputs: tuple[Any, ...]) -> tuple[Any, ...]:
            hook.remove()
            return inputs[0], states, torch.tensor(starts, dtype=torch.float32)

        hook = network.register_forward_pre_hook(replace_inputs)

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        if self._is_restored:
            buffer, (actor, critic) = self.locals["rollout_buffer"], self.arrays["memory"]
            buffer.hidden_states_pi[0], buffer.cell_states_pi[0] = actor
            buffer.hidden_states_vf[0], buffer.cell_states_vf[0] = critic
            buffer.episode_starts[0] = self.arrays["episode_starts"]
            self._is_restored = False
        if "lstm_states" in self.locals:
            memory = [[part.numpy() for part in pair] for pair in self.locals["lstm_states"]]
            self.arrays = {"memory": np.array(memory), "episode_starts": self.locals["dones"]}
