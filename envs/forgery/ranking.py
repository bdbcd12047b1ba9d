"""Keep peers in order of reputation, so that a wide request need not ask them all."""

from repgym.envs.arrays import Records
from repgym.envs.core import rule
from repgym.envs.forgery.state import ForgeryWorld


@rule
def promote(world: ForgeryWorld, rank: int) -> bool:
    """Move the peer of this rank up past those with less reputation, and say whether it moved."""
    ranking, reputations, old = world.ranking, world.reputations, rank
    while rank > 0 and reputations[ranking[rank]] > reputations[ranking[rank - 1]]:
        rising, falling = ranking[rank], ranking[rank - 1]
        ranking[rank - 1], ranking[rank] = rising, falling
        world.rank_of[rising], world.rank_of[falling] = rank - 1, rank
        rank -= 1
    return rank < old


@rule
def restore(world: ForgeryWorld, last_changed: int) -> None:
    """Sort by insertion. No peer below the rank `last_changed` has a new reputation."""
    for rank in range(1, len(world.ranking)):
        if not promote(world, rank) and rank > last_changed:
            return


@rule
def restore_after_chain(world: ForgeryWorld, copies: Records, reporter: int, links: int) -> None:
    """The same, after so many links were punished."""
    node, last_changed = reporter, 0
    for _ in range(links if len(world.ranking) else 0):
        node = int(copies[node].supplier)
        last_changed = max(last_changed, int(world.rank_of[node]))
    restore(world, last_changed)
