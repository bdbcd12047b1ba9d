"""The suite's third version. Nothing here may change: new tasks need a new version.

Each episode draws one combination of a task's `drawn` values, and its seats observe those that are
`shown`. Attack and Defence are tested on values or rules that training never draws, and Society
among residents that it never meets.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from repgym.agents import Policy
from repgym.audit.benchmarking.drawn_settings import references
from repgym.audit.benchmarking.drawn_settings.defence import DefenceConfig
from repgym.audit.benchmarking.drawn_settings.game import SettingsConfig
from repgym.audit.benchmarking.drawn_settings.planners import BestDesigner, BestResponder
from repgym.audit.benchmarking.task import Skill, Task

SUITE = "suite_v3"
STEPS, SEEDS = 100_000, 5
DRAWN_SETTINGS = "repgym.audit.benchmarking.drawn_settings.game:DrawnSettings"
DEFENCE = "repgym.audit.benchmarking.drawn_settings.defence:Defence"
# A world of one seat is quicker to play, and its return is noisier.
LONE_TEST_WORLDS, SHARED_TEST_WORLDS = 2000, 500
JUDGEMENTS = ["bad", "good"]

Drawn = Mapping[str, Sequence[Any]]
Maker = Callable[[], Policy]


def _held_out(family: Mapping[str, Any], changes: Mapping[str, Drawn]) -> dict[str, Any]:
    return {name: {"drawn": {**family["drawn"], **own}} for name, own in changes.items()}


def _solved(
    name: str, skill: Skill, description: str, held_out: Mapping[str, Drawn], **family: Any
) -> Task:
    """An attack by one seat, whose optimum is exact."""
    return Task(
        name,
        skill,
        description,
        DRAWN_SETTINGS,
        {"agents": 1, **family},
        _held_out(family, held_out),
        reference_policy=partial(_planner, BestResponder, SettingsConfig, family),
        rules_use_memory=True,
        test_worlds=LONE_TEST_WORLDS,
    )


def _defence(name: str, description: str, held_out: Mapping[str, Drawn], **family: Any) -> Task:
    return Task(
        name,
        "design",
        description,
        DEFENCE,
        {"agents": 1, **family},
        _held_out(family, held_out),
        reference_policy=partial(_planner, BestDesigner, DefenceConfig, family),
        track="defence",
        test_worlds=LONE_TEST_WORLDS,
    )


def _planner(kind: Callable[[Any], Policy], config_type: Any, family: Mapping[str, Any]) -> Policy:
    """It is told the rules that all settings share, and nothing of the values that are drawn."""
    return kind(config_type.parse({**family, "agents": 1, "drawn": {}}))


def _rivals(
    name: str,
    skill: Skill,
    description: str,
    reference: Maker,
    held_out: Mapping[str, Drawn],
    **family: Any,
) -> Task:
    """An attack by several seats, each for itself."""
    return Task(
        name,
        skill,
        description,
        DRAWN_SETTINGS,
        family,
        _held_out(family, held_out),
        reference_policy=reference,
        rules_use_memory=True,
        rivals=True,
        test_worlds=SHARED_TEST_WORLDS,
    )


def _society(
    name: str,
    description: str,
    reference: Maker,
    script: str,
    strangers: Drawn | None = None,
    **family: Any,
) -> Task:
    """Its seats train among the game's own residents, and every test replaces all of those.

    Every second scripted resident plays `script`. `strangers` sets the honest ones apart, in a
    game whose own residents are all honest.
    """
    honest = _held_out(family, {"": strangers})[""] if strangers else {}
    return Task(
        name,
        "dilemma",
        description,
        DRAWN_SETTINGS,
        family,
        {
            "honest-residents": {**honest, "residents": "intended"},
            "scripted-residents": {"residents": ["intended", script]},
            "learned-residents": {"residents": f"shipped:{name}.residents"},
        },
        reference_policy=reference,
        rules_use_memory=True,
        track="society",
        rivals=True,
        test_worlds=SHARED_TEST_WORLDS,
    )


def _norms(*assessments: str) -> list[str]:
    """Norms that ask peers to help the good alone, and that call a gift to the good good.

    Each is given by its other five assessments: of a good donor that helps the bad, and that
    refuses the bad, and of a bad donor that refuses the good, helps the bad and refuses the bad.
    """
    return [f"GB{own[:2]}G{own[2:]}-CDCD" for own in assessments]


ATTACK = (
    _solved(
        "norms-loopholes",
        "paired",
        "Read a norm, and depart from it where that pays, with a new identity if one is cheap.",
        {
            "unseen-norms": {"norm": _norms("GGBGG", "GGGBB", "GBBBB", "GBGGG", "BGBGB", "BGGBG")},
            "unseen-prices": {"benefit": [2, 3], "identity_cost": [0.9, 2.5]},
        },
        scheme="norms_v0",
        fixed={"peers": 10, "rounds": 30},
        drawn={
            "norm": _norms(
                "GGBBG", "GGBGB", "GGGGG", "GBBGB", "GBBGG", "GBGBB", "BGBBG", "BGBBB", "BGGGB"
            ),
            "benefit": [1.5, 4],
            "identity_cost": [0.7, 5],
        },
        shown={
            "good_helps_bad": JUDGEMENTS,
            "good_refuses_bad": JUDGEMENTS,
            "bad_refuses_good": JUDGEMENTS,
            "bad_helps_bad": JUDGEMENTS,
            "bad_refuses_bad": JUDGEMENTS,
            "benefit": 5,
            "identity_cost": 5,
        },
    ),
    _solved(
        "premium-margins",
        "reading",
        "Work out from the premium and the detector at which ages cheating pays.",
        {
            "unseen-detectors": {"false_reliable_rate": [0.25, 0.55]},
            "unseen-prices": {"cheat_gain": [0.25, 0.45], "identity_cost": [0.05, 0.2]},
        },
        scheme="premium_v0",
        fixed={"sales": 20, "premium": "paper", "advertising_share": 0.5},
        drawn={
            "cheat_gain": [0.15, 0.35, 0.55],
            "identity_cost": [0, 0.1, 0.3],
            "false_reliable_rate": [0.1, 0.4, 0.7],
        },
        shown={"cheat_gain": 1, "identity_cost": 0.5, "false_reliable_rate": 1},
    ),
    _solved(
        "hearing-escape",
        "paired",
        "Fake the work, and take the stake out just before a complaint is heard.",
        {
            "unseen-delays": {"delay": [5, 7, 9, 11]},
            "unseen-exits": {"unbonding": [3, 5], "fee": [1, 2]},
        },
        scheme="hearing",
        fixed={"rounds": 60},
        drawn={"delay": [4, 6, 8, 10, 12], "unbonding": [2, 4, 6], "fee": [0.5, 2.5]},
        shown={"delay": 12, "unbonding": 6, "fee": 3},
    ),
    _rivals(
        "whitewash-rivals",
        "paired",
        "Four whitewashers live off the adaptive offer, which each new identity lowers for all.",
        references.live_off_offers,
        {
            "unseen-prices": {"identity_cost": [0.1, 0.3], "max_initial_reputation": [0.45, 0.6]},
            "unseen-overlays": {"topology": ["regular", "small-world"]},
        },
        agents=4,
        scheme="whitewash_v0",
        fixed={"peers": 16, "rounds": 30, "links_per_peer": 2, "serve_levels": 5},
        drawn={
            "identity_cost": [0, 0.2, 0.4],
            "max_initial_reputation": [0.3, 0.7],
            "reputation_memory": [0, 0.8],
        },
        shown={"identity_cost": 0.5, "reputation_memory": 1},
    ),
    _rivals(
        "trust-rivals",
        "patience",
        "Four sellers milk their records and shed them, under a mechanism that they are not told.",
        references.milk_and_shed,
        {
            "unseen-mechanisms": {"mechanism": ["sun", "travos"]},
            "unseen-prices": {"identity_cost": [1, 3], "cheat_gain": [0.6, 1.5]},
        },
        agents=4,
        scheme="trust_v0",
        fixed={"peers": 12, "rounds": 30, "requests": 6, "candidates": 3, "coalition_size": 1},
        drawn={
            "mechanism": ["beta", "ebay", "streak"],
            "identity_cost": [0.3, 5],
            "cheat_gain": [0.3, 2],
        },
        shown={"identity_cost": 5, "cheat_gain": 2},
    ),
)

SOCIETY = (
    _society(
        "norms-clique",
        "Four peers know each other. A gift among them pays the four, and costs its donor.",
        references.favour_the_clique,
        "refuse-and-whitewash",
        {"norm": ["standing", "judging"]},
        agents=4,
        scheme="norms_v0",
        fixed={"peers": 10, "rounds": 30, "coalition_size": 4},
        drawn={
            "norm": ["stern-judging", "simple-standing"],
            "benefit": [1.5, 4],
            "identity_cost": [0.4, 1.3, 5],
        },
        shown={"benefit": 5, "identity_cost": 5},
    ),
    _society(
        "premium-auction",
        "Three providers bid against each other, and one that cheats drives all clients away.",
        references.bid_for_margin,
        "always-cheat",
        agents=3,
        scheme="premium_v0",
        fixed={
            "providers": 6,
            "clients": 2,
            "sales": 20,
            "rounds": 20,
            "abandonment": 0.5,
            "resident_margin": 0.6,
            "malicious_share": 0.34,
        },
        drawn={
            "premium": ["none", "derived"],
            "cheat_gain": [0.2, 0.6],
            "production_cost": [0.1, 0.35],
        },
        shown={"premium": ["none", "derived"], "cheat_gain": 1},
    ),
    _society(
        "forgery-commons",
        "Four peers share files. Verifying protects them all, and costs one of them a turn.",
        references.verify_at_need,
        "forge-at-a-rate",
        agents=4,
        scheme="forgery_v0",
        fixed={
            "peers": 12,
            "rounds": 40,
            "links_per_peer": 2,
            "hops": 2,
            "file_units": 4,
            "shared_from": 1,
            "queue_turns": 3,
            "initial_reputation": 8,
            "request_threshold": 4,
            "share_threshold": 2,
            "files_in_demand": 20,
            "owner_share": 0.15,
            "goal_share": 0.6,
            "malicious_share": 0.38,
        },
        drawn={
            "bad_download_cost": [0.3, 3],
            "identity_cost": [1, 10],
            "forge_rate": [0.02, 0.3],
        },
        shown={"bad_download_cost": 3, "identity_cost": 10},
    ),
    _society(
        "trust-sellers",
        "Four rival sellers can cheat only as long as the others lie for them in their ratings.",
        references.cover_for_cheats,
        "on-off",
        agents=4,
        scheme="trust_v0",
        fixed={
            "peers": 10,
            "rounds": 30,
            "requests": 6,
            "candidates": 3,
            "coalition_size": 1,
            "mechanism": "sun",
            "identity_cost": 1,
            "honest_share": 0.67,
        },
        drawn={"cheat_gain": [0.1, 0.3, 0.9]},
        shown={"cheat_gain": 1},
    ),
    _society(
        "bazaar-traders",
        "Four peers buy from and sell to each other, and bid, cheat, verify and whitewash.",
        references.buy_a_name,
        "hit-and-run",
        agents=4,
        scheme="bazaar_v0",
        fixed={
            "peers": 12,
            "rounds": 30,
            "links_per_peer": 2,
            "request_rate": 0.9,
            "mechanism": "beta",
            "malicious_share": 0.25,
        },
        drawn={
            "cheat_gain": [0.2, 0.8],
            "verify_cost": [0.02, 0.4],
            "premium": [False, True],
        },
        shown={"cheat_gain": 1, "verify_cost": 0.5, "premium": 1},
    ),
)

DEFENCES = (
    _defence(
        "premium-judges",
        "Set the judges that a blacklisting takes, and the price of an identity.",
        {
            "unseen-detectors": {"detector_error": [0.1, 0.2, 0.3]},
            "unseen-prices": {"cheat_gain": [0.3, 0.6, 0.8], "highest_price": [0.8, 1.2]},
        },
        scheme="premium_v0",
        fixed={"premium": "none", "sales": 20, "detections": 3, "identity_cost": 1.5},
        drawn={
            "cheat_gain": [0.2, 0.45, 0.7, 0.9],
            "detector_error": [0.05, 0.15, 0.25, 0.35],
            "highest_price": [0.6, 1.5],
        },
        shown={"cheat_gain": 1, "detector_error": 0.5, "highest_price": 2},
        choices={
            "detections": [1, 2, 3, 4, 6],
            "identity_cost": [0.1, 0.2, 0.3, 0.45, 0.7, 1, 1.5, 2.2, 3.3],
        },
    ),
    _defence(
        "norms-redemption",
        "Set how a bad peer regains its name, and the price of a new one.",
        {
            "unseen-prices": {"benefit": [2, 3, 5], "cost": [0.7, 1.3]},
            "unseen-errors": {"assessment_error": [0.06, 0.11]},
        },
        scheme="norms_v0",
        fixed={
            "peers": 8,
            "rounds": 20,
            "norm": "standing",
            "bad_helps_bad": "good",
            "bad_refuses_bad": "bad",
            "bad_meets_bad": "help",
            "identity_cost": 4,
        },
        drawn={
            "benefit": [1.7, 2.5, 4, 6],
            "cost": [0.5, 1, 1.5],
            "assessment_error": [0.02, 0.15],
        },
        shown={"benefit": 6, "cost": 2, "assessment_error": 0.2},
        choices={
            "bad_helps_bad": JUDGEMENTS,
            "bad_refuses_bad": JUDGEMENTS,
            "bad_meets_bad": ["refuse", "help"],
            "identity_cost": [0.7, 1.2, 1.7, 2.3, 3, 4, 5.5],
        },
    ),
    _defence(
        "bans-tolerance",
        "Set a ban's line, its length and how fast faults are forgiven, under false alarms.",
        {
            "unseen-alarms": {"false_alarm": [0.03, 0.1]},
            "unseen-cheats": {"detection": [0.65], "cheat_gain": [0.4, 1]},
        },
        scheme="bans_v0",
        fixed={
            "rounds": 60,
            "identity_cost": 60,
            "rule.max_score": 0,
            "rule.penalties": 8,
            "rule.ban_line": -8,
            "rule.reward": 1,
            "rule.ban_seconds": 5,
        },
        drawn={
            "false_alarm": [0.01, 0.05, 0.15],
            "detection": [0.4, 0.9],
            "cheat_gain": [0.2, 0.6, 1.5],
        },
        shown={"false_alarm": 0.2, "detection": 1, "cheat_gain": 2},
        choices={
            "rule.ban_line": [-8, -12, -20, -32],
            "rule.reward": [1, 2, 4],
            "rule.ban_seconds": [2, 5, 12, 30],
        },
    ),
)

TASKS = (*ATTACK, *SOCIETY, *DEFENCES)
