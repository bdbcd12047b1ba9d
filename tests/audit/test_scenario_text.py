"""Every scenario that repgym writes reads back, and one past a limit is refused."""

import shlex
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from repgym.audit import load_scenario
from repgym.audit.scenario.keys import parse_assignments
from repgym.audit.scenario.writing import scenario_toml
from repgym.envs import InputError
from repgym.envs.files import toml_text
from repgym.envs.files.stored import write_whole
from repgym.envs.registry import presets

AWKWARD = st.sampled_from("\"'\\#=[]{}., \t\n\r\x1a\x7f\x85\u2028\ufeff\xa0é😀nu")
TEXT = st.text(AWKWARD | st.characters(codec="utf-8"), max_size=12)
FILE_NAME = TEXT.map(lambda text: "x" + text.replace("/", "").replace("\0", ""))
PLAIN = st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | TEXT
SEEDED = settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


def read_back(scenario, folder):
    write_whole(folder / "written.toml", scenario_toml(scenario))
    return load_scenario(folder / "written.toml")


@pytest.mark.parametrize("name", presets())
def test_a_built_in_scenario_reads_back(name, tmp_path):
    scenario = load_scenario(name, {"audit.tolerance": 1e-7})
    again = read_back(scenario, tmp_path)
    assert (again.config, again.settings) == (scenario.config, scenario.settings)


def test_every_key_stands_below_its_meaning():
    text = scenario_toml(load_scenario("premium"))
    comments = " ".join(line[2:] for line in text.splitlines() if line.startswith("# "))
    assert "[audit]\n# Sets the learners" in text
    assert "# Every other seed derives from it." in text.partition("\nseed = 0\n")[0][-200:]
    assert "[data]" in comments


@SEEDED
@given(TEXT, TEXT, FILE_NAME, st.dictionaries(TEXT, PLAIN, max_size=3), st.floats(0, 10))
@example("", 'a"\nmechanism = "b\\c"', 'my "new" rule', {}, 0.0)
def test_any_text_reads_back_from_the_file_and_from_the_command(
    tmp_path, name, description, file, options, cost
):
    (rule := tmp_path / f"{file}.py").touch()
    given = {"mechanism": f"{rule}:Rule", "mechanism_options": options, "identity_cost": cost}
    scenario = replace(load_scenario("trust", given), name=name, description=description)
    again = read_back(scenario, tmp_path)
    assert (again.name, again.description) == (name, description)
    assert {key: getattr(again.config, key) for key in given} == given
    assert parse_assignments(shlex.split(scenario.command("show"))[4::2]) == given


@settings(SEEDED, max_examples=30)
@given(FILE_NAME)
def test_the_path_of_a_graph_reads_back(tmp_path, file):
    (graph := tmp_path / f"{file}.txt").write_text("1 2\n2 3\n3 4\n")
    assert read_back(load_scenario("whitewash", graph=graph), tmp_path).data.graph == str(graph)


def test_a_quotation_mark_as_the_first_format_wrote_it_is_read(tmp_path):
    text = '[game]\nname = "trust"\nmechanism = "/a/my \\"new\\" rule.py:Rule"\n'
    (file := tmp_path / "s.toml").write_text(text)
    assert load_scenario(file).config.mechanism == '/a/my "new" rule.py:Rule'


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"sales{'.a' * 20_000} = 1", "line 3: a dotted key is past the limit of 8 parts"),
        ("sales" + ' . "a,="' * 20_000 + " = 1", "dotted key"),
        (f"[game{'.a' * 20_000}]", "dotted key"),
        (f"sales = {{a{'.1' * 20_000} = 1}}", "dotted key"),
        (f"sales = {'[' * 20_000}", "line 3: lists and tables are nested past the limit"),
        ("".join(f"a{number} = 1\n" for number in range(20_000)), "limit of 10,000 keys"),
        ("[[a]]\n" * 20_000, "limit of 10,000 keys"),
        (f"prices = [{'1,' * 600_000}]", "limit of 500,000 items"),
    ],
    ids=lambda text: text[:20],
)
def test_a_file_past_a_limit_is_refused_before_it_is_parsed(line, cause, tmp_path, monkeypatch):
    monkeypatch.setattr(tomllib, "loads", lambda text: pytest.fail("it was parsed"))
    Path(file := tmp_path / "s.toml").write_text(f'[game]\nname = "premium"\n{line}\n')
    with pytest.raises(InputError, match=cause):
        load_scenario(file)
    assert parse_assignments([f"sales=1\n{line}"]) == {"sales": f"1\n{line}".strip()}


@pytest.mark.parametrize("quotes", ['"', "'", '"""', "'''"])
def test_dots_and_brackets_in_text_and_comments_count_for_nothing(quotes):
    busy = "a.[" * 50
    text = f"# {busy} it's\nkey = {quotes}{busy}{quotes}  # {busy}\nmore = [{'0.5,' * 50}]"
    assert toml_text.parse_toml(text) == {"key": busy, "more": [0.5] * 50}
