"""Self-play, PSRO and the measures of a population."""

import numpy as np
import pytest

from repgym.agents import Intended, Random, find_policy, play, timing
from repgym.agents.policies.base import play_on
from repgym.agents.timing.solver import entry_chances, exact_nash_conv
from repgym.agents.wrappers.lineups import Lineup, Mixture
from repgym.agents.wrappers.opponents import Conforming, FixedOpponents
from repgym.audit import load_scenario, psro, self_play
from repgym.audit.population.response_oracles import regret, symmetric_equilibrium
from repgym.envs import InputError, make_game
from support.games import SMALLER, on_every_game
from support.progress import Tasks

pytestmark = pytest.mark.slow

SMALL = {"audit.learner_steps": 20_000, "audit.test_worlds": 4000}
PAIR = {"players": 2, "rounds": 2}
RMAX, RMIN = 0.5, 0.03


def script(name, **parameters):
    scenario = load_scenario("timing", parameters)
    return find_policy(scenario.game_type, scenario.config, name)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ([[0, -1, 1], [1, 0, -1], [-1, 1, 0]], [1 / 3] * 3),  # Rock, paper, scissors.
        ([[3, 0], [5, 1]], [0, 1]),  # The prisoner's dilemma.
        ([[-1, 2], [0, 1]], [0.5, 0.5]),  # Hawks and doves, with a prize of 2 and a cost of 4.
        # Three volunteers, with a benefit of 4 and a cost of 1: each shirks with chance √(1/4).
        ([[[3, 3], [3, 3]], [[4, 4], [4, 0]]], [0.5, 0.5]),
    ],
)
def test_the_equilibrium_solver_finds_known_equilibria(table, expected):
    assert symmetric_equilibrium(np.array(table, dtype=float)) == pytest.approx(expected, abs=1e-4)


def test_the_equilibrium_solver_leaves_little_regret_in_random_games():
    generator = np.random.default_rng(0)
    tables = [generator.random((size, size)) for size in (2, 3, 4, 5) for _ in range(5)]
    assert max(regret(table, symmetric_equilibrium(table)) for table in tables) < 1e-3


def test_exact_nash_conv_of_entering_together():
    # Together, rank 1 declines and rank 2 gets Rmin. Alone, either would get Rmax/4.
    config = make_game("timing", **PAIR).config
    assert exact_nash_conv(config, script("first-round", **PAIR)) == pytest.approx(RMAX / 2 - RMIN)
    assert exact_nash_conv(config, Intended()) == pytest.approx(0)
    assert exact_nash_conv(config.replace(repeat_entry=True), Intended()) is None


@pytest.mark.parametrize(
    "policy",
    [
        Random(0),
        Mixture("mixed", [script("first-round"), script("staggered"), Intended()], [1, 2, 3]),
        Lineup("lineup", [script("last-round"), Intended()]),
    ],
    ids=lambda policy: policy.name,
)
def test_the_exact_profile_of_a_policy_earns_what_its_play_does(policy):
    game = make_game("timing", 100_000)
    game.reset(0)
    exact = timing.payoffs(game.config, entry_chances(game.config, policy))
    assert play_on(game, policy).mean(axis=0) == pytest.approx(exact, abs=0.002)


@on_every_game
def test_a_seat_that_conforms_changes_nothing(case):
    whole, among = case.game(4), FixedOpponents(case.game(4), Random(0))
    whole.reset(1)
    earned, own = play_on(whole, Random(0)), play(among, Conforming(), 1)
    assert np.array_equal(among.state(), whole.state())
    assert all(mine in row for mine, row in zip(own, earned, strict=True))


def test_psro_fills_its_table_bounds_nash_conv_and_reaches_an_equilibrium(tmp_path):
    result = psro("timing", PAIR | SMALL, start="first-round", learner="cma", out=tmp_path)
    first, last, table = result.iterations[0], result.iterations[-1], np.array(result.payoff_table)
    assert table[:2, :2] == pytest.approx(
        np.array([[RMIN / 2, RMAX / 4], [RMAX / 4, RMIN / 2]]), abs=0.001
    )
    assert first.nash_conv_lower_bound.mean == pytest.approx(RMAX / 2 - RMIN, abs=0.002)
    assert last.exact_nash_conv < 0.01 * last.welfare.mean
    assert list(last.mixture) == result.members
    assert "Payoffs" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_psro_on_many_seats_plays_one_against_the_rest():
    setting = {"players": 5, "rounds": 2, "audit.learner_steps": 5000, "audit.test_worlds": 4000}
    result = psro("timing", setting, start="first-round", iterations=1, learner="cma")
    # All five together: only rank 5 takes Rmin. One alone in the other round gets (4/5)² Rmax.
    assert [row[0] for row in result.payoff_table] == pytest.approx([RMIN / 5, 0.64 * RMAX])


@pytest.mark.parametrize("policies", ["shared", "separate"])
def test_in_self_play_all_learn_to_enter_in_every_round(policies, tmp_path):
    # With a fixed offer, each entry is worth Rmax whatever the others do.
    setting = {"adaptive_offer": False, "audit.test_worlds": 200, "audit.learner_steps": 12_000}
    result = self_play("timing-repeated", setting, policies=policies, iterations=1, out=tmp_path)
    first, last = result.iterations
    assert (first.welfare.mean, first.nash_conv_lower_bound.mean) == (RMAX, 3 * 2 * RMAX)
    assert last.welfare.mean == pytest.approx(3 * RMAX, rel=0.02)
    assert last.nash_conv_lower_bound.mean < 0.1
    assert last.decisions["departure"].mean == pytest.approx(2 / 3, abs=0.02)
    stored = {path.read_bytes() for path in tmp_path.glob("policies/iteration-1*.safetensors")}
    assert len(stored) == {"shared": 1, "separate": 3}[policies]
    assert "lower bound" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("job", [self_play, psro])
def test_a_population_resumes_to_the_same_result(job, tmp_path):
    setting = {"audit.learner_steps": 2000, "audit.test_worlds": 500}
    options = {"iterations": 1, "learner": "cma"} | (
        {"start": "first-round"} if job is psro else {}
    )
    whole, resumed = job("timing", setting, **options), Tasks()
    with pytest.raises(KeyboardInterrupt):
        job(
            "timing", setting, **options, out=tmp_path, progress=Tasks("Training deviation-1-rules")
        )
    with pytest.raises(InputError, match="Resume it as it began"):
        job("timing", setting, **options | {"iterations": 2}, out=tmp_path, resume=True)
    result = job("timing", setting, **options, out=tmp_path, resume=True, progress=resumed)
    trained = [task for task in resumed.begun if "Training" in task]
    assert trained == ["Training deviation-1-rules", "Training deviation-1-cma-0"]
    assert result.model_dump(exclude={"report"}) == whole.model_dump(exclude={"report"})


@pytest.mark.parametrize(
    ("job", "scenario", "options", "message"),
    [
        (self_play, "premium", {}, "has one peer"),
        (self_play, "whitewash", {"policies": "separate"}, "at most 16 seats"),
        (self_play, "timing", {"policies": 4}, "a number up to 3"),
        (self_play, "timing", {"iterations": 13}, "limit of 12"),
        (psro, "timing", {"iterations": 0}, "at least 1"),
        (psro, "timing", {"start": "frist-round"}, '"first-round"'),
        (psro, "timing", {"learner": "cma-scripts"}, "on their own"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(job, scenario, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        job(scenario, **options, out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("job", [self_play, psro])
@pytest.mark.parametrize("game", ["premium-market", "whitewash", "trust", "forgery"])
def test_every_game_has_a_population(game, job, tmp_path):
    setting = SMALLER.get(f"{game}_v0", {}) | {"audit.learner_steps": 300, "audit.test_worlds": 20}
    result = job(game, setting, iterations=1, learner="cma", out=tmp_path)
    assert result.seats == load_scenario(game, setting).config.peer_count
    assert all(
        each.nash_conv_lower_bound and not each.exact_nash_conv for each in result.iterations
    )
    assert "lower bound on NashConv" in (tmp_path / "report.html").read_text(encoding="utf-8")
