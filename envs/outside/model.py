"""What a user has given to `from_pettingzoo`."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from repgym.envs.core.measures import Metric
from repgym.envs.errors import InputError
from repgym.envs.outside.roles import FeatureNames, RoleActionNames
from repgym.envs.user_code.modules import blamed

INFO_NAMES = ("info", "infos")


@dataclass(frozen=True)
class Callback:
    """A user's function, which may take an agent's info after its usual arguments.

    It does if it needs one more argument, or has an optional one that is called `info`. Other
    optional ones are left alone, since they often carry a constant into a lambda.
    """

    function: Callable[..., Any]
    takes_info: bool = False
    keyword: str | None = None

    @classmethod
    def of(cls, function: Callable[..., Any], usual: int) -> "Callback":
        """`usual` is the number of arguments that the function takes without the info."""
        try:
            parameters = [*inspect.signature(function).parameters.values()]
        except (TypeError, ValueError):
            return cls(function)
        by_place = [each for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
        for each in by_place[usual : usual + 1]:
            if each.default is each.empty or each.name in INFO_NAMES:
                return cls(function, True)
        bound = getattr(function, "keywords", None) or ()
        for each in parameters:
            if each.name in INFO_NAMES and each not in by_place[:usual] and each.name not in bound:
                return cls(function, True, each.name)
        return cls(function)

    def __call__(self, *usual: Any, info: Any) -> Any:
        if not self.takes_info:
            return self.function(*usual)
        info = {} if info is None else info
        if self.keyword is None:
            return self.function(*usual, info)
        return self.function(*usual, **{self.keyword: info})


@dataclass(frozen=True)
class UserModel:
    """The arguments of `from_pettingzoo`."""

    name: str
    make_env: Callable[..., Any]
    attackers: tuple[Any, ...]
    intended: Callback
    misconduct: Callback | None
    features: FeatureNames | None
    actions: RoleActionNames | None
    max_steps: int | None
    horizon: str | None = None
    metrics: tuple[Metric, ...] = ()
    # How many times its default length the game is played at. Limits on steps grow with it.
    growth: float = 1.0

    def blamed(self) -> AbstractContextManager[None]:
        """Whatever goes wrong becomes an `InputError`, with the line of the user's code."""
        return blamed(f"The game {self.name}", error=ModelError)


class ModelError(InputError):
    """A user's model is at fault. Any exception that it raised is the `__cause__`."""
