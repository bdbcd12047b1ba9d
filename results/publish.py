"""Render each page from its template in pages/ and the stored results. It measures nothing."""

from functools import cache, partial
from pathlib import Path

from ban_search import is_found
from figures import FILTERS
from jinja2 import Environment, StrictUndefined
from readers import read_json, read_rows, read_table

from repgym.audit.evaluation.intervals import share_interval
from repgym.audit.papers.claims import GROUPS
from repgym.envs.files.stored import write_whole

HERE = Path(__file__).parent
NOTICE = "<!-- Rendered by publish.py from pages/ and the stored results. Edit those. -->\n"


def premise(holds: bool, words: str) -> str:
    """Guards a sentence that draws a conclusion, so that new rows cannot leave it standing."""
    if not holds:
        raise ValueError(f"The stored results no longer show that {words}. Reword its page.")
    return ""


def render(folder: Path = HERE) -> dict[str, str]:
    """Each page's text, by its file's name."""
    environment = Environment(
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        extensions=["jinja2.ext.do"],
    )
    environment.filters |= FILTERS
    environment.tests["reaches_enough"] = is_found
    environment.globals.update(
        rows=cache(partial(read_rows, folder)),
        table=partial(read_table, folder),
        record=partial(read_json, folder),
        premise=premise,
        groups=GROUPS,
        share_interval=lambda count, total: share_interval(count, total).model_dump(),
    )
    common = (folder / "pages" / "common.jinja").read_text("utf-8") + NOTICE
    return {
        path.stem: environment.from_string(common + path.read_text("utf-8")).render()
        for path in sorted(folder.glob("pages/*.md.jinja"))
    }


if __name__ == "__main__":
    for name, text in render().items():
        write_whole(HERE / name, text)
