"""Tune a ban rule's constants to limits on two figures, by the solver and without learners."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from repgym.agents import Bounds, TradeOff
from repgym.agents.playbook import playbook
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.exact_ruling import exact_ruling
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.scenario.settings import checked_count
from repgym.audit.storage.run_folder import TRIALS_FILE
from repgym.audit.storage.study_folder import KEY_LENGTH, scenario_key
from repgym.audit.studies.engine import (
    MAX_SETTINGS,
    Evaluator,
    History,
    Round,
    Run,
    Sampler,
    Setting,
    Study,
    Summary,
    Trial,
)
from repgym.audit.studies.tuning.result import LimitTrial, LimitTuning, SolvedSetting
from repgym.audit.studies.tuning.search import (
    MAX_VIOLATION,
    current_parameters,
    optimiser_for,
    pareto_front,
    search_space,
)
from repgym.audit.studies.variations import (
    Choice,
    Dimension,
    flags_of,
    is_number,
    parse_value,
    sobol_points,
    split_assignments,
)
from repgym.envs.core import Lever
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.settings import checked_mapping
from repgym.training.executors.progress import Advance

if TYPE_CHECKING:
    import optuna

    from repgym.audit.report.drawing import Chart

TRIALS = 96
EXAMPLE = "honest_ban_chance=0.001"
# A range whose ends differ by this factor is searched on a logarithmic scale, to so many digits.
WIDE_RANGE, DIGITS = 8, 3
# In a small space many Sobol points give the same setting, so this many are drawn for each trial.
POINTS_PER_TRIAL = 8
# A smaller figure counts as this much, so that it has a logarithm.
MIN_FIGURE = 1e-15
# Given limits, this share of the trials covers the ranges evenly.
SPREAD_SHARE = 0.4
# TPE resolves only about a tenth of a range, so it searches ever smaller boxes around the best
# trial. These are their radii, as shares of each range.
RADII = (0.3, 0.15, 0.08, 0.04)
MIN_TRIALS_PER_BOX = 4
# A constant within this share of the radius from its current value keeps that value, so that a
# recommendation makes no needless change.
KEEP_SHARE = 0.2
BELOW_ONE = 1 - 1e-9


def parse_limits(words: Iterable[str]) -> dict[str, float]:
    """Read `FIGURE=SHARE` words. A share may be a percentage."""
    found = {}
    for name, text in split_assignments("--limit", words, EXAMPLE).items():
        value = parse_value(text.removesuffix("%"))
        found[name] = value / 100 if text.endswith("%") and is_number(value) else value
    return found


def limit_study(
    base: Scenario,
    search: Mapping[str, Lever] | None,
    limits: Mapping[str, float] | None,
    trials: int | None,
) -> "LimitStudy | None":
    """None if audits are needed: there is no limit, and the search is not of a ban rule alone."""
    trade_off, limits = playbook(base.game_type).trade_off, checked_mapping("limits", limits)
    if trade_off is None:
        if limits:
            raise InputError(
                f"The game {base.game_type.name} has no figures to put a limit on. Only a game "
                "whose solver gives a trade-off has, such as bans."
            )
        return None
    space = search_space(base, search)
    others = [each.key for each in space if not each.key.startswith(f"{trade_off.table}.")]
    if not limits and (others or base.settings.threat != "selfish"):
        return None
    if others and not search:
        raise InputError(
            f"Say which constants to search, as in --search {trade_off.table}.KEY=LOW:HIGH. Each "
            "is a keyword of your class."
        )
    count = checked_count("trials", TRIALS if trials is None else trials, MAX_SETTINGS)
    trade_off = _limited_pair(limits, trade_off)
    return LimitStudy(base, trade_off, space, _checked(limits, trade_off), count)


def _limited_pair(limits: Mapping[str, float], usual: TradeOff) -> TradeOff:
    """The first pair of figures that has all those that are limited."""
    pairs = usual, *usual.alternatives
    known = [*dict.fromkeys(name for each in pairs for name in each.figures)]
    for name in limits:
        if name not in known:
            raise InputError(f"unknown limit {quote(name)}. {suggest(name, known)}")
    for each in pairs:
        if limits.keys() <= each.figures.keys():
            return each
    rivals = [name for name in limits if not all(name in each.figures for each in pairs)]
    raise InputError(f"Put a limit on only one of {' and '.join(rivals)}.")


def _checked(limits: Mapping[str, float], trade_off: TradeOff) -> dict[str, float]:
    for name, most in limits.items():
        if isinstance(most, bool) or not (isinstance(most, int | float) and 0 <= most <= 1):
            raise InputError(f"the limit {name} = {quote(most)} must be a share from 0 to 1.")
    return {name: float(limits[name]) for name in trade_off.figures if name in limits}


class Solved(NamedTuple):
    """A setting's two figures, or the reason that it has none."""

    figures: dict[str, Bounds]
    error: str | None = None


class TradeOffSolver(Evaluator[Solved]):
    """Solves settings in this process, under one progress bar for all `count` of them."""

    def __init__(self, run: Run, trade_off: TradeOff, count: int) -> None:
        super().__init__(run)
        self._trade_off, self._left = trade_off, count
        self._advance: Advance | None = None

    def evaluate(self, title: str, settings: Sequence[Setting]) -> list[Solved]:
        if self._advance is None:
            advance = self.resources.enter_context(self.run.progress.task(title, self._left))
            self.resources.callback(lambda: advance(self._left))  # A small space ends early.
            self._advance = advance
        outcomes = []
        for setting in settings:
            outcomes.append(self._solve(setting))
            self._advance(1)
            self._left -= 1
        return outcomes

    def _solve(self, setting: Setting) -> Solved:
        if setting.scenario is None:
            return Solved({}, setting.error)
        try:
            return Solved(_figures(self._trade_off, setting.scenario))
        except InputError as failure:
            return Solved({}, str(failure))


def _figures(trade_off: TradeOff, scenario: Scenario) -> dict[str, Bounds]:
    return dict(zip(trade_off.figures, trade_off.measure(scenario.config), strict=True))


class LimitStudy(Study[Solved, LimitTuning]):
    """Its first round covers the ranges evenly. Given limits, the optimiser then adds one trial
    in each further round."""

    verb, table_file = "tune", TRIALS_FILE
    template = "limits.html.jinja"

    def __init__(
        self,
        base: Scenario,
        trade_off: TradeOff,
        space: list[Dimension],
        limits: dict[str, float],
        count: int,
    ) -> None:
        self.base, self.space, self.limits, self.count = base, space, limits, count
        self.descriptions, self.caveats = dict(trade_off.figures), trade_off.caveats
        self.evaluator = partial(TradeOffSolver, trade_off=trade_off, count=count)
        self.flags = flags_of("--search", space)
        for name, most in limits.items():
            self.flags += ["--limit", f"{name}={most!r}"]
        self.flags += ["--trials", str(count)]
        facts = repr([scenario_key(base), self.flags])
        self.plan = {hashlib.sha256(facts.encode()).hexdigest()[:KEY_LENGTH]}
        current = Setting(base, parameters=current_parameters(base, space))
        # A rule that has no figures is refused here, before anything is written.
        self.start = Trial(current, Solved(_figures(trade_off, base)))
        self.origin = self._position(current)

    def propose(self) -> Sampler[Solved]:
        wanted = math.ceil(SPREAD_SHARE * self.count) if self.limits else self.count
        trials = [self.start, *(yield Round("Solving the trials", self._spread(wanted)))]
        if not self.limits or len(trials) <= wanted:  # With fewer, every setting has been tried.
            return
        # The last trials are kept for taking changes back, if there are enough.
        kept = len(self.space) if 1 < len(self.space) <= (self.count - wanted) // 4 else 0
        radii = RADII[: math.ceil((self.count - kept - wanted) / MIN_TRIALS_PER_BOX)]
        for stage, radius in enumerate(radii):
            count = math.ceil((self.count - kept + 1 - len(trials)) / (len(radii) - stage))
            yield from self._refine(trials, radius, count)
        for each in self.space[:kept]:
            yield from self._take_back(trials, each.key)

    def _take_back(self, trials: list[Trial[Solved]], key: str) -> Sampler[Solved]:
        """Try the best setting with this constant as it is now, in case its change was needless."""
        best, current = min(trials, key=self._rank).setting, self.start.setting.parameters
        values = {**best.parameters, key: current[key]}
        if values in [each.setting.parameters for each in trials]:
            return
        chosen = {}
        for each in self.space:
            shown = values[each.key]
            is_listed = not each.is_range and shown in each.shown
            value = each.values[each.shown.index(shown)] if is_listed else shown
            chosen[each.key] = Choice(value, shown)
        setting = Setting.of(self.base, chosen, is_audited=False)
        trials += yield Round("Solving the trials", [setting])

    def _refine(self, trials: list[Trial[Solved]], radius: float, count: int) -> Sampler[Solved]:
        """Add up to `count` trials, which the optimiser chooses in a box around the best so far."""
        best = self._position(min(trials, key=self._rank).setting)
        centre = {key: float(np.clip(np.nan_to_num(x, nan=0.5), 0, 1)) for key, x in best.items()}
        box = {key: (max(0.0, x - radius), min(1.0, x + radius)) for key, x in centre.items()}

        def suggest_values(question: "optuna.Trial") -> dict[str, Choice]:
            chosen = {}
            for each in self.space:
                share, current = (
                    question.suggest_float(each.key, *box[each.key]),
                    self.origin[each.key],
                )
                is_near_current = 0 <= current <= 1 and abs(share - current) < KEEP_SHARE * radius
                chosen[each.key] = _value_at(each, current if is_near_current else share)
            return chosen

        with optimiser_for(self.base, objectives=1, random_trials=0) as optimiser:
            for trial in trials:
                position = self._position(trial.setting)
                if all(low <= position[key] <= high for key, (low, high) in box.items()):
                    optimiser.tell(optimiser.replay(suggest_values, position), *self._score(trial))
            for _ in range(count):
                tried = [each.setting.parameters for each in trials]
                question, chosen = optimiser.ask(suggest_values, tried)
                setting = Setting.of(self.base, chosen, is_audited=False)
                if setting.parameters in tried:  # The box has nothing new.
                    return
                trials += yield Round("Solving the trials", [setting])
                optimiser.tell(question, *self._score(trials[-1]))

    def _spread(self, count: int) -> list[Setting]:
        """Distinct settings at Sobol points. There are fewer if the space has no more."""
        generator = np.random.default_rng(derived_seed(self.base.settings.seed, "search"))
        tried, settings = [self.start.setting.parameters], list[Setting]()
        for point in sobol_points(len(self.space), POINTS_PER_TRIAL * self.count, generator):
            chosen = {d.key: _value_at(d, x) for d, x in zip(self.space, point, strict=True)}
            parameters = {key: each.shown for key, each in chosen.items()}
            if parameters not in tried and len(settings) < count:
                tried.append(parameters)
                settings.append(Setting.of(self.base, chosen, is_audited=False))
        return settings

    def _position(self, setting: Setting) -> dict[str, float]:
        """How far through its range each constant is, from 0 to 1 if it is within."""
        return {d.key: _share_of(d, setting.parameters[d.key]) for d in self.space}

    def _meets_limits(self, figures: Mapping[str, Bounds]) -> bool:
        return bool(figures) and all(figures[n].high <= most for n, most in self.limits.items())

    def _rank(self, trial: Trial[Solved]) -> tuple[bool, float, float, float]:
        """Lower is better: first by the limits, then by any figure that has none, and then by how
        far the constants have moved."""
        figures = trial.outcome.figures
        if not figures:
            return True, MAX_VIOLATION, 0.0, 0.0
        excess = 0.0
        for name, most in self.limits.items():
            ratio = max(figures[name].high, MIN_FIGURE) / max(most, MIN_FIGURE)
            excess += max(0.0, math.log(ratio))
        unlimited = sum(each.high for name, each in figures.items() if name not in self.limits)
        return not self._meets_limits(figures), excess, unlimited, self._distance(trial.setting)

    def _distance(self, setting: Setting) -> float:
        """From the current constants, in shares of the ranges. One that has no place in its range
        counts as a whole range away."""
        if setting is self.start.setting:
            return 0.0
        moves = [abs(x - self.origin[key]) for key, x in self._position(setting).items()]
        return float(np.nan_to_num(moves, nan=1.0).sum())

    def _score(self, trial: Trial[Solved]) -> tuple[list[float], float]:
        """The objective and the violation, for the optimiser."""
        _, excess, unlimited, distance = self._rank(trial)
        return [distance if len(self.limits) == len(self.descriptions) else unlimited], excess

    def summarise(self, history: History[Solved], run: Run) -> Summary[LimitTuning]:
        tried = [self.start, *history.trials]
        trials = [
            LimitTrial(
                number=number,
                parameters=setting.parameters,
                figures=figures,
                error=error,
                meets_limits=self._meets_limits(figures),
            )
            for number, (setting, (figures, error)) in enumerate(tried)
        ]
        scored = [([f.middle for f in t.figures.values()], t) for t in trials if t.figures]
        for trial in pareto_front(scored):
            trial.on_front = True
        best = min(trials, key=lambda t: self._rank(tried[t.number])) if self.limits else trials[0]
        chosen = tried[best.number].setting.accepted
        caveats = self.caveats(chosen.config, self.limits) if self.caveats else []
        result = LimitTuning(
            **self.record_fields(),
            search={each.key: each.text for each in self.space},
            descriptions=self.descriptions,
            limits=self.limits,
            trials=trials,
            best=best,
            recommended=best if self.limits and best.meets_limits else None,
            before=_solved(self.base),
            after=_solved(chosen),
            warnings=[*caveats, *chosen.warnings],
        )
        rows = [*map(self._row, trials)]
        if result.recommended is None:
            return Summary(result, rows)
        return Summary(result, rows, replace(chosen, description=result.headline))

    def _row(self, trial: LimitTrial) -> dict[str, Any]:
        row = {"scenario": self.base.name, "trial": trial.number, **trial.parameters}
        for name in self.descriptions:
            row[f"{name}_low"], row[f"{name}_high"] = trial.figures.get(name, (None, None))
        return row | trial.model_dump(include={"meets_limits", "on_front", "error"})

    def charts(self, result: LimitTuning) -> list["Chart"]:
        from repgym.audit.studies.tuning.charts import limits_chart

        return [limits_chart(result)]


def _is_logarithmic(dimension: Dimension) -> bool:
    return dimension.is_range and 0 < WIDE_RANGE * dimension.values[0] <= dimension.values[1]


def _value_at(dimension: Dimension, share: float) -> Choice:
    if not _is_logarithmic(dimension):
        return dimension.at(min(share, BELOW_ONE))
    low, high = dimension.values
    exact = low * (high / low) ** share
    return dimension.within(round(exact) if dimension.is_whole else float(f"{exact:.{DIGITS}g}"))


def _share_of(dimension: Dimension, value: Any) -> float:
    """The inverse of `_value_at`, or NaN where it has none."""
    if not dimension.is_range:
        choices = dimension.shown
        return (choices.index(value) + 0.5) / len(choices) if value in choices else math.nan
    if not is_number(value):
        return math.nan
    low, high = dimension.values
    if _is_logarithmic(dimension):
        return math.log(value / low) / math.log(high / low) if value > 0 else math.nan
    if dimension.is_whole:  # Each whole number has an equal part of the range.
        return float((value - low + 0.5) / (high - low + 1))
    return float((value - low) / (high - low))


def _solved(scenario: Scenario) -> SolvedSetting | None:
    if (ruling := exact_ruling(scenario)).proof is None:
        return None
    told, verdict = scenario.solution().figures(), ruling.verdict
    figures = {name: each for name, each in told.items() if each is None or is_number(each)}
    return SolvedSetting(verdict=verdict, figures=figures, errors=told.get("errors", {}))
