"""The metrics and decision rates of the game of bans."""

import numpy as np

from repgym.envs.arrays import Records
from repgym.envs.common.game import misconduct
from repgym.envs.core import Decision, Metric, Tally, tally

METRICS = (
    Metric("seat_return", "Return of a seat"),
    Metric("resident_return", "Return of a resident"),
    Metric("cheated_share", "Share of the steps served in which the peer cheated", harm=True),
    Metric("wrongly_refused_share", "Share of steps refused before any cheating", harm=True),
    Metric("banned_share", "Share of peers that were refused at least once", is_snapshot=True),
)
DECISIONS = (
    misconduct("cheat", "cheats in {rate} of the steps", never="never cheats"),
    misconduct("whitewash", "whitewashes in {rate} of the steps", never="never whitewashes"),
    Decision(
        "away", "stays away in {rate} of the steps", "choice", never="always attends", head="serve"
    ),
    Decision("fault", "is seen at fault in {rate} of the steps", "outcome", is_event=True),
    Decision("refused", "is refused in {rate} of the steps", "outcome", never="is never refused"),
)
COUNTS = {
    "cheat": "cheats",
    "whitewash": "whitewashes",
    "away": "absences",
    "fault": "faults",
    "refused": "refusals",
}


def metric_tallies(peers: Records, seats: int, steps: int) -> dict[str, Tally]:
    of_seats, of_residents = np.split(peers["earnings"], [seats], axis=1)
    served = steps - peers["absences"] - peers["refusals"]
    return {
        "seat_return": tally(of_seats.sum(axis=1), seats),
        "resident_return": tally(of_residents.sum(axis=1), of_residents.shape[1]),
        "cheated_share": tally(peers["cheats"].sum(axis=1), served.sum(axis=1)),
        "wrongly_refused_share": tally(
            peers["wrong_refusals"].sum(axis=1), peers["clean_steps"].sum(axis=1)
        ),
        "banned_share": tally((peers["refusals"] > 0).sum(axis=1), peers.shape[1]),
    }


def decision_tallies(seats: Records, steps: int) -> dict[str, Tally]:
    return {name: tally(seats[count], steps) for name, count in COUNTS.items()}
