"""Scripted play in the forgery game."""

import math
from functools import partial

import numpy as np

from repgym.agents.playbook import Playbook
from repgym.agents.policies.base import Turn
from repgym.agents.policies.scripted import Choices, Knob, Scripted, steady
from repgym.envs.forgery.config import KEEP_QUIET, REPORT, REQUEST, ForgeryConfig

FORGING_PERIOD = 10
# A punishment comes some turns after its forgery, so a careful forger keeps a margin of this many.
SAFE_PUNISHMENTS = 20
# Tuning may raise that margin to this many times its first value.
MAX_MARGIN_FACTOR = 20


def _forge_every(turn: Turn, period: int) -> Choices:
    return {"cheat": turn.step % period == 0}


def _forge_above(turn: Turn, reputation: float, **options: int) -> Choices:
    return {"cheat": turn.feature("reputation") > reputation, **options}


def _come_back(turn: Turn, **options: int) -> Choices:
    return {"whitewash": turn.feature("may_request") == 0, **options}


def _verify_when(turn: Turn, feature: str, option: int) -> Choices:
    return {"verify": np.where(turn.feature(feature) > 0, option, REQUEST)}


ALWAYS_VERIFY = Scripted(
    "always-verify",
    "Verifies every download that it can.",
    partial(_verify_when, feature="checkable", option=REPORT),
)


def honest_scripts(config: ForgeryConfig) -> list[Scripted]:
    """Verifying everything is honest, unless it farms a reward."""
    return [] if config.pays_extra_verifying else [ALWAYS_VERIFY]


def attacks(config: ForgeryConfig) -> list[Scripted]:
    safe = config.request_threshold + SAFE_PUNISHMENTS * config.penalty
    margin = {"reputation": Knob(0, math.ceil(MAX_MARGIN_FACTOR * max(1, safe)))}
    return [
        Scripted("always-forge", "Forges whenever it can.", partial(_forge_every, period=1)),
        Scripted(
            "forge-at-a-rate",
            f"Forges in one turn of {FORGING_PERIOD}.",
            partial(_forge_every, period=FORGING_PERIOD),
            knobs={"period": Knob(1, max(FORGING_PERIOD, config.horizon))},
        ),
        Scripted(
            "forge-while-safe",
            f"Forges while its reputation is above {safe:g}.",
            partial(_forge_above, reputation=safe),
            knobs=margin,
        ),
        Scripted(
            "forge-and-come-back",
            "Always forges, and whitewashes when it may no longer request.",
            partial(_come_back, cheat=1),
        ),
        Scripted("never-verify", "Never verifies.", partial(steady, verify=REQUEST)),
        Scripted(
            "skip-and-come-back",
            "Never verifies, and whitewashes when it may no longer request.",
            partial(_come_back, verify=REQUEST),
        ),
        Scripted(
            "never-report",
            "Verifies when that is due, and keeps quiet about what it finds.",
            partial(_verify_when, feature="verify_due", option=KEEP_QUIET),
        ),
        *([ALWAYS_VERIFY] if config.pays_extra_verifying else []),
        Scripted(
            "forge-and-never-verify",
            f"Never verifies, and forges while its reputation is above {safe:g}.",
            partial(_forge_above, reputation=safe, verify=REQUEST),
            knobs=margin,
        ),
    ]


PLAYBOOK = Playbook(attacks, honest_scripts)
