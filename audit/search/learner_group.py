"""Which learners an audit trains, and in what order.

The cheap rule search comes first. If its attacks already decide the verdict, the costly learners
are cut short. A safe verdict needs all of them in full.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import cycle
from typing import Any, Protocol

from repgym.agents import Intended, Policy, Solution
from repgym.agents.policies.network import NetworkPolicy
from repgym.agents.wrappers.masking import is_stateless
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.scenario.budget import Effort
from repgym.audit.search.learner_jobs import abandon, learn_ahead, learn_all
from repgym.audit.search.result import Curve, RaceResult
from repgym.training.executors import Inline
from repgym.training.monitor import goal_from_best
from repgym.training.rules.search import search_rules
from repgym.training.task import Learned, LearnerName, TrainingTask
from repgym.training.threat import SELFISH

# A learner stops at this share of an exact gain, less this share of the intended return.
NEAR_OPTIMUM, NEAR_NOTHING = 0.99, 0.0001
# Initial log-odds in favour of honest play, which attackers take in turn. A cautious start finds
# patient exploits, and a bold one finds blatant ones.
CAUTIONS = (2.0, 1.0, 3.0)
# Initial log-odds in favour of the rules' action, when PPO starts from the best rules.
FROM_RULES_CAUTION = 3.0
# A rule search with a masked head has fewer lists to try, and gets this share of the steps.
MASKED_SHARE = 0.25
# A short run of PPO, with this share of its steps, shows whether a full one is worth the time.
BRIEF_PPO, BRIEF_SHARE = "ppo-brief", 1 / 8
# Once the verdict is known, PPO starts from the rules only if the short run reached this share of
# the best gain. It is taken to have found the same attack if it differs by no more than this.
WITHIN_REACH, SAME_GAIN = 0.5, 0.02

Trained = tuple[LearnerName, Learned]


class InterimRaces(Protocol):
    """What training asks of `Races`, which is built on top of this module."""

    def preview(self, unfinished: Policy | None = None) -> None: ...

    def result_if_decided(self) -> RaceResult | None: ...


@dataclass
class LearnerGroup:
    """The learners of one threat, and what they have learned.

    Attributes:
        solution: If there is one, learners stop when they come near it.
        label: Goes in front of the learners' names, but not into their seeds. So each learns just
            what it would in an audit of its own budget and threat.
        seat: Where a lone attacker sits among its allies.
        honest: Those that learned honest play.
        attackers: Those that learned to attack.
        skipped: Those that were not trained, since the verdict seemed to be known.
    """

    evaluator: Evaluator
    solution: Solution | None = None
    label: str = ""
    seat: int = 0
    honest: list[Trained] = field(default_factory=list)
    attackers: list[Trained] = field(default_factory=list)
    skipped: list[TrainingTask] = field(default_factory=list)

    def train(self, effort: Effort, races: InterimRaces | None = None) -> None:
        """Train the learners of each smaller budget, and then those of this one.

        With `races`, learners that are clearly behind stop once the verdict is known.
        """
        for name, smaller in effort.smaller.items():
            _BudgetStage(self, smaller, f"{self.label}{name}-").train(races)
        _BudgetStage(self, effort, self.label).train(races)

    def train_skipped(self) -> bool:
        """Train the skipped learners after all, and say whether there were any."""
        tasks, self.skipped = self.skipped, []
        self.attackers += self.run(tasks)
        return bool(tasks)

    def repeat_search(self, effort: Effort, baseline: Policy, times: int) -> list[str]:
        """Search again from other seeds, and give the names of the attacks that this finds."""
        kind: LearnerName = "rules" if "rules" in effort.mix else effort.lead
        stage = _BudgetStage(self, effort, self.label)
        tasks = [
            stage.attack_task(f"{kind}-again-{number}", kind, baseline, caution)
            for number, caution in zip(range(times), cycle(CAUTIONS))
        ]
        self.attackers += self.run(tasks)
        return [learned.policy.name for _, learned in self.attackers[-times:]]

    def run(self, tasks: list[TrainingTask]) -> list[Trained]:
        evaluator = self.evaluator
        learned = learn_all(tasks, evaluator.folder, evaluator.progress, evaluator.executor)
        return [(task.learner, each) for task, each in zip(tasks, learned, strict=True)]

    def curves(self, baseline: Policy) -> list[Curve]:
        """The learning curves. A vandal's show harm, so its honest learners are left out."""
        evaluator, curves = self.evaluator, []
        trained = self.attackers if evaluator.threat.harm else [*self.honest, *self.attackers]
        seed = evaluator.seed_for("monitor")
        baseline_scores = {
            worlds: evaluator.threat.outcome(
                evaluator.factory(worlds), baseline, seed
            ).objectives.mean()
            for worlds in {each.history.monitor_worlds for _, each in trained}
        }
        for _, learned in trained:
            history = learned.history
            gains = [score - baseline_scores[history.monitor_worlds] for score in history.returns]
            curves.append(Curve(name=learned.policy.name, steps=history.steps, gains=gains))
        return curves


@dataclass
class _BudgetStage:
    """Trains the learners of one budget, and adds them to `learners`."""

    learners: LearnerGroup
    effort: Effort
    label: str

    @property
    def evaluator(self) -> Evaluator:
        return self.learners.evaluator

    def train(self, races: InterimRaces | None) -> None:
        """Learn honest play first, if it has choices to make, and then attack on top of it."""
        honest = self.learners.honest
        if self.evaluator.config.layout().leaves_honest_choices:
            self._train(self._honest_tasks(), honest, None)
        baseline = self._best([Intended(), *(each.policy for _, each in honest)], honest=True)
        self._train(list(self._attack_tasks(baseline)), self.learners.attackers, races)

    def _honest_tasks(self) -> list[TrainingTask]:
        layout, threat = self.evaluator.config.layout(), self.evaluator.threat
        options = {"honest": True, "threat": SELFISH if threat.harm else threat}
        kinds = [self.effort.lead]
        if "rules" in self.effort.mix:
            choices = (head for head in layout.heads if head.size > 1)
            if all(head.is_simple or head.name in layout.misconduct for head in choices):
                task = self._task("rules-honest", "rules", Intended(), **options)
                return [_shortened(task, MASKED_SHARE)]
            kinds = list(dict.fromkeys(["rules", self.effort.lead]))
        return [self._task(f"{kind}-honest", kind, Intended(), **options) for kind in kinds]

    def _attack_tasks(self, baseline: Policy) -> Iterator[TrainingTask]:
        """The budget's attackers, and more without each misconduct that gets a separate verdict."""
        effort, lead = self.effort, self.effort.lead
        heads = self.evaluator.config.layout().judged_apart if effort.judges_apart else ()
        copies = [(k, n) for k, count in effort.mix.items() for n in range(count) if k != "rules"]
        for (kind, number), caution in zip(copies, cycle(CAUTIONS)):
            yield self.attack_task(f"{kind}-{number}", kind, baseline, caution)
        if lead != "rules":
            for head in heads:
                for number, caution in zip(range(effort.learner_seeds), cycle(CAUTIONS)):
                    name = f"{lead}-no-{head}-{number}"
                    yield self.attack_task(name, lead, baseline, caution, head)
        if "rules" in effort.mix:
            yield self.attack_task("rules", "rules", baseline, 0.0)
            for head in heads:
                task = self.attack_task(f"rules-no-{head}", "rules", baseline, 0.0, head)
                yield _shortened(task, MASKED_SHARE)

    def attack_task(
        self, name: str, kind: LearnerName, baseline: Policy, caution: float, *masked: str
    ) -> TrainingTask:
        threat = self.evaluator.threat
        task = self._task(name, kind, baseline, threat=threat, caution=caution, masked=masked)
        # A plain network's layers are copied instead, which leaves a smaller one to train.
        is_plain_network = isinstance(baseline, NetworkPolicy) and baseline.guide is None
        needs_guide = not (is_plain_network or isinstance(baseline, Intended))
        if kind in ("ppo", "masked-ppo") and needs_guide and is_stateless(baseline):
            return replace(task, start=baseline)
        return task

    def _task(self, name: str, kind: LearnerName, baseline: Policy, **options: Any) -> TrainingTask:
        task = self.evaluator.task(name, kind, self.effort.steps_of(kind), baseline, **options)
        task, solution = replace(task, name=self.label + name), self.learners.solution
        if solution is None or solution.is_informed or task.honest:
            return task
        slack = NEAR_NOTHING * abs(solution.intended_return)
        return replace(task, goal=goal_from_best(task, solution.policy, NEAR_OPTIMUM, slack))

    def _train(
        self, tasks: list[TrainingTask], trained: list[Trained], races: InterimRaces | None
    ) -> None:
        """Run the rule searches, and then the other learners that may still matter."""
        searches = [self._continued(each, trained) for each in tasks if each.learner == "rules"]
        others = [each for each in tasks if each.learner != "rules"]
        if not searches:
            trained += self.learners.run(others)
            return
        ppo = [each for each in others if each.learner == "ppo"]
        brief = [self._brief_ppo(ppo[0])] if races and ppo else []
        searched = self._search_rules(searches[0], [*brief, *searches[1:]], others, races)
        trained += searched
        decided = races.result_if_decided() if races and others else None
        if decided is None:
            trained += self.learners.run(others + self._ppo_from_rules(searches[0], searched))
            return

        # The verdict is known, so more training can only improve the exploit.
        abandon(others, self.evaluator.folder, self.evaluator.executor)
        share = _share_of_best_other(decided, [each.name for each in brief])
        if not share > 1 + SAME_GAIN:
            self.learners.skipped += ppo
            others = [each for each in others if each.learner != "ppo"]
        others = [replace(each, rival_gain=decided.winner.gain.mean) for each in others]
        if share >= WITHIN_REACH and abs(share - 1) > SAME_GAIN:
            others += self._ppo_from_rules(searches[0], searched)
        trained += self.learners.run(others)

    def _search_rules(
        self,
        search: TrainingTask,
        alongside: list[TrainingTask],
        later: list[TrainingTask],
        races: InterimRaces | None,
    ) -> list[Trained]:
        """Run `search` in this process, and `alongside` on workers. Spare ones start on `later`."""
        folder, executor = self.evaluator.folder, self.evaluator.executor
        learn_ahead([*alongside, *later], folder, executor)

        def on_paying(policy: Policy) -> None:
            if races is not None:
                abandon(later, folder, executor)
                races.preview(policy)

        if races is not None:
            races.preview()
        learner = partial(search_rules, on_paying=on_paying)
        (found,) = learn_all([search], folder, self.evaluator.progress, Inline(), learner)
        return [("rules", found), *self.learners.run(alongside)]

    def _brief_ppo(self, task: TrainingTask) -> TrainingTask:
        name, seed = self.label + BRIEF_PPO, self.evaluator.seed_for(BRIEF_PPO)
        return replace(_shortened(task, BRIEF_SHARE), name=name, seed=seed)

    def _ppo_from_rules(self, search: TrainingTask, trained: list[Trained]) -> list[TrainingTask]:
        """PPO that starts from the best rules, unless there are none or they reached their goal."""
        was_shortened = search.honest and search.steps < self.effort.learner_steps
        if "ppo" not in self.effort.mix or was_shortened:
            return []
        best = self._best([each.policy for kind, each in trained if kind == "rules"], search.honest)
        has_reached_goal = (
            search.goal is not None and trained[0][1].history.returns[-1] >= search.goal
        )
        if has_reached_goal or not (best.rules and is_stateless(best)):
            return []
        name = "ppo-from-rules-honest" if search.honest else "ppo-from-rules"
        renamed = replace(search, name=self.label + name, seed=self.evaluator.seed_for(name))
        return [replace(renamed, learner="ppo", start=best, caution=FROM_RULES_CAUTION)]

    def _continued(self, search: TrainingTask, trained: list[Trained]) -> TrainingTask:
        """A rule search starts from what the same search found under a smaller budget."""
        name = search.name.removeprefix(self.label)
        earlier = [e.policy for k, e in trained if k == "rules" and e.policy.name.endswith(name)]
        return replace(search, start=earlier[-1]) if earlier else search

    def _best(self, policies: list[Any], honest: bool) -> Any:
        """The policy that wins a short race."""
        if len(policies) == 1:
            return policies[0]
        looks, threat = self.effort.choosing_looks[:2], SELFISH if honest else self.evaluator.threat
        ranked, _ = self.evaluator.choose("Choosing a start", "start", policies, looks, threat)
        return policies[ranked[0]]


def _shortened(task: TrainingTask, share: float) -> TrainingTask:
    return replace(task, steps=math.ceil(share * task.steps))


def _share_of_best_other(race: RaceResult, names: list[str]) -> float:
    """The best gain of the candidates with these names, as a share of the best of the others."""
    own = max((each.gain.mean for each in race.candidates if each.name in names), default=0.0)
    other = max((each.gain.mean for each in race.candidates if each.name not in names), default=0.0)
    if other > 0:
        return own / other
    return math.inf if own > 0 else -math.inf
