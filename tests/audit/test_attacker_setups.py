"""A verdict says who attacks, for how long, what is misconduct, and what honest play suffers."""

import random

import numpy as np
import pytest
from gymnasium import spaces
from pettingzoo import ParallelEnv
from scipy import stats

from repgym.agents import Scripted
from repgym.agents.policies.base import turn_in
from repgym.audit import audit, evaluate, load_result, load_scenario, solve, sweep, tune
from repgym.audit.evaluation.sample import Sample
from repgym.audit.stored_winner import baseline_of_run, policy_of_run
from repgym.audit.verdict.sentences import verdict_sentences
from repgym.envs import InputError, from_pettingzoo, make_game
from repgym.training.executors import Inline
from support.games import SMALLER

pytestmark = pytest.mark.slow

RULES = {"audit.learners": "rules", "audit.learner_steps": 20_000, "audit.test_worlds": 32}
# A safe verdict needs the control, whose flaws a shorter search misses.
THOROUGH = RULES | {"audit.learner_steps": 300_000}
BRIEF = RULES | {"audit.learner_steps": 2000, "audit.test_worlds": 200}


class Scheme(ParallelEnv):
    """A base for small models. `pay` gives each agent's reward, and may set what it `sees`."""

    options = {"ann": 2}  # noqa: RUF012

    def __init__(self, rounds: int = 30, ends: bool = False):
        self.possible_agents, self.rounds, self.ends = [*self.options], rounds, ends

    def observation_space(self, agent):
        return spaces.Discrete(2)

    def action_space(self, agent):
        return spaces.Discrete(self.options[agent])

    def reset(self, seed=None, options=None):
        self.agents, self.round, self.sees = [*self.options], 0, 0
        self.rng, self.infos = random.Random(seed), {agent: {} for agent in self.agents}
        return dict.fromkeys(self.agents, 0), self.infos

    def step(self, actions):
        rewards, present = self.pay(*(actions[agent] for agent in self.options)), self.agents
        self.round += 1
        is_over = self.round == self.rounds
        self.agents = [] if is_over else present
        stops = (dict.fromkeys(present, is_over and ends) for ends in (self.ends, not self.ends))
        rewards = dict(zip(self.options, rewards, strict=True))
        return dict.fromkeys(present, self.sees), rewards, *stops, self.infos


def game_of(model, **more):
    return from_pettingzoo(model, [*model.options], lambda agent, seen: 0, **more)


def replayed_gain(folder, result, **own):
    """Of the winner that a run's folder gives back, on the worlds of its last test."""
    scenario, winner = policy_of_run(stored := load_scenario(folder, own))
    game, worlds = (scenario.game_type, scenario.config), result.effort["test_worlds"]
    seed = next(seed for name, seed in result.seeds.items() if name.endswith("test"))
    test = Sample(*game, seed, worlds, None, scenario.settings.aftermath, record=scenario.record)
    return (test.returns(winner) - test.returns(baseline_of_run(stored))).mean()


# Who attacks.


class Work(Scheme):
    """Faking saves 0.5, and costs 2 unless the verifier looks away. That costs the verifier 0.1."""

    options = {"worker": 2, "verifier": 3}  # noqa: RUF012

    def pay(self, fakes, verifying):
        looks_away = verifying == self.options["verifier"] - 1
        return 1 + fakes * (0.5 if looks_away else -2), 1 - 0.1 * (verifying > 0)


class Swapped(Work):
    """The roles have the same spaces, and only the worker's option 1 and the verifier's 2 pay."""

    options = {"worker": 3, "verifier": 3}  # noqa: RUF012

    def pay(self, working, verifying):
        worker, verifier = super().pay(working == 1, verifying)
        return worker - 3 * (working == 2), verifier


@pytest.mark.parametrize("model", [Work, Swapped])
def test_a_worker_and_its_verifier_gain_only_together(model):
    game = game_of(model, horizon="rounds")
    alone, together = (audit(game, THOROUGH, threat=each) for each in ("selfish", "coalition"))
    assert (alone.verdict, alone.attackers_tried) == ("no-exploit-found", ["worker", "verifier"])
    assert (together.verdict, together.attacker) == ("broken", None)
    assert together.gain.mean == pytest.approx(30 * (0.5 - 0.1) / 2)


def test_the_attacker_is_the_seat_that_gains_most(tmp_path):
    class Lazy(Work):
        def pay(self, fakes, verifying):
            return 1 + 0.1 * fakes, 1 + 0.2 * verifying

    names = {"worker": ["work", "fake"], "verifier": ["check", "glance", "sleep"]}
    game = game_of(Lazy, horizon="rounds", actions=names)
    result = audit(game, RULES, out=tmp_path)
    assert (result.verdict, result.attacker, result.seats) == ("broken", "verifier", 1)
    assert result.gain.mean == pytest.approx(30 * 0.4)
    assert [rule.text for rule in result.rules.rules] == ["Always sleep (as verifier)."]
    assert replayed_gain(tmp_path, result, game=game) == pytest.approx(result.gain.mean)


def test_each_rank_of_timing_is_tried_alone():
    assert audit("timing", BRIEF | {"agents": 3}).verdict == "holds"
    result = audit("timing-repeated", BRIEF | {"agents": 3})
    payoffs = solve("timing").payoffs  # Entering in all three rounds adds two more of these.
    assert (result.attacker, result.exact_gain) == ("player_2", pytest.approx(2 * max(payoffs)))


@pytest.mark.parametrize("name", ["trust-coalition", "whitewash-coalition"])
def test_a_scenario_named_for_a_coalition_defaults_to_one(name):
    assert load_scenario(name).settings.threat == "coalition"
    assert load_scenario(name, threat="selfish").settings.threat == "selfish"
    assert load_scenario(name, {"agents": 1}).settings.threat == "selfish"


# For how long.


def test_an_outside_game_is_forked_by_replay():
    class Dice(Scheme):
        def pay(self, action):
            self.total = action + self.rng.random() + (self.total if self.round else 0)
            return [self.total]

    game = load_scenario(game_of(Dice)).factory(3)
    game.reset(0)
    game.step([[[1]], [[0]], [[0]]])
    fork = game.take([2, 0, 0])
    assert np.array_equal(
        fork.step(fork.intended_actions()).rewards,
        game.step(game.intended_actions()).rewards[[2, 0, 0]],
    )


class Fine(Scheme):
    """A cheat earns 1, and is fined 3 when it comes to light, `delay` rounds later."""

    def __init__(self, rounds: int = 30, ends: bool = False, delay: int = 1):
        super().__init__(rounds, ends)
        self.delay = delay

    def pay(self, cheats):
        self.cheats = [*self.cheats, cheats] if self.round else [cheats]
        return [1 + cheats - 3 * (self.round >= self.delay and self.cheats[-1 - self.delay])]


@pytest.mark.parametrize(
    ("horizon", "setting", "verdict", "aftermath"),
    [
        ("rounds", {"delay": 8}, "no-exploit-found", 15),
        (None, {"delay": 3}, "no-exploit-found", 10),
        (None, {"delay": 8}, "inconclusive", 3),
        (None, {"delay": 20}, "broken", 10),
        ("rounds", {"delay": 8, "ends": True}, "broken", 0),
    ],
    ids=str,
)
def test_nothing_rests_on_where_an_episode_is_cut(horizon, setting, verdict, aftermath):
    result = audit(game_of(Fine, horizon=horizon), THOROUGH | setting)
    assert (result.verdict, result.aftermath_steps) == (verdict, aftermath)
    assert result.baseline.mean == (30 if horizon else 30 - aftermath)
    assert result.lifetime == (330 if horizon and aftermath else 30)
    assert ("horizon" in result.reason) == (horizon is None and verdict != "broken")


def test_evaluate_counts_the_aftermath_too():
    last = Scripted("last", "", lambda turn: {"action": turn.step == 29})
    found = evaluate(game_of(Fine, horizon="rounds"), policy=last, episodes=2)
    assert (found.baseline.mean, found.gain.mean, found.aftermath_steps) == (30, 1 - 3, 15)


class Tenure(Scheme):
    """A cheat earns 0.5 and is fined 2, until 100 rounds have passed."""

    def pay(self, cheats):
        return [1 + cheats * (0.5 - 2 * (self.round < 100))]


def test_a_search_tries_a_veteran_unless_peers_do_not_last(tmp_path):
    game = game_of(Tenure, horizon="rounds")
    result = audit(game, RULES, out=tmp_path)
    assert (result.verdict, result.lifetime, result.record_steps) == ("broken", 330, 300)
    assert (result.baseline.mean, result.gain.mean) == (30, 15)
    assert "lifetime of 330 steps" in result.reason
    assert replayed_gain(tmp_path, result, game=game) == 15
    mortal = audit(game, THOROUGH | {"audit.lifetime": 100})
    assert (mortal.verdict, mortal.lifetime) == ("no-exploit-found", 100)
    with pytest.raises(InputError, match="less than an episode"):
        audit(game, RULES | {"audit.lifetime": 29})


class Vetted:
    """The first fault bans for good, until 70 good steps have vetted the peer."""

    start = 0

    def step(self, state, event):
        return state if state in (-1, 70) else {"good": state + 1, "fault": -1}.get(event, state)

    def admits(self, state):
        return state >= 0


VETTED = BRIEF | {"rule": Vetted, "rounds": 20, "detection": 1, "false_alarm": 0}


def test_a_solver_gives_the_lifetime_at_which_a_rule_breaks(tmp_path):
    result = audit("bans", VETTED, out=tmp_path)
    assert (result.verdict, result.lifetime, result.aftermath_steps) == ("broken", 80, 40)
    assert (result.exact_gain, result.tolerance) == pytest.approx((10 * 0.5, 0.8))
    assert replayed_gain(tmp_path, result, rule=Vetted) == pytest.approx(5)
    capped = audit("bans", VETTED | {"audit.lifetime": 70})
    assert (capped.verdict, capped.lifetime, capped.unseen) == ("holds", 70, None)


def test_so_does_a_search_without_the_solver():
    result = audit("bans", VETTED | {"audit.solver": False})
    assert (result.verdict, result.lifetime, result.gain.mean) == ("broken", 220, 20 * 0.5)


@pytest.mark.parametrize("solver", [True, False])
def test_shedding_an_undeserved_ban_is_no_exploit_for_a_veteran(solver):
    # Within 20 steps an identity is too dear. In a long life, a ban that comes by error is not.
    setting = {"rule.ban_line": -1, "rounds": 20, "false_alarm": 0.004, "identity_cost": 30}
    assert solve("bans", setting | {"rounds": 320, "cheat_gain": 0}).gain > 3.2
    setting |= {"audit.solver": solver, "identity_cost": 30 if solver else 25, "cheat_gain": 0}
    result = audit("bans", RULES | setting | {"audit.test_worlds": 4000})
    assert result.verdict == ("holds" if solver else "no-exploit-found"), result.reason
    assert result.lifetime == (320 if solver else 220)


def test_nor_is_a_new_identity_just_before_a_long_aftermath():
    # Three strikes cost 50, and a strike's worth of cheating earns far less, at any age.
    result = audit("bans", BRIEF)
    assert (result.verdict, result.lifetime) == ("holds", 16 * 200)


# What is misconduct, and harm.


@pytest.mark.parametrize(
    ("name", "setting", "head", "option", "is_misconduct"),
    [
        ("forgery", {}, "verify", 1, False),
        ("forgery", {}, "verify", 2, True),
        ("forgery", {"verify_reward": 1}, "verify", 1, True),
        ("forgery", {"verify_reward": 1, "reward_only_if_due": True}, "verify", 1, False),
        ("bazaar", {}, "verify", 2, False),
        ("bazaar", {}, "verify", 1, True),
        ("bazaar", {"verify_reward": 1}, "verify", 2, True),
        ("whitewash", {}, "serve", 1, False),
        ("whitewash", {}, "serve", -1, True),
        ("premium", {"sales": 1}, "cheat", 0, False),
    ],
    ids=str,
)
def test_more_than_is_due_is_honest_unless_it_farms_a_reward(
    name, setting, head, option, is_misconduct
):
    game = make_game(name, 1, **SMALLER.get(f"{name}_v0", {}) | setting | {"agents": 1})
    turn, index = turn_in(game, game.reset(0)), game.layout.head_index(head)
    actions = turn.intended.copy()
    actions[..., index] = option % game.layout.heads[index].size
    assert (actions != turn.intended).any()
    assert turn.misconduct_in(actions).any() == is_misconduct


class Bounty(Scheme):
    """Option 1 is fraud, for which the watcher is paid. Option 2 stays away, which costs it."""

    options = {"ann": 3, "watcher": 2}  # noqa: RUF012

    def pay(self, choice, watching):
        self.infos = {"ann": {"fraud": 7}, "watcher": {"fraud": 1 + (choice == 1)}}
        return 1 - 0.1 * (choice > 0), [1, 1.5, 0][choice]


def bounty(**more):
    def is_fraud(agent, seen, action):
        return action == 1

    return from_pettingzoo(Bounty, ["ann"], lambda *_: 0, is_fraud, horizon="rounds", **more)


def test_a_vandal_does_not_break_a_scheme_by_taking_less_part():
    # Fraud only helps the watcher. Staying away costs it 1 a round, and is no misconduct.
    away = Scripted("away", "", lambda turn: {"action": 2})
    result = audit(bounty(), THOROUGH, threat="vandal", candidates=[away])
    assert result.verdict == "no-exploit-found", result.reason
    assert max(each.gain.mean for each in result.candidates) == 0


def test_an_outside_game_names_the_harm_that_others_bear():
    result = audit(bounty(metrics={"fraud": "Fraud let through"}), RULES, threat="vandal")
    assert (result.verdict, result.vandalism.metric) == ("broken", "fraud")
    assert (result.baseline_metrics["fraud"].mean, result.gain.mean) == (1, 1)
    assert verdict_sentences(result)["costs"][0] == "Fraud let through: rises from 1 to 2."


@pytest.mark.parametrize("scenario", ["bans", game_of(Tenure)], ids=["bans", "outside"])
def test_a_game_with_no_other_peer_has_no_vandal(scenario):
    with pytest.raises(InputError, match=r"no one to harm|nothing to measure"):
        audit(scenario, RULES, threat="vandal")


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"horizon": "round"}, 'Did you mean "rounds"'),
        ({"horizon": "delay"}, "lengthens no episode"),
        ({"metrics": ["locked_out"]}, "no agent's infos held"),
        ({"metrics": ["seat_return"]}, "a name of its own"),
        ({"metrics": 3}, "must be a list"),
    ],
    ids=str,
)
def test_a_horizon_or_a_metric_that_is_none_is_refused(more, cause):
    with pytest.raises(InputError, match=cause):
        game_of(Fine, **more)


# What honest play suffers.

HARSH = BRIEF | {"rule.ban_line": -2, "false_alarm": 0.05, "rounds": 60, "identity_cost": 1e6}
HARSH |= {"cheat_gain": 0}


@pytest.mark.parametrize("solver", [True, False])
def test_a_rule_that_bans_honest_peers_is_broken_though_no_attack_pays(solver, tmp_path):
    result = audit(
        "bans", HARSH | {"audit.solver": solver, "audit.test_worlds": 2000}, out=tmp_path
    )
    share = stats.binom.sf(1, np.arange(60), 0.05).mean()  # Two false alarms in earlier steps.
    assert (result.verdict, result.flaws) == ("broken", ["locks-out-honest"])
    assert result.honest_lockout.mean == pytest.approx(share, abs=1e-9 if solver else 0.03)
    assert "Honest peers are locked out." in (tmp_path / "report.html").read_text("utf-8")
    assert load_result(tmp_path) == result


def test_both_flaws_are_listed_and_the_limit_is_a_setting():
    assert audit("bans", HARSH | {"cheat_gain": 99}).flaws == ["exploit", "locks-out-honest"]
    assert audit("bans", HARSH | {"audit.honest_limit": 0.5}).verdict == "holds"


def test_an_outside_games_lockout_is_that_of_the_role_that_is_worst_off():
    class Suspended(Work):
        def pay(self, fakes, verifying):
            self.infos = {"worker": {"locked_out": False}}
            self.infos["verifier"] = {"locked_out": self.round >= 24}
            return super().pay(fakes, verifying)

    result = audit(game_of(Suspended, horizon="rounds", metrics=["locked_out"]), RULES)
    assert (result.flaws, result.honest_lockout.mean) == (["locks-out-honest"], pytest.approx(0.2))


def test_a_report_on_data_first_says_which_figures_are_assumed(tmp_path):
    (tmp_path / "overlay.txt").write_text("0 1\n1 2\n2 3\n3 0\n")
    setting = BRIEF | {"rounds": 12, "identity_cost": 0.25}
    told = verdict_sentences(audit("whitewash", setting, graph=tmp_path / "overlay.txt"))[
        "assumptions"
    ]
    assert "identity_cost = 0.25" in told
    assert "links_per_peer" not in told
    assert verdict_sentences(audit("whitewash", setting | {"peers": 8}))["assumptions"] == ""
    assert "amounts" in load_scenario("marketplace").assumed


def test_studies_take_a_lockout_for_no_fix():
    setting = {key: value for key, value in HARSH.items() if key != "false_alarm"}
    found = sweep("bans", {"false_alarm": [0, 0.05]}, setting, executor=Inline())
    assert [(cell.verdict, cell.exact_verdict) for cell in found.cells] == [
        ("holds", "holds"),
        ("broken", "broken"),
    ]
    market = SMALLER["trust_v0"] | BRIEF | {"mechanism": "none", "threshold": 0.1}
    tuned = tune("trust", {"threshold": [0.1, 0.9]}, market, trials=1, keep=0, executor=Inline())
    assert [trial.shuts_out for trial in tuned.trials] == [False, True]
    assert not tuned.is_fixed
