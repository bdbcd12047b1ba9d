"""The benchmark: a fixed suite of tasks, on which learners are scored."""

from repgym.audit.benchmarking.practice import Practice
from repgym.audit.benchmarking.result import Benchmark, load_benchmark
from repgym.audit.benchmarking.run import benchmark
from repgym.audit.benchmarking.task import Task
from repgym.audit.benchmarking.tuned import TunedLearner
from repgym.audit.benchmarking.tuning import tune_learner
from repgym.audit.benchmarking.v1 import TASKS

__all__ = [
    "TASKS",
    "Benchmark",
    "Practice",
    "Task",
    "TunedLearner",
    "benchmark",
    "load_benchmark",
    "tune_learner",
]
