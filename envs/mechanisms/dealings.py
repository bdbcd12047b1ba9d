"""A game's calls to its mechanism, from arrays with a row for each world and some empty places."""

import numpy as np

from repgym.envs.arrays import Floats, Integers, Masks, Records
from repgym.envs.core import compiled, record
from repgym.envs.mechanisms.guard import Guarded
from repgym.envs.mechanisms.interface import Mechanism

# The subject of a question that is not asked, or of a rating that is not given.
NOBODY = -1
RATING = record(integers="rater subject", floats="value")


def forget(mechanism: Mechanism, replaced: Masks) -> None:
    """`replaced` is `[worlds, peers]`."""
    rows = np.empty((2, replaced.size), dtype=np.int64)
    count = _list_replaced(replaced, rows)
    mechanism.forget(rows[0, :count], rows[1, :count])


def ask(
    mechanism: Guarded,
    askers: Integers,
    candidates: Integers,
    trusts: Floats,
    amounts: Floats | None = None,
) -> None:
    """Fill in `trusts`, which like `candidates` is `[worlds, requests, places]`.

    A request's candidates end at its first `NOBODY`. Any `amounts` are `[worlds, requests]`.
    """
    rows = np.empty((4, candidates.size), dtype=np.int64)
    world, asker, subject, places = rows[:, : _list_questions(askers, candidates, rows)]
    if amounts is not None and "trust" in mechanism.weighing:
        answers = mechanism.trust(world, asker, subject, amounts.take(places // trusts.shape[2]))
    else:
        answers = mechanism.trust(world, asker, subject)
    trusts.ravel()[places] = answers


def refused_seats(candidates: Integers, is_refused: Masks, seats: int) -> Masks:
    """Those that someone has just refused, from arrays shaped `[worlds, requests, places]`."""
    is_asked = np.logical_and.accumulate(candidates != NOBODY, axis=-1)
    at = np.nonzero(is_asked & is_refused & (candidates < seats))
    found = np.zeros((len(candidates), seats), dtype=bool)
    found[at[0], candidates[at]] = True
    return found


def refused_by_all(
    mechanism: Guarded, suspects: Masks, askers: Masks, cutoffs: Floats, amount: float = 1.0
) -> Masks:
    """Which of the `suspects` are at or below the cutoff of each of their askers, and have some.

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
    """`ratings` is `[worlds, places]`, of the type `RATING`, and may have an `amount` too."""
    rows, values = np.empty((3, ratings.size), dtype=np.int64), np.empty(ratings.size)
    count = _list_ratings(ratings, rows, values)
    told = rows[0, :count], rows[1, :count], rows[2, :count], values[:count]
    if "amount" in (ratings.dtype.names or ()) and "record" in mechanism.weighing:
        mechanism.record(*told, ratings["amount"][ratings["subject"] != NOBODY])
    else:
        mechanism.record(*told)


# These write every row and keep some, since a branch would often be mispredicted.
@compiled
def _list_replaced(replaced: Masks, rows: Integers) -> int:
    count = 0
    for world in range(replaced.shape[0]):
        for peer in range(replaced.shape[1]):
            rows[0, count], rows[1, count] = world, peer
            count += replaced[world, peer]
    return count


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
def _list_questions(askers: Integers, candidates: Integers, rows: Integers) -> int:
    worlds, requests, places = candidates.shape
    count = 0
    for world in range(worlds):
        for request in range(requests):
            for place in range(places):
                subject = candidates[world, request, place]
                if subject == NOBODY:
                    break
                rows[0, count], rows[1, count] = world, askers[world, request]
                rows[2, count] = subject
                rows[3, count] = (world * requests + request) * places + place
                count += 1
    return count
