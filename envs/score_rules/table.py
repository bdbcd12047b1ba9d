"""A score rule with no Python: the `[rule]` table of a scenario."""

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from repgym.envs.arrays import Floats
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.score_rules.formula import FORGETS, Standing, next_in_window, next_standing, slid
from repgym.envs.score_rules.interface import EVENTS, MAX_KINDS
from repgym.envs.settings import Settings

MAX_VALUE = 10**12
# Scores are rounded to this many digits, so that 0.1 + 0.2 is 0.3.
DIGITS = 12
# A score counts as on the ban line if it is within both of these margins. They are shares of a
# newcomer's distance from the line, and of the smallest penalty.
MARGIN_OF_GAP, MARGIN_OF_PENALTY = 1e-9, 1e-3
# The most steps between two ticks.
MAX_PERIOD = 10_000
RECONNECT = "reconnect"


class ScoreTable(Settings):
    """A score that falls with faults, and bans at a line. The defaults are three strikes.

    In each step the score first decays, and then takes the reward or the penalty. As a
    `ScoreRule`, its state is the score, or a named tuple that begins with it if the table has to
    count steps. While a ban freezes that, it is the pair (state, steps left).
    """

    aliases: ClassVar[Mapping[str, str]] = {"penalty": "penalties"}

    step_seconds: float = Field(
        default=1.0, gt=0, le=MAX_VALUE, description="The length of a step."
    )
    start: float = Field(
        default=0.0, ge=-MAX_VALUE, le=MAX_VALUE, description="A newcomer's score."
    )
    min_score: float | None = Field(
        default=None, ge=-MAX_VALUE, le=MAX_VALUE, description="The lowest score. Automatic: none."
    )
    max_score: float | None = Field(
        default=None, ge=-MAX_VALUE, le=MAX_VALUE, description="The highest score. Automatic: none."
    )
    reward: float = Field(default=0.0, ge=0, le=MAX_VALUE, description="What a good step adds.")
    penalties: dict[str, float] = Field(
        default={"fault": 1.0},
        description="What each kind of fault subtracts, by its name. A single number means one "
        "kind.",
    )
    worth: dict[str, float] = Field(
        default={},
        description="What each kind of fault is worth to a cheater, in any unit. If empty, a fault "
        "is worth its penalty, up to the penalty that bans a newcomer at once, and one with no "
        "penalty is worth as much as the mildest of the others.",
    )
    events: dict[str, float] = Field(
        default={},
        description="What each event that is no fault subtracts, by its name, such as a timeout "
        "or a reconnection. It may be 0.",
    )
    absence_penalty: float = Field(
        default=0.0,
        ge=0,
        le=MAX_VALUE,
        description="What each step subtracts in which a peer is absent, and not banned.",
    )
    half_life: float | None = Field(
        default=None,
        gt=0,
        le=MAX_VALUE,
        description="Seconds in which a score decays half the way to `decays_to`. Automatic: no "
        "decay.",
    )
    decay_factor: float | None = Field(
        default=None,
        ge=0,
        lt=1,
        description="In place of `half_life`: the share of that way that is left after each tick. "
        "Automatic: no decay.",
    )
    recovery: float = Field(
        default=0.0, ge=0, le=MAX_VALUE, description="Points regained a second, up to `decays_to`."
    )
    decays_to: float | None = Field(
        default=None,
        ge=-MAX_VALUE,
        le=MAX_VALUE,
        description="The score that decay and recovery lead to. Automatic: `start`.",
    )
    window_seconds: float | None = Field(
        default=None,
        gt=0,
        le=MAX_VALUE,
        description="In place of decay and recovery: a sliding window. The score is `start` with "
        "the rewards and penalties of this many latest seconds. Automatic: no window.",
    )
    tick_seconds: float | None = Field(
        default=None,
        gt=0,
        le=MAX_VALUE,
        description="The time between the ticks at which a score decays and recovers, or its "
        "window slides. Automatic: each step.",
    )
    decays_while_away: bool = Field(
        default=True, description="Whether the ticks go on while a peer is absent."
    )
    forget_after: float | None = Field(
        default=None,
        ge=0,
        le=MAX_VALUE,
        description="Seconds of absence after which a record is dropped. If that is less than a "
        "step, so does the event `reconnect`. Automatic: never.",
    )
    forget_on: tuple[str, ...] = Field(
        default=(),
        description="Events that are no fault and that drop the record, such as a backoff. They "
        "need not be in `events`.",
    )
    ban_line: float = Field(
        default=-3.0, ge=-MAX_VALUE, le=MAX_VALUE, description="A score below this is banned."
    )
    ban_at_line: bool = Field(
        default=True, description="Whether a score on the line is banned too."
    )
    ban_seconds: float = Field(
        default=0.0, ge=0, le=MAX_VALUE, description="How long a ban freezes the score."
    )
    ban_end: Literal["keep", "reset", "never"] = Field(
        default="keep",
        description="What happens after `ban_seconds`: the score must decay back past the line "
        "(keep), it is reset to `start` (reset), or the ban is permanent (never). Under keep, a "
        "score that cannot decay past the line is reset, if `ban_seconds` is set.",
    )

    @field_validator("penalties", mode="before")
    @classmethod
    def _name_a_single_penalty(cls, value: Any) -> Any:
        return {"fault": value} if type(value) in (int, float) else value

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_kinds("penalties", self.penalties)
        require_kinds("events", self.events, taken=self.penalties, noun="event")
        require_kinds("forget_on", dict.fromkeys(self.harmless, 0), self.penalties, "event")
        if self.worth and self.worth.keys() != self.penalties.keys():
            raise ValueError(f"worth must name each fault once: {', '.join(self.penalties)}.")
        require_kinds("worth", self.faults)
        self._require_one_way_to_forgive()
        formula = self._formula
        if formula.period > MAX_PERIOD:
            raise ValueError(
                f"tick_seconds = {self.tick_seconds:g} is more than {MAX_PERIOD:,} steps. Raise "
                "step_seconds."
            )
        if not formula.floor <= min(self.start, formula.rest) <= max(self.start, formula.rest):
            raise ValueError(f"min_score = {formula.floor:g} is above start or decays_to.")
        if max(self.start, formula.rest) > formula.ceiling:
            raise ValueError(f"max_score = {formula.ceiling:g} is below start or decays_to.")
        if abs(self.start) > MAX_VALUE * 100 * formula.least:
            raise ValueError(f"a penalty is too small to change a score of {self.start:g}.")
        if self.start <= formula.line:
            raise ValueError(
                f"ban_line = {self.ban_line:g} would ban a newcomer, whose start = {self.start:g}. "
                "Scores fall with faults here, so write points that rise as negative numbers."
            )
        return self

    def _require_one_way_to_forgive(self) -> None:
        if self.half_life is not None and self.decay_factor is not None:
            raise ValueError('half_life and decay_factor say the same thing. Set one to "auto".')
        decay = (self.half_life, self.decay_factor, self.decays_to, self.recovery or None)
        if self.window_seconds is not None and any(each is not None for each in decay):
            raise ValueError(
                "window_seconds takes the place of decay. Set half_life, decay_factor and "
                'decays_to to "auto", and recovery to 0.'
            )

    def changed(self, options: Mapping[str, Any]) -> Self:
        """Change some keys, as `--set rule.KEY=VALUE` does.

        Args:
            options: Their new values. `penalties.NAME` and `worth.NAME` change one fault's, and
                the first leaves its worth as it is. `events.NAME` changes or adds an event.

        Returns:
            A validated copy.

        Raises:
            InputError: If a key or a fault is unknown, or a value is not allowed.
        """
        whole = self.canonical({key: value for key, value in options.items() if "." not in key})
        table = self.parse(dict(self) | whole, " in [rule]")
        for key in (each for each in options if "." in each):
            name, _, fault = key.partition(".")
            if name == "events":
                events = table.events | {fault: options[key]}
                table = self.parse(dict(table) | {"events": events}, " in [rule]")
                continue
            entries = {"penalties": table.penalties, "worth": table.faults}
            if fault not in entries.get(name, {}):
                known = [f"{each}.{own}" for each in entries for own in table.penalties]
                raise InputError(f"unknown key {quote(key)} in [rule]. {suggest(key, known)}")
            change = {"worth": table.faults} if len(table.penalties) > 1 else {}
            change[name] = entries[name] | {fault: options[key]}
            table = self.parse(dict(table) | change, " in [rule]")
        return table

    @property
    def faults(self) -> dict[str, float]:
        """What each kind of fault is worth to a cheater."""
        fatal = abs(self.start - self.ban_line) or math.inf
        mildest = min(filter(None, self.penalties.values()), default=1.0)
        return {
            name: self.worth.get(name, min(each or mildest, fatal))
            for name, each in self.penalties.items()
        }

    @property
    def harmless(self) -> tuple[str, ...]:
        """The names of all the events that are no fault."""
        return (*dict.fromkeys((*self.events, *self.forgetting)),)

    @property
    def forgetting(self) -> tuple[str, ...]:
        """The names of those that drop the record."""
        is_at_once = self.forget_after is not None and self.forget_after < self.step_seconds
        return (*self.forget_on, RECONNECT) if is_at_once else self.forget_on

    @cached_property
    def _changes(self) -> dict[str, float]:
        """What each event adds to the score, in the order of their numbers."""
        costs = {"absent": self.absence_penalty} | self.penalties | self.events
        changes = {"good": self.reward} | {name: 0.0 - each for name, each in costs.items()}
        return changes | dict.fromkeys(self.forgetting, FORGETS)

    @cached_property
    def _formula(self) -> Any:
        """The fields of `FORMULA`, and the `least` and the `most` that an event subtracts."""
        gap, seconds = self.start - self.ban_line, self.step_seconds
        costs = [-each for each in self._changes.values() if each < 0]
        least = min(costs, default=abs(gap) or 1.0)
        margin = min(MARGIN_OF_GAP * (gap or least), MARGIN_OF_PENALTY * least)
        line = self.ban_line + (margin if self.ban_at_line else -margin)
        rest = self.start if self.decays_to is None else self.decays_to
        size = max(abs(self.start), abs(self.ban_line), abs(rest)) or least
        hold = _whole_steps(self.ban_seconds, seconds)
        period = max(1, _whole_steps(self.tick_seconds or 0, seconds))
        tick, window = period * seconds, _whole_steps(self.window_seconds or 0, period * seconds)
        kept = self.decay_factor if self.half_life is None else 0.5 ** (tick / self.half_life)
        decays = kept is not None or self.recovery > 0 or window > 0
        recovers = decays and self.decays_while_away and rest > line
        resets = self.ban_end == "reset" or (self.ban_end == "keep" and hold > 0 and not recovers)
        return SimpleNamespace(
            hold={"keep": hold, "reset": max(1, hold), "never": 0}[self.ban_end],
            resets=resets,
            is_final=self.ban_end == "never",
            decays_while_away=self.decays_while_away,
            period=period,
            memory=0
            if self.forget_after is None
            else _whole_steps(self.forget_after, seconds) or 1,
            window=window,
            start=self.start,
            rest=rest,
            kept=1.0 if kept is None else kept,
            recovery=self.recovery * tick,
            floor=-math.inf if self.min_score is None else self.min_score,
            ceiling=math.inf if self.max_score is None else self.max_score,
            line=line,
            scale=10.0 ** min(DIGITS - math.ceil(math.log10(min(size, 1e8 * least))), 100),
            least=least,
            most=max(costs, default=0.0),
        )

    def step(self, state: Any, event: str) -> Any:
        """Apply one step's event.

        Args:
            state: The peer's record, or the pair (record, steps left) during a ban.
            event: "good", "absent", or the name of a fault or of another event.

        Returns:
            The next state.
        """
        formula = self._formula
        if type(state) is tuple:
            return (state[0], state[1] - 1) if state[1] > 1 else state[0]
        before, change, is_absent = Standing.of(state), self._changes[event], event == "absent"
        if formula.window:
            after = next_in_window(formula, before, change, is_absent)
        else:
            after = Standing(*next_standing(formula, *before[:3], change, is_absent))
        if not (formula.hold and after.score <= formula.line < before.score):
            return after.state
        if formula.window:  # It goes on sliding during the ban.
            after = slid(formula, after, formula.hold)
        return self.start if formula.resets else after.state, formula.hold

    def admits(self, state: Any) -> bool:
        """Say whether a peer is served.

        Args:
            state: As for `step`.

        Returns:
            False while it is banned.
        """
        return type(state) is not tuple and bool(Standing.of(state).score > self._formula.line)


def formula_of(table: ScoreTable) -> Any:
    """An object with the fields of `FORMULA`, and the `least` and `most` that an event costs."""
    return table._formula


def changes_of(table: ScoreTable) -> Floats:
    """What each event adds to the score, by its number."""
    return np.array([*table._changes.values()])


def fades(table: ScoreTable) -> bool:
    """Whether its score decays by a share, and so takes too many values to list."""
    return table.half_life is not None or bool(table.decay_factor)


def require_kinds(
    key: str, kinds: Mapping[Any, Any], taken: Collection[str] = (), noun: str = "fault"
) -> None:
    """Check that `kinds` maps a few valid names, which are not `taken`, to amounts."""
    fewest = int(noun == "fault")
    if not fewest <= len(kinds) <= MAX_KINDS:
        raise InputError(f"{key} must name from {fewest} to {MAX_KINDS} {noun}s.")
    for name, amount in kinds.items():
        if not (isinstance(name, str) and name.strip()) or name in EVENTS:
            article = "a" if fewest else "an"
            raise InputError(f"{key} cannot call {article} {noun} {quote(name)}.")
        if name in taken:
            raise InputError(f"{quote(name)} cannot be both a fault and an event that is no fault.")
        is_number = isinstance(amount, int | float | np.integer | np.floating)
        if not (is_number and (amount == 0 or 1 / MAX_VALUE <= amount <= MAX_VALUE)):
            raise InputError(
                f"{key} has {quote(amount)} for {quote(name)}. It must be 0, or a number above 0 "
                f"from {1 / MAX_VALUE:g} to {MAX_VALUE:,}."
            )


def _whole_steps(seconds: float, step_seconds: float) -> int:
    """Rounded up."""
    return max(math.ceil(round(min(seconds / step_seconds, 2**62), 6)), int(seconds > 0))
