"""One trial: a contestant learns one task from one seed, and then plays its variants."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import BaseModel, FiniteFloat

from repgym.agents import Intended, Policy, Scripted
from repgym.agents.policies.rules import RulePolicy
from repgym.audit.benchmarking.contestants import Contestant
from repgym.audit.benchmarking.curves import Curve, CurveRecorder, Log
from repgym.audit.benchmarking.practice import Practice, run_learner
from repgym.audit.benchmarking.reference_learners import Training
from repgym.audit.benchmarking.stored_form import StoredForm, stored_form
from repgym.audit.benchmarking.task import Task
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.storage.records import RESULT_FORMAT
from repgym.training.executors.progress import Progress
from repgym.training.factory import OutOfStepsError, StepLimit


class Trial(BaseModel):
    """What one contestant did on one task, from one seed.

    Attributes:
        task: The task's name.
        number: Which of the task's seeds it had.
        returns: By variant, the seats' mean return.
        figures: By variant, the track's further figures, such as the residents' return.
        steps: All that the learner played, summed over seats. A fixed policy has None.
        curve: How it did as it learned.
        words: Its rules or its script, if it is of such a kind.
        stored: What the run's folder has of it: a `policy` that can be played, or only `weights`.
        warnings: About the learner, each to follow its name.
        version: Of a published trial, the version of repgym that made it.
        doubts: Only earlier releases wrote these warnings.
    """

    format_version: int = RESULT_FORMAT
    task: str
    number: int
    returns: dict[str, FiniteFloat]
    figures: dict[str, dict[str, FiniteFloat]] = {}
    steps: int | None = None
    curve: Curve | None = None
    words: str = ""
    stored: Literal["policy", "weights"] | None = None
    warnings: list[str] = []
    version: str | None = None
    doubts: list[str] = []


class Trained(NamedTuple):
    """`learned` is the policy in the form in which the learner gave it."""

    policy: Policy
    learned: object = None
    steps: int | None = None
    warnings: Sequence[str] = ()


class TrialOutput(NamedTuple):
    """All that a trial sends back from its worker."""

    trial: Trial
    stored: StoredForm
    log: Log


def train(
    contestant: Contestant, task: Task, steps: int, seed: int, curve: CurveRecorder | None
) -> Trained:
    """Make the contestant's policy for a task, in at most `steps`."""
    if contestant.role == "policy":
        return Trained(contestant.fixed_policy(task, seed))
    if (reference := contestant.reference) is None:
        practice = Practice(task.for_training(), steps, seed)
        learner = partial(contestant.source, **contestant.settings)
        learned, warnings = run_learner(learner, practice, curve)
        return Trained(practice.policy(learned), learned, practice.steps_taken, warnings)
    limit, settings = StepLimit(steps), contestant.settings
    training = Training(contestant.source, task.for_training(), seed, limit, settings, curve)
    try:
        policy = reference.train(training)
    except OutOfStepsError:  # The budget ended before it could begin to learn.
        policy = Intended()
    training.bring_curve_up_to_date()
    return Trained(policy, policy, limit.taken)


def run_trial(
    contestant: Contestant,
    task: Task,
    number: int,
    steps: int,
    seed: int,
    folder: Path | None,
    progress: Progress,
) -> TrialOutput:
    seed, recorder = derived_seed(seed, f"{task.name} {number}"), CurveRecorder(task, steps)
    with contestant.blamed_on(task), progress.task(f"{task.name}, seed {number}", 1) as advance:
        trained = train(contestant, task, steps, seed, recorder)
        recorder.reach(trained.steps or 0, None)  # Other processes may have played its steps.
        tests = {variant: task.measure(variant, trained.policy) for variant in task.variants}
        returns = {variant: float(test.returns.mean()) for variant, test in tests.items()}
        curve = recorder.finish(trained.policy, returns)
        stored = stored_form(trained.learned, task, recorder)
        advance(1)
    trial = Trial(
        task=task.name,
        number=number,
        returns=returns,
        figures={variant: test.figures for variant, test in tests.items() if test.figures},
        steps=trained.steps,
        curve=curve,
        words=_in_words(trained.learned),
        stored=stored.kind,
        warnings=[*trained.warnings],
    )
    return TrialOutput(trial, stored, recorder.log)


def _in_words(learned: object) -> str:
    if isinstance(learned, RulePolicy):
        return " ".join(rule.text for rule in learned.rules) or "No rule gains."
    if isinstance(learned, str):
        return f"The policy {learned}."
    return learned.description if isinstance(learned, Scripted | Intended) else ""
