"""What a game is built from: its interface, compiled rules, records and random streams.

Importing this package loads Numba. The built-in games use these names, and so can yours.
"""

from repgym.envs.core.compiler import Kernel, compiled, each_world, inlined_rule, rule
from repgym.envs.core.config import Fit, GameConfig, Lever, Preset, require_ordered
from repgym.envs.core.game import Game, Transition
from repgym.envs.core.layout import Feature, Head, Layout, box
from repgym.envs.core.measures import Decision, Metric, Tally, tally, tally_among
from repgym.envs.core.records import (
    clear,
    one_record,
    params_at,
    record,
    rounded_half_up,
    world_record,
)
from repgym.envs.core.scoreboard import OverlayPicture, PeerRow, Scoreboard
from repgym.envs.core.streams import key_of_round, key_of_setup, pick, substream, uniform
from repgym.envs.core.wrapper import GameWrapper

__all__ = [
    "Decision",
    "Feature",
    "Fit",
    "Game",
    "GameConfig",
    "GameWrapper",
    "Head",
    "Kernel",
    "Layout",
    "Lever",
    "Metric",
    "OverlayPicture",
    "PeerRow",
    "Preset",
    "Scoreboard",
    "Tally",
    "Transition",
    "box",
    "clear",
    "compiled",
    "each_world",
    "inlined_rule",
    "key_of_round",
    "key_of_setup",
    "one_record",
    "params_at",
    "pick",
    "record",
    "require_ordered",
    "rounded_half_up",
    "rule",
    "substream",
    "tally",
    "tally_among",
    "uniform",
    "world_record",
]
