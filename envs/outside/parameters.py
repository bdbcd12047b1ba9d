"""From the keywords of a user's `make_env` to the parameters of a game."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, Field, create_model

from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.outside.config import OutsideConfig
from repgym.envs.outside.model import Model
from repgym.envs.settings import checked_mapping
from repgym.envs.user_code.keywords import declared_type, parameters_of, plain

# Keys to which a scenario gives a meaning. A keyword of one of these names is set as `env_NAME`.
OWN_KEYS = (*OutsideConfig.model_fields, "ppo", "supplied")
# A field cannot have one of these names either, but they can be its aliases.
TAKEN = {*OWN_KEYS, *dir(OutsideConfig), *OutsideConfig.__class_vars__, "name", "game", "graph"}


def config_type_of(model: Model, given: object) -> type[OutsideConfig]:
    """The class of a model's parameters. `given` has more keywords, with their defaults."""
    signature = parameters_of(model.make_env)
    defaults = {
        keyword: plain(each.default)
        for keyword, each in signature.items()
        if plain(each.default) is not None and not keyword.startswith("_")
    }
    for keyword, value in checked_mapping("parameters", given).items():
        if plain(value) is None:
            raise InputError(
                f"parameters cannot hold {keyword} = {quote(value)}. A value must be a number, a "
                "text or a truth value."
            )
        defaults[keyword] = plain(value)
    _require_length(model.horizon, defaults)
    fields, keywords = dict[str, Any](), dict[str, str]()
    for keyword, value in defaults.items():
        kind = int if keyword == model.horizon else declared_type(value, signature.get(keyword))
        name = _field_name(keyword, {**defaults, **fields})
        told = (
            "A keyword of make_env." if name == keyword else f"The keyword {keyword} of make_env."
        )
        fields[name], keywords[name] = _field(kind, value, told), keyword
    made: type[OutsideConfig] = create_model("OutsideConfig", __base__=OutsideConfig, **fields)
    made.model, made.keywords, made.surveys, made.shown_options = model, keywords, {}, {}
    made.aliases = {own: key for key, own in keywords.items() if own != key and own not in OWN_KEYS}
    return made


def _field_name(keyword: str, used: Mapping[str, Any]) -> str:
    if keyword not in TAKEN and not keyword.startswith(("_", "model_")):
        return keyword
    name = f"env_{keyword}"
    while name in used:
        name = f"env_{name}"
    return name


def _field(kind: type | None, value: Any, description: str) -> tuple[Any, Any]:
    """A number of no declared type may be whole or not, and reaches the model as what it is."""
    if kind is None:
        either = Annotated[int | float, AfterValidator(_whole_if_it_can_be)]
        return either, Field(default=value, description=description)
    # A model may have infinity for "no limit".
    is_unlimited = kind is float and not math.isfinite(value)
    limits: dict[str, Any] = {"allow_inf_nan": True} if is_unlimited else {}
    return kind, Field(default=kind(value), description=description, **limits)


def _whole_if_it_can_be(value: float) -> float:
    return int(value) if value == int(value) else value


def _require_length(keyword: object, defaults: Mapping[str, Any]) -> None:
    lengths = [key for key, value in defaults.items() if type(value) is int and value > 0]
    if keyword is not None and keyword not in lengths:
        hint = suggest(keyword, lengths) if lengths else "It has none."
        raise InputError(
            f"horizon = {quote(keyword)} must name a keyword of make_env whose default is a whole "
            f"number above 0. {hint} If make_env takes it as **kwargs, list it in parameters."
        )
