"""The rules: batched games, data readers, and PettingZoo and Gymnasium adapters.

Importing this package registers every game with PettingZoo and Gymnasium. It never loads torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from repgym.envs.errors import InputError, InputWarning
from repgym.envs.mechanisms import Mechanism, check_mechanism
from repgym.envs.registry import game_names, game_type, make_game, register, register_installed
from repgym.envs.user_code.model import Chance, Model

if TYPE_CHECKING:
    from repgym.envs.core.config import Fit, GameConfig, Preset
    from repgym.envs.core.game import Game, Transition
    from repgym.envs.core.layout import Feature, Head, Layout
    from repgym.envs.core.measures import Decision, Metric, Tally, tally
    from repgym.envs.core.wrapper import GameWrapper
    from repgym.envs.outside.game import from_pettingzoo
    from repgym.envs.score_rules import ScoreRule, ScoreTable

_BUILT_IN = ["premium", "whitewash", "timing", "trust", "forgery", "bazaar", "marketplace", "bans"]
_BUILT_IN += ["norms", "gossip"]
for _name in _BUILT_IN:
    register(_name, 0, f"repgym.envs.{_name}.game:{_name.capitalize()}Game")
register_installed()

__all__ = [
    "Chance",
    "Decision",
    "Feature",
    "Fit",
    "Game",
    "GameConfig",
    "GameWrapper",
    "Head",
    "InputError",
    "InputWarning",
    "Layout",
    "Mechanism",
    "Metric",
    "Model",
    "Preset",
    "ScoreRule",
    "ScoreTable",
    "Tally",
    "Transition",
    "check_mechanism",
    "from_pettingzoo",
    "game_names",
    "game_type",
    "make_game",
    "register",
    "tally",
]

# The remaining names load Numba, so they are imported on first use: from `core`, or from here.
_LAZY_MODULES = {
    "from_pettingzoo": "repgym.envs.outside.game",
    "ScoreRule": "repgym.envs.score_rules",
    "ScoreTable": "repgym.envs.score_rules",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY_MODULES.get(name, "repgym.envs.core")), name)
