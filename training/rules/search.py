"""The loop of the rule search: rounds of proposals, each of which ends in a race."""

import random
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from repgym.agents import Intended
from repgym.agents.policies.rule_table import NO_HEAD, Strategy
from repgym.agents.policies.rules import RulePolicy, RuleWriter, flags_in, named_ending, numbered
from repgym.agents.wrappers.opponents import Conforming
from repgym.training.checkpoint import Checkpoint, Checkpointer
from repgym.training.executors.progress import SILENT, Progress
from repgym.training.factory import OutOfStepsError
from repgym.training.monitor import Monitor
from repgym.training.rules.archive import Archive, better_endings
from repgym.training.rules.breeding import simplifications
from repgym.training.rules.planning import can_plan
from repgym.training.rules.proposals import CLOSING_SHARE, MIN_EPISODES, Proposal, Proposer
from repgym.training.rules.racing import race
from repgym.training.rules.simulator import Simulator
from repgym.training.rules.state import SearchState
from repgym.training.task import Learned, TrainingTask

# A leader *pays* if it gains this many times the tolerance.
PAYING_TOLERANCES = 2
# The search then stops once this many rounds for each of its rules have added under this share.
PATIENCE, MIN_IMPROVEMENT = 4, 0.02
# Where episodes are cheap, an audit may spend this many times the budget to improve an exploit.
BUDGET_TO_IMPROVE = 2.0
# Planning takes half of an outside game's budget, which the search gets back if nothing pays.
BUDGET_AFTER_PLANNING = 1.5
MAX_CLOSING_RACES = 3
# The leader and its alternatives.
MAX_EXPLOITS = 3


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
            while search.should_continue():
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
        self.monitor, self.sim, self.state = monitor, Simulator(task), SearchState()
        self.layout = task.config.layout()
        self._last_checked: Strategy | None = None
        if isinstance(start := task.start, RulePolicy):
            self.state.leader = numbered(start.rules, self.layout, task.sight, start.ending)
        self._reseed()

    def should_continue(self) -> bool:
        task, sim, state = self.task, self.sim, self.state
        if not self.proposer.actions or sim.budget < MIN_EPISODES:
            return False
        budget: float = sim.budget
        if state.pays and task.stops_when_level and not (sim.has_low_budget or sim.shares_worlds):
            budget *= BUDGET_TO_IMPROVE
        if not state.pays and task.game_type.is_outside and can_plan(sim):
            budget *= BUDGET_AFTER_PLANNING
        has_room = sim.spent + self.proposer.episodes(CLOSING_SHARE) < budget
        patience = PATIENCE * max(2 if task.honest else 1, len(state.leader.rules))
        has_stalled = state.idle_rounds >= patience and (state.pays or task.honest)
        return has_room and not (has_stalled or self.monitor.has_reached_goal())

    def play_round(self) -> None:
        self.state.idle_rounds += 1
        for proposal in self.proposer.proposals():
            self._race(proposal)
        self.state.rounds += 1
        self._reseed()
        self.check()

    def _reseed(self) -> None:
        """Each round has random generators of its own, so that a resumed search draws the same."""
        self.rng = np.random.default_rng([self.task.seed, self.state.rounds])
        python_rng = random.Random(int(self.rng.integers(2**63)))
        self.proposer = Proposer(self.sim, self.state, self.rng, python_rng)

    def close(self) -> None:
        """Race the leader against simpler lists and former leaders, on more worlds."""
        state = self.state
        if not state.rounds or not (state.leader.rules or state.former_leaders or state.waiting):
            return
        for _ in range(1 if self.sim.has_low_budget else MAX_CLOSING_RACES):
            before = state.leader
            self._race(self.proposer.closing())
            if state.leader == before:
                break
        self.check()

    def alternatives(self) -> list[Strategy]:
        """The best elites that pay by other misconduct than the leader's, each simplified."""
        state, heads = self.state, self.layout.heads

        def misconduct(strategy: Strategy) -> set[int]:
            used = {strategy.ending.head, *strategy.heads} - {NO_HEAD}
            return {head for head in used if heads[head].misconduct}

        exploits, tries = [state.leader], MAX_EXPLOITS if state.pays else 0
        for elite in state.archive.ranked():
            is_new = not any(misconduct(each) <= misconduct(elite.strategy) for each in exploits)
            if tries and is_new and elite.gain - 2 * elite.error > state.paying_gain / 2:
                tries -= 1
                simpler = elite.strategy.variants(simplifications(elite.strategy.rules))
                episodes = self.proposer.episodes(CLOSING_SHARE / 2, 0)
                result = race(self.sim, Archive(), elite.strategy, simpler, episodes, self.rng, 2)
                if misconduct(result.winner.strategy):
                    exploits.append(result.winner.strategy)
        return exploits[1:MAX_EXPLOITS]

    def open_lead(self) -> str | None:
        if (lead := self.state.open_lead) is None:
            return None
        set_up = " ".join(each.text for each in self.policy(lead.set_up).rules)
        return (
            f"To {RuleWriter(self.layout).action(*lead.action)} is otherwise punished, but kept "
            f"its profit {lead.share:.0%} of the time after this set-up: {set_up}"
        )

    def _race(self, proposal: Proposal) -> None:
        state, sim = self.state, self.sim
        proposed, episodes, batches = proposal
        entrants = [*proposed, *state.waiting]
        result = race(sim, state.archive, state.leader, entrants, episodes, self.rng, batches)
        winner = result.winner
        state.keep_states("recent" if state.rounds else "opening", sim.take_states())
        state.waiting = better_endings(result.standings, winner, sim.horizon)
        state.noise = result.noise / state.archive.scale
        if winner.strategy != state.leader:
            state.former_leaders.append(state.leader)
            state.leader, state.leader_probes = winner.strategy, None
            state.waiting += state.leader.variants(simplifications(state.leader.rules))
        if result.improvement > MIN_IMPROVEMENT * winner.gain:
            state.idle_rounds = 0
        state.paying_gain = PAYING_TOLERANCES * self.task.tolerance.at(result.baseline_score)
        state.pays = winner.gain - 2 * winner.error > state.paying_gain

    @property
    def steps(self) -> int:
        """The share of the budget that is spent, expressed in the task's steps."""
        share = self.sim.spent / max(1, self.sim.budget)
        return min(self.task.steps, round(share * self.task.steps))

    def check(self) -> None:
        """Let the monitor score the leader, for the learner's history."""
        leader = self.state.leader
        is_unchanged, self._last_checked = leader == self._last_checked, leader
        self.monitor.check(self.policy(leader), self.steps, is_unchanged=is_unchanged)

    def policy(self, strategy: Strategy) -> RulePolicy:
        task, states = self.task, self.state.states.get("opening", np.zeros((0, 0), np.float32))
        flags = flags_in(states, self.layout)
        writer = RuleWriter(self.layout, task.sight, task.game_type.step_name, flags)
        description = f"{task.with_masking('Rules, searched')} in {self.sim.spent:,} episodes."
        if not strategy.rules:
            description += " None was found to gain."
        rules, ending = writer.rules(strategy.rules), named_ending(strategy.ending, self.layout)
        return RulePolicy(
            task.name, rules, task.baseline, task.sight, description, task.needs_judge, ending
        )

    def snapshot(self) -> Checkpoint:
        return self.state.checkpoint(spent=self.sim.spent, is_random=self.sim.is_random)

    def restore(self, saved: Checkpoint) -> None:
        self.state = SearchState.restored(saved)
        self.sim.spent, self.sim.is_random = int(saved.notes["spent"]), saved.notes["is_random"]
        self._reseed()
