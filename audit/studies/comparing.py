"""`compare`: of two scenarios, or of several mechanisms on one."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.own_code import names_code
from repgym.audit.scenario.resolved import ScenarioSource, load_scenario
from repgym.audit.studies.before_after.result import BeforeAndAfter
from repgym.audit.studies.before_after.study import NEW, OLD, BeforeAndAfterStudy, naming
from repgym.audit.studies.comparison.result import Comparison
from repgym.audit.studies.comparison.study import ComparisonStudy
from repgym.envs.errors import InputError
from repgym.envs.files.text import FilePath
from repgym.envs.mechanisms.loading import load_mechanism
from repgym.envs.mechanisms.names import BUILT_IN
from repgym.envs.user_code import reading_code_once
from repgym.training.executors import Executor
from repgym.training.executors.progress import SILENT, Progress

ONE_KIND = "Compare either two scenarios, or mechanisms on one scenario, and not both at once."


@reading_code_once()
@with_shared_arguments
def compare(
    scenario: ScenarioSource,
    new: ScenarioSource | Sequence[object] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    mechanisms: Sequence[object] = (),
    budget: str | None = None,
    seed: int | None = None,
    threat: str | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: Progress = SILENT,
    executor: Executor | None = None,
) -> BeforeAndAfter | Comparison:
    """Audit a scenario before and after a change, or several mechanisms on the same worlds.

    Args:
        new: The scenario after the change. `overrides`, `budget`, `seed` and `threat` apply to
            both. A list in its place is taken for `mechanisms`.
        mechanisms: Names, classes or instances. With no `new`, every built-in one by default.

    Returns:
        For two scenarios, a `BeforeAndAfter`. Otherwise each mechanism's verdict, gain and metrics.

    Raises:
        InputError: If an argument cannot be used, or `out` is in use or holds another run.
    """
    options: dict[str, Any] = {"seed": seed, "budget": budget, "threat": threat}
    if new is not None and mechanisms:
        raise InputError(ONE_KIND)
    if new is None or _names_mechanisms(new):
        given: Any = mechanisms if new is None else new
        is_one = isinstance(given, str) or not isinstance(given, Iterable)
        listed = [given] if is_one and given else list(given or ())
        study = ComparisonStudy(load_scenario(scenario, overrides, **options), listed)
        return study.run(out, overwrite, progress, executor, resume)
    scenarios = []
    sources: dict[str, Any] = {OLD: scenario, NEW: new}
    for side, source in sources.items():
        with naming[side]():
            scenarios.append(load_scenario(source, overrides, **options))
    return BeforeAndAfterStudy(*scenarios).run(out, overwrite, progress, executor, resume)


def _names_mechanisms(given: object) -> bool:
    if not isinstance(given, str):
        is_list = isinstance(given, Iterable) and not isinstance(given, Mapping)
        return is_list or hasattr(given, "trust") or isinstance(given, int)
    if names_code(given):
        with suppress(InputError):  # It is then reported as a scenario's fault.
            return hasattr(load_mechanism(given), "trust")
    return given in BUILT_IN
