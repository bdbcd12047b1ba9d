"""The trust game's parameters."""

from typing import Any

from repgym.envs.common.trading.config import TradingConfig
from repgym.envs.data.log import RatingLog
from repgym.envs.errors import InputError


class TrustConfig(TradingConfig):
    """Parameters of `trust_v0`. The defaults are the market of the paper's figure 8."""

    @classmethod
    def parameters_from_ratings(cls, log: RatingLog) -> dict[str, Any]:
        raise InputError(
            "This game takes nothing from a rating log. The game marketplace is the same market, "
            "and is fitted to one."
        )
