"""The norms game's theory and solver, against published figures, plain models and simulation."""

import math
from functools import cache
from itertools import product

import numpy as np
import pytest

from repgym.agents import Intended, NoExactSolutionError, play
from repgym.agents.norms import Norm, attacks, every_norm, long_run, solve
from repgym.agents.playbook import Question
from repgym.audit.evaluation.sample import Sample
from repgym.envs import game_type, make_game
from repgym.envs.norms_v0 import NormsConfig
from support.norms_model import WORD, Rules
from support.settings import random_setting

LEADING = [f"L{number}" for number in range(1, 9)]
CODES = [norm.code for norm in every_norm()]
RARE_ERRORS = {"execution_error": 0.001, "assessment_error": 0.001}


def test_24_of_the_2080_norms_are_cooperative_and_stable_as_murase_and_hilbe_found():
    distinct = [norm for norm in every_norm() if norm.code <= norm.mirror_image.code]
    found = {}
    for norm in distinct:
        figures = long_run(NormsConfig(norm=norm.code, **RARE_ERRORS))
        least, greatest = figures.least_benefit or math.inf, figures.greatest_benefit or math.inf
        if figures.cooperation > 0.98 and least < 10 and greatest - least > 0.001:
            found[norm.leading_name or norm.code] = round(least, 1)
    assert (len(distinct), len(found)) == (2080, 24)
    assert [found.pop(name) for name in LEADING] == [1] * 8
    assert [*found.values()] == [2] * 16


@pytest.mark.parametrize(
    ("norms", "least"),
    [(LEADING[:2], 1.1813), (LEADING[2:6], 1.1696), (LEADING[6:], 1.0649)],
)
def test_the_leading_eight_have_the_thresholds_of_an_independent_script(norms, least):
    for norm, cost in product(norms, (1, 3)):
        config = NormsConfig(norm=norm, cost=cost, execution_error=0.05, assessment_error=0.05)
        assert long_run(config).least_benefit / cost == pytest.approx(least, abs=5e-5)
        assert long_run(config).greatest_benefit is None


@pytest.mark.parametrize("error", [0, 1e-6, 0.001, 0.05, 0.3])
def test_image_scoring_is_never_stable(error):
    config = NormsConfig(norm="image-scoring", execution_error=error, assessment_error=error)
    assert long_run(config).least_benefit is None


def test_the_theory_agrees_with_trying_all_15_mutants():
    rng, stable = np.random.default_rng(0), 0
    for code in rng.choice(CODES, 400):
        execution, assessment = rng.uniform(0.01, 0.3, 2)
        config = NormsConfig(
            norm=code, cost=1.7, execution_error=execution, assessment_error=assessment
        )
        rules, found = Rules(**config.model_dump()), long_run(config)
        low, high = rules.stable_range()
        assert found.good_share == pytest.approx(rules.good_share())
        assert found.cooperation == pytest.approx(rules.mutant(rules.helps, found.good_share)[1])
        if high > low * (1 + 1e-6):
            stable += 1
            ends = found.least_benefit, found.greatest_benefit or math.inf
            assert ends == pytest.approx((low, high)), code
        else:
            assert found.least_benefit is None, code
    assert stable > 20


def test_a_mirror_image_has_the_same_figures_if_newcomers_are_mirrored_too():
    for code in CODES[::97]:
        image = Norm(code).mirror_image.code
        one = solve(NormsConfig(norm=code, peers=5, rounds=4, identity_cost=0.3)).figures()
        other = solve(
            NormsConfig(norm=image, peers=5, rounds=4, identity_cost=0.3, newcomer_reputation="bad")
        ).figures()
        assert other == pytest.approx(one | {"good_share": 1 - one["good_share"]}), code


def test_a_large_population_settles_where_the_theory_says():
    """The last two would swing for ever if every peer were judged in every round."""
    drawn = np.random.default_rng(1).choice(CODES, 12).tolist()
    for norm in [*LEADING, "image-scoring", *drawn, "BBGGGGGG-CDDC", "BBBBBBGG-DCCC"]:
        game = make_game("norms", 4, norm=norm, peers=2000, rounds=100, agents=0)
        play(game, Intended(), 0)
        expected = long_run(game.config)
        for name in ("cooperation", "good_share"):
            total, cases = game.metric_tallies()[name]
            assert total.sum() / cases.sum() == pytest.approx(getattr(expected, name), abs=0.01)


def plain_value(config, aftermath, heads):
    """A seat's best return, over every peer's own reputation. It departs only on `heads`."""
    rules, everyone = Rules(**config.model_dump()), range(config.peers)
    meeting, success = rules.donor_chance / (config.peers - 1), 1 - rules.execution_error

    def residents_after(now):
        good = [
            (1 - rules.donor_chance) * (now[i] == "G")
            + sum(
                meeting * rules.ends_good(now[i] + now[j], rules.helps[now[i] + now[j]])
                for j in everyone
                if j != i
            )
            for i in everyone[1:]
        ]
        return list(chances_of(good))

    def chances_of(good):
        for each in product("GB", repeat=len(good)):
            pairs = zip(each, good, strict=True)
            yield "".join(each), math.prod(p if x == "G" else 1 - p for x, p in pairs)

    @cache
    def judged(step, now, own):
        """What follows the judgement `own`, if the seat then does what is best."""

        def going_on(own):
            return sum(p * value(step + 1, own + rest) for rest, p in residents_after(now))

        if step >= rules.rounds or "whitewash" not in heads:
            return going_on(own)
        (newcomer,) = (x for x in "GB" if WORD[x] == rules.newcomer_reputation)
        return max(going_on(own), going_on(newcomer) - rules.identity_cost)

    @cache
    def value(step, now):
        if step == rules.rounds + aftermath:
            return 0.0
        total = (1 - rules.donor_chance) * judged(step, now, now[0])
        for other in now[1:]:
            total += meeting * success * rules.benefit * rules.helps[other + now[0]]
            pair, worths = now[0] + other, []
            is_free = step < rules.rounds and "give" in heads
            for helps in (True, False) if is_free else (rules.helps[pair],):
                good = rules.ends_good(pair, helps)
                later = good * judged(step, now, "G") + (1 - good) * judged(step, now, "B")
                worths.append(later - helps * success * rules.cost)
            total += meeting * max(worths)
        return total

    return sum(p * value(0, now) for now, p in chances_of([rules.good_share()] * config.peers))


@pytest.mark.parametrize("seed", range(25))
def test_the_solver_agrees_with_a_plain_one_that_tracks_every_peer(seed):
    small = {"peers": 2 + seed % 3, "rounds": 4, "agents": 1}
    config, heads = NormsConfig(**random_setting("norms", seed) | small), {"give", "whitewash"}
    for barred in ((), ("give",), ("whitewash",)):
        found = solve(config, Question(0.5, barred))
        expected = plain_value(config, 2, heads - {*barred})
        assert found.optimal_return == pytest.approx(expected, abs=1e-9)
    assert found.intended_return == pytest.approx(plain_value(config, 2, ()), abs=1e-9)
    assert found.baseline_return == pytest.approx(plain_value(config, 0, ()), abs=1e-9)


def assert_mean_is(samples, expected):
    assert abs(samples.mean() - expected) <= 4 * samples.std() / len(samples) ** 0.5 + 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_the_best_response_earns_its_value_in_the_game_and_no_script_earns_more(seed):
    config = NormsConfig(**random_setting("norms", seed) | {"agents": 1})
    found, sample = solve(config, Question(0.5)), Sample(game_type("norms"), config, seed, 3000)
    assert_mean_is(sample.lockout_shares(), found.lockout)
    sample = Sample(game_type("norms"), config, seed, 3000, aftermath=0.5)
    best, intended = sample.returns(found.policy), sample.returns(Intended())
    assert_mean_is(intended, found.intended_return)
    assert_mean_is(best - intended, found.gain)
    for script in attacks(config):
        excess = sample.returns(script) - best
        assert_mean_is(excess, min(0, excess.mean()))


@pytest.mark.parametrize("norm", LEADING)
def test_in_a_long_game_of_many_peers_a_gain_begins_at_the_long_run_thresholds(norm):
    config = NormsConfig(norm=norm, peers=100, rounds=100)
    figures = long_run(config)
    least = {"benefit": figures.least_benefit, "identity_cost": figures.least_identity_cost}
    for key, threshold in least.items():
        below, above = (
            solve(config.replace(**{key: share * threshold}), Question(0.5)).gain
            for share in (0.95, 1.05)
        )
        assert above < 1e-3 * below, key


def test_free_identities_let_a_peer_take_every_gift_and_give_none():
    config = NormsConfig(norm="L3", identity_cost=0, benefit=2, rounds=10, peers=7)
    each_round = config.donor_chance * (1 - config.execution_error) * config.benefit
    good_rounds = 9 + long_run(config).good_share
    assert solve(config).optimal_return == pytest.approx(good_rounds * each_round)


@pytest.mark.parametrize("size", [{"peers": 10**6}, {"peers": 1000, "rounds": 10**4}])
def test_a_game_past_the_limits_has_no_solution_but_has_its_long_run_figures(size):
    with pytest.raises(NoExactSolutionError, match="too many to solve") as refusal:
        solve(NormsConfig(norm="L1", **size))
    assert refusal.value.figures["least_benefit"] == pytest.approx(1.1813, abs=5e-5)
