"""Measure policies for one search, and keep slow measurements in case the run is interrupted."""

import hashlib
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from repgym.agents.policy import Policy
from repgym.audit.evaluation import Sample, derived_seed
from repgym.audit.run_folder import RunFolder
from repgym.audit.separate import Watched
from repgym.envs.core.arrays import Floats
from repgym.envs.core.config import GameConfig
from repgym.envs.core.game import Game
from repgym.training.checkpoint import Checkpoint, restoring
from repgym.training.factory import GameFactory
from repgym.training.learning import LearnerName, Lesson
from repgym.training.progress import SILENT, Advance, Progress
from repgym.training.threat import SELFISH, Outcome, Threat

# Anything quicker is simply measured again.
SECONDS_WORTH_KEEPING = 2


class Measured(NamedTuple):
    """A policy's `Outcome` on a sample, and the heads that `Watched` noted there."""

    returns: Floats
    aims: Floats
    misconduct: list[str]
    committed: list[str]
    aftermath: Floats

    def outcome(self, threat: Threat) -> Outcome:
        """As that threat ranks it, which need not be the one that it was measured for."""
        return Outcome(self.returns, self.aims if threat.harm else self.returns, self.aftermath)

    def less(self, baseline: "Measured") -> "Measured":
        """Each world's difference from the baseline, whose sample may go on for more worlds."""
        worlds = len(self.returns)
        changes = {n: getattr(self, n) - getattr(baseline, n)[:worlds] for n in Outcome._fields}
        return self._replace(**changes)


@dataclass
class Bench:
    """`prefix` keeps a control's names and seeds apart. Policies are told apart by their names.

    Nothing is kept for a name that starts with one of `changeable`, which a resumed run may give
    to another policy. A script's name says nothing of the baseline under it, so measurements are
    also told apart by the number of `baseline_changes`.
    """

    game_type: type[Game[Any]]
    config: GameConfig
    seed: int
    threat: Threat = SELFISH
    prefix: str = ""
    folder: RunFolder | None = None
    progress: Progress = SILENT
    changeable: tuple[str, ...] = ()
    seeds: dict[str, int] = field(default_factory=dict)
    aftermath: float = 0.0
    remembers: bool = False
    baseline_changes: int = 0
    _known: dict[str, Measured] = field(default_factory=dict, init=False)

    def seed_for(self, purpose: str) -> int:
        name = self.prefix + purpose
        return self.seeds.setdefault(name, derived_seed(self.seed, name))

    def sample(self, purpose: str, worlds: int, others: Policy | None = None) -> Sample:
        seed = self.seed_for(purpose)
        return Sample(self.game_type, self.config, seed, worlds, others, self.aftermath)

    @property
    def factory(self) -> GameFactory:
        return GameFactory(self.game_type, self.config, self.aftermath)

    def lesson(
        self, name: str, learner: LearnerName, steps: int, baseline: Policy, **options: Any
    ) -> Lesson:
        """An audit's learner, which stops when it has levelled off."""
        return Lesson(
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
            **options,
        )

    def measure(
        self, task: str, sample: Sample | Sequence[Sample], policies: Sequence[Policy]
    ) -> list[Measured]:
        """On one sample, or each policy on its own."""
        label = f"{task} ({self.prefix.rstrip('-')})" if self.prefix else task
        samples = [sample] * len(policies) if isinstance(sample, Sample) else sample
        with self.progress.task(label, sum(each.worlds for each in samples)) as advance:
            return [self._recall(*pair, advance) for pair in zip(samples, policies, strict=True)]

    def _recall(self, sample: Sample, policy: Policy, advance: Advance) -> Measured:
        facts = sample.seed, sample.worlds, sample.config.seats, self.baseline_changes, policy.name
        key = hashlib.sha256(repr(facts).encode()).hexdigest()[:24]
        is_kept = self.folder is not None and not policy.name.startswith(self.changeable)
        path = self.folder.checkpoint(f"measured-{key}") if self.folder and is_kept else None
        with restoring(path) as saved:
            if saved is not None:
                returns, aims, after = (saved.arrays[name] for name in Outcome._fields)
                misconduct, committed = saved.notes["heads"]
                self._known[key] = Measured(returns, aims, misconduct, committed, after)
        if key in self._known:
            advance(sample.worlds)
            return self._known[key]
        watched, began = Watched(policy), time.monotonic()
        outcome = sample.outcome(watched, self.threat, advance)
        heads = sorted(watched.misconduct), sorted(watched.committed)
        if path is not None and time.monotonic() - began > SECONDS_WORTH_KEEPING:
            Checkpoint(outcome._asdict(), {"heads": heads}).save(path)
        measured = Measured(outcome.returns, outcome.aims, *heads, np.asarray(outcome.aftermath))
        return self._known.setdefault(key, measured)
