"""A seeded generator of flawed ban rules whose constants have a safe range, to test `tune` on.

The exact solver gives each one's truth, over all the settings of its search. A tuning is given only
`search` and `overrides`, which switch the solver off.
"""

import bisect
import heapq
import itertools
import random
from dataclasses import dataclass

from repgym.audit import load_scenario
from repgym.audit.exact_ruling import exact_ruling


class TimedBan:
    """So many `strikes` ban for `ban` steps, and the record is then clean."""

    start = (0, 0)

    def __init__(self, strikes=3, ban=1):
        self.strikes, self.ban = strikes, ban

    def step(self, state, event):
        wait, strikes = state
        if wait:
            return wait - 1, 0
        strikes += event == "fault"
        return (self.ban, 0) if strikes >= self.strikes else (0, strikes)

    def admits(self, state):
        return not state[0]


class LeakyBucket(TimedBan):
    """Each run of `forgive` good steps takes a strike off."""

    start = (0, 0, 0)

    def __init__(self, strikes=2, ban=10, forgive=5):
        self.strikes, self.ban, self.forgive = strikes, ban, forgive

    def step(self, state, event):
        wait, strikes, run = state
        if wait:
            return wait - 1, 0, 0
        if event == "fault":
            return (self.ban, 0, 0) if strikes + 1 >= self.strikes else (0, strikes + 1, 0)
        run += event == "good" and strikes > 0
        return (0, strikes - 1, 0) if run >= self.forgive else (0, strikes, run)


class Window(TimedBan):
    """A fault opens a window of so many steps, in which a second one bans."""

    def __init__(self, window=5, ban=10):
        self.window, self.ban = window, ban

    def step(self, state, event):
        wait, left = state
        if wait:
            return wait - 1, 0
        if event == "fault":
            return (self.ban, 0) if left else (0, self.window)
        return 0, max(0, left - 1)


class Hearing(TimedBan):
    """A fault bans for `ban` steps, but only at a hearing `delay` steps later."""

    def __init__(self, delay=10, ban=2):
        self.delay, self.ban = delay, ban

    def step(self, state, event):
        wait, age = state
        if wait:
            return wait - 1, 0
        age += age > 0 or event == "fault"
        return (self.ban, 0) if age > self.delay else (0, age)


class Vetting(TimedBan):
    """A newcomer waits `vetting` steps. So many `strikes` ban for good."""

    def __init__(self, vetting=0, strikes=5):
        self.start, self.strikes = (vetting, 0), strikes

    def step(self, state, event):
        wait, strikes = state
        return max(0, wait - 1), min(self.strikes, strikes + (event == "fault"))

    def admits(self, state):
        return not state[0] and state[1] < self.strikes


class Escalation(TimedBan):
    """A first fault bans for `first` steps, and another within `memory` good steps for `repeat`."""

    def __init__(self, first=0, repeat=8, memory=4):
        self.first, self.repeat, self.memory = first, repeat, memory

    def step(self, state, event):
        wait, left = state
        if wait:
            return wait - 1, left
        if event == "fault":
            return self.repeat if left else self.first, self.memory
        return 0, max(0, left - (event == "good"))


def _timed_ban(draw):
    strikes = draw.randint(4, 8)
    ranges = {"ban": (1, draw.randint(30, 60)), "strikes": (draw.randint(2, 3), 10)}
    return TimedBan, {"strikes": strikes, "ban": draw.randint(1, 2)}, ranges, {}


def _leaky_bucket(draw):
    start = {"strikes": 2, "ban": draw.randint(4, 10), "forgive": draw.randint(2, 8)}
    return LeakyBucket, start, {"forgive": (1, 90), "ban": (draw.randint(2, 4), 10)}, {}


def _window(draw):
    start = {"window": draw.randint(2, 10), "ban": draw.randint(5, 10)}
    return Window, start, {"window": (1, 90), "ban": (draw.randint(2, 4), 10)}, {}


def _hearing(draw):
    least = draw.randint(3, 8)
    start = {"delay": least + draw.randint(4, 12), "ban": draw.randint(1, 3)}
    return Hearing, start, {"ban": (1, 30), "delay": (least, 20)}, {"false_alarm": 0.001}


def _vetting(draw):
    ranges = {"vetting": (0, 30), "strikes": (2, 10)}
    start = {"vetting": 0, "strikes": draw.randint(6, 9)}
    return Vetting, start, ranges, {"identity_cost": draw.choice([0, 0.25, 0.5])}


def _escalation(draw):
    start = {"first": 0, "repeat": draw.randint(4, 10), "memory": draw.randint(2, 6)}
    return Escalation, start, {"memory": (1, 60), "first": (0, 3), "repeat": (3, 10)}, {}


FAMILIES = (_timed_ban, _leaky_bucket, _window, _hearing, _vetting, _escalation)


@dataclass(frozen=True)
class TunableRule:
    """For `tune("bans", search, overrides)`."""

    name: str
    search: dict
    overrides: dict

    def truth(self, parameters):
        """The solver's verdict on a setting, and the share of steps that honest peers lose."""
        ruling = exact_ruling(load_scenario("bans", self.overrides | parameters))
        return ruling.verdict, ruling.proof.solution.honest_lockout.middle

    def best_safe(self):
        """The least cost of a setting that holds, and that setting.

        More of the first key is safer and costs more. So for each value of the others, only its
        least safe value matters. A newcomer's gain bounds that from below, and is quicker to solve.
        """
        (key, (low, high)), *others = self.search.items()
        base, queue = load_scenario("bans", self.overrides).for_audit(), []

        def deters(setting):
            solution = base.varied(setting).solution()
            return solution.gain <= base.settings.tolerance * solution.baseline_return

        def enqueue(setting):
            if setting[key] <= high:
                cost = base.varied(setting).solution().honest_lockout.middle
                heapq.heappush(queue, (cost, [*setting.items()]))

        for values in itertools.product(*(range(a, b + 1) for _, (a, b) in others)):
            rest = dict(zip(dict(others), values, strict=True))
            line = [{key: each} | rest for each in range(low, high + 1)]
            enqueue({key: low + bisect.bisect_left(line, True, key=deters)} | rest)
        while True:
            cost, items = heapq.heappop(queue)
            if self.truth(setting := dict(items))[0] == "holds":
                return cost, setting
            enqueue(setting | {key: setting[key] + 1})


def tunable_rule(seed):
    """A rule of the family `seed` modulo their number, which is flawed and has a safe range."""
    draw = random.Random(seed)
    while True:
        kind, start, ranges, game = FAMILIES[seed % len(FAMILIES)](draw)
        overrides = {"rule": kind, **{f"rule.{key}": value for key, value in start.items()}}
        overrides |= {
            "rounds": draw.choice([120, 160, 200]),
            "cheat_gain": draw.choice([0.4, 0.5, 0.8, 1.0]),
            "detection": draw.choice([0.7, 0.9, 1.0]),
            "false_alarm": draw.choice([0.002, 0.004, 0.008]),
            "audit.solver": False,
            **game,
        }
        search = {f"rule.{key}": each for key, each in ranges.items()}
        solution = load_scenario("bans", overrides).for_audit().solution()
        rule = TunableRule(f"{kind.__name__}-{seed}", search, overrides)
        samples = ({k: draw.randint(*ends) for k, ends in search.items()} for _ in range(20))
        is_flawed = solution.gain > 0.03 * solution.baseline_return
        if is_flawed and any(rule.truth(each)[0] == "holds" for each in samples):
            return rule
