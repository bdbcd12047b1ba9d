"""Users who rate items are told from users who rate users."""

import gzip

import numpy as np
import pytest

from repgym.envs import InputError
from support.data import public_file, said

TWO_SETS = "two sets of ids"
# Users 1 to 3 rate items 1 to 4.
BODY = "1,2,5\n1,3,2\n2,1,4\n2,2,1\n3,1,5\n3,4,3\n"


def text_of(raters, rated):
    rows = enumerate(zip(raters, rated, strict=True))
    return "".join(f"{a},{b},{1 + i % 5},{1700000000 + i}\n" for i, (a, b) in rows)


@pytest.mark.parametrize("kind", ["ratings", "graph"])
@pytest.mark.parametrize(
    "header",
    ["user,item,rating", "userId,movieId,r", "reviewer,Product ID,stars", "#uid,iid,rating"],
)
def test_a_header_of_users_and_items_keeps_them_apart(load, header, kind):
    found = load(f"{header}\n{BODY}", kind)
    assert (found.figures()["nodes"], found.figures()["edges"]) == (7, 6)
    assert TWO_SETS in said(found)


def test_the_user_rates_the_item_whichever_comes_first(load):
    log = load("book,user,rating\n7,1,5\n1,1,2\n")
    assert [log.traders[i] for i in (*log.rater, *log.rated)] == [
        "user 1",
        "user 1",
        "item 7",
        "item 1",
    ]


def test_a_column_of_items_beside_two_of_traders_changes_nothing(load):
    log = load("buyer,item,seller,rating\n1,1,2,5\n2,2,1,4\n")
    assert (log.traders, TWO_SETS in said(log)) == (("1", "2"), False)


@pytest.mark.parametrize("kind", ["ratings", "graph"])
def test_the_option_overrides_the_header_and_the_default(load, kind):
    assert load(f"user,item,rating\n{BODY}", kind, ids="shared").figures()["nodes"] == 4
    assert load(BODY, kind, ids="separate").figures()["nodes"] == 7


@pytest.mark.parametrize("kind", ["ratings", "graph"])
@pytest.mark.parametrize(
    ("users", "items", "rows"), [(12, 40, 150), (60, 90, 900), (200, 30, 2500)]
)
@pytest.mark.parametrize("seed", range(3))
def test_with_no_header_the_values_show_users_and_items(load, users, items, rows, seed, kind):
    generator = np.random.default_rng(seed)
    raters, rated = (generator.integers(1, 1 + count, rows) for count in (users, items))
    apart = load(text_of(raters, rated), kind)
    assert apart.figures()["nodes"] == len(set(raters)) + len(set(rated))


def test_what_may_be_a_catalogue_or_a_crawl_is_refused(load):
    content = text_of(np.repeat(np.arange(1, 13), 5), [13, 14, 15, 16, 17, 1, *range(18, 72)])
    with pytest.raises(InputError, match=r"may be two sets of ids.*data\.ids"):
        load(content)
    assert len(load(content, ids="shared").traders) == 71


@pytest.mark.parametrize(("mark", "traders"), [("bip", 7), ("asym", 4)])
def test_konect_says_whether_a_log_has_two_sets_of_ids(load, mark, traders):
    log = load(f"% {mark} weighted\n" + BODY.replace(",", " ").replace(" ", "\t", 3), "ratings")
    assert (len(log.traders), log.negative.sum()) == (traders, 2)


@pytest.mark.parametrize("shape", ["anyone", "few sellers", "no self-ratings", "newcomers"])
@pytest.mark.parametrize(("peers", "rows"), [(4, 6), (10, 30), (50, 100), (300, 3000)])
def test_users_who_rate_users_get_no_such_note(load, shape, peers, rows):
    for seed in range(5):
        generator = np.random.default_rng(seed)
        raters, rated = generator.integers(1, 1 + peers, (2, rows))
        if shape == "few sellers":
            rated = 1 + rated % (2 + peers // 10)
        if shape == "newcomers":
            rated = generator.integers(raters)
        kept = (raters != rated) | (shape == "anyone")
        log = load("rater,rated,score,time\n" + text_of(raters[kept], rated[kept]))
        assert TWO_SETS not in said(log)


def test_bitcoin_otc_is_one_set_of_ids_in_any_part_and_under_any_header(load):
    lines = gzip.decompress(public_file("soc-sign-bitcoinotc.csv.gz").read_bytes()).splitlines(True)
    by_rater = sorted(lines, key=lambda line: int(line.split(b",")[0]))
    for part in (lines, lines[:50], lines[:1000], by_rater[:500], by_rater[:5000]):
        assert TWO_SETS not in said(load(b"".join(part)))
    log = load(b"user,item,rating,time\n" + b"".join(lines))
    assert (len(log.traders), TWO_SETS in said(log)) == (5_881, False)
