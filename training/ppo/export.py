"""A user's Stable-Baselines3 model as a `NetworkPolicy`, which is stored and played without it."""

import inspect
from typing import Any

import numpy as np
from torch import nn

from repgym.agents.policies.network import Encoder, Memory, NetworkPolicy
from repgym.agents.policies.sight import Sight
from repgym.agents.policies.supplied import TrainedModel
from repgym.envs.arrays import Observations
from repgym.envs.core import Layout
from repgym.training.ppo.networks import linears, memory_of

Layer = tuple[Observations, Observations]


def as_network(trained: TrainedModel, layout: Layout, sight: Sight) -> NetworkPolicy | None:
    """Copy a model's actor, with the scaling of its inputs folded into its first layer.

    Anything unusual in the model is lost, so the caller must check that the two play alike.

    Args:
        trained: The model.
        layout: The features and heads that it was trained on.
        sight: What those features include of its allies.

    Returns:
        A greedy policy, or None if the actor is no plain network from features to options.
    """
    network, name = trained.model.policy, type(trained.model).__name__
    prepared, modules = trained.fitted(name, layout), _actor_of(network)
    moments = [each.moments for each in prepared.scalings if each.moments is not None]
    if prepared.frames > 1 or len(moments) < len(prepared.scalings) or not linears(modules):
        return None
    if any(each.bias is None for each in linears(modules)):
        return None
    layers = [(_array(each.weight), _array(each.bias)) for each in linears(modules)]
    memory = memory_of(network.lstm_actor) if hasattr(network, "lstm_actor") else None
    features, (weight, bias) = len(layout.features), memory or layers[0]
    widths = [features, *(len(each) for _, each in layers)]
    if memory is not None:
        widths[0] = memory.size
    fits = [each.shape[1] for each, _ in layers] == widths[:-1]
    if not fits or widths[-1] != sum(layout.head_sizes):
        return None
    if memory is not None and weight.shape[1] != features + memory.size:
        return None

    # With a span of 1, the encoder's linear inputs are 2 (x - low) - 1.
    encoder = Encoder(Encoder.of(layout).low, np.ones(features, dtype=np.float32))
    slope, offset = np.full(features, 0.5), encoder.low.astype(float) + 0.5
    for mean, deviation in moments:
        slope, offset = slope / deviation, (offset - mean) / deviation
    own, rest = weight[:, :features], weight[:, features:]
    first = (
        np.hstack([own * slope, np.zeros_like(own), rest]).astype(np.float32),
        (bias + own @ offset).astype(np.float32),
    )
    return NetworkPolicy(
        name=name,
        description=f"The network of a {name} model.",
        encoder=encoder,
        layers=[first, *layers[1:]] if memory is None else layers,
        sight=sight,
        obeys_masks="action_masks" in inspect.signature(trained.model.predict).parameters,
        memory=None if memory is None else Memory(*first),
        activation="tanh" if any(isinstance(each, nn.Tanh) for each in modules) else "relu",
    )


def _actor_of(network: Any) -> list[nn.Module]:
    """The modules of an actor-critic's actor, or of DQN's network."""
    try:
        if hasattr(network, "q_net"):
            return [*network.q_net.q_net]
        return [*network.mlp_extractor.policy_net, network.action_net]
    except (AttributeError, TypeError):
        return []


def _array(tensor: Any) -> Observations:
    copied: Observations = tensor.detach().cpu().numpy().astype(np.float32)
    return copied
