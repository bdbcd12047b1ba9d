"""The games that are measured, and a batch of one as a contender. Every peer is a seat."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from racing import Contender

from repgym.envs import make_game
from repgym.envs.arrays import Actions
from repgym.envs.core.game import Game

# Actions are drawn ahead, since choosing them is the caller's work, and are then reused.
DRAWN_STEPS = 61


@dataclass(frozen=True)
class Subject:
    """`times_jax` is its target. `peers` and `steps` are the parameters that set those sizes."""

    game: str
    worlds: int
    times_jax: float
    peers: tuple[str, ...] = ("peers",)
    steps: tuple[str, ...] = ("rounds",)
    parameters: dict[str, Any] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return ", ".join([f"`{self.game}`", *(f"`{k}={v}`" for k, v in self.parameters.items())])

    def make(self, worlds: int | None = None, **more: Any) -> Game[Any]:
        return make_game(self.game, worlds or self.worlds, **self.parameters | more)


SUBJECTS = (
    Subject("premium", 4096, 20, ("providers", "clients"), ("sales",)),
    Subject("premium", 4096, 20, ("providers", "clients"), ("sales",), {"providers": 4}),
    Subject("timing", 4096, 20, ("players",)),
    Subject("bans", 4096, 20),
    Subject("norms", 256, 5),
    Subject("whitewash", 16, 5),
    Subject("trust", 128, 5, ("peers", "requests")),
    Subject("marketplace", 128, 2, ("peers", "requests")),
    Subject("forgery", 64, 5),
    Subject("bazaar", 256, 2),
)


def random_actions(game: Game[Any]) -> Actions:
    """Shaped `[DRAWN_STEPS, worlds, seats, heads]`."""
    sizes = game.layout.head_sizes
    shape = (DRAWN_STEPS, game.worlds, game.seats, len(sizes))
    return np.random.default_rng(0).integers(sizes, size=shape)


def episodes_of(game: Game[Any]) -> Contender:
    """Whole episodes with their resets, since a step's cost changes as the world fills."""
    actions = random_actions(game)
    game.reset(0)

    def episode() -> int:
        game.reset()
        while game.running:
            game.step(actions[game.steps % DRAWN_STEPS])
        return game.worlds * game.seats * game.steps

    return episode
