"""How an outside game's episodes begin, pay and end, and what becomes of its environments."""

import copy
import gc
import random
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from gymnasium import spaces
from pettingzoo.test.example_envs import generated_agents_env_v0, generated_agents_parallel_v0

from repgym.audit import evaluate, load_scenario
from repgym.envs import InputError
from support.data import ROOT
from support.made_models import Table, batch_of, game_of, made, played


def always_one(seen):
    return np.ones((*seen.shape[:-1], 1), dtype=int)


@pytest.mark.parametrize("rounds", [3, 150])
@pytest.mark.parametrize("terminates", [False, True])
def test_an_episode_ends_as_the_model_says(terminates, rounds):
    _, last = played(batch_of(game_of(made(terminates=terminates, rounds=rounds))))
    assert (last.terminated, last.truncated) == (terminates, not terminates)


def test_a_time_limit_truncates_a_game_that_would_have_ended():
    game = game_of(Table)
    batch = game(load_scenario(game).config, 1, time_limit=2)
    batch.reset(0)
    earned, last = played(batch)
    assert (earned.tolist(), last.terminated, last.truncated) == ([[2]], False, True)


def test_a_truncated_seat_gets_its_last_observation():
    env = made(
        terminates=False, observations=spaces.Discrete(9), see=lambda self, agent: self.round
    )
    assert played(batch_of(game_of(env)))[1].observations.tolist() == [[[4]]]


def waiting(longest, prize):
    """Ann may hold out. The end then pays her a prize, and each round that she waited pays 1."""

    def is_over(self, actions):
        return not actions["ann"] or self.round == longest

    def pay(self, agent, action):
        return action + prize * (self.round > 1 and is_over(self, {"ann": action}))

    return game_of(made(is_over=is_over, pay=pay))


def test_a_departure_that_lasts_far_longer_than_intended_play_is_played_whole():
    found = evaluate(waiting(longest=50, prize=100), policy=always_one, episodes=2)
    assert (found.gain.mean, found.metrics["cut_short"].mean) == (150, 0)


def test_stalling_past_max_steps_does_not_escape_the_final_penalty():
    game = waiting(longest=None, prize=-1000)
    found = evaluate(game, policy=always_one, episodes=2)
    assert found.metrics["cut_short"].mean == 1
    assert found.gain.mean == played_steps(game) - 1000


def played_steps(game):
    batch = batch_of(game)
    assert played(batch, 1)[1].truncated
    return batch.steps


@pytest.mark.parametrize("kind", [np.int8, np.float32, Fraction, lambda x: np.array([x])])
def test_a_reward_may_be_any_kind_of_number(kind):
    game = batch_of(game_of(made(pay=lambda *_: kind(100))))
    assert played(game)[0].tolist() == [[400]]
    assert game.metric_tallies()["resident_return"].total.tolist() == [400]


@pytest.mark.parametrize("owner", ["ann", "bob"])
@pytest.mark.parametrize("odd", [np.ones(2), [1, 2], None, "1", {"gold": 1}])
def test_a_reward_that_is_no_number_is_refused_with_its_agent(odd, owner):
    with pytest.raises(InputError, match=f'the reward of "{owner}"'):
        game_of(made(pay=lambda self, agent, action: odd if agent == owner else 1.0))


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"reset": lambda self, seed: Table.reset(self)[0]}, "reset must return two dicts"),
        ({"step": lambda self, actions: Table.step(self, actions)[:4]}, "step must return five"),
    ],
)
def test_an_older_interface_is_refused_by_name(members, cause):
    with pytest.raises(InputError, match=cause):
        game_of(made(**members))


class Growing(Table):
    """A new peer joins after each round, and is locked out. Everyone earns 1 a round."""

    possible_agents = None

    def tell(self, agent):
        return {"locked_out": agent not in ("ann", "bob")}

    def step(self, actions):
        seen, rewards, ended, cut, infos = super().step(actions)
        if self.agents:
            self.agents = [*self.agents, new := f"peer {self.rng.random()}"]
            seen[new], infos[new] = 0, self.tell(new)
        return seen, rewards, ended, cut, infos


def test_generated_agents_are_played_and_counted():
    game = batch_of(game_of(Growing, metrics=["locked_out"]), worlds=2)
    assert played(game)[0].tolist() == [[4], [4]]
    total, cases = game.metric_tallies()["resident_return"]
    assert (total.tolist(), cases.tolist()) == ([4 + 3 + 2 + 1] * 2, [4] * 2)
    # The three who join are reported as locked out in 4, 3 and 2 of the four steps.
    assert game.lockout_shares(0).tolist() == [[0, 0, 0.75]] * 2


def test_a_generated_agents_action_is_checked():
    with pytest.raises(InputError, match=r'gave "peer .* not in its action space'):
        game_of(Growing, lambda agent, seen: 2 * agent.startswith("peer"))
    with pytest.raises(InputError, match='"anne", which acted in no trial'):
        game_of(Growing, attackers=["ann", "anne"])


@pytest.mark.parametrize(
    "make_env",
    [
        generated_agents_parallel_v0.parallel_env,
        generated_agents_parallel_v0.raw_env,
        generated_agents_env_v0.env,
    ],
)
def test_an_attacker_whose_spaces_change_is_refused_for_that(make_env):
    (sample := make_env()).reset(seed=0)
    with pytest.raises(InputError, match="differ from one episode to the next"):
        game_of(make_env, attackers=sample.agents[:1], max_steps=20)


def counted(**members):
    """A class, and its instances that are open. To close one twice is an error."""
    opened = []
    return made(
        __init__=lambda self: opened.append(self), close=lambda self: opened.remove(self), **members
    ), opened


def test_environments_are_closed_though_the_game_is_kept():
    env, opened = counted()
    game = game_of(env)
    assert opened == []
    evaluate(game, policy=always_one, episodes=20)
    gc.collect()
    assert opened == []


def test_a_batch_keeps_its_environments_open_and_the_next_one_uses_them():
    env, opened = counted()
    scenario = load_scenario(game_of(env))
    scenario.factory(3).reset(0)
    first = [*opened]
    (batch := scenario.factory(3)).reset(0)
    assert (len(first), opened) == (3, first)
    del scenario, batch
    gc.collect()
    assert opened == []


def test_a_copy_of_a_batch_closes_its_own_environments():
    closed = []
    batch = batch_of(game_of(made(close=lambda self: closed.append(self))), worlds=2)
    before = len(closed)
    copy.deepcopy(batch)
    gc.collect()
    assert len(closed) == before + 2


@pytest.mark.parametrize("fault", [{"attackers": ["zed"]}, {"intended": lambda *_: 1 / 0}])
def test_the_environments_of_a_refused_model_are_closed(fault):
    env, opened = counted()
    with pytest.raises(InputError) as refusal:
        game_of(env, **fault)
    assert (opened, bool(refusal.value)) == ([], True)


@pytest.mark.slow
def test_environments_are_closed_when_a_program_and_its_workers_end(tmp_path):
    (tmp_path / "model.py").write_text(
        "from support.made_models import game_of, made\n"
        "def note(sign):\n"
        "    with open(__file__ + '.log', 'a') as log:\n"
        "        log.write(sign)\n"
        "game = game_of(made(__init__=lambda s, size=1: note('+'), close=lambda s: note('-')))\n"
    )
    words = ["sweep", "model.py:game", "--grid", "size=1,2", "--workers", "2"]
    for setting in ("learners=rules", "learner_steps=200", "test_worlds=4"):
        words += ["--set", f"audit.{setting}"]
    program = (
        f"import sys; sys.path += [{str(ROOT / 'tests')!r}]; from repgym.cli import main; main()"
    )
    subprocess.run([sys.executable, "-c", program, *words], cwd=tmp_path, check=True)
    signs = (tmp_path / "model.py.log").read_text()
    assert signs.count("+") == signs.count("-") > 0


def remembering(holder):
    """Once Ann has departed, `holder` keeps that, and she earns nothing."""

    def pay(self, agent, action):
        holder(self).is_banned |= bool(action)
        return 1 - holder(self).is_banned

    return {"is_banned": False, "pay": pay}


def unseeded(self, agent):
    return random.SystemRandom().randrange(2)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        (remembering(lambda self: self), "reset leaves something over"),
        (remembering(type), "share some state"),
        (remembering(type) | {"see": unseeded}, "share some state"),
        (
            {
                "__init__": lambda self: setattr(self, "own", random.Random(0)),
                "pay": lambda self, *_: self.own.random(),
            },
            "seed every generator",
        ),
    ],
)
def test_episodes_that_affect_each_other_are_refused(members, cause):
    with pytest.raises(InputError, match=cause):
        game_of(made(**members))


def test_an_attack_leaves_nothing_to_the_next_episode_of_a_model_that_does_not_repeat():
    batch = batch_of(game_of(made(**remembering(lambda self: self), see=unseeded)))
    played(batch, 1)
    batch.reset(0)
    assert played(batch)[0].tolist() == [[4]]


def test_a_generator_that_episodes_share_only_gets_a_warning():
    shared = np.random.default_rng(0)
    found = evaluate(game_of(made(pay=lambda *_: shared.random())), policy="intended", episodes=4)
    assert "does not repeat" in found.warnings[0]


def test_what_a_constructor_draws_is_drawn_anew_for_each_episode_and_paired():
    env = made(
        __init__=lambda self: setattr(self, "price", random.random()),
        pay=lambda self, agent, action: self.price * (1 + action),
    )
    found = evaluate(game_of(env), policy=always_one, episodes=400)
    assert (found.gain, found.warnings) == (found.baseline, [])
    assert found.baseline.mean == pytest.approx(4 * 0.5, abs=0.2)


def test_a_model_that_draws_from_a_global_generator_repeats():
    found = evaluate(game_of(made(pay=lambda *_: random.random())), policy=always_one, episodes=4)
    assert (found.gain.mean, found.warnings) == (0, [])
