"""`compare OLD NEW` sets two scenarios side by side."""

import json
import shlex
from pathlib import Path

import pytest

from repgym.audit import BeforeAndAfter, compare, load_scenario
from repgym.audit.studies.before_after.differences import differences
from repgym.audit.studies.before_after.tables import _escaped
from repgym.cli import main
from repgym.envs import InputError
from repgym.training.executors import Local

BRIEF = {"audit.learners": "rules", "audit.learner_steps": 2000, "audit.test_worlds": 50}
BRIEF_WORDS = " ".join(f"--set {key}={value}" for key, value in BRIEF.items())
# A fake gains 0.6 less the fine in each step, and the fine is in a module beside the model.
SCHEME = """
from fines import FINE

from repgym.envs import Model


class Scheme(Model):
    actions, misconduct, features, start = ("work", "<b>fake</b> | @all"), ("<b>fake</b> | @all",), ("none",), (0,)

    def __init__(self, saving=0.6):
        self.saving = saving

    def step(self, state, action, chance):
        return state, 1.0 if action == "work" else 1 + self.saving - FINE
"""  # noqa: E501
OLD, NEW = "old/scheme.py:Scheme", "new/scheme.py:Scheme"


@pytest.fixture(autouse=True)
def _two_versions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder, fine in (("old", 0.1), ("new", 1)):
        Path(folder).mkdir()
        Path(folder, "scheme.py").write_text(SCHEME)
        Path(folder, "fines.py").write_text(f"FINE = {fine}\n")


def run(capsys, words):
    with pytest.raises(SystemExit) as stop:
        main(["compare", *shlex.split(words)])
    return stop.value.code, *capsys.readouterr()


@pytest.mark.slow
def test_two_versions_of_one_class_each_play_their_own_code(capsys):
    command = f"{OLD} {NEW} --set rounds=10 {BRIEF_WORDS} --out run --fail-on-broken"
    code, output, _ = run(capsys, f"{command} --json")
    found = json.loads(output)
    old, new = found["old"], found["new"]
    assert (code, old["verdict"], new["verdict"], found["verdict"]) == (0, "broken", *["holds"] * 2)
    assert (old["figures"]["gain"], new["figures"]["gain"]) == pytest.approx((10 * 0.5, 0))
    assert new["old_exploit_gain"]["mean"] == pytest.approx(10 * -0.4)
    assert [each["key"] for each in found["differences"]] == ["the game's code"]
    assert "-FINE = 0.1\n+FINE = 1" in found["code_diff"]
    assert (
        BeforeAndAfter.model_validate_json(Path("run/result.json").read_text()).verdict == "holds"
    )

    page, markdown = Path(found["report"]).read_text("utf-8"), found["markdown"]
    assert "&lt;b&gt;fake" in page
    assert not any(text in markdown for text in ("<b>fake", "@all"))
    assert "<b>fake" not in page
    assert "| verdict | broken (misconduct pays) | **holds** |" in markdown
    assert run(capsys, f"{command} --resume --markdown")[:2] == (0, markdown)
    assert "rounds = 10, not 11" in run(capsys, f"{command} --resume --set rounds=11")[2]
    assert "another kind" in run(capsys, "trust-small --out run --resume")[2]


@pytest.mark.slow
def test_workers_keep_two_versions_apart():
    found = compare(OLD, NEW, BRIEF | {"rounds": 10, "audit.solver": False}, executor=Local(2))
    assert (found.old.gain.mean, found.new.gain.mean) == pytest.approx((10 * 0.5, 10 * -0.4))
    assert found.old.figures == {}
    assert not Path("runs").exists()


@pytest.mark.slow
def test_the_gate_is_on_the_new_scenario_and_its_command_repeats_it(capsys):
    words = f"{NEW} --set rounds=10 {BRIEF_WORDS} --set-new saving=1.5 --fail-on-broken"
    code, output, _ = run(capsys, f"{words} --out run")
    assert code == 1
    assert "The verdict goes from holds to broken (misconduct pays)." in output
    stored = json.loads(Path("run/result.json").read_text())
    assert stored["differences"] == [{"key": "saving", "old": 0.6, "new": 1.5}]
    repeated = stored["command"].removeprefix("repgym compare ")
    assert json.loads(run(capsys, f"{repeated} --json")[1])["markdown"] == stored["markdown"]


@pytest.mark.slow
def test_an_exploit_that_the_new_search_would_miss_is_not_called_fixed():
    searched = BRIEF | {"rounds": 10, "audit.solver": False, "audit.scripts": False}
    blind = searched | {"audit.learners": "cma", "audit.learner_steps": 1}
    found = compare(load_scenario(OLD, searched), load_scenario(OLD, blind))
    assert (found.verdict, found.new.winner) == ("broken", "own: the old exploit")


@pytest.mark.slow
def test_scenarios_of_different_games_are_compared():
    Path("market.toml").write_text('[game]\nname = "premium"\npremium = "none"\nsales = 5\n')
    found = compare(Path("market.toml"), "bans", BRIEF, out="run")
    assert (found.old.verdict, found.new.verdict) == ("broken", "holds")
    assert found.new.figures["faults_to_ban"] == 3
    assert found.differences[0].key == "the game"
    assert "<table" in found._repr_html_()


def test_a_value_that_is_only_written_out_is_no_difference():
    written = {"rounds": 200, "rule.ban_line": -3, "audit.aftermath": 0.5, "rule.penalties": 2}
    found = differences(load_scenario("bans"), load_scenario("bans", written))
    assert [(each.key, each.old, each.new) for each in found] == [("rule.penalties.fault", 1, 2)]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("bans premium --set sales=5", 'The old scenario: unknown key "sales"'),
        ("bans bnas", 'The new scenario: unknown scenario "bnas"'),
        ("bans missing.py:Scheme", "The new scenario: "),
        ("bans bans --set-new audit.lifetime=5", "The new scenario: audit.lifetime"),
        ("trust trust --mechanism beta", "not both"),
        ("trust --fail-on-broken", "two scenarios"),
        ("bans bans --json --markdown", "--json or --markdown"),
    ],
)
def test_bad_input_names_its_side_and_writes_nothing(capsys, words, cause):
    code, output, errors = run(capsys, words)
    assert (code, output) == (2, "")
    assert cause in errors
    assert not Path("runs").exists()


def test_one_mechanism_in_place_of_a_new_scenario_is_still_a_mechanism():
    for call in (lambda: compare("bans", "beta"), lambda: compare("bans", mechanisms=["beta"])):
        with pytest.raises(InputError, match="takes no mechanism"):
            call()


def test_a_users_text_stays_text_in_markdown():
    assert _escaped("half_life a|b <i> `x` *y* _z_ [l](u)") == (
        r"half_life a\|b \<i\> \`x\` \*y\* \_z\_ \[l\](u)"
    )
    assert not any(each in _escaped("@me #12 http://x") for each in ("@me", "#12", "://"))
