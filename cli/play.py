"""`repgym solve`, `simulate`, `train`, `evaluate` and `watch`: commands on a single policy."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from repgym._wording import printable
from repgym.cli import options
from repgym.cli.runs import ResumableFolder, given_or_new_folder
from repgym.cli.terminal import print_json, print_table, say, say_path, warn

if TYPE_CHECKING:
    from repgym.audit.scenario.resolved import Scenario
    from repgym.audit.single_policy import Evaluation, Simulation

MAX_LISTED = 20
POLICY_HELP = (
    "A name from `repgym list`, exact, a .safetensors file, a run's folder, or "
    "sb3:MODEL.zip, which runs that file's code. Several share the seats."
)


def solve(source: options.ScenarioOptions, as_json: options.AsJson = False) -> None:
    """Solve a scenario exactly."""
    from repgym.audit import single_policy

    resolved = source.load()
    figures = single_policy.solve(resolved).figures()
    if as_json:
        print_json({"scenario": resolved.name, **figures})
    else:
        _print_figures(resolved.name, dict(figures))
    warn(resolved.config.warnings())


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
    source: options.ScenarioOptions,
    episodes: options.Episodes = None,
    policy: Annotated[
        list[str] | None,
        Option(
            "--policy", metavar="P", help=f"{POLICY_HELP} Without it, every peer is a resident."
        ),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Play a scenario without learning, and measure it."""
    from repgym.audit import single_policy
    from repgym.cli.bars import Bars

    resolved = source.load()
    result = single_policy.simulate(
        resolved, policy=_one_or_several(policy), episodes=episodes, progress=Bars()
    )
    if as_json:
        print_json(result)
    else:
        _print_metrics(result, resolved)


def train(
    source: options.ScenarioAndThreat,
    folder: ResumableFolder,
    steps: Annotated[
        int | None, Option("--steps", metavar="N", help="Steps to train. Default: by the budget.")
    ] = None,
    honest: Annotated[bool, Option("--honest", help="Train with misconduct masked.")] = False,
    learner: Annotated[
        str,
        Option(
            "--learner",
            metavar="L",
            help="rules, ppo, masked-ppo, recurrent-ppo, cma or cma-scripts.",
        ),
    ] = "ppo",
    as_json: options.AsJson = False,
) -> None:
    """Train one policy, save it and score it."""
    from repgym.agents.policies.storage import read_card
    from repgym.audit import single_policy
    from repgym.cli.bars import Bars

    if steps is not None:
        assignments = [*(source.assignments or ()), f"audit.learner_steps={steps}"]
        source = replace(source, assignments=assignments)
    resolved = source.load()
    resolved.require_playable()
    flags = ["--learner", learner, *(["--honest"] if honest else [])]
    with folder.choose(resolved, "train", flags) as out:
        result = single_policy.train(
            resolved,
            out=out,
            honest=honest,
            learner=learner,
            overwrite=folder.overwrite,
            resume=folder.resume,
            progress=Bars(),
        )
    if as_json:
        print_json(result)
    else:
        warn(result.evaluation.warnings)
        _print_scores(result.evaluation)
        for rule in read_card(Path(result.policy)).rules:
            say(f"  {rule.text}", "bold")
        say_path("Policy", result.policy)


def evaluate(
    source: options.ScenarioOptions,
    policy: Annotated[list[str], Option("--policy", metavar="P", help=POLICY_HELP)],
    episodes: options.Episodes = None,
    as_json: options.AsJson = False,
) -> None:
    """Score one policy against the intended behaviour."""
    from repgym.audit import single_policy
    from repgym.cli.bars import Bars

    resolved = source.load()
    result = single_policy.evaluate(
        resolved, policy=_one_or_several(policy), episodes=episodes, progress=Bars()
    )
    if as_json:
        print_json(result)
    else:
        _print_metrics(result, resolved)
        say()
        _print_scores(result)


def watch(
    source: options.ScenarioOptions,
    policy: Annotated[
        list[str] | None,
        Option(
            "--policy", metavar="P", help=f"{POLICY_HELP} Default: a run's winner, or intended."
        ),
    ] = None,
    frames: Annotated[int, Option("--frames", metavar="N", help="The most frames to draw.")] = 60,
    out: Annotated[
        str | None,
        Option("--out", metavar="DIR", help="A folder or a .gif. Default: runs/<name>-<time>."),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace that GIF.")] = False,
    as_json: options.AsJson = False,
) -> None:
    """Animate one episode as a GIF."""
    from repgym.audit.animation import run as watching
    from repgym.cli.bars import Bars

    resolved = source.load()
    with given_or_new_folder(out, resolved.name) as place:
        result = watching.watch(
            resolved,
            out=place,
            policy=_one_or_several(policy),
            frames=frames,
            overwrite=overwrite,
            progress=Bars(),
        )
    if as_json:
        print_json(result)
    else:
        say_path(f"{printable(result.policy)}, in {result.frames} frames", result.file)


def _one_or_several(policies: list[str] | None) -> str | list[str] | None:
    return policies[0] if policies and len(policies) == 1 else policies or None


def _print_metrics(result: "Simulation", scenario: "Scenario") -> None:
    from repgym.audit.evaluation.formatting import estimate

    say(f"{result.scenario}: {result.episodes:,} episodes of {result.policy or 'residents alone'}.")
    warn(result.warnings)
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
