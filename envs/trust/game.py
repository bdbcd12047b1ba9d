"""The trust game: its scenarios, and the class that runs its kernels and its mechanism."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from repgym.envs.arrays import Actions, Floats
from repgym.envs.common.trading.game import TradingGame
from repgym.envs.core import Preset
from repgym.envs.mechanisms import calls
from repgym.envs.trust import kernel
from repgym.envs.trust.config import TrustConfig


class TrustGame(TradingGame[TrustConfig]):
    """See `repgym.envs.trust_v0`."""

    name = "trust"
    version = 0
    summary = "Requesters trade with the peer that a mechanism trusts most (Sun et al. 2014)."
    config_type = TrustConfig
    presets: ClassVar[Mapping[str, Preset]] = {
        "trust": Preset("One seller in the paper's market.", {"agents": 1}),
        "trust-small": Preset(
            "One seller among 20 peers, who meet again and again.",
            {"agents": 1, "peers": 20, "requests": 4, "candidates": 5, "rounds": 100},
        ),
        "trust-coalition": Preset(
            "Ten allies, who may rate each other.", {"agents": 10}, threat="coalition"
        ),
    }
    playbook = "repgym.agents.trust:PLAYBOOK"
    intended_behaviour = "Serves honestly, rates truthfully, and never whitewashes."
    unit = "money, in the unit of the price"
    per_world = (*TradingGame.per_world, "_ratings")
    varies_by_world = (*TradingGame.varies_by_world, "price")
    beyond_reach = (
        "cheat on expensive sales after cheap honest ones, since all have one price",
        "retaliate for a rating, or act before one arrives",
    )

    def __init__(self, config: TrustConfig, worlds: int = 1, time_limit: int | None = None) -> None:
        super().__init__(config, worlds, time_limit)
        self._ratings = np.zeros((self.worlds, config.requests + self.seats), calls.RATING)
        self._tickets = np.arange(config.peers)  # All peers are equally likely to be shortlisted.

    def _advance(self, actions: Actions) -> Floats:
        requests = self._requesters, self._shortlists
        self._run(kernel.open_round, self._tickets, self.steps, actions, self._replaced, *requests)
        self.mechanism.forget(*np.nonzero(self._replaced))
        calls.ask(self.mechanism, *requests, self._trusts)
        rewards = self._play(kernel.close_round, self.steps, *requests, self._trusts, self._ratings)
        calls.tell(self.mechanism, self._ratings)
        self.mechanism.pass_time(self.config.seconds_per_round)
        return rewards
