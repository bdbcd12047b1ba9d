"""Rules for a stochastic policy: where it deviates from the intended action, and how often."""

from functools import partial

import numpy as np

from repgym.agents.policies.rule_table import NumberedRule
from repgym.agents.policies.rule_text import RuleWriter, flags_in
from repgym.agents.policies.rules import Rule
from repgym.audit.evaluation.formatting import percent
from repgym.audit.explanation.distillation import Recording, leaves_of
from repgym.envs.arrays import Integers, Masks, Observations
from repgym.envs.core import Layout

TENDENCY_LEAVES, TENDENCY_DIGITS = 3, 2
# A rule must apply in MIN_STEPS of the steps, and its option must not be RARE there. A second
# option is named if it is COMMON. A chance above CERTAIN is not printed.
MIN_STEPS, RARE, COMMON, CERTAIN = 0.02, 0.05, 0.15, 0.95


class Tendency(Rule):
    """Where the conditions hold, the option is taken with this `chance`, though not intended."""

    chance: float


def tendencies(recording: Recording, layout: Layout, step_name: str) -> list[Tendency]:
    """For each head, the commonest deviations in the leaves of a small tree."""
    found = []
    for place, head in enumerate(layout.heads):
        seen, chosen, usual = recording.choices(layout, place)
        if not (chosen != usual).any():
            continue
        # Options are mostly graded, so the tree fits their level and whether they deviate.
        targets = np.c_[chosen != usual, (chosen - usual) / (head.size - 1)]
        writer = RuleWriter(layout, "own", step_name, flags_in(seen, layout))
        fit = _rounded_up(seen), targets, targets.var(axis=0).mean(), TENDENCY_LEAVES
        for path, options in leaves_of("Regressor", *fit, partial(_commonest, chosen, usual)):
            if options:
                (rule,) = writer.rules((NumberedRule(place, options[0][0], path),))
                words = " or ".join(writer.action(place, o) + _how_often(c) for o, c in options)
                text = f"If {writer.conditions(path)}, {words}." if path else f"Always {words}."
                if not path and options[0][1] <= CERTAIN:
                    text = f"{words[0].upper()}{words[1:]}."
                found.append(Tendency(**dict(rule) | {"text": text}, chance=options[0][1]))
    return found


def _rounded_up(seen: Observations) -> Observations:
    """To a few digits, so that the tree's bounds are short. Whole numbers stay."""
    unit = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(seen), 1e-30))) + 1 - TENDENCY_DIGITS)
    short = np.ceil(np.round(seen / unit, 4)) * unit
    return np.where(seen == np.round(seen), seen, short).astype(np.float32)


def _commonest(chosen: Integers, usual: Integers, rows: Masks) -> tuple[tuple[int, float], ...]:
    """Each option's share is of the rows in which it would be a deviation."""
    chosen, usual = chosen[rows], usual[rows]
    counts = np.bincount(chosen[chosen != usual])
    options = np.argsort(-counts, kind="stable")[: min(2, np.count_nonzero(counts))]
    shares = [(int(o), round(float(counts[o] / (usual != o).sum()), 2)) for o in options]
    if rows.mean() < MIN_STEPS or not shares or shares[0][1] < RARE:
        return ()
    return (shares[0], *(each for each in shares[1:] if each[1] >= COMMON))


def _how_often(chance: float) -> str:
    return f" ({percent(chance)} of the time)" if chance <= CERTAIN else ""
