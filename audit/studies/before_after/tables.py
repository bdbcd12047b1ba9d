"""The tables of a comparison, which the terminal, the report and the Markdown all show."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from repgym.audit.evaluation.formatting import estimate, number, payoff, precise_percent, share_of
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.scenario.keys import typed_text
from repgym.audit.studies.before_after.result import BeforeAndAfter, Version
from repgym.envs.errors import printable

ABSENT = "–"
MAX_VALUE_LENGTH, FIGURE_DIGITS = 120, 6
# The solver's figures that are shown with the exploit, or beside another figure.
NOT_LISTED = ("strategy", "rules", "errors")
NO_DIFFERENCE = "No parameter, setting, file or code differs."
INTERVALS = "Brackets hold 95% intervals. Each gain is over honest play in its own scenario."
# What Markdown, or a site that shows it, would act on. An underscore inside a word is safe.
MARKUP = re.compile(r"[\\`*\[\]<>|~&$]|(?<![^\W_])_|_(?![^\W_])")
# A space of no width after one of these keeps it from making a mention, a reference or a link.
LINKING = re.compile(r"[@#](?=\w)|:(?=//)|(?<=www)\.")


class Row(NamedTuple):
    """A cell may have several lines."""

    name: str
    old: str
    new: str

    @property
    def differs(self) -> bool:
        return self.old != self.new


class Table(NamedTuple):
    """A table of details `is_folded` in the Markdown."""

    title: str
    rows: list[Row]
    is_folded: bool = False


def tables_of(result: BeforeAndAfter) -> list[Table]:
    """Those that have any rows."""
    changes = [Row(d.key, _value(d.old), _value(d.new)) for d in result.differences]
    tables = [
        Table("What differs", changes),
        Table("Verdict", [*_rows(result, VERDICT_ROWS)]),
        Table("Exploit", [*_rows(result, EXPLOIT_ROWS)]),
        Table("Exact figures, for one episode", [*_figure_rows(result)]),
        Table("Metrics with no attack", [*_metric_rows(result, "baseline_metrics")], True),
        Table("Metrics under the best attack", [*_metric_rows(result, "metrics")], True),
    ]
    return [each for each in tables if each.rows]


def _value(value: Any) -> str:
    text = ABSENT if value is None else typed_text(value)
    return text if len(text) <= MAX_VALUE_LENGTH else f"…{text[1 - MAX_VALUE_LENGTH :]}"


def _gain(version: Version) -> str:
    told = estimate(version.gain, signed=True)
    return f"{told} in {version.harm}" if version.harm else told


def _exact_gain(version: Version) -> str | None:
    if (middle := version.exact_gain) is None:
        return None
    ends = (payoff(middle + side * version.exact_error, signed=True) for side in (-1, 1))
    return " to ".join(dict.fromkeys(ends))


def _share(share: Interval) -> str:
    mean, low, high = map(precise_percent, (share.mean, share.low, share.high))
    return mean if low == high else f"{mean} ({low} to {high})"


def _if_paying(cell: Callable[[Version], object]) -> Callable[[Version], object]:
    return lambda version: "exploit" in version.flaws and cell(version)


Cells = dict[str, Callable[[Version], object]]
VERDICT_ROWS: Cells = {
    "verdict": lambda v: v.verdict_in_words,
    "best attack's gain": _gain,
    "as a share of the scale": lambda v: share_of(v.gain.mean, v.scale),
    "exact gain": _exact_gain,
    "tolerance": lambda v: v.tolerance is not None and payoff(v.tolerance),
    "honest return": lambda v: estimate(v.baseline),
    "honest lockout": lambda v: v.honest_lockout and _share(v.honest_lockout),
    "lifetime, in steps": lambda v: v.lifetime and f"{v.lifetime:,}",
}
EXPLOIT_ROWS: Cells = {
    "best attack": _if_paying(lambda v: v.winner),
    "what it does": _if_paying(lambda v: v.strategy),
    "as rules": _if_paying(lambda v: "\n".join(v.rules)),
    "other exploits": lambda v: "\n".join(" ".join(rules) for rules in v.other_exploits),
    "old exploit's gain": lambda v: v.old_exploit_gain and estimate(v.old_exploit_gain, True),
}


def _rows(result: BeforeAndAfter, cells: Cells) -> Iterator[Row]:
    for name, cell in cells.items():
        old, new = map(cell, result.both)
        if old or new:
            yield Row(name, str(old or ABSENT), str(new or ABSENT))


def _figure_rows(result: BeforeAndAfter) -> Iterator[Row]:
    old, new = (_flat_figures(each.figures) for each in result.both)
    for name in old | new:
        row = Row(name, old.get(name, ABSENT), new.get(name, ABSENT))
        if row.differs or not name.endswith(")"):  # Each fault's figures would bury the rest.
            yield row


def _flat_figures(figures: dict[str, Any]) -> dict[str, str]:
    """A list of records, as of faults, gives a row for each field. The first field names them."""
    found, errors = {}, figures.get("errors", {})
    for name, value in figures.items():
        if name in NOT_LISTED:
            continue
        if not (isinstance(value, list) and all(isinstance(each, dict) for each in value)):
            found[name] = _figure(value, errors.get(name))
        elif len(value) > 1:
            for (_, subject), *fields in (each.items() for each in value):
                for field, each in fields:
                    found[f"{field} ({subject})"] = _figure(each, errors.get(f"{subject}.{field}"))
    if strategy := figures.get("strategy"):
        found["best response"] = "\n".join([strategy, *figures.get("rules", ())])
    return found


def _figure(value: Any, error: float | None = None) -> str:
    if isinstance(value, list):
        return _value(", ".join(map(_figure, value)))
    if isinstance(value, float):
        return number(value, digits=FIGURE_DIGITS) + (f" ± {error:.2g}" if error else "")
    return "none" if value is None else f"{value:,}" if type(value) is int else str(value)


def _metric_rows(result: BeforeAndAfter, field: str) -> Iterator[Row]:
    old, new = (getattr(each, field) for each in result.both)
    for name in (each.name for each in result.metrics if each.name in old | new):
        yield Row(name, *(estimate(each[name]) if name in each else ABSENT for each in (old, new)))


def markdown_of(result: BeforeAndAfter) -> str:
    """GitHub's Markdown, in which users' text stays text. A new value that differs is bold."""
    blocks = [f"### repgym: {_escaped(result.headline)}"]
    blocks.append(
        "\n".join(
            f"- **{each.label.capitalize()}:** {_escaped(f'{each.scenario}. {each.reason}')}"
            for each in result.both
        )
    )
    if not result.differences:
        blocks.append(NO_DIFFERENCE)
    for table in tables_of(result):
        lines = [f"| {table.title} | Old | New |", "|---|---|---|"]
        for row in table.rows:
            name, old, new = map(_escaped, row)
            is_bold = row.differs and row.new not in (ABSENT, "") and not table.is_folded
            lines.append(f"| {name} | {old} | {f'**{new.strip()}**' if is_bold else new} |")
        text = "\n".join(lines)
        folded = f"<details><summary>{table.title}</summary>\n\n{text}\n\n</details>"
        blocks.append(folded if table.is_folded else text)
    blocks += [f"> Note: {_escaped(each)}" for each in result.warnings]
    fence = "`" * max(3, 1 + max(map(len, re.findall("`+", result.command)), default=0))
    blocks += [INTERVALS, f"{fence}sh\n{printable(result.command)}\n{fence}"]
    return "\n\n".join(blocks) + "\n"


def _escaped(text: str) -> str:
    lines = (MARKUP.sub(r"\\\g<0>", printable(each)) for each in text.split("\n"))
    return "<br>".join(LINKING.sub(r"\g<0>&#8203;", each) for each in lines)
