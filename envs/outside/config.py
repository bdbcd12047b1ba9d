"""The parameters of a user's PettingZoo model, made from the keywords of its `make_env`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from repgym.envs.arrays import Integers
from repgym.envs.core.config import GameConfig
from repgym.envs.core.layout import Feature, Head, Layout, with_free_names
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.limits import MAX_STEPS
from repgym.envs.outside.model import UserModel
from repgym.envs.outside.survey import Survey, survey
from repgym.envs.settings import checked_mapping
from repgym.envs.user_code.keywords import plain, plain_defaults, with_keywords

# What one peer's step takes in a compiled game, and what repgym adds to each step of a model.
COMPILED_MICROSECONDS, OVERHEAD_MICROSECONDS = 0.06, 2.5


class OutsideConfig(GameConfig):
    """Each model has a subclass, with a field for each keyword of its `make_env`.

    A keyword that has the name of an attribute here is stored as `env_NAME`. So to rename an
    attribute changes how stored scenarios are read.

    Attributes:
        keywords: For each such field, the keyword that it is passed as.
        surveys: What the trial episodes showed, for each set of arguments.
        shown_options: The options whose masks are features, for each set of arguments apart from
            the episode's length.
    """

    key_hint: ClassVar[str] = (
        "To set a keyword that the signature of make_env does not show with a plain default, "
        "list it in from_pettingzoo(..., parameters={KEY: DEFAULT})."
    )
    model: ClassVar[UserModel]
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
            raise ValueError(
                f"first_attacker = {quote(self.first_attacker)} is not an attacker. {hint}"
            )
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
        """The places in a seat's flat mask that are added as features, at any episode length."""
        key = repr({k: v for k, v in self._arguments.items() if k != self.model.horizon})
        return self.shown_options.setdefault(key, self.survey.informative_options)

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
        taken = OVERHEAD_MICROSECONDS + (self.step_microseconds or self.survey.microseconds)
        return round(taken / COMPILED_MICROSECONDS)

    @property
    def horizon(self) -> int:
        return self.survey.horizon

    @property
    def mean_episode_steps(self) -> float:
        return self.survey.mean_steps

    def layout(self) -> Layout:
        found, is_mixed = self.survey, bool(self.model.misconduct)
        roles = found.envs.roles
        names, listed = map(with_free_names, (roles.feature_names, roles.listed_names))
        ranges = zip(names, found.low.tolist(), found.high.tolist(), strict=True)
        features = [Feature(*each, "") for each in ranges]
        options = [option for own in roles.heads.values() for option in own]
        for place in self.mask_features:
            name = f"may {options[place]}"
            if name in names:
                name += " (mask)"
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


def config_type_of(model: UserModel, given: object) -> type[OutsideConfig]:
    """The class of a model's parameters. `given` has more keywords, with their defaults."""
    defaults = plain_defaults(model.make_env)
    for keyword, value in checked_mapping("parameters", given).items():
        if plain(value) is None:
            raise InputError(
                f"parameters cannot hold {keyword} = {quote(value)}. A value must be a number, a "
                "text or a truth value."
            )
        defaults[keyword] = plain(value)
    _require_length(model.horizon, defaults)
    made = with_keywords(OutsideConfig, model.make_env, defaults, "make_env", model.horizon)
    made.model, made.surveys, made.shown_options = model, {}, {}
    return made


def _require_length(keyword: object, defaults: Mapping[str, Any]) -> None:
    lengths = [key for key, value in defaults.items() if type(value) is int and value > 0]
    if keyword is not None and keyword not in lengths:
        hint = suggest(keyword, lengths) if lengths else "It has none."
        raise InputError(
            f"horizon = {quote(keyword)} must name a keyword of make_env whose default is a whole "
            f"number above 0. {hint} If make_env takes it as **kwargs, list it in parameters."
        )
