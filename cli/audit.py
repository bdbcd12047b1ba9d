"""`repgym audit`."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from repgym.cli import options
from repgym.cli.gate import FailOnBroken, exit_unless_safe
from repgym.cli.runs import ResumableFolder
from repgym.cli.terminal import (
    STYLES,
    audit_cells,
    print_result,
    print_table,
    remark,
    say,
    say_path,
    warn,
)

if TYPE_CHECKING:
    from repgym.audit.verdict.result import AuditResult


@dataclass(frozen=True)
class AuditedScenario(options.ScenarioAndBudget):
    threat: Annotated[
        str | None,
        typer.Option(
            "--threat",
            metavar="selfish|coalition|sybil|vandal|all",
            help="Who attacks. Default: selfish.",
        ),
    ] = None
    residents: Annotated[
        str | None,
        typer.Option(
            "--residents", metavar="RUN", help="A population that all the other peers play."
        ),
    ] = None


def audit(
    *,
    source: AuditedScenario,
    candidates: Annotated[
        list[str] | None,
        typer.Option("--candidate", metavar="P", help="Test a stored policy too. Repeatable."),
    ] = None,
    where: options.ExecutorOptions,
    folder: ResumableFolder,
    fail_on_broken: FailOnBroken = False,
    as_json: options.AsJson = False,
) -> None:
    """Attack a mechanism, and give a verdict and a report."""
    from repgym.audit import pipeline
    from repgym.cli.bars import Bars

    executor = where.executor()
    is_every_threat = source.threat == "all"
    scenario = (replace(source, threat=None) if is_every_threat else source).load()
    scenario.require_playable()
    flags = ["--threat", "all"] if is_every_threat else []
    flags += [word for each in candidates or () for word in ("--candidate", each)]
    with folder.choose(scenario, "audit", flags) as out:
        result = pipeline.audit(
            scenario,
            threat="all" if is_every_threat else None,
            candidates=candidates or (),
            out=out,
            overwrite=folder.overwrite,
            resume=folder.resume,
            progress=Bars(),
            executor=executor,
        )
    print_result(result, as_json, _summarise_threats if is_every_threat else _summarise)
    if fail_on_broken:
        exit_unless_safe(result.verdict)


def _summarise_threats(result: Any) -> None:
    from repgym.audit.verdict.sentences import costs

    columns = ["threat", "identities", "verdict", "gain for each, or harm", "share", "best attack"]
    say()
    print_table(columns, [(t.threat, f"{t.seats:,}", *audit_cells(t)) for t in result.threats])
    say()
    for each in result.threats:
        for cost in costs(result.facts, each.baseline_metrics, each.metrics)[:1]:
            say(f"Under the best {each.threat} attack: {cost}")
    for threat, reason in result.left_out.items():
        remark(f"The threat {threat} was left out: {reason}")
    warn(text for each in result.threats for text in each.warnings)
    say(f"{result.title}: {result.headline}", f"bold {STYLES[result.verdict]}")
    say_path("Report", str(result.report))


def _print_candidates(result: "AuditResult") -> None:
    from repgym.audit.evaluation.formatting import estimate, number, share_of

    columns, rows = ["attack", "kind", f"{result.measure} (95% interval)", "share"], []
    for each in result.ranked:
        share = share_of(each.gain.mean, result.scale)
        gain = estimate(each.gain, signed=True)
        # Say how few worlds it played, or noise would look like a lead over the winner.
        if each.worlds and each.gain.mean > result.gain.mean:
            gain += f", on {each.worlds:,} worlds"
        rows.append([each.name, each.kind, gain, share])
        if each.cost is not None:
            rows[-1].append(number(each.cost.mean) + ("" if each.affordable else ", too costly"))
    print_table([*columns, "cost"] if result.vandalism else columns, rows)


def _summarise(result: "AuditResult") -> None:
    from repgym.audit.evaluation.formatting import estimate
    from repgym.audit.verdict.decision import headline
    from repgym.audit.verdict.sentences import (
        ablation_summary,
        aftermath_summary,
        other_exploits,
        rules_summary,
        threat_in_words,
        verdict_sentences,
    )

    context = verdict_sentences(result)
    say()
    _print_candidates(result)
    say(context["units"], "dim")
    say()
    if attacker := threat_in_words(result, result.facts):
        say(attacker)
    say(f"Baseline: {result.baseline_policy}, which earns {estimate(result.baseline)}.")
    say(f"Best attack: {result.winner}. {result.strategy}")
    if result.rules is not None:
        say("As rules, with honest play wherever none applies:")
        for rule in result.rules.rules:
            say(f"  {rule.text}", "bold")
        for term, meaning in context["terms"].items():
            say(f"  {term}: {meaning}", "dim")
        say(rules_summary(result.rules, result))
    for ablation in result.ablations:
        say(ablation_summary(ablation, result.measure))
    for summary, rules in other_exploits(result):
        say(f"Another exploit, which closing that one may leave: {summary}")
        for text in rules:
            say(f"  {text}", "bold")
    if rows := [(e.span, f"{e.seats:,}", estimate(e.gain, True)) for e in result.gain_by_position]:
        print_table((result.gain_by_position[0].feature, "seats", "gain (95% interval)"), rows)
    if aftermath := aftermath_summary(result, result.facts.step_name):
        say(aftermath)
    if context["costs"]:
        say(f"For honest peers: {' '.join(context['costs'])}")
    if context["lockout"]:
        say(context["lockout"])
    say(f"This is a model. {context['powers']} {context['limits']}", "dim")
    if result.control is not None and result.control.explanation not in result.reason:
        say(f"Control: {result.control.explanation}")
    for text in result.remarks:
        say(f"- {text}", "dim")
    say()
    say(
        f"{result.scenario}: {result.verdict}. {headline(result)}",
        f"bold {STYLES[result.verdict]}",
    )
    say(result.reason)
    if context["unseen"]:
        say(context["unseen"], "dim")
    if context["assumptions"]:
        say(context["assumptions"])
    for separate in result.separate_verdicts:
        say(f"{separate.name.capitalize()} itself: {separate.verdict}. {separate.reason}")
    warn(result.warnings)
    say_path("Report", str(result.report))
