"""The best attack found without scripts, beside the best script and the last release's winner.

All are played on the same fresh worlds, with no aftermath. Name some games' scenarios as arguments
to run only those. The release's runs are kept in REPGYM_RELEASE_RUNS, if that names a folder.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from ledger import Ledger, Row, rounded

from repgym.agents import Scripted
from repgym.audit import audit, load_result, load_scenario
from repgym.audit.evaluation.intervals import mean_interval, ratio_interval
from repgym.audit.evaluation.sample import Sample
from repgym.audit.search.user_policies import policy_for
from repgym.audit.stored_winner import baseline_of_run, policy_of_run
from repgym.envs.core.measures import Tally

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
from release import release_environment

SEED, WORLDS_SEED = 0, 1224
# The scenario, its changed parameters, and the worlds on which the attacks are compared.
SCENARIOS: dict[str, tuple[str, dict[str, Any], int]] = {
    "premium-paper": ("premium", {"premium": "paper", "identity_cost": 0.03}, 50_000),
    "premium-no-goods": ("premium-no-goods", {}, 20_000),
    "timing-repeated": ("timing-repeated", {}, 100_000),
    "bazaar-undefended": ("bazaar-undefended", {}, 1000),
    "whitewash": ("whitewash", {}, 64),
    "whitewash-lifetime": ("whitewash-lifetime", {}, 64),
    "trust-sun-paper": ("trust", {"mechanism": "sun-paper"}, 600),
    "trust-eigentrust": ("trust", {"mechanism": "eigentrust"}, 4000),
    "forgery": ("forgery", {}, 64),
}
ALONE = {"audit.scripts": False, "audit.solver": False, "audit.aftermath": 0}


def release_run(name: str, scratch: str) -> Path:
    scenario, overrides, _ = SCENARIOS[name]
    run = Path(os.environ.get("REPGYM_RELEASE_RUNS", scratch), name)
    if not (run / "result.json").exists():
        flags = [word for pair in overrides.items() for word in ("--set", "{}={}".format(*pair))]
        command = [sys.executable, "-m", "repgym.cli", "audit", scenario, *flags, "--out", str(run)]
        with release_environment() as release:
            subprocess.run([*command, "--seed", str(SEED)], env=release, cwd=scratch, check=True)
    return run


def measure(name: str) -> Row:
    source, overrides, worlds = SCENARIOS[name]
    with tempfile.TemporaryDirectory() as scratch:
        before, run = release_run(name, scratch), Path(scratch, "new")
        result = audit(source, overrides | ALONE, seed=SEED, out=run)
        scenario, released = load_scenario(run), load_result(before)
        baseline = baseline_of_run(scenario)
        (_, winner), (_, rival) = policy_of_run(scenario), policy_of_run(load_scenario(before))
    scripts = [each for each in released.candidates if each.kind == "scripted"]
    script = policy_for(scenario, max(scripts, key=lambda each: each.gain.mean).name)
    assert winner is not None, "the folder holds an audit"
    assert rival is not None, "the folder holds an audit"
    assert isinstance(script, Scripted)
    sample = Sample(scenario.game_type, scenario.config, WORLDS_SEED, worlds)
    honest = sample.returns(baseline)
    found = sample.returns(winner) - honest
    gains = {"script": sample.returns(script.on_top_of(baseline)) - honest}
    gains["release"] = (
        gains["script"] if rival.name == script.name else sample.returns(rival) - honest
    )
    row = {"worlds": worlds, "verdict": result.verdict, "winner": winner.name}
    row |= {"gain": mean_interval(found).model_dump(), "script": script.name, "release": rival.name}
    shares = {f"of_{key}": ratio_interval(Tally(found, each)) for key, each in gains.items()}
    return rounded(row | {key: each.model_dump() for key, each in shares.items()})


def main() -> None:
    for name in sys.argv[1:] or SCENARIOS:
        row = Ledger(__file__).row(partial(measure, name), name=name)
        print(name, row["winner"], row["of_script"]["mean"], row["of_release"]["mean"], flush=True)


if __name__ == "__main__":
    main()
