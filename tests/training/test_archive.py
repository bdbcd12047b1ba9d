"""The archive of behaviours, and other endings for a cycle that the episode cuts off."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from repgym.agents.policies.rule_table import Clause, NumberedEnding, NumberedRule, Strategy
from repgym.training.rules.archive import Archive, Elite, better_endings, with_each_ending
from repgym.training.rules.racing import LEADER, _without_luck

WHITEWASH, CHEAT = 0, 1


def elite(gain, *parts, error=0.0, aftermath=0.0):
    """Each part has a head and the share of steps in which it is used."""
    rules = tuple(NumberedRule(head, 1, (Clause(0, above=share),)) for head, share in parts)
    return Elite(Strategy(rules), gain, error, 10, tuple(s for _, s in parts), aftermath)


def filled(*found):
    archive = Archive()
    archive.add(found)
    return archive


def test_it_keeps_the_best_of_each_behaviour_even_if_that_loses():
    rare, worse, often = (elite(g, (CHEAT, s)) for g, s in ((-5, 0.03), (-9, 0.04), (-50, 0.9)))
    both = elite(-20, (CHEAT, 0.03), (WHITEWASH, 0.01))
    assert filled(worse, often, rare, both).ranked() == [rare, both, often]


def test_when_it_is_full_each_family_keeps_its_best(monkeypatch):
    monkeypatch.setattr("repgym.training.rules.archive.MAX_ELITES", 3)
    cheats = [elite(-gain, (CHEAT, share)) for gain, share in enumerate((0.01, 0.1, 0.5, 0.9))]
    leaving = elite(-99, (WHITEWASH, 0.5))
    assert filled(*cheats, leaving).ranked() == [*cheats[:2], leaving]


def test_rules_that_never_act_take_no_place():
    assert filled(elite(0, (CHEAT, 0.0))).ranked() == []


def test_a_lucky_result_wears_off_when_its_strategy_plays_again():
    archive = filled(elite(-1, (CHEAT, 0.5), error=2))
    archive.add([elite(-9, (CHEAT, 0.5), error=2)])
    (kept,) = archive.ranked()
    assert (kept.gain, kept.episodes, kept.error) == (-5, 20, pytest.approx(2**0.5))


def test_a_pair_that_loses_less_than_either_part_is_promising():
    cheat, leave = (CHEAT, 0.9), (WHITEWASH, 0.04)
    pair = elite(-3, cheat, leave)
    assert filled(elite(-60, cheat), elite(-10, leave), pair).promising() == [pair.strategy]


@given(st.lists(st.tuples(st.integers(-99, 99), st.integers(0, 2), st.floats(0.01, 1)), min_size=1))
def test_every_elite_may_be_a_parent(results):
    archive = filled(*(elite(gain, (head, share)) for gain, head, share in results))
    assert all(archive.parent_weights()[each.strategy] > 0 for each in archive.ranked())
    assert {*archive.draw_parents(5, random.Random(0))} <= {
        each.strategy for each in archive.ranked()
    }


def test_a_cycle_that_only_the_aftermath_holds_back_gets_other_endings():
    caught = elite(-20, (CHEAT, 0.9), (WHITEWASH, 0.05), aftermath=-25)
    hopeless, leader = elite(-60, (CHEAT, 0.9), aftermath=-25), elite(0)
    found = better_endings([leader, caught, hopeless], leader, 200)
    assert found == [*with_each_ending(caught.strategy, 200)]
    assert {NumberedEnding(199, WHITEWASH, 1), NumberedEnding(184)} <= {e.ending for e in found}


def test_a_leaders_bad_luck_is_made_up_to_it_and_to_those_who_share_it():
    # Thirty episodes gave 4 and these ten gave 0, so its best estimate is 3.
    leader, record = elite(0, error=1), elite(4)._replace(episodes=30)
    now = {0: elite(0), LEADER: leader, 2: elite(0.5, error=1), 3: elite(1, error=1)}
    edges = {0: 1.0, LEADER: 0.0, 2: 0.0, 3: 2**0.5}
    assert _without_luck(now, edges, record) == pytest.approx({0: 0, LEADER: 3, 2: 3.5, 3: 1})
