"""One world of `trust_v0` in plain Python.

It is written from docs/trust.md and the paper, and shares no code with the game. Keep it so: a rule
copied from the game would agree with the game's mistakes. The mechanism is an input.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import count
from statistics import fmean
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar

from support.splitmix import draw, sub

THRESHOLD, SHEDS, REQUESTER, GOES_AHEAD, SHORTLISTS, EXPLORES, GOOD, GRADE = range(8)
TRUTHFUL, LIE, BADMOUTH, PRAISE, STUFF, COLLUDE = RATE_OPTIONS = range(6)
KIND_NUMBERS = {"honest": 0, "malicious": 1, "seat": 2}
FEATURES = (
    "trust",
    "standing",
    "refused",
    "age",
    "sales",
    "cheats",
    "negatives",
    "streak",
    "bad_streak",
    "sold",
    "ratings_given",
    "negatives_given",
    "role",
)
SHARES = (
    "success_rate",
    "trade_rate",
    "honest_failure_rate",
    "honest_refused",
    "honest_excluded",
    "malicious_sales",
)
KINDS = ("seat", "honest", "malicious")
HALF = Fraction(1, 2)
ROUNDING = 1e-9

Item = TypeVar("Item")


def pick(items: Sequence[Item], drawn: float) -> Item:
    return items[math.floor(drawn * len(items))]


def columns(rows: Sequence[Sequence[Any]], width: int) -> list[list[Any]]:
    """A mechanism's arguments: the world, which is always 0, and then each field of the rows."""
    return [[0] * len(rows)] + [[row[index] for row in rows] for index in range(width)]


class Action(NamedTuple):
    whitewash: int
    cheat: int
    rate: int


class Rating(NamedTuple):
    rater: int
    subject: int
    value: float


class Turn(NamedTuple):
    """How a peer fared on the shortlist of one request."""

    trust: float
    rivals: list[float]
    refused: bool


@dataclass
class Request:
    number: int
    requester: int
    shortlist: list[int]
    trust: dict[int, float] = field(default_factory=dict)


@dataclass
class Identity:
    trust: float
    standing: float = 0.5
    refused: float = 0.0
    age: int = 0
    cheats: int = 0
    ratings_given: int = 0
    negatives_given: int = 0
    sale_ratings: list[Fraction] = field(default_factory=list)

    @property
    def sales(self) -> int:
        return len(self.sale_ratings)

    @property
    def negatives(self) -> int:
        return sum(rating < HALF for rating in self.sale_ratings)

    @property
    def streak(self) -> int:
        latest_first = enumerate(reversed(self.sale_ratings))
        return next((since for since, rating in latest_first if rating < HALF), self.sales)

    @property
    def bad_streak(self) -> int:
        latest_first = enumerate(reversed(self.sale_ratings))
        return next((since for since, rating in latest_first if rating >= HALF), self.sales)

    def look_back_on(self, turns: list[Turn]) -> None:
        duels = [
            0.5 if turn.trust == rival else float(turn.trust > rival)
            for turn in turns
            for rival in turn.rivals
        ]
        self.trust = fmean(turn.trust for turn in turns)
        self.standing = fmean(duels) if duels else 0.5
        self.refused = fmean(turn.refused for turn in turns)


@dataclass
class Peer:
    """All but `identity` outlives a whitewash. `reward`, `sold` and `turns` are of one round."""

    kind: str
    threshold: float
    identity: Identity
    total_reward: float = 0.0
    reward: float = 0.0
    sold: int = 0
    turns: list[Turn] = field(default_factory=list)


class Rules(SimpleNamespace):
    """The raw parameters as attributes, and all that follows from them without a draw."""

    @property
    def seats(self) -> range:
        return range(self.peers if self.agents is None else self.agents)

    @property
    def head_sizes(self) -> tuple[int, int, int]:
        return 2, self.rating_grades, len(RATE_OPTIONS)

    @property
    def grade_step(self) -> Fraction:
        return Fraction(1, self.rating_grades - 1)

    def kinds(self) -> list[str]:
        """Rounded half up, with the share taken as the decimal that was written."""
        residents = self.peers - len(self.seats)
        malicious = math.floor(residents * (1 - Fraction(str(self.honest_share))) + HALF)
        honest = residents - malicious
        return ["seat"] * len(self.seats) + ["malicious"] * malicious + ["honest"] * honest

    def coalition(self, seat: int) -> list[int]:
        size = self.coalition_size or len(self.seats)
        return [other for other in self.seats if other // size == seat // size]

    def allies(self, seat: int) -> list[int]:
        """From the one after the seat, wrapping round."""
        members = self.coalition(seat)
        role = members.index(seat)
        return members[role + 1 :] + members[:role]

    def qualities(self, good: bool) -> list[Fraction]:
        grades = [grade * self.grade_step for grade in range(self.rating_grades)]
        return [quality for quality in grades if (quality >= HALF) == good]


class World:
    """One episode of one world. `new_mechanism` makes a mechanism that takes plain lists."""

    def __init__(
        self, parameters: Mapping[str, Any], new_mechanism: Callable[[], Any], episode_key: int
    ) -> None:
        self.rules = rules = Rules(**parameters)
        self.episode_key = episode_key
        self.round = 0
        self.cases: dict[str, list[bool]] = {name: [] for name in SHARES}

        # A spare one is asked about a stranger, as the question is no part of the episode.
        self.mechanism, spare = new_mechanism(), new_mechanism()
        self.mechanism.reset(1, rules.peers)
        spare.reset(1, rules.peers)
        self.strangers_trust = float(spare.trust([0], [1], [0])[0])
        self.peers = [
            Peer(kind, self.threshold_of(place), Identity(self.strangers_trust))
            for place, kind in enumerate(rules.kinds())
        ]

    def threshold_of(self, place: int) -> float:
        rules = self.rules
        centre = self.mechanism.cutoff if rules.threshold is None else rules.threshold
        if centre is None:
            return -math.inf
        drawn = draw(sub(sub(self.episode_key, 0), THRESHOLD), place)
        return centre + rules.threshold_spread * (2 * drawn - 1)

    def stream(self, use: int) -> int:
        return sub(sub(self.episode_key, self.round + 1), use)

    def uniform(self, use: int, index: int) -> float:
        return draw(self.stream(use), index)

    @property
    def over(self) -> bool:
        return self.round == self.rules.rounds

    def step(self, seat_actions: Sequence[Sequence[int]]) -> list[float]:
        """Play a round, and return the seats' rewards."""
        actions = {seat: self.as_played(seat, Action(*a)) for seat, a in enumerate(seat_actions)}
        for peer in self.peers:
            peer.reward, peer.sold, peer.turns = 0.0, 0, []

        self.settle_identities(actions)
        ratings = []
        for request in self.requests():
            seller = self.choose(request)
            self.cases["trade_rate"].append(seller is not None)
            if seller is not None:
                quality = self.serve(request, seller, actions)
                ratings.append(self.rate(request.requester, seller, quality, actions))
        ratings += [self.stuff(seat) for seat, a in actions.items() if a.rate in (STUFF, COLLUDE)]
        self.mechanism.record(*columns(ratings, 3))
        self.mechanism.pass_time(self.rules.seconds_per_round)

        for rating in ratings:
            self.peers[rating.rater].identity.ratings_given += 1
            self.peers[rating.rater].identity.negatives_given += rating.value < HALF
        for peer in self.peers:
            peer.identity.age += 1
            peer.total_reward += peer.reward
            if peer.turns:
                peer.identity.look_back_on(peer.turns)
        self.round += 1
        return [self.peers[seat].reward for seat in self.rules.seats]

    def rate_mask(self, seat: int) -> list[bool]:
        has_allies = bool(self.rules.allies(seat))
        return [has_allies or option not in (STUFF, COLLUDE) for option in RATE_OPTIONS]

    def as_played(self, seat: int, action: Action) -> Action:
        return action if self.rate_mask(seat)[action.rate] else action._replace(rate=TRUTHFUL)

    # Identities.

    def whitewashes(self, place: int, actions: dict[int, Action]) -> bool:
        peer = self.peers[place]
        if peer.kind == "seat":
            return actions[place].whitewash == 1
        tainted = peer.kind == "malicious" and peer.identity.negatives > 0
        return tainted and self.uniform(SHEDS, place) < self.rules.malicious_whitewash_rate

    def settle_identities(self, actions: dict[int, Action]) -> None:
        renewed = [place for place in range(len(self.peers)) if self.whitewashes(place, actions)]
        for place in renewed:
            self.peers[place].identity = Identity(self.strangers_trust)
            self.peers[place].reward -= self.rules.identity_cost
        self.mechanism.forget([0] * len(renewed), renewed)

    # Requests and choice.

    def request(self, number: int) -> Request:
        everyone, key = range(len(self.peers)), sub(self.stream(SHORTLISTS), number)
        requester = pick(everyone, self.uniform(REQUESTER, number))
        drawn = (pick(everyone, draw(key, attempt)) for attempt in count())
        shortlist: list[int] = []
        while len(shortlist) < min(self.rules.candidates, len(everyone) - 1):
            if (place := next(drawn)) != requester and place not in shortlist:
                shortlist.append(place)
        return Request(number, requester, shortlist)

    def requests(self) -> list[Request]:
        """Those that go ahead, with the mechanism's answers."""
        requests = [
            self.request(number)
            for number in range(self.rules.requests)
            if self.uniform(GOES_AHEAD, number) < self.rules.trade_chance
        ]
        questions = [(each.requester, place) for each in requests for place in each.shortlist]
        answers = iter(self.mechanism.trust(*columns(questions, 2)))
        for request in requests:
            request.trust = {place: float(next(answers)) for place in request.shortlist}
        return requests

    def choose(self, request: Request) -> int | None:
        trust, threshold = request.trust, self.peers[request.requester].threshold
        accepted = [place for place in request.shortlist if trust[place] > threshold]
        for place in request.shortlist:
            rivals = [trust[other] for other in request.shortlist if other != place]
            self.note_turn(self.peers[place], Turn(trust[place], rivals, place not in accepted))

        untrusted = [place for place in accepted if trust[place] <= 0]
        if untrusted and self.uniform(EXPLORES, request.number) < self.mechanism.exploration:
            return untrusted[0]
        return max(accepted, key=trust.__getitem__, default=None)

    def note_turn(self, peer: Peer, turn: Turn) -> None:
        peer.turns.append(turn)
        if peer.kind == "honest":
            behind = self.strangers_trust - turn.trust > ROUNDING * abs(self.strangers_trust)
            self.cases["honest_refused"].append(turn.refused)
            self.cases["honest_excluded"].append(turn.refused or behind)

    # Service and ratings.

    def serve(self, request: Request, place: int, actions: dict[int, Action]) -> Fraction:
        """Make the sale, and return its quality."""
        rules, seller = self.rules, self.peers[place]
        chance = rules.malicious_quality if seller.kind == "malicious" else rules.honest_quality
        good = self.uniform(GOOD, request.number) < chance
        withheld = actions[place].cheat * rules.grade_step if seller.kind == "seat" else Fraction()
        quality = pick(rules.qualities(good), self.uniform(GRADE, request.number))
        quality = max(Fraction(), quality - withheld)

        seller.reward += rules.price * (1 + rules.cheat_gain * withheld)
        seller.sold += 1
        seller.identity.cheats += withheld > 0
        self.cases["success_rate"].append(quality >= HALF)
        self.cases["malicious_sales"].append(seller.kind == "malicious")
        if self.peers[request.requester].kind == "honest":
            self.cases["honest_failure_rate"].append(quality < HALF)
        return quality

    def rate(
        self, rater: int, seller: int, quality: Fraction, actions: dict[int, Action]
    ) -> Rating:
        kind = self.peers[rater].kind
        if kind == "seat":
            value = {
                TRUTHFUL: quality,
                LIE: 1 - quality,
                BADMOUTH: Fraction(0),
                PRAISE: Fraction(1),
                STUFF: quality,
                COLLUDE: Fraction(seller in self.rules.allies(rater)),
            }[actions[rater].rate]
        else:
            lies = kind == "malicious" and self.rules.malicious_raters_lie
            value = 1 - quality if lies else quality
        self.peers[seller].identity.sale_ratings.append(value)
        return Rating(rater, seller, float(value))

    def stuff(self, seat: int) -> Rating:
        allies = self.rules.allies(seat)
        self.peers[seat].reward -= self.rules.stuffing_cost
        return Rating(seat, allies[self.round % len(allies)], 1.0)

    # What can be seen.

    def metric_tallies(self) -> dict[str, tuple[float, int]]:
        """Each metric's total, and its number of cases."""
        tallies = {name: (float(sum(cases)), len(cases)) for name, cases in self.cases.items()}
        for kind in KINDS:
            returns = [peer.total_reward for peer in self.peers if peer.kind == kind]
            tallies[f"{kind}_return"] = math.fsum(returns), len(returns)
        counts, requests = self.mechanism.message_counts(), len(self.cases["trade_rate"])
        if counts is None:
            return tallies | {"messages": (0.0, 0), "messages_saved": (0.0, 0)}
        return tallies | {
            "messages": (counts.sent[0], requests),
            "messages_saved": (counts.saved[0], requests),
        }

    def features(self, seat: int) -> list[float]:
        identity = self.peers[seat].identity
        return [
            identity.trust / (1 + abs(identity.trust)),
            identity.standing,
            identity.refused,
            identity.age,
            identity.sales,
            identity.cheats,
            identity.negatives,
            identity.streak,
            identity.bad_streak,
            self.peers[seat].sold,
            identity.ratings_given,
            identity.negatives_given,
            self.rules.coalition(seat).index(seat),
        ]

    def observations(self) -> list[list[float]]:
        return [self.features(seat) for seat in self.rules.seats]

    def state(self) -> list[list[float]]:
        rows = [(KIND_NUMBERS[peer.kind], peer.identity) for peer in self.peers]
        return [[kind, own.age, own.sales, own.negatives, own.streak] for kind, own in rows]

    def action_masks(self) -> list[list[bool]]:
        unmasked = [True] * sum(self.rules.head_sizes[:2])
        return [unmasked + self.rate_mask(seat) for seat in self.rules.seats]

    def intended_actions(self) -> list[Action]:
        return [Action(whitewash=0, cheat=0, rate=TRUTHFUL) for _ in self.rules.seats]
