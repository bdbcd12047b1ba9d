"""Audits and studies of games that are not registered."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

from repgym.audit import audit, evaluate, load_result, load_scenario, sweep
from repgym.audit.report import audit_report
from repgym.cli import main
from repgym.envs import InputError, from_pettingzoo
from repgym.training import Local
from support.data import ROOT
from support.models import SHIRK, Nim, shop

pytestmark = pytest.mark.slow

MODELS = ROOT / "examples" / "models"
RULES = {"audit.learners": "rules", "audit.learner_steps": 12_000, "audit.test_worlds": 40}
TINY = {"audit.learners": "cma", "audit.learner_steps": 1, "audit.test_worlds": 8}


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Path(shutil.copy(MODELS / "dilemma.py", "model.py"))


def run(*words, **keys):
    with pytest.raises(SystemExit) as stop:
        main([*words, *(f"--set={key}={value}" for key, value in (RULES | keys).items())])
    return stop.value.code


def selfish_share(alpha):
    """Eyal and Sirer's equation 8, with a tie-breaking share of 0."""
    return (4 * alpha**2 * (1 - alpha) ** 2 - alpha**3) / (1 - alpha * (1 + (2 - alpha) * alpha))


def test_rules_are_in_the_users_names_and_the_run_opens_without_the_game(tmp_path):
    result = audit(
        shop(settings={"strikes": 3, "rounds": 30}),
        RULES | {"audit.learner_steps": 60_000},
        out=tmp_path,
    )
    # The last 10 rounds are the aftermath. Resting in the others gains 10. Shirking twice adds 1.
    assert (result.verdict, result.gain.mean) == ("broken", 11)
    assert any("shirk" in rule.text for rule in result.rules.rules)
    assert "Return of another agent" in audit_report(load_result(tmp_path))


def test_an_honest_choice_raises_the_baseline_and_not_the_gain():
    game = shop(misconduct=lambda agent, observation, action: action == SHIRK)
    result = audit(game, RULES)
    assert (result.baseline.mean, result.gain.mean) == (6 * 1.5, 6 * 0.5)  # Of 10 rounds.


def test_a_turn_based_game_is_audited():
    result = audit(from_pettingzoo(Nim, ["second"], lambda *_: 1), RULES | {"audit.scale": 1})
    assert (result.verdict, result.gain.mean) == ("broken", 1)


def test_a_stored_run_needs_consent_to_run_its_game(model, capsys):
    assert run("audit", "model.py:game", "--out", "run", rounds=20) == 0
    model.write_text(model.read_text() + "\nopen('ran', 'w').close()\n")
    for stored in ("run", "run/scenario.toml"):
        with pytest.raises(InputError, match=r"never runs code.*--set game="):
            load_scenario(stored)
    assert load_result("run").verdict == "broken"
    assert not Path("ran").exists()
    capsys.readouterr()
    assert run("evaluate", "run", "--policy", "run", "--json", game="model.py:game") == 0
    assert json.loads(capsys.readouterr().out)["gain"]["mean"] >= 20
    assert Path("ran").exists()


def test_a_run_is_not_resumed_with_another_model(model, capsys):
    assert run("audit", "model.py:game", "--out", "run", rounds=20) == 0
    assert run("audit", "model.py:game", "--out", "run", "--resume", rounds=20) == 0
    model.write_text(model.read_text().replace("[5, 1]", "[6, 1]"))
    assert run("audit", "model.py:game", "--out", "run", "--resume", rounds=20) == 2
    assert "model.py has changed" in capsys.readouterr().err


def test_a_scenario_file_names_a_model_beside_it(model):
    Path("in").mkdir()
    model.rename("in/model.py")
    Path("in/short.toml").write_text('[game]\nname = "model.py:game"\nrounds = 5\n')
    assert evaluate("in/short.toml", policy="intended", episodes=2).baseline.mean == 15


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("model.py", "names a file and no game"),
        ("model.py:gaem", '"game"'),
        ("no.py:game", "no.py"),
        (f"{ROOT}/tests/support/ban_rules.py:ThreeStrikes", "bans, with --set rule="),
    ],
)
def test_a_mistaken_name_is_explained(name, cause, model):
    with pytest.raises(InputError, match=cause):
        load_scenario(name)


def test_a_sweep_runs_on_workers(model):
    keys = RULES | {"rounds": 20, "audit.tolerance": 0.05}
    with Local(2) as workers:
        cells = sweep(
            "model.py:game", {"patience": [2, 99]}, keys, out="run", executor=workers
        ).cells
    # Each defection gains 2: every other round and the last, or else in all of them.
    assert [cell.gain.mean for cell in cells] == [pytest.approx(21, abs=1), 40]


def test_a_native_game_is_named_by_its_file_on_workers_too(model):
    shutil.copytree(ROOT / "examples/inspection_game/inspection", "inspection")
    name, keys = "inspection.game:InspectionGame", TINY | {"detection": 0}
    with Local(2) as workers:
        result = audit(name, keys, executor=workers, out="run")
    assert (result.verdict, result.gain.mean) == ("broken", pytest.approx(6))
    assert load_result("run").game == "inspection_v0"


@pytest.mark.parametrize("alpha", [0.25, 0.4])
def test_the_mining_model_gives_the_papers_shares(alpha):
    def selfish(seen):
        _, public, lead = np.moveaxis(seen, -1, 0)
        return np.where(lead < 0, 2, (lead == 1) & (public > 0))[..., None]

    keys = {"hash_power": alpha, "blocks": 2000}
    result = evaluate(f"{MODELS}/mining.py:game", keys, policy=selfish, episodes=40)
    for found, share in ((result.baseline, alpha), (result.policy_return, selfish_share(alpha))):
        assert abs(found.mean - share) < found.high - found.low


def test_alternating_breaks_tit_for_two_tats():
    result = audit(runpy.run_path(str(MODELS / "dilemma.py"))["game"], {"audit.learners": "rules"})
    assert (result.verdict, result.baseline.mean) == ("broken", 600)
    assert result.gain.mean >= 0.9 * 200
    assert [rule.text for rule in result.rules.rules] == ["If I defected is false, defect."]


def test_the_control_finds_planted_flaws_where_a_grim_trigger_deters():
    keys = {"patience": 1, "grim": True, "audit.learners": "rules"}
    result = audit(f"{MODELS}/dilemma.py:game", keys)
    assert (result.verdict, result.control.passed) == ("no-exploit-found", True)


def test_the_search_finds_selfish_mining():
    result = audit(f"{MODELS}/mining.py:game", {"audit.learners": "rules"})
    assert result.verdict == "broken"
    assert result.gain.mean >= 0.9 * (selfish_share(0.4) - 0.4)
