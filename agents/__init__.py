"""Ways to play: scripted attacks, exact solvers and saved policies. Never loads torch."""

from repgym.agents.catalog import find_policy, trained_in
from repgym.agents.playbook import (
    Bounds,
    NoExactSolutionError,
    Playbook,
    Question,
    Solution,
    TradeOff,
)
from repgym.agents.policies.base import Intended, Policy, Random, Turn, play
from repgym.agents.policies.network import Encoder, NetworkPolicy
from repgym.agents.policies.scripted import Knob, Scripted
from repgym.agents.policies.storage import load_policy, save_policy
from repgym.agents.policies.supplied import TrainedModel
from repgym.agents.populations import load_population, save_population
from repgym.agents.wrappers.masking import WithoutMisconduct

__all__ = [
    "Bounds",
    "Encoder",
    "Intended",
    "Knob",
    "NetworkPolicy",
    "NoExactSolutionError",
    "Playbook",
    "Policy",
    "Question",
    "Random",
    "Scripted",
    "Solution",
    "TradeOff",
    "TrainedModel",
    "Turn",
    "WithoutMisconduct",
    "find_policy",
    "load_policy",
    "load_population",
    "play",
    "save_policy",
    "save_population",
    "trained_in",
]
