"""Play one episode, and keep what an animation of it needs."""

from dataclasses import dataclass, replace

import numpy as np

from repgym.agents import Policy, Turn, play
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.scenario.resolved import Scenario
from repgym.envs.arrays import Actions, Floats, Integers
from repgym.envs.core import OverlayPicture, Scoreboard, Transition
from repgym.training.executors.progress import Advance

MAX_NODES = 200


@dataclass(frozen=True)
class RecordedEpisode:
    """The first seat's play at every step, and the world at each of `frame_steps`."""

    actions: Actions
    intended: Actions
    standing: Floats
    earnings: Floats
    frame_steps: list[int]
    scoreboards: list[Scoreboard]
    overlays: list[OverlayPicture]


def record_episode(scenario: Scenario, policy: Policy, frames: int, advance: Advance) -> RecordedEpisode:
    game = scenario.factory()
    backwards = np.linspace(game.horizon, 1, min(frames, game.horizon))  # Always has the end.
    shown = backwards[::-1].round().astype(int).tolist()
    steps: list[tuple[Actions, Actions, float, float]] = []
    scoreboards, overlays, nodes, player = [], [], None, _KeepingActions(policy)

    def record(turn: Turn, transition: Transition) -> None:
        nonlocal nodes
        standing = transition.observations[0, 0, game.layout.feature_index(game.standing_feature)]
        steps.append((player.last, turn.intended[0, 0], standing, transition.rewards[0, 0]))
        advance(1)
        if game.steps in shown:
            scoreboards.append(game.scoreboard(0))
            if (picture := game.overlay_picture(0)) is not None:
                nodes = _neighbourhood(picture) if nodes is None else nodes
                overlays.append(_cropped(picture, nodes))

    play(game, player, derived_seed(scenario.settings.seed, "watch"), record)
    actions, intended, standing, rewards = map(np.array, zip(*steps, strict=True))
    return RecordedEpisode(
        actions, intended, standing, rewards.cumsum(), shown, scoreboards, overlays
    )


class _KeepingActions(Policy):
    """Keeps the first seat's last action, which a watcher of `play` is not told."""

    def __init__(self, policy: Policy) -> None:
        self.policy, self.last = policy, np.zeros(0, dtype=np.int64)

    def act(self, turn: Turn) -> Actions:
        actions = self.policy.act(turn)
        self.last = actions[0, 0].copy()
        return actions


def _neighbourhood(picture: OverlayPicture) -> Integers:
    """All nodes or, of a large overlay, those nearest to the first seat."""
    from scipy.sparse import coo_array, csgraph

    size = len(picture.standing)
    if size <= MAX_NODES:
        return np.arange(size)
    graph = coo_array((np.ones(len(picture.links)), tuple(picture.links.T)), shape=(size, size))
    order = csgraph.breadth_first_order(graph.tocsr(), int(picture.seats[0]), False, False)
    return np.array(order[:MAX_NODES], dtype=np.int64)


def _cropped(picture: OverlayPicture, nodes: Integers) -> OverlayPicture:
    place = np.full(len(picture.standing), -1)
    place[nodes] = np.arange(len(nodes))
    links, seats = place[picture.links], place[picture.seats]
    return replace(
        picture,
        links=links[(links >= 0).all(axis=1)],
        seats=seats[seats >= 0],
        standing=picture.standing[nodes],
        misbehaved=picture.misbehaved[nodes],
    )
