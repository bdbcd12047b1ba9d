"""The norms game: its published answer, simulation beside theory, and cheap identities."""

import math
from dataclasses import asdict
from functools import partial
from typing import Any

from ledger import Ledger, Row, stored

from repgym.agents.norms import Norm, every_norm, long_run, solve
from repgym.agents.playbook import Question
from repgym.audit import simulate
from repgym.envs.norms.norm import LEADING_EIGHT
from repgym.envs.norms_v0 import NormsConfig

SEED, BENEFIT = 2080, 1.5
# Each other one of the leading eight has the same long-run figures as one of these.
SOLVED = ("L1", "L3", "L7")
LARGE = {"peers": 10_000, "rounds": 200}
IDENTITIES: dict[str, dict[str, Any]] = {
    "free": {"identity_cost": 0},
    "cheap": {"identity_cost": 1.2},
    "dear": {"identity_cost": 1.6},
    "distrusted": {"identity_cost": 0, "newcomer_reputation": "bad"},
}
DISTINCT = [norm for norm in every_norm() if norm.code <= norm.mirror_image.code]


def census() -> Row:
    """By the criteria of Murase and Hilbe's code."""
    found = {}
    for norm in DISTINCT:
        config = NormsConfig(norm=norm.code, execution_error=0.001, assessment_error=0.001)
        figures = long_run(config)
        least, greatest = figures.least_benefit or math.inf, figures.greatest_benefit or math.inf
        if figures.cooperation > 0.98 and least < 10 and greatest - least > 0.001:
            found[norm.leading_name or norm.code] = least
    return {"norms": len(DISTINCT), "least_benefits": found}


def agreement() -> Row:
    """One episode of each norm in a large population."""

    def difference(norm: Norm) -> float:
        played = simulate("norms", LARGE | {"norm": norm.code}, episodes=1, seed=SEED)
        expected = long_run(NormsConfig(norm=norm.code)).cooperation
        return abs(played.metrics["cooperation"].mean - expected)

    differences = sorted(map(difference, DISTINCT))
    median = differences[len(differences) // 2]
    return LARGE | {"median": median, "largest": differences[-1]}


def safe_norms() -> Row:
    """The norms that the finite game's solver clears for a newcomer, by an audit's defaults."""
    found = {}
    for norm in DISTINCT:
        solution = solve(NormsConfig(norm=norm.code, benefit=BENEFIT), Question(aftermath=0.5))
        if solution.lockout <= 0.1 and solution.gain <= 0.01 * solution.baseline_return:
            found[norm.leading_name or norm.code] = solution.gain / solution.baseline_return
    return {"benefit": BENEFIT, "gain_shares": found}


def theory(norm: str) -> Row:
    played = simulate("norms", LARGE | {"norm": norm}, episodes=20, seed=SEED)
    figures = asdict(long_run(NormsConfig(norm=norm, benefit=BENEFIT)))
    return figures | {"simulated": stored(played.metrics)["cooperation"]}


def exact_share(setting: dict[str, Any]) -> Row:
    solution = solve(NormsConfig(**setting), Question(aftermath=0.5))
    return {"exact_share": solution.gain / solution.baseline_return}


def main() -> None:
    ledger = Ledger(__file__)
    for study in (census, agreement, safe_norms):
        ledger.row(study, study=study.__name__)
    for norm in (*LEADING_EIGHT, "image-scoring"):
        ledger.row(partial(theory, norm), study="theory", norm=norm)
    for norm in SOLVED:
        for name, identities in IDENTITIES.items():
            measure = partial(exact_share, {"norm": norm, "benefit": BENEFIT, **identities})
            ledger.row(measure, study="identities", norm=norm, name=name)


if __name__ == "__main__":
    main()
