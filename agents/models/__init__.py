"""The exact solver of a user's model."""

from repgym.agents.models.solver import solve
from repgym.agents.playbook import Playbook

PLAYBOOK = Playbook(solve=solve, solve_for=solve)

__all__ = ["PLAYBOOK", "solve"]
