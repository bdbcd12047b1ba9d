"""One episode as a GIF: the peers on the left, and the first seat's play on the right."""

import io
import warnings
from collections.abc import Callable
from textwrap import shorten

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator, NullLocator
from PIL import Image

from repgym.audit.report.drawing import BLUE, FAINT, INK, RED, RULE, canvas
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.studies.watch.footage import Footage
from repgym.envs.core import Layout
from repgym.training.executors.progress import Advance

MILLISECONDS, SLOWEST_FRAME, LAST_FRAME = 9000, 600, 2000
LONGEST_TITLE = 70

Painter = Callable[[int], None]


def animate(scenario: Scenario, policy: str, footage: Footage, advance: Advance) -> bytes:
    layout, images = scenario.config.layout(), []
    with canvas(4.8) as figure:
        has_peers = scenario.config.peer_count > 1
        surface, grid = FigureCanvasAgg(figure), figure.add_gridspec(3, 1 + has_peers)
        right = [figure.add_subplot(grid[row, -1]) for row in range(3)]
        peers = _overlay if footage.overlays else _bars
        paint_peers = peers(figure.add_subplot(grid[:, 0]), footage) if has_peers else None
        paint_seat = _seat(right, footage, layout, scenario.game_type.standing_feature)
        name = "".join(filter(str.isprintable, f"{scenario.name}, played by {policy}"))
        title = figure.suptitle(" ", x=0.01, ha="left", fontsize=12)
        for frame, step in enumerate(footage.frame_steps):
            title.set_text(f"Round {step:,} of {len(footage.actions):,}: {name[:LONGEST_TITLE]}")
            if paint_peers is not None:
                paint_peers(frame)
            paint_seat(step)
            with warnings.catch_warnings():  # A letter that the font lacks is drawn as a box.
                warnings.filterwarnings("ignore", "Glyph")
                surface.draw()
            figure.set_layout_engine("none")  # The panels must not move from frame to frame.
            images.append(Image.fromarray(np.array(surface.buffer_rgba())).convert("RGB"))
            advance(1)
    palette = images[-1].quantize(128)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    each = max(20, min(SLOWEST_FRAME, MILLISECONDS // len(images)))
    stream, durations = io.BytesIO(), [*[each] * len(rest), LAST_FRAME]
    first.save(
        stream,
        "GIF",
        save_all=True,
        append_images=rest,
        duration=durations if rest else LAST_FRAME,
        loop=0,
    )
    return stream.getvalue()


def _overlay(axes: Axes, footage: Footage) -> Painter:
    import networkx

    graph: networkx.Graph[int] = networkx.Graph()
    graph.add_nodes_from(range(len(footage.overlays[0].standing)))
    for picture in footage.overlays:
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
        picture = footage.overlays[frame]
        is_present = np.isin(np.arange(len(points)), [*picture.links.ravel(), *picture.seats])
        links.set_segments(list(points[picture.links]))
        dots.set_sizes(is_present * (8 + 70 * picture.standing))
        dots.set_facecolor(np.where(picture.misbehaved, RED, BLUE).tolist())
        rings.set_offsets(points[picture.seats])

    return paint


def _bars(axes: Axes, footage: Footage) -> Painter:
    rows = footage.scoreboards[0].rows
    bars = axes.barh(range(len(rows)), 0, height=0.7)
    axes.set_yticks(range(len(rows)), [" ".join(row.cells[:2]) for row in rows], fontsize=8)
    axes.set(xlim=(0, 1.02), ylim=(max(8, len(rows)) - 0.5, -0.5))
    axes.xaxis.set_major_locator(NullLocator())
    axes.yaxis.grid(False)
    axes.set_title("Length is standing. Red is a cheat, fault or whitewash.", fontsize=9)

    def paint(frame: int) -> None:
        for bar, row in zip(bars, footage.scoreboards[frame].rows, strict=False):
            bar.set(width=max(0.015, row.standing), color=RED if row.misbehaved else BLUE)

    return paint


def _seat(panels: list[Axes], footage: Footage, layout: Layout, standing: str) -> Painter:
    *charts, marks = panels
    rounds, lines = np.arange(1, len(footage.actions) + 1), []
    series = {standing.replace("_", " ").capitalize(): footage.standing, "Return": footage.earnings}
    for axes, (label, values) in zip(charts, series.items(), strict=True):
        axes.plot(rounds, values, color=RULE)
        lines.append((axes.plot([], [], color=BLUE)[0], values))
        axes.set(ylabel=label)
        axes.tick_params(labelbottom=False)
    heads = [index for index, head in enumerate(layout.heads) if head.size > 1]
    departed = (footage.actions != footage.intended)[:, heads]
    (dots,) = marks.plot([], [], "|", color=RED, markersize=9)
    marks.set_yticks(range(len(heads)), [layout.head_names[index] for index in heads])
    marks.set(
        xlabel="Round. A mark is a departure from what is intended.", ylim=(len(heads) - 0.5, -0.5)
    )
    for axes in panels:
        axes.set_xlim(0.5, len(rounds) + 0.5)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))

    def paint(step: int) -> None:
        for line, values in lines:
            line.set_data(rounds[:step], values[:step])
        when, which = np.nonzero(departed[:step])
        dots.set_data(when + 1, which)
        chosen = (layout.heads[index].options[footage.actions[step - 1, index]] for index in heads)
        charts[0].set_title(
            shorten(f"Seat 0: {', '.join(chosen)}", 56, placeholder="…"), fontsize=9
        )

    return paint
