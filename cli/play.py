"""`repgym solve`, `simulate`, `train`, `evaluate` and `watch`: jobs on a single policy."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from repgym._wording import printable
from repgym.cli import options
from repgym.cli.runs import resumable, run_place
from repgym.cli.terminal import print_json, print_table, remark, say, say_path

if TYPE_CHECKING:
    from repgym.audit.scenario.resolved import Scenario
    from repgym.audit.studies.single import Evaluation, Simulation

MAX_LISTED = 20
POLICY_HELP = (
    "A name from `repgym list`, exact, a .safetensors file, a run's folder, or "
    "sb3:MODEL.zip, which runs that file's code. Several share the seats."
)


def solve(
    scenario: options.Source,
    assignments: options.Assignments = None,
    ratings: options.Ratings = None,
    graph: options.Graph = None,
    seed: options.Seed = None,
    as_json: options.AsJson = False,
) -> None:
    """Solve a scenario exactly."""
    from repgym.audit.studies import single

    resolved = options.resolve(scenario, assignments, ratings, graph, seed)
    figures = single.solve(resolved).figures()
    if as_json:
        print_json({"scenario": resolved.name, **figures})
    else:
        _print_figures(resolved.name, dict(figures))
    for warning in resolved.config.warnings():
        remark(warning)


def _print_figures(title: str, figures: dict[str, Any]) -> None:
    errors, faults, strategy = (figures.pop(key, {}) for key in ("errors", "faults", "strategy"))
    rows = [
        (name, _shown(value) + (f" ± {errors[name]:.2g}" if name in errors else ""))
        for name, value in figures.items()
    ]
    print_table((title, ""), rows)
    if len(faults) > 1:
        say()
        print_table([*faults[0]], [[*map(_shown, each.values())] for each in faults])
    if strategy:
        say()
        say(f"The best response: {strategy}")


def _shown(figure: Any) -> str:
    if figure is None or isinstance(figure, int | str):
        return "none" if figure is None else str(figure)
    values = figure if isinstance(figure, list) else [figure]
    forms = ("z.3g" if 1e-12 < abs(each) < 1e-4 else "z.6f" for each in values)
    text = ", ".join(map(format, values[:MAX_LISTED], forms))
    hidden = len(values) - MAX_LISTED
    return f"{text}, and {hidden:,} more that --json gives" if hidden > 0 else text


def simulate(
    scenario: options.Source,
    assignments: options.Assignments = None,
    episodes: options.Episodes = None,
    policy: Annotated[
        list[str] | None,
        Option(
            "--policy", metavar="P", help=f"{POLICY_HELP} Without it, every peer is a resident."
        ),
    ] = None,
    ratings: options.Ratings = None,
    graph: options.Graph = None,
    seed: options.Seed = None,
    as_json: options.AsJson = False,
) -> None:
    """Play a scenario without learning, and measure it."""
    from repgym.audit.studies import single
    from repgym.cli.bars import Bars

    resolved = options.resolve(scenario, assignments, ratings, graph, seed)
    result = single.simulate(resolved, policy=_one(policy), episodes=episodes, progress=Bars())
    if as_json:
        print_json(result)
    else:
        _print_metrics(result, resolved)


def train(
    scenario: options.Source,
    assignments: options.Assignments = None,
    steps: Annotated[
        int | None, Option("--steps", metavar="N", help="Steps to train. Default: by the budget.")
    ] = None,
    honest: Annotated[bool, Option("--honest", help="Train with misconduct masked.")] = False,
    learner: options.Learner = "ppo",
    threat: options.Threat = None,
    budget: options.Budget = None,
    ratings: options.Ratings = None,
    graph: options.Graph = None,
    seed: options.Seed = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    resume: options.Resume = False,
    as_json: options.AsJson = False,
) -> None:
    """Train one policy, save it and score it."""
    from repgym.agents.policies.storage import read_card
    from repgym.audit.studies import single
    from repgym.cli.bars import Bars

    if steps is not None:
        assignments = [*(assignments or ()), f"audit.learner_steps={steps}"]
    resolved = options.resolve(scenario, assignments, ratings, graph, seed, budget, threat)
    resolved.require_playable()
    flags = ["--learner", learner, *(["--honest"] if honest else [])]
    with resumable(resolved, "train", flags, out, resume) as folder:
        result = single.train(
            resolved,
            out=folder,
            honest=honest,
            learner=learner,
            overwrite=overwrite,
            resume=resume,
            progress=Bars(),
        )
    if as_json:
        print_json(result)
    else:
        for warning in result.evaluation.warnings:
            remark(warning)
        _print_scores(result.evaluation)
        for rule in read_card(Path(result.policy)).rules:
            say(f"  {rule.text}", "bold")
        say_path("Policy", result.policy)


def evaluate(
    scenario: options.Source,
    policy: Annotated[list[str], Option("--policy", metavar="P", help=POLICY_HELP)],
    assignments: options.Assignments = None,
    episodes: options.Episodes = None,
    ratings: options.Ratings = None,
    graph: options.Graph = None,
    seed: options.Seed = None,
    as_json: options.AsJson = False,
) -> None:
    """Score one policy against the intended behaviour."""
    from repgym.audit.studies import single
    from repgym.cli.bars import Bars

    resolved = options.resolve(scenario, assignments, ratings, graph, seed)
    result = single.evaluate(resolved, policy=_one(policy), episodes=episodes, progress=Bars())
    if as_json:
        print_json(result)
    else:
        _print_metrics(result, resolved)
        say()
        _print_scores(result)


def watch(
    scenario: options.Source,
    assignments: options.Assignments = None,
    policy: Annotated[
        list[str] | None,
        Option(
            "--policy", metavar="P", help=f"{POLICY_HELP} Default: a run's winner, or intended."
        ),
    ] = None,
    frames: Annotated[int, Option("--frames", metavar="N", help="The most frames to draw.")] = 60,
    ratings: options.Ratings = None,
    graph: options.Graph = None,
    seed: options.Seed = None,
    out: Annotated[
        str | None,
        Option("--out", metavar="DIR", help="A folder or a .gif. Default: runs/<name>-<time>."),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace that GIF.")] = False,
    as_json: options.AsJson = False,
) -> None:
    """Animate one episode as a GIF."""
    from repgym.audit.studies.watch import run as watching
    from repgym.cli.bars import Bars

    resolved = options.resolve(scenario, assignments, ratings, graph, seed)
    with run_place(resolved, "watch", out) as place:
        result = watching.watch(
            resolved,
            out=place,
            policy=_one(policy),
            frames=frames,
            overwrite=overwrite,
            progress=Bars(),
        )
    if as_json:
        print_json(result)
    else:
        say_path(f"{printable(result.policy)}, in {result.frames} frames", result.file)


def _one(policies: list[str] | None) -> str | list[str] | None:
    return policies[0] if policies and len(policies) == 1 else policies or None


def _print_metrics(result: "Simulation", scenario: "Scenario") -> None:
    from repgym.audit.evaluation.formatting import estimate

    say(f"{result.scenario}: {result.episodes:,} episodes of {result.policy or 'residents alone'}.")
    for warning in result.warnings:
        remark(warning)
    print_table(
        ("metric", "mean (95% interval)", ""),
        [
            (metric.name, estimate(result.metrics[metric.name]), metric.description)
            for metric in scenario.game_type.metrics
            if metric.name in result.metrics
        ],
    )


def _print_scores(result: "Evaluation") -> None:
    from repgym.audit.evaluation.formatting import estimate

    print_table(
        (str(result.policy), "mean (95% interval)"),
        [
            ("return", estimate(result.policy_return)),
            ("return of the intended behaviour", estimate(result.baseline)),
            ("gain", estimate(result.gain, signed=True)),
            ("gain from misconduct alone", estimate(result.misconduct_gain, signed=True)),
        ],
    )
    say(result.strategy)
