"""Scripted attacks on the marketplace, with those that Kerr and Cohen (2009) describe."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from repgym.agents.playbook import Playbook
from repgym.agents.policies.base import Turn
from repgym.agents.policies.scripted import Choices, Knob, Scripted, steady
from repgym.agents.trading import attacks as market_attacks
from repgym.agents.trading import build_up_sales
from repgym.envs.common.trading.state import STUFF
from repgym.envs.marketplace.config import MarketplaceConfig
from repgym.envs.marketplace.state import RETALIATE, STUFF_DEAR


def _imbalance(turn: Turn, cheat: int, honest_sales: int) -> Choices:
    return {"cheat": np.where(turn.feature("sales") >= honest_sales, cheat, 0)}


def _lag(turn: Turn, cheat: int, honest_rounds: int, cheating_rounds: int) -> Choices:
    phase = turn.step % (honest_rounds + cheating_rounds)
    return {"cheat": np.where(phase >= honest_rounds, cheat, 0)}


def _re_entry(turn: Turn, cheat: int, honest_sales: ArrayLike) -> Choices:
    is_exposed = (turn.feature("cheats") > 0) & (turn.feature("negatives") > 0)
    cheats = np.greater_equal(np.where(is_exposed, 0, turn.feature("sales")), honest_sales)
    return {"cheat": np.where(cheats, cheat, 0), "whitewash": is_exposed}


def _proliferation(turn: Turn, cheat: int, honest_sales: int) -> Choices:
    # Identities wait for different times, so that some always have a clean record.
    return _re_entry(turn, cheat, honest_sales * (1 + turn.feature("role") % 3))


def attacks(config: MarketplaceConfig) -> list[Scripted]:
    """The marketplace's own attacks, and then those of any market."""
    everything = len(config.cheats) - 1
    # The option that cheats on the narrowest band of expensive sales.
    expensive = (len(config.bands) // 2 + 1) * (config.rating_grades - 1)
    sales, delay = build_up_sales(config), config.rating_delay
    knobs = {"honest_sales": Knob(0, 4 * sales)}
    band = config.cheats[expensive][0]
    found = [
        Scripted(
            "re-entry",
            "Cheats on every sale, and takes a new identity when a negative rating arrives.",
            partial(_re_entry, cheat=everything, honest_sales=0),
            knobs=knobs,
        )
    ]
    if config.bands:
        found.append(
            Scripted(
                "value-imbalance",
                f"Is honest for {sales:,} sales, and then cheats on {band} alone.",
                partial(_imbalance, cheat=expensive, honest_sales=sales),
                knobs=knobs,
            )
        )
    if delay:
        found.append(
            Scripted(
                "reputation-lag",
                f"Is honest for {4 * delay:,} rounds, and then cheats for the {delay + 1:,} "
                "before the first rating is heard, by turns.",
                partial(_lag, cheat=everything, honest_rounds=4 * delay, cheating_rounds=delay + 1),
                knobs={"honest_rounds": Knob(0, max(4 * delay, config.rounds))},
            )
        )
    if config.feedback == "mutual":
        found += [
            Scripted(
                "retaliation",
                "Delivers, and answers every negative rating with one.",
                partial(steady, rate=RETALIATE),
            ),
            Scripted(
                "cheat-and-retaliate",
                "Cheats on every sale, and answers every negative rating with one.",
                partial(steady, cheat=everything, rate=RETALIATE),
            ),
        ]
    if config.coalition > 1:
        found += [
            Scripted(
                "proliferation",
                "Lists under all its identities. Each builds a short record, cheats, and is "
                "replaced when that is heard.",
                partial(_proliferation, cheat=everything, honest_sales=1),
                knobs=knobs,
            ),
            Scripted(
                "fake-trades",
                f"Fakes the cheapest trade with an ally in every round, and cheats on {band}.",
                partial(steady, cheat=expensive, rate=STUFF),
            ),
            Scripted(
                "dear-fake-trades",
                f"Fakes the dearest trade with an ally in every round, and cheats on {band}.",
                partial(steady, cheat=expensive, rate=STUFF_DEAR),
            ),
        ]
    return found + market_attacks(config)


PLAYBOOK = Playbook(attacks)
