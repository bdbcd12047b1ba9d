"""The results page says what the stored results say, and its studies can resume."""

import importlib
import json
import re
import shutil
from functools import partial

import pytest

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
    rows = [change(row) if row["name"] == name else row for row in rows]
    path.write_text("".join(json.dumps(row) + "\n" for row in rows if row), "utf-8")


def test_the_pages_are_what_the_stored_results_render_to(script):
    pages = {path.name: path.read_text("utf-8") for path in PAGES}
    assert pages == script("publish").render(), "Run `python results/publish.py`."


def test_the_readmes_figures_are_those_of_the_stored_results(script):
    rows = partial(script("readers").read_rows, RESULTS)
    readings, solvable = rows("readings"), rows("ban_search").where(flawed=True)
    at = readings.one(premium="paper")["costs"].index(0.03)
    gains = [
        readings.one(premium=name)["shares"][at] for name in ("paper", "paper-lambda", "paper-a7")
    ]
    largest, middle, least = sorted(gains, reverse=True)
    assert least == pytest.approx(0, abs=1e-9)
    gupta = rows("sensitivities").one(paper="gupta2013")
    degrees = readings.one(study="degree")["gain_by_position"]
    flawed = [each for each in rows("generated_audits") if "known_gain" in each]
    sound = [each for each in rows("generated_audits") if "known_gain" not in each]
    assert all(each["verdict"] != "broken" for each in sound)
    assert all(each["verdict"] == "broken" for each in flawed)
    claims = [
        f"cheating gains {largest:.1%}, {middle:.1%} or nothing",
        f"broken in {gupta['broken_share'] * gupta['samples']:.0f} of {gupta['samples']}",
        f"at a degree of {min(each['low'] for each in degrees if each['gain']['low'] > 0)} or more",
        f"in {sum(map(script('ban_search').is_found, solvable))} of {len(solvable)} random flawed",
        f"and wrongly cleared {len(solvable.where(verdict='no-exploit-found')) or 'none'}.",
        f"Of {len(flawed)} flawed rules",
        f"{sum(each['is_paired'] for each in flawed)} of which need several decisions",
        f"80% of the known gain in {sum(map(script('generated_audits').is_found, flawed))}.",
        f"It broke none of {len(sound)} sound ones",
        f"and left {sum(each['verdict'] == 'inconclusive' for each in sound)} `inconclusive`",
    ]
    readme = " ".join((ROOT / "README.md").read_text("utf-8").split())
    assert [each for each in claims if each not in readme] == []


def test_a_changed_row_changes_the_page(script, copy):
    gain = {"mean": 777.0, "low": 770.0, "high": 784.0}
    rewrite(copy / "audits.jsonl", "forgery", lambda row: row | {"gain": gain})
    assert "+777 (+770 to +784)" in script("publish").render(copy)["forgery.md"]


def test_a_conclusion_that_the_rows_no_longer_support_stops_the_page(script, copy):
    rewrite(copy / "audits.jsonl", "premium", lambda row: row | {"verdict": "broken"})
    with pytest.raises(ValueError, match="no longer show that the derived premium holds"):
        script("publish").render(copy)


def test_a_missing_row_is_named(script, copy):
    rewrite(copy / "audits.jsonl", "trust-sun", lambda row: None)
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


def test_make_results_runs_every_study_that_the_page_reads_and_then_renders_it():
    recipe = re.search(r"^results:.*\n((?:\t.*\n)+)", (ROOT / "Makefile").read_text(), re.MULTILINE)
    templates = "".join(path.read_text("utf-8") for path in RESULTS.glob("pages/*"))
    read = set(re.findall(r'\brows\("(\w+)"\)', templates))
    assert read
    assert read <= set(re.findall(r"\w+", recipe[1]))
    assert recipe[1].rstrip().endswith("results/publish.py")


def test_no_stored_result_holds_an_absolute_path():
    stored = [p for p in RESULTS.rglob("*") if p.suffix in (".jsonl", ".json", ".csv", ".toml")]
    assert stored
    for path in stored:
        assert not re.findall(r"""(?:^|[\s"'=,])/\w+/\w""", path.read_text("utf-8")), path.name


def test_an_interrupted_study_measures_only_what_is_left(script, tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    ledger = script("ledger").Ledger(tmp_path / "study.py")
    ledger.row(lambda: {"gain": 1}, seed=0)
    with pytest.raises(KeyboardInterrupt):
        ledger.row(interrupt, seed=1)
    ledger.row(lambda: {"gain": -1}, seed=0)
    ledger.row(lambda: {"gain": 2}, seed=1)
    rows = ledger.rows()
    assert all(row.pop("seconds") >= 0 for row in rows)
    assert rows == [{"seed": 0, "gain": 1}, {"seed": 1, "gain": 2}]
