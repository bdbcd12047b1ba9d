"""A user's own function or Stable-Baselines3 model, as a policy.

Loading a model's .zip file runs its code, so the user must ask for that with the prefix `sb3:`.
"""

import inspect
import json
import math
import pickle
import sys
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from gymnasium.spaces import Discrete

from repgym.agents.policies.base import Policy, Turn
from repgym.agents.policies.generators import borrowed_generators
from repgym.agents.policies.preprocessing import (
    PADDINGS,
    SB3_CLIP,
    Preprocessing,
    Preprocessor,
    environment_of,
    is_environment,
    padding_of,
    preprocessing_in,
    scaling_from,
    sign_of_scaling,
    was_behind_vec_normalize,
)
from repgym.envs.arrays import Actions, Observations
from repgym.envs.core import Layout
from repgym.envs.core.game import whole_number
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.files.text import checked_path
from repgym.envs.user_code.loading import running

Padding = Literal["zero", "reset"]
ADVICE = (
    "Give the statistics as normalize= (a VecNormalize, a NormalizeObservation, or a mean and a "
    "variance), or normalize=False if it saw raw observations. repgym.agents.TrainedModel takes "
    "these wherever a policy is taken. For a file, write sb3:MODEL.zip+STATISTICS.pkl or "
    "sb3:MODEL.zip+raw."
)


@dataclass(frozen=True, eq=False)
class TrainedModel:
    """A model with SB3's `predict`, and what is needed to play it as it was trained.

    It is taken wherever a policy is. What is not given is read from the environment that the
    model holds, if it holds one. The statistics do not change while it plays.

    Args:
        model: The model.
        normalize: What scaled its observations: a `VecNormalize`, Gymnasium's
            `NormalizeObservation`, an environment that has either inside, their `obs_rms` or a
            list of several, `(mean, variance)`, or a mapping with `mean`, `var` and perhaps
            `epsilon` and `clip`. False says that they were raw.
        frame_stack: How many observations it sees at once.
        padding: What fills the stack at the start: `zero`, or the `reset` observation.
        deterministic: Whether it takes its likeliest action. With False it samples, repeatably,
            and the global generators are left as they were.

    Raises:
        InputError: If the model has no `predict`, or an argument is not allowed.
    """

    model: Any
    _: KW_ONLY
    normalize: Any = None
    frame_stack: int | None = None
    padding: Padding | None = None
    deterministic: bool = True
    _settled: Preprocessing | None = None

    def __post_init__(self) -> None:
        if not hasattr(self.model, "predict") or isinstance(self.model, Policy):
            raise InputError(
                "normalize, frame_stack, padding and deterministic are for a model with SB3's "
                f"predict, and {quote(self.model)} is none. Give them once, with the model."
            )
        if self.frame_stack is not None:
            whole_number("frame_stack", self.frame_stack, least=1)
        if self.padding is not None and not (
            isinstance(self.padding, str) and self.padding in PADDINGS
        ):
            hint = suggest(self.padding, PADDINGS)
            raise InputError(f"unknown padding {quote(self.padding)}. {hint}")
        if not isinstance(self.deterministic, bool):
            raise InputError(
                f"deterministic = {quote(self.deterministic)} is not allowed. It must be True or "
                "False."
            )

    @property
    def shape(self) -> tuple[int, ...] | None:
        """Of the observations that the model takes, if it says."""
        return getattr(getattr(self.model, "observation_space", None), "shape", None)

    def settled(self) -> Self:
        """Read the wrappers as they are now.

        Returns:
            A copy that no longer needs them, and so survives pickling.

        Raises:
            InputError: If `normalize` or `padding` cannot be used.
        """
        normalize = None if self.normalize is None else False
        return replace(self, normalize=normalize, _settled=self._preprocessing())

    def fitted(self, name: str, layout: Layout) -> Preprocessing:
        """Work out how to prepare observations for the model.

        Args:
            name: What messages call the model.
            layout: That of the game which it is to play.

        Returns:
            What to do to the observations.

        Raises:
            InputError: If the model or its settings do not fit the layout, or it may have been
                trained on other observations than it would be shown.
        """
        found = self._preprocessing()
        self._require_fit(name, len(layout.features), found.frames)
        actions = getattr(self.model, "action_space", None)
        if isinstance(actions, Discrete) and (actions.n,) != layout.head_sizes:
            raise InputError(
                f"{quote(name)} chooses among {actions.n} actions, and this scenario has "
                f"{math.prod(layout.head_sizes)}. Use the scenario that it was trained on."
            )
        if self.normalize is None and (sign := self._sign_of_scaling(found, layout)):
            raise InputError(f"{quote(name)} {sign}. {ADVICE}")
        if found.has_empty_statistics and getattr(self.model, "num_timesteps", None):
            raise InputError(
                f"{quote(name)} has a normaliser that has seen no observation. {ADVICE}"
            )
        if found.frames > 1 and found.padding is None:
            found = replace(found, padding=padding_of(self.model, found.frames))
            if found.padding is None:
                raise InputError(
                    f"{quote(name)} does not show what filled its stack of frames at the start. "
                    'Give padding="zero" (VecFrameStack, frame_stack_v1) or padding="reset" '
                    "(FrameStackObservation, frame_stack_v2)."
                )
        return found

    def _preprocessing(self) -> Preprocessing:
        if self._settled is not None:
            return self._settled
        env, given = environment_of(self.model), self.normalize
        found = Preprocessing() if env is None else preprocessing_in([env])
        copies = given if isinstance(given, list | tuple) and given else [given]
        if given is False:
            found = replace(found, scalings=[], has_empty_statistics=False)
        elif all(map(is_environment, copies)):
            from_given = preprocessing_in(copies)
            if not from_given.scalings and not hasattr(type(copies[0]), "normalize_obs"):
                raise InputError(
                    f"normalize is a {type(copies[0]).__name__} in which no normaliser can be "
                    'seen. If it runs in other processes, give env.get_attr("obs_rms"). If the '
                    "observations were raw, give False."
                )
            stack = from_given if from_given.frames > 1 else found
            found = replace(from_given, frames=stack.frames, padding=stack.padding)
        elif given is not None:
            clip = SB3_CLIP if was_behind_vec_normalize(self.model) else math.inf
            found = replace(found, scalings=[scaling_from(given, clip)], has_empty_statistics=False)
        found.frames = self.frame_stack or found.frames
        if self.padding is not None:
            if found.frames == 1:
                raise InputError("padding fills a stack of frames. Give frame_stack too.")
            found.padding = self.padding
        return found

    def _sign_of_scaling(self, found: Preprocessing, layout: Layout) -> str | None:
        if found.unknown:
            return (
                f"was trained behind {', '.join(found.unknown)}, which is not applied here, and "
                "may have normalised its observations, or changed them or its actions otherwise"
            )
        if found.scalings:
            return None
        return sign_of_scaling(self.model, layout, found)

    def _require_fit(self, name: str, features: int, frames: int) -> None:
        shape = self.shape
        if shape is None or (math.prod(shape) == frames * features and shape[-1] % features == 0):
            return
        stacked, rest = divmod(math.prod(shape), features)
        hint = f" If it was trained on stacked frames, give frame_stack={stacked}."
        raise InputError(
            f"{quote(name)} takes observations shaped {shape}, and this scenario's have "
            f"{features} features{f' in each of {frames} stacked frames' * (frames > 1)}. Use the "
            f"scenario that it was trained on, or repgym.agents.trained_in."
            f"{hint * (not rest and stacked != frames)}"
        )


def is_model(source: object) -> bool:
    return isinstance(source, TrainedModel) or hasattr(source, "predict")


def as_trained(
    policy: object,
    normalize: object,
    frame_stack: int | None,
    padding: Padding | None,
    deterministic: bool,
) -> object:
    """The policy as it is, unless an argument says how a model is to be played."""
    if normalize is None and frame_stack is None and padding is None and deterministic is True:
        return policy
    return TrainedModel(
        policy,
        normalize=normalize,
        frame_stack=frame_stack,
        padding=padding,
        deterministic=deterministic,
    )


class FunctionPolicy(Policy):
    """A function from one observation to one action, or from rows of them to rows of actions."""

    def __init__(self, function: Callable[[Observations], Any], name: str, layout: Layout) -> None:
        self.function, self.name, self.description = function, name, "Your own function."
        # Try it on a number of rows that cannot be mistaken for the features or the heads.
        rows = len(layout.features) + len(layout.heads) + 1
        trial = np.tile(layout.observation_space().low, (rows, 1))
        try:
            shape = np.shape(function(trial.copy()))
            self.takes_rows = shape[:1] == (rows,) and math.prod(shape[1:]) == len(layout.heads)
        except (IndexError, TypeError, ValueError):
            self.takes_rows = False
        if not self.takes_rows:
            _checked(name, layout, function(trial[0]), ())

    def act(self, turn: Turn) -> Actions:
        rows = _rows(turn)
        actions = self.function(rows) if self.takes_rows else [self.function(row) for row in rows]
        return _checked(self.name, turn.layout, actions, (len(rows),)).reshape(turn.intended.shape)


class ModelPolicy(Policy):
    """Anything with SB3's `predict`, played with the masks or the state that it takes."""

    def __init__(self, model: Any, name: str, layout: Layout) -> None:
        trained = model if isinstance(model, TrainedModel) else TrainedModel(model)
        self.model, self._is_greedy = trained.model, trained.deterministic
        self.name = name if self._is_greedy else f"{name}, sampled"
        how = "played greedily" if self._is_greedy else "with sampled actions"
        self.description = f"Your own {type(self.model).__name__} model, {how}."
        self._prepared = Preprocessor(trained.fitted(name, layout), len(layout.features))
        self._shape = trained.shape or (-1,)
        parameters = inspect.signature(self.model.predict).parameters
        self._takes = set(parameters)
        # A predict that hands its keywords on to SB3's would otherwise sample.
        if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
            self._takes.add("deterministic")
        if not self._is_greedy and "deterministic" not in self._takes:
            raise InputError(f"{quote(name)} cannot sample: its predict takes no deterministic.")
        self._state: Any = None
        self._last: tuple[Turn, Actions] | None = None

    def act(self, turn: Turn) -> Actions:
        if self._last is None or self._last[0] is not turn:  # An LSTM must see a turn once.
            self._last = (turn, self._predict(turn))
        return self._last[1].copy()

    def _predict(self, turn: Turn) -> Actions:
        rows = self._prepared(_rows(turn), turn.step)
        rows = rows.reshape(len(rows), *self._shape)
        extras: dict[str, Callable[[], Any]] = {
            "state": lambda: self._state if turn.step else None,
            "episode_start": lambda: np.full(len(rows), turn.step == 0),
            "action_masks": lambda: turn.allowed().reshape(len(rows), -1),
            "deterministic": lambda: self._is_greedy,
        }
        given = {name: value() for name, value in extras.items() if name in self._takes}
        with nullcontext() if self._is_greedy else _drawing_from(turn.dice("model")):
            actions, self._state = self.model.predict(rows, **given)
        return _checked(self.name, turn.layout, actions, (len(rows),)).reshape(turn.intended.shape)


@contextmanager
def _drawing_from(rng: np.random.Generator) -> Iterator[None]:
    """A model samples from the global generators, so seed them, and then put them back."""
    seed = int(rng.integers(2**32))
    with borrowed_generators(seed), ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            gpus = torch.cuda.default_generators  # There are none until a model has used one.
            for generator in (torch.default_generator, *gpus):
                stack.callback(generator.set_state, generator.get_state())
                generator.manual_seed(seed)
        yield


def _rows(turn: Turn) -> Observations:
    """A copy, since the user's code may write to it."""
    return turn.observations.reshape(-1, turn.observations.shape[-1]).copy()


def _checked(name: str, layout: Layout, actions: Any, rows: tuple[int, ...]) -> Actions:
    with suppress(ValueError):
        if len(layout.heads) == 1 and np.shape(actions) == rows:  # As for a `Discrete` space.
            actions = np.expand_dims(actions, -1)
    try:
        return layout.checked_actions(actions, rows)
    except InputError as failure:
        raise InputError(f"The policy {quote(name)}: {failure}") from None


MODEL_PREFIX = "sb3:"


def zip_refusal(path: Path) -> InputError:
    return InputError(
        f"{path}: loading a saved SB3 model runs its code. If you trust it, name it as "
        f"{MODEL_PREFIX}{path}, or load it in Python, as with PPO.load, and give the model."
    )


def load_model(name: str) -> TrainedModel:
    """From `sb3:MODEL.zip`, with `+FILE.pkl` for its saved `VecNormalize` or `+raw` for none."""
    with running(name):
        return _loaded(name)


def _loaded(name: str) -> TrainedModel:
    stem, plus, statistics = name.removeprefix(MODEL_PREFIX).partition(".zip+")
    path = checked_path(stem + ".zip" * bool(plus))
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        with borrowed_generators(0):  # A model that was seeded seeds them again as it loads.
            model = _algorithm(data).load(path, device="cpu", custom_objects={"seed": None})
        if statistics == "raw":
            return TrainedModel(model, normalize=False)
        path = checked_path(statistics) if plus else path
        return TrainedModel(model, normalize=pickle.loads(path.read_bytes()) if plus else None)
    except OSError as failure:
        raise InputError(f"{path}: cannot be read ({failure.strerror}).") from None
    except InputError:
        raise
    except Exception as failure:  # Its code may raise anything.
        raise InputError(
            f"{path}: not a file that Stable-Baselines3 can load ({failure!r})."
        ) from failure


def _algorithm(data: dict[str, Any]) -> Any:
    import sb3_contrib
    import stable_baselines3

    module = data["policy_class"].get("__module__", "")
    if "dqn" in module:
        return sb3_contrib.QRDQN if "qrdqn" in module else stable_baselines3.DQN
    if "maskable" in module:
        return sb3_contrib.MaskablePPO
    if "recurrent" in module or "_last_lstm_states" in data:
        return sb3_contrib.RecurrentPPO
    if "cg_max_steps" in data:
        return sb3_contrib.TRPO
    return stable_baselines3.PPO if "clip_range" in data else stable_baselines3.A2C
