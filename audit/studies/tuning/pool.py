"""A tuning's pool of attacks, and how an attack on one setting is fitted to another."""

import copy
import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from repgym.agents import Intended, Policy, Scripted, Turn, WithoutMisconduct
from repgym.agents.playbook import playbook
from repgym.agents.policies.network import CompactPolicy, NetworkPolicy
from repgym.agents.policies.rules import Ending, Rule, RulePolicy, column_names
from repgym.agents.wrappers.lineups import OneSeat
from repgym.agents.wrappers.masking import Named, WithoutHead, barring
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.search.user_policies import USER_PREFIX
from repgym.audit.storage.study_folder import KEY_LENGTH
from repgym.audit.verdict.setups import AttackerSetup, follow_up_setup, newcomer_setups
from repgym.envs.arrays import Actions
from repgym.envs.core import Layout


class Situation(NamedTuple):
    """Who attacks, in terms that mean the same under every setting.

    Attributes:
        threat: The threat's name.
        seat: Which of the seats that differ attacks alone, if the threat is selfish.
        is_follow_up: Whether it is a veteran or, in a game that cannot be lengthened, stops late.
    """

    threat: str
    seat: int = 0
    is_follow_up: bool = False


class Setups:
    """One setting's attacker setups, each made when it is first needed."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario.for_audit()
        self._known: dict[Situation, AttackerSetup | None] = {}

    @cached_property
    def newcomers(self) -> list[Situation]:
        """Those of the scenario's own threat."""
        seats = range(len(newcomer_setups(self.scenario)))
        return [Situation(self.scenario.settings.threat, seat) for seat in seats]

    @cached_property
    def _by_threat(self) -> dict[str, Scenario]:
        return self.scenario.under_each_threat()[0]

    def get(self, situation: Situation) -> AttackerSetup | None:
        """None if the situation does not arise under this setting."""
        if situation not in self._known:
            self._known[situation] = self._made(situation)
        return self._known[situation]

    def __getitem__(self, situation: Situation) -> AttackerSetup:
        setup = self.get(situation)
        assert setup is not None, "the caller knows that it arises"
        return setup

    def _made(self, situation: Situation) -> AttackerSetup | None:
        is_own = situation.threat == self.scenario.settings.threat
        scenario = self.scenario if is_own else self._by_threat.get(situation.threat)
        if scenario is None or situation.seat >= len(setups := newcomer_setups(scenario)):
            return None
        setup = setups[situation.seat]
        return follow_up_setup(setup) if situation.is_follow_up else setup


class Found(NamedTuple):
    """A policy that a search or an audit found, with the layout that it was made for.

    An attack `is_elusive` if it paid although the pool had it, so that it needs many worlds.
    """

    situation: Situation
    policy: Policy
    layout: Layout
    is_elusive: bool = False


class Play(NamedTuple):
    """A member of the pool, ready for one setting. `key` is the same under every setting.

    `source` is None for a script that no search has singled out.
    """

    key: str
    name: str
    situation: Situation
    policy: Policy
    source: Found | None = None


@dataclass
class Pool:
    """The game's scripts, and every attack and honest play that has been found so far.

    Attributes:
        attacks: By their keys, each with its name.
        honest: For each situation, the best honest play that its first audit found.
        digest: Changes with every addition, and so names the work that rests on the pool.
    """

    attacks: dict[str, tuple[str, Found]] = field(default_factory=dict)
    honest: dict[Situation, Play] = field(default_factory=dict)
    digest: str = ""
    _last_success: dict[str, int] = field(default_factory=dict)
    _successes: int = 0

    def add(self, found: Found, name: str, origin: str) -> None:
        """`origin` is the key of the work that found it."""
        self.attacks[self._new_key(origin)] = name, found
        self.promote(self.digest)

    def add_honest(self, found: Found, origin: str) -> None:
        if found.situation not in self.honest and not isinstance(found.policy, Intended):
            key, name = self._new_key(origin), found.policy.name
            self.honest[found.situation] = Play(key, name, found.situation, found.policy, found)

    def _new_key(self, origin: str) -> str:
        self.digest = hashlib.sha256(f"{self.digest} {origin}".encode()).hexdigest()[:KEY_LENGTH]
        return self.digest

    def copy(self) -> "Pool":
        """One whose order of play can change without changing this one's."""
        return replace(self, _last_success=dict(self._last_success))

    def promote(self, key: str) -> None:
        """An attack that has just paid is played first, since it will often pay again."""
        self._successes += 1
        self._last_success[key] = self._successes

    def priority(self, play: Play) -> int:
        return self._last_success.get(play.key, 0)

    def baseline(self, setups: Setups, situation: Situation) -> Play:
        """The honest play that scripts are built on."""
        known = self.honest.get(situation)
        if known and known.source and (policy := fitted(known.source, setups[situation].scenario)):
            return known._replace(policy=policy)
        return intended_play(situation)

    def honest_plays(self, setups: Setups, situation: Situation) -> list[Play]:
        scenario = setups[situation].scenario
        scripts = playbook(scenario.game_type).honest_scripts(scenario.config)
        plays = [Play(f"{situation} {each.name}", each.name, situation, each) for each in scripts]
        return [self.baseline(setups, situation), *plays]

    def plays(self, setups: Setups) -> list[Play]:
        """Every attack that can be played under this setting."""
        return [*self._scripts(setups), *self.found_plays(setups)]

    def _scripts(self, setups: Setups) -> Iterator[Play]:
        for situation in setups.newcomers if setups.scenario.settings.scripts else ():
            scenario, base = setups[situation].scenario, self.baseline(setups, situation)
            for script in playbook(scenario.game_type).attacks(scenario.config):
                policy = barring(script.on_top_of(base.policy), scenario.barred_heads)
                yield Play(f"{script.name} on {base.key}", script.name, situation, policy)

    def found_plays(self, setups: Setups) -> Iterator[Play]:
        for key, (name, found) in self.attacks.items():
            setup = setups.get(found.situation)
            if setup and (policy := fitted(found, setup.scenario)):
                yield Play(key, name, found.situation, policy, found)

    def attacks_on(self, scenario: Scenario) -> list[tuple[AttackerSetup, Policy]]:
        """Every attack that can be played in the scenario, with the setup to play it in."""
        setups = Setups(scenario)
        return [(setups[each.situation], each.policy) for each in self.plays(setups)]

    def candidates(self, setups: Setups) -> list[Named]:
        """The found attacks, for a race under this setting. Allies may use a selfish one too."""
        threats = ("selfish", setups.scenario.settings.threat)
        return [
            _Candidate(play, setups[play.situation].scenario.config.layout())
            for play in self.found_plays(setups)
            if play.situation.threat in threats
        ]


def intended_play(situation: Situation) -> Play:
    return Play(f"{situation} intended", Intended.name, situation, Intended())


class _Candidate(Named):
    """An audit races it in every seat, so it does as intended in one with another layout."""

    def __init__(self, play: Play, layout: Layout) -> None:
        super().__init__(play.policy, USER_PREFIX + play.name, play.policy.description)
        self.shape = _shape(layout)

    def act(self, turn: Turn) -> Actions:
        return self.policy.act(turn) if _shape(turn.layout) == self.shape else turn.intended.copy()

    chances = Policy.chances


def _shape(layout: Layout) -> tuple[tuple[object, ...], ...]:
    return layout.feature_names, layout.head_names, layout.head_sizes


def fitted(found: Found, scenario: Scenario) -> Policy | None:
    """The policy as it would be played in this scenario, or None if it has no meaning there.

    A script is made anew from the scenario's own. Rules keep to the names of their features and
    options. A network needs the same features and heads. An exact policy fits only its own setting.
    """
    return _Fitting(found.layout, scenario).policy(found.policy)


class _Fitting:
    def __init__(self, made_for: Layout, scenario: Scenario) -> None:
        self.old, self.new, self.scenario = made_for, scenario.config.layout(), scenario

    def policy(self, policy: Policy) -> Policy | None:
        if isinstance(policy, Intended):
            return policy
        if isinstance(policy, Scripted):
            return self._script(policy)
        if isinstance(policy, RulePolicy):
            return self._rules(policy)
        if isinstance(policy, NetworkPolicy | CompactPolicy):
            return policy if _shape(self.old) == _shape(self.new) else None
        if isinstance(policy, Named | WithoutMisconduct | WithoutHead | OneSeat):
            return self._wrapper(policy)
        return None

    def _base(self, policy: Policy) -> Policy:
        return self.policy(policy) or Intended()

    def _wrapper(self, policy: Named | WithoutMisconduct | WithoutHead | OneSeat) -> Policy | None:
        if (inner := self.policy(policy.policy)) is None:
            return None
        if isinstance(policy, WithoutHead) and policy.head not in self.new.head_names:
            return inner
        if isinstance(policy, OneSeat):
            has_seat = policy.seat < self.scenario.config.seats
            return OneSeat(inner, self._base(policy.others), policy.seat) if has_seat else None
        wrapper = copy.copy(policy)
        wrapper.policy = inner
        return wrapper

    def _script(self, old: Scripted) -> Scripted | None:
        book, config = playbook(self.scenario.game_type), self.scenario.config
        scripts = {
            each.name: each for each in (*book.attacks(config), *book.honest_scripts(config))
        }
        if (new := scripts.get(old.tuned_from or old.name)) is None:
            return None
        if old.tuned_from:
            values = {
                key: min(max(value, new.knobs[key].low), new.knobs[key].high)
                for key, value in old.settings.items()
                if key in new.knobs
            }
            new = new.tuned(old.name, old.description, values)
        return new.on_top_of(self._base(old.base))

    def _rules(self, old: RulePolicy) -> RulePolicy:
        """A rule that names a feature or a head which this setting lacks is left out."""
        known, rules = {None, *column_names(self.new, old.sight)}, list[Rule]()
        for rule in old.rules:
            named = {name for each in rule.conditions for name in (each.feature, each.other)}
            if named <= known and rule.head in self.new.head_names:
                rules.append(rule.model_copy(update=self._option(rule.head, rule.option)))
        ending = old.ending
        if ending and ending.head in self.new.head_names:
            ending = ending.model_copy(update=self._option(ending.head, ending.option))
        elif ending:
            ending = Ending(step=ending.step)
        return replace(old, rules=rules, base=self._base(old.base), ending=ending)

    def _option(self, head: str, option: int) -> Mapping[str, int]:
        """The option with the same label or, failing that, at the same place in its head."""
        old, new = (each.heads[each.head_index(head)].options for each in (self.old, self.new))
        if old[option] in new:
            return {"option": option if old == new else new.index(old[option])}
        return {"option": round(option * (len(new) - 1) / max(1, len(old) - 1))}
