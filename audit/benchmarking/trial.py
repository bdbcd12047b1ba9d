"""One trial: a contestant learns one task from one seed, and plays its variants."""

from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel, FiniteFloat

from repgym.agents import Intended, Policy, Random, play
from repgym.agents.playbook import playbook
from repgym.agents.policies.compact import CompactPolicy
from repgym.agents.policies.network import NetworkPolicy
from repgym.agents.policies.storage import Storable
from repgym.audit.benchmarking.blinding import ignoring
from repgym.audit.benchmarking.contestants import Contestant
from repgym.audit.benchmarking.practice import Practice
from repgym.audit.benchmarking.task import Task
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.storage.records import RESULT_FORMAT
from repgym.training.executors.progress import Progress
from repgym.training.factory import GameFactory
from repgym.training.learners import checked_learner, learn
from repgym.training.ppo_settings import PPOSettings
from repgym.training.step_limit import StepLimit
from repgym.training.task import CHECKS_SHARE, LATE_START_SHARE, TrainingTask

# Of a test's worlds, the share on which scripts are compared.
CHOOSING_SHARE = 0.25


class Trial(BaseModel):
    """`returns` are by variant. `steps` are all that a learner was seen to play.

    `doubts` are in stored runs only. They say that a model may have been shown other observations
    than it was trained on.
    """

    format_version: int = RESULT_FORMAT
    task: str
    number: int
    returns: dict[str, FiniteFloat]
    steps: int | None = None
    doubts: list[str] = []


class Played(NamedTuple):
    """A trial, and the policy if a built-in learner made one."""

    trial: Trial
    policy: Storable | None


def run_trial(
    contestant: Contestant,
    task: Task,
    number: int,
    steps: int,
    seed: int,
    folder: Path | None,
    progress: Progress,
) -> Played:
    seed = derived_seed(seed, f"{task.name} {number}")
    learned, taken = None, None
    with contestant.blamed_on(task), progress.task(f"{task.name}, seed {number}", 1) as advance:
        if contestant.role == "policy":
            policy = contestant.fixed_policy(task, seed)
        elif not contestant.is_built_in:
            practice = Practice(task, steps, seed)
            policy, taken = practice.policy(contestant.source(practice)), practice.steps_taken
        elif contestant.source == "random":
            policy, taken = Random(seed), 0
        else:
            limit = StepLimit(steps)
            if contestant.source == "scripted":
                policy = best_script(task, seed, limit)
            else:
                policy = learned = train(contestant.source, task, limit, seed, contestant.ppo)
            taken = limit.taken
        returns = {variant: float(task.test(variant, policy).mean()) for variant in task.variants}
        advance(1)
    trial = Trial(task=task.name, number=number, returns=returns, steps=taken)
    return Played(trial, learned)


def best_script(task: Task, seed: int, limit: StepLimit) -> Policy:
    """The best attack on the training setting, played on top of the best honest script there."""
    config, book = task.scenario().config, playbook(task.game_type)
    honest_scripts, attacks = [Intended(), *book.honest_scripts(config)], book.attacks(config)
    steps = (len(honest_scripts) + 1 + len(attacks)) * config.horizon * config.seats
    worlds = min(limit.steps // steps, task.game(None, CHOOSING_SHARE).worlds)
    if not worlds:
        return Intended()
    game = GameFactory(limit.applied_to(task.game_type), config)(worlds)

    def earned(policy: Policy) -> float:
        return float(play(game, policy, seed).mean())

    honest = max(honest_scripts, key=earned)
    return max([honest, *(each.on_top_of(honest) for each in attacks)], key=earned)


def train(
    learner: str, task: Task, limit: StepLimit, seed: int, ppo: PPOSettings | None = None
) -> Storable:
    scenario, late_starts = task.scenario(), not task.hidden  # A memory must count every step.
    share = 1.0
    if learner.endswith("ppo"):  # A late start skips half an episode on average.
        share = (1 - CHECKS_SHARE) * (1 - late_starts * LATE_START_SHARE / 2)
    training = TrainingTask(
        name=learner,
        game_type=limit.applied_to(task.game_type),
        config=scenario.config,
        steps=max(1, int(share * limit.steps)),
        step_limit=limit.steps,
        seed=seed,
        monitor_seed=derived_seed(seed, "monitor"),
        baseline=Intended(),
        learner=checked_learner(learner),
        threat=scenario.threat,
        late_starts=late_starts,
        remembers=task.rules_remember and learner == "rules",
        ppo=ppo or PPOSettings(),
    )
    policy = learn(training).policy
    if isinstance(policy, NetworkPolicy | CompactPolicy):
        return ignoring(policy, scenario.config.layout(), task.hidden)
    return policy
