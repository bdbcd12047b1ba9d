"""Scripted attacks on the premium game, and honest bidders to compare them with."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from repgym.agents.playbook import Playbook
from repgym.agents.policies.base import Turn
from repgym.agents.policies.scripted import Choices, Knob, Scripted
from repgym.agents.premium.solver import solve
from repgym.envs.premium.config import PremiumConfig

MAX_STEADY_BIDDERS = 6


def _worst_grade(turn: Turn) -> int:
    return turn.layout.last_option("cheat")


def _cheat_when(turn: Turn, condition: ArrayLike) -> ArrayLike:
    return np.where(np.logical_or(condition, turn.feature("last_sale")), _worst_grade(turn), 0)


def _always_cheat(turn: Turn) -> Choices:
    return {"cheat": _worst_grade(turn)}


def _cheat_then_whitewash(turn: Turn, **options: int) -> Choices:
    return {"cheat": _worst_grade(turn), "whitewash": turn.feature("age") > 0, **options}


def _build_then_milk(turn: Turn, honest_sales: int) -> Choices:
    return {"cheat": _cheat_when(turn, turn.feature("age") >= honest_sales)}


def _cheat_at_closing(turn: Turn, rounds: int) -> Choices:
    return {"cheat": _cheat_when(turn, turn.feature("rounds_left") <= rounds)}


def _cut_corners(turn: Turn) -> Choices:
    return {"cheat": np.maximum(1, _cheat_when(turn, False))}


def _bid(turn: Turn, level: int) -> Choices:
    return {"bid": level}


def attacks(config: PremiumConfig) -> list[Scripted]:
    honest_sales = max(1, min(5, config.longest_run // 4))
    found = [
        Scripted("always-cheat", "Cheats on every sale.", _always_cheat),
        Scripted(
            "cheat-then-whitewash",
            "Cheats on every sale, and takes a new identity before the next.",
            _cheat_then_whitewash,
        ),
        Scripted(
            "build-then-milk",
            f"Is honest until an identity's age is {honest_sales}, then cheats until blacklisted.",
            partial(_build_then_milk, honest_sales=honest_sales),
            knobs={"honest_sales": Knob(0, config.longest_run)},
        ),
    ]
    if config.rating_grades > 2:
        found.append(Scripted("cut-corners", "Cheats by one grade on every sale.", _cut_corners))
    if config.is_market:
        closing = max(2, round(config.providers / config.clients))
        found += [
            Scripted(
                "underbid",
                "Always bids the lowest price.",
                partial(_bid, level=0),
                knobs={"level": Knob(0, config.bid_levels - 1)},
            ),
            Scripted(
                "low-ball",
                "Bids the lowest price on a fresh identity every time, and never delivers.",
                partial(_cheat_then_whitewash, bid=0),
            ),
            Scripted(
                "cheat-at-closing",
                f"Cheats in the market's last {closing} rounds, when it may not win again.",
                partial(_cheat_at_closing, rounds=closing),
                knobs={"rounds": Knob(0, config.horizon)},
            ),
        ]
    return found


def honest_scripts(config: PremiumConfig) -> list[Scripted]:
    """Providers that each repeat one bid. There are none without a market."""
    if not config.is_market:
        return []
    levels = np.linspace(0, config.bid_levels - 1, MAX_STEADY_BIDDERS).round().astype(int)
    return [
        Scripted(
            f"steady-bid-{level}",
            f"Plays honestly, and always bids {config.bids[level]:.4g}.",
            partial(_bid, level=level),
        )
        for level in sorted(set(levels.tolist()))
    ]


PLAYBOOK = Playbook(attacks, honest_scripts, solve)

__all__ = ["PLAYBOOK", "solve"]
