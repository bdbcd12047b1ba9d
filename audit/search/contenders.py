"""The ladder: train an audit's learners from the cheapest up, for as long as they may matter."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

from repgym.agents import Intended, Policy, Solution
from repgym.agents.policies.network import NetworkPolicy
from repgym.agents.wrappers.stateless import is_stateless
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.scenario.budget import Effort
from repgym.audit.search.candidates import Curve
from repgym.audit.search.findings import Findings
from repgym.audit.search.portfolio import abandon, attack_plans, learn_ahead, learn_all
from repgym.training.executors import Inline
from repgym.training.monitor import goal_near
from repgym.training.rules.search import search_rules
from repgym.training.task import Learned, LearnerName, TrainingTask
from repgym.training.threat import SELFISH

# A learner stops at this share of an exact gain, less this share of the intended return.
NEAR_OPTIMUM, NEAR_NOTHING = 0.99, 0.0001
# Log-odds in favour of the rules' action, when PPO starts from them.
HAND_OVER_CAUTION = 3.0
# A rule search with a head masked has fewer lists to try, and gets this share of the steps.
MASKED_SHARE = 0.25
# PPO is first tried with this share of its steps. Once the verdict is known, it goes on only if it
# has reached this share of the best gain, and differs from that gain by more than this share.
BRIEF_SHARE, WITHIN_REACH, AGREEMENT = 1 / 8, 0.5, 0.02
BRIEF = "ppo-brief"

Trained = tuple[LearnerName, Learned]


class Lookout(Protocol):
    """The race, which looks at the attackers so far."""

    def glance(self, more: Policy | None = None) -> None:
        """Say `broken` if a quick look shows it, with one more attack that is not yet finished."""

    def settled(self) -> Findings | None:
        """What it has found, if further attackers could not change the verdict."""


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
    left_out: list[TrainingTask] = field(default_factory=list)

    def train(self, effort: Effort, lookout: Lookout | None = None) -> None:
        """Train the learners of each smaller budget, and then those of this one.

        With a `lookout`, those that are clearly behind stop once the verdict is known.
        """
        for name, smaller in effort.smaller.items():
            _Stage(self, smaller, f"{self.label}{name}-").train(lookout)
        _Stage(self, effort, self.label).train(lookout)

    def train_the_rest(self) -> bool:
        """Train any learners that were left out, as an all-clear needs. False if there are none."""
        tasks, self.left_out = self.left_out, []
        self.attackers += self.run(tasks)
        return bool(tasks)

    def run(self, tasks: list[TrainingTask]) -> list[Trained]:
        evaluator = self.evaluator
        learned = learn_all(tasks, evaluator.folder, evaluator.progress, evaluator.executor)
        return [(task.learner, each) for task, each in zip(tasks, learned, strict=True)]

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

    def train(self, lookout: Lookout | None) -> None:
        own = self.earlier
        if own.evaluator.config.layout().leaves_honest_choices:
            self._climb(self._honest_tasks(), own.honest, None)
        honest = self.best([Intended(), *(each.policy for _, each in own.honest)], honest=True)
        self._climb(self._attack_tasks(honest), own.attackers, lookout)

    def _honest_tasks(self) -> list[TrainingTask]:
        evaluator = self.earlier.evaluator
        options = {"honest": True, "threat": SELFISH if evaluator.threat.harm else evaluator.threat}
        kinds = dict.fromkeys([*["rules"] * ("rules" in self.effort.mix), self.effort.lead])
        choices = (head for head in evaluator.config.layout().heads if head.size > 1)
        if "rules" in kinds and all(
            h.is_simple or h.name in evaluator.config.layout().misconduct for h in choices
        ):
            task = self._task("rules-honest", "rules", Intended(), **options)
            return [replace(task, steps=math.ceil(MASKED_SHARE * task.steps))]
        return [self._task(f"{kind}-honest", kind, Intended(), **options) for kind in kinds]

    def _attack_tasks(self, honest: Policy) -> list[TrainingTask]:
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
            if kind in ("ppo", "masked-ppo") and needs_guide and is_stateless(honest):
                task = replace(task, start=honest)
            tasks.append(task)
        return tasks

    def _climb(
        self, tasks: list[TrainingTask], trained: list[Trained], lookout: Lookout | None
    ) -> None:
        """Search rules here while other cores train, and then train what may still matter."""
        own, evaluator = self.earlier, self.earlier.evaluator
        searches = [self._resuming(each, trained) for each in tasks if each.learner == "rules"]
        learners = [each for each in tasks if each.learner != "rules"]
        if not searches:
            trained += own.run(learners)
            return
        brief = [self._brief(each) for each in learners if lookout and each.learner == "ppo"][:1]
        beside, where = [*brief, *searches[1:]], (evaluator.folder, evaluator.executor)
        learn_ahead([*beside, *learners], *where)

        def on_paying(policy: Policy) -> None:
            if lookout is not None:
                abandon(learners, *where)
                lookout.glance(policy)

        if lookout is not None:
            lookout.glance()
        search = partial(search_rules, on_paying=on_paying)
        (found,) = learn_all(searches[:1], evaluator.folder, evaluator.progress, Inline(), search)
        first: list[Trained] = [("rules", found), *own.run(beside)]
        trained += first
        if lookout is None or not learners or (findings := lookout.settled()) is None:
            trained += own.run(learners + self._hand_over(searches[0], first))
            return
        abandon(learners, *where)
        best = findings.winner.gain.mean
        share = _share_of_others(findings, [each.name for each in brief])
        wanted = [each for each in learners if each.learner != "ppo" or share > 1 + AGREEMENT]
        own.left_out += [each for each in learners if all(each is not task for task in wanted)]
        wanted = [replace(each, rival_gain=best) for each in wanted]
        if share >= WITHIN_REACH and abs(share - 1) > AGREEMENT:
            wanted += self._hand_over(searches[0], first)
        trained += own.run(wanted)

    def _brief(self, task: TrainingTask) -> TrainingTask:
        seed, steps = self.earlier.evaluator.seed_for(BRIEF), math.ceil(BRIEF_SHARE * task.steps)
        return replace(task, name=self.label + BRIEF, seed=seed, steps=steps)

    def _hand_over(self, search: TrainingTask, trained: list[Trained]) -> list[TrainingTask]:
        """PPO from the best rules, unless there are none or they have reached their goal."""
        if "ppo" not in self.effort.mix or (
            search.honest and search.steps < self.effort.learner_steps
        ):
            return []
        found = [each.policy for kind, each in trained if kind == "rules"]
        rules = self.best(found, search.honest)
        goal, reached = search.goal, trained[0][1].history.returns[-1]
        if not (rules.rules and is_stateless(rules)) or (goal is not None and reached >= goal):
            return []
        name = "ppo-from-rules" + "-honest" * search.honest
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
        return replace(task, start=found[-1]) if found else task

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


def _share_of_others(findings: Findings, names: list[str]) -> float:
    """The best gain of the candidates with these names, as a share of the best of the others."""
    own, others = (
        max((c.gain.mean for c in findings.candidates if (c.name in names) == is_own), default=0.0)
        for is_own in (True, False)
    )
    return own / others if others > 0 else math.inf * (own > 0 or -1)
