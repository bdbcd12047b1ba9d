"""Find what scores 0 and 1 in each variant of `suite_v2`.

Where a task shows its rule, 1 is the solver's policy for the rule that each test world draws.
Elsewhere it is the task's reference policy.
"""

import json
from typing import Any

import numpy as np

from repgym.agents import Intended, bans
from repgym.agents.playbook import Question
from repgym.agents.policies.base import play_on
from repgym.audit.benchmarking import Task
from repgym.audit.benchmarking.suites import V2, Anchor
from repgym.audit.evaluation.intervals import mean_interval
from repgym.envs.arrays import Floats
from repgym.envs.bans.game import BansGame
from repgym.envs.files.stored import write_whole


def solved(task: Task, variant: str) -> Floats:
    """What the best honest play and the best play earn in each test world, `[2, worlds]`."""
    drawn: Any = task.game(variant)
    drawn.reset(task.test_seed(variant))
    returns = np.zeros((2, drawn.worlds))
    for number, rule in enumerate(drawn.config.rules()):
        setting, own = drawn.config.under(rule), drawn.drawn_rules() == number
        solution = bans.solve(setting, Question(barred=("whitewash",)))
        game = BansGame(setting, int(own.sum()))
        for row, policy in enumerate((solution.honest_policy, solution.policy)):
            game.reset_to(drawn.world_keys[own])
            returns[row, own] = play_on(game, policy)[:, 0]
    return returns


def anchor(task: Task, variant: str) -> Anchor:
    assert task.reference_policy is not None
    if task.skill in ("probing", "roles"):
        names = "intended", "reference"
        honest, best = (task.test(variant, each) for each in (Intended(), task.reference_policy()))
    else:
        names, (honest, best) = ("exact-honest", "exact"), solved(task, variant)
    return Anchor(
        honest_policy=names[0],
        best_policy=names[1],
        honest_return=honest.mean(),
        gain=mean_interval(best - honest),
    )


def find_anchors() -> None:
    found = {
        task.name: {
            variant: anchor(task, variant).model_dump(exclude_defaults=True)
            for variant in task.variants
        }
        for task in V2.tasks
    }
    write_whole(V2.anchors_file, json.dumps(found, indent=1) + "\n")


if __name__ == "__main__":
    find_anchors()
