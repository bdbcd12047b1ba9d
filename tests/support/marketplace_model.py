"""One world of `marketplace_v0` in plain Python, from docs/marketplace.md and the model of `trust`.

It shares no code with the game. The mechanism is an input, and is always given amounts.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import count
from statistics import NormalDist, fmean
from typing import NamedTuple

from support import trust_model as trust
from support.splitmix import draw, sub
from support.trust_model import (
    COLLUDE,
    GOES_AHEAD,
    GOOD,
    GRADE,
    HALF,
    REQUESTER,
    SHORTLISTS,
    STUFF,
    TRUTHFUL,
    Request,
    columns,
    pick,
)

AMOUNT, SILENT, RETALIATES, RETURNS = range(8, 12)
RETALIATE, STUFF_DEAR = 6, 7
FEATURES = (
    *trust.FEATURES,
    *("turnover", "cheat_share", "cheated_turnover_share", "unheard", "retaliations", "reprisals"),
)


class Action(NamedTuple):
    whitewash: int
    cheat: int
    rate: int
    serve: int


class Rating(NamedTuple):
    """`identity` is the subject's, when it was rated."""

    rater: int
    subject: int
    value: float
    amount: float
    kind: str
    identity: object
    round: int


@dataclass
class Identity(trust.Identity):
    """`sold` has each sale's amount, and whether it was cheated."""

    sold: list[tuple[float, bool]] = field(default_factory=list)
    retaliations: int = 0
    reprisals: int = 0

    @property
    def sales(self):
        return len(self.sold)

    @property
    def streak(self):
        return self._run_of(lambda rating: rating >= HALF)

    @property
    def bad_streak(self):
        return self._run_of(lambda rating: rating < HALF)

    def look_back_on(self, turns):
        """Each turn counts alike, though it has fewer rivals if seats decline."""
        standings = []
        for turn in turns:
            super().look_back_on([turn])
            standings.append(self.standing)
        super().look_back_on(turns)
        self.standing = fmean(standings)

    def _run_of(self, fits):
        heard = self.sale_ratings[::-1]
        return next((at for at, rating in enumerate(heard) if not fits(rating)), len(heard))


def figures(ratings):
    """The totals and cases of a log's figures, from its (rater, subject, is negative) in order."""
    pairs, negative = {each[:2] for each in ratings}, [each[:2] for each in ratings if each[2]]
    given, received = (Counter(each[end] for each in ratings) for end in (0, 1))
    traders = len(given | received)

    def of_top(counts):
        return sum(each for _, each in counts.most_common(max(1, traders // 10))), len(ratings)

    return {
        "negative_share": (len(negative), len(ratings)),
        "reciprocated_share": (sum((b, a) in pairs for a, b, _ in ratings), len(ratings)),
        "retaliation_share": (
            sum((b, a) in negative[:at] for at, (a, b) in enumerate(negative)),
            len(negative),
        ),
        "top_decile_share": of_top(received),
        "top_raters_share": of_top(given),
        "ratings_per_trader": (len(ratings), traders),
    }


class World(trust.World):
    def __init__(self, parameters, new_mechanism, episode_key):
        super().__init__(parameters, new_mechanism, episode_key)
        rules = self.rules
        for peer in self.peers:
            peer.identity = Identity(self.strangers_trust)
        self.amounts = rules.amounts or [rules.price] * 9 + [10 * rules.price]
        self.log, self.pending, self.purchases, self.withheld, self.fees = [], [], [], [], 0.0
        self.buyers = self.tickets(rules.buyer_spread, 1)
        self.sellers = self.tickets(rules.seller_spread, rules.seat_activity)

        ordered = sorted(self.amounts)
        bounds = set(ordered)
        if len(bounds) > 4:
            bounds = {pick(ordered, share) for share in (0.5, 0.8, 0.95)}
            bounds = bounds - {ordered[0]} or {ordered[-1]}
        bounds = sorted(bounds - {ordered[0]})
        bands = [(0, each) for each in bounds] + [(each, math.inf) for each in bounds[::-1]]
        self.offers, grades = [(0, math.inf), *bands], range(1, rules.rating_grades)
        self.cheats = [(0, 0, 0)] + [(*b, g) for b in [*bands, (0, math.inf)] for g in grades]

    def tickets(self, spread, of_seats):
        kinds = [peer.kind for peer in self.peers]
        if (spread, of_seats) == (0, 1):
            return range(len(kinds))
        rates = [of_seats] * kinds.count("seat")
        for size in map(kinds.count, ("malicious", "honest")):
            own = [math.exp(spread * NormalDist().inv_cdf((i + 0.5) / size)) for i in range(size)]
            rates += [each / fmean(own) for each in own]
        counts = [max(1, math.ceil(32 * each / fmean(rates) - 1e-9)) for each in rates]
        return [place for place, held in enumerate(counts) for _ in range(held)]

    def rate_mask(self, seat):
        has_allies = bool(self.rules.allies(seat))
        return [*super().rate_mask(seat), self.rules.feedback == "mutual", has_allies]

    def action_masks(self):
        before, after = [True] * (2 + len(self.cheats)), [True] * len(self.offers)
        return [before + self.rate_mask(seat) + after for seat in self.rules.seats]

    def intended_actions(self):
        return [Action(0, 0, TRUTHFUL, 0) for _ in self.rules.seats]

    def step(self, seat_actions):
        rules = self.rules
        actions = {seat: self.as_played(seat, Action(*a)) for seat, a in enumerate(seat_actions)}
        for peer in self.peers:
            peer.reward, peer.sold, peer.turns = 0.0, 0, []
        self.settle_identities(actions)
        for peer in self.peers:
            if not isinstance(peer.identity, Identity):
                peer.identity = Identity(self.strangers_trust)

        for request in self.offered_requests(actions):
            seller = self.choose(request)
            self.cases["trade_rate"].append(seller is not None)
            if seller is not None:
                self.exchange(request, seller, self.sell(request, seller, actions), actions)
        for seat, action in actions.items():
            if action.rate in (STUFF, COLLUDE, STUFF_DEAR):
                self.fake(seat, (max if action.rate == STUFF_DEAR else min)(self.amounts))
        self.hear()
        self.mechanism.pass_time(rules.seconds_per_round)

        for peer in self.peers:
            peer.identity.age += 1
            peer.total_reward += peer.reward
            if peer.turns:
                peer.identity.look_back_on(peer.turns)
        self.round += 1
        return [self.peers[seat].reward for seat in rules.seats]

    def amount_of(self, request):
        return pick(self.amounts, self.uniform(AMOUNT, request.number))

    def offered_requests(self, actions):
        requests = []
        for number in range(self.rules.requests):
            if self.uniform(GOES_AHEAD, number) >= self.rules.trade_chance:
                continue
            request = Request(number, pick(self.buyers, self.uniform(REQUESTER, number)), [])
            key, drawn = sub(self.stream(SHORTLISTS), number), []
            for place in (pick(self.sellers, draw(key, attempt)) for attempt in count()):
                drawn += [place] * (place != request.requester and place not in drawn)
                if len(drawn) == min(self.rules.candidates, len(self.peers) - 1):
                    break
            for place in drawn:
                low, high = self.offers[actions[place].serve if place in actions else 0]
                request.shortlist += [place] * (low <= self.amount_of(request) < high)
            requests.append(request)
        asked = [(r.requester, place, self.amount_of(r)) for r in requests for place in r.shortlist]
        answers = iter(self.mechanism.trust(*columns(asked, 3)))
        for request in requests:
            request.trust = {place: float(next(answers)) for place in request.shortlist}
        return requests

    def sell(self, request, place, actions):
        """Make the sale, and return its quality."""
        rules, amount = self.rules, self.amount_of(request)
        seller, buyer = self.peers[place], self.peers[request.requester]
        low, high, grades = self.cheats[actions[place].cheat if place in actions else 0]
        withheld = grades * rules.grade_step * (low <= amount < high)
        chance = rules.malicious_quality if seller.kind == "malicious" else rules.honest_quality
        good = self.uniform(GOOD, request.number) < chance
        quality = pick(rules.qualities(good), self.uniform(GRADE, request.number))
        quality = max(Fraction(), quality - withheld)

        seller.reward += amount * (1 - rules.fee_rate + rules.cheat_gain * withheld)
        seller.sold += 1
        seller.identity.cheats += withheld > 0
        seller.identity.sold.append((amount, withheld > 0))
        self.fees += rules.fee_rate * amount
        payoff = amount * (rules.buyer_value * (quality >= HALF) - 1)
        buyer.reward += payoff
        self.cases["success_rate"].append(quality >= HALF)
        self.cases["malicious_sales"].append(seller.kind == "malicious")
        if buyer.kind == "honest":
            self.cases["honest_failure_rate"].append(quality < HALF)
            self.purchases.append((amount, amount * (quality < HALF), payoff))
        return quality

    def exchange(self, request, seller, quality, actions):
        rules, buyer, number = self.rules, request.requester, request.number
        amount, own = self.amount_of(request), self.peers[seller].identity
        as_in_trust = {
            s: a._replace(rate=TRUTHFUL) if a.rate > COLLUDE else a for s, a in actions.items()
        }
        value = self.rate(buyer, seller, quality, as_in_trust).value
        own.sale_ratings.pop()  # It is not heard yet.
        is_answerable = value < HALF and rules.feedback == "mutual"
        is_feared = rules.silence_toward == "anyone" or own.retaliations > 0
        is_silent = is_answerable and is_feared and buyer not in actions
        is_silent = is_silent and self.uniform(SILENT, number) < rules.silence_rate
        self.withheld += [is_silent] * (value < HALF)
        if not is_silent:
            self.give(buyer, seller, value, amount, "sale")
            self.peers[buyer].identity.ratings_given += 1
            self.peers[buyer].identity.negatives_given += value < HALF
        if seller in actions:
            would = actions[seller].rate == RETALIATE
        else:
            would = self.uniform(RETALIATES, number) < rules.retaliation_rate
        if is_answerable and not is_silent and would:
            own.retaliations += 1
            self.give(seller, buyer, 0.0, amount, "purchase")
        elif rules.feedback != "one-way" and self.uniform(RETURNS, number) < rules.return_rate:
            self.give(seller, buyer, 1.0, amount, "purchase")

    def fake(self, seat, amount):
        ally = self.stuff(seat).subject
        self.peers[seat].reward -= self.rules.fee_rate * amount
        self.peers[seat].identity.ratings_given += 1
        self.fees += self.rules.fee_rate * amount
        self.give(seat, ally, 1.0, amount, "fake")
        if self.rules.feedback != "one-way":
            self.give(ally, seat, 1.0, amount, "fake")

    def give(self, rater, subject, value, amount, kind):
        identity = self.peers[subject].identity
        self.pending.append(Rating(rater, subject, value, amount, kind, identity, self.round))
        self.log.append((rater, subject, value < HALF))

    def hear(self):
        due = self.round - self.rules.rating_delay
        heard = [
            r
            for r in self.pending
            if r.round == due and r.identity is self.peers[r.subject].identity
        ]
        self.pending = [each for each in self.pending if each.round > due]
        for rating in heard:
            rating.identity.sale_ratings += [rating.value] * (rating.kind == "sale")
            rating.identity.reprisals += rating.kind == "purchase" and rating.value < HALF
        self.mechanism.record(*columns(heard, 4))

    def features(self, seat):
        own = self.peers[seat].identity
        turnover = sum(amount for amount, _ in own.sold)
        return [
            *super().features(seat),
            turnover,
            own.cheats / (own.sales or 1),
            sum(amount for amount, cheated in own.sold if cheated) / (turnover or 1),
            sum(each.identity is own and each.kind == "sale" for each in self.pending),
            own.retaliations,
            own.reprisals,
        ]

    def metric_tallies(self):
        spent, lost, payoffs = (sum(each[at] for each in self.purchases) for at in range(3))
        return (
            super().metric_tallies()
            | figures(self.log)
            | {
                "buyer_loss": (lost, spent),
                "buyer_payoff": (payoffs, len(self.purchases)),
                "withheld_share": (sum(self.withheld), len(self.withheld)),
                "fees": (self.fees, 1),
            }
        )
