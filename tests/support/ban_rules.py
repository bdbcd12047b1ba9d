"""Score rules as users write them, and random small ones."""

from dataclasses import dataclass


class ThreeStrikes:
    start = 0

    def step(self, state, event):
        return min(state + (event == "fault"), 3)

    def admits(self, state):
        return state < 3


class Jail:
    """So many faults within a window of steps ban for some steps, and are then forgotten."""

    start = (0, ())

    def __init__(self, faults, window, ban):
        self.most, self.window, self.ban = faults, window, ban

    def step(self, state, event):
        left, ages = state
        if left:
            return left - 1, ()
        ages = (*(age + 1 for age in ages if age + 1 < self.window), *[0] * (event == "fault"))
        return (self.ban, ()) if len(ages) >= self.most else (0, ages)

    def admits(self, state):
        return not state[0]


class TwoCounters:
    """Work offered and work paid for. Both fade hourly. A revert sets them to 10,000 and 0."""

    start, faults = (0, 0), {"revert": 5, "unpaid": 1}

    def step(self, state, event):
        if event == "revert":
            return 10_000, 0
        offered, paid = state[0] + 20 * (event != "absent"), state[1] + 20 * (event == "good")
        return offered * 23 // 24, paid * 23 // 24

    def admits(self, state):
        return state[0] // 10 <= state[1] + 50


@dataclass(frozen=True)
class Machine:
    """Any transitions at all, on states that are pairs. The last rows are the banned states."""

    rows: tuple
    admitted: int
    kinds: int
    events: tuple = ()
    start = (0, 0)

    @property
    def faults(self):
        return dict([("slow", 1), ("wrong", 2.5), ("late", 0.25)][: self.kinds])

    def step(self, state, event):
        row = self.rows[2 * state[0] + state[1]]
        return divmod(row[["good", "absent", *self.faults, *self.events].index(event)], 2)

    def admits(self, state):
        return 2 * state[0] + state[1] < self.admitted


def random_machine(dice):
    events = dice.either((), (), ("reconnect",), ("timeout", "reconnect"))
    admitted, kinds = dice.whole(1, 8), dice.whole(1, 3)
    size = admitted + dice.whole(1, 4)
    mild = dice.either(admitted, admitted, size)
    rows = [
        (
            dice.whole(0, mild - 1),
            *(dice.whole(0, size - 1) for _ in range(1 + kinds + len(events))),
        )
        for _ in range(size)
    ]
    return Machine(tuple(rows), admitted, kinds, events)


def simple_table(dice, decays=False):
    """Its keys. Scores are whole tenths, whose sums floats would get wrong."""
    start, gap = dice.either(0, dice.whole(-9, 9)), dice.whole(1, 12)
    names = ["slow", "wrong", "late"][: dice.whole(1, 3)]
    keys = {
        "step_seconds": dice.either(1, 2),
        "start": start / 10,
        "min_score": dice.either("auto", (start - gap - dice.whole(0, 4)) / 10),
        "max_score": (start + dice.either(0, dice.whole(1, 6))) / 10,
        "reward": dice.either(0, dice.whole(1, 2) / 10),
        "penalties": {name: dice.whole(1, 9) / 10 for name in names},
        "worth": dice.either({}, {name: dice.whole(1, 5) for name in names}),
        "recovery": dice.either(0, 0.1),
        "decays_to": dice.either("auto", "auto", (start - dice.whole(0, gap)) / 10),
        "decays_while_away": dice.either(True, False),
        "ban_line": (start - gap) / 10,
        "ban_at_line": dice.either(True, False),
        "ban_seconds": dice.either(0, dice.whole(1, 9), dice.whole(1, 60)),
        "ban_end": dice.either("keep", "reset", "never"),
    }
    # A score that tends to the line itself would reach it in floats, and never in fractions.
    return keys | {"half_life": dice.uniform(1, 12), "decays_to": "auto"} if decays else keys


def random_table(dice, decays=False):
    """A simple table, to which each further kind of key is added with some chance."""
    keys = simple_table(dice, decays)
    further = [
        {"penalties": keys["penalties"] | {"slow": 0}},
        {"worth": {name: dice.whole(0, 2) for name in keys["penalties"]}},
        {"events": {"timeout": dice.whole(0, 3) / 10}},
        {"absence_penalty": dice.whole(1, 3) / 10},
        {"tick_seconds": dice.whole(1, 5)},
        {"forget_after": dice.whole(0, 5)},
        {"forget_on": [dice.either("backoff", "timeout")]},
    ]
    for more in further:
        keys |= more if dice.random() < 0.25 else {}
    if decays:
        factor = {"half_life": "auto", "decay_factor": dice.uniform(0.3, 0.95)}
        return keys | dice.either({}, factor)
    ticks = 2 if "tick_seconds" in keys else dice.whole(1, 4)
    seconds = ticks * keys.get("tick_seconds", keys["step_seconds"])
    window = {"window_seconds": seconds, "recovery": 0, "decays_to": "auto"}
    window["penalties"] = {name: dice.either(0.3, 0.6) for name in keys["penalties"]}
    return keys | dice.either({}, {}, {}, window, window, {"decay_factor": 0})


def random_troubles(dice, rule):
    """Benign errors, bursts and outages, each with some chance, for a plain rule or a class."""
    names = [*rule.faults, *getattr(rule, "events", ())]
    errors = {name: dice.uniform(0, 0.18) for name in names[:5] if dice.random() < 0.5}
    bursts = {
        "burst_chance": dice.uniform(0, 0.5),
        "burst_steps": dice.either(1, dice.uniform(1, 8)),
        "burst_alarm": dice.chance(),
        "burst_event": dice.either(None, *names),
    }
    outages = {"outage_chance": dice.uniform(0, 0.5), "outage_steps": dice.uniform(1, 8)}
    chosen = [each for each in ({"error_rates": errors}, bursts, outages) if dice.random() < 0.4]
    return {key: value for each in chosen for key, value in each.items()}
