"""The end of `tune --learn`: make a rule of the best network, audit it, and store both."""

from collections.abc import Generator

from repgym.agents import Intended
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.storage.run_folder import RULE_FILE
from repgym.audit.studies.engine import Round, Trial
from repgym.audit.studies.tables import AuditSummary
from repgym.audit.studies.tuning.arms_race import ArmsRace
from repgym.audit.studies.tuning.learn_result import LearnedAudit, LearnedMechanism
from repgym.audit.studies.tuning.learn_rule import (
    RULE_CLASS,
    fitted_terms,
    is_cautious,
    records_after,
    rule_source,
    terms_of,
)
from repgym.audit.studies.tuning.learn_search import WeightSearch, evolve, rule_space
from repgym.audit.studies.tuning.standings import Contender
from repgym.envs.files.stored import write_whole
from repgym.envs.mechanisms.config import MechanismConfig
from repgym.envs.mechanisms.names import LEARNED
from repgym.envs.mechanisms.network import Network

# A rule has few weights, so its search gets this share of a round's trials.
RULE_SHARE = 1 / 3


def audit_learned(
    race: ArmsRace, search: WeightSearch
) -> Generator[Round, list[Trial[AuditSummary]], LearnedMechanism]:
    """Yield the audits that are still needed, once the race is over."""
    trial, folder = _best_network(race), race.run.folder
    scenario, seed = trial.setting.accepted, derived_seed(race.base.settings.seed, "rule")
    assert isinstance(scenario.config, MechanismConfig), "it has the learned mechanism"
    network = scenario.config.network or Network.untrained()
    terms = _rule_terms(search, scenario, network)
    source = rule_source(terms, network.amount_unit)
    rule_file = (folder or race.audits.work_folder("rule")).path / RULE_FILE
    write_whole(rule_file, source)

    as_rule = {"mechanism": f"{rule_file}:{RULE_CLASS}", "mechanism_options": {}}
    fresh = {"audit.seed": seed}
    of_network = trial.audit
    if of_network is None:
        found = yield from race.whole_audit("The network, on a fresh seed", scenario.varied(fresh))
        of_network = found.summary
    found = yield from race.whole_audit(
        "The rule, on a fresh seed", race.base.varied(as_rule | fresh)
    )

    def judged(audit: AuditSummary, weights: Network) -> LearnedAudit:
        kept = search.objective.ranking_kept(weights)
        ranks_enough = kept is None or kept.high >= race.standings.keep
        return LearnedAudit(**dict(audit), ranking_kept=kept, ranks_enough=ranks_enough)

    return LearnedMechanism(
        trial=trial.number,
        weights=network.name,
        tensors={name: each.tolist() for name, each in network.layers._asdict().items()},
        network=judged(of_network, network),
        terms=terms,
        source=source,
        rule=judged(found.summary, Network.linear(terms, network.amount_unit)),
        weights_file=str(network.store(folder.path)) if folder else None,
        rule_file=str(rule_file) if folder else None,
    )


def _best_network(race: ArmsRace) -> Contender:
    """The tuning's own choice, unless that is the scenario's own mechanism of another kind."""
    if race.best.setting.parameters["mechanism"] == LEARNED:
        return race.best
    standings = race.standings
    # One that has not been attacked only seems less exploitable.
    tried = [each for each in standings.trials[1:] if each.audit or each.search]
    tried = tried or standings.trials[1:]
    return standings.best_safe(tried) or standings.least_exploitable(tried) or tried[-1]


def _rule_terms(search: WeightSearch, scenario: Scenario, network: Network) -> dict[str, float]:
    """Fit a rule to the network's scores, and train that briefly against the pool."""
    objective, seed = search.objective, derived_seed(scenario.settings.seed, "terms")
    attacks = [(setup.scenario, policy) for setup, policy in objective.pool.attacks_on(scenario)]
    records = (records_after(*each, seed) for each in [(scenario, Intended()), *attacks])
    space = rule_space(fitted_terms(records, is_cautious(network)), network.amount_unit)
    trained = evolve(objective, space, RULE_SHARE * search.trials, seed, "Making a readable rule")
    rules = [terms_of(each) for each in (space.network(space.start), *trained)]
    best = objective.best_of([Network.linear(each, network.amount_unit) for each in rules], seed)
    return rules[best]
