"""Today's manual and the last release's: examples run, tables match the code, and links work."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

import repgym
from repgym.audit import load_scenario
from repgym.cli import main, options
from repgym.cli.app import app
from repgym.cli.bars import Bars
from repgym.envs import game_names, game_type
from repgym.envs.data.ratings import read_ratings
from repgym.training.executors import Inline
from support.data import ROOT
from support.releases import LAST_RELEASE, released_files

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(page.read_text("utf-8") for page in PAGES)
RELEASED_PAGES = {
    f"{LAST_RELEASE}-{Path(name).stem}": content.decode()
    for name, content in released_files().items()
    if re.fullmatch(r"(README|docs/[\w-]+)\.md", name)
}
TABLES = runpy.run_path(str(ROOT / "docs" / "tables.py"))
# These show progress, but finish in a second or two.
QUICK_COMMANDS = ("simulate", "evaluate", "replay")

on_every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def examples(language, holding=""):
    """Those of today's manual, and those of the last release's that it no longer has."""
    pages = {page.stem: page.read_text("utf-8") for page in PAGES} | RELEASED_PAGES
    block = re.compile(rf"```{language}\b[^\n]*\n(.*?)```", re.DOTALL)
    return [
        pytest.param(code, id=f"{name}-{number}")
        for name, text in pages.items()
        for number, code in enumerate(block.findall(text))
        if holding in code and not (name in RELEASED_PAGES and f"\n{code}```" in MANUAL)
    ]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("code", examples("python"))
def test_a_python_example_runs(code):
    exec(code, {})


@pytest.mark.parametrize("text", examples("toml"))
def test_a_scenario_example_loads(text):
    Path("example.toml").write_text(text, encoding="utf-8")
    assert load_scenario("example.toml").game_type.versioned_name() in text


@pytest.mark.parametrize("text", examples("csv"))
def test_a_rating_log_example_reads(text):
    Path("example.csv").write_text(text, encoding="utf-8")
    assert len(read_ratings("example.csv")) == text.count("\n") - 1


class WorkBeganError(BaseException):
    """A command reached its first progress bar, which comes after its checks of input.

    It is no `Exception`, which a sweep would take for a failed cell.
    """


def stop_at_the_work(bars, description, total):
    raise WorkBeganError


@pytest.fixture
def run_line(monkeypatch, capsys):
    """Runs a line of shell as far as is quick, among the files that the manual's reader has."""
    manuals = "\n".join([*RELEASED_PAGES.values(), MANUAL])
    for name, text in re.findall(r'```\w+ title="(\w+\.\w+)"\n(.*?)```', manuals, re.DOTALL):
        Path(name).write_text(text, encoding="utf-8")
    Path("overlay.txt").write_text("".join(f"{n} {(n + 1) % 20}\n" for n in range(20)))
    rows = (f"{n % 7},{7 + n % 5},{1 if n % 3 else -1},{1_500_000_000 + n}\n" for n in range(40))
    Path("ratings.csv").write_text("rater,rated,score,time\n" + "".join(rows))
    # No example may start workers, or look for the cluster that it names.
    monkeypatch.setattr(options, "executor", lambda workers, ray: Inline())
    show_progress = Bars.task

    def run(line):
        _, *words = shlex.split(line, comments=True)
        words, target = (words[:-2], words[-1]) if ">" in words else (words, None)
        is_quick = words[0] in QUICK_COMMANDS
        monkeypatch.setattr(Bars, "task", show_progress if is_quick else stop_at_the_work)
        with pytest.raises((SystemExit, WorkBeganError)) as stop:
            main(words)
        output = capsys.readouterr()
        assert stop.type is WorkBeganError or stop.value.code == 0, f"{line}\n{output.err}"
        if target:
            Path(target).write_text(output.out, encoding="utf-8")

    return run


# test_guides.py runs the two blocks whose commands need each other's results.
@pytest.mark.slow
@pytest.mark.parametrize(
    "script", examples('(?:sh|bash)(?! title="(?:study|bans))', holding="repgym ")
)
def test_the_commands_of_a_shell_example_are_accepted(script, run_line):
    for line in re.findall(r"^(?:\w+=\S+ )*(repgym .*)", script.replace("\\\n", " "), re.MULTILINE):
        run_line(line)


@pytest.mark.parametrize(
    "line",
    [
        "repgym audit premum",
        "repgym audit premium --set identity_cost=-1",
        "repgym audit premium --budgt quick",
        "repgym audit trust --set mechanism.cache_step=5",
        "repgym sweep premium --grid cheat_gian=0.1,0.2",
        "repgym tune premium --search detection=1:8",
        "repgym compare trust --mechanism beta,my_rule.py:MyRul",
        "repgym selfplay premium-market --policies seperate",
        "repgym psro timing --start first-rnd",
    ],
)
def test_a_mistake_in_a_shell_example_is_caught_before_the_work_begins(line, run_line):
    with pytest.raises(AssertionError, match=re.escape(line)):
        run_line(line)


def test_commands_in_running_text_exist_and_have_the_options_that_they_are_given():
    commands = get_command(app).commands
    for name, rest in re.findall(r"`repgym ([a-z]+)([^`]*)`", MANUAL):
        assert name in commands
        known = {flag for each in commands[name].params for flag in each.opts + each.secondary_opts}
        assert set(re.findall(r"--[\w-]+", rest)) <= known | {"--help"}, name + rest


@on_every_page
def test_tables_of_parameters_are_as_make_docs_writes_them(page):
    text = page.read_text("utf-8")
    assert text == TABLES["refreshed"](text), "Run `make docs`."


def test_a_stale_table_is_rewritten_from_its_class():
    stale = "Above.\n<!-- table: timing_v0 -->\n| `gone` |\n<!-- end of table -->\nBelow."
    lines = TABLES["refreshed"](stale).splitlines()
    assert (lines[0], lines[-1]) == ("Above.", "Below.")
    assert "| `gone` |" not in lines
    assert (
        "| `rounds` | `3` | A whole number from 1 to 100,000 | Rounds in which to enter. |" in lines
    )


def test_every_class_of_settings_has_one_table():
    shared = {"sun-paper"}  # It differs from `sun` in one default.
    assert sorted(TABLES["TABLE"].findall(MANUAL)) == sorted(
        TABLES["definitions"]().keys() - shared
    )


@pytest.mark.parametrize("name", game_names())
def test_a_game_has_a_page_that_names_its_scenarios_features_heads_and_metrics(name):
    game = game_type(name)
    page = (ROOT / "docs" / f"{game.name}.md").read_text("utf-8")
    layout, metrics = game.config_type().layout(), [metric.name for metric in game.metrics]
    names = (*game.presets, *layout.feature_names, *layout.head_names, *metrics)
    assert [each for each in names if f"`{each}`" not in page] == []


def test_the_citation_is_of_this_version():
    assert f"\nversion: {repgym.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@on_every_page
def test_links_lead_to_pages_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            words = [re.sub(r"\]\(.*?\)|[^\w -]", "", heading) for heading in headings]
            assert anchor in [each.lower().replace(" ", "-") for each in words]
