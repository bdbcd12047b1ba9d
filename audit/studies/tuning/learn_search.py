"""The defender of `tune --learn`: an evolution strategy over a network's weights.

Each generation plays fresh worlds against the few attacks of the pool that gain most. Only the
networks at which a search ends become trials of the arms race.
"""

import hashlib
import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.storage.study_folder import KEY_LENGTH, scenario_key
from repgym.audit.studies.engine import Setting
from repgym.audit.studies.tuning.defender import Defender
from repgym.audit.studies.tuning.learn_objective import Objective
from repgym.audit.studies.tuning.learn_rule import REWARDED, is_cautious, usual_amount, with_network
from repgym.audit.studies.tuning.standings import Standings
from repgym.envs.arrays import Floats
from repgym.envs.errors import InputError
from repgym.envs.mechanisms.config import MechanismConfig
from repgym.envs.mechanisms.names import LEARNED
from repgym.envs.mechanisms.network import TALLIES, Layers, Network
from repgym.training.checkpoint import Checkpoint, restoring
from repgym.training.executors.progress import Advance

WEIGHTS_KEY = "mechanism.weights"
HIDDEN_UNITS = 4
# A generation has this many networks, in mirrored pairs. Its steps shrink over a search.
MEMBERS, FIRST_STEP, LAST_STEP = 12, 0.3, 0.08
# The weights within hidden units are many, and each matters little, so their steps are smaller.
HIDDEN_STEP = 0.5
GENERATIONS_PER_RANKING = 4
# Where the search among cautious networks begins, and its share of a round's trials.
CAUTIOUS_START, CAUTIOUS_SHARE = {"first_good": 1.0, "streak": 1.0}, 0.4


class Space(NamedTuple):
    """What one search explores. `steps` has the relative step for each number of a vector."""

    start: Floats
    steps: Floats
    network: Callable[[Floats], Network]


def network_space(start: Network, stays_cautious: bool, seed: int) -> Space:
    """All the weights but the unit of amounts. A network with no hidden units gets idle ones."""
    layers = start.layers
    used = np.isin([*TALLIES], REWARDED if stays_cautious else [*TALLIES]).astype(np.float64)
    if not layers.bias.size:
        drawn = np.random.default_rng(seed).normal(size=(HIDDEN_UNITS, len(used)))
        hidden = used * (np.abs(drawn) if stays_cautious else drawn) / math.sqrt(len(used))
        nothing = np.zeros(HIDDEN_UNITS)
        layers = layers._replace(hidden=hidden, at_stake=nothing, bias=nothing, output=nothing)
    each = np.ones(len(layers.bias))
    inner = HIDDEN_STEP * each
    steps = Layers(used, np.outer(inner, used), inner, inner, each, amount_unit=np.zeros(1))
    ends = np.cumsum([part.size for part in layers])

    def network(vector: Floats) -> Network:
        parts = zip(layers._asdict().items(), np.split(vector, ends[:-1]), strict=True)
        tensors = {name: part.reshape(like.shape) for (name, like), part in parts}
        for name in ("direct", "hidden", "output") if stays_cautious else ():
            tensors[name] = np.maximum(tensors[name], 0.0)
        tensors["amount_unit"] = layers.amount_unit  # A mean of equal numbers may be rounded.
        return Network(tensors)

    return Space(_flattened(layers), _flattened(steps), network)


def _flattened(layers: Layers) -> Floats:
    return np.concatenate([each.ravel() for each in layers])


def rule_space(terms: Mapping[str, float], amount_unit: float) -> Space:
    """The weights of a rule's terms, with steps in proportion to the largest."""
    start = np.array([*terms.values()])
    least = 0.0 if is_cautious(Network.linear(terms)) else -np.inf

    def network(vector: Floats) -> Network:
        weights = np.maximum(vector, least).tolist()
        return Network.linear(dict(zip(terms, weights, strict=True)), amount_unit)

    return Space(start, np.full(len(start), np.abs(start).max() / 2), network)


def evolve(
    objective: Objective, space: Space, trials: float, seed: int, title: str
) -> list[Network]:
    """Try about so many networks. Gives the search's mean halfway, and at its end."""
    run = objective.screen.run
    assert run is not None, "a tuning's screen has its run"
    facts = repr([scenario_key(objective.base), objective.pool.digest, trials, seed])
    digest = hashlib.sha256(facts.encode() + space.start.tobytes()).hexdigest()[:KEY_LENGTH]
    path = run.folder.checkpoint(f"weights-{digest}") if run.folder else None
    with restoring(path) as saved:
        if saved is not None:
            return [*map(space.network, saved.arrays["means"])]
    count = math.ceil(trials / MEMBERS)
    with run.progress.task(title, count) as advance:
        means = [*_generations(objective, space, count, seed, advance)]
    kept = np.array([means[(count - 1) // 2], means[-1]])
    if path is not None:
        Checkpoint({"means": kept}, {}).save(path)
    return [*map(space.network, kept)]


def _generations(
    objective: Objective, space: Space, count: int, seed: int, advance: Advance
) -> Iterator[Floats]:
    """The mean moves to the better half of each generation, with more weight on the best.

    A search is too short and too noisy to learn a covariance, as CMA-ES would.
    """
    generator, mean = np.random.default_rng(seed), space.start
    shares = np.log((MEMBERS + 1) / 2 / np.arange(1, MEMBERS // 2 + 1))
    for generation, size in enumerate(np.geomspace(FIRST_STEP, LAST_STEP, count)):
        ranking_seed, playing_seed = generator.integers(2**63, size=2).tolist()
        if generation % GENERATIONS_PER_RANKING == 0:
            objective.rank_attacks(space.network(mean), ranking_seed, generation == 0)
        moves = size * space.steps * generator.standard_normal((MEMBERS // 2, len(mean)))
        members = mean + np.concatenate([moves, -moves])
        losses = objective.losses([*map(space.network, members)], playing_seed)
        better = members[np.argsort(losses, kind="stable")[: len(shares)]]
        mean = np.average(better, axis=0, weights=shares)
        advance(1)
        yield mean


class WeightSearch(Defender):
    """Goes on training two networks in each round: one with any weights, and a cautious one.

    The first starts as the scenario's own, if it has one. The second never ranks a peer below a
    stranger. That closes a hole which small steps seldom can: shedding a rare run of bad luck
    gains the same however far below a stranger it has left the peer.

    Args:
        trials: How many networks it tries in a round.
    """

    def __init__(self, base: Scenario, trials: int) -> None:
        if not isinstance(config := base.config, MechanismConfig):
            raise InputError(
                f"{base.game_type.versioned_name()} takes no reputation mechanism, so there is "
                "none to learn. Leave out --learn to tune its parameters."
            )
        with_network(base, Network.untrained()).require_auditable()
        self.base, self.trials, self.flags = base, trials, ["--learn"]
        self.search = {"mechanism": LEARNED, WEIGHTS_KEY: "trained"}
        self._given = given = config.network
        self.start_parameters = {"mechanism": config.mechanism, WEIGHTS_KEY: given and given.name}
        self._proposed, self._rounds = {given}, 0

    def _begin(self, standings: Standings) -> list[Network]:
        """The networks that training starts from."""
        self.objective, given = Objective(self.base, standings), self._given
        unit = given.amount_unit if given else usual_amount(self.base, standings.screen.seed)
        self._latest = {
            False: given or Network.untrained(unit),
            True: Network.linear(CAUTIOUS_START, unit),
        }
        return [*self._latest.values()]

    def propose(self, standings: Standings) -> Iterator[list[Setting]]:
        found = [] if self._rounds else self._begin(standings)
        self._rounds += 1
        for stays_cautious, start in self._latest.items():
            kind = "the cautious network" if stays_cautious else "the network"
            title = f"Training {kind}, round {self._rounds}"
            seed = derived_seed(self.base.settings.seed, f"weights-{self._rounds}-{stays_cautious}")
            trials = self.trials * (CAUTIOUS_SHARE if stays_cautious else 1 - CAUTIOUS_SHARE)
            space = network_space(start, stays_cautious, seed)
            found += evolve(self.objective, space, trials, seed, title)
            self._latest[stays_cautious] = found[-1]
        new = [each for each in dict.fromkeys(found) if each not in self._proposed]
        self._proposed.update(new)
        if ranking := [*filter(self.objective.ranks_enough, new)]:
            yield [*map(self._setting, ranking)]

    def _setting(self, network: Network) -> Setting:
        scenario = with_network(self.base, network)
        parameters = {"mechanism": LEARNED, WEIGHTS_KEY: network.name}
        return Setting(scenario, scenario_key(scenario), network.name, parameters)
