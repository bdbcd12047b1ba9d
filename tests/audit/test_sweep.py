"""Sweeps: their cells, what a second call reuses, the exact boundary, and users' text."""

import csv
import io
import json
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from repgym.audit import audit, load_result, load_scenario, load_sweep, sweep
from repgym.audit.storage.study_folder import scenario_key
from repgym.audit.studies.sweep.study import SweepStudy, parse_grid
from repgym.audit.studies.tables import csv_text
from repgym.envs import InputError
from repgym.envs.mechanisms.simple import Ebay
from repgym.training.executors import Inline
from support.data import ROOT
from support.progress import Tasks
from support.rules import write_rule

pytestmark = pytest.mark.slow

TINY = {"audit.learners": "cma", "audit.learner_steps": 1, "audit.test_worlds": 40}
SMALL_MARKET = TINY | {"rounds": 8}
SEEDED = settings(derandomize=True, database=None, deadline=None)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def swept(scenario, grid, setting=TINY, **options):
    return sweep(scenario, grid, setting, executor=Inline(), **options)


def rows_of(path):
    with Path(path).open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def test_each_cell_is_the_audit_of_its_setting_and_a_row_of_the_table():
    result = swept("premium", {"premium": ["none", "derived"], "sales": [20, 10]}, out="run")
    assert [(*cell.parameters.values(), cell.verdict) for cell in result.cells] == [
        ("none", 10, "broken"),
        ("none", 20, "broken"),
        ("derived", 10, "holds"),
        ("derived", 20, "holds"),
    ]
    # With no premium every sale but the last is cheated, for γ(1 − φ) each.
    assert [cell.exact_gain for cell in result.cells[:2]] == pytest.approx([9 / 8, 19 / 8])
    alone = audit("premium", TINY | {"premium": "derived", "sales": 10})
    assert load_result(Path("run", result.cells[2].folder)).candidates == alone.candidates
    assert [(row["sales"], float(row["gain"])) for row in rows_of(result.table)] == [
        (str(cell.parameters["sales"]), cell.gain.mean) for cell in result.cells
    ]
    assert load_sweep("run").model_dump_json() == result.model_dump_json()


def test_a_second_call_audits_only_what_is_missing():
    stop = Tasks(stop_at="sales=6: Racing")
    with pytest.raises(KeyboardInterrupt):
        swept("premium", {"sales": [4, 5, 6]}, out="run", progress=stop)
    damaged = Path("run/audits", scenario_key(load_scenario("premium", TINY | {"sales": 5})))
    (damaged / "result.json").write_text("{")
    tasks = Tasks()
    result = swept("premium", {"sales": [3, 4, 5, 6]}, out="run", progress=tasks)
    assert {task.split(":")[0] for task in tasks.begun[:-1]} == {"sales=3", "sales=5", "sales=6"}
    assert tasks.begun[-1] == "Tracing the exact boundary"
    assert "sales=6: Training cma-0" not in tasks.begun
    assert result.reused == 1
    whole = swept("premium", {"sales": [3, 4, 5, 6]}, out="whole")
    assert [c.model_dump_json() for c in result.cells] == [c.model_dump_json() for c in whole.cells]


def test_a_folder_with_other_work_is_kept_unless_overwritten():
    swept("premium", {"sales": [4]}, out="run")
    before = Path("run/result.json").read_bytes()
    for grid, setting in (({"sales": [5]}, TINY), ({"sales": [4]}, TINY | {"audit.seed": 1})):
        with pytest.raises(InputError, match="--overwrite"):
            swept("premium", grid, setting, out="run")
    assert Path("run/result.json").read_bytes() == before
    assert swept("premium", {"sales": [5]}, out="run", overwrite=True).reused == 0
    Path("mine").mkdir()
    Path("mine/cells.csv").write_text("mine")
    with pytest.raises(InputError, match="not from a run"):
        swept("premium", {"sales": [4]}, out="mine", overwrite=True)
    audit("premium", TINY, out="mine")
    assert Path("mine/cells.csv").read_text() == "mine"


def test_the_key_of_a_cell_follows_its_code_its_state_and_its_graph(tmp_path):
    def key(scenario, **setting):
        return scenario_key(load_scenario(scenario, setting))

    first = key("trust", mechanism=write_rule(tmp_path))
    assert key("trust", mechanism=write_rule(tmp_path)) == first
    assert key("trust", mechanism=write_rule(tmp_path, ("good > 0", "good > 1"))) != first

    class Tagged(Ebay):
        def __init__(self, tag):
            super().__init__()
            self.tag = tag

    assert key("trust", mechanism=Tagged(1)) != key("trust", mechanism=Tagged(2))
    assert key("bazaar", graph=nx.path_graph(5)) != key("bazaar", graph=nx.cycle_graph(5))
    assert key("bazaar", identity_cost=0) == key("bazaar", identity_cost=0.0) == key("bazaar")


def test_a_cell_that_fails_is_reported_and_tried_again_while_the_others_are_kept(tmp_path):
    fault = (
        "        assert worlds < 30 or peers != 11 or __import__('os').path.exists('ok'), 'Odd'\n"
    )
    header = "    def reset(self, worlds, peers):\n"
    setting = SMALL_MARKET | {"mechanism": write_rule(tmp_path, (header, header + fault))}
    grid = {"peers": [10, 11], "agents": [1, 11]}
    result = swept("trust-small", grid, setting, out="run")
    assert [cell.verdict is None for cell in result.cells] == [False, True, True, True]
    assert "more than the game's 10 peers" in result.cells[1].error
    assert "Odd" in rows_of(result.table)[2]["error"]
    assert "Odd" in Path(result.report).read_text(encoding="utf-8")
    Path("ok").touch()
    again = swept("trust-small", grid, setting, out="run")
    assert (again.reused, again.failed) == (1, [result.cells[1]])


def test_the_exact_boundary_is_where_a_derivation_puts_it():
    # Two sales, no premium, and judges that never err. Cheating on the first sale gains γp and
    # costs ξ, for a price p of 1/2. The intended return is p(2 + γ), and the tolerance 1% of it.
    base = load_scenario("premium", {"premium": "none", "sales": 2, "detector_error": 0})
    grid = {"identity_cost": [0, 0.1, 0.5], "cheat_gain": [0.1, 0.4, 0.9]}
    (boundary,) = SweepStudy(base, grid).boundaries()
    gains = [point["cheat_gain"] for point in boundary.points]
    assert (min(gains), max(gains), len(gains) > 16) == (0.1, 0.9, True)
    assert [point["identity_cost"] for point in boundary.points] == pytest.approx(
        [gain / 2 - 0.01 * (2 + gain) / 2 for gain in gains], abs=2e-5
    )
    (line,) = SweepStudy(base, {"identity_cost": [0, 0.5]}).boundaries()
    assert line.points == [{"identity_cost": pytest.approx(0.125 - 0.01125, abs=2e-5)}]


def test_a_boundary_between_choices_runs_along_the_cells_edge():
    grid = {"premium": ["none", "derived"], "sales": [5, 9], "audit.seed": [1, 2]}
    boundaries = SweepStudy(load_scenario("premium"), grid).boundaries()
    assert [each.panel for each in boundaries] == [{"audit.seed": 1}, {"audit.seed": 2}]
    places = [place for segment in boundaries[0].segments for place in segment]
    assert [across for across, _ in places] == pytest.approx([0.5] * len(places), abs=1e-4)
    assert (min(up for _, up in places), max(up for _, up in places)) == (-0.5, 1.5)


@pytest.mark.parametrize(
    ("word", "values"),
    [
        ("a=0:0.3:4", [0, 0.1, 0.2, 0.3]),
        ("a=10:30:3", [10, 20, 30]),
        ("a = true, none ,1e-3,", [True, "none", 0.001]),
        ('a=[1,2],[3],"x,y"', [[1, 2], [3], "x,y"]),
        ("mechanism=sun,./a,b.py:C", ["sun", "./a,b.py:C"]),
    ],
)
def test_a_grid_is_read_as_typed(word, values):
    assert list(parse_grid([word]).values()) == [values]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "needs a grid"),
        (["sales"], "needs a key and values"),
        (["sales=,"], "has no values"),
        (["salse=1,2"], 'Did you mean "sales"'),
        (["sales=3,0"], "sales = 0 is not allowed"),
        (["sales=3", "sales=4"], "twice"),
        (["peers=1", "providers=2"], "one parameter"),
        (["sales=1:9"], "FIRST:LAST:COUNT"),
        (["cheat_gain=0.1:inf:3"], "FIRST:LAST:COUNT"),
        (["cheat_gain=nan"], "not allowed"),
        (["cheat_gain=0.1:1:1000", "identity_cost=0:1:1000"], "1,000,000 cells"),
    ],
)
def test_a_bad_grid_is_refused_and_nothing_is_written(words, message):
    with pytest.raises(InputError, match=message):
        swept("premium", parse_grid(words), out="run")
    assert not Path("run").exists()


def test_users_text_stays_text_in_the_report_the_map_and_the_table():
    name, graphs = "=1+1<script>alert(1)</script>", ["@<b>$x^$.txt", "-\x07漢.txt"]
    for size, graph in enumerate(graphs, start=5):
        nx.write_edgelist(nx.cycle_graph(size), graph, data=False)
    Path("s.toml").write_text(f'name = {json.dumps(name)}\n[game]\nname = "bazaar"\nagents = 1\n')
    result = swept("s.toml", {"graph": graphs}, SMALL_MARKET, out="run")
    assert not result.failed
    for page in Path("run").rglob("report.html"):
        text = page.read_text(encoding="utf-8")
        assert ("&lt;script&gt;" in text, "<script" in text, "<b>$" in text) == (True, False, False)
    assert ElementTree.parse("run/figures/map.svg").getroot().tag.endswith("svg")
    assert [(row["scenario"], row["graph"]) for row in rows_of(result.table)] == [
        (f"'{name}", "'@<b>$x^$.txt"),
        (f"'{name}", "'-\\x07漢.txt"),
    ]


@SEEDED
@given(st.text('=+-@;,"\t\r\n a1'), st.floats(allow_nan=False))
def test_no_spreadsheet_finds_a_formula_in_a_table_and_numbers_stay_numbers(text, number):
    table = csv_text([{text: text}])
    for separator in ",;\t":
        cells = [
            cell for row in csv.reader(io.StringIO(table), delimiter=separator) for cell in row
        ]
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)
    assert float(csv_text([{"x": number}]).split()[1]) == number


def test_a_sweep_of_the_first_format_opens_and_its_cells_are_not_used_again():
    stored = load_sweep(ROOT / "tests/stored/format-1-sweep")
    assert [cell.verdict for cell in stored.cells] == ["holds", "broken"]
    keys = [scenario_key(load_scenario("timing", TINY | cell.parameters)) for cell in stored.cells]
    assert {cell.folder for cell in stored.cells}.isdisjoint(f"audits/{key}" for key in keys)
