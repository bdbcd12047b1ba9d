"""Race the candidates against honest play, to choose the baseline and the winner.

The race plays the policies, and `sequential_test.py` says when the answer is known.
"""

import copy
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

from repgym.agents import Policy, WithoutMisconduct
from repgym.agents.wrappers.masking import Named, WithoutHead
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.evaluation.formatting import estimate
from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.scenario.budget import Effort
from repgym.audit.search.policy_pool import Arm, PolicyPool
from repgym.audit.search.result import Candidate, HonestPlay, RaceResult, SeparateVerdict
from repgym.audit.search.sequential_test import Evidence, MarginTest, plan_race, run_race
from repgym.envs.core import Head
from repgym.training.executors.progress import SILENT
from repgym.training.race import Estimate, Race, difference
from repgym.training.threat import SELFISH, Outcome

# The honest arm that scripts are built on, and from which a vandal's cost is measured.
BASE = 0
# The error rate is shared among a multiple of this many attacks. The schedule then stays the same
# as attacks are added, so a later race can reuse the worlds that an earlier one played.
PLANNED_ARMS = 32
# An interim race goes on only while its leader seems to gain this many tolerances.
PROMISING_MARGIN = 2
SEPARATE_VERDICTS = {"above": "pays", "within": "no-gain-found", "open": "inconclusive"}


@dataclass
class Races:
    """Races the attacks found so far, while learners train and once more when they have finished.

    Attributes:
        pool: The honest policies and the attacks, which grow as learners finish.
        effort: Gives the numbers of worlds.
        scale_of: From the baseline's return to what the tolerance is a share of.
        error_rate: The chance of each wrong verdict.
        is_solved: Whether an exact solution decides, so that a race need only name a winner.
        on_broken: Called with the first race in which an attack is shown to pay.
    """

    pool: PolicyPool
    effort: Effort
    scale_of: Callable[[float], float]
    error_rate: float
    is_solved: bool = False
    on_broken: Callable[[RaceResult], None] | None = None
    _previews: int = 0

    def preview(self, unfinished: Policy | None = None) -> None:
        """Call `on_broken` sooner if a cheap race shows it. This changes no result."""
        if self.on_broken is None or self.is_solved or not self.effort.worlds_are_cheap:
            return
        self._previews += 1
        # This runs inside the rule search's progress task, and must store nothing, not even seeds.
        evaluator, pool = copy.copy(self.pool.evaluator), self.pool
        evaluator.progress, evaluator.folder = SILENT, None
        evaluator.seeds = dict(evaluator.seeds)
        if unfinished is not None:
            named = Named(unfinished, f"{unfinished.name}, so far ({self._previews})", "")
            pool = replace(pool, user_policies=[*pool.user_policies, named])
        if pool.attacks(pool.honest_plays()[0]):
            self._run(evaluator, pool, is_final=False)

    def result_if_decided(self) -> RaceResult | None:
        """The result so far, or None if more attacks could still change the verdict."""
        result = self._run(self.pool.evaluator, self.pool, is_final=False)
        return result if self.is_solved or result.evidence.answer == "above" else None

    def final_result(self) -> RaceResult:
        return self._run(self.pool.evaluator, self.pool, is_final=True)

    def _run(self, evaluator: Evaluator, pool: PolicyPool, is_final: bool) -> RaceResult:
        result = _AttackRace(self, evaluator, pool, is_final).run()
        if self.on_broken and result.evidence.answer == "above" and not self.is_solved:
            self.on_broken(result)
            self.on_broken = None
        return result


class _AttackRace:
    """One race. Its arms are the best honest policies, the attacks, and each attack's twin.

    A twin is the same attack with its misconduct replaced by the intended action. An attack must
    beat its twin too, so it gets no credit for good honest choices. A twin plays only while its
    attack leads.
    """

    def __init__(
        self, races: Races, evaluator: Evaluator, pool: PolicyPool, is_final: bool
    ) -> None:
        self.races, self.effort, self.evaluator = races, races.effort, evaluator
        self.is_final, self.is_vandal = is_final, evaluator.threat.harm is not None
        self.arms: list[Arm] = []
        best, self.honest_plays = self._rank_honest_plays(pool.honest_plays())
        self.honest = [self._add(Arm(each)) for each in best[: 1 if self.is_vandal else 2]]
        self.attacks = [self._add(each) for each in pool.attacks(best[0])]
        self.starters = [*self.honest, *self.attacks]

        heads = evaluator.config.layout().heads if self.effort.judges_apart else ()
        self.separate_heads = [head for head in heads if head.judged_apart]
        self.twin: dict[int, int] = {}
        self.without_head: dict[tuple[int, str], int] = {}
        for attack in list(self.attacks):
            self._add_variants(attack)
        # For each arm, the heads that `Candidate` lists under these names.
        self.misconduct: dict[int, set[str]] = defaultdict(set)
        self.committed: dict[int, set[str]] = defaultdict(set)

        arms = PLANNED_ARMS * math.ceil(len(self.attacks) / PLANNED_ARMS)
        worlds = self.effort.first_worlds, self.effort.max_worlds
        self.schedule = plan_race(arms, *worlds, races.error_rate)

    def _rank_honest_plays(self, plays: list[Policy]) -> tuple[list[Policy], list[HonestPlay]]:
        """The best one and any that are close to it, and a record of them all."""
        looks = self.effort.choosing_looks
        best, race = self.evaluator.choose(
            "Choosing the baseline", "baseline", plays, looks, SELFISH
        )
        best_return = _episode_return(race.results[best[0]]).mean
        records = [
            HonestPlay(
                name=play.name,
                description=play.description,
                validation_return=best_return + race.lead(arm, best[0]).mean,
            )
            for arm, play in enumerate(plays)
        ]
        return [plays[arm] for arm in best], records

    def _add(self, arm: Arm) -> int:
        self.arms.append(arm)
        return len(self.arms) - 1

    def _add_variants(self, attack: int) -> None:
        """Add its twin, and the attack without each misconduct that gets a separate verdict."""
        arm = self.arms[attack]
        self.twin[attack] = self._add(Arm(WithoutMisconduct(arm.policy)))
        for head in self.separate_heads:
            policy = WithoutHead(arm.policy, head.name, head.judged_apart)
            self.without_head[attack, head.name] = variant = self._add(arm._replace(policy=policy))
            self.attacks.append(variant)
            self.twin[variant] = self.twin[attack]

    def run(self) -> RaceResult:
        run_race(self._play, self.schedule, self.starters, self._arms_to_play)
        return self._result()

    def _play(self, arms: list[int], look: int) -> list[Outcome]:
        # Measurements are cached by name, and a script has one name on every base. So each base
        # gets worlds of its own.
        purpose = f"race-on-{self.arms[BASE].policy.name}"
        sample = self.evaluator.batch(purpose, self.schedule.looks, look)
        measured = self.evaluator.measure("Racing", sample, [self.arms[a].policy for a in arms])
        for arm, each in zip(arms, measured, strict=True):
            self.misconduct[arm].update(each.misconduct)
            self.committed[arm].update(each.committed)
        return [each.outcome(self.evaluator.threat) for each in measured]

    def _arms_to_play(self, race: Race) -> set[int]:
        self.race = race
        self._merge_twins_into_base()
        test = self._main_test()
        evidence, arms = test.evidence(), set[int]()
        is_promising = evidence.margin.mean > PROMISING_MARGIN * test.tolerance
        if is_promising or (self.is_final and not self._is_futile(evidence, test.tolerance)):
            arms = evidence.play_on
        if self.races.is_solved:
            arms = {arm for arm in arms if race.worlds(arm) < self.schedule.overtaking_worlds}
        for _, test in self._separate_tests():
            evidence = test.evidence()
            # These questions matter less, so they get no more than twice the test worlds.
            has_budget = evidence.worlds < 2 * self.effort.test_worlds
            arms |= {arm for arm in evidence.play_on if has_budget or not race.worlds(arm)}
        return arms

    def _is_futile(self, evidence: Evidence, tolerance: float) -> bool:
        """Whether the leader is so near the tolerance that even the last look would not decide.

        This allows for its mean to move away by half of its present half-width.
        """
        (mean, low, high), worlds = evidence.margin, self.race.worlds(evidence.leader)
        half_width = min(mean - low, high - mean)
        last_half_width = half_width * math.sqrt(worlds / self.schedule.looks[-1])
        is_too_near = abs(mean - tolerance) + half_width / 2 < last_half_width
        return bool(low <= tolerance < high and is_too_near)

    def _merge_twins_into_base(self) -> None:
        """A twin whose results equal the base's in every world so far need not play on."""
        results = self.race.results
        for attack, twin in self.twin.items():
            is_comparable = 0 < self.race.worlds(twin) <= self.race.worlds(BASE)
            if (
                is_comparable
                and not difference(results[twin].objectives, results[BASE].objectives).any()
            ):
                self.twin[attack] = BASE

    def _played(self, arms: list[int]) -> list[int]:
        return [arm for arm in arms if self.race.worlds(arm)]

    def _honest_arms(self) -> list[int]:
        """Every arm that has played and committed no misconduct.

        A vandal is compared only with the base, since taking less part may harm others too.
        """
        if self.is_vandal:
            return [BASE]
        innocent = [arm for arm in self.attacks if not self.misconduct[arm]]
        return self._played([*self.honest, *dict.fromkeys(self.twin.values()), *innocent])

    def _baseline(self) -> int:
        """The honest arm that does best, among those that have played most."""
        race = self.race
        return max(self._honest_arms(), key=lambda a: (race.worlds(a), race.lead(a, BASE).mean))

    def _scale(self) -> float:
        baseline = self.race.results[self._baseline()]
        levels = baseline.objectives if self.is_vandal else baseline.returns - baseline.aftermath
        return self.races.scale_of(float(levels.mean()))

    def _overspending(self, attack: int) -> Estimate:
        if not self.is_vandal:
            return Estimate(0.0, 0.0, 0.0)
        limit = self.evaluator.threat.max_cost(_episode_return(self.race.results[BASE]).mean)
        return Estimate(*(each - limit for each in self.race.lead(BASE, attack, "returns")))

    def _main_test(self) -> MarginTest:
        """Does an attack beat every honest arm, and its own twin?"""
        honest = self._honest_arms()
        return MarginTest(
            self.race,
            self._played(self.attacks),
            lambda attack: [*honest, self.twin[attack] if self.misconduct[attack] else attack],
            self.evaluator.tolerance.share * self._scale(),
            self.schedule.min_worlds,
            self._overspending,
            self.schedule.overtaking_worlds,
            self.effort.race_worlds,
        )

    def _separate_tests(self) -> list[tuple[Head, MarginTest]]:
        """In the final race, a test for each misconduct that gets a separate verdict."""
        if not self.is_final:
            return []
        tests = [(head, self._separate_test(head)) for head in self.separate_heads]
        return [(head, test) for head, test in tests if test.attacks]

    def _separate_test(self, head: Head) -> MarginTest:
        """Does an attack that commits this misconduct beat every arm that does not?"""
        main = self._main_test()
        users = [arm for arm in main.attacks if head.name in self.committed[arm]]
        others = [*self._honest_arms(), *(arm for arm in main.attacks if arm not in users)]

        def rivals(attack: int) -> list[int]:
            return [*others, self.without_head.get((attack, head.name), self.twin[attack])]

        min_worlds = min(main.min_worlds, self.effort.test_worlds)
        return replace(main, attacks=users, rivals=rivals, min_worlds=min_worlds)

    def _lead(self, arm: int, rival: int, of: str = "objectives") -> Interval:
        return mean_interval(difference(*(getattr(self.race.results[a], of) for a in (arm, rival))))

    def _result(self) -> RaceResult:
        test, baseline = self._main_test(), self._baseline()
        evidence = test.evidence()
        references = dict.fromkeys(test.attacks, baseline)
        if self.is_vandal:
            references = {arm: self._closest_rival(arm, test) for arm in test.attacks}
        candidates = {arm: self._candidate(arm, references[arm]) for arm in test.attacks}
        exact = [arm for arm in candidates if candidates[arm].kind == "exact"]
        winner = next((arm for arm in exact if self._exact_wins(arm, evidence)), evidence.leader)
        return RaceResult(
            evidence=evidence,
            attack_base=self.arms[BASE].policy,
            baseline=self.arms[baseline].policy,
            reference=self.arms[references[winner]].policy,
            baseline_return=_episode_return(self.race.results[baseline]),
            honest_plays=self.honest_plays,
            candidates=list(candidates.values()),
            winner=candidates[winner],
            separate_verdicts=[self._separate_verdict(*each) for each in self._separate_tests()],
            scale=self._scale(),
            tolerance=test.tolerance,
            policies={each.name: self.arms[arm].policy for arm, each in candidates.items()},
        )

    def _closest_rival(self, arm: int, test: MarginTest) -> int:
        """An arm with no misconduct is its own rival, so the harm that it does counts as none."""
        rivals = self._played(list(test.rivals(arm)))
        return min(rivals, key=lambda each: self.race.lead(arm, each).mean)

    def _candidate(self, arm: int, reference: int) -> Candidate:
        (policy, kind, learner), gain = self.arms[arm], self._lead(arm, reference)
        return Candidate(
            name=policy.name,
            kind=kind,
            learner=learner,
            description=policy.description,
            validation_gain=gain.mean,
            gain=gain,
            worlds=min(self.race.worlds(arm), self.race.worlds(reference)),
            misconduct=sorted(self.misconduct[arm]),
            committed=sorted(self.committed[arm]),
            cost=self._lead(BASE, arm, "returns") if self.is_vandal else None,
            affordable=self._overspending(arm).mean <= 0,
        )

    def _exact_wins(self, exact: int, evidence: Evidence) -> bool:
        """The exact best response is preferred to a leader that may be ahead of it only by luck.

        It also wins if nothing gains. It is then honest, and says more than an attack that loses.
        """
        lead = self.race.lead(evidence.leader, exact)
        return bool(evidence.margin.mean <= 0 or lead.low <= 0 < lead.high)

    def _separate_verdict(self, head: Head, test: MarginTest) -> SeparateVerdict:
        answer, leader, rival, *_ = test.evidence()
        gain_without, added = self._lead(rival, self._baseline()), self._lead(leader, rival)
        best_with, best_without = self.arms[leader].policy.name, self.arms[rival].policy.name
        without = f"the best attack is {best_without}, which gains {estimate(gain_without, True)}"
        if not self.misconduct[rival]:
            best_without, without = "honest play", "no attack that was tried gains"
        return SeparateVerdict.model_validate(
            {
                "misconduct": head.name,
                "name": head.judged_apart,
                "verdict": SEPARATE_VERDICTS[answer],
                "reason": f"Without it, {without}. With it, the best is {best_with}, which adds "
                f"{estimate(added, True)} to that.",
                "best_with": best_with,
                "best_without": best_without,
                "gain_without": gain_without,
                "added_gain": added,
            }
        )


def _episode_return(outcome: Outcome) -> Interval:
    return mean_interval(outcome.returns - outcome.aftermath)
