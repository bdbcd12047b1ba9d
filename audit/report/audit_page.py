"""The report of an audit and its charts, drawn from its stored result alone."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from repgym.audit.evaluation.sample import Timeline
from repgym.audit.report.drawing import BLUE, FAINT, GREEN, INK, RED, Chart, canvas, finish
from repgym.audit.report.page import render
from repgym.audit.scenario.keys import typed_text
from repgym.audit.search.result import Candidate
from repgym.audit.storage.records import CODE_KEYS
from repgym.audit.verdict.decision import headline
from repgym.audit.verdict.result import AuditResult
from repgym.audit.verdict.sentences import (
    aftermath_summary,
    other_exploits,
    rules_summary,
    threat_in_words,
    verdict_sentences,
)
from repgym.envs.core import Decision

KIND_COLOURS = {"scripted": FAINT, "searched": INK, "learned": BLUE, "exact": GREEN}
# A learner's first losses would otherwise flatten the part of its curve that matters.
DEEPEST_LOSS = 3
# Curves change their marker when the colours start again.
COLOURS, MARKERS = 6, "oxs^"


def _axis_label(result: AuditResult) -> str:
    return "Harm beyond the baseline's" if result.vandalism else "Gain over the baseline"


def candidate_chart(result: AuditResult) -> Chart:
    ranked = result.ranked[::-1]
    with canvas(1.0 + 0.3 * len(ranked)) as figure:
        axes = figure.subplots()
        for kind, colour in KIND_COLOURS.items():
            rows = [row for row, candidate in enumerate(ranked) if candidate.kind == kind]
            gains = [ranked[row].gain for row in rows]
            margins = [gain.high - gain.mean for gain in gains]
            if rows:
                means = [gain.mean for gain in gains]
                axes.errorbar(
                    means, rows, xerr=margins, fmt="o", color=colour, label=kind, capsize=3
                )
        is_cut = _clip_large_losses(axes, ranked, result)
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.axvline(result.tolerance, color=RED, linestyle="--", linewidth=1, label="tolerance")
        axes.set_yticks(
            range(len(ranked)),
            [each.name if each.affordable else f"{each.name} (too costly)" for each in ranked],
        )
        axes.set(xlabel=_axis_label(result), ylim=(-0.6, len(ranked) - 0.4))
        figure.legend(loc="outside right upper")
        caption = f"Each attack's {result.measure}, with its 95% interval."
        if is_cut:
            caption += " An arrow marks a loss beyond the chart."
        return finish(figure, "candidates", caption)


def _clip_large_losses(axes: Axes, ranked: Sequence[Candidate], result: AuditResult) -> bool:
    """One ruinous attack would otherwise squeeze all the others into a dot."""
    highest = max(result.tolerance, *(each.gain.high for each in ranked))
    edge = -max(DEEPEST_LOSS * highest, result.scale / 2)
    beyond = [row for row, each in enumerate(ranked) if each.gain.mean < edge < 0]
    if beyond:
        axes.set_xlim(1.04 * edge, highest - 0.04 * edge)
        colours = [KIND_COLOURS[ranked[row].kind] for row in beyond]
        axes.scatter([1.02 * edge] * len(beyond), beyond, marker="<", color=colours)
    return bool(beyond)


def learning_chart(result: AuditResult) -> Chart:
    with canvas(max(3.0, 0.26 * (len(result.curves) + 2))) as figure:
        axes = figure.subplots()
        for place, curve in enumerate(result.curves):
            marker = MARKERS[place // COLOURS % len(MARKERS)]
            axes.plot(curve.steps, curve.gains, marker=marker, markersize=4, label=curve.name)
        if result.exact_gain is not None:
            axes.axhline(result.exact_gain, color=INK, linestyle=":", label="exact gain")
        axes.axhline(result.tolerance, color=RED, linestyle="--", linewidth=1, label="tolerance")
        low, high = axes.get_ylim()
        lowest_best = min(max(curve.gains) for curve in result.curves)
        reach = max(abs(result.gain.mean), result.tolerance, -lowest_best)
        if reach > 0 and low < -DEEPEST_LOSS * reach:
            high = max(
                result.tolerance, result.exact_gain or 0, *(max(c.gains) for c in result.curves)
            )
            axes.set_ylim(-DEEPEST_LOSS * reach, high + 0.3 * reach)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.set(xlabel="Training steps", ylabel=_axis_label(result))
        figure.legend(loc="outside right upper")
        caption = (
            f"Each learner's {result.measure} as it trained, in worlds kept for this purpose. Its "
            "best policy was tried as an attack. Large early losses may lie below the chart."
        )
        if result.vandalism:
            caption += " A policy that costs too much is drawn below 0."
        return finish(figure, "learning", caption)


def _plays(result: AuditResult) -> list[tuple[Timeline, dict[str, Any]]]:
    """The baseline and the best attack, each with the style of its line."""
    return [
        (result.baseline_timeline, {"color": BLUE, "label": "baseline", "linewidth": 3}),
        (result.timeline, {"color": RED, "label": result.winner, "linewidth": 1.5}),
    ]


def rate_chart(result: AuditResult, decisions: Sequence[Decision]) -> Chart:
    rates = result.timeline.rates
    shown = [
        d
        for d in decisions
        if d.role != "detail" and sum(r is not None for r in rates.get(d.name, ())) > 1
    ]
    shown = shown or [decision for decision in decisions if decision.role == "misconduct"]
    columns = min(3, len(shown))
    rows = math.ceil(len(shown) / columns)
    with canvas(0.5 + 1.9 * rows) as figure:
        for place, decision in enumerate(shown, start=1):
            axes = figure.add_subplot(rows, columns, place)
            for timeline, style in _plays(result):
                values = np.array(timeline.rates[decision.name], dtype=float)
                axes.plot(timeline.steps, values, ".-", markersize=2 * style["linewidth"], **style)
            axes.set(title=decision.name.replace("_", " "), ylim=(-0.05, 1.05))
            axes.set(xlabel=result.facts.step_name.capitalize())
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=2)
        caption = "How often each decision is taken as the episode goes on, over many worlds."
        return finish(figure, "rates", caption)


def episode_chart(result: AuditResult, decisions: Sequence[Decision], standing: str) -> Chart:
    with canvas(5.0) as figure:
        top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=(2, 2, 1.2))
        for timeline, style in _plays(result):
            top.step(timeline.steps, timeline.standing, where="mid", **style)
            middle.plot(timeline.steps, timeline.earnings, **style | {"label": None})
        top.set(ylabel=standing.replace("_", " ").capitalize())
        middle.set(ylabel="Return so far")
        _draw_events(bottom, result, [d.name for d in decisions if d.is_event])
        figure.legend(loc="outside upper right", ncols=2)
        caption = (
            "One world, played by the best attack and by the baseline with the same random "
            "numbers. One episode illustrates a strategy, but does not measure its gain."
        )
        return finish(figure, "episode", caption)


def _draw_events(axes: Axes, result: AuditResult, names: Sequence[str]) -> None:
    for row, name in enumerate(names):
        for (timeline, style), shift in zip(_plays(result), (-0.18, 0.18), strict=True):
            steps = timeline.events.get(name, [])
            axes.plot(steps, [row + shift] * len(steps), "o", color=style["color"], markersize=4)
    axes.set_yticks(range(len(names)), [name.replace("_", " ") for name in names])
    axes.set(xlabel=result.facts.step_name.capitalize(), ylim=(max(1, len(names)) - 0.5, -0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def terms_chart(result: AuditResult) -> Chart | None:
    """None if the game does not break a standing down."""
    steps, peers = result.timeline.steps, result.timeline.terms
    if not peers:
        return None
    labels = dict.fromkeys(label for terms in peers.values() for label in terms)
    shown = [each for each in labels if any(any(t.get(each, ())) for t in peers.values())]
    with canvas(3.8) as figure:
        row = figure.subplots(1, len(peers), squeeze=False)[0]
        for axes, (title, terms) in zip(row, peers.items(), strict=True):
            axes.axhline(0, color=FAINT, linewidth=0.8)
            total = np.sum([*terms.values()], axis=0)
            axes.plot(steps, total, color=INK, linewidth=3, label="Total")
            for place, label in enumerate(shown):
                values = terms.get(label, np.zeros(len(steps)))
                axes.plot(steps, values, "-" if place < COLOURS else "--", label=label)
            axes.set(title=title, xlabel=result.facts.step_name.capitalize())
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        caption = (
            "The same world under the best attack, term by term. Terms that stay at 0 are left out."
        )
        return finish(figure, "terms", caption)


MAX_VALUE_LENGTH = 60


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
    brief = result.brief_constants
    constants = (result.constants | brief).items()
    parameters = [_parameter(result, key, value, key in brief) for key, value in constants]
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
        context=verdict_sentences(result),
        candidate_chart=candidate_chart(result),
        learning_chart=learning_chart(result),
        rate_chart=rate_chart(result, game.decisions),
        episode_chart=episode_chart(result, game.decisions, game.standing_feature),
        terms_chart=terms_chart(result),
    )


def _parameter(result: AuditResult, key: str, value: object, is_brief: bool) -> dict[str, object]:
    description, default = result.facts.parameters.get(key, ("", None))
    is_option, given = "." in key, result.parameters.get(key)
    fitted = next((each for each in result.inputs if key in each.parameters), None)
    text = typed_text(value)
    is_short = len(text) <= MAX_VALUE_LENGTH
    return {
        "key": key,
        "value": text if is_short else f"{text[:MAX_VALUE_LENGTH]}…",
        "changed": is_brief if is_option else given != default,
        # The title names the mechanism, and the lines below it name the seats and any data.
        "is_prominent": is_short and key not in (*CODE_KEYS, "agents") and not fitted,
        "description": f"A constant of the {key.partition('.')[0]}." if is_option else description,
    }
