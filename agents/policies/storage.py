"""Learned policies on disk, as safetensors plus JSON. Loading one runs no code."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import safetensors.numpy
from pydantic import BaseModel, Field
from safetensors import SafetensorError

from repgym.agents.policies.base import Intended, Policy
from repgym.agents.policies.network import (
    INPUTS_PER_FEATURE,
    Activation,
    CompactPolicy,
    Encoder,
    Memory,
    NetworkPolicy,
    compact_shape,
)
from repgym.agents.policies.rules import Ending, Rule, RulePolicy, column_names, numbered
from repgym.agents.policies.scripted import Scripted
from repgym.agents.policies.sight import Sight, remembered_layout, seen_layout
from repgym.agents.policies.view import AsInTraining, View, view_in
from repgym.envs.arrays import Observations
from repgym.envs.core import Layout
from repgym.envs.errors import InputError, quote
from repgym.envs.files.stored import read_record, write_whole
from repgym.envs.files.text import checked_path
from repgym.migrations import layout_when_stored, migrate_rule

POLICY_FORMAT = 1
MAX_POLICY_BYTES = 2**28

Storable = NetworkPolicy | CompactPolicy | Scripted | RulePolicy
Kind = Literal["relu-network", "lstm-network", "compact", "tuned-script", "rules"]
BASE = "base."
Tensors = dict[str, Observations]


class PolicyCard(BaseModel):
    """The JSON beside the weights. `training` is the learner's own record.

    A tuned script has no weights. It is the built-in `script` with these `settings`. `base` is the
    policy under a list of `rules`, or a network's guide. Its tensors are in the same file. `view`
    is that of the environment which it learned in, if that was not the plain game.
    """

    format_version: int = POLICY_FORMAT
    kind: Kind = "relu-network"
    name: str
    description: str
    features: tuple[str, ...]
    heads: tuple[tuple[str, int], ...]
    honest: bool = False
    masked: tuple[str, ...] = ()
    sight: Sight = "own"
    obeys_masks: bool = False
    sampled: bool = False
    activation: Activation = "relu"
    script: str | None = None
    settings: dict[str, int] = {}
    remembers: bool = False
    rules: list[Rule] = []
    # Runs store a digest of this card, which an absent ending must not change.
    ending: Ending | None = Field(default=None, exclude_if=lambda ending: ending is None)
    view: View | None = Field(default=None, exclude_if=lambda view: view is None)
    base: "PolicyCard | None" = None
    training: dict[str, Any] = {}


def save_policy(
    path: Path | str, policy: Storable, layout: Layout, training: dict[str, Any] | None = None
) -> None:
    """Write a policy's weights, as float32, and then the JSON that marks them complete.

    Args:
        path: The file of the weights, which ends in .safetensors.
        policy: What to store.
        layout: That of the game which it plays. Give `env.game.layout` if it reads the features
            of `make_vec_env`'s environment. `evaluate` and `audit` then show it the same.
        training: The learner's own record.

    Raises:
        InputError: If it is of no kind that can be stored, or a weight is not a finite number.
    """
    path = checked_path(path)
    tensors, card = _to_card(policy, layout)
    tensors = {name: _as_stored(path, name, tensor) for name, tensor in tensors.items()}
    card.training = training or {}
    if (view := view_in(layout)) != View():
        card.view = view
    write_whole(path, safetensors.numpy.save(tensors))
    write_whole(path.with_suffix(".json"), card.model_dump_json(indent=1))


def digest_of(policy: Storable, layout: Layout) -> str:
    """A hash of the policy's stored form."""
    tensors, card = _to_card(policy, layout)
    weights = safetensors.numpy.save({n: _as_stored(Path(), n, t) for n, t in tensors.items()})
    return hashlib.sha256(card.model_dump_json().encode() + weights).hexdigest()


def _as_stored(path: Path, name: str, tensor: Observations) -> Observations:
    """Contiguous float32, since safetensors copies an array's memory and ignores its strides."""
    if (given := np.asarray(tensor)).dtype.kind in "biuf":
        with np.errstate(over="ignore", under="ignore"):
            stored: Observations = np.require(given, np.float32, "C")
        if np.isfinite(stored).all():
            return stored
    raise InputError(f"{path}: the tensor {name!r} must hold real numbers, finite as float32.")


def _base_of(policy: Policy) -> Policy | None:
    """The policy that is stored with this one: the base of its rules, or a network's guide."""
    if isinstance(policy, RulePolicy):
        return None if type(policy.base) is Intended else policy.base
    return policy.guide if isinstance(policy, NetworkPolicy) else None


def _to_card(policy: Policy, layout: Layout) -> tuple[Tensors, PolicyCard]:
    if not isinstance(policy, Storable):
        raise InputError(f"{quote(policy.name)} is not a kind of policy that can be stored.")
    tensors, own_fields = _parts(policy)
    shared = PolicyCard.model_fields.keys() & vars(policy).keys() - {"base"}
    has_former_features = (
        isinstance(policy, NetworkPolicy | CompactPolicy) and policy.encoder.columns
    )
    card = PolicyCard(
        **{key: getattr(policy, key) for key in shared} | own_fields,
        features=layout.former_names if has_former_features else layout.feature_names,
        heads=_heads(layout),
    )
    if (base := _base_of(policy)) is not None:
        inner, card.base = _to_card(base, layout)
        tensors |= {BASE + name: tensor for name, tensor in inner.items()}
    return tensors, card


def _parts(policy: Storable) -> tuple[Tensors, dict[str, Any]]:
    if isinstance(policy, RulePolicy):
        return {}, {"kind": "rules"}
    if isinstance(policy, Scripted):
        script = policy.tuned_from or policy.name
        return {}, {"kind": "tuned-script", "script": script, "settings": policy.settings}
    tensors = {"encoder.low": policy.encoder.low, "encoder.span": policy.encoder.span}
    if policy.encoder.weights is not None:
        tensors["encoder.weights"] = policy.encoder.weights
    if isinstance(policy, CompactPolicy):
        return tensors | {"weights": policy.weights}, {"kind": "compact"}
    for depth, (weight, bias) in enumerate(policy.layers):
        tensors |= {f"layers.{depth}.weight": weight, f"layers.{depth}.bias": bias}
    if policy.memory is None:
        return tensors, {}
    memory = {"memory.weight": policy.memory.weight, "memory.bias": policy.memory.bias}
    return tensors | memory, {"kind": "lstm-network"}


def read_card(path: Path) -> PolicyCard:
    return read_record(path.with_suffix(".json"), PolicyCard, "a policy", POLICY_FORMAT)


def require_whole(path: Path) -> None:
    """Refuse a policy if either of its files cannot be read."""
    read_card(path)
    _read_tensors(path.with_suffix(".safetensors"))


def load_policy(path: Path | str, layout: Layout, scripts: Sequence[Scripted] = ()) -> Storable:
    """Load a stored policy. This runs no code from the files.

    Args:
        path: Either of its two files.
        layout: That of the game which it is to play.
        scripts: The game's scripted attacks, which a tuned script needs.

    Returns:
        The policy.

    Raises:
        InputError: If a file is missing or damaged, or the policy was made for another layout.
    """
    named = checked_path(path)
    path = named.with_suffix(".safetensors")
    if not (os.path.exists(path) or os.path.exists(path.with_suffix(".json"))):
        raise InputError(f"{named}: cannot be read (there is no such policy).")
    card = read_card(path)
    for what, stored, needed in (
        ("observes", card.features, layout_when_stored(card.features, layout).feature_names),
        ("has the heads", card.heads, _heads(layout)),
    ):
        if stored != needed:
            raise InputError(
                f"{path}: the policy {what} {list(stored)}, and this scenario needs "
                f"{list(needed)}. Use the scenario that it was trained on."
            )
    tensors = {} if card.kind == "tuned-script" else _read_tensors(path)
    return _from_card(path, card, tensors, layout, scripts)


def load_as_trained(path: Path, layout: Layout, scripts: Sequence[Scripted]) -> Policy:
    """A stored policy for the plain game, which is shown what it saw in training."""
    view = read_card(path).view if os.path.exists(path.with_suffix(".json")) else None
    if view is None:
        return load_policy(path, layout, scripts)
    return AsInTraining(load_policy(path, view.layout(layout), scripts), view)


def _with_current_names(card: PolicyCard, made_for: Layout, layout: Layout) -> list[Rule]:
    now = Layout(layout.features[: len(made_for.features)], layout.heads)
    names = dict(
        zip(column_names(made_for, card.sight), column_names(now, card.sight), strict=True)
    )
    return [Rule(**migrate_rule(rule.model_dump(), card.features, names)) for rule in card.rules]


def _from_card(
    path: Path, card: PolicyCard, tensors: Tensors, layout: Layout, scripts: Sequence[Scripted]
) -> Storable:
    if card.kind == "tuned-script":
        return _tuned_script(path, card, scripts)
    inner = {n.removeprefix(BASE): tensors.pop(n) for n in [*tensors] if n.startswith(BASE)}
    base = _from_card(path, card.base, inner, layout, scripts) if card.base else None
    made_for = layout_when_stored(card.features, layout)
    if card.kind == "rules":
        rules = card.rules if made_for is layout else _with_current_names(card, made_for, layout)
        try:
            numbered(rules, layout, card.sight, card.ending)
        except InputError as failure:
            raise InputError(f"{path.with_suffix('.json')}: {failure}") from None
        options = card.sight, card.description, card.honest, card.ending
        return RulePolicy(card.name, rules, base or Intended(), *options)
    try:
        policy = _from_tensors(card, tensors, base)
    except KeyError as missing:
        raise InputError(f"{path}: the tensor {missing} is missing.") from None
    if len(made_for.features) < len(layout.features):
        policy.encoder = replace(policy.encoder, columns=len(made_for.features))
    read = remembered_layout(made_for, card.sight, 1) if card.remembers else None
    if not _shapes_fit(policy, read or seen_layout(made_for, card.sight)):
        raise InputError(f"{path}: the tensors do not fit the policy's features and heads.")
    return policy


def _tuned_script(path: Path, card: PolicyCard, scripts: Sequence[Scripted]) -> Scripted:
    script = next((each for each in scripts if each.name == card.script), None)
    if script is None or card.settings.keys() != script.knobs.keys():
        raise InputError(
            f"{path}: this scenario has no script {quote(card.script)} with those settings. Use "
            "the scenario that it was tuned on."
        )
    for key, knob in script.knobs.items():
        if not knob.low <= card.settings[key] <= knob.high:
            raise InputError(f"{path}: {key} must be from {knob.low} to {knob.high} here.")
    return script.tuned(card.name, card.description, card.settings)


def _from_tensors(
    card: PolicyCard, tensors: Tensors, guide: Policy | None
) -> NetworkPolicy | CompactPolicy:
    bounds = tensors.pop("encoder.low"), tensors.pop("encoder.span")
    encoder = Encoder(*bounds, tensors.pop("encoder.weights", None))
    if card.kind == "compact":
        options = card.model_dump(include={"masked", "sight", "remembers", "honest"})
        return CompactPolicy(card.name, card.description, encoder, tensors["weights"], **options)
    is_lstm = card.kind == "lstm-network"
    memory = Memory(tensors.pop("memory.weight"), tensors.pop("memory.bias")) if is_lstm else None
    depths = range(len(tensors) // 2)
    layers = [(tensors[f"layers.{d}.weight"], tensors[f"layers.{d}.bias"]) for d in depths]
    options = card.model_dump(
        include={"honest", "masked", "sight", "obeys_masks", "sampled", "remembers", "activation"}
    )
    return NetworkPolicy(
        card.name, card.description, encoder, layers, memory=memory, guide=guide, **options
    )


def _heads(layout: Layout) -> tuple[tuple[str, int], ...]:
    return tuple((head.name, head.size) for head in layout.heads)


def _read_tensors(path: Path) -> Tensors:
    try:
        if path.stat().st_size > MAX_POLICY_BYTES:
            raise InputError(f"{path}: past the limit of {MAX_POLICY_BYTES // 2**20} MiB.")
        tensors = safetensors.numpy.load(path.read_bytes())
    except OSError as failure:
        raise InputError(f"{path}: cannot be read ({failure.strerror}).") from None
    except (SafetensorError, KeyError, TypeError) as failure:
        raise InputError(f"{path}: not a whole safetensors file ({failure}).") from None
    for name, tensor in tensors.items():
        if tensor.dtype != np.float32 or not np.isfinite(tensor).all():
            raise InputError(f"{path}: the tensor {name!r} must hold finite float32 values.")
    return tensors


def _shapes_fit(policy: NetworkPolicy | CompactPolicy, layout: Layout) -> bool:
    features, encoder = len(layout.features), policy.encoder
    if not (encoder.low.shape == encoder.span.shape == (features,) and (encoder.span > 0).all()):
        return False
    if encoder.weights is not None and encoder.weights.shape != (features,):
        return False
    if isinstance(policy, CompactPolicy):
        return policy.weights.shape == compact_shape(layout, policy.masked)
    width = INPUTS_PER_FEATURE * features + sum(layout.head_sizes) * (policy.guide is not None)
    if (memory := policy.memory) is not None:
        if memory.bias.ndim != 1 or len(memory.bias) != 4 * memory.size:
            return False
        if memory.weight.shape != (4 * memory.size, width + memory.size):
            return False
        width = memory.size
    for weight, bias in policy.layers:
        if bias.ndim != 1 or weight.shape != (len(bias), width):
            return False
        width = len(bias)
    return width == sum(layout.head_sizes)
