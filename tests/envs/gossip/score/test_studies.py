"""Whole studies on a user's file, in a tiny network."""

from pathlib import Path

import pytest

from repgym.audit import compare, load_scenario, sensitivity, sweep, tune
from support.score_files import FILES, saved

pytestmark = pytest.mark.slow

TINY = {"peers": 8, "links_per_peer": 2, "rounds": 6, "warm_up": 4, "rate": 1}
TINY |= {"audit.learners": "rules", "audit.learner_steps": 100, "audit.test_worlds": 8}
# Only invalid messages can pay here, and the lenient file does not punish them.
CHEATING = TINY | {"audit.misconduct": "cheat", "audit.lifetime": 6, "upload_cost": 0}
KEY, LENIENT = "score.topics.*.invalidMessageDeliveriesWeight", ("Weight: -140", "Weight: 0")


def test_tune_writes_a_punishment_into_a_copy_of_the_users_file(tmp_path):
    path, out = saved(tmp_path, "js.yaml", *LENIENT), tmp_path / "run"
    keys = CHEATING | {"score": path}
    result = tune("gossip", {KEY: [0, -140]}, keys, trials=1, max_rounds=1, out=out)
    assert (result.start.verdict, result.best.parameters) == ("broken", {KEY: -140})
    assert Path(result.parameter_file) == out / "tuned-parameters" / "js.yaml"
    assert Path(result.parameter_file).read_text("utf-8") == FILES["js.yaml"]
    assert path.read_text("utf-8") == FILES["js.yaml"].replace(*LENIENT)
    assert 'href="tuned-parameters/js.yaml"' in Path(result.report).read_text("utf-8")


def test_a_sweep_and_a_sensitivity_analysis_take_negative_values(tmp_path):
    keys = CHEATING | {"score": saved(tmp_path, "js.yaml")}
    cells = sweep("gossip", {KEY: [-1e-6, -140]}, keys, out=tmp_path / "sweep").cells
    assert [each.gain.mean > each.tolerance for each in cells] == [False, True]
    varied = sensitivity("gossip", {KEY: (-1e-6, 0.0)}, keys, samples=2, out=tmp_path / "varied")
    assert [each.verdict for each in varied.samples] == ["broken"] * 2


def test_two_files_are_compared_field_by_field(tmp_path):
    paths = saved(tmp_path, "js.yaml", *LENIENT), saved(tmp_path, "go.json")
    old, new = (load_scenario("gossip", CHEATING | {"score": each}) for each in paths)
    found = {each.key: (each.old, each.new) for each in compare(old, new).differences}
    assert found == {
        "score": ("copy of js.yaml", "copy of go.json"),
        "score.implementation": ("js", "go"),
        "score.mesh.flood_publish": (True, False),
        "score.topics.demo_1_0_blocks.invalid_message_deliveries_weight": (0, -140),
    }
