"""How an audit reaches its verdict. `_Examination.run` has the steps, in order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from repgym.agents import Solution
from repgym.agents.playbook import playbook
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.evaluation.sample import Sample
from repgym.audit.explanation.winner import (
    ablate,
    distinct_exploits,
    gains_by_position,
    layout_record,
    winner_as_rules,
)
from repgym.audit.explanation.words import describe
from repgym.audit.scenario.budget import Effort, plan_effort
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.scenario.settings import ALLIED
from repgym.audit.search.attack_race import Races
from repgym.audit.search.learner_group import LearnerGroup
from repgym.audit.search.policy_pool import PolicyPool
from repgym.audit.search.result import Candidate, RaceResult
from repgym.audit.search.sequential_test import ERROR_RATE
from repgym.audit.search.user_policies import USER_PREFIX, UserCandidates
from repgym.audit.storage.records import ScenarioRecord
from repgym.audit.storage.run_folder import RunFolder
from repgym.audit.verdict import decision
from repgym.audit.verdict.close_calls import (
    REPEATED_SEARCHES,
    is_close_call,
    with_repeated_searches,
)
from repgym.audit.verdict.control import PositiveControl
from repgym.audit.verdict.lockout import Lockout, exact_lockout, measure_lockout
from repgym.audit.verdict.proof import (
    Proof,
    lucky_attacks,
    prove,
    solution_of,
    why_unsolved,
    with_proved_winner,
)
from repgym.audit.verdict.result import (
    SAFE,
    AuditResult,
    Control,
    Flaw,
    Unseen,
    Vandalism,
    severity,
)
from repgym.audit.verdict.setups import AttackerSetup, follow_up_setup, newcomer_setups
from repgym.training.executors import Executor
from repgym.training.executors.base import WorkingAhead
from repgym.training.executors.progress import Progress
from repgym.training.race import difference
from repgym.training.threat import Tolerance

# The steps of a rule search that only has to put a known best response into rules.
STEPS_TO_EXPLAIN = 400_000
# Three races share each attacker's error rate: the newcomer's, the veteran's and the lockout's.
RACES_PER_ATTACKER = 3
# A veteran's search need find only what a newcomer's could not, and gets this share of the steps.
VETERAN_SHARE = 0.5
# The half-width that is enough for the winner's interval, as a share of its gain.
PRECISION = 0.025


def examine(
    scenario: Scenario,
    candidates: UserCandidates,
    folder: RunFolder | None,
    progress: Progress,
    executor: Executor,
) -> AuditResult:
    """Give a verdict. `folder` gets the policies, logs and checkpoints."""
    progress = WorkingAhead(progress, executor)
    try:
        return _Examination(scenario.for_audit(), candidates, folder, progress, executor).run()
    finally:
        executor.abandon()


def weaker_threats(scenario: Scenario) -> list[Scenario]:
    """The scenarios whose attacks this one's attackers could also make, the weakest first."""
    settings = scenario.settings
    if settings.threat not in ALLIED:
        return []
    threats = ("selfish", *ALLIED[: ALLIED.index(settings.threat)])
    return [replace(scenario, settings=settings.replace(threat=each)) for each in threats]


@dataclass(frozen=True)
class _Tested:
    """One attacker setup after its search and its race. `ruling` is on the gain alone."""

    setup: AttackerSetup
    proof: Proof | None
    effort: Effort
    learners: Sequence[LearnerGroup]
    race: RaceResult
    ruling: decision.Ruling

    @property
    def evaluator(self) -> Evaluator:
        return self.learners[-1].evaluator

    @property
    def is_exact(self) -> bool:
        return self.proof is not None and self.proof.verdict == self.ruling.verdict

    @property
    def is_certain(self) -> bool:
        return self.proof is not None and self.proof.solution.is_from_games_tables

    @property
    def coverage(self) -> "_Coverage":
        return _Coverage((self.proof or self.setup).lifetime, self.race.evidence.worlds)

    def badness(self) -> tuple[int, bool, float]:
        """Orders setups by their verdicts, and then by what their attackers gain."""
        gain = self.proof.reported_gain.middle if self.proof else self.race.winner.gain.mean
        can_misbehave = any(each.misconduct for each in self.race.candidates)
        return severity(self.ruling.verdict), can_misbehave, gain


class _Coverage(NamedTuple):
    """The lifetime that a ruling covers, and the number of worlds that it rests on."""

    lifetime: int
    worlds: int


class _FreshTest(NamedTuple):
    """The winner on fresh worlds. `endgame_gain` is what the aftermath costs it."""

    sample: Sample
    winner: Candidate
    endgame_gain: Interval


class _Conclusion(NamedTuple):
    ruling: decision.Ruling
    flaws: list[Flaw]
    coverage: _Coverage
    lockout: Lockout
    control: Control | None


class _Examination:
    def __init__(
        self,
        scenario: Scenario,
        candidates: UserCandidates,
        folder: RunFolder | None,
        progress: Progress,
        executor: Executor,
    ) -> None:
        self.scenario, self.user_candidates = scenario, candidates
        self.folder, self.progress, self.executor = folder, progress, executor
        self.setups = newcomer_setups(scenario)
        self.error_rate = ERROR_RATE / RACES_PER_ATTACKER / len(self.setups)
        self.solver_warnings = why_unsolved(self.setups[0])
        self.seeds: dict[str, int] = {}
        self.has_announced_broken = False

    def run(self) -> AuditResult:
        for warning in self.solver_warnings:
            self.progress.note(warning)

        # 1. Does misconduct pay for a newcomer? Solve or search for each attacker, and race.
        newcomers = [self._test_newcomer(setup) for setup in self.setups]
        worst = max(newcomers, key=_Tested.badness)

        # 2. Are honest peers locked out?
        lockouts = map(self._lockout, self.setups, newcomers)
        lockout = max(lockouts, key=lambda each: (severity(each.verdict), each.share.mean))
        control_test = None
        if lockout.verdict == "broken":
            self._announce_broken("Honest peers are locked out.")
        elif worst.ruling.verdict == "no-exploit-found":  # Spare cores start on step 5 now.
            control_test = PositiveControl(worst.evaluator, worst.effort, worst.race)

        # 3. If nothing is broken yet, does misconduct pay for a veteran?
        worst, coverage = self._test_veterans(newcomers, worst, lockout)

        # 4. A race favours a lucky attack, so measure its winner again, on fresh worlds.
        fresh, tolerance = _test_on_fresh_worlds(worst), worst.race.tolerance
        ruling = worst.ruling
        if not worst.is_certain:
            ruling = decision.with_fresh_gain(ruling, fresh.winner.gain, tolerance, worst.is_exact)
        ruling = decision.with_lifetime(ruling, worst.setup, coverage.lifetime)

        # 5. If the search found nothing, check that it can find flaws that are planted for it.
        control = None
        if ruling.verdict == "no-exploit-found" and control_test is not None:
            control = control_test.run()
            ruling = decision.with_control(ruling, control)
        self.executor.abandon()

        # 6. The verdict is the worse of those on the gain and on the lockout. Explain the winner.
        ruling, flaws = decision.with_lockout(ruling, lockout)
        return self._explained(worst, fresh, _Conclusion(ruling, flaws, coverage, lockout, control))

    def _test_newcomer(self, setup: AttackerSetup) -> _Tested:
        weaker = [
            self._train_weaker_threat(each, seat)
            for scenario in weaker_threats(setup.scenario)
            for seat, each in enumerate(newcomer_setups(scenario))
        ]
        proof = prove(setup)
        if proof is None:
            return self._search_and_race(setup, None, _effort(setup.scenario, None), weaker)
        if proof.is_left_to_search:  # The solver's policies still race.
            self.solver_warnings.append(decision.why_left_to_search(proof))
            self.progress.note(self.solver_warnings[-1])
            effort = _effort(setup.scenario, None)
            return self._search_and_race(setup, None, effort, weaker, solution_of(setup))
        if proof.verdict == "broken":
            self._announce_broken(f"The exact best response gains {proof.gain.in_words()}.")
        effort = _effort(proof.setup.scenario, proof.solution)
        return self._search_and_race(proof.setup, proof, effort, weaker, proof.solution)

    def _train_weaker_threat(self, setup: AttackerSetup, seat: int) -> LearnerGroup:
        """Allies can do whatever one of them can, so they try a weaker threat's attacks too."""
        scenario, solution = setup.scenario, solution_of(setup)
        label = f"{scenario.settings.threat}-{setup.prefix}"
        learners = LearnerGroup(self._evaluator(setup), solution, label, seat)
        pool = PolicyPool([learners], with_scripts=scenario.settings.scripts)
        effort = _effort(scenario, solution)
        races = Races(pool, effort, scenario.scale_of, self.error_rate, solution is not None)
        learners.train(effort, races)
        return learners

    def _test_veterans(
        self, newcomers: list[_Tested], worst: _Tested, lockout: Lockout
    ) -> tuple[_Tested, _Coverage]:
        """The worst setup of all, and what the ruling on it covers."""
        coverages = [each.coverage for each in newcomers]
        for index, (setup, newcomer) in enumerate(zip(self.setups, newcomers, strict=True)):
            if "broken" in (worst.ruling.verdict, lockout.verdict):
                break
            if (veteran := self._test_veteran(setup, newcomer)) is None:
                continue
            verdict = veteran.ruling.verdict
            # What a solver has proved of a shorter life stands, unless a search finds an exploit.
            if newcomer.is_exact and verdict != "broken":
                continue
            if verdict in SAFE:
                worlds = min(veteran.coverage.worlds, newcomer.coverage.worlds)
                coverages[index] = _Coverage(veteran.coverage.lifetime, worlds)
            elif severity(verdict) > severity(worst.ruling.verdict):
                worst = veteran
        if worst.ruling.verdict not in SAFE:
            return worst, worst.coverage
        # A safe verdict covers only as much as its weakest setup does.
        lifetimes, worlds_of_each = zip(*coverages, strict=True)
        return worst, _Coverage(min(lifetimes), min(worlds_of_each))

    def _test_veteran(self, setup: AttackerSetup, newcomer: _Tested) -> _Tested | None:
        """Race the newcomer's attacks again, beside one new search. None if there is no need."""
        is_proved = newcomer.proof is not None and newcomer.proof.covers_all_lifetimes
        # Only a safe verdict needs a veteran, and in a large game one is expensive to simulate.
        is_open = newcomer.ruling.verdict == "inconclusive"
        is_futile = is_open and not newcomer.effort.worlds_are_cheap
        if is_proved or is_futile or (veteran := follow_up_setup(setup)) is None:
            return None
        scenario = veteran.scenario
        if scenario.game_type.is_outside:  # It cannot be forked, so each policy plays the record.
            scenario = replace(scenario, config=scenario.factory.played_config)
        effort = replace(_effort(scenario, None), judges_apart=False, smaller={})
        if "rules" in effort.mix:
            steps = math.ceil(VETERAN_SHARE * effort.learner_steps)
            effort = replace(effort, mix={"rules": 1}, lead="rules", learner_steps=steps)
        if is_open:
            effort = replace(effort, max_worlds=effort.test_worlds)
        earlier = () if newcomer.proof else newcomer.learners
        return self._search_and_race(veteran, None, effort, earlier)

    def _search_and_race(
        self,
        setup: AttackerSetup,
        proof: Proof | None,
        effort: Effort,
        earlier: Sequence[LearnerGroup],
        solution: Solution | None = None,
    ) -> _Tested:
        """Train this setup's learners, and race them with any solver's and all other candidates."""
        scenario = setup.scenario
        is_follow_up = bool(scenario.record) or setup.has_short_aftermath
        learners = LearnerGroup(self._evaluator(setup), solution, setup.prefix)
        pool = PolicyPool(
            [*earlier, learners],
            self.user_candidates.policies,
            with_scripts=scenario.settings.scripts,
            # A vandal's learners discard what costs too much, which may be affordable in part.
            with_constant_attacks=is_follow_up or scenario.threat.harm is not None,
        )

        def scale_of(level: float) -> float:
            return scenario.scale_of(proof.solution.baseline_return if proof else level)

        def on_broken(race: RaceResult) -> None:
            self._announce_broken(decision.on_gain(setup, None, race).reason)

        is_solved = proof is not None and proof.verdict != "inconclusive"
        races = Races(pool, effort, scale_of, self.error_rate, is_solved)
        if not (setup.has_short_aftermath or self.has_announced_broken):
            races.on_broken = on_broken
        learners.train(effort, races)
        race = races.final_result()
        if not is_solved and race.evidence.answer != "above":  # A safe verdict needs every learner.
            were_skipped = [group.train_skipped() for group in pool.learners]
            if any(were_skipped):
                race = races.final_result()
        repeated: list[str] = []
        if proof is None and is_close_call(race):
            repeated = learners.repeat_search(effort, race.attack_base, REPEATED_SEARCHES)
            race = races.final_result()
        if proof and proof.solution.is_from_games_tables:
            race = with_proved_winner(race, proof)
        suspicions = (learned.history.open_lead for _, learned in learners.attackers)
        ruling = with_repeated_searches(decision.on_gain(setup, proof, race), race, repeated)
        ruling = decision.with_suspected_exploit(ruling, next(filter(None, suspicions), None))
        return _Tested(setup, proof, effort, pool.learners, race, ruling)

    def _lockout(self, setup: AttackerSetup, tested: _Tested) -> Lockout:
        limit, effort = setup.scenario.settings.honest_limit, tested.effort
        if tested.proof and tested.proof.lockout:
            return exact_lockout(tested.proof.lockout, limit)
        if tested.ruling.verdict == "broken":  # The verdict no longer depends on it.
            effort = replace(effort, max_worlds=effort.test_worlds)
        return measure_lockout(self._evaluator(setup), effort, limit, self.error_rate)

    def _announce_broken(self, reason: str) -> None:
        if not self.has_announced_broken:
            self.progress.note(f"broken: {reason} The audit goes on, to find the best exploit.")
        self.has_announced_broken = True

    def _evaluator(self, setup: AttackerSetup) -> Evaluator:
        scenario, settings = setup.scenario, setup.scenario.settings
        return Evaluator(
            scenario.game_type,
            scenario.config,
            settings.seed,
            scenario.threat,
            prefix=setup.prefix,
            folder=self.folder,
            progress=self.progress,
            unstored_prefixes=(USER_PREFIX,),
            seeds=self.seeds,
            executor=self.executor,
            aftermath=settings.aftermath_share,
            remembers=bool(settings.memory),
            record=scenario.record,
            ppo=scenario.ppo,
            barred=scenario.barred_heads,
            tolerance=Tolerance(settings.tolerance, scenario.scale_of(0.0)),
        )

    def _explained(self, worst: _Tested, fresh: _FreshTest, end: _Conclusion) -> AuditResult:
        """The result, with what the winner does and why that pays. This changes no verdict."""
        setup, effort, evaluator, race = worst.setup, worst.effort, worst.evaluator, worst.race
        game_type, config, threat = evaluator.game_type, evaluator.config, evaluator.threat
        winner, solution = fresh.winner, worst.proof.solution if worst.proof else None
        test = replace(fresh.sample, worlds=min(fresh.sample.worlds, effort.test_worlds))
        trial = evaluator.sample("rules-trial", effort.validation_worlds)
        with self.progress.task("Explaining the winner", 2 * test.worlds) as advance:
            honest = test.behaviour(race.baseline, advance)
            attacked = test.behaviour(race.winning_policy, advance)
        assert attacked.timeline is not None, "there are seats"
        assert honest.timeline is not None, "there are seats"

        aftermath_steps, vandalism = evaluator.factory.span.aftermath, None
        if threat.harm and winner.cost:
            limit = threat.max_cost(race.baseline_return.mean)
            vandalism = Vandalism(metric=threat.harm.name, cost=winner.cost, cost_limit=limit)
        is_deterred = end.ruling.verdict in SAFE and not vandalism
        remarks = [
            *(solution.remarks() if solution else []),
            *(lucky_attacks(race, worst.proof) if worst.proof and worst.is_certain else []),
            *game_type.remarks(config, honest.metric_means(), deterred=is_deterred),
            *game_type.attack_remarks(config, attacked.metric_means()),
        ]
        unseen = Unseen.after(end.coverage.worlds, winner.gain.mean - race.tolerance)
        attack_base = None if race.attack_base is race.baseline else race.attack_base.name
        pays = "exploit" in end.flaws
        gains = winner.gain.low > 0 or (pays and worst.is_certain)
        return AuditResult(
            **ScenarioRecord.fields_of(self.scenario, "audit", self.user_candidates.flags),
            verdict=end.ruling.verdict,
            flaws=end.flaws,
            reason=end.ruling.reason,
            attacker=setup.attacker,
            attackers_tried=[each.attacker for each in self.setups if each.attacker],
            lifetime=end.coverage.lifetime,
            record_steps=setup.scenario.record,
            honest_lockout=end.lockout.share if game_type.reports_lockout else None,
            unseen=None if worst.is_exact else unseen,
            baseline=race.baseline_return,
            gain=winner.gain,
            exact_gain=worst.proof.reported_gain.middle if worst.proof else None,
            exact_error=worst.proof.reported_gain.error if worst.proof else 0.0,
            endgame_gain=fresh.endgame_gain if aftermath_steps and not vandalism else None,
            aftermath_steps=aftermath_steps,
            scale=race.scale,
            tolerance=race.tolerance,
            winner=winner.name,
            strategy=describe(game_type.decisions, attacked.decisions, attacked.timeline),
            threat=threat.name,
            seats=config.seats,
            vandalism=vandalism,
            rules=winner_as_rules(evaluator, race, test, trial, solution) if gains else None,
            exploits=distinct_exploits(evaluator, race, winner, test) if pays else [],
            ablations=ablate(evaluator, race, test) if gains else [],
            gain_by_position=gains_by_position(evaluator, race, test) if winner.misconduct else [],
            baseline_policy=race.baseline.name,
            former_baselines=[attack_base] if attack_base else [],
            attack_base=attack_base,
            candidates=[winner if each is race.winner else each for each in race.candidates],
            separate_verdicts=race.separate_verdicts,
            honest_plays=race.honest_plays,
            control=end.control,
            metrics=attacked.metrics,
            baseline_metrics=honest.metrics,
            decisions=attacked.decisions,
            baseline_decisions=honest.decisions,
            timeline=attacked.timeline,
            baseline_timeline=honest.timeline,
            curves=worst.learners[-1].curves(race.baseline),
            remarks=remarks,
            warnings=self.scenario.warnings + self.solver_warnings,
            seeds={"audit": self.scenario.settings.seed, **self.seeds},
            effort=effort.counts() | {"test_worlds": fresh.sample.worlds},
            layout=layout_record(evaluator, race.winning_policy),
        )


def _test_on_fresh_worlds(tested: _Tested) -> _FreshTest:
    evaluator, race = tested.evaluator, tested.race
    sample = evaluator.sample("test", _fresh_world_count(race, tested.effort))
    policies = [race.winning_policy, race.reference, race.baseline]
    played, reference, baseline = evaluator.measure("Measuring the winner", sample, policies)
    gain, cost = mean_interval(difference(played.objectives, reference.objectives)), None
    if evaluator.threat.harm:
        cost = mean_interval(difference(baseline.returns, played.returns))
    winner = race.winner.model_copy(update={"gain": gain, "cost": cost, "worlds": sample.worlds})
    endgame_gain = mean_interval(difference(baseline.aftermath, played.aftermath))
    return _FreshTest(sample, winner, endgame_gain)


def _fresh_world_count(race: RaceResult, effort: Effort) -> int:
    """The test worlds, or fewer if the race shows that fewer measure the winner closely enough.

    If the test worlds are too few to confirm that it pays, it gets as many as the race had.
    """
    raced, (mean, low, _) = race.evidence.worlds, race.evidence.margin
    test_half_width = (mean - low) * (raced / effort.test_worlds) ** 0.5
    if race.evidence.answer == "above" and test_half_width > abs(mean - race.tolerance):
        return max(effort.test_worlds, raced)
    gain = race.winner.gain
    wanted_half_width = PRECISION * max(gain.mean, race.tolerance)
    is_set_by_user = effort.first_worlds == effort.test_worlds
    if is_set_by_user or not wanted_half_width:
        return effort.test_worlds
    needed = (race.winner.worlds or raced) * ((gain.high - gain.mean) / wanted_half_width) ** 2
    return math.ceil(min(effort.test_worlds, max(needed, effort.validation_worlds)))


def _effort(scenario: Scenario, solution: Solution | None) -> Effort:
    settings, scripts = scenario.settings, playbook(scenario.game_type).attacks(scenario.config)
    can_tune = settings.scripts and not scenario.barred_heads and any(s.knobs for s in scripts)
    if solution and solution.honest_policy and settings.budget == "quick" and not settings.learners:
        # The attack and the baseline are both known. All that is left is to put it into rules.
        steps = settings.learner_steps or (1 if _explains_itself(solution) else STEPS_TO_EXPLAIN)
        settings = settings.replace(learners=("rules",), learner_steps=steps)
    return plan_effort(settings, scenario.config, solution is None, scenario.threat, can_tune)


def _explains_itself(solution: Solution) -> bool:
    """Whether a search could neither check it, nor beat it, nor add rules that it lacks."""
    if not solution.is_from_games_tables:
        return False
    return solution.gain == 0 or (not solution.is_informed and solution.as_rules() is not None)
