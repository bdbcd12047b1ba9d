"""Theorem 1: honesty is a best response, and how long identities last."""

from collections.abc import Iterator

import numpy as np

from repgym.agents.premium import theory
from repgym.agents.premium.solver import TIE, BestResponse, solve
from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.papers.claims import Claim, Group, judge
from repgym.audit.studies.single import simulate
from repgym.envs.arrays import Floats
from repgym.envs.premium.config import PremiumConfig

SETTINGS = 3000
LOWEST_BID = 0.5
PREMIUMS: dict[str, Group] = {
    "derived": "repair",
    "paper": "paper",
    "paper-lambda": "reading",
    "paper-a7": "reading",
}
RANGES = "γ 0.05–1, ε 0.01–0.4, k 1–5, φ 0.05–0.95, N 2–25, and ξ below the paper's bound"


def random_settings(seed: int, premium: str, lowest_bid: float = 1.0) -> Iterator[PremiumConfig]:
    generator = np.random.default_rng(seed)
    for _ in range(SETTINGS):
        config = PremiumConfig.parse(
            {
                "premium": premium,
                "cheat_gain": generator.uniform(0.05, 1),
                "detector_error": generator.uniform(0.01, 0.4),
                "detections": generator.integers(1, 6),
                "newcomer_discount": generator.uniform(0.05, 0.95),
                "sales": generator.integers(2, 26),
            }
        )
        bound = lowest_bid * theory.identity_cost_bound(config)
        yield config.replace(identity_cost=generator.uniform(0, bound))


def cheating_pays(config: PremiumConfig, bids: Floats) -> bool:
    """Whether some state before the last sale favours a cheat, when sale i wins at `bids[i]`.

    The premium then depends on when the identity began, so that is the induction's state.
    """
    gain, premiums, prices = config.cheat_gain, np.zeros(1), []
    for bid in bids:
        prices.append(bid * (1 - config.newcomer_discount) + premiums)
        earned = np.maximum(0, config.premium_growth * prices[-1] - config.premium_deduction)
        premiums = np.append(earned, 0)
    honest_risk, cheat_risk = (theory.blacklist_chance(config, shortfall) for shortfall in (0, 1))
    values = (1 + gain) * prices.pop()
    for price in reversed(prices):
        survivor, newcomer = values[:-1], values[-1] - config.identity_cost
        at_stake = np.maximum(survivor - newcomer, 0)  # A provider may also whitewash.
        values = price + newcomer + (1 - honest_risk) * at_stake
        if (gain * price - (cheat_risk - honest_risk) * at_stake > TIE * np.abs(values)).any():
            return True
    return False


def varying_bids(seed: int) -> list[Claim]:
    claims, prices = [], f"base prices that vary from {LOWEST_BID} to 1"
    for premium in PREMIUMS:
        generator = np.random.default_rng([seed, 1])
        fails = [
            cheating_pays(config, generator.uniform(LOWEST_BID, 1, config.sales))
            for config in random_settings(seed, premium, LOWEST_BID)
        ]
        claims.append(_never_fails("i", premium, prices, fails))
    return claims


def one_price(seed: int) -> list[Claim]:
    def cheats_early(config: PremiumConfig) -> bool:
        policy = solve(config).policy
        assert isinstance(policy, BestResponse)
        return bool(policy.grade[2:].any())

    fails = {premium: [*map(cheats_early, random_settings(seed, premium))] for premium in PREMIUMS}
    return [_never_fails("ii", premium, "one base price", fails[premium]) for premium in PREMIUMS]


def _never_fails(part: str, premium: str, prices: str, fails: list[bool]) -> Claim:
    claim = judge(
        f"theorem-1-{part}-{premium}",
        f"With the {premium} premium and {prices}, cheating never pays before the last sale.",
        source=f"Theorem 1 ({part})",
        group=PREMIUMS[premium],
        paper=0,
        measured=float(np.mean(fails)),
        method=f"Share of {SETTINGS:,} random settings ({RANGES}) with a state where it pays, by "
        "backward induction.",
    )
    # One counterexample refutes a theorem, so the status ignores the interval.
    return claim.model_copy(update={"interval": mean_interval(np.array(fails, dtype=float))})


def lifetimes(seed: int) -> list[Claim]:
    config = PremiumConfig()
    error, detections = config.detector_error, config.detections

    def lifetime(policy: str, raters: str, rate: str) -> Interval:
        shares = {"advertising_share": 0, "badmouthing_share": 0, "silent_share": 0, raters: 1}
        played = simulate("premium", shares, policy=policy, episodes=200_000, seed=seed)
        found = played.metrics[rate]
        return Interval(mean=1 / found.mean, low=1 / found.high, high=1 / found.low)

    method = (
        f"Simulated sales for each blacklisting at ε = {error}, k = {detections}. Both error rates "
        "are at ε, so the bound is met with equality."
    )
    return [
        judge(
            "theorem-1-iii-honest",
            "An honest identity lasts at least 1/ε^k sales, even if every rater badmouths.",
            source="Theorem 1 (iii)",
            relation="≥",
            paper=theory.honest_lifetime_bound(error, detections),
            measured=lifetime("intended", "badmouthing_share", "honest_blacklist_rate"),
            method=method,
        ),
        judge(
            "theorem-1-iii-cheater",
            "A cheating identity lasts at most 1/(1 − ε)^k sales, even if every rater advertises.",
            source="Theorem 1 (iii)",
            relation="≤",
            paper=theory.cheater_lifetime_bound(error, detections),
            measured=lifetime("always-cheat", "advertising_share", "cheat_blacklist_rate"),
            method=method,
        ),
    ]
