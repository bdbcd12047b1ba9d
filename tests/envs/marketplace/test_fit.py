"""Residents are fitted to a log, and a log's amounts are read and passed on."""

import numpy as np
import pytest

from repgym.audit import load_scenario, replay, simulate
from repgym.envs import InputError, make_game
from repgym.envs.data.log import RatingLog
from repgym.envs.data.ratings import read_ratings
from repgym.envs.marketplace.fit import figures_of
from support.data import public_file
from support.marketplace_model import figures
from support.seller_scores import BadShareOfAmounts

FOUR = ("negative_share", "reciprocated_share", "retaliation_share", "top_decile_share")


def made_up(seed, skew, failing, returning, retaliating, traders=900, trades=4000):
    """A log from another process than the game's: no one chooses by a score."""
    rng, rows = np.random.default_rng(seed), []
    weights = np.arange(1, traders + 1) ** -skew
    for buyer, seller in rng.choice(traders, (trades, 2), p=weights / weights.sum()):
        fails = rng.random() < failing
        rows += [(buyer, seller, -1 if fails else 1)] * int(buyer != seller)
        if buyer != seller and rng.random() < returning:
            rows.append((seller, buyer, -1 if fails and rng.random() < retaliating else 1))
    rater, rated, score = np.array(rows).T
    time = 1.5e9 + 3600.0 * np.arange(len(rows))
    return RatingLog(tuple(map(str, range(traders))), rater, rated, score * 1.0, time)


def assert_fitted(log, expected):
    found = simulate(load_scenario("marketplace", ratings=log), episodes=200, seed=7).metrics
    assert [found[name].mean for name in FOUR] == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_a_logs_figures_are_those_of_a_plain_count(seed):
    log = made_up(seed, 0.8, 0.3, 0.5, 0.5, traders=25, trades=150)
    rows = [*zip(log.rater.tolist(), log.rated.tolist(), log.negative.tolist(), strict=True)]
    assert figures_of(log) == pytest.approx({k: a / b for k, (a, b) in figures(rows).items()})


def test_the_fit_to_bitcoin_otc_has_the_published_figures():
    log, published = (
        read_ratings(public_file("soc-sign-bitcoinotc.csv.gz")),
        [0.1, 0.792, 0.085, 0.606],
    )
    assert [figures_of(log)[name] for name in FOUR] == pytest.approx(published, abs=0.0005)
    assert_fitted(log, published)


@pytest.mark.parametrize("traits", [(0.3, 0.3, 0.2, 0.8), (0.9, 0.05, 0.9, 0.3)])
def test_other_logs_are_fitted(traits):
    log = made_up(0, *traits)
    assert_fitted(log, [figures_of(log)[name] for name in FOUR])


def test_residents_are_held_fixed_while_other_rules_are_tried():
    log, size = made_up(0, 0.6, 0.1, 0.7, 0.5), {"peers": 60, "rounds": 10}
    usual = load_scenario("marketplace", size, ratings=log)
    changed = size | {"mechanism": "beta", "feedback": "blind"}
    assert load_scenario("marketplace", changed, ratings=log).config == usual.config.replace(
        **changed
    )
    other = load_scenario("marketplace", size | {"data.fitted_under": "none"}, ratings=log)
    assert (other.config.mechanism, other.config == usual.config) == ("ebay", False)
    assert make_game("marketplace", ratings=log, agents=1, **size).config == usual.config
    hours = (log.time[-1] - log.time[0]) / 3600
    assert usual.config.seconds_per_round * 10 / 3600 == pytest.approx(hours, rel=0.01)


def test_a_fit_that_misses_says_so_and_an_empty_one_is_refused():
    with pytest.raises(InputError, match=r"with 0 negative\. data\.neutral"):
        load_scenario("marketplace", ratings=made_up(0, 0.5, 0, 0.5, 0))
    with pytest.raises(InputError, match="marketplace is the same market"):
        load_scenario("trust", ratings=made_up(0, 0.5, 0.1, 0.5, 0))
    # Among six peers, everyone soon rates everyone.
    crowded = load_scenario("marketplace", {"peers": 6}, ratings=made_up(0, 0, 0.1, 0.05, 0))
    assert any("misses reciprocated_share" in text for text in crowded.warnings)


ROWS = [
    (n % 5, 5 + n % 7, -1 if n % 4 == 0 else 1, 1_600_000_000 + n, 10 + 90 * (n % 10 == 0))
    for n in range(60)
]


def written(tmp_path, header="buyer,seller,rating,time,amount", amount="{}", rows=ROWS):
    lines = (",".join([*map(str, row[:4]), amount.format(row[4])]) for row in rows)
    (path := tmp_path / "log.csv").write_text("\n".join([header, *lines]), encoding="utf-8")
    return path


@pytest.mark.parametrize("name", ["amount", "Price (USD)", "order_total", "trade value"])
@pytest.mark.parametrize("form", ["{}", "${}.00", "{} €", '"{}.0"'])
def test_amounts_are_read_in_time_order(name, form, tmp_path):
    log = read_ratings(written(tmp_path, f"buyer,seller,rating,time,{name}", form, ROWS[::-1]))
    assert log.amount.tolist() == [row[4] for row in ROWS]


def noting_amounts(seen):
    class Noting(BadShareOfAmounts):
        def record(self, world, rater, subject, value, amount):
            seen.extend(amount.tolist())

    return Noting


def test_a_blank_amount_is_left_out_of_the_fit_and_is_the_median_in_a_replay(tmp_path):
    seen, path = [], written(tmp_path, rows=[(*ROWS[0][:4], ""), *ROWS[1:]])
    assert set(load_scenario("marketplace", ratings=path).config.amounts) == {10, 100}
    assert "median of the rest, 10." in replay(path, noting_amounts(seen)).notes[-1]
    assert seen == [10, *(row[4] for row in ROWS[1:])]


def test_a_logs_amounts_reach_the_game_and_the_replay(tmp_path):
    seen, path = [], written(tmp_path)
    assert (
        sorted(load_scenario("marketplace", ratings=path).config.amounts) == [10] * 90 + [100] * 10
    )
    replay(path, noting_amounts(seen))
    assert seen == [row[4] for row in ROWS]
    without_amounts = written(tmp_path, "buyer,seller,rating,time,x")
    assert "each was taken as 1" in replay(without_amounts, noting_amounts([])).notes[-1]
    with pytest.raises(InputError, match="price would have no effect"):
        load_scenario("marketplace", {"price": 2}, ratings=written(tmp_path))
