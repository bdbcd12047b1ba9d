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
from repgym.envs.files.stored import path_from
from repgym.envs.mechanisms.check import require_sound
from repgym.envs.mechanisms.guard import OPERATIONS, Guarded
from repgym.envs.mechanisms.loading import instance_of, is_score_rule, make_mechanism, options_of
from repgym.envs.mechanisms.names import BUILT_IN, LEARNED, address_of, name_of, with_full_path
from repgym.envs.mechanisms.network import Network, as_network
from repgym.envs.settings import AUTOMATIC, checked_mapping
from repgym.envs.user_code.loading import may_run

NAMES = f"{', '.join(BUILT_IN)}, or your own as FILE.py:CLASS or MODULE:CLASS, which runs its code"
# For estimates of memory. A question is three indices and an answer, copied twice, and a mechanism
# may keep a record of each pair of peers that have dealt with each other.
BYTES_PER_QUESTION, BYTES_PER_RECORD = 96, 96
WEIGHTS = "weights"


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


def _is_mechanism(given: object) -> bool:
    return any(_has_operation(given, each) for each in OPERATIONS) or is_score_rule(given)


def _with_name(values: dict[str, Any]) -> dict[str, Any]:
    """The parameters, with the mechanism as its full name."""
    given = values.get("mechanism")
    if isinstance(given, str) and given != AUTOMATIC:
        return values | {"mechanism": with_full_path(given, Path())}
    if not _is_mechanism(given):
        return values
    name = with_full_path(name_of(given), Path())
    if name == LEARNED and (network := getattr(given, "network", None)):
        # As an option, the instance's weights are stored with a run.
        return values | {"mechanism": name, "mechanism_options": {WEIGHTS: network}}
    return values | {"mechanism": name, "supplied": Supplied(name, given)}


def _with_network(values: dict[str, Any], folder: Path | None = None) -> dict[str, Any]:
    """The parameters, with the `network` that their options name. A path starts at `folder`."""
    options, held = values.get("mechanism_options", {}), values.get("network")
    if not isinstance(options, dict) or not isinstance(held, Network | None):
        return values  # Validation names the fault.
    weights = options.get(WEIGHTS)
    is_held = held is not None and isinstance(weights, str) and weights == held.name
    if not (isinstance(name := values.get("mechanism"), str) and name == LEARNED):
        if held is None:
            return values
        # Another mechanism has replaced the learned one, whose weights go with it.
        kept = {key: each for key, each in options.items() if key != WEIGHTS or not is_held}
        return values | {"mechanism_options": kept, "network": None}
    if is_held:
        return values
    if weights is None or (isinstance(weights, str) and weights == AUTOMATIC):
        kept = {key: each for key, each in options.items() if key != WEIGHTS}
        return values | {"mechanism_options": kept, "network": None}
    if folder is not None and isinstance(weights, str):
        weights = path_from(folder, weights)
    network = as_network(weights)
    return values | {"mechanism_options": options | {WEIGHTS: network.name}, "network": network}


def store_weights(config: GameConfig, folder: Path) -> None:
    """Put any learned weights beside a scenario file, which names them."""
    if isinstance(config, MechanismConfig) and config.network:
        config.network.store(folder)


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
    """`mechanism` is a name or, in Python, a class or an instance. Validation runs no code.

    Attributes:
        network: The weights given to `learned`, which validation reads once. The option `weights`
            is then their name in a run's folder, which identifies them.
    """

    code_key: ClassVar[str] = "mechanism"
    tables: ClassVar[Mapping[str, str]] = {"mechanism": "mechanism_options"}

    mechanism: str | None = Field(default=None, description=f"The reputation mechanism: {NAMES}.")
    mechanism_options: dict[str, bool | int | float | str] = Field(
        default={},
        description="Keywords for the mechanism's constructor. --set mechanism.KEY=VALUE adds one.",
    )
    network: Annotated[SkipJsonSchema[InstanceOf[Network] | None], Field(exclude=True)] = None

    @model_validator(mode="before")
    @classmethod
    def _resolve_the_mechanism(cls, values: Any) -> Any:
        return _with_network(_with_name(values)) if isinstance(values, dict) else values

    @classmethod
    def with_paths_from(cls, folder: Path, parameters: Mapping[str, Any]) -> dict[str, Any]:
        found, given = dict(parameters), parameters.get("mechanism")
        if isinstance(given, str) and given != AUTOMATIC:
            found["mechanism"] = with_full_path(given, folder)
        return _with_network(found, folder)

    def with_mechanism(self, mechanism: object, options: Mapping[str, Any] | None = None) -> Self:
        if _is_mechanism(mechanism) and not isinstance(mechanism, type):
            # The caller may go on changing it before the next episode begins.
            mechanism = instance_of(name_of(mechanism), mechanism, {})
        options = checked_mapping("options", options)
        return self.replace(
            mechanism=mechanism, mechanism_options=options, supplied=None, network=None
        )

    @property
    def own_code(self) -> str | None:
        return None if self.mechanism in BUILT_IN else self.mechanism

    def automatic_values(self) -> dict[str, Any]:
        given = self.mechanism_options
        own = given if self.mechanism is None else options_of(self.code_source, given)
        return super().automatic_values() | {"mechanism_options": dict(own)}

    @property
    def mechanism_keywords(self) -> dict[str, Any]:
        """The options as the mechanism's constructor takes them, with any weights themselves."""
        return self.mechanism_options | ({WEIGHTS: self.network} if self.network else {})

    def with_source_of_weights(self) -> Self:
        """A copy that names any weights by the file that they came from."""
        if self.network is None or self.network.source is None:
            return self
        options = self.mechanism_options | {WEIGHTS: self.network.source.as_posix()}
        return self.model_copy(update={"mechanism_options": options})

    def make_mechanism(self) -> Guarded:
        return make_mechanism(self.code_source, self.mechanism_keywords)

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
