"""Small, valid settings of every game, drawn at random."""

from itertools import combinations
from typing import Any

import networkx as nx
import numpy as np

from support.ban_rules import random_machine, random_table, random_troubles
from support.bans_model import PlainTable
from support.fingerprint import Fingerprint, LastWord, using

Setting = dict[str, Any]
POLICIES = ("adaptive", "fixed", "distrust", "fee", "feldman")
TOPOLOGIES = ("scale-free", "regular", "random", "small-world")


class Dice(np.random.Generator):
    def __init__(self, seed: int) -> None:
        super().__init__(np.random.PCG64(seed))

    def whole(self, least: int, most: int) -> int:
        return int(self.integers(least, most + 1))

    def either(self, *options: Any) -> Any:
        return options[self.integers(len(options))]

    def chance(self) -> float:
        """Often one of the ends."""
        return self.either(0.0, 1.0, self.random(), self.random(), self.random())


def random_setting(game: str, seed: int) -> Setting:
    return DRAWS[game](Dice(seed))


def graph(nodes: int, links: list[tuple[int, int]]) -> nx.Graph:
    built = nx.empty_graph(nodes)
    built.add_edges_from(links)
    return built


def _overlay(dice: Dice, peers: int, density: float) -> Setting:
    links = [(0, 1)] + [pair for pair in combinations(range(peers), 2) if dice.random() < density]
    generated = {
        "peers": peers,
        "topology": dice.either(*TOPOLOGIES),
        "rewiring": dice.random(),
        "topology_seed": dice.whole(0, 99),
    }
    overlay = dice.either({"graph": graph(peers, links)}, generated)
    return overlay | {"links_per_peer": dice.whole(1, 3)}


def _premium(dice: Dice) -> Setting:
    providers = dice.either(1, dice.whole(2, 8), dice.whole(2, 8))
    kinds, lowest_price = dice.whole(1, 4), dice.random()
    badmouthing, advertising, silent, _ = dice.dirichlet([1, 1, 1, 3])
    malicious, no_goods, _ = dice.dirichlet([1, 1, 3])
    printed = ("paper", "paper-lambda", "paper-a7")[kinds % 3]
    errors = dice.either(
        {},
        {"false_reliable_rate": dice.random()},
        {"false_unreliable_rate": dice.random()},
        {"false_reliable_rate": dice.random(), "false_unreliable_rate": dice.random()},
        {"client_errors": dice.random(kinds).tolist()},
    )
    return errors | {
        "providers": providers,
        "agents": dice.either(None, dice.whole(0, providers)),
        "sales": dice.whole(1, 7),
        "lifetimes": dice.either(
            [], [[stock, dice.whole(1, 5)] for stock in (1, dice.whole(2, 4), dice.whole(5, 8))]
        ),
        "rounds": dice.either(None, dice.whole(1, 15)),
        "cheat_gain": dice.uniform(0.05, 0.7),
        "identity_cost": dice.either(0.0, dice.uniform(0, 0.15)),
        "newcomer_discount": dice.either(0.0, dice.uniform(0, 0.9)),
        "premium": dice.either("derived", "derived", printed, "none"),
        "premium_base": dice.either("bid", "highest"),
        "premium_payment": dice.either("price", "matches", "credit"),
        "credit_value": dice.either(0.0, dice.random()),
        "detector_error": dice.uniform(0, 0.35),
        "detections": dice.whole(1, 3),
        "client_detections": dice.either([], [dice.whole(1, 4) for _ in range(kinds)]),
        "badmouthing_share": badmouthing,
        "advertising_share": advertising,
        "silent_share": silent,
        "rating_grades": dice.either(2, dice.whole(3, 11)),
        "clients": dice.either(1, dice.whole(1, providers + 2)),
        "lowest_price": lowest_price,
        "highest_price": lowest_price + dice.uniform(0.1, 1.5),
        "bid_levels": dice.whole(2, 8),
        "production_cost": dice.either(0.0, dice.uniform(0, 0.7)),
        "cost_spread": dice.either(0.0, dice.random()),
        "resident_margin": dice.either(0.0, dice.random()),
        "residents_undercut": dice.either(True, False),
        "malicious_share": malicious,
        "no_goods_share": no_goods if providers > 1 else 0.0,
        "seats_have_goods": providers == 1 or dice.either(True, True, False),
        "abandonment": dice.either(0.0, dice.uniform(0, 3)),
        "client_memory": dice.either(0.0, dice.random()),
    }


def _whitewash(dice: Dice) -> Setting:
    peers, ceiling, density = dice.whole(2, 10), dice.uniform(0.05, 1), dice.uniform(0, 0.5)
    overlay = _overlay(dice, peers, density)
    return overlay | {
        "agents": dice.either(None, 0, dice.whole(1, peers), dice.whole(1, 2), dice.whole(1, 2)),
        "rounds": dice.whole(1, 12),
        "metric_window": dice.whole(1, 12),
        "allocation_exponent": dice.uniform(0.2, 1),
        "mean_reputation": dice.uniform(0.05, 1),
        "evolving_reputation": dice.either(True, False, None),
        "reputation_memory": dice.either(0.0, dice.random(), 1.0),
        "requests": dice.either(None, None, dice.whole(1, 4)),
        "service_bonus": dice.either(0.0, dice.uniform(0, 0.3)),
        "serve_levels": dice.whole(2, 7),
        "newcomer_policy": dice.either("adaptive", "adaptive", *POLICIES),
        "max_initial_reputation": ceiling,
        "min_initial_reputation": ceiling * dice.either(0.0, 0.06, dice.random()),
        "learn_max_reputation": dice.either(True, False),
        "peak_window": dice.whole(1, 6),
        "local_growth": dice.either("paper", "excess"),
        "network_size": dice.either("exact", "gossip"),
        "gossip_steps": dice.whole(1, 8),
        "fixed_offer": dice.either(None, dice.random()),
        "entry_fee": dice.either(None, dice.uniform(0, 0.3)),
        "stranger_memory": dice.whole(1, 10),
        "permanent_identities": dice.either(True, False, False, False, False),
        "residents_can_hide": dice.either(True, False),
        "identity_cost": dice.either(0.0, dice.uniform(0, 0.2)),
        "departure_rate": dice.either(0.0, dice.uniform(0, 0.3), dice.uniform(0.5, 1)),
        "arrival_rate": dice.either(0.0, dice.random(), dice.random(), 1.0),
        "growth": dice.either(0.0, dice.uniform(0, 0.2)),
        "growth_interval": dice.whole(2, 5),
        "round_order": dice.either("offer-first", "attempts-counted", "attempts-first"),
        "service": dice.either("pooled", "neighbours"),
    }


def _timing(dice: Dice) -> Setting:
    players, ceiling = dice.whole(1, 8), dice.uniform(0.05, 1)
    return {
        "players": players,
        "agents": dice.either(None, dice.whole(0, players)),
        "rounds": dice.whole(1, 7),
        "max_initial_reputation": ceiling,
        "min_initial_reputation": ceiling * dice.either(0.0, 0.05, dice.random(), 1.0),
        "repeat_entry": dice.either(True, False),
        "adaptive_offer": dice.either(True, True, False),
        "seat_rank": dice.whole(1, players),
    }


def _trust(dice: Dice) -> Setting:
    peers = dice.whole(2, 10)
    mechanism = dice.either(
        {"mechanism": "none"},
        {"mechanism": "ebay"},
        using(LastWord, stranger=dice.either(0.0, dice.uniform(-1, 1))),
        using(Fingerprint, exploration=dice.chance()),
        using(Fingerprint, exploration=dice.chance(), cutoff=dice.either(*Fingerprint.LEVELS)),
    )
    return mechanism | {
        "agents": dice.either(
            None, 0, dice.whole(1, peers), dice.whole(1, peers), dice.whole(1, 2)
        ),
        "peers": peers,
        "honest_share": dice.either(dice.chance(), dice.whole(0, 20) / 20),
        "honest_quality": dice.chance(),
        "malicious_quality": dice.chance(),
        "malicious_raters_lie": dice.either(True, False),
        "malicious_whitewash_rate": dice.chance(),
        "rounds": dice.whole(1, 8),
        "requests": dice.whole(1, 7),
        "trade_chance": dice.either(1.0, dice.uniform(0.2, 1)),
        "candidates": dice.whole(1, 6),
        "threshold": dice.either(None, None, None, dice.whole(-2, 1) / 2, dice.uniform(-1.5, 0.5)),
        "threshold_spread": dice.either(0.0, dice.uniform(0, 2)),
        "rating_grades": dice.either(2, 3, dice.whole(2, 21)),
        "seconds_per_round": dice.uniform(0, 100),
        "price": dice.uniform(0.1, 3),
        "cheat_gain": dice.uniform(0, 2),
        "identity_cost": dice.either(0.0, dice.random()),
        "stuffing_cost": dice.either(0.0, dice.random()),
        "coalition_size": dice.either(None, dice.whole(1, 4), dice.whole(2, 4)),
    }


def _forgery(dice: Dice) -> Setting:
    peers, density, units = dice.whole(2, 11), dice.uniform(0, 0.5), dice.whole(2, 9)
    overlay = _overlay(dice, peers, density)
    share, request, initial = sorted(float(dice.whole(0, 12)) for _ in range(3))
    payoffs = ("file_value", "bad_download_cost", "verify_cost", "verify_reward", "report_cost")
    return (
        overlay
        | {name: dice.uniform(0, 2) for name in (*payoffs, "identity_cost")}
        | {
            "agents": dice.either(
                None, 0, dice.whole(1, peers), dice.whole(1, 2), dice.whole(1, 2)
            ),
            "rounds": dice.whole(5, 30),
            "hops": dice.whole(1, 4),
            "malicious_share": dice.either(0.5, dice.random(), dice.uniform(0, 0.4)),
            "forge_rate": dice.either(1.0, dice.random()),
            "verify_rate": dice.either(dice.random(), dice.uniform(0.1, 0.4)),
            "report_rate": dice.either(1.0, dice.random()),
            "comeback": dice.either(True, False),
            "punish_excluded": bool(peers % 2),
            "penalty": dice.either(float(dice.whole(0, 6)), dice.uniform(0, 4)),
            "upload_reward": dice.either(1.0, float(dice.whole(0, 3)), dice.uniform(0, 2)),
            "initial_reputation": initial,
            "request_threshold": request,
            "share_threshold": share,
            "initial_files": dice.whole(1, 8),
            "new_files": dice.either(0, 1, 1, dice.whole(1, 4)),
            "files_in_demand": dice.either(dice.whole(1, 3), dice.whole(1, 12)),
            "owner_share": dice.uniform(0, 0.4),
            "goal_share": dice.either(1.0, dice.uniform(0.2, 1)),
            "file_units": units,
            "shared_from": dice.either(1, dice.whole(1, units - 1)),
            "queue_turns": dice.either(0, dice.whole(1, 6)),
            "download_slots": dice.either(None, dice.whole(1, 3), dice.whole(1, 12)),
        }
    )


def _bazaar(dice: Dice) -> Setting:
    peers, ceiling = dice.whole(2, 10), dice.either(1.0, dice.uniform(0.4, 1))
    lowest = dice.uniform(0.1, 2)
    links = [(0, 1), *dice.integers(peers, size=(dice.whole(0, 3 * peers), 2)).tolist()]
    mechanism = dice.either(
        {"mechanism": "none"},
        {"mechanism": "ebay"},
        using(Fingerprint),
        using(Fingerprint, cutoff=dice.either(*Fingerprint.LEVELS[:3])),
    )
    return mechanism | {
        "graph": graph(peers, links),
        "agents": dice.either(
            None, 0, dice.whole(1, peers), dice.whole(1, peers), dice.whole(1, 2)
        ),
        "adaptive_offer": dice.either(True, True, False),
        "premium": dice.either(True, True, False),
        "chain_punishment": dice.either(True, True, False),
        "rounds": dice.whole(1, 12),
        "request_rate": dice.either(1.0, dice.uniform(0.4, 1)),
        "candidates": dice.whole(1, 6),
        "malicious_share": dice.either(dice.chance(), dice.whole(0, 20) / 20),
        "malicious_cheat_rate": dice.chance(),
        "malicious_whitewash_rate": dice.chance(),
        "good_value": dice.uniform(0.1, 4),
        "lowest_price": lowest,
        "highest_price": lowest + dice.uniform(0.01, 2),
        "bid_levels": dice.whole(2, 6),
        "cheat_gain": dice.uniform(0.01, 1),
        "identity_cost": dice.either(0.0, dice.uniform(0, 0.5)),
        "resale_share": dice.chance(),
        "verify_rate": dice.chance(),
        "verify_cost": dice.random(),
        "verify_reward": dice.either(0.0, dice.random()),
        "notice_rate": dice.chance(),
        "allocation_exponent": dice.uniform(0.01, 1.2),
        "reputation_step": dice.chance(),
        "max_initial_reputation": ceiling,
        "min_initial_reputation": ceiling * dice.chance(),
        "peak_window": dice.whole(1, 6),
        "penalty": dice.chance(),
        "newcomer_discount": dice.either(0.0, dice.uniform(0, 0.99)),
        "detector_error": dice.either(0.0, dice.uniform(0, 0.49), dice.uniform(0, 0.49)),
        "detections": dice.whole(1, 4),
        "trust_weight": dice.either(0.0, dice.random(), dice.uniform(0, 5)),
        "seconds_per_round": dice.uniform(0, 100),
    }


def _marketplace(dice: Dice) -> Setting:
    return _trust(dice) | {
        "amounts": dice.either(None, dice.uniform(0.1, 9, dice.whole(1, 9)).round(1).tolist()),
        "buyer_value": dice.uniform(0, 3),
        "fee_rate": dice.chance(),
        "feedback": dice.either("one-way", "mutual", "mutual", "blind"),
        "return_rate": dice.chance(),
        "retaliation_rate": dice.chance(),
        "silence_rate": dice.chance(),
        "silence_toward": dice.either("anyone", "retaliators"),
        "rating_delay": dice.either(0, dice.whole(1, 4)),
        "seller_spread": dice.either(0.0, dice.uniform(0, 4)),
        "buyer_spread": dice.either(0.0, dice.uniform(0, 4)),
        "seat_activity": dice.either(1.0, dice.uniform(0.1, 9)),
    }


def _bans(dice: Dice) -> Setting:
    peers, table = dice.whole(1, 4), random_table(dice, decays=dice.random() < 0.3)
    rule = dice.either({"rule": random_machine(dice)}, *[{"rule_options": table}] * 2)
    plain = rule.get("rule") or PlainTable(table)
    rule |= random_troubles(dice, plain)
    return rule | {
        "agents": dice.either(None, None, dice.whole(0, peers)),
        "peers": peers,
        "fault": dice.either(None, *plain.faults),
        "rounds": dice.whole(1, 30),
        "cheat_gain": dice.either(0.0, dice.random(), dice.uniform(0, 5), dice.uniform(0, 5)),
        "detection": dice.chance(),
        "false_alarm": dice.either(dice.chance(), dice.uniform(0, 0.2)),
        "identity_cost": dice.either(0.0, dice.random(), dice.uniform(0, 10), 1000.0),
    }


def _norms(dice: Dice) -> Setting:
    peers = dice.whole(2, 9)
    code = "".join([*dice.choice([*"GB"], 8), "-", *dice.choice([*"CD"], 4)])
    return {
        "peers": peers,
        "agents": dice.either(None, 1, dice.whole(0, peers)),
        "rounds": dice.whole(1, 12),
        "donor_chance": dice.either(1.0, dice.uniform(0.2, 1)),
        "benefit": dice.uniform(0, 5),
        "cost": dice.uniform(0.1, 2),
        "execution_error": dice.either(dice.chance(), dice.uniform(0, 0.2)),
        "assessment_error": dice.either(dice.chance(), dice.uniform(0, 0.2)),
        "identity_cost": dice.either(0.0, dice.uniform(0, 4)),
        "newcomer_reputation": dice.either("good", "bad"),
        "coalition_size": dice.either(None, dice.whole(1, 4)),
        "norm": dice.either(code, code, f"L{dice.whole(1, 8)}", "image-scoring"),
        "good_refuses_bad": dice.either(None, None, "good", "bad"),
        "bad_meets_bad": dice.either(None, None, "help", "refuse"),
    }


def _gossip(dice: Dice) -> Setting:
    peers, fastest = dice.whole(2, 14), dice.uniform(0.001, 0.3)
    malicious, overloaded, _ = dice.dirichlet([1, 1, 3]) * dice.either(0, 1, 1)
    d_lo = dice.whole(1, 3)
    mesh = {"d_lo": d_lo, "d": d_lo + 1, "d_hi": d_lo + dice.whole(1, 4), "d_score": 1, "d_out": 0}
    mesh |= {"flood_publish": dice.either(True, False), "prune_backoff": dice.whole(1, 90)}
    return _overlay(dice, peers, 0.5) | {
        "agents": dice.either(None, 1, dice.whole(0, peers)),
        "score": dice.either("lighthouse", "lotus", "op-node", "defaults", "js-defaults", "cve"),
        "score_options": {f"mesh.{key}": value for key, value in mesh.items()},
        "rate": dice.either(None, None, 0.0, dice.uniform(0, 3)),
        "rounds": dice.whole(1, 12),
        "step_ticks": dice.either(None, None, dice.whole(1, 50)),
        "warm_up": dice.whole(0, 8),
        "min_delay": fastest,
        "max_delay": fastest * dice.uniform(1, 5),
        "loss": dice.either(0.0, dice.chance()),
        "validation_time": dice.either(0.0, dice.uniform(0, 0.2)),
        "deadline": dice.either(None, dice.uniform(0.1, 5)),
        "malicious_share": malicious,
        "overloaded_share": overloaded,
        "invalid_rate": dice.chance(),
        "invalid_messages": dice.whole(1, 20),
        "addresses": dice.either(None, 1, 2),
        "application_score": dice.either(0.0, 0.0, dice.uniform(-5, 5)),
    }


DRAWS = {
    "gossip": _gossip,
    "norms": _norms,
    "bans": _bans,
    "premium": _premium,
    "whitewash": _whitewash,
    "timing": _timing,
    "trust": _trust,
    "marketplace": _marketplace,
    "forgery": _forgery,
    "bazaar": _bazaar,
}
