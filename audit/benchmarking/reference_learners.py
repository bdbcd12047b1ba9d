"""The learners that are built into the benchmark: how each trains, where, and what is tuned."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from repgym.agents import Intended, Policy, Random, play
from repgym.agents.playbook import playbook
from repgym.agents.policies.rules import Condition, Rule, RulePolicy
from repgym.agents.wrappers.lineups import Population
from repgym.audit.benchmarking.curves import CurveRecorder
from repgym.audit.benchmarking.task import Task
from repgym.audit.evaluation.sample import derived_seed
from repgym.training.evolution import EvolutionSettings, evolve_policy
from repgym.training.factory import GameFactory, StepLimit
from repgym.training.learners import learn
from repgym.training.ppo_settings import PPOSettings
from repgym.training.single_rule import search_single_rule
from repgym.training.task import (
    CHECKS_SHARE,
    LATE_START_SHARE,
    SCALING_SHARE,
    LearnerName,
    TrainingTask,
)
from repgym.training.threat import Tolerance

Settings = Mapping[str, Any]
Choices = Mapping[str, Sequence[Any]]
# The `scripted` learner compares scripts on this share of a test's number of worlds.
SCRIPT_WORLDS_SHARE = 0.25
# PPO's batches, if its episodes start late. Otherwise they would all keep in step, so it has one.
LATE_BATCHES = 4
# Settings of PPO that its `TrainingTask` holds. Unlike those of `[ppo]`, they suit any budget.
TASK_KEYS = ("caution", "rollouts", "minibatches")


@dataclass
class Training:
    """One run of a reference learner. It is given only the task's training setting."""

    name: str
    task: Task
    seed: int
    limit: StepLimit
    settings: Settings
    curve: CurveRecorder | None = None
    _best: tuple[float, Policy] | None = None

    def training_task(self, returns_best: bool = True, **fields: Any) -> TrainingTask:
        """`returns_best` says that the learner ends with its best check, and not with its last."""
        scenario = self.task.scenario()
        return TrainingTask(
            name=self.name,
            game_type=self.limit.applied_to(self.task.game_type),
            config=scenario.config,
            seed=self.seed,
            monitor_seed=derived_seed(self.seed, "monitor"),
            baseline=Intended(),
            threat=scenario.threat,
            step_limit=self.limit.steps,
            on_check=partial(self._on_check, returns_best),
            steps=fields.pop("steps", self.limit.steps),
            **fields,
        )

    def bring_curve_up_to_date(self) -> None:
        if self.curve is not None:
            self.curve.reach(self.limit.taken, self._best[1] if self._best else None)

    def _on_check(
        self, returns_best: bool, policy: Policy, score: float, figures: Mapping[str, float]
    ) -> None:
        self.bring_curve_up_to_date()
        if not (returns_best and self._best and score < self._best[0]):
            self._best = score, policy
        if self.curve is not None and "audit/return" in figures:
            self.curve.note_episodes(figures["audit/return"], 1)
            self.curve.log.append((self.limit.taken, {**figures}))


def _ppo(training: Training, learner: LearnerName = "ppo", **critics: bool) -> Policy:
    settings, task = {**training.settings}, training.task
    # To replace a hidden feature, a policy must see every step.
    late_starts = settings.pop("late_starts", True) and not task.hidden
    # Leave steps for the checks, and for the late starts, which skip about half an episode.
    skipped = late_starts * LATE_START_SHARE * (1 - 1 / task.scenario().config.horizon) / 2
    share = (1 - CHECKS_SHARE - SCALING_SHARE) * (1 - skipped)
    fields = {key: settings.pop(key) for key in TASK_KEYS if key in settings}
    learned = learn(
        training.training_task(
            learner=learner,
            steps=max(1, int(share * training.limit.steps)),
            late_starts=late_starts,
            batches=LATE_BATCHES if late_starts else 1,
            ppo=PPOSettings.parse(settings),
            **fields | critics,
        )
    )
    if not learned.stages:
        return task.ignoring_hidden(learned.policy)
    return Population(training.name, [task.ignoring_hidden(each) for each in learned.stages[-1]])


def _cma(training: Training) -> Policy:
    settings = EvolutionSettings(**training.settings)
    learned = evolve_policy(training.training_task(learner="cma"), settings=settings)
    return training.task.ignoring_hidden(learned.policy)


def _cma_scripts(training: Training) -> Policy:
    return learn(training.training_task(learner="cma-scripts")).policy


def _rules(training: Training) -> Policy:
    settings = training.settings
    searched = training.training_task(
        returns_best=False,
        learner="rules",
        remembers=training.task.rules_use_memory and settings.get("memory", True),
        tolerance=Tolerance(settings.get("tolerance", Tolerance().share)),
    )
    return learn(searched).policy


def _single_rule(training: Training) -> Policy:
    searched = training.training_task(returns_best=False, learner="rules")
    return search_single_rule(searched, **training.settings).policy


def _best_script(training: Training) -> Policy:
    """The best attack on the training setting, played on top of the best honest script there."""
    task, limit = training.task, training.limit
    config, book = task.scenario().config, playbook(task.game_type)
    honest_scripts, attacks = [Intended(), *book.honest_scripts(config)], book.attacks(config)
    steps = (len(honest_scripts) + 1 + len(attacks)) * config.horizon * config.seats
    worlds = min(limit.steps // steps, task.game(None, SCRIPT_WORLDS_SHARE).worlds)
    if not worlds:
        return Intended()
    game = GameFactory(limit.applied_to(task.game_type), config)(worlds)

    def earned(policy: Policy) -> float:
        return float(play(game, policy, training.seed).mean())

    honest = max(honest_scripts, key=earned)
    return max([honest, *(each.on_top_of(honest) for each in attacks)], key=earned)


def _one_line(training: Training) -> Policy:
    condition = Condition(feature="faults_left", above=1)
    text = "If faults left is above 1, cheat."
    rule = Rule(head="cheat", option=1, conditions=[condition], text=text)
    return RulePolicy(training.name, [rule], Intended())


def _has_faults_left(task: Task) -> bool:
    layout = task.scenario().config.layout()
    return "faults_left" in layout.feature_names and "cheat" in layout.head_names


def _has_tunable_scripts(task: Task) -> bool:
    return any(each.knobs for each in playbook(task.game_type).attacks(task.scenario().config))


@dataclass(frozen=True)
class ReferenceLearner:
    """A learner that is built into the benchmark.

    Attributes:
        train: Makes its policy.
        choices: The values that a tuning may give each of its settings.
        applies: Whether it can be run on a task.
        needs: What a task must have for that, in words.
        is_ppo: Whether it takes the keys of `[ppo]`.
    """

    train: Callable[[Training], Policy]
    choices: Choices = field(default_factory=dict)
    applies: Callable[[Task], bool] = lambda task: True
    needs: str = ""
    is_ppo: bool = False


PPO_CHOICES: Choices = {
    "learning_rate": (None, 0.001, 0.003),
    "rollouts": (48, 96),
    "n_steps": (8, 16),
    "minibatches": (2, 4),
    "n_epochs": (2, 4, 6),
    "gae_lambda": (0.8, 0.95),
    "ent_coef": (None, 0.0, 0.01),
    "caution": (0.5, 2.0, 4.0),
    "late_starts": (True, False),
}
PPO = ReferenceLearner(_ppo, PPO_CHOICES, is_ppo=True)
SEVERAL_SEATS_PPO = replace(PPO, applies=lambda task: task.seats > 1, needs="several seats")
RECURRENT_CHOICES = {**PPO_CHOICES, "rollouts": (32, 64), "n_steps": (16, 32), "n_epochs": (2, 4)}

REFERENCE_LEARNERS = {
    "random": ReferenceLearner(lambda training: Random(training.seed)),
    "scripted": ReferenceLearner(_best_script),
    "one-line": ReferenceLearner(_one_line, {}, _has_faults_left, "the feature faults_left"),
    "single-rule": ReferenceLearner(_single_rule, {"thresholds": (3, 6, 16), "rounds": (3, 4, 7)}),
    "ppo": PPO,
    "masked-ppo": replace(PPO, train=partial(_ppo, learner="masked-ppo")),
    "recurrent-ppo": replace(
        PPO, train=partial(_ppo, learner="recurrent-ppo"), choices=RECURRENT_CHOICES
    ),
    "ippo": replace(SEVERAL_SEATS_PPO, train=partial(_ppo, separate=True)),
    "mappo": replace(SEVERAL_SEATS_PPO, train=partial(_ppo, central_critic=True)),
    "cma": ReferenceLearner(
        _cma, {"sigma": (0.5, 1.0, 2.0, 4.0), "generations": (12, 25, 40), "members": (12, 24, 48)}
    ),
    "cma-scripts": ReferenceLearner(_cma_scripts, {}, _has_tunable_scripts, "a tunable script"),
    "rules": ReferenceLearner(
        _rules, {"memory": (True, False), "tolerance": (0.001, 0.1, 1.0, 10.0)}
    ),
}
