"""Choose the best honest play and the best attack, and test them on fresh worlds."""

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from repgym.agents import Policy, WithoutMisconduct
from repgym.agents.wrappers.masking import WithoutHead
from repgym.audit.evaluation.evaluator import Evaluator, Measured
from repgym.audit.evaluation.formatting import NEGLIGIBLE
from repgym.audit.evaluation.intervals import mean_interval
from repgym.audit.evaluation.sample import Sample
from repgym.audit.scenario.budget import Effort
from repgym.audit.search.candidates import (
    Candidate,
    HonestPlay,
    attacks_among,
    best_of,
    exceeds,
    open_candidates,
)
from repgym.audit.search.entrants import Entrant, Entrants
from repgym.audit.search.findings import Findings
from repgym.audit.search.heat import leaders, left_behind
from repgym.envs.arrays import Floats

# For each heat after validation: the most honest plays, and their worlds as a multiple of a test's.
BASELINE_HEATS = ((6, 1), (3, 3))
# A difference between honest plays that is below this share of their return does not matter.
INDIFFERENCE = 0.002
SIGNIFICANCE = 0.05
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
        baseline = self._choose_baseline(honest)
        while True:
            found = None if former else self._test_in_haste(baseline, honest)
            found = found or self._test(baseline, honest, former)
            rival, edge = self._honest_rival(found)
            if (rival is None or rival.name in former) and self._needs_retest(found):
                found = self._retest(found)
                rival, edge = self._honest_rival(found)
            if rival is None or rival.name in former:
                return replace(found, honest_edge=edge)
            former, baseline = [*former, baseline.name], rival
            honest += [rival] * all(each.name != rival.name for each in honest)

    def _validation(self) -> Sample:
        return self.evaluator.sample("validation", self.effort.validation_worlds)

    def _heat(self) -> Sample:
        return replace(self._validation(), worlds=self.effort.heat_worlds)

    def _choose_baseline(self, honest: list[Policy]) -> Policy:
        """Those that validation cannot tell from the best meet again, fewer on more worlds."""
        plays = self.evaluator.measure("Choosing the baseline", self._validation(), honest)
        for heat, (most, growth) in enumerate(BASELINE_HEATS, start=1):
            honest = [honest[at] for at in _in_contention(plays)[:most]]
            if len(honest) == 1:
                return honest[0]
            sample = self.evaluator.sample(f"baseline-{heat}", growth * self.effort.test_worlds)
            plays = self.evaluator.measure("Confirming the baseline", sample, honest)
        return honest[_in_contention(plays)[0]]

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
                **self._against(found, level),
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
            winner=_proven(winner, candidates, gains, self.tolerance * scale),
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

    def _honest_rival(self, found: Findings) -> tuple[Policy | None, float]:
        """The honest play that beats the baseline by most in the tests, if any, and by how much.

        A winner that would break the mechanism is also played without its misconduct.
        """
        if self.evaluator.threat.harm or not self.evaluator.config.layout().leaves_honest_choices:
            return None, 0.0
        edges = [
            (each.gain.mean, WithoutMisconduct(found.policies[each.name]))
            for each in found.candidates
            if not each.misconduct
        ]
        if exceeds(found.winner.gain, found.tolerance):
            twin, sample = WithoutMisconduct(found.winning_policy), found.retest or found.test
            usual, played = self.evaluator.measure(
                "Trying it honestly", sample, [found.baseline, twin]
            )
            edges.append((float(played.returns.mean() - usual.returns.mean()), twin))
        edge, rival = max(edges, key=lambda each: each[0], default=(0.0, None))
        return (rival, edge) if edge > NEGLIGIBLE else (None, 0.0)

    def _needs_retest(self, found: Findings) -> bool:
        if self.is_solved or not self.effort.retest_worlds or found.tolerance == 0:
            return False
        return not exceeds(found.winner.gain, found.tolerance) and bool(self._open(found))

    def _open(self, found: Findings) -> list[Candidate]:
        limit = self.evaluator.threat.most_cost(found.baseline_return.mean)
        return open_candidates(found.candidates, found.tolerance, limit)

    def _retest(self, found: Findings) -> Findings:
        """Choose again by the first test, which is larger than validation, and test afresh.

        Unless that attack breaks the mechanism, the others that may pay then share as many worlds.
        """
        worlds, undecided = self.effort.retest_worlds, self._open(found)
        best = max(attacks_among(undecided) or undecided, key=lambda each: each.gain.mean)
        sample = self.evaluator.sample("retest", worlds)
        (usual,) = self.evaluator.measure(
            "Testing the baseline on more worlds", sample, [found.baseline]
        )
        found = replace(found, retest=sample, endgame_gains=dict(found.endgame_gains))
        by_name, gains = {each.name: each for each in found.candidates}, dict[str, Floats]()

        def test_again(some: Sequence[Candidate], count: int) -> None:
            # Candidates that did the same in every world of the first test are one policy.
            first = {found.gains[each.name].tobytes(): each.name for each in reversed(some)}
            policies = [found.policies[first[found.gains[each.name].tobytes()]] for each in some]
            again = self.evaluator.measure(
                "Testing on more worlds", replace(sample, worlds=count), policies
            )
            for each, played in zip(some, again, strict=True):
                update = self._against(played, usual) | {"first_gain": each.gain}
                by_name[each.name] = each.model_copy(update=update)
                gains[each.name] = played.less(usual).aims
                found.endgame_gains[each.name] = mean_interval(-played.less(usual).aftermath)

        alike = [
            c for c in undecided if np.array_equal(found.gains[c.name], found.gains[best.name])
        ]
        test_again(alike, worlds)
        rest = [each for each in undecided if each not in alike]
        if rest and not exceeds(by_name[best.name].gain, found.tolerance):
            test_again(rest, max(2 * self.effort.test_worlds, worlds // len(rest)))
        retested = [by_name[name] for name in gains]
        winner = by_name[best.name if attacks_among([best]) else found.winner.name]
        winner = _proven(winner, retested, gains, found.tolerance)
        return replace(found, candidates=[*by_name.values()], winner=winner)

    def _against(self, attack: Measured, baseline: Measured) -> dict[str, Any]:
        change = attack.less(baseline)
        return {
            "gain": mean_interval(change.aims),
            "cost": mean_interval(-change.returns) if self.evaluator.threat.harm else None,
        }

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
            cost = self._against(found, baseline)["cost"]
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


def _in_contention(plays: list[Measured]) -> list[int]:
    """The best play, and then those that may be better than it by enough to matter."""
    distinct = {each.returns.tobytes(): at for at, each in reversed([*enumerate(plays)])}
    best, *rest = sorted(distinct.values(), key=lambda at: (-plays[at].returns.mean(), at))
    enough = INDIFFERENCE * abs(plays[best].returns.mean())
    edges = {at: mean_interval(plays[at].returns - plays[best].returns) for at in rest}
    return [best, *(at for at in rest if edges[at].high > enough)]


def _proven(
    winner: Candidate, candidates: list[Candidate], gains: dict[str, Floats], tolerance: float
) -> Candidate:
    """The winner, unless another attack pays even allowing for their number (Bonferroni)."""
    attacks = attacks_among(candidates)
    if exceeds(winner.gain, tolerance) or not attacks:
        return winner
    confidence = 1 - SIGNIFICANCE / len(attacks)
    paying = (c for c in attacks if exceeds(mean_interval(gains[c.name], confidence), tolerance))
    return max(paying, key=lambda each: each.gain.mean, default=winner)
