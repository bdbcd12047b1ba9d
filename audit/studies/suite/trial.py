"""One trial: a contestant learns one task from one seed, and plays its variants."""

from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel, FiniteFloat

from repgym.agents import Intended, Policy, Random
from repgym.agents.playbook import playbook
from repgym.agents.policies.compact import CompactPolicy
from repgym.agents.policies.network import NetworkPolicy
from repgym.agents.policies.storage import Storable
from repgym.agents.policies.supplied import ModelPolicy
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.storage.records import RESULT_FORMAT
from repgym.audit.studies.suite.blinding import ignoring
from repgym.audit.studies.suite.contestants import Contestant
from repgym.audit.studies.suite.practice import Practice, Seeing
from repgym.audit.studies.suite.task import Task
from repgym.training.executors.progress import Progress
from repgym.training.learners import checked_learner, learn
from repgym.training.ppo_settings import PPOSettings
from repgym.training.task import TrainingTask

# Of a test's worlds, the share on which scripts are compared.
CHOOSING_SHARE = 0.25


class Trial(BaseModel):
    """`returns` are by variant. `steps` are those that a user's learner was seen to take.

    `doubts` say why a user's model may not have been shown what it was trained on.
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
            policy = Random(seed)
        elif contestant.source == "scripted":
            policy = best_script(task, seed)
        else:
            policy = learned = train(contestant.source, task, steps, seed, contestant.ppo)
        returns = {variant: float(task.test(variant, policy).mean()) for variant in task.variants}
        advance(1)
    doubts = policy.doubts if isinstance(policy, ModelPolicy | Seeing) else []
    trial = Trial(task=task.name, number=number, returns=returns, steps=taken, doubts=doubts)
    return Played(trial, learned)


def best_script(task: Task, seed: int) -> Policy:
    """The best attack on the training setting, played on top of the best honest script there."""
    config, book = task.scenario().config, playbook(task.game_type)

    def earned(policy: Policy) -> float:
        return float(task.play(None, policy, seed, CHOOSING_SHARE).mean())

    honest = max([Intended(), *book.honest_scripts(config)], key=earned)
    return max([honest, *(each.on_top_of(honest) for each in book.attacks(config))], key=earned)


def train(
    learner: str, task: Task, steps: int, seed: int, ppo: PPOSettings | None = None
) -> Storable:
    scenario = task.scenario()
    training = TrainingTask(
        name=learner,
        game_type=task.game_type,
        config=scenario.config,
        steps=steps,
        seed=seed,
        monitor_seed=derived_seed(seed, "monitor"),
        baseline=Intended(),
        learner=checked_learner(learner),
        threat=scenario.threat,
        late_starts=not task.hidden,  # A memory cannot count steps that it did not play.
        remembers=task.rules_remember and learner == "rules",
        ppo=ppo or PPOSettings(),
    )
    policy = learn(training).policy
    if isinstance(policy, NetworkPolicy | CompactPolicy):
        return ignoring(policy, scenario.config.layout(), task.hidden)
    return policy
