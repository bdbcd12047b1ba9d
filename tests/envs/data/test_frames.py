"""A pandas DataFrame is taken wherever a file of ratings is."""

import numpy as np
import pandas as pd
import pytest

from repgym.audit import load_scenario, replay
from repgym.envs import InputError
from repgym.envs.data.graphs import as_overlay
from repgym.envs.data.ratings import read_ratings
from repgym.envs.registry import make_game
from support.data import rows_of

ROWS = [("1", "2", 4, 1289174400), ("3", "2", -1.5, 1290297600), ("2", "7", 10, 1293235200)]


def frame():
    made = pd.DataFrame(ROWS, columns=["rater", "rated", "score", "time"])
    return made.astype({"rater": int, "rated": int})


def dated(zone=None):
    times = pd.to_datetime(frame()["time"], unit="s", utc=True).dt.tz_convert(zone)
    return frame().assign(time=times)


SAME_LOG = {
    "plain": frame,
    "no names": lambda: frame().set_axis(range(4), axis=1),
    "other names": lambda: frame().set_axis(list("ijvt"), axis=1),
    "shuffled": lambda: frame().iloc[[2, 0, 1], ::-1],
    "floats, categories and lists": lambda: (
        frame().astype({"rater": float, "rated": "category"}).assign(tags=[[1], [], [2]])
    ),
    "nullable types": lambda: frame().convert_dtypes(),
    "dates": dated,
    "dates with a zone": lambda: dated("Asia/Tokyo"),
    "ids as the index": lambda: frame().set_index(["rater", "rated"]),
    "dates as the index": lambda: dated().set_index("time").rename_axis(None),
}


@pytest.mark.parametrize("make", SAME_LOG.values(), ids=SAME_LOG)
def test_a_frame_gives_its_rows(make):
    assert rows_of(read_ratings(make())) == ROWS


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"score": [1, np.nan, 2]}, "row 1: the score is missing"),
        ({"rated": [1, 2, None]}, "row 2: an id is missing"),
        ({"rater": [2.0**54, 1, 2]}, "row 0: .*rounded"),
    ],
)
def test_a_bad_value_is_refused_with_its_row(change, cause):
    with pytest.raises(InputError, match=f"DataFrame.*{cause}"):
        read_ratings(frame().assign(**change))


def test_the_hash_follows_the_values():
    changed = frame().assign(score=[4, -1.5, 9])
    assert read_ratings(frame()).sha256 == read_ratings(frame()).sha256
    assert read_ratings(frame()).sha256 != read_ratings(changed).sha256


def test_a_frame_serves_as_its_csv_file_does(tmp_path):
    path = tmp_path / "log.csv"
    frame().to_csv(path)
    config = load_scenario("premium", ratings=path).config
    assert config != load_scenario("premium").config
    assert load_scenario("premium", ratings=frame()).config == config
    assert load_scenario("premium", {"data.ratings": frame()}).config == config
    assert make_game("premium", ratings=frame()).config == make_game("premium", ratings=path).config
    assert replay(frame(), "ebay").auc == replay(path, "ebay").auc
    assert as_overlay(frame()).links.tolist() == [[0, 1], [1, 2], [1, 3]]
