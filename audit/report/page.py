"""Fill a template. Every value is escaped, so users' text stays text."""

import functools
from pathlib import Path
from typing import Any

import jinja2

from repgym.audit.evaluation import formatting
from repgym.audit.scenario.keys import typed_text

FILTERS = ("number", "payoff", "bounds", "certainty", "estimate", "percent", "score", "share_of")


def render(template: str | Path, **values: Any) -> str:
    """`template` is the name of a shared one, or a study's own file, which may extend those."""
    if isinstance(template, Path):
        return _environment().from_string(template.read_text(encoding="utf-8")).render(**values)
    return _environment().get_template(f"{template}.html.jinja").render(**values)


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {name: getattr(formatting, name) for name in FILTERS}
    environment.filters["typed"] = typed_text
    return environment
