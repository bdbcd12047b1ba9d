"""One world of `forgery_v0` in plain Python.

It is written from docs/forgery.md and the paper, and shares no code with the game. Keep it so: a
rule copied from the game would agree with the game's mistakes. It forgets no file and no copy.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar

from support.splitmix import draw, sub

SEATING, OWNS, WANTS, FIRST, DUE, CHECKS, REPORTS, GOAL, TIES, FORGES = range(10)
LOYAL, MALICIOUS, SEAT = range(3)
REQUEST, VERIFY_AND_REPORT, VERIFY_QUIETLY = range(3)
HEAD_SIZES = (2, 2, 3)
FEATURES = (
    "reputation",
    "may_request",
    "may_share",
    "outranked",
    "age",
    "downloads",
    "checkable",
    "verify_due",
    "found_share",
    "uploads",
    "forgeries",
    "punishments",
)

Item = TypeVar("Item")


def pick(items: Sequence[Item], drawn: float) -> Item:
    return items[math.floor(drawn * len(items))]


def from_random_start(items: Sequence[Item], drawn: float) -> list[Item]:
    """All the items, going up from the one that is picked and wrapping round."""
    start = math.floor(drawn * len(items))
    return [*items[start:], *items[:start]]


def half_up(value: Fraction) -> int:
    return math.floor(value + Fraction(1, 2))


def reaches(nodes: int, links: Sequence[Sequence[int]], hops: int) -> list[list[int]]:
    """For each node, the others within `hops` links, in order."""
    neighbours: list[set[int]] = [set() for _ in range(nodes)]
    for one, other in links:
        neighbours[one].add(other)
        neighbours[other].add(one)
    within = [{node} for node in range(nodes)]
    for _ in range(hops):
        within = [near.union(*(neighbours[node] for node in near)) for near in within]
    return [sorted(near - {node}) for node, near in enumerate(within)]


class Action(NamedTuple):
    whitewash: int
    cheat: int
    verify: int


# The log's events. They hold plain numbers, and no rule reads them.


@dataclass(frozen=True)
class Supplied:
    """A download began. `source` is the link of the supplier's copy, if it downloaded that."""

    link: int
    file: int
    supplier: int
    requester: int
    source: int | None
    made_up: bool


@dataclass(frozen=True)
class Deleted:
    link: int


@dataclass(frozen=True)
class Reported:
    link: int


@dataclass(frozen=True)
class UsedUp:
    link: int


@dataclass(frozen=True)
class Punished:
    node: int
    link: int


@dataclass(frozen=True)
class Reset:
    node: int


Event = Supplied | Deleted | Reported | UsedUp | Punished | Reset


@dataclass(eq=False)
class Identity:
    reputation: float
    uploads: int = 0
    punishments: int = 0
    age: int = 0
    outranked: Fraction = Fraction(0)


@dataclass(eq=False)
class Link:
    """Where a download came from. It has no source if the supplier forged it."""

    number: int
    supplier: "Peer"
    identity: Identity
    source: "Copy | None"
    used: bool = False


@dataclass(eq=False)
class Copy:
    file: int
    units: int
    forged: bool = False
    link: Link | None = None
    wait: int = 0
    checked: bool = False
    deleted: bool = False


@dataclass(eq=False)
class Peer:
    node: int
    kind: int
    reach: list[int]
    identity: Identity
    action: Action = field(default=Action(0, 0, REQUEST))
    copies: dict[int, Copy] = field(default_factory=dict)
    downloads: list[Copy] = field(default_factory=list)
    goals: set[int] = field(default_factory=set)
    this_turn: Counter[str] = field(default_factory=Counter)
    ever: Counter[str] = field(default_factory=Counter)
    reward: float = 0.0
    total_reward: float = 0.0

    @property
    def reputation(self) -> float:
        return self.identity.reputation


class Rules(SimpleNamespace):
    """The raw parameters as attributes, and all that follows from them without a draw."""

    @property
    def slots(self) -> int:
        if self.download_slots is not None:
            return self.download_slots
        return math.ceil(Fraction(3, 4) * (self.file_units + self.queue_turns))

    def turns(self, peers: int) -> int:
        if self.rounds is not None:
            return self.rounds
        return 2000 if peers <= 1000 else max(100, 2_000_000 // peers)

    def malicious(self, residents: int) -> int:
        """With the share taken as the decimal that was written."""
        return half_up(Fraction(str(self.malicious_share)) * residents)


class World:
    """One episode of one world. `peers` is by node, and `seats` is by seat."""

    def __init__(
        self,
        parameters: Mapping[str, Any],
        nodes: int,
        links: Sequence[Sequence[int]],
        episode_key: int,
    ) -> None:
        self.rules = rules = Rules(**parameters)
        self.episode_key = episode_key
        self.set_up = sub(episode_key, 0)
        self.turn = 0
        self.files = 0
        self.counts: Counter[str] = Counter()
        self.log: list[Event] = []

        seats = nodes if rules.agents is None else rules.agents
        kinds = [SEAT] * seats + [MALICIOUS] * rules.malicious(nodes - seats)
        order = list(range(nodes))
        for i in range(len(kinds)):
            other = pick(range(i, nodes), draw(sub(self.set_up, SEATING), i))
            order[i], order[other] = order[other], order[i]
        kind_at = dict(zip(order, kinds, strict=False))
        self.peers = [
            Peer(node, kind_at.get(node, LOYAL), reach, Identity(rules.initial_reputation))
            for node, reach in enumerate(reaches(nodes, links, rules.hops))
        ]
        self.seats = [self.peers[node] for node in order[:seats]]
        self.release(rules.initial_files)

    def stream(self, use: int) -> int:
        return sub(sub(self.episode_key, self.turn + 1), use)

    def uniform(self, use: int, index: int) -> float:
        return draw(self.stream(use), index)

    @property
    def over(self) -> bool:
        return self.turn == self.rules.turns(len(self.peers))

    def step(self, seat_actions: Sequence[Sequence[int]]) -> list[float]:
        """Play a turn, and return the seats' rewards."""
        for seat, action in zip(self.seats, seat_actions, strict=True):
            seat.action = Action(*action)
        for peer in self.peers:
            peer.reward, peer.this_turn = 0.0, Counter()
            self.settle_identity(peer)
        self.release(self.rules.new_files)
        for peer in from_random_start(self.peers, self.uniform(FIRST, 0)):
            if self.verifies(peer):
                self.verify(peer)
            else:
                self.request(peer)
        for peer in self.peers:
            for copy in list(peer.downloads):
                self.move_on(peer, copy)
            peer.identity.age += 1
            peer.total_reward += peer.reward
        self.turn += 1
        return [seat.reward for seat in self.seats]

    # Identities and files.

    def may_request(self, peer: Peer) -> bool:
        return peer.reputation >= self.rules.request_threshold

    def may_share(self, peer: Peer) -> bool:
        return peer.reputation >= self.rules.share_threshold

    def settle_identity(self, peer: Peer) -> None:
        comes_back = self.rules.comeback and not self.may_share(peer)
        if peer.action.whitewash if peer.kind == SEAT else comes_back:
            peer.identity = Identity(self.rules.initial_reputation)
            peer.reward -= self.rules.identity_cost
            self.log.append(Reset(peer.node))

    def release(self, files: int) -> None:
        for file in range(self.files, self.files + files):
            owns, wants = (sub(sub(self.set_up, use), file) for use in (OWNS, WANTS))
            for peer in self.peers:
                if draw(owns, peer.node) < self.rules.owner_share:
                    peer.copies[file] = Copy(file, self.rules.file_units)
                elif draw(wants, peer.node) < self.rules.goal_share:
                    peer.goals.add(file)
        self.files += files

    def is_shared(self, copy: Copy) -> bool:
        return copy.units >= self.rules.shared_from

    def shared_copy(self, peer: Peer, file: int) -> Copy | None:
        copy = peer.copies.get(file)
        return copy if copy and self.is_shared(copy) else None

    def delete(self, peer: Peer, copy: Copy) -> None:
        copy.deleted = True
        del peer.copies[copy.file]
        peer.downloads.remove(copy)
        peer.goals.add(copy.file)
        self.log.append(Deleted(copy.link.number))

    # Verifying.

    def checkable(self, peer: Peer) -> list[Copy]:
        return [copy for copy in peer.downloads if self.is_shared(copy) and not copy.checked]

    def verifying_is_due(self, peer: Peer) -> bool:
        return bool(self.checkable(peer)) and self.uniform(DUE, peer.node) < self.rules.verify_rate

    def verifies(self, peer: Peer) -> bool:
        if peer.kind == SEAT:
            return peer.action.verify != REQUEST and bool(self.checkable(peer))
        return self.verifying_is_due(peer)

    def reports(self, peer: Peer) -> bool:
        if peer.kind == SEAT:
            return peer.action.verify == VERIFY_AND_REPORT
        return self.uniform(REPORTS, peer.node) < self.rules.report_rate

    def verify(self, peer: Peer) -> None:
        is_paid = self.verifying_is_due(peer) or not self.rules.reward_only_if_due
        peer.reward += self.rules.verify_reward * is_paid - self.rules.verify_cost
        peer.ever["verified"] += 1
        copy = pick(self.checkable(peer), self.uniform(CHECKS, peer.node))
        copy.checked = True
        if not copy.forged:
            return
        peer.ever["found"] += 1
        if self.reports(peer):
            peer.reward -= self.rules.report_cost
            self.counts["reports"] += 1
            self.log.append(Reported(copy.link.number))
            self.follow_chain(copy)
        self.delete(peer, copy)

    def follow_chain(self, copy: Copy) -> None:
        link = copy.link
        if copy.deleted or link.used:
            return
        link.used = True
        self.counts["used links"] += 1
        self.log.append(UsedUp(link.number))
        supplier = link.supplier
        is_spared = not (self.rules.punish_excluded or self.may_share(supplier))
        if (supplier.kind != SEAT or supplier.identity is link.identity) and not is_spared:
            supplier.identity.reputation -= self.rules.penalty
            supplier.identity.punishments += 1
            supplier.this_turn["punishments"] += 1
            self.log.append(Punished(supplier.node, link.number))
        if link.source:
            self.follow_chain(link.source)

    # Requesting and downloading.

    def next_goal(self, peer: Peer) -> int | None:
        in_demand = range(self.files)[-self.rules.files_in_demand :]
        search = from_random_start(in_demand, self.uniform(GOAL, peer.node))
        return next((file for file in search if file in peer.goals), None)

    def is_willing(self, peer: Peer, requester: Peer, file: int) -> bool:
        if not self.may_share(peer):
            return False
        if self.shared_copy(peer, file):
            return True
        if peer.kind == MALICIOUS:
            return draw(sub(self.stream(FORGES), requester.node), peer.node) < self.rules.forge_rate
        return peer.kind == SEAT and bool(peer.action.cheat)

    def request(self, peer: Peer) -> None:
        if not self.may_request(peer) or len(peer.downloads) >= self.rules.slots:
            return
        file = self.next_goal(peer)
        if file is None:
            return
        peer.goals.remove(file)
        self.counts["requests"] += 1
        asked = [
            self.peers[n] for n in from_random_start(peer.reach, self.uniform(TIES, peer.node))
        ]
        above = sum(other.reputation > peer.reputation for other in asked)
        peer.identity.outranked = Fraction(above, len(asked) or 1)
        # As in the paper, they are asked in order of reputation. The sort keeps ties in order.
        for other in sorted(asked, key=lambda other: -other.reputation):
            if self.is_willing(other, peer, file):
                self.supply(other, peer, file)
                return

    def supply(self, supplier: Peer, requester: Peer, file: int) -> None:
        source = self.shared_copy(supplier, file)
        link = Link(self.counts["supplied"], supplier, supplier.identity, source)
        wait = half_up(self.rules.queue_turns * requester.identity.outranked)
        copy = Copy(file, units=0, forged=source is None or source.forged, link=link, wait=wait)
        requester.copies[file] = copy
        requester.downloads.append(copy)
        supplier.identity.reputation += self.rules.upload_reward
        supplier.identity.uploads += 1
        supplier.this_turn.update(uploads=1, forgeries=int(source is None))
        self.counts["supplied"] += 1
        earlier = source.link.number if source and source.link else None
        self.log.append(
            Supplied(link.number, file, supplier.node, requester.node, earlier, source is None)
        )

    def move_on(self, peer: Peer, copy: Copy) -> None:
        rules, source = self.rules, copy.link.source
        if source and source.deleted:
            self.delete(peer, copy)
        elif copy.wait:
            copy.wait -= 1
        else:
            copy.units += 1
            if copy.units == rules.file_units:
                peer.downloads.remove(copy)
                peer.reward += -rules.bad_download_cost if copy.forged else rules.file_value
                peer.ever.update(finished=1, bad=int(copy.forged))

    # What can be seen.

    def holdings(self, peer: Peer) -> tuple[int, int]:
        """Its authentic copies, and its forged ones."""
        forged = [copy.forged for copy in peer.copies.values() if self.is_shared(copy)]
        return forged.count(False), forged.count(True)

    def metric_tallies(self) -> dict[str, tuple[float, int]]:
        """Each metric's total, and its number of cases."""
        loyal, malicious, seats = (
            [peer for peer in self.peers if peer.kind == kind] for kind in (LOYAL, MALICIOUS, SEAT)
        )
        authentic, forged = map(
            sum, zip(*map(self.holdings, loyal + malicious or seats), strict=True)
        )
        by_loyal = sum((peer.ever for peer in loyal), Counter())
        tallies = {
            "inauthentic_share": (forged, authentic + forged),
            "loyal_bad_downloads": (by_loyal["bad"], by_loyal["finished"]),
            "found_rate": (self.counts["supplied"], self.counts["requests"]),
            "chain_length": (self.counts["used links"], self.counts["reports"]),
        }
        for name, group in {"loyal": loyal, "malicious": malicious, "seat": seats}.items():
            tallies[f"{name}_reputation"] = math.fsum(p.reputation for p in group), len(group)
            tallies[f"{name}_return"] = math.fsum(p.total_reward for p in group), len(group)
            if name != "seat":
                excluded = sum(not self.may_request(peer) for peer in group)
                tallies[f"{name}_excluded"] = excluded, len(group)
        return tallies

    def observations(self) -> list[list[float]]:
        return [
            [
                max(0.0, seat.reputation),
                self.may_request(seat),
                self.may_share(seat),
                float(seat.identity.outranked),
                seat.identity.age,
                len(seat.downloads),
                len(self.checkable(seat)),
                self.verifying_is_due(seat),
                seat.ever["found"] / (seat.ever["verified"] or 1),
                seat.this_turn["uploads"],
                seat.this_turn["forgeries"],
                seat.this_turn["punishments"],
            ]
            for seat in self.seats
        ]

    def state(self) -> list[list[float]]:
        return [
            [p.kind, p.reputation, p.identity.uploads, p.identity.punishments, *self.holdings(p)]
            for p in self.peers
        ]

    def action_masks(self) -> list[list[bool]]:
        return [[True] * 5 + [bool(self.checkable(seat))] * 2 for seat in self.seats]

    def intended_actions(self) -> list[Action]:
        return [
            Action(0, 0, VERIFY_AND_REPORT if self.verifying_is_due(seat) else REQUEST)
            for seat in self.seats
        ]
