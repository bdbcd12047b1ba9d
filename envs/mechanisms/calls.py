"""A game's calls to its mechanism: padded arrays with a row for each world become flat ones."""

import numpy as np

from repgym.envs.arrays import Floats, Integers, Masks, Records
from repgym.envs.core import compiled, record
from repgym.envs.mechanisms.guard import Guarded

# The subject of a question that is not asked, or of a rating that is not given.
NOBODY = -1
RATING = record(integers="rater subject", floats="value")


def ask(
    mechanism: Guarded,
    askers: Integers,
    shortlists: Integers,
    trusts: Floats,
    amounts: Floats | None = None,
) -> None:
    """Fill in `trusts`, which like `shortlists` is `[worlds, requests, places]`.

    A request's shortlist ends at its first `NOBODY`. Any `amounts` are `[worlds, requests]`.
    """
    rows = np.empty((4, shortlists.size), dtype=np.int64)
    world, asker, subject, places = rows[:, : _list_questions(askers, shortlists, rows)]
    if amounts is not None and "trust" in mechanism.amount_methods:
        answers = mechanism.trust(world, asker, subject, amounts.take(places // trusts.shape[2]))
    else:
        answers = mechanism.trust(world, asker, subject)
    trusts.ravel()[places] = answers


def refused_seats(shortlists: Integers, is_refused: Masks, seats: int) -> Masks:
    """Which seats someone has just refused, from arrays shaped `[worlds, requests, places]`."""
    is_asked = np.logical_and.accumulate(shortlists != NOBODY, axis=-1)
    at = np.nonzero(is_asked & is_refused & (shortlists < seats))
    found = np.zeros((len(shortlists), seats), dtype=bool)
    found[at[0], shortlists[at]] = True
    return found


def refused_by_all(
    mechanism: Guarded, suspects: Masks, askers: Masks, cutoffs: Floats, amount: float = 1.0
) -> Masks:
    """Which of the `suspects` have at least one asker, and are refused by all of them.

    `suspects` is `[worlds, seats]`, `askers` `[suspects, peers]` and `cutoffs` `[worlds, peers]`.
    """
    found = suspects.copy()
    if askers.size:
        (worlds, seats), (suspect, asker) = np.nonzero(suspects), np.nonzero(askers)
        world, amounts = worlds[suspect], np.full(len(asker), amount)
        accepts = mechanism.trust(world, asker, seats[suspect], amounts) > cutoffs[world, asker]
        found[suspects] = askers.any(axis=1) & (np.bincount(suspect, accepts, len(seats)) == 0)
    return found


def tell(mechanism: Guarded, ratings: Records) -> None:
    """Record the ratings that have a subject. They are `[worlds, places]`, and may have amounts."""
    rows, values = np.empty((3, ratings.size), dtype=np.int64), np.empty(ratings.size)
    count = _list_ratings(ratings, rows, values)
    told = rows[0, :count], rows[1, :count], rows[2, :count], values[:count]
    if "amount" in (ratings.dtype.names or ()) and "record" in mechanism.amount_methods:
        mechanism.record(*told, ratings["amount"][ratings["subject"] != NOBODY])
    else:
        mechanism.record(*told)


# This writes every row and advances only past those that count, which is faster than a branch.
@compiled
def _list_ratings(ratings: Records, rows: Integers, values: Floats) -> int:
    count = 0
    for world in range(ratings.shape[0]):
        for rating in ratings[world]:
            rows[0, count], rows[1, count], rows[2, count] = world, rating.rater, rating.subject
            values[count] = rating.value
            count += rating.subject != NOBODY
    return count


@compiled
def _list_questions(askers: Integers, shortlists: Integers, rows: Integers) -> int:
    worlds, requests, places = shortlists.shape
    count = 0
    for world in range(worlds):
        for request in range(requests):
            for place in range(places):
                subject = shortlists[world, request, place]
                if subject == NOBODY:
                    break
                rows[0, count], rows[1, count] = world, askers[world, request]
                rows[2, count] = subject
                rows[3, count] = (world * requests + request) * places + place
                count += 1
    return count
