"""The whitewash game against cases worked by hand, its invariants and an independent trial."""

import networkx as nx
import numpy as np
import pytest

from repgym.audit import simulate
from repgym.envs import InputError, make_game
from repgym.envs.whitewash_v0 import WhitewashConfig

NOTHING = 11


def column(game, name):
    names = (*game.layout.feature_names, "honesty", "present")
    return game.state().reshape(game.worlds, -1, len(names))[..., names.index(name)]


def metrics(**parameters):
    found = simulate("whitewash", parameters, episodes=8).metrics
    return {name: interval.mean for name, interval in found.items()}


@pytest.mark.parametrize(
    ("rule", "whitewash_rate", "initial_reputation"),
    [("paper", 0.43, 0.48), ("excess", 0.07, 0.14)],
)
def test_an_independent_trial_lies_among_single_runs(rule, whitewash_rate, initial_reputation):
    """The trial gives no interval, so it is held to three deviations of one run."""
    game = make_game("whitewash", 16, agents=0, local_growth=rule)
    game.reset(0)
    while game.running:
        game.step(game.intended_actions())
    tallies = game.metric_tallies()
    for name, trial in (
        ("whitewash_rate", whitewash_rate),
        ("initial_reputation", initial_reputation),
    ):
        runs = tallies[name].total / tallies[name].cases
        assert abs(runs.mean() - trial) < 3 * runs.std(ddof=1) < 0.1


@pytest.mark.parametrize(("rule", "at_leaves"), [("excess", 0.25), ("paper", 0.625)])
def test_equation_23_on_a_star(rule, at_leaves):
    # One of four leaves whitewashes. The hub sees 1 arrival among its 4 neighbours, and every leaf
    # hears that. Equation 22 has the hub's neighbourhood shrink to 1/1.6 of itself, which adds
    # 4 × 0.375 arrivals, and has each leaf's grow.
    game = make_game("whitewash", graph=nx.star_graph(4), local_growth=rule)
    game.reset(0)
    leaves = np.flatnonzero(column(game, "degree")[0] == 1)
    actions = game.intended_actions()
    actions[0, leaves[0]] = (0, NOTHING)
    game.step(actions)
    actions[0, leaves[0]] = (1, NOTHING)
    game.step(actions)
    levels = sorted(column(game, "whitewash_level")[0])
    assert levels == pytest.approx([0, *[at_leaves] * 4])


def test_sampled_requests_average_to_the_expected_payoff():
    found = simulate(
        "whitewash", {"peers": 20, "requests": 2, "reputation_memory": 1}, policy="intended"
    )
    assert found.metrics["seat_payoff"].mean == pytest.approx(0.0965, abs=0.01)
    assert found.metrics["seat_payoff"].high > found.metrics["seat_payoff"].low


def test_growth_compounds_and_favours_peers_with_many_links():
    game = make_game("whitewash", agents=0, topology="regular", rounds=100, growth=0.08)
    game.reset(0)
    while game.running:
        game.step(game.intended_actions())
    degrees = column(game, "degree")[0]
    assert column(game, "present").sum() == round(1000 * 1.08**10)
    # Under preferential attachment a degree grows as the root of the number of links. Uniform
    # attachment would give 6 + 3 ln(2.159) = 8.31.
    assert degrees[:1000].mean() == pytest.approx(6 * 1.08**5, abs=0.15)


def test_departures_and_arrivals_settle_at_their_balance():
    # A peer is missing at a round's end if it left or was missing, and its place was not filled.
    missing = 0.05 * 0.9 / (1 - 0.95 * 0.9)
    found = metrics(peers=300, rounds=200, departure_rate=0.05, arrival_rate=0.1)
    assert found["network_size"] == pytest.approx(300 * (1 - missing), rel=0.02)


def test_legitimate_turnover_is_not_taken_for_whitewashing():
    found = metrics(peers=100, rounds=50, departure_rate=0.2, permanent_identities=True)
    assert (found["whitewash_level"], found["initial_reputation"]) == (0, 0.5)


def test_gossip_converges_on_the_size():
    errors = [
        metrics(peers=100, rounds=5, network_size="gossip", gossip_steps=steps)["size_error"]
        for steps in (5, 40, 200)
    ]
    assert errors[0] > 0.5 > 0.05 > errors[1] > 1e-6 > errors[2]


@pytest.mark.parametrize(
    ("parameters", "whitewash_rate", "newcomer_cost"),
    [
        ({"newcomer_policy": "fixed"}, 0.5, 0.7120 - 0.6156),
        ({"newcomer_policy": "fixed", "fixed_offer": 0.2}, 0.2, 0.7120 - 0.3241),
        ({"newcomer_policy": "distrust"}, 0, 0.7120),
        # What is left after the fee is a cooperator's payoff, which a reputation of 0.0354 earns.
        ({"newcomer_policy": "fee"}, 0.0354, 0.6156),
        ({"newcomer_policy": "fixed", "identity_cost": 0.7}, 0, 0.7964),
        ({"permanent_identities": True}, 0, 0.7120 - 0.6156),
    ],
)
def test_a_policy_stops_those_whom_its_offer_does_not_tempt(
    parameters, whitewash_rate, newcomer_cost
):
    found = metrics(peers=2000, rounds=20, metric_window=5, **parameters)
    spread = (whitewash_rate * (1 - whitewash_rate) / 16_000) ** 0.5
    assert found["whitewash_rate"] == pytest.approx(whitewash_rate, abs=4 * spread)
    assert found["newcomer_cost"] == pytest.approx(newcomer_cost, abs=2e-4)


def test_feldmans_policy_follows_how_strangers_behave():
    setting = {"peers": 200, "rounds": 200, "newcomer_policy": "feldman"}
    assert metrics(**setting)["initial_reputation"] < 0.1
    honest = metrics(**setting, permanent_identities=True, departure_rate=0.1)
    assert honest["initial_reputation"] == 0.5


def test_a_learned_ceiling_is_the_reputation_of_cooperating_newcomers():
    found = metrics(peers=50, rounds=20, metric_window=5, learn_max_reputation=True)
    assert found["max_offer"] == pytest.approx(0.5**0.7)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"min_initial_reputation": 0.6}, "is above max_initial_reputation = 0.5"),
        ({"growth": 0.2}, "passes the limit of 1,000,000 peers"),
        ({"growth": 1, "growth_interval": 1, "rounds": 100_000}, "limit of 1,000,000 peers"),
        ({"growth": 0.1, "links_per_peer": 500}, "limit of 20,000,000 links"),
        ({"local_growth": "papr"}, 'Did you mean "paper"'),
    ],
)
def test_a_bad_setting_names_its_cause(parameters, cause):
    with pytest.raises(InputError, match=cause):
        WhitewashConfig.parse(parameters)


def test_an_override_that_the_policy_ignores_is_refused():
    with pytest.raises(InputError, match="Set newcomer_policy=fee too"):
        simulate("whitewash", {"entry_fee": 0.2})
