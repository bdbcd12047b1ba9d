"""Many plain environments in lockstep, as arrays shaped `[worlds, seats, ...]`."""

import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Masks
from repgym.envs.errors import InputError, quote
from repgym.envs.outside.actions import MASK, ActionCodec
from repgym.envs.outside.environments import (
    NUMPY,
    Environments,
    actions_of,
    global_generators_kept,
    reset_env,
)
from repgym.envs.outside.reports import Reports, rewards_in
from repgym.envs.outside.turns import ByAgent


@dataclass(slots=True, eq=False)
class _World:
    """`next_actions` has an entry for each agent that is to act, and is empty once all are done.

    `newcomers` has the action space and the codec of each agent that was not known beforehand.
    """

    index: int
    env: Any = None
    next_actions: dict[Any, Any] = field(default_factory=dict)
    newcomers: dict[Any, tuple[Any, ActionCodec | None]] = field(default_factory=dict)
    observations: Any = None
    infos: Any = None
    rewards: Any = None
    python_state: Any = None
    numpy_generator: Any = None


class Worlds:
    """A seat is `active` while its agent is to act. Otherwise it keeps its last observation.

    `generators` names the global ones that the model draws from, of "random" and "numpy". Each
    world has its own state of those, so that it does not depend on the other worlds.
    """

    def __init__(
        self, envs: Environments, count: int, seats: Sequence[Any], generators: Sequence[str] = ()
    ) -> None:
        self.envs, self.seats, self.generators = envs, seats, generators
        self._worlds = [_World(index) for index in range(count)]
        self._live: list[_World] = []
        self._stopped: list[tuple[_World, Any]] = []
        self._taken: list[Any] = []
        envs.pool.hold(self, self._taken)
        roles, shape = envs.roles, (count, len(seats))
        self._starts = np.cumsum([0, *roles.sizes])
        self.observations = np.zeros((*shape, len(roles.feature_names)), dtype=np.float32)
        self.intended: Actions = np.zeros((*shape, len(roles.sizes)), dtype=np.int64)
        self.masks: Masks = np.zeros((*shape, self._starts[-1]), dtype=bool)
        self._clear_masks()
        self.active: Masks = np.zeros(shape, dtype=bool)
        self.lengths = np.zeros(count, dtype=np.int64)
        # Whether a time limit, and not the game's own end, has stopped a seat of each world.
        self.is_truncated = np.zeros(count, dtype=bool)
        self.reports = self._no_reports()
        self._has_masks = not roles.are_alike

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.envs.pool.hold(self, self._taken)

    def _clear_masks(self) -> None:
        """On the heads of another role, a seat has only the first option."""
        self.masks[..., self._starts[:-1]] = True
        for seat, agent in enumerate(self.seats):
            self.masks[:, seat, self.envs.roles.of[agent].options] = True

    def _no_reports(self) -> Reports:
        names = [each.name for each in self.envs.model.metrics]
        return Reports(names, self.envs.agents, len(self.lengths))

    @property
    def unfinished(self) -> list[int]:
        return [world.index for world in self._live]

    @property
    def newcomer_counts(self) -> Integers:
        return np.array([len(world.newcomers) for world in self._worlds])

    def reset(self, seeds: Sequence[int]) -> None:
        self.observations[:], self.lengths[:], self.is_truncated[:] = 0, 0, False
        self.reports, self._live = self._no_reports(), self._worlds.copy()
        self._clear_masks()
        with self._playing():
            if self.envs.is_single_use or len(self._taken) < len(self._worlds):
                self._take_environments(seeds)
            for world in self._live_worlds(seeds):
                world.observations, world.infos = reset_env(world.env, seeds[world.index])
                world.newcomers = {}
                self._call_intended(world, {}, {})
            if self.envs.initial_newcomers is not None:
                for env in self._taken:
                    self.envs.require_same_spaces(env)
            self._update_seats()

    def _take_environments(self, seeds: Sequence[int]) -> None:
        envs = self.envs
        envs.pool.free += self._taken
        self._taken.clear()
        # A constructor may draw or set a seed, which must not affect the episode's own draws.
        for world in self._live_worlds(seeds, stream=2) if envs.is_single_use else self._worlds:
            self._taken.append(envs.take())
            world.env = envs.as_parallel(self._taken[-1])

    def available_options(self) -> Masks:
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
        actions, judge = self.effective(actions), self.envs.model.misconduct
        found: Masks = (actions != self.intended).any(axis=-1)
        if judge is not None and found.any():
            plain = judge.function
            with self._playing():
                found[found] = [
                    bool(
                        judge(agent, world.observations[agent], action, info=world.infos.get(agent))
                        if judge.takes_info
                        else plain(agent, world.observations[agent], action)
                    )
                    for world, agent, action in self._departures(actions)
                ]
        return found

    def step(self, actions: Actions) -> tuple[Floats, Floats]:
        """Play a step of each unfinished world. Gives the seats' rewards, and all agents' sum."""
        rewards, totals = np.zeros(self.active.shape), np.zeros(len(self.active))
        with self._playing():
            for world, agent, action in self._departures(self.effective(actions)):
                world.next_actions[agent] = action
            for world in self._live_worlds():
                stepped = world.env.step(world.next_actions)
                try:
                    world.observations, world.rewards, ended, cut, world.infos = stepped
                except (TypeError, ValueError):
                    raise InputError(
                        "step must return five dicts by agent: the observations, the rewards, the "
                        "terminations, the truncations and the infos."
                    ) from None
                self._call_intended(world, ended, cut)
            played, rows = self._live, np.array(self.unfinished, dtype=np.intp)
            paid = rewards_in([world.rewards for world in played], self.seats)
            rewards[rows], totals[rows] = paid[:-1].T, paid[-1]
            self.lengths[rows] += 1
            self._update_seats()
            if self.reports.names:
                for world in played:
                    self.reports.read(world.index, world.infos, world.newcomers)
        return rewards, totals

    @contextmanager
    def _playing(self) -> Iterator[None]:
        with self.envs.model.blamed():
            if not self.generators:
                yield
                return
            with global_generators_kept():
                yield

    def _live_worlds(self, seeds: Sequence[int] = (), stream: int = 1) -> Iterator[_World]:
        return self._with_own_generators(seeds, stream) if self.generators else iter(self._live)

    def _with_own_generators(self, seeds: Sequence[int], stream: int) -> Iterator[_World]:
        uses_python, uses_numpy = "random" in self.generators, "numpy" in self.generators
        for world in self._live:
            if seeds:  # These streams differ from any that the model makes from the same seed.
                seed = seeds[world.index]
                world.python_state = random.Random(f"{'world ' * stream}{seed}").getstate()
                world.numpy_generator = np.random.MT19937([seed, stream]) if uses_numpy else None
            if uses_python:
                random.setstate(world.python_state)
            if uses_numpy:
                NUMPY.set_bit_generator(world.numpy_generator)
            yield world
            world.python_state = random.getstate() if uses_python else None

    def _departures(self, actions: Actions) -> list[tuple[_World, Any, Any]]:
        departs = (actions != self.intended).any(axis=-1)
        roles = [self.envs.roles.of[agent] for agent in self.seats]
        places = zip(np.argwhere(departs).tolist(), actions[departs].tolist(), strict=True)
        return [
            (self._worlds[w], self.seats[s], roles[s].codec.action(options[roles[s].heads]))
            for (w, s), options in places
        ]

    def _call_intended(self, world: _World, ended: ByAgent, cut: ByAgent) -> None:
        intended, seen = self.envs.model.intended, world.observations
        world.next_actions = next_actions = {}
        for agent in world.env.agents:
            if not (ended.get(agent) or cut.get(agent)):
                if agent not in seen:
                    raise InputError(f"{quote(agent)} is to act, and got no observation.")
                if intended.takes_info:
                    next_actions[agent] = intended(agent, seen[agent], info=world.infos.get(agent))
                else:
                    next_actions[agent] = intended.function(agent, seen[agent])
        for agent in self.seats:
            if cut.get(agent) and not ended.get(agent):
                self.is_truncated[world.index] = True
                self._stopped.append((world, agent))

    def _update_seats(self) -> None:
        """Check the intended actions, and fill the seats' arrays."""
        self._live = [world for world in self._live if world.next_actions]
        self.active[:], self.intended[:] = False, 0
        unchecked = sum([len(world.next_actions) for world in self._live])
        for agent, (space, codec) in self.envs.actions.items():
            if acting := [world for world in self._live if agent in world.next_actions]:
                unchecked -= len(acting)
                options, allowed = _checked(agent, acting, space, codec)
                if agent in self.seats:
                    self._update_seat(agent, acting, options, allowed)
        for world in self._live if unchecked else ():  # Only newcomers are left.
            for agent in (each for each in world.next_actions if each not in self.envs.actions):
                if agent not in world.newcomers:
                    world.newcomers[agent] = actions_of(self._taken[world.index], agent)
                _checked(agent, [world], *world.newcomers[agent])
        if self._stopped:
            self._show_last_observations()

    def _update_seat(
        self, agent: Any, acting: list[_World], options: list[Any], allowed: Masks | None
    ) -> None:
        rows, seat = np.array([world.index for world in acting]), self.seats.index(agent)
        role, seen = self.envs.roles.of[agent], [world.observations[agent] for world in acting]
        self.active[rows, seat], self.intended[rows, seat, role.heads] = True, options
        self.observations[rows, seat, role.features] = role.flatten(seen)
        self._has_masks |= allowed is not None
        if self._has_masks:
            self.masks[rows, seat, role.options] = True if allowed is None else allowed

    def _show_last_observations(self) -> None:
        """A learner bootstraps from the observations at a time limit. A model may give none."""
        stopped, self._stopped = self._stopped, []
        for seat, agent in enumerate(self.seats):
            role = self.envs.roles.of[agent]
            if own := [w for w, each in stopped if each == agent and agent in w.observations]:
                with suppress(InputError):
                    last = role.flatten([world.observations[agent] for world in own])
                    self.observations[[world.index for world in own], seat, role.features] = last


def _checked(
    agent: Any, acting: list[_World], space: Any, codec: ActionCodec | None
) -> tuple[list[Any], Masks | None]:
    """The options that an agent is to take in these worlds, and those that any masks allow."""
    chosen = [world.next_actions[agent] for world in acting]
    options = [*map(codec.options, chosen)] if codec else [a in space or None for a in chosen]
    if None in options:
        raise InputError(
            f"intended gave {quote(agent)} the action {quote(chosen[options.index(None)])}, "
            f"which is not in its action space, {space}."
        )
    if codec is None or (masks := _masks_of(agent, acting)) is None:
        return options, None
    allowed = codec.allowed(masks)
    if (is_forbidden := codec.allow(allowed, options)).any():
        raise InputError(
            f"intended gave {quote(agent)} the action {quote(chosen[is_forbidden.argmax()])}, "
            "which its action mask forbids. To read a mask in infos, let intended take a third "
            "argument."
        )
    return options, allowed


def _masks_of(agent: Any, acting: list[_World]) -> list[Any] | None:
    """Each world's mask, from its observation or else its info. None if no world has one."""
    infos = [world.infos.get(agent) for world in acting]
    is_keyed = isinstance(acting[0].observations[agent], Mapping)
    if not (is_keyed or any(infos)):
        return None
    masks = [world.observations[agent].get(MASK) for world in acting] if is_keyed else []
    if not masks or any(mask is None for mask in masks):
        given = [info.get(MASK) if info else None for info in infos]
        masks = [b if a is None else a for a, b in zip(masks or given, given, strict=True)]
    return masks if any(mask is not None for mask in masks) else None
