"""The trials of the benchmark's reference learners, which are stored in the package.

Their runs go to runs/results/, where an interrupted one is finished. Delete the stored trials
to measure them again. A suite's anchors are found only once, since they are part of it.
"""

import json
from pathlib import Path

import benchmark_anchors
import benchmark_v2_anchors

from repgym.audit.benchmarking.page import ScoreLine, published_colour, scores_chart
from repgym.audit.benchmarking.result import THRESHOLDS, published
from repgym.audit.benchmarking.run import plan_benchmark, run_trials
from repgym.audit.benchmarking.suites import SUITES, V1, V2, Suite
from repgym.audit.storage.run_folder import RunFolder
from repgym.cli.bars import Bars
from repgym.envs.files.stored import write_whole

HERE = Path(__file__).parent
# The learners, and the policies that do not learn.
CONTESTANTS = {
    V1: (["random", "scripted", "ppo", "recurrent-ppo", "cma"], None),
    V2: (["scripted", "ppo", "recurrent-ppo", "cma", "rules"], ["reference"]),
}


def measure(suite: Suite) -> None:
    plan = plan_benchmark(*CONTESTANTS[suite], None, None, None, None, suite=suite.name)
    run = RunFolder(HERE.parent / "runs" / "results" / f"benchmark_{suite.version}")
    trials, _ = run_trials(plan, run, False, Bars(), None)
    if not suite.anchors_file.exists():
        if suite is V1:
            benchmark_anchors.find_anchors(plan, run, trials)
        else:
            benchmark_v2_anchors.find_anchors()
    rows = {
        name: ",\n".join(each.model_dump_json(exclude_defaults=True) for each in own)
        for name, own in trials.items()
    }
    lists = ",\n".join(f"{json.dumps(name)}: [\n{own}\n]" for name, own in rows.items())
    write_whole(suite.reference_trials_file, f"{{\n{lists}\n}}\n")


def main() -> None:
    for suite in SUITES:
        if not suite.reference_trials_file.exists():
            measure(suite)
        lines = [ScoreLine(s, s.name, published_colour(s)) for s in published(suite.tasks)]
        chart = scores_chart(lines, THRESHOLDS)
        write_whole(HERE / f"benchmark_{suite.version}.svg", chart.svg)


if __name__ == "__main__":
    main()
