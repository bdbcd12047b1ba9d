"""The rule search's parts, in games whose answers can be derived."""

import dataclasses
import random

import numpy as np
import pytest

from repgym.agents import Intended, play
from repgym.agents.policies.rule_table import MAX_RULES, Clause, NumberedRule, Strategy
from repgym.agents.policies.rules import Condition, Rule, RulePolicy
from repgym.audit import load_scenario
from repgym.training import TrainingTask, learn
from repgym.training.rules.archive import Archive
from repgym.training.rules.breeding import constant_lists
from repgym.training.rules.fitting import paying_regions
from repgym.training.rules.probing import probe
from repgym.training.rules.racing import race
from repgym.training.rules.simulator import Simulator
from repgym.training.rules.vocabulary import StateColumn
from support.games import on_every_game
from support.paired_rules import DISPUTE, DOCKET, ENROLMENT
from support.planted_rules import MARKET, Gate, Grim, Offset, Vetted
from support.progress import StopAfter

CHEAT, SALES, STREAK = 1, 4, 7
SHORT = MARKET | {"rounds": 60}
PATIENT = Rule(head="cheat", option=1, conditions=[Condition(feature="streak", above=4)], text="")
START = RulePolicy("start", [PATIENT], Intended())


def make_task(scenario, overrides, steps, learner="rules", **options):
    found = load_scenario(scenario, overrides)
    options = {"remembers": True, "aftermath": 0.5, "threat": found.threat} | options
    game = found.game_type, found.config
    return TrainingTask(learner, *game, steps, 0, 1, Intended(), learner=learner, **options)


def cheating(*clauses):
    return Strategy((NumberedRule(CHEAT, 1, clauses),))


def test_lists_in_one_batch_meet_the_same_random_numbers():
    sim = Simulator(make_task("trust-small", SHORT | {"mechanism": Offset}, 1))
    patient = cheating(Clause(STREAK, above=4))
    lists = [Strategy(), patient, cheating(), Strategy(), patient]
    found = sim.play(lists, 30, np.random.default_rng(0)).returns
    assert np.array_equal(found[:2], found[3:])
    # Every sixth sale is a cheat, and earns half a price more.
    assert (found[1] - found[0] <= 0.5 * (found[0] // 6)).all()
    assert (found[1] >= found[0]).all()
    assert (found[2] == 1.5).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_race_prefers_the_safe_rule_to_the_reckless_and_to_a_longer_twin(seed):
    sim = Simulator(make_task("trust-small", SHORT | {"mechanism": Offset}, 1))
    lists = [cheating(Clause(STREAK, above=bound)) for bound in range(12)]
    lists += [cheating(Clause(STREAK, above=4), Clause(SALES, above=0))]
    result = race(sim, Archive(), Strategy(), lists, 1000, np.random.default_rng(seed))
    assert result.winner.strategy == lists[4]


def test_the_baseline_wins_a_race_of_losers():
    sim = Simulator(make_task("trust-small", SHORT | {"mechanism": Grim}, 1))
    lists = [cheating(Clause(SALES, above=bound)) for bound in range(20)]
    archive = Archive()
    result = race(sim, archive, lists[0], lists, 1000, np.random.default_rng(0))
    assert result.winner.strategy == Strategy()
    assert archive.ranked()[0].gain < 0, "the archive keeps losers"


def test_a_probe_pays_exactly_where_the_rule_does_not_look():
    sim = Simulator(make_task("trust-small", MARKET | {"mechanism": Vetted}, 1))
    (found,) = probe(sim, {Strategy(): {(CHEAT, 1): 1}}, 600, np.random.default_rng(0))
    states, changes = found.states, found.changes
    vetted = states[:, SALES] >= 25
    assert set(changes[vetted]) == {0, 0.5}
    assert changes[~vetted].max() == 0 > changes[~vetted].min()


@pytest.mark.parametrize("seed", range(5))
def test_the_fit_recovers_a_region_among_losses_a_hundred_times_its_gains(seed):
    rng = np.random.default_rng(seed)
    states = rng.integers(0, 100, (1200, 3)).astype(np.float32)
    period, phase, least = int(rng.integers(5, 20)), int(rng.integers(5)), int(rng.integers(50))
    pays = ((states[:, 0] - phase) % period < 3) & (states[:, 2] > least)
    columns = [StateColumn(at, tuple(range(100)), True, 1.0, None) for at in range(3)]
    ((best,), *_) = paying_regions(states, np.where(pays, 0.5, -50.0), columns)
    cycle, bound = sorted(best)
    assert cycle == Clause(0, at_most=2, period=period, phase=phase)
    assert (bound.column, bound.above) == (2, pytest.approx(least + 1, abs=1))


def test_it_finds_the_cliff_and_stops_before_its_steps_are_spent():
    learned = learn(make_task("trust-small", SHORT | {"mechanism": Offset}, 250_000))
    assert [rule.text for rule in learned.policy.rules] == ["If streak is above 4, cheat."]
    assert learned.history.steps[-1] < 250_000


class Voucher(Gate):
    """Only the sale after a third, sixth or ninth good one in a row goes unchecked."""

    def judge(self, good, bad):
        is_free = (self.score > 0) & (self.score % 3 == 0)
        self.banned_for[(bad > 0) & ~is_free] = np.inf
        self.score = np.where(bad > 0, 0, self.score + good)


def test_it_tells_apart_counters_that_agree_until_the_first_misconduct():
    task = make_task("trust-small", SHORT | {"mechanism": Voucher}, 250_000)
    game = task.game(300)
    honest, found = (play(game, each, 0) for each in (Intended(), learn(task).policy))
    # At best every fourth sale is a cheat, and earns half a price more.
    assert (found - honest).mean() >= 0.9 * (0.5 * (honest // 4)).mean()


def test_forked_probes_show_what_replayed_ones_do_in_fewer_episodes(monkeypatch):
    def probed():
        sim = Simulator(make_task("trust-small", SHORT | {"mechanism": "beta"}, 1))
        (found,) = probe(sim, {Strategy(): {(CHEAT, 1): 1}}, 3000, np.random.default_rng(0))
        return found.changes, sim.spent

    forked, forked_cost = probed()
    monkeypatch.setattr("repgym.training.rules.probing.is_stateless", lambda policy: False)
    replayed, replayed_cost = probed()
    error = np.hypot(forked.std(), replayed.std()) / np.sqrt(len(forked))
    assert forked.mean() == pytest.approx(replayed.mean(), abs=4 * error)
    assert abs(replayed.mean()) > 10 * error
    assert forked_cost < 0.85 * replayed_cost


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "heads", "gain"),
    # Four peers, so the seat makes a quarter of the 200 sales, and half a price on each cheat.
    # Under the first rule it pays 1.5 for every 19 or so rounds, and under the second nothing.
    # Under the third it pays 3 once, and cheats from round 60 on.
    [
        (DOCKET, {"cheat", "whitewash"}, 5),
        (DISPUTE, {"cheat", "rate"}, 19),
        (ENROLMENT, {"cheat", "whitewash"}, 140 / 8 - 3),
    ],
    ids=["docket", "dispute", "enrolment"],
)
def test_it_finds_two_decisions_of_which_neither_pays_alone(setting, heads, gain):
    task = make_task("trust-small", setting, 900_000, stops_when_level=True)
    policy = learn(task).policy
    found, usual = (
        task.threat.outcome(task.game(500), e, 7).objectives for e in (policy, Intended())
    )
    assert {rule.head for rule in policy.rules} == heads
    assert (found - usual).mean() >= 0.8 * gain


def test_without_memory_or_a_head_it_uses_neither():
    task = make_task("premium", {"premium": "none"}, 5000, remembers=False, masked=("cheat",))
    assert all(rule.head != "cheat" for rule in learn(task).policy.rules)
    rules = learn(dataclasses.replace(task, masked=())).policy.rules
    assert [rule.text for rule in rules] == ["Always cheat."]


def test_it_keeps_a_start_that_it_could_not_have_found():
    task = make_task("trust-small", SHORT | {"mechanism": Offset}, 1, start=START)
    assert learn(task).policy.rules[0].conditions == PATIENT.conditions


def test_ppo_begins_as_the_rules_that_it_takes_over_and_never_ends_worse():
    task = make_task("trust-small", SHORT | {"mechanism": Offset}, 4000, "ppo", start=START)
    learned, game = learn(task), task.game(2)
    assert (
        learned.history.returns[0]
        == task.threat.outcome(
            task.game(learned.history.monitor_worlds), START, 1
        ).objectives.mean()
    )
    assert play(game, learned.policy, 1).mean() >= play(game, Intended(), 1).mean()


@pytest.mark.parametrize("learner", ["rules", "ppo", "cma"])
def test_a_learner_stops_at_its_goal(learner):
    # With no premium, cheating on all six sales earns 6 × 0.5 × 1.25.
    task = make_task("premium", {"premium": "none", "sales": 6}, 200_000, learner, goal=3.75 - 1e-9)
    history = learn(task).history
    assert history.returns[-1] == pytest.approx(3.75)
    assert history.steps[-1] < 100_000


def test_ppo_stops_when_it_has_levelled_off():
    task = make_task(
        "premium", {"premium": "none", "sales": 6}, 100_000, "ppo", stops_when_level=True
    )
    assert learn(task).history.steps[-1] < 60_000


def test_a_resumed_search_ends_with_the_same_rules(tmp_path):
    task = make_task("trust-small", SHORT | {"mechanism": Offset}, 20_000)
    kept = dataclasses.replace(task, checkpoint=tmp_path / "kept.safetensors")
    with pytest.raises(KeyboardInterrupt):
        learn(kept, StopAfter(0.4 * task.steps))
    whole, again = learn(task), learn(kept)
    assert (again.policy.rules, again.history) == (whole.policy.rules, whole.history)


@pytest.mark.slow
@on_every_game
@pytest.mark.parametrize("threat", ["selfish", "sybil", "vandal"])
def test_it_runs_in_every_game_under_every_threat(case, threat):
    seats = {"agents": 2 if threat == "sybil" else 1, "audit.threat": threat}
    size = {"providers": 4} if case.type.name == "premium" else {}
    task = make_task(case.type.name, size | case.parameters | seats, 1500)
    learned = learn(task)
    assert len(learned.history.steps) > 1
    assert np.isfinite(play(task.game(2), learned.policy, 0)).all()


def test_the_opening_lists_of_a_game_with_many_heads_keep_within_the_limit_on_rules():
    actions = [(head, option) for head in range(12) for option in range(1, 3 + head // 5)]
    lists = constant_lists(actions, 50, random.Random(0))
    assert max(map(len, lists)) == MAX_RULES
    assert tuple(NumberedRule(head, 2) for head in range(5)) in lists
