"""`tune --learn`: the search over weights, its guard, and the rule that is made at its end."""

import shutil

import numpy as np
import pytest

from repgym.audit import load_scenario, load_tuning, tune
from repgym.audit.studies.engine import Run, Setting
from repgym.audit.studies.tuning.learn_objective import Objective
from repgym.audit.studies.tuning.learn_rule import fitted_terms, rule_source, usual_amount
from repgym.audit.studies.tuning.learn_search import evolve, network_space
from repgym.audit.studies.tuning.screen import Screen
from repgym.audit.studies.tuning.standings import Standings
from repgym.audit.studies.tuning.study import cost_metric
from repgym.envs import InputError, check_mechanism
from repgym.envs.mechanisms import make_mechanism
from repgym.envs.mechanisms.network import TALLIES, Network
from repgym.training.executors.progress import SILENT
from support.mechanism_driver import play, random_history

SMALL = {"peers": 10, "requests": 4, "candidates": 4, "rounds": 15, "honest_share": 0.6}
BRIEF = {"audit.learners": "rules", "audit.learner_steps": 2000, "audit.test_worlds": 100}
BRIEF |= {"audit.lifetime": 15}
FLAT, INVERTED = Network.linear({}), Network.linear({"good": -1.0, "bad": 1.0})


def answers(mechanism, options=None):
    made = make_mechanism(mechanism, options)
    made.reset(2, 9)
    found = [*np.concatenate(play(made, [random_history(seed) for seed in range(2)]))]
    made.record([0, 0, 1], [1, 2, 3], [4, 4, 5], [1.0, 0.0, 1.0], [30.0, 7.0, 0.5])
    return np.array([*found, *made.trust([0, 1], [0, 0], [4, 5])])


def objective_in(changes):
    base = load_scenario("trust", SMALL | BRIEF | changes)
    screen = Screen.of(base, cost_metric(base), Run(None, False, False, SILENT, None))
    return Objective(base, Standings(screen, Setting(base), 0.5, lambda setting: 0.0))


@pytest.mark.parametrize("names", [*([each] for each in TALLIES), [*TALLIES]], ids="+".join)
def test_the_pasted_class_answers_as_the_compiled_rule_does(tmp_path, names):
    terms = {name: (-1) ** place * (place + 3) / 10 for place, name in enumerate(names)}
    (tmp_path / "rule.py").write_text(rule_source(terms, 2.5))
    pasted = f"{tmp_path / 'rule.py'}:LearnedRule"
    expected = answers("learned", {"weights": Network.linear(terms, 2.5)})
    assert answers(pasted) == pytest.approx(expected, abs=1e-6)
    assert np.ptp(expected) > 0.05
    if len(names) > 1:
        check_mechanism(pasted)


def test_a_score_that_is_a_short_rule_is_recovered_exactly():
    tallies = np.random.default_rng(0).integers(12, size=(300, 9)).astype(float)
    scores = np.log1p(tallies) @ [0, -0.4, 0.5, 0, 0, 0, 1.25, 0, 0]
    expected = {"bad": -0.4, "first_good": 0.5, "streak": 1.25}
    assert fitted_terms([(tallies, scores)], stays_cautious=False) == pytest.approx(expected)
    cautious = fitted_terms([(tallies, scores)], stays_cautious=True)
    assert "bad" not in cautious
    assert min(cautious.values()) >= 0 < cautious["streak"]


@pytest.mark.parametrize("seed", range(5))
def test_no_step_of_the_cautious_search_ranks_anyone_below_a_stranger(seed):
    def lowest_trust(stays_cautious):
        space = network_space(Network.linear({"streak": 1.0}), stays_cautious, seed)
        moves = np.random.default_rng(seed).normal(scale=3, size=(4, len(space.start)))
        networks = map(space.network, space.start + space.steps * moves)
        return min(answers("learned", {"weights": each}).min() for each in networks)

    assert lowest_trust(stays_cautious=False) < 0.5 <= lowest_trust(stays_cautious=True)


def test_amounts_are_counted_in_the_markets_mean_amount():
    assert usual_amount(load_scenario("marketplace", SMALL | {"amounts": [10, 50]}), 0) == 30
    assert usual_amount(load_scenario("trust", SMALL | {"price": 7}), 0) == 1


def test_a_network_that_ranks_no_one_is_refused_though_nothing_then_pays():
    # With nothing to gain by cheating, only the ranking itself can be gamed.
    objective = objective_in({"cheat_gain": 0})
    assert objective.ranking_kept(FLAT).mean == 0
    assert objective.ranking_kept(Network.untrained()).mean == pytest.approx(1)
    assert not any(map(objective.ranks_enough, (FLAT, INVERTED)))
    assert objective.best_of([FLAT, INVERTED, Network.untrained()], seed=0) == 2


def test_a_network_that_locks_honest_peers_out_loses():
    objective = objective_in({"threshold": 0.45})
    one_strike = Network.linear({"bad": -100.0})
    assert objective.best_of([one_strike, Network.linear({"streak": 1.0})], seed=0) == 1


@pytest.mark.slow
def test_training_teaches_a_network_that_ranks_no_one_to_rank():
    objective = objective_in({"identity_cost": 5})
    *_, trained = evolve(objective, network_space(FLAT, False, 0), 96, 0, "")
    assert objective.ranking_kept(trained).low > 0.5


@pytest.mark.parametrize(
    ("scenario", "arguments", "message"),
    [
        ("timing", {}, "takes no reputation mechanism"),
        ("bans", {}, "takes no reputation mechanism"),
        ("trust", {"search": {"identity_cost": (0, 1)}}, "takes no --search"),
        ("trust", {"limits": {"honest_ban_chance": 0.1}}, "--limit"),
    ],
)
def test_what_cannot_be_learned_is_refused_before_anything_is_written(
    tmp_path, scenario, arguments, message
):
    with pytest.raises(InputError, match=message):
        tune(scenario, learn=True, out=tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_a_learned_fix_is_confirmed_and_its_run_reopens_whole(tmp_path):
    # Under `none` cheating is free. Any fair ranking stops it, since it gains so little here.
    setting = SMALL | BRIEF | {"mechanism": "none", "cheat_gain": 0.2, "identity_cost": 20}
    setting |= {"audit.misconduct": "cheat", "audit.tolerance": 0.1, "audit.learner_steps": 30_000}
    found = tune("trust", overrides=setting, learn=True, trials=24, out=tmp_path / "run")
    assert (found.start.verdict, found.verdict) == ("broken", "no-exploit-found")
    assert found.is_fixed
    assert found.learned.rule.verdict == "no-exploit-found"
    run = shutil.move(tmp_path / "run", tmp_path / "moved")
    assert load_tuning(run).learned == found.learned
    network = load_scenario(run / "recommended.toml").config.network
    assert network.name == found.learned.weights == found.best.parameters["mechanism.weights"]
    assert network.layers.direct.tolist() == found.learned.tensors["direct"]
    assert (run / "learned_rule.py").read_text() == found.learned.source
    as_rule = {"mechanism": f"{run / 'learned_rule.py'}:LearnedRule"}
    load_scenario(run / "recommended.toml", as_rule).require_auditable()
    assert "class LearnedRule" in (run / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "setting"),
    [
        ("bazaar", {"peers": 8, "links_per_peer": 2, "rounds": 8}),
        ("premium-detector", {"providers": 4, "raters": 6, "warm_up_rounds": 5, "sales": 4}),
    ],
)
def test_other_games_get_a_network_and_an_audited_rule_without_a_folder(scenario, setting):
    brief = BRIEF | {"audit.test_worlds": 16, "audit.learner_steps": 200, "audit.lifetime": None}
    found = tune(scenario, overrides=setting | brief, learn=True, trials=1, max_rounds=1).learned
    assert (found.rule.error, found.network.error, found.rule_file) == (None, None, None)
    assert found.rule.gain is not None
