"""An AEC game pays and shows what PettingZoo's own loop would."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.utils import conversions, wrappers

from repgym.envs import InputError
from support.made_models import Script, batch_of, game_of, made, played

AGENTS = Script.possible_agents
PAY = st.dictionaries(st.sampled_from(AGENTS), st.integers(-9, 9))
CYCLIC = {"is_parallelizable": True}


def reported_by_last(env):
    env.reset()
    totals = dict.fromkeys(AGENTS, 0)
    for agent in env.agent_iter():
        _, reward, is_done, _, _ = env.last()
        totals[agent] += reward
        env.step(None if is_done else 0)
    return [*totals.values()]


@st.composite
def scripts(draw):
    live, turns, in_order = [*AGENTS], [], draw(st.booleans())
    for at in range(draw(st.integers(1, 7))):
        mover = live[at % len(live)] if in_order else draw(st.sampled_from(live))
        done = draw(st.lists(st.sampled_from(live), max_size=min(1, len(live) - 1)))
        turns.append((mover, draw(PAY), done))
        live = [agent for agent in live if agent not in done]
    return made(
        Script,
        turns=turns,
        bequests=draw(st.dictionaries(st.sampled_from(AGENTS), PAY)),
        stakes=draw(PAY),
        metadata=draw(st.sampled_from([{}, CYCLIC])),
    )


@settings(max_examples=30, deadline=None, derandomize=True)
@given(scripts())
def test_every_agent_earns_what_last_reports(script):
    game = game_of(lambda: wrappers.OrderEnforcingWrapper(script()), attackers=AGENTS)
    assert played(batch_of(game))[0].tolist() == [reported_by_last(script())]


def test_a_reward_that_a_last_step_leaves_standing_is_paid_once():
    def retire(self, action):
        kept = dict(self.rewards)
        Script._was_dead_step(self, action)
        self.rewards |= {agent: kept[agent] for agent in self.agents}

    def step(self, action):
        if not self.terminations[self.agent_selection]:
            return Script.step(self, action)
        retire(self, action)
        return None

    env = made(Script, turns=[("ann", {"cy": 3}, [])], step=step)
    assert played(batch_of(game_of(env, attackers=AGENTS)))[0].tolist() == [[0, 0, 3]]


def test_rewards_that_last_contradicts_are_refused():
    def accumulate(self):
        for agent in self.agents:
            self._cumulative_rewards[agent] += 7

    env = made(Script, turns=[("ann", {"bob": 1}, [])], _accumulate_rewards=accumulate)
    with pytest.raises(InputError, match=r"last\(\) reports a reward of 7"):
        game_of(env)


def test_a_mask_that_observe_puts_in_the_info_is_read():
    def observe(self, agent):
        self.infos[agent] = {"action_mask": np.array([0, 1], dtype=np.int8)}
        return 0

    with pytest.raises(InputError, match="mask forbids"):
        game_of(made(Script, turns=[("ann", {}, [])], observe=observe))


def test_a_cycle_is_one_step():
    turns = [(agent, {agent: 1}, []) for agent in AGENTS * 2]
    game = batch_of(game_of(made(Script, turns=turns, metadata=CYCLIC)))
    assert (played(game)[0].tolist(), game.steps) == ([[2]], 2)


def test_a_game_that_only_claims_to_be_parallelizable_shows_the_earlier_move():
    def move(self, agent, action):
        self.shown = action

    env = made(
        Script,
        turns=[(agent, {}, []) for agent in AGENTS],
        metadata=CYCLIC,
        move=move,
        observe=lambda self, agent: self.shown if self.at else 0,
    )
    game = batch_of(game_of(env, lambda agent, seen: int(agent == "ann"), ["bob"]))
    assert game.step(game.intended_actions()).observations.tolist() == [[[1]]]


@pytest.mark.filterwarnings("ignore:The base environment")
def test_pettingzoos_conversions_change_no_return():
    script = made(
        Script, turns=[("bob", {}, ["bob"]), ("ann", {}, [])], bequests={"bob": {"ann": 5}}
    )
    table = made(metadata={}, render_mode=None)
    for make_env, earned in (
        (lambda: conversions.turn_based_aec_to_parallel(script()), 5),
        (lambda: conversions.parallel_to_aec(table()), 4),
        (lambda: wrappers.BaseWrapper(conversions.parallel_to_aec(table())), 4),
    ):
        assert played(batch_of(game_of(make_env)))[0].tolist() == [[earned]]


def test_a_vector_of_rewards_is_refused_with_its_agent():
    with pytest.raises(InputError, match='the reward of "bob"'):
        game_of(made(Script, turns=[("ann", {"bob": np.ones(2)}, [])]))
