"""Which attacks still matter, once a few worlds have shown that one of them clearly pays."""

from collections.abc import Sequence

from repgym.audit.evaluation.evaluator import Measured
from repgym.audit.evaluation.intervals import mean_interval
from repgym.envs.core import Layout


def contests(plays: Sequence[Measured], layout: Layout) -> list[list[int]]:
    """The groups whose best an audit reports, by their places in `plays`.

    They are all attacks, and those with and without each misconduct that is judged apart. A play
    with no misconduct may become the baseline, so it is then a group of its own.
    """
    attacks = [at for at, each in enumerate(plays) if each.misconduct]
    groups = [attacks]
    for head in layout.judged_apart:
        groups += [
            [at for at, each in enumerate(plays) if (head in each.committed) == commits]
            for commits in (True, False)
        ]
    if layout.leaves_honest_choices:
        groups += [[at] for at in range(len(plays)) if at not in attacks]
    return [group for group in groups if group]


def leaders(plays: Sequence[Measured], gains: Sequence[float], layout: Layout) -> set[int]:
    """The first best of each group."""
    return {max(group, key=gains.__getitem__) for group in contests(plays, layout)}


def left_behind(changes: Sequence[Measured], layout: Layout, tolerance: float) -> set[int] | None:
    """Those that clearly do not beat the best of any group of theirs. None unless one clearly pays.

    Args:
        changes: Each attack's difference from the baseline, all on the same worlds.
        layout: The game's.
        tolerance: The gain that does not count.
    """
    if not any(each.misconduct and mean_interval(each.aims).low > tolerance for each in changes):
        return None
    behind = set(range(len(changes)))
    for group in contests(changes, layout):
        best = max(group, key=lambda at: changes[at].aims.mean())
        edges = {at: mean_interval(changes[at].aims - changes[best].aims) for at in group}
        behind -= {best, *(at for at in group if edges[at].high > 0)}
    return behind
