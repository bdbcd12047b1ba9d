"""A user's model, with how it was trained and how it is to be played."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, Self

from repgym.agents.policies.base import Policy
from repgym.agents.policies.preprocessing import (
    PADDINGS,
    SB3_CLIP,
    Preprocessing,
    environment_of,
    is_environment,
    padding_of,
    preprocessing_in,
    scaling_from,
    sign_of_scaling,
    was_behind_vec_normalize,
)
from repgym.envs.core import Layout
from repgym.envs.core.game import whole_number
from repgym.envs.errors import InputError, quote, suggest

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
            f"scenario that it was trained on.{hint * (not rest and stacked != frames)}"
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
