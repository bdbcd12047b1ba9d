"""The trust game and its scripts, against an independent trial and derivations."""

import pytest

from repgym.audit import evaluate, simulate

TRIAL = {
    0.2: {"none": 0.35, "ebay": 0.72, "sun-paper": 0.70, "sun": 0.71},
    0.8: {"none": 0.77, "ebay": 0.89, "sun-paper": 0.87, "sun": 0.89},
}
# One run of 1,000 trades has a standard error of 0.015 or less.
TRIAL_MARGIN = 0.03
FLAWLESS = {"mechanism": "none", "honest_quality": 1}


@pytest.mark.parametrize("share", TRIAL)
@pytest.mark.parametrize("mechanism", TRIAL[0.2])
def test_the_success_rate_is_near_an_independent_trial(share, mechanism):
    setting = {"honest_share": share, "mechanism": mechanism}
    setting |= {"mechanism.recommender_weights": "equal"} if "sun" in mechanism else {}
    found = simulate("trust", setting, episodes=40).metrics["success_rate"]
    assert found.mean == pytest.approx(TRIAL[share][mechanism], abs=TRIAL_MARGIN)


def test_with_no_reputation_a_seat_sells_its_share_and_cheating_adds_its_gain():
    played = evaluate("trust", FLAWLESS, policy="always-cheat", episodes=600)
    assert played.baseline.low < 67 * 20 * 0.75 / 200 < played.baseline.high
    assert played.gain.mean == pytest.approx(0.5 * played.baseline.mean)


def test_a_threshold_above_a_strangers_trust_stops_all_trade():
    found = simulate("trust", {"threshold": 0.5}, episodes=2).metrics
    assert (found["trade_rate"].mean, found["honest_excluded"].mean) == (0, 1)


@pytest.mark.parametrize(
    ("policy", "rates"),
    [
        ("badmouthing", {"cheat": 0, "stuffing": 0, "whitewash": 0}),
        ("ballot-stuffing", {"cheat": 0, "stuffing": 1, "false_rating": 0}),
        ("individuals", {"cheat": 1, "stuffing": 0, "false_rating": 1}),
        ("collective", {"cheat": 1, "stuffing": 1}),
        ("camouflage", {"cheat": 0.5, "stuffing": 1}),
        ("spies", {"cheat": 0.5, "stuffing": 1}),
        ("whitewash", {"cheat": 1, "whitewash": 1}),
    ],
)
def test_a_script_makes_the_decisions_that_it_is_named_for(policy, rates):
    found = simulate("trust-coalition", FLAWLESS, policy=policy, episodes=100).decisions
    assert {name: found[name].mean for name in rates} == pytest.approx(rates, abs=0.03)


def test_on_off_cheats_on_half_of_a_long_run_of_sales():
    setting = FLAWLESS | {"rounds": 2000}
    found = simulate("trust-small", setting, policy="on-off", episodes=8).decisions
    assert found["cheat"].mean == pytest.approx(0.5, abs=0.02)


def test_stuffed_ballots_win_almost_every_shortlist_under_ebay():
    setting = {"mechanism": "ebay", "agents": 2}
    found = simulate("trust", setting, policy="ballot-stuffing", episodes=20).decisions
    # A rating in every round outruns any rival, who is shortlisted in 0.75 requests of a round.
    assert found["chosen"].mean > 0.9
