"""What each round of the rule search proposes: simple lists, fits to probes, children and plans."""

import random
from collections.abc import Collection, Iterable, Iterator
from itertools import islice, permutations
from typing import NamedTuple

import numpy as np

from repgym.agents.policies.rule_table import (
    MAX_RULES,
    Action,
    Clause,
    NumberedEnding,
    NumberedRule,
    RuleList,
    Strategy,
)
from repgym.training.rules import breeding
from repgym.training.rules.archive import with_each_ending
from repgym.training.rules.breeding import Breeder, with_rules
from repgym.training.rules.covering import BEAM_WIDTH
from repgym.training.rules.fitting import explained_share, paying_regions
from repgym.training.rules.leads import find_leads, unpunished_share
from repgym.training.rules.planning import Planner, can_plan
from repgym.training.rules.probing import MAX_REPEATS, Probes, probe
from repgym.training.rules.racing import BATCHES
from repgym.training.rules.simulator import Simulator
from repgym.training.rules.state import OpenLead, SearchState
from repgym.training.rules.vocabulary import Quotas, Vocabulary, cycle, draw_key, sample_up_to

# The shares of the budget for one round of each kind. Probes are followed by a race of their fits.
OPENING_SHARE, BREEDING_SHARE, CLOSING_SHARE = 0.015, 0.05, 0.02
PROBING_SHARE, FIT_RACE_SHARE = 0.025, 0.015
# The same for one pass of planning, which explores and then races what it proposes.
EXPLORING_SHARE, PLAN_RACE_SHARE = 0.08, 0.06
# In a noisy game a race needs this many episodes, and gets them if that is within this share.
MIN_RACE_EPISODES, MAX_RACE_SHARE = 1500, 0.18
MAX_RACE_EPISODES, MAX_PROBE_EPISODES = 400_000, 50_000
# Neither a search nor a round of probes is worth starting with fewer episodes than this.
MIN_EPISODES = 50
# With a smaller budget than this, only the leader is probed.
MIN_BUDGET_FOR_LEADS = 4000
MIN_ENTRANTS, MAX_ENTRANTS = 16, 1500
# A race's first batch should tell apart strategies whose gains differ by this share of the return.
RESOLUTION = 0.4
# Conditions are fitted for this many actions, and each fit is also tried on look-alike columns.
MAX_FITTED_ACTIONS, MAX_LOOKALIKES = 3, 4
# A lead is open if no conditions capture this share of what its probes gained.
MIN_EXPLAINED = 0.5
# How often a child's parent is the leader, an elite, or the baseline.
PARENT_WEIGHTS = (3, 5, 2)
# The share of children that get a rule for a head which their parent does not use.
NEW_HEAD_SHARE = 0.25
# The weight of an action whose probes never paid. The one that paid most often weighs 1 more.
BASE_WEIGHT = 0.1
# The first round tries each action once in every so many steps.
OPENING_PERIODS = (3, 10, 30)
# Steps between two uses of an action. They are close together, since one too few may be fined.
GAPS = (*range(1, 13), 15, 19, 24)
# A search that is given a start tries beginning it after these shares of the episode, with this
# many other thresholds, on this share of the budget.
LATE_STARTS, MAX_LATE_THRESHOLDS, LATE_START_SHARE = (0.6, 0.8, 0.9, 0.96), 60, 0.3
# The share of random actions in each pass of planning.
EXPLORATION: tuple[float, ...] = (0.4, 0.25, 0.15, 0.1)
# A plan offers one list of each length for every so many episodes of its race.
EPISODES_PER_LIST = 500
# An outside game has no scripted attacks, so it plans straight after the opening. A built-in game
# gets one pass of this many steps in this round, unless something pays by then.
LATE_PLANNING_STEPS, LATE_PLANNING_ROUND = 30_000, 5


class Proposal(NamedTuple):
    """The strategies to race, in about this many episodes and at most this many batches."""

    strategies: Collection[Strategy]
    episodes: int
    batches: int = BATCHES


class Proposer:
    """Makes the proposals of one round, and notes in `state` what its probes show.

    `rng` draws the worlds, and `python_rng` the lists of rules.
    """

    def __init__(
        self,
        sim: Simulator,
        state: SearchState,
        rng: np.random.Generator,
        python_rng: random.Random,
    ) -> None:
        self.sim, self.state, self.rng, self.python_rng = sim, state, rng, python_rng
        self.task, self.layout = sim.task, sim.task.config.layout()
        self.actions: list[Action] = [
            (index, option)
            for index, head in enumerate(self.layout.heads)
            if head.size > 1 and head.name not in self.task.masked_heads
            for option in range(head.size)
        ]
        self._breeders: dict[frozenset[int], Breeder] = {}

    def episodes(
        self, share: float, at_least: int = MIN_RACE_EPISODES, at_most: int = MAX_RACE_EPISODES
    ) -> int:
        """That share of the budget, within limits. A game without chance needs fewer."""
        budget = self.sim.budget
        floor = min(at_least if self.sim.is_random else at_least // 5, MAX_RACE_SHARE * budget)
        return round(min(at_most, max(share * budget, floor)))

    @property
    def can_probe(self) -> bool:
        """A few probes show little, and nothing where other seats probe in the same world."""
        return not self.sim.shares_worlds and self.episodes(PROBING_SHARE, 0) >= MIN_EPISODES

    def proposals(self) -> Iterator[Proposal]:
        """Those of the round that is due. Each must be raced before the next is asked for."""
        sim, task, rounds = self.sim, self.task, self.state.rounds
        is_late = rounds == LATE_PLANNING_ROUND and not self.state.pays
        is_planning_due = rounds == 1 if task.game_type.is_outside else is_late
        if rounds == 0:
            start = self.state.leader
            yield self.opening()
            if start.rules and task.remembers:
                yield self.late_starts(start)
        elif is_planning_due and can_plan(sim):
            yield from self.plans()
            if sim.has_low_budget and task.remembers and not self.state.pays:
                yield self.schedules()
        elif rounds % 2 == 0 or not self.can_probe:
            yield self.children()
        elif rounds % 4 == 3 or task.honest or sim.budget < MIN_BUDGET_FOR_LEADS:
            yield self.around_leader()
        else:
            yield self.around_elites()

    def opening(self) -> Proposal:
        """Probe the baseline to see which actions matter, and propose the simplest lists."""
        sim, state, task, rng = self.sim, self.state, self.task, self.python_rng
        uniform = {each: 1 / self.layout.heads[each[0]].size for each in self.actions}
        count = self.episodes(OPENING_SHARE, 10 * len(uniform), MAX_PROBE_EPISODES)
        (probes,) = probe(sim, {Strategy(): uniform}, count, self.rng)
        state.keep_states("honest", probes.states if len(probes.states) else sim.sampled_states[0])
        state.baseline_probes = probes
        state.leader_probes = None if state.leader.rules else probes
        # A rule for an option that the baseline always takes is of use only as an exception.
        useful = [
            (head, option)
            for head, option in self.actions
            if sim.baseline_options[head] != {option}
            and sim.allowed[self.layout.head_spans[head]][option]
        ]
        weights = _weights_from(probes, self.actions) if self.can_probe else uniform.values()
        state.action_weights = [
            (weight or BASE_WEIGHT) if action in useful else 0.0
            for action, weight in zip(self.actions, weights, strict=True)
        ]
        episodes = self.episodes(OPENING_SHARE)
        lists = breeding.constant_lists(useful, max(MIN_ENTRANTS, episodes // 20), rng)
        if task.sight != "own" and len(task.config.lone_seats()) > 1:
            column, seats = len(self.layout.features), task.config.seats
            lists += breeding.lists_by_seat(useful, column, seats, max(100, episodes // 20), rng)
        if task.remembers:
            times = [cycle(sim.step_column, period, 0, 1) for period in OPENING_PERIODS]
            times.append(Clause(sim.step_column, at_most=0))
            if episodes >= 8 * len(times) * len(useful) or not sim.is_random:
                lists += [(NumberedRule(*action, (when,)),) for action in useful for when in times]
            lists += breeding.phased_lists(useful, sim.step_column, sim.horizon)
        entrants = [*map(Strategy, lists)]
        if self.can_probe:
            state.keep_states("opening", sim.take_states())
            entrants += self._fits(Strategy(), probes, useful, episodes)
        return self._sized_to_fit(entrants, episodes)._replace(batches=3)

    def late_starts(self, start: Strategy) -> Proposal:
        """A list that the search was given, small changes to it, and each of those begun late.

        Slack that an honest record has saved up is safest to spend last. Breeding seldom finds
        that, since it takes a bolder threshold and a later start together.
        """
        lists, episodes = {start.rules}, self.episodes(LATE_START_SHARE)
        for parent in {start, self.state.leader}:
            if parent.rules:
                breeder = self._breeder(parent.heads)
                lists.update(breeder.neighbours(parent.rules))
                lists.update(breeder.thresholds(parent.rules, MAX_LATE_THRESHOLDS))
                lists.update((NumberedRule(*rule.action),) for rule in parent.rules)
        steps = sorted({int(share * self.sim.horizon) - 1 for share in LATE_STARTS})
        clauses = [Clause(self.sim.step_column, above=step) for step in steps]
        late = [breeding.only_when(each, when) for each in sorted(lists) for when in clauses]
        chosen = sample_up_to(episodes // 40, [*sorted(lists), *late], self.python_rng)
        return Proposal([start, *map(Strategy, chosen)], episodes)

    def plans(self) -> Iterator[Proposal]:
        """The rules that a learned model of the game suggests, after each pass of exploring."""
        sim, state = self.sim, self.state
        if self.task.game_type.is_outside:
            passes, race_share = EXPLORATION, PLAN_RACE_SHARE
            max_explored = MAX_PROBE_EPISODES // len(EXPLORATION)
        else:
            passes, race_share = EXPLORATION[1:2], FIT_RACE_SHARE
            max_explored = LATE_PLANNING_STEPS // sim.horizon
        planner, raced = Planner(sim, self.rng), self.episodes(race_share, MIN_RACE_EPISODES // 4)
        width = min(BEAM_WIDTH, raced // EPISODES_PER_LIST) if sim.is_random else BEAM_WIDTH
        for exploration in passes:
            share, before = EXPLORING_SHARE if sim.is_random else FIT_RACE_SHARE, state.leader
            explored = self.episodes(share, 0, max_explored) + 2
            lists = planner.propose(before, exploration, explored, width)
            yield Proposal([*map(Strategy, lists)], raced)
            if state.pays and state.leader == before and not sim.is_random:
                return

    def schedules(self) -> Proposal:
        """Pairs of actions on a fixed schedule, of which the first may be a set-up for the second.

        Either the set-up comes in the first step and the action at intervals, or the set-up comes
        at intervals and the action always. Planning misses these if the seat cannot observe what
        the set-up did, and a low budget breeds too few children to come upon them.
        """
        step, horizon = self.sim.step_column, self.sim.horizon
        lists: list[RuleList] = []
        for set_up, action in permutations(self._action_weights(), 2):
            vocabulary = self._breeder({set_up[0], action[0]}).vocabulary
            counters = vocabulary.use_counters[action[0]]
            since_use = vocabulary.time_since(counters[-1], 1) if counters else None
            at_first = NumberedRule(*set_up, (Clause(step, at_most=0),))
            for gap in GAPS:
                if since_use:
                    lists.append((NumberedRule(*action, (Clause(since_use, above=gap),)), at_first))
                for phase in sorted({0, (horizon - 1) % (gap + 1)}):
                    regular = NumberedRule(*set_up, (cycle(step, gap + 1, phase, 1),))
                    lists.append((NumberedRule(*action), regular))
        episodes = self.episodes(PLAN_RACE_SHARE)
        lists = sample_up_to(episodes // 12, lists, self.python_rng)
        return Proposal([*map(Strategy, lists)], episodes, batches=3)

    def around_leader(self) -> Proposal:
        """The leader with a rule added wherever its probes paid, and small changes to it."""
        state, leader, weights = self.state, self.state.leader, self._action_weights()
        # On a head that the leader uses, it is also worth probing the baseline's own option.
        for head, option in self.actions:
            if head in leader.heads:
                weights.setdefault((head, option), BASE_WEIGHT)
        count = self.episodes(PROBING_SHARE, 0, MAX_PROBE_EPISODES)
        (probes,) = probe(self.sim, {leader: weights}, count, self.rng)
        if state.leader_probes:
            probes = state.leader_probes.followed_by(probes)
        state.leader_probes = probes
        state.keep_states("leader", probes.states)
        old_and_new = zip(state.action_weights, _weights_from(probes, self.actions), strict=True)
        state.action_weights = [max(old / 2, new) for old, new in old_and_new]
        episodes = self.episodes(FIT_RACE_SHARE, MIN_RACE_EPISODES // 4)
        entrants = [*self._fits(leader, probes, weights, episodes)]
        if state.rounds > 1 and leader.rules and not self.sim.has_low_budget:
            episodes, breeder = 2 * episodes, self._breeder(leader.heads)
            count = min(MAX_ENTRANTS, episodes // 12)
            entrants += leader.variants(breeder.refinements(leader.rules, count))
        return self._sized_to_fit(entrants, episodes)

    def around_elites(self) -> Proposal:
        """Elites, which may lose, with a rule added wherever their probes paid."""
        state, actions = self.state, [*self._action_weights()]
        count = self.episodes(2 * PROBING_SHARE, 2 * MIN_RACE_EPISODES, MAX_PROBE_EPISODES) // 2
        parents, leads = find_leads(self.sim, state, actions, count, self.rng, self.python_rng)
        if not parents:
            return self.around_leader()
        episodes = self.episodes(FIT_RACE_SHARE, MIN_RACE_EPISODES // 4)
        entrants = [
            Strategy(with_rules(rules, NumberedRule(*action)), ending)
            for rules, ending in parents
            for action in actions
        ]
        if leads:
            state.keep_states("leads", np.concatenate([each.states for each in leads.values()]))
        for (parent, action), probes in leads.items():
            entrants += self._fits(parent, probes, [action], episodes // 2)
            self._note_if_open(parent, parents[parent], action, probes)
        return self._sized_to_fit(entrants, episodes)

    def _note_if_open(self, parent: Strategy, gain: float, action: Action, probes: Probes) -> None:
        """A lead is open if it would pay a peer who knew when to act, and no fit says when."""
        state, head = self.state, action[0]
        if state.open_lead or head in parent.heads or not self.layout.heads[head].misconduct:
            return
        if share := unpunished_share(probes, state.baseline_probes_of(action)):
            # A probe takes effect within its repeats, so an episode has at least this many chances.
            chances = self.sim.horizon / MAX_REPEATS
            best_gain = gain + chances * float(np.maximum(probes.changes, 0).mean())
            columns = [*self._breeder({*parent.heads, head}).vocabulary.columns.values()]
            if (
                best_gain > state.paying_gain
                and explained_share(probes.states, probes.changes, columns) < MIN_EXPLAINED
            ):
                state.open_lead = OpenLead(parent, action, share)

    def _sized_to_fit(self, entrants: list[Strategy], episodes: int) -> Proposal:
        """A race of many entrants gets more episodes, and one more batch."""
        episodes = max(episodes, min(6 * len(set(entrants)), self.episodes(BREEDING_SHARE)))
        return Proposal(entrants, episodes, batches=4 if len(entrants) > 100 else 3)

    def _fits(
        self, parent: Strategy, probes: Probes, actions: Iterable[Action], episodes: int
    ) -> Iterator[Strategy]:
        """The parent with rules that take an action in the states where its probes paid."""
        paid = {action: (probes.of(action).changes > 0).sum() for action in actions}
        for action in sorted(paid, key=lambda each: -paid[each])[:MAX_FITTED_ACTIONS]:
            if not paid[action]:
                return
            (head, option), own = action, probes.of(action)
            vocabulary = self._breeder({*parent.heads, head}).vocabulary
            unions = paying_regions(own.states, own.changes, [*vocabulary.columns.values()])
            additions = [
                tuple(NumberedRule(head, option, region) for region in union)
                for union in unions[: max(2, episodes // 100)]
            ]
            # A probe shows that an action is safe once, and not how often. So try limits too.
            for best, *_ in unions[: max(1, episodes // 300) if episodes > 100 else 0]:
                lookalikes = islice(vocabulary.lookalikes(best, own.states), MAX_LOOKALIKES)
                for region in (best, *lookalikes):
                    limited = [(*region, limit) for limit in vocabulary.rate_limits(head, region)]
                    additions += [(NumberedRule(head, option, e),) for e in (region, *limited)]
            for new in additions:
                lists = [with_rules(parent.rules, *new, replacing=each) for each in (False, True)]
                if any(rule.head == head and rule.option != option for rule in parent.rules):
                    lists.append((*parent.rules, *new)[-MAX_RULES:])
                yield from parent.variants(lists)

    def children(self) -> Proposal:
        """Changes to the leader and to the elites, and new lists."""
        state, rng, episodes = self.state, self.python_rng, self.episodes(BREEDING_SHARE)
        size = episodes / BATCHES / max(1.0, (state.noise / RESOLUTION) ** 2)
        size = round(min(MAX_ENTRANTS, max(MIN_ENTRANTS, size)))
        near = self._neighbours(state.leader) + self._simpler()
        entrants = set(sample_up_to(size // 4, near, rng))
        elites = state.archive.draw_parents(size, rng) or [state.leader]
        near = [each for best in state.archive.promising()[:6] for each in self._neighbours(best)]
        entrants.update(sample_up_to(size // 6, near, rng), elites[: size // 20])
        head_weights: dict[int, float] = {}
        for (head, _), weight in self._action_weights().items():
            head_weights[head] = max(weight, head_weights.get(head, 0.0))
        entrants.update(self._grid(head_weights, size // 3))
        mates = [each.rules for each in elites]
        for _ in range(3 * size):
            (parent,) = rng.choices([state.leader, rng.choice(elites), Strategy()], PARENT_WEIGHTS)
            entrants.add(Strategy(self._child(parent, head_weights, mates), parent.ending))
            if len(entrants) >= size:
                break
        return Proposal(entrants, episodes)

    def _grid(self, head_weights: dict[int, float], count: int) -> Iterator[Strategy]:
        """A grid of single thresholds at first, and later thresholds or bursts for a new leader."""
        state, leader = self.state, self.state.leader
        if state.rounds <= 2:
            for head, weight in head_weights.items():
                share = round(count * weight / sum(head_weights.values()))
                yield from map(Strategy, self._breeder({head}).thresholds((), share))
        elif leader.rules and leader != state.last_on_grid:
            state.last_on_grid, rules, breeder = leader, leader.rules, self._breeder(leader.heads)
            has_one_action = len({rule.action for rule in rules}) == 1
            grid = breeder.bursts(rules) if has_one_action else breeder.thresholds(rules, count)
            yield from leader.variants(islice(grid, count + len(rules)))

    def _child(
        self, parent: Strategy, head_weights: dict[int, float], mates: list[RuleList]
    ) -> RuleList:
        rng, used = self.python_rng, parent.heads
        # An action may pay only together with another, so its own weight then counts for less.
        unused = {h: w ** (0.5 if used else 1) for h, w in head_weights.items() if h not in used}
        if used and not (unused and rng.random() < NEW_HEAD_SHARE):
            return self._breeder(used).mutate(parent.rules, mates)
        head = draw_key(unused, rng)
        return self._breeder({*used, head}).add_head(parent.rules, head, mates)

    def closing(self) -> Proposal:
        """Simpler lists, other endings, former leaders and the best elites."""
        state = self.state
        entrants = [*self._simpler(), *state.former_leaders]
        entrants += [each.strategy for each in state.archive.ranked()[:3]]
        if state.leader.ending != NumberedEnding():
            entrants += with_each_ending(state.leader, self.sim.horizon)
        return Proposal(entrants, self.episodes(CLOSING_SHARE), batches=2)

    def _neighbours(self, parent: Strategy) -> list[Strategy]:
        if not parent.rules:
            return []
        return parent.variants(self._breeder(parent.heads).neighbours(parent.rules))

    def _simpler(self) -> list[Strategy]:
        leader, states = self.state.leader, self.state.states
        if not leader.rules:
            return []
        recent = states.get("recent", states["opening"])[-1000:]
        restated = self._breeder(leader.heads).restatements(leader.rules, recent)
        return leader.variants([*breeding.simplifications(leader.rules), *restated])

    def _action_weights(self) -> dict[Action, float]:
        """The actions that are worth trying, and how often."""
        pairs = zip(self.actions, self.state.action_weights, strict=True)
        return {a: weight for a, weight in pairs if weight} or dict.fromkeys(self.actions, 1.0)

    def _breeder(self, heads: Collection[int]) -> Breeder:
        """The breeder for lists that use these heads. It is made once in a round."""
        if (key := frozenset(heads)) not in self._breeders:
            self._breeders[key] = self._new_breeder(key)
        return self._breeders[key]

    def _new_breeder(self, heads: frozenset[int]) -> Breeder:
        state, actions = self.state, [action for action in self.actions if action[0] in heads]
        changed = {head: set[int]() for head in sorted(heads)}
        for action in actions:
            changed[action[0]].update(state.baseline_probes_of(action).usually_changed())
        states = np.concatenate([*state.states.values()])
        vocabulary = Vocabulary(self.sim, changed, states, state.states["honest"])
        # Races also meet the states of lists that lose, so the leader's probes describe it better.
        probes = state.leader_probes if heads == state.leader.heads else None
        quotas = Quotas(vocabulary, probes.states if probes else vocabulary.states)
        weights = {a: weight for a, weight in self._action_weights().items() if a[0] in heads}
        weights = weights or dict.fromkeys(actions, 1.0)
        return Breeder(self.layout, vocabulary, quotas, weights, self.python_rng)


def _weights_from(probes: Probes, actions: list[Action]) -> list[float]:
    """How often to try each action: more often if its probes paid, at once or in the end."""
    own = [probes.of(action) for action in actions]
    paid = [((e.changes > 0).sum() + (e.rewards > 0).sum()) / max(1, len(e.changes)) for e in own]
    return [
        float(share / (max(paid) or 1) + BASE_WEIGHT) if len(each.changes) else 0.0
        for share, each in zip(paid, own, strict=True)
    ]
