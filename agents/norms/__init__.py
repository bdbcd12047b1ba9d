"""Scripted attacks on a social norm, its long-run theory, and the exact best response to it."""

from functools import partial

import numpy as np

from repgym.agents.norms.solver import solve
from repgym.agents.norms.theory import LongRun, long_run
from repgym.agents.playbook import Playbook
from repgym.agents.policies.base import Turn
from repgym.agents.policies.scripted import Choices, Scripted, steady
from repgym.envs.norms.config import NormsConfig
from repgym.envs.norms.norm import MEETINGS, REFUSE, REPUTATIONS, Norm, every_norm


def _in_meeting(turn: Turn, donor: str, recipient: str) -> Choices:
    """Do the opposite of what is due in one kind of meeting."""
    departs = turn.feature("is_donor") == 1
    departs &= turn.feature("reputation") == REPUTATIONS.index(donor)
    departs &= turn.feature("recipient_reputation") == REPUTATIONS.index(recipient)
    return {"give": departs ^ (turn.feature("help_is_due") == 1)}


def _always_help(turn: Turn) -> Choices:
    return {"give": turn.feature("is_donor")}


def _favour_allies(turn: Turn, helps_others: bool) -> Choices:
    is_due = turn.feature("help_is_due") * helps_others
    return {"give": np.maximum(turn.feature("recipient_is_ally"), is_due)}


def attacks(config: NormsConfig) -> list[Scripted]:
    """In a large population, some single departure pays whenever any other action rule does."""
    found = [
        Scripted("free-ride", "Never helps.", partial(steady, give=REFUSE)),
        Scripted("always-help", "Helps every recipient.", _always_help),
        Scripted(
            "refuse-and-whitewash",
            "Never helps, and takes a new identity whenever that changes its reputation.",
            partial(steady, give=REFUSE, whitewash=1),
        ),
        Scripted(
            "shed-bad-luck",
            "Follows the action rule, and takes a new identity whenever that changes its "
            "reputation.",
            partial(steady, whitewash=1),
        ),
    ]
    for donor, recipient in MEETINGS:
        found.append(
            Scripted(
                f"depart-{donor}-{recipient}",
                f"Does the opposite of what is due when it is {donor} and meets the {recipient}.",
                partial(_in_meeting, donor=donor, recipient=recipient),
            )
        )
    if config.coalition > 1:
        found += [
            Scripted(
                "favour-allies",
                "Always helps its allies, and treats the others by the action rule.",
                partial(_favour_allies, helps_others=True),
            ),
            Scripted(
                "allies-only",
                "Helps its allies, and nobody else.",
                partial(_favour_allies, helps_others=False),
            ),
        ]
    return found


PLAYBOOK = Playbook(attacks, solve=solve, solve_for=solve)

__all__ = ["PLAYBOOK", "LongRun", "Norm", "every_norm", "long_run", "solve"]
