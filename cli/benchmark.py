"""`repgym benchmark`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from repgym.cli import options
from repgym.cli.runs import GrowingFolder
from repgym.cli.terminal import print_json, print_result, print_table, say, say_path, warn

if TYPE_CHECKING:
    from repgym.audit.benchmarking import Benchmark
    from repgym.audit.benchmarking.result import ContestantScores

Learners = Annotated[
    list[str] | None,
    Option(
        "--learner",
        metavar="L",
        help="random, scripted, one-line, single-rule, ppo, masked-ppo, recurrent-ppo, ippo, "
        "mappo, cma, cma-scripts, rules, or your own as FILE.py:FUNCTION. Repeatable. "
        "Default: ppo.",
    ),
]
Policies = Annotated[
    list[str] | None,
    Option(
        "--policy",
        metavar="P",
        help="A policy that does not learn: a name, a file, FILE.py:NAME, or reference for each "
        "task's own. Repeatable.",
    ),
]
Suite = Annotated[str | None, Option("--suite", metavar="V", help="v1, v2 or v3. Default: v1.")]
Tasks = Annotated[
    list[str] | None,
    Option(
        "--task", metavar="A,B", help="Tasks, games, skills or tracks. Repeatable. Default: all."
    ),
]
Seeds = Annotated[int | None, Option("--seeds", metavar="N", help="For each task. Default: 5.")]
Steps = Annotated[
    int | None, Option("--steps", metavar="N", help="For each trial. Default: the suite's.")
]


def benchmark(
    *,
    learners: Learners = None,
    policies: Policies = None,
    suite: Suite = None,
    tasks: Tasks = None,
    seeds: Seeds = None,
    steps: Steps = None,
    assignments: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="ppo.KEY=VALUE", help="A setting of the reference PPO. Repeatable."
        ),
    ] = None,
    only_list: Annotated[bool, Option("--list", help="List the tasks, and run nothing.")] = False,
    seed: options.Seed = None,
    where: options.ExecutorOptions,
    folder: GrowingFolder,
    as_json: options.AsJson = False,
) -> None:
    """Score learners or policies on a fixed suite of tasks."""
    from repgym.audit.benchmarking.run import plan_benchmark, run_benchmark
    from repgym.audit.scenario.keys import parse_assignments
    from repgym.cli.bars import Bars
    from repgym.envs.mechanisms.names import split_names

    if only_list:
        _list_tasks(suite, tasks or None, as_json)
        return
    executor = where.executor()
    names = [name for listed in learners or () for name in split_names(listed)]
    overrides = parse_assignments(assignments or ())
    plan = plan_benchmark(names, policies, tasks or None, seeds, seed, steps, overrides, suite)
    with folder.choose(plan, "benchmark", [], plan.keys) as out:
        result = run_benchmark(plan, out, folder.overwrite, Bars(), executor)
    warn(result.warnings)
    print_result(result, as_json, _summarise)


def _list_tasks(version: str | None, patterns: list[str] | None, as_json: bool) -> None:
    from repgym.audit.benchmarking.result import TaskRecord
    from repgym.audit.benchmarking.run import tasks_of
    from repgym.audit.benchmarking.suites import find_suite

    suite = find_suite(version)
    records = [TaskRecord.of(task) for task in tasks_of(suite, patterns)]
    if as_json:
        tasks = [each.model_dump(mode="json") for each in records]
        print_json({"suite": suite.name, "tasks": tasks})
        return
    rows = [
        (each.name, each.track, each.skill, each.reference, each.description) for each in records
    ]
    print_table((f"tasks of {suite.name}", "track", "skill", "scores 1", ""), rows)


def _summarise(result: "Benchmark") -> None:
    from repgym.audit.benchmarking.tables import NOT_APPLICABLE, groups_table

    def mean(scores: "ContestantScores", task: str) -> str:
        return f"{scores.tasks[task].mean:z.2f}" if task in scores.tasks else NOT_APPLICABLE

    own, groups = result.contestants, groups_table(result)
    say()
    print_table(
        ("task", "scores 1", *(each.name for each in own)),
        [(t.name, t.reference, *(mean(each, t.name) for each in own)) for t in result.tasks],
    )
    say()
    say("Interquartile means, with 95% intervals:")
    print_table((result.suite, *groups.header[1:]), groups.text_rows())
    say()
    if not result.published:
        say("No scores have been published for these tasks.")
    if result.reused:
        say(f"{result.reused:,} trials were kept from an earlier call.")
    say_path("Table", str(result.table))
    say_path("Report", str(result.report))
