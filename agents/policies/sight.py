"""What a learner knows beyond its own observation: its allies, and its memory."""

from typing import Literal

import numpy as np

from repgym.envs.arrays import Observations
from repgym.envs.core import Feature, Layout
from repgym.envs.core.memory import memory_features

# A seat sees its `own` observation; or its `role` among the seats too; or, if one owner has them
# all, also the mean of their observations (`pooled`).
Sight = Literal["own", "role", "pooled"]
ROLE_FEATURES = (
    Feature("seat_place", 0, 1, "Its place among the seats, from 0 for the first to 1."),
    Feature("seat_is_odd", 0, 1, "1 for every second seat."),
)


def seen_layout(layout: Layout, sight: Sight) -> Layout:
    """The layout with the features that `seen` adds."""
    if sight == "own":
        return layout
    means = tuple(
        Feature(f"mean_{each.name}", each.low, each.high, f"The seats' mean {each.name}.")
        for each in layout.features
        if sight == "pooled"
    )
    return Layout((*layout.features, *ROLE_FEATURES, *means), layout.heads)


def seen(observations: Observations, sight: Sight) -> Observations:
    """Observations, `[worlds, seats, features]`, with the features that this sight adds."""
    if sight == "own":
        return observations
    worlds, seats, _ = observations.shape
    index = np.arange(seats)
    roles = np.stack([index / max(1, seats - 1), index % 2], axis=-1)
    parts = [observations, np.broadcast_to(roles, (worlds, *roles.shape))]
    if sight == "pooled":
        parts.append(np.broadcast_to(observations.mean(axis=1, keepdims=True), observations.shape))
    return np.concatenate(parts, axis=-1, dtype=np.float32)


def remembered_layout(layout: Layout, sight: Sight, horizon: int) -> Layout:
    """`seen_layout`, and then the memory features that networks read: the latest of each event."""
    latest = (each for each in memory_features(layout) if each.rank == 1)
    remembered = (Feature(each.name, 0, horizon, "A memory feature.") for each in latest)
    return Layout((*seen_layout(layout, sight).features, *remembered), layout.heads)
