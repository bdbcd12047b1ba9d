"""A score rule as a mechanism, with one state for each pair of peers."""

from typing import Any

import numpy as np

from repgym.envs.arrays import Floats, Integers
from repgym.envs.mechanisms.interface import NEUTRAL, Mechanism
from repgym.envs.score_rules.exploration import explore
from repgym.envs.score_rules.guard import GuardedRule
from repgym.envs.score_rules.interface import ABSENT, FIRST_FAULT, GOOD

# This many states are explored up front, so that a faulty rule is reported before any play.
TRIED_STATES = 1000


class RuleMechanism(Mechanism):
    """Trust is 1 while the asker's own record admits a peer, and otherwise 0, the cutoff.

    A rating is one step, good or the rule's first fault. In every other step since its first
    rating the peer is absent. A step takes the rule's `step_seconds`, or else one round.
    """

    cutoff = 0.0

    def __init__(self, rule: GuardedRule) -> None:
        explore(rule, TRIED_STATES)
        self.rule = rule
        self.reset(0, 0)

    def reset(self, worlds: int, peers: int) -> None:
        self._peers, self._clock = peers, 0.0
        # For a pair: its state, the step up to which that is current, and whether it is admitted.
        self._records: dict[int, tuple[Any, int, bool]] = {}
        self._pairs_of: dict[int, list[int]] = {}

    def _keys(self, world: Integers, asker: Integers, subject: Integers) -> list[int]:
        keys: list[int] = ((world * self._peers + asker) * self._peers + subject).tolist()
        return keys

    def _caught_up(self, key: int) -> tuple[Any, int, bool]:
        state, since, _ = found = self._records[key]
        now = int(self._clock + 1e-9)
        if since < now:
            for _step in range(now - since):
                before, state = state, self.rule.step(state, ABSENT)
                if state == before:
                    break
            found = self._records[key] = state, now, self.rule.admits(state)
        return found

    def record(self, world: Integers, rater: Integers, subject: Integers, value: Floats) -> None:
        rule, now = self.rule, int(self._clock + 1e-9)
        for key, rating in zip(self._keys(world, rater, subject), value.tolist(), strict=True):
            if rating == NEUTRAL:
                continue
            if key not in self._records:
                self._records[key] = rule.start, now, rule.admits(rule.start)
                asker, peer = divmod(key, self._peers)
                for each in (asker, asker - asker % self._peers + peer):
                    self._pairs_of.setdefault(each, []).append(key)
            state, _, admits = self._caught_up(key)
            if admits:
                state = rule.step(state, GOOD if rating > NEUTRAL else FIRST_FAULT)
                self._records[key] = state, now + 1, rule.admits(state)

    def forget(self, world: Integers, peer: Integers) -> None:
        for each in (world * self._peers + peer).tolist():
            for key in self._pairs_of.pop(each, ()):
                self._records.pop(key, None)

    def trust(self, world: Integers, asker: Integers, subject: Integers) -> Floats:
        keys = self._keys(world, asker, subject)
        answers = np.full(len(keys), float(self.rule.admits(self.rule.start)))
        known = np.flatnonzero(np.fromiter(map(self._records.__contains__, keys), bool, len(keys)))
        answers[known] = [self._caught_up(keys[place])[2] for place in known.tolist()]
        return answers

    def pass_time(self, seconds: float) -> None:
        length = self.rule.step_seconds
        self._clock += 1 if length is None else seconds / length
