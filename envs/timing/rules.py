"""The timing game's rules: who enters, and what they are offered."""

from repgym.envs.arrays import Actions, Record, Records
from repgym.envs.common.rules import adaptive_offer
from repgym.envs.core import rule


@rule
def offer_to(params: Record, entrants: int) -> float:
    """The whitewash game's adaptive offer, whose peak is reached when every player enters."""
    level = float(entrants) if params.adaptive_offer else 0.0
    return adaptive_offer(
        level, float(params.players), params.min_initial_reputation, params.max_initial_reputation
    )


@rule
def gather_entrants(params: Record, players: Records, actions: Actions, step: int) -> int:
    entrants = 0
    for index in range(params.players):
        player = players[index]
        is_due = player.lot == step + 1
        player.entered = is_due
        if index < params.seats:
            allowed = params.repeat_entry or player.entries == 0
            player.entered = actions[index, 0] == 1 and bool(allowed)
            player.departures += player.entered != is_due
        player.entries += player.entered
        entrants += player.entered
    return entrants
