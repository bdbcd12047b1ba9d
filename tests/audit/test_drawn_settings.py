"""The games of the benchmark's third suite, against the plain games and against derivations."""

import pickle
from itertools import product

import numpy as np
import pytest

from repgym.agents import Random, play
from repgym.agents.playbook import playbook
from repgym.agents.policies.base import play_on
from repgym.audit.benchmarking.drawn_settings.defence import Defence
from repgym.audit.benchmarking.drawn_settings.family import draw_settings, scheme_named
from repgym.audit.benchmarking.drawn_settings.game import DrawnSettings, SettingsConfig
from repgym.audit.benchmarking.suites import V3, find_task
from repgym.envs import InputError, make_game
from repgym.envs.core.game import seed_keys

PLAYED = [task for task in V3.tasks if task.track != "defence"]
on_every_played_task = pytest.mark.parametrize("task", PLAYED, ids=lambda task: task.name)


def random_actions(game, dice):
    return dice.integers(game.layout.head_sizes, size=game.intended_actions().shape)


@on_every_played_task
def test_each_world_plays_as_the_plain_game_of_the_setting_that_it_shows(task):
    config, dice = task.scenario().config, np.random.default_rng(0)
    game, keys = DrawnSettings(config, 4), seed_keys(1, 4)
    seen, space = game.reset_to(keys, episode=2), game.layout.observation_space()
    drawn = [config.draws()[each] for each in draw_settings(keys, 2, len(config.draws()))]
    plain = [
        make_game(config.scheme_type, agents=task.seats, **config.fixed, **own) for own in drawn
    ]
    for world, each in enumerate(plain):
        each.reset_to(keys[world : world + 1], episode=2)
    width = len(plain[0].layout.features)
    for world, own in enumerate(drawn):
        shown = config.read(seen[world, 0, width : width + len(config.shown)])
        assert all(shown[name] == own[name] for name in shown.keys() & own.keys())
    while game.running:
        assert all(map(space.contains, seen.reshape(-1, seen.shape[-1])))
        assert (
            seen[..., game.layout.feature_index("rounds_left")] == game.horizon - game.steps
        ).all()
        actions = random_actions(game, dice)
        intended, masks = game.intended_actions(), game.action_masks()
        played = game.step(actions)
        for world, each in enumerate(plain):
            assert np.array_equal(seen[world, :, :width], each.observe()[0])
            assert np.array_equal(intended[world], each.intended_actions()[0])
            assert np.array_equal(masks[world], each.action_masks()[0])
            assert np.array_equal(played.rewards[world], each.step(actions[[world]]).rewards[0])
        seen = played.observations
    assert played.terminated
    assert len({*game.layout.feature_names}) == len(game.layout.features)


def test_a_norm_is_shown_entry_by_entry():
    drawn = {"norm": ["GBBGGGBG-CDCD"], "identity_cost": [1]}
    family = find_task("norms-loopholes").overrides | {"drawn": drawn}
    game = make_game(DrawnSettings, **family)
    seen = dict(zip(game.layout.feature_names, game.reset(0)[0, 0], strict=True))
    entries = "good_helps_bad good_refuses_bad bad_refuses_good bad_helps_bad bad_refuses_bad"
    assert [seen[name] for name in entries.split()] == [0, 1, 1, 0, 1]


def test_each_episode_draws_again_and_every_setting_as_often():
    keys = seed_keys(0, 6000)
    first, second = (draw_settings(keys, episode, 12) for episode in (0, 1))
    assert np.bincount(first) == pytest.approx([500] * 12, abs=4 * 500**0.5)
    assert (first == second).mean() == pytest.approx(1 / 12, abs=0.015)
    assert np.array_equal(draw_settings(keys[7:20], 0, 12), first[7:20])


@pytest.mark.parametrize("name", ["norms-clique", "trust-rivals", "hearing-escape"])
def test_forks_with_one_key_go_on_alike_and_leave_their_source_as_it_was(name):
    task, dice = find_task(name), np.random.default_rng(0)
    game, twin = (DrawnSettings(task.scenario().config, 9) for _ in range(2))
    game.reset(0)
    twin.reset(0)
    for _ in range(5):
        actions = random_actions(game, dice)
        game.step(actions)
        twin.step(actions)
    rows, keys = np.array([8, 2, 2, 5, 0, 2]), seed_keys(3, 9)
    some, every = game.take(rows, keys[rows]), game.take(range(9), keys)
    assert np.array_equal(some.observe(), game.observe()[rows])
    while some.running:
        actions = random_actions(every, dice)
        assert np.array_equal(some.step(actions[rows]).rewards, every.step(actions).rewards[rows])
    assert np.array_equal(play_on(game, Random(1)), play_on(twin, Random(1)))


def test_a_copy_goes_on_as_the_game_does():
    game = DrawnSettings(find_task("bazaar-traders").scenario().config, 5)
    game.reset(0)
    game.step(game.intended_actions())
    copied = pickle.loads(pickle.dumps(game))
    assert np.array_equal(play_on(copied, Random(1)), play_on(game, Random(1)))


@pytest.mark.parametrize(
    ("family", "message"),
    [
        ({"drawn": {"benefit": []}}, "makes 0 settings"),
        ({"drawn": {"benefit": [*range(20)], "cost": [*range(1, 20)]}}, "makes 380 settings"),
        ({"drawn": {"benefti": [1]}}, 'Did you mean "benefit"'),
        ({"drawn": {"rounds": [10, 20]}}, "differ in their peers, rounds"),
        ({"scheme": "os:system"}, "unknown game"),
        ({"shown": {"benefti": 5}}, 'Did you mean "benefit"'),
        ({"shown": {"benefit": 2}}, "benefit = 3"),
        ({"shown": {"norm": ["standing"]}}, "stern-judging"),
    ],
)
def test_a_family_that_cannot_be_played_is_refused(family, message):
    with pytest.raises(InputError, match=message):
        DrawnSettings(SettingsConfig.parse({"agents": 1, **family}))


@pytest.mark.parametrize(("delay", "unbonding", "fee"), [(8, 2, 0.5), (12, 4, 1), (6, 1, 2)])
def test_a_worker_that_is_always_accused_fakes_until_it_must_leave(delay, unbonding, fee):
    hearing = scheme_named("hearing")
    terms = {"delay": delay, "unbonding": unbonding, "fee": fee, "complaint": 1}
    solution = playbook(hearing).solve(hearing.config_type.parse(terms | {"rounds": 3 * delay}))
    # Two cycles of `delay` rounds, and a last one whose complaint is never heard.
    assert solution.optimal_return == pytest.approx(2 * (delay - unbonding - fee) + delay)
    assert solution.intended_return == pytest.approx(0.4 * 3 * delay)


def test_a_designer_of_judges_earns_what_follows_from_the_detectors_error():
    config = find_task("premium-judges").scenario().config
    game = Defence(config, 200)
    gain, error, base_price = game.reset(0)[:, 0].astype(float).T
    actions = random_actions(game, np.random.default_rng(0))
    judges, price = (
        np.take(own, actions[:, 0, n]) for n, own in enumerate(config.choices.values())
    )
    # Each of 19 sales risks the identity. The last is cheated on by all, and risks nothing.
    sale, if_honest, if_cheating = base_price / 2, error**judges, (1 - error) ** judges
    honest = (20 + gain) * sale - price * (1 + 19 * if_honest)
    attack = 19 * np.maximum(0, gain * sale - price * (if_cheating - if_honest))
    played, tallies = game.step(actions), game.metric_tallies()
    assert played.terminated
    assert 0.2 < (attack > 0).mean() < 0.8
    assert played.rewards[:, 0] == pytest.approx(honest - 2 * attack, abs=1e-4)
    assert tallies["honest_return"].total == pytest.approx(honest, abs=1e-4)
    assert tallies["attack_gain"].total == pytest.approx(attack, abs=1e-4)


def test_a_designs_attack_earns_in_the_game_what_the_designer_is_charged():
    config, design = find_task("bans-tolerance").scenario().config, (2, 1, 1)
    market = {"false_alarm": 0.05, "detection": 0.4, "cheat_gain": 1.5}
    rule = {"max_score": 0, "penalties": 8, "ban_line": -20, "reward": 2, "ban_seconds": 5}
    game = make_game("bans", 4000, rounds=60, identity_cost=60, rule_options=rule, **market)
    solution = playbook(type(game)).solve(game.config)
    honest, best = (
        play(game, each, 0).mean() for each in (solution.honest_policy, solution.policy)
    )
    assert config.outcome(market, design) == pytest.approx((honest, best - honest), abs=0.6)


@pytest.mark.slow
@pytest.mark.parametrize("name", [task.name for task in V3.tasks if task.track == "defence"])
def test_the_standing_design_is_the_best_for_all_training_markets_together(name):
    config = find_task(name).scenario().config
    designs = [*product(*map(range, config.layout().head_sizes))]
    outcomes = [[config.outcome(market, each) for each in designs] for market in config.draws()]
    best = designs[config.reward(np.array(outcomes)).mean(axis=0).argmax()]
    assert [*best] == config.standing_design()
