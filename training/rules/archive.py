"""An archive of behaviours (MAP-Elites): the best strategy of each kind, even where it loses.

A flaw may need two decisions together, each of which loses alone. Small improvements to the best
strategy never get there, but a small change to the best of some other kind can.
"""

import math
import random
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, zip_longest
from typing import NamedTuple

from repgym.agents.policies.rule_table import NO_COLUMN, Action, NumberedEnding, Strategy

# The edges of the bins for the share of steps in which a strategy takes an action.
USE_BINS = (0.0, 0.02, 0.05, 0.12, 0.3, 0.7)
# With 0, the search keeps only its leader.
MAX_ELITES = 300
# To be worth keeping, each condition must add this share of a strategy's gain.
PENALTY_SHARE = 0.012
# Strategies that gain with at most this many conditions are told apart by the features they read.
MAX_NICHE_CONDITIONS = 2


class Niche(NamedTuple):
    """A kind of behaviour, which is one cell of the archive."""

    # The head, the option and the bin of use of each action that is taken.
    actions: tuple[tuple[int, int, int], ...]
    # For each condition: its head, its two columns, and whether it is periodic.
    conditions: tuple[tuple[int, int, int, bool], ...] = ()


def complexity(strategy: Strategy) -> float:
    """About the number of conditions that a reader has to take in."""
    size = len(strategy.rules) / 2 + (strategy.ending != NumberedEnding()) / 4
    for rule in strategy.rules:
        for each in rule.clauses:
            is_interval = math.isfinite(each.above) and math.isfinite(each.at_most)
            extras = bool(each.period) + bool(each.phase) + (each.other != NO_COLUMN) + is_interval
            # Break ties for the game's own features, which come first and are easier to read.
            size += 1 + extras / 4 + max(each.column, each.other) / 1000
    return size


class Elite(NamedTuple):
    """A strategy with its results, as the archive keeps it."""

    strategy: Strategy
    gain: float  # Its mean gain over the baseline.
    error: float  # The standard error of that mean.
    episodes: int  # How many it has played.
    uses: tuple[float, ...]  # For each rule, the share of the steps in which it changed an action.
    aftermath: float = 0.0  # The part of the gain that came after the episode.

    @property
    def niche(self) -> Niche:
        """Its `actions` are empty if the archive has no place for this behaviour."""
        rules = self.strategy.rules
        shares: dict[Action, float] = defaultdict(float)
        for rule, share in zip(rules, self.uses, strict=False):
            shares[rule.action] += share
        used = sorted((*a, bisect_left(USE_BINS, share)) for a, share in shares.items() if share)
        if self.gain <= 0:
            # Countless losing mixtures of one head's options would crowd out everything else.
            is_simple = len(used) <= 2 or len({head for head, _, _ in used}) == len(used)
            return Niche(tuple(used) if is_simple else ())
        read = sorted((r.head, c.column, c.other, c.period > 0) for r in rules for c in r.clauses)
        if len(read) > MAX_NICHE_CONDITIONS:
            return Niche(tuple(used))
        return Niche(tuple((head, option, 0) for head, option, _ in used), tuple(read))

    @property
    def family(self) -> tuple[int, ...]:
        """The heads that it uses. A single head is listed twice if it takes several options."""
        heads = [head for head, _, _ in self.niche.actions]
        return tuple(heads[:2] if len(set(heads)) == 1 else sorted(set(heads)))

    def pooled(self, later: "Elite") -> "Elite":
        """These results, averaged with later ones of the same strategy."""
        count = self.episodes + later.episodes
        share = later.episodes / count
        error = (((1 - share) * self.error) ** 2 + (share * later.error) ** 2) ** 0.5
        gain = self.gain + share * (later.gain - self.gain)
        return self._replace(gain=gain, error=error, episodes=count)


@dataclass
class Archive:
    """One elite for each niche."""

    elites: dict[Niche, Elite] = field(default_factory=dict)
    penalty: float = 0.0  # The least gain that a condition must add.
    scale: float = 1.0  # The size of a typical return, by which differences in gain are judged.

    def _fitness(self, elite: Elite) -> float:
        penalty = max(self.penalty, PENALTY_SHARE * abs(elite.gain))
        return elite.gain - elite.error - penalty * complexity(elite.strategy)

    def challengers(self, results: Iterable[Elite]) -> list[Elite]:
        """For each niche, the best of these results if it beats the niche's elite."""
        if not MAX_ELITES:
            return []
        best: dict[Niche, Elite] = {}
        for each in results:
            niche = each.niche
            holder = best.get(niche) or self.elites.get(niche)
            if niche.actions and (holder is None or self._fitness(each) > self._fitness(holder)):
                best[niche] = each
        return [*best.values()]

    def add(self, results: Sequence[Elite]) -> None:
        """An elite that has played again keeps the mean of its results, so that luck wears off."""
        niches = {elite.strategy: niche for niche, elite in self.elites.items()}
        for each in results:
            if niche := niches.get(each.strategy):
                self.elites[niche] = self.elites[niche].pooled(each)
        new = self.challengers(each for each in results if each.strategy not in niches)
        self.elites |= {each.niche: each for each in new}
        # Families fill the places in turn, so that a successful one cannot crowd out the others.
        in_turn = chain.from_iterable(zip_longest(*self._families()))
        self.elites = {each.niche: each for each in islice(filter(None, in_turn), MAX_ELITES)}

    def results_of(self, strategy: Strategy) -> Elite | None:
        """Its results so far, if it is an elite."""
        return next((each for each in self.elites.values() if each.strategy == strategy), None)

    def ranked(self) -> list[Elite]:
        """All the elites, the best first."""
        return sorted(self.elites.values(), key=lambda each: (-self._fitness(each), each.niche))

    def _families(self) -> Iterable[list[Elite]]:
        families = defaultdict(list)
        for each in self.ranked():
            families[each.family].append(each)
        return families.values()

    def promising(self) -> list[Strategy]:
        """Those that gain, or that do better than each of their actions alone, the best first."""

        def beats_its_parts(elite: Elite) -> bool:
            parts = [self.elites.get(Niche((action,))) for action in elite.niche.actions]
            to_beat = [each.gain + self.penalty for each in parts if each]
            return len(parts) > 1 and bool(to_beat) and elite.gain - elite.error > max(to_beat)

        return [e.strategy for e in self.ranked() if e.gain > e.error or beats_its_parts(e)]

    def parent_weights(self) -> dict[Strategy, float]:
        """How often to breed from each. Families get equal shares, unless one is far behind."""
        weights = dict[Strategy, float]()
        top = max((each.gain for each in self.elites.values()), default=0.0)
        for members in self._families():
            best = members[0].gain
            within_family = {
                each.strategy: 1 / (1 + rank + abs(best - each.gain) / self.scale)
                for rank, each in enumerate(members)
            }
            share = 1 / (1 + (top - best) / self.scale) / sum(within_family.values())
            weights |= {strategy: share * weight for strategy, weight in within_family.items()}
        for rank, strategy in enumerate(self.promising()):
            weights[strategy] += 1 / (2 + rank) ** 1.5
        return weights

    def draw_parents(self, count: int, rng: random.Random) -> list[Strategy]:
        """It gives none while the archive is empty."""
        weights = self.parent_weights()
        return rng.choices([*weights], [*weights.values()], k=count) if weights else []


def with_each_ending(strategy: Strategy, horizon: int) -> Iterator[Strategy]:
    """Its rules with no ending, stopped early, or with one of their actions in the last step."""
    early = [horizon - 2**power for power in range(max(0, horizon // 3).bit_length())]
    actions = sorted({rule.action for rule in strategy.rules})
    endings = [NumberedEnding(), *map(NumberedEnding, early)]
    endings += [NumberedEnding(horizon - 1, *action) for action in actions]
    return (Strategy(strategy.rules, each) for each in endings)


def better_endings(results: Sequence[Elite], leader: Elite, horizon: int) -> list[Strategy]:
    """Other endings, for each family's best strategy that would lead but for the aftermath.

    A cycle that pays for ever must not be judged by where the episode happens to cut it off.
    """
    cut_off: dict[tuple[int, ...], Strategy] = {}
    for each in sorted(results, key=lambda each: each.aftermath - each.gain):
        if each.gain - each.aftermath <= max(0.0, leader.gain):
            break
        if each.aftermath < 0:
            cut_off.setdefault(each.family, each.strategy)
    return [other for each in cut_off.values() for other in with_each_ending(each, horizon)]
