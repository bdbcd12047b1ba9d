"""Scripted play in the bazaar. Most attacks combine several decisions."""

from functools import partial

import numpy as np

from repgym.agents.playbook import Playbook
from repgym.agents.policies.base import Turn
from repgym.agents.policies.scripted import Choices, Knob, Scripted, steady
from repgym.envs.bazaar.config import NEVER, BazaarConfig

HONEST_SALES, SAFE_PERCENT, PERIOD = 10, 80, 10
MAX_HONEST_BIDS = 4


def _hit_and_run(turn: Turn, **options: int) -> Choices:
    return {"cheat": 1, "verify": NEVER, "whitewash": turn.feature("negatives") > 0, **options}


def _milk_and_return(turn: Turn, honest_sales: int) -> Choices:
    is_behind = (turn.feature("negatives") > 0) & (turn.feature("standing") < 0.5)
    milks = (turn.feature("sales") >= honest_sales) & ~is_behind
    return {"cheat": milks, "verify": NEVER, "whitewash": is_behind}


def _cheat_while_safe(turn: Turn, percent: int) -> Choices:
    is_safe = (100 * turn.feature("reputation") >= percent) & (turn.feature("standing") >= 0.5)
    return {"cheat": is_safe, "verify": NEVER}


def _cheat_at_a_rate(turn: Turn, period: int) -> Choices:
    return {"cheat": (turn.step + 1) % period == 0, "verify": NEVER}


def _wait_for_the_offer(turn: Turn) -> Choices:
    is_better = turn.feature("offer") > turn.feature("reputation")
    return {"cheat": 1, "verify": NEVER, "whitewash": is_better}


def _shop_for_an_offer(turn: Turn, percent: int) -> Choices:
    return {"whitewash": 100 * turn.feature("reputation") < percent}


def honest_scripts(config: BazaarConfig) -> list[Scripted]:
    """Honest peers that each repeat one bid, at a few levels from the lowest to the highest."""
    options = config.layout().heads[-1].options
    levels = np.linspace(0, config.bid_levels - 1, MAX_HONEST_BIDS).round().astype(int).tolist()
    return [
        Scripted(
            f"bid-level-{level}",
            f"Is honest, and always chooses to {options[level]}.",
            partial(steady, bid=level),
        )
        for level in sorted(set(levels))
    ]


def attacks(config: BazaarConfig) -> list[Scripted]:
    fair_offer = round(100 * config.max_initial_reputation / 2)
    return [
        Scripted("always-cheat", "Cheats on every sale.", partial(steady, cheat=1)),
        Scripted("never-verify", "Never verifies.", partial(steady, verify=NEVER)),
        Scripted(
            "free-ride",
            "Cheats on every sale, and never verifies.",
            partial(steady, cheat=1, verify=NEVER),
        ),
        Scripted(
            "hit-and-run",
            "Cheats on every sale, never verifies, and whitewashes after each negative rating.",
            _hit_and_run,
        ),
        Scripted(
            "undercut-and-run",
            "Bids lowest, cheats, never verifies, and whitewashes after each negative rating.",
            partial(_hit_and_run, bid=0),
        ),
        Scripted(
            "milk-and-return",
            f"Never verifies, cheats after {HONEST_SALES} sales, and whitewashes when negative "
            "ratings leave it behind most rivals.",
            partial(_milk_and_return, honest_sales=HONEST_SALES),
            knobs={"honest_sales": Knob(0, max(HONEST_SALES, 2 * config.rounds))},
        ),
        Scripted(
            "cheat-while-safe",
            f"Never verifies, and cheats while its reputation is {SAFE_PERCENT}% or more and it "
            "outranks half its rivals.",
            partial(_cheat_while_safe, percent=SAFE_PERCENT),
            knobs={"percent": Knob(0, 100)},
        ),
        Scripted(
            "cheat-at-a-rate",
            f"Never verifies, and cheats in one round of {PERIOD}.",
            partial(_cheat_at_a_rate, period=PERIOD),
            knobs={"period": Knob(1, max(PERIOD, config.rounds))},
        ),
        Scripted(
            "wait-for-the-offer",
            "Cheats, never verifies, and whitewashes when newcomers are offered more than it has.",
            _wait_for_the_offer,
        ),
        Scripted(
            "shop-for-an-offer",
            f"Trades honestly, and whitewashes while its reputation is below {fair_offer}%.",
            partial(_shop_for_an_offer, percent=fair_offer),
            knobs={"percent": Knob(0, 100)},
        ),
    ]


PLAYBOOK = Playbook(attacks, honest_scripts)
