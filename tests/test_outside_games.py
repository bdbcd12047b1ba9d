"""A game from another package is registered and used just as the built-in ones are."""

import json
import os
import shutil
import subprocess
import sys
import tomllib

import gymnasium
import pytest

from repgym.agents import NoExactSolutionError, find_policy
from repgym.audit import audit, load_scenario, simulate, solve
from repgym.cli import main
from repgym.envs import InputError, game_type, register, registry
from repgym.envs.premium.game import PremiumGame
from repgym.training import make_vec_env
from support.data import ROOT

EXAMPLE = ROOT / "examples" / "inspection_game"
TINY = {"audit.learners": "cma", "audit.learner_steps": 1, "audit.test_worlds": 50}
ASSIGNMENTS = " ".join(f"--set {key}={value}" for key, value in TINY.items())


class RicherPremium(PremiumGame):
    """Cheating earns 1 more, which the first version's solver knows nothing of."""

    version = 1

    def _advance(self, actions):
        return super()._advance(actions) + actions[..., 1]


@pytest.fixture(autouse=True)
def _with_registries_of_its_own(monkeypatch):
    monkeypatch.setattr(registry, "_GAMES", dict(registry._GAMES))
    monkeypatch.setattr(registry.pettingzoo, "register", lambda *given, **named: None)
    monkeypatch.setattr(gymnasium, "register", lambda *given, **named: None)


def test_a_new_version_takes_neither_the_old_ones_scenarios_nor_its_solver():
    register("premium", 1, RicherPremium)
    assert load_scenario("premium").game_type is PremiumGame
    assert solve("premium").gain == pytest.approx(0, abs=1e-9)
    for name in ("premium_v1", "premium_v1/premium", "premium_v1/premium-market"):
        assert load_scenario(name).game_type is RicherPremium
    with pytest.raises(NoExactSolutionError):
        solve("premium_v1")
    result = audit("premium_v1", TINY)
    assert (result.game, result.verdict, result.exact_gain) == ("premium_v1", "broken", None)
    assert "always-cheat" in [each.name for each in result.candidates]


def test_a_class_that_passes_for_another_game_is_refused():
    register("premium", 1, type("Forgetful", (PremiumGame,), {}))
    with pytest.raises(InputError, match="premium_v1 calls itself premium_v0"):
        load_scenario("premium_v1")


@pytest.mark.parametrize(
    ("entry_point", "cause"),
    [
        ("absent_package.game:Game", "cannot be loaded: ModuleNotFoundError"),
        ("json:absent", "cannot be loaded: AttributeError"),
        ("json:loads", "not a subclass of Game"),
        ("repgym.envs:Game", "does not declare name, version"),
    ],
)
def test_a_faulty_game_breaks_only_itself(entry_point, cause, capsys):
    register("faulty", 0, entry_point)
    assert simulate("bazaar", episodes=2).episodes == 2
    assert make_vec_env("timing-repeated", worlds=1).num_envs == 1
    for name in ("faulty", "faulty_v0", "faulty-market"):
        with pytest.raises(InputError, match=cause):
            load_scenario(name)
    with pytest.raises(SystemExit) as stop:
        main(["list"])
    output = capsys.readouterr()
    assert (stop.value.code, "timing-repeated" in output.out, cause in output.err) == (
        0,
        True,
        True,
    )


@pytest.mark.parametrize("name", ["rules", "network", "storage", "trust"])
def test_a_games_name_gives_it_no_scripts(name):
    register(name, 7, type("Other", (PremiumGame,), {"name": name, "version": 7}))
    scenario = load_scenario(f"{name}_v7")
    assert simulate(scenario, policy="intended", episodes=2).policy == "intended"
    with pytest.raises(InputError, match="unknown policy"):
        find_policy(game_type(f"{name}_v7"), scenario.config, "always-cheat")


def install(target):
    """Lays the example out as pip would, without needing an index to build it."""
    shutil.copytree(EXAMPLE / "inspection", target / "inspection")
    entries = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"]
    lines = ["[repgym.games]", *(f"{k} = {v}" for k, v in entries["repgym.games"].items())]
    lines += ["premium_v0 = absent:Usurper", "faulty = absent:Game"]
    (info := target / "repgym_inspection-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: repgym-inspection\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("\n".join(lines))


@pytest.mark.slow
def test_the_example_package_is_listed_audited_and_swept_on_workers(tmp_path):
    install(tmp_path / "site")

    def python(*words):
        env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return json.loads(subprocess.check_output([sys.executable, *words], env=env, cwd=tmp_path))

    def repgym(command):
        return python("-m", "repgym.cli", *command.split(), "--json")

    listed = {each["name"]: each for each in repgym("list")["scenarios"]}
    assert "always-shirk" in listed["inspection-lax"]["policies"]
    assert listed["premium"]["game"] == "premium_v0"

    # Never caught, a worker gains 0.2 in each of 30 rounds.
    result = repgym(f"audit inspection --set detection=0 {ASSIGNMENTS}")
    assert (result["verdict"], result["exact_gain"]) == ("broken", pytest.approx(6))
    assert result["gain"]["mean"] == pytest.approx(6)

    # Always caught, it gains only in the last round: 0.2, within the tolerance of 0.3.
    cells = repgym(f"sweep inspection --grid detection=0,1 --workers 2 {ASSIGNMENTS}")["cells"]
    assert [cell["verdict"] for cell in cells] == ["broken", "holds"]
    assert [cell["gain"]["mean"] for cell in cells] == pytest.approx([6, 0.2])

    program = """
import gymnasium, pettingzoo, repgym.envs
from pettingzoo.test import parallel_api_test
from contextlib import redirect_stdout
with redirect_stdout(None):
    parallel_api_test(pettingzoo.make("parallel", "repgym/inspection-v0"))
env = gymnasium.make("repgym/Inspection-v0", render_mode="ansi")
seen = env.reset(seed=0)[0]
assert "rounds_left" in env.render()
print(seen.tolist())
"""
    assert python("-c", program) == [30, 0]
