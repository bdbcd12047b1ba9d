"""All threats in one audit, a tuning's checks against them, and what a report says first."""

import html
import json
from pathlib import Path

import pytest

from repgym.agents import Intended
from repgym.audit import audit, load_result, load_scenario, load_tuning, tune
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.storage.records import ScenarioRecord
from repgym.audit.studies.tables import AuditSummary
from repgym.audit.studies.tuning.result import ThreatCheck
from repgym.cli import main
from repgym.training import Inline
from support.progress import Tasks
from support.seller_scores import BadShare

pytestmark = pytest.mark.slow

MARKET = {"peers": 4, "requests": 1, "trade_chance": 1, "candidates": 3, "rounds": 40}
MARKET |= {"honest_share": 1, "honest_quality": 1, "buyer_value": 1, "identity_cost": 1000}
TINY = {"audit.learners": "rules", "audit.learner_steps": 1500, "audit.test_worlds": 100}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def first_screen(result):
    page = html.unescape(Path(result.report).read_text("utf-8"))
    return page[page.index("<body>") : page.index("<h2>")]


def test_all_threats_give_what_each_gives_alone_and_train_no_learner_twice():
    setting, tasks = MARKET | TINY | {"mechanism": BadShare}, Tasks()
    result = audit("marketplace", setting, threat="all", out="run", progress=tasks)
    assert [each.threat for each in result.threats] == ["selfish", "coalition", "sybil", "vandal"]
    assert not [each for each in tasks.begun if "Training selfish-" in each]
    for each in result.threats:
        alone = audit("marketplace", setting, threat=each.threat)
        assert (each.verdict, each.gain, each.seats) == (alone.verdict, alone.gain, alone.seats)
        assert load_result(f"run/audits/{each.threat}").winner == each.winner
        assert f"audits/{each.threat}/report.html" in first_screen(result)
    again = Tasks()
    assert (
        audit("marketplace", setting, threat="all", out="run", resume=True, progress=again)
        == result
    )
    assert not again.begun


def test_a_resumed_audit_of_all_threats_tests_the_candidates_that_are_given_now():
    setting, options = TINY | {"premium": "none"}, {"threat": "all", "out": "run", "resume": True}
    audit("premium", setting, **options)
    tasks, honest = Tasks(), {"mine": Intended()}
    audit("premium", setting, candidates=honest, progress=tasks, **options)
    stored = load_result("run/audits/selfish")
    assert "own: mine" in [each.name for each in (*stored.candidates, *stored.honest_plays)]
    assert not [each for each in tasks.begun if "Training" in each]


def test_the_command_fails_if_any_threat_breaks_it_and_names_those_left_out(capsys):
    words = ["audit", "premium", "--set=premium=none", *(f"--set={k}={v}" for k, v in TINY.items())]
    with pytest.raises(SystemExit) as stop:
        main([*words, "--threat", "all", "--fail-on-broken", "--json"])
    found = json.loads(capsys.readouterr().out)
    assert (stop.value.code, found["verdict"]) == (1, "broken")
    assert "needs at least 2 seats" in found["left_out"]["coalition"]
    with pytest.raises(SystemExit):
        main([*words, "--threat", "all"])
    assert "premium: broken, against" in capsys.readouterr().out


def test_the_first_screen_says_what_was_audited_tried_and_lost():
    setting = MARKET | TINY | {"mechanism": BadShare, "mechanism.limit": 0.9, "rounds": 100}
    result = audit(
        "marketplace-small", setting | {"feedback": "one-way"}, threat="sybil", out="run"
    )
    screen = first_screen(result)
    for words in (
        "<h1>BadShare in marketplace-small</h1>",
        "mechanism.limit=0.9",
        "a model of the system",
        "Each of 2 identities could",
        "It could not set its own prices",
        "over an episode of 100 rounds, for each of the 2 identities",
        "money, in the unit of the amounts",
        "refused outright: rises from 0.0% to",  # One bad rating bans a trader with no others.
    ):
        assert words in screen
    assert "Few traders" not in screen
    assert (
        "retaliate," not in screen.partition("could, in any round")[2].partition("It could not")[0]
    )


@pytest.mark.parametrize(
    "game", ["premium", "whitewash", "timing", "trust", "forgery", "bazaar", "marketplace"]
)
def test_no_constant_is_shown_as_automatic(game):
    record = ScenarioRecord(**ScenarioRecord.fields_of(load_scenario(game), "audit"))
    assert [key for key, value in record.constants.items() if value in (None, "auto")] == []


def test_a_tuning_says_what_its_choice_makes_worse_and_recommends_no_false_fix():
    # Each bad seller is rated negatively five times. Only the first of those comes unannounced.
    pairs = [(rater, seller) for rater in range(5) for seller in range(10, 40)]
    rows = [f"{rater},{seller},{-1 if seller < 20 else 1}" for rater, seller in pairs]
    Path("log.csv").write_text("\n".join(["buyer,seller,rating", *rows]))
    # With no reputation and nothing to gain by cheating, no attack pays.
    setting = TINY | MARKET | {"mechanism": "ebay", "cheat_gain": 0, "feedback": "one-way"}
    options = {"ratings": "log.csv", "trials": 1, "out": "run", "executor": Inline()}
    result = tune("marketplace", {"mechanism": ["none"]}, setting, **options)
    assert (result.start.verdict, result.best.number) == ("broken", 1)
    assert [each.threat for each in result.threat_checks] == ["coalition", "sybil", "vandal"]
    assert (result.replay.before.mean, result.replay.after.mean) == (pytest.approx(0.98), 0.5)
    assert any("AUC falls from 0.980 to 0.500" in text for text in result.worse)
    assert "AUC falls" in first_screen(result)
    assert (
        Path("run/recommended.toml").exists() == result.is_fixed == bool(result.recommended.number)
    )
    assert load_tuning("run").worse == result.worse


def summary(verdict, gain):
    return AuditSummary(verdict=verdict, gain=Interval(mean=gain, low=gain - 1, high=gain + 1))


@pytest.mark.parametrize(
    ("before", "after", "is_newly_broken", "words"),
    [
        (("no-exploit-found", 0), ("broken", 5), True, "goes from no-exploit-found to broken"),
        (("broken", 5), ("broken", 9), False, "stays broken"),
        (("broken", 5), ("broken", 6), False, ""),
        (("broken", 5), ("holds", 0), False, ""),
    ],
)
def test_a_threat_is_worse_if_it_opens_or_clearly_gains_more(before, after, is_newly_broken, words):
    check = ThreatCheck(threat="sybil", before=summary(*before), after=summary(*after))
    assert (check.is_newly_broken, bool(check.worsening)) == (is_newly_broken, bool(words))
    assert words in check.worsening
