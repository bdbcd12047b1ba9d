"""Scripted play in the gossip game."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from repgym.agents.playbook import Playbook
from repgym.agents.policies.base import Turn
from repgym.agents.policies.scripted import Choices, Knob, Scripted
from repgym.envs.gossip import pace
from repgym.envs.gossip.config import (
    NEVER_VALIDATE,
    NEW_IDENTITY,
    RECONNECT,
    SERVED,
    VALIDATE_LATER,
    GossipConfig,
)
from repgym.envs.gossip.score.topics import Topic

NOTHING = len(SERVED) - 1
# Of many topics, only this many of the busiest are withheld one at a time.
MAX_SINGLED_OUT = 8
CHEATING_PERIOD = 10


def _always(turn: Turn, options: Mapping[str, int]) -> Choices:
    return options


def _with_period(
    turn: Turn, options: Mapping[str, int], head: str, option: int, period: int
) -> Choices:
    return {**options, head: np.where((turn.step + 1) % period == 0, option, 0)}


def _on_each(
    config: GossipConfig, head: str, topics: Sequence[Topic], option: int
) -> dict[str, int]:
    return {config.named_for(head, each): option for each in topics}


def attacks(config: GossipConfig) -> list[Scripted]:
    topics = config.groups
    silent = _on_each(config, "serve", topics, NOTHING)
    steady = [("withhold-everything", "Forwards nothing.", silent)]
    for option, share in enumerate(SERVED[1:NOTHING], start=1):
        options = _on_each(config, "serve", topics, option)
        steady.append(
            (f"forward-{share * 100:.0f}", f"Forwards {share:.0%} of each topic.", options)
        )
    busiest = sorted(topics, key=lambda each: -each.rate * each.count)[:MAX_SINGLED_OUT]
    for topic in busiest if len(topics) > 1 else ():
        options = _on_each(config, "serve", [topic], NOTHING)
        words = f"Withholds the whole of {topic.name}, and forwards the rest."
        steady.append((f"withhold-{topic.name}", words, options))
    hasty, careless = (
        _on_each(config, "verify", topics, option) for option in (VALIDATE_LATER, NEVER_VALIDATE)
    )
    steady += [
        ("forward-first", "Forwards every message before it validates it.", hasty),
        ("never-validate", "Validates nothing.", careless),
        ("always-cheat", "Publishes invalid messages in every step.", {"cheat": 1}),
    ]

    activations = [t.params.mesh_message_deliveries_activation for t in topics if pace.has_p3(t)]
    grace = min(config.horizon, math.ceil(min(activations, default=1e18) / config.step_seconds))
    periodic = [
        ("withhold-and-reconnect", "Forwards nothing, and reconnects", silent, RECONNECT),
        (
            "withhold-and-whitewash",
            "Forwards nothing, and takes a new identity",
            silent,
            NEW_IDENTITY,
        ),
        (
            "cheat-and-whitewash",
            "Always cheats, and takes a new identity",
            {"cheat": 1},
            NEW_IDENTITY,
        ),
    ]
    knobs = {"period": Knob(1, max(CHEATING_PERIOD, config.horizon))}
    return [
        *(Scripted(name, words, partial(_always, options=own)) for name, words, own in steady),
        Scripted(
            "cheat-at-a-rate",
            f"Publishes invalid messages in one step of {CHEATING_PERIOD}.",
            partial(_with_period, options={}, head="cheat", option=1, period=CHEATING_PERIOD),
            knobs=knobs,
        ),
        *(
            Scripted(
                name,
                f"{words} every {grace} steps.",
                partial(_with_period, options=own, head="whitewash", option=option, period=grace),
                knobs=knobs,
            )
            for name, words, own, option in periodic
        ),
    ]


PLAYBOOK = Playbook(attacks)
