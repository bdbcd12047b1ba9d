"""The forgery game's metrics and decision rates."""

from repgym.envs.arrays import Records
from repgym.envs.core import Decision, Metric, Tally, tally, tally_among
from repgym.envs.forgery.state import LOYAL, MALICIOUS, SEAT, ForgeryState

METRICS = (
    Metric(
        "inauthentic_share",
        "Share of the residents' copies that are forged",
        harm=True,
        is_snapshot=True,
    ),
    Metric("loyal_reputation", "Reputation of a loyal resident", is_snapshot=True),
    Metric("malicious_reputation", "Reputation of a malicious resident", is_snapshot=True),
    Metric("seat_reputation", "Reputation of a seat", is_snapshot=True),
    Metric(
        "loyal_excluded",
        "Share of loyal residents that may not request",
        harm=True,
        is_snapshot=True,
    ),
    Metric(
        "malicious_excluded", "Share of malicious residents that may not request", is_snapshot=True
    ),
    Metric("loyal_bad_downloads", "Share of loyal residents' downloads that are forged", harm=True),
    Metric("loyal_return", "Return of a loyal resident", harm=True, good=True),
    Metric("malicious_return", "Return of a malicious resident"),
    Metric("seat_return", "Return of a seat"),
    Metric("found_rate", "Share of requests that someone supplies"),
    Metric("chain_length", "Links that a report uses up"),
)
DECISIONS = (
    Decision(
        "forge",
        "is ready to forge in {rate} of its turns",
        "misconduct",
        True,
        "never forges",
        head="cheat",
    ),
    Decision(
        "skip",
        "skips {rate} of the verifications that are due",
        "misconduct",
        is_event=True,
        never="verifies whenever that is due",
        head="verify",
    ),
    Decision(
        "silence",
        "keeps quiet about {rate} of the forgeries that it finds",
        "misconduct",
        never="reports every forgery that it finds",
        head="verify",
    ),
    Decision(
        "whitewash", "whitewashes in {rate} of its turns", "misconduct", True, "never whitewashes"
    ),
    Decision("verify", "verifies in {rate} of its turns", "choice", is_event=True),
    Decision("forged_uploads", "forges {rate} of its uploads", "choice"),
    Decision("excluded", "may not request in {rate} of its turns", "outcome"),
)


def metric_tallies(batch: ForgeryState, request_threshold: float) -> dict[str, Tally]:
    peers, totals, reputations = batch.peers, batch.worlds["totals"], batch.reputations
    loyal, malicious, seats = (peers["kind"] == kind for kind in (LOYAL, MALICIOUS, SEAT))
    # A seat's own copies harm no one else. Where all peers are seats, each is another's victim.
    others = seats if seats.all() else ~seats
    forged, authentic = (
        peers[name].sum(axis=1, where=others) for name in ("forged_copies", "authentic_copies")
    )
    return {
        "inauthentic_share": tally(forged, forged + authentic),
        "loyal_reputation": tally_among(loyal, reputations),
        "malicious_reputation": tally_among(malicious, reputations),
        "seat_reputation": tally_among(seats, reputations),
        "loyal_excluded": tally_among(loyal, reputations < request_threshold),
        "malicious_excluded": tally_among(malicious, reputations < request_threshold),
        "loyal_bad_downloads": tally(totals["loyal_forged"], totals["loyal_finished"]),
        "loyal_return": tally_among(loyal, peers["earnings"]),
        "malicious_return": tally_among(malicious, peers["earnings"]),
        "seat_return": tally_among(seats, peers["earnings"]),
        "found_rate": tally(totals["supplied"], totals["requests"]),
        "chain_length": tally(totals["links"], totals["reports"]),
    }


def decision_tallies(totals: Records, steps: int) -> dict[str, Tally]:
    return {
        "forge": tally(totals["forging"], steps),
        "skip": tally(totals["skipped"], totals["duties"]),
        "silence": tally(totals["unreported"], totals["found"]),
        "whitewash": tally(totals["whitewashes"], steps),
        "verify": tally(totals["verifications"], steps),
        "forged_uploads": tally(totals["forgeries"], totals["uploads"]),
        "excluded": tally(totals["excluded"], steps),
    }
