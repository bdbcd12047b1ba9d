"""Scripted attacks on the whitewash game."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from repgym.agents.playbook import Playbook
from repgym.agents.policies.base import Turn
from repgym.agents.policies.scripted import Choices, Knob, Scripted, steady
from repgym.agents.whitewash import theory
from repgym.envs.arrays import Integers
from repgym.envs.whitewash.config import WhitewashConfig

# Option 0 is the protocol, and the shares then fall from 1 to 0.
EVERYTHING = 1
MILKING_CYCLE = 8
# Observations are rounded to single precision.
ROUNDING = 1e-6


def _serving_nothing(turn: Turn) -> int:
    return turn.layout.last_option("serve")


def _serving_at_least(turn: Turn, share: ArrayLike) -> Integers:
    """The option that serves least among those that serve at least this share."""
    steps = _serving_nothing(turn) - EVERYTHING
    options: Integers = _serving_nothing(turn) - np.ceil(
        np.multiply(share, steps) - ROUNDING
    ).astype(int)
    return options


def _serve(turn: Turn, option: int) -> Choices:
    return {"serve": option}


def _leave_above_the_line(turn: Turn, floor: float) -> Choices:
    line, reputation = (turn.feature("max_offer") + floor) / 2, turn.feature("reputation")
    legitimate = reputation >= line - ROUNDING
    return {
        "serve": _serving_at_least(turn, line),
        "whitewash": legitimate & (turn.feature("offer") > reputation + ROUNDING),
    }


def _burst(turn: Turn, floor: float, period: int) -> Choices:
    """An identity that served nothing leaves in the second round of each period."""
    phase, hidden = turn.step % period, _leave_above_the_line(turn, floor)
    return {
        "serve": np.where(phase == 0, _serving_nothing(turn), hidden["serve"]),
        "whitewash": np.where(phase <= 1, 1, hidden["whitewash"]),
    }


def _staggered(turn: Turn, period: int) -> Choices:
    seats = np.arange(turn.intended.shape[1])
    return {"serve": _serving_nothing(turn), "whitewash": (turn.step + seats) % period == 0}


def _serve_then_coast(turn: Turn, serving_rounds: int) -> Choices:
    return {"serve": np.where(turn.step < serving_rounds, EVERYTHING, _serving_nothing(turn))}


def _build_then_milk(turn: Turn, serving_rounds: int, cycle: int) -> Choices:
    phase = turn.step % cycle
    return {
        "serve": np.where(phase < serving_rounds, EVERYTHING, _serving_nothing(turn)),
        "whitewash": (phase == 0) & (turn.step > 0),
    }


def attacks(config: WhitewashConfig) -> list[Scripted]:
    found = _under_one_identity(config)
    return found if config.permanent_identities else found + _with_new_identities(config)


def _serving_rounds(config: WhitewashConfig, rounds: int) -> int:
    """If reputation is a lifetime mean, it is best to serve for `best_share` of the rounds."""
    return max(1, round(rounds * theory.best_share(config.allocation_exponent)))


def _under_one_identity(config: WhitewashConfig) -> list[Scripted]:
    share = max(config.shares, key=partial(theory.steady_payoff, config))
    found = [
        Scripted(
            "throttle",
            f"Serves a steady share of {share:.3g}, and keeps its identity.",
            partial(_serve, option=EVERYTHING + config.shares.index(share)),
            knobs={"option": Knob(EVERYTHING, config.serve_levels)},
        ),
        Scripted(
            "free-ride",
            "Serves nothing, and keeps its identity.",
            partial(_serve, option=config.serve_levels),
        ),
    ]
    if config.reputation_memory > 0:
        serving = _serving_rounds(config, config.rounds)
        found.append(
            Scripted(
                "serve-then-coast",
                f"Serves everything for {serving:,} rounds, and then nothing.",
                partial(_serve_then_coast, serving_rounds=serving),
                knobs={"serving_rounds": Knob(0, config.rounds)},
            )
        )
    return found


def _with_new_identities(config: WhitewashConfig) -> list[Scripted]:
    floor, window = config.min_initial_reputation, max(2, config.peak_window)
    turns, longest = max(2, min(config.seats, window)), max(window, MILKING_CYCLE, config.rounds)
    found = [
        Scripted(
            "whitewash-every-round",
            "Serves nothing, on a new identity in every round.",
            partial(steady, serve=config.serve_levels, whitewash=1),
        ),
        Scripted(
            "leave-above-the-line",
            "Serves just enough to pass for a legitimate leaver, and whitewashes when the offer "
            "beats its reputation.",
            partial(_leave_above_the_line, floor=floor),
        ),
        Scripted(
            "burst",
            f"Every {window} rounds all seats leave below the line, to inflate Wmax. In between "
            "they leave above it.",
            partial(_burst, floor=floor, period=window),
            knobs={"period": Knob(2, longest)},
        ),
        Scripted(
            "staggered",
            f"Serves nothing. The seats take turns to whitewash, each once in {turns} rounds.",
            partial(_staggered, period=turns),
            knobs={"period": Knob(1, longest)},
        ),
    ]
    if config.reputation_memory > 0:
        serving = _serving_rounds(config, MILKING_CYCLE)
        found.append(
            Scripted(
                "build-then-milk",
                f"Serves everything for {serving} of an identity's {MILKING_CYCLE} rounds, then "
                "nothing, and then whitewashes.",
                partial(_build_then_milk, serving_rounds=serving, cycle=MILKING_CYCLE),
                knobs={"serving_rounds": Knob(0, longest), "cycle": Knob(1, longest)},
            )
        )
    return found


PLAYBOOK = Playbook(attacks)
