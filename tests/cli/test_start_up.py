"""What a command does before its work begins."""

import json
import random
import runpy
import subprocess
import sys

import pytest

from repgym.audit import load_scenario
from repgym.cli import keys, listing
from repgym.cli.terminal import telling_of_compiling
from repgym.envs import registry
from repgym.envs.core.compiler import compiled
from repgym.envs.errors import InputError, quote
from repgym.envs.premium.game import PremiumGame


@pytest.mark.parametrize("index", [listing, keys])
def test_the_stored_names_are_those_of_the_games(index):
    assert json.loads(index.STORED.read_bytes()) == index.gathered(), "Run `make docs`."


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("list", 0, "premium-market"),
        ("audit premium --set premum=none", 2, 'unknown key "premum". Did you mean "premium"?'),
    ],
)
def test_a_list_and_a_slip_are_answered_without_numpy(line, code, words):
    command = [sys.executable, "-X", "importtime", "-m", "repgym.cli", *line.split()]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.returncode == code
    assert words in ended.stdout + ended.stderr
    assert "typer" in ended.stderr
    assert "numpy" not in ended.stderr


def refusal(scenario, key):
    try:
        load_scenario(scenario, {key: "?"})
    except InputError as failure:
        return str(failure) if str(failure).startswith(f"unknown key {quote(key)}") else None
    return None


@pytest.mark.parametrize("game", json.loads(keys.STORED.read_bytes())["games"])
def test_a_key_is_refused_early_exactly_as_it_would_be_later(monkeypatch, game):
    monkeypatch.setattr(keys, "REGISTRY", "not loaded")
    scenario, dice = game["scenarios"][-1], random.Random(0)
    odd = ["graph", "game", "mechanism.", "mechanism.prior", "rule.size", "seed", "audit.seed"]
    usual = [*dice.sample(game["keys"], 4), "ppo.gamma", "data.graph", "\x1b[0m"]
    for stem in odd + usual:
        for key in (stem, f"game.{stem}", f"audit.{stem}", stem[1:], stem.upper()):
            early = keys.mistyped(scenario, ["audit.seed=1", f" {key} = 1"])
            assert early == refusal(scenario, key) or (key, early) == ("game.game", None), key


def test_a_key_of_any_other_scenario_is_left_for_later(monkeypatch):
    assert keys.mistyped("premium", ["premum=none"]) is None
    monkeypatch.setattr(keys, "REGISTRY", "not loaded")
    assert keys.mistyped("premium", ["premum=none"])
    assert keys.mistyped("premium.toml", ["premum=none"]) is None
    assert keys.mistyped("premium", ["premum", "=none"]) is None


def test_a_game_that_replaces_a_built_in_one_is_listed_as_itself(monkeypatch):
    other = type("Other", (PremiumGame,), {"summary": "Another market."})
    monkeypatch.setitem(registry._GAMES, "premium_v0", registry.Registration("premium", 0, other))
    assert listing.listing()["games"][0]["description"] == "Another market."


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_terminal_is_told_once_of_compiling(capsys, monkeypatch, tmp_path, is_terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    (module := tmp_path / "new.py").write_text("ALL = [lambda: 0, lambda: 1, lambda: 2]")
    functions = [*map(compiled, runpy.run_path(str(module))["ALL"])]
    with telling_of_compiling():
        assert [each() for each in functions[:2]] == [0, 1]
    assert functions[2]() == 2
    assert capsys.readouterr().err.count("Compiling") == is_terminal
