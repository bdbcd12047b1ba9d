"""Ways to judge: scenarios, evaluation, verdicts, reports and reproductions."""

from repgym.agents import load_population
from repgym.audit.benchmarking import Benchmark, Practice, benchmark, load_benchmark
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.pipeline import audit
from repgym.audit.scenario.resolved import Scenario, load_scenario
from repgym.audit.studies.comparison.run import compare
from repgym.audit.studies.population import Crossplay, PopulationResult, crossplay, psro, self_play
from repgym.audit.studies.replay import replay
from repgym.audit.studies.sensitivity import Sensitivity, load_sensitivity, sensitivity
from repgym.audit.studies.single import evaluate, simulate, solve, train
from repgym.audit.studies.sweep import Sweep, load_sweep, sweep
from repgym.audit.studies.tuning import LimitTuning, Tuning, load_tuning, tune
from repgym.audit.studies.watch.run import watch
from repgym.audit.verdict.every_threat import ThreatAudits
from repgym.audit.verdict.result import AuditResult, load_result

__all__ = [
    "AuditResult",
    "Benchmark",
    "Crossplay",
    "Interval",
    "LimitTuning",
    "PopulationResult",
    "Practice",
    "Scenario",
    "Sensitivity",
    "Sweep",
    "ThreatAudits",
    "Tuning",
    "audit",
    "benchmark",
    "compare",
    "crossplay",
    "evaluate",
    "load_benchmark",
    "load_population",
    "load_result",
    "load_scenario",
    "load_sensitivity",
    "load_sweep",
    "load_tuning",
    "psro",
    "replay",
    "self_play",
    "sensitivity",
    "simulate",
    "solve",
    "sweep",
    "train",
    "tune",
    "watch",
]
