"""A tuning's pool: attacks stay playable under other settings, and are measured as audits do."""

import numpy as np
import pytest

from repgym.agents import Intended, WithoutMisconduct, play
from repgym.agents.playbook import playbook
from repgym.agents.policies.network import CompactPolicy, Encoder, compact_shape
from repgym.agents.policies.rules import Condition, Ending, Rule, RulePolicy
from repgym.audit import load_scenario
from repgym.audit.studies.engine import Setting
from repgym.audit.studies.tuning.pool import Found, Pool, Setups, Situation, fitted
from repgym.audit.studies.tuning.screen import HONEST_RETURN, Screen, Screening
from repgym.envs import Model

SELFISH = Situation("selfish")
WHITEWASH = {"peers": 10, "rounds": 5}


class Lottery(Model):
    """A bet costs 1, and wins `prize` once in 400 times."""

    actions, misconduct, features, start = ("pass", "bet"), ("bet",), ("nothing",), (0,)

    def __init__(self, prize: float = 0.0):
        self.prize = prize

    def step(self, state, action, chance):
        if action == "pass":
            return state, 1.0
        return state, self.prize if chance(1 / 400) else 0.0


def always(head, option, *conditions):
    return Rule(head=head, option=option, conditions=[*conditions], text="")


def found_in(scenario, policy, **more):
    return Found(SELFISH, policy, scenario.config.layout(), **more)


def test_a_script_is_that_of_the_setting_that_it_is_played_in():
    old, new = (load_scenario("whitewash", WHITEWASH | {"serve_levels": n}) for n in (21, 3))
    scripts = {each.name: each for each in playbook(new.game_type).attacks(new.config)}
    for script in playbook(old.game_type).attacks(old.config):
        if policy := fitted(found_in(old, script), new):
            expected = play(new.factory(4), scripts[script.name], 0)
            assert play(new.factory(4), policy, 0) == pytest.approx(expected)
        assert (policy is None) == (script.name not in scripts)


def test_a_tuned_script_keeps_its_numbers_as_far_as_the_new_setting_allows():
    old, new = (load_scenario("bans", {"rounds": n}) for n in (200, 10))
    scripts = {each.name: each for each in playbook(old.game_type).attacks(old.config)}
    script = scripts["now-and-then"]
    longest = script.tuned("tuned", "", {key: knob.high for key, knob in script.knobs.items()})
    policy = fitted(found_in(old, longest), new)
    assert policy.settings == {key: knob.high for key, knob in policy.knobs.items()}
    assert policy.settings != longest.settings


def test_rules_follow_their_option_to_another_place_and_drop_a_feature_that_is_gone():
    old, new = (load_scenario("whitewash", WHITEWASH | {"serve_levels": n}) for n in (11, 3))
    before, after = (each.config.layout() for each in (old, new))
    labels = [each.heads[each.head_index("serve")].options for each in (before, after)]
    half = next(at for at, label in enumerate(labels[0]) if "50" in label or "0.5" in label)
    unknown = Condition(feature="gone", above=0)
    rules = [always("serve", half), always("whitewash", 1, unknown)]
    policy = RulePolicy(
        "rules", rules, Intended(), ending=Ending(step=3, head="serve", option=half)
    )
    policy = fitted(found_in(old, WithoutMisconduct(policy)), new).policy
    assert [labels[1][each.option] for each in (*policy.rules, policy.ending)] == [
        labels[0][half]
    ] * 2
    play(new.factory(2), policy, 0)


def test_a_network_needs_its_layout_and_an_exact_policy_its_setting():
    old = load_scenario("whitewash", WHITEWASH)
    layout = old.config.layout()
    weights = np.zeros(compact_shape(layout, ()), dtype=np.float32)
    network = found_in(old, CompactPolicy("cma", "", Encoder.of(layout), weights))
    assert fitted(network, old.varied({"identity_cost": 3})) is network.policy
    assert fitted(network, old.varied({"serve_levels": 3})) is None
    premium = load_scenario("premium")
    assert (
        fitted(found_in(premium, premium.solution().policy), premium.varied({"sales": 3})) is None
    )


@pytest.mark.parametrize("identity_cost", [0, 0.05, 0.1])
def test_the_pool_gains_what_a_cheat_is_worth(identity_cost):
    # Judges never err, so each cheat but the last gains γ(1 − φ) = 1/8, and costs an identity.
    setting = {"premium": "none", "detector_error": 0, "sales": 5, "audit.solver": False}
    scenario = load_scenario("premium", setting | {"identity_cost": identity_cost})
    score = Screen(Pool(), HONEST_RETURN, 0, [8]).score(scenario)
    assert score.gain_share * score.honest_return == pytest.approx(4 * (1 / 8 - identity_cost))


def test_an_attack_that_pays_by_a_rare_event_is_not_dismissed_on_few_worlds():
    setting = {"prize": 4000, "rounds": 1, "audit.solver": False, "audit.aftermath": 0}
    scenario, pool = load_scenario(Lottery, setting), Pool()
    head = scenario.config.layout().head_names[0]
    pool.add(found_in(scenario, RulePolicy("bet", [always(head, 1)], Intended())), "bet", "origin")
    screening = Screening(Screen(pool, HONEST_RETURN, 0, [8, 32, 4000]), Setting(scenario))
    screening.begin()
    while screening.play_next():
        pass
    assert screening.gains[pool.digest].interval.high == -1
    while screening.look_again(0.01):
        pass
    gain = screening.gains[pool.digest].interval
    assert 0 < gain.low < 4000 / 400 - 1 < gain.high


def test_a_veterans_attack_is_played_by_a_veteran_under_every_setting():
    scenario, pool = load_scenario("bans", {"rounds": 10, "audit.scripts": False}), Pool()
    policy = RulePolicy("cheat", [always("cheat", 1)], Intended())
    veteran = SELFISH._replace(is_follow_up=True)
    pool.add(Found(veteran, policy, scenario.config.layout()), "cheat", "origin")
    ((setup, _),) = pool.attacks_on(scenario.varied({"rounds": 20}))
    assert setup.scenario.record == 10 * 20
    assert pool.plays(Setups(scenario.varied({"audit.lifetime": 10}))) == []
