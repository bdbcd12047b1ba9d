"""`train` and `selfplay` go on from stored policies."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

from repgym.agents import Intended, Random, load_population, play
from repgym.audit import evaluate, load_scenario, self_play, train
from repgym.audit.search.starting import find_start
from repgym.cli import main
from repgym.envs import InputError
from repgym.training import Inline, TrainingTask
from support.releases import RELEASES, ROOT

MARKET = {"premium": "none", "sales": 6, "audit.test_worlds": 50}
# So small a rate moves no weight, and training ends where it began.
FROZEN = {"ppo.learning_rate": 1e-30, "audit.learner_steps": 64}
BRIEF = {"iterations": 1, "deviations": False, "executor": Inline()}


@pytest.fixture(scope="module")
def releases(tmp_path_factory):
    folder = tmp_path_factory.mktemp("releases")
    for commit in RELEASES:
        with zipfile.ZipFile(ROOT / "tests" / "stored" / f"{commit}.zip") as runs:
            runs.extractall(folder / commit)
    return folder


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def steps(count):
    return {"audit.learner_steps": count}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("learner", "network"),
    [
        ("ppo", {"ppo.net_arch": [7], "ppo.activation_fn": "tanh", "audit.memory": True}),
        ("masked-ppo", {}),
        ("recurrent-ppo", {"ppo.lstm_hidden_size": 5}),
        ("rules", {}),
        ("cma", {}),
        ("cma-scripts", {}),
    ],
)
def test_each_learner_begins_where_its_stored_policy_was(learner, network):
    first = train("premium", MARKET | steps(30_000) | network, learner=learner, out="first")
    assert first.evaluation.gain.low > 0
    changed = MARKET | {"cheat_gain": 0.5, "sales": 8}
    second = train("premium", changed | FROZEN, start="first", out="second")
    assert Path(second.policy).stem == learner
    assert second.evaluation.gain == evaluate("premium", changed, policy="first").gain


@pytest.mark.slow
def test_a_network_keeps_its_weights_in_self_play_and_each_member_its_own():
    few = {"audit.test_worlds": 50}
    first = self_play("timing", few | steps(500), policies="separate", out="first", **BRIEF)
    second = self_play("timing", few | FROZEN, start="first", out="second", **BRIEF)
    for old, new in zip(*(load_population(n).members for n in ("first", "second")), strict=True):
        for (before, _), (after, _) in zip(old.layers, new.layers, strict=True):
            np.testing.assert_allclose(after, before, atol=1e-20)
    assert second.iterations[0].exact_nash_conv == first.iterations[-1].exact_nash_conv
    assert "the stored policies of first" in Path(second.report).read_text("utf-8")
    with pytest.raises(InputError, match=r"trains 1\. Use selfplay"):
        train("timing", start="first", out="third")


@pytest.mark.slow
@pytest.mark.parametrize("commit", RELEASES)
def test_the_runs_of_a_release_are_starts(releases, commit):
    brief = FROZEN | {"audit.test_worlds": 4}
    for name in ("train", "audit", "audit-coalition"):
        run = releases / commit / name
        found = train(run, brief, start=run, learner="ppo", out=name)
        assert found.evaluation.gain == evaluate(run, brief, policy=run).gain
    for name in ("selfplay", "psro"):
        run = releases / commit / name
        assert self_play(run, brief, start=run, out=name, **BRIEF).start.source == str(run)
    remembering = releases / RELEASES[-1] / "selfplay/policies/deviation-1-ppo-0.safetensors"
    brief["audit.memory"] = True
    assert self_play(run, brief, start=remembering, **BRIEF).iterations[0].exact_nash_conv is None


@pytest.mark.parametrize("threat", ["selfish", "coalition", "sybil"])
@pytest.mark.parametrize("commit", RELEASES)
def test_a_network_that_is_given_more_features_plays_as_it_did(releases, commit, threat):
    run = releases / commit / "audit-market"
    scenario = load_scenario(run, {"audit.memory": True}, threat=threat)
    start = find_start(scenario, run / "policies" / "ppo-0.safetensors", None)
    known = "ppo", scenario.game_type, scenario.config, 1, 0, 0, Intended()
    task = TrainingTask(*known, threat=scenario.threat, remembers=True)
    (wide,) = start.begin(task, scenario).initial
    assert len(wide.encoder.low) == len(task.seen_layout.features)

    class Comparing(Random):
        def act(self, turn):
            np.testing.assert_allclose(wide._scores(turn), start.policy._scores(turn), atol=1e-4)
            return super().act(turn)

    play(scenario.factory(3), Comparing(0), 0)


@pytest.mark.slow
def test_the_start_is_recorded_and_a_run_resumes_only_from_the_same_policy(capsys):
    options = {"learner": "rules", "overwrite": True}
    train("premium", MARKET | steps(30_000), out="first", **options)
    words = ["train", "first", "--start", "first", "--out", "second", "--json"]
    with pytest.raises(SystemExit, match="0"):
        main(words)
    found = json.loads(capsys.readouterr().out)
    assert (found["start"]["source"], found["start"]["policies"]) == ("first", ["rules"])
    assert "--start first" in found["command"]

    shutil.copytree("first", "moved")
    assert train("first", start="moved", out="second", resume=True).job == found["job"]
    train("premium", MARKET | steps(1), out="moved", **options)
    for start in ("moved", None):
        with pytest.raises(InputError, match="that run is of"):
            train("first", start=start, learner="rules", out="second", resume=True)

    honest = train("first", start="first", honest=True, out="honest")
    assert honest.evaluation.misconduct_gain.mean == 0


@pytest.mark.parametrize(
    ("scenario", "overrides", "options", "cause"),
    [
        ("bans", {}, {}, "--start .*: the policy observes .* and this scenario needs"),
        ("premium", {"rating_grades": 5}, {}, "has the heads"),
        ("premium", {"ppo.net_arch": [8]}, {}, r"ppo.net_arch = \[32, 32\]"),
        ("premium", {}, {"learner": "rules"}, "rules cannot go on from"),
        ("premium", {}, {"learner": "recurrent-ppo"}, "recurrent-ppo cannot go on from"),
        ("premium", {}, {"out": "stored", "overwrite": True}, "would replace it"),
        ("premium", {}, {"start": "exact"}, "only a policy that repgym trained"),
        ("premium", {}, {"start": "always-cheat"}, "needs a scripted attack with tunable"),
        ("premium", {}, {"start": "sb3:model.zip"}, "only a policy that repgym trained"),
        ("premium", {}, {"start": "missing"}, "--start missing: unknown policy"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(releases, scenario, overrides, options, cause):
    shutil.copytree(releases / RELEASES[-1] / "train", "stored")
    before = sorted(Path().rglob("*"))
    with pytest.raises(InputError, match=cause):
        train(scenario, overrides, **{"start": "stored", "out": "run"} | options)
    assert sorted(Path().rglob("*")) == before


def test_a_policy_that_knew_its_allies_is_refused_in_self_play(releases):
    run = releases / RELEASES[-1] / "audit-threats" / "audits"
    with pytest.raises(InputError, match="observes more than a seat does here"):
        self_play(run / "selfish", start=run / "sybil/policies/ppo-0.safetensors", out="run")
    assert not Path("run").exists()
