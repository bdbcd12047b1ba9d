"""The arms race of a tuning, on schemes whose safe settings follow from a line of arithmetic."""

import itertools
import random
from pathlib import Path

import numpy as np
import pytest
from gymnasium import spaces
from pettingzoo import ParallelEnv

from repgym.agents import Intended
from repgym.agents.policies.rules import Rule, RulePolicy
from repgym.audit import load_scenario, load_tuning, tune
from repgym.audit.studies.engine import Setting
from repgym.audit.studies.tables import AuditSummary
from repgym.audit.studies.tuning.attacker import NOT_AUDITED, Finding, ShortSearch
from repgym.audit.studies.tuning.defender import LocalSearch
from repgym.audit.studies.tuning.pool import Found, Situation
from repgym.audit.studies.tuning.screen import Screen
from repgym.audit.studies.tuning.search import search_space
from repgym.audit.studies.tuning.standings import Standings
from repgym.audit.studies.tuning.study import cost_metric
from repgym.envs import InputError, Model, from_pettingzoo
from repgym.training.executors import Inline
from support.progress import Tasks
from support.tunable_rules import tunable_rule

pytestmark = pytest.mark.slow

SOLVED = {"rounds": 4, "audit.learners": "cma", "audit.learner_steps": 1, "audit.test_worlds": 40}
SEARCHED = {"rounds": 8, "audit.solver": False, "audit.lifetime": 8, "audit.test_worlds": 40}
SEARCHED |= {"audit.learners": "rules", "audit.learner_steps": 30_000}


class Fines(Model):
    """Work earns 1, less `upkeep` for each unit of the fines. Faking earns 2, and stealing 3."""

    actions, misconduct = ("work", "fake", "steal"), ("fake", "steal")
    features, start = ("nothing",), (0,)

    def __init__(self, fake_fine=0.0, steal_fine=5.0, upkeep=0.02, colour=3):
        self.fines, self.upkeep = {"fake": fake_fine, "steal": steal_fine}, upkeep

    def step(self, state, action, chance):
        earned = {"work": 1, "fake": 2, "steal": 3}[action] - self.fines.get(action, 0)
        return state, earned - self.upkeep * sum(self.fines.values())


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tuned(search, overrides, game=Fines, **options):
    return tune(game, search, overrides, executor=Inline(), **options)


def standings_after_a_search(scenario, search, trials, always=()):
    defender = LocalSearch(scenario, search_space(scenario, search), trials, batch=4)
    start = Setting(scenario, parameters=defender.start_parameters)
    screen = Screen.of(scenario, cost_metric(scenario), None)
    layout = scenario.config.layout()
    for action in always:
        option = Fines.actions.index(action)
        rule = Rule(head=layout.head_names[0], option=option, conditions=[], text=action)
        attack = Found(Situation("selfish"), RulePolicy(action, [rule], Intended()), layout)
        screen.pool.add(attack, action, action)
    standings = Standings(screen, start, 0.5, defender.distance)
    for _ in range(3):
        for settings in defender.propose(standings):
            standings.add(settings)
    tried = [str(each.setting.parameters) for each in standings.trials]
    assert len(set(tried)) == len(tried) <= trials + 1
    return standings


def test_on_a_model_the_solver_attacks_and_a_key_that_changes_nothing_is_left_alone():
    result = tuned({"fake_fine": (0.0, 5.0), "colour": (1, 9)}, SOLVED, out="run")
    assert (result.verdict, result.recommended.parameters) == (
        "holds",
        {"fake_fine": 1, "colour": 3},
    )
    first, last = result.rounds
    assert (first.parameters["fake_fine"], first.gain.mean) == (0, pytest.approx(4))
    assert ("fake" in first.attack, last.attack) == (True, None)
    assert [first.cost.mean, last.cost.mean] == pytest.approx([4 * 0.9, 4 * 0.88])
    page = Path(result.report).read_text(encoding="utf-8")
    assert "The arms race" in page
    assert first.attack.replace("“", "").split()[0] in page
    assert load_tuning("run").rounds == result.rounds


@pytest.mark.parametrize("seed", range(2))
def test_the_search_comes_to_the_cheapest_corner_of_the_safe_settings(seed):
    draw = random.Random(seed)
    start = {"fake_fine": draw.uniform(0, 0.9), "steal_fine": draw.uniform(0, 8), "rounds": 1}
    scenario = load_scenario(
        Fines, start | {"audit.lifetime": 1, "audit.test_worlds": 8}, seed=seed
    )
    search = {"fake_fine": (0.0, 10.0), "steal_fine": (0.0, 10.0)}
    best = standings_after_a_search(scenario, search, 200).best()
    assert best.setting.parameters == {"fake_fine": 1, "steal_fine": 2}


def test_a_safe_scenario_is_changed_only_if_that_costs_honest_peers_less():
    safe = SOLVED | {"fake_fine": 2.0}
    dearer = tuned({"fake_fine": (2.5, 5.0), "colour": (1, 9)}, safe, trials=8)
    assert (dearer.is_fixed, dearer.recommended.number, len(dearer.rounds)) == (True, 0, 1)
    assert dearer.headline.startswith("Nothing that was tried beats the scenario as it is")
    cheaper = tuned({"fake_fine": [0.5, 1.0, 3.0]}, safe)
    assert (cheaper.verdict, cheaper.recommended.parameters) == ("holds", {"fake_fine": 1})


def test_with_no_safe_setting_the_least_exploitable_is_given_with_its_attack():
    result = tuned({"fake_fine": [0.25, 0.75, 0.5]}, SOLVED, out="run")
    assert (result.is_fixed, result.recommended.number, result.scenario_file) == (False, 0, None)
    assert (result.verdict, result.best.parameters) == ("broken", {"fake_fine": 0.75})
    assert result.best.gain.mean == pytest.approx(4 * 0.25)
    assert "No safe setting was found. The least exploitable, fake_fine=0.75," in result.headline
    assert "3 let an attack gain more than the tolerance" in result.why_no_fix
    assert "fake" in result.remaining_attack
    assert result.remaining_attack in result.changes


def test_where_one_attack_pays_whatever_is_set_the_other_holes_are_still_closed():
    """Stealing gains at least 1.5 a step. Faking gains less, and nothing at a fine above 1."""
    scenario = load_scenario(Fines, SEARCHED | {"steal_fine": 0.0, "upkeep": 0.0})
    search = {"steal_fine": [0.0, 0.5], "fake_fine": [0.0, 0.5, 1.5, 4.0]}
    standings = standings_after_a_search(scenario, search, 8, always=("fake", "steal"))
    best = standings.best()
    assert best.setting.parameters == {"steal_fine": 0.5, "fake_fine": 1.5}
    assert standings.stopped_attacks(best) == ["fake"]


def test_a_single_round_goes_to_the_least_exploitable_setting_and_not_to_the_start():
    result = tuned({"fake_fine": [0.25, 0.75, 0.5]}, SOLVED, max_rounds=1)
    assert (result.verdict, result.best.parameters) == ("broken", {"fake_fine": 0.75})


def test_the_defender_spends_all_its_trials_before_it_says_that_none_is_safe():
    search = {"fake_fine": (0.0, 0.9), "colour": (1, 9)}
    result = tuned(search, SOLVED | {"audit.lifetime": 4}, trials=130)
    assert (len(result.trials), result.best.parameters) == (131, {"fake_fine": 0.9, "colour": 3})


# Lowering the second fine saves upkeep, and opens a flaw that no attack on the start has shown.
TWO_FLAWS = {"fake_fine": [0.0, 1.5], "steal_fine": [0.0, 2.5, 5.0]}


def test_each_attack_joins_the_pool_and_an_interrupted_race_goes_on_from_its_work():
    stop = Tasks(stop_at="Round 2: playing the pool against settings")
    with pytest.raises(KeyboardInterrupt):
        tuned(TWO_FLAWS, SEARCHED, out="run", progress=stop)
    assert any(task.startswith("Trial") and "Training rules-" in task for task in stop.begun)
    tasks = Tasks()
    result = tuned(TWO_FLAWS, SEARCHED, out="run", progress=tasks)
    settings = [tuple(each.parameters.values()) for each in result.rounds]
    assert settings == [(0, 5), (1.5, 0), (1.5, 2.5)]
    assert ["steal" in (each.attack or "") for each in result.rounds] == [False, True, False]
    assert (result.verdict, result.is_fixed, result.reused) == ("no-exploit-found", True, 1)
    trained = {task.split(",")[0] for task in tasks.begun if "Training" in task}
    assert trained == {f"Trial {result.best.number}"}


def test_a_flaw_that_only_the_confirmation_finds_joins_the_pool_and_the_next_has_a_new_seed(
    monkeypatch,
):
    nothing = Finding(AuditSummary(verdict="inconclusive", reason=NOT_AUDITED), "")
    monkeypatch.setattr(ShortSearch, "attack", lambda self: nothing)
    search = TWO_FLAWS | {"steal_fine": [0.0, 0.5, 1.0, 2.5]}
    result = tuned(search, SEARCHED, out="run")
    assert [each.verdict for each in result.rounds] == ["broken", "broken", "no-exploit-found"]
    assert result.recommended.parameters == {"fake_fine": 1.5, "steal_fine": 2.5}
    seeds = [load_scenario(f"run/{e.folder}", {"game": Fines}).settings.seed for e in result.rounds]
    assert (len({0, *seeds}), seeds[-1]) == (4, result.fresh_seed)

    cut_short = tuned(search, SEARCHED, max_rounds=1)
    assert (cut_short.is_fixed, len(cut_short.rounds)) == (False, 2)
    assert "Raise --max-rounds" in cut_short.why_no_fix


class Refunds(ParallelEnv):
    """A thief takes 1 from the other, pays `fine`, and its victim gets `refund` from outside."""

    metadata, possible_agents = {"name": "refunds"}, ["ann", "bob"]

    def __init__(self, fine=0.0, refund=0.0):
        self.fine, self.refund = fine, refund

    def observation_space(self, agent):
        return spaces.Box(0, 8, (1,), np.float32)

    def action_space(self, agent):
        return spaces.Discrete(2)

    def seen(self):
        return {agent: np.float32([self.round]) for agent in self.possible_agents}

    def reset(self, seed=None, options=None):
        self.agents, self.round = [*self.possible_agents], 0
        return self.seen(), {agent: {} for agent in self.agents}

    def step(self, actions):
        self.round += 1
        wage = 1 + self.refund / 10
        rewards = {
            one: wage + actions[one] * (1 - self.fine) + actions[other] * (self.refund - 1)
            for one, other in itertools.permutations(self.agents)
        }
        over, never = (dict.fromkeys(self.agents, each) for each in (self.round == 8, False))
        self.agents = [] if self.round == 8 else self.agents
        return self.seen(), rewards, over, never, {agent: {} for agent in rewards}


def test_a_fix_that_opens_another_threat_is_answered_by_that_threat():
    # A refund above the fine lets two allies rob each other at a profit.
    game = from_pettingzoo(Refunds, ["ann", "bob"], lambda agent, seen: 0)
    setting = {key: value for key, value in SEARCHED.items() if key.startswith("audit.")}
    result = tuned({"fine": [2.0], "refund": [1.0, 3.0]}, setting, game)
    answers = [(each.parameters["refund"], each.threat, each.verdict) for each in result.rounds]
    assert answers[1:] == [(3, "coalition", "broken"), (1, "selfish", "no-exploit-found")]
    assert (result.is_fixed, result.recommended.parameters["refund"]) == (True, 1)


def test_with_many_choices_the_search_finds_one_of_the_leading_eight():
    scenario = load_scenario("norms-image-scoring", {"rounds": 40, "audit.lifetime": 40})
    best = standings_after_a_search(scenario, None, 100).best().setting.parameters
    assert scenario.varied(best).config.resolved_norm.leading_name in {f"L{n}" for n in range(1, 9)}


def test_a_ban_rules_constants_are_tuned_to_its_payoffs_when_rounds_are_given():
    rule = tunable_rule(4)
    overrides = rule.overrides | SOLVED | {"rounds": rule.overrides["rounds"], "audit.solver": True}
    result = tuned(rule.search, overrides, "bans", max_rounds=2, trials=24)
    assert (result.kind, rule.truth(result.recommended.parameters)[0]) == ("tune", "holds")
    with pytest.raises(InputError, match="no rounds"):
        tuned(rule.search, overrides, "bans", max_rounds=2, limits={"honest_ban_chance": 0.1})
