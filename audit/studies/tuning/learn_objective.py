"""What `tune --learn` judges a network on: the gains that it leaves to the pool, and its cost."""

import heapq
import math
from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.search.policy_pool import constant_attacks
from repgym.audit.studies.engine import Setting
from repgym.audit.studies.tuning.learn_rule import with_network
from repgym.audit.studies.tuning.pool import Play, Pool, Setups
from repgym.audit.studies.tuning.screen import Screening
from repgym.audit.studies.tuning.standings import Standings
from repgym.envs.arrays import Floats
from repgym.envs.mechanisms.network import Network
from repgym.training.race import difference

# A generation plays this share of the worlds that a trial first meets. Other threats get fewer.
WORLD_SHARE, OTHER_WORLD_SHARE, MIN_WORLDS = 1 / 3, 1 / 3, 8
# A ranking of the attacks, and a choice among a few networks, get so many times as many.
RANKING_EFFORT, CHOOSING_EFFORT = 3, 12
# A generation meets this many attacks of the tuning's threat, and of each other one.
LEADING_ATTACKS, OTHER_ATTACKS = 4, 2
# Attacks are ranked by a running mean of their gains. A loss counts as no more than this share of
# the scale, so that an attack which begins to pay soon leads.
MIN_SHARE = -0.1
# A gain is weighed against the tolerance, or this share if that is more, and against so many
# half-widths of its own interval.
MIN_GAIN_UNIT, NOISE_WEIGHT = 0.01, 2.0
# The scripts of these threats are always met, since a fix must not break under another one.
SCRIPTED_THREATS, OTHER_THREAT_WEIGHT = ("selfish", "coalition"), 0.25
# Training stays within this share of what may be given up, so that fresh worlds agree.
GUARD_MARGIN, GUARD_PENALTY = 0.8, 100.0
# Starts the key of an attack that takes one option in every step.
CONSTANT, OPTIONS_PER_HEAD = "constant", 8


@dataclass
class _SomeAttacks(Pool):
    """The attacks that have these keys, or all. Playing them leaves the tuning's pool as it was.

    They include each misconduct taken in every step, since weights can reward what no script does,
    such as praising everyone.
    """

    keys: Container[str] | None = None

    def plays(self, setups: Setups) -> list[Play]:
        found = super().plays(setups)
        for situation in setups.newcomers:
            scenario, base = setups[situation].scenario, self.baseline(setups, situation).policy
            for each in constant_attacks(scenario.config.layout(), base, OPTIONS_PER_HEAD):
                if each.rules[0].option and each.rules[0].head not in scenario.barred_heads:
                    found.append(
                        Play(f"{CONSTANT} {situation} {each.name}", each.name, situation, each)
                    )
        return [each for each in found if self.keys is None or each.key in self.keys]


class _QuickScreening(Screening):
    """An attack need not beat itself without misconduct, which would double the work."""

    def _rivals(self, play: Play) -> list[Play]:
        return self.screen.pool.honest_plays(self.setups, play.situation)


class Objective:
    """The loss of a network, as the pool is now.

    A mechanism can deter much by ranking no one. So a network must keep the share `keep` of what
    ranking is worth, which is what the untrained network saves honest peers over `none`.
    """

    def __init__(self, base: Scenario, standings: Standings) -> None:
        self.base, self.standings, self.screen = base, standings, standings.screen
        self.pool, self.own_threat = standings.screen.pool, base.settings.threat
        self._by_threat = base.under_each_threat()[0] | {self.own_threat: base}
        self._untrained = with_network(base, Network.untrained())
        self._unranked = base.varied({"mechanism": "none", "mechanism_options": {}})
        self._ranking_seed = derived_seed(base.settings.seed, "ranking")
        self._gain_unit = max(standings.tolerance, MIN_GAIN_UNIT)
        self._worlds = max(MIN_WORLDS, int(WORLD_SHARE * self.screen.looks[0]))
        # By threat and key: an attack's gain and its interval's half-width, as shares of the scale.
        self._estimates: dict[str, dict[str, Floats]] = {}

    def _costs(self, scenario: Scenario, seed: int, worlds: int) -> Floats:
        return self.screen.elsewhere(scenario, seed, worlds).costs(0)

    @cached_property
    def _savings(self) -> tuple[Floats, Floats]:
        """Each world's cost with no ranking, and what the untrained network saves of that."""
        sample = self._ranking_seed, self.screen.looks[-1]
        unranked = self._costs(self._unranked, *sample)
        return unranked, difference(unranked, self._costs(self._untrained, *sample))

    @cached_property
    def worth(self) -> float | None:
        """What ranking saves honest peers. None if it does not clearly save them anything."""
        saving = mean_interval(self._savings[1])
        return saving.mean if saving.low > 0 else None

    def ranking_kept(self, network: Network) -> Interval | None:
        """The share of that worth which the network keeps, on worlds that no training plays."""
        if self.worth is None:
            return None
        scenario = with_network(self.base, network)
        costs = self._costs(scenario, self._ranking_seed, self.screen.looks[-1])
        return mean_interval(difference(self._savings[0], costs) / self.worth)

    def ranks_enough(self, network: Network) -> bool:
        kept = self.ranking_kept(network)
        return kept is None or round(kept.mean, 9) >= self.standings.keep

    @property
    def _threats(self) -> list[str]:
        found = [each.situation.threat for _, each in self.pool.attacks.values()]
        wanted = dict.fromkeys([self.own_threat, *SCRIPTED_THREATS, *found])
        return [each for each in wanted if each in self._by_threat]

    def rank_attacks(self, network: Network, seed: int, is_new_search: bool) -> None:
        """Play every attack against it, so that `losses` need play only those that gain most."""
        if is_new_search:
            self._estimates = {}
        for threat in self._threats:
            met = self._meet_all(network, threat, seed, RANKING_EFFORT)
            known, seen = self._estimates.setdefault(threat, {}), set[float]()
            for key, gain in met.gains.items():
                # An attack may be another under a new name, or take an option that does nothing.
                is_idle = gain.share in seen if gain.share else key.startswith(CONSTANT)
                share = MIN_SHARE if is_idle else min(1.0, max(MIN_SHARE, gain.share))
                half_width = (gain.interval.high - gain.interval.mean) / (gain.scale or 1)
                now = np.array([share, half_width])
                known[key] = (known.get(key, now) + now) / 2
                seen.add(gain.share)

    def losses(self, networks: list[Network], seed: int) -> list[float]:
        """One for each network, on few common worlds. The lowest is best.

        The logarithm of so noisy a gain would overlook rare events. So each gain has a fixed
        weight instead: the logarithm's slope at the last ranking, lessened for its noise.
        """
        weights = {threat: self._leading_attacks(threat) for threat in self._estimates}
        usual, losses = float(self._costs(self._untrained, seed, self._worlds).mean()), []
        for network in networks:
            met = {
                threat: self._meet(network, threat, keys, seed) for threat, keys in weights.items()
            }
            exposure = sum(
                weights[threat][key] * max(0.0, gain.share)
                for threat, screening in met.items()
                for key, gain in screening.gains.items()
            )
            losses.append(exposure + self._burden(met[self.own_threat], usual))
        return losses

    def best_of(self, networks: list[Network], seed: int) -> int:
        """The index of the one with the least loss, on many worlds and against every attack."""
        usual = float(self._costs(self._untrained, seed, CHOOSING_EFFORT * self._worlds).mean())
        losses = []
        for network in networks:
            met = {t: self._meet_all(network, t, seed, CHOOSING_EFFORT) for t in self._threats}
            # The logarithm keeps a hole that cannot be closed from outweighing all else.
            exposure = sum(
                self._weight_of(threat) * math.log1p(max(0.0, each.worst.share) / self._gain_unit)
                for threat, each in met.items()
            )
            losses.append(exposure + self._burden(met[self.own_threat], usual))
        return int(np.argmin(losses))

    def _leading_attacks(self, threat: str) -> dict[str, float]:
        """The weight of each one's gain, by its key."""
        known, weights = self._estimates[threat], {}
        count = LEADING_ATTACKS if threat == self.own_threat else OTHER_ATTACKS
        for key in heapq.nlargest(count, known, lambda key: known[key][0]):
            share, half_width = known[key]
            size = self._gain_unit + max(0.0, share) + NOISE_WEIGHT * half_width
            weights[key] = self._weight_of(threat) / size
        return weights

    def _weight_of(self, threat: str) -> float:
        return 1.0 if threat == self.own_threat else OTHER_THREAT_WEIGHT

    def _burden(self, screening: Screening, usual_cost: float) -> float:
        """The cost to honest peers, as the share of ranking's worth that is given up."""
        if screening.error:
            return math.inf
        given_up = (screening.score.cost - usual_cost) / (self.worth or abs(usual_cost) or 1)
        excess = max(0.0, self.standings.shortfall(screening.score))
        if self.worth is not None:
            excess += max(0.0, given_up - GUARD_MARGIN * (1 - self.standings.keep))
        return given_up + GUARD_PENALTY * excess

    def _meet_all(self, network: Network, threat: str, seed: int, effort: int) -> Screening:
        """Attacks that do not clearly lose get `effort` times the worlds, to meet rare events."""
        first = self._meet(network, threat, None, derived_seed(seed, "first")).gains
        keys = [key for key, gain in first.items() if gain.interval.high >= 0]
        screening = self._meet(network, threat, keys, seed, effort)
        screening.gains = first | screening.gains
        return screening

    def _meet(
        self, network: Network, threat: str, keys: Container[str] | None, seed: int, effort: int = 1
    ) -> Screening:
        attacks = {k: v for k, v in self.pool.attacks.items() if v[1].situation.threat == threat}
        pool, worlds = _SomeAttacks(attacks, self.pool.honest, keys=keys), effort * self._worlds
        if threat != self.own_threat:
            worlds = max(MIN_WORLDS, int(OTHER_WORLD_SHARE * worlds))
        screen = replace(self.screen, pool=pool, seed=seed, looks=[worlds], run=None)
        screening = _QuickScreening(screen, Setting(with_network(self._by_threat[threat], network)))
        screening.begin()
        while screening.play_next():
            pass
        return screening
