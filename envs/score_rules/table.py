"""A score rule with no Python: the `[rule]` table of a scenario."""

import math
from collections.abc import Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from repgym.envs.arrays import Floats, Record
from repgym.envs.core import record, rule
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.score_rules.interface import EVENTS, MAX_FAULTS
from repgym.envs.settings import Settings

MAX_VALUE = 10**12
# Scores are rounded to this many digits, so that 0.1 + 0.2 is 0.3.
DIGITS = 12
# A score counts as on the ban line if it is within both of these margins. They are shares of a
# newcomer's distance from the line, and of the smallest penalty.
MARGIN_OF_GAP, MARGIN_OF_PENALTY = 1e-9, 1e-3
# A table in steps: a ban freezes the score for `hold` of them, and in each the score keeps the
# share `kept` of its distance from `rest`. It is then rounded to multiples of 1/`scale`.
FORMULA = record(
    integers="hold resets is_final decays_while_away",
    floats="start rest kept recovery floor ceiling line scale",
)


class ScoreTable(Settings):
    """A score that falls with faults, and bans at a line. The defaults are three strikes.

    In each step the score first decays, and then takes the reward or the penalty. As a
    `ScoreRule`, its state is the score or, while a ban freezes that, the pair (score, steps left).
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
        "is worth its penalty, up to the penalty that bans a newcomer at once.",
    )
    half_life: float | None = Field(
        default=None,
        gt=0,
        le=MAX_VALUE,
        description="Seconds in which a score decays half the way to `decays_to`. Automatic: no "
        "decay.",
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
    decays_while_away: bool = Field(
        default=True, description="Whether an absent peer's score decays and recovers too."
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
        require_faults("penalties", self.penalties)
        if self.worth and self.worth.keys() != self.penalties.keys():
            raise ValueError(f"worth must name each fault once: {', '.join(self.penalties)}.")
        require_faults("worth", self.faults)
        formula = self._formula
        if not formula.floor <= min(self.start, formula.rest) <= max(self.start, formula.rest):
            raise ValueError(f"min_score = {formula.floor:g} is above start or decays_to.")
        if max(self.start, formula.rest) > formula.ceiling:
            raise ValueError(f"max_score = {formula.ceiling:g} is below start or decays_to.")
        if abs(self.start) > MAX_VALUE * 100 * min(self.penalties.values()):
            raise ValueError(f"a penalty is too small to change a score of {self.start:g}.")
        if self.start <= formula.line:
            raise ValueError(
                f"ban_line = {self.ban_line:g} would ban a newcomer, whose start = {self.start:g}. "
                "Scores fall with faults here, so write points that rise as negative numbers."
            )
        return self

    def changed(self, options: Mapping[str, Any]) -> Self:
        """Change some keys, as `--set rule.KEY=VALUE` does.

        Args:
            options: Their new values. `penalties.NAME` and `worth.NAME` change one fault's, and
                the first leaves its worth as it is.

        Returns:
            A validated copy.

        Raises:
            InputError: If a key or a fault is unknown, or a value is not allowed.
        """
        whole = self.canonical({key: value for key, value in options.items() if "." not in key})
        table = self.parse(dict(self) | whole, " in [rule]")
        for key in (each for each in options if "." in each):
            name, _, fault = key.partition(".")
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
        return {
            name: self.worth.get(name, min(each, fatal)) for name, each in self.penalties.items()
        }

    @cached_property
    def _formula(self) -> Any:
        """The fields of `FORMULA`."""
        gap, seconds = self.start - self.ban_line, self.step_seconds
        least = min(self.penalties.values())
        margin = min(MARGIN_OF_GAP * (gap or least), MARGIN_OF_PENALTY * least)
        line = self.ban_line + (margin if self.ban_at_line else -margin)
        rest = self.start if self.decays_to is None else self.decays_to
        size = max(abs(self.start), abs(self.ban_line), abs(rest)) or least
        hold = math.ceil(round(min(self.ban_seconds / seconds, 2**62), 6))
        hold = max(hold, int(self.ban_seconds > 0))
        decays = self.half_life is not None or self.recovery > 0
        recovers = decays and self.decays_while_away and rest > line
        resets = self.ban_end == "reset" or (self.ban_end == "keep" and hold > 0 and not recovers)
        return SimpleNamespace(
            hold={"keep": hold, "reset": max(1, hold), "never": 0}[self.ban_end],
            resets=resets,
            is_final=self.ban_end == "never",
            decays_while_away=self.decays_while_away,
            start=self.start,
            rest=rest,
            kept=1.0 if self.half_life is None else 0.5 ** (seconds / self.half_life),
            recovery=self.recovery * seconds,
            floor=-math.inf if self.min_score is None else self.min_score,
            ceiling=math.inf if self.max_score is None else self.max_score,
            line=line,
            scale=10.0 ** min(DIGITS - math.ceil(math.log10(min(size, 1e8 * least))), 100),
        )

    def step(self, state: Any, event: str) -> Any:
        """Apply one step's event.

        Args:
            state: The score, or the pair (score, steps left) during a ban.
            event: "good", "absent", or the name of a fault.

        Returns:
            The next state.
        """
        formula = self._formula
        if type(state) is tuple:
            return (state[0], state[1] - 1) if state[1] > 1 else state[0]
        change = {"good": self.reward, "absent": 0.0}.get(event)
        change = -self.penalties[event] if change is None else change
        score = float(next_score(formula, state, change, event == "absent"))
        if formula.hold and score <= formula.line < state:
            return self.start if formula.resets else score, formula.hold
        return score

    def admits(self, state: Any) -> bool:
        """Say whether a peer is served.

        Args:
            state: As for `step`.

        Returns:
            False while it is banned.
        """
        return type(state) is not tuple and bool(state > self._formula.line)


def formula_of(table: ScoreTable) -> Any:
    """An object with the fields of `FORMULA`."""
    return table._formula


def changes_of(table: ScoreTable) -> Floats:
    """What each event adds to the score, by its number."""
    return np.array([table.reward, 0.0, *(-each for each in table.penalties.values())])


def require_faults(key: str, faults: Mapping[Any, Any]) -> None:
    """Check that `faults` maps a few valid names to positive numbers."""
    if not 1 <= len(faults) <= MAX_FAULTS:
        raise InputError(f"{key} must name from 1 to {MAX_FAULTS} faults.")
    for name, amount in faults.items():
        if not (isinstance(name, str) and name.strip()) or name in EVENTS:
            raise InputError(f"{key} cannot call a fault {quote(name)}.")
        is_number = isinstance(amount, int | float | np.integer | np.floating)
        if not (is_number and 1 / MAX_VALUE <= amount <= MAX_VALUE):
            raise InputError(
                f"{key} has {quote(amount)} for {quote(name)}. It must be a number above 0 and at "
                f"most {MAX_VALUE:,}."
            )


@rule
def next_score(formula: Record, score: float, change: float, is_absent: bool) -> float:
    """One step of a score that is not frozen. The result never falls as `score` rises."""
    is_banned_for_good = formula.is_final and score <= formula.line
    if is_banned_for_good or (is_absent and not formula.decays_while_away):
        return score
    score = formula.rest + (score - formula.rest) * formula.kept
    if score < formula.rest:
        score = min(formula.rest, score + formula.recovery)
    score = min(formula.ceiling, max(formula.floor, score + change))
    return float(np.rint(score * formula.scale) / formula.scale)
