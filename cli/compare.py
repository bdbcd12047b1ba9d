"""`repgym compare`: two scenarios, or several mechanisms on one."""

import textwrap
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from repgym.cli import options
from repgym.cli.gate import exit_unless_safe
from repgym.cli.mechanisms import MECHANISM_HELP
from repgym.cli.runs import ResumableFolder
from repgym.cli.terminal import (
    AUDIT_COLUMNS,
    STYLES,
    audit_cells,
    print_result,
    print_table,
    remark,
    say,
    say_path,
    warn,
    write,
)

if TYPE_CHECKING:
    from repgym.audit.studies.before_after.result import BeforeAndAfter
    from repgym.audit.studies.before_after.study import BeforeAndAfterStudy
    from repgym.audit.studies.comparison.result import Comparison

# Otherwise one long sentence would push the new column far from the old.
CELL_WIDTH = 44


@dataclass(frozen=True)
class SecondScenario:
    """The argument and the options that only a comparison of two scenarios has."""

    new: Annotated[
        str | None,
        Argument(metavar="[NEW]", help="The scenario after a change. SCENARIO is the old one."),
    ] = None
    set_old: Annotated[
        list[str] | None,
        Option("--set-old", metavar="KEY=VALUE", help="As --set, for the old scenario alone."),
    ] = None
    set_new: Annotated[
        list[str] | None,
        Option("--set-new", metavar="KEY=VALUE", help="As --set, for the new scenario alone."),
    ] = None
    fail_on_broken: Annotated[
        bool,
        Option(
            "--fail-on-broken",
            help="Exit with 1 if the new scenario is broken, and with 5 if it is inconclusive.",
        ),
    ] = False
    markdown: Annotated[
        bool, Option("--markdown", help="Print Markdown, to paste into a pull request.")
    ] = False


def compare(
    *,
    source: options.ScenarioAndThreat,
    second: SecondScenario,
    mechanisms: Annotated[
        list[str] | None,
        Option(
            "--mechanism",
            metavar="M[,M...]",
            help=f"{MECHANISM_HELP} Repeatable. Without NEW, the default is every built-in one.",
        ),
    ] = None,
    where: options.ExecutorOptions,
    folder: ResumableFolder,
    as_json: options.AsJson = False,
) -> None:
    """Set two scenarios side by side, or several mechanisms on one."""
    from repgym.audit.studies.comparing import ONE_KIND
    from repgym.audit.studies.comparison.study import ComparisonStudy
    from repgym.cli.bars import Bars
    from repgym.envs.errors import InputError
    from repgym.envs.mechanisms.names import split_names

    executor = where.executor()
    if second == SecondScenario():
        base = source.load()
        names = [name for listed in mechanisms or () for name in split_names(listed)]
        flags = [word for name in names for word in ("--mechanism", name)]
        with folder.choose(replace(base, name=f"{base.name}-compared"), "compare", flags) as out:
            compared = ComparisonStudy(base, names).run(
                out, folder.overwrite, Bars(), executor, folder.resume
            )
        print_result(compared, as_json, _summarise_mechanisms)
        return
    if mechanisms:
        raise InputError(f"{ONE_KIND} --mechanism takes no NEW, nor the options that go with it.")
    if as_json and second.markdown:
        raise InputError("Give --json or --markdown. The JSON has the Markdown, as `markdown`.")
    study = _study_of_two(source, second)
    with folder.choose(study, "compare", []) as out:
        result = study.run(out, folder.overwrite, Bars(), executor, folder.resume)
    print_result(result, as_json, _print_markdown if second.markdown else _summarise_two)
    if second.fail_on_broken:
        exit_unless_safe(result.verdict)


def _study_of_two(source: options.ScenarioOptions, second: SecondScenario) -> "BeforeAndAfterStudy":
    from repgym.audit.studies.before_after.study import NEW, OLD, BeforeAndAfterStudy, naming
    from repgym.envs.errors import InputError

    if second.new is None and not (second.set_old or second.set_new):
        raise InputError(
            "--fail-on-broken and --markdown are for two scenarios: repgym compare OLD NEW."
        )
    new = source.scenario if second.new is None else second.new
    scenarios = []
    for side, name, own in ((OLD, source.scenario, second.set_old), (NEW, new, second.set_new)):
        assignments = [*(source.assignments or ()), *(own or ())]
        with naming[side]():
            scenarios.append(replace(source, scenario=name, assignments=assignments).load())
    return BeforeAndAfterStudy(*scenarios)


def _print_markdown(result: "BeforeAndAfter") -> None:
    write(result.markdown)
    remark(f"Report: {result.report}")


def _wrapped(cell: str) -> list[str]:
    return [part for line in cell.split("\n") for part in textwrap.wrap(line, CELL_WIDTH)]


def _summarise_two(result: "BeforeAndAfter") -> None:
    from repgym.audit.studies.before_after.tables import INTERVALS, NO_DIFFERENCE, tables_of

    for table in tables_of(result):
        cells = (map(_wrapped, row) for row in table.rows)
        say()
        print_table(
            (table.title, "old", "new"),
            [line for row in cells for line in zip_longest(*row, fillvalue="")],
        )
    say()
    say(INTERVALS, "dim")
    if not result.differences:
        say(NO_DIFFERENCE)
    for each in result.both:
        say(f"{each.label.capitalize()}, {each.scenario}: {each.verdict}. {each.reason}")
    say(result.headline, f"bold {STYLES[result.verdict]}")
    warn(result.warnings)
    say_path("Report", str(result.report))


def _summarise_mechanisms(result: "Comparison") -> None:
    from repgym.audit.evaluation.formatting import number

    audits, harms = result.mechanisms, [each.name for each in result.facts.metrics if each.harm]
    say()
    print_table(("mechanism", *AUDIT_COLUMNS), [(a.label, *audit_cells(a)) for a in audits])
    say()
    rows = []
    for each in audits:
        levels = {name: number(level.mean, digits=3) for name, level in each.metrics.items()}
        rows.append((each.label, *(levels.get(name, "–") for name in harms)))
    print_table(("under attack", *harms), rows)
    warn(text for each in audits for text in each.warnings)
    say_path("Report", str(result.report))
