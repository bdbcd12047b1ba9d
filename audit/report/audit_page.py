"""The report of an audit, drawn from its stored result alone."""

from repgym.audit.report import audit_charts
from repgym.audit.report.page import render
from repgym.audit.report.summaries import (
    aftermath_summary,
    other_exploits,
    rules_summary,
    threat_in_words,
)
from repgym.audit.scenario.keys import typed_text
from repgym.audit.storage.records import CODE_KEYS
from repgym.audit.verdict.context import first_screen
from repgym.audit.verdict.logic import headline
from repgym.audit.verdict.result import AuditResult

LONGEST_VALUE = 60
UNKNOWN = ("", None)


def audit_report(result: AuditResult) -> str:
    """Draw an audit's report.

    Args:
        result: From `audit` or `load_result`.

    Returns:
        One HTML page that needs no network.

    Raises:
        InputError: If its game is not registered.
    """
    game = result.facts
    parameters = [_parameter(result, key, value) for key, value in result.constants.items()]
    measured = result.metrics.keys() & result.baseline_metrics.keys()
    return render(
        "audit",
        result=result,
        game=game,
        headline=headline(result),
        attacker=threat_in_words(result, game),
        rules_summary=result.rules and rules_summary(result.rules, result),
        other_exploits=other_exploits(result),
        aftermath=aftermath_summary(result, game.step_name),
        winner=next(each for each in result.candidates if each.name == result.winner),
        metrics=[metric for metric in game.metrics if metric.name in measured],
        parameters=parameters,
        context=first_screen(result),
        candidate_chart=audit_charts.candidate_chart(result),
        learning_chart=audit_charts.learning_chart(result),
        rate_chart=audit_charts.rate_chart(result, game.decisions),
        episode_chart=audit_charts.episode_chart(result, game.decisions, game.standing_feature),
    )


def _parameter(result: AuditResult, key: str, value: object) -> dict[str, object]:
    description, default = result.facts.parameters.get(key, UNKNOWN)
    is_option, given = "." in key, result.parameters.get(key)
    fitted = next((each for each in result.inputs if key in each.parameters), None)
    text = typed_text(value)
    return {
        "key": key,
        "value": _shortened(text),
        "changed": is_option or given != default,
        # The title names the mechanism, and the first screen the seats and any data.
        "is_prominent": len(text) <= LONGEST_VALUE
        and key not in (*CODE_KEYS, "agents")
        and not fitted,
        "description": f"A constant of the {key.partition('.')[0]}." if is_option else description,
    }


def _shortened(text: str) -> str:
    return text if len(text) <= LONGEST_VALUE else f"{text[:LONGEST_VALUE]}…"
