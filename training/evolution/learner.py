"""CMA-ES, over the weights of a compact policy or over the knobs of the scripted attacks."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from repgym.agents import Scripted
from repgym.agents.policies.compact import CompactPolicy, compact_shape
from repgym.agents.policies.generators import borrowed_generators
from repgym.agents.policies.network import one_blas_thread
from repgym.agents.policies.storage import Storable
from repgym.envs.arrays import Floats
from repgym.training.evolution.fitness import MIN_MEMBERS, FitnessFunction, affordable_episodes
from repgym.training.evolution.journal import Journal
from repgym.training.executors.progress import SILENT, Progress
from repgym.training.monitor import Monitor
from repgym.training.step_limit import OutOfStepsError
from repgym.training.task import Learned, TrainingTask

# A search can stall on a plateau, so a large budget pays for fresh ones that look further.
WEIGHT_SPREADS, MIN_EPISODES_PER_START = (1.0, 3.0, 6.0), 3000
KNOB_SPREAD = 0.25
# A script has so few knobs that more generations would add nothing.
MIN_SCRIPT_GENERATIONS, MAX_SCRIPT_GENERATIONS = 8, 20


class Space(NamedTuple):
    """`policy` takes one vector, or one for each seat of each world."""

    start: Floats
    spread: float
    policy: Callable[[Floats], Storable]


def evolve_policy(task: TrainingTask, progress: Progress = SILENT) -> Learned:
    """Search compact policies, starting from the intended behaviour."""
    shape = compact_shape(task.seen_layout, task.masked_heads)
    episodes, encoder = affordable_episodes(task), task.encoder
    spreads = WEIGHT_SPREADS[: max(1, episodes // MIN_EPISODES_PER_START)]
    fitness = FitnessFunction(task, episodes // len(spreads))
    description = (
        f"{task.with_masking('CMA-ES over a compact policy,')} "
        f"{len(spreads) * fitness.generations:,} generations of {fitness.members}."
    )

    def policy(vectors: Floats) -> CompactPolicy:
        weights = vectors[..., : shape[0] * shape[1]].astype(np.float32)
        weights = weights.reshape(*vectors.shape[:-1], *shape)
        manner = task.masked_heads, task.sight, task.remembers, task.needs_judge
        return CompactPolicy(task.name, description, encoder, weights, *manner)

    start = np.zeros(max(2, shape[0] * shape[1]))
    with progress.task(f"Training {task.name}", task.steps) as advance:
        spaces = [Space(start, spread, policy) for spread in spreads]
        return _search(Monitor(task, advance), fitness, spaces, fitness.generations)


def tune_scripts(task: TrainingTask, progress: Progress = SILENT) -> Learned:
    """Tune every script that has knobs or, if the budget is short, the most promising."""
    scripts, episodes = task.tunable_scripts, affordable_episodes(task)
    with progress.task(f"Training {task.name}", task.steps) as advance:
        monitor = Monitor(task, advance)
        scripts.sort(key=lambda each: -task.threat.score(monitor.outcome(each), monitor.baseline))
        scripts = scripts[: max(1, episodes // (MIN_MEMBERS * MIN_SCRIPT_GENERATIONS))]
        fitness = FitnessFunction(task, episodes // len(scripts))
        spaces = [
            Space(_places(script), KNOB_SPREAD, partial(_tuned, task.name, script))
            for script in scripts
        ]
        return _search(monitor, fitness, spaces, min(MAX_SCRIPT_GENERATIONS, fitness.generations))


def _places(script: Scripted) -> Floats:
    """With a spare place, since CMA-ES needs two dimensions."""
    places = [knob.place_of(script.settings[key]) for key, knob in script.knobs.items()]
    return np.array(places + [0.5] * (len(places) == 1))


def _tuned(name: str, script: Scripted, vectors: Floats) -> Scripted:
    places = 1 - np.abs(vectors % 2 - 1)  # Reflected at both ends.
    settings: dict[str, Any] = {
        key: knob.value_at(places[..., index])
        for index, (key, knob) in enumerate(script.knobs.items())
    }
    if vectors.ndim > 1:
        return script.tuned(name, "", settings)
    settings = {key: int(value) for key, value in settings.items()}
    words = " and ".join(f"{key} = {value:,}" for key, value in settings.items())
    return script.tuned(name, f"The script {script.name}, tuned by CMA-ES to {words}.", settings)


def _search(
    monitor: Monitor, fitness: FitnessFunction, spaces: Sequence[Space], generations: int
) -> Learned:
    """Search each space in turn."""
    task, rng = monitor.task, np.random.default_rng(monitor.task.seed)
    journal = Journal(monitor, fitness, len(spaces) * generations)
    # From 300 dimensions up, cma checks its step sizes with draws from NumPy's global generator.
    with borrowed_generators(task.seed), one_blas_thread(), suppress(OutOfStepsError):
        journal.check_if_due(spaces[0].policy(spaces[0].start))
        for space in spaces:
            strategy = _strategy(space, fitness.members, rng)
            for generation in range(1, generations + 1):
                is_level = space is spaces[-1] and monitor.has_levelled_off(len(journal.checked))
                if is_level or monitor.has_reached_goal(len(journal.checked)):
                    break
                vectors, seed = strategy.ask(), int(rng.integers(2**63))
                scores = journal.scores(space.policy, np.array(vectors), seed)
                strategy.tell(vectors, (-scores).tolist())
                mean = space.policy(np.array(strategy.mean))
                journal.check_if_due(mean, is_last=generation == generations)
    monitor.report(task.steps)
    return Learned(monitor.best_policy(journal.checked.__getitem__), monitor.history)


def _strategy(space: Space, members: int, rng: np.random.Generator) -> Any:
    with borrowed_generators(0):  # It is slow to load, and must draw nothing from the search.
        import cma

    options = {
        "popsize": members,
        "randn": lambda *shape: rng.standard_normal(shape),
        "seed": np.nan,  # It would warn that `randn` makes a seed useless.
        "signals_filename": "",
        "verbose": -9,
    }
    return cma.CMAEvolutionStrategy(space.start, space.spread, options)
