"""Ways to play the forgery game."""

from repgym.agents.forgery.scripts import attacks, honest_scripts
from repgym.agents.playbook import Playbook

PLAYBOOK = Playbook(attacks, honest_scripts)

__all__ = ["PLAYBOOK", "attacks", "honest_scripts"]
