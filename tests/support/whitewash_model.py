"""One world of `whitewash_v0` in plain Python.

It is written from docs/whitewash.md and the paper, and shares no code with the game. Keep it so: a
rule copied from the game would agree with the game's mistakes.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from statistics import fmean
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar

from support.splitmix import draw, sub

SEATING, HONESTY, HOST, LEAVES, TRIES, FILLED, END, GOSSIP, ASKS, ASKED = range(10)
FEATURES = (
    "reputation",
    "age",
    "offer",
    "max_offer",
    "protocol_share",
    "whitewash_level",
    "peak_level",
    "degree",
)
METRICS = (
    "whitewash_rate",
    "initial_reputation",
    "newcomer_cost",
    "free_riding",
    "honest_payoff",
    "whitewasher_payoff",
    "seat_payoff",
    "resident_reputation",
    "whitewash_level",
    "max_offer",
    "network_size",
    "size_error",
)
MIN_LEVEL = 1e-9
AGE_THAT_SETS_THE_CEILING = 3

Item = TypeVar("Item")
Neighbours = dict[int, list[int]]


def pick(items: Sequence[Item], drawn: float) -> Item:
    return items[math.floor(drawn * len(items))]


def reaches(value: float, bar: float) -> bool:
    """At or above the bar, where rounding does not break a tie."""
    return value >= bar or math.isclose(value, bar, rel_tol=1e-12)


class Action(NamedTuple):
    whitewash: int
    serve: int


class View(NamedTuple):
    """What a node believes of the whole network."""

    size: float | None
    mean_degree: float


@dataclass
class Identity:
    reputation: float
    provided: float = 0.0
    requested: float = 0.0
    age: int = 0


@dataclass
class Node:
    """What a peer knows of its surroundings. It outlives the peer's identities."""

    levels: list[float]
    size: float | None = None
    level: float = 0.0
    stranger_ratio: float = 1.0
    offer: float = 0.0

    @property
    def peak(self) -> float:
        return max(self.levels)


@dataclass
class Peer:
    is_seat: bool
    honesty: float
    identity: Identity
    node: Node
    attempts: int = 0
    successes: int = 0


@dataclass
class Round:
    """How the network stood when a round began, and what has happened since, by place."""

    neighbours: Neighbours
    offers: dict[int, float]
    tried: set[int] = field(default_factory=set)
    asked: dict[int, float] = field(default_factory=dict)
    joined: set[int] = field(default_factory=set)
    whitewashed: set[int] = field(default_factory=set)
    left_legitimately: set[int] = field(default_factory=set)
    fixed_shares: dict[int, float] = field(default_factory=dict)
    given: dict[int, float] = field(default_factory=dict)
    received: dict[int, float] = field(default_factory=dict)


class Rules(SimpleNamespace):
    """The raw parameters as attributes, and all that follows from them without a draw."""

    @property
    def head_sizes(self) -> tuple[int, int]:
        return 2, 1 + self.serve_levels

    @property
    def price(self) -> float:
        """What a new identity costs (z)."""
        if self.newcomer_policy != "fee":
            return self.identity_cost
        if self.entry_fee is not None:
            return self.identity_cost + self.entry_fee
        share = self.allocation(self.mean_reputation)
        cooperating = self.allocation(share) - share
        whitewashing = self.allocation(self.max_initial_reputation)
        return self.identity_cost + max(0.0, whitewashing - cooperating)

    def served(self, reputation: float) -> float:
        return self.allocation(reputation) if reputation >= self.service_threshold else 0.0

    def allocation(self, reputation: float) -> float:
        """Equation 3."""
        return reputation**self.allocation_exponent

    def reputation_for(self, allocation: float) -> float:
        return allocation ** (1 / self.allocation_exponent)

    def fixed_share(self, option: int) -> float:
        return (self.serve_levels - option) / (self.serve_levels - 1)

    def tempts(self, offer: float, honesty: float) -> bool:
        if self.price == 0:
            return offer >= honesty
        return offer >= self.reputation_for(self.allocation(honesty) + self.price)

    def places_after(self, rounds: int, first_peers: int) -> int:
        """Rounded half up, with the growth taken as the decimal that was written."""
        factor = (1 + Fraction(str(self.growth))) ** (rounds // self.growth_interval)
        return math.floor(first_peers * factor + Fraction(1, 2))

    def expected_growth(self, relative_degree: float, network_growth: float) -> float:
        if self.local_growth == "paper":
            return relative_degree * network_growth
        return 1 + relative_degree * (network_growth - 1)

    def offer(self, node: Node, ceiling: float) -> float:
        match self.newcomer_policy:
            case "adaptive" if node.peak > 0:
                calm = 0.0 if reaches(node.level, node.peak) else 1 - node.level / node.peak
                return max(self.min_initial_reputation, calm**2 * ceiling)
            case "adaptive" | "fee":
                return ceiling
            case "fixed":
                return ceiling if self.fixed_offer is None else self.fixed_offer
            case "distrust":
                return 0.0
            case "feldman":
                return min(ceiling, self.reputation_for(node.stranger_ratio))
        raise AssertionError(f"The model has no policy {self.newcomer_policy!r}.")

    def next_stranger_ratio(self, ratio: float, gave: float, received: float) -> float:
        consumed = self.stranger_memory / (1 + ratio)
        return min(self.stranger_memory, (consumed * ratio + gave) / (consumed + received))


class World:
    """One episode of one world. `peers` holds the peers that are present, by place."""

    def __init__(
        self,
        parameters: Mapping[str, Any],
        nodes: int,
        links: Sequence[Sequence[int]],
        episode_key: int,
    ) -> None:
        self.rules = rules = Rules(**parameters)
        self.episode_key = episode_key
        self.round = 0
        self.first_peers = self.places = nodes
        self.seats = range(nodes if rules.agents is None else rules.agents)
        self.ceiling = rules.max_initial_reputation
        self.protocol_share = rules.allocation(rules.mean_reputation)
        self.cases: dict[str, list[float]] = {name: [] for name in METRICS}

        set_up = sub(episode_key, 0)
        place_of = self.seating(sub(set_up, SEATING))
        self.links = [(place_of[one], place_of[other]) for one, other in links]
        self.peers: dict[int, Peer] = {}
        for place in range(nodes):
            is_seat = place in self.seats
            honesty = 0.0 if is_seat else draw(sub(set_up, HONESTY), place)
            node = Node([self.ceiling])
            node.offer = rules.offer(node, self.ceiling)
            self.peers[place] = Peer(is_seat, honesty, Identity(rules.mean_reputation), node)

    def seating(self, key: int) -> dict[int, int]:
        """The place of each of the overlay's nodes."""
        nodes = list(range(self.first_peers))
        for seat in self.seats:
            other = pick(range(seat, len(nodes)), draw(key, seat))
            nodes[seat], nodes[other] = nodes[other], nodes[seat]
        return {node: place for place, node in enumerate(nodes)}

    def stream(self, use: int) -> int:
        return sub(sub(self.episode_key, self.round + 1), use)

    def uniform(self, use: int, place: int) -> float:
        return draw(self.stream(use), place)

    @property
    def over(self) -> bool:
        return self.round == self.rules.rounds

    def neighbours(self) -> Neighbours:
        """Of each peer that is present, by place, in the order of the links."""
        neighbours: Neighbours = {place: [] for place in sorted(self.peers)}
        for one, other in self.links:
            if one in self.peers and other in self.peers:
                neighbours[one].append(other)
                neighbours[other].append(one)
        return neighbours

    def offers(self) -> dict[int, float]:
        return {place: self.peers[place].node.offer for place in sorted(self.peers)}

    def step(self, seat_actions: Sequence[Sequence[int]]) -> list[float]:
        """Play a round, and return the seats' rewards."""
        actions = [Action(*action) for action in seat_actions]
        now = Round(self.neighbours(), self.offers())
        for place in range(self.places):
            self.settle_identity(now, place, actions)
        self.grow(now)
        neighbours, is_offer_first = self.neighbours(), self.rules.round_order != "attempts-first"
        if not is_offer_first:
            self.set_offers(now, neighbours)
            self.admit(now, neighbours)
        self.serve(now, neighbours, actions)
        self.update_reputations(now)
        self.watch_strangers(now, neighbours)
        if is_offer_first:
            self.set_offers(now, neighbours)
        if self.round >= self.rules.rounds - self.rules.metric_window:
            self.measure(now)
        self.round += 1
        return [self.reward(now, seat) for seat in self.seats]

    # Identities and growth.

    def settle_identity(self, now: Round, place: int, actions: list[Action]) -> None:
        rules, peer = self.rules, self.peers.get(place)
        if place in self.seats:
            if actions[place].whitewash and not rules.permanent_identities:
                self.judge_departure(now, place)
                self.whitewash(now, place)
        elif peer is not None:
            if self.uniform(LEAVES, place) < rules.departure_rate and len(self.peers) > 1:
                self.judge_departure(now, place)
                del self.peers[place]
            elif not rules.permanent_identities:
                self.tempt(now, place, peer)
        if place not in self.peers and self.uniform(FILLED, place) < rules.arrival_rate:
            self.welcome(now, place)

    def judge_departure(self, now: Round, place: int) -> None:
        line = (self.ceiling + self.rules.min_initial_reputation) / 2
        if reaches(self.peers[place].identity.reputation, line):
            now.left_legitimately.add(place)

    def tempt(self, now: Round, place: int, peer: Peer) -> None:
        chance = peer.successes / peer.attempts if peer.attempts else 1.0
        rules, counts = self.rules, self.rules.round_order != "offer-first"
        is_potential = rules.tempts(self.ceiling, peer.honesty)
        if self.uniform(TRIES, place) >= chance or (counts and not is_potential):
            return
        peer.attempts += 1
        offer = self.hosts_offer(now.offers, now.neighbours, place)
        goes = rules.round_order != "attempts-first" and rules.tempts(offer, peer.honesty)
        if rules.residents_can_hide and (goes or counts):
            self.judge_departure(now, place)
        if counts:
            now.tried.add(place)
        if goes:
            peer.successes += 1
            self.whitewash(now, place)

    def admit(self, now: Round, neighbours: Neighbours) -> None:
        offers = self.offers()
        for place, peer in self.peers.items():
            offer = self.hosts_offer(offers, neighbours, place)
            if place in now.tried and self.rules.tempts(offer, peer.honesty):
                peer.successes += 1
                self.whitewash(now, place)
            if place in now.joined:
                peer.identity = Identity(offer)

    def hosts_offer(self, offers: dict[int, float], neighbours: Neighbours, place: int) -> float:
        around = neighbours.get(place) if self.asks_neighbours else None
        return offers[pick(around or [*offers], self.uniform(HOST, place))]

    def join(self, now: Round, place: int) -> Identity:
        now.joined.add(place)
        return Identity(self.hosts_offer(now.offers, now.neighbours, place))

    def whitewash(self, now: Round, place: int) -> None:
        now.whitewashed.add(place)
        self.peers[place].identity = self.join(now, place)

    def welcome(self, now: Round, place: int) -> None:
        honesty = self.uniform(HONESTY, place)
        self.peers[place] = Peer(False, honesty, self.join(now, place), Node([self.ceiling]))

    def grow(self, now: Round) -> None:
        while self.places < self.rules.places_after(self.round + 1, self.first_peers):
            place, key = self.places, sub(self.stream(END), self.places)
            ends = [end for link in self.links for end in link]
            drawn = [pick(ends, draw(key, i)) for i in range(self.rules.links_per_peer)]
            self.links += [(place, other) for other in dict.fromkeys(drawn)]
            self.places += 1
            self.welcome(now, place)

    # Service and reputation.

    def serve(self, now: Round, neighbours: Neighbours, actions: list[Action]) -> None:
        rules = self.rules
        for place in self.peers:
            if place in self.seats and actions[place].serve:
                now.fixed_shares[place] = rules.fixed_share(actions[place].serve)
            elif place not in self.seats and place in now.whitewashed:
                now.fixed_shares[place] = 0.0

        due = {place: rules.served(p.identity.reputation) for place, p in self.peers.items()}
        held = rules.mean_reputation**rules.allocation_exponent
        owed = {place: due[place] if self.is_followed(place) else held for place in self.peers}
        if any(map(self.is_followed, self.peers)):
            self.protocol_share = fmean(owed.values())
        if self.asks_neighbours:
            self.serve_neighbours(now, neighbours, due, owed)
            return
        now.asked = dict.fromkeys(self.peers, 1.0)
        if counted := [share for at, share in now.fixed_shares.items() if self.is_followed(at)]:
            size, fixed = len(self.peers), sum(counted)
            by_protocol = size - len(counted)
            due = {place: (by_protocol * share + fixed) / size for place, share in due.items()}

        for place in self.peers:
            share = now.fixed_shares.get(place, self.protocol_share)
            now.given[place] = self.granted(share, ASKED, place)
            now.received[place] = self.granted(due[place], ASKS, place)

    def is_followed(self, place: int) -> bool:
        if self.rules.evolving_reputation is None:
            return place in self.seats and len(self.seats) > 1
        return self.rules.evolving_reputation

    @property
    def asks_neighbours(self) -> bool:
        is_given = getattr(self.rules, "graph", None) is not None
        return (self.rules.service or ("neighbours" if is_given else "pooled")) == "neighbours"

    def serve_neighbours(self, now: Round, neighbours: Neighbours, due, all_owed) -> None:
        for place, around in neighbours.items():
            asks = {other: 1 / len(neighbours[other]) for other in around}
            owed = [all_owed[other] for other in around]
            by_protocol = fmean(owed, [*asks.values()]) if around else 0.0
            got = [now.fixed_shares.get(other, due[place]) for other in around]
            now.asked[place] = sum(asks.values())
            share = self.granted(now.fixed_shares.get(place, by_protocol), ASKED, place)
            now.given[place] = share * now.asked[place]
            now.received[place] = self.granted(fmean(got or [0]), ASKS, place)

    def granted(self, chance: float, use: int, place: int) -> float:
        requests = self.rules.requests
        if requests is None:
            return chance
        key = sub(self.stream(use), place)
        return sum(draw(key, request) < chance for request in range(requests)) / requests

    def reward(self, now: Round, place: int) -> float:
        bonus = self.rules.service_bonus if now.received[place] > 0 else 0.0
        price = self.rules.price if place in now.joined else 0.0
        return now.received[place] - now.given[place] + bonus - price

    def update_reputations(self, now: Round) -> None:
        rules = self.rules
        for place, peer in self.peers.items():
            identity = peer.identity
            identity.provided = rules.reputation_memory * identity.provided + now.given[place]
            identity.requested = rules.reputation_memory * identity.requested + now.asked[place]
            if now.asked[place]:
                identity.reputation = identity.provided / identity.requested
            identity.age += 1
        identities = [peer.identity for peer in self.peers.values()]
        young = [i.reputation for i in identities if i.age == AGE_THAT_SETS_THE_CEILING]
        if rules.learn_max_reputation and young:
            self.ceiling = max(rules.min_initial_reputation, fmean(young))

    # Estimates and offers.

    def views(self, neighbours: Neighbours) -> dict[int, View]:
        if self.rules.network_size == "gossip":
            return self.gossip(neighbours)
        view = View(len(neighbours), fmean(map(len, neighbours.values())))
        return dict.fromkeys(neighbours, view)

    def gossip(self, neighbours: Neighbours) -> dict[int, View]:
        hub = max(neighbours, key=lambda place: len(neighbours[place]))
        held = {p: (1.0, len(around), float(p == hub)) for p, around in neighbours.items()}
        for step in range(self.rules.gossip_steps):
            key = sub(self.stream(GOSSIP), step)
            halves: dict[int, list[list[float]]] = {place: [] for place in neighbours}
            for place, around in neighbours.items():
                half = [amount / 2 for amount in held[place]]
                halves[place].append(half)
                halves[pick(around, draw(key, place)) if around else place].append(half)
            held = {p: tuple(map(sum, zip(*got, strict=True))) for p, got in halves.items()}
        return {
            place: View(count / weight if weight else None, degree / count)
            for place, (count, degree, weight) in held.items()
        }

    def network_growth(self, now: Round, place: int, view: View) -> float:
        exact = self.rules.network_size == "exact"
        before = len(now.neighbours) if exact else self.peers[place].node.size
        return 1.0 if before is None or view.size is None else view.size / before

    def report(self, now: Round, neighbours: Neighbours, place: int, view: View) -> float:
        """One term of the sum in equation 23."""
        around, before = neighbours[place], now.neighbours.get(place, [])
        arrivals = sum(other in now.joined or other in now.tried for other in around)
        legitimate = sum(other in now.left_legitimately for other in before)
        relative_degree = fmean(len(neighbours[other]) for other in around) / view.mean_degree
        growth = self.rules.expected_growth(relative_degree, self.network_growth(now, place, view))
        return arrivals - legitimate - len(before) * (growth - 1)

    def estimate_levels(self, now: Round, neighbours: Neighbours) -> None:
        views = self.views(neighbours)
        reports = {
            place: self.report(now, neighbours, place, views[place])
            for place, around in neighbours.items()
            if around
        }
        for place, around in neighbours.items():
            degrees = sum(len(neighbours[other]) for other in around)
            level = sum(reports[other] for other in around) / degrees if around else 0.0
            node = self.peers[place].node
            node.level = level if level >= MIN_LEVEL else 0.0
            node.levels = [*node.levels, node.level][-self.rules.peak_window :]
            node.size = views[place].size

    def watch_strangers(self, now: Round, neighbours: Neighbours) -> None:
        for place, around in neighbours.items():
            node = self.peers[place].node
            if strangers := [other for other in around if other in now.joined]:
                gave = sum(now.given[other] for other in strangers)
                took = sum(now.received[other] for other in strangers)
                node.stranger_ratio = self.rules.next_stranger_ratio(
                    node.stranger_ratio, gave, took
                )

    def set_offers(self, now: Round, neighbours: Neighbours) -> None:
        self.estimate_levels(now, neighbours)
        for peer in self.peers.values():
            peer.node.offer = self.rules.offer(peer.node, self.ceiling)

    # What can be seen.

    def measure(self, now: Round) -> None:
        rules, cases, size = self.rules, self.cases, len(self.peers)
        by_protocol = 1 - sum(map(self.is_followed, now.fixed_shares)) / size
        cases["max_offer"].append(self.ceiling)
        cases["network_size"].append(size)
        for place, peer in self.peers.items():
            node, whitewashed = peer.node, place in now.whitewashed
            hardship = rules.served(self.protocol_share) - rules.served(node.offer)
            free_ride = now.received[place] if whitewashed and not peer.is_seat else 0.0
            cases["whitewash_rate"].append(whitewashed)
            cases["initial_reputation"].append(node.offer)
            cases["newcomer_cost"].append(rules.price + by_protocol * hardship)
            cases["free_riding"].append(free_ride)
            cases["whitewash_level"].append(node.level)
            if peer.is_seat:
                cases["seat_payoff"].append(self.reward(now, place))
            else:
                if whitewashed or not peer.successes:
                    payoff = "whitewasher_payoff" if whitewashed else "honest_payoff"
                    cases[payoff].append(self.reward(now, place))
                cases["resident_reputation"].append(peer.identity.reputation)
            if rules.network_size == "gossip":
                error = 1.0 if node.size is None else abs(node.size - size) / size
                cases["size_error"].append(min(1.0, error))

    def metric_tallies(self) -> dict[str, tuple[float, int]]:
        """Each metric's total, and its number of cases."""
        return {name: (math.fsum(values), len(values)) for name, values in self.cases.items()}

    @property
    def feature_names(self) -> tuple[str, ...]:
        return FEATURES + ("load",) * self.asks_neighbours

    def features(self) -> dict[int, list[float]]:
        """`FEATURES` for each peer that is present."""
        neighbours, offers = self.neighbours(), self.offers()
        return {
            place: [
                peer.identity.reputation,
                peer.identity.age,
                self.hosts_offer(offers, neighbours, place),
                self.ceiling,
                self.protocol_share,
                min(1.0, peer.node.level),
                min(1.0, peer.node.peak),
                len(neighbours[place]),
                sum(1 / len(neighbours[other]) for other in neighbours[place]),
            ][: len(self.feature_names)]
            for place, peer in self.peers.items()
        }

    def observations(self) -> list[list[float]]:
        features = self.features()
        return [features[seat] for seat in self.seats]

    def state(self) -> list[list[float]]:
        rows = {p: [*row, self.peers[p].honesty, 1.0] for p, row in self.features().items()}
        places = self.rules.places_after(self.rules.rounds, self.first_peers)
        return [rows.get(place, [0.0] * (len(self.feature_names) + 2)) for place in range(places)]

    def action_masks(self) -> list[list[bool]]:
        whitewash = [True, not self.rules.permanent_identities]
        return [whitewash + [True] * self.rules.head_sizes[1] for _ in self.seats]

    def intended_actions(self) -> list[Action]:
        return [Action(whitewash=0, serve=0) for _ in self.seats]
