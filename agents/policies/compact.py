"""A policy with so few weights that it can be found without gradients."""

import math
from dataclasses import dataclass

import numpy as np

from repgym.agents.policies.base import Policy, Turn
from repgym.agents.policies.network import INPUTS_PER_FEATURE, Encoder
from repgym.agents.policies.sight import Sight
from repgym.envs.arrays import Actions, Observations
from repgym.envs.core import Layout

# After the encoded features come a constant, and whether the intended option is not the first.
EXTRA_INPUTS = 2
# The choice of option depends less on the features than the choice to depart does, so that a search
# easily finds constant play.
OPTION_SLOPE = 0.25


def compact_shape(layout: Layout, masked: tuple[str, ...]) -> tuple[int, int]:
    """The shape of a `CompactPolicy`'s weights. `layout` has the features that it sees."""
    scores = sum(min(2, head.size - 1) for head in layout.heads if head.name not in masked)
    return scores, INPUTS_PER_FEATURE * len(layout.features) + EXTRA_INPUTS


@dataclass(eq=False)
class CompactPolicy(Policy):
    """A linear policy, with few enough weights for evolution. With zeros, it does as intended.

    A head of two options takes the second if its score is positive. A larger one departs from the
    intended option if its first score is, and its second score then says to which. `weights` is
    `[scores, inputs]`, or `[worlds, seats, scores, inputs]` to play a population at once.
    """

    name: str
    description: str
    encoder: Encoder
    weights: Observations
    masked: tuple[str, ...] = ()
    sight: Sight = "own"
    remembers: bool = False
    honest: bool = False

    def act(self, turn: Turn) -> Actions:
        inputs = self.encoder(self.encoder.features_in(turn, self.sight, self.remembers))
        slopes = np.einsum("...i,...si->s...", inputs, self.weights[..., :-EXTRA_INPUTS])
        slopes /= math.sqrt(inputs.shape[-1] / 4)
        actions, score = turn.intended.copy(), 0
        for index, head in enumerate(turn.layout.heads):
            if head.size == 1 or head.name in self.masked:
                continue
            intended = turn.intended[..., index]
            constant, if_intended = self.weights[..., score, -2], self.weights[..., score, -1]
            switch = slopes[score] + constant - 1 + if_intended * (intended > 0)
            if head.size == 2:
                actions[..., index] = switch + 2 * intended > 0
            else:
                score += 1
                level = OPTION_SLOPE * slopes[score] + self.weights[..., score, -2]
                option = np.clip((level / 3 + 0.5) * head.size, 0, head.size - 1)
                actions[..., index] = np.where(switch > 0, option, intended)
            score += 1
        return turn.without_misconduct(actions) if self.honest else actions
