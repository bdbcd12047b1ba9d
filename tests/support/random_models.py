"""Random models, and a plain solver that reads their tables and shares nothing with repgym's."""

import functools
import random

import numpy as np

from repgym.agents import Turn
from repgym.envs import Model


class RandomModel(Model):
    """`table[state][action]` lists (chance, next state, reward). `views` gives what is seen."""

    features = ("view",)
    start = 0

    def __init__(self, seed, hidden, max_states=12):
        draw = random.Random(seed)
        states = draw.randint(2, max_states)
        self.actions = ("first", "second", "third", "fourth")[: draw.randint(2, 4)]
        self.misconduct = self.actions[draw.randint(1, len(self.actions) - 1) :]
        self.views = [draw.randrange(1 + states // 2) if hidden else n for n in range(states)]
        honest = [each for each in self.actions if each not in self.misconduct]
        self.asked = [draw.choice(honest) for _ in range(states)]  # By view.
        self.banned = [n > 0 and draw.random() < 0.2 for n in range(states)]
        self.table = [{a: self._outcomes(draw, states) for a in self.actions} for _ in self.views]

    @staticmethod
    def _outcomes(draw, states):
        weights = [draw.random() ** 3 + 1e-4 for _ in range(draw.randint(1, 4))]
        return [(w / sum(weights), draw.randrange(states), draw.uniform(-1, 2)) for w in weights]

    def step(self, state, action, chance):
        (first, *outcome), *rest = self.table[state][action]
        if rest and not chance(first):  # Both kinds of draw, one within the other.
            total = sum(each[0] for each in rest)
            _, *outcome = chance.choice(rest, [each[0] / total for each in rest])
        return tuple(outcome)

    def observe(self, state):
        return self.views[state]

    def intended(self, state):
        return self.asked[self.views[state]]

    def locked_out(self, state):
        return self.banned[state]


def best_return(model, rounds, aftermath, options):
    """By recursion. `options(step, state)` lists the actions that may be taken in the episode."""

    @functools.cache
    def value(step, state):
        if step == rounds + aftermath:
            return 0.0
        return max(
            sum(p * (r + value(step + 1, then)) for p, then, r in model.table[state][action])
            for action in (options(step, state) if step < rounds else [model.intended(state)])
        )

    return value(0, 0)


def honest_actions(model):
    return [each for each in model.actions if each not in model.misconduct]


def return_of(model, policy, layout, rounds, aftermath):
    """The exact return of a policy that is shown only the view."""

    def taken(step, state):
        seen = np.float32([[[model.views[state]]]])
        asked = np.array([[[model.actions.index(model.intended(state))]]])
        return [model.actions[policy.act(Turn(layout, seen, asked, step)).item()]]

    return best_return(model, rounds, aftermath, taken)


def best_return_on_views(model, rounds, actions):
    """The true optimum of a peer that remembers all its views and actions, over every history."""

    def value(step, weights):
        if step == rounds:
            return 0.0
        totals = []
        for action in actions:
            total, by_view = 0.0, {}
            for state, weight in weights.items():
                for chance, then, reward in model.table[state][action]:
                    total += weight * chance * reward
                    following = by_view.setdefault(model.views[then], {})
                    following[then] = following.get(then, 0.0) + weight * chance
            totals.append(total + sum(value(step + 1, each) for each in by_view.values()))
        return max(totals)

    return value(0, {0: 1.0})


def lockout_share(model, rounds):
    shares, total = {0: 1.0}, 0.0
    for _ in range(rounds):
        total += sum(share for state, share in shares.items() if model.banned[state])
        following = {}
        for state, share in shares.items():
            for chance, then, _ in model.table[state][model.intended(state)]:
                following[then] = following.get(then, 0.0) + share * chance
        shares = following
    return total / rounds
