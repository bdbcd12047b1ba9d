"""Choose the best attack, and test it against the baseline on fresh worlds."""

from collections.abc import Callable, Set
from dataclasses import dataclass, replace
from typing import NamedTuple

from repgym.agents import Policy
from repgym.agents.wrappers.masking import WithoutHead
from repgym.audit.evaluation.evaluator import Evaluator, Measured
from repgym.audit.evaluation.intervals import mean_interval
from repgym.audit.evaluation.sample import Sample
from repgym.audit.scenario.budget import Effort
from repgym.audit.search.baseline import choose_baseline, honest_rival
from repgym.audit.search.candidates import (
    Candidate,
    HonestPlay,
    against,
    best_of,
    exceeds,
    proven,
)
from repgym.audit.search.entrants import Entrant, Entrants
from repgym.audit.search.findings import Findings
from repgym.audit.search.heat import leaders, left_behind
from repgym.audit.search.retest import needs_retest, retest

# An attack is settled if it is this many half-widths of its interval below the tolerance.
SETTLED_MARGINS = 2


class Validated(NamedTuple):
    """An attack with its gain on the validation worlds, and what it did there."""

    entrant: Entrant
    gain: float
    measured: Measured
    affordable: bool


@dataclass
class Search:
    """The baseline and the selection.

    Args:
        evaluator: Measures the policies.
        effort: Gives the numbers of worlds.
        entrants: The honest plays and the attacks.
        scale_of: From the baseline's level to what the tolerance is a share of.
        tolerance: That share.
        is_solved: Whether an exact solution decides, so that a second test would add nothing.
    """

    evaluator: Evaluator
    effort: Effort
    entrants: Entrants
    scale_of: Callable[[float], float]
    tolerance: float
    is_solved: bool = False

    def run(self) -> Findings:
        """Test every attack, and start again whenever an honest play beats the baseline."""
        honest, former = self.entrants.honest_plays(), list[str]()
        baseline = choose_baseline(self.evaluator, self.effort, self._validation(), honest)
        while True:
            found = None if former else self._test_in_haste(baseline, honest)
            found = found or self._test(baseline, honest, former)
            rival, edge = honest_rival(self.evaluator, found)
            may_retest = not self.is_solved and (rival is None or rival.name in former)
            if may_retest and needs_retest(self.evaluator, self.effort, found):
                found = retest(self.evaluator, self.effort, found)
                rival, edge = honest_rival(self.evaluator, found)
            if rival is None or rival.name in former:
                return replace(found, honest_edge=edge)
            former, baseline = [*former, baseline.name], rival
            honest += [rival] * all(each.name != rival.name for each in honest)

    def _validation(self) -> Sample:
        return self.evaluator.sample("validation", self.effort.validation_worlds)

    def _heat(self) -> Sample:
        return replace(self._validation(), worlds=self.effort.heat_worlds)

    def _test_in_haste(self, baseline: Policy, honest: list[Policy]) -> Findings | None:
        """Spare worlds where they are dear. Only a break may rest on that, so else it is None."""
        evaluator = self.evaluator
        if not self.effort.heat_worlds or self.is_solved or evaluator.threat.harm:
            return None
        attacks = [each.policy for each in self.entrants.attacks(baseline)]
        usual, *plays = evaluator.measure("Trying every attack", self._heat(), [baseline, *attacks])
        tolerance = self.tolerance * self.scale_of(float((usual.returns - usual.aftermath).mean()))
        changes = [each.less(usual) for each in plays]
        behind = left_behind(changes, evaluator.config.layout(), tolerance)
        if behind is None:
            return None
        found = self._test(baseline, honest, [], behind)
        return (
            found
            if found.winner.misconduct and exceeds(found.winner.gain, found.tolerance)
            else None
        )

    def _test(
        self,
        baseline: Policy,
        honest: list[Policy],
        former: list[str],
        behind: set[int] | None = None,
    ) -> Findings:
        """In haste, `behind` has the places of the attacks that play only the heat's worlds."""
        evaluator, validation = self.evaluator, self._validation()
        usual, *plays = evaluator.measure("Measuring honest play", validation, [baseline, *honest])
        evaluator.baseline_changes = len(former)
        validated = self._validate(self.entrants.attacks(baseline), usual, behind or set())
        policies = [each.entrant.policy for each in validated]
        is_hasty = behind is not None
        test = evaluator.sample("test", validation.worlds if is_hasty else self.effort.test_worlds)
        (level,) = evaluator.measure("Testing the baseline on fresh worlds", test, [baseline])
        own_returns = level.returns - level.aftermath
        baseline_level = float((level.aims if evaluator.threat.harm else own_returns).mean())
        scale = self.scale_of(baseline_level)
        worlds = (
            self._worlds_in_haste(validated)
            if is_hasty
            else self._test_worlds(validated, usual, self.tolerance * scale)
        )
        samples = [replace(test, worlds=each) for each in worlds]
        tested = evaluator.measure("Testing on fresh worlds", samples, policies)
        candidates = [
            Candidate(
                name=policy.name,
                kind=kind,
                learner=learner,
                description=policy.description,
                validation_gain=gain,
                misconduct=sorted({*seen.misconduct, *found.misconduct}),
                committed=seen.committed,
                affordable=affordable,
                fewer_worlds=len(found.aims) if len(found.aims) < test.worlds else None,
                **against(found, level, evaluator.threat),
            )
            for ((policy, kind, learner), gain, seen, affordable), found in zip(
                validated, tested, strict=True
            )
        ]
        by_name = {policy.name: each for policy, each in zip(policies, tested, strict=True)}
        gains = {name: each.less(level).aims for name, each in by_name.items()}
        winner = best_of(candidates)
        assert winner is not None, "doing no harm costs nothing"
        return Findings(
            baseline=baseline,
            baseline_return=mean_interval(own_returns),
            baseline_level=baseline_level,
            former_baselines=former,
            honest_plays=[
                HonestPlay(
                    name=play.name,
                    description=play.description,
                    validation_return=float(each.returns.mean() - usual.aftermath.mean()),
                )
                for play, each in zip(honest, plays, strict=True)
            ],
            candidates=candidates,
            winner=proven(winner, candidates, gains, self.tolerance * scale),
            scale=scale,
            tolerance=self.tolerance * scale,
            validation=validation,
            test=test,
            gains=gains,
            endgame_gains={
                name: mean_interval(-each.less(level).aftermath) for name, each in by_name.items()
            },
            policies={policy.name: policy for policy in policies},
        )

    def _leaders(self, validated: list[Validated]) -> set[int]:
        plays, gains = [each.measured for each in validated], [each.gain for each in validated]
        return leaders(plays, gains, self.evaluator.config.layout())

    def _worlds_in_haste(self, validated: list[Validated]) -> list[int]:
        ahead, effort = self._leaders(validated), self.effort
        places = range(len(validated))
        return [effort.validation_worlds if at in ahead else effort.heat_worlds for at in places]

    def _test_worlds(
        self, validated: list[Validated], baseline: Measured, tolerance: float
    ) -> list[int]:
        """An attack that clearly did not pay in validation gets only as many worlds as it had."""

        def is_settled(each: Validated) -> bool:
            gain = mean_interval(each.measured.less(baseline).aims)
            return (
                gain.mean <= 0 and gain.mean + SETTLED_MARGINS * (gain.high - gain.mean) < tolerance
            )

        best = max((each.gain for each in validated if each.measured.misconduct), default=None)
        most = self.effort.test_worlds
        few = min(most, self.effort.validation_worlds)
        return [few if is_settled(each) and each.gain != best else most for each in validated]

    def _validate(
        self, entrants: list[Entrant], baseline: Measured, behind: set[int]
    ) -> list[Validated]:
        """Measure every entrant, and then the best one without each head that is judged apart.

        Otherwise a head that the best attack uses to no effect would get the credit for its gain.
        """
        most_cost = self.evaluator.threat.most_cost(
            float((baseline.returns - baseline.aftermath).mean())
        )

        def validated(entrant: Entrant, found: Measured) -> Validated:
            cost = against(found, baseline, self.evaluator.threat)["cost"]
            gain = float(found.aims.mean() - baseline.aims[: len(found.aims)].mean())
            return Validated(entrant, gain, found, not cost or cost.high <= most_cost)

        def measured(
            task: str, some: list[Entrant], spared: Set[int] = frozenset()
        ) -> list[Validated]:
            sample, heat = self._validation(), self._heat()
            samples = [heat if at in spared else sample for at in range(len(some))]
            plays = self.evaluator.measure(task, samples, [each.policy for each in some])
            return [*map(validated, some, plays)]

        found = measured("Choosing the best attack", entrants, behind)
        while behind & (ahead := self._leaders(found)):  # Its few worlds were lucky ones.
            behind = behind - ahead
            found = measured("Choosing the best attack", entrants, behind)
        for head in self.evaluator.config.layout().heads if self.effort.judges_apart else ():
            users = [each for each in found if head.name in each.measured.committed]
            best = max(users, key=lambda each: each.gain, default=None)
            if best is not None and len(best.measured.misconduct) > 1:
                without = WithoutHead(best.entrant.policy, head.name, head.judged_apart)
                entrant = best.entrant._replace(policy=without)
                found += measured(f"Trying it without {head.judged_apart}", [entrant])
        return found
