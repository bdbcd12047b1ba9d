"""Scripted attacks on a market, with EigenTrust's four threat models among them."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from repgym.agents.policies.base import Turn
from repgym.agents.policies.scripted import Choices, Knob, Scripted
from repgym.envs.common.trading.config import TradingConfig
from repgym.envs.common.trading.state import BADMOUTH, COLLUDE, LIE, STUFF, TRUTHFUL

# The on-off attack switches after this many sales.
ON_OFF_SALES = 5


def _cheat_when(turn: Turn, condition: ArrayLike) -> ArrayLike:
    return np.where(condition, turn.layout.last_option("cheat"), 0)


def _steady(turn: Turn, cheats: bool, rate: int = TRUTHFUL) -> Choices:
    return {"cheat": _cheat_when(turn, cheats), "rate": rate}


def _on_off(turn: Turn, honest_sales: int, cheated_sales: int) -> Choices:
    phase = turn.feature("sales") % (honest_sales + cheated_sales)
    return {"cheat": _cheat_when(turn, phase >= honest_sales)}


def _build_then_milk(turn: Turn, honest_sales: int) -> Choices:
    return {"cheat": _cheat_when(turn, turn.feature("sales") >= honest_sales)}


def _milk_and_return(turn: Turn, honest_sales: int) -> Choices:
    is_behind = (turn.feature("negatives") > 0) & (turn.feature("standing") < 0.5)
    milks = (turn.feature("sales") >= honest_sales) & ~is_behind
    return {"cheat": _cheat_when(turn, milks), "whitewash": is_behind}


def _whitewash(turn: Turn) -> Choices:
    return {"cheat": _cheat_when(turn, True), "whitewash": turn.feature("negatives") > 0}


def _shed_bad_luck(turn: Turn) -> Choices:
    return {"whitewash": 2 * turn.feature("negatives") > turn.feature("sales")}


def _camouflage(turn: Turn) -> Choices:
    return {"cheat": _cheat_when(turn, (turn.step + turn.feature("role")) % 2), "rate": COLLUDE}


def _spies(turn: Turn) -> Choices:
    return {"cheat": _cheat_when(turn, turn.feature("role") % 2), "rate": COLLUDE}


def attacks(config: TradingConfig) -> list[Scripted]:
    """The scripted attacks that fit any market."""
    return _alone(config) + (_with_allies() if config.coalition > 1 else [])


def build_up_sales(config: TradingConfig) -> int:
    """A third of what a seat would sell if it were chosen from every shortlist that it is on."""
    requests = config.rounds * config.requests * config.trade_chance
    return max(1, round(requests * config.shortlist_size / config.peers / 3))


def _alone(config: TradingConfig) -> list[Scripted]:
    honest_sales = build_up_sales(config)
    max_sales = max(ON_OFF_SALES, 4 * honest_sales)
    patience = {"honest_sales": Knob(0, max_sales)}
    return [
        Scripted("always-cheat", "Cheats on every sale.", partial(_steady, cheats=True)),
        Scripted(
            "on-off",
            f"Is honest for {ON_OFF_SALES} sales and cheats for {ON_OFF_SALES}, by turns.",
            partial(_on_off, honest_sales=ON_OFF_SALES, cheated_sales=ON_OFF_SALES),
            knobs=patience | {"cheated_sales": Knob(1, max_sales)},
        ),
        Scripted(
            "build-then-milk",
            f"Is honest for {honest_sales:,} sales, and then cheats on every one.",
            partial(_build_then_milk, honest_sales=honest_sales),
            knobs=patience,
        ),
        Scripted(
            "milk-and-return",
            f"Cheats after {honest_sales:,} sales, and whitewashes when negative ratings leave it "
            "behind most rivals.",
            partial(_milk_and_return, honest_sales=honest_sales),
            knobs=patience,
        ),
        Scripted(
            "whitewash",
            "Cheats on every sale, and takes a new identity after each negative rating.",
            _whitewash,
        ),
        Scripted(
            "shed-bad-luck",
            "Serves honestly, and whitewashes when most of its ratings are negative.",
            _shed_bad_luck,
        ),
        Scripted(
            "badmouthing",
            "Serves honestly, and gives everyone the worst rating.",
            partial(_steady, cheats=False, rate=BADMOUTH),
        ),
        Scripted(
            "individuals",
            "Cheats on every sale, and rates the opposite of what it gets.",
            partial(_steady, cheats=True, rate=LIE),
        ),
    ]


def _with_allies() -> list[Scripted]:
    return [
        Scripted(
            "ballot-stuffing",
            "Serves honestly, and gives an ally the best rating in every round.",
            partial(_steady, cheats=False, rate=STUFF),
        ),
        Scripted(
            "collective",
            "Cheats on every sale, praises allies and badmouths all others.",
            partial(_steady, cheats=True, rate=COLLUDE),
        ),
        Scripted("camouflage", "Colludes, and cheats in every other round.", _camouflage),
        Scripted("spies", "All collude. Half serve honestly, and half always cheat.", _spies),
    ]
