"""What only reads or shows a scenario or a run never runs the code that it names."""

import json
import shutil
from pathlib import Path

import pytest

from repgym.agents import load_population
from repgym.agents.policies import supplied
from repgym.audit import load_scenario
from repgym.cli import main
from repgym.envs import InputError
from support.data import ROOT

MARK = "open('ran', 'w').close()\n"
CODE = {
    "game": (ROOT / "examples/models/dilemma.py").read_text(),
    "mechanism": "from repgym.envs.mechanisms.simple import Ebay as Theirs\n",
    "rule": "from support.ban_rules import ThreeStrikes as Theirs\n",
}
SCENARIOS = {
    "game": '[game]\nname = "game.py:game"\n',
    "mechanism": '[game]\nname = "trust"\nmechanism = "mechanism.py:Theirs"\n',
    "rule": '[game]\nname = "bans"\nrule = "rule.py:Theirs"\n',
}


@pytest.fixture(autouse=True)
def _among_a_strangers_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for key, code in CODE.items():
        Path(f"{key}.py").write_text(code + MARK)
        Path(f"{key}.toml").write_text(SCENARIOS[key])


def show(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main(["show", *words])
    return stop.value.code, *capsys.readouterr()


def as_run(key):
    Path("run").mkdir()
    Path("run/result.json").write_text("{}")
    shutil.copy(f"{key}.py", "run")
    return str(Path(shutil.copy(f"{key}.toml", "run/scenario.toml")).parent)


@pytest.mark.parametrize("is_stored", [False, True])
@pytest.mark.parametrize("flags", [[], ["--json"]])
@pytest.mark.parametrize("key", ["mechanism", "rule"])
def test_a_scenario_is_shown_without_its_mechanism_or_rule(key, flags, is_stored, capsys):
    code, out, _ = show(capsys, as_run(key) if is_stored else f"{key}.toml", *flags)
    assert (code, f"{key}.py:Theirs" in out, Path("ran").exists()) == (0, True, False)


@pytest.mark.parametrize("flags", [[], ["--json"], ["--set", "rounds=5"]])
def test_a_game_that_a_file_names_is_refused_with_the_way_to_consent(flags, capsys):
    code, _, error = show(capsys, "game.toml", *flags)
    assert (code, Path("ran").exists()) == (2, False)
    assert "--set game=" in " ".join(error.split())


def test_a_module_is_not_imported_for_sharing_the_files_name(capsys, monkeypatch):
    monkeypatch.syspath_prepend(".")
    Path("game").write_text('[game]\nname = "game:game"\n')
    assert (show(capsys, "game")[0], Path("ran").exists()) == (2, False)


@pytest.mark.parametrize("words", [["game.py:game"], ["game.toml", "--set", "game=game.py:game"]])
def test_a_game_that_the_user_names_is_shown(words, capsys):
    code, out, _ = show(capsys, *words)
    assert (code, "patience = 2" in out) == (0, True)


def test_a_rule_that_the_user_names_shows_its_options(capsys):
    _, out, _ = show(capsys, "rule.toml", "--set", "rule=rule.py:Theirs", "--json")
    assert ("rule_options" in json.loads(out)["automatic"], Path("ran").exists()) == (True, True)


def test_residents_are_not_unpickled(capsys, monkeypatch):
    monkeypatch.setattr(supplied, "_loaded", lambda name: Path("ran").touch())
    Path("theirs.toml").write_text('[game]\nname = "timing"\n[data]\nresidents = "sb3:model.zip"\n')
    assert (show(capsys, "theirs.toml")[0], Path("ran").exists()) == (2, False)


def test_residents_do_not_make_a_rule_run(capsys):
    Path("rule.toml").write_text(SCENARIOS["rule"] + 'peers = 2\n[data]\nresidents = "intended"\n')
    assert (show(capsys, "rule.toml")[0], Path("ran").exists()) == (2, False)


def test_a_log_is_not_fitted_under_a_strangers_mechanism(capsys):
    rows = (
        f"u{n % 37},u{(7 * n + 1) % 41 + 40 * (n % 2)},{1 - 2 * (n % 9 == 0)},{n}"
        for n in range(600)
    )
    Path("log.csv").write_text("\n".join(["rater,ratee,rating,time", *rows]))
    data = '[data]\nratings = "log.csv"\nfitted_under = "mechanism.py:Theirs"\n'
    Path("theirs.toml").write_text('[game]\nname = "marketplace"\n' + data)
    code, _, error = show(capsys, "theirs.toml")
    assert (code, "holds code" in " ".join(error.split()), Path("ran").exists()) == (2, True, False)


@pytest.mark.parametrize("key", ["mechanism", "rule"])
def test_a_stored_scenario_keeps_its_code_from_every_caller(key):
    scenario = load_scenario(as_run(key))
    for ask in (scenario.config.automatic_values, lambda: scenario.factory(1).reset(0)):
        with pytest.raises(InputError, match="never runs code"):
            ask()
    assert not Path("ran").exists()


def test_loading_a_population_does_not_run_its_rule():
    Path("run").mkdir()
    Path("run/population.json").write_text('{"format_version": 1, "members": ["always-cheat"]}')
    run = {"game": "bans_v0", "parameters": {"rule": "rule.py:Theirs"}, "iterations": []}
    Path("run/result.json").write_text(json.dumps(run | {"format_version": 1}))
    with pytest.raises(InputError, match="never runs code"):
        load_population("run")
    assert not Path("ran").exists()
