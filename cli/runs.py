"""The options that say where a command's run goes, and what is said if it stops early."""

import os
import shlex
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Annotated, Protocol

from typer import Option

from repgym.cli.terminal import remark

Overwrite = Annotated[bool, Option("--overwrite", help="Replace a run that is already in --out.")]


class Subject(Protocol):
    """What a command works on: a scenario, or the plan of a benchmark."""

    @property
    def name(self) -> str: ...

    def command(self, verb: str) -> str: ...


@dataclass(frozen=True)
class FolderOptions:
    out: Annotated[
        str | None,
        Option("--out", metavar="DIR", help="The run's folder. Default: runs/<name>-<time>."),
    ] = None
    overwrite: Overwrite = False


@dataclass(frozen=True)
class ResumableFolder(FolderOptions):
    """For a command that goes on with an interrupted run only when it is told to."""

    resume: Annotated[
        bool,
        Option(
            "--resume", help="Finish the run in --out, or this scenario's newest unfinished one."
        ),
    ] = False

    @contextmanager
    def choose(self, subject: Subject, verb: str, flags: list[str]) -> Iterator[str]:
        """Yields the run's folder. `flags` are the command's own, beyond the scenario's."""
        from repgym.audit.storage.run_folder import newest_unfinished_run

        out = self.out
        if out is None and self.resume:
            out = str(newest_unfinished_run(subject.name, verb))
        with _telling_how_to_finish(subject, verb, [*flags, "--resume"], out) as folder:
            yield folder


@dataclass(frozen=True)
class GrowingFolder:
    """For a command that always keeps the work of an earlier call, and adds to it."""

    out: Annotated[
        str | None,
        Option(
            "--out",
            metavar="DIR",
            help="The run's folder. Default: one under runs/ that this adds to, or else a new one.",
        ),
    ] = None
    overwrite: Overwrite = False
    # It changes nothing, but users of the other commands expect it.
    resume: Annotated[bool, Option("--resume", hidden=True)] = False

    @contextmanager
    def choose(
        self, subject: Subject, verb: str, flags: list[str], plan: Collection[str]
    ) -> Iterator[str]:
        """Yields `out`, an earlier run whose work the `plan` includes, or a new folder."""
        from repgym.audit.storage.study_folder import earlier_run

        out = self.out
        if out is None and not self.overwrite and (found := earlier_run(subject.name, verb, plan)):
            out = str(found)
            remark(f"Going on with {out}")
        with _telling_how_to_finish(subject, verb, flags, out) as folder:
            yield folder


@contextmanager
def given_or_new_folder(out: str | None, name: str) -> Iterator[str]:
    """Yields `out`, or a new folder under runs/, which is removed if it stays empty."""
    from repgym.audit.storage.run_folder import new_run_path

    if out is not None:
        yield out
        return
    path = new_run_path(name)
    try:
        yield str(path)
    finally:
        with suppress(OSError):
            path.rmdir()
            path.parent.rmdir()


@contextmanager
def _telling_how_to_finish(
    subject: Subject, verb: str, flags: list[str], out: str | None
) -> Iterator[str]:
    from repgym.audit.storage.run_folder import RunFolder
    from repgym.envs.errors import InputError
    from repgym.envs.files.stored import WriteError

    with given_or_new_folder(out, subject.name) as folder:
        again = f"{subject.command(verb)} {shlex.join([*flags, '--out', folder])}"
        try:
            yield folder
        except KeyboardInterrupt:
            remark(f"Stopped. To finish: {again}")
            raise
        except WriteError as failure:
            run = RunFolder(folder)
            has_work = os.path.exists(run.scenario) or run.holds_comparison() or verb == "benchmark"
            if not (has_work and os.path.exists(run.unfinished)):
                raise
            raise InputError(f"{failure} The work so far is kept. To finish: {again}") from None
