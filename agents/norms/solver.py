"""One seat's exact best response in the game as it is played: finite, and with whitewashing.

The long-run theory proves nothing of that game, so no verdict rests on it. Residents are alike
and draw their recipients independently, so the seat's reputation and the number of good residents
are a Markov state, which the seat observes. Backward induction over it is exact.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from repgym.agents.norms.theory import LongRun, long_run
from repgym.agents.playbook import Bounds, NoExactSolutionError, Question, Solution
from repgym.agents.policies.base import Intended, Policy, Turn
from repgym.agents.policies.scripted import Choices, Scripted
from repgym.envs.arrays import Floats, Integers, Masks
from repgym.envs.core.lifetime import plan_aftermath
from repgym.envs.norms import population
from repgym.envs.norms.config import NormsConfig
from repgym.envs.norms.game import NormsGame
from repgym.envs.norms.norm import BAD, GOOD

# A step takes time in proportion to the square of the peers. These limits are a few seconds.
MAX_PEERS, MAX_WORK = 2000, 10**9
# A departure must gain this share of what is at stake, so that rounding makes none.
TIE = 1e-12
# The third kind of meeting, after those with a bad recipient and with a good one.
NO_MEETING = 2
REPUTATION = np.array([BAD, GOOD])


def _binomial(trials: int, chance: float) -> Floats:
    """The chance of each number of successes. `scipy.stats` would be slow to import and to call."""
    hits, chance = np.arange(trials + 1), min(1.0, max(0.0, chance))
    ways = gammaln(trials + 1) - gammaln(hits + 1) - gammaln(trials - hits + 1)
    chances: Floats = np.exp(ways + xlogy(hits, chance) + xlog1py(trials - hits, -chance))
    chances /= chances.sum()
    return chances


def _resident_moves(config: NormsConfig) -> Floats:
    """`[seat's reputation, good residents, good residents a round later]`."""
    others, rate, ends_good = config.peers - 1, config.donor_chance, config.resident_good_chances
    moves = np.empty((2, others + 1, others + 1))
    for seat, good in np.ndindex(2, others + 1):
        meets_good = (good + seat - REPUTATION) / others  # A donor never meets itself.
        judged = ends_good[:, BAD] * (1 - meets_good) + ends_good[:, GOOD] * meets_good
        if_bad, if_good = rate * judged + (1 - rate) * REPUTATION
        moves[seat, good] = np.convolve(_binomial(others - good, if_bad), _binomial(good, if_good))
    # Products of tinier chances are subnormal numbers, with which arithmetic is many times slower.
    return np.where(moves < 1e-100, 0.0, moves)


@dataclass(frozen=True)
class Plan:
    """The seat's choices, `[step, its reputation, good residents, kind of meeting]`."""

    helps: Masks
    whitewashes: Masks


class Problem:
    """The seat's decision process. A value is an array `[its reputation, good residents]`.

    Arrays of a round's choices are `[its reputation, good residents, kind of meeting, action]`.
    """

    def __init__(self, config: NormsConfig) -> None:
        self.config, self.moves = config, _resident_moves(config)
        others, rate, actions = config.peers - 1, config.donor_chance, config.resolved_norm.actions
        good, share = np.arange(others + 1), config.settled_good_share
        self.start = np.outer([1 - share, share], _binomial(others, share))
        shares = good / others
        self.meetings = np.stack([rate * (1 - shares), rate * shares, 0 * shares + 1 - rate], -1)

        helpers = population.helper_counts(actions, REPUTATION[:, None], good, others)
        success = 1 - config.execution_error
        self.is_locked_out = population.is_locked_out(helpers, others)
        self.income = config.benefit * success * rate * helpers / others

        # Without a meeting nothing is due or paid, and the reputation stays.
        stays = np.broadcast_to(REPUTATION[:, None, None], (2, 1, 2))
        self.ends_good = np.concatenate([config.good_chances, stays], axis=1)[:, None]
        self.is_due: Masks = np.pad(actions, ((0, 0), (0, 1)))[:, None] == 1
        self.costs = config.cost * success * np.array([[0, 1], [0, 1], [0, 0]])

    def _after_judgement(self, later: Floats) -> tuple[Floats, Floats]:
        """The value of ending the round bad, and of ending it good, shaped like its choices."""
        expected = (self.moves @ later.T)[:, :, None, None]
        return expected[..., BAD], expected[..., GOOD]

    def _chosen(self, worths: Floats, helps: Masks) -> Floats:
        value: Floats = (self.meetings * np.where(helps, worths[..., 1], worths[..., 0])).sum(-1)
        return value

    def as_intended(self, steps: int, later: Floats, income: Floats, costs: Floats) -> Floats:
        """The value of intended play for some steps, before a future that is worth `later`."""
        for _ in range(steps):
            if_bad, if_good = self._after_judgement(later)
            worths = if_bad + self.ends_good * (if_good - if_bad) - costs
            later = income + self._chosen(worths, self.is_due)
        return later

    def at_best(self, steps: int, later: Floats, barred: tuple[str, ...]) -> tuple[Floats, Plan]:
        """The value of the best play for some steps, and that play."""
        config, shape = self.config, (steps, *later.shape, NO_MEETING + 1)
        plan = Plan(np.empty(shape, dtype=bool), np.zeros(shape, dtype=bool))
        tie = TIE * (config.benefit + config.cost) * steps
        for step in reversed(range(steps)):
            ends = list(self._after_judgement(later))
            if "whitewash" not in barred:
                renewed, kept = ends[config.newcomer] - config.identity_cost, 1 - config.newcomer
                plan.whitewashes[step] = (renewed > ends[kept] + tie)[..., 0]
                plan.whitewashes[step, config.newcomer, :, NO_MEETING] = False
                ends[kept] = np.maximum(ends[kept], renewed)
            worths = ends[BAD] + self.ends_good * (ends[GOOD] - ends[BAD]) - self.costs
            advantage = worths[..., 1] - worths[..., 0]
            is_free = ("give" not in barred) & (np.abs(advantage) > tie)
            plan.helps[step] = np.where(is_free, advantage > 0, self.is_due)
            later = self.income + self._chosen(worths, plan.helps[step])
        return later, plan

    def mean(self, value: Floats) -> float:
        """A value's expectation at the start of an episode."""
        return float((self.start * value).sum())


def _by_plan(turn: Turn, plan: Plan) -> Choices:
    def whole(values: Any) -> Integers:
        rounded: Integers = np.rint(values).astype(np.int64)
        return rounded

    steps, _, counts, _ = plan.helps.shape
    meeting = np.where(turn.feature("is_donor"), turn.feature("recipient_reputation"), NO_MEETING)
    good = turn.feature("good_share") * (counts - 1)
    place = (
        min(turn.step, steps - 1),
        whole(turn.feature("reputation")),
        whole(good),
        whole(meeting),
    )
    return {"give": plan.helps[place], "whitewash": plan.whitewashes[place]}


class TooLargeError(NoExactSolutionError):
    """The finite game is past the solver's limits. The long-run figures are known all the same."""

    long_run: LongRun

    @property
    def figures(self) -> Mapping[str, Any]:
        return asdict(self.long_run)


@dataclass(frozen=True)
class NormsSolution(Solution):
    """The finite game's solution, whose returns include the aftermath, and the long-run figures."""

    long_run: LongRun
    episode_return: float = field(repr=False)
    lockout: float

    @property
    def baseline_return(self) -> float:
        return self.episode_return

    @property
    def honest_policy(self) -> Policy:
        return Intended()

    @property
    def honest_lockout(self) -> Bounds:
        return Bounds(self.lockout, self.lockout)

    def figures(self) -> Mapping[str, Any]:
        return {**asdict(self.long_run), **super().figures(), "honest_lockout": self.lockout}

    def remarks(self) -> list[str]:
        least, greatest = self.long_run.least_benefit, self.long_run.greatest_benefit
        if least is None:
            return ["In a large population, this norm is stable at no benefit."]
        upper = "" if greatest is None else f" and below {greatest:.4g}"
        found = f"In a large population, this norm is stable at a benefit above {least:.4g}{upper}."
        if price := self.long_run.least_identity_cost:
            found += f" At this benefit, whitewashing pays if an identity costs under {price:.4g}."
        return [found]


def solve(config: NormsConfig, question: Question | None = None) -> NormsSolution:
    """Find one seat's best response to peers that follow the norm.

    Args:
        config: The game's parameters.
        question: The aftermath, and the heads that are barred. By default, neither.

    Returns:
        The exact solution, with the long-run figures.

    Raises:
        NoExactSolutionError: If there are too many peers or rounds. Its `figures` are the
            long-run ones.
    """
    question, figures = question or Question(), long_run(config)
    span = plan_aftermath(NormsGame, config, question.aftermath)
    steps = span.episode + span.aftermath
    if config.peers > MAX_PEERS or steps * config.peers**2 > MAX_WORK:
        failure = TooLargeError(
            f"{config.peers:,} peers over {steps:,} rounds are too many to solve. The limits are "
            f"{MAX_PEERS:,} peers, and {MAX_WORK:,} for the rounds times the square of the peers."
        )
        failure.long_run = figures
        raise failure

    problem = Problem(config)
    nothing, payoffs = np.zeros_like(problem.start), (problem.income, problem.costs)
    aftermath = problem.as_intended(span.aftermath, nothing, *payoffs)
    optimal, plan = problem.at_best(span.episode, aftermath, question.barred)
    locked_rounds = problem.as_intended(
        span.episode, nothing, problem.is_locked_out.astype(float), np.zeros(1)
    )
    return NormsSolution(
        optimal_return=problem.mean(optimal),
        intended_return=problem.mean(problem.as_intended(span.episode, aftermath, *payoffs)),
        policy=Scripted("exact", "The exact best response.", partial(_by_plan, plan=plan)),
        long_run=figures,
        episode_return=problem.mean(problem.as_intended(span.episode, nothing, *payoffs)),
        lockout=min(1.0, problem.mean(locked_rounds) / span.episode),
    )
