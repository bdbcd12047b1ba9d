"""The trust game has the scripted attacks of any market, and no others."""

from repgym.agents.playbook import Playbook
from repgym.agents.trading import attacks

PLAYBOOK = Playbook(attacks)
