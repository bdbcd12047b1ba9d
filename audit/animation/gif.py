"""Record an episode and draw it as a GIF: the peers on the left, the first seat on the right."""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from textwrap import shorten

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator, NullLocator
from PIL import Image

from repgym.agents import Policy, Turn, play
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.report.drawing import BLUE, FAINT, INK, RED, RULE, canvas
from repgym.audit.scenario.resolved import Scenario
from repgym.envs.arrays import Actions, Floats, Integers
from repgym.envs.core import Layout, OverlayPicture, Scoreboard, Transition
from repgym.training.executors.progress import Advance

MAX_NODES = 200
# With more heads than this, their names are set smaller so that they do not overlap.
MAX_HEADS_IN_FULL_SIZE = 7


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


def record_episode(
    scenario: Scenario, policy: Policy, frames: int, advance: Advance
) -> RecordedEpisode:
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


# In milliseconds: the whole animation, the least and the most for a frame, and its last frame.
DURATION, MIN_FRAME, MAX_FRAME, LAST_FRAME = 9000, 20, 600, 2000
MAX_TITLE = 70

# Updates a panel to show one frame.
Painter = Callable[[int], None]


def animate(scenario: Scenario, policy: str, episode: RecordedEpisode, advance: Advance) -> bytes:
    layout, images = scenario.config.layout(), []
    with canvas(4.8) as figure:
        has_peers = scenario.config.peer_count > 1
        surface, grid = FigureCanvasAgg(figure), figure.add_gridspec(3, 1 + has_peers)
        right = [figure.add_subplot(grid[row, -1]) for row in range(3)]
        painters = [_seat_panels(right, episode, layout, scenario.game_type.standing_feature)]
        if has_peers:
            peers_panel = _overlay_panel if episode.overlays else _bars_panel
            painters.append(peers_panel(figure.add_subplot(grid[:, 0]), episode))
        name = "".join(filter(str.isprintable, f"{scenario.name}, played by {policy}"))
        title = figure.suptitle(" ", x=0.01, ha="left", fontsize=12)
        for frame, step in enumerate(episode.frame_steps):
            title.set_text(f"Round {step:,} of {len(episode.actions):,}: {name[:MAX_TITLE]}")
            for paint in painters:
                paint(frame)
            with warnings.catch_warnings():  # A letter that the font lacks is drawn as a box.
                warnings.filterwarnings("ignore", "Glyph")
                surface.draw()
            figure.set_layout_engine("none")  # The panels must not move from frame to frame.
            images.append(Image.fromarray(np.array(surface.buffer_rgba())).convert("RGB"))
            advance(1)
    return _gif(images)


def _gif(images: list[Image.Image]) -> bytes:
    palette, stream = images[-1].quantize(128), io.BytesIO()
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    each = max(MIN_FRAME, min(MAX_FRAME, DURATION // len(images)))
    durations = [*[each] * len(rest), LAST_FRAME] if rest else LAST_FRAME
    first.save(stream, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    return stream.getvalue()


def _overlay_panel(axes: Axes, episode: RecordedEpisode) -> Painter:
    import networkx

    graph: networkx.Graph[int] = networkx.Graph()
    graph.add_nodes_from(range(len(episode.overlays[0].standing)))
    for picture in episode.overlays:
        graph.add_edges_from(map(tuple, picture.links.tolist()))
    linked = graph.subgraph(node for node in graph if graph.degree(node))
    places = networkx.spring_layout(linked, seed=0) if len(linked) else {}
    points = np.array([places.get(node, (0.0, 0.0)) for node in graph])
    links = LineCollection([], colors=FAINT, linewidths=0.4, alpha=0.45, zorder=1)
    axes.add_collection(links)
    dots = axes.scatter(*points.T, linewidths=0, zorder=2)
    rings = axes.scatter([], [], s=190, facecolors="none", edgecolors=INK, linewidths=1.4, zorder=3)
    axes.set_title("Seats are ringed. Size is standing, and red is misconduct.", fontsize=9)
    axes.set_axis_off()

    def paint(frame: int) -> None:
        picture = episode.overlays[frame]
        is_present = np.isin(np.arange(len(points)), [*picture.links.ravel(), *picture.seats])
        links.set_segments(list(points[picture.links]))
        dots.set_sizes(is_present * (8 + 70 * picture.standing))
        dots.set_facecolor(np.where(picture.misbehaved, RED, BLUE).tolist())
        rings.set_offsets(points[picture.seats])

    return paint


def _bars_panel(axes: Axes, episode: RecordedEpisode) -> Painter:
    rows = episode.scoreboards[0].rows
    bars = axes.barh(range(len(rows)), 0, height=0.7)
    axes.set_yticks(range(len(rows)), [" ".join(row.cells[:2]) for row in rows], fontsize=8)
    axes.set(xlim=(0, 1.02), ylim=(max(8, len(rows)) - 0.5, -0.5))
    axes.xaxis.set_major_locator(NullLocator())
    axes.yaxis.grid(False)
    axes.set_title("Length is standing. Red is a cheat, fault or whitewash.", fontsize=9)

    def paint(frame: int) -> None:
        for bar, row in zip(bars, episode.scoreboards[frame].rows, strict=False):
            bar.set(width=max(0.015, row.standing), color=RED if row.misbehaved else BLUE)

    return paint


def _seat_panels(
    panels: list[Axes], episode: RecordedEpisode, layout: Layout, standing: str
) -> Painter:
    *charts, marks = panels
    rounds, lines = np.arange(1, len(episode.actions) + 1), []
    series = {standing.replace("_", " ").capitalize(): episode.standing, "Return": episode.earnings}
    for axes, (label, values) in zip(charts, series.items(), strict=True):
        axes.plot(rounds, values, color=RULE)
        lines.append((axes.plot([], [], color=BLUE)[0], values))
        axes.set(ylabel=label)
        axes.tick_params(labelbottom=False)
    heads = [index for index, head in enumerate(layout.heads) if head.size > 1]
    departed = (episode.actions != episode.intended)[:, heads]
    (dots,) = marks.plot([], [], "|", color=RED, markersize=9)
    marks.set_yticks(range(len(heads)), [layout.head_names[index] for index in heads])
    if len(heads) > MAX_HEADS_IN_FULL_SIZE:
        marks.tick_params(axis="y", labelsize=10 * MAX_HEADS_IN_FULL_SIZE / len(heads))
    marks.set_xlabel("Round. A mark is a departure from what is intended.")
    marks.set_ylim(len(heads) - 0.5, -0.5)
    for axes in panels:
        axes.set_xlim(0.5, len(rounds) + 0.5)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))

    def paint(frame: int) -> None:
        step = episode.frame_steps[frame]
        for line, values in lines:
            line.set_data(rounds[:step], values[:step])
        when, which = np.nonzero(departed[:step])
        dots.set_data(when + 1, which)
        chosen = (layout.heads[index].options[episode.actions[step - 1, index]] for index in heads)
        title = shorten(f"Seat 0: {', '.join(chosen)}", 56, placeholder="…")
        charts[0].set_title(title, fontsize=9)

    return paint
