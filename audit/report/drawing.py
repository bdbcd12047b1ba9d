"""The look that all charts share, and their export as SVG."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from repgym.audit.scenario.keys import typed_text
from repgym.envs.errors import printable

INK, FAINT, RULE = "#1d2733", "#5f6b79", "#e3e7ec"
# Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, RED, GREEN, ORANGE, PINK, SKY = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#e69f00",
    "#cc79a7",
    "#56b4e9",
)
WIDTH = 9.0
STYLE: dict[str, Any] = {
    "axes.edgecolor": FAINT,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.labelcolor": INK,
    "axes.prop_cycle": f"cycler(color={[BLUE, RED, GREEN, ORANGE, PINK, SKY]})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "font.size": 10,
    "grid.color": RULE,
    "legend.frameon": False,
    "svg.hashsalt": "repgym",  # The same result then gives the same bytes.
    "text.color": INK,
    "text.parse_math": False,  # A name may hold dollar signs.
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "ytick.labelcolor": INK,
    "xtick.labelcolor": INK,
}


@dataclass(frozen=True)
class Chart:
    """A finished drawing. `name` is its file's stem."""

    name: str
    caption: str
    svg: bytes

    @property
    def data_url(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg).decode()


@contextmanager
def canvas(height: float) -> Iterator[Figure]:
    """A figure in the shared style, whatever the user's own Matplotlib settings are."""
    with matplotlib.style.context(STYLE, after_reset=True):
        yield Figure(figsize=(WIDTH, height), layout="constrained")


def finish(figure: Figure, name: str, caption: str) -> Chart:
    """Call this inside `canvas`, since some of the style applies only now."""
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A user's name may be in any script.
        figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    return Chart(name, caption, stream.getvalue())


def label_text(value: object, longest: int = 18) -> str:
    """A user's value as a short label. A path's end says the most, and XML has no control codes."""
    text = printable(typed_text(value))
    return text if len(text) <= longest else f"…{text[1 - longest :]}"


def key_label(key: str, longest: int) -> str:
    """A key as the label of an axis. A long one has its tables on a line of their own."""
    tables, _, name = key.rpartition(".")
    lines = [tables, name] if tables and len(key) > longest else [key]
    return "\n".join(label_text(each, longest) for each in lines)


def use_log_scale(axes: Axes) -> None:
    """Matplotlib's own labels for this scale are in its maths notation, which is switched off."""
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
