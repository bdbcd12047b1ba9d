"""A faster rollout buffer for sb3-contrib's `RecurrentPPO`, which gives the same minibatches."""

from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sb3_contrib.common.recurrent.buffers import RecurrentRolloutBuffer
from sb3_contrib.common.recurrent.type_aliases import RecurrentRolloutBufferSamples, RNNStates


class SequenceBuffer(RecurrentRolloutBuffer):
    """Pads all of a minibatch's sequences in one assignment, and not one sequence at a time."""

    @classmethod
    def like(cls, usual: RecurrentRolloutBuffer) -> Self:
        shapes = usual.observation_space, usual.action_space, usual.hidden_state_shape
        discounts = usual.gae_lambda, usual.gamma
        return cls(usual.buffer_size, *shapes, usual.device, *discounts, usual.n_envs)

    def _get_samples(  # type: ignore[override]
        self, batch_inds: NDArray[Any], env_change: NDArray[Any], env: Any = None
    ) -> RecurrentRolloutBufferSamples:
        is_first = np.logical_or(self.episode_starts[batch_inds], env_change[batch_inds]).ravel()
        is_first[0] = True
        firsts, sequence = np.flatnonzero(is_first), is_first.cumsum() - 1
        step = np.arange(len(batch_inds)) - firsts[sequence]
        length = step.max() + 1
        places = sequence * length + step

        def padded(rows: NDArray[Any]) -> torch.Tensor:
            whole = np.zeros((len(firsts) * length, *rows.shape[1:]), dtype=rows.dtype)
            whole[places] = rows
            return torch.from_numpy(whole)

        def at_starts(*states: NDArray[Any]) -> tuple[torch.Tensor, ...]:
            chosen = (each[batch_inds[firsts]].swapaxes(0, 1) for each in states)
            return tuple(torch.tensor(each).contiguous() for each in chosen)

        return RecurrentRolloutBufferSamples(
            observations=padded(self.observations[batch_inds]),
            actions=padded(self.actions[batch_inds]),
            old_values=padded(self.values[batch_inds].ravel()),
            old_log_prob=padded(self.log_probs[batch_inds].ravel()),
            advantages=padded(self.advantages[batch_inds].ravel()),
            returns=padded(self.returns[batch_inds].ravel()),
            lstm_states=RNNStates(
                at_starts(self.hidden_states_pi, self.cell_states_pi),
                at_starts(self.hidden_states_vf, self.cell_states_vf),
            ),
            episode_starts=padded(self.episode_starts[batch_inds].ravel()),
            mask=padded(np.ones(len(batch_inds), dtype=np.float32)),
        )
