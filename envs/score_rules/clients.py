"""The published ban rules of real clients, each as it stood at one commit."""

import math
from dataclasses import dataclass

from repgym.envs.score_rules.table import ScoreTable

MINUTE, HOUR = 60.0, 3600.0
I32_MIN = -(2.0**31)
RETH_UNIT = 1024.0
# Storj's λ and α₀. The latter is also the value at which α + β settles.
STORJ_FORGETTING, STORJ_WEIGHT = 0.999, 1000.0


@dataclass(frozen=True)
class Client:
    """A real client's rule. The first of its faults is the usual one.

    Attributes:
        title: The client's name.
        source: Its repository, commit and files.
        left_out: What the table does not model.
        rounds: The steps of an episode that suits its time scale.
        table: The rule.
    """

    title: str
    source: str
    left_out: str
    rounds: int
    table: ScoreTable


def half_life_at(kept: float) -> float:
    """The half-life, in steps, of a score that keeps this share in each."""
    return math.log(0.5) / math.log(kept)


LIGHTHOUSE = ScoreTable(
    step_seconds=30,
    min_score=-100,
    max_score=100,
    penalties={"major": 10, "middling": 5, "minor": 1, "fatal": 200},
    half_life=10 * MINUTE,
    ban_line=-50,
    ban_seconds=12 * HOUR,
)
LODESTAR = LIGHTHOUSE.replace(ban_seconds=30 * MINUTE)
RETH = ScoreTable(
    step_seconds=32,
    min_score=I32_MIN,
    penalties={
        "bad_message": 16 * RETH_UNIT,
        "timeout": 4 * RETH_UNIT,
        "bad_announcement": RETH_UNIT,
        "failed_to_connect": 25 * RETH_UNIT,
        "protocol_breach": -I32_MIN,
    },
    recovery=1,
    decays_while_away=False,
    ban_line=-50 * RETH_UNIT,
    ban_at_line=False,
    ban_seconds=12 * HOUR,
    ban_end="reset",
)
SUBSTRATE = ScoreTable(
    min_score=I32_MIN,
    max_score=-I32_MIN - 1,
    penalties={"bad_block": 2**29, "wrong_genesis": 2**31},
    half_life=half_life_at(1 - 1 / 200),
    ban_line=71 * -21_474_836,
    ban_at_line=False,
)
NIMBUS = ScoreTable(
    step_seconds=12,
    start=300,
    max_score=1000,
    reward=100,
    penalties={
        "no_answer": 100,
        "poor_request": 50,
        "unviable_fork": 200,
        "invalid_request": 500,
        "wrong_data": 1000,
    },
    ban_line=0,
    ban_at_line=False,
    ban_seconds=HOUR,
    ban_end="reset",
)
# α + β stays at its start, so the score α/(α + β) decays to 1, and a failure takes off 1/(α + β).
STORJ = ScoreTable(
    start=1,
    min_score=0,
    max_score=1,
    penalties={"failed_audit": 1 / STORJ_WEIGHT},
    half_life=half_life_at(STORJ_FORGETTING),
    decays_while_away=False,
    ban_line=0.96,
    ban_end="never",
)
CLIENTS = {
    "lighthouse": Client(
        "Lighthouse",
        "sigp/lighthouse 2e0eb6d, peer_manager/peerdb/score.rs",
        "the gossip score, the disconnection at −20, bans of addresses, and the limits on how many "
        "records are kept. A step is its 30 s update, with at most one fault",
        2880,
        LIGHTHOUSE,
    ),
    "lodestar": Client(
        "Lodestar",
        "ChainSafe/lodestar 6de0736, network/peers/score",
        "the gossip score, the disconnection at −20, and the deletion of small or old records. A "
        "step is its 30 s heartbeat, with at most one fault",
        2880,
        LODESTAR,
    ),
    "reth": Client(
        "reth",
        "paradigmxyz/reth 7b3432d, network-types/src/peers/reputation.rs",
        "trusted peers, bans of addresses, and the 15 s between checks of a ban. It assumes that "
        "a record outlives a connection, which holds only for peers that the node itself lists: "
        "for one that only dials in, set rule.forget_after=0. A step is taken as 32 s, with at "
        "most one fault",
        2700,
        RETH,
    ),
    "substrate": Client(
        "Substrate",
        "paritytech/polkadot-sdk 452095f with PR 4031, client/network/src/peer_store.rs",
        "the rounding of decay to whole numbers, and every change of 2²⁰ or less, rewards "
        "included. The penalties' commit is unconfirmed. A step is its 1 s update",
        3600,
        SUBSTRATE,
    ),
    "nimbus": Client(
        "Nimbus",
        "status-im/nimbus-eth2 f54a036, networking/peer_scores.nim",
        "the smaller rewards and penalties. It assumes that a score and a ban outlive a "
        "connection. The score does not, and the ban holds only for peers that the node itself "
        "dials: for one that dials in, set rule.forget_after=0 and rule.ban_seconds=0. A step is "
        "one answer, taken as one every 12 s",
        1800,
        NIMBUS,
    ),
    "storj": Client(
        "Storj's audits",
        "storj/storj 5dbec64, satellite/reputation/calculations.go",
        "vetting, and the scores for unknown errors and for being offline. A step is one audit, "
        "whatever time it takes",
        3000,
        STORJ,
    ),
}
