"""Results show themselves as tables in Jupyter, and the example notebook runs."""

import ast
import json

import pytest

from repgym.audit import (
    evaluate,
    load_result,
    papers,  # noqa: F401  Its result is one of those below.
    solve,
)
from repgym.audit.single_policy import TrainingResult
from repgym.audit.storage.records import GameRecord, Record, ScenarioRecord
from repgym.envs.display import Displayed, html_table
from support.data import ROOT
from support.releases import released_files

NOTEBOOK = "examples/ban_rule.ipynb"
TODAYS = (ROOT / NOTEBOOK).read_bytes()
NOTEBOOKS = [*dict.fromkeys([TODAYS, released_files().get(NOTEBOOK, TODAYS)])]


def kinds(base):
    for each in base.__subclasses__():
        yield from (each, *kinds(each))


def has(kind, name):
    return name in kind.model_fields or hasattr(kind, name)


def test_every_result_shows_figures_that_it_has():
    ours = {kind for kind in kinds(Displayed) if kind.__module__.startswith("repgym.")}
    shown = ours - {Record, GameRecord, ScenarioRecord, TrainingResult}
    assert len(shown) >= 14
    for kind in shown:
        assert kind.shown, kind
        assert all(has(kind, name) for name in (*kind.shown, *kind.listed[:1])), kind
        if columns := kind.listed[1:]:
            (part,) = kind.model_fields[kind.listed[0]].annotation.__args__
            assert all(has(part, name) for name in columns), kind


def test_a_table_has_the_figures_and_keeps_users_text_as_text():
    assert "<td" in evaluate("premium", policy="intended", episodes=4)._repr_html_()
    assert ">2.375<" in solve("premium", {"premium": "none"})._repr_html_()
    table = html_table(["<b>"], [["<script>"], [{"<i>": ["<u>"]}]] * 50)
    assert not any(tag in table for tag in ("<b>", "<script>", "<i>", "<u>"))
    assert "And 40 more rows" in table


def test_a_list_is_parted_by_semicolons_unless_it_is_of_sentences():
    table = html_table([], [[["It holds.", "It is cheap."], ["cheat", "bid"]]])
    assert ">It holds. It is cheap.<" in table
    assert ">cheat; bid<" in table


def test_a_stored_audit_shows_its_verdict():
    run = next(
        p
        for p in (ROOT / "tests" / "stored").rglob("result.json")
        if '"curves"' in p.read_text("utf-8")
    )
    result = load_result(run)
    assert f">{result.verdict}<" in result._repr_html_()


@pytest.mark.slow
@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=["today", "released"][: len(NOTEBOOKS)])
def test_the_notebook_goes_from_a_rule_to_a_verdict_a_fix_and_a_plot(
    notebook, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    cells = json.loads(notebook)["cells"]
    names, outputs = {"__name__": "__main__"}, []
    for cell in (each for each in cells if each["cell_type"] == "code"):
        for statement in ast.parse("".join(cell["source"])).body:
            if isinstance(statement, ast.Expr):
                outputs.append(eval(ast.unparse(statement), names)._repr_html_())
            else:
                exec(ast.unparse(statement), names)
    before, solved, tuned, after = outputs
    assert (">broken<" in before, "<img" in tuned, ">holds<" in after) == (True, True, True)
    assert f">{1 / 11:.6g}<" in solved  # Ten good steps mend a fault.
