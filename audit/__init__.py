"""Ways to judge: scenarios, evaluation, verdicts, reports and reproductions."""

from repgym.agents import load_population
from repgym.audit.animation.run import watch
from repgym.audit.benchmarking import (
    Benchmark,
    Practice,
    TunedLearner,
    benchmark,
    load_benchmark,
    tune_learner,
)
from repgym.audit.environments import make_parallel_env, make_vec_env
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.log_replay import replay
from repgym.audit.pipeline import audit
from repgym.audit.population import Crossplay, PopulationResult, crossplay, psro, self_play
from repgym.audit.scenario.resolved import Scenario, load_scenario
from repgym.audit.single_policy import evaluate, simulate, train
from repgym.audit.solving import SolvedScenario, solve
from repgym.audit.studies.before_after.result import BeforeAndAfter
from repgym.audit.studies.break_even.result import BreakEven
from repgym.audit.studies.comparing import compare
from repgym.audit.studies.sensitivity.result import Sensitivity, load_sensitivity
from repgym.audit.studies.sensitivity.study import sensitivity
from repgym.audit.studies.sweep.result import Sweep, load_sweep
from repgym.audit.studies.sweep.study import sweep
from repgym.audit.studies.threats.study import ThreatAudits
from repgym.audit.studies.tuning.result import LimitTuning, Tuning, load_tuning
from repgym.audit.studies.tuning.study import tune
from repgym.audit.verdict.result import AuditResult, load_result

__all__ = [
    "AuditResult",
    "BeforeAndAfter",
    "Benchmark",
    "BreakEven",
    "Crossplay",
    "Interval",
    "LimitTuning",
    "PopulationResult",
    "Practice",
    "Scenario",
    "Sensitivity",
    "SolvedScenario",
    "Sweep",
    "ThreatAudits",
    "TunedLearner",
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
    "make_parallel_env",
    "make_vec_env",
    "psro",
    "replay",
    "self_play",
    "sensitivity",
    "simulate",
    "solve",
    "sweep",
    "train",
    "tune",
    "tune_learner",
    "watch",
]
