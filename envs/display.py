"""Show a result as a table in Jupyter. Every value is escaped, so users' text stays text."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, ClassVar

from pydantic import BaseModel

from repgym.envs.errors import printable

MAX_ROWS = 60


def html_table(columns: Sequence[str], rows: Sequence[Iterable[Any]]) -> str:
    """A table of the first rows. With no `columns`, it has no heading."""
    lines = [_row("th", columns)] if columns else []
    lines += [_row("td", each) for each in rows[:MAX_ROWS]]
    hidden = f"<p>And {len(rows) - MAX_ROWS:,} more rows.</p>" if len(rows) > MAX_ROWS else ""
    # Jupyter would take the text between two dollar signs for a formula.
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>{hidden}'


def _row(tag: str, values: Iterable[Any]) -> str:
    cells = (f'<{tag} style="text-align:left">{escape(_text(each))}</{tag}>' for each in values)
    return f"<tr>{''.join(cells)}</tr>"


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:z.6g}"
    if hasattr(value, "low") and hasattr(value, "high"):
        span = f"{value.low:z.4g} to {value.high:z.4g}" if value.low != value.high else ""
        if isinstance(value, tuple):  # Bounds, which have no estimate between them.
            return span or f"{value.low:z.4g}"  # type: ignore[attr-defined]
        return f"{value.mean:z.4g} ({span})" if span else f"{value.mean:z.4g}"
    if isinstance(value, Mapping):
        return ", ".join(f"{_text(key)} = {_text(each)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        parts = [*map(_text, value)]
        return (" " if all(each.endswith(".") for each in parts) else "; ").join(parts)
    return "–" if value is None else printable(str(value))


class Displayed(BaseModel):
    """A result that Jupyter shows as its main figures, and then a row for each of its parts.

    `shown` names the figures. `listed` names the attribute that holds the parts, and then the
    attributes of a part that become columns.
    """

    shown: ClassVar[tuple[str, ...]] = ()
    listed: ClassVar[tuple[str, ...]] = ()

    def _repr_html_(self) -> str | None:
        figures = [(name, getattr(self, name)) for name in self.shown]
        rows = [each for each in figures if each[1] not in (None, [], "")]
        tables = [html_table((), rows)] if rows else []
        if self.listed:
            parts, columns = getattr(self, self.listed[0]), self.listed[1:]
            if isinstance(parts, Mapping):
                tables.append(html_table((self.listed[0], ""), [*parts.items()]))
            else:
                cells = [[getattr(part, column) for column in columns] for part in parts]
                tables.append(html_table(columns, cells))
        return "".join(tables) or None
