"""A model whose code is at fault is refused, with the call at fault."""

import gc
import itertools
import random
import sys
import time

import numpy as np
import pytest

from repgym.agents import NoExactSolutionError
from repgym.audit import load_scenario
from repgym.envs import InputError, Model, make_game
from repgym.envs.models import compiled

GENERATOR, CALLS = np.random.default_rng(0), itertools.count()


def model(when_faking=lambda state, chance: (state, 1.0), **members):
    """Its states are 0 to 3, and the fault is in a fake in state 2."""

    def step(self, state, action, chance):
        return (
            when_faking(state, chance) if (state, action) == (2, "fake") else ((state + 1) % 4, 0)
        )

    return type(
        "Scheme", (Model,), {"actions": ("work", "fake"), "start": 0, "step": step} | members
    )


def rarely(draw):
    return lambda state, chance: (state, -1e9 * (draw() < 1e-12))


FAULTS = {
    "raises": (lambda s, c: 1 / 0, "raised ZeroDivisionError.*test_faults.py, line"),
    "exits": (lambda s, c: exec("raise SystemExit"), "raised SystemExit"),
    "counts its calls": (lambda s, c: (s, next(CALLS)), "gave both the rewards"),
    "changes its draws": (lambda s, c: (s, c(1 / (2 + next(CALLS) % 5))), "gave both the chances"),
    "draws from random": (rarely(random.random), "draws from a random generator"),
    "draws from numpy": (rarely(np.random.rand), "draws from a random generator"),
    "keeps a generator": (rarely(GENERATOR.random), "draws from a random generator"),
    "makes a generator": (rarely(lambda: random.Random(1).random()), "draws from a random gen"),
    "makes numpy's": (rarely(lambda: np.random.default_rng().random()), "draws from a random gen"),
    "reads a clock": (rarely(lambda: time.time()), "reads a clock"),
    "chance above 1": (lambda s, c: (s, c(1.5)), r"called chance\(1.5\)"),
    "chance of NaN": (lambda s, c: (s, c(float("nan"))), r"called chance\(nan\)"),
    "weights short of 1": (lambda s, c: (c.choice([0, 1], [0.5, 0.4]), 0), "sum to 0.9,"),
    "negative weights": (lambda s, c: (c.choice([0, 1], [1.5, -0.5]), 0), "from 0 to 1"),
    "too few weights": (lambda s, c: (c.choice([0, 1], [1]), 0), "it needs 2"),
    "no values": (lambda s, c: (c.choice([]), 0), "at least one"),
    "unhashable": (lambda s, c: ([s], 0), r"returned the state \[2\], which is not hashable"),
    "NaN state": (lambda s, c: (float("nan"), 0), "NaN is no state"),
    "no reward": (lambda s, c: s, "returned 2. It must return the next state and a finite reward"),
    "infinite reward": (lambda s, c: (s, float("-inf")), "a finite reward"),
    "text for a reward": (lambda s, c: (s, "1"), "a finite reward"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_step_is_refused_with_its_call(fault):
    when_faking, message = FAULTS[fault]
    with pytest.raises(InputError, match=rf'^The model Scheme: .*step\(2, "fake"\) .*{message}'):
        make_game(model(when_faking))


def test_states_that_compare_by_identity_are_refused():
    scheme = model(step=lambda self, state, action, chance: (object(), 0))
    with pytest.raises(InputError, match="Equal states must compare equal"):
        make_game(scheme, rounds=3)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"actions": ("work",)}, "2 to 100 actions"),
        ({"actions": ("work", "work")}, '"work" twice'),
        ({"actions": (0, 1)}, "must be names"),
        ({"misconduct": ("fak",)}, 'Did you mean "fake"'),
        ({"misconduct": ()}, "must be names"),
        ({"misconduct": ("work",)}, "is the intended one"),
        ({"start": []}, "not hashable"),
        ({"step": Model.step}, "no method step"),
        ({"features": ("one", "two")}, "names 2 features"),
        ({"rounds": 0}, "its rounds = 0"),
        ({"harm": 3.0}, "hides the method"),
        ({"__init__": lambda self, stake: None}, "making it raised TypeError"),
        ({"intended": lambda self, state: 0}, r"intended\(0\) returned 0"),
        ({"locked_out": lambda self, state: None}, r"locked_out\(0\) returned None"),
        ({"harm": lambda self, state, action: 1 / (state - 3)}, r"harm\(3, 'work'\) raised"),
        ({"observe": lambda self, state: state + random.random()}, "observe is not deterministic"),
        ({"observe": lambda self, state: float("nan")}, "observes NaN"),
        (
            {"observe": lambda self, s: 0, "intended": lambda self, s: self.actions[s == 1]},
            "look alike to the peer",
        ),
    ],
)
def test_a_faulty_declaration_is_refused(members, message):
    with pytest.raises(InputError, match=f"^The model Scheme: .*{message}"):
        make_game(model(**members))


def flips_until_tails(state, chance):
    while chance(0.5):
        pass
    return state, 0


@pytest.mark.parametrize(
    "when_faking",
    [
        flips_until_tails,
        lambda s, c: (s, sum(c(0.5) for _ in range(20))),
        lambda s, c: (s, c.choice(range(10**12))),
    ],
)
def test_a_step_with_too_many_outcomes_is_not_solved_but_can_be_played(when_faking):
    scenario = load_scenario(model(when_faking))
    with pytest.raises(
        NoExactSolutionError, match=r'more than 5,000 outcomes of step\(2, "fake"\)'
    ):
        scenario.solution()
    game = make_game(scenario.game_type, 2)
    game.reset(0)
    assert [game.step([[[1]]] * 2).observations[0, 0, 0] for _ in range(4)] == [1, 2, 2, 2]


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ({"states": 500}, "more than 500 states"),
        ({"outcomes": 500}, "more than 500 outcomes"),
        ({"state_bytes": 2**20}, "more than 1 MB of states"),
    ],
)
def test_each_limit_stops_the_exploration(limit, message, monkeypatch):
    monkeypatch.setattr(compiled, "LIMITS", compiled.LIMITS._replace(**limit))
    scheme = model(start="", step=lambda self, state, action, chance: (state + action, 0))
    with pytest.raises(NoExactSolutionError, match=message):
        load_scenario(scheme).solution()


def test_a_clock_that_the_garbage_collector_reads_is_not_blamed_on_a_step():
    def collects_now_and_then(state, chance):
        if sys.getprofile() and not collections:
            gc.collect(0)
        return state, 1.0

    def timed(phase, info):
        if sys.getprofile():
            collections.append(time.perf_counter())

    collections = []
    gc.callbacks.append(timed)
    try:
        assert load_scenario(model(collects_now_and_then)).solution().states == 4
    finally:
        gc.callbacks.remove(timed)
    assert collections
