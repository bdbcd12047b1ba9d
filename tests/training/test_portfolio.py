"""Every learner, behind the one interface: what it learns, and how it stops and goes on."""

import dataclasses
import re

import numpy as np
import pytest
import safetensors.numpy
import torch
from sb3_contrib.common.maskable.distributions import MaskableMultiCategoricalDistribution
from sb3_contrib.common.recurrent.buffers import RecurrentRolloutBuffer
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from sb3_contrib.common.recurrent.type_aliases import RNNStates

from repgym.agents import Intended, find_policy, play, save_policy
from repgym.agents.playbook import playbook
from repgym.agents.policies.network import CompactPolicy, Encoder, compact_shape
from repgym.agents.wrappers.opponents import Conforming
from repgym.audit import load_scenario
from repgym.envs import InputError, make_game
from repgym.training import TrainingTask, learn
from repgym.training.evolution import FitnessFunction
from repgym.training.learners import LEARNERS
from repgym.training.ppo.networks import HeadDistribution, RecurrentActorCritic
from support.games import on_every_game
from support.progress import StopAfter

pytestmark = pytest.mark.slow

NO_PREMIUM = {"premium": "none", "sales": 6}
SMALL_FORGERY = {"peers": 12, "rounds": 30, "file_units": 4, "queue_turns": 2, "agents": 2}


def make_task(scenario, overrides, learner, steps, **options):
    found = load_scenario(scenario, overrides)
    options = {"baseline": Intended(), "threat": found.threat} | options
    return TrainingTask(
        learner, found.game_type, found.config, steps, 0, 1, learner=learner, **options
    )


@pytest.mark.parametrize("learner", LEARNERS)
def test_without_a_premium_each_learns_to_cheat_and_is_stored_whole(learner, tmp_path):
    task = make_task("premium", NO_PREMIUM, learner, 24_000)
    policy, path = learn(task).policy, tmp_path / "policy.safetensors"
    save_policy(path, policy, task.config.layout())
    for each in (policy, find_policy(task.game_type, task.config, path)):
        assert play(task.game(50), each, 9) == pytest.approx(6 * 0.5 * 1.25)


@pytest.mark.parametrize(
    ("scenario", "overrides", "learner", "options"),
    [
        *(("premium-market", {"rounds": 9}, learner, {}) for learner in LEARNERS),
        ("forgery", SMALL_FORGERY | {"audit.threat": "vandal"}, "ppo", {}),
        ("forgery", SMALL_FORGERY | {"audit.threat": "sybil"}, "cma", {}),
        ("timing", {"agents": 3}, "ppo", {"self_play": 3}),
        ("timing", {"agents": 3}, "ppo", {"others": Intended(), "baseline": Conforming()}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_learner_goes_on_from_its_checkpoint_as_if_never_stopped(
    scenario, overrides, learner, options, tmp_path
):
    task = make_task(scenario, overrides, learner, 4000, **options)
    kept = dataclasses.replace(task, checkpoint=tmp_path / "checkpoint.safetensors")
    whole, resumed = learn(task), StopAfter(np.inf)
    with pytest.raises(KeyboardInterrupt):
        learn(kept, StopAfter(0.6 * task.steps))
    again = learn(kept, resumed)
    assert again.history == whole.history
    assert len(set(whole.history.returns)) > 1 or learner != "cma", "it did learn something"
    for name, learned in (("whole", whole), ("again", again)):
        save_policy(tmp_path / f"{name}.safetensors", learned.policy, task.config.layout())
    for suffix in (".safetensors", ".json"):
        assert (tmp_path / f"whole{suffix}").read_bytes() == (
            tmp_path / f"again{suffix}"
        ).read_bytes()
    if "ppo" in learner:
        assert resumed.amounts[0] > 0.5 * task.steps


@pytest.mark.parametrize("learner", ["ppo", "masked-ppo", "recurrent-ppo"])
def test_ppo_that_is_stopped_twice_mid_episode_reaches_the_same_weights(learner, tmp_path):
    """The best check may come before an interruption, so this compares the last checkpoints."""
    task = make_task("premium-market", {"rounds": 9}, learner, 4000)
    whole, stopped = (dataclasses.replace(task, checkpoint=tmp_path / name) for name in "ab")
    learn(whole)
    for share in (0.3, 0.6):
        with pytest.raises(KeyboardInterrupt):
            learn(stopped, StopAfter(share * task.steps))
    learn(stopped)
    expected, found = (safetensors.numpy.load_file(tmp_path / name) for name in "ab")
    assert np.array_equal(found["checked_weights"], expected["checked_weights"])


def test_cma_plays_again_only_the_generations_since_its_checkpoint(tmp_path, monkeypatch):
    task = make_task("premium", NO_PREMIUM, "cma", 4000, checkpoint=tmp_path / "kept.safetensors")
    with pytest.raises(KeyboardInterrupt):
        learn(task, StopAfter(0.6 * task.steps))
    played, scores = [], FitnessFunction.scores
    monkeypatch.setattr(
        FitnessFunction, "scores", lambda *given: played.append(1) or scores(*given)
    )
    generations = int(re.search(r"(\d+) generations", learn(task).policy.description)[1])
    assert 0 < len(played) <= generations * (0.4 + 1 / 12) + 1


@pytest.mark.parametrize("learner", ["ppo", "cma"])
def test_a_damaged_checkpoint_is_named(learner, tmp_path):
    (path := tmp_path / "kept.safetensors").write_bytes(b"half a file")
    with pytest.raises(InputError, match=r"kept\.safetensors: .* Delete it"):
        learn(make_task("premium", NO_PREMIUM, learner, 100, checkpoint=path))


def test_an_unknown_learner_is_refused_with_the_nearest_name():
    with pytest.raises(InputError, match='"recurrent-ppo"'):
        learn(make_task("premium", {}, "recurent-ppo", 1))


@on_every_game
def test_a_compact_policy_of_zeros_does_as_intended(case):
    game = case.game(3)
    zeros = np.zeros(compact_shape(game.layout, ()), dtype=np.float32)
    policy = CompactPolicy("zero", "", Encoder.of(game.layout), zeros)
    assert np.array_equal(play(game, policy, 0), play(game, Intended(), 0))


@on_every_game
def test_a_script_with_parameters_for_each_world_plays_as_each_setting_would(case):
    game, places = case.game(3), np.array([[0.0], [0.4], [1.0]])
    for script in playbook(case.type).attacks(game.config):
        values = {key: knob.value_at(places) for key, knob in script.knobs.items()}
        assert all(values[key][[0, 2], 0].tolist() == [*knob] for key, knob in script.knobs.items())
        together = play(game, script.tuned("all", "", values), 0)
        for world in range(3 if values else 0):
            alone = script.tuned("one", "", {key: int(v[world, 0]) for key, v in values.items()})
            assert play(game, alone, 0)[world] == together[world]


def test_members_of_a_population_get_common_random_numbers():
    fitness = FitnessFunction(make_task("premium-market", {}, "cma", 1), episodes=20_000)
    vectors = np.zeros((fitness.members, 1))
    first, second = (fitness.scores(lambda _: Intended(), vectors, seed) for seed in (1, 2))
    assert (np.ptp(first), np.ptp(second)) == (0, 0)
    assert first[0] != second[0]


def test_masked_ppo_takes_only_options_that_apply():
    task = make_task("timing", {}, "masked-ppo", 2000, caution=-3.0)
    policy, game, masks = learn(task).policy, task.game(20), []
    policy.layers[-1][1][:] = [0, 100]  # It would enter in every round.
    act = policy.act
    policy.act = lambda turn: masks.append(act(turn)) or masks[-1]
    play(game, policy, 0)
    assert [each.max() for each in masks] == [1, 0, 0]


def test_the_masked_distribution_is_sb3_contribs_own():
    torch.manual_seed(0)
    logits, masks = torch.randn(500, 6), np.tile([1, 1, 0, 1, 0, 1], (500, 1)).astype(bool)
    ours, theirs = (
        kind([2, 4]).proba_distribution(logits)
        for kind in (HeadDistribution, MaskableMultiCategoricalDistribution)
    )
    ours.apply_masking(masks), theirs.apply_masking(masks)
    actions = ours.sample()
    assert set(actions[:, 1].tolist()) == {1, 3}
    torch.testing.assert_close(ours.log_prob(actions), theirs.log_prob(actions))
    torch.testing.assert_close(ours.entropy(), theirs.entropy())


def test_the_recurrent_network_gives_what_sb3_contribs_own_gives():
    layout, generator = make_game("timing").layout, np.random.default_rng(0)
    spaces = layout.observation_space(), layout.action_space()
    buffer = RecurrentRolloutBuffer(7, *spaces, (7, 1, 5, 3), "cpu", n_envs=5)
    for _ in range(7):
        pairs = torch.tensor(generator.normal(size=(2, 2, 1, 5, 3)), dtype=torch.float32)
        step = generator.random((5, 5)), generator.integers(2, size=(5, 1)), generator.random(5)
        rest = generator.random(5) < 0.3, torch.rand(5), torch.rand(5)
        buffer.add(*step, *rest, lstm_states=RNNStates(*map(tuple, pairs)))

    policies = [
        kind(*spaces, lambda _: 0.1, lstm_hidden_size=3)
        for kind in (RecurrentActorCritic, RecurrentActorCriticPolicy)
    ]
    policies[1].load_state_dict(policies[0].state_dict())
    batch = next(buffer.get())
    given = batch.observations, batch.actions, batch.lstm_states, batch.episode_starts
    torch.testing.assert_close(*(policy.evaluate_actions(*given) for policy in policies))

    inputs, state = generator.random((4, 2, 5), dtype=np.float32), np.zeros((2, 6), np.float32)
    outputs = [policies[0].memory().step(each, state).copy() for each in inputs]
    expected = policies[0].lstm_actor(torch.tensor(inputs))[0].detach().numpy()
    assert np.array(outputs) == pytest.approx(expected, abs=1e-6)
