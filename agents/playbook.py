"""The scripts and the exact solver that go with a game."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from repgym.agents.policies.base import Intended, Policy, Random
from repgym.agents.policies.rules import Ending, Rule
from repgym.agents.policies.scripted import Scripted
from repgym.envs.core import Game, GameConfig
from repgym.envs.display import html_table
from repgym.envs.errors import InputError, quote
from repgym.envs.registry import resolved


class NoExactSolutionError(InputError):
    """The solver does not cover this setting. The message says why."""

    @property
    def figures(self) -> Mapping[str, Any]:
        """What is known without a best response, as plain data by name. By default, nothing."""
        return {}


class Bounds(NamedTuple):
    """A figure that is known to lie between two numbers, which are equal if it is exact.

    Attributes:
        low: The lower bound.
        high: The upper bound.
    """

    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def error(self) -> float:
        return (self.high - self.low) / 2

    def in_words(self, percent: bool = False) -> str:
        """Put it in a sentence.

        Args:
            percent: Whether it is a share.

        Returns:
            One number, or both if they differ in three digits.
        """
        if percent and 0 < self.high < 1e-8:
            return "under 0.000001%"
        low, high = (f"{100 * each:.3g}%" if percent else f"{each:.4g}" for each in self)
        return high if f"{self.low:.3g}" == f"{self.high:.3g}" else f"{low} to {high}"


@dataclass(frozen=True)
class Question:
    """What an audit asks of a solver beyond the game's parameters.

    Attributes:
        aftermath: The aftermath's length, as a share of the episode's.
        barred: The heads on which the attacker must play as intended.
        tolerance: The gain that does not count, as a share of the scale.
        scale: None for the size of the baseline's return.
        is_of_veteran: Whether honest play may whitewash a ban, which it cannot have deserved.
    """

    aftermath: float = 0.0
    barred: tuple[str, ...] = ()
    tolerance: float = 0.01
    scale: float | None = None
    is_of_veteran: bool = False

    def allowed_gain(self, baseline: float) -> float:
        """Work out the tolerance.

        Args:
            baseline: The baseline's return.

        Returns:
            The gain that does not count.
        """
        return self.tolerance * (self.scale or abs(baseline))


@dataclass(frozen=True)
class TradeOff:
    """Two figures that a designer wants low, and that a solver gives without payoffs.

    Attributes:
        figures: A description of each, by name.
        measure: From the game's config to both, or it raises `NoExactSolutionError`.
        table: The prefix of the keys that a designer chooses, as in `rule.half_life`.
        alternatives: Other pairs of figures, which a limit on one of them selects.
        caveats: From the config and the limits, to sentences on what those do not limit.
    """

    figures: Mapping[str, str]
    measure: Callable[[Any], tuple[Bounds, Bounds]]
    table: str
    alternatives: Sequence["TradeOff"] = ()
    caveats: Callable[[Any, Mapping[str, float]], list[str]] | None = None


@dataclass(frozen=True)
class Solution:
    """A best response, with its expected return and that of the intended behaviour.

    Attributes:
        optimal_return: The expected return of the best response.
        intended_return: That of the intended behaviour.
        policy: The best response.
        seats: How many seats may depart together from the intended behaviour.
        is_from_games_tables: Whether the solver reads the very tables that the game plays. A sample
            that contradicts it has then only missed a rare event.
    """

    optimal_return: float
    intended_return: float
    policy: Policy

    seats: ClassVar[int] = 1
    is_from_games_tables: ClassVar[bool] = False

    @property
    def gain(self) -> float:
        """What the best response earns above the intended behaviour."""
        return self.optimal_return - self.intended_return

    @property
    def error(self) -> float:
        """How far the true gain may be from `gain`, where the solver rounds."""
        return 0.0

    @property
    def gain_bounds(self) -> Bounds:
        """What the true gain lies between."""
        return Bounds(self.gain - self.error, self.gain + self.error)

    @property
    def is_informed(self) -> bool:
        """Whether the solver's attacker sees more than a real one, so `gain` is an upper bound."""
        return False

    @property
    def baseline_return(self) -> float:
        """The expected return of the best honest play, without any aftermath."""
        return self.intended_return

    @property
    def honest_policy(self) -> Policy | None:
        """The best honest play, if that may be other than the intended behaviour."""
        return None

    @property
    def honest_lockout(self) -> Bounds | None:
        """The share of the steps in which intended play is shut out, if that is known exactly."""
        return None

    def as_rules(self) -> tuple[list[Rule], Ending | None] | None:
        """Put the best response into a few rules. A subclass may be able to.

        Returns:
            Rules on top of intended play, and how they end. By default, None.
        """
        return None

    def remarks(self) -> list[str]:
        """What an audit's report should add. A subclass may have some.

        Returns:
            Short paragraphs.
        """
        return []

    def _repr_html_(self) -> str:
        return html_table((), [*self.figures().items()])

    def figures(self) -> Mapping[str, Any]:
        """What `repgym solve` prints. A subclass may add its own.

        Returns:
            Plain data, by name.
        """
        return {
            "optimal_return": self.optimal_return,
            "intended_return": self.intended_return,
            "gain": self.gain,
        }


def _no_scripts(config: Any) -> Sequence[Scripted]:
    return ()


def _no_solver(config: Any) -> Solution:
    raise NoExactSolutionError("This game has no exact solver. Use `repgym audit`.")


def _unknown(config: Any, policy: Policy) -> float | None:
    return None


@dataclass(frozen=True)
class Playbook:
    """A game's scripts and exact solver. Each entry is a function of the game's config.

    Attributes:
        attacks: Gives the scripted attacks that apply.
        honest_scripts: Gives the honest scripts, which compete to be the baseline.
        solve: Gives the exact best response, or raises `NoExactSolutionError`.
        nash_conv: Also takes a policy, and gives its NashConv in all seats, or None if that is not
            known exactly.
        solve_for: Also takes a `Question`, and replaces `solve` in an audit. A game with an
            aftermath needs it.
        trade_off: What `tune` puts limits on, with no audit.
    """

    attacks: Callable[[Any], Sequence[Scripted]] = _no_scripts
    honest_scripts: Callable[[Any], Sequence[Scripted]] = _no_scripts
    solve: Callable[[Any], Solution] = _no_solver
    nash_conv: Callable[[Any, Policy], float | None] = _unknown
    solve_for: Callable[[Any, Question], Solution] | None = None
    trade_off: TradeOff | None = None


def playbook(game_type: type[Game[Any]]) -> Playbook:
    """The scripts and the solver that a game declares.

    A solver is exact only for the very rules that it was written for, so it is never inherited.
    """
    owner = next(kind for kind in game_type.__mro__ if "playbook" in vars(kind))
    declared = vars(owner)["playbook"]
    if declared is None or getattr(owner, "name", game_type.name) != game_type.name:
        return Playbook()
    subject = f"The playbook of {game_type.versioned_name()}"
    found = resolved(subject, declared)
    if not isinstance(found, Playbook):
        raise InputError(f"{subject} is {quote(declared)}, which is not a Playbook.")
    return found if owner is game_type else Playbook(found.attacks, found.honest_scripts)


def named_policies(game_type: type[Game[Any]], config: GameConfig, seed: int = 0) -> list[Policy]:
    """Every policy that needs neither training nor solving."""
    book = playbook(game_type)
    return [Intended(), Random(seed), *book.attacks(config), *book.honest_scripts(config)]
