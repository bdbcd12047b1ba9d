"""The stopping rule of a race: does an attack beat honest play by more than the tolerance?

Policies, called arms, play growing batches of the same worlds. After each batch comes a "look" at
the confidence bounds on their paired differences. `MarginTest` says what those bounds show and
which arms must play on, and `run_race` plays them.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from repgym.training.race import Estimate, Play, Race, difference, doubling, estimate

# The greatest chance that an audit wrongly says `broken`, and likewise that it wrongly says safe.
ERROR_RATE = 0.025
# A verdict waits until there are enough worlds to contain an event of this chance.
RARE_EVENT = 0.01
# How many attacks play on at once in a close race.
FINALISTS = 2
# A race's budget lets this many arms play up to its last look.
ARMS_TO_THE_END = 8
# The chance of dropping an attack that is better than the leader, which changes no verdict.
OVERTAKING_ERROR = 0.02
# The first look is this small, so that attacks which lose by far cost little.
SCREENING_WORLDS = 32

# Some attack's margin is above the tolerance, all are within it, or the question is still open.
Answer = Literal["above", "within", "open"]


class Schedule(NamedTuple):
    """The plan of a race.

    Attributes:
        looks: The total number of worlds at each look.
        min_worlds: No answer is given on fewer.
        error: The chance that any one confidence bound fails.
        overtaking_worlds: The most that an attack plays only because it may overtake the leader.
    """

    looks: list[int]
    min_worlds: int
    error: float
    overtaking_worlds: int


def plan_race(arms: int, first_worlds: int, max_worlds: int, error: float = ERROR_RATE) -> Schedule:
    """Half of `error` goes to rare events that no world contains, and half to the bounds."""
    error_per_arm = error / 2 / arms
    enough = min(max_worlds, math.ceil(math.log(error_per_arm) / math.log1p(-RARE_EVENT)))
    looks = doubling(max(first_worlds, enough), max_worlds)
    while looks[0] // 2 >= first_worlds:
        looks.insert(0, looks[0] // 2)
    min_worlds, overtaking_worlds = max(enough, looks[0]), max(enough // 4, looks[0])
    if len(looks) > 1 and looks[0] >= 4 * SCREENING_WORLDS:
        looks.insert(0, SCREENING_WORLDS)
    return Schedule(looks, min_worlds, error_per_arm / len(looks), overtaking_worlds)


class Evidence(NamedTuple):
    """What the worlds so far show.

    Attributes:
        answer: Whether an attack's margin is above the tolerance.
        leader: The best attack.
        rival: The leader's rival that comes closest to it.
        margin: The leader's lead over that rival.
        upper_bound: No attack's margin is greater.
        worlds: How many the answer rests on.
        play_on: The arms that need more worlds.
    """

    answer: Answer
    leader: int
    rival: int
    margin: Estimate
    upper_bound: float
    worlds: int
    play_on: set[int]


@dataclass(frozen=True)
class MarginTest:
    """Tests whether an attack's margin, its smallest lead over a rival, is above the tolerance.

    Attributes:
        race: Every attack, and at least one rival of each, must have played in it.
        attacks: If two do equally well, the earlier one leads.
        rivals: Gives the arms that an attack must beat. An attack that commits no misconduct is
            among its own rivals, so it cannot pay.
        tolerance: The margin that does not count.
        min_worlds: No answer is given on fewer.
        overspending: Gives a vandal's cost in an attack, less its limit.
        overtaking_worlds: As in `Schedule`.
        affordable_worlds: In a game too large for `min_worlds`, these can show that an attack pays.
    """

    race: Race
    attacks: Sequence[int]
    rivals: Callable[[int], Collection[int]]
    tolerance: float
    min_worlds: int
    overspending: Callable[[int], Estimate] = lambda attack: Estimate(0.0, 0.0, 0.0)
    overtaking_worlds: int = 0
    affordable_worlds: float = math.inf

    def evidence(self) -> Evidence:
        tolerance, worlds_of = self.tolerance, self.race.worlds
        leads = {attack: self._leads(attack) for attack in self.attacks}
        margins = {attack: self._margin(attack, leads[attack]) for attack in self.attacks}
        excess = {attack: self.overspending(attack) for attack in self.attacks}
        maybe_affordable = [each for each in self.attacks if excess[each].low <= 0]
        may_pay = [each for each in maybe_affordable if margins[each].high > tolerance]
        paying = [a for a in may_pay if margins[a].low > tolerance and excess[a].high <= 0]

        def rank(attack: int) -> tuple[bool, bool, float]:
            is_honest = attack in leads[attack]
            return excess[attack].mean > 0, is_honest, -margins[attack].mean

        ranked = sorted(paying or may_pay or self.attacks, key=rank)
        leader = ranked[0]
        rival, margin = _closest(leads[leader], "mean"), margins[leader]
        if may_pay:
            # There is no safe verdict until the finalists are ruled out, so the others wait.
            playing = [] if paying else ranked[:FINALISTS]
            playing += [each for each in may_pay if self._may_overtake(each, leader)]
            deciding = {leader, rival}
            play_on = {*deciding, *playing, *(_closest(leads[each], "mean") for each in playing)}
            if margin.mean > tolerance:
                beaten = [each for each, lead in leads[leader].items() if lead.low > tolerance]
                play_on |= set(self.rivals(leader)).difference(beaten)
        else:  # Each attack is compared with the rival that rules it out most clearly.
            deciding = {*self.attacks, *(_closest(each, "high") for each in leads.values())}
            play_on = {arm for arm in deciding if worlds_of(arm) < self.min_worlds}

        worlds = min(map(worlds_of, deciding))
        answer: Answer = "open"
        if paying and worlds >= min(self.min_worlds, self.affordable_worlds):
            answer, play_on = "above", set()
        elif not may_pay and worlds >= self.min_worlds:
            answer, play_on = "within", set()
        # An attack that seems better than a paying leader must meet its rivals before the end.
        for attack in may_pay:
            if paying and margins[attack].mean > margin.mean:
                play_on |= {r for r in self.rivals(attack) if worlds_of(r) < worlds_of(attack)}
        upper_bound = max((margins[each].high for each in maybe_affordable), default=0.0)
        return Evidence(answer, leader, rival, margin, upper_bound, worlds, play_on)

    def _may_overtake(self, attack: int, leader: int) -> bool:
        if self.race.worlds(attack) >= min(self.overtaking_worlds, self.affordable_worlds / 2):
            return False
        lead = difference(
            self.race.results[attack].objectives, self.race.results[leader].objectives
        )
        return bool(estimate(lead, OVERTAKING_ERROR).high >= 0)

    def _leads(self, attack: int) -> dict[int, Estimate]:
        """Its lead over each of its rivals that has played."""
        played = (each for each in self.rivals(attack) if self.race.worlds(each))
        return {each: self.race.lead(attack, each) for each in played}

    def _margin(self, attack: int, leads: dict[int, Estimate]) -> Estimate:
        """It has no lower bound until all of the attack's rivals have played."""
        mean, low, high = map(min, zip(*leads.values(), strict=True))
        have_all_played = len(leads) == len(set(self.rivals(attack)))
        return Estimate(mean, low if have_all_played else -math.inf, high)


def _closest(leads: dict[int, Estimate], by: Literal["mean", "high"]) -> int:
    return min(leads, key=lambda rival: getattr(leads[rival], by))


def run_race(
    play: Play, schedule: Schedule, starters: Collection[int], play_on: Callable[[Race], set[int]]
) -> Race:
    """Play the starters, and then the arms that `play_on` names, until none or the budget ends."""
    looks = schedule.looks
    race = Race(play, len(looks), schedule.error)
    race.advance(starters, 0)
    budget = len(starters) * max(schedule.min_worlds, looks[0]) + ARMS_TO_THE_END * looks[-1]
    while (arms := play_on(race)) and sum(map(race.worlds, race.results)) < budget:
        look = bisect_right(looks, min(map(race.worlds, arms)))  # Those behind catch up first.
        if look == len(looks):
            break
        race.advance(arms, look)
    return race
