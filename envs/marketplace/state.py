"""The marketplace's state and constants. Its records extend those of any market."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from repgym.envs.arrays import Floats, Integers, Records
from repgym.envs.common.trading import state as market
from repgym.envs.core import record
from repgym.envs.core.records import extended
from repgym.envs.marketplace.config import MarketplaceConfig
from repgym.envs.mechanisms import calls

SERVE = 3
RETALIATE, STUFF_DEAR = 6, 7
FEEDBACKS = ("one-way", "mutual", "blind")
ONE_WAY, MUTUAL, BLIND = range(3)
# A rating is a buyer's, a seller's, or one of a fake trade.
OF_SALE, OF_PURCHASE, FAKE = range(3)

# Random streams beyond a market's. Renumbering them would change the rules of marketplace_v0.
AMOUNTS, SILENCES, RETALIATIONS, RETURNS = range(8, 12)
TICKETS_PER_PEER = 32

# `given` and `received` count ratings under all its identities.
PEER = extended(market.PEER, record(integers="retaliations given received", floats=""))
CHOICES = record(
    integers="offered declined answerable retaliations", floats="turnover cheated_turnover"
)
SEAT = extended(
    market.SEAT,
    record(
        integers="retaliates stuffs_dear unheard reprisals",
        floats="cheat_low cheat_high offer_low offer_high turnover cheated_turnover",
        choices=CHOICES,
    ),
)
STATS = record(
    integers="ratings negatives reciprocated retaliations due withheld",
    floats="fees honest_spent honest_lost honest_payoffs",
)
WORLD = extended(market.WORLD, record("", "", stats=STATS))
PARAMS = extended(
    market.PARAMS,
    record(
        integers="feedback fears_anyone rating_delay",
        floats="buyer_value fee_rate return_rate retaliation_rate silence_rate min_amount "
        "max_amount",
    ),
)
RATING = extended(calls.RATING, record(integers="kind", floats="amount"))
# The ratings between two peers, each way. A `key` of 0 marks a free place.
PAIR = np.dtype([("key", "i8"), ("rated", "i4", (2,)), ("negative", "i4", (2,))], align=True)
OPTION = record(integers="grade", floats="low high")


class Tables(NamedTuple):
    """Arrays that stay fixed during play. Each peer has tickets in proportion to its activity."""

    amounts: Floats
    cheats: Records
    offers: Records
    buyer_tickets: Integers
    seller_tickets: Integers


def more_params(config: MarketplaceConfig) -> dict[str, float]:
    return {
        "feedback": FEEDBACKS.index(config.feedback),
        "fears_anyone": config.silence_toward == "anyone",
        "min_amount": min(config.drawn_amounts),
        "max_amount": max(config.drawn_amounts),
    }


def tables_of(config: MarketplaceConfig) -> Tables:
    return Tables(
        np.array(config.drawn_amounts, dtype=np.float64),
        np.array([(grade, *band) for band, grade in config.cheats], dtype=OPTION),
        np.array([(0, *band) for band in config.offers], dtype=OPTION),
        _tickets(config, config.buyer_spread, 1),
        _tickets(config, config.seller_spread, config.seat_activity),
    )


def _tickets(config: MarketplaceConfig, spread: float, of_seats: float) -> Integers:
    """List each peer once for each of its tickets.

    Each kind of resident has rates at even quantiles of a log-normal distribution with mean 1.
    """
    if spread == 0 and of_seats == 1:
        return np.arange(config.peers)
    rates = [np.full(config.seats, float(of_seats))]
    for count in filter(None, (config.malicious, config.peers - config.seats - config.malicious)):
        uneven = np.exp(spread * ndtri((np.arange(count) + 0.5) / count))
        rates.append(uneven / uneven.mean())
    shares = np.concatenate(rates)
    counts = np.ceil(TICKETS_PER_PEER * shares / shares.mean() - 1e-9).astype(np.int64)
    return np.arange(config.peers).repeat(np.maximum(1, counts))


def rating_places(config: MarketplaceConfig) -> int:
    """The most ratings in a round: for each request and each fake trade, one or two."""
    return (config.requests + config.seats) * (1 if config.feedback == "one-way" else 2)


def pair_places(config: MarketplaceConfig) -> int:
    """The size of the hash table of pairs: a power of two, above the number that can rate."""
    fakes = config.seats * min(config.rounds, config.coalition - 1)
    pairs = min(config.rounds * config.requests + fakes, config.peers * (config.peers - 1) // 2)
    return 1 << (pairs + pairs // 4).bit_length()
