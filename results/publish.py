"""Render each page from its template in pages/ and the stored results. It measures nothing."""

from functools import partial
from pathlib import Path

from figures import FILTERS
from jinja2 import Environment, StrictUndefined
from readers import Rows, read_json, read_rows

from repgym.audit.evaluation.intervals import share_interval
from repgym.envs.files.stored import write_whole

HERE = Path(__file__).parent
NOTICE = "<!-- Rendered by publish.py from pages/ and the stored results. Edit those. -->\n"


def premise(holds: bool, words: str) -> str:
    """Guards a sentence that draws a conclusion, so that new rows cannot leave it standing."""
    if not holds:
        raise ValueError(f"The stored results no longer show that {words}. Reword its page.")
    return ""


def render_page(environment: Environment, template: Path) -> str:
    """The page ends by naming the one version that measured all that it shows."""
    folder, versions = template.parents[1], set[str]()

    def rows(study: str) -> Rows:
        found = read_rows(folder, study)
        versions.update(row["version"] for row in found)
        return found

    text = (template.parent / "common.jinja").read_text("utf-8") + NOTICE
    page = environment.from_string(text + template.read_text("utf-8"))
    rendered = page.render(rows=rows, measured_by=versions.update)
    if len(versions) > 1:
        names = " and ".join(sorted(versions))
        raise ValueError(f"{template.stem} mixes the versions {names}. Run `make results`.")
    return rendered + "".join(f"\nMeasured by repgym {each}.\n" for each in versions)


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
    environment.globals.update(
        record=partial(read_json, folder),
        premise=premise,
        share_interval=lambda count, total: share_interval(count, total).model_dump(),
    )
    templates = sorted(folder.glob("pages/*.md.jinja"))
    return {path.stem: render_page(environment, path) for path in templates}


if __name__ == "__main__":
    for name, text in render().items():
        write_whole(HERE / name, text)
