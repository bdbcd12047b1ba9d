"""Reproductions: each paper's claims beside what repgym measures."""

import importlib
import pkgutil
import shlex
from itertools import chain
from pathlib import Path

from repgym.audit.papers.claims import GROUPS, Claim, Paper, Reproduction, counts_of
from repgym.audit.report.page import render
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.settings import checked_seed
from repgym.audit.storage.run_folder import run_at
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.files.text import FilePath
from repgym.training.executors.progress import SILENT, Progress

EVERY_PAPER = "all"

__all__ = ["Claim", "Reproduction", "find_papers", "paper_names", "reproduce"]


def paper_names() -> list[str]:
    """List the papers. Each is a module of this package that has a `PAPER`.

    Returns:
        Their names, sorted.
    """
    return sorted({module.name for module in pkgutil.iter_modules(__path__)} - {"claims"})


def find_papers(name: str) -> dict[str, Paper]:
    """Find a paper.

    Args:
        name: One of `paper_names()`, or `all`.

    Returns:
        The papers by name.

    Raises:
        InputError: If there is no such paper.
    """
    known = paper_names()
    if name != EVERY_PAPER and name not in known:
        raise InputError(f"unknown paper {quote(name)}. {suggest(name, [*known, EVERY_PAPER])}")
    chosen = known if name == EVERY_PAPER else [name]
    return {each: importlib.import_module(f"{__name__}.{each}").PAPER for each in chosen}


@with_shared_arguments
def reproduce(
    paper: str,
    *,
    seed: int = 0,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: Progress = SILENT,
) -> Reproduction:
    """Measure a paper's claims.

    Args:
        paper: One of `paper_names()`, or `all`.
        seed: Every other seed derives from it.
        out: A folder for its figures and a report. Without one, nothing is written.

    Returns:
        Each claim, with what the paper says and what was measured.

    Raises:
        InputError: If an argument cannot be used, or `out` is in use or holds another run.
    """
    papers, seed = find_papers(paper), checked_seed(seed)
    with run_at(out) as folder:
        if folder is not None:
            folder.start(None, overwrite)
        claims, charts = {}, {}
        for name, each in papers.items():
            claims[name], charts[name] = each.measure(name, seed, progress)
        every_claim = [*chain(*claims.values())]
        result = Reproduction(
            command=shlex.join(["repgym", "reproduce", paper, "--seed", str(seed)]),
            seed=seed,
            claims=every_claim,
            counts=counts_of(every_claim),
        )
        if folder is not None:
            result.report = str(folder.report)
            page = render(
                Path(__file__).with_name("reproduction.html.jinja"),
                result=result,
                papers=papers,
                claims=claims,
                charts=charts,
                counts_of=counts_of,
                groups=GROUPS,
            )
            folder.publish(result, page, chain(*charts.values()))
    return result
