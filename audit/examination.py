"""The audit itself: try each case, decide on the worst, and explain its winner."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from repgym.agents import Solution
from repgym.agents.playbook import playbook
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.evaluation.intervals import mean_interval
from repgym.audit.explanation.ablation import ablate, winner_as_rules
from repgym.audit.explanation.exploits import unlike_exploits
from repgym.audit.explanation.positions import gains_by_position
from repgym.audit.explanation.words import describe
from repgym.audit.scenario.budget import Effort, plan_effort
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.scenario.threats import ALLIED
from repgym.audit.search.contenders import Contenders
from repgym.audit.search.contest import ERROR
from repgym.audit.search.entrants import Entrants
from repgym.audit.search.entries import OWN, Entries
from repgym.audit.search.findings import Findings
from repgym.audit.search.lookout import Races
from repgym.audit.storage.records import ScenarioRecord
from repgym.audit.storage.run_folder import RunFolder
from repgym.audit.verdict import logic
from repgym.audit.verdict.cases import Case, first_cases, later_case
from repgym.audit.verdict.control import Controller
from repgym.audit.verdict.lockout import Lockout, exact_lockout, measure_lockout
from repgym.audit.verdict.proof import Proof, prove, solution_of, why_unsolved
from repgym.audit.verdict.reach import layout_record
from repgym.audit.verdict.result import SAFE, WORST_FIRST, AuditResult, Vandalism
from repgym.training.executors import Executor
from repgym.training.executors.base import WorkingAhead
from repgym.training.executors.progress import Progress
from repgym.training.race import difference
from repgym.training.threat import Tolerance

STEPS_TO_EXPLAIN = 400_000
# The races of one attacker, which share the error budget: of a newcomer, a veteran and the lockout.
RACES_PER_CASE = 3
# A veteran's search need find only what a newcomer's could not, and gets this share of the steps.
VETERAN_SHARE = 0.5
# The half-width that is enough for the winner's interval, as a share of its gain.
PRECISION = 0.025


@dataclass(frozen=True)
class Tried:
    """A case that has been searched and raced, with its ruling on the gain."""

    case: Case
    proof: Proof | None
    effort: Effort
    trained: Sequence[Contenders]
    found: Findings
    ruling: logic.Ruling

    @property
    def evaluator(self) -> Evaluator:
        return self.trained[-1].evaluator

    @property
    def is_exact(self) -> bool:
        return self.proof is not None and self.proof.verdict == self.ruling.verdict

    @property
    def lifetime(self) -> int:
        return self.proof.lifetime if self.proof else self.case.lifetime

    @property
    def worlds(self) -> int:
        return self.found.standing.worlds

    @property
    def rank(self) -> tuple[int, bool, float]:
        """The worst verdict comes first, and then the attacker that gains most."""
        gain = self.proof.solution.gain if self.proof else self.found.winner.gain.mean
        can_misbehave = any(each.misconduct for each in self.found.candidates)
        return WORST_FIRST.index(self.ruling.verdict), not can_misbehave, -gain


def examine(
    scenario: Scenario,
    entries: Entries,
    folder: RunFolder | None,
    progress: Progress,
    executor: Executor,
) -> AuditResult:
    """Give a verdict. `folder` gets the policies, logs and checkpoints."""
    progress = WorkingAhead(progress, executor)
    try:
        return _Examination(scenario.for_audit(), entries, folder, progress, executor).run()
    finally:
        executor.abandon()


def weaker_threats(scenario: Scenario) -> list[Scenario]:
    """The scenarios whose attacks this one's attackers could also make, the weakest first."""
    settings = scenario.settings
    threats = (
        ("selfish", *ALLIED[: ALLIED.index(settings.threat)]) if settings.threat in ALLIED else ()
    )
    return [replace(scenario, settings=settings.replace(threat=each)) for each in threats]


@dataclass
class _Examination:
    scenario: Scenario
    entries: Entries
    folder: RunFolder | None
    progress: Progress
    executor: Executor
    seeds: dict[str, int] = field(default_factory=dict)
    controller: Controller | None = None
    has_said_broken: bool = False

    def run(self) -> AuditResult:
        cases = first_cases(self.scenario)
        self.error = ERROR / RACES_PER_CASE / len(cases)
        self.unsolved = why_unsolved(cases[0])
        for note in self.unsolved:
            self.progress.note(note)
        first = [*map(self._try_first, cases)]
        lockout = min(
            map(self._lockout, cases, first),
            key=lambda each: (WORST_FIRST.index(each.verdict), -each.share.mean),
        )
        worst = min(first, key=lambda each: each.rank)
        if lockout.verdict == "broken":
            self._say_broken("Honest peers are locked out.")
        elif worst.ruling.verdict == "no-exploit-found":  # Spare cores start on it now.
            self.controller = Controller(worst.evaluator, worst.effort, worst.found)
        lifetimes, worlds = [each.lifetime for each in first], [each.worlds for each in first]
        for place, (case, earlier) in enumerate(zip(cases, first, strict=True)):
            if "broken" in (worst.ruling.verdict, lockout.verdict):
                break
            if (later := self._try_later(case, earlier)) is None:
                continue
            # A search can only add a flaw to what a solver has proved of a shorter life.
            verdict = later.ruling.verdict
            if verdict == "broken" or (verdict == "inconclusive" and not earlier.is_exact):
                worst = min(worst, later, key=lambda each: each.rank[0])
            elif not earlier.is_exact:
                lifetimes[place], worlds[place] = later.lifetime, min(later.worlds, earlier.worlds)
        if worst.ruling.verdict in SAFE:  # As sure as its weakest case.
            return self._result(worst, lockout, min(lifetimes), min(worlds))
        return self._result(worst, lockout, worst.lifetime, worst.worlds)

    def _try_first(self, case: Case) -> Tried:
        """Train the learners of any weaker threat too, since allies can do what one of them can."""
        trained = []
        for weaker in weaker_threats(case.scenario):
            for seat, each in enumerate(first_cases(weaker)):
                label, solution = f"{weaker.settings.threat}-{each.prefix}", solution_of(each)
                trained.append(own := Contenders(self._evaluator(each), solution, label, seat))
                effort, entrants = (
                    _effort(each.scenario, solution),
                    Entrants([own], (), each.scenario.settings.scripts),
                )
                races = Races(
                    own.evaluator,
                    effort,
                    entrants,
                    each.scenario.scale_of,
                    self.error,
                    bool(solution),
                )
                own.train(effort, races)
        proof = prove(case)
        if proof and proof.verdict == "broken":
            self._say_broken(f"The exact best response gains {proof.gain.in_words()}.")
        case, solution = (proof.case, proof.solution) if proof else (case, None)
        return self._try(case, proof, _effort(case.scenario, solution), trained)

    def _try_later(self, case: Case, earlier: Tried) -> Tried | None:
        """All the attacks so far are raced again, beside one new search."""
        is_proved = earlier.proof is not None and earlier.proof.is_whole
        # A veteran is needed only for an all-clear, and in a large game it is dear.
        is_futile = earlier.ruling.verdict == "inconclusive" and not earlier.effort.worlds_are_cheap
        if is_proved or is_futile or (later := later_case(case)) is None:
            return None
        scenario, effort = later.scenario, _effort(later.scenario, None)
        if scenario.game_type.is_outside:  # Each policy must play the record for itself.
            effort = _effort(replace(scenario, config=scenario.factory.played_config), None)
        if "rules" in effort.mix:
            steps = math.ceil(VETERAN_SHARE * effort.learner_steps)
            effort = replace(effort, mix={"rules": 1}, lead="rules", learner_steps=steps)
        if earlier.ruling.verdict == "inconclusive":  # There will be no all-clear to back.
            effort = replace(effort, max_worlds=effort.test_worlds)
        effort = replace(effort, judges_apart=False, smaller={})
        return self._try(later, None, effort, () if earlier.proof else earlier.trained)

    def _try(
        self, case: Case, proof: Proof | None, effort: Effort, earlier: Sequence[Contenders]
    ) -> Tried:
        scenario, solution = case.scenario, proof.solution if proof else None
        own = Contenders(self._evaluator(case), solution, case.prefix)
        is_later = bool(scenario.record) or case.is_of_last_steps
        entrants = Entrants(
            [*earlier, own], self.entries.policies, scenario.settings.scripts, is_later
        )

        def scale_of(level: float) -> float:
            return scenario.scale_of(solution.baseline_return if solution else level)

        def on_broken(found: Findings) -> None:
            self._say_broken(logic.on_gain(case, None, found).reason)

        is_solved = proof is not None and proof.verdict != "inconclusive"
        is_news = not (case.is_of_last_steps or self.has_said_broken)
        races = Races(own.evaluator, effort, entrants, scale_of, self.error, is_solved)
        races.on_broken = on_broken if is_news else None
        own.train(effort, races)
        found = races.last()
        if not is_solved and found.standing.answer != "above":
            has_more = [each.train_the_rest() for each in entrants.trained]
            found = races.last() if any(has_more) else found
        leads = (learned.history.open_lead for _, learned in own.attackers)
        lead = next(filter(None, leads), None)
        ruling = logic.with_open_lead(logic.on_gain(case, proof, found), lead)
        return Tried(case, proof, effort, entrants.trained, found, ruling)

    def _say_broken(self, reason: str) -> None:
        if not self.has_said_broken:
            self.progress.note(f"broken: {reason} The audit goes on, to find the best exploit.")
        self.has_said_broken = True

    def _evaluator(self, case: Case) -> Evaluator:
        scenario, settings = case.scenario, case.scenario.settings
        return Evaluator(
            scenario.game_type,
            scenario.config,
            settings.seed,
            scenario.threat,
            prefix=case.prefix,
            folder=self.folder,
            progress=self.progress,
            changeable=(OWN,),
            seeds=self.seeds,
            executor=self.executor,
            aftermath=settings.aftermath_share,
            remembers=bool(settings.memory),
            record=scenario.record,
            ppo=scenario.ppo,
            barred=scenario.barred_heads,
            tolerance=Tolerance(settings.tolerance, scenario.scale_of(0.0)),
        )

    def _lockout(self, case: Case, tried: Tried) -> Lockout:
        limit = case.scenario.settings.honest_limit
        if tried.proof and tried.proof.lockout:
            return exact_lockout(tried.proof.lockout, limit)
        effort = tried.effort
        if tried.ruling.verdict == "broken":  # The verdict no longer rests on it.
            effort = replace(effort, max_worlds=effort.test_worlds)
        return measure_lockout(self._evaluator(case), effort, limit, self.error)

    def _result(self, tried: Tried, lockout: Lockout, lifetime: int, worlds: int) -> AuditResult:
        """The race favours a lucky attack, so its winner is measured once more, on fresh worlds."""
        case, effort, evaluator, found = tried.case, tried.effort, tried.evaluator, tried.found
        game_type, config, threat = evaluator.game_type, evaluator.config, evaluator.threat
        solution = tried.proof.solution if tried.proof else None
        fresh = evaluator.sample("test", _fresh_worlds(found, effort))
        policies = [found.winning_policy, found.rival, found.baseline]
        played, rival, usual = evaluator.measure("Measuring the winner", fresh, policies)
        gain = mean_interval(difference(played.aims, rival.aims))
        cost = mean_interval(difference(usual.returns, played.returns)) if threat.harm else None
        winner = found.winner.model_copy(
            update={"gain": gain, "cost": cost, "worlds": fresh.worlds}
        )

        ruling = logic.checked(tried.ruling, gain, found.tolerance, tried.is_exact)
        ruling, control = logic.with_lifetime(ruling, case, lifetime), None
        if ruling.verdict == "no-exploit-found" and lockout.verdict != "broken":
            control = (self.controller or Controller(evaluator, effort, found)).run()
            ruling = logic.with_control(ruling, control)
        (verdict, reason), flaws = logic.with_lockout(ruling, lockout)
        is_clear = verdict in SAFE

        self.executor.abandon()
        test = replace(fresh, worlds=min(fresh.worlds, effort.test_worlds))
        trial = evaluator.sample("rules-trial", effort.validation_worlds)
        is_exploit = gain.low > 0  # What gains nothing needs no explaining.
        with self.progress.task("Explaining the winner", 2 * test.worlds) as advance:
            honest = test.behaviour(found.baseline, advance)
            attacked = test.behaviour(found.winning_policy, advance)
        assert attacked.timeline is not None, "there are seats"
        assert honest.timeline is not None, "there are seats"
        levels, attacked_levels = (
            {name: each.mean for name, each in play.metrics.items()} for play in (honest, attacked)
        )
        aftermath_steps, vandalism = evaluator.factory.span.aftermath, None
        if threat.harm and cost:
            limit = threat.most_cost(found.baseline_return.mean)
            vandalism = Vandalism(metric=threat.harm.name, cost=cost, cost_limit=limit)
        endgame_gain = mean_interval(difference(usual.aftermath, played.aftermath))
        bases = [found.base.name] if found.base is not found.baseline else []
        return AuditResult(
            **ScenarioRecord.fields_of(self.scenario, "audit", self.entries.flags),
            verdict=verdict,
            flaws=flaws,
            reason=reason,
            attacker=case.attacker,
            attackers_tried=[c.attacker for c in first_cases(self.scenario) if c.attacker],
            lifetime=lifetime,
            record_steps=case.scenario.record,
            honest_lockout=lockout.share,
            unseen=None if tried.is_exact else logic.unseen(worlds, gain.mean, found.tolerance),
            baseline=found.baseline_return,
            gain=gain,
            exact_gain=tried.proof.gain.middle if tried.proof else None,
            exact_error=solution.error if solution else 0.0,
            endgame_gain=endgame_gain if aftermath_steps and not vandalism else None,
            aftermath_steps=aftermath_steps,
            scale=found.scale,
            tolerance=found.tolerance,
            winner=winner.name,
            strategy=describe(game_type.decisions, attacked.decisions, attacked.timeline),
            threat=threat.name,
            seats=config.seats,
            vandalism=vandalism,
            rules=winner_as_rules(evaluator, found, test, trial) if is_exploit else None,
            exploits=unlike_exploits(evaluator, found, winner, test) if "exploit" in flaws else [],
            ablations=ablate(evaluator, found, test) if is_exploit else [],
            gain_by_position=gains_by_position(evaluator, found, test) if winner.misconduct else [],
            baseline_policy=found.baseline.name,
            former_baselines=bases,
            attack_base=next(iter(bases), None),
            candidates=[winner if each is found.winner else each for each in found.candidates],
            separate_verdicts=found.separate_verdicts,
            honest_plays=found.honest_plays,
            control=control,
            metrics=attacked.metrics,
            baseline_metrics=honest.metrics,
            decisions=attacked.decisions,
            baseline_decisions=honest.decisions,
            timeline=attacked.timeline,
            baseline_timeline=honest.timeline,
            curves=tried.trained[-1].curves(found.baseline),
            remarks=(solution.remarks() if solution else [])
            + game_type.remarks(config, levels, deterred=is_clear and not vandalism)
            + game_type.attack_remarks(config, attacked_levels),
            warnings=self.scenario.warnings + self.unsolved,
            seeds={"audit": self.scenario.settings.seed, **self.seeds},
            effort=effort.counts() | {"test_worlds": fresh.worlds},
            layout=layout_record(evaluator, found.winning_policy),
        )


def _fresh_worlds(found: Findings, effort: Effort) -> int:
    """The test worlds, or fewer if the race shows that they measure the winner closely.

    Where even the test worlds could not show what the race has, it gets as many as that had.
    """
    raced, (mean, low, _) = found.standing.worlds, found.standing.margin
    is_close = (mean - low) * (raced / effort.test_worlds) ** 0.5 > abs(mean - found.tolerance)
    if is_close and found.standing.answer == "above":
        return max(effort.test_worlds, raced)
    gain, wanted = found.winner.gain, PRECISION * max(found.winner.gain.mean, found.tolerance)
    if effort.first_worlds == effort.test_worlds or not wanted:  # The user has set them.
        return effort.test_worlds
    needed = (found.winner.worlds or raced) * ((gain.high - gain.mean) / wanted) ** 2
    return math.ceil(min(effort.test_worlds, max(needed, effort.validation_worlds)))


def _effort(scenario: Scenario, solution: Solution | None) -> Effort:
    attacks = playbook(scenario.game_type).attacks(scenario.config)
    can_tune = scenario.settings.scripts and not scenario.barred_heads
    can_tune &= any(attack.knobs for attack in attacks)
    settings = scenario.settings
    if solution and solution.honest_policy and settings.budget == "quick" and not settings.learners:
        # Both the attack and the baseline are known, so all that is left is to put it into rules.
        steps = settings.learner_steps or STEPS_TO_EXPLAIN
        settings = settings.replace(learners=("rules",), learner_steps=steps)
    return plan_effort(settings, scenario.config, solution is None, scenario.threat, can_tune)
