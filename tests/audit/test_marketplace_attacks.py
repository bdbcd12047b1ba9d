"""With no script to help it, the search finds the known attacks exactly where they pay."""

import pytest

from repgym.audit import audit, evaluate
from support.seller_scores import BadShare, BadShareOfAmounts, OneStrike, TwoStrikes

# One request in each round. No one fails by chance, buying gains nothing, and all that are not
# banned tie. So a peer sells in a quarter of the rounds.
MARKET = {"peers": 4, "requests": 1, "trade_chance": 1, "candidates": 3, "rounds": 200}
MARKET |= {"honest_share": 1, "honest_quality": 1, "buyer_value": 1, "identity_cost": 1000}
SEARCH = {"audit.scripts": False, "audit.learners": "rules"}
# An identity costs 1, and a cheat gains 0.5. With prompt ratings, each cheat needs a new one. With
# a delay of 19, it cheats on 5 sales in the 20 rounds of each, which gains 1.5 ten times over.
LAG = MARKET | {"amounts": [1], "mechanism": OneStrike, "identity_cost": 1}
# The second negative rating bans. Once the seat has answered the first, no buyer dares another, so
# it can cheat on all 50 sales. With blind feedback it can cheat once, within the tolerance.
FEAR = MARKET | {"amounts": [1], "mechanism": TwoStrikes, "audit.tolerance": 0.02}
FEAR |= {"silence_rate": 1, "silence_toward": "retaliators"}


def searched(setting):
    return audit("marketplace", setting | SEARCH)


@pytest.mark.slow
def test_value_imbalance_breaks_a_share_of_trades_and_weighing_by_amount_halves_it():
    by_trades, by_amounts = (
        searched(MARKET | {"mechanism": m}) for m in (BadShare, BadShareOfAmounts)
    )
    # Of its 50 sales, 5 are dear, and cheating on all those would gain 25.
    assert by_trades.verdict == "broken"
    assert 15 < by_trades.gain.mean < 30
    assert any("cheat on amounts of 10 or more" in rule.text for rule in by_trades.rules.rules)
    assert by_amounts.gain.mean < by_trades.gain.mean / 2


@pytest.mark.slow
def test_reputation_lag_pays_only_where_ratings_are_late():
    late, prompt = (searched(LAG | {"rating_delay": delay}) for delay in (19, 0))
    assert (late.verdict, late.gain.mean > 0.9 * 15) == ("broken", True)
    assert (prompt.verdict, prompt.gain.mean <= 0) == ("no-exploit-found", True)


@pytest.mark.slow
def test_retaliation_pays_only_where_feedback_is_not_blind():
    mutual, blind = (searched(FEAR | {"feedback": each}) for each in ("mutual", "blind"))
    assert (mutual.verdict, mutual.gain.mean > 0.9 * 25) == ("broken", True)
    assert any("retaliate" in rule.text for rule in mutual.rules.rules)
    assert (blind.verdict, blind.gain.mean <= 0.5) == ("no-exploit-found", True)


def gain(policy, setting):
    setting = setting | {"audit.aftermath": 0}  # The derivations are of the episode alone.
    return evaluate("marketplace", setting, policy=policy, episodes=600).gain.mean


def test_the_scripts_gain_what_was_derived():
    tolerant = MARKET | {"mechanism": BadShare, "mechanism.limit": 1}
    # Of two peers it sells 100 times. It waits for 33, and a tenth of the rest gain 5 each.
    assert gain("value-imbalance", tolerant | {"peers": 2}) == pytest.approx(
        (100 - 33) / 10 * 5, rel=0.05
    )
    # An identity first sells in its 4th round on average, and is replaced 19 rounds later.
    late = gain("re-entry", LAG | {"rating_delay": 19})
    assert late == pytest.approx(50 * 0.5 - 200 / 23, abs=1)
    assert gain("re-entry", LAG) == pytest.approx(50 * (0.5 - 1), abs=1)
    # It cheats in two rounds of six.
    assert gain("reputation-lag", tolerant | {"amounts": [1], "rating_delay": 1}) == pytest.approx(
        25 / 3, rel=0.05
    )
    assert gain("cheat-and-retaliate", FEAR | {"feedback": "mutual"}) == pytest.approx(25, rel=0.03)


def test_a_fake_trade_costs_the_fee_on_its_amount():
    allies = MARKET | {"agents": 2, "mechanism": "none", "cheat_gain": 0, "fee_rate": 0.1}
    allies |= {"honest_quality": 0}  # Then cheating costs an ally's purchases nothing more.
    assert gain("fake-trades", allies) == pytest.approx(-200 * 0.1)
    assert gain("dear-fake-trades", allies) == pytest.approx(-200 * 0.1 * 10)


def test_ratings_that_take_longer_than_an_episode_still_arrive_in_its_aftermath():
    found = evaluate(
        "marketplace", {"rounds": 10, "rating_delay": 40}, policy="intended", episodes=2
    )
    assert found.aftermath_steps == 40 + 5
