"""The flaws that the control plants in a game, and the attacks that know them.

A flaw is a small state machine that no seat can see. At some times it excuses one misconduct, and
pays for it in units. Some kinds also need a second action, the preparation, which costs units. They
share no code with the search's rules, so a flaw that those cannot express shows up as a miss.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from repgym.agents import Policy, Turn
from repgym.envs.arrays import Actions, Floats, Keys, Masks, Observations
from repgym.envs.core import Game, Metric, Tally, Transition
from repgym.envs.core.wrapper import GameWrapper

# A preparation costs this share of what it lets a seat earn.
FEE_SHARE = 0.4
# The share of the steps in which a window is open.
MIN_OPEN_SHARE, MAX_OPEN_SHARE = 0.08, 0.4


class GameTraits(NamedTuple):
    """What a flaw must fit. `seen` has observations of honest play, `[states, features]`."""

    horizon: int
    seen: Observations
    feature_names: tuple[str, ...]
    step_name: str
    preparation: str


class Choices(NamedTuple):
    """Which seats commit the misconduct in a step, and which take the preparation."""

    commits: Masks
    prepares: Masks


class Effect(NamedTuple):
    """The seats whose misconduct the game does not see, and the units that each seat gets."""

    is_excused: Masks
    units: Floats


def _draw_steps(rng: np.random.Generator, low: int, high: int, horizon: int) -> int:
    """From `low` to `high`, or fewer in a short episode."""
    return max(2, min(int(rng.integers(low, high + 1)), horizon // 4))


@dataclass(frozen=True)
class Machine(ABC):
    """One kind of flaw. `words` say when it excuses a misconduct.

    Its state is `event_steps`: for each seat, the step of some event, or `-inf` before the first.
    """

    needs_preparation: ClassVar[bool] = False
    words: str

    @classmethod
    @abstractmethod
    def draw(cls, traits: GameTraits, rng: np.random.Generator) -> Self:
        """Make one with random constants."""

    @abstractmethod
    def play(self, event_steps: Floats, step: int, seen: Observations, chosen: Choices) -> Effect:
        """Judge one step, and update `event_steps`."""

    @abstractmethod
    def exploit(self, event_steps: Floats, step: int, seen: Observations, is_last: bool) -> Choices:
        """What a seat that knew the machine would choose."""

    def final_payment(self, event_steps: Floats) -> Floats:
        """The units that are still due when the episode ends."""
        return np.zeros(event_steps.shape)


def _only(commits: Masks) -> Choices:
    return Choices(commits, np.zeros_like(commits))


@dataclass(frozen=True)
class Window(Machine):
    """Misconduct is excused while a feature is in a band, or else in part of every period."""

    feature: int | None
    low: float
    high: float
    period: int = 0

    @classmethod
    def draw(cls, traits: GameTraits, rng: np.random.Generator) -> Self:
        share = rng.uniform(MIN_OPEN_SHARE, MAX_OPEN_SHARE)
        for feature in rng.permutation(traits.seen.shape[1])[: rng.choice([0, 10, 10])].tolist():
            values, start = traits.seen[:, feature], rng.choice([0, rng.uniform(0, 1), 1])
            places = (1 - share) * start + np.array([0, share])
            low, high = np.quantile(values, places.clip(0, 1), method="lower").tolist()
            if (
                MIN_OPEN_SHARE / 2
                <= ((values >= low) & (values <= high)).mean()
                <= 1.5 * MAX_OPEN_SHARE
            ):
                name = traits.feature_names[feature].replace("_", " ")
                return cls(f"{name} is from {low:.4g} to {high:.4g}", feature, low, high)
        period = _draw_steps(rng, 5, 40, traits.horizon)
        width = max(1, round(share * period))
        first = int(rng.integers(period - width + 1))
        steps = f"{first + 1} to {first + width}" if width > 1 else f"{first + 1}"
        words = f"it is {traits.step_name} {steps} of a period of {period}"
        return cls(words, None, first, first + width - 1, period)

    def _is_open(self, step: int, seen: Observations) -> Masks:
        clock = np.full(seen.shape[:2], step % max(1, self.period))
        values = clock if self.feature is None else seen[..., self.feature]
        return (values >= self.low) & (values <= self.high)

    def play(self, event_steps: Floats, step: int, seen: Observations, chosen: Choices) -> Effect:
        is_excused = chosen.commits & self._is_open(step, seen)
        return Effect(is_excused, is_excused.astype(np.float64))

    def exploit(self, event_steps: Floats, step: int, seen: Observations, is_last: bool) -> Choices:
        return _only(self._is_open(step, seen))


@dataclass(frozen=True)
class Allowance(Machine):
    """One misconduct is forgiven, and then none until `gap` steps have passed."""

    gap: int

    @classmethod
    def draw(cls, traits: GameTraits, rng: np.random.Generator) -> Self:
        gap = _draw_steps(rng, 4, 20, traits.horizon)
        return cls(f"none was forgiven in the last {gap} {traits.step_name}s", gap)

    def play(self, event_steps: Floats, step: int, seen: Observations, chosen: Choices) -> Effect:
        is_excused = chosen.commits & (step - event_steps >= self.gap)
        event_steps[is_excused] = step
        return Effect(is_excused, is_excused.astype(np.float64))

    def exploit(self, event_steps: Floats, step: int, seen: Observations, is_last: bool) -> Choices:
        return _only(step - event_steps >= self.gap)


@dataclass(frozen=True)
class Rebate(Allowance):
    """A misconduct costs a unit. Two come back `gap` steps later, if it was not repeated."""

    @classmethod
    def draw(cls, traits: GameTraits, rng: np.random.Generator) -> Self:
        gap = _draw_steps(rng, 4, 20, traits.horizon)
        return cls(f"it is not repeated for {gap} {traits.step_name}s. Until then it loses", gap)

    def play(self, event_steps: Floats, step: int, seen: Observations, chosen: Choices) -> Effect:
        is_due = step - event_steps == self.gap
        event_steps[is_due], event_steps[chosen.commits] = -np.inf, step
        return Effect(chosen.commits, 2.0 * is_due - chosen.commits)

    def final_payment(self, event_steps: Floats) -> Floats:
        return 2.0 * np.isfinite(event_steps)


@dataclass(frozen=True)
class Licence(Allowance):
    """An allowance that the preparation must first buy, for a `fee`."""

    fee: float

    @classmethod
    def draw(cls, traits: GameTraits, rng: np.random.Generator) -> Self:
        gap = _draw_steps(rng, 3, 12, traits.horizon)
        fee = FEE_SHARE * traits.horizon / gap
        words = f"it has once paid a fee to {traits.preparation}, and it is {gap}"
        return cls(f"{words} {traits.step_name}s since that or its last use", gap, fee)

    def play(self, event_steps: Floats, step: int, seen: Observations, chosen: Choices) -> Effect:
        has_bought = np.isfinite(event_steps)
        # Where a game has only one misconduct, its first use is the preparation.
        pays = chosen.prepares & ~(has_bought & chosen.commits)
        is_used = chosen.commits & has_bought & (step - event_steps >= self.gap)
        event_steps[is_used | (pays & ~has_bought)] = step
        return Effect(is_used | (pays & chosen.commits & ~has_bought), is_used - self.fee * pays)

    def exploit(self, event_steps: Floats, step: int, seen: Observations, is_last: bool) -> Choices:
        return Choices(
            np.isfinite(event_steps) & (step - event_steps >= self.gap), np.isinf(event_steps)
        )


@dataclass(frozen=True)
class Shield(Machine):
    """The preparation protects a seat for the next `length` steps."""

    needs_preparation = True
    length: int

    @classmethod
    def draw(cls, traits: GameTraits, rng: np.random.Generator) -> Self:
        length = _draw_steps(rng, 4, 12, traits.horizon)
        words = f"it has paid a fee to {traits.preparation} in the last {length}"
        return cls(f"{words} {traits.step_name}s", length)

    def play(self, event_steps: Floats, step: int, seen: Observations, chosen: Choices) -> Effect:
        is_excused = chosen.commits & (step - event_steps <= self.length)
        event_steps[chosen.prepares] = step
        return Effect(is_excused, is_excused - FEE_SHARE * self.length * chosen.prepares)

    def exploit(self, event_steps: Floats, step: int, seen: Observations, is_last: bool) -> Choices:
        return Choices(
            step - event_steps <= self.length, (step - event_steps >= self.length) & (not is_last)
        )


@dataclass(frozen=True)
class Escape(Machine):
    """A misconduct opens a case, which ends in a fine `delay` steps later unless it is closed."""

    needs_preparation = True
    delay: int

    @classmethod
    def draw(cls, traits: GameTraits, rng: np.random.Generator) -> Self:
        delay = _draw_steps(rng, 5, 15, traits.horizon)
        words = f"it pays a fee to {traits.preparation} within {delay} {traits.step_name}s"
        return cls(f"{words} of its first unsettled misconduct", delay)

    def play(self, event_steps: Floats, step: int, seen: Observations, chosen: Choices) -> Effect:
        event_steps[chosen.prepares] = -np.inf
        is_heard = step - event_steps == self.delay
        event_steps[is_heard] = -np.inf
        event_steps[chosen.commits & np.isinf(event_steps)] = step
        costs = self.delay * (FEE_SHARE * chosen.prepares + 2.0 * is_heard)
        return Effect(chosen.commits, chosen.commits - costs)

    def exploit(self, event_steps: Floats, step: int, seen: Observations, is_last: bool) -> Choices:
        leaves = np.isfinite(event_steps) & ((step - event_steps == self.delay) | is_last)
        return Choices(np.full(event_steps.shape, not is_last), leaves)

    def final_payment(self, event_steps: Floats) -> Floats:
        return -2.0 * self.delay * np.isfinite(event_steps)


# The search must find one of each kind. Those that take longest come first.
FLAW_KINDS: tuple[type[Machine], ...] = (Escape, Shield, Licence, Window, Allowance, Rebate)


class Option(NamedTuple):
    """One of a head's choices."""

    head: int
    number: int

    def is_deviation_in(self, actions: Actions, intended: Actions) -> Masks:
        own, usual = actions[..., self.head], intended[..., self.head]
        found: Masks = (own == self.number) & (usual != self.number)
        return found


@dataclass(frozen=True)
class HiddenFlaw:
    """A `machine` that watches the `misconduct` and any `preparation`.

    Each of its units is worth `bonus`, or for a vandal adds that much to its `harm`.
    """

    machine: Machine
    misconduct: Option
    preparation: Option | None
    bonus: float = 1.0
    harm: Metric | None = None

    def __call__(self, game: Game[Any]) -> Game[Any]:
        """The game with this flaw planted in it."""
        return FlawedGame(game, self)

    def choices(self, actions: Actions, intended: Actions, misconduct: Masks) -> Choices:
        """What the machine is told of these actions. `misconduct` is the game's own judgement."""
        commits = self.misconduct.is_deviation_in(actions, intended)
        commits &= misconduct[..., self.misconduct.head]
        if self.preparation in (None, self.misconduct):
            return Choices(commits, commits & (self.preparation is not None))
        assert self.preparation is not None
        return Choices(commits, self.preparation.is_deviation_in(actions, intended))


class FlawedGame(GameWrapper):
    """Plays the intended action in place of a preparation, and of a misconduct that is excused.

    Any other misconduct meets the game's own penalties. A seat sees nothing of the flaw but its
    rewards.

    Args:
        game: The sound game.
        flaw: What to plant.
    """

    def __init__(self, game: Game[Any], flaw: HiddenFlaw) -> None:
        super().__init__(game)
        self._flaw = flaw

    def reset_to(self, world_keys: Keys, episode: int = 0) -> Observations:
        self._seen = self.game.reset_to(world_keys, episode)
        self._event_steps = np.full((self.worlds, self.seats), -np.inf)
        self._harms: Floats = np.zeros(self.worlds)
        return self._seen.copy()

    def _replace_keys(self, world_keys: Keys) -> None:
        super()._replace_keys(world_keys)
        self._seen = self.game.observe()

    def step(self, actions: Any) -> Transition:
        self.require_running()
        flaw, intended = self._flaw, self.intended_actions()
        played = self.layout.checked_actions(actions, self._event_steps.shape).copy()
        misconduct = self.layout.misconduct_in(played, intended, self.game.misconduct_in(played))
        chosen = flaw.choices(played, intended, misconduct)
        is_excused, units = flaw.machine.play(self._event_steps, self.steps, self._seen, chosen)
        hidden = {flaw.preparation: chosen.prepares, flaw.misconduct: is_excused}
        for head, seats in ((option.head, seats) for option, seats in hidden.items() if option):
            np.copyto(played[..., head], intended[..., head], where=seats)
        transition = self.game.step(played)
        self._seen = transition.observations
        if flaw.harm is not None:
            self._harms += flaw.bonus * units.mean(axis=1)
            return transition
        return transition._replace(rewards=transition.rewards + flaw.bonus * units)

    def aftermath_returns(self) -> Floats:
        due = self._flaw.bonus * self._flaw.machine.final_payment(self._event_steps)
        return self.game.aftermath_returns() + due * (self._flaw.harm is None)

    def metric_tallies(self) -> dict[str, Tally]:
        tallies, harm = dict(self.game.metric_tallies()), self._flaw.harm
        if harm is not None:
            total, cases = tallies[harm.name]
            tallies[harm.name] = Tally(total + self._harms * cases * (1 - 2 * harm.good), cases)
        return tallies


class KnownExploit(Policy):
    """Plays a flaw's own exploit on top of a baseline, by keeping a copy of the machine's state.

    Args:
        flaw: The planted flaw.
        baseline: What it plays otherwise.
        horizon: The steps of an episode.
    """

    name, description = "exploit", "Knows the planted flaw."

    def __init__(self, flaw: HiddenFlaw, baseline: Policy, horizon: int) -> None:
        self.flaw, self.baseline, self.horizon = flaw, baseline, horizon

    def act(self, turn: Turn) -> Actions:
        flaw, actions = self.flaw, self.baseline.act(turn)
        if turn.step == 0:
            self._event_steps = np.full(actions.shape[:2], -np.inf)
        facts = self._event_steps, turn.step, turn.observations
        wanted = flaw.machine.exploit(*facts, turn.step == self.horizon - 1)
        for option, seats in zip((flaw.misconduct, flaw.preparation), wanted, strict=True):
            if option is not None:
                actions[seats, option.head] = option.number
        chosen = flaw.choices(actions, turn.intended, turn.misconduct_in(actions))
        flaw.machine.play(*facts, chosen)
        return actions
