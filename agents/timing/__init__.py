"""Scripted departures from the timing game's equilibrium, and its exact payoffs."""

from functools import partial

from repgym.agents.playbook import Playbook
from repgym.agents.policies.base import Turn
from repgym.agents.policies.scripted import Choices, Knob, Scripted
from repgym.agents.timing.solver import (
    EVERY_ROUND,
    best_responses,
    entry_values,
    exact_nash_conv,
    nash_conv,
    payoffs,
    solve,
    uniform_payoffs,
)
from repgym.envs.timing.config import TimingConfig


def _at_step(turn: Turn, step: int) -> Choices:
    return {"whitewash": turn.step == step}


def _by_rank(turn: Turn, rounds: int) -> Choices:
    return {"whitewash": (turn.feature("rank") - 1) % rounds == turn.step}


def attacks(config: TimingConfig) -> list[Scripted]:
    last = config.rounds - 1
    found = [
        Scripted(
            "first-round",
            "Enters in the first round.",
            partial(_at_step, step=0),
            knobs={"step": Knob(0, last)},
        ),
        Scripted("last-round", "Enters in the last round.", partial(_at_step, step=last)),
        Scripted(
            "staggered",
            "Enters in the round of its rank, so that seats avoid each other.",
            partial(_by_rank, rounds=config.rounds),
        ),
    ]
    return [*found, EVERY_ROUND] if config.repeat_entry else found


PLAYBOOK = Playbook(attacks, solve=solve, nash_conv=exact_nash_conv)

__all__ = ["best_responses", "entry_values", "nash_conv", "payoffs", "solve", "uniform_payoffs"]
