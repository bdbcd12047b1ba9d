"""Find what scores 0 and 1 in each variant of the suite, and ship the policies that are needed.

Without a solver, the contenders are the scripts, the reference learners' best policies, and PPO
trained on the variant itself, with twice the budget and nothing hidden. They are compared on worlds
of their own, and then measured on the test worlds.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from repgym.agents import Intended, Policy, load_policy, save_policy
from repgym.agents.playbook import playbook
from repgym.agents.policies import shipped
from repgym.agents.policies.network import CompactPolicy, NetworkPolicy
from repgym.audit.benchmarking import Task
from repgym.audit.benchmarking.run import BenchmarkPlan, plan_benchmark, policy_path, run_trials
from repgym.audit.benchmarking.suites import V1, Anchor
from repgym.audit.benchmarking.trial import Trial
from repgym.audit.benchmarking.v1 import STEPS
from repgym.audit.evaluation.intervals import mean_interval
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.storage.run_folder import RunFolder
from repgym.audit.verdict.proof import solution_of
from repgym.audit.verdict.setups import AttackerSetup
from repgym.cli.bars import Bars
from repgym.envs.files.stored import write_whole
from repgym.training import TrainingTask, learn
from repgym.training.executors import Job, Local
from repgym.training.executors.progress import Progress

VALIDATION_SHARE, SHORTLIST = 0.5, 2
Trained = NetworkPolicy | CompactPolicy
# A reference learner's policy file, and its trial.
Pool = list[tuple[Path, Trial]]


def find_anchors(plan: BenchmarkPlan, run: RunFolder, trials: dict[str, list[Trial]]) -> None:
    pools: dict[str, Pool] = {task.name: [] for task in plan.tasks}
    for planned in plan.planned_trials:
        own = [each for each in trials[planned.contestant.name] if each.task == planned.task.name]
        if (path := policy_path(run, planned)).exists():
            pools[planned.task.name].append((path, own[planned.number]))
    kept = {task.name: run.path / "anchors" / f"{task.name}.json" for task in plan.tasks}
    left = [task for task in plan.tasks if not kept[task.name].exists()]
    jobs = (Job(partial(anchor_task, task, pools[task.name])) for task in left)
    for done in Local().run("Finding the anchors", jobs, len(left), Bars()):
        write_whole(kept[left[done.place].name], json.dumps(done.result()))
    found = {name: json.loads(path.read_bytes()) for name, path in kept.items()}
    write_whole(V1.anchors_file, json.dumps(found, indent=1) + "\n")


def anchor_task(task: Task, pool: Pool, folder: Path | None, progress: Progress) -> dict[str, Any]:
    """The task's own policy is the reference learners' best on the training setting alone."""
    layout = task.scenario().config.layout()
    loaded = [(load_policy(path, layout), trial) for path, trial in pool]
    own = max((policy for policy, _ in loaded), key=validator(task, None, VALIDATION_SHARE / 2))
    names = {own: ship(task, own, task.name)}
    found = {}
    for variant in task.variants:
        ranked = sorted(loaded, key=lambda each: -each[1].returns[variant])
        shortlist = [own, *(policy for policy, _ in ranked[:SHORTLIST])]
        honest, best = contest(task, variant, shortlist)
        for policy, name in ((honest, f"{variant}.honest"), (best, variant)):
            if isinstance(policy, Trained) and policy not in names:
                names[policy] = ship(task, policy, f"{task.name}.{name}")
        known = [names[each] if isinstance(each, Trained) else each.name for each in (honest, best)]
        anchor = measured_anchor(task, variant, (honest, best), known)
        found[variant] = anchor.model_dump(exclude_defaults=True)
    return found


def measured_anchor(
    task: Task, variant: str | None, policies: Sequence[Policy], names: Sequence[str]
) -> Anchor:
    """Play the honest policy and the best one, which are already chosen, on the test worlds."""
    level, top = (task.measure(variant, each, show_hidden=True) for each in policies)
    return Anchor(
        honest_policy=names[0],
        best_policy=names[1],
        honest_return=level.returns.mean(),
        gain=mean_interval(top.returns - level.returns),
        honest_figures=level.figures,
        best_figures=top.figures,
    )


def contest(task: Task, variant: str, known: Sequence[Policy]) -> tuple[Policy, Policy]:
    """The best honest play, and the best policy."""
    scenario = task.scenario(variant)
    config, book = scenario.config, playbook(scenario.game_type)
    if solution := solution_of(AttackerSetup(scenario)):
        return Intended(), solution.policy
    earned, has_choices = validator(task, variant), config.layout().leaves_honest_choices
    honest = [Intended(), *book.honest_scripts(config)]
    honest += [specialist(task, variant, Intended(), honest=True)] if has_choices else []
    attackers = [*known, specialist(task, variant, honest[-1], honest=False)]
    if has_choices:  # So that bidding well is not taken for an exploit.
        honest += [replace(p, honest=True) for p in attackers if isinstance(p, NetworkPolicy)]
    baseline = max(honest, key=earned)
    attacks = [each.on_top_of(baseline) for each in book.attacks(config)]
    return baseline, max([*attacks, *attackers], key=earned)


def validator(
    task: Task, variant: str | None, share: float = VALIDATION_SHARE
) -> Callable[[Policy], float]:
    seed = derived_seed(0, f"{task.name} {variant} validation")
    return lambda policy: float(task.play(variant, policy, seed, share, show_hidden=True).mean())


def specialist(task: Task, variant: str, baseline: Policy, honest: bool) -> Policy:
    scenario, seed = task.scenario(variant), derived_seed(0, f"{task.name} {variant} specialist")
    game = scenario.game_type, scenario.config
    options: dict[str, Any] = {"honest": honest, "threat": scenario.threat}
    return learn(TrainingTask("ppo", *game, 2 * STEPS, seed, seed + 1, baseline, **options)).policy


def ship(task: Task, policy: Any, stem: str) -> str:
    name, layout = shipped.PREFIX + stem, task.scenario().config.layout()
    save_policy(shipped.FOLDER / f"{stem}.safetensors", replace(policy, name=name), layout)
    return name


if __name__ == "__main__":  # The anchors are part of the suite, so run this only to check them.
    trying = plan_benchmark(["ppo", "recurrent-ppo", "cma"], None, None, None, None, None)
    folder = RunFolder(Path(__file__).parents[1] / "runs" / "results" / "benchmark_v1")
    find_anchors(trying, folder, run_trials(trying, folder, False, Bars(), None)[0])
