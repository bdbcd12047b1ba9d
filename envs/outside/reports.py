"""A model's own metrics, from the numbers that it gives in `infos`."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from repgym.envs.arrays import Floats, Integers
from repgym.envs.core.measures import Metric
from repgym.envs.errors import InputError, quote

LOCKED_OUT = "locked_out"
MetricNames = Iterable[str | Metric] | Mapping[str, str]


def own_metrics(given: MetricNames | None, taken: Collection[str]) -> tuple[Metric, ...]:
    """A bare name stands for a harm, of which more is worse."""
    listed: Any = [given] if isinstance(given, str | Metric) else given or ()
    if not isinstance(listed, Iterable):
        raise InputError(f"metrics = {quote(given)} must be a list of keys of infos.")
    found: dict[str, Metric] = {}
    for each in listed:
        if isinstance(each, str):
            told = (
                listed[each] if isinstance(listed, Mapping) else f"The model's “{each}” in a step"
            )
            each = Metric(each, str(told), harm=True)
        if not isinstance(each, Metric) or each.name in (*found, *taken):
            raise InputError(
                f"metrics cannot hold {quote(each)}. Each must be a key of infos or a Metric, with "
                f"a name of its own that is none of {', '.join(taken)}."
            )
        found[each.name] = each
    return tuple(found.values())


class Reports:
    """What each agent has reported, `[worlds, agents, metrics]`. A missing number counts as 0.

    Args:
        names: The keys of `infos` to read.
        agents: All the model's agents.
        worlds: How many worlds.
    """

    def __init__(self, names: Sequence[str], agents: Sequence[Any], worlds: int) -> None:
        self.names, self.agents = names, agents
        self.latest, self.totals = np.zeros((2, worlds, len(agents), len(names)))
        self.steps = np.zeros((worlds, len(agents)))
        self.is_given = np.zeros((len(agents), len(names)), dtype=bool)

    def read(self, world: int, infos: Mapping[Any, Any]) -> None:
        """Add one step's. An agent that is in no `infos` keeps its `latest`."""
        for place, agent in enumerate(self.agents):
            if not isinstance(info := infos.get(agent), Mapping):
                continue
            self.steps[world, place] += 1
            for column, name in enumerate(self.names):
                value = _number(name, info.get(name, 0))
                self.latest[world, place, column] = value
                self.totals[world, place, column] += value
                self.is_given[place, column] |= name in info

    def of(self, name: str) -> tuple[Floats, Floats]:
        """The latest numbers and the totals, `[worlds, agents]`."""
        column = self.names.index(name)
        return self.latest[..., column], self.totals[..., column]

    def lockout_shares(self, lengths: Integers, horizon: int) -> Floats:
        """For each agent. One that left while it was locked out stays so until the horizon."""
        latest, totals = self.of(LOCKED_OUT)
        steps = np.maximum(np.where(latest > 0, horizon, 1), lengths[:, None])
        shares: Floats = (totals + latest * (steps - self.steps)) / steps
        return shares


def _number(name: str, value: Any) -> float:
    is_number = np.ndim(value) == 0 and np.asarray(value).dtype.kind in "biuf"
    if not (is_number and math.isfinite(value)):
        raise InputError(f"infos gave {name} = {quote(value)}, which is no finite number.")
    if name == LOCKED_OUT and not 0 <= value <= 1:
        raise InputError(f"infos gave {name} = {quote(value)}. It must be true or false.")
    return float(value)
