"""What each round of the rule search proposes: simple lists, fits to probes, children and plans."""

import random
from collections.abc import Collection, Iterable, Iterator
from itertools import islice, permutations
from typing import NamedTuple

import numpy as np

from repgym.agents.policies.rule_table import (
    MAX_LINES,
    Action,
    Clause,
    NumberedEnding,
    NumberedRule,
    RuleList,
    Strategy,
)
from repgym.envs.core.memory import memory_features
from repgym.training.rules import breeding
from repgym.training.rules.arena import Arena
from repgym.training.rules.breeding import Breeder, with_rules
from repgym.training.rules.covering import BEAM
from repgym.training.rules.endings import endings
from repgym.training.rules.fitting import explained_share, paying_regions
from repgym.training.rules.planning import Planner, can_plan
from repgym.training.rules.probing import MAX_HOLD, Probes, probe
from repgym.training.rules.quotas import Quotas
from repgym.training.rules.racing import HEATS
from repgym.training.rules.scouting import scout, unpunished_share
from repgym.training.rules.state import OpenLead, SearchState
from repgym.training.rules.vocabulary import Vocabulary, cycle

# Shares of the episodes, for each kind of round.
OPENING, PROBING, FITTED, BREEDING, CLOSING = 0.015, 0.025, 0.015, 0.05, 0.02
# A race needs this many episodes to tell anything in a noisy game, if it can get them.
MIN_RACE, MAX_RACE_SHARE = 1500, 0.18
MIN_EPISODES, MAX_RACE, MAX_PROBES = 50, 400_000, 50_000
# A search with fewer episodes than this probes only around its leader.
MIN_SCOUTING = 4000
MAX_FIELD, MIN_FIELD = 1500, 16
# The first heat should tell apart lists whose gains differ by this share of the return.
RESOLUTION = 0.4
FITTED_ACTIONS, MAX_TWINS = 3, 4
# A lead is open if no conditions earn this share of what its probes paid.
MIN_EXPLAINED = 0.5
# A child is of the leader, of an elite, or of the baseline.
PARENT_ODDS = (3, 5, 2)
# The share of children that take up another head.
JOINING = 0.25
# The promise of an action whose probes have not paid, beside 1 for the one that paid most often.
UNTRIED = 0.1
PACES = (3, 10, 30)
# Under a rare fine, one step too few between two uses ruins a pace, so these are close together.
GAPS = (*range(1, 13), 15, 19, 24)
# The share of random actions in each pass of planning.
EXPLORATION: tuple[float, ...] = (0.4, 0.25, 0.15, 0.1)
# Each pass plays, and then races, these shares of the episodes. It offers one list of each length
# for so many episodes of its race.
PLANNING, PLANNED, EPISODES_PER_PLAN = 0.08, 0.06, 500
# A game from outside has no scripts, so planning comes first there. Any other gets one pass of so
# many steps in this round, unless something pays by then.
BRIEF_PLANNING_STEPS, LATE_PLANNING = 30_000, 5


class Field(NamedTuple):
    """The entrants of a race, with its episodes and its heats."""

    strategies: Collection[Strategy]
    episodes: int
    heats: int = HEATS


class Proposer:
    """Makes the entrants of one round.

    Args:
        arena: Where probes and plans play.
        state: The search so far. What they show is noted there.
        rng: Draws the worlds.
        python_rng: Draws the lists.
    """

    def __init__(
        self, arena: Arena, state: SearchState, rng: np.random.Generator, python_rng: random.Random
    ) -> None:
        self.arena, self.state, self.rng, self.python_rng = arena, state, rng, python_rng
        self.task, self.layout = arena.task, arena.task.config.layout()
        self.actions: list[Action] = [
            (index, option)
            for index, head in enumerate(self.layout.heads)
            if head.size > 1 and head.name not in self.task.masked_heads
            for option in range(head.size)
        ]
        self._breeders: dict[frozenset[int], Breeder] = {}

    def episodes(self, share: float, least: int = MIN_RACE, most: int = MAX_RACE) -> int:
        """That share of the episodes, within limits."""
        total, least = self.arena.episodes, least if self.arena.is_random else least // 5
        return round(min(most, max(share * total, min(least, MAX_RACE_SHARE * total))))

    @property
    def can_probe(self) -> bool:
        """One probe shows little, and nothing where other seats probe in the same world."""
        return not self.arena.share_worlds and self.episodes(PROBING, 0) >= MIN_EPISODES

    def fields(self) -> Iterator[Field]:
        """Those of the round that is due. Each is raced before the next is made."""
        rounds = self.state.rounds
        is_late = rounds == LATE_PLANNING and not self.state.pays
        is_planning_due = rounds == 1 if self.task.game_type.is_outside else is_late
        if rounds == 0:
            yield self.opening()
        elif is_planning_due and can_plan(self.arena):
            yield from self.plans()
            if self.arena.has_low_budget and self.task.remembers and not self.state.pays:
                yield self.timetables()
        elif rounds % 2 == 0 or not self.can_probe:
            yield self.children()
        elif rounds % 4 == 3 or self.task.honest or self.arena.episodes < MIN_SCOUTING:
            yield self.around_leader()
        else:
            yield self.around_elites()

    def opening(self) -> Field:
        """See which actions matter, and race the simplest lists: each action, steady or paced."""
        arena, state, task = self.arena, self.state, self.task
        even = {each: 1 / self.layout.heads[each[0]].size for each in self.actions}
        count = self.episodes(OPENING, 10 * len(even), MAX_PROBES)
        (pilot,) = probe(arena, {Strategy(): even}, count, self.rng)
        state.note_states("honest", pilot.states if len(pilot.states) else arena.noted[0])
        state.probes, state.first_probes = None if state.leader.lines else pilot, pilot
        # An option that honest play always takes is no departure, and of use only as an exception.
        taken = [
            (head, option)
            for head, option in self.actions
            if arena.base_options[head] != {option}
            and arena.allowed[self.layout.head_spans[head]][option]
        ]
        promise = _promise(pilot, self.actions) if self.can_probe else even.values()
        pairs = zip(self.actions, promise, strict=True)
        state.promise = [(weight or UNTRIED) * (each in taken) for each, weight in pairs]
        episodes = self.episodes(OPENING)
        lists = breeding.steady_lists(taken, max(MIN_FIELD, episodes // 20), self.python_rng)
        if task.sight != "own" and len(task.config.lone_seats()) > 1:
            seating = len(self.layout.features), task.config.seats
            lists += breeding.role_lists(taken, *seating, max(100, episodes // 20), self.python_rng)
        if task.remembers:
            clock = pilot.states.shape[1] - len(memory_features(self.layout))
            paces = [cycle(clock, pace, 0, 1) for pace in PACES] + [Clause(clock, at_most=0)]
            if episodes >= 8 * len(paces) * len(taken) or not arena.is_random:
                lists += [(NumberedRule(*each, (pace,)),) for each in taken for pace in paces]
            lists += breeding.phased_lists(taken, clock, arena.horizon)
        entrants = [*map(Strategy, lists)]
        if self.can_probe:
            state.note_states("opening", arena.take_states())
            entrants += self._fitted(Strategy(), pilot, taken, episodes)
        return Field(entrants, max(episodes, self._fitted_field(entrants, 0).episodes), heats=3)

    def plans(self) -> Iterator[Field]:
        """The rules that a learned model of the game proposes, in several passes."""
        planner, most = Planner(self.arena, self.rng), MAX_PROBES // len(EXPLORATION)
        passes, raced = EXPLORATION, self.episodes(PLANNED, MIN_RACE // 4)
        if not self.task.game_type.is_outside:
            most = BRIEF_PLANNING_STEPS // self.arena.horizon
            passes, raced = EXPLORATION[1:2], self.episodes(FITTED, MIN_RACE // 4)
        width = min(BEAM, raced // EPISODES_PER_PLAN) if self.arena.is_random else BEAM
        for share in passes:
            played = self.episodes(PLANNING if self.arena.is_random else FITTED, 0, most) + 2
            lists = planner.proposals(self.state.leader, share, played, width)
            before = self.state.leader
            yield Field([*map(Strategy, lists)], raced)
            if self.state.pays and self.state.leader == before and not self.arena.is_random:
                return

    def timetables(self) -> Field:
        """One action at a pace after a set-up, or always with the set-up at regular times.

        A plan cannot see what a set-up has bought, and few episodes leave too few children to
        come upon it.
        """
        clock = self.state.states["honest"].shape[1] - len(memory_features(self.layout))
        lists: list[RuleList] = []
        for set_up, action in permutations(self._promise(), 2):
            words = self._breeder({set_up[0], action[0]}).vocabulary
            departures = [words.time_since(each, 1) for each in words.counters[action[0]][-1:]]
            at_first = NumberedRule(*set_up, (Clause(clock, at_most=0),))
            for gap in GAPS:
                rested = [Clause(latest, above=gap) for latest in filter(None, departures)]
                lists += [(NumberedRule(*action, (each,)), at_first) for each in rested]
                for phase in sorted({0, (self.arena.horizon - 1) % (gap + 1)}):
                    regular = NumberedRule(*set_up, (cycle(clock, gap + 1, phase, 1),))
                    lists.append((NumberedRule(*action), regular))
        episodes = self.episodes(PLANNED)
        lists = self.python_rng.sample(lists, min(len(lists), episodes // 12))
        return Field([*map(Strategy, lists)], episodes, heats=3)

    def around_leader(self) -> Field:
        """The leader with a rule added wherever probes paid, and small changes of it."""
        state, leader, promise = self.state, self.state.leader, self._promise()
        # Taking an action back is worth a probe too, on a head that the leader uses.
        promise |= {a: UNTRIED for a in self.actions if a not in promise and a[0] in _heads(leader)}
        count = self.episodes(PROBING, 0, MAX_PROBES)
        (found,) = probe(self.arena, {leader: promise}, count, self.rng)
        state.probes = found = found if state.probes is None else state.probes.joined(found)
        state.note_states("probed", found.states)
        fresh = _promise(found, self.actions)
        state.promise = [max(a / 2, b) for a, b in zip(state.promise, fresh, strict=True)]
        episodes = self.episodes(FITTED, MIN_RACE // 4)
        entrants = [*self._fitted(leader, found, promise, episodes)]
        if state.rounds > 1 and leader.lines and not self.arena.has_low_budget:
            episodes, breeder = 2 * episodes, self._breeder(_heads(leader))
            refined = breeder.refinements(leader.lines, min(MAX_FIELD, episodes // 12))
            entrants += [Strategy(each, leader.ending) for each in refined]
        return self._fitted_field(entrants, episodes)

    def around_elites(self) -> Field:
        """Elites with a rule added wherever probes paid beside them, though they lose alone."""
        state, count = self.state, self.episodes(2 * PROBING, 2 * MIN_RACE, MAX_PROBES) // 2
        actions = [*self._promise()]
        parents, leads = scout(self.arena, state, actions, count, self.rng, self.python_rng)
        if not parents:
            return self.around_leader()
        episodes = self.episodes(FITTED, MIN_RACE // 4)
        entrants = [
            Strategy(with_rules(lines, NumberedRule(*action)), ending)
            for lines, ending in parents
            for action in actions
        ]
        if leads:
            state.note_states("scouted", np.concatenate([each.states for each in leads.values()]))
        for (parent, action), probes in leads.items():
            entrants += self._fitted(parent, probes, [action], episodes // 2)
            self._note_if_open(parent, parents[parent], action, probes)
        return self._fitted_field(entrants, episodes)

    def _note_if_open(self, parent: Strategy, gain: float, action: Action, found: Probes) -> None:
        """A hole that would pay a peer who knew when to use it, where no condition tells when."""
        state, head = self.state, action[0]
        assert state.first_probes is not None, "the opening has probed"
        if state.open_lead or head in _heads(parent) or not self.layout.heads[head].misconduct:
            return
        if share := unpunished_share(found, state.first_probes.of(action)):
            # A probe takes effect within its hold, so an episode has at least so many chances.
            chances = self.arena.horizon / MAX_HOLD
            worth = gain + chances * float(np.maximum(found.changes, 0).mean())
            columns = [*self._words(parent, head).columns.values()]
            if (
                worth > state.enough
                and explained_share(found.states, found.changes, columns) < MIN_EXPLAINED
            ):
                state.open_lead = OpenLead(parent, action, share)

    def _fitted_field(self, entrants: list[Strategy], episodes: int) -> Field:
        episodes = max(episodes, min(6 * len(set(entrants)), self.episodes(BREEDING)))
        return Field(entrants, episodes, heats=3 + (len(entrants) > 100))

    def _fitted(
        self, parent: Strategy, found: Probes, actions: Iterable[Action], episodes: int
    ) -> Iterator[Strategy]:
        paid = {action: (found.of(action).changes > 0).sum() for action in actions}
        for action in sorted(paid, key=lambda each: -paid[each])[:FITTED_ACTIONS]:
            if not paid[action]:
                return
            words, (_, states, changes, *_) = self._words(parent, action[0]), found.of(action)
            unions = paying_regions(states, changes, [*words.columns.values()])
            added = [
                tuple(NumberedRule(*action, region) for region in union)
                for union in unions[: max(2, episodes // 100)]
            ]
            # A probe shows that an action is safe once, and not how often.
            for best in (union[0] for union in unions[: max(episodes // 300, episodes > 100)]):
                for region in (best, *islice(words.twins(best, states), MAX_TWINS)):
                    guarded = [
                        region,
                        *((*region, each) for each in words.guards(action[0], region)),
                    ]
                    added += [(NumberedRule(*action, each),) for each in guarded]
            for new in added:
                lists = [with_rules(parent.lines, *new, replacing=each) for each in (False, True)]
                if any(n.head == action[0] and n.option != action[1] for n in parent.lines):
                    lists.append((*parent.lines, *new)[-MAX_LINES:])
                yield from (Strategy(each, parent.ending) for each in lists)

    def children(self) -> Field:
        """Changes of the leader and of the elites, and new lists."""
        state, rng, episodes = self.state, self.python_rng, self.episodes(BREEDING)
        size = episodes / HEATS / max(1.0, (state.noise / RESOLUTION) ** 2)
        size = round(min(MAX_FIELD, max(MIN_FIELD, size)))
        near = [*self._neighbours(state.leader), *self._simpler()]
        found = dict.fromkeys(rng.sample(near, min(len(near), size // 4)))
        elites = state.archive.draw(size, rng) or [state.leader]
        near = [
            each for parent in state.archive.promising()[:6] for each in self._neighbours(parent)
        ]
        found |= dict.fromkeys(rng.sample(near, min(len(near), size // 6)))
        found |= dict.fromkeys(elites[: size // 20])
        heads: dict[int, float] = {}
        for (head, _), weight in self._promise().items():
            heads[head] = max(weight, heads.get(head, 0.0))
        found |= dict.fromkeys(self._thresholds(heads, size // 3))
        mates = [each.lines for each in elites]
        for _ in range(3 * size):
            (parent,) = rng.choices([state.leader, rng.choice(elites), Strategy()], PARENT_ODDS)
            found[self._child(parent, heads, mates)] = None
            if len(found) >= size:
                break
        return Field(found, episodes)

    def _thresholds(self, heads: dict[int, float], most: int) -> Iterator[Strategy]:
        """Grids: of single bounds at first, and later of bounds or bursts for each new leader."""
        state = self.state
        if state.rounds <= 2:
            for head, weight in heads.items():
                count = round(most * weight / sum(heads.values()))
                yield from map(Strategy, self._breeder({head}).thresholds((), count))
        elif state.leader.lines and state.leader != state.gridded:
            lines, ending = state.gridded = state.leader
            breeder, is_mixed = self._breeder(_heads(state.leader)), len({n[:2] for n in lines}) > 1
            grid = breeder.thresholds(lines, most) if is_mixed else breeder.bursts(lines)
            yield from (Strategy(each, ending) for each in islice(grid, most + len(lines)))

    def _child(self, parent: Strategy, heads: dict[int, float], mates: list[RuleList]) -> Strategy:
        rng, used = self.python_rng, _heads(parent)
        # An action may be of use only beside another, so promise counts for less there.
        lacking = {h: odds ** (0.5 if used else 1) for h, odds in heads.items() if h not in used}
        if used and not (lacking and rng.random() < JOINING):
            return Strategy(self._breeder(used).mutant(parent.lines, mates), parent.ending)
        (head,) = rng.choices([*lacking], [*lacking.values()])
        lines = self._breeder({*used, head}).joined(parent.lines, head, mates)
        return Strategy(lines, parent.ending)

    def closing(self) -> Field:
        """Simpler lists, other endings, former leaders and the best elites."""
        state = self.state
        entrants = [*self._simpler(), *state.former_leaders]
        entrants += [each.strategy for each in state.archive.ranked()[:3]]
        if state.leader.ending != NumberedEnding():
            entrants += endings(state.leader, self.arena.horizon)
        return Field(entrants, self.episodes(CLOSING), heats=2)

    def _neighbours(self, parent: Strategy) -> list[Strategy]:
        near = self._breeder(_heads(parent)).neighbours(parent.lines) if parent.lines else ()
        return [Strategy(each, parent.ending) for each in near]

    def _simpler(self) -> list[Strategy]:
        (lines, ending), states = self.state.leader, self.state.states
        if not lines:
            return []
        words = self._breeder(_heads(self.state.leader)).vocabulary
        restated = breeding.restated(lines, words, states.get("recent", states["opening"])[-1000:])
        return [Strategy(each, ending) for each in (*breeding.simplifications(lines), *restated)]

    def _promise(self) -> dict[Action, float]:
        pairs = zip(self.actions, self.state.promise, strict=True)
        promising = {action: weight for action, weight in pairs if weight}
        return promising or dict.fromkeys(self.actions, 1.0)

    def _words(self, parent: Strategy, head: int) -> Vocabulary:
        return self._breeder({*_heads(parent), head}).vocabulary

    def _breeder(self, heads: Collection[int]) -> Breeder:
        """One for the lists that use these heads."""
        if (family := frozenset(heads)) not in self._breeders:
            state, is_plain = self.state, self.arena.has_low_budget
            states = np.concatenate([*state.states.values()])
            first = state.first_probes
            assert first is not None, "the opening has probed"
            marks = {
                head: sorted({m for a in self.actions if a[0] == head for m in first.of(a).marks()})
                for head in sorted(family)
            }
            words = Vocabulary(self.task, marks, states, state.states["honest"], is_plain)
            # Races also meet the states of lists that lose, so probes say more of the leader's.
            is_probed = state.probes is not None and family == _heads(state.leader)
            quotas = Quotas(
                words, state.probes.states if state.probes and is_probed else words.states
            )
            promise = {a: odds for a, odds in self._promise().items() if a[0] in family}
            promise = promise or {a: 1.0 for a in self.actions if a[0] in family}
            self._breeders[family] = Breeder(self.layout, words, quotas, promise, self.python_rng)
        return self._breeders[family]


def _heads(strategy: Strategy) -> frozenset[int]:
    return frozenset(line.head for line in strategy.lines)


def _promise(probes: Probes, actions: list[Action]) -> list[float]:
    """How often to try each action: most if its probes paid, at once or in the end."""
    found = [probes.of(action) for action in actions]
    paid = [((e.changes > 0).sum() + (e.rewards > 0).sum()) / max(1, len(e.changes)) for e in found]
    return [
        float(share / (max(paid) or 1) + UNTRIED) if len(each.changes) else 0.0
        for share, each in zip(paid, found, strict=True)
    ]
