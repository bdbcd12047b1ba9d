"""The report of one scenario against every threat."""

from repgym.audit.report.page import render
from repgym.audit.report.summaries import ATTACKERS
from repgym.audit.verdict.context import MODEL, assumptions, costs
from repgym.audit.verdict.every_threat import ThreatAudits


def threats_report(result: ThreatAudits) -> str:
    game = result.facts
    rows = [
        {
            "outcome": each,
            "who": ATTACKERS[each.threat].format(seats=each.seats) or "It wants its own reward.",
            "costs": costs(game, each.baseline_metrics, each.metrics),
        }
        for each in result.threats
    ]
    warnings = dict.fromkeys(text for each in result.threats for text in each.warnings)
    return render(
        "threats",
        result=result,
        game=game,
        rows=rows,
        model=MODEL,
        assumptions=assumptions(result),
        warnings=warnings,
    )
