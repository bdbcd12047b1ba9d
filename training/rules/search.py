"""The rule search's rounds: race steady play, then probe and breed by turns, then simplify."""

import random
from dataclasses import replace
from itertools import islice

import numpy as np

from repgym.agents import Intended
from repgym.agents.policies.rule_table import NumberedRule, RuleList
from repgym.agents.policies.rule_text import RuleWriter, flags_in
from repgym.agents.policies.rules import RulePolicy, numbered
from repgym.agents.wrappers.opponents import Conforming
from repgym.envs.core.memory import memory_features
from repgym.training.checkpoint import Checkpoint, Checkpointer
from repgym.training.executors.progress import SILENT, Progress
from repgym.training.monitor import Monitor
from repgym.training.rules import breeding, racing
from repgym.training.rules.arena import Arena
from repgym.training.rules.breeding import MOST_LINES, Action, Breeder
from repgym.training.rules.fitting import paying_regions
from repgym.training.rules.planning import Planner, can_plan
from repgym.training.rules.probing import Probes, probe
from repgym.training.rules.quotas import Quotas
from repgym.training.rules.state import SearchState, is_steady
from repgym.training.rules.vocabulary import Vocabulary, cycle
from repgym.training.task import Learned, TrainingTask

# Shares of the episodes, for each kind of round.
OPENING, PROBING, FITTED, BREEDING, CLOSING = 0.03, 0.035, 0.015, 0.1, 0.05
PLANNING, PLANNED = 0.07, 0.05
# The share of random actions in each pass of planning.
EXPLORATION = (0.4, 0.25, 0.15, 0.1)
# A race needs this many episodes to tell anything in a noisy game, if it can get them.
LEAST_RACE, MOST_RACE_SHARE = 1500, 0.18
LEAST_EPISODES, MOST_RACE, MOST_PROBES = 50, 400_000, 50_000
MOST_FIELD, MANY_LISTS, LEAST_FIELD = 1500, 100, 16
# The first heat should tell apart lists whose gains differ by this share of the return.
RESOLUTION = 0.4
FITTED_ACTIONS, MOST_TWINS = 3, 4
# A new list is a change of the leader, a change of an elite, or drawn afresh.
PARENT_ODDS = (4, 3, 3)
# The promise of an action whose probes have not paid, beside 1 for the one that paid most often.
UNTRIED = 0.1
PACES = (3, 10, 30)
MOST_STATES = 4000
# It stops after this many rounds in a row that add less than the price of a condition.
PATIENCE, CLOSING_RACES = 7, 3


def search_rules(task: TrainingTask, progress: Progress = SILENT) -> Learned:
    """Search short lists of rules, which are played on top of the task's baseline.

    Args:
        task: The learner's task. Its steps set how many episodes are played.
        progress: Told how far the search is.

    Returns:
        The best list as a `RulePolicy`, which has no rules if none gains.

    Raises:
        InputError: If the task's checkpoint cannot be used.
    """
    if isinstance(task.baseline, Conforming):  # It has no actions of its own to depart from.
        task = replace(task, baseline=Intended())
    with progress.task(f"Training {task.name}", task.steps) as advance:
        monitor = Monitor(task, advance)
        search = _Search(monitor)
        checkpointer = Checkpointer(monitor, search.snapshot)
        if not checkpointer.resume(search.restore):
            search.check()
        while search.goes_on():
            search.play_round()
            checkpointer.save_if_due()
            monitor.report(search.steps)
        search.close()
        monitor.report(task.steps)
        return Learned(search.policy(), monitor.history)


class _Search:
    def __init__(self, monitor: Monitor) -> None:
        self.task = task = monitor.task
        self.monitor, self.arena = monitor, Arena(task)
        self.layout, self.state = task.config.layout(), SearchState()
        self.actions: list[Action] = [
            (index, option)
            for index, head in enumerate(self.layout.heads)
            if head.size > 1 and head.name not in task.masked_heads
            for option in range(head.size)
        ]
        self._checked: RuleList | None = None
        if isinstance(task.start, RulePolicy):
            self.state.leader = numbered(task.start.rules, self.layout, task.sight)

    @property
    def can_probe(self) -> bool:
        """One probe shows little, and nothing where other seats probe in the same world."""
        return not self.arena.share_worlds and self._episodes(PROBING, 0) >= LEAST_EPISODES

    def _episodes(self, share: float, least: int = LEAST_RACE, most: int = MOST_RACE) -> int:
        total = self.arena.episodes
        return round(min(most, max(share * total, min(least, MOST_RACE_SHARE * total))))

    def goes_on(self) -> bool:
        arena = self.arena
        has_room = arena.spent + self._episodes(CLOSING) < arena.episodes
        is_possible = bool(self.actions) and arena.episodes >= LEAST_EPISODES
        is_level = self.state.idle_rounds >= PATIENCE
        return is_possible and has_room and not (is_level or self.monitor.has_reached_goal())

    def play_round(self) -> None:
        self._reseed()
        if self.state.rounds == 0:
            self.open()
        elif self.state.rounds == 1 and self.task.plans and can_plan(self.arena):
            self.plan()
        elif self.state.rounds % 2 and self.can_probe:
            self.probe_and_fit()
        else:
            self.breed()
        self.state.rounds += 1
        self.state.idle_rounds += 1
        self.check()

    def _reseed(self) -> None:
        """Each round has generators of its own, so a resumed search draws the same."""
        self.rng = np.random.default_rng([self.task.seed, self.state.rounds])
        self.python_rng = random.Random(int(self.rng.integers(2**63)))

    def open(self) -> None:
        """See which actions matter, and race the simplest lists: each action, steady or paced."""
        even = {each: 1 / self.layout.heads[each[0]].size for each in self.actions}
        pilot = probe(
            self.arena, (), even, self._episodes(OPENING / 2, 2 * len(even), MOST_PROBES), self.rng
        )
        self.state.states["honest"] = pilot.states
        self.state.probes = None if self.state.leader else pilot
        # An option that honest play always takes is no departure, and of use only as an exception.
        usual = self.arena.base_options
        taken = [(head, option) for head, option in self.actions if usual[head] != {option}]
        self.state.promise = [
            (weight or UNTRIED) * (each in taken)
            for each, weight in zip(self.actions, _promise(pilot, self.actions), strict=True)
        ]
        episodes = self._episodes(OPENING)
        if not self.can_probe:
            self.state.promise = [even[each] * (each in taken) for each in self.actions]
        lists = breeding.steady_lists(taken, max(LEAST_FIELD, episodes // 20), self.python_rng)
        if self.task.sight != "own" and len(self.task.config.lone_seats()) > 1:
            seating = len(self.layout.features), self.task.config.seats
            most = max(MANY_LISTS, episodes // 20)
            lists += breeding.role_lists(taken, *seating, most, self.python_rng)
        clock = pilot.states.shape[1] - len(memory_features(self.layout))
        paces = PACES if self.task.remembers and not self.arena.is_poor else ()
        lists += [
            (NumberedRule(*each, (cycle(clock, p, p - 1, 1),)),) for each in taken for p in paces
        ]
        if self.task.remembers:
            lists += breeding.phased_lists(taken, clock, self.task.config.horizon)
        self._race(lists, episodes, heats=3)
        self.state.states["opening"] = self.state.states["recent"]

    def plan(self) -> None:
        """Race the rules that a learned model of the game proposes."""
        planner = Planner(self.arena, self.rng)
        for share in EXPLORATION:
            episodes = self._episodes(PLANNING, 0, MOST_PROBES // len(EXPLORATION)) + 2
            lists = planner.proposals(self.state.leader, share, episodes)
            self._race(lists, self._episodes(PLANNED, LEAST_RACE // 4), heats=4)

    def probe_and_fit(self) -> None:
        """Probe around the leader, and race it with a rule added wherever probes paid."""
        leader, promise = self.state.leader, self._promise_by_action()
        share = PROBING if len(self.state.former_leaders) < 2 else PROBING / 2
        # Taking an action back is worth a probe too, on a head that the leader uses.
        used = {line.head for line in leader}
        promise |= {a: UNTRIED for a in self.actions if a not in promise and a[0] in used}
        found = probe(self.arena, leader, promise, self._episodes(share, 0, MOST_PROBES), self.rng)
        if self.state.probes is not None:
            found = self.state.probes.joined(found)
        self.state.states["probed"] = found.states[-MOST_STATES:]
        self.state.probes, words, lists = found, self._vocabulary(), []
        self.arena.take_states()
        fresh = _promise(found, self.actions)
        self.state.promise = [max(a / 2, b) for a, b in zip(self.state.promise, fresh, strict=True)]
        episodes = self._episodes(FITTED, LEAST_RACE // 4)
        for action in sorted(promise, key=lambda a: -fresh[self.actions.index(a)])[:FITTED_ACTIONS]:
            _, states, changes = found.of(action)
            unions = paying_regions(states, changes, words.columns_for(action[0]))
            for union in unions[: max(2, episodes // 100)]:
                added = tuple(NumberedRule(*action, region) for region in union)
                lists += [(*leader, *added)[-MOST_LINES:], added]
            # A probe shows that an action is safe once, and not how often.
            for best in (union[0] for union in unions[: episodes // 300]):
                for region in (best, *islice(words.twins(best, states), MOST_TWINS)):
                    guarded = [region, *((*region, each) for each in words.guards(action[0]))]
                    lists += [
                        (*leader, NumberedRule(*action, each))[-MOST_LINES:] for each in guarded
                    ]
                    lists += [(NumberedRule(*action, each),) for each in guarded if leader]
        if self.state.rounds > 1 and leader and not self.arena.is_poor:
            episodes = 2 * episodes
            lists += self._breeder().refinements(leader, min(MOST_FIELD, episodes // 12))
        if lists:
            episodes = max(episodes, min(8 * len(set(lists)), self._episodes(BREEDING)))
            self._race(lists, episodes, heats=3 + (len(lists) > MANY_LISTS))

    def breed(self) -> None:
        """Race changes of the leader and of the elites, and new lists."""
        state, python_rng, episodes = self.state, self.python_rng, self._episodes(BREEDING)
        breeder = self._breeder()
        size = episodes / racing.HEATS / max(1.0, (state.noise / RESOLUTION) ** 2)
        size = round(min(MOST_FIELD, max(LEAST_FIELD, size)))
        near = [*breeder.neighbours(state.leader), *self._simpler()]
        lists = dict.fromkeys(python_rng.sample(near, min(len(near), size // 4)))
        lists |= dict.fromkeys(state.elites[: size // 8])
        if state.rounds <= 2:
            steady = filter(is_steady, state.elites)
            rescues = [rescued for each in steady for rescued in breeder.rescues(each)]
            lists |= dict.fromkeys(python_rng.sample(rescues, min(len(rescues), size // 2)))
            lists |= dict.fromkeys(breeder.thresholds((size - len(lists)) // 2))
        for _ in range(3 * size):
            parents = [state.leader, python_rng.choice(state.elites or [()]), ()]
            (parent,) = python_rng.choices(parents, PARENT_ODDS)
            lists[breeder.mutant(parent, state.elites) if parent else breeder.fresh()] = None
            if len(lists) >= size:
                break
        self._race([*lists], episodes)

    def close(self) -> None:
        """Race the leader against simpler lists and former leaders, on more worlds."""
        state = self.state
        if not state.rounds or not (state.leader or state.former_leaders):
            return
        self._reseed()
        for _ in range(1 if self.arena.is_poor else CLOSING_RACES):
            before, rivals = state.leader, self._simpler() + state.former_leaders + state.elites[:3]
            self._race(rivals, self._episodes(CLOSING), heats=2)
            if state.leader == before:
                break
        self.check()

    def _breeder(self) -> Breeder:
        words, state = self._vocabulary(), self.state
        # Races also meet the states of lists that lose, so probes say more of the leader's.
        met = state.states["recent"] if state.probes is None else state.probes.states
        return Breeder(
            self.layout, words, Quotas(words, met), self._promise_by_action(), self.python_rng
        )

    def _simpler(self) -> list[RuleList]:
        leader, states = self.state.leader, self.state.states["recent"][-1000:]
        restated = breeding.restated(leader, self._vocabulary(), states)
        return [*breeding.simplifications(leader), *restated]

    def _race(self, lists: list[RuleList], episodes: int, heats: int = racing.HEATS) -> None:
        state = self.state
        found = racing.race(self.arena, state.leader, lists, episodes, self.rng, heats)
        self.state.states["recent"] = self.arena.take_states()[-MOST_STATES:]
        state.take_in(found, keeps_elites=heats < racing.HEATS)

    def _promise_by_action(self) -> dict[Action, float]:
        pairs = zip(self.actions, self.state.promise, strict=True)
        promising = {action: weight for action, weight in pairs if weight}
        return promising or dict.fromkeys(self.actions, 1.0)

    def _vocabulary(self) -> Vocabulary:
        states = np.concatenate([*self.state.states.values()])
        return Vocabulary(self.task, states, self.state.states["honest"], self.arena.is_poor)

    @property
    def steps(self) -> int:
        """The share of the episodes that is spent, in the task's steps."""
        share = self.arena.spent / max(1, self.arena.episodes)
        return min(self.task.steps, round(share * self.task.steps))

    def check(self) -> None:
        is_unchanged, self._checked = self.state.leader == self._checked, self.state.leader
        self.monitor.check(self.policy(), self.steps, is_unchanged=is_unchanged)

    def policy(self) -> RulePolicy:
        task, states = self.task, self.state.states.get("opening", np.zeros((0, 0), np.float32))
        flags = flags_in(states, self.layout)
        writer = RuleWriter(self.layout, task.sight, task.game_type.step_name, flags)
        method = task.with_masking("Rules, searched")
        description = f"{method} in {self.arena.spent:,} episodes."
        rules = writer.rules(self.state.leader)
        description += " None was found to gain." * (not rules)
        return RulePolicy(
            task.name, rules, task.baseline, task.sight, description, task.needs_judge
        )

    def snapshot(self) -> Checkpoint:
        return self.state.checkpoint(spent=self.arena.spent)

    def restore(self, saved: Checkpoint) -> None:
        self.state, self.arena.spent = SearchState.restored(saved), int(saved.notes["spent"])


def _promise(probes: Probes, actions: list[Action]) -> list[float]:
    """How often to try each action: most if its probes paid, and least if they did nothing."""
    changes = [probes.of(action).changes for action in actions]
    paid = [float((each > 0).mean()) if len(each) else 0.0 for each in changes]
    return [
        share / (max(paid) or 1) + (UNTRIED if each.any() else UNTRIED / 10) if len(each) else 0.0
        for share, each in zip(paid, changes, strict=True)
    ]
