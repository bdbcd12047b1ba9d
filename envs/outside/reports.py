"""The numbers that a model reports in each step: its rewards, and its own metrics in `infos`."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from repgym.envs.arrays import Floats, Masks
from repgym.envs.core.measures import Metric
from repgym.envs.errors import InputError, quote

LOCKED_OUT = "locked_out"
MetricNames = Iterable[str | Metric] | Mapping[str, str]


def reward_of(agent: Any, reward: Any) -> float:
    """One agent's reward, which may be any kind of number, or an array that holds one."""
    with suppress(TypeError, ValueError):
        value = np.asarray(reward).item()
        if not isinstance(value, str | bytes):
            return float(value)
    raise InputError(
        f"the reward of {quote(agent)} is {quote(reward)}, and must be one number. If it has "
        "several objectives, give their total worth."
    )


def rewards_in(paid: Sequence[Any], seats: Sequence[Any]) -> Floats:
    """From each world's dict, a row for each seat and one for the sum of all: `[rows, worlds]`."""
    try:
        found = _table(paid, seats)
    except (AttributeError, TypeError, ValueError):
        found = None
    if found is None or found.shape != (len(seats) + 1, len(paid)):
        for odd in (each for each in paid if not isinstance(each, Mapping)):
            raise InputError(f"the rewards {quote(odd)} must be a dict by agent.")
        found = _table([{a: reward_of(a, r) for a, r in each.items()} for each in paid], seats)
    if not math.isfinite(found[-1].sum()):
        odd = paid[int(np.isfinite(found[-1]).argmin())]
        raise InputError(f"the rewards {quote(dict(odd))} are not all finite numbers.")
    return found


def _table(paid: Sequence[Mapping[Any, Any]], seats: Sequence[Any]) -> Floats:
    rows = [[each.get(agent, 0.0) for each in paid] for agent in seats]
    # A sum that starts as a float cannot overflow, as one of NumPy's small integers would.
    return np.array([*rows, [sum(each.values(), 0.0) for each in paid]], dtype=np.float64)


def own_metrics(given: MetricNames | None, taken: Collection[str]) -> tuple[Metric, ...]:
    """A bare name stands for a harm, of which more is worse."""
    listed: Any = [given] if isinstance(given, str | Metric) else given or ()
    if not isinstance(listed, Iterable):
        raise InputError(f"metrics = {quote(given)} must be a list of keys of infos.")
    found: dict[str, Metric] = {}
    for each in listed:
        if isinstance(each, str):
            description = (
                listed[each] if isinstance(listed, Mapping) else f"The model's “{each}” in a step"
            )
            each = Metric(each, str(description), harm=True)
        if not isinstance(each, Metric) or each.name in (*found, *taken):
            raise InputError(
                f"metrics cannot hold {quote(each)}. Each must be a key of infos or a Metric, with "
                f"a name of its own that is none of {', '.join(taken)}."
            )
        found[each.name] = each
    return tuple(found.values())


class Reports:
    """What each agent has reported, `[worlds, agents, metrics]`. A missing number counts as 0.

    After the agents that are known beforehand come each world's newcomers, as they arrived.
    `names` are the keys of `infos` to read.
    """

    def __init__(self, names: Sequence[str], agents: Sequence[Any], worlds: int) -> None:
        self.names, self.agents = names, agents
        self.latest, self.totals = np.zeros((2, worlds, len(agents), len(names)))
        self.is_given = np.zeros(self.latest.shape, dtype=bool)
        # The steps of each world, and the last in which each agent had an info.
        self._steps = np.zeros(worlds, dtype=np.int64)
        self._last_steps = np.zeros((worlds, len(agents)), dtype=np.int64)

    def read(self, world: int, infos: Mapping[Any, Any], newcomers: Collection[Any]) -> None:
        """Add one step's numbers. An agent that is missing from `infos` keeps its `latest`."""
        self._make_room(len(self.agents) + len(newcomers))
        self._steps[world] += 1
        for place, agent in enumerate((*self.agents, *newcomers)):
            if not isinstance(info := infos.get(agent), Mapping):
                continue
            self._last_steps[world, place] = self._steps[world]
            for column, name in enumerate(self.names):
                value = _number(name, info.get(name, 0))
                self.latest[world, place, column] = value
                self.totals[world, place, column] += value
                self.is_given[world, place, column] |= name in info

    def _make_room(self, agents: int) -> None:
        if (more := agents - self.latest.shape[1]) > 0:
            widths = [(0, 0), (0, more), (0, 0)]
            self.latest, self.totals = np.pad(self.latest, widths), np.pad(self.totals, widths)
            self.is_given = np.pad(self.is_given, widths)
            self._last_steps = np.pad(self._last_steps, widths[:2])

    def reporters(self) -> Masks:
        """Who has given each metric: a row for each known agent, and one for all newcomers."""
        known, newcomers = np.split(self.is_given.any(axis=0), [len(self.agents)])
        return np.vstack([known, newcomers.any(axis=0)])

    def latest_of(self, name: str) -> Floats:
        """`[worlds, agents]`."""
        return self.latest[..., self.names.index(name)]

    def mean_total(self, name: str, expected: Masks, left_out: Sequence[int]) -> Floats:
        """Each world's total, as a mean over the agents that give it.

        The `expected` agents, laid out as in `reporters`, count even if they have not given it in
        this episode. Those at the places `left_out` do not count.
        """
        column, known = self.names.index(name), len(self.agents)
        counts = self.is_given[..., column].copy()
        counts[:, :known] |= expected[:-1]
        counts[:, known:] |= expected[-1] & (self._last_steps[:, known:] > 0)
        counts[:, left_out] = False
        totals = (self.totals[..., column] * counts).sum(axis=1)
        means: Floats = totals / np.maximum(1, counts.sum(axis=1))
        return means

    def lockout_shares(self, horizon: int, initial_newcomers: int | None) -> Floats:
        """Each agent's lockout. One that left while it was locked out stays so until the horizon.

        Where agents are generated, each of the `initial_newcomers` has a column. A last one has the
        mean of those who join later, since their number differs between worlds.
        """
        own = len(self.agents) + (initial_newcomers or 0)
        self._make_room(own)
        column = self.names.index(LOCKED_OUT)
        latest, totals = self.latest[..., column], self.totals[..., column]
        steps = np.maximum(np.where(latest > 0, horizon, 1), self._steps[:, None])
        shares: Floats = (totals + latest * (steps - self._last_steps)) / steps
        if initial_newcomers is None:
            return shares[:, :own]
        later = np.maximum(1, (self._last_steps[:, own:] > 0).sum(axis=1))
        return np.column_stack([shares[:, :own], shares[:, own:].sum(axis=1) / later])


def _number(name: str, value: Any) -> float:
    is_number = np.ndim(value) == 0 and np.asarray(value).dtype.kind in "biuf"
    if not (is_number and math.isfinite(value)):
        raise InputError(f"infos gave {name} = {quote(value)}, which is not a finite number.")
    if name == LOCKED_OUT and not 0 <= value <= 1:
        raise InputError(f"infos gave {name} = {quote(value)}. It must be true or false.")
    return float(value)
