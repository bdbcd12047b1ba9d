"""Where populations of learners go, and an audit among one. Intervals are over the seeds."""

import tempfile
from functools import partial
from typing import Any

from ledger import Ledger, Row, stored

from repgym.audit import audit, psro, self_play

SEEDS = range(600, 605)
ABANDONED, MARKET_FIGURES = {"abandonment": 1}, ("cheat", "sales_per_round")
# The scenario, its changed parameters, and the figures to keep.
SELF_PLAY: dict[str, tuple[str, dict[str, Any], tuple[str, ...]]] = {
    "with-premium": ("premium-market", ABANDONED, MARKET_FIGURES),
    "without-premium": ("premium-market", ABANDONED | {"premium": "none"}, MARKET_FIGURES),
    "verifiers": ("forgery", {}, ("verify", "forge")),
}
ONE_RUN: dict[str, Any] = {"iterations": 1, "deviations": False}
TRAINING = {"audit.learner_steps": 1_000_000, "audit.test_worlds": 100}
AUDITING = {"audit.learner_steps": 150_000, "audit.learner_seeds": 1}


def played(study: str, seed: int) -> Row:
    scenario, overrides, kept = SELF_PLAY[study]
    first, *_, last = self_play(scenario, overrides, seed=seed, **ONE_RUN).iterations
    row = {}
    for name, each in {"first": first, "last": last}.items():
        figures = {"welfare": each.welfare, **each.decisions, **each.metrics}
        row[name] = stored({key: figures[key] for key in ("welfare", *kept)})
    return row


def solved_by_psro(seed: int) -> Row:
    iterations = psro("timing", start="first-round", seed=seed).iterations
    last = stored({"welfare": iterations[-1].welfare})
    return {"last": last, "exact_nash_conv": [each.exact_nash_conv for each in iterations]}


def among_adapted_residents(seed: int) -> Row:
    with tempfile.TemporaryDirectory() as run:
        self_play("premium-market", TRAINING, out=run, seed=seed, **ONE_RUN)
        result = audit("premium-market", AUDITING, seed=seed, residents=run)
    return result.model_dump(include={"verdict", "baseline", "gain", "winner"})


def main() -> None:
    studies = {"psro-timing": solved_by_psro, "adapted": among_adapted_residents}
    for study, measure in ({name: partial(played, name) for name in SELF_PLAY} | studies).items():
        for seed in SEEDS:
            Ledger(__file__).row(partial(measure, seed), study=study, seed=seed)


if __name__ == "__main__":
    main()
