"""The options that commands share.

A dataclass here or in `runs.py` is a group of options. A command that has a parameter of that type
gets each of its fields as an option.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from repgym.cli.terminal import remark, waiting

if TYPE_CHECKING:
    from repgym.audit.scenario.resolved import Scenario
    from repgym.training.executors import Executor

Assignments = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a game parameter, or audit.KEY, data.KEY, ppo.KEY or mechanism.KEY. "
        "Repeatable.",
    ),
]
Seed = Annotated[
    int | None, Option("--seed", metavar="N", help="Every other seed derives from it. Default: 0.")
]
Episodes = Annotated[
    int | None,
    Option("--episodes", metavar="N", help="Independent worlds. Default: by the game's size."),
]
Workers = Annotated[
    int | None,
    Option("--workers", metavar="N", help="Local processes. Default: one for each core."),
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]


def with_groups_expanded(command: Callable[..., None]) -> Callable[..., None]:
    """The same command with the signature that Typer needs: one parameter for each option."""
    own, groups, options = inspect.signature(command).parameters, {}, list[inspect.Parameter]()
    for name, parameter in own.items():
        if is_dataclass(parameter.annotation) and isinstance(parameter.annotation, type):
            groups[name] = inspect.signature(parameter.annotation).parameters
        options += groups[name].values() if name in groups else [parameter]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        for name, fields in groups.items():
            values[name] = own[name].annotation(**{field: values.pop(field) for field in fields})
        command(**values)

    by_keyword = [each.replace(kind=each.KEYWORD_ONLY) for each in options]
    run.__signature__ = inspect.Signature(by_keyword)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in options}
    return run


@dataclass(frozen=True)
class ScenarioOptions:
    """After `assignments`, each field here or in a subclass is a keyword of `load_scenario`."""

    scenario: Annotated[
        str,
        Argument(
            metavar="SCENARIO",
            help="A name from `repgym list`, a TOML file, a run's folder or FILE.py:GAME.",
        ),
    ]
    assignments: Assignments = None
    ratings: Annotated[
        str | None, Option("--ratings", metavar="FILE", help="Take parameters from a rating log.")
    ] = None
    graph: Annotated[
        str | None, Option("--graph", metavar="FILE", help="The overlay, for a game that has one.")
    ] = None
    seed: Seed = None

    def load(self) -> "Scenario":
        """The scenario that they name. How its files were read goes to standard error."""
        from repgym.audit.scenario.keys import parse_assignments
        from repgym.audit.scenario.resolved import load_scenario

        keywords = dict(vars(self))
        source, assignments = keywords.pop("scenario"), keywords.pop("assignments")
        overrides = parse_assignments(assignments or ())
        with waiting(f"Reading {self.graph or self.ratings or source}"):
            scenario = load_scenario(source, overrides, **keywords)
        for file in scenario.inputs:
            remark(f"{file.path}: {file.summary}. {' '.join(file.notes)}")
            if file.figures:
                pairs = (f"{name} {a:.3f} and {b:.3f}" for name, (a, b) in file.figures.items())
                remark(f"In the log and in the fitted game: {', '.join(pairs)}.")
        return scenario


@dataclass(frozen=True)
class ScenarioAndBudget(ScenarioOptions):
    budget: Annotated[
        str | None,
        Option(
            "--budget", metavar="quick|standard|thorough", help="How hard to look. Default: quick."
        ),
    ] = None


@dataclass(frozen=True)
class ScenarioAndThreat(ScenarioAndBudget):
    threat: Annotated[
        str | None,
        Option(
            "--threat",
            metavar="selfish|coalition|sybil|vandal",
            help="Who attacks. Default: selfish.",
        ),
    ] = None


@dataclass(frozen=True)
class ExecutorOptions:
    workers: Workers = None
    ray: Annotated[
        str | None,
        Option("--ray", metavar="ADDRESS", help="Run on the Ray cluster at HOST:PORT, or auto."),
    ] = None

    def executor(self) -> "Executor | None":
        return executor(self.workers, self.ray)


def executor(workers: int | None, ray: str | None) -> "Executor | None":
    """None leaves the choice to the command."""
    from repgym.envs.errors import InputError
    from repgym.training.executors import Local, Ray

    if workers is not None and ray is not None:
        raise InputError("--workers counts local processes, so it does not go with --ray.")
    if ray is not None:
        return Ray(ray)
    return None if workers is None else Local(workers)
