"""One world of `norms_v0`, and its large-population theory, in plain Python.

It is written from docs/norms.md, and shares no code with the game or its solver. Keep it so: a
rule copied from the game would agree with the game's mistakes.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from types import SimpleNamespace
from typing import Any

from support.splitmix import draw, sub

MEETING, EXECUTION, ASSESSMENT = range(3)
FEATURES = (
    "reputation",
    "is_donor",
    "recipient_reputation",
    "help_is_due",
    "good_share",
    "recipient_is_ally",
)
PAIRS = ("GG", "GB", "BG", "BB")
WORD = {"G": "good", "B": "bad"}
ACTION_RULES = [dict(zip(PAIRS, each, strict=True)) for each in product((True, False), repeat=4)]
# Where the leading eight differ, from L1 to L8.
GOOD_HELPS_BAD, BAD_HELPS_BAD, BAD_REFUSES_BAD = "GBGGBBGB", "GGGBGBBB", "BBGGGGBB"
OTHER_NAMES = {"standing": "L1", "consistent-standing": "L2", "simple-standing": "L3"}
OTHER_NAMES |= {"stern-judging": "L6", "staying": "L7", "judging": "L8"}


def read_norm(name: str) -> tuple[dict[tuple[str, bool], str], dict[str, bool]]:
    """The new reputation by (pair, whether it gave), and whether to help by pair."""
    name, cases = OTHER_NAMES.get(name, name), list(product(PAIRS, (True, False)))
    helps = {pair: pair[1] == "G" for pair in PAIRS}
    judged = {(pair, gave): "G" if gave else "B" for pair, gave in cases}
    if name == "shunning":
        judged["GB", True] = judged["BB", True] = "B"
    elif name[0] == "L":
        column = int(name[1]) - 1
        judged["GB", True], judged["GB", False] = GOOD_HELPS_BAD[column], "G"
        judged["BB", True], judged["BB", False] = BAD_HELPS_BAD[column], BAD_REFUSES_BAD[column]
        helps["BB"] = column < 2
    elif name != "image-scoring":
        judged = dict(zip(cases, name[:8], strict=True))
        helps = {pair: letter == "C" for pair, letter in zip(PAIRS, name[9:], strict=True)}
    return judged, helps


class Rules(SimpleNamespace):
    """The raw parameters as attributes, and all that follows from them without a draw."""

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        self.judged, self.helps = read_norm(self.norm)
        for pair in PAIRS:
            donor, recipient = WORD[pair[0]], WORD[pair[1]]
            if action := parameters.get(f"{donor}_meets_{recipient}"):
                self.helps[pair] = action == "help"
            for gave, verb in ((True, "helps"), (False, "refuses")):
                if word := parameters.get(f"{donor}_{verb}_{recipient}"):
                    self.judged[pair, gave] = word[0].upper()

    @property
    def seats(self) -> int:
        return self.peers if self.agents is None else self.agents

    def ends_good(self, pair: str, helps: bool) -> float:
        gift, flip = helps * (1 - self.execution_error), self.assessment_error
        deserves = gift * (self.judged[pair, True] == "G")
        deserves += (1 - gift) * (self.judged[pair, False] == "G")
        return deserves * (1 - flip) + (1 - deserves) * flip

    def averaged(self, helps: Mapping[str, bool], donor: str, share: float) -> float:
        """The chance that a donor ends good, among recipients of whom `share` are good."""
        with_good, with_bad = (self.ends_good(donor + y, helps[donor + y]) for y in "GB")
        return share * with_good + (1 - share) * with_bad

    def good_share(self) -> float:
        """By bisection: below the stable share it rises, and above it it falls."""
        low, high = 0.0, 1.0
        for _ in range(60):
            h = (low + high) / 2
            after = h * self.averaged(self.helps, "G", h)
            after += (1 - h) * self.averaged(self.helps, "B", h)
            low, high = (h, high) if after >= h - 1e-16 else (low, h)
        return low

    def mutant(self, helps: Mapping[str, bool], h: float) -> tuple[float, float]:
        """The help that a rare peer with this action rule receives, and that it gives."""
        if_good, if_bad = self.averaged(helps, "G", h), self.averaged(helps, "B", h)
        own = if_bad / (1 - if_good + if_bad)
        mine, theirs = {"G": own, "B": 1 - own}, {"G": h, "B": 1 - h}
        received = sum(theirs[x] * mine[y] * self.helps[x + y] for x, y in PAIRS)
        given = sum(mine[x] * theirs[y] * helps[x + y] for x, y in PAIRS)
        return (1 - self.execution_error) * received, (1 - self.execution_error) * given

    def stable_range(self) -> tuple[float, float]:
        """The benefits at which all 15 other action rules earn less. It may be empty."""
        h, low, high = self.good_share(), 0.0, math.inf
        received, given = self.mutant(self.helps, h)
        for other in (each for each in ACTION_RULES if each != self.helps):
            its_received, its_given = self.mutant(other, h)
            loses, saves = received - its_received, self.cost * (given - its_given)
            if abs(loses) < 1e-14:
                high = high if saves < -1e-14 else 0.0
            elif loses > 0:
                low = max(low, saves / loses)
            else:
                high = min(high, saves / loses)
        return low, high


@dataclass
class Peer:
    index: int
    reputation: str
    recipient: "Peer | None" = None
    earned: float = 0.0


class World:
    """One episode of one world."""

    def __init__(self, parameters: Mapping[str, Any], episode_key: int) -> None:
        self.rules = rules = Rules(**parameters)
        self.key, self.round = episode_key, 0
        draws, share = sub(sub(episode_key, 0), 0), rules.good_share()
        self.peers = [Peer(i, "G" if draw(draws, i) < share else "B") for i in range(rules.peers)]
        self.seats, self.residents = self.peers[: rules.seats], self.peers[rules.seats :]
        self.gifts: list[bool] = []
        self.were_good: list[bool] = []
        self.meet()

    @property
    def over(self) -> bool:
        return self.round == self.rules.rounds

    def draw(self, purpose: int, peer: Peer) -> float:
        return draw(sub(sub(self.key, self.round + 1), purpose), peer.index)

    def others(self, peer: Peer) -> list[Peer]:
        return [each for each in self.peers if each is not peer]

    def meet(self) -> None:
        for peer in self.peers:
            place, others = self.draw(MEETING, peer) / self.rules.donor_chance, self.others(peer)
            peer.recipient = others[math.floor(place * len(others))] if place < 1 else None

    def help_is_due(self, peer: Peer) -> bool:
        recipient = peer.recipient
        return recipient is not None and self.rules.helps[peer.reputation + recipient.reputation]

    def step(self, seat_actions: Sequence[Sequence[int]]) -> list[float]:
        """Play a round, and return the seats' rewards."""
        rules, payoffs = self.rules, [0.0] * len(self.peers)
        choices = [give for give, _ in seat_actions] + [*map(self.help_is_due, self.residents)]
        reputations = [peer.reputation for peer in self.peers]
        self.were_good += [each == "G" for each in reputations]
        for peer, helps in zip(self.peers, choices, strict=True):
            if peer.recipient is None:
                continue
            gave = bool(helps) and not self.draw(EXECUTION, peer) < rules.execution_error
            self.gifts.append(gave)
            if gave:
                payoffs[peer.index] -= rules.cost
                payoffs[peer.recipient.index] += rules.benefit
            new = rules.judged[peer.reputation + peer.recipient.reputation, gave]
            is_flipped = self.draw(ASSESSMENT, peer) < rules.assessment_error
            reputations[peer.index] = {"G": "B", "B": "G"}[new] if is_flipped else new
        for index, (_, whitewashes) in enumerate(seat_actions):
            if whitewashes and WORD[reputations[index]] != rules.newcomer_reputation:
                reputations[index] = rules.newcomer_reputation[0].upper()
                payoffs[index] -= rules.identity_cost
        for peer in self.peers:
            peer.reputation = reputations[peer.index]
            peer.earned += payoffs[peer.index]
        self.round += 1
        self.meet()
        return payoffs[: len(self.seats)]

    def coalition(self, peer: Peer) -> range:
        size = self.rules.coalition_size or len(self.peers)
        first = peer.index - peer.index % size
        last = min(first + size, len(self.seats))
        return range(first, last) if peer.index < len(self.seats) else range(0)

    def features(self, peer: Peer) -> list[float]:
        recipient, others = peer.recipient, self.others(peer)
        return [
            peer.reputation == "G",
            recipient is not None,
            recipient is not None and recipient.reputation == "G",
            self.help_is_due(peer),
            sum(each.reputation == "G" for each in others) / len(others),
            recipient is not None and recipient.index in self.coalition(peer),
        ]

    def observations(self) -> list[list[float]]:
        return [self.features(seat) for seat in self.seats]

    def state(self) -> list[list[float]]:
        return [self.features(peer) for peer in self.peers]

    def action_masks(self) -> list[list[bool]]:
        return [[True, seat.recipient is not None, True, True] for seat in self.seats]

    def intended_actions(self) -> list[list[int]]:
        return [[int(self.help_is_due(seat)), 0] for seat in self.seats]

    def locked_out(self) -> list[bool]:
        answers = [
            [self.rules.helps[each.reputation + seat.reputation] for each in self.others(seat)]
            for seat in self.seats
        ]
        return [each.count(False) > each.count(True) for each in answers]

    def metric_tallies(self) -> dict[str, tuple[float, int]]:
        """Each metric's total, and its number of cases."""
        cases = {
            "cooperation": self.gifts,
            "good_share": self.were_good,
            "honest_return": [resident.earned for resident in self.residents],
            "seat_return": [seat.earned for seat in self.seats],
        }
        return {name: (math.fsum(values), len(values)) for name, values in cases.items()}
