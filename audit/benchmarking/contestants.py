"""Who is scored: a reference learner, a user's own learner, or a fixed policy."""

import hashlib
import inspect
import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import cloudpickle
from pydantic_core import to_jsonable_python

from repgym.agents import Policy, TrainedModel
from repgym.agents.catalog import as_policy, policies_in
from repgym.agents.policies.supplied import is_model
from repgym.audit.benchmarking.reference_learners import REFERENCE_LEARNERS, ReferenceLearner
from repgym.audit.benchmarking.task import Task
from repgym.audit.benchmarking.tuned import TunedLearner, TuningRecord
from repgym.audit.storage.run_folder import slug
from repgym.envs import user_code
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.files.text import checked_path
from repgym.envs.mechanisms.names import CLASS_NAME, MODULE_NAME
from repgym.envs.user_code.fingerprint import fingerprint
from repgym.envs.user_code.modules import blamed

# As the name of a policy, either of these means each task's reference policy.
SHIPPED, REFERENCE = "shipped", "reference"
NAMING_HINT = "Name your own as my_file.py:function or my_package.module:function."

Role = Literal["learner", "policy"]


@dataclass(frozen=True)
class Contestant:
    """`given` is the text that named it, if any. `digest` changes with its code or its file.

    A learner is given its `settings`, which `tuning` chose if there was one.
    """

    name: str
    role: Role
    source: Any
    given: str | None
    digest: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    tuning: TuningRecord | None = None

    @property
    def reference(self) -> ReferenceLearner | None:
        """The reference learner that it is, if any."""
        is_named = self.role == "learner" and isinstance(self.source, str)
        return REFERENCE_LEARNERS[self.source] if is_named else None

    @property
    def plain_settings(self) -> dict[str, Any]:
        """As JSON can hold them. A class or a function is given by its name."""
        plain: dict[str, Any] = to_jsonable_python(
            {**self.settings},
            fallback=lambda value: getattr(value, "__name__", type(value).__name__),
            inf_nan_mode="strings",
        )
        return plain

    def applies_to(self, task: Task) -> bool:
        return self.reference is None or self.reference.applies(task)

    def with_settings(
        self, changes: Mapping[str, Any], tuning: TuningRecord | None = None
    ) -> "Contestant":
        """With these settings on top of its own."""
        digest = self.digest
        if changes:
            plain = all(isinstance(each, int | float | str | None) for each in changes.values())
            content = repr(changes).encode() if plain else _content_of(changes)
            digest = hashlib.sha256(digest.encode() + content).hexdigest()[:16]
        settings = {**self.settings, **changes}
        return replace(self, digest=digest, settings=settings, tuning=tuning or self.tuning)

    def fixed_policy(self, task: Task, seed: int) -> Policy:
        scenario, source = task.scenario(), self.source
        if isinstance(source, type) and issubclass(source, Policy):
            source = source()
        if self.given in (SHIPPED, REFERENCE):
            own = task.reference_policy
            source = f"{SHIPPED}:{task.name}" if own is None else own()
        return as_policy(scenario.game_type, scenario.config, source, seed)

    def blamed_on(self, task: Task) -> AbstractContextManager[None]:
        subject = f"The {self.role} {quote(self.name)}, on the task {task.name}"
        return nullcontext() if self.reference else blamed(subject)


def load_contestants(learners: object, policies: object) -> list[Contestant]:
    """Each argument is one source, a list or a mapping by name. This runs any code they name."""
    groups: dict[Role, object] = {"learner": learners, "policy": policies}
    found: dict[str, Contestant] = {}
    for role, sources in groups.items():
        for name, source in _named(sources):
            each = _contestant(role, source)
            stem, copy = name or each.name, 1
            each = replace(each, name=stem)
            while slug(each.name).lower() in found:  # Each gets a folder of that name.
                copy += 1
                each = replace(each, name=f"{stem[:40]} ({copy})")
            found[slug(each.name).lower()] = each
    return [*found.values()]


def _named(sources: object) -> list[tuple[str, object]]:
    if isinstance(sources, Mapping):
        return [(str(name), source) for name, source in sources.items()]
    several = sources if isinstance(sources, list | tuple) else [sources]
    return [("", source) for source in several if source is not None]


def _contestant(role: Role, source: Any) -> Contestant:
    if role == "learner" and isinstance(source, TunedLearner):
        tuned = _contestant(role, source.learner).with_settings(source.settings, source.record)
        return replace(tuned, given=None)  # No command line could name its settings.
    given = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    if given is None:
        named = source.model if isinstance(source, TrainedModel) else source
        name = getattr(named, "name", None) or getattr(named, "__name__", type(named).__name__)
        content = _content_of(source)
    elif _names_code(given):
        (source, content), name = _load_object(role, given), given.rpartition(":")[2]
    else:
        source, name = given, Path(given).name.removesuffix(".safetensors")
        content = _file_stamps(given)
    if role == "policy" and is_model(source) and not isinstance(source, Policy | type):
        # Read here, since a model loses its wrappers on the way to a worker.
        source = (source if isinstance(source, TrainedModel) else TrainedModel(source)).settled()
    is_reference_learner = isinstance(source, str) and source in REFERENCE_LEARNERS
    if role == "learner" and not (is_reference_learner or callable(source)):
        problem = f"{quote(given or source)} is not a learner."
        raise InputError(f"{problem} {suggest(given, REFERENCE_LEARNERS)} {NAMING_HINT}")
    digest = hashlib.sha256(repr((role, given)).encode() + content).hexdigest()[:16]
    return Contestant(str(name).strip("<>"), role, source, given, digest)


def _names_code(text: str) -> bool:
    place, _, name = text.rpartition(":")
    is_module = place != SHIPPED and MODULE_NAME.fullmatch(place)
    return bool(CLASS_NAME.fullmatch(name) and (is_module or place.lower().endswith(".py")))


def _load_object(role: Role, text: str) -> tuple[object, bytes]:
    """The object, and bytes that change whenever its code does."""
    place, _, name = text.rpartition(":")
    with blamed(f"The {role} {quote(text)}"):
        code = user_code.load_code(place)
        found = code.value
        for attribute in name.split("."):
            if not hasattr(found, attribute):
                known = [key for key in dir(found) if not key.startswith("_")]
                hint = suggest(attribute, known) if known else "It defines nothing."
                raise InputError(f"{place} has no {quote(attribute)}. {hint}")
            found = getattr(found, attribute)
    return found, code.content + fingerprint(found).encode()


def _source_of(code: Any) -> bytes:
    with suppress(TypeError, OSError, InputError):  # A notebook's code has no file.
        return user_code.read_source(Path(inspect.getfile(code)))
    return b""


def _content_of(source: Any) -> bytes:
    """Bytes that identify an object, or random ones, so that its results are never reused."""
    code = _source_of(source) or _source_of(getattr(source, "func", type(source)))
    try:
        return code + bytes(cloudpickle.dumps(source))
    except Exception:
        return os.urandom(16)


def _file_stamps(text: str) -> bytes:
    """The sizes and times of the policy files that the text names."""
    path = checked_path(text)
    files = [path.with_suffix(".safetensors")] if path.name else []
    if os.path.isdir(path):
        files = policies_in(path)
    stamps = [(file.stat().st_size, file.stat().st_mtime) for file in files if os.path.exists(file)]
    return repr(stamps).encode()
