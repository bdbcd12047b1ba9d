"""Train an audit's learners, after all those of a smaller budget and of a weaker threat."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from repgym.agents import Intended, Policy, Scripted, Solution, WithoutMisconduct
from repgym.agents.policies.compact import CompactPolicy
from repgym.agents.policies.network import NetworkPolicy
from repgym.agents.policies.rules import RulePolicy
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.scenario.budget import Effort
from repgym.audit.search.candidates import Curve
from repgym.audit.search.portfolio import attack_plans, learn_all
from repgym.training.monitor import goal_near
from repgym.training.task import Learned, LearnerName, TrainingTask
from repgym.training.threat import SELFISH

# A learner stops at this share of an exact gain, less this share of the intended return.
NEAR_OPTIMUM, NEAR_NOTHING = 0.99, 0.0001
# Log-odds in favour of the rules' action, when PPO starts from them.
HAND_OVER_CAUTION = 3.0
# A rule search with a head masked has fewer lists to try, and gets this share of the steps.
MASKED_SHARE = 0.25

Trained = tuple[LearnerName, Learned]


@dataclass
class Contenders:
    """The learners of one threat. `label` goes in front of their names, and not into their seeds.

    So each is the very learner that an audit of its own budget and threat would train. `seat` is
    where a lone attacker sits among its allies.
    """

    evaluator: Evaluator
    solution: Solution | None = None
    label: str = ""
    seat: int = 0
    honest: list[Trained] = field(default_factory=list)
    attackers: list[Trained] = field(default_factory=list)

    def train(self, effort: Effort) -> None:
        """Train the learners of each smaller budget, and then those of this one."""
        for name, smaller in effort.smaller.items():
            self._train_stage(smaller, f"{self.label}{name}-")
        self._train_stage(effort, self.label)

    def _train_stage(self, effort: Effort, label: str) -> None:
        stage = _Stage(self, effort, label)
        if self.evaluator.config.layout().leaves_honest_choices:
            self.honest += stage.learn_honest_play()
        honest = stage.best([Intended(), *(each.policy for _, each in self.honest)], honest=True)
        self.attackers += stage.learn_attacks(honest)

    def curves(self, baseline: Policy) -> list[Curve]:
        """A vandal's curves are of harm, so its honest learners have no place among them."""
        evaluator = self.evaluator
        trained = self.attackers if evaluator.threat.harm else [*self.honest, *self.attackers]
        learners, seed = [each for _, each in trained], evaluator.seed_for("monitor")
        levels = {
            worlds: evaluator.threat.outcome(evaluator.factory(worlds), baseline, seed).aims.mean()
            for worlds in {learner.history.monitor_worlds for learner in learners}
        }
        return [
            Curve(
                name=each.policy.name,
                steps=each.history.steps,
                gains=[
                    score - levels[each.history.monitor_worlds] for score in each.history.returns
                ],
            )
            for each in learners
        ]


@dataclass
class _Stage:
    """The learners of one budget."""

    earlier: Contenders
    effort: Effort
    label: str

    def learn_honest_play(self) -> list[Trained]:
        evaluator = self.earlier.evaluator
        options = {"honest": True, "threat": SELFISH if evaluator.threat.harm else evaluator.threat}
        kinds = dict.fromkeys([*["rules"] * ("rules" in self.effort.mix), self.effort.lead])
        choices = (head for head in evaluator.config.layout().heads if head.size > 1)
        if "rules" in kinds and all(
            h.is_simple or h.name in evaluator.config.layout().misconduct for h in choices
        ):
            task = self._task("rules-honest", "rules", Intended(), **options)
            task = replace(task, steps=math.ceil(MASKED_SHARE * task.steps))
            return self._run([self._resuming(task, self.earlier.honest)])
        tasks = [self._task(f"{kind}-honest", kind, Intended(), **options) for kind in kinds]
        return self._learn(tasks, self.earlier.honest, "-honest")

    def learn_attacks(self, honest: Policy) -> list[Trained]:
        evaluator, tasks = self.earlier.evaluator, []
        for name, (kind, caution, head) in attack_plans(
            self.effort, evaluator.config.layout()
        ).items():
            options = {
                "threat": evaluator.threat,
                "caution": caution,
                "masked": (head,) * bool(head),
            }
            task = self._task(name, kind, honest, **options)
            if kind == "rules" and head:
                task = replace(task, steps=math.ceil(MASKED_SHARE * task.steps))
            # A plain network's layers are copied instead, which leaves a smaller one to train.
            is_plain = isinstance(honest, NetworkPolicy) and honest.guide is None
            needs_guide = not (is_plain or isinstance(honest, Intended))
            if kind in ("ppo", "masked-ppo") and needs_guide and can_guide(honest):
                task = replace(task, start=honest)
            tasks.append(task)
        return self._learn(tasks, self.earlier.attackers, "")

    def _learn(
        self, tasks: list[TrainingTask], earlier: list[Trained], suffix: str
    ) -> list[Trained]:
        """Train them all, and PPO from the best rules."""
        tasks = [self._resuming(each, earlier) for each in tasks]
        tasks.sort(key=lambda task: task.learner != "rules")
        if tasks[0].learner != "rules" or "ppo" not in self.effort.mix:
            return self._run(tasks)
        # The last learner waits for the hand-over, which would otherwise leave cores idle.
        ready = len(tasks) - (tasks[-1].learner != "rules")
        first = self._run(tasks[:ready])
        return first + self._run(tasks[ready:] + self._hand_over(tasks[0], first, suffix))

    def _hand_over(
        self, search: TrainingTask, trained: list[Trained], suffix: str
    ) -> list[TrainingTask]:
        """PPO from the best rules, unless there are none or they have reached their goal."""
        found = [each.policy for kind, each in trained if kind == "rules"]
        rules = self.best(found, search.honest)
        goal, reached = search.goal, trained[0][1].history.returns[-1]
        if not (rules.rules and can_guide(rules)) or (goal is not None and reached >= goal):
            return []
        name = f"ppo-from-rules{suffix}"
        taking_over = replace(
            search,
            name=self.label + name,
            seed=self.earlier.evaluator.seed_for(name),
            learner="ppo",
            start=rules,
            caution=HAND_OVER_CAUTION,
        )
        return [taking_over]

    def _resuming(self, task: TrainingTask, earlier: list[Trained]) -> TrainingTask:
        """A rule search starts from the latest one of its name."""
        stem = task.name.removeprefix(self.label)
        found = [e.policy for k, e in earlier if k == "rules" and e.policy.name.endswith(stem)]
        return replace(task, start=found[-1]) if found and task.learner == "rules" else task

    def _run(self, tasks: list[TrainingTask]) -> list[Trained]:
        evaluator = self.earlier.evaluator
        learned = learn_all(tasks, evaluator.folder, evaluator.progress, evaluator.executor)
        return [(task.learner, each) for task, each in zip(tasks, learned, strict=True)]

    def best(self, policies: list[Any], honest: bool) -> Any:
        """The policy that wins a race."""
        if len(policies) == 1:
            return policies[0]
        evaluator, looks = self.earlier.evaluator, self.effort.choosing_looks[:2]
        threat = SELFISH if honest else evaluator.threat
        return policies[
            evaluator.choose("Choosing a start", "start", policies, looks, threat)[0][0]
        ]

    def _task(self, name: str, kind: Any, baseline: Policy, **options: Any) -> TrainingTask:
        evaluator, solution = self.earlier.evaluator, self.earlier.solution
        task = evaluator.task(name, kind, self.effort.steps_of(kind), baseline, **options)
        task = replace(task, name=self.label + name)
        if solution is None or task.honest:
            return task
        slack = NEAR_NOTHING * abs(solution.intended_return)
        return replace(task, goal=goal_near(task, solution.policy, NEAR_OPTIMUM, slack))


def can_guide(policy: Policy | None) -> bool:
    """Whether PPO can start from it, which needs a policy that keeps no state of its own."""
    if isinstance(policy, WithoutMisconduct):
        return can_guide(policy.policy)
    if isinstance(policy, NetworkPolicy):
        return policy.memory is None and (policy.guide is None or can_guide(policy.guide))
    if isinstance(policy, RulePolicy | Scripted):
        return can_guide(policy.base)
    return isinstance(policy, Intended | CompactPolicy)
