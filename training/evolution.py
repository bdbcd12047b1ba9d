"""CMA-ES, over the weights of a compact policy or the tunable parameters of scripted attacks."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from repgym.agents import Policy, Scripted
from repgym.agents.policies.base import play_on
from repgym.agents.policies.generators import borrowed_generators
from repgym.agents.policies.network import CompactPolicy, compact_shape, one_blas_thread
from repgym.agents.policies.storage import Storable
from repgym.envs.arrays import Floats
from repgym.training.checkpoint import Checkpoint, Checkpointer
from repgym.training.cost import POPULATION_SEAT_COST, PPO_STEP_COST
from repgym.training.executors.progress import SILENT, Progress
from repgym.training.factory import OutOfStepsError
from repgym.training.monitor import Monitor
from repgym.training.task import Learned, TrainingTask
from repgym.training.threat import Outcome

MIN_MEMBERS, MAX_PEERS = 8, 16_384
# A search may have this many times the generations that it wants.
EXTRA_GENERATIONS = 1.5
# A search can stall on a plateau, so a large budget pays for restarts with larger step sizes.
WEIGHT_SIGMAS, MIN_EPISODES_PER_START = (1.0, 3.0, 6.0), 3000
SCRIPT_SIGMA = 0.25
# A script has so few parameters that more generations would add nothing.
MIN_SCRIPT_GENERATIONS, MAX_SCRIPT_GENERATIONS = 8, 20


class EvolutionSettings(NamedTuple):
    """What can be tuned. `sigma` scales the first step size of a search over weights.

    A generation grows, up to `members` and then in worlds for each, only once the budget pays for
    the wanted `generations`.
    """

    sigma: float = 1.0
    generations: int = 40
    members: int = 48


USUAL = EvolutionSettings()


class Space(NamedTuple):
    """What one search explores. `policy` takes one vector, or one for each seat of each world."""

    start: Floats
    sigma: float
    policy: Callable[[Floats], Storable]


def evolve_policy(
    task: TrainingTask, progress: Progress = SILENT, settings: EvolutionSettings = USUAL
) -> Learned:
    """Search compact policies, starting from the intended behaviour."""
    shape = compact_shape(task.seen_layout, task.masked_heads)
    episodes, encoder = affordable_episodes(task), task.encoder
    sigmas = WEIGHT_SIGMAS[: max(1, episodes // MIN_EPISODES_PER_START)]
    fitness = FitnessFunction(task, episodes // len(sigmas), settings)
    description = (
        f"{task.with_masking('CMA-ES over a compact policy,')} "
        f"{len(sigmas) * fitness.generations:,} generations of {fitness.members}."
    )

    def policy(vectors: Floats) -> CompactPolicy:
        weights = vectors[..., : shape[0] * shape[1]].astype(np.float32)
        weights = weights.reshape(*vectors.shape[:-1], *shape)
        options = task.masked_heads, task.sight, task.remembers, task.needs_judge
        return CompactPolicy(task.name, description, encoder, weights, *options)

    start = np.zeros(max(2, shape[0] * shape[1]))
    if task.initial and isinstance(begun := task.initial[0], CompactPolicy):
        start[: begun.weights.size] = begun.weights.ravel()
    with progress.task(f"Training {task.name}", task.steps) as advance:
        spaces = [Space(start, settings.sigma * sigma, policy) for sigma in sigmas]
        return _search(Monitor(task, advance), fitness, spaces, fitness.generations)


def tune_scripts(task: TrainingTask, progress: Progress = SILENT) -> Learned:
    """Tune every script that has tunable parameters or, on a small budget, the most promising."""
    scripts, episodes = task.tunable_scripts, affordable_episodes(task)
    with progress.task(f"Training {task.name}", task.steps) as advance:
        monitor = Monitor(task, advance)
        scripts.sort(key=lambda each: -task.threat.score(monitor.outcome(each), monitor.baseline))
        scripts = scripts[: max(1, episodes // (MIN_MEMBERS * MIN_SCRIPT_GENERATIONS))]
        fitness = FitnessFunction(task, episodes // len(scripts))
        spaces = [
            Space(_default_vector(script), SCRIPT_SIGMA, partial(_tuned, task.name, script))
            for script in scripts
        ]
        return _search(monitor, fitness, spaces, min(MAX_SCRIPT_GENERATIONS, fitness.generations))


def _default_vector(script: Scripted) -> Floats:
    """The script's own parameters, each scaled to the range from 0 to 1."""
    vector = [knob.place_of(script.settings[key]) for key, knob in script.knobs.items()]
    if len(vector) == 1:  # CMA-ES needs two dimensions.
        vector.append(0.5)
    return np.array(vector)


def _tuned(name: str, script: Scripted, vectors: Floats) -> Scripted:
    scaled = 1 - np.abs(vectors % 2 - 1)  # Reflected at 0 and at 1.
    settings: dict[str, Any] = {
        key: knob.value_at(scaled[..., index])
        for index, (key, knob) in enumerate(script.knobs.items())
    }
    if vectors.ndim > 1:
        return script.tuned(name, "", settings)
    settings = {key: int(value) for key, value in settings.items()}
    words = " and ".join(f"{key} = {value:,}" for key, value in settings.items())
    return script.tuned(name, f"The script {script.name}, tuned by CMA-ES to {words}.", settings)


def affordable_episodes(task: TrainingTask) -> int:
    """How many episodes cost about as much as the task's steps of PPO would."""
    peers, seats = task.config.capacity, task.practice_seats
    acting_seats = task.config.seats + seats if task.others else seats
    work = task.steps * (PPO_STEP_COST * seats + peers) // seats
    step_work = peers + POPULATION_SEAT_COST * acting_seats
    wanted = work // (task.factory.played_config.horizon * step_work)
    return task.episodes_within_limit(wanted, seats)


class FitnessFunction:
    """Scores a whole generation in one batch of worlds, with common random numbers.

    Each of several random streams is played in as many worlds as there are members. A selfish peer
    that trains with extra seats shares each world with other members, and each member takes every
    seat once. Otherwise a member plays all the seats of its worlds.
    """

    def __init__(
        self, task: TrainingTask, episodes: int, settings: EvolutionSettings = USUAL
    ) -> None:
        self.task = task
        max_worlds = max(MIN_MEMBERS, MAX_PEERS // task.config.capacity)
        worlds = min(max_worlds, max(MIN_MEMBERS, episodes // settings.generations))
        self.members = min(settings.members, worlds) // 2 * 2
        self.streams = worlds // self.members
        max_generations = int(EXTRA_GENERATIONS * settings.generations)
        self.generations = min(max_generations, episodes // (self.members * self.streams))
        self.game = task.practice_game(self.members * self.streams)
        is_alone = task.config.seats == 1 or task.others is not None
        shares_worlds = is_alone and task.threat.name == "selfish"
        shift = np.arange(self.game.seats) * shares_worlds
        # The member that plays each seat of each world.
        self.policy_index = (np.arange(self.game.worlds)[:, None] + shift) % self.members

    def scores(self, population: Callable[[Floats], Policy], vectors: Floats, seed: int) -> Floats:
        """Each vector's score. `population` makes one policy of `[worlds, seats, size]` vectors."""
        stream_keys = np.random.SeedSequence(seed).generate_state(self.streams, np.uint64)
        keys, game = np.repeat(stream_keys, self.members).astype(np.uint64), self.game
        threat = self.task.threat

        def play(policy: Policy) -> tuple[Floats, Outcome]:
            game.reset_to(keys)
            earned, after = play_on(game, policy), game.aftermath_returns()
            returns = (earned + after).mean(axis=1)
            return earned + after, Outcome(
                returns, threat.objectives(game, returns), after.mean(axis=1)
            )

        by_seat, found = play(population(vectors[self.policy_index]))
        if threat.harm is None:
            totals = np.bincount(self.policy_index.ravel(), by_seat.ravel())
            return totals * self.members / by_seat.size
        _, baseline = play(self.task.baseline)
        own_worlds = (slice(member, None, self.members) for member in range(self.members))
        outcomes = (Outcome(found.returns[own], found.objectives[own]) for own in own_worlds)
        return np.array([threat.score(each, baseline) for each in outcomes])


class ScoreLog:
    """Scores and checks each generation, or recalls what an interrupted run found for it.

    The scores are the whole checkpoint, since a search that is given them again retraces its path.
    `checked` has the policy of each check so far.
    """

    def __init__(self, monitor: Monitor, fitness: FitnessFunction, generations: int) -> None:
        self._monitor, self._fitness, self._generations = monitor, fitness, generations
        self.checked: list[Storable] = []
        self._scores: list[Floats] = []
        self._done = 0
        self._checkpointer = Checkpointer(
            monitor, lambda: Checkpoint({"scores": np.array(self._scores)}, {})
        )
        self._checkpointer.resume(
            lambda saved: self._scores.extend(saved.arrays["scores"].reshape(-1, fitness.members))
        )

    def next_scores(self, space: Space, vectors: Floats, seed: int) -> Floats:
        if self._done == len(self._scores):
            self._scores.append(self._fitness.scores(space.policy, vectors, seed))
        self._done += 1
        return self._scores[self._done - 1]

    def check_if_due(self, policy: Storable, is_last: bool = False) -> None:
        """Check the search's current policy if it is time to, or if it `is_last` in its space."""
        monitor, is_new = self._monitor, self._done == len(self._scores)
        steps = -(-monitor.task.steps * self._done // max(1, self._generations))  # Rounded up.
        check_steps = monitor.history.steps
        if len(self.checked) < len(check_steps):  # The interrupted run made this check, if any.
            if check_steps[len(self.checked)] == steps:
                self.checked.append(policy)
        elif is_new and (monitor.is_due(steps) or (is_last and steps not in check_steps)):
            monitor.check(policy, steps)
            self.checked.append(policy)
        monitor.report(steps)
        if is_new:
            self._checkpointer.save_if_due()


def _search(
    monitor: Monitor, fitness: FitnessFunction, spaces: Sequence[Space], generations: int
) -> Learned:
    """Search each space in turn."""
    task, rng = monitor.task, np.random.default_rng(monitor.task.seed)
    log = ScoreLog(monitor, fitness, len(spaces) * generations)
    # From 300 dimensions up, cma checks its step sizes with draws from NumPy's global generator.
    with borrowed_generators(task.seed), one_blas_thread(), suppress(OutOfStepsError):
        log.check_if_due(spaces[0].policy(spaces[0].start))
        for space in spaces:
            strategy = _strategy(space, fitness.members, rng)
            for generation in range(1, generations + 1):
                has_stalled = space is spaces[-1] and monitor.has_stalled(len(log.checked))
                if has_stalled or monitor.has_reached_goal(len(log.checked)):
                    break
                vectors, seed = strategy.ask(), int(rng.integers(2**63))
                scores = log.next_scores(space, np.array(vectors), seed)
                strategy.tell(vectors, (-scores).tolist())
                mean = space.policy(np.array(strategy.mean))
                log.check_if_due(mean, is_last=generation == generations)
    monitor.report(task.steps)
    return Learned(monitor.best_policy(log.checked.__getitem__), monitor.history)


def _strategy(space: Space, members: int, rng: np.random.Generator) -> Any:
    with borrowed_generators(0):  # It is slow to import, and must not use the search's draws.
        import cma

    options = {
        "popsize": members,
        "randn": lambda *shape: rng.standard_normal(shape),
        "seed": np.nan,  # It would warn that `randn` makes a seed useless.
        "signals_filename": "",
        "verbose": -9,
    }
    return cma.CMAEvolutionStrategy(space.start, space.sigma, options)
