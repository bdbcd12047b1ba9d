"""`from_pettingzoo`: from a user's model to a game's class."""

import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from pydantic import Field, create_model

from repgym.envs.core.config import Preset
from repgym.envs.core.game import Game, whole_number
from repgym.envs.core.measures import Decision
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.limits import MAX_STEPS
from repgym.envs.outside.game import METRICS, OutsideConfig, OutsideGame, counted_options
from repgym.envs.outside.model import Model
from repgym.envs.outside.reports import LOCKED_OUT, MetricNames, own_metrics
from repgym.envs.outside.roles import FeatureNames, RoleActionNames
from repgym.envs.settings import checked_mapping

PLAIN = (bool, int, float, str)
# In a longer episode that pays as it goes, PPO does better with a discount.
LONGEST_UNDISCOUNTED = 100
MISCONDUCT = Decision(
    "misconduct", "misbehaves in {rate} of its steps", "misconduct", True, "never misbehaves"
)


def from_pettingzoo(
    make_env: Callable[..., Any],
    attackers: Sequence[Any],
    intended: Callable[[Any, Any], Any],
    misconduct: Callable[[Any, Any, Any], Any] | None = None,
    features: FeatureNames | None = None,
    max_steps: int | None = None,
    *,
    actions: RoleActionNames | None = None,
    parameters: Mapping[str, bool | int | float | str] | None = None,
    name: str | None = None,
    horizon: str | None = None,
    metrics: MetricNames | None = None,
) -> type[Game[Any]]:
    """Make a game of a PettingZoo environment, for `audit`, `evaluate`, `train` and `sweep`.

    A few trial episodes are played at once, so that a fault shows here.

    Args:
        make_env: Gives a new Parallel or AEC environment. Its keywords that have a number, a text
            or a truth value for their default become the game's parameters.
        attackers: The agents that may depart from `intended`, whose actions must be discrete.
            A selfish audit tries each in turn.
        intended: From an agent and its observation to the action that the protocol asks of it.
            It must keep no state.
        misconduct: Whether an agent, given its observation, may not take an action. By default,
            every departure from `intended` is misconduct.
        features: Names for the numbers of an attacker's observation. Where attackers have
            different spaces, a dict of those by attacker.
        max_steps: Where an episode is stopped. By default, at four times the longest of intended
            play.
        actions: Names for an attacker's actions: a list or, for `MultiDiscrete`, a dict with a list
            for each of its parts. Where attackers have different spaces, a dict of those.
        parameters: More keywords for `make_env`, with their defaults.
        name: Names its runs and reports. By default, the environment's own.
        horizon: The keyword of `make_env` that lengthens a game which is truncated, such as
            `"rounds"`. An audit can then add an aftermath, and ask of a veteran.
        metrics: Keys of `infos` that hold a number in each step. Each is a harm, of which more is
            worse, unless it is given as a `Metric`. The first harm is what a vandal is judged on.
            One that is called `locked_out` says that the mechanism shuts its agent out.

    Returns:
        The game's class, which needs no registration.

    Raises:
        InputError: If the model cannot be audited, or its code raises an exception.
    """
    functions = {"make_env": make_env, "intended": intended, "misconduct": misconduct or bool}
    for argument, given in functions.items():
        if not callable(given):
            raise InputError(f"{argument} must be a function, and is a {type(given).__name__}.")
    is_one = isinstance(attackers, str) or not isinstance(attackers, Iterable)
    if not (seats := tuple(dict.fromkeys([attackers] if is_one else attackers))):
        raise InputError("attackers is empty. Name at least one agent.")
    if max_steps is not None and whole_number("max_steps", max_steps, least=1) > MAX_STEPS:
        raise InputError(f"max_steps = {max_steps:,} is past the limit of {MAX_STEPS:,}.")
    name = name or _name_of(make_env)
    own = own_metrics(metrics, [each.name for each in METRICS])
    naming = features, actions
    model = Model(name, make_env, seats, intended, misconduct, *naming, max_steps, horizon, own)
    fields = _fields(model, parameters)
    _require_length(horizon, fields)
    config_type = create_model("OutsideConfig", __base__=OutsideConfig, **fields)
    config_type.model, config_type.surveys = model, {}
    with model.blamed():
        found, layout = config_type().survey, config_type().layout()
        if found.is_truncated and 2 * found.horizon <= MAX_STEPS:
            config_type().lengthened(math.ceil(found.horizon / 2))  # A fault should show now.
    harms = [each.name for each in own if each.harm and each.name != LOCKED_OUT]
    summary = f"A PettingZoo model, in which {', '.join(map(str, seats))} may misbehave."
    declared = {
        "name": name,
        "summary": summary,
        "config_type": config_type,
        "presets": {name: Preset("", {})},
        "code": (make_env, intended, misconduct, seats, *naming, max_steps, parameters)
        + ((horizon, own) if horizon or own else ()),
        "metrics": (*own, *METRICS),
        "harm_metric": next(iter(harms), OutsideGame.harm_metric),
        "decisions": (MISCONDUCT, *(each for *_, each in counted_options(layout))),
        "standing_feature": layout.feature_names[0],
        "terminates": found.pays_late or found.horizon <= LONGEST_UNDISCOUNTED,
    }
    return type("OutsideGame", (OutsideGame,), declared)


def _require_length(keyword: object, fields: Mapping[str, Any]) -> None:
    lengths = [key for key, (kind, field) in fields.items() if kind is int and field.default > 0]
    if keyword is not None and keyword not in lengths:
        raise InputError(
            f"horizon = {quote(keyword)} must name a keyword of make_env whose default is a whole "
            f"number above 0. {suggest(keyword, lengths) if lengths else 'It has none.'}"
        )


def _name_of(make_env: Any) -> str:
    """That of its class, or else of the module that has the function."""
    inner = getattr(make_env, "func", make_env)
    metadata = getattr(inner, "metadata", None)
    own = metadata.get("name") if isinstance(metadata, Mapping) else None
    own = own or getattr(inner, "__name__", "")
    if not inspect.isclass(inner):
        file = str(getattr(inner, "__globals__", {}).get("__file__", ""))
        own = "".join(re.findall(r"(\w+)\.py$", file))
    return str(own or "model")


def _fields(model: Model, given: object) -> dict[str, Any]:
    try:
        keywords = inspect.signature(model.make_env).parameters.values()
    except ValueError:
        keywords = {}.values()
    taken = {*dir(OutsideConfig), *OutsideConfig.model_fields, "model", "name", "game", "graph"}
    defaults = {
        each.name: each.default
        for each in keywords
        if type(each.default) in PLAIN and each.kind is not each.POSITIONAL_ONLY
        if each.name not in taken and not each.name.startswith(("_", "model_"))
    }
    for key, value in (given := checked_mapping("parameters", given)).items():
        if type(value) not in PLAIN or key in taken:
            raise InputError(
                f"parameters cannot hold {key} = {quote(value)}. A value must be a number, a text "
                "or a truth value, and a key must not be one of repgym's own."
            )
    return {
        key: (type(value), Field(default=value, description="A keyword of make_env."))
        for key, value in (defaults | given).items()
    }
