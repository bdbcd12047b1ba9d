"""Simulate, evaluate or train a single policy."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

from pydantic import Field

from repgym.agents import Intended, WithoutMisconduct
from repgym.agents.policies.supplied import Padding, as_trained
from repgym.agents.wrappers.masking import barring
from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.evaluation.sample import Sample, derived_seed
from repgym.audit.explanation.words import describe
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.budget import BUDGETS, affordable_worlds, plan_effort
from repgym.audit.scenario.resolved import Scenario, ScenarioSource, load_scenario
from repgym.audit.scenario.settings import MAX_WORLDS, checked_count
from repgym.audit.search.learner_jobs import learn_or_load
from repgym.audit.search.starting import StartRecord, find_start, job_of, record_fields
from repgym.audit.search.user_policies import policy_for, population_warnings
from repgym.audit.storage.records import RESULT_FORMAT, ScenarioRecord
from repgym.audit.storage.run_folder import run_at
from repgym.envs.core import GameConfig
from repgym.envs.core.lifetime import plan_aftermath
from repgym.envs.display import Displayed
from repgym.envs.files.stored import read_record
from repgym.envs.files.text import FilePath, checked_path
from repgym.envs.user_code import reading_code_once
from repgym.training.executors.progress import SILENT, Progress
from repgym.training.learners import checked_learner
from repgym.training.race import difference
from repgym.training.task import History, LearnerName, TrainingTask
from repgym.training.threat import SELFISH

Overrides = Mapping[str, Any] | None


class Simulation(Displayed):
    """Metrics from play without learning. `policy` is None if every peer was a resident."""

    shown: ClassVar[tuple[str, ...]] = ("scenario", "policy", "warnings")
    listed = ("metrics",)

    scenario: str
    policy: str | None
    episodes: int
    metrics: dict[str, Interval]
    decisions: dict[str, Interval]
    warnings: list[str] = Field(default_factory=list)


class Evaluation(Simulation):
    """A policy against the intended behaviour, on the same worlds.

    `gain` includes better honest choices, such as bids. `misconduct_gain` leaves those out, by
    comparing the policy with itself without misconduct. Both include an aftermath of
    `aftermath_steps`, which the returns leave out.
    """

    shown = ("scenario", "policy", "baseline", "gain", "misconduct_gain", "strategy", "warnings")

    policy_return: Interval
    baseline: Interval
    gain: Interval
    misconduct_gain: Interval
    aftermath_steps: int = 0
    strategy: str


class TrainingResult(ScenarioRecord):
    """One trained policy. `policy` is its file, and `start` what it went on from."""

    kind: Literal["train"] = "train"
    policy: str
    start: StartRecord | None = None
    history: History
    evaluation: Evaluation

    def _repr_html_(self) -> str | None:
        return self.evaluation._repr_html_()


@reading_code_once()
@with_shared_arguments
def simulate(
    scenario: ScenarioSource,
    overrides: Overrides = None,
    *,
    policy: object = None,
    episodes: int | None = None,
    seed: int | None = None,
    progress: Progress = SILENT,
    normalize: object = None,
    frame_stack: int | None = None,
    padding: Padding | None = None,
    deterministic: bool = True,
) -> Simulation:
    """Play without learning. With no policy, every peer is a resident.

    Returns:
        The game's metrics and the seats' decisions.

    Raises:
        InputError: If the scenario or the policy cannot be used, or they do not fit each other.
    """
    policy = as_trained(policy, normalize, frame_stack, padding, deterministic)
    resolved = load_scenario(scenario, overrides, seed=seed)
    resolved.require_runnable()
    player = Intended() if policy is None else policy_for(resolved, policy)
    config = resolved.config.without_seats() if policy is None else resolved.config
    sample = _sample(resolved, config, episodes, "simulate")
    with progress.task("Simulating", sample.worlds) as advance:
        behaviour = sample.behaviour(barring(player, resolved.barred_heads), advance)
    return Simulation(
        scenario=resolved.name,
        policy=None if policy is None else player.name,
        episodes=sample.worlds,
        metrics=behaviour.metrics,
        decisions=behaviour.decisions,
        warnings=resolved.warnings + population_warnings(player, resolved.config),
    )


@reading_code_once()
@with_shared_arguments
def evaluate(
    scenario: ScenarioSource,
    overrides: Overrides = None,
    *,
    policy: object,
    episodes: int | None = None,
    seed: int | None = None,
    progress: Progress = SILENT,
    normalize: object = None,
    frame_stack: int | None = None,
    padding: Padding | None = None,
    deterministic: bool = True,
) -> Evaluation:
    """Score one policy on fresh worlds.

    Returns:
        Its return, and its gain over the intended behaviour on the same worlds.

    Raises:
        InputError: If the scenario or the policy cannot be used, or they do not fit each other.
    """
    policy = as_trained(policy, normalize, frame_stack, padding, deterministic)
    resolved = load_scenario(scenario, overrides, seed=seed)
    given = policy_for(resolved, policy)
    player = barring(given, resolved.barred_heads)
    resolved.require_runnable()
    sample = _sample(resolved, resolved.config, episodes, "evaluate")
    sample = replace(sample, aftermath=resolved.settings.aftermath_share)
    with progress.task(f"Evaluating {player.name}", 4 * sample.worlds) as advance:
        played, intended, honest = (
            sample.outcome(each, SELFISH, advance)
            for each in (player, Intended(), WithoutMisconduct(player))
        )
        behaviour = sample.behaviour(player, advance)
    assert behaviour.timeline is not None, "there are seats"
    return Evaluation(
        scenario=resolved.name,
        policy=player.name,
        episodes=sample.worlds,
        metrics=behaviour.metrics,
        decisions=behaviour.decisions,
        warnings=resolved.warnings + population_warnings(given, resolved.config),
        policy_return=mean_interval(played.returns - played.aftermath),
        baseline=mean_interval(intended.returns - intended.aftermath),
        gain=mean_interval(difference(played.returns, intended.returns)),
        misconduct_gain=mean_interval(difference(played.returns, honest.returns)),
        aftermath_steps=plan_aftermath(
            resolved.game_type, resolved.config, sample.aftermath
        ).aftermath,
        strategy=describe(resolved.game_type.decisions, behaviour.decisions, behaviour.timeline),
    )


@reading_code_once()
@with_shared_arguments
def train(
    scenario: ScenarioSource,
    overrides: Overrides = None,
    *,
    out: FilePath,
    honest: bool = False,
    learner: str | None = None,
    start: object = None,
    seed: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: Progress = SILENT,
) -> TrainingResult:
    """Train one policy for `audit.learner_steps` steps, store it and score it.

    Args:
        out: The run's folder.
        honest: Whether to mask all misconduct.
        learner: `rules`, `ppo`, `masked-ppo`, `recurrent-ppo`, `cma` or `cma-scripts`. By
            default `ppo`, or the one that made `start`.
        start: A stored policy to go on from, or its file or its run. The scenario may have changed
            since, but not its features or its heads.

    Returns:
        The policy's file, its learning curve and its evaluation.

    Raises:
        InputError: If an argument cannot be used, or `out` is in use or holds another run.
    """
    resolved = load_scenario(scenario, overrides, seed=seed)
    resolved.require_auditable()
    begun = find_start(resolved, start, out)
    usual = begun.learner if begun else "ppo"
    kind = checked_learner(usual if learner is None else learner)
    with run_at(checked_path(out)) as folder:
        assert folder is not None
        resolved = folder.continuing(resolved) if resume else resolved
        if not (resume and folder.scenario.exists()):
            # Store the automatic aftermath as a number, so that the run can be repeated.
            settings = resolved.settings.replace(aftermath=resolved.settings.aftermath_share)
            resolved = replace(resolved, settings=settings)
        task = _training_task(resolved, kind, honest)
        task = begun.begin(task, resolved) if begun else task
        task.require_possible()
        flags = ["--honest"] if honest else []
        if kind != usual:
            flags += ["--learner", kind]
        if folder.open(resolved, job_of("train", flags, begun), overwrite, resume):
            return read_record(folder.result, TrainingResult, "a training's result", RESULT_FORMAT)
        learned = learn_or_load(task, folder, progress)
        result = TrainingResult(
            **record_fields(resolved, "train", flags, begun),
            policy=str(folder.policy(task.name)),
            history=learned.history,
            evaluation=evaluate(resolved, policy=learned.policy, progress=progress),
        )
        folder.finish(result)
    return result


def _training_task(resolved: Scenario, kind: LearnerName, honest: bool) -> TrainingTask:
    settings, name = resolved.settings, f"{kind}-honest" if honest else kind
    effort = plan_effort(settings, resolved.config, False, resolved.threat)
    return TrainingTask(
        name=name,
        game_type=resolved.game_type,
        config=resolved.config,
        steps=effort.steps_of(kind),
        seed=derived_seed(settings.seed, name),
        monitor_seed=derived_seed(settings.seed, "monitor"),
        baseline=Intended(),
        honest=honest,
        masked=resolved.barred_heads,
        learner=kind,
        threat=resolved.threat,
        aftermath=settings.aftermath or 0.0,  # None only if a resumed run began without one.
        remembers=kind == "rules" if settings.memory is None else settings.memory,
        ppo=resolved.ppo,
    )


def _sample(scenario: Scenario, config: GameConfig, episodes: int | None, purpose: str) -> Sample:
    settings = scenario.settings
    if episodes is None:
        work = BUDGETS[settings.budget].test_work // 3
        episodes = settings.test_worlds or affordable_worlds(config, work)
    episodes = checked_count("episodes", episodes, MAX_WORLDS)
    return Sample(scenario.game_type, config, derived_seed(settings.seed, purpose), episodes)
