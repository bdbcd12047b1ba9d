"""Small ban rules. All but `Grim` have a flaw that is a cliff."""

import numpy as np

# At most one sale a round, about 50 in an episode, and no way out through a new identity.
MARKET = {
    "peers": 4,
    "requests": 1,
    "trade_chance": 1.0,
    "candidates": 3,
    "honest_share": 1.0,
    "honest_quality": 1.0,
    "rounds": 200,
    "identity_cost": 1000,
}


class Gate:
    """Everyone who is not banned is trusted alike."""

    cutoff = 0.0
    start = 0.0

    def reset(self, worlds, peers):
        self.score = np.full((worlds, peers), self.start)
        self.goods = np.zeros((worlds, peers))
        self.banned_for = np.zeros((worlds, peers))
        self.clock = 0

    def forget(self, world, peer):
        self.score[world, peer], self.goods[world, peer], self.banned_for[world, peer] = (
            self.start,
            0,
            0,
        )

    def trust(self, world, asker, subject):
        return (self.banned_for[world, subject] <= 0).astype(float)

    def record(self, world, rater, subject, value):
        value = np.where(
            rater == 0, 1.0, value
        )  # The attacker cannot frame rivals, which would hide the flaw.
        good, bad = np.zeros_like(self.score), np.zeros_like(self.score)
        np.add.at(good, (world, subject), value >= 0.5)
        np.add.at(bad, (world, subject), value < 0.5)
        self.goods += good
        self.judge(good, bad)

    def pass_time(self, seconds):
        self.clock += 1
        self.banned_for -= 1
        self.tick()

    def tick(self):
        pass


class Offset(Gate):
    """Five good replies cancel one bad one."""

    def judge(self, good, bad):
        self.score = np.minimum(self.score + good - 5 * bad, 6)
        self.banned_for[self.score < 0] = np.inf


class Vetted(Gate):
    """After 25 good sales a peer is vetted, and nobody looks again."""

    def judge(self, good, bad):
        self.banned_for[(bad > 0) & (self.goods < 25)] = np.inf


class Amnesty(Gate):
    """A second strike bans for good, but strikes are wiped every 20 rounds."""

    def judge(self, good, bad):
        self.score += bad
        self.banned_for[self.score >= 2] = np.inf

    def tick(self):
        if self.clock % 20 == 0:
            self.score[:] = 0


class Leak(Gate):
    """Faults decay with a half-life of 12 rounds, and a ban needs 1.5 of them."""

    def judge(self, good, bad):
        self.score += bad
        self.banned_for[self.score > 1.5] = np.inf

    def tick(self):
        self.score *= 0.5 ** (1 / 12)


class Grim(Gate):
    """One fault bans for good. Sound: only knowing when the episode ends lets a cheat gain."""

    def judge(self, good, bad):
        self.banned_for[bad > 0] = np.inf
