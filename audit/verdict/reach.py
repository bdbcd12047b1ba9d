"""What an audit's attackers could see and do, for its report."""

from itertools import compress

import numpy as np

from repgym.agents import Policy, Turn, play
from repgym.agents.policies.sight import seen_layout
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.verdict.result import LayoutRecord
from repgym.envs.arrays import Actions

MAX_WORLDS, MAX_PEERS = 8, 2000


class _NotingMasks(Policy):
    def __init__(self, policy: Policy, options: int) -> None:
        self.policy, self.name, self.description = policy, policy.name, policy.description
        self.is_barred = np.ones(options, dtype=bool)

    def act(self, turn: Turn) -> Actions:
        self.is_barred &= ~turn.allowed().any(axis=(0, 1))
        return self.policy.act(turn)


def layout_record(evaluator: Evaluator, winner: Policy) -> LayoutRecord:
    """An option counts as barred if a few of the winner's episodes never allow it."""
    config = evaluator.config
    seen = seen_layout(config.layout(), evaluator.threat.sight(config))
    noting = _NotingMasks(winner, sum(seen.head_sizes))
    play(evaluator.factory(max(1, min(MAX_WORLDS, MAX_PEERS // config.capacity))), noting, 0)
    return LayoutRecord(
        features={each.name: each.description for each in seen.features},
        heads=seen.heads,
        horizon=evaluator.factory.span.episode,
        barred={
            head.name: [
                *compress(head.options, noting.is_barred[span] | (head.name in evaluator.barred))
            ]
            for head, span in zip(seen.heads, seen.head_spans, strict=True)
        },
    )
