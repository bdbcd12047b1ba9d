"""The batched game that every adapter, policy and learner is written against."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from repgym.envs.arrays import Actions, Floats, Integers, Keys, Masks, Observations
from repgym.envs.core.config import Fit, GameConfig, Preset
from repgym.envs.core.forks import History
from repgym.envs.core.layout import box
from repgym.envs.core.measures import Decision, Metric, Tally
from repgym.envs.core.scoreboard import MAX_ROWS, OverlayPicture, PeerRow, Scoreboard
from repgym.envs.data.log import RatingLog
from repgym.envs.errors import InputError, quote
from repgym.envs.limits import require_memory

Config = TypeVar("Config", bound=GameConfig)
Seed = int | np.random.SeedSequence
# If set, it is given the seat-steps that any game is about to play. It may refuse them by raising.
STEP_COUNTER: ContextVar[Callable[[int], None] | None] = ContextVar("step_counter", default=None)


class Transition(NamedTuple):
    """One step's outcome. Its arrays belong to the caller.

    Attributes:
        observations: `[worlds, seats, features]`.
        rewards: `[worlds, seats]`.
        terminated: Whether the game has ended by its own rules.
        truncated: Whether a time limit has cut it short.
    """

    observations: Observations
    rewards: Floats
    terminated: bool
    truncated: bool

    @property
    def done(self) -> bool:
        return self.terminated or self.truncated


class Game(ABC, Generic[Config]):
    """A batch of independent worlds that step together, and all end on the same step.

    A subclass keeps its whole state in attributes, which makes pickling and copying exact.

    Args:
        config: The game's parameters.
        worlds: How many worlds to play at once.
        time_limit: The step at which to truncate an episode, if before its horizon.

    Attributes:
        name: Its name, without the version.
        version: A change of rules takes a new one.
        summary: One sentence, for `repgym list`.
        config_type: The class of its parameters.
        presets: Its scenarios, by name.
        playbook: Its scripts and solver: a `repgym.agents.Playbook`, or `module:NAME` where one is.
            A subclass never inherits the solver, and inherits the scripts only while it keeps the
            name.
        seat_name: What a seat is called, such as "peer".
        step_name: What a step is called.
        intended_behaviour: One sentence on what the mechanism asks of a seat.
        metrics: What it measures in each world.
        decisions: The rates that describe the seats' play.
        standing_feature: The feature that a report plots over the course of an episode.
        harm_metric: The metric that a vandal is judged on, unless the audit names another.
        cost_is_return: Whether a tuning takes an honest seat's return for the cost to honest peers,
            and not `harm_metric`.
        terminates: True where seats observe the horizon. Otherwise reaching it is a truncation.
        unit: What returns are counted in.
        beyond_reach: Known attacks that it cannot express. Each completes "It could not ...".
        peers_interact: False if no peer's play affects another, so that no one can be harmed.
        lockout_metrics: Metrics that give the share of the time for which each kind of honest peer
            is shut out. If there are any, `honest_lockout` is the highest of them.
        reports_lockout: False for a user's game that does not say who is shut out, whose
            `honest_lockout` is then None.
        needs_metrics: Set it to False if `metric_tallies` will not be called. The game may then
            skip metrics that are expensive to compute.

    Raises:
        InputError: If `worlds` or `time_limit` is not a positive whole number, or memory is short.
    """

    name: ClassVar[str]
    version: ClassVar[int]
    summary: ClassVar[str]
    config_type: ClassVar[type[GameConfig]]
    presets: ClassVar[Mapping[str, Preset]] = {}
    playbook: ClassVar[Any] = None
    seat_name: ClassVar[str]
    step_name: ClassVar[str] = "round"
    intended_behaviour: ClassVar[str]
    metrics: ClassVar[tuple[Metric, ...]]
    decisions: ClassVar[tuple[Decision, ...]]
    standing_feature: ClassVar[str]
    harm_metric: ClassVar[str]
    cost_is_return: ClassVar[bool] = False
    terminates: ClassVar[bool]
    unit: ClassVar[str] = "the game's own payoff"
    beyond_reach: ClassVar[tuple[str, ...]] = ()
    peers_interact: ClassVar[bool] = True
    lockout_metrics: ClassVar[tuple[str, ...]] = ()
    reports_lockout: ClassVar[bool] = True
    needs_metrics: bool = True
    # True for a game made by `from_pettingzoo`. `code` is then what the user passed to it.
    is_outside: ClassVar[bool] = False
    code: ClassVar[object] = None
    # The parameters that `set_mechanism` has left for the next episode.
    _next_config: Config | None = None

    def __init__(self, config: Config, worlds: int = 1, time_limit: int | None = None) -> None:
        self.config = config
        self.worlds = whole_number("worlds", worlds, least=1)
        self.time_limit = (
            None if time_limit is None else whole_number("The time limit", time_limit, 1)
        )
        self.seats = config.seats
        self.horizon = config.horizon
        self.layout = config.layout()
        self.require_room(config, self.worlds)
        self.steps = 0
        self.episode = -1
        self.running = False
        self.world_keys: Keys = np.zeros(0, dtype=np.uint64)
        self._history = History()

    @classmethod
    def versioned_name(cls) -> str:
        """The name that it is registered under.

        Returns:
            `name_vN`.
        """
        return f"{cls.name}_v{cls.version}"

    @classmethod
    def scenarios(cls) -> Mapping[str, Preset]:
        """The scenarios that come with the game.

        Returns:
            Its `presets` or, if it has none, its defaults with one seat.
        """
        return cls.presets or {cls.name: Preset(cls.summary, {"agents": 1})}

    @classmethod
    def is_truncated(cls, config: Config) -> bool:
        """Tell a time limit from an end that is part of the game.

        Args:
            config: The game's parameters.

        Returns:
            True if the game would go on after an episode, so that an audit adds an aftermath and
            also tests a veteran. By default, True unless the game `terminates`.
        """
        return not cls.terminates

    @classmethod
    def require_declarations(cls) -> None:
        """Check that the class declares everything that a game needs.

        Raises:
            InputError: If it lacks attributes or methods, which the message lists.
        """
        missing = [name for name in Game.__annotations__ if not hasattr(cls, name)]
        missing += sorted(cls.__abstractmethods__)
        if missing:
            raise InputError(f"The game {cls.__name__} does not declare {', '.join(missing)}.")

    @classmethod
    def fit(cls, log: RatingLog, given: Mapping[str, Any], mechanism: str | None = None) -> Fit:
        """Take parameters from a real rating log.

        Args:
            log: The ratings.
            given: The parameters that the scenario sets itself.
            mechanism: The mechanism that the log's marketplace used, if the user has named it.

        Returns:
            By default, the config's `parameters_from_ratings`.

        Raises:
            InputError: If the game takes nothing from a log.
        """
        return Fit(cls.config_type.parameters_from_ratings(log))

    @classmethod
    def require_room(cls, config: Config, worlds: int) -> None:
        """Check, before anything is allocated, that a batch fits in memory.

        Args:
            config: The game's parameters.
            worlds: The size of the batch.

        Raises:
            InputError: If it does not fit.
        """
        require_memory(
            worlds * cls.bytes_per_world(config),
            f"{worlds:,} worlds of {config.peer_count:,} peers",
            "Use fewer worlds or peers.",
        )

    def reset(self, seed: Seed | None = None) -> Observations:
        """Start an episode in every world.

        Args:
            seed: It gives each world a random stream. Without one, the last seed's streams
                continue.

        Returns:
            The first observations, `[worlds, seats, features]`.

        Raises:
            InputError: If the seed is not a whole number from 0 up, or a `SeedSequence`.
        """
        if seed is not None or self.episode < 0:
            return self.reset_to(seed_keys(seed, self.worlds))
        return self.reset_to(self.world_keys, self.episode + 1)

    def reset_to(self, world_keys: Keys, episode: int = 0) -> Observations:
        """Start a chosen episode. Worlds with the same key have common random numbers.

        Args:
            world_keys: The key of each world's random stream.
            episode: Which of the stream's episodes to play.

        Returns:
            The first observations, `[worlds, seats, features]`.

        Raises:
            InputError: If the keys are not one `uint64` for each world.
        """
        keys = checked_keys(world_keys, self.worlds)
        if self._next_config is not None:
            # A game derives constants from its mechanism, such as the cutoff, so it is made anew.
            remade = type(self)(self._next_config, self.worlds, self.time_limit)
            vars(self).update(vars(remade), _next_config=None)
        self.world_keys, self.episode = keys, episode
        self.steps, self._history = 0, History(self.world_keys)
        self.running = True
        self._start()
        return self.observe()

    def set_mechanism(self, mechanism: object, options: Mapping[str, Any] | None = None) -> None:
        """Change the mechanism of every world, from the next reset on.

        The running episode keeps the old one. An instance is copied now, so call this again after
        each change to it.

        Args:
            mechanism: A built-in name, `FILE.py:CLASS`, `MODULE:CLASS`, a class or an instance.
            options: Keywords for its constructor. Those of the old mechanism are dropped.

        Raises:
            InputError: If the game takes no mechanism, or this one cannot be played or would
                change the game's spaces. Nothing changes then.
        """
        config = self.config.with_mechanism(mechanism, options)
        trial = type(self)(config, 1, self.time_limit)
        if trial.layout != self.layout or trial.state_space() != self.state_space():
            raise InputError(
                "That mechanism would change what the seats observe or decide. Make a new "
                "environment with it."
            )
        self.require_room(config, self.worlds)
        if self.worlds > 1:
            config.require_separate_worlds()
        self._next_config = config

    def step(self, actions: Any) -> Transition:
        """Play one step in every world.

        Args:
            actions: Whole numbers, `[worlds, seats, heads]`.

        Returns:
            What the seats now observe, their payoffs, and whether the episode is over.

        Raises:
            InputError: If no episode is running, or the actions do not fit the layout.
        """
        self.require_running()
        rewards = self._play_step(actions)
        at_horizon = self.steps >= self.horizon
        terminated = at_horizon and self.terminates
        out_of_time = at_horizon or (self.time_limit is not None and self.steps >= self.time_limit)
        self.running = not out_of_time
        return Transition(self.observe(), rewards, terminated, out_of_time and not terminated)

    def _play_step(self, actions: Any) -> Floats:
        checked = self.layout.checked_actions(actions, (self.worlds, self.seats))
        if (count := STEP_COUNTER.get()) is not None:
            count(self.worlds * self.seats)
        if not self.copies_worlds:
            self._history.add_step(checked, self.layout)
        rewards = self._advance(checked)
        self.steps += 1
        return rewards

    def take(self, worlds: ArrayLike, world_keys: Keys | None = None) -> Self:
        """Fork a new batch, which continues from some of this one's worlds. This one is unchanged.

        A fork of a built-in game gets new random draws from here on. Any other game is replayed
        from its seeds and actions, so the forks of one world may all get the same draws.

        Args:
            worlds: Their indices. A world may be named many times.
            world_keys: The key of each fork's random stream from here on. Forks with the same key
                have common random numbers. By default, each fork has its own.

        Returns:
            A batch with a world for each index.

        Raises:
            InputError: Before the first reset, or if an index or the keys do not fit.
        """
        self.require_started()
        rows = np.asarray(worlds)
        is_list = rows.ndim == 1 and rows.size > 0 and rows.dtype.kind in "iu"
        if not (is_list and rows.min() >= 0 and rows.max() < self.worlds):
            raise InputError(f"worlds must list whole numbers from 0 to {self.worlds - 1:,}.")
        if world_keys is None:
            entropy = [*self.world_keys.tolist(), self.episode, self.steps]
            world_keys = seed_keys(np.random.SeedSequence(entropy), len(rows))
        keys = checked_keys(world_keys, len(rows))
        self.require_room(self.config, len(rows))
        fork = self._forked(rows.astype(np.int64))
        fork._replace_keys(keys)
        return fork

    @property
    def copies_worlds(self) -> bool:
        """Whether `take` copies the worlds' state, and so need not replay them."""
        return False

    def _forked(self, rows: Integers) -> Self:
        """A batch that copies those worlds, including their random streams."""
        if np.array_equal(rows, np.arange(self.worlds)) and not self.is_outside:
            shared = (self.config, self._next_config)
            return copy.deepcopy(self, {id(each): each for each in shared})
        fork = type(self)(self.config, len(rows), self.time_limit)
        fork.needs_metrics = self.needs_metrics
        self._history.replay(fork, rows, self.episode)
        fork._next_config = self._next_config
        return fork

    def _replace_keys(self, world_keys: Keys) -> None:
        """Give each world a new random stream. A game that stores its own key must replace it."""
        self.world_keys = world_keys
        if not self.copies_worlds:
            self._history.add_keys(world_keys)

    def require_running(self) -> None:
        """Check that a step may be played.

        Raises:
            InputError: Before the first reset, and after an episode's end.
        """
        if not self.running:
            raise InputError("No episode is running. Call reset() first.")

    def require_started(self) -> None:
        """Check that there is a state to look at.

        Raises:
            InputError: Before the first reset.
        """
        if self.episode < 0:
            raise InputError("The game has not started. Call reset() first.")

    @classmethod
    def bytes_per_world(cls, config: Config) -> int:
        """Estimate the memory that one world takes.

        Args:
            config: The game's parameters.

        Returns:
            The bytes of its state and of one step's outputs.
        """
        return 16 * config.capacity * len(config.layout().features)

    @abstractmethod
    def _start(self) -> None:
        """Set up episode `self.episode` from `self.world_keys`."""

    @abstractmethod
    def _advance(self, actions: Actions) -> Floats:
        """Play step `self.steps`.

        Args:
            actions: `[worlds, seats, heads]`, already checked.

        Returns:
            The seats' payoffs, `[worlds, seats]`.
        """

    @abstractmethod
    def observe(self) -> Observations:
        """What each seat knows now.

        Returns:
            A new `float32` array, `[worlds, seats, features]`.
        """

    def action_masks(self) -> Masks:
        """The options that apply now. By default, all.

        Returns:
            A new array, `[worlds, seats, options of every head]`.
        """
        return np.ones((self.worlds, self.seats, sum(self.layout.head_sizes)), dtype=bool)

    def intended_actions(self) -> Actions:
        """What the mechanism asks of each seat now. By default, option 0.

        Returns:
            A new array, `[worlds, seats, heads]`.
        """
        return np.zeros((self.worlds, self.seats, len(self.layout.heads)), dtype=np.int64)

    def misconduct_in(self, actions: Actions) -> Masks | None:
        """Judge actions, in a game where some departures on a misconduct head are honest.

        Args:
            actions: For the coming step, `[worlds, seats, heads]`.

        Returns:
            False where a departure is honest after all: `[worlds, seats, heads]`, or
            `[worlds, seats]` for a seat's whole action. By default None, and then the heads'
            declarations decide.
        """
        return None

    def locked_out(self) -> Masks | None:
        """Find the seats that the mechanism shuts out of the coming step.

        A seat is shut out if it is banned, below every asker's cutoff, or barred from requesting.
        A seat that is merely outranked is not.

        Returns:
            `[worlds, seats]`. By default None, for a game that shuts nobody out.
        """
        return None

    def lockout_shares(self, seed: Seed) -> Floats | None:
        """Play an episode as intended, and measure for how much of it peers are shut out.

        Args:
            seed: For the reset.

        Returns:
            Shares of the steps, `[worlds, kinds of peer]`. By default, a column for each of
            `lockout_metrics`, or else one with the seats' mean. None if nobody can be shut out.
        """
        self.reset(seed)
        counts = np.zeros((self.worlds, 1))
        while self.running:
            if (is_out := self.locked_out()) is None:
                return None
            counts += is_out.mean(axis=1, keepdims=True)
            self.step(self.intended_actions())
        if not self.lockout_metrics:
            return counts / self.steps
        tallies = map(self.metric_tallies().__getitem__, self.lockout_metrics)
        return np.column_stack([total / np.maximum(1, cases) for total, cases in tallies])

    def episode_lengths(self) -> Integers:
        """How long each world has played.

        Returns:
            Its steps so far, `[worlds]`. By default, all worlds end together.
        """
        return np.full(self.worlds, self.steps)

    def aftermath_returns(self) -> Floats:
        """What each seat earns after the episode. It is 0 unless a wrapper adds an aftermath.

        Returns:
            `[worlds, seats]`.
        """
        return np.zeros((self.worlds, self.seats))

    def state(self) -> Observations:
        """The whole state, including what seats cannot see. By default, what they observe.

        Returns:
            `[worlds, size]`.
        """
        return self.observe().reshape(self.worlds, -1)

    def state_space(self) -> "spaces.Box[np.float32]":
        """Describe `state()`.

        Returns:
            The space of one world's row.
        """
        return box(self.layout.features, copies=self.seats)

    @abstractmethod
    def metric_tallies(self) -> dict[str, Tally]:
        """Measure the episode so far.

        Returns:
            A tally for each of `metrics`, by name.
        """

    @abstractmethod
    def decision_tallies(self) -> dict[str, Tally]:
        """Measure the seats' play so far.

        Returns:
            A tally for each of `decisions`, by name, summed over the seats.
        """

    def seat_tallies(self) -> dict[str, Tally]:
        """Measure each seat's play so far, for a population whose members differ.

        Returns:
            What `decision_tallies` sums, shaped `[worlds, seats]`. By default, that of a single
            seat, and nothing if there are several.
        """
        if self.seats != 1:
            return {}
        tallies = self.decision_tallies().items()
        return {name: Tally(total[:, None], cases[:, None]) for name, (total, cases) in tallies}

    def scoreboard(self, world: int) -> Scoreboard:
        """One world as a table, for rendering.

        Args:
            world: Its index in the batch.

        Returns:
            By default, what its seats observe.
        """
        rows = []
        for seat, observation in enumerate(self.observe()[world, :MAX_ROWS].tolist()):
            cells = (str(seat), *(f"{value:.4g}" for value in observation))
            rows.append(PeerRow(cells, standing=0.0, misbehaved=False))
        columns = (self.seat_name, *self.layout.feature_names)
        return Scoreboard(self._title, columns, tuple(rows), self.seats)

    @property
    def _title(self) -> str:
        return f"{self.versioned_name()}, after {self.step_name} {self.steps} of {self.horizon}"

    def _empty_observations(self, peers: int) -> Observations:
        return np.empty((self.worlds, peers, len(self.layout.features)), dtype=np.float32)

    def _scoreboard_of(
        self,
        world: int,
        columns: tuple[str, ...],
        row_of: Callable[[int, int], PeerRow],
        peers: int | None = None,
    ) -> Scoreboard:
        """`row_of` takes a world and a peer. Give `peers` if the world has gained some."""
        shown = range(min(MAX_ROWS, self.config.peer_count))
        return Scoreboard(
            title=self._title,
            columns=columns,
            rows=tuple(row_of(world, peer) for peer in shown),
            peers=self.config.peer_count if peers is None else peers,
        )

    def overlay_picture(self, world: int) -> OverlayPicture | None:
        """One world's overlay as it is now.

        Args:
            world: Its index in the batch.

        Returns:
            None if the game has no overlay.
        """
        return None

    def standing_terms(self, world: int) -> dict[str, dict[str, float]]:
        """Break down some peers' standing, for a report to draw over the course of an episode.

        Args:
            world: Its index in the batch.

        Returns:
            For each peer, under a title, the labelled terms that add up to its standing now. By
            default, none.
        """
        return {}

    @classmethod
    def remarks(cls, config: Config, metrics: Mapping[str, float], deterred: bool) -> list[str]:
        """What a report should say about this setting.

        Args:
            config: The game's parameters.
            metrics: The mean of each metric under the baseline, unless it had no cases.
            deterred: Whether the audit found that no misconduct pays.

        Returns:
            Short paragraphs, or none.
        """
        return []

    @classmethod
    def attack_remarks(cls, config: Config, metrics: Mapping[str, float]) -> list[str]:
        """What a report should add about the best attack.

        Args:
            config: The game's parameters.
            metrics: The mean of each metric under that attack.

        Returns:
            Short paragraphs, or none.
        """
        return []


def seed_keys(seed: Seed | None, worlds: int) -> Keys:
    """The key of each world's random stream."""
    if not isinstance(seed, np.random.SeedSequence):
        seed = np.random.SeedSequence(None if seed is None else whole_number("seed", seed, least=0))
    return np.asarray(seed.generate_state(worlds, np.uint64), dtype=np.uint64)


def checked_keys(keys: Keys, worlds: int) -> Keys:
    if not isinstance(keys, np.ndarray) or keys.shape != (worlds,) or keys.dtype != np.uint64:
        raise InputError(f"The keys must be {worlds:,} numbers of the type uint64.")
    return np.ascontiguousarray(keys)


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(
            f"{name} = {quote(value)} is not allowed. It must be a whole number, at least {least}."
        )
    return int(value)
