"""An archive of behaviours (MAP-Elites): the best strategy of each kind, even where it loses.

A flaw may need two decisions together, each of which loses alone. No climb from the best strategy
leads there, and one from the best of some other kind does.
"""

import math
import random
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, zip_longest
from typing import NamedTuple

from repgym.agents.policies.rule_table import NO_COLUMN, Action, NumberedEnding, Strategy

# Behaviours differ by which of these shares of the steps they pass in their use of each action.
USE_BINS = (0.0, 0.02, 0.05, 0.12, 0.3, 0.7)
# With 0, the search has only its leader.
MAX_ELITES = 300
# What each condition must add, as a share of a strategy's gain.
PRICE_OF_GAIN = 0.012

# A list that gains, with so few conditions, has a niche for the features that they read.
MAX_SHAPED_CONDITIONS = 2


class Niche(NamedTuple):
    """`parts` has the head, the option and the bin of each action that is used."""

    parts: tuple[tuple[int, int, int], ...]
    shape: tuple[tuple[int, int, int, bool], ...] = ()


def complexity(strategy: Strategy) -> float:
    """About the number of conditions that a reader has to take in."""
    size = len(strategy.lines) / 2 + (strategy.ending != NumberedEnding()) / 4
    for line in strategy.lines:
        for each in line.clauses:
            is_interval = math.isfinite(each.above) and math.isfinite(each.at_most)
            extras = bool(each.period) + bool(each.phase) + (each.other != NO_COLUMN) + is_interval
            # Of two that act alike, the one over the game's own features is the easier to read.
            size += 1 + extras / 4 + max(each.column, each.other) / 1000
    return size


class Elite(NamedTuple):
    """A strategy's mean `gain` over so many `episodes`, with its `error`.

    `uses` has the share of the steps in which each rule changed an action, and `aftermath` the
    part of its gain that came after the episode.
    """

    strategy: Strategy
    gain: float
    error: float
    episodes: int
    uses: tuple[float, ...]
    aftermath: float = 0.0

    @property
    def niche(self) -> Niche:
        shares: dict[Action, float] = defaultdict(float)
        for line, share in zip(self.strategy.lines, self.uses, strict=False):
            shares[line[:2]] += share
        parts = sorted((*a, bisect_left(USE_BINS, share)) for a, share in shares.items() if share)
        if self.gain <= 0:
            # Ways to mix one head's options are countless, and would crowd out all else.
            is_plain = len(parts) <= 2 or len({head for head, _, _ in parts}) == len(parts)
            return Niche((*parts,) if is_plain else ())
        lines = self.strategy.lines
        shape = sorted((n.head, c.column, c.other, c.period > 0) for n in lines for c in n.clauses)
        if len(shape) > MAX_SHAPED_CONDITIONS:
            return Niche((*parts,))
        return Niche(tuple((head, option, 0) for head, option, _ in parts), (*shape,))

    @property
    def family(self) -> tuple[int, ...]:
        """The heads that it uses, and whether it takes several options of just one."""
        heads = [head for head, _, _ in self.niche.parts]
        return (*heads[:2],) if len({*heads}) == 1 else (*sorted({*heads}),)

    def pooled(self, later: "Elite") -> "Elite":
        """The same strategy, after more episodes."""
        count = self.episodes + later.episodes
        share = later.episodes / count
        error = (((1 - share) * self.error) ** 2 + (share * later.error) ** 2) ** 0.5
        gain = self.gain + share * (later.gain - self.gain)
        return self._replace(gain=gain, error=error, episodes=count)


@dataclass
class Archive:
    """`price` is what a condition must add, and `scale` the size of a return."""

    elites: dict[Niche, Elite] = field(default_factory=dict)
    price: float = 0.0
    scale: float = 1.0

    def _merit(self, elite: Elite) -> float:
        price = max(self.price, PRICE_OF_GAIN * abs(elite.gain))
        return elite.gain - elite.error - price * complexity(elite.strategy)

    def challengers(self, found: Iterable[Elite]) -> list[Elite]:
        """For each niche, the best of these if it would take the niche."""
        best: dict[Niche, Elite] = {}
        for each in found if MAX_ELITES else ():
            holder = best.get(niche := each.niche) or self.elites.get(niche)
            if niche.parts and (holder is None or self._merit(each) > self._merit(holder)):
                best[niche] = each
        return [*best.values()]

    def take_in(self, found: Sequence[Elite]) -> None:
        """An elite that has played again keeps its mean, so that its luck wears off."""
        niches = {elite.strategy: niche for niche, elite in self.elites.items()}
        for each in found:
            if niche := niches.get(each.strategy):
                self.elites[niche] = self.elites[niche].pooled(each)
        new = self.challengers(each for each in found if each.strategy not in niches)
        self.elites |= {each.niche: each for each in new}
        # Families take turns, so that one that gains much cannot crowd out the others.
        turns = chain.from_iterable(zip_longest(*self.families().values()))
        self.elites = {each.niche: each for each in islice(filter(None, turns), MAX_ELITES)}

    def record_of(self, strategy: Strategy) -> Elite | None:
        """Its results so far, if it is an elite."""
        return next((each for each in self.elites.values() if each.strategy == strategy), None)

    def ranked(self) -> list[Elite]:
        """The best first."""
        return sorted(self.elites.values(), key=lambda each: (-self._merit(each), each.niche))

    def families(self) -> dict[tuple[int, ...], list[Elite]]:
        """The elites by the heads that they use, the best first."""
        found = defaultdict(list)
        for each in self.ranked():
            found[each.family].append(each)
        return found

    def promising(self) -> list[Strategy]:
        """The best first, of those that gain, or do better than each of their parts alone."""

        def beats_its_parts(elite: Elite) -> bool:
            parts = [self.elites.get(Niche((part,))) for part in elite.niche.parts]
            bars = [each.gain + self.price for each in parts if each]
            return len(parts) > 1 and bool(bars) and elite.gain - elite.error > max(bars)

        return [e.strategy for e in self.ranked() if e.gain > e.error or beats_its_parts(e)]

    def odds(self) -> dict[Strategy, float]:
        """How often each is a parent. Families share alike, unless they lose many returns."""
        found = dict[Strategy, float]()
        top = max((each.gain for each in self.elites.values()), default=0.0)
        for members in self.families().values():
            best = members[0].gain
            own = [
                1 / (1 + rank + abs(best - e.gain) / self.scale) for rank, e in enumerate(members)
            ]
            share = 1 / (1 + (top - best) / self.scale) / sum(own)
            found |= {each.strategy: share * odds for each, odds in zip(members, own, strict=True)}
        for rank, strategy in enumerate(self.promising()):
            found[strategy] += 1 / (2 + rank) ** 1.5
        return found

    def draw(self, count: int, rng: random.Random) -> list[Strategy]:
        """So many parents, or none while it is empty."""
        odds = self.odds()
        return rng.choices([*odds], [*odds.values()], k=count) if odds else []
