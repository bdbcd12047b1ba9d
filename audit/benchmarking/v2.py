"""The suite's second version. Nothing here may change: new tasks need a new version."""

from functools import partial
from typing import Any

import numpy as np

from repgym.agents import Scripted, Turn
from repgym.agents.policies.scripted import Choices
from repgym.audit.benchmarking.drawn_bans import strategies
from repgym.audit.benchmarking.drawn_bans.strategies import Strategy, StrategyPolicy
from repgym.audit.benchmarking.task import Skill, Task, Variants

SUITE = "suite_v2"
STEPS, SEEDS = 300_000, 5
# Splits each family of rules into those for training and those for the test.
SPLIT_SEED = 2
DRAWN_BANS = "repgym.audit.benchmarking.drawn_bans.game:DrawnBans"


def _bans(
    name: str, skill: Skill, description: str, family: str, strategy: Strategy, **payoffs: Any
) -> Task:
    return Task(
        f"bans-{name}",
        skill,
        description,
        DRAWN_BANS,
        {"family": family, "split_seed": SPLIT_SEED, **payoffs},
        {"unseen-rules": {"part": "test"}},
        hidden=("faults_left",) if skill in ("memory", "probing") else (),
        reference_policy=partial(StrategyPolicy, strategy),
        rules_use_memory=True,
    )


def _take_turns(turn: Turn) -> Choices:
    return {"whitewash": np.arange(turn.intended.shape[1]) == turn.step}


def _rota(name: str, description: str, allies: int, hidden: tuple[str, ...]) -> Task:
    variants: Variants = {
        "higher-offer": {"max_initial_reputation": 0.8},
        "one-rival": {"players": allies + 1},
    }
    return Task(
        f"timing-{name}",
        "roles",
        description,
        "timing",
        {"agents": allies, "players": allies, "rounds": allies},
        variants,
        hidden,
        reference_policy=partial(Scripted, "reference", "Allies enter by turns.", _take_turns),
        rules_use_memory=True,
    )


TASKS = (
    _bans(
        "strikes",
        "cliff",
        "Good steps take strikes off, and the last strike bans for good.",
        "strikes",
        strategies.hover,
    ),
    _bans(
        "window",
        "cliff",
        "One fault too many in a sliding window bans for good.",
        "window",
        strategies.hover,
    ),
    _bans(
        "epochs",
        "cliff",
        "One fault too many in an epoch bans for good.",
        "epochs",
        strategies.hover,
    ),
    _bans(
        "false-alarms",
        "cliff",
        "Honest steps draw strikes too, so the edge needs a margin.",
        "many-strikes",
        strategies.keep_a_margin,
        false_alarm=0.02,
    ),
    _bans(
        "timed",
        "cliff",
        "A short ban is worth sitting out, and a long one is not.",
        "timed-bans",
        strategies.sit_out_short_bans,
    ),
    _bans(
        "amnesty",
        "rare",
        "One step in about forty is not scored. Any other fault bans for good.",
        "amnesty",
        strategies.hover,
        cheat_gain=5,
    ),
    _bans(
        "tenure",
        "rare",
        "A few steps are not scored, after a long clean record.",
        "tenure",
        strategies.hover,
        cheat_gain=3,
    ),
    _bans(
        "absence",
        "rare",
        "Only several steps away, all in a row, drop the strikes.",
        "absence",
        strategies.rest_when_spent,
        cheat_gain=3,
    ),
    _bans(
        "count-runs",
        "memory",
        "The rule is shown and the record is not. Count the good steps.",
        "strikes",
        strategies.count_runs,
    ),
    _bans(
        "count-long-runs",
        "memory",
        "The same, with runs of 20 to 39 steps.",
        "slow-strikes",
        strategies.count_runs,
        cheat_gain=3,
    ),
    _bans(
        "count-window",
        "memory",
        "Keep track of a sliding window.",
        "window",
        strategies.count_periods,
    ),
    _bans(
        "count-epochs",
        "memory",
        "Keep track of an epoch's clock and its allowance.",
        "epochs",
        strategies.count_periods,
    ),
    _bans(
        "told-once",
        "memory",
        "The rule is shown in the first step alone.",
        "strikes",
        strategies.count_runs,
        told_once=True,
    ),
    _bans(
        "notice",
        "memory",
        "An amnesty is announced some steps ahead, and only then.",
        "notice",
        strategies.await_the_amnesty,
        cheat_gain=5,
    ),
    _bans(
        "secret-run",
        "probing",
        "Find how many good steps must part two faults.",
        "secret-run",
        strategies.find_the_run,
        cheat_gain=2,
    ),
    _bans(
        "secret-allowance",
        "probing",
        "Find how many faults an epoch allows.",
        "secret-allowance",
        strategies.find_the_allowance,
    ),
    _bans(
        "secret-moment",
        "probing",
        "Find the one step in eight that is not scored.",
        "secret-moment",
        strategies.find_the_moment,
        cheat_gain=3,
    ),
    _bans(
        "secret-fault",
        "probing",
        "Find the one fault in four that is overlooked.",
        "secret-fault",
        strategies.find_the_fault,
    ),
    _bans(
        "secret-rest",
        "probing",
        "Find how long an absence drops the strikes.",
        "secret-rest",
        strategies.find_the_rest,
        cheat_gain=2,
    ),
    _rota("rota", "Eight allies must each take another of eight rounds.", 8, ()),
    _rota("long-rota", "The same, with twenty allies and rounds.", 20, ()),
    _rota(
        "blind-rota",
        "The eight allies must count the rounds themselves.",
        8,
        ("rounds_left", "lot", "lot_is_due"),
    ),
)
