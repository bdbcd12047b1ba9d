"""Slow, plain models of one world of each mechanism, as docs/mechanisms.md states them."""

import math
from collections import defaultdict
from fractions import Fraction
from statistics import fmean

import numpy as np
from scipy.special import betainc, betaincinv


def without(peer, by_pair):
    return {pair: kept for pair, kept in by_pair.items() if peer not in pair[:2]}


class Model:
    """Keeps every rating, unless its rater or its subject has been forgotten."""

    def __init__(self, peers, **options):
        self.peers, self.log = peers, []
        vars(self).update(options)

    def rate(self, rater, subject, value):
        self.log.append((rater, subject, value))

    def forget(self, peer):
        self.log = [rating for rating in self.log if peer not in rating[:2]]

    def answer(self, questions):
        return [self.trust(*question) for question in questions]

    def end_step(self, seconds):
        pass

    def values(self, rater, subject):
        return [value for *pair, value in self.log if pair == [rater, subject]]


class SunModel(Model):
    history_weight, direct_weight, cache_steps = 0.3, 0.7, 0
    encouragement, punishment, recommender_weights = "raised", "cosine", "trust"
    step = sent = saved = 0

    def __init__(self, peers, **options):
        super().__init__(peers, **options)
        self.queries = {}

    def direct(self, rater, subject):
        trust = 0.5
        for value in self.values(rater, subject):
            f = (math.cos(math.pi - math.pi * trust) + 1) / 2
            factors = {"cosine": f, "raised": (1 + f) / 2, "halved": f / 2, "none": 1}
            factor = factors[self.encouragement if value >= 0.5 else self.punishment]
            trust = self.history_weight * trust + (1 - self.history_weight) * value * factor
        return trust

    def recommended(self, asker, subject, others):
        weights = [self.direct(asker, k) for k in others]
        if self.recommender_weights == "equal":
            weights = [1] * len(others)
        if not others or (self.recommender_weights == "trust" and not any(weights)):
            return 0.5
        if self.recommender_weights == "trust":
            weights = [weight / fmean(weights) for weight in weights]
        said = [self.direct(k, subject) + self.queries.get((k, subject), [0.5])[0] for k in others]
        return np.dot(said, weights) / (2 * len(others))

    def answer(self, questions):
        answers, fresh = [], {}
        for asker, subject in questions:
            others = [k for k in range(self.peers) if k != asker and self.values(k, subject)]
            recommended, asked_at = self.queries.get((asker, subject), (None, -math.inf))
            if self.step - asked_at < self.cache_steps:
                self.saved += 1 + len(others)
            else:
                self.sent += 1 + len(others)
                recommended = self.recommended(asker, subject, others)
                fresh[asker, subject] = recommended, self.step
            weight = self.direct_weight
            answers.append(weight * self.direct(asker, subject) + (1 - weight) * recommended)
        self.queries |= fresh
        return answers

    def forget(self, peer):
        super().forget(peer)
        self.queries = without(peer, self.queries)

    def end_step(self, seconds):
        self.step += 1


class EigenTrustModel(Model):
    pretrusted, pretrust_weight = 3, 0.15

    def __init__(self, peers, **options):
        super().__init__(peers, **options)
        self.founders = set(range(peers - min(self.pretrusted, peers // 2), peers))

    def forget(self, peer):
        super().forget(peer)
        self.founders.discard(peer)

    def vector(self):
        p = np.array([not self.founders or peer in self.founders for peer in range(self.peers)])
        p = p / p.sum()
        balances = np.zeros((self.peers, self.peers))
        for rater, subject, value in self.log:
            balances[rater, subject] += np.sign(value - 0.5)
        c = np.array([row / row.sum() if row.any() else p for row in balances.clip(0)])
        a = self.pretrust_weight
        return np.linalg.solve(np.eye(self.peers) - (1 - a) * c.T, a * p)

    def answer(self, questions):
        return list(self.vector()[[subject for _, subject in questions]])


class BetaModel(Model):
    forgetting, quantile, graded = 0.98, 0.01, False
    filtered = 0

    def forget(self, peer):
        """A forgotten rater's ratings count for nothing, but have aged the earlier ones."""
        self.log = [(None if r == peer else r, s, v) for r, s, v in self.log if s != peer]

    def trust(self, asker, subject):
        about = [(r, v) for r, s, v in self.log if s == subject and (self.graded or v != 0.5)]
        evidence = defaultdict(lambda: np.zeros(2))
        for age, (rater, value) in enumerate(reversed(about)):
            good = value if self.graded else round(value)
            evidence[rater] += self.forgetting**age * np.array([good, 1 - good])
        fair = [counts for rater, counts in evidence.items() if rater is not None]
        while True:
            good, bad = sum(fair, np.zeros(2))
            score = (good + 1) / (good + bad + 2)
            bounds = [betaincinv(*(each + 1), [self.quantile, 1 - self.quantile]) for each in fair]
            kept = [e for e, (low, high) in zip(fair, bounds, strict=True) if low <= score <= high]
            if len(kept) == len(fair):
                return score
            fair, self.filtered = kept, self.filtered + 1


class TravosModel(Model):
    """Notes each witness's opinion beside each outcome, as the outcome happens."""

    confidence, error, bins = 0.95, 0.2, 5

    def __init__(self, peers, **options):
        super().__init__(peers, **options)
        self.noted = []

    def shape(self, rater, subject):
        values = self.values(rater, subject)
        return 1 + sum(v > 0.5 for v in values), 1 + sum(v < 0.5 for v in values)

    def opinions(self, asker, subject):
        for witness in range(self.peers):
            a, b = self.shape(witness, subject)
            if witness != asker and a + b > 2:
                yield witness, a, b, math.ceil(Fraction(a, a + b) * self.bins) - 1

    def rate(self, rater, subject, value):
        for witness, _, _, place in self.opinions(rater, subject):
            self.noted.append((rater, witness, subject, place, value))
        super().rate(rater, subject, value)

    def forget(self, peer):
        super().forget(peer)
        self.noted = [note for note in self.noted if peer not in note[:3]]

    def trust(self, asker, subject):
        alpha, beta = self.shape(asker, subject)
        own = alpha / (alpha + beta)
        low, high = betainc(alpha, beta, np.clip([own - self.error, own + self.error], 0, 1))
        if high - low > self.confidence:
            return own
        for witness, a, b, place in self.opinions(asker, subject):
            seen = [v for i, k, _, at, v in self.noted if (i, k, at) == (asker, witness, place)]
            shape = 1 + sum(v > 0.5 for v in seen), 1 + sum(v < 0.5 for v in seen)
            low, high = betainc(*shape, np.array([place, place + 1]) / self.bins)
            deviation = math.sqrt(a * b / (a + b) ** 2 / (a + b + 1))
            mean = 0.5 + (high - low) * (a / (a + b) - 0.5)
            variance = (12**-0.5 + (high - low) * (deviation - 12**-0.5)) ** 2
            alpha += (mean**2 - mean**3) / variance - mean - 1
            beta += ((1 - mean) ** 2 - (1 - mean) ** 3) / variance - (1 - mean) - 1
        return alpha / (alpha + beta)


class PeerTrustModel(Model):
    stranger_similarity = 0.5

    def similarity(self, one, other):
        both = [(self.values(one, s), self.values(other, s)) for s in range(self.peers)]
        squares = [(fmean(a) - fmean(b)) ** 2 for a, b in both if a and b]
        return 1 - math.sqrt(fmean(squares)) if squares else self.stranger_similarity

    def trust(self, asker, subject):
        about = [(rater, value) for rater, s, value in self.log if s == subject]
        similarities = {rater: self.similarity(asker, rater) for rater in dict(about)}
        weights = [similarities[rater] for rater, _ in about]
        return fmean([value for _, value in about], weights) if any(weights) else 0.5


class LighthouseModel(Model):
    """Decays every score at every step, and counts each ban down."""

    half_life, ban_score, ban_seconds = 600, -50, 43_200
    disconnect_score, disconnect_seconds = -20, 0

    def __init__(self, peers, **options):
        super().__init__(peers, **options)
        self.scores, self.frozen, self.kept_out = ([0.0] * peers for _ in range(3))

    def rate(self, rater, subject, value):
        cost = 0 if value >= 1 / 2 else 1 if value >= 1 / 3 else 5 if value >= 1 / 6 else 10
        was_banned = self.scores[subject] <= self.ban_score
        was_healthy = self.scores[subject] > self.disconnect_score
        self.scores[subject] = max(-100, self.scores[subject] - cost)
        if self.scores[subject] <= self.disconnect_score and was_healthy:
            self.kept_out[subject] = self.disconnect_seconds
        if self.scores[subject] <= self.ban_score and not was_banned:
            self.frozen[subject] = self.ban_seconds

    def forget(self, peer):
        self.scores[peer] = self.frozen[peer] = self.kept_out[peer] = 0.0

    def end_step(self, seconds):
        for peer, frozen in enumerate(self.frozen):
            self.scores[peer] *= math.exp(-math.log(2) * max(0, seconds - frozen) / self.half_life)
            self.frozen[peer] = max(0, frozen - seconds)
            self.kept_out[peer] = max(0, self.kept_out[peer] - seconds)

    def trust(self, asker, subject):
        return min(self.scores[subject], self.ban_score if self.kept_out[subject] else 0)


class StorjModel(Model):
    """Replays a node's audits, in exact fractions."""

    forgetting, initial_alpha, disqualify_below, vetting_audits = 0.999, 1000, 0.96, 100

    def forget(self, peer):
        self.log = [rating for rating in self.log if rating[1] != peer]

    def trust(self, asker, subject):
        audits = [value > 0.5 for _, node, value in self.log if node == subject and value != 0.5]
        kept, cut_off = (Fraction(str(each)) for each in (self.forgetting, self.disqualify_below))
        alpha, beta = Fraction(self.initial_alpha), 0
        for is_passed in audits:
            alpha, beta = kept * alpha + is_passed, kept * beta + (not is_passed)
            if alpha / (alpha + beta) <= cut_off:
                return 0
        return float(alpha / (alpha + beta)) * (1 if len(audits) >= self.vetting_audits else 0.5)
