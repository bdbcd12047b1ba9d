"""`solve` gives an audit's exact verdict, and the values at which that changes."""

import copy
import json
import pickle
import random

import pytest

from repgym.agents import NoExactSolutionError, Solution
from repgym.audit import audit, load_scenario, solve
from repgym.audit.evaluation.formatting import certainty, estimate
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.studies.bisection import changes_between
from repgym.audit.studies.break_even.search import BreakEvenSearch
from repgym.cli import main
from repgym.envs import InputError, Model

# Judges never err, so each of 4 cheats gains γ(1 − φ) = 1/8 and costs an identity. Intended play
# earns 5/2, and 1/8 in its last sale.
PREMIUM = {"premium": "none", "detector_error": 0, "sales": 5}
PREMIUM_BREAK_EVEN = 1 / 8 - 0.01 * (5 / 2 + 1 / 8) / 4


class Checks(Model):
    """A fake gains `saving - check * fine` in any step, and work earns 1."""

    actions, misconduct, features, start = ("work", "fake"), ("fake",), ("nothing",), (0,)

    def __init__(self, saving: float = 0.6, check: float = 0.1, fine: float = 20.0):
        self.saving, self.check, self.fine = saving, check, fine

    def step(self, state, action, chance):
        if action == "work":
            return state, 1.0
        return state, 1 + self.saving - self.fine * chance(self.check)


class Seniority(Model):
    """A fake is fined 1, but gains 1 once the peer has worked for `trusted` steps."""

    actions, misconduct, features, start = ("work", "fake"), ("fake",), ("age",), (0,)

    def __init__(self, trusted: int = 30):
        self.trusted = trusted

    def step(self, state, action, chance):
        if action == "work":
            return (min(state[0] + 1, self.trusted),), 1.0
        return state, 2.0 if state[0] == self.trusted else 0.0


class Probation(Model):
    """A newcomer waits for `wait` steps. A fake gains 1, and starts the wait again."""

    actions, misconduct, features, start = ("work", "fake"), ("fake",), ("waited",), (0,)

    def __init__(self, wait: int = 5):
        self.wait = wait

    def step(self, state, action, chance):
        if self.locked_out(state):
            return (state[0] + 1,), 0.0
        return (state, 1.0) if action == "work" else ((0,), 3.5)

    def locked_out(self, state):
        return state[0] < self.wait


class Endless:
    """A ban rule that counts good steps and faults for ever, and bans at the third fault."""

    start = (0, 0, 0)

    def step(self, state, event):
        good, away, faults = state
        return 2 * good + (event == "good"), away + (event == "absent"), faults + (event == "fault")

    def admits(self, state):
        return state[2] < 3


def run(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main(["solve", *words])
    return stop.value.code, capsys.readouterr().out


def test_a_rule_that_only_a_veteran_can_beat_is_broken():
    found = solve(Seniority, {"rounds": 20})
    assert (found.gain, found.verdict, found.lifetime) == (0, "broken", 40)
    assert found.figures()["exact_gain"] == pytest.approx(40 - 30)
    assert found.figures()["veteran"]["strategy"] != found.figures()["strategy"]
    assert solve(Seniority, {"rounds": 20, "audit.lifetime": 30}).verdict == "holds"


def test_a_rule_that_deters_by_locking_honest_peers_out_is_broken():
    found = solve(Probation, {"rounds": 100, "wait": 20})
    assert (found.verdict, found.flaws) == ("broken", ["locks-out-honest"])
    assert found.figures()["honest_lockout"] == pytest.approx(0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "setting"),
    [
        (Seniority, {"rounds": 20}),
        (Probation, {"rounds": 100, "wait": 20}),
        ("bans", {"rounds": 30}),
        ("premium", PREMIUM),
    ],
)
def test_the_verdict_and_its_reason_are_an_audits(scenario, setting):
    brief = {"audit.learners": "rules", "audit.learner_steps": 100}
    found, audited = solve(scenario, setting), audit(scenario, setting | brief)
    for name in ("verdict", "flaws", "reason", "lifetime"):
        assert getattr(found, name) == getattr(audited, name)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"audit.threat": "vandal"}, "audit.threat = vandal"),
        ({"audit.misconduct": "cheat"}, "audit.misconduct"),
        ({"audit.lifetime": 2}, "less than an episode"),
    ],
)
def test_a_question_that_the_solver_does_not_answer_is_not_called_safe(setting, cause):
    assert solve("premium").verdict == "holds"
    found = solve("premium", setting)
    assert found.verdict == "inconclusive"
    assert cause in found.reason


def test_a_rule_too_large_for_a_best_response_has_figures_and_no_gain():
    found = solve("bans", {"rule": Endless()})
    assert (found.gain, found.verdict) == (None, "inconclusive")
    assert found.figures()["faults_to_ban"] == 3
    json.dumps(found.figures(), allow_nan=False)
    with pytest.raises(NoExactSolutionError):
        solve("trust")


@pytest.mark.parametrize("scenario", ["bans", "premium", "timing", "norms"])
def test_a_printed_solution_shows_its_returns_and_not_the_solvers_tables(scenario):
    solved = solve(scenario)
    assert repr(solved.optimal_return) in repr(solved)
    assert len(repr(solved)) < 500


def test_a_solution_keeps_its_games_attributes_and_can_be_copied():
    found = solve("timing")
    assert isinstance(found, Solution)
    assert copy.copy(found).payoffs == found.payoffs
    assert pickle.loads(pickle.dumps(solve("premium", PREMIUM))).gain == pytest.approx(4 / 8)


def test_a_verdict_that_is_read_after_an_edit_is_of_the_code_that_was_solved(tmp_path):
    text = (
        "class Rule:\n    start = 0\n"
        "    def step(self, state, event):\n        return min(state + (event == 'fault'), 99)\n"
        "    def admits(self, state):\n        return state < {}\n"
    )
    (file := tmp_path / "rule.py").write_text(text.format(90))
    found = solve("bans", {"rule": f"{file}:Rule", "false_alarm": 0, "rounds": 50})
    file.write_text(text.format(1))
    assert found.verdict == "broken"


def test_the_gate_has_the_exit_codes_of_an_audit(capsys):
    for setting, code in (("premium=derived", 0), ("premium=none", 1), ("audit.threat=vandal", 5)):
        assert run(capsys, "premium", "--set", setting)[0] == 0
        ended, output = run(capsys, "premium", "--set", setting, "--fail-on-broken", "--json")
        verdict = {0: "holds", 1: "broken", 5: "inconclusive"}[code]
        assert (ended, json.loads(output)["verdict"]) == (code, verdict)


def test_the_break_even_of_an_identity_is_what_a_cheat_gains(capsys):
    words = [f"--set={key}={value}" for key, value in PREMIUM.items()]
    words += ["--break-even", "identity_cost", "--break-even", "detector_error=0:0.1"]
    found = json.loads(run(capsys, "premium", *words, "--json")[1])["break_even"]
    assert found["identity_cost"]["value"] == pytest.approx(PREMIUM_BREAK_EVEN, rel=1e-5)
    assert found["identity_cost"]["holds"] == "above"
    assert found["detector_error"]["value"] is None
    output = run(capsys, "premium", *words)[1]
    assert "It holds from identity_cost = 0.118438" in output
    assert "does not change, and is always: broken" in output


@pytest.mark.parametrize("seed", range(6))
def test_a_break_even_is_found_from_either_side_in_few_solutions(seed):
    rng = random.Random(seed)
    saving, check, fine = rng.uniform(0.1, 2), rng.uniform(0.05, 0.9), 10 ** rng.uniform(0.5, 2)
    setting = {"saving": saving, "check": check, "fine": fine, "rounds": 10}
    # It holds while a fake gains at most 1% of a step's work.
    expected = {
        "saving": (check * fine + 0.01, "below"),
        "check": ((saving - 0.01) / fine, "above"),
        "fine": ((saving - 0.01) / check, "above"),
    }
    key = [*expected][seed % 3]
    search = BreakEvenSearch(load_scenario(Checks, setting), key, None)
    found = search.run()
    assert (found.value, found.holds) == (
        pytest.approx(expected[key][0], rel=2e-5),
        expected[key][1],
    )
    assert solve(Checks, setting | {key: found.value}).verdict == "holds"
    assert len(search.solved) <= 25


@pytest.mark.slow
def test_both_ends_of_a_safe_window_are_given_as_whole_numbers_with_their_causes():
    # A fake's 2.5 pays for a wait of 2 and not of 3, and 10 steps of 100 may be spent waiting.
    for wanted in ("wait", {"wait": (0, 400)}):
        found = solve(Probation, {"rounds": 100}, break_even=wanted).break_even["wait"]
        ends = [(each.value, each.holds, each.flaws) for each in found.crossings]
        assert ends == [(3, "above", ["exploit"]), (10, "below", ["locks-out-honest"])]
        assert {type(each.value) for each in found.crossings} == {int}
        assert (found.value, found.holds) == (None, None)
        assert "2 break-even values" in found.summary
        assert "honest peers are locked out" in found.summary


def test_a_ban_rules_own_key_has_a_break_even():
    # With nothing forgiven, each fault that does not ban gains 1/2, and 1% of 100 steps allows two.
    setting = {"false_alarm": 0, "detection": 1, "rounds": 100, "identity_cost": 1000}
    found = solve("bans", setting, break_even=["rule.ban_line=-10:-0.5"]).break_even
    assert (found["rule.ban_line"].value, found["rule.ban_line"].holds) == (-3, "above")


@pytest.mark.parametrize(
    ("wanted", "cause"),
    [
        ("identity_cots", 'Did you mean "identity_cost"'),
        ("rule", "is not a number"),
        ("rule.ban_end", "is not a number"),
        ("rule.ban_at_line", "is not a number"),
        ("rule.half_life", "Give a range"),
        ("rule.halflife=1:2", "unknown key"),
        ("detection=0:2", "at most 1"),
        ("detection=0.5:0.1", "no range"),
        ("detection=0:nan", "no range"),
        ("detection=0.1,0.2", "KEY=LOW:HIGH"),
        (["detection", "detection=0:1"], "twice"),
        ({"detection": 0.5}, "low end"),
        (7, "must name a parameter"),
    ],
)
def test_a_key_or_a_range_that_cannot_be_searched_is_refused(wanted, cause):
    with pytest.raises(InputError, match=cause):
        solve("bans", break_even=wanted)


@pytest.mark.parametrize("seed", range(20))
def test_bisection_finds_every_step_of_a_staircase(seed):
    steps = sorted(random.Random(seed).sample(range(1, 1000), 4))
    found = changes_between(
        lambda x: sum(x >= each for each in steps),
        0,
        1000,
        lambda low, high: (low + high) // 2 if high - low > 1 else None,
    )
    assert found == [(each - 1, each) for each in steps]


def test_an_interval_too_narrow_to_print_does_not_repeat_its_mean():
    narrow = Interval(mean=0.0380753, low=0.0380753 - 1e-9, high=0.0380753 + 1e-9)
    assert estimate(narrow) == "0.0380753"
    assert "0.0380753" not in certainty(narrow)
