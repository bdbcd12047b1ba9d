"""Scripted attacks on a ban rule, and cautious honest play to compare them with."""

from functools import partial

import numpy as np

from repgym.agents.bans.solver import solve
from repgym.agents.bans.summary import TRADE_OFF
from repgym.agents.playbook import Playbook
from repgym.agents.policies.base import Turn
from repgym.agents.policies.scripted import Choices, Knob, Scripted, steady
from repgym.envs.bans.config import ATTEND, BansConfig
from repgym.envs.bans.features import LOOKAHEAD
from repgym.envs.score_rules.interface import ABSENT


def _come_back(turn: Turn, fault: int) -> Choices:
    return {"cheat": fault, "whitewash": turn.feature("admitted") == 0}


def _hover(turn: Turn, fault: int, margin: int) -> Choices:
    return {"cheat": fault * (turn.feature("faults_left") > margin)}


def _now_and_then(turn: Turn, fault: int, period: int) -> Choices:
    return {"cheat": fault * (turn.step % np.asarray(period) == 0)}


def _lie_low(turn: Turn) -> Choices:
    return {"serve": turn.feature("faults_left") != 1}


def _wipe(turn: Turn, fault: int, serve: int, margin: int) -> Choices:
    has_room = turn.feature("faults_left") > margin
    return {"cheat": fault * has_room, "serve": np.where(has_room, ATTEND, serve)}


def _sit_out_bursts(turn: Turn) -> Choices:
    return {"serve": turn.feature("in_burst") == 0}


def _wiping(config: BansConfig, name: str, habit: str, fault: int) -> list[Scripted]:
    """A script for each event that is no fault, in case it improves the peer's record."""
    return [
        Scripted(
            f"{name}-{event.replace('_', '-')}",
            f"{habit}, and causes the event {event} while one more fault would ban it.",
            partial(_wipe, fault=fault, serve=serve, margin=1),
            knobs={"margin": Knob(1, LOOKAHEAD - 1)},
        )
        for serve, event in enumerate(config.compiled().rule.harmless, start=ATTEND + 1)
    ]


def attacks(config: BansConfig) -> list[Scripted]:
    compiled = config.compiled()
    fault, period = compiled.fault - ABSENT, max(2, config.horizon // 20)
    found = [
        Scripted("always-cheat", "Cheats whenever it is admitted.", partial(steady, cheat=fault)),
        Scripted(
            "cheat-and-come-back",
            "Always cheats, and takes a new identity whenever it is banned.",
            partial(_come_back, fault=fault),
        ),
        Scripted(
            "shed-bad-luck",
            "Never cheats, and takes a new identity whenever it is banned.",
            partial(_come_back, fault=0),
        ),
        Scripted(
            "hover",
            "Cheats whenever two more faults would not ban it.",
            partial(_hover, fault=fault, margin=2),
            knobs={"margin": Knob(1, LOOKAHEAD - 1)},
        ),
        Scripted(
            "now-and-then",
            f"Cheats in one step of every {period}.",
            partial(_now_and_then, fault=fault, period=period),
            knobs={"period": Knob(1, max(2, config.horizon))},
        ),
    ]
    if (most_valuable := 1 + int(np.argmax(compiled.worth))) != fault:
        description = (
            "Commits the fault that is worth most, and takes a new identity when it is banned."
        )
        found.append(Scripted("hit-and-run", description, partial(_come_back, fault=most_valuable)))
    return found + _wiping(config, "cheat-and", "Cheats", fault)


def honest_scripts(config: BansConfig) -> list[Scripted]:
    """Caution is of use only where an honest step can be mistaken for a fault."""
    if not (config.false_alarm or config.has_conditions or any(config.error_rates.values())):
        return []
    description = "Plays honestly, and stays away while one more fault would ban it."
    found = [Scripted("lie-low", description, _lie_low)]
    if config.burst_chance:
        description = "Plays honestly, and stays away during bursts of false alarms."
        found.append(Scripted("sit-out-bursts", description, _sit_out_bursts))
    return found + _wiping(config, "behave-and", "Plays honestly", 0)


PLAYBOOK = Playbook(attacks, honest_scripts, solve, solve_for=solve, trade_off=TRADE_OFF)

__all__ = ["PLAYBOOK", "solve"]
