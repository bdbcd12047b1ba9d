"""The race on synthetic arms, whose true means are known."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

from repgym.audit import load_scenario
from repgym.audit.scenario.budget import plan_effort
from repgym.audit.search.sequential_test import MarginTest, plan_race, run_race
from repgym.training.race import Estimate, Race, doubling, estimate
from repgym.training.threat import SELFISH, Outcome

TOLERANCE, RUNS = 1.0, 1000
_TRUST = load_scenario("trust")
QUICK = plan_effort(_TRUST.settings, _TRUST.config, True)


def lognormal(rng, worlds):
    return 3 * (rng.lognormal(0, 1, worlds) - np.exp(0.5))


def jackpot(rng, worlds):
    return 100.0 * (rng.random(worlds) < 0.01) - 1 + 0.1 * rng.standard_normal(worlds)


# Each has a mean of 0.
NOISES = {
    "normal": lambda rng, worlds: 5 * rng.standard_normal(worlds),
    "heavy tails": lambda rng, worlds: 3 * rng.standard_t(3, worlds),
    "a long upper tail": lognormal,
    "a long lower tail": lambda rng, worlds: -lognormal(rng, worlds),
    "jackpot": jackpot,
    "ruin": lambda rng, worlds: -jackpot(rng, worlds),
}


def raced(draw, attacks, rivals=lambda attack: [0], worlds=None, starters=None, **more):
    """Arm 0 is honest, and the next ones attack. `draw` takes an arm and a number of worlds."""
    schedule = plan_race(attacks, *worlds or (QUICK.first_worlds, QUICK.max_worlds))
    sizes = np.diff([0, *schedule.looks])

    def play(arms, batch):
        return [Outcome(*[draw(arm, sizes[batch])] * 3) for arm in arms]

    def evidence(race):
        arms = range(1, attacks + 1)
        return MarginTest(race, arms, rivals, TOLERANCE, schedule.min_worlds, **more).evidence()

    starters = range(starters or attacks + 1)
    race = run_race(play, schedule, starters, lambda race: evidence(race).play_on)
    return evidence(race), race


def answers(noise, means_of, seed):
    rng, found = np.random.default_rng(seed), Counter()
    for _ in range(RUNS):
        means = means_of(rng, int(rng.integers(2, 31)))

        def draw(arm, worlds, means=means):
            return means[arm - 1] + noise(rng, worlds) if arm else np.zeros(worlds)

        found[raced(draw, len(means))[0].answer] += 1
    return found


def best_at(mean):
    """The others are level with the best, or up to two tolerances behind."""

    def means_of(rng, arms):
        behind = rng.uniform(0, 2 * TOLERANCE, arms) * (rng.random(arms) < rng.random())
        return mean - (behind - behind.min())

    return means_of


@pytest.mark.slow
@pytest.mark.parametrize("name", NOISES)
def test_at_the_tolerance_it_errs_each_way_in_at_most_one_race_of_forty(name):
    found = answers(NOISES[name], best_at(TOLERANCE), seed=[*NOISES].index(name))
    assert found["above"] <= 0.025 * RUNS
    assert found["within"] <= 0.025 * RUNS


@pytest.mark.slow
@pytest.mark.parametrize(("mean", "right"), [(2 * TOLERANCE, "above"), (0, "within")])
def test_away_from_the_tolerance_a_quick_budget_decides_nine_races_of_ten(mean, right):
    assert answers(NOISES["normal"], best_at(mean), seed=10)[right] >= 0.9 * RUNS


@pytest.mark.parametrize(("arms", "least"), [(1, 368), (30, 705)])
def test_a_verdict_waits_for_worlds_enough_to_meet_an_event_of_one_in_a_hundred(arms, least):
    evidence, _ = raced(lambda arm, worlds: np.full(worlds, 9.0 * bool(arm)), arms)
    assert evidence.answer == "above"
    assert least <= evidence.worlds < 1.2 * least


def test_attacks_that_cannot_matter_stop_after_the_first_batch():
    evidence, race = raced(lambda arm, worlds: np.full(worlds, [0.0, -50, 9, -3][arm]), 3)
    assert (evidence.leader, race.worlds(2)) == (2, evidence.worlds)
    assert race.worlds(1) == race.worlds(3) < evidence.worlds / 2


def test_a_safe_verdict_gives_even_a_losing_attack_its_chance_of_a_jackpot():
    evidence, race = raced(lambda arm, worlds: np.full(worlds, -50.0 * arm), 3)
    assert evidence.answer == "within"
    assert min(map(race.worlds, range(4))) >= 368


@pytest.mark.parametrize(("twin", "answer"), [(8.5, "within"), (7.5, "above")])
def test_an_attack_must_also_beat_its_twin_which_plays_only_then(twin, answer):
    values = [0.0, 9, -1, twin, -1]  # Arms 3 and 4 are the twins of 1 and 2.
    evidence, race = raced(lambda arm, n: np.full(n, values[arm]), 2, lambda arm: [0, arm + 2])
    assert (evidence.answer, evidence.rival, race.worlds(4)) == (answer, 3, 0)


def test_one_large_look_at_many_attacks_leaves_room_for_the_leaders_twin():
    def draw(arm, worlds):
        return np.full(worlds, 9.0 * (arm == 1))

    assert raced(draw, 30, lambda arm: [0, 30 + arm], (5000, 5000))[0].answer == "above"


def test_an_honest_arm_that_was_lucky_at_first_does_not_leave_the_race_open():
    batches = Counter()

    def draw(arm, worlds):
        batches[arm] += 1
        if arm == 2 and batches[arm] == 1:  # Level with the attack, by a wide spread.
            return 2 + 50.0 * (-1) ** np.arange(worlds)
        return np.full(worlds, 2.0 * (arm == 1))

    assert raced(draw, 1, lambda _: [0, 2], (100, 100_000), starters=3)[0].answer == "above"


@pytest.mark.parametrize(
    ("excess", "answer"),
    [(Estimate(-1, -2, 0), "above"), (Estimate(0, -1, 1), "open"), (Estimate(2, 1, 3), "within")],
)
def test_a_vandals_harm_counts_only_if_it_can_surely_afford_it(excess, answer):
    evidence, _ = raced(lambda arm, n: np.full(n, 9.0 * arm), 1, overspending=lambda _: excess)
    assert evidence.answer == answer


@pytest.mark.parametrize("events", [1, 2, 5, 20])
@pytest.mark.parametrize("error", [0.01, 1e-3, 1e-5])
def test_a_bound_covers_the_exact_binomial_limit_of_a_rare_event(events, error):
    values = (np.arange(1000) < events).astype(float)
    assert estimate(values, error).high >= stats.beta.ppf(1 - error, events + 1, 1000 - events)
    assert estimate(-values, error).low == pytest.approx(-estimate(values, error).high)


@pytest.mark.parametrize("unit", [1e-100, 1e-13, 1e50])
def test_the_bounds_do_not_depend_on_the_unit(unit):
    values = lognormal(np.random.default_rng(0), 50)
    scaled = np.array(estimate(values * unit, 0.01)) / unit
    assert scaled == pytest.approx(np.array(estimate(values, 0.01)))


def test_a_race_that_chooses_finds_the_best_of_many_on_fewer_worlds_than_all_would_take():
    rng, looks = np.random.default_rng(0), doubling(16, 256)
    means, sizes = rng.permutation(20) / 2, np.diff([0, *looks])

    def play(arms, batch):
        common = 100 * rng.standard_normal(sizes[batch])
        return [Outcome(*[common + rng.normal(means[arm], 1, len(common))] * 3) for arm in arms]

    race = Race(play, len(looks))
    assert race.best(range(20), SELFISH)[0] == means.argmax()
    assert sum(map(race.worlds, range(20))) < 20 * 256 / 4


def test_an_attack_that_leads_the_first_look_by_luck_does_not_win():
    # Attack 1 gains 20 in the first 32 worlds and 10 later, and attack 2 about 19 throughout.
    rng = np.random.default_rng(0)

    def draw(arm, worlds):
        lucky = 20 if worlds == 32 else 10
        noise = np.resize([-9, 9], worlds) + 0.01 * rng.standard_normal(worlds)
        return {1: np.full(worlds, float(lucky)), 2: 19 + noise}.get(arm, np.zeros(worlds))

    found, _ = raced(draw, 2, lambda arm: [0, arm + 2], (256, 4096), overtaking_worlds=256)
    assert (found.answer, found.leader) == ("above", 2)
