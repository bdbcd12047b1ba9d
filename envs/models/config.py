"""The parameters of a user's model, made from the keywords of its constructor."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

from pydantic import Field

from repgym.envs.core import GameConfig, Head, Layout
from repgym.envs.limits import MAX_STEPS
from repgym.envs.models.compiled import CompiledModel
from repgym.envs.models.guard import GuardedModel
from repgym.envs.user_code.model import Model

HEAD = "action"
# A step that calls the user's code costs as much as this many compiled steps.
PYTHON_STEP_COST = 60
# An episode with an audit's usual aftermath is this many times as long.
WITH_AFTERMATH = 1.5


class ModelConfig(GameConfig):
    """Each model has a subclass, with a field for each keyword of its constructor.

    A keyword that has the name of an attribute here is stored as `env_NAME`. So to rename an
    attribute changes how stored scenarios are read.

    Attributes:
        keywords: For each such field, the keyword that it is passed as.
    """

    key_hint: ClassVar[str] = (
        "A model's parameters are the keywords of its constructor whose default is a number, a "
        "text or a truth value."
    )
    name_of_model: ClassVar[str]
    make_model: ClassVar[Callable[..., Model]]
    keywords: ClassVar[Mapping[str, str]]
    usual_rounds: ClassVar[int]

    rounds: int | None = Field(
        default=None,
        ge=1,
        le=MAX_STEPS,
        description=f"Steps in an episode. Automatic: {Model.rounds}, or the model's own rounds.",
    )

    def compiled(self) -> CompiledModel:
        """The model at these parameters, ready to play. This runs its code."""
        return _compiled(type(self), **self._arguments)

    def compiled_unchecked(self) -> CompiledModel:
        """The same for one of many settings, of which a few have been checked."""
        return CompiledModel(_guarded(type(self), self._arguments), checks=False)

    @property
    def _arguments(self) -> dict[str, Any]:
        return {keyword: getattr(self, field) for field, keyword in self.keywords.items()}

    @property
    def peer_count(self) -> int:
        return 1

    @property
    def capacity(self) -> int:
        return 1 if self.compiled().tables(self.horizon) else PYTHON_STEP_COST

    @property
    def horizon(self) -> int:
        return self.rounds or self.usual_rounds

    def layout(self) -> Layout:
        return self.layout_of(self.compiled())

    def layout_of(self, compiled: CompiledModel) -> Layout:
        model = compiled.model
        honest = tuple(place for place, is_bad in enumerate(model.is_misconduct) if not is_bad)
        has_honest_choice = len(honest) > ("intended" not in model.defined)
        head = Head(
            HEAD,
            tuple(model.actions),
            misconduct=True,
            partly_honest=has_honest_choice,
            honest_options=honest,
        )
        return Layout(compiled.features(self.horizon), (head,))

    def lengthened(self, steps: int) -> Self:
        return self.replace(rounds=self.horizon + steps)

    def warnings(self) -> list[str]:
        compiled, found = self.compiled(), []
        compiled.tables(math.ceil(WITH_AFTERMATH * self.horizon))  # Report any fault now.
        if compiled.tables(self.horizon) is None:
            found.append(
                "The model is too large for transition tables, so each step calls its code, and "
                "the search gets fewer steps."
            )
        for field in (field for field, own in self.keywords.items() if own == "rounds"):
            found.append(
                f"The model's keyword rounds is set as {field}. The key rounds is the length of an "
                f"episode, which is {self.horizon:,}."
            )
        return found


@functools.lru_cache(maxsize=4, typed=True)
def _compiled(kind: type[ModelConfig], /, **arguments: Any) -> CompiledModel:
    return CompiledModel(_guarded(kind, arguments))


def _guarded(kind: type[ModelConfig], arguments: Mapping[str, Any]) -> GuardedModel:
    return GuardedModel(kind.name_of_model, functools.partial(kind.make_model, **arguments))
