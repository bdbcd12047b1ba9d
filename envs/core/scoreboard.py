"""A world as a table, and that table as text or as a picture."""

from dataclasses import dataclass

import numpy as np

from repgym.envs.arrays import Floats, Frame, Integers, Masks

MAX_ROWS = 24
ROW_HEIGHT, COLUMN_WIDTH, BAR_WIDTH, MARGIN = 24, 104, 160, 16
PAPER, INK, FAINT, GOOD, BAD = "#ffffff", "#1d2733", "#6b7785", "#2f6fb0", "#c8452f"


@dataclass(frozen=True)
class PeerRow:
    """One peer on a scoreboard.

    Attributes:
        cells: Its text under each column.
        standing: From 0 to 1, drawn as a bar.
        misbehaved: Whether that bar is red.
    """

    cells: tuple[str, ...]
    standing: float
    misbehaved: bool


@dataclass(frozen=True)
class OverlayPicture:
    """One world's overlay, for drawing.

    Attributes:
        links: `[links, 2]`.
        seats: The nodes that are seats.
        standing: Each node's, from 0 to 1.
        misbehaved: Whether each node has just done so.
    """

    links: Integers
    seats: Integers
    standing: Floats
    misbehaved: Masks


@dataclass(frozen=True)
class Scoreboard:
    """One world as a table.

    Attributes:
        title: The game and the step.
        columns: The headings.
        rows: The first `MAX_ROWS` peers.
        peers: How many there are in all.
    """

    title: str
    columns: tuple[str, ...]
    rows: tuple[PeerRow, ...]
    peers: int

    @property
    def heading(self) -> str:
        hidden = self.peers - len(self.rows)
        return f"{self.title} ({hidden:,} more peers not shown)" if hidden else self.title

    def as_text(self) -> str:
        table = [self.columns, *(row.cells for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in table]
        return "\n".join([self.heading, *lines])

    def as_frame(self) -> Frame:
        from PIL import Image, ImageDraw, ImageFont

        bar_left = MARGIN + COLUMN_WIDTH * len(self.columns)
        size = (bar_left + BAR_WIDTH + MARGIN, 2 * MARGIN + ROW_HEIGHT * (len(self.rows) + 2))
        image = Image.new("RGB", size, PAPER)
        pen, font = ImageDraw.Draw(image), ImageFont.load_default(14)
        pen.text((MARGIN, MARGIN), self.heading, INK, font)
        for line, cells in enumerate([self.columns, *(row.cells for row in self.rows)], start=1):
            for column, cell in enumerate(cells):
                place = (MARGIN + COLUMN_WIDTH * column, MARGIN + ROW_HEIGHT * line)
                pen.text(place, cell, FAINT if line == 1 else INK, font)
        for line, row in enumerate(self.rows, start=2):
            top = MARGIN + ROW_HEIGHT * line + 2
            right = bar_left + max(2, round(BAR_WIDTH * row.standing))
            pen.rectangle((bar_left, top, right, top + 14), BAD if row.misbehaved else GOOD)
        return np.array(image)
