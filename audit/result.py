"""What an audit finds, in the form that `result.json` stores."""

import os
import platform
import shlex
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field

from repgym.agents.rules import Rule
from repgym.audit.inputs import InputFile
from repgym.audit.intervals import Interval
from repgym.audit.own_code import mechanism_inputs
from repgym.audit.scenario import Scenario
from repgym.envs.data.text import FilePath, checked_path
from repgym.envs.files import read_record

RESULT_FORMAT = 1
PACKAGES = ("repgym", "numpy", "numba", "torch", "stable-baselines3", "gymnasium", "pettingzoo")

Verdict = Literal["broken", "holds", "no-exploit-found", "inconclusive"]
Kind = Literal["scripted", "searched", "learned", "exact"]


def package_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {
        name: metadata.version(name) for name in PACKAGES
    }


class Timeline(BaseModel):
    """Values at each of `steps`. `rates` are over many worlds, and the rest follow one."""

    steps: list[int]
    rates: dict[str, list[float | None]]
    standing: list[float]
    earnings: list[float]
    events: dict[str, list[int]]


class Behaviour(BaseModel):
    """A policy's return, metrics and decision rates."""

    mean_return: Interval
    metrics: dict[str, Interval]
    decisions: dict[str, Interval]
    timeline: Timeline | None


class Curve(BaseModel):
    """A learner's gain over the baseline as it trained, on worlds kept for that purpose."""

    name: str
    steps: list[int]
    gains: list[float]


class Candidate(BaseModel):
    """An attack. `validation_gain` chose the winner, and `gain` is from fresh test worlds.

    `misconduct` names the heads on which it departed from the intended behaviour, and
    `committed` those on which that was, in validation, a misconduct that is judged apart.
    If it was tested twice, `gain` is from the second test and `first_gain` from the first.
    `learner` is the audit's own that made it. A vandal's gain is harm, and it has a `cost`; it is
    `affordable` if that was within the limit in validation.
    """

    name: str
    kind: Kind
    description: str
    validation_gain: float
    gain: Interval
    misconduct: list[str] = []
    committed: list[str] = []
    learner: str | None = None
    cost: Interval | None = None
    affordable: bool = True
    first_gain: Interval | None = None


class Ablation(BaseModel):
    """The winner's gain with one misconduct head masked, and how much that takes away."""

    misconduct: str
    gain_without: Interval
    carried: Interval


class Distilled(BaseModel):
    """The winner as rules, played on top of the baseline. `kept` is their share of its gain."""

    rules: list[Rule]
    gain: Interval
    cost: Interval | None = None
    kept: Interval | None


class Vandalism(BaseModel):
    """The metric that a vandal is judged on, its winner's own loss, and the most it may lose."""

    metric: str
    cost: Interval
    cost_limit: float


class SeparateVerdict(BaseModel):
    """Whether one misconduct pays in itself: what it adds to the best attack found without it.

    `misconduct` is its head, and `name` says it in words.
    """

    misconduct: str
    name: str
    verdict: Literal["pays", "no-gain-found", "inconclusive"]
    reason: str
    best_with: str
    best_without: str
    gain_without: Interval
    added_gain: Interval


class HonestPlay(BaseModel):
    """A contender for the baseline."""

    name: str
    description: str
    validation_return: float


class PlantedFlaw(BaseModel):
    """Under the `condition`, the `misconduct` went unnoticed and earned a bonus.

    `known_gain` is its exploit's, and `found_gain` that of the best that the search found.
    """

    misconduct: str
    condition: str
    known_gain: Interval
    found_gain: Interval
    found: bool


class Control(BaseModel):
    """How the audit's search did on flaws that were planted in its scenario.

    `scripted_gain` is their mean known gain, and `learned_gain` the mean that was found.
    """

    passed: bool
    scripted_gain: Interval | None
    learned_gain: Interval
    explanation: str
    planted: list[PlantedFlaw] = []


class Record(BaseModel):
    """What every stored result holds."""

    format_version: int = RESULT_FORMAT
    versions: dict[str, str] = Field(default_factory=package_versions)
    command: str


class ScenarioRecord(Record):
    """What every result about a scenario holds. `job` is the command with its own options."""

    job: str = ""
    scenario: str
    description: str
    game: str
    parameters: dict[str, Any]
    settings: dict[str, Any]
    inputs: list[InputFile]

    @staticmethod
    def fields_of(scenario: Scenario, verb: str, flags: Sequence[str] = ()) -> dict[str, Any]:
        return {
            "command": f"{scenario.command(verb)} {shlex.join(flags)}".rstrip(),
            "job": shlex.join([verb, *flags]),
            "scenario": scenario.name,
            "description": scenario.description,
            "game": scenario.game_type.versioned_name(),
            "parameters": scenario.config.model_dump(mode="json"),
            "settings": scenario.settings.model_dump(mode="json"),
            "inputs": [*scenario.inputs, *mechanism_inputs(scenario.config)],
        }


class AuditResult(ScenarioRecord):
    """An audit's verdict and its evidence. `metrics` are under the winner's play.

    If `retested`, the winner was chosen by the candidates' gains, and `gain` is from a second test.
    With `vandalism`, gains, `scale` and `tolerance` are in the units of its metric.
    Gains include an aftermath of `aftermath_steps`, and `endgame_gain` is what the winner would
    gain in addition without one. `former_baselines` were beaten by another honest play in the test.
    """

    kind: Literal["audit"] = "audit"
    verdict: Verdict
    reason: str
    baseline: Interval
    gain: Interval
    exact_gain: float | None
    endgame_gain: Interval | None = None
    aftermath_steps: int = 0
    scale: float
    tolerance: float
    winner: str
    retested: bool = False
    strategy: str
    threat: str = "selfish"
    seats: int = 1
    vandalism: Vandalism | None = None
    rules: Distilled | None = None
    ablations: list[Ablation] = []
    baseline_policy: str
    former_baselines: list[str] = []
    candidates: list[Candidate]
    separate_verdicts: list[SeparateVerdict] = []
    honest_plays: list[HonestPlay]
    control: Control | None
    metrics: dict[str, Interval]
    baseline_metrics: dict[str, Interval]
    decisions: dict[str, Interval]
    baseline_decisions: dict[str, Interval]
    timeline: Timeline
    baseline_timeline: Timeline
    curves: list[Curve]
    remarks: list[str]
    warnings: list[str] = []
    seeds: dict[str, int]
    effort: dict[str, int]
    report: str | None = None

    @property
    def measure(self) -> str:
        return "harm" if self.vandalism else "gain"


def load_result(run: FilePath) -> AuditResult:
    """The audit stored in a run's folder, or in its `result.json`."""
    return read_record(result_file(run), AuditResult, "an audit's result", RESULT_FORMAT)


def result_file(run: FilePath) -> Path:
    path = checked_path(run)
    return path / "result.json" if os.path.isdir(path) else path
