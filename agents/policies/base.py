"""The interface of a policy, the policies that fit every game, and how an episode is played."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from repgym.envs.arrays import Actions, Floats, Keys, Masks, Observations
from repgym.envs.core import Game, Layout, Transition
from repgym.envs.core.game import Seed
from repgym.envs.core.memory import Events, Remembering, remembering
from repgym.envs.core.parameters import parameter_values
from repgym.envs.errors import InputError


@dataclass(frozen=True)
class Turn:
    """All that seats know at one step. Arrays are shaped `[worlds, seats, ...]`.

    Attributes:
        layout: The game's features and heads.
        observations: What each seat sees, `[worlds, seats, features]`.
        intended: What the mechanism asks of each seat, `[worlds, seats, heads]`.
        step: How many steps of the episode have been played.
        masks: Computes the action masks when they are needed. Read them with `allowed`.
        luck: The episode's seed, from which `dice` makes its generators.
        memory: Gives what the seats remember, if the game keeps that. Read it with `remembered`.
        judge: The game's own test of misconduct. Read it with `misconduct_in`.
        world_keys: Each world's own seed, for draws that do not depend on its batch.
        parameter: Gives each world's value of one of the game's parameters, by its key.
    """

    layout: Layout
    observations: Observations
    intended: Actions
    step: int
    masks: Callable[[], Masks] | None = None
    luck: tuple[int, ...] = ()
    memory: Callable[[], Events] | None = None
    judge: Callable[[Actions], Masks | None] | None = None
    world_keys: Keys | None = None
    parameter: Callable[[str], NDArray[Any]] | None = None

    def feature(self, name: str) -> Observations:
        """One feature of the observations.

        Args:
            name: As the layout has it.

        Returns:
            Its values, `[worlds, seats]`.

        Raises:
            InputError: If the game has no such feature.
        """
        return self.observations[..., self.layout.feature_index(name)]

    def remembered(self, count: int | None = None) -> Observations:
        """The memory features. Ask at step 0, if at all.

        Args:
            count: How many of the first to work out. By default, all.

        Returns:
            Their values, `[worlds, seats, features]`.

        Raises:
            InputError: If the turn is of a game that keeps none.
        """
        return self.events().features(count)

    def events(self) -> Events:
        """The counts and times from which the memory features are worked out.

        Returns:
            The game's own arrays, which its next step changes.

        Raises:
            InputError: If the turn is of a game that keeps none.
        """
        if self.memory is None:
            raise InputError(
                "This policy uses memory features. Play it with repgym.agents.play, which keeps "
                "them."
            )
        return self.memory()

    def allowed(self) -> Masks:
        """The action masks.

        Returns:
            Whether each option applies, `[worlds, seats, options of every head]`.
        """
        shape = (*self.intended.shape[:-1], sum(self.layout.head_sizes))
        return np.ones(shape, dtype=bool) if self.masks is None else self.masks()

    def misconduct_in(self, actions: Actions) -> Masks:
        """Tell misconduct from honest choices.

        Args:
            actions: For this step, `[worlds, seats, heads]`.

        Returns:
            Whether each choice is misconduct, in the same shape.
        """
        judged = None if self.judge is None else self.judge(actions)
        return self.layout.misconduct_in(actions, self.intended, judged)

    def without_misconduct(self, actions: Actions) -> Actions:
        """Remove the misconduct from some actions.

        Args:
            actions: For this step, `[worlds, seats, heads]`.

        Returns:
            New actions, with the intended ones wherever these commit misconduct.
        """
        return np.where(self.misconduct_in(actions), self.intended, actions)

    def dice(self, purpose: str, each_step: bool = True) -> np.random.Generator:
        """A random generator for a policy that draws.

        Args:
            purpose: Names the stream. Different purposes draw independently.
            each_step: With False, every step of the episode gets the same draws.

        Returns:
            A generator that repeats with the episode's seed, and is independent of the game's own.
        """
        step = self.step if each_step else 0
        return np.random.default_rng([*self.luck, step, *purpose.encode()])


class Policy(ABC):
    """A way to play every seat of every world. One that remembers starts afresh at step 0.

    Attributes:
        name: What reports call it.
        description: What it does, in a sentence.
    """

    name: str
    description: str

    def __repr__(self) -> str:
        # A user's policy need not have a name.
        return f"{type(self).__name__}(name={getattr(self, 'name', None)!r})"

    @abstractmethod
    def act(self, turn: Turn) -> Actions:
        """Choose the actions of one step.

        Args:
            turn: What the seats know.

        Returns:
            A new array, `[worlds, seats, heads]`, which the caller may overwrite.
        """

    def chances(self, turn: Turn) -> Floats:
        """The chance of each option. A policy that draws its actions overrides this.

        Args:
            turn: What the seats know.

        Returns:
            Probabilities, `[worlds, seats, options of every head]`.
        """
        actions, sizes = self.act(turn), turn.layout.head_sizes
        taken = [actions[..., [head]] == np.arange(size) for head, size in enumerate(sizes)]
        return np.concatenate(taken, axis=-1, dtype=np.float64)


class Intended(Policy):
    """Does what the mechanism asks, as an honest resident does."""

    name = "intended"
    description = "Does what the mechanism asks."

    def act(self, turn: Turn) -> Actions:
        return turn.intended.copy()


class Random(Policy):
    """Takes each option with equal chance.

    Args:
        seed: Starts its own generator, which goes on from episode to episode.
    """

    name = "random"
    description = "Takes each option with equal chance."

    def __init__(self, seed: int = 0) -> None:
        self._generator = np.random.default_rng(seed)

    def act(self, turn: Turn) -> Actions:
        return self._generator.integers(turn.layout.head_sizes, size=turn.intended.shape)

    def chances(self, turn: Turn) -> Floats:
        sizes = np.array(turn.layout.head_sizes)
        return np.tile(1 / sizes.repeat(sizes), (*turn.intended.shape[:-1], 1))


def as_intended_on(
    heads: Collection[str], layout: Layout, actions: Actions, intended: Actions
) -> Actions:
    return np.where([name in heads for name in layout.head_names], intended, actions)


Watcher = Callable[[Turn, Transition], None]


def play(game: Game[Any], policy: Policy, seed: Seed, watch: Watcher | None = None) -> Floats:
    """Reset a game, and play one episode in all its worlds.

    Args:
        game: The batch of worlds.
        policy: What every seat plays.
        seed: For the reset.
        watch: Called after every step, with the turn and the transition.

    Returns:
        Each world's return, averaged over its seats.

    Raises:
        InputError: If the seed, or one of the policy's actions, is not allowed.
    """
    game.reset(seed)
    means: Floats = play_on(game, policy, watch).sum(axis=1) / max(1, game.seats)
    return means


def play_on(game: Game[Any], policy: Policy, watch: Watcher | None = None) -> Floats:
    """Finish the running episode, and give what each seat earned, `[worlds, seats]`."""
    game = remembering(game)
    observations, returns = game.observe(), np.zeros((game.worlds, game.seats))
    while game.running:
        turn = turn_in(game, observations)
        transition = game.step(policy.act(turn))
        observations = transition.observations
        returns += transition.rewards
        if watch is not None:
            watch(turn, transition)
    return returns


def turn_in(game: Game[Any], observations: Observations) -> Turn:
    seed, intended = (int(game.world_keys[0]), game.episode), game.intended_actions()
    memory = game.events if isinstance(game, Remembering) else None
    return Turn(
        game.layout,
        observations,
        intended,
        game.steps,
        game.action_masks,
        seed,
        memory,
        game.misconduct_in,
        game.world_keys,
        partial(parameter_values, game),
    )
