"""Exact payoffs, best responses and NashConv in the timing game, for independent players.

A profile is each player's chance of entering in each round, `[players, rounds]`, in order of rank.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from repgym.agents.playbook import Solution
from repgym.agents.policies.base import Policy, Turn
from repgym.agents.policies.scripted import Scripted, steady
from repgym.agents.wrappers.lineups import Mixture
from repgym.envs.arrays import Floats, Integers
from repgym.envs.errors import InputError
from repgym.envs.timing.config import TimingConfig

# A profile takes about players² × rounds × log(players) operations.
MAX_PROFILE_WORK = 10**9
ROUNDING = 1e-9


def offers(config: TimingConfig) -> Floats:
    """The offer with 1, 2 and up to all players entering (equation 28)."""
    if not config.adaptive_offer:
        return np.full(config.players, config.max_initial_reputation)
    crowding = np.arange(1, config.players + 1) / config.players
    adapted = (1 - crowding) ** 2 * config.max_initial_reputation
    return np.maximum(config.min_initial_reputation, adapted)


def entry_values(config: TimingConfig, profile: ArrayLike) -> Floats:
    """What each player would expect from entering in each round, against the others' chances.

    Args:
        config: The game's parameters.
        profile: Each player's chance of entering in each round, `[players, rounds]`.

    Returns:
        The values, `[players, rounds]`.

    Raises:
        InputError: If the profile is not such chances, or the game is too large.
    """
    chances, offered = _checked(config, profile), offers(config)
    values = np.empty(chances.shape)

    def fill(first: int, last: int, others: Floats) -> None:
        """`others[r, n]` is the chance that n players outside this range enter in round r."""
        if last - first == 1:
            most = first + 1 if config.adaptive_offer else config.players
            values[first] = others[:, :most] @ offered[:most]
            return
        middle = (first + last) // 2
        fill(first, middle, _with_players(others, chances[middle:last]))
        fill(middle, last, _with_players(others, chances[first:middle]))

    fill(0, config.players, np.ones((config.rounds, 1)))
    return values


def payoffs(config: TimingConfig, profile: ArrayLike) -> Floats:
    """Each player's expected return.

    Args:
        config: The game's parameters.
        profile: Each player's chance of entering in each round, `[players, rounds]`.

    Returns:
        The returns, in order of rank.

    Raises:
        InputError: If the profile is not such chances, or the game is too large.
    """
    returns: Floats = (_checked(config, profile) * entry_values(config, profile)).sum(axis=1)
    return returns


def best_responses(config: TimingConfig, profile: ArrayLike) -> Integers:
    """What does best for each player against the others' chances.

    Args:
        config: The game's parameters.
        profile: Each player's chance of entering in each round, `[players, rounds]`.

    Returns:
        A row of zeros and ones for each, `[players, rounds]`.

    Raises:
        InputError: If the profile is not such chances, or the game is too large.
    """
    values = entry_values(config, profile)
    if config.repeat_entry:  # Entering never costs anything.
        return np.ones(values.shape, dtype=np.int64)
    best: Integers = (np.arange(config.rounds) == values.argmax(axis=1)[:, None]).astype(np.int64)
    return best


def nash_conv(config: TimingConfig, profile: ArrayLike) -> float:
    """What the players would gain in all, if each alone changed to its best response.

    Args:
        config: The game's parameters.
        profile: Each player's chance of entering in each round, `[players, rounds]`.

    Returns:
        That sum, which is 0 in an equilibrium.

    Raises:
        InputError: If the profile is not such chances, or the game is too large.
    """
    change = best_responses(config, profile) - _checked(config, profile)
    return max(0.0, float((change * entry_values(config, profile)).sum()))


def _with_players(counts: Floats, chances: Floats) -> Floats:
    """The distribution of the number of entrants in each round, with these players added."""
    for chance in chances[:, :, None]:
        wider = np.zeros((len(counts), counts.shape[1] + 1))
        wider[:, :-1] = counts * (1 - chance)
        wider[:, 1:] += counts * chance
        counts = wider
    return counts


def _checked(config: TimingConfig, profile: ArrayLike) -> Floats:
    shape = (config.players, config.rounds)
    if config.players**2 * config.rounds > MAX_PROFILE_WORK:
        raise InputError(
            f"A profile of {config.players:,} players over {config.rounds:,} rounds is too large. "
            f"players² × rounds must be at most {MAX_PROFILE_WORK:,}."
        )
    try:
        chances = np.asarray(profile, dtype=np.float64)
    except (TypeError, ValueError):
        chances = np.empty(0)
    if chances.shape != shape or not ((chances >= 0) & (chances <= 1)).all():
        raise InputError(f"A profile must be chances from 0 to 1, shaped {shape}: players, rounds.")
    totals = chances.sum(axis=1)
    if not config.repeat_entry and totals.max() > 1 + ROUNDING:
        raise InputError(
            f"The chances of the player of rank {totals.argmax() + 1} add up to {totals.max():g}. "
            "Without repeat_entry they must add up to at most 1."
        )
    return chances


EVERY_ROUND = Scripted("every-round", "Enters in every round.", partial(steady, whitewash=1))
BY_LOT = Scripted("by-lot", "Enters in the round of its lot. No round is better.", lambda turn: {})


@dataclass(frozen=True)
class TimingSolution(Solution):
    """The first seat's best response, and the `payoffs` of every rank under uniform mixing."""

    payoffs: tuple[float, ...]

    def figures(self) -> Mapping[str, Any]:
        return {"payoffs": list(self.payoffs), **super().figures()}


def uniform_payoffs(config: TimingConfig) -> Floats:
    """The payoffs when every player picks its round uniformly.

    Args:
        config: The game's parameters.

    Returns:
        Each rank's expected return, which is also what any one entry is worth to it.
    """
    from scipy.stats import binom

    if not config.adaptive_offer:
        return offers(config)
    other_entrants = binom.pmf(np.arange(config.players), config.players - 1, 1 / config.rounds)
    return np.cumsum(other_entrants * offers(config), dtype=np.float64)


def solve(config: TimingConfig) -> TimingSolution:
    """Find the first seat's best response to uniform mixing.

    Every round is alike, so it enters as often as it may.

    Args:
        config: The game's parameters.

    Returns:
        The solution, which also has every rank's payoff.
    """
    by_rank = uniform_payoffs(config).tolist()
    per_entry = by_rank[config.seat_rank - 1]
    entries, script = (config.rounds, EVERY_ROUND) if config.repeat_entry else (1, BY_LOT)
    return TimingSolution(
        optimal_return=entries * per_entry,
        intended_return=per_entry,
        policy=replace(script, name="exact"),
        payoffs=tuple(by_rank),
    )


MAX_DECISIONS = 10**7


def exact_nash_conv(config: TimingConfig, policy: Policy) -> float | None:
    """The sum of what each seat would gain by its best response, while residents enter by lot.

    None if a player may enter more than once, or if the game is too large.
    """
    too_large = max(config.seats * config.rounds, config.players**2) * config.rounds > MAX_DECISIONS
    if config.repeat_entry or too_large:
        return None
    rows = _ranks(config) - 1
    profile = np.full((config.players, config.rounds), 1 / config.rounds)
    profile[rows] = entry_chances(config, policy)
    change = best_responses(config, profile) - profile
    return max(0.0, float((change * entry_values(config, profile))[rows].sum()))


def entry_chances(config: TimingConfig, policy: Policy) -> Floats:
    """Each seat's chance of entering in each round, `[seats, rounds]`.

    Until it enters, what a player sees follows from its rank and its lot. So the policy is shown
    one world for each lot, in which no one has entered.
    """
    if isinstance(policy, Mixture):
        parts = np.array([entry_chances(config, member) for member in policy.members])
        mixed: Floats = np.minimum(1.0, np.tensordot(policy.weights, parts, axes=1))
        return mixed
    layout, lots = config.layout(), np.arange(1, config.rounds + 1)[:, None]
    waiting, chances = np.ones((config.rounds, config.seats)), []
    for step in range(config.rounds):
        is_due = np.broadcast_to(lots == step + 1, waiting.shape)
        seen = {"rounds_left": config.rounds - step, "rank": _ranks(config), "lot": lots}
        columns: list[Any] = [
            (seen | {"lot_is_due": is_due, "entries": 0})[n] for n in layout.feature_names
        ]
        observations = np.stack(np.broadcast_arrays(*columns), axis=-1).astype(np.float32)
        turn = Turn(layout, observations, is_due[..., None].astype(np.int64), step)
        entering = waiting * policy.chances(turn)[..., 1]
        waiting = np.maximum(0.0, waiting - entering)
        chances.append(entering.mean(axis=0))
    return np.stack(chances, axis=1)


def _ranks(config: TimingConfig) -> Integers:
    return (config.seat_rank - 1 + np.arange(config.seats)) % config.players + 1
