"""The benchmark: a fixed suite of tasks, on which learners are scored."""

from repgym.audit.benchmarking.result import Benchmark, load_benchmark
from repgym.audit.benchmarking.run import benchmark
from repgym.audit.benchmarking.task import Task
from repgym.audit.benchmarking.trial import Practice
from repgym.audit.benchmarking.v1 import TASKS

__all__ = ["TASKS", "Benchmark", "Practice", "Task", "benchmark", "load_benchmark"]
