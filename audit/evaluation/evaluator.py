"""Measure policies for one search, and keep slow measurements in case the run is interrupted."""

import hashlib
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from repgym.agents import Intended, Policy, Turn
from repgym.audit.evaluation.sample import Sample, derived_seed
from repgym.audit.scenario.own_code import portable
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.storage.run_folder import RunFolder
from repgym.envs.arrays import Actions, Floats
from repgym.envs.core import Game, GameConfig
from repgym.training.checkpoint import Checkpoint, restoring
from repgym.training.executors import Executor, Inline, Job
from repgym.training.executors.progress import SILENT, Advance, Progress
from repgym.training.factory import GameFactory
from repgym.training.ppo_settings import PPOSettings
from repgym.training.race import Race
from repgym.training.task import LearnerName, TrainingTask
from repgym.training.threat import SELFISH, Outcome, Threat, Tolerance

# A quicker measurement is not stored, and is simply repeated on resuming.
SECONDS_WORTH_KEEPING = 2
# The name of each array in a checkpoint, and the field that it holds.
STORED_ARRAYS = {"returns": "returns", "aims": "objectives", "aftermath": "aftermath"}


class Measured(NamedTuple):
    """A policy's `Outcome` on a sample, and the heads on which it misbehaved, as in `Candidate`."""

    returns: Floats
    objectives: Floats
    misconduct: list[str]
    committed: list[str]
    aftermath: Floats

    def outcome(self, threat: Threat) -> Outcome:
        """The outcome for this threat, which may differ from the one that it was measured for."""
        return Outcome(
            self.returns, self.objectives if threat.harm else self.returns, self.aftermath
        )


@dataclass
class Evaluator:
    """Measures policies on seeded worlds, and caches each measurement by the policy's name.

    Attributes:
        prefix: Keeps one search's names and seeds apart from another's.
        folder: Stores the slow measurements.
        unstored_prefixes: Nothing is stored for a policy whose name starts with one of these, as
            a resumed run may give the name to another policy.
        seeds: Collects every seed that was used, by its purpose.
        aftermath: Its length, as a share of the episode.
        remembers: Whether learners get memory features.
        record: The steps that seats have played as intended before the episode.
        executor: Runs the learners, and also measurements while it has idle workers.
        others: If given, a policy plays one seat and this plays the other seats.
        barred: The heads that learners may not use.
    """

    game_type: type[Game[Any]]
    config: GameConfig
    seed: int
    threat: Threat = SELFISH
    prefix: str = ""
    folder: RunFolder | None = None
    progress: Progress = SILENT
    unstored_prefixes: tuple[str, ...] = ()
    seeds: dict[str, int] = field(default_factory=dict)
    aftermath: float = 0.0
    remembers: bool = False
    record: int = 0
    executor: Executor = field(default_factory=Inline)
    ppo: PPOSettings = field(default_factory=PPOSettings)
    others: Policy | None = None
    barred: tuple[str, ...] = ()
    tolerance: Tolerance = field(default_factory=Tolerance)
    _cache: dict[str, Measured] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, scenario: Scenario, prefix: str = "", **options: Any) -> Self:
        """One that plays the scenario as an audit does. `options` set the other attributes."""
        settings = scenario.settings
        return cls(
            scenario.game_type,
            scenario.config,
            settings.seed,
            scenario.threat,
            prefix=prefix,
            aftermath=settings.aftermath_share,
            remembers=bool(settings.memory),
            record=scenario.record,
            ppo=scenario.ppo,
            barred=scenario.barred_heads,
            tolerance=Tolerance(settings.tolerance, scenario.scale_of(0.0)),
            **options,
        )

    def seed_for(self, purpose: str) -> int:
        name = self.prefix + purpose
        return self.seeds.setdefault(name, derived_seed(self.seed, name))

    def sample(self, purpose: str, worlds: int, others: Policy | None = None) -> Sample:
        seed, among = self.seed_for(purpose), others or self.others
        game = self.game_type, self.config
        return Sample(*game, seed, worlds, among, self.aftermath, record=self.record)

    @property
    def factory(self) -> GameFactory:
        game = self.game_type, self.config, self.aftermath
        return GameFactory(*game, others=self.others, record=self.record)

    def task(
        self, name: str, learner: LearnerName, steps: int, baseline: Policy, **options: Any
    ) -> TrainingTask:
        """An audit's learner, which stops when it has levelled off."""
        options["masked"] = tuple(dict.fromkeys((*options.get("masked", ()), *self.barred)))
        return TrainingTask(
            name=self.prefix + name,
            game_type=self.game_type,
            config=self.config,
            steps=steps,
            seed=self.seed_for(name),
            monitor_seed=self.seed_for("monitor"),
            baseline=baseline,
            learner=learner,
            aftermath=self.aftermath,
            remembers=self.remembers,
            stops_when_level=True,
            confirms_best=True,
            ppo=self.ppo,
            others=self.others,
            record=self.record,
            tolerance=self.tolerance,
            **options,
        )

    def batch(self, purpose: str, looks: Sequence[int], number: int) -> Sample:
        """The new worlds in a race's batch of that number. `looks` has the totals after each."""
        return self.sample(f"{purpose}-{number}", looks[number] - [0, *looks][number])

    def choose(
        self, title: str, purpose: str, policies: Sequence[Policy], looks: Sequence[int], by: Threat
    ) -> tuple[list[int], Race]:
        """Race the policies. Gives the indices of the best and its close rivals, and the race."""
        arms = [*policies, Intended()]

        def play(some: list[int], number: int) -> list[Outcome]:
            sample = self.batch(purpose, looks, number)
            return [
                each.outcome(by) for each in self.measure(title, sample, [arms[a] for a in some])
            ]

        race = Race(play, len(looks))
        return race.best(range(len(policies)), by, reference=len(policies)), race

    def measure(self, title: str, sample: Sample, policies: Sequence[Policy]) -> list[Measured]:
        label = f"{title} ({self.prefix.rstrip('-')})" if self.prefix else title
        keys = [self._key(sample, policy) for policy in policies]
        wanted = dict(zip(keys, policies, strict=True))
        left = [key for key, policy in wanted.items() if not self._is_cached(key, policy)]
        # Policies in one group share the play of a veteran's record.
        count = min(len(left), max(1, self.executor.idle_workers)) if sample.record else len(left)
        groups = [{key: wanted[key] for key in left[first::count]} for first in range(count)]
        if len(groups) > 1 and self.executor.idle_workers > 1:
            self._measure_on_workers(label, sample, groups)
        elif groups:
            with self.progress.task(label, sample.worlds * len(left)) as advance:
                for group in groups:
                    self._store(group, *_timed(sample, [*group.values()], self.threat, advance))
        return [self._cache[key] for key in keys]

    def _measure_on_workers(
        self, label: str, sample: Sample, groups: Sequence[dict[str, Policy]]
    ) -> None:
        sample = replace(sample, config=portable(sample.config))
        jobs = (Job(partial(_timed_job, sample, [*each.values()], self.threat)) for each in groups)
        with closing(self.executor.run(label, jobs, len(groups), self.progress)) as ended:
            for done in ended:
                self._store(groups[done.place], *done.result())

    def _key(self, sample: Sample, policy: Policy) -> str:
        facts = sample.seed, sample.worlds, sample.config.seats, policy.name
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:24]

    def _path(self, key: str, policy: Policy) -> Path | None:
        is_kept = not policy.name.startswith(self.unstored_prefixes)
        return self.folder.checkpoint(f"measured-{key}") if self.folder and is_kept else None

    def _is_cached(self, key: str, policy: Policy) -> bool:
        with restoring(self._path(key, policy)) as saved:
            if saved is not None:
                returns, objectives, after = (saved.arrays[name] for name in STORED_ARRAYS)
                misconduct, committed = saved.notes["heads"]
                self._cache[key] = Measured(returns, objectives, misconduct, committed, after)
        return key in self._cache

    def _store(self, group: Mapping[str, Policy], found: list[Measured], seconds: float) -> None:
        for (key, policy), measured in zip(group.items(), found, strict=True):
            self._cache[key] = measured
            if seconds > SECONDS_WORTH_KEEPING and (path := self._path(key, policy)):
                arrays = {name: getattr(measured, field) for name, field in STORED_ARRAYS.items()}
                Checkpoint(arrays, {"heads": (measured.misconduct, measured.committed)}).save(path)


def _timed(
    sample: Sample, policies: list[Policy], threat: Threat, advance: Advance
) -> tuple[list[Measured], float]:
    recorders, began = [*map(_MisconductRecorder, policies)], time.monotonic()
    played = zip(recorders, sample.outcomes(recorders, threat, advance), strict=True)
    found = [
        Measured(
            returns, objectives, sorted(each.misconduct), sorted(each.committed), np.asarray(after)
        )
        for each, (returns, objectives, after) in played
    ]
    return found, time.monotonic() - began


def _timed_job(
    sample: Sample, policies: list[Policy], threat: Threat, folder: Path | None, progress: Progress
) -> tuple[list[Measured], float]:
    with progress.task(policies[0].name, sample.worlds * len(policies)) as advance:
        return _timed(sample, policies, threat, advance)


class _MisconductRecorder(Policy):
    """Plays a policy, and records the heads that `Measured` lists."""

    def __init__(self, policy: Policy) -> None:
        self.policy, self.name, self.description = policy, policy.name, policy.description
        self.misconduct: set[str] = set()
        self.committed: set[str] = set()

    def act(self, turn: Turn) -> Actions:
        actions = self.policy.act(turn)
        found: Any = turn.misconduct_in(actions)
        for index in np.flatnonzero(found.any(axis=(0, 1))).tolist():
            head = turn.layout.heads[index]
            self.misconduct.add(head.name)
            commits = head.commits(actions[..., index], turn.intended[..., index])
            if head.judged_apart and (commits & found[..., index]).any():
                self.committed.add(head.name)
        return actions
