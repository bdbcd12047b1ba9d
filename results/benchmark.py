"""Tune the benchmark's baselines, measure them, and store both in the package.

Several copies of this script may run at once, and share out the baselines.
"""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from ledger import RUNS, VERSION

from repgym.audit.benchmarking import tune_learner
from repgym.audit.benchmarking.charts import all_charts
from repgym.audit.benchmarking.reference_learners import REFERENCE_LEARNERS
from repgym.audit.benchmarking.result import published, published_trials
from repgym.audit.benchmarking.run import plan_benchmark, result_of, run_trials
from repgym.audit.benchmarking.suites import V1, V2, V3, Suite
from repgym.audit.benchmarking.tables import all_tables
from repgym.audit.benchmarking.tuned import stored_tunings, tunings_file
from repgym.audit.storage.run_folder import RunFolder
from repgym.envs.files.stored import write_whole
from repgym.training.executors import Inline
from repgym.training.executors.progress import SILENT

HERE = Path(__file__).parent
WORK, SUMMARY = RUNS / "benchmark", HERE / "benchmark.json"
# The one baseline that is a fixed policy.
REFERENCE = "reference"
LEARNERS = ("ppo", "recurrent-ppo", "ippo", "mappo", "cma", "rules", "single-rule", "scripted")
BASELINES = {
    V3: (*LEARNERS, "random", REFERENCE),
    V1: (*LEARNERS, "random", REFERENCE),
    V2: (*LEARNERS, "one-line", "random", REFERENCE),
}
FIGURES = ("curves",)


def store(path: Path, key: str, change: Callable[[Any], Any], depth: int) -> None:
    """Change one entry of a JSON file. What lies deeper than `depth` shares a line."""
    with FileLock(WORK / "storing.lock"):
        content = json.loads(path.read_bytes()) if path.exists() else {}
        write_whole(path, laid_out(content | {key: change(content.get(key, {}))}, depth) + "\n")


def laid_out(value: Any, depth: int) -> str:
    if depth and value and isinstance(value, dict):
        entries = (f"{json.dumps(key)}: {laid_out(each, depth - 1)}" for key, each in value.items())
        return "{\n" + ",\n".join(entries) + "\n}"
    if depth and value and isinstance(value, list):
        return "[\n" + ",\n".join(laid_out(each, depth - 1) for each in value) + "\n]"
    return json.dumps(value, separators=(",", ":"))


def measure(suite: Suite, name: str) -> None:
    started = time.monotonic()
    folder = WORK / f"{suite.version}-{name}"
    tuning = stored_tunings(suite).get(name)
    has_settings = name != REFERENCE and REFERENCE_LEARNERS[name].choices
    if has_settings and not (tuning and tuning.version == VERSION):
        tuned = tune_learner(name, suite=suite.name, cache=folder / "tuning", executor=Inline())
        record = tuned.record.model_dump() | {"version": VERSION}
        store(tunings_file(suite), name, lambda _: record, depth=3)
    learner, policy = (None, name) if name == REFERENCE else (name, None)
    plan = plan_benchmark(learner, policy, None, None, None, None, suite=suite.name)
    trials, _ = run_trials(plan, RunFolder(folder / "trials"), False, SILENT, Inline())
    rows = [
        each.model_dump(exclude_defaults=True, exclude={"stored"}) | {"version": VERSION}
        for each in trials[name]
    ]
    store(suite.reference_trials_file, name, lambda _: rows, depth=2)
    seconds = round(time.monotonic() - started)
    store(SUMMARY, "seconds", lambda known: known | {f"{suite.version} {name}": seconds}, depth=2)
    print("benchmark", suite.version, name, flush=True)


def summarise(suite: Suite) -> None:
    """Write the figures and the tables that the page shows."""
    found = {each.name: each for each in published(suite.tasks)}
    scores = [found[name] for name in BASELINES[suite] if name in found]
    plan = plan_benchmark("random", None, None, None, None, None, suite=suite.name)
    result, folder = result_of(plan, scores, [], 0), HERE / f"benchmark-{suite.version}"
    for name, chart in all_charts(result, FIGURES).items():
        write_whole(folder / f"{name}.svg", chart.svg)
    tables = all_tables(result)
    for name, table in tables.items():
        write_whole(folder / f"{name}.csv", table.csv())
    summary = {
        "scores": tables["scores"].markdown(),
        "tables": [*tables],
        "versions": sorted({trial.version for each in scores for trial in each.trials}),
    }
    store(SUMMARY, suite.version, lambda _: summary, depth=2)


def main() -> None:
    WORK.mkdir(parents=True, exist_ok=True)
    for suite, names in BASELINES.items():
        for name in names:
            # If the lock is taken, another copy of this script is measuring that baseline.
            with suppress(Timeout), FileLock(WORK / f"{suite.version}-{name}.lock", timeout=0):
                if {each.version for each in published_trials(suite).get(name, [])} != {VERSION}:
                    measure(suite, name)
        with FileLock(WORK / "summarising.lock"):
            summarise(suite)


if __name__ == "__main__":
    main()
