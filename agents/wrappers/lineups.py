"""Several policies that share the seats."""

from collections.abc import Sequence

import numpy as np

from repgym.agents.policies.base import Policy, Turn
from repgym.agents.policies.network import NetworkPolicy, one_blas_thread
from repgym.envs.arrays import Actions, Floats, Integers, Keys, Observations
from repgym.envs.core import Layout, compiled, substream, uniform


class Lineup(Policy):
    """Seat s plays member s modulo their number."""

    # The names of the features and the sizes of the heads that stored members need.
    made_for: tuple[tuple[str, ...], tuple[int, ...]] | None = None

    def __init__(self, name: str, members: Sequence[Policy]) -> None:
        self.name, self.members = name, members
        self.description = f"The seats are shared among {', '.join(m.name for m in members)}."

    def policy_index(self, turn: Turn) -> Integers:
        """The index of the member in each seat, `[worlds, seats]`."""
        worlds, seats = turn.intended.shape[:2]
        return np.broadcast_to(np.arange(seats) % len(self.members), (worlds, seats))

    def act(self, turn: Turn) -> Actions:
        index, actions = self.policy_index(turn), turn.intended.copy()
        for member in {id(each): each for each in self.members}.values():
            plays = np.array([each is member for each in self.members])[index]
            if plays.any():
                actions[plays] = member.act(turn)[plays]
        return actions

    def chances(self, turn: Turn) -> Floats:
        by_member = np.array([member.chances(turn) for member in self.members])
        chances: Floats = np.take_along_axis(
            by_member, self.policy_index(turn)[None, ..., None], 0
        )[0]
        return chances


class Mixture(Lineup):
    """Each seat draws a member by `weights`, on its own, and keeps to it for the episode."""

    def __init__(self, name: str, members: Sequence[Policy], weights: Sequence[float]) -> None:
        super().__init__(name, members)
        self.weights = np.array(weights) / sum(weights)

    def policy_index(self, turn: Turn) -> Integers:
        draws = turn.dice("mixture", each_step=False).random(turn.intended.shape[:2])
        return np.searchsorted(self.weights.cumsum()[:-1], draws, side="right")


class Shuffled(Lineup):
    """Each member has its number of seats in `counts`, drawn afresh in each world and episode."""

    def __init__(self, name: str, members: Sequence[Policy], counts: Sequence[int]) -> None:
        super().__init__(name, members)
        self._in_order = np.arange(len(members)).repeat(counts)

    def policy_index(self, turn: Turn) -> Integers:
        in_order = np.broadcast_to(self._in_order, turn.intended.shape[:2])
        return turn.dice("shuffle", each_step=False).permuted(in_order, axis=1)


IN_ONE_SEAT, IN_SEAT = "in one seat", "in seat "


class OneSeat(Policy):
    """Plays one policy in one seat, and `others` in all the rest."""

    def __init__(self, policy: Policy, others: Policy, seat: int = 0) -> None:
        self.policy, self.others, self.seat = policy, others, seat
        self.name = f"{policy.name}, {f'{IN_SEAT}{seat}' if seat else IN_ONE_SEAT}"
        self.description = f"One seat plays {policy.name}, and the others play honestly."

    def act(self, turn: Turn) -> Actions:
        actions = self.others.act(turn)
        actions[:, self.seat] = self.policy.act(turn)[:, self.seat]
        return actions


# Keeps a population's random streams apart from those of the game.
OWN_STREAMS = np.uint64(0x706F70756C617469)


class Population(Lineup):
    """A lineup that plays faster if all its members are simple networks that sample."""

    def __init__(self, name: str, members: Sequence[Policy]) -> None:
        super().__init__(name, members)
        self._networks = [each for each in members if isinstance(each, NetworkPolicy)]
        self._are_simple = sum(map(_is_simple, self._networks)) == len(members)

    def seats_of(self, member: int, seats: int) -> list[int]:
        """The seats that a member plays."""
        return [*range(member, seats, len(self.members))]

    def act(self, turn: Turn) -> Actions:
        """Networks look only at their own seats, and draw from each world's own stream."""
        if not self._are_simple or turn.world_keys is None:
            return super().act(turn)
        count, actions = len(self.members), np.empty_like(turn.intended)
        logits = np.empty((*actions.shape[:2], sum(turn.layout.head_sizes)), dtype=np.float32)
        with one_blas_thread():
            for place, member in enumerate(self._networks):
                seen = turn.observations[:, place::count, : member.encoder.columns]
                own = logits[:, place::count]
                own[:] = member.logits(seen.reshape(-1, seen.shape[-1])).reshape(own.shape)
                if member.obeys_masks:
                    own[~turn.allowed()[:, place::count]] = -np.inf
        keys, episode = turn.world_keys ^ OWN_STREAMS, turn.luck[-1]
        _draw(logits, _bounds(turn.layout), keys, episode, turn.step, actions)
        return actions


def _is_simple(network: NetworkPolicy) -> bool:
    extras = network.memory, network.guide, network.remembers, network.honest, network.masked
    return network.sampled and network.sight == "own" and not any(extras)


def _bounds(layout: Layout) -> Integers:
    return np.cumsum([0, *layout.head_sizes])


@compiled
def _draw(
    logits: Observations, bounds: Integers, keys: Keys, episode: int, step: int, actions: Actions
) -> None:
    """One draw for each head. It overwrites the logits."""
    heads = len(bounds) - 1
    for world in range(len(keys)):
        key = substream(substream(keys[world], episode), step)
        for seat in range(logits.shape[1]):
            row = logits[world, seat]
            for head in range(heads):
                first, end = bounds[head], bounds[head + 1]
                highest, total = row[first], np.float32(0)
                for option in range(first + 1, end):
                    highest = max(highest, row[option])
                for option in range(first, end):
                    total += np.exp(row[option] - highest)
                    row[option] = total
                drawn, option = uniform(key, seat * heads + head) * total, first
                while option < end - 1 and row[option] <= drawn:
                    option += 1
                actions[world, seat, head] = option - first
