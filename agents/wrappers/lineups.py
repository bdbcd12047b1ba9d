"""Several policies that share the seats."""

from collections.abc import Sequence

import numpy as np

from repgym.agents.policies.base import Policy, Turn
from repgym.envs.arrays import Actions, Floats, Integers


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
        chances: Floats = np.take_along_axis(by_member, self.policy_index(turn)[None, ..., None], 0)[0]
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
