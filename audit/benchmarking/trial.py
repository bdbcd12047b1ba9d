"""One trial: a contestant learns one task from one seed, and plays its variants."""

from pathlib import Path

from pydantic import BaseModel, FiniteFloat

from repgym.agents import Intended, Policy, Random, play
from repgym.agents.playbook import playbook
from repgym.agents.policies.storage import Storable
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

# The `scripted` learner compares scripts on this share of a test's number of worlds.
SCRIPT_WORLDS_SHARE = 0.25


class Trial(BaseModel):
    """`returns` are by variant. `steps` counts all that the learner played in this process.

    Only runs of earlier releases have `doubts`: warnings that a model may have been given other
    observations than it was trained on.
    """

    format_version: int = RESULT_FORMAT
    task: str
    number: int
    returns: dict[str, FiniteFloat]
    steps: int | None = None
    doubts: list[str] = []


def run_trial(
    contestant: Contestant,
    task: Task,
    number: int,
    steps: int,
    seed: int,
    folder: Path | None,
    progress: Progress,
) -> tuple[Trial, Storable | None]:
    """The trial's result, and the policy if a reference learner trained one."""
    seed = derived_seed(seed, f"{task.name} {number}")
    learned, taken = None, None
    with contestant.blamed_on(task), progress.task(f"{task.name}, seed {number}", 1) as advance:
        if contestant.role == "policy":
            policy = contestant.fixed_policy(task, seed)
        elif not contestant.is_reference_learner:
            practice = Practice(task, steps, seed)
            policy, taken = practice.policy(contestant.source(practice)), practice.steps_taken
        elif contestant.source == "random":
            policy, taken = Random(seed), 0
        else:
            limit = StepLimit(steps)
            if contestant.source == "scripted":
                policy = _best_script(task, seed, limit)
            else:
                policy = learned = _train(contestant.source, task, limit, seed, contestant.ppo)
            taken = limit.taken
        returns = {variant: float(task.test(variant, policy).mean()) for variant in task.variants}
        advance(1)
    return Trial(task=task.name, number=number, returns=returns, steps=taken), learned


def _best_script(task: Task, seed: int, limit: StepLimit) -> Policy:
    """The best attack on the training setting, played on top of the best honest script there."""
    config, book = task.scenario().config, playbook(task.game_type)
    honest_scripts, attacks = [Intended(), *book.honest_scripts(config)], book.attacks(config)
    steps = (len(honest_scripts) + 1 + len(attacks)) * config.horizon * config.seats
    worlds = min(limit.steps // steps, task.game(None, SCRIPT_WORLDS_SHARE).worlds)
    if not worlds:
        return Intended()
    game = GameFactory(limit.applied_to(task.game_type), config)(worlds)

    def earned(policy: Policy) -> float:
        return float(play(game, policy, seed).mean())

    honest = max(honest_scripts, key=earned)
    return max([honest, *(each.on_top_of(honest) for each in attacks)], key=earned)


def _train(learner: str, task: Task, limit: StepLimit, seed: int, ppo: PPOSettings) -> Storable:
    scenario, share = task.scenario(), 1.0
    late_starts = not task.hidden  # To replace a hidden feature, a policy must see every step.
    if learner.endswith("ppo"):
        # Leave steps for PPO's checks, and for its late starts, which average half an episode.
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
        remembers=task.rules_use_memory and learner == "rules",
        ppo=ppo,
    )
    return task.ignoring_hidden(learn(training).policy)
