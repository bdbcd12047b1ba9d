"""Score rules: the small state machines by which a client scores a peer, and bans it."""

from repgym.envs.score_rules.clients import CLIENTS
from repgym.envs.score_rules.interface import ScoreRule
from repgym.envs.score_rules.table import ScoreTable

__all__ = ["CLIENTS", "ScoreRule", "ScoreTable"]
