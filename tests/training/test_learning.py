"""The environment for Stable-Baselines3, and PPO."""

import numpy as np
import pytest
import torch
from stable_baselines3.common.distributions import MultiCategoricalDistribution
from stable_baselines3.common.utils import update_learning_rate
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from repgym.agents import Intended, play
from repgym.audit import load_scenario
from repgym.envs import make_game
from repgym.training import make_vec_env, train_ppo
from repgym.training.ppo.learner import FusedAdam
from repgym.training.ppo.networks import HeadDistribution
from repgym.training.task import TrainingTask


def make_task(scenario, overrides=None, steps=20_000, seed=0, **options):
    found = load_scenario(scenario, overrides)
    return TrainingTask("ppo", found.game_type, found.config, steps, seed, 1, Intended(), **options)


def test_the_vec_env_has_one_row_for_each_seat_in_world_order():
    env, game = (
        make_vec_env("premium_v0", worlds=5, seed=3, providers=4),
        make_game("premium", 5, providers=4),
    )
    assert np.array_equal(env.reset(), game.reset(3).reshape(20, -1))
    total = np.zeros(20)
    while game.running:
        actions = game.intended_actions()
        _, rewards, _, infos = env.step(actions.reshape(20, 3))
        assert rewards == pytest.approx(game.step(actions).rewards.ravel())
        total += rewards
    assert [info["episode"]["r"] for info in infos] == pytest.approx(total)


def test_the_vec_env_takes_a_built_in_scenario():
    assert make_vec_env("premium-market", worlds=2, agents=3).num_envs == 6


def test_the_fast_distribution_is_stable_baselines_own():
    torch.manual_seed(0)
    logits = torch.randn(1, 10).repeat(20_000, 1)
    ours, theirs = (
        kind([2, 1, 7]).proba_distribution(logits)
        for kind in (HeadDistribution, MultiCategoricalDistribution)
    )
    actions = ours.sample()
    torch.testing.assert_close(ours.log_prob(actions), theirs.log_prob(actions))
    torch.testing.assert_close(ours.entropy(), theirs.entropy())
    torch.testing.assert_close(ours.mode(), theirs.mode())
    shares = actions[:, 2].bincount(minlength=7) / 20_000
    torch.testing.assert_close(shares, logits[0, 3:].softmax(0), atol=0.015, rtol=0)


def trained_weights(optimizer_type, **options):
    """The rate falls at every step, and one weight has a gradient only in some."""
    generator = torch.Generator().manual_seed(0)
    matrix, bias = (
        torch.randn(shape, generator=generator).requires_grad_() for shape in [(4, 3), 3]
    )
    optimizer = optimizer_type(iter([matrix, bias]), lr=1.0, eps=1e-2, **options)
    for step in range(12):
        update_learning_rate(optimizer, 0.1 / (1 + step))
        optimizer.zero_grad()
        outputs = torch.randn((8, 4), generator=generator) @ matrix + (bias if step % 3 else 0)
        outputs.square().mean().backward()
        optimizer.step()
    return torch.cat([matrix.ravel(), bias]).detach()


def test_fused_adam_takes_the_steps_of_torchs_adam():
    weights = trained_weights(FusedAdam)
    assert torch.equal(weights, trained_weights(torch.optim.Adam, fused=True))
    torch.testing.assert_close(weights, trained_weights(torch.optim.Adam))


def test_without_a_premium_ppo_learns_to_cheat_and_logs_it(tmp_path):
    task = make_task("premium", {"premium": "none"}, steps=100_000, logs=tmp_path)
    policy = train_ppo(task).policy
    assert play(task.game_type(task.config, 100), policy, 9).mean() == pytest.approx(
        20 * 0.5 * 1.25
    )
    logs = EventAccumulator(str(tmp_path)).Reload()
    last = {tag: logs.Scalars(tag)[-1].value for tag in logs.Tags()["scalars"]}
    assert [
        last[tag] for tag in ("audit/return", "audit/gain", "decisions/cheat")
    ] == pytest.approx([12.5, 2.375, 1])
    assert "decisions/whitewash" in last


def test_a_seed_repeats_a_learner():
    first, again, other = (train_ppo(make_task("premium-market", seed=seed)) for seed in (0, 0, 1))
    assert first.history == again.history
    assert first.history.returns != other.history.returns


def test_an_honest_learner_outbids_the_residents_rule_without_misconduct():
    task = make_task("premium-market", steps=60_000, honest=True)
    game = task.game_type(task.config, 1000)
    intended = play(game, Intended(), 9).mean()
    assert play(game, train_ppo(task).policy, 9).mean() > 1.2 * intended
    assert not any(game.decision_tallies()[name].total.any() for name in ("cheat", "whitewash"))
