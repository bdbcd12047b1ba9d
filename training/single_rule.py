"""The best single rule: "if one feature is above, or at most, a threshold, take one option".

It is a yardstick. Where such a rule gains all that there is, one feature gives the answer away.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from repgym.agents.policies.rule_table import Action, Clause, NumberedRule, Strategy
from repgym.agents.policies.rules import RulePolicy, RuleWriter
from repgym.envs.arrays import Observations
from repgym.training.factory import OutOfStepsError
from repgym.training.monitor import Monitor
from repgym.training.rules.simulator import Simulator
from repgym.training.rules.vocabulary import cycle
from repgym.training.task import Learned, TrainingTask

# To see which values the features take, it plays some episodes of the baseline, and then takes each
# option in every step of one episode, and once in so many steps of another.
OBSERVED_EPISODES, SELDOM = 4, 5
# A count with a range up to this may be split anywhere, even at a value that was not seen.
MAX_COUNT_RANGE = 1000
# A finer grid of thresholds has this many times as many. The leaders' neighbours come from it.
FINER = 4
FINALISTS, REFINED_LEADERS = 4, 2
# The part of a round's share that is planned for, since shared worlds need references too.
PLANNED_SHARE = 0.9


def search_single_rule(task: TrainingTask, thresholds: int = 8, rounds: int = 5) -> Learned:
    """Race single rules by successive halving, on top of the task's baseline.

    Args:
        task: The learner's task. Its steps set how many episodes are played.
        thresholds: How many are tried on each feature at first.
        rounds: The episodes are divided evenly among these. Fewer rules enter each.

    Returns:
        The best rule as a `RulePolicy`, which has no rule if none gains.
    """
    monitor, search = Monitor(task, lambda amount: None), _Search(task, thresholds)
    with suppress(OutOfStepsError):
        for played in search.play(rounds):
            monitor.check(search.policy(), task.steps * played // rounds)
    return Learned(search.policy(), monitor.history)


class _Search:
    def __init__(self, task: TrainingTask, thresholds: int) -> None:
        self.task, self.thresholds, self.layout = task, thresholds, task.config.layout()
        self.sim, self.rng = Simulator(task), np.random.default_rng(task.seed)
        self.leader: NumberedRule | None = None
        self._states: Observations = np.zeros(0, dtype=np.float32)
        # For each rule, its gain over the baseline in each episode that it has played.
        self._gains: dict[NumberedRule, list[float]] = defaultdict(list)

    def play(self, rounds: int) -> Iterator[int]:
        """Yields the number of rounds that have been played."""
        live = self._candidates()[: max(0, self._episodes(rounds) - 1)]
        kept_share = min(1, FINALISTS / max(1, len(live))) ** (1 / max(1, rounds - 1))
        for played in range(1, rounds + 1):
            episodes = self._episodes(rounds + 1 - played) // (1 + len(live))
            if not (live and episodes):
                return
            live = self._ranked(live, episodes)
            self.leader = live[0] if np.mean(self._gains[live[0]]) > 0 else None
            yield played
            live = live[: math.ceil(kept_share * len(live))]
            if played < rounds - 1:  # A newcomer must play two rounds before it can win.
                near = [each for rule in live[:REFINED_LEADERS] for each in self._neighbours(rule)]
                live += [each for each in dict.fromkeys(near) if each not in self._gains]

    def policy(self) -> RulePolicy:
        task = self.task
        writer = RuleWriter(self.layout, task.sight, task.game_type.step_name)
        rules = writer.rules(() if self.leader is None else (self.leader,))
        description = f"The best single rule on one feature, in {self.sim.spent:,} episodes."
        return RulePolicy(task.name, rules, task.baseline, task.sight, description)

    def _episodes(self, rounds_left: int) -> int:
        return int(PLANNED_SHARE * (self.sim.budget - self.sim.spent) / rounds_left)

    def _ranked(self, rules: Sequence[NumberedRule], episodes: int) -> list[NumberedRule]:
        """Play them all on the same worlds. Of equal rules, the earlier stays ahead."""
        strategies = [Strategy(), *(Strategy((each,)) for each in rules)]
        baseline, *earned = self.sim.play(strategies, episodes, self.rng).objectives
        for rule, own in zip(rules, earned, strict=True):
            self._gains[rule] += (own - baseline).tolist()
        return sorted(rules, key=lambda rule: -np.mean(self._gains[rule]))

    def _candidates(self) -> list[NumberedRule]:
        """The rules with no condition, and then the others in a random order.

        A condition that the baseline never meets comes last, since its rule never departs.
        """
        sim = self.sim
        sim.play([Strategy()], OBSERVED_EPISODES, self.rng)
        usual, actions = sim.take_states()[:, : sim.step_column], [*self._departures()]
        always = [NumberedRule(*action) for action in actions]
        if not always:
            return []
        seldom = (cycle(sim.step_column, SELDOM, 0, 1),)
        trying = [*always, *(each._replace(clauses=seldom) for each in always)]
        sim.play([Strategy((each,)) for each in trying], 1, self.rng)
        self._states = np.concatenate([usual, sim.take_states()[:, : sim.step_column]])
        met: list[Clause] = []
        unmet: list[Clause] = []
        for column, values in enumerate(usual.T):
            for bound in self._bounds(column, self.thresholds):
                (met if values.max() > bound else unmet).append(Clause(column, above=bound))
                (met if values.min() <= bound else unmet).append(Clause(column, at_most=bound))
        found = [*always]
        for clauses in (met, unmet):
            rules = [NumberedRule(*action, (each,)) for each in clauses for action in actions]
            found += [rules[index] for index in self.rng.permutation(len(rules))]
        return found

    def _departures(self) -> Iterator[Action]:
        """The options that apply, other than one that the baseline always takes."""
        for head, span in enumerate(self.layout.head_spans):
            for option in np.flatnonzero(self.sim.allowed[span]).tolist():
                if self.sim.baseline_options[head] != {option}:
                    yield head, option

    def _bounds(self, column: int, count: int) -> list[float]:
        """Values that split a feature: its two lowest, and others spread evenly by rank."""
        values = np.unique(self._states[:, column])
        if not (values % 1).any() and np.ptp(values) <= MAX_COUNT_RANGE:
            values = np.arange(values[0], values[-1] + 1)
        values = values[:-1]
        if len(values) > count:
            spread = np.linspace(1, len(values) - 1, max(1, count - 1)).round().astype(int)
            values = values[[0, *spread]]
        return [float(str(each)) for each in values.astype(np.float32)]  # In the fewest digits.

    def _neighbours(self, rule: NumberedRule) -> Iterator[NumberedRule]:
        """The same rule with a slightly different option or threshold."""
        for option in (rule.option - 1, rule.option + 1):
            if self.layout.head_sizes[rule.head] > max(2, option) and option >= 0:
                yield rule._replace(option=option)
        for clause in rule.clauses:
            side = "above" if math.isfinite(clause.above) else "at_most"
            bounds = self._bounds(clause.column, FINER * self.thresholds)
            place = int(np.searchsorted(bounds, getattr(clause, side)))
            for bound in bounds[max(0, place - 2) : place + 3]:
                yield rule._replace(clauses=(clause._replace(**{side: bound}),))  # type: ignore[arg-type]
