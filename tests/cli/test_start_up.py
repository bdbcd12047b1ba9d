"""What a command does before its work begins."""

import json
import runpy
import sys

import pytest

from repgym.cli import main
from repgym.cli.terminal import telling_of_compiling
from repgym.envs import registry
from repgym.envs.core.compiler import compiled
from repgym.envs.premium.game import PremiumGame


def test_a_game_that_replaces_a_built_in_one_is_listed_as_itself(capsys, monkeypatch):
    other = type("Other", (PremiumGame,), {"summary": "Another market."})
    monkeypatch.setitem(registry._GAMES, "premium_v0", registry.Registration("premium", 0, other))
    with pytest.raises(SystemExit, match="0"):
        main(["list", "--json"])
    assert json.loads(capsys.readouterr().out)["games"][0]["description"] == "Another market."


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_terminal_is_told_once_of_compiling(capsys, monkeypatch, tmp_path, is_terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    (module := tmp_path / "new.py").write_text("ALL = [lambda: 0, lambda: 1, lambda: 2]")
    functions = [*map(compiled, runpy.run_path(str(module))["ALL"])]
    with telling_of_compiling():
        assert [each() for each in functions[:2]] == [0, 1]
    assert functions[2]() == 2
    assert capsys.readouterr().err.count("Compiling") == is_terminal
