"""Tunings: what is chosen, how it is confirmed, and what is stored."""

import csv
import math
from pathlib import Path

import networkx as nx
import pytest

from repgym.audit import Tuning, audit, load_scenario, load_tuning, tune
from repgym.audit.studies.tuning.search import search_space
from repgym.audit.studies.variations import parse_search
from repgym.envs import InputError, ScoreTable
from repgym.envs.registry import presets
from repgym.training.executors import Inline
from support.data import ROOT
from support.progress import Tasks

pytestmark = pytest.mark.slow

TINY = {"audit.learners": "cma", "audit.learner_steps": 1, "audit.test_worlds": 40}
# Judges never err, so a cheat gains γ(1 − φ) = 1/8 and always costs an identity.
UNDEFENDED = TINY | {"premium": "none", "detector_error": 0, "sales": 5}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Reversed(Inline):
    """Ends its jobs last to first, as a cluster may."""

    def run(self, *arguments):
        yield from reversed(list(super().run(*arguments)))


def test_a_broken_scenario_is_fixed_confirmed_afresh_and_written_out():
    search = {"identity_cost": (0, 0.3)}
    result = tune("premium", search, UNDEFENDED, trials=4, out="run", executor=Inline())
    assert (result.start.verdict, result.verdict, result.is_fixed) == ("broken", "holds", True)
    for trial in result.trials:
        gain = 4 * max(0, 1 / 8 - trial.parameters["identity_cost"])
        assert trial.gain.mean == pytest.approx(gain)
    assert result.recommended.folder not in [trial.folder for trial in result.trials]

    again = audit(result.scenario_file)
    assert again.parameters["identity_cost"] == result.recommended.parameters["identity_cost"]
    assert (again.seeds["audit"], again.verdict) == (result.fresh_seed, "holds")
    assert result.fresh_seed != result.settings["seed"]
    page = Path(result.report).read_text(encoding="utf-8")
    assert all(text in page for text in ("from broken to holds", "client_loss", "First identities"))
    with Path(result.table).open(encoding="utf-8", newline="") as stream:
        assert [row["trial"] for row in csv.DictReader(stream)] == list("01234")
    assert load_tuning("run").model_dump_json() == result.model_dump_json()


def test_trials_repeat_in_any_order_of_completion_and_a_longer_tuning_reuses_them():
    options = {"search": {"identity_cost": (0, 0.3)}, "overrides": UNDEFENDED, "batch": 3}
    tune("premium", **options, trials=7, out="run", executor=Inline())
    tasks = Tasks()
    longer = tune("premium", **options, trials=12, out="run", executor=Inline(), progress=tasks)
    assert longer.reused >= 1
    assert not [task for task in tasks.begun if task.startswith("Trial 0, on a fresh seed")]
    whole = tune("premium", **options, trials=12, executor=Reversed())
    assert [t.parameters for t in longer.trials] == [t.parameters for t in whole.trials]
    assert len({t.parameters["identity_cost"] for t in whole.trials}) == 13


def test_a_setting_that_holds_only_by_starving_honest_peers_is_not_recommended():
    # A discount of 0.99 leaves a fiftieth of the price, so that no cheat is worth an identity.
    setting, search = UNDEFENDED | {"identity_cost": 0.01}, {"newcomer_discount": [0.99]}
    result = tune("premium", search, setting, trials=1, out="run", executor=Inline())
    assert (result.trials[1].verdict, result.trials[1].shuts_out) == ("holds", True)
    assert (result.recommended.number, result.is_fixed) == (0, False)
    assert result.headline.startswith("No fix was confirmed, so nothing is recommended")
    assert (result.scenario_file, Path("run/recommended.toml").exists()) == (None, False)
    assert tune("premium", search, setting, trials=1, keep=0, executor=Inline()).is_fixed


def test_a_recommendation_on_a_given_graph_can_be_moved_and_opened(monkeypatch):
    # So brief an audit confirms no fix.
    monkeypatch.setattr(Tuning, "is_fixed", True)
    setting, search = TINY | {"rounds": 5}, {"penalty": [0.25]}
    tune("bazaar", search, setting, graph=nx.cycle_graph(7), trials=1, out="run", executor=Inline())
    Path("run").rename("moved")
    assert load_scenario("moved/recommended.toml").config.overlay.nodes == 7


@pytest.mark.parametrize("seed", range(5))
def test_a_tuning_to_limits_comes_close_to_the_least_change_that_meets_them(seed):
    # A penalty p takes p/r rewards to mend, so a share r/(p + r) of faults is tolerated. For 10%,
    # p/r must grow from 4 to 9. The ban line plays no part in that, and so must stay as it is.
    rule = ScoreTable(penalties=4, reward=1, max_score=0, ban_line=-40, ban_end="never")
    search = {"rule.penalties.fault": (1.0, 16.0), "rule.reward": (0.25, 4.0)}
    search["rule.ban_line"] = (-60, -30)
    limits = {"tolerated_fault_rate": 0.1, "honest_ban_chance": 1}
    found = tune("bans", search, {"rule": rule, "rounds": 20}, limits=limits, seed=seed)
    penalty, reward, ban_line = found.recommended.parameters.values()
    assert (penalty / reward >= 9, ban_line) == (True, -40)
    assert abs(math.log(penalty / 4)) + abs(math.log(reward)) < 1.1 * math.log(9 / 4)


@pytest.mark.parametrize("name", presets())
def test_every_scenario_accepts_its_own_levers(name):
    base = load_scenario(name)
    assert search_space(base, base.config.levers()) == search_space(base, None)


def test_a_range_is_whole_where_its_parameter_is():
    words = ["detections=1:5", "identity_cost=0..1", "premium=none,paper"]
    space = search_space(load_scenario("premium"), parse_search(words))
    assert [(each.is_range, each.is_whole) for each in space] == [
        (True, True),
        (True, False),
        (False, False),
    ]


@pytest.mark.parametrize(
    ("word", "options", "message"),
    [
        ("identity_cots=0:1", {}, 'Did you mean "identity_cost"'),
        ("identity_cost=1:0", {}, "no range"),
        ("identity_cost=0:1:5", {}, "no range"),
        ("cheat_gain=0:1", {}, "cheat_gain = 0 is not allowed"),
        ("detections=1.5:3", {}, "whole number"),
        ("audit.tolerance=0:1", {}, "no part of the mechanism"),
        ("identity_cost=0:1", {"trials": 0}, "trials = 0"),
        ("identity_cost=0:1", {"keep": 2}, "keep = 2"),
        ("identity_cost=0:1", {"overrides": {"audit.harm": "honest_return"}}, "nothing to measure"),
    ],
)
def test_a_bad_search_is_refused_and_nothing_is_written(word, options, message):
    with pytest.raises(InputError, match=message):
        tune("premium", parse_search([word]), **options, out="run")
    assert not Path("run").exists()


def test_a_tuning_of_the_first_format_opens():
    run = ROOT / "tests/stored/format-1-tuning"
    assert load_tuning(run).headline == "repeat_entry=false takes it from broken to holds."
    assert not load_scenario(run / "recommended.toml").config.repeat_entry
