"""Whole audits at small budgets, and the runs that they leave."""

import dataclasses
import hashlib
from html.parser import HTMLParser

import pytest

from repgym.audit import audit, evaluate, load_result, load_scenario
from repgym.audit.report import audit_report
from repgym.audit.scenario.budget import BUDGETS
from repgym.envs import InputError
from support.data import ROOT
from support.progress import Tasks

SMALL = {"audit.learner_steps": 40_000, "audit.test_worlds": 2000}
TINY = {"audit.learner_steps": 1, "audit.test_worlds": 400}
MARKUP = '<script>alert("x")</script> $\\nope$ {{ 7 * 7 }}'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def broken_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("audits") / "run"
    return audit("premium", {"premium": "none", **SMALL}, out=folder), folder


def test_the_derived_premium_holds_and_nothing_is_written_unasked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = audit("premium", TINY)
    assert (result.verdict, result.exact_gain, result.control) == ("holds", 0, None)
    assert result.tolerance == pytest.approx(0.15014978)
    assert not list(tmp_path.iterdir())


def test_without_a_premium_every_kind_of_candidate_finds_the_exploit(broken_run):
    result, _ = broken_run
    assert (result.verdict, result.exact_gain) == ("broken", pytest.approx(2.375))
    for kind in ("scripted", "searched", "learned", "exact"):
        assert max(c.gain.mean for c in result.candidates if c.kind == kind) == pytest.approx(2.375)
    assert "cheats on 100% of its sales" in result.strategy
    assert (
        result.baseline_metrics["cheated_share"].mean,
        result.metrics["cheated_share"].mean,
    ) == (0.05, 1)


def test_without_the_solver_the_best_verdict_needs_the_control():
    result = audit("premium", {"audit.solver": False, **SMALL})
    assert (result.verdict, result.exact_gain, result.control.passed) == (
        "no-exploit-found",
        None,
        True,
    )
    assert result.control.scripted_gain.mean == pytest.approx(5 * result.tolerance)
    assert len(set(result.seeds.values())) == len(result.seeds)
    assert {"race-on-intended-0", "test", "monitor", "control-test", "ppo-0", "ppo-1"} <= set(
        result.seeds
    )


@pytest.mark.parametrize("budget", ["quick", "standard"])
def test_learners_too_weak_for_the_control_make_it_inconclusive(budget):
    result = audit("premium", {"audit.solver": False, **TINY}, budget=budget)
    assert (result.verdict, result.control.passed) == ("inconclusive", False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        {"sales": 1},
        {"agents": 3, "providers": 3},
        {"providers": 2, "production_cost": 9},
        {"sales": 250},
    ],
    ids=str,
)
def test_an_unusual_setting_still_gets_a_report(overrides):
    result = audit("premium", TINY | overrides)
    assert result.verdict in Page(audit_report(result)).text


def test_a_run_holds_all_that_is_needed_to_use_it_again(broken_run):
    result, folder = broken_run
    assert load_result(folder) == result
    assert sorted(path.name for path in folder.iterdir()) == [
        "policies",
        "report.html",
        "result.json",
        "scenario.toml",
        "tensorboard",
    ]
    assert load_scenario(folder).config.premium == "none"
    stored = evaluate(folder, policy=folder / "policies" / "rules.safetensors")
    assert stored.gain.mean == pytest.approx(2.375)


def test_the_report_is_offline_and_users_text_stays_text(tmp_path):
    log = tmp_path / "<b>log.csv"
    log.write_text(f"{MARKUP}\nrater,rated,score\na,b,1\nc,b,-1\nb,a,1\nc,d,1\n")
    scenario = dataclasses.replace(
        load_scenario("premium", TINY, ratings=log), name=MARKUP, description=MARKUP
    )
    result = audit(scenario, out=tmp_path / "run")
    html = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    page = Page(html)
    assert "script" not in page.tags
    assert [link[:5] for link in page.links] == ["data:"] * 4
    for expected in (
        MARKUP,
        "<b>log.csv",
        result.command,
        "75.0% of the rating log's sales are last sales",
    ):
        assert expected in page.text
    assert result.inputs[0].sha256 == hashlib.sha256(log.read_bytes()).hexdigest()


def test_a_run_is_never_overwritten_unasked(broken_run):
    result, folder = broken_run
    with pytest.raises(InputError, match="already holds a run"):
        audit("premium", TINY, out=folder)
    with pytest.raises(InputError, match='has premium = "none", not "derived"'):
        audit("premium", SMALL, out=folder, resume=True)
    assert load_result(folder) == result


def test_overwriting_replaces_a_run_and_spares_other_files(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="not from a run"):
        audit("premium", TINY, out=tmp_path, overwrite=True)
    (tmp_path / "report.html").rename(tmp_path / "notes.txt")
    audit("premium", TINY, out=tmp_path)
    audit("premium", TINY | {"audit.learners": "cma"}, out=tmp_path, overwrite=True)
    assert {path.stem for path in (tmp_path / "policies").iterdir()} == {"cma-0"}
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_resumed_run_keeps_its_finished_learners_and_ends_the_same(broken_run, tmp_path):
    overrides, resumed = {"premium": "none", **SMALL}, Tasks()
    with pytest.raises(KeyboardInterrupt):
        audit("premium", overrides, out=tmp_path, progress=Tasks(stop_at="Training ppo-brief"))
    result = audit("premium", overrides, out=tmp_path, resume=True, progress=resumed)
    assert [task for task in resumed.begun if "Training" in task] == ["Training ppo-brief"]
    assert result.model_dump(exclude={"report"}) == broken_run[0].model_dump(exclude={"report"})


def test_a_run_stored_in_format_1_opens_whole():
    folder = ROOT / "tests" / "stored" / "format-1"
    result = load_result(folder)
    assert result.verdict in Page(audit_report(result)).text
    assert load_scenario(folder).config.model_dump(mode="json").items() >= result.parameters.items()
    played = evaluate(folder, policy=folder / "policies" / "ppo-0.safetensors")
    assert played.policy_return.mean == pytest.approx(4 * 0.5 * 1.25)


def test_a_close_race_goes_on_until_it_is_decided(monkeypatch, tmp_path):
    # Cheating on every sale is optimal, and gains 1.96004. The tolerance is 0.02 below that.
    monkeypatch.setitem(BUDGETS, "quick", dataclasses.replace(BUDGETS["quick"], test_work=8000))
    setting = {"premium": "none", "identity_cost": 0.03, "audit.learner_steps": 1}
    setting |= {"audit.solver": False, "audit.scale": 194}
    result = audit("premium", setting, out=tmp_path)
    assert (result.winner, result.verdict) == ("always-cheat", "broken")
    worlds = {each.name: each.worlds for each in result.candidates}
    assert worlds[result.winner] == result.unseen.worlds >= 368 > min(worlds.values())
    assert f"{result.unseen.worlds:,} worlds may have missed" in (
        tmp_path / "report.html"
    ).read_text("utf-8")
    one_look = audit("premium", setting | {"audit.test_worlds": 100})
    assert {each.worlds for each in one_look.candidates} == {100}


@pytest.mark.parametrize("name", ["masked-ppo-0", "recurrent-ppo-0", "cma-0", "cma-scripts-0"])
def test_every_kind_of_policy_stored_in_format_1_still_plays(name):
    folder = ROOT / "tests" / "stored" / "format-1"
    played = evaluate(folder, policy=folder / "policies" / f"{name}.safetensors", episodes=20)
    assert played.policy_return.mean == pytest.approx(4 * 0.5 * 1.25)
