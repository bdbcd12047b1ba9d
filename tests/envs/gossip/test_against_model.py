"""The game's aggregated steps agree, in the mean, with a model that handles each message singly."""

import numpy as np
import pytest

from repgym.envs import make_game
from support.gossip_model import game_figures, model_figures

NETWORK = {"peers": 20, "links_per_peer": 6, "agents": 3}
OP_NODE = NETWORK | {"score": "op-node", "warm_up": 6, "rounds": 10}
BEFORE_LOTUSS_FIX = {"behaviour_penalty_threshold": 0, "mesh.iwant_followup_time": 3}
SLOW_TOPICS = {"score": "cve", "rate": 0.1, "warm_up": 2, "rounds": 10, "peers": 14}
LIKE_TOPIC = {
    "time_in_mesh_weight": 0,
    "first_message_deliveries_decay": 0.95,
    "mesh_message_deliveries_decay": 0.9,
    "mesh_failure_penalty_decay": 0.9,
    "mesh_message_deliveries_threshold": 2,
    "mesh_message_deliveries_window": "2s",
    "mesh_message_deliveries_activation": "20s",
}
LIKE_TOPICS = {"score": {"topics": {f"part_{number}": LIKE_TOPIC for number in range(4)}}}
LIKE_TOPICS |= {"rate": 0.6, "step_ticks": 10, "warm_up": 4, "rounds": 8}
# Each has a setting, and the options of every seat in a step.
EXAMPLES = {
    "honest": (OP_NODE, lambda step: [0, 0, 0, 0]),
    "withholding": (OP_NODE, lambda step: [0, 0, 4, 0]),
    "near P3's threshold": (
        OP_NODE | {"score_options": {"implementation": "rust"}},
        lambda step: [0, 0, 2, 0],
    ),
    "reconnecting": (OP_NODE, lambda step: [step % 2, 0, 4, 0]),
    "cheating": (OP_NODE, lambda step: [2 * (step == 6), step == 2, 0, 0]),
    "loss": (OP_NODE | {"loss": 0.2}, lambda step: [0, 0, 0, 0]),
    "overload": (
        NETWORK
        | {"score": "lotus", "warm_up": 2, "rounds": 12, "overloaded_share": 0.25, "rate": 0.3}
        | {"score_options": BEFORE_LOTUSS_FIX},
        lambda step: [0] * 8,
    ),
    "more messages than lanes": (
        NETWORK | {"score": "defaults", "rate": 60, "warm_up": 2, "rounds": 5},
        lambda step: [0, 0, 2, 0],
    ),
    "one topic of five": (NETWORK | SLOW_TOPICS, lambda step: [0, 0, 4, *[0] * 9]),
    "an honest group": (NETWORK | LIKE_TOPICS, lambda step: [0] * 6),
    "one of like topics, played apart": (
        NETWORK | LIKE_TOPICS | {"group_topics": False},
        lambda step: [0, 0, 4, *[0] * 7],
    ),
}
NETWORKS = 3
# What the two may differ by: for the aggregation, and for the noise of so few worlds of the model.
MARGINS = {"delivery": 0.06, "received": 0.06, "pruned": 0.08, "graylisted": 0.05, "earnings": 0.07}
MARGINS |= {"mesh": 0.9}
SCORE_MARGIN = 0.25


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_game_agrees_with_the_model(name):
    setting, actions_at = EXAMPLES[name]
    played, modelled = [], []
    for seed in range(NETWORKS):
        game = make_game("gossip", 8, **setting, topology_seed=seed)
        played.append(game_figures(game, actions_at, seed))
        modelled.append(model_figures(game.config, actions_at, [seed]))
    assert played[0].keys() == modelled[0].keys()
    for kind in played[0]:
        ours, theirs = (
            {figure: np.mean([each[kind][figure] for each in found]) for figure in found[0][kind]}
            for found in (played, modelled)
        )
        for figure, margin in MARGINS.items():
            assert ours[figure] == pytest.approx(theirs[figure], abs=margin), (kind, figure)
        if kind != "overloaded":  # The mean of P7's square rests on a few links.
            assert ours["score"] == pytest.approx(theirs["score"], SCORE_MARGIN, abs=0.5), kind
