"""Readers for real data, as people save it."""

from repgym.envs.data.graphs import as_overlay, read_graph
from repgym.envs.data.kinds import read_data
from repgym.envs.data.log import RatingLog
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.overlay import Overlay
from repgym.envs.data.ratings import read_ratings

__all__ = [
    "Overlay",
    "RatingLog",
    "ReadOptions",
    "as_overlay",
    "read_data",
    "read_graph",
    "read_ratings",
]
