"""What is stored of a learner's policy. None of it holds code."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray

from repgym.agents import Policy, TrainedModel, Turn, play, save_policy
from repgym.agents.catalog import view_of
from repgym.agents.policies.storage import Storable, digest_of
from repgym.agents.policies.supplied import is_model
from repgym.agents.populations import is_script, write_population
from repgym.agents.wrappers.lineups import Population
from repgym.audit.benchmarking.curves import CurveRecorder
from repgym.audit.benchmarking.practice import environment_of
from repgym.audit.benchmarking.task import Task
from repgym.audit.training_environment import TrainingEnvironment
from repgym.envs.core import Layout, Transition
from repgym.envs.errors import InputError
from repgym.envs.files.stored import write_whole

# A model's network is stored as a policy if that takes this share of the model's own actions. The
# two round their near ties differently.
AGREEMENT = 0.999


class StoredForm(NamedTuple):
    """Policies that can be played again, one for all seats or for each, or else bare weights."""

    members: Sequence[Storable] = ()
    weights: Mapping[str, NDArray[Any]] = {}

    @property
    def kind(self) -> Literal["policy", "weights"] | None:
        if self.members:
            return "policy"
        return "weights" if self.weights else None

    def save(self, path: Path, layout: Layout) -> None:
        """`path` is that of one policy. A population gets a folder of that name."""
        if len(self.members) > 1:
            write_population(path.with_suffix(""), self.members, layout)
        elif self.members:
            save_policy(path, self.members[0], layout)
        elif self.weights:
            content = safetensors.numpy.save({**self.weights})
            write_whole(path.with_suffix(".weights.safetensors"), content)


def stored_form(learned: object, task: Task, recorder: CurveRecorder) -> StoredForm:
    """As much of what a learner gave as can be stored."""
    parts = learned.members if isinstance(learned, Population) else learned
    parts = parts if isinstance(parts, list | tuple) else [parts]
    members = [found for each in parts if (found := _as_storable(each, task, recorder))]
    if len(members) == len(parts):
        return StoredForm(members)
    weights = {
        f"{seat}.{name}" if len(parts) > 1 else name: array
        for seat, each in enumerate(parts)
        for name, array in _weights_of(each, task).items()
    }
    return StoredForm(weights=weights)


def _as_storable(learned: object, task: Task, recorder: CurveRecorder) -> Storable | None:
    if not isinstance(learned, Policy) and is_model(learned):
        learned = _exported(_as_trained(learned), task, recorder)
    # A subclass may have code of its own.
    if isinstance(learned, Storable) and type(learned).__module__.startswith("repgym."):
        with suppress(InputError):
            digest_of(learned, task.scenario().config.layout())
            return None if is_script(learned) else task.ignoring_hidden(learned)
    return None


def _as_trained(model: object) -> TrainedModel:
    return model if isinstance(model, TrainedModel) else TrainedModel(model)


def _layout_of(trained: TrainedModel, environment: TrainingEnvironment) -> Layout:
    """The features and heads that a model was trained on."""
    plain = environment.config.layout()
    return view_of(trained, plain, environment.view).layout(plain)


def _exported(trained: TrainedModel, task: Task, recorder: CurveRecorder) -> Storable | None:
    """The model as a network of ours, if that plays as the model does in the variants."""
    if not hasattr(getattr(trained.model, "policy", None), "state_dict"):
        return None
    from repgym.training.ppo.export import as_network

    environment = environment_of(task)
    own, layout = environment.layout, _layout_of(trained, environment)
    if (layout.feature_names, layout.head_sizes) != (own.feature_names, own.head_sizes):
        return None  # It has other features, or its actions combine several heads.
    if (network := as_network(trained, layout, environment.view.sight)) is None:
        return None
    model, agreements = environment.policy(replace(trained, deterministic=True)), []

    def compare(turn: Turn, _: Transition) -> None:
        agreements.append((model.act(turn) == network.act(turn)).mean())

    for variant, game in recorder.games.items():
        play(game, network, task.test_seed(variant), compare)
    if np.mean(agreements) < AGREEMENT:
        return None
    return replace(network, sampled=not trained.deterministic)


def _weights_of(learned: Any, task: Task) -> dict[str, NDArray[Any]]:
    """The tensors of a torch module, or of a model's network and of what scaled its inputs."""
    found: dict[str, NDArray[Any]] = {}
    if not isinstance(learned, Policy) and is_model(learned):
        trained = _as_trained(learned)
        scalings = trained.fitted("model", _layout_of(trained, environment_of(task))).scalings
        for number, moments in enumerate(each.moments for each in scalings):
            names = f"scaling.{number}.mean", f"scaling.{number}.deviation"
            found |= dict(zip(names, moments or (), strict=False))
        learned = getattr(trained.model, "policy", trained.model)
    for name, tensor in getattr(learned, "state_dict", dict)().items():
        with suppress(AttributeError, TypeError):  # It is no tensor, or has no type in NumPy.
            found[name] = tensor.detach().cpu().numpy().copy()
    return found
