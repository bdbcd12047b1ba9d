"""The parameters of a game that takes its reputations from a mechanism."""

from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import cloudpickle
from pydantic import Field, InstanceOf, model_validator
from pydantic.json_schema import SkipJsonSchema

from repgym.envs.core import GameConfig
from repgym.envs.errors import InputError
from repgym.envs.mechanisms.check import require_sound
from repgym.envs.mechanisms.guard import OPERATIONS, Guarded
from repgym.envs.mechanisms.loading import is_score_rule, make_mechanism, options_of
from repgym.envs.mechanisms.names import BUILT_IN, address_of, name_of, with_full_path
from repgym.envs.settings import AUTOMATIC
from repgym.envs.user_code.loading import may_run

NAMES = f"{', '.join(BUILT_IN)}, or your own as FILE.py:CLASS or MODULE:CLASS, which runs its code"
# For estimates of memory. A question is three indices and an answer, copied twice, and a mechanism
# may keep a record of each pair of peers that have dealt with each other.
BYTES_PER_QUESTION, BYTES_PER_RECORD = 96, 96


class Supplied:
    """A class or an instance that was given in Python, and so may not be loadable by its name."""

    def __init__(self, name: str, mechanism: object) -> None:
        self.name, self.mechanism = name, mechanism

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Supplied) and self.mechanism is other.mechanism

    def __getstate__(self) -> bytes:
        return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))


def _has_operation(given: object, operation: str) -> bool:
    try:
        return hasattr(given, operation)
    except Exception:  # `Guarded` reports this fault when the mechanism is made.
        return True


def withheld_error(key: str, name: str) -> InputError:
    return InputError(
        f"This run's {key} is the code {name}, and opening a run never runs code. If you trust it, "
        f"name it yourself with --set {key}=..."
    )


class CodeConfig(GameConfig):
    """The base for a game with a parameter that may name the user's code. Validation runs no code.

    Attributes:
        code_key: That parameter.
        supplied: The class or instance that it was given as, which validation fills in.
    """

    code_key: ClassVar[str]

    supplied: Annotated[SkipJsonSchema[InstanceOf[Supplied] | None], Field(exclude=True)] = None

    @property
    @abstractmethod
    def own_code(self) -> str | None:
        """The parameter's value, if that is the user's own code."""

    @abstractmethod
    def code_instance(self) -> object:
        """The user's object, made and ready to play. This runs their code."""

    @property
    def code_source(self) -> object:
        """The class or the instance that was given, or else the name."""
        name = getattr(self, self.code_key)
        if self.supplied is None or self.supplied.name != name:
            return name
        if self.supplied.mechanism is None:
            raise withheld_error(self.code_key, name)
        return self.supplied.mechanism

    def withheld(self) -> Self:
        """A copy for a stored run, which raises an error instead of running the code."""
        name = getattr(self, self.code_key)
        return self.model_copy(update={"supplied": Supplied(name, None)})

    @property
    def is_withheld(self) -> bool:
        """Whether it names code that may not be run now."""
        if self.own_code is None:
            return False
        if self.supplied is not None and self.supplied.name == self.own_code:
            return self.supplied.mechanism is None
        return not may_run(address_of(self.own_code).place)


class MechanismConfig(CodeConfig):
    """`mechanism` is a name or, in Python, a class or an instance. Validation runs no code."""

    code_key: ClassVar[str] = "mechanism"
    tables: ClassVar[Mapping[str, str]] = {"mechanism": "mechanism_options"}

    mechanism: str | None = Field(default=None, description=f"The reputation mechanism: {NAMES}.")
    mechanism_options: dict[str, bool | int | float | str] = Field(
        default={},
        description="Keywords for the mechanism's constructor. --set mechanism.KEY=VALUE adds one.",
    )

    @model_validator(mode="before")
    @classmethod
    def _name_the_mechanism(cls, values: Any) -> Any:
        given = values.get("mechanism") if isinstance(values, dict) else None
        if isinstance(given, str) and given != AUTOMATIC:
            return values | {"mechanism": with_full_path(given, Path())}
        if any(_has_operation(given, each) for each in OPERATIONS) or is_score_rule(given):
            name = with_full_path(name_of(given), Path())
            return values | {"mechanism": name, "supplied": Supplied(name, given)}
        return values

    @classmethod
    def with_paths_from(cls, folder: Path, parameters: Mapping[str, Any]) -> dict[str, Any]:
        given = parameters.get("mechanism")
        if isinstance(given, str) and given != AUTOMATIC:
            return {**parameters, "mechanism": with_full_path(given, folder)}
        return dict(parameters)

    @property
    def own_code(self) -> str | None:
        return None if self.mechanism in BUILT_IN else self.mechanism

    def automatic_values(self) -> dict[str, Any]:
        given = self.mechanism_options
        own = given if self.mechanism is None else options_of(self.code_source, given)
        return super().automatic_values() | {"mechanism_options": dict(own)}

    def make_mechanism(self) -> Guarded:
        return make_mechanism(self.code_source, self.mechanism_options)

    def code_instance(self) -> object:
        made = self.make_mechanism()
        made.reset(1, 2)
        return made.inner

    def require_separate_worlds(self) -> None:
        if self.own_code is not None:
            require_sound(self.code_source, self.mechanism_options)


class RequiredMechanismConfig(MechanismConfig):
    """For a game that cannot be played without a mechanism."""

    mechanism: str = Field(default="sun", description=f"The reputation mechanism: {NAMES}.")

    @model_validator(mode="after")
    def _has_a_mechanism(self) -> Self:
        if self.mechanism == AUTOMATIC:
            raise ValueError(f"This game needs a mechanism: {NAMES}.")
        return self
