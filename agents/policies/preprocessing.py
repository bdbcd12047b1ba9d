"""What was done to a model's observations in training, so that it can be done again in play.

It is read from the model's environment or its file. Wrappers are recognised by the names of their
classes, since importing Stable-Baselines3 would load torch.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from repgym.envs.arrays import Floats, Observations
from repgym.envs.core import Layout
from repgym.envs.core.layout import NOTE
from repgym.envs.errors import InputError, quote

# The defaults of both libraries' normalisers, and of VecNormalize's clipping.
EPSILON = 1e-8
SB3_CLIP = 10.0
PADDINGS = ("zero", "reset")
FORMS = (
    "Give a VecNormalize, a NormalizeObservation, their obs_rms, (mean, variance), or False if "
    "the observations were raw."
)


@dataclass(frozen=True)
class Scaling:
    """A function of rows that have `size` numbers each. None stands for any size.

    `moments` are the mean and the deviation by which it standardises, if it is known to.
    """

    function: Callable[[Observations], Any]
    size: int | None
    moments: tuple[Floats, Floats] | None = None


@dataclass
class Preprocessing:
    """Scalings, innermost first, and a stack of frames, which `padding` fills at the start.

    A scaling comes before the stack if it is the size of one frame, and otherwise after it.
    `unknown` names wrappers that may have changed observations in another way, or actions.
    """

    scalings: list[Scaling] = field(default_factory=list)
    frames: int = 1
    padding: str | NDArray[Any] | None = None
    unknown: list[str] = field(default_factory=list)
    # A normaliser that has seen nothing, such as a new one around a reloaded model.
    has_empty_statistics: bool = False
    # A VecNormalize is there, and scales only rewards.
    scales_only_rewards: bool = False


class Preprocessor:
    """Applies a `Preprocessing` to the steps of one batch."""

    def __init__(self, preprocessing: Preprocessing, features: int) -> None:
        self._frames, self._padding = preprocessing.frames, preprocessing.padding
        self._before = [each for each in preprocessing.scalings if each.size == features]
        self._after = [each for each in preprocessing.scalings if each.size != features]
        for each in self._after:
            if each.size not in (None, features * self._frames):
                raise InputError(
                    f"The statistics are of {each.size} features, and this scenario's "
                    f"observations have {features}. Use those that the model was trained with."
                )
        self._stack: list[Observations] = []
        self._step = 0

    def __call__(self, rows: Observations, step: int) -> Observations:
        for scaling in self._before:
            rows = scaling.function(rows)
        if self._frames > 1:
            rows = self._stacked(rows, step)
        for scaling in self._after:
            rows = scaling.function(rows)
        return rows

    def _stacked(self, rows: Observations, step: int) -> Observations:
        if step == 0 or not self._stack or self._stack[-1].shape != rows.shape:
            older = [self._filler(rows)] * (self._frames - 1)
        else:  # A step that is asked about twice is still one frame.
            older = self._stack[:-1] if step == self._step else self._stack[1:]
        self._stack, self._step = [*older, rows], step
        return np.concatenate(self._stack, axis=1, dtype=np.float32)

    def _filler(self, first: Observations) -> Observations:
        if isinstance(self._padding, np.ndarray):
            return np.broadcast_to(self._padding, first.shape)
        return first if self._padding == "reset" else np.zeros_like(first)


def standardising(mean: Any, variance: Any, epsilon: Any = EPSILON, clip: Any = np.inf) -> Scaling:
    """The scaling of both libraries' normalisers, with a copy of these statistics."""
    try:
        centre, spread = (np.array(each, dtype=np.float64).ravel() for each in (mean, variance))
        is_valid = centre.shape == spread.shape and np.isfinite([centre, spread]).all()
        is_valid = is_valid and (spread >= 0).all() and (spread + epsilon > 0).all() and clip > 0
    except (TypeError, ValueError):
        is_valid = False
    if not is_valid:
        raise InputError(
            "normalize needs a finite mean and a variance of at least 0 for each feature, and "
            "any epsilon or clip above 0."
        )
    moments = centre, np.sqrt(spread + epsilon)
    return Scaling(partial(_standardised, *moments, clip), centre.size, moments)


def _standardised(mean: Floats, deviation: Floats, clip: float, rows: Observations) -> Any:
    return np.clip((rows - mean) / deviation, -clip, clip).astype(np.float32)


def pooled(statistics: Sequence[Any]) -> tuple[Floats, Floats]:
    """The mean and variance of all that several running statistics have seen."""
    counts = [getattr(each, "count", 1) for each in statistics]
    mean = np.average([each.mean for each in statistics], axis=0, weights=counts)
    squares = [each.var + (each.mean - mean) ** 2 for each in statistics]
    return mean, np.average(squares, axis=0, weights=counts)


def scaling_from(statistics: Any, clip: float) -> Scaling:
    """A scaling from bare statistics. It clips at `clip`, unless a mapping has its own."""
    if isinstance(statistics, str | os.PathLike):
        raise InputError(
            f"normalize = {quote(statistics)} names a file, and unpickling one runs its code. If "
            "you trust it, give VecNormalize.load(path, env)."
        )
    if isinstance(statistics, Mapping):
        if not {"mean", "var"} <= set(statistics) <= {"mean", "var", "epsilon", "clip", "count"}:
            raise InputError(
                f"normalize has the keys {quote([*statistics])}. It needs mean and var, and may "
                "have epsilon and clip."
            )
        epsilon, clip = statistics.get("epsilon", EPSILON), statistics.get("clip", clip)
        return standardising(statistics["mean"], statistics["var"], epsilon, clip)
    several = statistics if isinstance(statistics, list | tuple) else [statistics]
    if several and all(map(_is_running, several)):
        return standardising(*pooled(several), clip=clip)
    if len(several) == 2:
        return standardising(several[0], several[1], clip=clip)
    raise InputError(f"normalize = {quote(statistics)} is not allowed. {FORMS}")


def _is_running(statistics: Any) -> bool:
    """Whether these are running statistics. An array has a mean and a var too, but as methods."""
    return not any(callable(getattr(statistics, name, callable)) for name in ("mean", "var"))


# The attributes under which each library keeps one inner environment, or several.
INNER = ("venv", "env", "par_env", "aec_env")
COPIES = ("envs", "vec_envs")
# Layers that pass observations on with the same numbers in the same order.
TRANSPARENT = frozenset(
    {
        *("Autoreset", "FlattenObservation", "HumanRendering", "Monitor", "NormalizeReward"),
        *("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo"),
        *("RenderCollection", "TimeLimit", "DummyVecEnv", "SyncVectorEnv", "VecCheckNan"),
        *("VecMonitor", "VecVideoRecorder", "ConcatVecEnv", "MarkovVectorEnv", "SB3VecEnvWrapper"),
    }
)


def is_environment(source: object) -> bool:
    return hasattr(type(source), "step") or hasattr(type(source), "normalize_obs")


def environment_of(model: Any) -> Any:
    """The environment that an SB3 model holds. A reloaded one holds none."""
    found = (getattr(model, name, lambda: None)() for name in ("get_env", "get_vec_normalize_env"))
    return next((env for env in found if env is not None), None)


def preprocessing_in(environments: Sequence[Any]) -> Preprocessing:
    """What the wrappers of these copies of one environment do to its observations."""
    layer, inner = environments[0], _inner_of(environments)
    found = preprocessing_in(inner) if inner else Preprocessing()
    names = {kind.__name__ for kind in type(layer).__mro__}
    if hasattr(type(layer), "normalize_obs"):
        _add_vec_normalize(found, layer)
    elif "NormalizeObservation" in names:
        statistics = [each.obs_rms for each in environments]
        found.scalings.append(standardising(*pooled(statistics), layer.epsilon))
        found.has_empty_statistics |= statistics[0].count < 1
    elif "VecFrameStack" in names and found.frames == 1:
        found.frames, found.padding = layer.stacked_obs.n_stack, "zero"
    elif "FrameStackObservation" in names and found.frames == 1:
        is_reset = layer.padding_type == "reset"
        found.frames = layer.stack_size
        found.padding = "reset" if is_reset else np.ravel(layer.padding_value)
    elif inner and not names & TRANSPARENT and _may_change_play(layer):
        found.unknown.append(type(layer).__name__)
    return found


def _inner_of(environments: Sequence[Any]) -> list[Any]:
    if hasattr(type(environments[0]), "feature_names"):  # One of ours, with nothing inside.
        return []
    inner = []
    for held in map(vars, environments):  # A wrapper's getattr would ask the layers inside it.
        inner += [held[name] for name in INNER if held.get(name) is not None][:1]
        inner += [each for name in COPIES for each in held.get(name, ())]
    return [each for each in inner if type(each) is type(inner[0])]


def _add_vec_normalize(found: Preprocessing, layer: Any) -> None:
    held = vars(layer)
    if not held.get("norm_obs", True):
        found.scales_only_rewards = True
        return
    statistics = held.get("obs_rms")
    if type(layer).__name__ == "VecNormalize" and statistics is not None:
        scaling = standardising(statistics.mean, statistics.var, layer.epsilon, layer.clip_obs)
    else:  # A subclass may scale in its own way.
        scaling = Scaling(layer.normalize_obs, None if statistics is None else statistics.mean.size)
    found.scalings.append(scaling)
    found.has_empty_statistics |= statistics is not None and statistics.count < 1


def _may_change_play(wrapper: Any) -> bool:
    """A wrapper that changes observations must change the first, so it has its own `reset`."""
    plain = (gymnasium.Wrapper.reset, gymnasium.vector.VectorWrapper.reset)
    return type(wrapper).reset not in plain or isinstance(wrapper, gymnasium.ActionWrapper)


def was_behind_vec_normalize(model: Any) -> bool:
    """SB3's on-policy models keep, and save, unscaled observations only behind a VecNormalize.

    Off-policy ones, such as DQN, always do. Without one, those are the step before's, which share
    some values with the last.
    """
    original, last = (getattr(model, name, None) for name in ("_last_original_obs", "_last_obs"))
    if original is None or last is None or not hasattr(model, "replay_buffer_class"):
        return original is not None
    if environment_of(model) is not None:  # It was last stepped there.
        return model.get_vec_normalize_env() is not None
    return not ((original == last) & (last != 0)).any()


def padding_of(model: Any, frames: int) -> str | None:
    """The padding, if the space is VecFrameStack's, which alone repeats each bound in place."""
    high = np.asarray(getattr(getattr(model, "observation_space", None), "high", ()))
    if high.ndim != 1 or not high.size:
        return None
    is_repeated = (high.reshape(-1, frames) == high[::frames, None]).all()
    return "zero" if is_repeated and len(set(high)) > 1 else None


def sign_of_scaling(model: Any, layout: Layout, found: Preprocessing) -> str | None:
    """Why a model with no known statistics may need some, or None if nothing suggests it."""
    space, frames = getattr(model, "observation_space", None), found.frames
    if not isinstance(space, gymnasium.spaces.Box):
        return None
    if hasattr(model, "set_training_mode"):
        return "is a bare network, which does not record whether its observations were normalised"
    bounds = np.array([space.low.ravel(), space.high.ravel()])
    is_repeated = frames > 1 and padding_of(model, frames)
    bounds = bounds[:, ::frames] if is_repeated else bounds[:, : len(layout.features)]
    if not hasattr(space, NOTE) and _are_rescaled(bounds, layout):
        return "has the observation space of a wrapper that scales, such as NormalizeObservation"
    last = getattr(model, "_last_obs", None)
    if not isinstance(last, np.ndarray):
        is_inside = is_raw = False
    else:
        newest = last.reshape(len(last), frames, -1)[:, -1]
        is_inside = bool(((bounds[0] <= newest) & (newest <= bounds[1])).all())
        # A normaliser of rewards alone leaves whole numbers, which scaling all but never gives.
        is_raw = is_inside and bool(((newest % 1 == 0) & ~np.isin(newest, [0, SB3_CLIP])).any())
    if was_behind_vec_normalize(model) and not (is_raw or found.scales_only_rewards):
        return "was trained behind a VecNormalize that it no longer holds"
    if last is not None and not is_inside:
        return "was last shown observations outside the game's range, so they were normalised"
    return None


def _are_rescaled(bounds: Any, layout: Layout) -> bool:
    """Other parameters of the game move some bounds. Scaling moves all, or makes them equal."""
    space = layout.observation_space()
    own = np.array([space.low, space.high])
    moved = (bounds != own).any(axis=0)
    return bool(moved.all() or (moved.any() and (bounds == bounds[:, :1]).all()))
