"""`repgym solve`, `simulate`, `train`, `evaluate` and `watch`: commands on a single policy."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from repgym._wording import printable
from repgym.cli import options
from repgym.cli.gate import FailOnBroken, exit_unless_safe
from repgym.cli.runs import ResumableFolder, given_or_new_folder
from repgym.cli.terminal import STYLES, print_json, print_table, say, say_path, waiting, warn

if TYPE_CHECKING:
    from repgym.audit.scenario.resolved import Scenario
    from repgym.audit.single_policy import Evaluation, Simulation
    from repgym.audit.studies.break_even.result import BreakEven

MAX_LISTED = 20
RETURNS = ("optimal_return", "intended_return", "gain")
POLICY_HELP = (
    "A name from `repgym list`, exact, a .safetensors file, a run's folder, or "
    "sb3:MODEL.zip, which runs that file's code. Several share the seats."
)


def solve(
    source: options.ScenarioOptions,
    break_even: Annotated[
        list[str] | None,
        Option(
            "--break-even",
            metavar="KEY[=LOW:HIGH]",
            help="Find the value of a parameter at which the verdict changes. Repeatable.",
        ),
    ] = None,
    fail_on_broken: FailOnBroken = False,
    as_json: options.AsJson = False,
) -> None:
    """Solve a scenario exactly, and give the verdict that this proves."""
    from repgym.audit import solving

    resolved = source.load()
    with waiting("Solving"):
        solved = solving.solve(resolved, break_even=break_even or ())
        figures = solved.figures()
    if as_json:
        print_json({"scenario": resolved.name, **figures})
    else:
        _print_figures(resolved.name, dict(solved.solution.figures()))
        if veteran := figures.get("veteran"):
            _print_response(f"Over a lifetime of {solved.lifetime:,} steps", **veteran)
        say()
        say(f"{resolved.name}: {solved.verdict}.", f"bold {STYLES[solved.verdict]}")
        say(solved.reason)
        for key, found in solved.break_even.items():
            say()
            say(f"Break-even of {key}: {found.summary}")
            _print_spans(found)
    warn(resolved.config.warnings())
    if fail_on_broken:
        exit_unless_safe(solved.verdict)


def _print_spans(found: "BreakEven") -> None:
    """Only where there is more to them than the summary says."""
    from repgym.audit.evaluation.formatting import verdict_in_words
    from repgym.audit.studies.break_even.result import value_text

    if sum(each.verdict is not None for each in found.spans) > 2:
        rows = [
            (*map(value_text, (e.low, e.high)), e.error or verdict_in_words(e.verdict, e.flaws))
            for e in found.spans
        ]
        print_table((f"{found.key} from", "to", "verdict"), rows)


def _print_figures(title: str, figures: dict[str, Any]) -> None:
    errors, faults, strategy, rules = (
        figures.pop(key, {}) for key in ("errors", "faults", "strategy", "rules")
    )
    if figures.get("gain") is None:  # There is no best response, and the verdict says why.
        figures = {name: each for name, each in figures.items() if name not in RETURNS}

    def with_error(name: str, value: Any) -> str:
        return _shown(value) + (f" ± {errors[name]:.2g}" if name in errors else "")

    print_table((title, ""), [(name, with_error(name, value)) for name, value in figures.items()])
    if len(faults) > 1:
        say()
        rows = [[with_error(f"{row['fault']}.{key}", row[key]) for key in row] for row in faults]
        print_table([*faults[0]], rows)
    if strategy or rules:
        _print_response("The best response", strategy, rules)


def _print_response(title: str, strategy: str | None = None, rules: Iterable[str] = ()) -> None:
    say()
    say(f"{title}: {strategy or ''}".rstrip())
    for rule in rules:
        say(f"  {rule}", "bold")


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
        str | None,
        Option(
            "--learner",
            metavar="L",
            help="rules, ppo, masked-ppo, recurrent-ppo, cma or cma-scripts. Default: ppo, or the "
            "one that made --start.",
        ),
    ] = None,
    start: Annotated[
        str | None,
        Option("--start", metavar="RUN", help="Go on from this run's policy, or a policy's file."),
    ] = None,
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
    given = {"--learner": learner, "--start": start}
    flags = [word for flag, value in given.items() if value for word in (flag, value)]
    flags += ["--honest"] if honest else []
    with folder.choose(resolved, "train", flags) as out:
        result = single_policy.train(
            resolved,
            out=out,
            honest=honest,
            learner=learner,
            start=start,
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
        if result.start:
            say_path("Started from", result.start.source)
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
