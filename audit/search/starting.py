"""Let a learner go on from stored policies, as `--start` does."""

import hashlib
import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
from pydantic import BaseModel

from repgym.agents import Intended, Scripted
from repgym.agents.policies.base import Policy
from repgym.agents.policies.network import (
    INPUTS_PER_FEATURE,
    CompactPolicy,
    Encoder,
    NetworkPolicy,
    compact_shape,
)
from repgym.agents.policies.rules import RulePolicy, numbered
from repgym.agents.policies.sight import Sight, remembered_layout, seen_layout
from repgym.agents.policies.storage import Storable, digest_of
from repgym.agents.policies.supplied import MODEL_PREFIX
from repgym.agents.wrappers.lineups import Lineup
from repgym.audit.scenario.own_code import IN_PYTHON
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.search.learner_group import FROM_RULES_CAUTION
from repgym.audit.search.user_policies import policy_for
from repgym.audit.storage.records import ScenarioRecord
from repgym.envs.arrays import Observations
from repgym.envs.core import Layout
from repgym.envs.errors import InputError, quote
from repgym.envs.files.text import FilePath, checked_path
from repgym.envs.user_code.modules import blamed
from repgym.training.task import LearnerName, TrainingTask

SIGHTS: tuple[Sight, ...] = get_args(Sight)
DIGEST_LENGTH = 12
NOT_STORED = "only a policy that repgym trained can be a start. Name its run or its file."


class StartRecord(BaseModel):
    """What a run went on from: the `source` as it was named, its `policies`, and their digest."""

    source: str
    policies: list[str]
    sha256: str


@dataclass(frozen=True)
class Start:
    """Stored policies that fit a scenario. `policy` plays its `members` in their seats."""

    policy: Policy
    members: Sequence[Storable]
    record: StartRecord

    @property
    def learner(self) -> LearnerName:
        """The learner that made the first member."""
        first = self.members[0]
        if not isinstance(first, NetworkPolicy):
            kinds: dict[type, LearnerName] = {RulePolicy: "rules", CompactPolicy: "cma"}
            return kinds.get(type(first), "cma-scripts")
        return "recurrent-ppo" if first.memory else "masked-ppo" if first.obeys_masks else "ppo"

    def begin(self, task: TrainingTask, scenario: Scenario) -> TrainingTask:
        """The task, with its learner beginning as these policies.

        Raises:
            InputError: If it cannot.
        """
        with blamed(f"--start {self.record.source}"):
            if max(1, task.self_play) % len(self.members):
                names = ", ".join(each.name for each in self.members)
                advice = (
                    f"Give --policies {len(self.members)}" if task.self_play else "Use selfplay"
                )
                raise InputError(
                    f"it has {len(self.members)} policies ({names}), and this run trains "
                    f"{max(1, task.self_play)}. {advice}, or name the file of one."
                )
            for member in self.members:
                _require_sight(member, task)
            return self._begun(task, scenario)

    def _begun(self, task: TrainingTask, scenario: Scenario) -> TrainingTask:
        first, networks = self.members[0], [m for m in self.members if isinstance(m, NetworkPolicy)]
        if len(self.members) > 1 and (
            len(networks) < len(self.members) or len({_shape(n, task) for n in networks}) > 1
        ):
            raise InputError("its policies are not networks of one shape. Name the file of one.")
        is_ppo = task.learner in ("ppo", "masked-ppo")
        if is_ppo and isinstance(first, RulePolicy | CompactPolicy):
            return replace(task, start=first, caution=FROM_RULES_CAUTION)
        if task.learner != self.learner and not (is_ppo and networks and not networks[0].memory):
            advice = "Name another policy" if task.self_play else "Leave out --learner"
            raise InputError(
                f"{quote(first.name)} is a policy of {self.learner}, which {task.learner} cannot "
                f"go on from. {advice}."
            )
        if isinstance(first, RulePolicy):
            return replace(task, start=_allowed_rules(first, task), baseline=first.base)
        if isinstance(first, Scripted):
            return replace(task, initial=(replace(first, name=first.tuned_from or first.name),))
        if first.remembers and scenario.settings.memory is False:
            raise InputError("it reads memory features. Leave out audit.memory = false.")
        if isinstance(first, CompactPolicy):
            return _begun_as_compact(first, replace(task, remembers=first.remembers))
        _require_same_settings(first, scenario)
        task = replace(task, remembers=task.remembers or first.remembers, start=first.guide)
        return replace(task, initial=tuple(_widened(each, task) for each in networks))


def find_start(scenario: Scenario, source: object, out: FilePath | None) -> Start | None:
    """Load what a user named. This runs no code.

    Raises:
        InputError: If it is no stored policy, does not fit the scenario, or is kept in `out`.
    """
    if source is None:
        return None
    is_named = isinstance(source, str | os.PathLike)
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else IN_PYTHON
    with blamed(f"--start {name}"):
        if is_named and name.startswith(MODEL_PREFIX):
            raise InputError(NOT_STORED)
        if is_named and os.path.exists(name) and out is not None:
            _require_outside(checked_path(name), checked_path(out))
        policy, layout = policy_for(scenario, source), scenario.config.layout()
        members = [*map(_stored, policy.members if isinstance(policy, Lineup) else [policy])]
        digests = "".join(digest_of(each, layout) for each in members)
    sha256 = hashlib.sha256(digests.encode()).hexdigest()
    record = StartRecord(source=name, policies=[each.name for each in members], sha256=sha256)
    return Start(policy, members, record)


def job_of(verb: str, flags: Sequence[str], start: Start | None) -> list[str]:
    """What a resumed run must share. A start counts by its policies, and not by where they are."""
    digest = ["--start", f"sha256:{start.record.sha256[:DIGEST_LENGTH]}"] if start else []
    return [verb, *digest, *flags]


def record_fields(
    scenario: Scenario, verb: str, flags: Sequence[str], start: Start | None
) -> dict[str, Any]:
    """The fields of a `ScenarioRecord`, and its `start`."""
    named = ["--start", start.record.source] if start else []
    fields = ScenarioRecord.fields_of(scenario, verb, [*named, *flags])
    return fields | {"job": shlex.join(job_of(verb, flags, start)), "start": start and start.record}


def _require_outside(source: Path, out: Path) -> None:
    if source.resolve().is_relative_to(out.resolve()):
        raise InputError("the new run would replace it. Choose another folder for --out.")


def _stored(policy: Policy) -> Storable:
    if type(policy) is Intended:  # A mixture of PSRO's may still be this.
        return RulePolicy(policy.name, [], policy)
    if not isinstance(policy, Storable):
        raise InputError(NOT_STORED)
    return policy


def _require_sight(policy: Storable, task: TrainingTask) -> None:
    if SIGHTS.index(sight := getattr(policy, "sight", "own")) > SIGHTS.index(task.sight):
        threat = "sybil" if sight == "pooled" else "coalition"
        raise InputError(
            f"{quote(policy.name)} observes more than a seat does here, since it was trained among "
            f"allies. Only `train --threat {threat}` can go on from it."
        )


def _shape(network: NetworkPolicy, task: TrainingTask) -> tuple[Any, ...]:
    """What networks must share to train side by side."""
    encoder, guide = network.encoder, network.guide
    scales = (each.tobytes() for each in (encoder.low, encoder.span, _weights_of(encoder)))
    guided_by = digest_of(_stored(guide), task.config.layout()) if guide else None
    sizes = (weight.shape for weight, _ in network.layers)
    return (*scales, *sizes, network.activation, network.sight, network.remembers, guided_by)


def _require_same_settings(network: NetworkPolicy, scenario: Scenario) -> None:
    """A network keeps its shape, so a setting that asks for another is refused, not ignored."""
    extra = sum(scenario.config.layout().head_sizes) if network.guide else 0
    own: dict[str, Any] = {
        "net_arch": [len(bias) - extra for _, bias in network.layers[:-1]],
        "activation_fn": network.activation,
    }
    if network.memory:
        own["lstm_hidden_size"] = network.memory.size
    for key, wanted in scenario.ppo.changes().items():
        if own.get(key, wanted) != wanted:
            raise InputError(
                f"its network has ppo.{key} = {quote(own[key])}, and this scenario asks for "
                f"{quote(wanted)}. Leave that setting out."
            )


def _allowed_rules(policy: RulePolicy, task: TrainingTask) -> RulePolicy:
    """Without any rule on a head that is now masked."""
    rules = [each for each in policy.rules if each.head not in task.masked_heads]
    ending = (
        policy.ending if policy.ending and policy.ending.head not in task.masked_heads else None
    )
    numbered(rules, task.config.layout(), task.sight, ending)  # It refuses an unknown feature.
    return replace(policy, rules=rules, ending=ending)


def _begun_as_compact(policy: CompactPolicy, task: TrainingTask) -> TrainingTask:
    shape = compact_shape(task.seen_layout, task.masked_heads)
    if policy.masked != task.masked_heads or policy.weights.shape != shape:
        raise InputError(
            "cma needs the same features and the same masked heads as when it was trained. Give "
            "--learner ppo."
        )
    return replace(task, initial=(policy,))


def _widened(network: NetworkPolicy, task: TrainingTask) -> NetworkPolicy:
    """The same play, from all the features that the task sees. New ones start with no weight.

    The others keep their stored scales, even if the scenario has changed their ranges.
    """
    layout, old, new = task.config.layout(), network.encoder, task.encoder
    made_for = Layout(layout.features[: old.columns], layout.heads)
    read = seen_layout(made_for, network.sight)
    if network.remembers:
        read = remembered_layout(made_for, network.sight, 1)
    names = task.seen_layout.feature_names
    places = np.array([names.index(each) for each in read.feature_names])

    scales = new.low.copy(), new.span.copy(), _weights_of(new).copy()
    for scale, stored in zip(scales, (old.low, old.span, _weights_of(old)), strict=True):
        scale[places] = stored
    columns = np.concatenate([places + copy * len(names) for copy in range(INPUTS_PER_FEATURE)])

    def spread(weight: Observations) -> Observations:
        wide = np.zeros((len(weight), INPUTS_PER_FEATURE * len(names)), dtype=np.float32)
        wide[:, columns] = weight[:, : len(columns)]
        return np.hstack([wide, weight[:, len(columns) :]])

    network = replace(network, encoder=Encoder(*scales), sight=task.sight, remembers=task.remembers)
    if network.memory is not None:
        return replace(
            network, memory=network.memory._replace(weight=spread(network.memory.weight))
        )
    (weight, bias), *later = network.layers
    return replace(network, layers=[(spread(weight), bias), *later])


def _weights_of(encoder: Encoder) -> Observations:
    return np.ones_like(encoder.low) if encoder.weights is None else encoder.weights
