"""The trust game: its declarations, and its arrays handed to the kernels and the mechanism."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from repgym.envs.arrays import Actions, Floats
from repgym.envs.common.trading import measures
from repgym.envs.common.trading.game import TradingGame
from repgym.envs.core import Preset
from repgym.envs.mechanisms import dealings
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
    metrics = measures.METRICS
    decisions = measures.DECISIONS
    unit = "money, in the unit of the price"
    per_world = (*TradingGame.per_world, "_ratings")
    beyond_reach = (
        "cheat on dear sales after cheap honest ones, since all have one price",
        "answer a rating, or act before one is heard",
    )

    def __init__(self, config: TrustConfig, worlds: int = 1, time_limit: int | None = None) -> None:
        super().__init__(config, worlds, time_limit)
        self._ratings = np.zeros((self.worlds, config.requests + self.seats), dealings.RATING)

    def _advance(self, actions: Actions) -> Floats:
        requests = self._requesters, self._candidates
        self._run(kernel.open_round, self.steps, actions, self._replaced, *requests)
        dealings.forget(self.mechanism, self._replaced)
        dealings.ask(self.mechanism, *requests, self._trusts)
        rewards = self._payoffs(
            kernel.close_round, self.steps, *requests, self._trusts, self._ratings
        )
        dealings.tell(self.mechanism, self._ratings)
        self.mechanism.pass_time(self.config.seconds_per_round)
        return rewards
