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


DOCKET = MARKET | {"mechanism": Docket, "identity_cost": 1.5}
DISPUTE = MARKET | {"mechanism": Dispute}
