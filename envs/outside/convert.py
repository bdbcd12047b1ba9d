"""`from_pettingzoo`: from a user's model to a game's class."""

import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from repgym.envs.core.config import Preset
from repgym.envs.core.game import Game, whole_number
from repgym.envs.core.measures import Decision
from repgym.envs.errors import InputError
from repgym.envs.limits import MAX_STEPS
from repgym.envs.outside.config import config_type_of
from repgym.envs.outside.game import METRICS, OutsideGame, counted_options
from repgym.envs.outside.model import Callback, UserModel
from repgym.envs.outside.reports import LOCKED_OUT, MetricNames, own_metrics
from repgym.envs.outside.roles import FeatureNames, RoleActionNames

# In a longer episode that gives rewards throughout, PPO does better with a discount.
MAX_UNDISCOUNTED_STEPS = 100
MISCONDUCT = Decision(
    "misconduct", "misbehaves in {rate} of its steps", "misconduct", True, "never misbehaves"
)


def from_pettingzoo(
    make_env: Callable[..., Any],
    attackers: Sequence[Any],
    intended: Callable[..., Any],
    misconduct: Callable[..., Any] | None = None,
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

    A few trial episodes are played at once, so that a fault in the model is reported here.

    Args:
        make_env: Gives a new Parallel or AEC environment. Its keywords that have a number, a text
            or a truth value for their default become the game's parameters. Every environment is
            closed once no scenario uses it.
        attackers: The agents that may depart from `intended`, whose actions must be discrete.
            A selfish audit tries each in turn.
        intended: From an agent and its observation to the action that the protocol asks of it.
            It must keep no state. If it takes a third argument, that is the agent's info.
        misconduct: Whether an agent, given its observation, may not take an action. By default,
            every departure from `intended` is misconduct. A fourth argument is the agent's info.
        features: Names for the numbers of an attacker's observation: a list or, for a `Dict`, a
            dict by key. Where attackers have different spaces, a dict of those by attacker.
        max_steps: Where an episode is stopped. By default, at four times the longest of intended
            play, or later if trial departures take longer to end.
        actions: Names for an attacker's actions: a list or, for several choices, a dict with a list
            for each of them. Where attackers have different spaces, a dict of those.
        parameters: More keywords for `make_env`, with their defaults.
        name: Names its runs and reports. By default, the environment's own.
        horizon: The keyword of `make_env` that lengthens a game which is truncated, such as
            `"rounds"`. An audit can then add an aftermath, and test a veteran.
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
    callbacks = Callback.of(intended, 2), None if misconduct is None else Callback.of(misconduct, 3)
    model = UserModel(name, make_env, seats, *callbacks, *naming, max_steps, horizon, own)
    config_type = config_type_of(model, parameters)
    with model.blamed():
        found, layout = config_type().survey, config_type().layout()
        if found.is_truncated and 2 * found.horizon <= MAX_STEPS:
            config_type().lengthened(math.ceil(found.horizon / 2))  # Report any fault now.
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
        "terminates": not found.is_truncated
        and (found.pays_late or found.horizon <= MAX_UNDISCOUNTED_STEPS),
    }
    return type("OutsideGame", (OutsideGame,), declared)


def _name_of(make_env: Any) -> str:
    """The name of the environment's class, or else of the module that has the function."""
    inner = getattr(make_env, "func", make_env)
    metadata = getattr(inner, "metadata", None)
    own = metadata.get("name") if isinstance(metadata, Mapping) else None
    own = own or getattr(inner, "__name__", "")
    if not inspect.isclass(inner):
        file = str(getattr(inner, "__globals__", {}).get("__file__", ""))
        own = "".join(re.findall(r"(\w+)\.py$", file))
    return str(own or "model")
