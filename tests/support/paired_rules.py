"""Rules whose flaws take two decisions together."""

import numpy as np

from support.planted_rules import MARKET, Gate


class Docket(Gate):
    """A seller's first fault is heard 16 rounds later, and it is then banned for good."""

    start = np.inf

    def judge(self, good, bad):
        self.score[(bad > 0) & np.isinf(self.score)] = self.clock + 16

    def tick(self):
        self.banned_for[self.clock >= self.score] = np.inf


class Dispute(Gate):
    """A fault brings a ban for good, except in the five rounds after the seller's own complaint."""

    start = -np.inf

    def record(self, world, rater, subject, value):
        super().record(world, rater, subject, value)
        complains = value < 0.5
        self.score[world[complains], rater[complains]] = self.clock

    def judge(self, good, bad):
        is_protected = self.clock <= self.score + 5
        self.banned_for[(bad > 0) & ~is_protected] = np.inf


class Enrolment(Gate):
    """A fault brings a ban for good, except for an identity that was taken in rounds 60 to 79."""

    def forget(self, world, peer):
        super().forget(world, peer)
        self.score[world, peer] = 60 <= self.clock < 80

    def judge(self, good, bad):
        self.banned_for[(bad > 0) & (self.score == 0)] = np.inf


class Roster(Dispute):
    """As `Dispute`, but a complaint protects only in a third of the rounds, by a secret roster."""

    def judge(self, good, bad):
        super().judge(good, bad)
        if pow(3, self.clock + 7, 1009) % 3:
            self.banned_for[bad > 0] = np.inf


ENROLMENT = MARKET | {"mechanism": Enrolment, "identity_cost": 3}
DOCKET = MARKET | {"mechanism": Docket, "identity_cost": 1.5}
DISPUTE = MARKET | {"mechanism": Dispute}
