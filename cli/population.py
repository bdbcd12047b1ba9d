"""`repgym selfplay`, `psro` and `crossplay`: everyone learning at once."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from repgym.cli import options
from repgym.cli.runs import FolderOptions, ResumableFolder, given_or_new_folder
from repgym.cli.terminal import print_result, print_table, say, say_path, warn

if TYPE_CHECKING:
    from repgym.audit.population import Crossplay, PopulationResult

Responder = Annotated[
    str, Option("--learner", metavar="L", help="What learns best responses, such as ppo or cma.")
]


def selfplay(
    source: options.ScenarioAndBudget,
    folder: ResumableFolder,
    policies: Annotated[
        str | None,
        Option(
            "--policies",
            metavar="shared|separate|N",
            help="How many policies the seats have. Default: shared, or as many as --start has.",
        ),
    ] = None,
    start: Annotated[
        str | None,
        Option(
            "--start", metavar="RUN", help="Go on from this run's policies, or a policy's file."
        ),
    ] = None,
    iterations: Annotated[
        int, Option("--iterations", metavar="N", help="How often to measure the population.")
    ] = 4,
    deviations: Annotated[
        bool, Option("--deviations/--no-deviations", help="Bound NashConv by best responses.")
    ] = True,
    learner: Responder = "ppo",
    workers: options.Workers = None,
    as_json: options.AsJson = False,
) -> None:
    """Let every seat learn at once, and see where the population goes."""
    from repgym.audit.population import self_play
    from repgym.cli.bars import Bars

    resolved = source.load()
    given = {"--policies": policies, "--start": start, "--iterations": str(iterations)}
    flags = [word for flag, value in given.items() if value for word in (flag, value)]
    flags += ["--learner", learner] if deviations else ["--no-deviations"]
    with folder.choose(resolved, "selfplay", flags) as out:
        result = self_play(
            resolved,
            policies=policies,
            start=start,
            iterations=iterations,
            deviations=deviations,
            learner=learner,
            out=out,
            overwrite=folder.overwrite,
            resume=folder.resume,
            progress=Bars(),
            executor=options.executor(workers, None),
        )
    print_result(result, as_json, _summarise)


def psro(
    source: options.ScenarioAndBudget,
    folder: ResumableFolder,
    start: Annotated[
        str, Option("--start", metavar="P", help="The first policy, by its name or file.")
    ] = "intended",
    iterations: Annotated[
        int, Option("--iterations", metavar="N", help="The most best responses to add.")
    ] = 8,
    learner: Responder = "ppo",
    workers: options.Workers = None,
    as_json: options.AsJson = False,
) -> None:
    """Look for an equilibrium by adding best responses to a table of payoffs."""
    from repgym.audit import population
    from repgym.cli.bars import Bars

    resolved = source.load()
    flags = ["--start", start, "--iterations", str(iterations), "--learner", learner]
    with folder.choose(resolved, "psro", flags) as out:
        result = population.psro(
            resolved,
            start=start,
            iterations=iterations,
            learner=learner,
            out=out,
            overwrite=folder.overwrite,
            resume=folder.resume,
            progress=Bars(),
            executor=options.executor(workers, None),
        )
    print_result(result, as_json, _summarise)


def crossplay(
    runs: Annotated[
        list[str], Argument(metavar="RUN RUN...", help="Populations' folders, or other policies.")
    ],
    folder: FolderOptions,
    scenario: Annotated[
        str | None,
        Option("--scenario", metavar="SCENARIO", help="Where they meet. Default: the runs' own."),
    ] = None,
    assignments: options.Assignments = None,
    episodes: options.Episodes = None,
    seed: options.Seed = None,
    as_json: options.AsJson = False,
) -> None:
    """Play each population's members among the others, to see if they share a convention."""
    from repgym.audit import population
    from repgym.audit.scenario.keys import parse_assignments
    from repgym.cli.bars import Bars

    with given_or_new_folder(folder.out, "crossplay") as out:
        result = population.crossplay(
            runs,
            parse_assignments(assignments or ()),
            scenario=scenario,
            episodes=episodes,
            seed=seed,
            out=out,
            overwrite=folder.overwrite,
            progress=Bars(),
        )
    print_result(result, as_json, _summarise_crossplay)


def _summarise_crossplay(result: "Crossplay") -> None:
    from repgym.audit.evaluation.formatting import estimate
    from repgym.audit.population.result import crossplay_conclusion

    warn(result.warnings)
    rows = zip(result.populations, result.returns, strict=True)
    print_table(
        ["a member of", *(f"among {name}" for name in result.populations)],
        [[name, *map(estimate, row)] for name, row in rows],
    )
    say(crossplay_conclusion(result))
    say_path("Report", str(result.report))


def _summarise(result: "PopulationResult") -> None:
    from repgym.audit.evaluation.formatting import estimate, number, percent
    from repgym.audit.population.result import decisions_in, findings, headline

    last, rates = result.iterations[-1], decisions_in(result, "misconduct", "choice")
    columns = ["iteration", "a seat's return", *rates]
    if last.deviation:
        columns += ["NashConv, at least", "by"]
    if last.exact_nash_conv is not None:
        columns.append("exactly")
    rows = []
    for each in result.iterations:
        row = [str(each.number), estimate(each.welfare)]
        row += [percent(each.decisions[r].mean) if r in each.decisions else "–" for r in rates]
        if each.nash_conv_lower_bound is not None:
            row += [estimate(each.nash_conv_lower_bound, signed=True), str(each.deviation)]
        rows.append(row + ([] if each.exact_nash_conv is None else [number(each.exact_nash_conv)]))
    say(f"{result.scenario}: {result.seats:,} seats.")
    if result.start:
        say_path("Started from", result.start.source)
    print_table(columns, rows)
    if last.mixture:
        shares = (f"{name} {percent(share)}" for name, share in last.mixture.items() if share)
        say(f"The last mixture: {', '.join(shares)}.")
    for member in result.policies:
        say()
        say(
            f"{member.name}, in {len(member.seats):,} of the seats, earns "
            f"{estimate(member.policy_return)}. Its gain from misconduct is "
            f"{estimate(member.misconduct_gain, signed=True)}."
        )
        say(member.strategy)
        for rule in member.rules:
            say(f"  {rule.text}", "bold")
    say()
    say(headline(result), "bold")
    for finding in findings(result):
        say(" ".join(finding))
    for text in last.deviation_rules:
        say(f"  {text}", "bold")
    say_path("Report", str(result.report))
