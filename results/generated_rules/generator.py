"""Draw rules from the families of a split."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from repgym.agents import Scripted

from . import development, held_out
from .design import MARKET, Draw, Family
from .exploit import Exploit
from .gate import Gate

FAMILIES: Mapping[str, Mapping[str, Mapping[str, Family]]] = {
    "development": {"flawed": development.FLAWED, "sound": development.SOUND},
    "held-out": {"flawed": held_out.FLAWED, "sound": held_out.SOUND},
}


@dataclass(frozen=True)
class GeneratedRule:
    """A ban rule in its market.

    Attributes:
        name: Unique across splits, kinds and seeds. It does not give the family away.
        family: The rules that differ from this one only in their drawn settings.
        description: The rule in words, with the drawn numbers.
        overrides: For `audit("trust-small", overrides)`.
        exploit: A script whose gain bounds the best one from below, or None for a sound rule.
        is_paired: Whether the flaw needs two or three of cheating, whitewashing and lying together.
    """

    name: str
    family: str
    description: str
    overrides: dict[str, Any]
    exploit: Scripted | None
    is_paired: bool


def flawed_rules(split: str, count: int, seed: int) -> list[GeneratedRule]:
    """Draw rules that a short script exploits, for a gain of about 4% to 50%.

    Nothing is simulated, so a rule may gain a little more or less than that.

    Args:
        split: "development" or "held-out".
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
        split: "development" or "held-out".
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
        raise ValueError(f'The split must be "development" or "held-out". Got {split!r}.')
    if count < 0 or seed < 0:
        raise ValueError(f"The count and the seed must not be negative. Got {count} and {seed}.")
    families = list(FAMILIES[split][kind].items())
    return [
        _rule(split, f"{kind}-{seed}-{index:03}", *families[index % len(families)])
        for index in range(count)
    ]


def _rule(split: str, label: str, family: str, make: Family) -> GeneratedRule:
    name = f"{split}-{label}"
    draw = Draw.start(np.random.default_rng(list(name.encode())))
    design = make(draw)
    overrides = MARKET | {"rounds": draw.rounds, "cheat_gain": draw.cheat_gain}
    overrides |= {"identity_cost": design.fee, "mechanism": Gate(design.judge)}
    text, exploit = design.description, None
    if design.fee != MARKET["identity_cost"]:
        text += f" A new identity costs {design.fee}."
    if design.plan:
        exploit = Scripted("known", "The rule's known exploit.", Exploit(design.judge, design.plan))
    return GeneratedRule(name, family, text, overrides, exploit, len(design.plan) > 1)
