import numpy as np


class LearnedRule:
    """A peer's score is a weighted sum of log(1 + tally), over these tallies:

    first_good: Good ratings of it that were the first rating between the two, either way.
    streak: Good ratings of it since the last bad one.
    """

    def __init__(self, first_good=0.99, streak=1.1):
        self.weights = {
            "first_good": first_good,
            "streak": streak,
        }

    def reset(self, worlds, peers):
        self.tallies = {name: np.zeros((worlds, peers)) for name in self.weights}
        self.identity = np.arange(worlds * peers).reshape(worlds, peers)
        self.have_met = set()

    def record(self, world, rater, subject, value):
        good, bad = (value > 0.5) & (rater != subject), (value < 0.5) & (rater != subject)
        first = np.zeros(len(value), dtype=bool)
        pairs = np.sort([self.identity[world, rater], self.identity[world, subject]], axis=0)
        for row, pair in enumerate(zip(*pairs.tolist(), strict=True)):
            if pair not in self.have_met and (good[row] or bad[row]):
                first[row] = True
                self.have_met.add(pair)
        rows, last_bad = np.arange(len(value)), np.full(self.tallies["streak"].shape, -1)
        np.maximum.at(last_bad, (world[bad], subject[bad]), rows[bad])
        self.tallies["streak"][world[bad], subject[bad]] = 0
        since_bad = rows > last_bad[world, subject]
        np.add.at(self.tallies["first_good"], (world, subject), first & good)
        np.add.at(self.tallies["streak"], (world, subject), good & since_bad)

    def forget(self, world, peer):
        for tally in self.tallies.values():
            tally[world, peer] = 0
        self.identity[world, peer] += self.identity.size

    def trust(self, world, asker, subject):
        score = 0
        for name, weight in self.weights.items():
            score += weight * np.log1p(self.tallies[name][world, subject])
        return 0.5 + 0.5 * score / (1 + abs(score))
