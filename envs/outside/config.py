"""The parameters of a user's PettingZoo model, and what follows from them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from repgym.envs.arrays import Integers
from repgym.envs.core.config import GameConfig
from repgym.envs.core.layout import Feature, Head, Layout
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.limits import MAX_STEPS
from repgym.envs.outside.model import Model
from repgym.envs.outside.survey import Survey, survey

# What a peer-step of a compiled game takes, and what repgym adds to each step of a plain one.
PEER_STEP_MICROSECONDS, OWN_MICROSECONDS = 0.06, 2.5
# Searches and learners give these names to features of their own.
RESERVED = ("step", "seat_place", "seat_is_odd")


class OutsideConfig(GameConfig):
    """Each model has a subclass, with a field for each keyword of its `make_env`.

    Attributes:
        keywords: The keyword that each such field is given as.
        surveys: What the trials showed, by setting.
        shown_options: The options whose masks are features, by setting whatever its length.
    """

    key_hint: ClassVar[str] = (
        "To set a keyword that the signature of make_env does not show with a plain default, "
        "list it in from_pettingzoo(..., parameters={KEY: DEFAULT})."
    )
    model: ClassVar[Model]
    keywords: ClassVar[Mapping[str, str]]
    # They travel to workers with the class, so that all plan with the same figures.
    surveys: ClassVar[dict[str, Survey]]
    shown_options: ClassVar[dict[str, Integers]]

    step_microseconds: float | None = Field(
        default=None,
        gt=0,
        le=10**7,
        description="What a step of the environment takes, by which budgets are scaled. Automatic: "
        "estimated from the code that it runs.",
    )

    first_attacker: str | None = Field(
        default=None,
        coerce_numbers_to_str=True,
        description="The attacker in the first seat, whom the others follow in their order. "
        "Automatic: the first that is named.",
    )

    @model_validator(mode="after")
    def _seats_fit(self) -> Self:
        if self.seats > self.peer_count:
            own = [field for field, keyword in self.keywords.items() if keyword == "agents"]
            raise ValueError(
                f"agents = {self.agents} counts the attackers that are played, so it must be at "
                f"most {self.peer_count}." + "".join(f" Your own keyword is {key}." for key in own)
            )
        return self

    @model_validator(mode="after")
    def _names_an_attacker(self) -> Self:
        names = [*map(str, self.model.attackers)]
        if self.first_attacker not in (None, *names):
            hint = suggest(self.first_attacker, names)
            raise ValueError(f"first_attacker = {quote(self.first_attacker)} is none. {hint}")
        return self

    @property
    def _arguments(self) -> dict[str, Any]:
        return {keyword: getattr(self, field) for field, keyword in self.keywords.items()}

    @property
    def _length_field(self) -> str:
        return next(field for field, own in self.keywords.items() if own == self.model.horizon)

    @property
    def survey(self) -> Survey:
        """Trial episodes are played once for each setting, when they are first needed."""
        if (key := repr(arguments := self._arguments)) not in self.surveys:
            model = self.model
            if model.horizon is not None:
                usual = type(self).model_fields[self._length_field].default
                model = replace(model, growth=max(1.0, arguments[model.horizon] / usual))
            self.surveys[key] = survey(model, arguments)
        return self.surveys[key]

    @property
    def mask_features(self) -> Integers:
        """The places in a seat's flat mask that follow its own features, at every length alike."""
        key = repr({k: v for k, v in self._arguments.items() if k != self.model.horizon})
        return self.shown_options.setdefault(key, self.survey.telling_options)

    def lengthened(self, steps: int) -> Self | None:
        if (keyword := self.model.horizon) is None:
            return None
        if self.horizon + steps > MAX_STEPS:
            raise InputError(f"An episode cannot last more than {MAX_STEPS:,} steps.")
        length = self._arguments[keyword]  # It may count rounds of several steps.
        added = math.ceil(steps * length / self.horizon)
        longer = self.replace(**{self._length_field: length + added})
        if self.layout().feature_names != longer.layout().feature_names:
            raise InputError(f"{keyword} changes the observations, so it cannot be the horizon.")
        if longer.horizon <= self.horizon:
            raise InputError(f"raising {keyword} lengthens no episode, so it is not the horizon.")
        return longer

    @property
    def first_seat(self) -> int:
        names = [*map(str, self.model.attackers)]
        return 0 if self.first_attacker is None else names.index(self.first_attacker)

    @property
    def seated(self) -> tuple[Any, ...]:
        """The agent in each seat."""
        every, first = self.model.attackers, self.first_seat
        return (*every[first:], *every[:first])[: self.seats]

    def lone_seats(self) -> dict[str, Self]:
        if len(names := [*map(str, self.seated)]) == 1:
            return {names[0]: self}
        return {name: self.replace(agents=1, first_attacker=name) for name in names}

    def with_all_seated(self) -> Self:
        return self.replace(agents=None, first_attacker=None)

    @property
    def peer_count(self) -> int:
        return len(self.model.attackers)

    @property
    def capacity(self) -> int:
        taken = OWN_MICROSECONDS + (self.step_microseconds or self.survey.microseconds)
        return round(taken / PEER_STEP_MICROSECONDS)

    @property
    def horizon(self) -> int:
        return self.survey.horizon

    @property
    def mean_episode_steps(self) -> float:
        return self.survey.mean_steps

    def layout(self) -> Layout:
        found, is_mixed = self.survey, bool(self.model.misconduct)
        roles = found.source.roles
        names, listed = (
            tuple(f"{name} (observed)" if name in RESERVED else name for name in each)
            for each in (roles.feature_names, roles.listed_names)
        )
        ranges = zip(names, found.low.tolist(), found.high.tolist(), strict=True)
        features = [Feature(*each, "") for each in ranges]
        options = [option for own in roles.heads.values() for option in own]
        for place in self.mask_features:
            name = f"may {options[place]}"
            name += " (mask)" * (name in names)
            features.append(Feature(name, 0, 1, "Whether the action mask allows that."))
        heads = (Head(*own, misconduct=True, partly_honest=is_mixed) for own in roles.heads.items())
        return Layout(tuple(features), tuple(heads), listed)

    def automatic_values(self) -> dict[str, Any]:
        return {
            "agents": self.seats,
            "step_microseconds": self.survey.microseconds,
            "first_attacker": str(self.model.attackers[0]),
        }

    def warnings(self) -> list[str]:
        return [*self.survey.warnings]
