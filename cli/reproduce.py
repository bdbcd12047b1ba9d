"""`repgym reproduce`."""

from typing import Annotated

from typer import Argument

from repgym.cli import options
from repgym.cli.runs import FolderOptions, given_or_new_folder
from repgym.cli.terminal import print_json, print_table, say, say_path


def reproduce(
    paper: Annotated[str, Argument(metavar="PAPER", help="A paper from `repgym list`, or all.")],
    folder: FolderOptions,
    seed: options.Seed = None,
    as_json: options.AsJson = False,
) -> None:
    """Measure a paper's claims, and draw its figures."""
    from repgym.audit import papers
    from repgym.audit.evaluation.formatting import number
    from repgym.audit.papers.claims import GROUPS
    from repgym.audit.scenario.settings import checked_seed
    from repgym.cli.bars import Bars

    found, seed = papers.find_papers(paper), checked_seed(seed or 0)
    with given_or_new_folder(folder.out, paper) as out:
        result = papers.reproduce(
            paper, seed=seed, out=out, overwrite=folder.overwrite, progress=Bars()
        )
    if as_json:
        print_json(result)
        return
    print_table(
        ("claim", "in", "paper", "measured", "status", ""),
        [
            (
                c.id,
                c.source,
                f"{c.relation} {number(c.paper)}".removeprefix("= "),
                number(c.measured),
                c.status,
                c.basis or ("" if c.group == "paper" else c.group),
            )
            for c in result.claims
        ],
    )
    say()
    for group, counts in result.counts.items():
        say(f"{GROUPS[group]}: {', '.join(f'{name} {n}' for name, n in counts.items())}.", "bold")
    for each in found.values():
        say(each.caveat, "dim")
    say_path("Report", str(result.report))
