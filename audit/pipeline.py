"""The audit, from a scenario to a verdict and a run folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from repgym.agents import Bounds, NoExactSolutionError, Solution
from repgym.agents.playbook import playbook
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.evaluation.formatting import NEGLIGIBLE
from repgym.audit.explanation.ablation import ablate, winner_as_rules
from repgym.audit.explanation.endgame import endgame_warnings
from repgym.audit.explanation.positions import gains_by_position
from repgym.audit.explanation.words import describe
from repgym.audit.scenario.budget import Effort, plan_effort
from repgym.audit.scenario.resolved import Scenario, ScenarioSource, load_scenario
from repgym.audit.scenario.threats import ALLIED, EVERY_THREAT
from repgym.audit.search.candidates import exceeds, open_candidates
from repgym.audit.search.contenders import Contenders
from repgym.audit.search.entrants import Entrants
from repgym.audit.search.entries import OWN, Candidates, Entries, entered
from repgym.audit.search.findings import Findings
from repgym.audit.search.portfolio import lend_learners
from repgym.audit.search.selection import Search
from repgym.audit.storage.records import ScenarioRecord
from repgym.audit.storage.run_folder import RunFolder, run_at
from repgym.audit.verdict.control import run_control
from repgym.audit.verdict.every_threat import WORST_FIRST, ThreatAudits, ThreatOutcome
from repgym.audit.verdict.logic import GAIN, decide, decide_on_harm, exact_verdict
from repgym.audit.verdict.reach import layout_record
from repgym.audit.verdict.result import AuditResult, Vandalism, Verdict, load_result
from repgym.audit.verdict.separate import judge_apart
from repgym.envs.data.ratings import RatingSource
from repgym.envs.files.text import FilePath
from repgym.envs.user_code import reading_code_once
from repgym.training.cost import training_cost
from repgym.training.executors import Executor, Inline, Local, checked_executor
from repgym.training.executors.progress import SILENT, Progress
from repgym.training.threat import Threat

# In peer-steps: some seconds of training.
WORK_WORTH_A_PROCESS = 25_000_000
STEPS_TO_EXPLAIN = 400_000
# Finished audits, whose learners a stronger threat need not train again.
Earlier = Sequence[tuple[Scenario, RunFolder]]


@reading_code_once()
def audit(
    scenario: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    budget: str | None = None,
    seed: int | None = None,
    threat: str | None = None,
    candidates: Candidates = (),
    residents: object = None,
    ratings: RatingSource | None = None,
    graph: object = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: Progress = SILENT,
    executor: Executor | None = None,
) -> AuditResult:
    """Find out whether misconduct pays in a scenario, and how.

    Args:
        scenario: A name from `repgym list`, a TOML file, a run's folder, a game or a `Scenario`.
        overrides: Values for its keys. A bare key is a game parameter, and the others are written
            `audit.KEY`, `data.KEY`, `ppo.KEY` or `mechanism.KEY`.
        budget: `quick`, `standard` or `thorough`, in place of the scenario's.
        seed: In place of the scenario's. Every other seed derives from it.
        threat: `selfish`, `coalition`, `sybil` or `vandal`, in place of the scenario's, or `all`.
        candidates: Attacks of your own: functions, SB3 models, policies or their files. A mapping
            names them.
        residents: A population's run, a list of policies or one policy, which all the other peers
            then play.
        ratings: A rating log to take parameters from: a path or a pandas DataFrame.
        graph: The overlay to play on: a path or a networkx graph.
        out: The run's folder. Without one, nothing is written.
        overwrite: Whether to replace a run that is in `out`.
        resume: Whether to go on with an interrupted run in `out`.
        progress: Where to report progress.
        executor: Where the work runs. By default, in local processes.

    Returns:
        The verdict, the gain with its interval, and the evidence. For all threats, a
        `ThreatAudits`.

    Raises:
        InputError: If an argument cannot be used, or `out` is in use or holds another run.
        WorkerDiedError: If a learner keeps killing its worker.
    """
    sources: dict[str, Any] = {"ratings": ratings, "graph": graph, "residents": residents}
    one = None if threat == EVERY_THREAT else threat
    resolved = load_scenario(scenario, overrides, seed=seed, budget=budget, threat=one, **sources)
    resolved.require_auditable()
    with run_at(out, resume) as folder:
        run = _Run(candidates, overwrite, resume, progress, executor)
        if threat == EVERY_THREAT:
            return run.every_threat(resolved, folder)  # type: ignore[return-value]
        return run.one(resolved, folder)


@dataclass(frozen=True)
class _Run:
    """The options of `audit` that are no part of the scenario."""

    candidates: Candidates
    overwrite: bool
    resume: bool
    progress: Progress
    executor: Executor | None

    def one(
        self, scenario: Scenario, folder: RunFolder | None, earlier: Earlier = ()
    ) -> AuditResult:
        entries = entered(scenario, self.candidates)
        scenario = (folder.continuing(scenario) if folder and self.resume else scenario).for_audit()
        with checked_executor(self.executor) or default_executor(scenario) as working:
            job = ["audit", *entries.flags]
            # A run does not hold the caller's candidates, so it cannot tell if they have changed.
            if (
                folder
                and folder.open(scenario, job, self.overwrite, self.resume)
                and not entries.policies
            ):
                return load_result(folder.result).model_copy(update={"report": str(folder.report)})
            for weaker, (done, lender) in product(weaker_threats(scenario), earlier):
                if folder and (weaker.config, weaker.settings) == (done.config, done.settings):
                    lend_learners(lender, folder, f"{weaker.settings.threat}-")
            result = examine(scenario, entries, folder, self.progress, working)
        if folder:
            store(result, folder)
        return result

    def every_threat(self, scenario: Scenario, folder: RunFolder | None) -> ThreatAudits:
        from repgym.audit.report.threats_page import threats_report

        scenarios, left_out = scenario.under_each_threat()
        flags = ["--threat", EVERY_THREAT, *entered(scenario, self.candidates).flags]
        if folder:
            folder.open(scenario.for_audit(), ["audit", *flags], self.overwrite, self.resume)
        inner, outcomes = replace(self, overwrite=False, resume=bool(folder)), []
        earlier: list[tuple[Scenario, RunFolder]] = []
        for threat, each in scenarios.items():
            self.progress.note(f"Against the threat {threat}:")
            own = folder and RunFolder(folder.path / "audits" / threat)
            outcomes.append(ThreatOutcome.of(inner.one(each, own, earlier)))
            earlier += [(each.for_audit(), own)] if own else []
        result = ThreatAudits(
            **ScenarioRecord.fields_of(scenario, "audit", flags),
            verdict=min((each.verdict for each in outcomes), key=WORST_FIRST.index),
            threats=outcomes,
            left_out=left_out,
            report=str(folder.report) if folder else None,
        )
        if folder:
            folder.publish(result, threats_report(result))
        return result


def store(result: AuditResult, folder: RunFolder) -> None:
    """Write the report and the result, which finishes the run."""
    from repgym.audit.report import audit_report

    result.report = str(folder.report)
    folder.publish(result, audit_report(result))


def default_executor(scenario: Scenario) -> Executor:
    """A process takes seconds to load torch, which slight learners would not win back."""
    config, threat = scenario.config, scenario.threat
    steps = plan_effort(scenario.settings, config, True, threat).learner_steps
    work = training_cost(threat.practice(config), steps)
    stops_early = exact_solution(scenario) is not None and scenario.settings.budget == "quick"
    return Local() if work >= WORK_WORTH_A_PROCESS and not stops_early else Inline()


def examine(
    scenario: Scenario,
    entries: Entries,
    folder: RunFolder | None,
    progress: Progress,
    executor: Executor,
) -> AuditResult:
    """The audit itself. `folder` gets the policies, logs and checkpoints."""
    scenario = scenario.for_audit()
    game_type, config, settings = scenario.game_type, scenario.config, scenario.settings
    seeds: dict[str, int] = {}
    trained: list[Contenders] = []
    for note in (unsolved := _why_unsolved(scenario)):
        progress.note(note)
    for each in (*weaker_threats(scenario), scenario):
        evaluator, solution = (
            _evaluator(each, folder, progress, executor, seeds),
            exact_solution(each),
        )
        effort, label = _effort(each, solution), f"{each.settings.threat}-" * (each is not scenario)
        trained.append(Contenders(evaluator, solution, label))
        trained[-1].train(effort)

    found = Search(
        evaluator,
        effort,
        Entrants(trained, entries.policies, settings.scripts),
        lambda level: scale_of(scenario, solution.baseline_return if solution else level),
        settings.tolerance,
        is_solved=solution is not None,
    ).run()
    threat, gain, tolerance = evaluator.threat, found.winner.gain, found.tolerance
    needs_control = solution is None and not exceeds(gain, tolerance)
    control = run_control(evaluator, effort, found) if needs_control else None
    exact_gain, vandalism = solution.gain if solution else None, _vandalism(threat, found)
    error = solution.error if solution else 0.0
    limit = threat.most_cost(found.baseline_return.mean)
    undecided = open_candidates(found.candidates, tolerance, limit)
    verdict, reason = (
        decide_on_harm(gain, vandalism, tolerance, control, undecided)
        if vandalism
        else decide(gain, exact_gain, tolerance, control, GAIN, undecided, found.honest_edge, error)
    )
    separate = [
        judge_apart(head, found.candidates, found.gains, tolerance)
        for head in config.layout().heads
        if head.judged_apart and effort.judges_apart
    ]

    # What gains nothing needs no explaining.
    is_exploit = gain.low > NEGLIGIBLE
    rules = winner_as_rules(evaluator, found) if is_exploit else None
    ablations = ablate(evaluator, found) if is_exploit else []
    positions = gains_by_position(evaluator, found) if found.winner.misconduct else []
    endgame = endgame_warnings(evaluator, found) if is_exploit and game_type.is_outside else []
    with progress.task("Explaining the winner", 2 * found.test.worlds) as advance:
        honest = found.test.behaviour(found.baseline, advance)
        attacked = found.test.behaviour(found.winning_policy, advance)
    assert attacked.timeline is not None, "there are seats"
    assert honest.timeline is not None, "there are seats"
    aftermath_steps = evaluator.factory.played_config.horizon - config.horizon
    has_endgame = aftermath_steps > 0 and not vandalism
    return AuditResult(
        **ScenarioRecord.fields_of(scenario, "audit", entries.flags),
        verdict=verdict,
        reason=reason,
        baseline=found.baseline_return,
        gain=gain,
        exact_gain=exact_gain,
        exact_error=error,
        endgame_gain=found.endgame_gains[found.winner.name] if has_endgame else None,
        aftermath_steps=aftermath_steps,
        scale=found.scale,
        tolerance=tolerance,
        winner=found.winner.name,
        retested=found.winner.first_gain is not None,
        strategy=describe(game_type.decisions, attacked.decisions, attacked.timeline),
        threat=threat.name,
        seats=config.seats,
        vandalism=vandalism,
        rules=rules,
        ablations=ablations,
        gain_by_position=positions,
        baseline_policy=found.baseline.name,
        former_baselines=found.former_baselines,
        candidates=found.candidates,
        separate_verdicts=[each for each in separate if each is not None],
        honest_plays=found.honest_plays,
        control=control,
        metrics=attacked.metrics,
        baseline_metrics=honest.metrics,
        decisions=attacked.decisions,
        baseline_decisions=honest.decisions,
        timeline=attacked.timeline,
        baseline_timeline=honest.timeline,
        curves=trained[-1].curves(found.baseline),
        remarks=(solution.remarks() if solution else [])
        + game_type.remarks(
            config,
            {name: m.mean for name, m in honest.metrics.items()},
            deterred=verdict in ("holds", "no-exploit-found") and not vandalism,
        )
        + game_type.attack_remarks(config, {name: m.mean for name, m in attacked.metrics.items()}),
        warnings=scenario.warnings + unsolved + endgame,
        seeds={"audit": settings.seed, **seeds},
        effort=effort.counts() | {"test_worlds": found.test.worlds},
        layout=layout_record(evaluator, found.winning_policy),
    )


def weaker_threats(scenario: Scenario) -> list[Scenario]:
    """The scenarios whose attacks this one's attackers could also make, the weakest first."""
    settings = scenario.settings
    if settings.threat not in ALLIED:
        return []
    alone = replace(
        scenario,
        config=scenario.config.replace(agents=1),
        settings=settings.replace(threat="selfish"),
    )
    coalition = replace(scenario, settings=settings.replace(threat="coalition"))
    return [alone, coalition] if settings.threat == "sybil" else [alone]


def _evaluator(
    scenario: Scenario,
    folder: RunFolder | None,
    progress: Progress,
    executor: Executor,
    seeds: dict[str, int],
) -> Evaluator:
    settings = scenario.settings
    return Evaluator(
        scenario.game_type,
        scenario.config,
        settings.seed,
        scenario.threat,
        folder=folder,
        progress=progress,
        changeable=(OWN,),
        seeds=seeds,
        executor=executor,
        aftermath=settings.aftermath or 0.0,
        remembers=bool(settings.memory),
        ppo=scenario.ppo,
        barred=scenario.barred_heads,
    )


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


def exact_solution(scenario: Scenario, even_if_off: bool = False) -> Solution | None:
    if not (scenario.settings.solver or even_if_off) or scenario.settings.threat != "selfish":
        return None
    if scenario.barred_heads and playbook(scenario.game_type).solve_for is None:
        return None
    try:
        solution = scenario.for_audit().solution()
    except NoExactSolutionError:
        return None
    return solution if solution.seats == scenario.config.seats else None


def _why_unsolved(scenario: Scenario) -> list[str]:
    """A warning, for a game whose solver covers all but the largest settings."""
    is_wanted = scenario.settings.solver and scenario.settings.threat == "selfish"
    if is_wanted and playbook(scenario.game_type).solve_for is not None:
        try:
            scenario.solution()
        except NoExactSolutionError as failure:
            return [f"{failure} So the search decides, and cannot prove that it holds."]
    return []


def scale_of(scenario: Scenario, baseline_level: float) -> float:
    """What the tolerance is a share of."""
    settings = scenario.settings
    given = settings.harm_scale if settings.threat == "vandal" else settings.scale
    return given or abs(baseline_level)


def verdict_of(scenario: Scenario, solution: Solution) -> Verdict:
    """The solver's alone, with nothing played."""
    tolerance = scenario.settings.tolerance * scale_of(scenario, solution.baseline_return)
    gain, error = solution.gain, solution.error
    return exact_verdict(Bounds(gain - error, gain + error), tolerance)


def _vandalism(threat: Threat, found: Findings) -> Vandalism | None:
    if threat.harm is None or found.winner.cost is None:
        return None
    limit = threat.most_cost(found.baseline_return.mean)
    return Vandalism(metric=threat.harm.name, cost=found.winner.cost, cost_limit=limit)
