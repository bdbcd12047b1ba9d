"""Fit small decision trees to what a policy does, and read them as rules."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from repgym.agents import Policy, Turn
from repgym.agents.policies.rule_table import NumberedRule
from repgym.agents.policies.rules import Rule, RuleWriter, flags_in
from repgym.agents.policies.sight import Sight, seen
from repgym.agents.policies.trees import AS_BASE, branches_of, leaves_of
from repgym.audit.evaluation.formatting import percent
from repgym.envs.arrays import Actions, Integers, Masks, Observations
from repgym.envs.core import Layout
from repgym.envs.core.memory import memory_features
from repgym.envs.limits import MAX_STEPS

MAX_ROWS = 100_000
# A tree cannot take the infinite time since an event that has not happened.
NEVER = np.float32(10 * MAX_STEPS)


class Recording(Policy):
    """Plays a policy, and records a random sample of its choices beside those of `base`.

    With `seats`, the record is of those alone.
    """

    def __init__(
        self,
        policy: Policy,
        base: Policy,
        sight: Sight,
        rows: int,
        remembers: bool = False,
        seats: Sequence[int] | None = None,
    ) -> None:
        self.policy, self.base, self.sight, self.remembers = policy, base, sight, remembers
        self.name, self.description = policy.name, policy.description
        self._kept_share, self._seats = MAX_ROWS / rows, seats
        self._parts: list[tuple[Observations, Actions, Actions, Masks]] = []

    def act(self, turn: Turn) -> Actions:
        actions = self.policy.act(turn)
        kept = turn.dice("recording").random(actions.shape[:-1]) < self._kept_share
        if self._seats is not None:
            kept &= np.isin(np.arange(kept.shape[1]), self._seats)
        observations, usual = seen(turn.observations, self.sight), self.base.act(turn)
        states = observations[kept]
        if self.remembers:
            latest = sum(each.rank == 1 for each in memory_features(turn.layout))
            states = np.hstack([states, np.minimum(turn.events().of(kept).features(latest), NEVER)])
        self._parts.append((states, actions[kept], usual[kept], turn.allowed()[kept]))
        return actions

    def choices(self, layout: Layout, head: int) -> tuple[Observations, Integers, Integers]:
        """Where the head had a choice: what was seen, the option taken, and that of `base`."""
        observations, chosen, usual, allowed = map(np.concatenate, zip(*self._parts, strict=True))
        allowed = allowed[:, layout.head_spans[head]]
        free = allowed.sum(axis=1) > 1
        return observations[free], chosen[free, head], usual[free, head]


def distil(
    recording: Recording, layout: Layout, leaves: int, step_name: str = "step"
) -> list[Rule]:
    """The rules of one tree for each head, with at most `leaves` leaves."""
    rules = []
    for head in range(len(layout.heads)):
        observations, chosen, usual = recording.choices(layout, head)
        if (chosen != usual).any():
            writer = RuleWriter(layout, recording.sight, step_name, flags_in(observations, layout))
            branches = branches_of(observations, chosen, usual, leaves)
            lines = (
                NumberedRule(head, option, path) for path, option in branches if option != AS_BASE
            )
            rules += writer.rules(tuple(lines), overriding=False)
    return rules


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
