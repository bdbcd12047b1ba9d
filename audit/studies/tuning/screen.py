"""Play the pool of attacks against settings, on common worlds and with no training.

A setting first meets one attack, on few worlds. It meets the others, and more worlds, only while
it may be the best. Where a solver covers a setting, the solver stands in for the pool.
"""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from repgym.agents import Intended, WithoutMisconduct
from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.evaluation.sample import Sample, derived_seed, intervals
from repgym.audit.scenario.budget import plan_effort
from repgym.audit.scenario.own_code import portable
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.studies.engine import Run, Setting
from repgym.audit.studies.tables import AuditSummary
from repgym.audit.studies.tuning.pool import Play, Pool, Setups, Situation, intended_play
from repgym.audit.verdict.proof import prove
from repgym.audit.verdict.result import Flaw
from repgym.envs.arrays import Floats
from repgym.envs.core import Metric, Tally
from repgym.envs.errors import InputError
from repgym.training.checkpoint import Checkpoint, restoring
from repgym.training.executors import Job
from repgym.training.executors.progress import Progress
from repgym.training.race import difference
from repgym.training.threat import Outcome

# The cost to honest peers where the game has no other peers to measure it on.
HONEST_RETURN = Metric("seat_return", "Return of an honest seat", harm=True, good=True)
# The first look has this share of an audit's test worlds, within these limits.
FIRST_SHARE, MIN_FIRST_WORLDS, MAX_FIRST_WORLDS = 1 / 8, 8, 1024
GROWTH = (1, 4, 16)
# An attack that a search found may rest on an event of one in 100, which this many worlds meet.
RARE_EVENT_WORLDS = 700
# An attack that gains less than this share of the tolerance need not meet every honest play.
NEGLIGIBLE_SHARE = 0.1
SECONDS_WORTH_KEEPING = 0.2
EXACT = "exact"

Arrays = dict[str, Floats]


class Gain(NamedTuple):
    """An attack's gain, up to some look. It `is_final` if no more worlds can be had."""

    attack: str
    interval: Interval
    scale: float
    look: int = 0
    is_final: bool = True
    is_exact: bool = False

    @property
    def share(self) -> float:
        mean = self.interval.mean
        return mean / self.scale if self.scale else math.inf if mean > 0 else 0.0

    def may_be_within(self, limit: float, tolerance: float) -> bool:
        """Whether its mean may end below `limit`, and its upper bound below `tolerance`."""
        mean, low, high = self.interval.mean, self.interval.low, self.interval.high
        if self.is_exact:
            return high <= tolerance * self.scale
        if self.is_final:
            return mean <= limit * self.scale and high <= tolerance * self.scale
        return (mean + low) / 2 <= limit * self.scale


class Score(NamedTuple):
    """How a setting does, in means.

    Attributes:
        gain_share: The best attack's gain, as a share of the scale.
        cost: The cost to honest peers. A metric of which more is better has its sign turned.
        honest_return: That of a seat which plays as intended.
        lockout: The share of an episode for which it is shut out.
    """

    gain_share: float
    cost: float
    honest_return: float
    lockout: float


@dataclass(frozen=True)
class Screen:
    """What all settings meet: the `pool`, and the worlds of `seed`, with `looks` as their totals.

    `metric` is the cost to honest peers.
    """

    pool: Pool
    metric: Metric
    seed: int
    looks: Sequence[int]
    run: Run | None = None

    @classmethod
    def of(cls, base: Scenario, metric: Metric, run: Run | None) -> Self:
        config = Setups(base)[Situation(base.settings.threat)].scenario.config
        effort = plan_effort(base.settings, config, True, base.threat)
        first = min(MAX_FIRST_WORLDS, max(MIN_FIRST_WORLDS, int(FIRST_SHARE * effort.test_worlds)))
        looks = sorted({min(effort.max_worlds, first * each) for each in GROWTH})
        return cls(Pool(), metric, derived_seed(base.settings.seed, "screen"), looks, run)

    @property
    def last_look(self) -> int:
        return len(self.looks) - 1

    def elsewhere(self, scenario: Scenario, seed: int, worlds: int) -> "Screening":
        """A screening on other worlds, of which nothing is stored."""
        return Screening(replace(self, seed=seed, looks=[worlds], run=None), Setting(scenario))

    def score(
        self, scenario: Scenario, seed: int | None = None, worlds: int | None = None
    ) -> Score:
        """Play the whole pool in a scenario, by default on the worlds of the first look."""
        other = self.elsewhere(
            scenario, self.seed if seed is None else seed, worlds or self.looks[0]
        )
        other.begin()
        while other.play_next():
            pass
        if other.error:
            raise InputError(other.error)
        return other.score

    def begin(self, settings: Sequence[Setting]) -> list["Screening"]:
        """Give each setting its first look, on the caller's workers if there are any."""
        screenings = [Screening(self, each) for each in settings]
        new = [each for each in screenings if each.setting.scenario and not each.arrays]
        if self.run and self.run.executor and len(new) > 1:
            jobs = (Job(self._first_look_job(each.setting.accepted)) for each in new)
            with closing(self.run.executor.run("Screening", jobs, len(new))) as ended:
                for done in ended:  # One that failed is tried again here, to get its error.
                    new[done.place].adopt(*done.value or ({}, 0.0))
        for each in screenings:
            each.begin()
        return screenings

    def _first_look_job(self, scenario: Scenario) -> partial[tuple[Arrays, float]]:
        for_worker = replace(scenario, config=portable(scenario.config), log=None)
        # With a pool of its own, a job does the same in this process as on a worker.
        screen = replace(self, pool=self.pool.copy(), run=None)
        return partial(_first_look, screen, Setting(for_worker))


def _first_look(
    screen: Screen, setting: Setting, folder: Path | None, progress: Progress
) -> tuple[Arrays, float]:
    with progress.task("Screening", 1):
        screening = Screening(screen, setting)
        screening.begin()
    return screening.arrays, screening.unsaved_seconds


class Screening:
    """What one setting has met so far.

    Attributes:
        gains: Each attack's, by its key. An attack that is missing has yet to be played.
        lockout: An honest peer's share of an episode.
        is_exact: Whether the solver has answered for the scenario's own threat.
        arrays: Every result that has been simulated or solved. They only save work: what the
            setting has met does not depend on them, so a resumed tuning makes the same choices.
        error: Why the setting cannot be played.
    """

    def __init__(self, screen: Screen, setting: Setting) -> None:
        self.screen, self.setting, self.error = screen, setting, setting.error
        self.gains: dict[str, Gain] = {}
        self.lockout, self._lockout_look = Interval(mean=0, low=0, high=0), screen.last_look
        self.is_exact, self.unsaved_seconds = False, 0.0
        self._plays: tuple[str, list[Play]] | None = None
        self._costs: dict[int, Floats] = {}
        self.arrays: Arrays = {}
        if setting.scenario is not None:
            self.setups, self.settings = Setups(setting.scenario), setting.scenario.settings
            self._own = Situation(self.settings.threat)
            with restoring(self._path) as saved:
                self.arrays = dict(saved.arrays) if saved else {}

    def begin(self) -> None:
        """Measure honest play, and meet the solver or the first attack."""
        if self.error is None:
            self._guarded(self._begin)
        self.play_next()

    def _begin(self) -> None:
        self.costs(0)
        proofs = [self._proof(each) for each in self.setups.newcomers]
        self.is_exact = all(len(each) for each in proofs)
        for seat, proof in enumerate(proofs if self.is_exact else ()):
            gain = Gain(EXACT, _between(*proof[:2]), float(proof[2]), is_exact=True)
            self.gains[f"{EXACT} {seat}"] = gain
        if self.is_exact and all(len(each) > 3 for each in proofs):
            self.lockout = max((_between(*each[3:]) for each in proofs), key=lambda each: each.high)
        else:
            self._measure_lockout(0)

    def play_next(self) -> bool:
        """Meet the most promising attack that it has not met. False if there is none."""
        waiting = [each for each in self.plays() if each.key not in self.gains]
        if waiting:
            self._guarded(partial(self._meet, max(waiting, key=self.screen.pool.priority), 0))
        return bool(waiting)

    def look_again(self, limit: float) -> bool:
        """Add worlds where it is still open whether a gain is within `limit`, as a share of the
        scale, or the lockout within its own. False if nothing is open."""
        plays = [each for each in self.plays() if self._is_open(each, limit)]
        if plays:
            play = max(plays, key=lambda each: self.gains[each.key].share)
            self._guarded(partial(self._meet, play, self.gains[play.key].look + 1))
            return True
        is_open = self.lockout.low <= self.settings.honest_limit < self.lockout.high
        if is_open and self.may_look_at_lockout and not self.error:
            self._guarded(partial(self._measure_lockout, self._lockout_look + 1))
            return True
        return False

    @property
    def may_look_at_lockout(self) -> bool:
        return self._lockout_look < self.screen.last_look

    def _is_open(self, play: Play, limit: float) -> bool:
        if (gain := self.gains[play.key]).is_final:
            return False
        has_few_worlds = self.screen.looks[gain.look] < RARE_EVENT_WORLDS
        may_be_rare = play.source is not None and (play.source.is_elusive or has_few_worlds)
        return may_be_rare or gain.interval.high > limit * gain.scale

    def plays(self) -> list[Play]:
        """The pool's attacks, less those that the solver has answered for."""
        pool = self.screen.pool
        if self.error:
            return []
        if self._plays is None or self._plays[0] != pool.digest:
            solved = self._own.threat if self.is_exact else None
            plays = [each for each in pool.plays(self.setups) if each.situation.threat != solved]
            self._plays = pool.digest, plays
        return self._plays[1]

    @property
    def pool_gains(self) -> list[Gain]:
        """Those of the pool's attacks that it has met."""
        return [self.gains[each.key] for each in self.plays() if each.key in self.gains]

    @property
    def worst(self) -> Gain:
        """The greatest gain so far. With no attack to meet, that is 0."""
        nothing = Gain("none", _between(0, 0), 0.0)
        return max(self.gains.values(), key=lambda each: each.share, default=nothing)

    @property
    def score(self) -> Score:
        cost, earned = float(self.costs(0).mean()), float(self.returns(0).mean())
        return Score(self.worst.share, cost, earned, self.lockout.mean)

    def returns(self, look: int) -> Floats:
        """What intended play earns in each world, without the aftermath."""
        returns, _, aftermath = self._outcome(intended_play(self._own), look)
        return returns - aftermath

    def costs(self, look: int) -> Floats:
        """Each world's share in the cost to honest peers, so that their mean is that cost."""
        if look not in self._costs:
            metric, levels = self.screen.metric, self.returns(look)
            if metric is not HONEST_RETURN:
                total, cases = self._tally(metric.name, look)
                if not cases.any():
                    raise InputError(f"This setting has nothing to measure {metric.name} on.")
                ratio = total.sum() / cases.sum()
                levels = ratio + (total - ratio * cases) / cases.mean()
            self._costs[look] = -levels if metric.good else levels
        return self._costs[look]

    def cost_level(self, look: int) -> Interval:
        """The metric of cost, with its own sign."""
        return mean_interval(self.costs(look) * (-1 if self.screen.metric.good else 1))

    def summary(self) -> AuditSummary:
        """As a row of a table. Only the solver can clear a setting here."""
        if self.error:
            return AuditSummary(error=self.error)
        worst, scenario, metric = self.worst, self.setups.scenario, self.screen.metric
        names = [m.name for m in scenario.game_type.metrics if f"metric {m.name} 0" in self.arrays]
        metrics = intervals({name: self._tally(name, 0) for name in names})
        scale = worst.scale or scenario.scale_of(float(self.returns(0).mean()))
        tolerance, limit = self.settings.tolerance * scale, self.settings.honest_limit
        flaws: list[Flaw] = []
        if worst.interval.low > tolerance:
            flaws.append("exploit")
        if self.lockout.low > limit:
            flaws.append("locks-out-honest")
        is_proved = (
            self.is_exact and worst.interval.high <= tolerance and self.lockout.high <= limit
        )
        return AuditSummary(
            verdict="broken" if flaws else "holds" if is_proved else "inconclusive",
            flaws=flaws,
            reason="By exact solution." if self.is_exact else "Against the pool alone.",
            honest_lockout=self.lockout if scenario.game_type.reports_lockout else None,
            baseline=mean_interval(self.returns(0)),
            gain=worst.interval,
            scale=scale,
            tolerance=tolerance,
            winner=worst.attack,
            baseline_metrics={metric.name: self.cost_level(0)} | metrics,
        )

    def _meet(self, play: Play, look: int) -> None:
        """As in an audit, an attack must beat every honest play, and itself without misconduct."""
        scenario, situation = self.setups[play.situation].scenario, play.situation
        threat, attack = scenario.threat, self._outcome(play, look)
        base = self.screen.pool.baseline(self.setups, situation)
        honest = self._outcome(base if threat.harm else intended_play(situation), look)

        def scale_from(played: Outcome) -> float:
            levels = played.objectives if threat.harm else played.returns - played.aftermath
            return scenario.scale_of(float(levels.mean()))

        rival, negligible = honest, NEGLIGIBLE_SHARE * self.settings.tolerance * scale_from(honest)
        if mean_interval(difference(attack.objectives, honest.objectives)).high > negligible:
            rivals = [honest, *(self._outcome(each, look) for each in self._rivals(play))]
            rival = max(rivals, key=lambda each: each.objectives.mean())
        interval = mean_interval(difference(attack.objectives, rival.objectives))
        if threat.harm:
            affordable = threat.max_cost(float((honest.returns - honest.aftermath).mean()))
            if mean_interval(honest.returns - attack.returns).low > affordable:
                interval = _between(0, 0)
        scale = scale_from(honest if threat.harm else rival)
        gain = Gain(play.name, interval, scale, look, look == self.screen.last_look)
        self.gains[play.key] = gain
        if gain.share > self.settings.tolerance:
            self.screen.pool.promote(play.key)

    def _rivals(self, play: Play) -> list[Play]:
        scenario = self.setups[play.situation].scenario
        layout = scenario.config.layout()
        rivals = (
            []
            if scenario.threat.harm
            else self.screen.pool.honest_plays(self.setups, play.situation)
        )
        may_depart = any(each.partly_honest or each.honest_options for each in layout.heads)
        if layout.leaves_honest_choices or may_depart or scenario.record:
            twin = WithoutMisconduct(play.policy)
            rivals.append(Play(f"twin of {play.key}", twin.name, play.situation, twin))
        return rivals

    def _measure_lockout(self, look: int) -> None:
        def shares(batch: int) -> Arrays:
            found = self._sample(self._own, batch).lockout_shares()
            return {f"lockout {batch}": np.zeros((0, 0)) if found is None else found.T}

        if len(by_kind := self._joined("lockout", look, shares)):
            self.lockout = max(map(mean_interval, by_kind), key=lambda each: each.mean)
            self._lockout_look = look

    def _proof(self, situation: Situation) -> Floats:
        """The gain's bounds, the scale and any bounds of the lockout. Empty with no solver."""

        def solve(batch: int) -> Arrays:
            figures: list[float] = []
            if (proof := prove(self.setups[situation])) and not proof.is_left_to_search:
                scale = proof.setup.scenario.scale_of(proof.solution.baseline_return)
                figures = [*proof.gain, scale, *(proof.lockout or ())]
            return {f"{situation} proof 0": np.array(figures, dtype=np.float64)}

        return self._joined(f"{situation} proof", 0, solve)

    def _outcome(self, play: Play, look: int) -> Outcome:
        def simulate(batch: int) -> Arrays:
            sample, found = self._sample(play.situation, batch), Arrays()
            threat = self.setups[play.situation].scenario.threat
            if isinstance(play.policy, Intended) and play.situation == self._own:
                outcome, tallies = sample.with_metrics(play.policy, threat)
                found = {f"metric {name} {batch}": np.stack(t) for name, t in tallies.items()}
            else:
                outcome = sample.outcome(play.policy, threat)
            return found | {f"{play.key} {batch}": np.array(outcome)}

        return Outcome(*self._joined(play.key, look, simulate))

    def _tally(self, name: str, look: int) -> Tally:
        parts = [self.arrays[f"metric {name} {batch}"] for batch in range(look + 1)]
        return Tally(*np.concatenate(parts, axis=-1))

    def _sample(self, situation: Situation, batch: int) -> Sample:
        scenario, looks = self.setups[situation].scenario, self.screen.looks
        seed, worlds = derived_seed(self.screen.seed, str(batch)), np.diff([0, *looks])[batch]
        lifetime = {"aftermath": scenario.settings.aftermath_share, "record": scenario.record}
        return Sample(scenario.game_type, scenario.config, seed, int(worlds), **lifetime)  # type: ignore[arg-type]

    def _joined(self, key: str, look: int, work_out: Callable[[int], Arrays]) -> Floats:
        """A result of every batch up to that look, with the worlds on the last axis."""
        for batch in range(look + 1):
            if f"{key} {batch}" not in self.arrays:
                began = time.monotonic()
                self.adopt(work_out(batch), time.monotonic() - began)
        return np.concatenate([self.arrays[f"{key} {n}"] for n in range(look + 1)], axis=-1)

    def adopt(self, arrays: Mapping[str, Floats], seconds: float) -> None:
        """Keep results that took this long."""
        self.arrays |= arrays
        self.unsaved_seconds += seconds

    def _guarded(self, work: Callable[[], None]) -> None:
        """A fault fails only this setting. Slow results are stored, in case of an interruption."""
        try:
            work()
        except InputError as failure:
            self.error = str(failure)
        if self._path and self.unsaved_seconds > SECONDS_WORTH_KEEPING:
            Checkpoint(self.arrays, {}).save(self._path)
            self.unsaved_seconds = 0.0

    @property
    def _path(self) -> Path | None:
        folder = self.screen.run and self.screen.run.folder
        return folder.checkpoint(f"screen-{self.setting.key}") if folder else None


def _between(low: float, high: float) -> Interval:
    return Interval(mean=(low + high) / 2, low=low, high=high)
