"""A rating log, once read."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from repgym.envs.arrays import Floats, Integers, Masks

# In seconds this is 1973, and a thousand times it is past the year 5000.
MIN_UNIX_TIME = 1e8


@dataclass(frozen=True, eq=False)
class RatingLog:
    """Every rating of a file, in time order.

    Attributes:
        traders: The ids of all who rate or are rated.
        rater: Each rating's author, as an index into `traders`.
        rated: Its subject, likewise.
        score: Its value, on the file's own scale.
        time: Its Unix seconds, or None if the file has no times.
        neutral: A score below this is negative.
        notes: How the file was read. They name every line that is not a rating.
        sha256: The hash of the unpacked file.
        amount: What each rated trade was worth, or None if the file has no amounts. It is NaN
            where a row leaves it blank.
    """

    traders: tuple[str, ...]
    rater: Integers
    rated: Integers
    score: Floats
    time: Floats | None
    neutral: float = 0.0
    notes: tuple[str, ...] = ()
    sha256: str = ""
    amount: Floats | None = None

    def __len__(self) -> int:
        return len(self.score)

    @property
    def negative(self) -> Masks:
        return self.score < self.neutral

    def lifetimes(self) -> Integers:
        """The number of ratings received by each trader who received any."""
        received = np.bincount(self.rated)
        return received[received > 0]

    def figures(self) -> dict[str, int | float | str | None]:
        """What `repgym inspect` prints."""
        lifetimes = self.lifetimes()
        return {
            "nodes": len(self.traders),
            "edges": len(self),
            "negative": int(self.negative.sum()),
            "rated": len(lifetimes),
            "median_lifetime": float(np.median(lifetimes)),
            "longest_lifetime": int(lifetimes.max()),
            "last_sale_share": len(lifetimes) / len(self),
            "lowest_score": float(self.score.min()),
            "highest_score": float(self.score.max()),
            "mean_score": float((self.score / len(self)).sum()),
            "first_time": None if self.time is None else _moment(self.time[0]),
            "last_time": None if self.time is None else _moment(self.time[-1]),
        }


def _moment(seconds: float) -> str:
    """A date, unless the number can give only an order."""
    if MIN_UNIX_TIME <= seconds < 1000 * MIN_UNIX_TIME:
        return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")
    return f"{seconds:g}"
