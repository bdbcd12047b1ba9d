"""One world of `bazaar_v0` in plain Python.

It is written from docs/bazaar.md, and shares no code with the game. Keep it so: a rule copied from
the game would agree with the game's mistakes. The overlay and the mechanism are inputs.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from statistics import fmean
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar

from support.splitmix import draw, sub

PLACE, SHEDS, HOST, BID, CHEATS, ASKS, FIRST, ANSWERS, RESELLS, DUE, NOTICES, JUDGES = range(12)
WHEN_DUE, SKIP, ALWAYS = VERIFY_OPTIONS = range(3)
KIND_NUMBERS = {"honest": 0, "malicious": 1, "seat": 2}
FEATURES = (
    "reputation",
    "premium",
    "standing",
    "offer",
    "neighbours",
    "age",
    "sales",
    "cheats",
    "negatives",
    "punishments",
    "sold",
    "unchecked",
    "blacklisted",
)
MEANS = (
    "bad_purchases",
    "resold_share",
    "honest_purchases",
    "honest_punished",
    "honest_blacklisted",
    "price",
    "identity_rate",
    "initial_reputation",
)
HALF = Fraction(1, 2)

Item = TypeVar("Item")


def pick(items: Sequence[Item], drawn: float) -> Item:
    return items[math.floor(drawn * len(items))]


def columns(rows: Sequence[Sequence[Any]], width: int) -> list[list[Any]]:
    """A mechanism's arguments: the world, which is always 0, and then each field of the rows."""
    return [[0] * len(rows)] + [[row[index] for row in rows] for index in range(width)]


def written(parameter: float) -> Fraction:
    """The decimal that was written, so that rounding cannot break a tie or lose a half."""
    return Fraction(str(parameter))


def standing(seller: int, trust: Mapping[int, float]) -> Fraction:
    own, rivals = trust[seller], [trust[other] for other in trust if other != seller]
    duels = [HALF if own == rival else int(own > rival) for rival in rivals]
    return Fraction(sum(duels), len(duels)) if duels else HALF


class Action(NamedTuple):
    whitewash: int
    cheat: int
    verify: int
    bid: int


@dataclass
class Identity:
    reputation: float
    premium: float = 0.0
    standing: float = 0.5
    age: int = 0
    sales: int = 0
    cheats: int = 0
    negatives: int = 0
    punishments: int = 0
    blacklisted: bool = False


@dataclass
class Sale:
    """A good is known by the sale that delivered it. `original` is what a resale copied."""

    seller: "Peer"
    sold_as: Identity
    bad: bool
    original: "Sale | None" = None
    verified: bool = False
    followed: bool = False


@dataclass
class Peer:
    """All but `identity` outlives a whitewash. The last four fields are of one round."""

    kind: str
    neighbours: list[int]
    identity: Identity
    offer: float
    good: Sale | None = None
    levels: list[Fraction] = field(default_factory=list)
    total_reward: float = 0.0
    reward: float = 0.0
    sold: int = 0
    bought: int = 0
    standings: list[Fraction] = field(default_factory=list)


class Rules(SimpleNamespace):
    """The raw parameters as attributes, and all that follows from them without a draw."""

    @property
    def seats(self) -> range:
        return range(self.peers if self.agents is None else self.agents)

    @property
    def head_sizes(self) -> tuple[int, int, int, int]:
        return 2, 2, len(VERIFY_OPTIONS), self.bid_levels

    def kinds(self) -> list[str]:
        residents = self.peers - len(self.seats)
        malicious = math.floor(residents * written(self.malicious_share) + HALF)
        honest = residents - malicious
        return ["seat"] * len(self.seats) + ["malicious"] * malicious + ["honest"] * honest

    def discounted_bid(self, level: int) -> Fraction:
        lowest, highest = written(self.lowest_price), written(self.highest_price)
        bid = lowest + (highest - lowest) * Fraction(level, self.bid_levels - 1)
        return bid * (1 - written(self.newcomer_discount))

    def score(self, standing: Fraction, level: int) -> Fraction:
        return written(self.trust_weight) * standing - self.discounted_bid(level)

    def premium_after(self, price: float) -> float:
        error, judges = self.detector_error, self.detections
        growth = self.cheat_gain / ((1 - error) ** judges - error**judges)
        return min(self.good_value, max(0.0, growth * price - self.identity_cost))


class World:
    """One episode of one world. The mechanism takes plain lists.

    `events` counts what is rare, so that a test can tell whether its cases reach it.
    """

    def __init__(
        self,
        parameters: Mapping[str, Any],
        links: Sequence[Sequence[int]],
        mechanism: Any,
        episode_key: int,
    ) -> None:
        self.rules = rules = Rules(**parameters)
        self.episode_key = episode_key
        self.round = 0
        self.cases: dict[str, list[float]] = {name: [] for name in MEANS}
        self.events: Counter[str] = Counter()
        self.mechanism = mechanism
        mechanism.reset(1, rules.peers)

        kinds, best = rules.kinds(), rules.max_initial_reputation
        self.peers = [Peer(kind, [], Identity(best), offer=best) for kind in kinds]
        peer_at = {node: place for place, node in enumerate(self.nodes_of(kinds))}
        for one, other in links:
            self.peers[peer_at[one]].neighbours.append(peer_at[other])
            self.peers[peer_at[other]].neighbours.append(peer_at[one])

    def nodes_of(self, kinds: list[str]) -> list[int]:
        nodes, key = list(range(len(kinds))), sub(sub(self.episode_key, 0), PLACE)
        for place, kind in enumerate(kinds):
            if kind != "honest":
                other = pick(range(place, len(kinds)), draw(key, place))
                nodes[place], nodes[other] = nodes[other], nodes[place]
        return nodes

    def stream(self, use: int) -> int:
        return sub(sub(self.episode_key, self.round + 1), use)

    def uniform(self, use: int, index: int) -> float:
        return draw(self.stream(use), index)

    def note(self, event: str, happened: bool = True) -> None:
        self.events[event] += happened

    @property
    def over(self) -> bool:
        return self.round == self.rules.rounds

    def step(self, seat_actions: Sequence[Sequence[int]]) -> list[float]:
        """Play a round, and return the seats' rewards."""
        actions = [Action(*action) for action in seat_actions]
        actions += [self.habit(place) for place in range(len(actions), len(self.peers))]
        for peer in self.peers:
            peer.reward, peer.sold, peer.bought, peer.standings = 0.0, 0, 0, []

        renewed = self.settle_identities(actions)
        ratings = []
        for buyer, trust in self.requests().items():
            seller = self.choose(trust, actions)
            if seller is not None:
                ratings.append((buyer, seller, self.trade(buyer, seller, actions)))
        self.close(ratings)
        if self.rules.adaptive_offer:
            self.revise_offers(renewed)
        self.round += 1
        return [self.peers[seat].reward for seat in self.rules.seats]

    def habit(self, place: int) -> Action:
        """What a resident does, and a seat is meant to."""
        rules, peer = self.rules, self.peers[place]
        bid = pick(range(rules.bid_levels), self.uniform(BID, place))
        if peer.kind != "malicious":
            return Action(whitewash=0, cheat=0, verify=WHEN_DUE, bid=bid)
        sheds = self.uniform(SHEDS, place) < rules.malicious_whitewash_rate
        cheats = self.uniform(CHEATS, place) < rules.malicious_cheat_rate
        return Action(int(sheds and peer.identity.negatives > 0), int(cheats), SKIP, bid)

    # Identities.

    def settle_identities(self, actions: list[Action]) -> list[int]:
        renewed = []
        for place, peer in enumerate(self.peers):
            renews = peer.identity.blacklisted or actions[place].whitewash == 1
            self.cases["identity_rate"].append(renews)
            if renews:
                self.renew(place, actions[place])
                renewed.append(place)
        self.mechanism.forget([0] * len(renewed), renewed)
        return renewed

    def renew(self, place: int, action: Action) -> None:
        rules, peer = self.rules, self.peers[place]
        offers = [self.peers[other].offer for other in peer.neighbours]
        offer = pick(offers, self.uniform(HOST, place)) if offers else rules.max_initial_reputation
        self.note("whitewash when blacklisted", peer.identity.blacklisted and action.whitewash == 1)
        self.note("resident whitewashes", peer.kind == "malicious" and action.whitewash == 1)
        self.note("newcomer with no neighbour", not offers)
        self.note("lowered offer taken", offer < rules.max_initial_reputation)
        peer.identity = Identity(offer)
        peer.reward -= rules.identity_cost
        self.cases["initial_reputation"].append(offer)

    # Requests and choice.

    def access(self, place: int) -> float:
        return self.peers[place].identity.reputation ** self.rules.allocation_exponent

    def shortlist(self, buyer: int) -> list[int]:
        neighbours = self.peers[buyer].neighbours
        if not neighbours or self.uniform(ASKS, buyer) >= self.rules.request_rate * self.access(
            buyer
        ):
            return []
        first = pick(range(len(neighbours)), self.uniform(FIRST, buyer))
        approached = (neighbours[first:] + neighbours[:first])[: self.rules.candidates]
        key = sub(self.stream(ANSWERS), buyer)
        return [
            place for nth, place in enumerate(approached) if draw(key, nth) < self.access(place)
        ]

    def requests(self) -> dict[int, dict[int, float]]:
        """Each buyer's trust in its shortlist, both in order."""
        everyone = range(len(self.peers))
        questions = [(buyer, place) for buyer in everyone for place in self.shortlist(buyer)]
        answers = self.mechanism.trust(*columns(questions, 2))
        requests: dict[int, dict[int, float]] = {}
        for (buyer, place), answer in zip(questions, answers, strict=True):
            requests.setdefault(buyer, {})[place] = float(answer)
        return requests

    def choose(self, trust: dict[int, float], actions: list[Action]) -> int | None:
        rules, cutoff, scores = self.rules, self.mechanism.cutoff, {}
        for place in trust:
            rank = standing(place, trust)
            self.peers[place].standings.append(rank)
            self.note("trust at the cutoff", trust[place] == cutoff)
            if cutoff is None or trust[place] > cutoff:
                scores[place] = rules.score(rank, actions[place].bid)
        self.note("all refused", not scores)
        best = [place for place in scores if scores[place] == max(scores.values())]
        self.note("tie between equal bids", len({actions[place].bid for place in best}) < len(best))
        self.note("tie between unequal bids", len({actions[place].bid for place in best}) > 1)
        return best[0] if best else None

    # A trade.

    def trade(self, place: int, seller_place: int, actions: list[Action]) -> float:
        """Return the buyer's rating."""
        buyer, seller, action = self.peers[place], self.peers[seller_place], actions[seller_place]
        self.pay(buyer, seller, action)
        sale = self.deliver(place, seller, action)
        found = self.inspect(place, sale, actions[place])
        if found and sale.verified and self.rules.chain_punishment:
            self.punish(sale)
        if found:
            buyer.good = None
            seller.identity.negatives += 1
        self.judge(place, seller, negative=found)
        return 0.0 if found else 1.0

    def pay(self, buyer: Peer, seller: Peer, action: Action) -> None:
        rules, identity = self.rules, seller.identity
        price = rules.discounted_bid(action.bid) + identity.premium
        buyer.reward -= price
        seller.reward += price * (1 + rules.cheat_gain) if action.cheat else price
        identity.reputation += rules.reputation_step * (1 - identity.reputation)
        if rules.premium:
            identity.premium = rules.premium_after(price)
            self.note("premium at its cap", 0 < identity.premium == rules.good_value)
            self.note("premium below its cap", 0 < identity.premium < rules.good_value)
        buyer.bought += 1
        seller.sold += 1
        identity.sales += 1
        identity.cheats += action.cheat
        self.cases["price"].append(price)
        self.note("sale when blacklisted", identity.blacklisted)

    def deliver(self, place: int, seller: Peer, action: Action) -> Sale:
        if action.cheat:
            sale = Sale(seller, seller.identity, bad=True)
        elif seller.good and self.uniform(RESELLS, place) < self.rules.resale_share:
            sale = Sale(seller, seller.identity, seller.good.bad, original=seller.good)
        else:
            sale = Sale(seller, seller.identity, bad=False)

        buyer = self.peers[place]
        buyer.good = sale
        if sale.bad:
            self.cases["resold_share"].append(sale.original is not None)
        else:
            buyer.reward += self.rules.good_value
        if buyer.kind == "honest":
            self.cases["bad_purchases"].append(sale.bad)
        return sale

    def inspect(self, place: int, sale: Sale, action: Action) -> bool:
        """Whether the buyer finds the good bad."""
        rules = self.rules
        due = self.uniform(DUE, place) < rules.verify_rate
        sale.verified = action.verify == ALWAYS or (action.verify == WHEN_DUE and due)
        if sale.verified:
            self.peers[place].reward += rules.verify_reward - rules.verify_cost
        return sale.bad and (sale.verified or self.uniform(NOTICES, place) < rules.notice_rate)

    def chain(self, sale: Sale) -> list[Sale]:
        """The sales to punish, from the reported one back."""
        if sale.followed:
            self.note("chain ends at a followed sale")
            return []
        if sale.original is None:
            return [sale]
        if sale.seller.good is not sale.original:
            self.note(f"chain ends at a {'replaced' if sale.seller.good else 'discarded'} good")
            return [sale]
        return [sale, *self.chain(sale.original)]

    def punish(self, reported: Sale) -> None:
        chain = self.chain(reported)
        self.note("chain of four sales or more", len(chain) >= 4)
        for sale in chain:
            sale.followed = True
            if sale.seller.identity is sale.sold_as:
                sale.sold_as.reputation -= self.rules.penalty
                sale.sold_as.punishments += 1
                self.cases["honest_punished"].append(sale.seller.kind == "honest")
            else:
                self.note("whitewashed supplier")
                self.note("chain goes on through a whitewashed supplier", sale is not chain[-1])

    def judge(self, place: int, seller: Peer, negative: bool) -> None:
        rules, blacklists = self.rules, False
        if rules.premium:
            key = sub(self.stream(JUDGES), place)
            rejects = [draw(key, judge) < rules.detector_error for judge in range(rules.detections)]
            blacklists = not any(rejects) if negative else all(rejects)
        seller.identity.blacklisted |= blacklists
        self.note(f"blacklisted on a {'negative' if negative else 'positive'} rating", blacklists)
        if seller.kind == "honest":
            self.cases["honest_blacklisted"].append(blacklists)

    # The end of a round.

    def close(self, ratings: list[tuple[int, int, float]]) -> None:
        least = self.rules.min_initial_reputation
        for peer in self.peers:
            self.note("reputation raised to the floor", peer.identity.reputation < least)
            peer.identity.reputation = max(least, peer.identity.reputation)
            peer.identity.age += 1
            peer.total_reward += peer.reward
            if peer.standings:
                peer.identity.standing = fmean(peer.standings)
            if peer.kind == "honest":
                self.cases["honest_purchases"].append(peer.bought)
        self.mechanism.record(*columns(ratings, 3))
        self.mechanism.pass_time(self.rules.seconds_per_round)

    def revise_offers(self, renewed: list[int]) -> None:
        rules = self.rules
        least, best = rules.min_initial_reputation, rules.max_initial_reputation
        reports = [sum(place in renewed for place in peer.neighbours) for peer in self.peers]
        for peer in self.peers:
            reported = sum(reports[place] for place in peer.neighbours)
            degrees = sum(len(self.peers[place].neighbours) for place in peer.neighbours)
            level = Fraction(reported, degrees) if degrees else Fraction()
            peer.levels.append(level)
            peak = max(peer.levels[-rules.peak_window :])
            peer.offer = max(least, float((1 - level / peak) ** 2) * best) if peak else best
            self.note("offer between its bounds", least < peer.offer < best)
            self.note("peak forgotten", level > 0 and peak < max(peer.levels))

    # What can be seen.

    def metric_tallies(self) -> dict[str, tuple[float, int]]:
        """Each metric's total, and its number of cases."""
        returns = {
            f"{kind}_return": [peer.total_reward for peer in self.peers if peer.kind == kind]
            for kind in KIND_NUMBERS
        }
        return {name: (math.fsum(each), len(each)) for name, each in (returns | self.cases).items()}

    def features(self, peer: Peer) -> list[float]:
        identity = peer.identity
        return [
            identity.reputation,
            identity.premium,
            identity.standing,
            peer.offer,
            len(peer.neighbours),
            identity.age,
            identity.sales,
            identity.cheats,
            identity.negatives,
            identity.punishments,
            peer.sold,
            peer.good is not None and not peer.good.verified,
            identity.blacklisted,
        ]

    def observations(self) -> list[list[float]]:
        return [self.features(self.peers[seat]) for seat in self.rules.seats]

    def state(self) -> list[list[float]]:
        return [
            [*self.features(peer), KIND_NUMBERS[peer.kind], peer.good is not None and peer.good.bad]
            for peer in self.peers
        ]

    def action_masks(self) -> list[list[bool]]:
        unmasked = [True] * sum(self.rules.head_sizes[1:])
        identities = [self.peers[seat].identity for seat in self.rules.seats]
        return [[True, not identity.blacklisted, *unmasked] for identity in identities]

    def intended_actions(self) -> list[Action]:
        return [self.habit(seat) for seat in self.rules.seats]
