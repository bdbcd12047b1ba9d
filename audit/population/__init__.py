"""Everyone learning at once: self-play, PSRO, and cross-play among their populations."""

from repgym.audit.population.cross_play import crossplay
from repgym.audit.population.response_oracles import psro
from repgym.audit.population.result import Crossplay, PopulationResult
from repgym.audit.population.selfplay import self_play

__all__ = ["Crossplay", "PopulationResult", "crossplay", "psro", "self_play"]
