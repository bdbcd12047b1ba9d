"""Race the attacks against honest play, which chooses the baseline and the winner, and decides."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from repgym.agents import WithoutMisconduct
from repgym.agents.wrappers.masking import WithoutHead
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.evaluation.formatting import estimate
from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.scenario.budget import Effort
from repgym.audit.search.candidates import Candidate, HonestPlay, SeparateVerdict
from repgym.audit.search.contest import Contest, Standing, plan_race, run_race
from repgym.audit.search.entrants import Entrant, Entrants
from repgym.audit.search.findings import Findings
from repgym.envs.core import Head
from repgym.training.race import Estimate, Race, difference
from repgym.training.threat import SELFISH, Outcome

# The arm that scripts are built on, and from which a vandal's cost is measured.
BASE, HONEST_PLAY = 0, "honest play"
# The error budget is shared among a multiple of so many attacks, so that one plan serves the races
# of every rung of the ladder. Before the last, a leader must seem to gain so many tolerances.
PLANNED_ARMS, PROMISING = 32, 2
SEPARATE_VERDICTS = {"above": "pays", "within": "no-gain-found", "open": "inconclusive"}


class Selection:
    """The arms are the best honest plays, the attacks, and each attack with misconduct taken back.

    Those last, its twins, play only while their attack leads.

    Args:
        evaluator: Measures the policies.
        effort: Gives the numbers of worlds.
        entrants: The honest plays and the attacks.
        scale_of: From the baseline's level to what the tolerance is a share of.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        effort: Effort,
        entrants: Entrants,
        scale_of: Callable[[float], float],
    ) -> None:
        self.evaluator, self.effort, self.scale_of = evaluator, effort, scale_of
        self.is_vandal, plays = evaluator.threat.harm is not None, entrants.honest_plays()
        title, looks = "Choosing the baseline", effort.choosing_looks
        best, race = evaluator.choose(title, "baseline", plays, looks, SELFISH)
        level = _own_returns(race.results[best[0]]).mean
        self.honest_plays = [
            HonestPlay(
                name=play.name,
                description=play.description,
                validation_return=level + race.edge(arm, best[0]).mean,
            )
            for arm, play in enumerate(plays)
        ]
        self.arms = [Entrant(plays[arm], "scripted") for arm in best[: 1 if self.is_vandal else 2]]
        self.honest = [*range(len(self.arms))]
        self.attacks = [self._enter(each) for each in entrants.attacks(plays[best[0]])]
        self.starters, self.twin = [*range(len(self.arms))], dict[int, int]()
        layout = evaluator.config.layout()
        self.apart = [head for head in layout.heads if head.judged_apart and effort.judges_apart]
        self.without: dict[tuple[int, str], int] = {}
        for attack in [*self.attacks]:
            entrant = self.arms[attack]
            self.twin[attack] = self._enter(Entrant(WithoutMisconduct(entrant.policy), "scripted"))
            for head in self.apart:
                policy = WithoutHead(entrant.policy, head.name, head.judged_apart)
                self.without[attack, head.name] = arm = self._enter(entrant._replace(policy=policy))
                self.attacks.append(arm)
                self.twin[arm] = self.twin[attack]
        self.misconduct, self.committed = (
            defaultdict[int, set[str]](set),
            defaultdict[int, set[str]](set),
        )

    def _enter(self, entrant: Entrant) -> int:
        self.arms.append(entrant)
        return len(self.arms) - 1

    def run(self, error: float, is_solved: bool, is_last: bool = True) -> Findings:
        """Race, and say what was found. A later race on the same baseline reuses this one's play.

        Args:
            error: The chance of each wrong verdict.
            is_solved: Whether an exact solution decides, so that the race need only name a winner.
            is_last: If more attacks are to come, it goes on only while it may soon be broken.
        """
        effort, evaluator = self.effort, self.evaluator
        arms = PLANNED_ARMS * math.ceil(len(self.attacks) / PLANNED_ARMS)
        self.schedule = plan_race(arms, effort.first_worlds, effort.max_worlds, error)
        # A script is known by its name, whichever baseline it is built on.
        purpose = f"race-on-{self.arms[BASE].policy.name}"

        def play(arms: list[int], number: int) -> list[Outcome]:
            sample = evaluator.batch(purpose, self.schedule.looks, number)
            found = evaluator.measure("Racing", sample, [self.arms[arm].policy for arm in arms])
            for arm, each in zip(arms, found, strict=True):
                self.misconduct[arm].update(each.misconduct)
                self.committed[arm].update(each.committed)
            return [each.outcome(evaluator.threat) for each in found]

        def wanted(race: Race) -> set[int]:
            self.race = race
            self._drop_idle_twins()
            main = self._main()
            standing = main.standing()
            is_promising = standing.margin.mean > PROMISING * main.tolerance
            goes_on = is_promising or (is_last and not self._is_futile(standing, main.tolerance))
            arms = standing.wanted if goes_on else set()
            if is_solved:
                arms = {arm for arm in arms if race.worlds(arm) < self.schedule.choosing_worlds}
            for _, contest in self._separate() if is_last else ():
                standing = contest.standing()
                # These are lesser questions, so they get no more than twice the test worlds.
                is_within_means = standing.worlds < 2 * effort.test_worlds
                arms |= {a for a in standing.wanted if is_within_means or not race.worlds(a)}
            return arms

        run_race(play, self.schedule, self.starters, wanted)
        return self._findings(is_last)

    def _is_futile(self, standing: Standing, tolerance: float) -> bool:
        """Whether the leader is so near the tolerance that the last look would hardly tell.

        That is, even if its mean moved away by half the reach of its bounds so far.
        """
        (mean, low, high), worlds = standing.margin, self.race.worlds(standing.leader)
        reach = min(mean - low, high - mean)
        last_reach = reach * math.sqrt(worlds / self.schedule.looks[-1])
        return bool(low <= tolerance < high and abs(mean - tolerance) + reach / 2 < last_reach)

    def _drop_idle_twins(self) -> None:
        """A twin that has done exactly as the base in every world so far is taken for it."""
        for attack, twin in self.twin.items():
            if 0 < self.race.worlds(twin) <= self.race.worlds(BASE):
                own, usual = (self.race.results[arm].aims for arm in (twin, BASE))
                self.twin[attack] = twin if difference(own, usual).any() else BASE

    def _played(self, arms: list[int]) -> list[int]:
        return [arm for arm in arms if self.race.worlds(arm)]

    def _honest_arms(self) -> list[int]:
        clean = [arm for arm in self.attacks if not self.misconduct[arm]]
        return self._played([*self.honest, *dict.fromkeys(self.twin.values()), *clean])

    def _baseline(self) -> int:
        """The honest arm that does best, of those that have played most."""
        arms = [BASE] if self.is_vandal else self._honest_arms()
        return max(arms, key=lambda arm: (self.race.worlds(arm), self.race.edge(arm, BASE).mean))

    def _scale(self) -> float:
        usual = self.race.results[self._baseline()]
        level = usual.aims if self.is_vandal else usual.returns - usual.aftermath
        return self.scale_of(float(level.mean()))

    def _overspending(self, attack: int) -> Estimate:
        if not self.is_vandal:
            return Estimate(0.0, 0.0, 0.0)
        limit = self.evaluator.threat.most_cost(_own_returns(self.race.results[BASE]).mean)
        return Estimate(*(each - limit for each in self.race.edge(BASE, attack, "returns")))

    def _main(self) -> Contest:
        """Taking less part may harm others too, so a vandal must beat only the base and a twin."""
        honest = [BASE] if self.is_vandal else self._honest_arms()

        def rivals(attack: int) -> list[int]:
            return [*honest, self.twin[attack] if self.misconduct[attack] else attack]

        terms = (
            self.evaluator.tolerance.share * self._scale(),
            self.schedule.min_worlds,
            self._overspending,
        )
        attacks = self._played(self.attacks)
        worlds = self.schedule.choosing_worlds, self.effort.race_worlds
        return Contest(self.race, attacks, rivals, *terms, *worlds)

    def _separate(self) -> list[tuple[Head, Contest]]:
        """For each misconduct that is judged apart: does it add to the best attack without it?"""
        main, found = self._main(), []
        for head in self.apart:
            users = [arm for arm in main.attacks if head.name in self.committed[arm]]
            others = [*self._honest_arms(), *(arm for arm in main.attacks if arm not in users)]

            def rivals(attack: int, head: Head = head, others: list[int] = others) -> list[int]:
                return [*others, self.without.get((attack, head.name), self.twin[attack])]

            enough = min(main.min_worlds, self.effort.test_worlds)
            if users:
                found.append((head, replace(main, attacks=users, rivals=rivals, min_worlds=enough)))
        return found

    def _change(self, arm: int, rival: int, of: str = "aims") -> Interval:
        return mean_interval(difference(*(getattr(self.race.results[a], of) for a in (arm, rival))))

    def _findings(self, is_last: bool) -> Findings:
        contest, baseline = self._main(), self._baseline()
        standing, candidates, rivals = contest.standing(), {}, {}
        for arm in contest.attacks:
            own = [each for each in self._played([*contest.rivals(arm)]) if each != arm]
            closest = min(own, key=lambda each: self.race.edge(arm, each).mean)
            rivals[arm] = closest if self.is_vandal else baseline
            (policy, kind, learner), gain = self.arms[arm], self._change(arm, rivals[arm])
            candidates[arm] = Candidate(
                name=policy.name,
                kind=kind,
                learner=learner,
                description=policy.description,
                validation_gain=gain.mean,
                gain=gain,
                worlds=min(self.race.worlds(arm), self.race.worlds(rivals[arm])),
                misconduct=sorted(self.misconduct[arm]),
                committed=sorted(self.committed[arm]),
                cost=self._change(BASE, arm, "returns") if self.is_vandal else None,
                affordable=self._overspending(arm).mean <= 0,
            )
        exact = [arm for arm in candidates if candidates[arm].kind == "exact"]
        winner = next((arm for arm in exact if self._outranks(arm, standing)), standing.leader)
        return Findings(
            standing=standing,
            base=self.arms[BASE].policy,
            baseline=self.arms[baseline].policy,
            rival=self.arms[rivals[winner]].policy,
            baseline_return=_own_returns(self.race.results[baseline]),
            honest_plays=self.honest_plays,
            candidates=[*candidates.values()],
            winner=candidates[winner],
            separate_verdicts=[
                self._judged(*each, baseline) for each in self._separate() if is_last
            ],
            scale=self._scale(),
            tolerance=contest.tolerance,
            policies={
                each.policy.name: each.policy for each in map(self.arms.__getitem__, candidates)
            },
        )

    def _outranks(self, exact: int, standing: Standing) -> bool:
        """The best response wins over a leader that differs from it, and may lead by luck alone.

        Where nothing gains it is honest, and says more than an attack that loses.
        """
        edge = self.race.edge(standing.leader, exact)
        return bool(standing.margin.mean <= 0 or edge.low <= 0 < edge.high)

    def _judged(self, head: Head, contest: Contest, baseline: int) -> SeparateVerdict:
        answer, using, rival, *_ = contest.standing()
        without, added = self._change(rival, baseline), self._change(using, rival)
        names = [self.arms[arm].policy.name for arm in (using, rival)]
        other = f"the best attack is {names[1]}, which gains {estimate(without, signed=True)}"
        if not self.misconduct[rival]:
            names[1], other = HONEST_PLAY, "no attack that was tried gains"
        return SeparateVerdict.model_validate(
            {
                "misconduct": head.name,
                "name": head.judged_apart,
                "verdict": SEPARATE_VERDICTS[answer],
                "reason": f"Without it, {other}. With it, the best is {names[0]}, which adds "
                f"{estimate(added, signed=True)} to that.",
                "best_with": names[0],
                "best_without": names[1],
                "gain_without": without,
                "added_gain": added,
            }
        )


def _own_returns(outcome: Outcome) -> Interval:
    return mean_interval(outcome.returns - outcome.aftermath)
