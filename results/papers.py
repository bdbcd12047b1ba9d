"""Each paper's claims, quick audits of its game, and how far a finding rests on guesses."""

from functools import partial
from typing import Any

from ledger import RUNS, Ledger, Row, public_file

from repgym.audit import audit, sensitivity, solve
from repgym.audit.papers import find_papers, paper_names, reproduce
from repgym.envs.premium.config import READINGS

SEED, SENSITIVITY_SEED = 0, 2710
IDENTITY_COSTS = (0.0, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15)
# Its 10,876 peers make a step slow, so it gets fewer rounds and no PPO.
ON_GNUTELLA = {
    "rounds": 100,
    "audit.learners": "rules",
    "audit.learner_steps": 400_000,
    "audit.test_worlds": 160,
}
# The scenario, and its changed parameters.
AUDITS: dict[str, tuple[str, dict[str, Any]]] = {
    "premium": ("premium", {}),
    "premium-none": ("premium", {"premium": "none"}),
    "premium-paper": ("premium", {"premium": "paper", "identity_cost": 0.03}),
    "premium-market": ("premium-market", {}),
    "premium-otc": ("premium-market", {}),
    "premium-no-goods": ("premium-no-goods", {}),
    "whitewash": ("whitewash", {}),
    "whitewash-gnutella": ("whitewash-neighbours", ON_GNUTELLA),
    "timing": ("timing", {}),
    "timing-repeated": ("timing-repeated", {}),
    "trust-sun-paper": ("trust", {"mechanism": "sun-paper"}),
    "trust-sun": ("trust", {"mechanism": "sun"}),
    "trust-coalition": ("trust-coalition", {}),
    "forgery": ("forgery", {}),
}
# A small form of a finding's scenario, and each search's steps and test worlds.
FINDINGS: dict[str, tuple[str, dict[str, Any], int, int]] = {
    "vu2014": ("premium-paper", {}, 20_000, 20_000),
    "gupta2013": ("whitewash", {"peers": 60, "rounds": 60}, 10_000, 100),
    "sun2014": ("trust", {"mechanism": "sun-paper", "peers": 40, "requests": 4}, 30_000, 1000),
}


def claims(paper: str) -> Row:
    source = find_papers(paper)[paper]
    found = [
        claim.model_dump(exclude_none=True) | {"id": claim.id.removeprefix(f"{paper}-")}
        for claim in reproduce(paper, seed=SEED).claims
    ]
    return {"citation": source.citation, "caveat": source.caveat, "claims": found}


def audited(name: str, files: dict[str, Any]) -> Row:
    scenario, overrides = AUDITS[name]
    told = {"verdict", "baseline", "gain", "exact_gain", "winner", "strategy"}
    told |= {"separate_verdicts", "gain_by_position"}
    result = audit(scenario, overrides, seed=SEED, **files)
    return {"scenario": scenario, "overrides": overrides} | result.model_dump(include=told)


def exact_gains(premium: str) -> Row:
    found = [solve("premium", {"premium": premium, "identity_cost": c}) for c in IDENTITY_COSTS]
    return {"costs": IDENTITY_COSTS, "shares": [s.gain / s.intended_return for s in found]}


def over_guesses(paper: str) -> Row:
    scenario, overrides, steps, worlds = FINDINGS[paper]
    effort = {"audit.learners": "rules", "audit.learner_steps": steps, "audit.test_worlds": worlds}
    out = RUNS / f"sensitivity-{paper}"
    found = sensitivity(scenario, None, overrides | effort, seed=SENSITIVITY_SEED, out=out)
    told = found.model_dump(include={"vary", "broken_share", "broken_interval"})
    return {"scenario": scenario, "overrides": overrides, "samples": len(found.samples)} | told


def main() -> None:
    ledger = Ledger(__file__)
    files = {
        "premium-otc": {"ratings": public_file("soc-sign-bitcoinotc.csv.gz")},
        "whitewash-gnutella": {"graph": public_file("p2p-Gnutella04.txt")},
    }
    for premium in (*READINGS, "derived"):
        ledger.row(partial(exact_gains, premium), study="reading", premium=premium)
    for paper in paper_names():
        ledger.row(partial(claims, paper), study="claims", paper=paper)
    for name in AUDITS:
        ledger.row(partial(audited, name, files.get(name, {})), study="audit", name=name)
    for paper in FINDINGS:
        ledger.row(partial(over_guesses, paper), study="sensitivity", paper=paper)


if __name__ == "__main__":
    main()
