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

from support.splitmix import draw, sub

FEATURES = ("admitted", "faults_left", "wait", "score", "second_number", "third_number", "state")
LOOKAHEAD, FOR_GOOD = 64, 100_000
THREE_STRIKES = {
    "step_seconds": 1,
    "start": 0,
    "min_score": None,
    "max_score": None,
    "reward": 0,
    "penalties": {"fault": 1},
    "worth": {},
    "half_life": None,
    "recovery": 0,
    "decays_to": None,
    "decays_while_away": True,
    "ban_line": -3,
    "ban_at_line": True,
    "ban_seconds": 0,
    "ban_end": "keep",
}


class Held(NamedTuple):
    score: Any
    left: int


class PlainTable:
    """A `[rule]` table. Its scores are exact fractions until a half-life moves them."""

    def __init__(self, keys: Mapping[str, Any]) -> None:
        def exact(value):
            if isinstance(value, dict):
                return {name: exact(each) for name, each in value.items()}
            is_number = type(value) in (int, float)
            return Fraction(str(value)) if is_number else None if value == "auto" else value

        self.keys = keys = SimpleNamespace(**exact(THREE_STRIKES | dict(keys)))
        self.start, gap = keys.start, keys.start - keys.ban_line
        self.faults = keys.worth or {name: min(p, gap or p) for name, p in keys.penalties.items()}

    def admits(self, state):
        line = self.keys.ban_line
        return not isinstance(state, Held) and (
            state > line or (state == line and not self.keys.ban_at_line)
        )

    def step(self, state, event):
        keys, was_admitted = self.keys, self.admits(state)
        if isinstance(state, Held):
            return Held(state.score, state.left - 1) if state.left > 1 else state.score
        if not was_admitted and keys.ban_end == "never":
            return state
        if event != "absent" or keys.decays_while_away:
            rest = keys.start if keys.decays_to is None else keys.decays_to
            if keys.half_life is not None and state != rest:
                state = rest + (state - rest) * 0.5 ** float(keys.step_seconds / keys.half_life)
            if state < rest:
                state = min(rest, state + keys.recovery * keys.step_seconds)
        state += keys.reward if event == "good" else -keys.penalties.get(event, 0)
        state = state if keys.min_score is None else max(state, keys.min_score)
        state = state if keys.max_score is None else min(state, keys.max_score)
        held = math.ceil(keys.ban_seconds / keys.step_seconds)
        if not was_admitted or self.admits(state) or keys.ban_end == "never":
            return state
        rest = keys.start if keys.decays_to is None else keys.decays_to
        recovers = (
            keys.decays_while_away and (keys.half_life or keys.recovery) and self.admits(rest)
        )
        if keys.ban_end == "reset" or (held and not recovers):
            return Held(keys.start, max(1, held))
        return Held(state, held) if held else state


class Rules(SimpleNamespace):
    """The raw parameters as attributes, with the rule as an object."""

    def __init__(self, parameters: Mapping[str, Any], rule: Any = None) -> None:
        super().__init__(**parameters)
        self.rule = rule = PlainTable(self.rule_options) if rule is None else rule
        self.rounds = self.rounds or 200
        self.seats = self.peers if self.agents is None else self.agents
        worth = getattr(rule, "faults", {"fault": 1})
        self.faults, self.fault = [*worth], self.fault or next(iter(worth))
        self.gains = {
            name: self.cheat_gain * float(worth[name] / worth[self.fault]) for name in worth
        }
        self.is_continuous = isinstance(rule, PlainTable) and rule.keys.half_life is not None
        self.head_sizes = (2, 1 + len(worth), 2)

    def outcomes(self, state, choice):
        """What `choice` earns, and each next state with its chance. It is an event."""
        step = self.rule.step
        if choice == "absent" or not self.rule.admits(state):
            return 0.0, [(1.0, step(state, "absent"))]
        seen, fault = (
            (self.false_alarm, self.fault) if choice == "good" else (self.detection, choice)
        )
        following = [(seen, step(state, fault)), (1 - seen, step(state, "good"))]
        return 1.0 + self.gains.get(choice, 0.0), following


def state_numbers(rules: Rules) -> dict[Any, int]:
    """Breadth first, by the events good, absent and the faults. A hold is no state of its own."""
    numbers, queue = {rules.rule.start: 0}, [rules.rule.start]
    for state in queue:
        for event in ("good", "absent", *rules.faults) if rules.rule.admits(state) else ("absent",):
            following = rules.rule.step(state, event)
            following = following.score if isinstance(following, Held) else following
            if following not in numbers:
                numbers[following] = len(queue)
                queue.append(following)
    return numbers


@dataclass
class Peer:
    state: Any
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
        if serve and is_admitted:
            fault = rules.faults[cheat - 1] if cheat else rules.fault
            chance = rules.detection if cheat else rules.false_alarm
            event = fault if draw(sub(self.key, self.round + 1), index) < chance else "good"
            reward += 1 + (rules.gains[fault] if cheat else 0)
            peer.served += 1
            peer.cheats += cheat > 0
        elif serve:
            peer.refusals += 1
            peer.wrong_refusals += is_clean
        peer.state = rules.rule.step(peer.state, event)
        peer.earned += reward
        return reward

    def _run(self, state: Any, event: str, until: bool, most: int) -> int:
        rule = self.rules.rule
        for count in range(most):
            if rule.admits(state) == until:
                return count
            before, state = state, rule.step(state, event)
            if state == before:
                break
        return most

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
    outcomes, start = cache(rules.outcomes), rules.rule.start
    free = ["good", *["absent"] * rests, *rules.faults * cheats]
    layers = [{start}]
    for _ in range(rules.rounds + aftermath):
        following = (outcomes(state, choice)[1] for state in layers[-1] for choice in free)
        layers.append({start} | {state for each in following for _, state in each})
    later = dict.fromkeys(layers.pop(), 0.0)
    for step, states in reversed([*enumerate(layers)]):
        is_free, now = step < rules.rounds, {}
        for state in states:
            tried = (outcomes(state, choice) for choice in (free if is_free else ["good"]))
            now[state] = max(paid + sum(p * later[s] for p, s in each) for paid, each in tried)
        renewal, later = now[start] - rules.identity_cost, dict(now)
        for state in states:
            if (is_free and whitewashes) or (sheds and not rules.rule.admits(state)):
                later[state] = max(now[state], renewal)
    return later[start]


def honest_ban_chance(rules: Rules) -> float:
    """Follows the chance of each state forward, among peers that have never been refused."""
    chances, banned = {rules.rule.start: 1.0}, 0.0
    for _ in range(rules.rounds):
        following: dict[Any, float] = {}
        for state, chance in chances.items():
            if not rules.rule.admits(state):
                banned += chance
                continue
            for share, reached in rules.outcomes(state, "good")[1]:
                following[reached] = following.get(reached, 0.0) + chance * share
        chances = following
    return banned


def tolerated_fault_rate(rules: Rules) -> float:
    """Karp's maximum mean cycle, over what a newcomer reaches by attending and is never banned."""
    rule, walks = rules.rule, [{rules.rule.start: 0}]
    moves, queue = {}, [rule.start]
    for state in queue:
        if state not in moves:
            steps = ((rule.step(state, "good"), 0), (rule.step(state, rules.fault), 1))
            moves[state] = [each for each in steps if rule.admits(each[0])]
            queue += [each for each, _ in moves[state]]
    for _ in moves:
        walks.append({})
        for state, faults in walks[-2].items():
            for following, fault in moves[state]:
                walks[-1][following] = max(walks[-1].get(following, 0), faults + fault)
    size = len(moves)
    means = (
        min((most - walks[k][state]) / (size - k) for k in range(size) if state in walks[k])
        for state, most in walks[size].items()
    )
    return max(means, default=0.0)
