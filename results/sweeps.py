"""The sweeps that the manual quotes. Name some as arguments to run only those.

Their runs go to runs/results/, where an interrupted one is finished. Each one's table and charts
are copied here.
"""

import shutil
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ledger import Ledger, Row

from repgym.audit import Sweep, load_result, sweep
from repgym.cli.bars import Bars

SEED = 7
HERE = Path(__file__).parent
OFF_AND_ON = [False, True]
DEFENCES = {
    "premium": OFF_AND_ON,
    "mechanism": ["none", "sun"],
    "chain_punishment": OFF_AND_ON,
    "adaptive_offer": OFF_AND_ON,
}
PRICES = {
    "identity_cost": [0, 0.02, 0.04, 0.08, 0.16, 0.32],
    "cheat_gain": [0.1, 0.2, 0.3, 0.4],
}
STUDIES: dict[str, Callable[..., Sweep]] = {
    "bazaar-defences": partial(sweep, "bazaar", DEFENCES),
    "premium-boundary": partial(
        sweep, "premium", PRICES, {"premium": "paper", "audit.solver": False}
    ),
}


def measure(name: str) -> Row:
    run = HERE.parent / "runs" / "results" / name
    result = STUDIES[name](seed=SEED, out=run, progress=Bars())
    shutil.rmtree(HERE / name, ignore_errors=True)
    (HERE / name).mkdir()
    for file in (*run.glob("*.csv"), *run.glob("figures/*")):
        shutil.copy(file, HERE / name)
    findings = [*filter(None, (result.headline, result.agreement))]
    return {"command": result.command, "findings": findings, "rules": exploits(run)}


def exploits(run: Path) -> dict[str, list[str]]:
    """The rules that break each cell, by its folder."""
    audits = {f"audits/{path.name}": load_result(path) for path in sorted(run.glob("audits/*"))}
    return {
        folder: [rule.text for rule in each.rules.rules]
        for folder, each in audits.items()
        if each.verdict == "broken" and each.rules
    }


def main() -> None:
    for name in sys.argv[1:] or STUDIES:
        row = Ledger(__file__).row(partial(measure, name), name=name)
        print(f"{name}:", *row["findings"], flush=True)


if __name__ == "__main__":
    main()
