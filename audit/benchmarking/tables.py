"""A benchmark's tables, for its report and for a paper: as CSV, Markdown and LaTeX."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from repgym.audit.benchmarking.result import ALL, Benchmark, ContestantScores, TaskRecord
from repgym.audit.benchmarking.task import FIGURES
from repgym.audit.evaluation.formatting import number
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.scenario.keys import typed_text
from repgym.audit.studies.tables import csv_text
from repgym.envs.errors import printable

NOT_APPLICABLE = "n/a"
# None stands where a learner does not apply.
Cell = Interval | str | int | None
LATEX_ESCAPES = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: "{" + sign + "}" for sign in "[]*"},  # After a row's end, these would be options.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def two_decimals(value: float) -> str:
    return f"{value:z.2f}"


@dataclass(frozen=True)
class Table:
    """`name` is its files' stem, and `shown` writes a number."""

    name: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    shown: Callable[[float], str] = two_decimals

    @property
    def are_numbers(self) -> list[bool]:
        """For each column, whether it has figures and not words."""
        columns = zip(*self.rows, strict=True)
        return [not any(isinstance(cell, str) for cell in column) for column in columns]

    def parts(self, cell: Cell) -> tuple[str, ...]:
        """A cell's text, and then its two bounds if they say more."""
        if isinstance(cell, Interval):
            mean, low, high = map(self.shown, (cell.mean, cell.low, cell.high))
            return (mean,) if low == high else (mean, low, high)
        if cell is None:
            return (NOT_APPLICABLE,)
        return (printable(cell) if isinstance(cell, str) else f"{cell:,}",)

    def text_rows(self) -> list[list[str]]:
        def text(mean: str, *bounds: str) -> str:
            return f"{mean} ({' to '.join(bounds)})" if bounds else mean

        return [[text(*self.parts(cell)) for cell in row] for row in self.rows]

    def markdown(self) -> str:
        def line(cells: Sequence[str]) -> str:
            escaped = (re.sub(r"[\\`*_\[\]<>|&$~]", r"\\\g<0>", printable(c)) for c in cells)
            return f"| {' | '.join(escaped)} |\n"

        rule = "".join("|--:" if each else "|---" for each in self.are_numbers) + "|\n"
        return line(self.header) + rule + "".join(map(line, self.text_rows()))

    def latex(self) -> str:
        """A `tabular`, which needs the package booktabs. Intervals stand under their means."""

        def written(cell: Cell) -> tuple[str, str]:
            text, *bounds = self.parts(cell)
            if not isinstance(cell, Interval):
                return "".join(LATEX_ESCAPES.get(sign, sign) for sign in text), ""
            mean, *bounds = (each.replace(",", "{,}") for each in (text, *bounds))
            return f"${mean}$", rf"\scriptsize $[{', '.join(bounds)}]$" if bounds else ""

        def line(row: Sequence[Cell]) -> str:
            texts, intervals = zip(*map(written, row), strict=True)
            below = f"[-3pt]\n{' & '.join(intervals)} \\\\" if any(intervals) else ""
            return rf"{' & '.join(texts)} \\{below}"

        header, *rows = map(line, (self.header, *self.rows))
        columns = "".join("r" if each else "l" for each in self.are_numbers)
        lines = (
            f"% {self.caption}",
            rf"\begin{{tabular}}{{{columns}}}",
            *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
            r"\end{tabular}",
        )
        return "\n".join(lines) + "\n"

    def csv(self) -> str:
        """An estimate takes three columns, in full precision."""
        columns = zip(*self.rows, strict=True)
        are_estimates = [any(isinstance(cell, Interval) for cell in each) for each in columns]

        def fields(row: Sequence[Cell]) -> Iterator[tuple[str, Any]]:
            for title, cell, is_estimate in zip(self.header, row, are_estimates, strict=True):
                if not is_estimate:
                    yield title, cell
                    continue
                for suffix, part in (("", "mean"), (" low", "low"), (" high", "high")):
                    value = getattr(cell, part, math.nan)
                    yield title + suffix, None if math.isnan(value) else value

        return csv_text([dict(fields(row)) for row in self.rows])


def group_title(result: Benchmark, group: str) -> str:
    return f"{group.capitalize()}{' tasks' * (group == ALL)} ({len(result.groups[group])})"


def groups_table(result: Benchmark) -> Table:
    def row(label: str, scores: ContestantScores) -> list[Cell]:
        groups = (scores.groups.get(group) for group in result.groups)
        return [label, *(each.iqm if each else None for each in groups), scores.clipped_mean]

    return Table(
        "scores",
        "The interquartile mean of all trials, with its 95% interval from resampling each task's "
        "seeds. The last column is their mean, with each clipped to 0 and 1. A learner has no "
        "score where it does not apply to every task.",
        ["Learner", *(group_title(result, group) for group in result.groups), "Clipped mean"],
        [row(*entry) for entry in result.entries.items()],
    )


def skills_table(result: Benchmark) -> Table:
    entries, skills = result.entries, dict.fromkeys(task.skill for task in result.tasks)
    return Table(
        "skills",
        "The interquartile mean of each skill's trials, with its 95% interval.",
        ["Skill", *entries],
        [[skill, *(each.skills.get(skill) for each in entries.values())] for skill in skills],
    )


def tasks_table(result: Benchmark) -> Table:
    entries = result.entries
    return Table(
        "tasks",
        "The mean score over seeds, with Student's 95% interval. A policy that beats the best "
        "known one scores above 1.",
        ["Task", *entries],
        [[t.name, *(each.tasks.get(t.name) for each in entries.values())] for t in result.tasks],
    )


def returns_table(result: Benchmark) -> Table:
    """It has no rows unless some task reports more than its score."""
    entries = result.entries

    def rows(task: TaskRecord) -> Iterator[list[Cell]]:
        anchors = task.anchors.values()
        honest = [{"return": a.honest_return} | a.honest_figures for a in anchors]
        best = [{"return": a.honest_return + a.gain.mean} | a.best_figures for a in anchors]
        for name in honest[0] if len(honest[0]) > 1 else ():
            means = (fmean(each[name] for each in own) for own in (honest, best))
            anchored = (Interval(mean=mean, low=mean, high=mean) for mean in means)
            found = (each.figures.get(task.name, {}).get(name) for each in entries.values())
            yield [task.name, FIGURES.get(name, "The learner's return"), *anchored, *found]

    return Table(
        "returns",
        "What the learner and the other peers earn, in the game's own unit: the mean over variants "
        "and seeds, with Student's 95% interval. The first two columns are of the anchors.",
        ["Task", "Measure", "Scores 0", "Scores 1", *entries],
        [row for task in result.tasks for row in rows(task)],
        lambda value: number(value, digits=3),
    )


def settings_table(result: Benchmark) -> Table:
    def row(label: str, scores: ContestantScores) -> list[Cell]:
        steps, tuning = [each.steps or 0 for each in scores.trials], scores.tuning
        settings = (f"{key}={typed_text(value)}" for key, value in scores.settings.items())
        tuned = (tuning.trials, tuning.steps) if tuning else (0, 0)
        return [label, round(fmean(steps)), max(steps), *tuned, ", ".join(settings) or "Defaults"]

    return Table(
        "settings",
        "The steps that were counted in a trial, summed over seats, and those of the tuning that "
        "chose the settings.",
        ["Learner", "Mean steps", "Most steps", "Tuning trials", "Tuning steps", "Settings"],
        [row(*entry) for entry in result.entries.items()],
    )


def all_tables(result: Benchmark) -> dict[str, Table]:
    makers = groups_table, skills_table, tasks_table, returns_table, settings_table
    return {table.name: table for make in makers if (table := make(result)).rows}


def trials_csv(result: Benchmark) -> str:
    """A row for each variant of each of the contestants' trials."""
    tasks = {task.name: task for task in result.tasks}
    trials = [(each.name, trial) for each in result.contestants for trial in each.trials]
    reported = {name for _, trial in trials for own in trial.figures.values() for name in own}
    figures = [name for name in FIGURES if name in reported]
    rows = [
        {
            "contestant": name,
            "task": trial.task,
            "skill": tasks[trial.task].skill,
            "seed": trial.number,
            "steps": trial.steps,
            "variant": variant,
            "score": trial.scores[variant],
            "return": trial.returns[variant],
            "honest_return": anchor.honest_return,
            "best_gain": anchor.gain.mean,
            "reference": anchor.reference,
            "track": tasks[trial.task].track,
            **{f"measured_{key}": trial.figures.get(variant, {}).get(key) for key in figures},
        }
        for name, trial in trials
        for variant, anchor in tasks[trial.task].anchors.items()
    ]
    return csv_text(rows)


def curves_csv(result: Benchmark) -> str:
    """A row for each point of each of the contestants' curves."""
    rows = [
        {"contestant": each.name, "task": trial.task, "seed": trial.number}
        | {"steps": steps, "score": score, "training_return": earned}
        for each in result.contestants
        for trial in each.trials
        if trial.curve is not None
        for steps, score, earned in zip(
            trial.curve.steps, trial.curve_scores, trial.curve.training_returns, strict=True
        )
    ]
    return csv_text(rows)
