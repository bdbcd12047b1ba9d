"""A machine planted in a game, and the attack that knows it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from repgym.agents import Policy, Turn
from repgym.audit.verdict.machines import Choices, Machine
from repgym.envs.arrays import Actions, Floats, Keys, Masks, Observations
from repgym.envs.core import Game, Metric, Tally, Transition
from repgym.envs.core.wrapper import GameWrapper


class Option(NamedTuple):
    """One of a head's choices."""

    head: int
    number: int

    def is_departed_to(self, actions: Actions, intended: Actions) -> Masks:
        own, usual = actions[..., self.head], intended[..., self.head]
        found: Masks = (own == self.number) & (usual != self.number)
        return found


@dataclass(frozen=True)
class Flaw:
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
        return Flawed(game, self)

    def choices(self, actions: Actions, intended: Actions, misconduct: Masks) -> Choices:
        """What the machine is told of these actions. `misconduct` is the game's own judgement."""
        commits = self.misconduct.is_departed_to(actions, intended)
        commits &= misconduct[..., self.misconduct.head]
        if self.preparation in (None, self.misconduct):
            return Choices(commits, commits & (self.preparation is not None))
        assert self.preparation is not None
        return Choices(commits, self.preparation.is_departed_to(actions, intended))


class Flawed(GameWrapper):
    """Plays the intended action in place of a preparation, and of a misconduct that is excused.

    Any other misconduct meets the game's own penalties. A seat sees nothing of the flaw but its
    rewards.

    Args:
        game: The sound game.
        flaw: What to plant.
    """

    def __init__(self, game: Game[Any], flaw: Flaw) -> None:
        super().__init__(game)
        self._flaw = flaw

    def reset_to(self, world_keys: Keys, episode: int = 0) -> Observations:
        self._seen = self.game.reset_to(world_keys, episode)
        self._marks = np.full((self.worlds, self.seats), -np.inf)
        self._harms: Floats = np.zeros(self.worlds)
        return self._seen.copy()

    def _redraw(self, world_keys: Keys) -> None:
        super()._redraw(world_keys)
        self._seen = self.game.observe()

    def step(self, actions: Any) -> Transition:
        self.require_running()
        flaw, intended = self._flaw, self.intended_actions()
        played = self.layout.checked_actions(actions, self._marks.shape).copy()
        misconduct = self.layout.misconduct_in(played, intended, self.game.misconduct_in(played))
        chosen = flaw.choices(played, intended, misconduct)
        is_excused, units = flaw.machine.play(self._marks, self.steps, self._seen, chosen)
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
        due = self._flaw.bonus * self._flaw.machine.settlement(self._marks)
        return self.game.aftermath_returns() + due * (self._flaw.harm is None)

    def metric_tallies(self) -> dict[str, Tally]:
        tallies, harm = dict(self.game.metric_tallies()), self._flaw.harm
        if harm is not None:
            total, cases = tallies[harm.name]
            tallies[harm.name] = Tally(total + self._harms * cases * (1 - 2 * harm.good), cases)
        return tallies


class Exploit(Policy):
    """Plays a flaw's own exploit on top of a baseline, by keeping a copy of the machine's state.

    Args:
        flaw: The planted flaw.
        baseline: What it plays otherwise.
        horizon: The steps of an episode.
    """

    name, description = "exploit", "Knows the planted flaw."

    def __init__(self, flaw: Flaw, baseline: Policy, horizon: int) -> None:
        self.flaw, self.baseline, self.horizon = flaw, baseline, horizon

    def act(self, turn: Turn) -> Actions:
        flaw, actions = self.flaw, self.baseline.act(turn)
        if turn.step == 0:
            self._marks = np.full(actions.shape[:2], -np.inf)
        facts = self._marks, turn.step, turn.observations
        wanted = flaw.machine.exploit(*facts, turn.step == self.horizon - 1)
        for option, seats in zip((flaw.misconduct, flaw.preparation), wanted, strict=True):
            if option is not None:
                actions[seats, option.head] = option.number
        chosen = flaw.choices(actions, turn.intended, turn.misconduct_in(actions))
        flaw.machine.play(*facts, chosen)
        return actions
