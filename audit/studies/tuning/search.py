"""What both kinds of tuning share: the keys to search, the optimiser and the Pareto front."""

import math
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.studies.variations import (
    EXAMPLE,
    Choice,
    Dimension,
    current_value,
    dimensions,
    shown_values,
)
from repgym.envs.core import Lever
from repgym.envs.errors import InputError, quote
from repgym.envs.settings import checked_mapping

if TYPE_CHECKING:
    import optuna

# How often the optimiser is asked again when it proposes a setting that has been tried.
MAX_REDRAWS = 20
# A setting that has no outcome is told as this infeasible, so that the optimiser avoids it.
MAX_VIOLATION = 1e9

Item = TypeVar("Item")
Suggest = Callable[["optuna.Trial"], dict[str, Choice]]


def search_space(base: Scenario, search: Mapping[str, Lever] | None) -> list[Dimension]:
    """Without `search`, the parameters that the game offers for tuning in this scenario."""
    for key in (search := checked_mapping("search", search)):
        if str(key).startswith(("audit.", "data.")):
            raise InputError(f"{quote(key)} is no part of the mechanism, so it cannot be tuned.")
    if not (space := dimensions(base, search, base.config.levers())):
        raise InputError(f"Say what to search, as in --search {EXAMPLE}.")
    return space


def current_parameters(base: Scenario, space: Iterable[Dimension]) -> dict[str, Any]:
    return {each.key: shown_values([current_value(base, each.key)])[0] for each in space}


class Optimiser:
    """Optuna's TPE sampler, which minimises some objectives under one constraint."""

    def __init__(self, study: "optuna.Study") -> None:
        self.study = study

    def ask(
        self, suggest: Suggest, tried: Container[Mapping[str, Any]]
    ) -> tuple["optuna.Trial", dict[str, Choice]]:
        """Values whose plain data is not among those `tried`, if it can find any."""
        from optuna.trial import TrialState

        for redraws_left in range(MAX_REDRAWS, -1, -1):
            question = self.study.ask()
            chosen = suggest(question)
            if not redraws_left or {key: each.shown for key, each in chosen.items()} not in tried:
                break
            self.study.tell(question, state=TrialState.FAIL)
        return question, chosen

    def replay(self, suggest: Suggest, drawn: Mapping[str, float]) -> "optuna.Trial":
        """A question for which `suggest` draws these numbers, to tell of an earlier trial."""
        self.study.enqueue_trial(dict(drawn))
        return self.ask(suggest, tried=())[0]

    def tell(self, question: "optuna.Trial", objectives: Sequence[float], violation: float) -> None:
        """A `violation` above 0 makes the setting infeasible."""
        question.set_constraint("violation", violation)
        self.study.tell(question, objectives)


@contextmanager
def optimiser_for(base: Scenario, objectives: int, random_trials: int) -> Iterator[Optimiser]:
    """Its first `random_trials` are random. Optuna logs only errors until the block ends."""
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        seed = derived_seed(base.settings.seed, "search")
        sampler = optuna.samplers.TPESampler(n_startup_trials=random_trials, seed=seed)
        yield Optimiser(optuna.create_study(directions=["minimize"] * objectives, sampler=sampler))
    finally:
        optuna.logging.set_verbosity(verbosity)


def pareto_front(scored: Iterable[tuple[Sequence[float], Item]]) -> list[Item]:
    """The items that no other beats on both of two objectives, in the order of the first.

    Any further scores break ties.
    """
    front, least = [], math.inf
    for (_, second, *_), item in sorted(scored, key=lambda pair: [*pair[0]]):
        if second < least:
            front.append(item)
            least = second
    return front
