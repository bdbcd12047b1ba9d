"""The charts of an audit's report."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from repgym.audit.report.drawing import BLUE, FAINT, GREEN, INK, RED, Chart, canvas, finish
from repgym.audit.search.candidates import Candidate
from repgym.audit.verdict.result import AuditResult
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
        is_cut = _cut_off_ruin(axes, ranked, result)
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.axvline(result.tolerance, color=RED, linestyle="--", linewidth=1, label="tolerance")
        axes.set_yticks(
            range(len(ranked)),
            [each.name + " (too costly)" * (not each.affordable) for each in ranked],
        )
        axes.set(xlabel=_axis_label(result), ylim=(-0.6, len(ranked) - 0.4))
        figure.legend(loc="outside right upper")
        return finish(
            figure,
            "candidates",
            f"Each attack's {result.measure}, with its 95% interval."
            + " An arrow marks a loss beyond the chart." * is_cut,
        )


def _cut_off_ruin(axes: Axes, ranked: Sequence[Candidate], result: AuditResult) -> bool:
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
            f"Each learner's {result.measure} as it trained, on worlds kept for this purpose. Its "
            "best check is its candidate. Large early losses may lie below the chart."
        )
        caption += " A check that costs too much is drawn below 0." * bool(result.vandalism)
        return finish(figure, "learning", caption)


def rate_chart(result: AuditResult, decisions: Sequence[Decision]) -> Chart:
    rates = result.timeline.rates
    shown = [
        d
        for d in decisions
        if d.role != "detail" and sum(r is not None for r in rates.get(d.name, ())) > 1
    ]
    shown = shown or [decision for decision in decisions if decision.role == "misconduct"]
    columns = min(3, len(shown))
    rows = -(-len(shown) // columns)
    with canvas(0.5 + 1.9 * rows) as figure:
        for place, decision in enumerate(shown, start=1):
            axes = figure.add_subplot(rows, columns, place)
            for timeline, colour, label, width in (
                (result.baseline_timeline, BLUE, "baseline", 3),
                (result.timeline, RED, result.winner, 1.5),
            ):
                values = np.array(timeline.rates[decision.name], dtype=float)
                axes.plot(
                    timeline.steps,
                    values,
                    ".-",
                    color=colour,
                    label=label,
                    linewidth=width,
                    markersize=2 * width,
                )
            axes.set(title=decision.name.replace("_", " "), ylim=(-0.05, 1.05))
            axes.set(xlabel=result.facts.step_name.capitalize())
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=2)
        return finish(
            figure,
            "rates",
            "The rate of each decision over the episode, in the first batch of test worlds.",
        )


def episode_chart(result: AuditResult, decisions: Sequence[Decision], standing: str) -> Chart:
    with canvas(5.0) as figure:
        top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=(2, 2, 1.2))
        for timeline, colour, label, width in (
            (result.baseline_timeline, BLUE, "baseline", 3),
            (result.timeline, RED, result.winner, 1.5),
        ):
            top.step(
                timeline.steps,
                timeline.standing,
                where="mid",
                color=colour,
                label=label,
                linewidth=width,
            )
            middle.plot(timeline.steps, timeline.earnings, color=colour, linewidth=width)
        top.set(ylabel=standing.replace("_", " ").capitalize())
        middle.set(ylabel="Return so far")
        _draw_events(bottom, result, [d.name for d in decisions if d.is_event])
        figure.legend(loc="outside upper right", ncols=2)
        caption = (
            "The first test world, played by the winner and by the baseline, on the same draws. "
            "One episode illustrates a strategy, and says nothing of its gain."
        )
        return finish(figure, "episode", caption)


def _draw_events(axes: Axes, result: AuditResult, names: Sequence[str]) -> None:
    for row, name in enumerate(names):
        for timeline, colour, shift in (
            (result.baseline_timeline, BLUE, -0.18),
            (result.timeline, RED, 0.18),
        ):
            steps = timeline.events.get(name, [])
            axes.plot(steps, [row + shift] * len(steps), "o", color=colour, markersize=4)
    axes.set_yticks(range(len(names)), [name.replace("_", " ") for name in names])
    axes.set(xlabel=result.facts.step_name.capitalize(), ylim=(max(1, len(names)) - 0.5, -0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
