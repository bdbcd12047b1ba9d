"""The score parameters that `tune` searches by default."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from repgym.envs.core import Lever
from repgym.envs.gossip.score.names import FIELDS
from repgym.envs.gossip.score.params import ScoreParams
from repgym.envs.gossip.score.presets import decay_in
from repgym.envs.gossip.score.topics import Topic, TopicNames, stem_of
from repgym.envs.gossip.score.validation import MAX_WEIGHT

# A range reaches this factor to either side of the current value, or the other towards 0.
SPAN, THRESHOLD_SPAN = 4, 10_000
# In a topic with fewer messages a second, silence tells too little for P3.
MIN_RATE = 1 / 60
# Where P3 is off, it is offered as Lighthouse derives it: a mesh peer must deliver this share of
# the traffic, and the counter decays over so many messages, or at least so many seconds.
DUE_SHARE, MEMORY_MESSAGES, MEMORY_SECONDS, WINDOW_SECONDS = 1 / 50, 160, 384.0, 2.0


def default_levers(
    params: ScoreParams, topics: Sequence[Topic], names: TopicNames
) -> dict[str, Lever]:
    """For each kind of topic, what weighs withholding against the rewards that could mask it.

    Also the weight of its invalid messages, the gossip threshold, and P7.
    """
    rewards = sum(each.count * each.params.max_reward for each in topics)
    found: dict[str, Lever] = {}
    for name, topic in _kinds(topics, names).items():
        if topic.params.topic_weight:
            own = _topic_levers(topic, rewards, params.decay_interval)
            found |= {f"score.{FIELDS[field].key(name)}": lever for field, lever in own.items()}
    # A pruned peer forwards nothing and still gets messages, until it is refused gossip.
    if threshold := max(-MAX_WEIGHT, params.thresholds.gossip_threshold):
        found["score.thresholds.gossip_threshold"] = threshold, _rounded(threshold / THRESHOLD_SPAN)
    if weight := params.behaviour_penalty_weight:
        found["score.behaviour_penalty_weight"] = _around(weight)
        found["score.behaviour_penalty_threshold"] = (
            0.0,
            max(2 * params.behaviour_penalty_threshold, 12.0),
        )
    return found


def _kinds(topics: Sequence[Topic], names: TopicNames) -> dict[str, Topic]:
    """Numbered topics that are scored alike go by one name, so that they stay alike."""
    by_stem: dict[str, list[Topic]] = defaultdict(list)
    for topic in topics:
        by_stem[stem_of(names.short[topic.members[0]])].append(topic)
    found = {}
    for stem, alike in by_stem.items():
        members = {member for each in alike for member in each.members}
        if len({each.params for each in alike}) == 1 and members == {*names.matching(stem)}:
            found[stem] = min(alike, key=lambda each: each.rate)
        else:
            found |= {each.name: each for each in alike}
    return found


def _topic_levers(topic: Topic, rewards: float, tick: float) -> Mapping[str, Lever]:
    own, found = topic.params, dict[str, Lever]()
    weight, threshold = own.mesh_message_deliveries_weight, own.mesh_message_deliveries_threshold
    cap, decay = own.mesh_message_deliveries_cap, own.mesh_message_deliveries_decay
    if not weight:
        if topic.rate < MIN_RATE:
            return found
        memory = max(MEMORY_SECONDS, MEMORY_MESSAGES / topic.rate)
        decay = round(decay_in(max(2.0, memory / tick)), 6)
        threshold = _rounded(DUE_SHARE * topic.rate * tick * decay / (1 - decay))
        cap = max(2.0, SPAN * threshold)
        found = {
            "mesh_message_deliveries_decay": [decay],
            "mesh_message_deliveries_cap": [cap],
            "mesh_message_deliveries_window": [WINDOW_SECONDS],
            "mesh_message_deliveries_activation": [MEMORY_SECONDS],
        }
    # With this weight, delivering nothing outweighs all the rewards of all topics.
    decisive = -max(rewards, 1.0) / own.topic_weight / max(threshold**2, 1e-12)
    heaviest = max(-MAX_WEIGHT, SPAN * min(weight, decisive))
    found["mesh_message_deliveries_weight"] = _rounded(heaviest), _rounded(weight / SPAN)
    # Some honest mesh peers deliver little, so only a small share of the traffic can be due.
    due = DUE_SHARE * topic.rate * tick * decay / (1 - decay)
    highest = max(min(threshold, cap), min(cap / 2, max(2 * threshold, due)))
    lowest = min(threshold, cap) / SPAN
    found["mesh_message_deliveries_threshold"] = _rounded(lowest), _rounded(highest)
    if reward := own.first_message_deliveries_weight:
        found["first_message_deliveries_weight"] = _rounded(reward / SPAN**2), reward
    if penalty := own.invalid_message_deliveries_weight:
        found["invalid_message_deliveries_weight"] = _around(penalty)
    return found


def _around(penalty: float) -> tuple[float, float]:
    return _rounded(max(-MAX_WEIGHT, penalty * SPAN)), _rounded(penalty / SPAN)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
