"""The results page says what the stored results say, and its studies can resume."""

import importlib
import json
import re
import shutil
import subprocess
from functools import partial

import pytest

import repgym
from support.data import ROOT

RESULTS = ROOT / "results"
PAGES = sorted(RESULTS.glob("*.md"))


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(RESULTS)
    return importlib.import_module


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(RESULTS, tmp_path / "results")


def rewrite(path, name, change):
    """Replace the row with this name by `change(row)`, or drop it if that is None."""
    rows = [json.loads(line) for line in path.read_text("utf-8").splitlines()]
    rows = [change(row) if row.get("name") == name else row for row in rows]
    path.write_text("".join(json.dumps(row) + "\n" for row in rows if row), "utf-8")


def test_the_pages_are_what_the_stored_results_render_to(script):
    pages = {path.name: path.read_text("utf-8") for path in PAGES}
    assert pages == script("publish").render(), "Run `python results/publish.py`."


def test_the_readmes_figures_are_those_of_the_stored_results(script):
    rows = partial(script("readers").read_rows, RESULTS)
    gupta, sun = (
        rows("papers").one(study="sensitivity", paper=p) for p in ("gupta2013", "sun2014")
    )
    flawed = rows("search").where(flawed=True)
    claims = [
        f"It failed in {gupta['broken_share'] * gupta['samples']:.0f} of {gupta['samples']}",
        f"That was so in {sun['broken_share'] * sun['samples']:.0f} of {sun['samples']}",
        f"broke {len(flawed.where(verdict='broken'))} of {len(flawed)} mechanisms",
        f"called {len(flawed.where(verdict='no-exploit-found')) or 'none'} of them safe",
    ]
    readme = " ".join((ROOT / "README.md").read_text("utf-8").split())
    assert [each for each in claims if each not in readme] == []


def test_a_page_that_would_mix_versions_is_refused(script, copy):
    rewrite(copy / "papers.jsonl", "forgery", lambda row: row | {"version": "0.0.1+0"})
    with pytest.raises(ValueError, match=r"mixes the versions 0\.0\.1\+0 and"):
        script("publish").render(copy)


def test_a_changed_row_changes_the_page(script, copy):
    gain = {"mean": 777.0, "low": 770.0, "high": 784.0}
    rewrite(copy / "papers.jsonl", "forgery", lambda row: row | {"gain": gain})
    assert "+777 (+770 to +784)" in script("publish").render(copy)["forgery.md"]


def test_a_conclusion_that_the_rows_no_longer_support_stops_the_page(script, copy):
    rewrite(copy / "papers.jsonl", "premium", lambda row: row | {"verdict": "broken"})
    with pytest.raises(ValueError, match="no longer show that the derived premium holds"):
        script("publish").render(copy)


def test_a_missing_row_is_named(script, copy):
    rewrite(copy / "papers.jsonl", "trust-sun", lambda row: None)
    with pytest.raises(LookupError, match=r"trust-sun.*make results"):
        script("publish").render(copy)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_links_lead_to_files_and_headings(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    front = RESULTS / "README.md"
    assert page == front or f"({page.name})" in front.read_text("utf-8")
    for target, anchor in links:
        linked = RESULTS / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_make_results_runs_every_study_that_has_stored_rows_and_then_renders_the_pages():
    plan = subprocess.check_output(["make", "--dry-run", "results"], cwd=ROOT, text=True)
    ledgers = {path.stem.removesuffix("_learning") for path in RESULTS.glob("*.jsonl")}
    studies = ledgers | {"benchmark"}
    assert studies <= set(plan.split())
    assert "results/publish.py" in plan.partition("xargs")[2]


def test_the_manual_stays_short_enough_to_read():
    """The generated tables of parameters are for looking up, and do not count."""
    tables = re.compile(r"<!-- table: .*?<!-- end of table -->", re.DOTALL)
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md"), *PAGES]
    assert sum(len(tables.sub("", page.read_text("utf-8")).split()) for page in pages) < 42_000


def test_no_stored_result_holds_an_absolute_path():
    stored = [p for p in RESULTS.rglob("*") if p.suffix in (".jsonl", ".json", ".csv", ".toml")]
    assert stored
    for path in stored:
        assert not re.findall(r"""(?:^|[\s"'=,])/\w+/\w""", path.read_text("utf-8")), path.name


@pytest.fixture
def ledger(script, tmp_path, monkeypatch):
    monkeypatch.setattr(script("ledger"), "RUNS", tmp_path)
    return script("ledger").Ledger(tmp_path / "study.py")


def test_an_interrupted_study_measures_only_what_is_left(ledger):
    def interrupt():
        raise KeyboardInterrupt

    ledger.row(lambda: {"gain": 1}, seed=0)
    with pytest.raises(KeyboardInterrupt):
        ledger.row(interrupt, seed=1)
    ledger.row(lambda: {"gain": -1}, seed=0)
    ledger.row(lambda: {"gain": 2}, seed=1)
    assert [(row["seed"], row["gain"]) for row in ledger.rows()] == [(0, 1), (1, 2)]
    assert all(row["version"].startswith(f"{repgym.__version__}+") for row in ledger.rows())


def test_a_new_version_measures_again_and_keeps_no_older_row(ledger, script, monkeypatch):
    ledger.row(lambda: {"gain": 1}, seed=0)
    ledger.row(lambda: {"gain": 2}, seed=1)
    monkeypatch.setattr(script("ledger"), "VERSION", "next")
    ledger.row(lambda: {"gain": 3}, seed=0)
    assert [(row["gain"], row["version"]) for row in ledger.rows()] == [(3, "next")]
