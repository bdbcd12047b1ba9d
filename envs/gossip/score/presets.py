"""The parameters that networks have deployed, with the traffic that each expects."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from repgym.envs.gossip.score.params import (
    DEFAULTS,
    Implementation,
    Mesh,
    ScoreParams,
    Thresholds,
    TopicParams,
)

VALIDATORS = 1_000_000
SLOT_SECONDS, EPOCH_SLOTS, SUBNETS = 12.0, 32, 64
# Ethereum's committees: their target size, the most in a slot, and each one's aggregators.
COMMITTEE_SIZE, MAX_COMMITTEES, AGGREGATORS = 128, 64, 16
# The default P3 threshold is that of a mesh peer which delivers a fiftieth of this traffic.
DEFAULT_RATE = 1000.0


class Network(NamedTuple):
    """A preset. `rates` has each topic's messages a second, and `source` says where it is from."""

    params: ScoreParams
    rates: Mapping[str, float]
    source: str


def decay_in(ticks: float) -> float:
    """The decay that leaves a hundredth of a counter after so many ticks."""
    return float(0.01 ** (1 / ticks))


def _topic(
    weight: float,
    in_mesh: tuple[float, float, float],
    first: tuple[float, float, float],
    invalid: tuple[float, float],
    deficit: tuple[float, float, float, float, float, float] | None = None,
) -> TopicParams:
    """Each term has its values in the order of `TopicParams`. P3b has P3's weight and decay."""
    mesh = deficit or (0.0,) * 6
    values = (weight, *in_mesh, *first, *mesh, *mesh[:2], *invalid)
    return TopicParams._make([*map(float, values), False])


def _committees_a_slot(validators: int) -> int:
    return max(1, min(MAX_COMMITTEES, validators // (EPOCH_SLOTS * COMMITTEE_SIZE)))


def ethereum_traffic(validators: int) -> dict[str, float]:
    """The messages that Lighthouse expects in a slot, by the name of their kind of topic."""
    committees = _committees_a_slot(validators) * EPOCH_SLOTS
    size, larger = divmod(validators, committees)
    sizes = {size: committees - larger, size + 1: larger}
    aggregates = sum(count * each / max(1, each // AGGREGATORS) for each, count in sizes.items())
    return {
        "beacon_block": 1.0,
        "beacon_aggregate_and_proof": aggregates / EPOCH_SLOTS,
        "beacon_attestation": validators / SUBNETS / EPOCH_SLOTS,
        "voluntary_exit": 4 / EPOCH_SLOTS,
        "proposer_slashing": 0.2 / EPOCH_SLOTS,
        "attester_slashing": 0.2 / EPOCH_SLOTS,
    }


def lighthouse(validators: int = VALIDATORS) -> Network:
    """Derive Lighthouse's parameters, for a chain that is old enough for P3.

    Args:
        validators: How many are active.

    Returns:
        The parameters and the traffic.
    """
    blocks, aggregates, attestations, exits, slashings, _ = ethereum_traffic(validators).values()
    # P1 gives at most 10 and P2 at most 40, in topics whose weights add up to this.
    max_score, degree = (10 + 40) * (0.5 + 0.5 + 1 + 3 * 0.05), 5

    def scored(
        weight: float, rate: float, first_slots: int, deficit: tuple[int, int, int] | None = None
    ) -> tuple[TopicParams, float]:
        """`deficit` has the slots of P3's decay, its cap over its threshold, and its slots off."""
        cap = 2 * rate / degree / (1 - decay_in(first_slots))
        first, mesh = (40 / cap, decay_in(first_slots), cap), None
        if deficit:
            decay, cap_factor, activation = decay_in(deficit[0]), *deficit[1:]
            threshold = decay * rate / 50 / (1 - decay)
            limit = max(2, cap_factor * threshold)
            mesh = -weight, decay, limit, threshold, 2.0, activation * SLOT_SECONDS
        in_mesh, invalid = (10 / 300, SLOT_SECONDS, 300), (-max_score / weight, decay_in(1600))
        return _topic(weight, in_mesh, first, invalid, mesh), rate / SLOT_SECONDS

    is_steady = _committees_a_slot(validators) >= 2 * SUBNETS // EPOCH_SLOTS
    timing = (32, (128, 16, 17)) if is_steady else (128, (512, 16, 96))
    subnet = scored(1 / SUBNETS, attestations, *timing)
    topics = {
        "block": scored(0.5, blocks, 640, (160, 3, 32)),
        "aggregate": scored(0.5, aggregates, 32, (64, 4, 32)),
        **{f"subnet_{number}": subnet for number in range(SUBNETS)},
        "exit": scored(0.05, exits, 3200),
        "proposer_slashing": scored(0.05, slashings, 3200),
        "attester_slashing": scored(0.05, slashings, 3200),
    }
    # Ten penalties an epoch lead to the gossip threshold.
    penalties = 10 / EPOCH_SLOTS / (1 - decay_in(320))
    params = ScoreParams(
        "rust",
        {name: own for name, (own, _) in topics.items()},
        Thresholds(-4000.0, -8000.0, -16_000.0, 100.0, 5.0),
        Mesh(d=degree, d_lo=3, d_hi=10, d_lazy=3, history_length=12, flood_publish=False),
        topic_score_cap=max_score / 2,
        app_specific_weight=1.0,
        ip_colocation_factor_weight=-max_score / 2,
        ip_colocation_factor_threshold=8.0,
        behaviour_penalty_weight=-4000 / (penalties - 6) ** 2,
        behaviour_penalty_threshold=6.0,
        behaviour_penalty_decay=decay_in(320),
        decay_interval=SLOT_SECONDS,
        decay_to_zero=0.01,
        retain_score=100 * EPOCH_SLOTS * SLOT_SECONDS,
    )
    rates = {name: rate for name, (_, rate) in topics.items()}
    return Network(params, rates, "sigp/lighthouse 2e0eb6d")


def _lotus() -> Network:
    hour = decay_in(3600)
    params = ScoreParams(
        "go",
        {
            "blocks": _topic(0.1, (0.00027, 1, 1), (5, hour, 100), (-1000, hour)),
            "messages": _topic(0.1, (0.0002778, 1, 1), (0.5, decay_in(600), 100), (-1000, hour)),
            "drand": _topic(0.5, (0.00027, 1, 1), (5, hour, 25), (-1000, hour)),
        },
        Thresholds(-500.0, -1000.0, -2500.0, 1000.0, 3.5),
        Mesh(8, 6, 12, 6, 3, 12, gossip_factor=0.1, history_length=10, iwant_followup_time=5.0),
        topic_score_cap=0.0,
        app_specific_weight=1.0,
        ip_colocation_factor_weight=-100.0,
        ip_colocation_factor_threshold=5.0,
        behaviour_penalty_weight=-10.0,
        behaviour_penalty_threshold=6.0,
        behaviour_penalty_decay=hour,
        decay_interval=1.0,
        decay_to_zero=0.01,
        retain_score=21_600.0,
    )
    rates = {"blocks": 10 / 60, "messages": 1.0, "drand": 1 / 30}
    return Network(params, rates, "filecoin-project/lotus b835fab")


def _op_node() -> Network:
    blocks = _topic(
        0.8,
        in_mesh=(1 / 180, 2, 1800),
        first=(1, decay_in(120), 23),
        deficit=(-0.7, decay_in(30), 30, 3, 2, 48),
        invalid=(-140.4475, decay_in(300)),
    )
    params = ScoreParams(
        "go",
        {"blocks": blocks},
        Thresholds(-10.0, -40.0, -40.0, 20.0, 0.05),
        Mesh(8, 6, 12, heartbeat_interval=0.5, history_length=12, flood_publish=False),
        topic_score_cap=34.0,
        app_specific_weight=1.0,
        ip_colocation_factor_weight=-35.0,
        ip_colocation_factor_threshold=10.0,
        behaviour_penalty_weight=-16.0,
        behaviour_penalty_threshold=6.0,
        behaviour_penalty_decay=decay_in(60),
        decay_interval=2.0,
        decay_to_zero=0.01,
        retain_score=1200.0,
    )
    return Network(params, {"blocks": 0.5}, "ethereum-optimism/optimism d317e96")


def _defaults(implementation: Implementation, source: str) -> Network:
    params = DEFAULTS[implementation]._replace(topics={"messages": TopicParams()})
    return Network(params, {"messages": DEFAULT_RATE}, source)


def _cve() -> Network:
    """The weights, caps and thresholds are the published model's, and the times Lighthouse's."""
    in_mesh, invalid = (0.0324, SLOT_SECONDS, 300), decay_in(1600)
    block = _topic(
        0.8,
        in_mesh,
        first=(1, decay_in(640), 23),
        deficit=(-0.717, decay_in(160), 50, 5, 2, 384),
        invalid=(-140.4475, invalid),
    )
    aggregate = _topic(
        0.5,
        in_mesh,
        first=(0.128, decay_in(32), 179),
        deficit=(-0.064, decay_in(64), 500, 10, 2, 384),
        invalid=(-140.4475, invalid),
    )
    subnet = _topic(
        1 / 3,
        in_mesh,
        first=(0.955, decay_in(32), 24),
        deficit=(-37.55, decay_in(128), 100, 2, 2, 204),
        invalid=(-4544, invalid),
    )
    subnets = ("subnet_1", "subnet_2", "subnet_3")
    params = ScoreParams(
        "go",
        {"block": block, "aggregate": aggregate} | dict.fromkeys(subnets, subnet),
        Thresholds(-4000.0, -8000.0, -16_000.0, 100.0, 5.0),
        Mesh(8, 6, 12, flood_publish=False),
        topic_score_cap=32.72,
        app_specific_weight=1.0,
        ip_colocation_factor_weight=-35.11,
        ip_colocation_factor_threshold=10.0,
        behaviour_penalty_weight=-15.92,
        behaviour_penalty_threshold=6.0,
        behaviour_penalty_decay=decay_in(320),
        decay_interval=SLOT_SECONDS,
        decay_to_zero=0.01,
        retain_score=100 * EPOCH_SLOTS * SLOT_SECONDS,
    )
    # As Lighthouse derives the caps of P2 from the traffic, these follow from the caps.
    in_a_slot = {"block": 1, "aggregate": 96} | dict.fromkeys(subnets, 13)
    rates = {name: count / SLOT_SECONDS for name, count in in_a_slot.items()}
    return Network(params, rates, "gossipsubfm/gossipsubfm 4998d28")


# Each takes the number of validators.
PRESETS: Mapping[str, Callable[[int], Network]] = {
    "lighthouse": lighthouse,
    "lotus": lambda _: _lotus(),
    "op-node": lambda _: _op_node(),
    "defaults": lambda _: _defaults("rust", "libp2p/rust-libp2p 6348a0b"),
    "js-defaults": lambda _: _defaults("js", "ChainSafe/js-libp2p-gossipsub 2234bfa"),
    "cve": lambda _: _cve(),
}
