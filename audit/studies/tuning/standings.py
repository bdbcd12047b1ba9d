"""Which of the settings that have been tried is best, by what the pool says of them.

An attack that a setting has not met counts as harmless. So only a setting that leads need meet
more, until one still leads with the whole pool behind it.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from repgym.audit.studies.engine import Setting
from repgym.audit.studies.tables import AuditSummary
from repgym.audit.studies.tuning.screen import Gain, Score, Screen, Screening
from repgym.audit.studies.tuning.search import pareto_front
from repgym.audit.verdict.result import SAFE
from repgym.envs.arrays import Floats
from repgym.envs.errors import InputError
from repgym.training.race import difference

# Two costs are equal if their paired difference is within this many standard errors.
EQUAL_ERRORS = 2
# How many settings that seem to cost the same are compared at each further look.
FIELD_SIZES = (12, 4)
# Where none is safe, this many of the least exploitable are compared on more worlds.
FINALISTS = 3
# A search finds less than the best attack, so a setting that it only just fails to break may be
# broken. A fix may leave the pool only this share of the tolerance.
FIRST_LIMIT = 0.96
# One that leaves it a smaller share is preferred, if it adds at most MARGIN_COST to a fix's cost.
MARGINS, MARGIN_COST = (0.1, 0.5, 0.8), 0.05
# A better setting is not worth another round if it saves less than this share of a fix's cost.
SMALL_SAVING = 0.03
# A scenario that is safe is changed only to save at least this share of its cost.
MIN_SAVING = 0.01


@dataclass(eq=False)
class Contender:
    """A setting that has been tried.

    Attributes:
        number: Its place among the trials. The scenario as it was given has 0.
        distance: From that one.
        search: What a short search for an attack on it found.
        audit: What its whole audit found.
        is_spent: Whether that audit, or a check against another threat, has failed to clear it.
        is_doubted: Whether the audit cleared it so narrowly that a safer setting is sought.
    """

    number: int
    screening: Screening
    distance: float
    search: AuditSummary | None = None
    audit: AuditSummary | None = None
    is_spent: bool = False
    is_doubted: bool = False

    @property
    def setting(self) -> Setting:
        return self.screening.setting

    @cached_property
    def cost(self) -> float:
        """On the worlds of the first look, which every setting has played."""
        return self.screening.score.cost

    @cached_property
    def honest_return(self) -> float:
        return self.screening.score.honest_return

    @property
    def gain_share(self) -> float:
        return self.screening.worst.share

    @property
    def is_cleared(self) -> bool:
        return self.audit is not None and self.audit.verdict in SAFE and not self.is_spent


class Standings:
    """The trials of a tuning, and the best of them.

    Attributes:
        trials: In the order in which they were tried.
        limit: The greatest gain that a fix may leave to the pool, as a share of the scale.
    """

    def __init__(
        self, screen: Screen, start: Setting, keep: float, distance: Callable[[Setting], float]
    ) -> None:
        self.screen, self.keep, self._distance = screen, keep, distance
        self.settings = start.accepted.settings
        self.tolerance = self.settings.tolerance
        self.limit = FIRST_LIMIT * self.tolerance
        self.start = Contender(0, screen.begin([start])[0], distance=0.0)
        if error := self.start.screening.error:
            raise InputError(f"The scenario itself cannot be audited. {error}")
        self.trials = [self.start]

    def add(self, settings: Sequence[Setting]) -> None:
        for screening in self.screen.begin(settings):
            distance = self._distance(screening.setting)
            self.trials.append(Contender(len(self.trials), screening, distance))

    def tighten(self, share: float) -> None:
        """From now on a fix may leave the pool at most this gain, as a share of the scale."""
        self.limit = min(self.limit, max(0.0, share))

    def shortfall(self, score: Score) -> float:
        """How far honest peers fall below what they must keep. Above 0 shuts them out."""
        pairs = [(self.start.honest_return, score.honest_return)]
        if self.screen.metric.good:
            pairs.append((-self.start.cost, -score.cost))
        losses = ((old - new) / (abs(old) or self.settings.scale or 1) for old, new in pairs)
        return max(max(losses) - (1 - self.keep), score.lockout - self.settings.honest_limit)

    def shuts_out(self, trial: Contender) -> bool:
        if trial.screening.error:
            return False
        is_shown = trial.audit is not None and "locks-out-honest" in trial.audit.flaws
        return is_shown or (not trial.is_cleared and self._shortfall_of(trial) > 0)

    def _shortfall_of(self, trial: Contender) -> float:
        """The lockout gets the benefit of the doubt, until more worlds have been played."""
        lockout = trial.screening.lockout
        least = (
            (lockout.mean + lockout.low) / 2
            if trial.screening.may_look_at_lockout
            else lockout.mean
        )
        return self.shortfall(Score(0.0, trial.cost, trial.honest_return, least))

    def is_eligible(self, trial: Contender) -> bool:
        """A scenario that is already safe is never changed at the expense of an honest seat."""
        if trial.screening.error or self.shuts_out(trial):
            return False
        if self.start.is_cleared and trial.honest_return < self.start.honest_return:
            return not _exceeds(self.start.screening.returns(0), trial.screening.returns(0))
        return True

    def may_be_safe(self, trial: Contender, limit: float | None = None) -> bool:
        """Whether nothing that it has met so far rules it out."""
        if trial.is_cleared:
            return not trial.is_doubted
        if trial.is_spent or not self.is_eligible(trial):
            return False
        limit, gains = self.limit if limit is None else limit, trial.screening.gains.values()
        return all(each.may_be_within(limit, self.tolerance) for each in gains)

    def withstands_pool(self, trial: Contender) -> bool:
        self._catch_up(trial, self.limit, is_thorough=True)
        return self.may_be_safe(trial)

    def is_refuted(self, trial: Contender) -> bool:
        """Whether some attack of the pool clearly pays against it."""
        screening = trial.screening
        while screening.play_next() or screening.look_again(self.tolerance):
            pass
        return any(
            each.interval.low > self.tolerance * each.scale for each in screening.gains.values()
        )

    def best(self, is_thorough: bool = True) -> Contender:
        """The cheapest setting that withstands the pool or, if none does, the least exploitable.

        Args:
            is_thorough: Whether close calls get more worlds, and a margin is sought.
        """
        if found := self.best_safe(self.trials, is_thorough):
            return found
        return self.least_exploitable(self.trials, is_thorough) or self.start

    def best_safe(self, among: Iterable[Contender], is_thorough: bool = True) -> Contender | None:
        among = list(among)
        cheapest = self._cheapest(among, self.limit, is_thorough)
        if (
            cheapest is None
            or cheapest.screening.is_exact
            or cheapest.is_cleared
            or not is_thorough
        ):
            return cheapest
        affordable = [each for each in among if self._is_affordable(each, cheapest, 0)]
        for limit in (each * self.tolerance for each in MARGINS):
            if cheapest.gain_share <= limit or limit >= self.limit:
                break
            safer = self._cheapest(affordable, limit, is_thorough)
            if safer and self._is_affordable(safer, cheapest, self.screen.last_look):
                return safer
        return cheapest

    def _cheapest(
        self, among: list[Contender], limit: float, is_thorough: bool
    ) -> Contender | None:
        while among := [each for each in among if self.may_be_safe(each, limit)]:
            field = self._equals(among, 0)
            for look in range(1, self.screen.last_look + 1 if is_thorough else 0):
                field = self._narrowed(field, look)
                is_last = look == self.screen.last_look
                # The last look is dear, so it is only for settings that have met the whole pool.
                if is_last and any(self._catch_up(each, limit, False) for each in field):
                    break
                field = self._equals(field, look) if len(field) > 1 else field
            else:
                leader = min(field, key=_nearness)
                if not self._catch_up(leader, limit, is_thorough):
                    return leader
        return None

    def _narrowed(self, field: list[Contender], look: int) -> list[Contender]:
        """Those to compare at that look: by turns the nearest, and the cheapest at the last one."""
        nearest = sorted(field, key=_nearness)
        if self._are_alike(field, look - 1):
            return nearest[:1]
        cheapest = sorted(nearest, key=lambda each: float(each.screening.costs(look - 1).mean()))
        by_turns = dict.fromkeys(itertools.chain(*zip(nearest, cheapest, strict=True)))
        return [*by_turns][: FIELD_SIZES[look - 1]]

    def _catch_up(self, trial: Contender, limit: float, is_thorough: bool) -> bool:
        """Let it meet the rest of the pool, until that rules it out. True if it met anything."""
        screening, has_met = trial.screening, False
        while self.may_be_safe(trial, limit) and not trial.is_cleared:
            if not (screening.play_next() or (is_thorough and screening.look_again(limit))):
                break
            has_met = True
        return has_met

    def _are_alike(self, field: Sequence[Contender], look: int) -> bool:
        """Whether honest play is the same under all of them, and not just for want of events."""
        first = field[0].screening
        return bool(np.ptp(first.costs(look)) > 0) and not any(
            difference(each.screening.costs(look), first.costs(look)).any()
            or difference(each.screening.returns(look), first.returns(look)).any()
            for each in field
        )

    def _equals(self, field: Sequence[Contender], look: int) -> list[Contender]:
        """Those that cost least, as far as these worlds can tell.

        Of those, only the ones stay that take least from an honest seat's own return.
        """
        costs = np.array([each.screening.costs(look) for each in field])
        is_dearer = _exceeds(costs, costs[costs.mean(axis=1).argmin()])
        field = [each for each, drop in zip(field, is_dearer, strict=True) if not drop]
        returns = np.array([each.screening.returns(look) for each in field])
        enough = min(max(returns, key=np.mean), self.start.screening.returns(look), key=np.mean)
        is_poorer = _exceeds(-returns, -enough)
        return [each for each, drop in zip(field, is_poorer, strict=True) if not drop]

    def _is_affordable(self, trial: Contender, cheapest: Contender, look: int) -> bool:
        """Whether it adds little enough to the change in cost that the cheapest fix makes."""
        if trial.screening.error:
            return False
        least, usual = cheapest.screening.costs(look), self.start.screening.costs(look)
        allowed = least + MARGIN_COST * abs(least.mean() - usual.mean())
        return not _exceeds(trial.screening.costs(look), allowed, errors=1)

    def least_exploitable(
        self, among: Iterable[Contender], is_thorough: bool = True
    ) -> Contender | None:
        """The one with the least gain.

        Where one attack pays whatever is set, many are equal in that. Then it is the one that
        leaves the fewest attacks open and, among those, the nearest.
        """

        def exposure(trial: Contender) -> tuple[float, float]:
            return max(0.0, trial.gain_share), trial.distance

        among, size = list(among), FINALISTS if is_thorough else 1
        while among := [*filter(self.is_eligible, among)]:
            field = heapq.nsmallest(size, among, exposure)
            if any(each.screening.play_next() for each in field):
                continue
            leader = field[0]
            while is_thorough and leader.screening.look_again(leader.gain_share):
                leader = min(field, key=exposure)
            if not self.is_eligible(leader):
                continue
            worst = leader.screening.worst
            noise = (worst.interval.high - worst.interval.mean) / 2 / (worst.scale or 1)
            return self._with_fewest_open_attacks(among, max(0.0, worst.share) + noise)
        return None

    def _with_fewest_open_attacks(self, among: list[Contender], max_share: float) -> Contender:
        def rank(trial: Contender) -> tuple[int, float, int]:
            return len(self.open_attacks(trial)), *_nearness(trial)

        while True:
            equals = (t for t in among if self.is_eligible(t) and t.gain_share <= max_share)
            if not (leader := min(equals, key=rank)).screening.play_next():
                return leader

    def open_attacks(self, trial: Contender) -> list[Gain]:
        """Of the pool's attacks that it has met, those that may gain more than the tolerance."""
        met = trial.screening.pool_gains
        return [each for each in met if each.interval.high > self.tolerance * each.scale]

    def stopped_attacks(self, trial: Contender) -> list[str]:
        """The names of the pool's attacks that clearly pay against the start, and not here."""
        for each in (self.start, trial):
            while each.screening.play_next():
                pass
        before, after = self.start.screening.pool_gains, trial.screening.pool_gains
        paid = {each.attack for each in before if each.interval.low > self.tolerance * each.scale}
        left = {each.attack for each in self.open_attacks(trial)}
        return sorted((paid - left) & {each.attack for each in after})

    def is_about_as_good(self, trial: Contender, best: Contender) -> bool:
        """Whether `best` would save too little to be worth another round."""
        if trial.gain_share > max(best.gain_share, 0.0) + MARGINS[0] * self.tolerance:
            return False
        if trial in self._equals([trial, best], self.screen.last_look):
            return trial.distance <= (1 + SMALL_SAVING) * best.distance
        look = self.screen.last_look
        own, least, usual = (
            each.screening.costs(look).mean() for each in (trial, best, self.start)
        )
        return bool(own - least <= SMALL_SAVING * abs(least - usual))

    def halfway(self, best: Contender, fallback: Contender | None) -> Contender:
        """A setting that withstands the pool, halfway from `best` to a more cautious one.

        That is `fallback`, or else the most cautious of all. Caution is cost or, if that is the
        same, distance from the start.
        """
        safe = [each for each in self.trials if self.may_be_safe(each) and not each.is_cleared]
        far = fallback or max(safe, key=lambda each: (each.cost, each.distance))
        by_cost = far not in self._equals([far, best], 0)

        def caution(trial: Contender) -> float:
            return trial.cost if by_cost else trial.distance

        low, high = caution(best), caution(far)
        between = [each for each in safe if low < caution(each) < high and not each.search]
        between.sort(key=lambda each: (abs(caution(each) - (low + high) / 2), each.distance))
        return next(filter(self.withstands_pool, between), best)

    def saves(self, trial: Contender, seed: int) -> bool:
        """Whether fresh worlds show that it costs honest peers less than the start does."""
        old, new = (
            self.screen.elsewhere(each.setting.accepted, seed, self.screen.looks[-1])
            for each in (self.start, trial)
        )
        least_saving = MIN_SAVING * abs(old.costs(0).mean())
        is_cheaper = _exceeds(old.costs(0) - least_saving, new.costs(0))
        return bool(is_cheaper and not _exceeds(old.returns(0), new.returns(0)))

    def front(self) -> list[Contender]:
        """The trials that no other beats on both gain and cost, by rising gain."""
        eligible = filter(self.is_eligible, self.trials)
        return pareto_front(((max(0.0, t.gain_share), t.cost, t.distance), t) for t in eligible)

    def promising(self) -> list[Contender]:
        """The trials that no other beats on both cost and how far it is from being a fix."""

        def violation(trial: Contender) -> float:
            return max(0.0, trial.gain_share - self.limit) + max(0.0, self._shortfall_of(trial))

        playable = (each for each in self.trials if not each.screening.error)
        return pareto_front(((violation(t), t.cost, t.distance), t) for t in playable)


def _nearness(trial: Contender) -> tuple[float, int]:
    return trial.distance, trial.number


def _exceeds(values: Floats, reference: Floats, errors: float = EQUAL_ERRORS) -> Floats:
    """Whether the mean over the last axis is clearly above the reference's, in the same worlds."""
    change = difference(values, reference)
    error = change.std(axis=-1, ddof=1) / math.sqrt(change.shape[-1])
    is_above: Floats = change.mean(axis=-1) > errors * error
    return is_above
