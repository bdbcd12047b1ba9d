"""A game's arrays, with their empty places, become flat calls to its mechanism."""

import numpy as np
import pytest

from repgym.envs.mechanisms import calls
from repgym.envs.mechanisms.calls import NOBODY, RATING
from support.fingerprint import rows

UNASKED = -7.0


class Listener:
    """Keeps each call's rows. Its trust has the world, the asker and the subject as digits."""

    def __init__(self):
        self.calls = []

    def record(self, *columns):
        self.calls.append(rows(*columns))

    def trust(self, world, asker, subject):
        self.record(world, asker, subject)
        return 100.0 * world + 10 * asker + subject


def test_a_shortlist_ends_at_the_first_empty_place_and_each_seller_gets_its_own_answer():
    askers = np.array([[1, NOBODY], [2, 3]])
    shortlists = np.array([[[4, 5, 6], [NOBODY, 8, 9]], [[7, NOBODY, 9], [0, 1, NOBODY]]])
    listener, trusts = Listener(), np.full(shortlists.shape, UNASKED)
    calls.ask(listener, askers, shortlists, trusts)
    assert listener.calls == [[(0, 1, 4), (0, 1, 5), (0, 1, 6), (1, 2, 7), (1, 3, 0), (1, 3, 1)]]
    assert trusts.tolist() == [
        [[14, 15, 16], [UNASKED] * 3],
        [[127, UNASKED, UNASKED], [130, 131, UNASKED]],
    ]


@pytest.mark.parametrize(
    ("subjects", "told"),
    [
        ([[NOBODY, 5], [0, NOBODY]], [(0, 2, 5, 0.25), (1, 3, 0, 0.5)]),
        ([[5, 6], [7, 8]], [(0, 1, 5, 0.0), (0, 2, 6, 0.25), (1, 3, 7, 0.5), (1, 4, 8, 1.0)]),
        (NOBODY, []),
    ],
)
def test_only_ratings_with_a_subject_are_recorded_and_in_order(subjects, told):
    listener, ratings = Listener(), np.zeros((2, 2), dtype=RATING)
    ratings["rater"], ratings["value"] = [[1, 2], [3, 4]], [[0, 0.25], [0.5, 1]]
    ratings["subject"] = subjects
    calls.tell(listener, ratings)
    assert listener.calls == [told]
