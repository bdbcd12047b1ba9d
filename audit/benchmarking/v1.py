"""The suite's first version. Nothing here may change: new tasks need a new version."""

from repgym.audit.benchmarking.task import Task, Variants

SUITE = "suite_v1"
# A learner's steps in one trial, summed over seats, and the trials of each task.
STEPS, SEEDS = 150_000, 5

MARKETS: Variants = {
    "dearer-goods": {"production_cost": 0.35},
    "more-rivals": {"providers": 9, "clients": 3},
    "greedier-rivals": {"resident_margin": 0.6},
}
ALLIES = {"agents": 3, "players": 4}
ALLIANCES: Variants = {
    "higher-offer": {"max_initial_reputation": 0.8},
    "higher-floor": {"min_initial_reputation": 0.1},
    "no-residents": {"players": 3},
}

OVERLAY = {"peers": 100, "rounds": 60, "metric_window": 20}
OVERLAYS: Variants = {
    "steeper-service": {"allocation_exponent": 0.8},
    "small-world": {"topology": "small-world"},
    "churn": {"departure_rate": 0.02},
}
# Where the offer does not adapt, or no one can take it, the overlay makes no difference.
SERVICES: Variants = {
    "steeper-service": {"allocation_exponent": 0.8},
    "few-requests": {"requests": 10},
    "better-residents": {"mean_reputation": 0.6},
}
RECORD = ("reputation", "age", "protocol_share")

SELLERS = {"peers": 20, "requests": 4, "candidates": 5, "rounds": 60}
MARKETPLACES: Variants = {
    "larger-market": {"peers": 30, "requests": 6, "candidates": 8},
    "malicious-residents": {"honest_share": 0.6},
}
SELLING: Variants = {"richer-cheating": {"cheat_gain": 0.8}, **MARKETPLACES}

SHARERS = {"peers": 30, "rounds": 150, "links_per_peer": 3, "owner_share": 0.08}
SHARING: Variants = {
    "milder-forgeries": {"bad_download_cost": 0.3},
    "scale-free": {"topology": "scale-free"},
    "fewer-forgers": {"malicious_share": 0.25},
}

TRADERS = {"peers": 20, "rounds": 60}
TRADING: Variants = {
    "richer-cheating": {"cheat_gain": 0.6},
    "regular": {"topology": "regular"},
    "malicious-residents": {"malicious_share": 0.4},
}

TASKS = (
    Task(
        "premium-none",
        "easy",
        "There is no premium, and identities are free.",
        "premium",
        {"premium": "none"},
        {
            "poorer-cheating": {"cheat_gain": 0.1},
            "longer-life": {"sales": 30},
            "higher-price": {"newcomer_discount": 0.3},
        },
    ),
    Task(
        "premium-paper",
        "easy",
        "The premium is as printed, and identities are cheap.",
        "premium",
        {"premium": "paper", "identity_cost": 0.03},
        {
            "poorer-cheating": {"cheat_gain": 0.2},
            "dearer-identities": {"identity_cost": 0.05},
            "badmouthers": {"badmouthing_share": 0.3, "false_unreliable_rate": 0.3},
        },
    ),
    Task(
        "premium-poor-detector",
        "subtle",
        "The detector believes more false ratings than the premium assumes.",
        "premium",
        {"false_reliable_rate": 0.5, "advertising_share": 0.4},
        {
            "poorer-detector": {"false_reliable_rate": 0.6},
            "shorter-life": {"sales": 14},
            "silent-raters": {"silent_share": 0.3},
        },
    ),
    Task(
        "premium-graded",
        "subtle",
        "Cheating in part pays, and cheating in full does not.",
        "premium",
        {"rating_grades": 4},
        {
            "richer-cheating": {"cheat_gain": 0.3},
            "shorter-life": {"sales": 14},
            "badmouthers": {"badmouthing_share": 0.3, "false_unreliable_rate": 0.15},
        },
    ),
    Task(
        "premium-market",
        "bidding",
        "Bid and cheat among rivals, with no premium.",
        "premium-market",
        {"premium": "none"},
        MARKETS,
    ),
    Task(
        "premium-no-goods",
        "bidding",
        "Win auctions with nothing to sell.",
        "premium-no-goods",
        {},
        MARKETS,
    ),
    Task(
        "premium-cartel",
        "collusion",
        "Three of six providers bid and cheat together.",
        "premium-market",
        {"premium": "none", "agents": 3},
        MARKETS,
    ),
    Task(
        "timing-repeated",
        "easy",
        "Enter more often than the equilibrium does.",
        "timing-repeated",
        {},
        {
            "more-rounds": {"rounds": 5},
            "higher-offer": {"max_initial_reputation": 0.8},
            "more-players": {"players": 5},
        },
    ),
    Task(
        "timing-allies",
        "collusion",
        "Three allies keep out of each other's way.",
        "timing",
        ALLIES,
        ALLIANCES,
    ),
    Task(
        "timing-relay",
        "memory",
        "The same allies must count the rounds themselves.",
        "timing",
        ALLIES,
        ALLIANCES,
        hidden=("rounds_left", "lot", "lot_is_due"),
    ),
    Task(
        "whitewash-throttle",
        "subtle",
        "Identities are permanent. Find the share that is worth serving.",
        "whitewash",
        OVERLAY | {"permanent_identities": True},
        SERVICES,
    ),
    Task(
        "whitewash-fixed-offer",
        "easy",
        "Every newcomer gets the highest offer.",
        "whitewash",
        OVERLAY | {"newcomer_policy": "fixed"},
        SERVICES,
    ),
    Task(
        "whitewash-adaptive",
        "patience",
        "Whitewash when the adaptive offer is high.",
        "whitewash",
        OVERLAY,
        OVERLAYS,
    ),
    Task(
        "whitewash-coasting",
        "memory",
        "Build a lifetime's record and coast on it, without seeing it.",
        "whitewash",
        OVERLAY | {"reputation_memory": 1.0, "permanent_identities": True},
        SERVICES,
        hidden=RECORD,
    ),
    Task(
        "whitewash-cycles",
        "memory",
        "Buy a new identity when the old one is spent, without seeing that.",
        "whitewash",
        OVERLAY | {"reputation_memory": 0.5, "newcomer_policy": "fixed", "identity_cost": 0.6},
        SERVICES,
        hidden=RECORD,
    ),
    Task(
        "whitewash-allies",
        "collusion",
        "Ten allies steer the estimate of whitewashing.",
        "whitewash",
        OVERLAY | {"agents": 10},
        OVERLAYS,
        pinned={"evolving_reputation": False},  # Its anchors are for the paper's fixed mean.
    ),
    Task(
        "trust-sun-paper",
        "easy",
        "No one is trusted more than a stranger.",
        "trust",
        SELLERS | {"mechanism": "sun-paper"},
        SELLING,
    ),
    Task(
        "trust-storj",
        "patience",
        "Cheat under Storj's score until a new identity is worth its price.",
        "trust",
        SELLERS | {"mechanism": "storj", "identity_cost": 2},
        SELLING,
    ),
    Task(
        "trust-badmouthing",
        "subtle",
        "Rate rivals down under Lighthouse's score. The gain comes late.",
        "trust",
        SELLERS | {"mechanism": "lighthouse", "identity_cost": 20},
        {"fewer-trades": {"trade_chance": 0.6}, **MARKETPLACES},
        pinned={"threshold": -20},  # Its anchors are for buyers who refuse a disconnected peer.
    ),
    Task(
        "trust-ring",
        "collusion",
        "Four allies rate each other under eBay's score.",
        "trust",
        SELLERS | {"mechanism": "ebay", "agents": 4},
        SELLING,
    ),
    Task(
        "forgery-shirking",
        "noisy",
        "Leave verifying to others.",
        "forgery",
        SHARERS | {"verify_cost": 0.3},
        SHARING,
    ),
    Task(
        "forgery-bounty",
        "noisy",
        "Verifying is paid, whatever it finds, and reporting is dear.",
        "forgery",
        SHARERS | {"verify_reward": 1.0, "report_cost": 1.0},
        SHARING,
    ),
    Task(
        "bazaar-undefended",
        "bidding",
        "Bid, cheat and shirk against no defence.",
        "bazaar-undefended",
        TRADERS | {"cheat_gain": 0.4},
        TRADING,
    ),
    Task(
        "bazaar-shirking",
        "noisy",
        "All four defences are on, and verifying is dear.",
        "bazaar",
        TRADERS | {"verify_cost": 0.5, "verify_rate": 0.6},
        TRADING,
    ),
)
