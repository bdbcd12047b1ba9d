"""The how-to guides' own commands, from their files to their results."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

from repgym.cli import main
from support.data import ROOT, public_file
from support.rules import block

pytestmark = pytest.mark.slow


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Runs a block of commands, and gives their JSON. Those that train also get `brief`."""
    monkeypatch.chdir(tmp_path)

    def run(title, brief=()):
        outputs = []
        for line in block(title).splitlines():
            _, *words = shlex.split(line, comments=True)
            more = [f"--set={each}" for each in brief if words[0] in ("audit", "selfplay")]
            with pytest.raises(SystemExit) as stop:
                main([*words, *more, "--json"])
            said = capsys.readouterr()
            assert stop.value.code == 0, said.err
            outputs.append(json.loads(said.out))
        return outputs

    return run


def test_the_study_of_four_policies(follow):
    brief = ["rounds=20", "audit.learner_steps=6000", "audit.test_worlds=60"]
    brief += ["audit.learners=rules"]
    trained, again, watched = follow("study", brief)
    assert [each["seats"] for each in trained["policies"]] == [[0, 4], [1, 5], [2, 6], [3, 7]]
    reported, earned = trained["iterations"][-1]["welfare"], again["policy_return"]
    assert reported["low"] <= earned["high"]
    assert earned["low"] <= reported["high"]
    assert Path(watched["file"]).read_bytes().startswith(b"GIF")
    _, met, attacked = follow("study, continued", brief)
    assert (met["populations"], attacked["residents"]) == (["run", "other"], "run")


def test_a_marketplace_goes_from_its_log_to_a_verdict(follow):
    shutil.copy(public_file("soc-sign-bitcoinotc.csv.gz"), "ratings.csv")
    Path("wilson.py").write_text(block("wilson.py"), encoding="utf-8")
    read, replayed, audited = follow("marketplace")
    assert (read["edges"], replayed["auc_interval"]["low"] > 0.5) == (35_592, True)
    assert audited["verdict"] == "broken"
    page = Path(audited["report"]).read_text(encoding="utf-8")
    assert all(text in page for text in ("Wilson", "0.792", "were fitted under"))


def test_a_ban_rule_goes_from_its_table_to_a_regression_test(follow):
    Path("client.toml").write_text(block("client.toml"), encoding="utf-8")
    brief = ["audit.learners=rules", "audit.learner_steps=1", "audit.test_worlds=200"]
    solved, tuned, audited = follow("bans", brief)
    assert solved["break_even_cheat_gain"] < 0.2
    assert (tuned["before"]["verdict"], audited["verdict"]) == ("broken", "holds")
    with pytest.raises(SystemExit) as stop:
        main(["audit", "client.toml", "--fail-on-broken", *(f"--set={each}" for each in brief)])
    assert stop.value.code == 1


def test_a_scheme_goes_from_its_exploit_to_a_proof(follow):
    assert block("staking.py") == (ROOT / "examples/models/staking.py").read_text("utf-8")
    Path("staking.py").write_text(block("staking.py"), encoding="utf-8")
    broken, unbonding, stake, fixed = follow("staking", ["audit.learner_steps=1"])
    # Five fakes in each of 25 cycles earn 125.
    assert (broken["verdict"], broken["exact_gain"]) == ("broken", pytest.approx(125 - 80))
    assert unbonding["rules"] == block("staking's exploit").splitlines()
    assert unbonding["break_even"]["unbonding"]["value"] == 8
    # Faking for ever takes 10 fakes until a check, 7 more, and a round in which it is slashed.
    assert stake["break_even"]["stake"]["value"] == pytest.approx(17 - 18 * 0.4, abs=0.5)
    assert (fixed["verdict"], fixed["lifetime"]) == ("holds", 3200)


def test_the_readmes_first_audit_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```.*\n((?s:.*?))```", (ROOT / "README.md").read_text("utf-8"))
    rule, command, shown = blocks[1:4]
    Path("credit.py").write_text(rule, encoding="utf-8")
    with pytest.raises(SystemExit):
        main(shlex.split(command)[1:])
    printed = " ".join(capsys.readouterr().out.split())
    assert [line for line in shown.splitlines() if line.strip() not in printed] == []
