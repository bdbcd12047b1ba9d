"""Tune the benchmark's baselines, measure them, and store both in the package.

Name suites or baselines as arguments to do only those. Several copies may run at once, and share
out the work. It goes to runs/results/, where an interrupted call's is found again.
To measure a baseline again, delete its entries in the two files of its suite in the package.
"""

import json
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from ledger import VERSION

from repgym.audit.benchmarking import tune_learner
from repgym.audit.benchmarking.charts import all_charts
from repgym.audit.benchmarking.reference_learners import REFERENCE_LEARNERS
from repgym.audit.benchmarking.result import published, published_trials
from repgym.audit.benchmarking.run import plan_benchmark, result_of, run_trials
from repgym.audit.benchmarking.suites import V1, V2, V3, Suite
from repgym.audit.benchmarking.tables import all_tables
from repgym.audit.benchmarking.tuned import stored_tunings, tunings_file
from repgym.audit.storage.identity import installed_digest
from repgym.audit.storage.run_folder import RunFolder
from repgym.envs.errors import suggest
from repgym.envs.files.stored import write_whole
from repgym.training.executors import Inline
from repgym.training.executors.progress import SILENT

HERE = Path(__file__).parent
WORK, SUMMARY = HERE.parent / "runs" / "results" / "benchmark", HERE / "benchmark.json"
# The one baseline that is a fixed policy.
REFERENCE = "reference"
LEARNERS = ("ppo", "recurrent-ppo", "ippo", "mappo", "cma", "rules", "single-rule", "scripted")
BASELINES = {
    V3: (*LEARNERS, "random", REFERENCE),
    V1: (*LEARNERS, "random", REFERENCE),
    V2: (*LEARNERS, "one-line", "random", REFERENCE),
}
FIGURES = ("standings", "curves")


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
    started = time.process_time()
    folder = WORK / installed_digest() / f"{suite.version}-{name}"
    if name != REFERENCE and REFERENCE_LEARNERS[name].choices and name not in stored_tunings(suite):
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
    print(f"{suite.version} {name}: {time.process_time() - started:.0f} CPU-seconds", flush=True)


def summarise(suite: Suite) -> None:
    """Write the figures and the tables that the page shows."""
    found = {each.name: each for each in published(suite.tasks)}
    scores = [found[name] for name in BASELINES[suite] if name in found]
    if not scores:
        return
    plan = plan_benchmark("random", None, None, None, None, None, suite=suite.name)
    result = result_of(plan, scores, [], 0)
    for name, chart in all_charts(result, FIGURES).items():
        write_whole(HERE / f"benchmark-{suite.version}" / f"{name}.svg", chart.svg)
    summary = {
        "tables": {name: [t.caption, t.markdown()] for name, t in all_tables(result).items()},
        "versions": sorted({trial.version for each in scores for trial in each.trials}),
        "missing": [name for name in BASELINES[suite] if name not in found],
    }
    store(SUMMARY, suite.version, lambda _: summary, depth=3)


def main(words: list[str]) -> None:
    known = dict.fromkeys(word for s, names in BASELINES.items() for word in (s.version, *names))
    for unknown in set(words) - known.keys():
        sys.exit(f'unknown suite or baseline "{unknown}". {suggest(unknown, known)}')
    WORK.mkdir(parents=True, exist_ok=True)
    suites = [suite for suite in BASELINES if suite.version in words] or [*BASELINES]
    named = set(words) - {suite.version for suite in BASELINES}
    for suite in suites:
        for name in (each for each in BASELINES[suite] if each in named or not named):
            # If the lock is taken, another copy of this script is measuring that baseline.
            with suppress(Timeout), FileLock(WORK / f"{suite.version}-{name}.lock", timeout=0):
                if name not in published_trials(suite):
                    measure(suite, name)
        with FileLock(WORK / "summarising.lock"):
            summarise(suite)


if __name__ == "__main__":
    main(sys.argv[1:])
