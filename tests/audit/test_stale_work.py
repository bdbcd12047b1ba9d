"""Stored work is used again only while the rule, its data and repgym are the same."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from repgym.audit import audit, load_scenario, solve, sweep
from repgym.audit.storage import study_folder
from repgym.envs import InputError
from repgym.training.executors import Inline
from support.data import ROOT

TINY = {"audit.learner_steps": 500, "audit.test_worlds": 20, "false_alarm": 0, "rounds": 40}
READ = 'int(Path("limit.txt").read_text())'
RULE = """
from pathlib import Path
LIMIT = {at_import}
class Strikes:
    start = 0
    def __init__(self):
        self.limit = {when_made}
    def step(self, strikes, event):
        return strikes + (event == "fault")
    def admits(self, strikes):
        return strikes < LIMIT * self.limit * {when_asked}
"""
MOMENTS = ("at_import", "when_made", "when_asked")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("limit.txt").write_text("1")


def rule_that_reads(moment):
    Path("rule.py").write_text(RULE.format(**dict.fromkeys(MOMENTS, 1) | {moment: READ}))
    return TINY | {"rule": "rule.py:Strikes", "detection": 1}


def swept(settings, out="run"):
    return sweep("bans", {"cheat_gain": [0.5]}, settings, out=out, executor=Inline())


@pytest.mark.parametrize("moment", MOMENTS)
def test_a_verdict_is_not_kept_once_the_rules_data_has_changed(moment):
    settings = rule_that_reads(moment)
    assert swept(settings).cells[0].verdict == "holds"
    assert swept(settings).reused == 1
    Path("limit.txt").write_text("11")
    with pytest.raises(InputError, match="the data that it reads"):
        swept(settings)
    assert solve("bans", settings).gain == 10 * 0.5  # All but the last strike are free.


def test_a_run_is_not_resumed_once_the_rules_data_has_changed():
    settings = rule_that_reads("when_made")
    audit("bans", settings, out="run", executor=Inline())
    assert audit("bans", settings, out="run", resume=True).verdict == "holds"
    Path("limit.txt").write_text("11")
    with pytest.raises(InputError, match="behaves differently"):
        audit("bans", settings, out="run", resume=True)


def test_a_constant_that_short_play_never_meets_still_changes_the_key():
    settings, keys = rule_that_reads("when_made"), set()
    for limit in (1000, 2000, 2000):
        Path("limit.txt").write_text(str(limit))
        keys.add(
            study_folder.scenario_key(load_scenario("trust-small", {"mechanism": settings["rule"]}))
        )
    assert len(keys) == 2


@pytest.mark.slow
def test_an_outside_games_key_is_the_same_in_each_process_until_its_data_changes():
    model = (ROOT / "examples/models/dilemma.py").read_text(encoding="utf-8")
    model = model.replace("[5, 1]]", f"[5, {READ}]]")
    Path("model.py").write_text(f"from pathlib import Path\n{model}")
    code = "import repgym.audit as a, repgym.audit.storage.study_folder as s\n"
    code += "print(s.scenario_key(a.load_scenario('model.py:game')))"
    keys = []
    for limit in "112":
        Path("limit.txt").write_text(limit)
        keys.append(subprocess.check_output([sys.executable, "-c", code]))
    assert keys[0] == keys[1] != keys[2]


def test_the_work_of_another_version_is_not_used(monkeypatch):
    swept(TINY)
    (stored,) = Path("run").glob("audits/*/result.json")
    older = json.loads(stored.read_text(encoding="utf-8"))
    older["versions"]["numpy"] = "1.0"
    stored.write_text(json.dumps(older), encoding="utf-8")
    assert swept(TINY).reused == 0
    monkeypatch.setattr(study_folder, "installed_digest", lambda: "other source")
    with pytest.raises(InputError, match="the version of repgym"):
        swept(TINY)
