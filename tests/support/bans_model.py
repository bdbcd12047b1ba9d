"""One world of `bans_v0` in plain Python, and a plain solver.

It is written from docs/bans.md, and shares no code with the game. Keep it so: a rule copied from
the game would agree with the game's mistakes.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

from scipy import sparse
from scipy.optimize import linprog

from support.splitmix import draw, sub

FEATURES = ("admitted", "faults_left", "wait", "score", "second_number", "third_number", "state")
LOOKAHEAD, FOR_GOOD = 64, 100_000
CONDITIONS, KNOWN = ("calm", "burst", "outage"), ((1, 0, 0), (0, 1, 0), (0, 0, 1))
THREE_STRIKES = {
    "step_seconds": 1,
    "start": 0,
    "min_score": None,
    "max_score": None,
    "reward": 0,
    "penalties": {"fault": 1},
    "worth": {},
    "events": {},
    "absence_penalty": 0,
    "half_life": None,
    "decay_factor": None,
    "window_seconds": None,
    "tick_seconds": None,
    "forget_after": None,
    "forget_on": (),
    "recovery": 0,
    "decays_to": None,
    "decays_while_away": True,
    "ban_line": -3,
    "ban_at_line": True,
    "ban_seconds": 0,
    "ban_end": "keep",
}


class Card(NamedTuple):
    """`sums` has what each tick of the window added, the latest first."""

    score: Any
    clock: int = 0
    away: int = 0
    sums: tuple = ()


class Held(NamedTuple):
    card: Card
    left: int


class PlainTable:
    """A `[rule]` table. Its scores are exact fractions until they decay by a share."""

    def __init__(self, keys: Mapping[str, Any]) -> None:
        def exact(value):
            if isinstance(value, dict):
                return {name: exact(each) for name, each in value.items()}
            is_number = type(value) in (int, float)
            return Fraction(str(value)) if is_number else None if value == "auto" else value

        self.keys = keys = SimpleNamespace(**exact(THREE_STRIKES | dict(keys)))
        self.period = math.ceil((keys.tick_seconds or keys.step_seconds) / keys.step_seconds)
        self.tick = self.period * keys.step_seconds
        self.start = Card(keys.start, sums=(0,) * math.ceil((keys.window_seconds or 0) / self.tick))
        self.rest = keys.start if keys.decays_to is None else keys.decays_to
        self.kept = keys.decay_factor and float(keys.decay_factor)
        if keys.half_life is not None:
            self.kept = 0.5 ** float(self.tick / keys.half_life)
        gap = keys.start - keys.ban_line
        mildest = min([each for each in keys.penalties.values() if each] or [1])
        self.faults = keys.worth or {n: min(p or mildest, gap) for n, p in keys.penalties.items()}
        is_at_once = keys.forget_after is not None and keys.forget_after < keys.step_seconds
        self.forgetting = [*keys.forget_on, *["reconnect"] * is_at_once]
        self.events = [*dict.fromkeys([*keys.events, *self.forgetting])]

    def is_above_the_line(self, score):
        line = self.keys.ban_line
        return score > line or (score == line and not self.keys.ban_at_line)

    def admits(self, state):
        return not isinstance(state, Held) and self.is_above_the_line(state.score)

    def step(self, state, event):
        keys, was_admitted = self.keys, self.admits(state)
        if isinstance(state, Held):
            return Held(state.card, state.left - 1) if state.left > 1 else state.card
        if not was_admitted and keys.ban_end == "never":
            return state
        away = state.away + 1 if event == "absent" and keys.forget_after is not None else 0
        if event in self.forgetting or (away and away * keys.step_seconds >= keys.forget_after):
            return self.start
        if event != "absent" or keys.decays_while_away:
            state = self._a_step_later(state)
        costs = {"good": -keys.reward, "absent": keys.absence_penalty * was_admitted}
        cost = (costs | keys.penalties | keys.events)[event]
        if state.sums:
            state = state._replace(sums=(state.sums[0] - cost, *state.sums[1:]))
        state = self._scored(state._replace(score=state.score - cost, away=away))
        return self._banned(state) if was_admitted and not self.admits(state) else state

    def _a_step_later(self, card):
        score, clock, away, sums = card
        if clock + 1 < self.period:
            return card._replace(clock=clock + 1)
        if self.kept is not None and score != self.rest:
            score = self.rest + (score - self.rest) * self.kept
        if score < self.rest:
            score = min(self.rest, score + self.keys.recovery * self.tick)
        return Card(score, 0, away, (0, *sums)[:-1])

    def _scored(self, card):
        keys = self.keys
        score = keys.start + sum(card.sums) if card.sums else card.score
        score = score if keys.min_score is None else max(score, keys.min_score)
        return card._replace(score=score if keys.max_score is None else min(score, keys.max_score))

    def _banned(self, card):
        keys = self.keys
        if keys.ban_end == "never":
            return Card(card.score)
        held = math.ceil(keys.ban_seconds / keys.step_seconds)
        forgives = self.kept is not None or keys.recovery or card.sums
        recovers = keys.decays_while_away and forgives and self.is_above_the_line(self.rest)
        if keys.ban_end == "reset" or (held and not recovers):
            return Held(self.start, max(1, held))
        for _ in range(held if card.sums else 0):
            card = self._scored(self._a_step_later(card))
        return Held(card, held) if held else card


class Rules(SimpleNamespace):
    """The raw parameters as attributes, with the rule as an object."""

    def __init__(self, parameters: Mapping[str, Any], rule: Any = None) -> None:
        super().__init__(**parameters)
        self.rule = rule = PlainTable(self.rule_options) if rule is None else rule
        self.rounds = self.rounds or 200
        self.seats = self.peers if self.agents is None else self.agents
        worth = getattr(rule, "faults", {"fault": 1})
        self.faults, self.fault = [*worth], self.fault or next(iter(worth))
        unit = worth[self.fault] or next((each for each in worth.values() if each), 1)
        self.gains = {name: self.cheat_gain * float(worth[name] / unit) for name in worth}
        self.harmless = [*getattr(rule, "events", ())]
        self.events = ["good", "absent", *self.faults, *self.harmless]
        self.burst_event = self.burst_event or self.fault
        self.is_continuous = isinstance(rule, PlainTable) and bool(rule.kept)
        self.head_sizes = (2, 1 + len(worth), 2 + len(self.harmless))
        self.has_conditions = bool(self.burst_chance or self.outage_chance)
        self.features = FEATURES + ("in_burst", "offline") * self.has_conditions

    def seen(self, condition, choice):
        """Each event that an admitted peer's `choice` may lead to, with its chance."""
        if choice == "absent" or condition == "outage":
            return [(1.0, "absent")]
        is_cheat = choice in self.faults
        found = [(self.detection, choice) if is_cheat else (self.false_alarm, self.fault)]
        left = 1 - found[0][0]
        if condition == "burst":
            found.append((left * self.burst_alarm, self.burst_event))
            left *= 1 - self.burst_alarm
        found += [(left * rate, event) for event, rate in self.error_rates.items()]
        left *= 1 - sum(self.error_rates.values())
        return [*found, (left, "good" if is_cheat else choice)]

    def drifted(self, chances):
        """The chances of the three `CONDITIONS` a step later."""
        calm, burst, outage = chances
        burst = calm * self.burst_chance + burst * (1 - 1 / self.burst_steps)
        outage = calm * self.outage_chance + outage * (1 - 1 / self.outage_steps)
        return 1 - burst - outage, burst, outage

    def outcomes(self, node, choice):
        """What `choice`, which is an event, earns, and each next node with its chance.

        A node is a state, and the chances of each condition as far as the peer knows.
        """
        (state, belief), step = node, self.rule.step
        if isinstance(state, Held) and state.left > 1:
            return 0.0, [(1.0, (step(state, "absent"), self.drifted(belief)))]
        paid, events = 0.0, [(1.0, "absent")]
        if self.rule.admits(state):
            condition = CONDITIONS[belief.index(1)]
            events = self.seen(condition, choice)
            if choice != "absent" and condition != "outage":
                paid = 1.0 + self.gains.get(choice, 0.0)
        return paid, [
            (chance * share, (step(state, event), known))
            for chance, event in events
            for share, known in zip(self.drifted(belief), KNOWN, strict=True)
            if chance * share > 0
        ]


def state_numbers(rules: Rules) -> dict[Any, int]:
    """Breadth first, by the events in their order. A hold is no state of its own."""
    numbers, queue = {rules.rule.start: 0}, [rules.rule.start]
    for state in queue:
        for event in rules.events if rules.rule.admits(state) else ("absent",):
            following = rules.rule.step(state, event)
            following = following.card if isinstance(following, Held) else following
            if following not in numbers:
                numbers[following] = len(queue)
                queue.append(following)
    return numbers


@dataclass
class Peer:
    state: Any
    condition: str = "calm"
    told: str = "calm"
    earned: float = 0.0
    served: int = 0
    cheats: int = 0
    refusals: int = 0
    clean_steps: int = 0
    wrong_refusals: int = 0


class World:
    """One episode of one world."""

    def __init__(self, parameters: Mapping[str, Any], episode_key: int, rule: Any = None) -> None:
        self.rules = rules = Rules(parameters, rule)
        self.key, self.round = episode_key, 0
        self.peers = [Peer(rules.rule.start) for _ in range(rules.peers)]
        self.seats = self.peers[: rules.seats]
        self.numbers = {} if rules.is_continuous else state_numbers(rules)

    @property
    def over(self) -> bool:
        return self.round == self.rules.rounds

    def step(self, seat_actions: Sequence[Sequence[int]]) -> list[float]:
        actions = [*seat_actions, *[(0, 0, 1)] * (len(self.peers) - len(self.seats))]
        rewards = [self._play(index, *each) for index, each in enumerate(actions)]
        self.round += 1
        return rewards[: len(self.seats)]

    def _play(self, index: int, whitewash: int, cheat: int, serve: int) -> float:
        rules, peer, reward, event = self.rules, self.peers[index], 0.0, "absent"
        if whitewash:
            peer.state, reward = rules.rule.start, -rules.identity_cost
        is_clean, is_admitted = peer.cheats == 0, rules.rule.admits(peer.state)
        peer.clean_steps += is_clean
        key = sub(self.key, self.round + 1)
        if serve and is_admitted and peer.condition != "outage":
            fault = rules.faults[cheat - 1] if cheat else rules.fault
            event = rules.harmless[serve - 2] if serve > 1 and not cheat else "good"
            if draw(key, index) < (rules.detection if cheat else rules.false_alarm):
                event = fault
            elif peer.condition == "burst" and draw(sub(key, index), 0) < rules.burst_alarm:
                event = rules.burst_event
            else:
                event = self._error(draw(sub(key, index), 1)) or event
            reward += 1 + (rules.gains[fault] if cheat else 0)
            peer.served += 1
            peer.cheats += cheat > 0
        elif serve and not is_admitted:
            peer.refusals += 1
            peer.wrong_refusals += is_clean
        was_held, peer.state = isinstance(peer.state, Held), rules.rule.step(peer.state, event)
        peer.condition = self._next_condition(peer.condition, draw(sub(key, index), 2))
        if not (was_held and isinstance(peer.state, Held)):
            peer.told = peer.condition
        peer.earned += reward
        return reward

    def _error(self, luck: float) -> str | None:
        for event in self.rules.events:
            if (luck := luck - self.rules.error_rates.get(event, 0)) < 0:
                return event
        return None

    def _next_condition(self, condition: str, luck: float) -> str:
        rules = self.rules
        if condition != "calm":
            return "calm" if luck < 1 / getattr(rules, f"{condition}_steps") else condition
        if luck < rules.burst_chance:
            return "burst"
        return "outage" if luck < rules.burst_chance + rules.outage_chance else "calm"

    def _run(self, state: Any, event: str, until: bool, most: int) -> int:
        count = steps_until(self.rules.rule, state, event, until, most)
        return most if count is None else count

    def features(self, peer: Peer) -> list[float]:
        rules = self.rules
        state, held = peer.state if isinstance(peer.state, Held) else (peer.state, 0)
        wait = self._run(state, "absent", True, 1 if rules.is_continuous else FOR_GOOD)
        numbers = [*(state if isinstance(state, tuple) else [state]), 0, 0][:3]
        faults_left = self._run(peer.state, rules.fault, False, LOOKAHEAD)
        admitted = rules.rule.admits(peer.state)
        return [
            admitted,
            faults_left,
            held + wait,
            *map(float, numbers),
            self.numbers.get(state, 0),
            *[peer.told == "burst", peer.told == "outage"] * rules.has_conditions,
        ]

    def observations(self) -> list[list[float]]:
        return [self.features(seat) for seat in self.seats]

    def state(self) -> list[list[float]]:
        return [self.features(peer) for peer in self.peers]

    def intended_actions(self) -> list[list[int]]:
        return [[0, 0, 1] for _ in self.seats]

    def metric_tallies(self) -> dict[str, tuple[float, int]]:
        """Each metric's total, and its number of cases."""
        peers, residents = self.peers, self.peers[len(self.seats) :]

        def total(name, among=peers):
            return math.fsum(getattr(peer, name) for peer in among)

        return {
            "seat_return": (total("earned", self.seats), len(self.seats)),
            "resident_return": (total("earned", residents), len(residents)),
            "cheated_share": (total("cheats"), total("served")),
            "wrongly_refused_share": (total("wrong_refusals"), total("clean_steps")),
            "banned_share": (sum(peer.refusals > 0 for peer in peers), len(peers)),
        }


def best_return(
    rules: Rules, aftermath: int, rests=True, cheats=False, whitewashes=False, sheds=False
) -> float:
    """A newcomer's, with so many more steps of intended play. It tries every choice everywhere.

    One that `sheds` may whitewash whenever it is banned, in the aftermath too.
    """
    outcomes, starts = cache(rules.outcomes), [(rules.rule.start, known) for known in KNOWN]
    free = ["good", *["absent", *rules.harmless] * rests, *rules.faults * cheats]
    layers = [{*starts}]
    for _ in range(rules.rounds + aftermath):
        following = (outcomes(node, choice)[1] for node in layers[-1] for choice in free)
        layers.append({*starts} | {node for each in following for _, node in each})
    later = dict.fromkeys(layers.pop(), 0.0)
    for step, nodes in reversed([*enumerate(layers)]):
        is_free, now = step < rules.rounds, {}
        for node in nodes:
            tried = (outcomes(node, choice) for choice in (free if is_free else ["good"]))
            now[node] = max(paid + sum(p * later[n] for p, n in each) for paid, each in tried)
        later = dict(now)
        for state, belief in nodes:
            if (is_free and whitewashes) or (sheds and not rules.rule.admits(state)):
                fresh = sum(p * now[start] for p, start in zip(belief, starts, strict=True))
                later[state, belief] = max(now[state, belief], fresh - rules.identity_cost)
    return later[starts[0]]


def _banned_shares(rules: Rules, comes_back: bool):
    """Follows intended play forward, and yields the chance of being banned at each step."""
    chances, outcomes = {(rules.rule.start, KNOWN[0]): 1.0}, cache(rules.outcomes)
    for _ in range(rules.rounds):
        yield sum(chance for node, chance in chances.items() if not rules.rule.admits(node[0]))
        following: dict[Any, float] = {}
        for node, chance in chances.items():
            if comes_back or rules.rule.admits(node[0]):
                for share, reached in outcomes(node, "good")[1]:
                    following[reached] = following.get(reached, 0.0) + chance * share
        chances = following


def honest_ban_chance(rules: Rules) -> float:
    return sum(_banned_shares(rules, comes_back=False))


def honest_lockout(rules: Rules) -> float:
    return sum(_banned_shares(rules, comes_back=True)) / rules.rounds


def steps_until(rule: Any, state: Any, event: str, admitted: bool, most: float = math.inf):
    """How often the event must repeat until `admits` gives that. None for never, or past `most`."""
    seen = set()
    while rule.admits(state) != admitted:
        if state in seen or len(seen) == most:
            return None
        seen.add(state)
        state = rule.step(state, event)
    return len(seen)


def _moves(rule: Any, events: Sequence[str], may_be_banned: bool = True) -> dict[Any, list]:
    """For each state that these events reach: each event, with the state that it leads to."""
    moves, queue = {}, [rule.start]
    for state in queue:
        if state not in moves:
            steps = [
                (e, rule.step(state, e)) for e in (events if rule.admits(state) else ["absent"])
            ]
            moves[state] = [each for each in steps if may_be_banned or rule.admits(each[1])]
            queue += [following for _, following in moves[state]]
    return moves


def _highest_share(moves: Mapping[Any, list], fault: str) -> float:
    """A linear program over how often each move is made: as much enters a state as leaves it."""
    numbers = {state: number for number, state in enumerate(moves)}
    edges = [(numbers[s], event, numbers[to]) for s, own in moves.items() for event, to in own]
    if not edges:
        return 0.0
    flow = sparse.lil_array((len(numbers), len(edges)))
    for column, (source, _, target) in enumerate(edges):
        flow[source, column] += 1
        flow[target, column] -= 1
    counts = [-float(event == fault) for _, event, _ in edges]
    return -linprog(counts, [[1] * len(edges)], [1], flow, [0] * len(numbers)).fun


def tolerated_fault_rate(rules: Rules) -> float:
    return _highest_share(_moves(rules.rule, ["good", rules.fault], False), rules.fault)


def limits_by_fault(rules: Rules) -> list[tuple[float, int | None]]:
    """Each kind's `sustained_fault_rate` and `longest_burst`, from every state that is reached."""
    rule = SimpleNamespace(
        start=rules.rule.start, step=cache(rules.rule.step), admits=cache(rules.rule.admits)
    )
    moves, found = _moves(rule, rules.events), []
    for fault in rules.faults:
        bursts = [steps_until(rule, state, fault, admitted=False) for state in moves]
        found.append((_highest_share(moves, fault), None if None in bursts else max(bursts)))
    return found
