"""Ban rules in scenarios, audits, stored runs and tunings."""

import csv
import json
import math

import pytest

from repgym.audit import LimitTuning, audit, load_result, load_scenario, load_tuning, solve, tune
from repgym.audit.scenario.writing import scenario_toml
from repgym.cli import main
from repgym.envs import InputError, ScoreTable
from repgym.envs.score_rules import CLIENTS
from repgym.training.executors import Inline, Local
from support import bans_model as plain
from support.ban_rules import Jail, ThreeStrikes, TwoCounters, random_table
from support.settings import Dice

BRIEF = {"audit.learners": "rules", "audit.learner_steps": 1, "audit.test_worlds": 300}
SURE = {"detection": 1, "false_alarm": 0, "rounds": 50}
FADING = {"rule.half_life": 10, "rounds": 40, "false_alarm": 0.02}
SOURCE = """
open({mark!r}, "a").close()


class Strikes:
    start = 0

    def __init__(self, most=3):
        self.most = most

    def step(self, state, event):
        return min(state + (event == "fault"), self.most)

    def admits(self, state):
        return state < self.most
"""


@pytest.fixture
def own_rule(tmp_path):
    """Its name, and a file that running it makes."""
    path, mark = tmp_path / "strikes.py", tmp_path / "ran"
    path.write_text(SOURCE.format(mark=str(mark)), encoding="utf-8")
    return f"{path}:Strikes", mark


def run(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main([*map(str, words)])
    return stop.value.code, *capsys.readouterr()


@pytest.mark.parametrize(("cheat_gain", "verdict"), [(0.24, "holds"), (0.26, "broken")])
def test_two_free_cheats_break_three_strikes_once_they_pass_the_tolerance(cheat_gain, verdict):
    result = audit("bans", BRIEF | SURE | {"rule": ThreeStrikes, "cheat_gain": cheat_gain})
    assert (result.verdict, result.tolerance) == (verdict, 0.5)
    assert [result.exact_gain, result.gain.mean] == pytest.approx([2 * cheat_gain] * 2)


def test_a_grid_says_holds_only_if_its_error_cannot_change_that():
    fine = solve("bans", FADING | {"grid": 20_000})
    just_above = {"audit.scale": 100, "audit.tolerance": 1.02 * fine.gain / 100}
    verdicts = [audit("bans", BRIEF | FADING | just_above | {"grid": n}) for n in (16, 20_000)]
    assert [each.verdict for each in verdicts] == ["inconclusive", "holds"]
    assert "Raise grid" in verdicts[0].reason


class Diary:
    start = ()

    def step(self, state, event):
        return (*state, event == "fault")[-30:]

    def admits(self, state):
        return sum(state) < 15


def test_with_too_many_states_the_search_decides():
    result = audit("bans", BRIEF | SURE | {"rule": Diary, "audit.test_worlds": 20})
    assert (result.verdict, result.exact_gain) == ("broken", None)
    assert any("more than 100,000 states" in each for each in result.warnings)


@pytest.mark.parametrize("seed", range(25))
def test_a_table_reads_back_from_its_scenario_file(seed, tmp_path):
    rule = random_table(Dice(seed), decays=seed % 2)
    scenario = load_scenario("bans", {"rule_options": rule})
    (path := tmp_path / "rule.toml").write_text(scenario_toml(scenario), encoding="utf-8")
    assert load_scenario(path).config.compiled().rule.table == ScoreTable.parse(rule)


@pytest.mark.parametrize("name", CLIENTS)
def test_a_clients_scenario_reads_back_and_names_its_source(name, tmp_path):
    scenario = load_scenario(f"bans-{name}")
    (path := tmp_path / "rule.toml").write_text(scenario_toml(scenario), encoding="utf-8")
    assert "\n[rule]\n" in path.read_text("utf-8")
    assert load_scenario(path).config == scenario.config
    assert any(CLIENTS[name].source in each for each in scenario.warnings)


def test_a_new_penalty_does_not_change_what_the_faults_are_worth():
    rule = load_scenario("bans-lighthouse", {"rule.penalties.major": 20}).config.compiled().rule
    assert rule.table.penalties["major"] == 20
    assert rule.faults == {"major": 10, "middling": 5, "minor": 1, "fatal": 50}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('name = "bans_v0"\n[rules]\nreward = 1', 'Did you mean "rule"'),
        ('name = "bans_v0"\n[rule]\nrewrd = 1', 'Did you mean "reward"'),
        ('name = "premium_v0"\n[rule]\nreward = 1', 'unknown table "rule"'),
    ],
)
def test_a_mistake_in_a_rule_table_is_named(text, cause, tmp_path):
    (path := tmp_path / "rule.toml").write_text(f"[game]\n{text}\n", encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        load_scenario(path)


def test_a_stored_run_never_runs_its_rule_unless_that_is_named_again(own_rule, tmp_path, capsys):
    name, mark = own_rule
    result = audit("bans", BRIEF | SURE | {"rule": name, "rule.most": 5}, out=tmp_path / "run")
    assert result.exact_gain == pytest.approx(4 * 0.5)
    assert "class Strikes" in (tmp_path / "run" / "rule.py.txt").read_text("utf-8")
    (tmp_path / "strikes.py").write_text(SOURCE.format(mark=str(mark)) + "# Edited.\n")
    mark.unlink()
    assert load_result(tmp_path / "run").verdict == "broken"
    assert run(capsys, "show", tmp_path / "run")[0] == 0
    for command in ("solve", "simulate", "tune"):
        code, _, error = run(capsys, command, tmp_path / "run")
        assert (code, "--set rule=" in error, mark.exists()) == (2, True, False)
    _, output, _ = run(capsys, "solve", tmp_path / "run", f"--set=rule={name}", "--json")
    assert json.loads(output)["faults_to_ban"] == 5


def test_workers_find_what_one_process_does(own_rule):
    setting = BRIEF | {"rule": own_rule[0], "audit.learner_steps": 8000, "rounds": 20}
    alone, shared = (audit("bans", setting, executor=each) for each in (Inline(), Local(2)))
    assert alone.candidates == shared.candidates


def test_a_tuning_meets_both_limits_by_the_plain_solver_too(tmp_path):
    rule = {"reward": 1, "max_score": 0, "penalties": {"fault": 2}, "ban_line": -12}
    setting = {"rule_options": rule, "false_alarm": 0.02, "rounds": 60}
    limits = {"tolerated_fault_rate": 0.21, "honest_ban_chance": 0.05}
    search = {"rule.penalties.fault": [*range(1, 13)]}
    result = tune("bans", search, setting, limits=limits, out=tmp_path)
    # A penalty of p takes p good steps to mend, so a share of 1/(p + 1) is tolerated.
    assert result.start.figures["tolerated_fault_rate"].high == pytest.approx(1 / 3)
    assert result.recommended.parameters == {"rule.penalties.fault": 4}
    rules = plain.Rules(load_scenario(result.scenario_file).config.model_dump())
    assert plain.tolerated_fault_rate(rules) == pytest.approx(1 / 5)
    chance = result.best.figures["honest_ban_chance"].high
    assert plain.honest_ban_chance(rules) == pytest.approx(chance)
    assert chance <= 0.05
    assert load_tuning(tmp_path) == result
    assert not (tmp_path / "audits").exists()
    assert "current constants" in (tmp_path / "figures" / "trade-off.svg").read_text("utf-8")
    with (tmp_path / "trials.csv").open(encoding="utf-8", newline="") as table:
        assert len([*csv.DictReader(table)]) == len(result.trials) == 12


def test_with_one_limit_the_other_figure_is_as_low_as_it_allows(own_rule):
    setting = {"rule": own_rule[0], "false_alarm": 0.01, "rounds": 101}
    result = tune("bans", {"rule.most": (1, 9)}, setting, limits={"tolerated_fault_rate": 0})
    assert result.recommended.parameters == {"rule.most": 9}
    below = sum(math.comb(100, k) * 0.01**k * 0.99 ** (100 - k) for k in range(9))
    assert result.best.figures["honest_ban_chance"].high == pytest.approx(1 - below, rel=1e-6)


SHORT_BAN = {"rule.recovery": 0.01, "rule.ban_seconds": 2, "rule.ban_end": "reset"}


def test_a_tuning_sees_a_ban_that_is_too_short():
    """Four faults and a ban of two steps let 2/3 through, and 1% gets through with no ban."""
    search = {"rule.ban_seconds": [2, 10, 40, 100]}
    result = tune("bans", search, SHORT_BAN, limits={"sustained_fault_rate": 0.1})
    assert result.start.figures["sustained_fault_rate"].high == pytest.approx(2 / 3)
    assert result.recommended.parameters["rule.ban_seconds"] > 10
    old = tune("bans", search, SHORT_BAN, limits={"tolerated_fault_rate": 0.1})
    assert old.best.number == 0
    assert "Put the limit on sustained_fault_rate" in old.warnings[0]
    plotted = tune("bans", None, SHORT_BAN, trials=2)
    assert [*plotted.descriptions] == ["sustained_fault_rate", "honest_ban_chance"]
    assert "rule.ban_seconds" in plotted.search


def test_a_tuning_warns_of_another_kind_of_fault_that_passes_its_limit():
    setting = {"rule.penalties": {"wrong": 1, "late": 0}}
    result = tune("bans", None, setting, limits={"sustained_fault_rate": 0.5}, trials=1)
    assert "late (100%)" in result.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "path"), [(Jail(5, 60, 60), (5, 60)), (TwoCounters(), (1, 70))])
def test_a_large_rule_is_solved_for_the_figures_of_one_path_and_never_holds(rule, path):
    found = solve("bans", {"rule": rule, "rounds": 200}).figures()
    assert (found["faults_to_ban"], found["ban_steps"]) == path
    assert (found["gain"], found["verdict"]) == (None, "inconclusive")


def test_the_command_gives_the_figures_of_a_table_that_is_too_large_to_solve(capsys):
    keys = "rule.half_life=900", "rule.tick_seconds=300", "rule.forget_after=6000"
    code, output, _ = run(capsys, "solve", "bans", *(f"--set={each}" for each in keys), "--json")
    found = json.loads(output)
    assert (code, found["gain"], found["faults_to_ban"], found["ban_steps"]) == (0, None, 3, 297)
    below_three = sum(math.comb(199, k) * 0.002**k * 0.998 ** (199 - k) for k in range(3))
    error = found["errors"].get("honest_ban_chance", 0) + 1e-12
    assert found["honest_ban_chance"] == pytest.approx(1 - below_three, abs=error)


def test_a_penalty_of_zero_bans_no_one_and_the_fault_still_pays():
    found = solve("bans", {"rule.penalties": 0}).figures()
    assert (found["honest_ban_chance"], found["faults_to_ban"]) == (0, None)
    assert (found["gain"], found["verdict"]) == (pytest.approx(0.5 * 200), "broken")


def test_reconnecting_breaks_a_rule_that_then_forgets():
    """Two cheats and a reconnection, sixteen times, and then two more cheats."""
    setting = SURE | {"cheat_gain": 0.2, "rule.ban_end": "never"}
    assert solve("bans", setting).gain == pytest.approx(2 * 0.2)
    result = audit("bans", BRIEF | setting | {"rule.forget_after": 0})
    assert (result.verdict, result.exact_gain) == ("broken", pytest.approx(34 * 0.2))
    assert result.gain.mean == pytest.approx(34 * 0.2)


def test_bursts_ban_honest_peers_whom_as_many_single_alarms_do_not():
    """Only three alarms in a row ban. A burst that begins at step t lasts that long with 4/9."""
    rule = {"rule.window_seconds": 3, "rule.ban_end": "never", "rounds": 5, "false_alarm": 0}
    found = solve("bans", rule | {"burst_chance": 0.01, "burst_steps": 3}).figures()
    assert found["honest_ban_chance"] == pytest.approx(0.01 * 4 / 9)
    single = solve("bans", rule | {"false_alarm": 0.03}).figures()
    assert single["honest_ban_chance"] == pytest.approx(0.03**3 * (2 - 0.03))


def test_an_outage_bans_only_under_a_penalty_for_absence():
    setting = {"outage_chance": 0.1, "outage_steps": 2, "false_alarm": 0, "rounds": 5}
    assert solve("bans", setting).figures()["honest_ban_chance"] == 0
    found = solve("bans", setting | {"rule.absence_penalty": 1}).figures()
    assert found["honest_ban_chance"] == pytest.approx(0.1 / 4)


def test_errors_and_events_read_back_from_a_scenario_file(tmp_path):
    setting = {"rule.events.timeout": 0.5, "error_rates.timeout": 0.1, "rule.forget_on": "backoff"}
    scenario = load_scenario("bans", setting)
    (path := tmp_path / "rule.toml").write_text(scenario_toml(scenario), encoding="utf-8")
    assert load_scenario(path).config == scenario.config
    assert scenario.config.layout().heads[2].options[2:] == ("attend (timeout)", "attend (backoff)")


def test_limits_that_nothing_meets_get_no_recommendation(tmp_path):
    limits = {"tolerated_fault_rate": 0.001, "honest_ban_chance": 1e-12}
    result = tune("bans", None, FADING | {"grid": 200}, limits=limits, trials=8, out=tmp_path)
    assert (result.recommended, result.scenario_file) == (None, None)
    assert not (tmp_path / "recommended.toml").exists()
    assert "Nothing that was tried meets" in result.headline


def test_with_no_limit_the_front_holds_just_the_trials_that_none_beats():
    result = tune("bans", None, FADING | {"grid": 200}, trials=16)
    assert isinstance(result, LimitTuning)
    assert result.recommended is None
    points = [tuple(each.middle for each in t.figures.values()) for t in result.trials]
    unbeaten = {
        p for p in points if not any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in points)
    }
    assert {points[each.number] for each in result.front} == unbeaten


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("bans --limit honest_ban_chanc=0.1", 'Did you mean "honest_ban_chance"'),
        ("bans --limit honest_ban_chance=5", "share from 0 to 1"),
        ("bans --limit honest_ban_chance=few%", "share from 0 to 1"),
        ("bans --limit honest_ban_chance=nan", "share from 0 to 1"),
        ("bans --limit tolerated_fault_rate=1% --limit sustained_fault_rate=1%", "only one of"),
        ("bans --limit 0.1", "needs a key"),
        ("bans --keep 0.9", "no batch or keep"),
        ("bans --trials 0", "trials"),
        ("premium --limit honest_ban_chance=0.1", "no figures to put a limit on"),
    ],
)
def test_a_bad_limit_is_refused_and_nothing_is_written(words, cause, tmp_path, capsys):
    code, _, error = run(capsys, "tune", *words.split(), "--out", tmp_path / "run")
    assert (code, (tmp_path / "run").exists()) == (2, False)
    assert cause in " ".join(error.split())
