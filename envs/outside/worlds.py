"""Many plain environments in lockstep, as arrays shaped `[worlds, seats, ...]`."""

import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from repgym.envs.arrays import Actions, Floats, Masks
from repgym.envs.errors import InputError, quote
from repgym.envs.outside.model import Environments
from repgym.envs.outside.reports import Reports
from repgym.envs.outside.spaces import MASK

# NumPy's stubs lack the calls that swap its global generator.
NUMPY: Any = np.random


@contextmanager
def global_generators_kept() -> Iterator[None]:
    plain, bits = random.getstate(), NUMPY.get_bit_generator()
    state = NUMPY.get_state(legacy=False)
    try:
        yield
    finally:
        random.setstate(plain)
        NUMPY.set_bit_generator(bits)
        NUMPY.set_state(state)


class _World:
    """`asked` has the next action of each agent that is to act, and is empty once all are done."""

    __slots__ = ("asked", "bits", "env", "index", "infos", "observations", "plain", "rewards")

    def __init__(self, index: int, env: Any) -> None:
        self.index, self.env = index, env
        self.asked: dict[Any, Any] = {}
        self.observations: Mapping[Any, Any] = {}
        self.infos: Mapping[Any, Any] = {}
        self.rewards: Mapping[Any, Any] = {}
        self.plain: Any = None
        self.bits: Any = None


class Worlds:
    """A seat is `active` while its agent is to act. Otherwise it keeps its last observation.

    Args:
        source: Makes the environments.
        count: How many worlds.
        seats: The agents that the caller plays.
        generators: Those of "random" and "numpy" that the model draws from. Each world then has
            global generators of its own, so that it does not depend on the others.
    """

    def __init__(
        self, source: Environments, count: int, seats: Sequence[Any], generators: Sequence[str] = ()
    ) -> None:
        self.source, self.seats, self.generators = source, seats, generators
        self._worlds: list[_World] = []
        self._live: list[_World] = []
        roles, shape = source.roles, (count, len(seats))
        self._starts = np.cumsum([0, *roles.sizes])
        self.observations = np.zeros((*shape, len(roles.feature_names)), dtype=np.float32)
        self.intended: Actions = np.zeros((*shape, len(roles.sizes)), dtype=np.int64)
        # On the heads of another role, a seat has only the first option.
        self.masks: Masks = np.zeros((*shape, self._starts[-1]), dtype=bool)
        self.masks[..., self._starts[:-1]] = True
        for seat, agent in enumerate(seats):
            self.masks[:, seat, roles.of[agent].options] = True
        self.active: Masks = np.zeros(shape, dtype=bool)
        self.lengths = np.zeros(count, dtype=np.int64)
        # Whether a time limit, and not the game's own end, has stopped a seat of each world.
        self.is_truncated = np.zeros(count, dtype=bool)
        self.reports = self._no_reports()
        self._has_masks = not roles.are_alike

    def _no_reports(self) -> Reports:
        names = [each.name for each in self.source.model.metrics]
        return Reports(names, self.source.agents, len(self.lengths))

    def __del__(self) -> None:
        self.source.free += [world.env for world in self._worlds]

    @property
    def unfinished(self) -> list[int]:
        return [world.index for world in self._live]

    def reset(self, seeds: Sequence[int]) -> None:
        self.observations[:], self.lengths[:], self.is_truncated[:] = 0, 0, False
        self.reports = self._no_reports()
        with self._playing():
            made = range(len(self._worlds), len(seeds))
            self._worlds += [_World(index, self.source.take()) for index in made]
            self._live = self._worlds.copy()
            for world in self._in_turn(seeds):
                world.observations, world.infos = world.env.reset(seed=seeds[world.index])
                self._ask(world, {}, {})
            self._take_in()

    def applying_options(self) -> Masks:
        """The masks. An idle seat has only the first option of each head, which is intended."""
        firsts = np.isin(np.arange(self._starts[-1]), self._starts)
        return np.where(self.active[..., None], self.masks, firsts)

    def effective(self, actions: Actions) -> Actions:
        """A seat that is idle, or chooses an option that is masked, does as intended."""
        applies = self.active[..., None]
        if self._has_masks:
            applies = applies & np.take_along_axis(self.masks, actions + self._starts[:-1], axis=-1)
        return np.where(applies, actions, self.intended)

    def misconduct_in(self, actions: Actions) -> Masks:
        actions, judge = self.effective(actions), self.source.model.misconduct
        found: Masks = (actions != self.intended).any(axis=-1)
        if judge is not None and found.any():
            with self._playing():
                found[found] = [
                    bool(judge(agent, world.observations[agent], action))
                    for world, agent, action in self._departures(actions)
                ]
        return found

    def step(self, actions: Actions) -> tuple[Floats, Floats]:
        """Play a step of each unfinished world. Gives the seats' rewards, and all agents' sum."""
        rewards, totals = np.zeros(self.active.shape), np.zeros(len(self.active))
        with self._playing():
            for world, agent, action in self._departures(self.effective(actions)):
                world.asked[agent] = action
            for world in self._in_turn():
                stepped = world.env.step(world.asked)
                world.observations, world.rewards, ended, cut, world.infos = stepped
                self._ask(world, ended, cut)
                if self.reports.names:
                    self.reports.read(world.index, world.infos)
            rows, paid = self.unfinished, [world.rewards for world in self._live]
            for seat, agent in enumerate(self.seats):
                rewards[rows, seat] = np.ravel([each.get(agent, 0.0) for each in paid])
            totals[rows] = np.ravel([sum(each.values()) for each in paid])
            if not np.isfinite(totals).all():
                odd = paid[rows.index(int(np.isfinite(totals).argmin()))]
                raise InputError(f"the rewards {quote(dict(odd))} are not all finite numbers.")
            self.lengths[rows] += 1
            self._take_in()
        return rewards, totals

    @contextmanager
    def _playing(self) -> Iterator[None]:
        with self.source.model.blamed():
            if not self.generators:
                yield
                return
            with global_generators_kept():
                yield

    def _in_turn(self, seeds: Sequence[int] = ()) -> Iterator[_World]:
        return self._with_own_generators(seeds) if self.generators else iter(self._live)

    def _with_own_generators(self, seeds: Sequence[int]) -> Iterator[_World]:
        has_plain, has_bits = "random" in self.generators, "numpy" in self.generators
        for world in self._live:
            if seeds:  # Apart from the streams that the model may make of the seed itself.
                world.plain = random.Random(f"world {seeds[world.index]}").getstate()
                world.bits = np.random.MT19937([seeds[world.index], 1]) if has_bits else None
            if has_plain:
                random.setstate(world.plain)
            if has_bits:
                NUMPY.set_bit_generator(world.bits)
            yield world
            world.plain = random.getstate() if has_plain else None

    def _departures(self, actions: Actions) -> list[tuple[_World, Any, Any]]:
        departs = (actions != self.intended).any(axis=-1)
        roles = [self.source.roles.of[agent] for agent in self.seats]
        places = zip(np.argwhere(departs).tolist(), actions[departs].tolist(), strict=True)
        return [
            (self._worlds[w], self.seats[s], roles[s].codec.action(options[roles[s].heads]))
            for (w, s), options in places
        ]

    def _ask(self, world: _World, ended: Mapping[Any, Any], cut: Mapping[Any, Any]) -> None:
        intended, seen = self.source.model.intended, world.observations
        world.asked = asked = {}
        for agent in world.env.agents:
            if not (ended.get(agent) or cut.get(agent)):
                if agent not in seen:
                    raise InputError(f"{quote(agent)} is to act, and got no observation.")
                asked[agent] = intended(agent, seen[agent])
        for agent in self.seats:
            if cut.get(agent) and not ended.get(agent):
                self.is_truncated[world.index] = True

    def _take_in(self) -> None:
        """Check what is intended, and fill the seats' arrays."""
        self._live = [world for world in self._live if world.asked]
        self.active[:], self.intended[:] = False, 0
        for agent, space in self.source.action_spaces.items():
            if not (acting := [world for world in self._live if agent in world.asked]):
                continue
            asked, codec = [world.asked[agent] for world in acting], self.source.codecs.get(agent)
            options = [*map(codec.options, asked)] if codec else [a in space or None for a in asked]
            if None in options:
                raise InputError(
                    f"intended gave {quote(agent)} the action {quote(asked[options.index(None)])}, "
                    f"which is not in its action space, {space}."
                )
            if agent in self.seats:
                self._seat(agent, acting, options)

    def _seat(self, agent: Any, acting: list[_World], options: list[Any]) -> None:
        rows, seat = [world.index for world in acting], self.seats.index(agent)
        role, seen = self.source.roles.of[agent], [world.observations[agent] for world in acting]
        self.active[rows, seat], self.intended[rows, seat, role.heads] = True, options
        self.observations[rows, seat, role.features] = role.flatten(seen)
        is_in_observation = isinstance(seen[0], Mapping) and MASK in seen[0]
        holders = seen if is_in_observation else [world.infos.get(agent) for world in acting]
        masks = [holder.get(MASK) if holder else None for holder in holders]
        if self._has_masks or any(mask is not None for mask in masks):
            self._has_masks, allowed, first = True, role.codec.allowed, role.options.start
            everything = np.ones(role.options.stop - first, dtype=bool)
            flat = np.array([everything if mask is None else allowed(mask) for mask in masks])
            chosen = self.intended[rows, seat, role.heads] + self._starts[role.heads] - first
            is_barred = ~np.take_along_axis(flat, chosen, axis=1).all(axis=1) & flat.any(axis=1)
            if is_barred.any():
                action = acting[is_barred.argmax()].asked[agent]
                raise InputError(
                    f"intended gave {quote(agent)} the action {quote(action)}, which its action "
                    "mask forbids."
                )
            np.put_along_axis(flat, chosen, True, axis=1)
            self.masks[rows, seat, role.options] = flat
