"""Quick audits against a selfish peer. Name some as arguments to run only those.

Those on public data need its folder in REPGYM_DATA, and are skipped without it.
"""

import os
import sys
from functools import partial
from pathlib import Path
from typing import Any

from audit_rows import audit_row, outcome
from coalitions import SHORT_FORGERY
from ledger import Ledger, Row

from repgym.audit import audit
from repgym.envs.mechanisms.names import FIXED_RULES

SEED = 0
OTC, GNUTELLA = {"ratings": "soc-sign-bitcoinotc.csv.gz"}, {"graph": "p2p-Gnutella04.txt"}
# The scenario, its changed parameters and its data files.
AUDITS: dict[str, tuple[str, dict[str, Any], dict[str, str]]] = {
    "premium": ("premium", {}, {}),
    "premium-none": ("premium", {"premium": "none"}, {}),
    "premium-paper": ("premium", {"premium": "paper", "identity_cost": 0.03}, {}),
    "premium-market": ("premium-market", {}, {}),
    "premium-otc": ("premium-market", {}, OTC),
    "premium-no-goods": ("premium-no-goods", {}, {}),
    "premium-detector": ("premium-detector", {}, {}),
    "whitewash": ("whitewash", {}, {}),
    "whitewash-lifetime": ("whitewash-lifetime", {}, {}),
    "whitewash-gnutella": ("whitewash", {}, GNUTELLA),
    "timing": ("timing", {}, {}),
    "timing-repeated": ("timing-repeated", {}, {}),
    **{f"trust-{name}": ("trust", {"mechanism": name}, {}) for name in FIXED_RULES},
    "forgery": ("forgery", {}, {}),
    "forgery-short": ("forgery", SHORT_FORGERY, {}),
}


def measure(scenario: str, overrides: dict[str, Any], files: dict[str, str]) -> Row:
    paths: Any = {kind: Path(os.environ["REPGYM_DATA"], name) for kind, name in files.items()}
    result = audit(scenario, overrides, seed=SEED, **paths)
    return {"scenario": scenario, "overrides": overrides, "files": files} | audit_row(result)


def main() -> None:
    for name in sys.argv[1:] or AUDITS:
        if AUDITS[name][2] and "REPGYM_DATA" not in os.environ:
            print(f"{name}: skipped, since REPGYM_DATA is not set.")
            continue
        row = Ledger(__file__).row(partial(measure, *AUDITS[name]), name=name)
        print(f"{name}: {outcome(row)}", flush=True)


if __name__ == "__main__":
    main()
