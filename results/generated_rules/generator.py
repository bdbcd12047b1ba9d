"""Draw rules from the families of a split."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from repgym.agents import Scripted

from . import development, held_out, validation
from .design import CHEAT_GAIN, MARKET, Draw, Family

FAMILIES: Mapping[str, Mapping[str, Mapping[str, Family]]] = {
    "development": {"flawed": development.FLAWED, "sound": development.SOUND},
    "validation": {"flawed": validation.FLAWED, "sound": validation.SOUND},
    "held-out": {"flawed": held_out.FLAWED, "sound": held_out.SOUND},
}
# The text that seeds each split's random numbers. Changing one redraws all of that split's rules.
STREAMS = {"development": "development", "validation": "held-out", "held-out": "final"}


@dataclass(frozen=True)
class GeneratedRule:
    """A ban rule in its market.

    Attributes:
        name: Unique across splits, kinds and seeds. It does not give the family away.
        family: The rules that differ from this one only in their drawn settings.
        description: One sentence, with the drawn numbers.
        overrides: For `audit("trust-small", overrides)`.
        exploit: A script whose gain bounds the best one from below, or None for a sound rule.
    """

    name: str
    family: str
    description: str
    overrides: dict[str, Any]
    exploit: Scripted | None


def flawed_rules(split: str, count: int, seed: int) -> list[GeneratedRule]:
    """Draw rules that a short script exploits, for a gain of about 3% to 30%.

    Nothing is simulated, so a rule may gain a little more or less than that.

    Args:
        split: "development", "validation" or "held-out".
        count: How many to draw. A larger count begins with the same rules.
        seed: Any whole number from 0.

    Returns:
        Rules from each of the split's families in turn.

    Raises:
        ValueError: If the split is unknown, or the count or the seed is negative.
    """
    return _rules(split, "flawed", count, seed)


def sound_rules(split: str, count: int, seed: int) -> list[GeneratedRule]:
    """Draw rules under which no strategy gains more than 0.5%, aftermath included.

    Args:
        split: "development", "validation" or "held-out".
        count: How many to draw. A larger count begins with the same rules.
        seed: Any whole number from 0.

    Returns:
        Rules from each of the split's families in turn.

    Raises:
        ValueError: If the split is unknown, or the count or the seed is negative.
    """
    return _rules(split, "sound", count, seed)


def _rules(split: str, kind: str, count: int, seed: int) -> list[GeneratedRule]:
    if split not in FAMILIES:
        raise ValueError(
            f'The split must be "development", "validation" or "held-out". Got {split!r}.'
        )
    if count < 0 or seed < 0:
        raise ValueError(f"The count and the seed must not be negative. Got {count} and {seed}.")
    families = list(FAMILIES[split][kind].items())
    return [
        _rule(split, f"{kind}-{seed}-{index:03}", *families[index % len(families)])
        for index in range(count)
    ]


def _rule(split: str, label: str, family: str, make: Family) -> GeneratedRule:
    draw = Draw.start(np.random.default_rng(list(f"{STREAMS[split]}-{label}".encode())))
    design = make(draw)
    overrides = MARKET | {"rounds": draw.rounds, "mechanism": design.mechanism}
    if draw.cheat_gain != CHEAT_GAIN:
        overrides["cheat_gain"] = draw.cheat_gain
    overrides.update(design.market)
    exploit = design.exploit and Scripted("known", "The rule's known exploit.", design.exploit)
    return GeneratedRule(f"{split}-{label}", family, design.description, overrides, exploit)
