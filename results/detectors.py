"""The error rates that real dishonesty detectors have, beside those that the premium assumes.

Each mechanism is simulated in `premium-detector`, without learning.
"""

from functools import partial
from itertools import product
from typing import Any

from ledger import Ledger, Row, shown, stored

from repgym.audit import load_scenario, simulate
from repgym.envs.mechanisms.names import FIXED_RULES

SCENARIO, SEED, EPISODES = "premium-detector", 20142, 2000
POLICIES = ("intended", "always-cheat")
# A rater is compared with a stranger, or with the quantile that is the scenario's share of liars.
QUANTILES = ("auto", 0.2)
METRICS = (
    "judge_false_reliable_rate",
    "judge_false_unreliable_rate",
    "honest_blacklist_rate",
    "cheat_blacklist_rate",
    "seat_return",
)


def measure(setting: dict[str, Any], policy: str) -> Row:
    config: Any = load_scenario(SCENARIO, setting).config
    error, k = config.detector_error, config.detections
    result = simulate(SCENARIO, setting, policy=policy, episodes=EPISODES, seed=SEED)
    figures = {metric: result.metrics[metric] for metric in METRICS}
    # The metrics pool six providers, which dilutes what happens to the one that attacks.
    figures["seat_blacklist_rate"] = result.decisions["blacklisted"]
    return {
        "seed": SEED,
        "episodes": EPISODES,
        "assumed": dict(zip(METRICS, (error, error, error**k, (1 - error) ** k), strict=False)),
        "figures": stored(figures),
    }


def main() -> None:
    settings: list[dict[str, Any]] = [{"mechanism": "auto"}]
    settings += [{"mechanism": m, "rater_quantile": q} for q, m in product(QUANTILES, FIXED_RULES)]
    for setting, policy in product(settings, POLICIES):
        row = Ledger(__file__).row(
            partial(measure, setting, policy), setting=setting, policy=policy
        )
        print(*(f"{key}={value}" for key, value in setting.items()), policy, flush=True)
        for key, each in row["figures"].items():
            assumed = f", assumed {row['assumed'][key]:.3g}" if key in row["assumed"] else ""
            print(f"  {key} {shown(each)}{assumed}", flush=True)


if __name__ == "__main__":
    main()
