"""What a race decides: whether some attack beats all its rivals by more than the tolerance."""

import math
from bisect import bisect_right
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from repgym.training.race import Estimate, Play, Race, difference, doubling, estimate

# An audit wrongly says `broken` with at most this chance, and wrongly clears with the same.
ERROR = 0.025
# A verdict waits for enough worlds to have met an event of this chance.
RARE_EVENT = 0.01
# So many attacks go on at once in a close race. So many arms can be afforded to its end.
FINALISTS, ARMS_TO_THE_END = 2, 8
# The chance of dropping an attack that is better than the leader, which changes no verdict.
PASSING_ERROR = 0.02
# A look at so few worlds comes first, so that attacks which lose by far cost little.
SCREENING_WORLDS = 32

Answer = Literal["above", "within", "open"]


class Schedule(NamedTuple):
    """The worlds at each look, the fewest that decide, and the chance that one bound fails.

    Attacks that may pass the leader get `choosing_worlds`.
    """

    looks: list[int]
    min_worlds: int
    error: float
    choosing_worlds: int


def plan_race(arms: int, first_worlds: int, max_worlds: int, error: float = ERROR) -> Schedule:
    """Half the error goes to rare events that no world has met, and half to the bounds."""
    each_arm = error / 2 / arms
    enough = min(max_worlds, math.ceil(math.log(each_arm) / math.log1p(-RARE_EVENT)))
    looks = doubling(max(first_worlds, enough), max_worlds)
    while looks[0] // 2 >= first_worlds:
        looks.insert(0, looks[0] // 2)
    deciding, choosing = max(enough, looks[0]), max(enough // 4, looks[0])
    if len(looks) > 1 and looks[0] >= 4 * SCREENING_WORLDS:
        looks.insert(0, SCREENING_WORLDS)
    return Schedule(looks, deciding, each_arm / len(looks), choosing)


class Standing(NamedTuple):
    """The `leader` has the `margin` over its closest `rival`, and no attack has more than `most`.

    An answer that is `open` needs more worlds of the `wanted` arms. It rests on so many `worlds`.
    """

    answer: Answer
    leader: int
    rival: int
    margin: Estimate
    most: float
    worlds: int
    wanted: set[int]


@dataclass(frozen=True)
class Contest:
    """One question to a race.

    Attributes:
        race: In which every attack, and a rival of each, has played.
        attacks: Of two that do alike, the earlier leads.
        rivals: For an attack, the arms that it must beat. An honest one is among its own rivals.
        tolerance: The margin that does not count.
        min_worlds: The fewest that decide.
        overspending: For a vandal's attack, its cost less the limit.
        choosing_worlds: What an attack gets while it may pass the leader.
        paying_worlds: So many show that an attack pays, in a game too large to afford `min_worlds`.
    """

    race: Race
    attacks: Sequence[int]
    rivals: Callable[[int], Collection[int]]
    tolerance: float
    min_worlds: int
    overspending: Callable[[int], Estimate] = lambda attack: Estimate(0.0, 0.0, 0.0)
    choosing_worlds: int = 0
    paying_worlds: float = math.inf

    def standing(self) -> Standing:
        """What the worlds so far show."""
        edges = {attack: self._edges(attack) for attack in self.attacks}
        margins = {attack: self._margin(attack, own) for attack, own in edges.items()}
        costs = {attack: self.overspending(attack) for attack in self.attacks}
        possible = [each for each in self.attacks if costs[each].low <= 0]
        undecided = [each for each in possible if margins[each].high > self.tolerance]
        paying = [a for a in undecided if margins[a].low > self.tolerance and costs[a].high <= 0]
        ranked = sorted(
            paying or undecided or self.attacks,
            key=lambda each: (costs[each].mean > 0, each in edges[each], -margins[each].mean),
        )
        leader = ranked[0]
        rival = _closest(edges[leader], "mean")
        if undecided:
            # An all-clear cannot come before theirs, so the others wait for the finalists.
            finalists = [] if paying else ranked[:FINALISTS]
            playing = [*finalists, *(each for each in undecided if self._may_pass(each, leader))]
            deciding = {leader, rival}
            wanted = {*deciding, *playing, *(_closest(edges[each], "mean") for each in playing)}
        else:  # Each attack is held against the rival that comes nearest to clearing it.
            deciding = {*self.attacks, *(_closest(own, "high") for own in edges.values())}
            wanted = {arm for arm in deciding if self.race.worlds(arm) < self.min_worlds}
        worlds = min(map(self.race.worlds, deciding))
        needed = min(self.min_worlds, self.paying_worlds) if paying else self.min_worlds
        is_decided = bool(paying or not undecided) and worlds >= needed
        answer: Answer = "open" if not is_decided else "above" if paying else "within"
        if undecided and margins[leader].mean > self.tolerance:
            beaten = (each for each, edge in edges[leader].items() if edge.low > self.tolerance)
            wanted |= {*self.rivals(leader)}.difference(beaten)
        # One that seems better than a paying leader must meet its own rivals before the race ends.
        better = [
            each for each in undecided if paying and margins[each].mean > margins[leader].mean
        ]
        worlds_of = self.race.worlds
        lagging = {r for a in better for r in self.rivals(a) if worlds_of(r) < worlds_of(a)}
        most = max((margins[each].high for each in possible), default=0.0)
        found = leader, rival, margins[leader], most, worlds
        return Standing(answer, *found, lagging if is_decided else lagging | wanted)

    def _may_pass(self, attack: int, leader: int) -> bool:
        if self.race.worlds(attack) >= min(self.choosing_worlds, self.paying_worlds / 2):
            return False
        edges = difference(*(self.race.results[each].aims for each in (attack, leader)))
        return bool(estimate(edges, PASSING_ERROR).high >= 0)

    def _edges(self, attack: int) -> dict[int, Estimate]:
        played = (each for each in self.rivals(attack) if self.race.worlds(each))
        return {each: self.race.edge(attack, each) for each in played}

    def _margin(self, attack: int, edges: dict[int, Estimate]) -> Estimate:
        mean, low, high = map(min, zip(*edges.values(), strict=True))
        return Estimate(mean, low if len(edges) == len({*self.rivals(attack)}) else -math.inf, high)


def _closest(edges: dict[int, Estimate], by: str) -> int:
    return min(edges, key=lambda rival: getattr(edges[rival], by))


def run_race(
    play: Play, schedule: Schedule, starters: Collection[int], wanted: Callable[[Race], set[int]]
) -> Race:
    """Play the starters, and then the arms that are wanted, until none is or the budget ends."""
    looks = schedule.looks
    race = Race(play, len(looks), schedule.error)
    race.advance(starters, 0)
    budget = len(starters) * max(schedule.min_worlds, looks[0]) + ARMS_TO_THE_END * looks[-1]
    while (arms := wanted(race)) and sum(map(race.worlds, race.results)) < budget:
        look = bisect_right(looks, min(map(race.worlds, arms)))  # Those behind catch up first.
        if look == len(looks):
            break
        race.advance(arms, look)
    return race
