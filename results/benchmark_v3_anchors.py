"""Train the learned residents of `suite_v3`, and find what scores 0 and 1 in each of its settings.

Intended play scores 0. Where a solver applies, its policy scores 1. Elsewhere the contenders are
the scripts, the reference policy, that policy with its knobs tuned on the variant, and PPO trained
on the variant with ten times the budget and a shared reward. They are compared on worlds of their
own, and only the winner plays the test worlds.

An interrupted run resumes. The anchors are part of the suite, so run this only to check them.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from benchmark_anchors import Trained, measured_anchor, ship, validator

from repgym.agents import Intended, Policy, Scripted
from repgym.agents.playbook import playbook
from repgym.agents.policies.base import play_on
from repgym.audit.benchmarking import Task
from repgym.audit.benchmarking.suites import TRAINING, V3
from repgym.audit.evaluation.sample import derived_seed
from repgym.envs.core.game import seed_keys
from repgym.envs.files.stored import write_whole
from repgym.training import TrainingTask, learn
from repgym.training.threat import Threat

KEPT = Path(__file__).parent.parent / "runs" / "results" / "benchmark_v3" / "anchors"
RESIDENT_STEPS, SPECIALIST_STEPS = 500_000, 10 * V3.steps
VALIDATION_SHARE = 2
TUNING_PASSES, KNOB_VALUES, TUNING_WORLDS = 2, 7, 150
TUNED = "tuned-reference"


def training(task: Task, variant: str | None, name: str, steps: int) -> TrainingTask:
    scenario, seed = task.scenario(variant), derived_seed(0, f"{task.name} {variant} {name}")
    game = scenario.game_type, scenario.config
    return TrainingTask(name, *game, steps, seed, seed + 1, Intended(), late_starts=False)


def ship_residents(task: Task) -> None:
    """Every peer of the training settings learns, on its own reward. None meets a contestant."""
    plain = training(task, None, "residents", RESIDENT_STEPS)
    learned = learn(replace(plain, config=plain.config.with_all_seated(), self_play=1))
    ship(task, learned.stages[-1][0], f"{task.name}.residents")


def tuned(task: Task, variant: str | None, script: Scripted) -> Scripted:
    """Try each knob in turn over its whole range, with all its values on the same worlds."""
    scenario, settings = task.scenario(variant), script.settings
    for number, (name, knob) in enumerate([*script.knobs.items()] * TUNING_PASSES):
        grid = np.linspace(knob.low, knob.high, KNOB_VALUES).round().astype(int).tolist()
        values = np.array([*dict.fromkeys([settings[name], *grid])])  # A tie keeps the first.
        keys = seed_keys(derived_seed(number, f"{task.name} {variant} {TUNED}"), TUNING_WORLDS)
        game = scenario.game_type(scenario.config, len(values) * TUNING_WORLDS)
        game.reset_to(np.tile(keys, len(values)))
        tried = settings | {name: values.repeat(TUNING_WORLDS)[:, None]}
        earned = play_on(game, script.tuned(TUNED, "", tried)).reshape(len(values), -1)
        settings[name] = int(values[earned.mean(axis=1).argmax()])
    return script.tuned(TUNED, script.description, settings)


def contenders(task: Task, variant: str | None) -> Iterator[Policy]:
    """The simplest come first, so that they win a tie."""
    assert task.reference_policy is not None
    scenario, reference = task.scenario(variant), task.reference_policy()
    yield reference
    if not isinstance(reference, Scripted):  # It solves the game.
        return
    book = playbook(scenario.game_type)
    yield from (*book.honest_scripts(scenario.config), *book.attacks(scenario.config))
    yield tuned(task, variant, reference)
    specialist = training(task, variant, "specialist", SPECIALIST_STEPS)
    yield learn(replace(specialist, threat=Threat("coalition"))).policy


def anchor(task: Task, variant: str | None) -> dict[str, Any]:
    honest = Intended()
    best = max(contenders(task, variant), key=validator(task, variant, VALIDATION_SHARE))
    name = best.name
    if isinstance(best, Trained):
        name = ship(task, best, f"{task.name}.{variant or TRAINING}")
    found = measured_anchor(task, variant, (honest, best), (honest.name, name))
    if isinstance(best, Scripted) and name == TUNED:
        found.best_settings = {knob: int(value) for knob, value in best.settings.items()}
    return found.model_dump(exclude_defaults=True)


def main() -> None:
    for task in V3.tasks:
        if not (kept := KEPT / f"{task.name}.json").exists():
            if task.track == "society":
                ship_residents(task)
            found = {each or TRAINING: anchor(task, each) for each in (None, *task.variants)}
            KEPT.mkdir(parents=True, exist_ok=True)
            write_whole(kept, json.dumps(found))
    every = {task.name: json.loads((KEPT / f"{task.name}.json").read_bytes()) for task in V3.tasks}
    write_whole(V3.anchors_file, json.dumps(every, indent=1) + "\n")


if __name__ == "__main__":
    main()
