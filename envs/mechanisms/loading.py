"""Make a mechanism from its name. For a user's own, this runs their code."""

import copy
import importlib
import inspect
from collections.abc import Mapping
from typing import Any

from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.mechanisms.guard import Guarded, blamed_on
from repgym.envs.mechanisms.names import BUILT_IN, Address, address_of, name_of
from repgym.envs.settings import Settings
from repgym.envs.user_code import load_code
from repgym.envs.user_code.keywords import PLAIN, declared_type, parameters_of


def make_mechanism(mechanism: object, options: Mapping[str, Any] | None = None) -> Guarded:
    """Make a mechanism. For a user's own, this runs their code.

    Args:
        mechanism: A built-in name, `FILE.py:CLASS`, `MODULE:CLASS`, a class, or an instance to
            copy. A `ScoreRule` serves too, with one state for each pair of peers.
        options: Keywords for its constructor.

    Returns:
        A new instance, behind checks that name any fault in it.

    Raises:
        InputError: If it cannot be found or made, lacks a method, or has no such option.
    """
    name = mechanism if isinstance(mechanism, str) else name_of(mechanism)
    found = load_mechanism(name) if isinstance(mechanism, str) else mechanism
    if is_score_rule(found):  # These load Numba.
        from repgym.envs.mechanisms.score_rule import RuleMechanism
        from repgym.envs.score_rules.guard import GuardedRule

        rule = GuardedRule(name, instance_of(name, found, options or {}))
        return Guarded(name, RuleMechanism(rule))
    if isinstance(found, type):
        Guarded.require_operations(name, found)
    return Guarded(name, instance_of(name, found, options or {}))


def is_score_rule(given: object) -> bool:
    """Whether a class or an instance looks like a `ScoreRule`. This runs none of its code."""

    def has(*names: str) -> bool:
        return any(inspect.getattr_static(given, name, None) for name in names)

    return has("step", "admits") and not has("trust", "record")


def instance_of(name: str, found: Any, options: Mapping[str, Any], noun: str = "mechanism") -> Any:
    """A new instance of a class, or a copy of an instance. `noun` is its name in messages."""
    if isinstance(found, Settings) and is_score_rule(found):
        return found.changed(options)  # type: ignore[attr-defined]
    if not isinstance(found, type):
        if options:
            raise InputError(f"{noun} {name} is already made, so it takes no options.")
        with blamed_on(name, "copying it", noun):
            return copy.deepcopy(found)
    _require_known_options(f"{noun} {name}", found, options)
    with blamed_on(name, "its constructor", noun):
        return found(**options)


def options_of(mechanism: object, given: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The keywords of its constructor that have a plain default, or an instance's own values.

    Those that are `given` replace them. A whole number is a float where its keyword takes one.
    """
    found = load_mechanism(mechanism) if isinstance(mechanism, str) else mechanism
    kind = found if isinstance(found, type) else type(found)
    if (settings := inspect.getattr_static(kind, "options_type", None)) is not None:
        defaults = dict(vars(found).get("options") or settings())
    else:
        keywords = inspect.signature(kind).parameters.items()
        defaults = {key: each.default for key, each in keywords}
        if found is not kind:
            defaults = {key: inspect.getattr_static(found, key, None) for key in defaults}
    options = {key: each for key, each in defaults.items() if type(each) in PLAIN}
    signature = parameters_of(kind)
    for key, each in (options | dict(given or {})).items():
        kinds = type(defaults.get(key)), declared_type(each, signature.get(key))
        options[key] = float(each) if type(each) is int and float in kinds else each
    return options


def summary_of(name: str) -> str:
    """The first paragraph of the mechanism's docstring."""
    return " ".join((inspect.getdoc(load_mechanism(name)) or "").split("\n\n")[0].split())


def load_mechanism(name: str, noun: str = "mechanism") -> object:
    """The class, or the instance, that has this name. `noun` says what it is, for messages."""
    address = address_of(name)
    found = _module_at(name, address, noun)
    for attribute in address.class_name.split("."):
        with blamed_on(name, f"looking for {attribute}", noun):
            inner = getattr(found, attribute, None)
        if inner is None:
            members = getattr(found, "__dict__", {}).items()
            classes = [
                key
                for key, each in members
                if inspect.getattr_static(each, "trust", None) or is_score_rule(each)
            ]
            hint = suggest(attribute, classes) if classes else f"It has no {noun} at all."
            raise InputError(f"{address.place} has no {quote(attribute)}. {hint}")
        found = inner
    return found


def _module_at(name: str, address: Address, noun: str) -> object:
    if name in BUILT_IN:
        return importlib.import_module(address.place)
    with blamed_on(name, "loading its file" if address.file else "importing it", noun):
        return load_code(address.place).value


def _require_known_options(subject: str, kind: type, options: Mapping[str, Any]) -> None:
    parameters = inspect.signature(kind).parameters
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return
    for key in options.keys() - parameters.keys():
        hint = suggest(key, parameters) if parameters else "It has none."
        raise InputError(f"{subject} has no option {quote(key)}. {hint}")
