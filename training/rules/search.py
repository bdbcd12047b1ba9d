"""The rule search: rounds of proposals, each of which ends in a race."""

import random
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from repgym.agents import Intended
from repgym.agents.policies.rule_table import NO_HEAD, Strategy
from repgym.agents.policies.rule_text import RuleWriter, flags_in
from repgym.agents.policies.rules import RulePolicy, named_ending, numbered
from repgym.agents.wrappers.opponents import Conforming
from repgym.training.checkpoint import Checkpoint, Checkpointer
from repgym.training.executors.progress import SILENT, Progress
from repgym.training.monitor import Monitor
from repgym.training.rules import racing
from repgym.training.rules.archive import Archive
from repgym.training.rules.arena import Arena
from repgym.training.rules.breeding import simplifications
from repgym.training.rules.endings import better_endings
from repgym.training.rules.planning import can_plan
from repgym.training.rules.proposals import CLOSING, MIN_EPISODES, Field, Proposer
from repgym.training.rules.state import SearchState
from repgym.training.step_limit import OutOfStepsError
from repgym.training.task import Learned, TrainingTask

# A leader pays if it gains so many tolerances. The search then stops after so many rounds in a row
# that add less than this share of its gain.
PAYING_TOLERANCES, PATIENCE, MIN_IMPROVEMENT = 2, 4, 0.02
# Where episodes are cheap, an audit's search may use so many times its own to improve an exploit.
OVERTIME = 2.0
# Planning takes half of an outside game's episodes. If it finds nothing, the rest get them back.
AFTER_PLANNING = 1.5
CLOSING_RACES, MAX_EXPLOITS = 3, 3


def search_rules(
    task: TrainingTask,
    progress: Progress = SILENT,
    on_paying: Callable[[RulePolicy], None] = lambda policy: None,
) -> Learned:
    """Search short lists of rules, which are played on top of the task's baseline.

    Args:
        task: The learner's task. Its steps set how many episodes are played.
        progress: Told how far the search is.
        on_paying: Given each new leader that seems to be well above the task's tolerance.

    Returns:
        The best list as a `RulePolicy`, which has no rules if none gains. Its `alternatives` are
        the best that pay by other misconduct.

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
        others = []
        with suppress(OutOfStepsError):
            while search.goes_on():
                before = search.state.leader
                search.play_round()
                checkpointer.save_if_due()
                monitor.report(search.steps)
                if search.state.pays and search.state.leader != before:
                    on_paying(search.policy(search.state.leader))
            search.close()
            for number, each in enumerate(search.alternatives(), start=2):
                others.append(replace(search.policy(each), name=f"{task.name}-{number}"))
        monitor.report(task.steps)
        monitor.history.open_lead = search.open_lead()
        return Learned(search.policy(search.state.leader), monitor.history, alternatives=others)


class _Search:
    def __init__(self, monitor: Monitor) -> None:
        self.task = task = monitor.task
        self.monitor, self.arena, self.state = monitor, Arena(task), SearchState()
        self.layout, self._checked = task.config.layout(), list[Strategy]()
        if isinstance(start := task.start, RulePolicy):
            self.state.leader = numbered(start.rules, self.layout, task.sight, start.ending)
        self._reseed()

    def goes_on(self) -> bool:
        arena, state = self.arena, self.state
        is_cheap = not (arena.has_low_budget or arena.share_worlds)
        overtime = OVERTIME if state.pays and is_cheap and self.task.stops_when_level else 1
        if self.task.game_type.is_outside and not state.pays and can_plan(arena):
            overtime = AFTER_PLANNING
        has_room = arena.spent + self.proposer.episodes(CLOSING) < overtime * arena.episodes
        is_possible = bool(self.proposer.actions) and arena.episodes >= MIN_EPISODES
        patience = PATIENCE * max(1 + self.task.honest, len(state.leader.lines))
        is_level = state.idle_rounds >= patience and (state.pays or self.task.honest)
        return is_possible and has_room and not (is_level or self.monitor.has_reached_goal())

    def play_round(self) -> None:
        self.state.idle_rounds += 1
        for field in self.proposer.fields():
            self._race(field)
        self.state.rounds += 1
        self._reseed()
        self.check()

    def _reseed(self) -> None:
        """Each round has generators of its own, so a resumed search draws the same."""
        self.rng = np.random.default_rng([self.task.seed, self.state.rounds])
        python_rng = random.Random(int(self.rng.integers(2**63)))
        self.proposer = Proposer(self.arena, self.state, self.rng, python_rng)

    def close(self) -> None:
        """Race the leader against simpler lists and former leaders, on more worlds."""
        state = self.state
        if not state.rounds or not (state.leader.lines or state.former_leaders or state.waiting):
            return
        for _ in range(1 if self.arena.has_low_budget else CLOSING_RACES):
            before = state.leader
            self._race(self.proposer.closing())
            if state.leader == before:
                break
        self.check()

    def alternatives(self) -> list[Strategy]:
        """The best elites that pay by misconduct unlike the leader's, each made simple."""
        state, heads = self.state, self.layout.heads

        def misconduct(strategy: Strategy) -> set[int]:
            used = {strategy.ending.head, *(line.head for line in strategy.lines)} - {NO_HEAD}
            return {head for head in used if heads[head].misconduct}

        found, tries = [state.leader], MAX_EXPLOITS if state.pays else 0
        for elite in state.archive.ranked():
            is_new = not any(misconduct(each) <= misconduct(elite.strategy) for each in found)
            if tries and is_new and elite.gain - 2 * elite.error > state.enough / 2:
                tries -= 1
                lines, ending = elite.strategy
                simpler = [Strategy(each, ending) for each in simplifications(lines)]
                episodes = self.proposer.episodes(CLOSING / 2, 0)
                finish = racing.race(
                    self.arena, Archive(), elite.strategy, simpler, episodes, self.rng, heats=2
                )
                found += [finish.winner.strategy] if misconduct(finish.winner.strategy) else []
        return found[1:MAX_EXPLOITS]

    def open_lead(self) -> str | None:
        if (lead := self.state.open_lead) is None:
            return None
        set_up = " ".join(each.text for each in self.policy(lead.set_up).rules)
        return (
            f"To {RuleWriter(self.layout).action(*lead.action)} is otherwise punished, but kept "
            f"its profit {lead.share:.0%} of the time after this set-up: {set_up}"
        )

    def _race(self, field: Field) -> None:
        state, arena = self.state, self.arena
        entrants: Iterable[Strategy] = [*field.strategies, *state.waiting]
        finish = racing.race(
            arena, state.archive, state.leader, entrants, field.episodes, self.rng, field.heats
        )
        winner = finish.winner
        state.note_states("recent" if state.rounds else "opening", arena.take_states())
        state.waiting = better_endings(finish.standings, winner, arena.horizon)
        state.noise = finish.noise / state.archive.scale
        if winner.strategy != state.leader:
            state.former_leaders.append(state.leader)
            state.leader, state.probes = winner.strategy, None
            lines, ending = state.leader
            state.waiting += [Strategy(each, ending) for each in simplifications(lines)]
        if finish.edge > MIN_IMPROVEMENT * winner.gain:
            state.idle_rounds = 0
        state.enough = PAYING_TOLERANCES * self.task.tolerance.at(finish.level)
        state.pays = winner.gain - 2 * winner.error > state.enough

    @property
    def steps(self) -> int:
        """The share of the episodes that is spent, in the task's steps."""
        share = self.arena.spent / max(1, self.arena.episodes)
        return min(self.task.steps, round(share * self.task.steps))

    def check(self) -> None:
        is_unchanged, self._checked = [self.state.leader] == self._checked, [self.state.leader]
        self.monitor.check(self.policy(self.state.leader), self.steps, is_unchanged=is_unchanged)

    def policy(self, strategy: Strategy) -> RulePolicy:
        task, states = self.task, self.state.states.get("opening", np.zeros((0, 0), np.float32))
        flags = flags_in(states, self.layout)
        writer = RuleWriter(self.layout, task.sight, task.game_type.step_name, flags)
        description = f"{task.with_masking('Rules, searched')} in {self.arena.spent:,} episodes."
        rules = writer.rules(strategy.lines)
        description += " None was found to gain." * (not rules)
        manner = task.sight, description, task.needs_judge
        ending = named_ending(strategy.ending, self.layout)
        return RulePolicy(task.name, rules, task.baseline, *manner, ending)

    def snapshot(self) -> Checkpoint:
        return self.state.checkpoint(spent=self.arena.spent, is_random=self.arena.is_random)

    def restore(self, saved: Checkpoint) -> None:
        self.state = SearchState.restored(saved)
        self.arena.spent, self.arena.is_random = int(saved.notes["spent"]), saved.notes["is_random"]
        self._reseed()
