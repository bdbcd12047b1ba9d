"""What a report says of a setting of the gossip game, and of the best attack on it."""

import math
from collections.abc import Mapping

from repgym.envs.gossip import pace
from repgym.envs.gossip.config import GossipConfig
from repgym.envs.gossip.score.topics import Topic

# An honest mesh peer gets a good share of the messages from the scorer itself, and does not send
# those back. So P3 is strict if it expects more than this share of the traffic.
STRICT_SHARE = 0.4
# Fewer mesh neighbours than this, on average, are those that are about to prune a peer.
FEW_LINKS = 0.5


def on_setting(config: GossipConfig, metrics: Mapping[str, float]) -> list[str]:
    found = [text for topic in config.topics if (text := _on_traffic(config, topic))]
    if {"honest_pruned", "honest_graylisted", "honest_delivery"} <= metrics.keys():
        found.append(
            f"With no attacker, an honest peer has a negative score with "
            f"{metrics['honest_pruned']:.1%} of its neighbours, which prune it, and is graylisted "
            f"by {metrics['honest_graylisted']:.1%}. It gets {metrics['honest_delivery']:.1%} of "
            "the messages in time."
        )
    if any(each.count > 1 for each in config.groups):
        found.append(
            "Like topics are played in groups that share a mesh. A neighbour outside that mesh "
            "gives no reward for them, so a withheld topic is hidden less well than it would be. "
            "Set group_topics=false to play them apart."
        )
    slowest = pace.slowest(config.scoring, config.topics)
    found.append(
        f"A step lasts {config.step_seconds:,.4g} s, and an episode "
        f"{config.horizon * config.step_seconds:,.0f} s. The score's longest time is "
        f"{slowest.seconds:,.0f} s, for {slowest.cause}. Every peer subscribes to every topic."
    )
    found.append(
        f"A message is assumed to be worthless after {config.deadline_seconds:g} s (deadline), and "
        f"to be worth {config.unvalidated_value:.0%} if it is never validated (unvalidated_value). "
        "A later deadline makes a prune cost less, and a higher worth makes validating pay less."
    )
    return found


def _on_traffic(config: GossipConfig, topic: Topic) -> str:
    """Where P3 expects more deliveries than an honest mesh peer can make."""
    needed = topic.needed_rate(config.scoring.decay_interval)
    if math.isinf(needed):
        return (
            f"P3 expects more traffic than {topic.name} can ever show: after a decay, its cap is "
            "below its threshold. Every mesh peer is penalised, however much it delivers."
        )
    if needed <= STRICT_SHARE * topic.rate:
        return ""
    figures = (
        f"{needed:.3g} messages a second from each mesh peer, and the topic has {topic.rate:.3g}"
    )
    if needed > topic.rate:
        return (
            f"P3 expects more traffic than {topic.name} has: {figures}. Every mesh peer is "
            "penalised. Lower mesh_message_deliveries_threshold, or slow its decay."
        )
    return (
        f"P3 expects {needed / topic.rate:.0%} of the traffic of {topic.name}: {figures}. An "
        "honest peer sends no message back to where it came from, so it may fall short."
    )


def on_attack(config: GossipConfig, metrics: Mapping[str, float]) -> list[str]:
    if "masked_links" not in metrics:
        return []
    if (links := metrics["masked_links"]) < FEW_LINKS:
        return [
            "Where the best attack withholds a whole topic, its neighbours prune it, or it leaves, "
            "once P3 counts against it."
        ]
    sign = "positive" if metrics["masked_score"] > 0 else "zero"
    unscored = [each.name for each in config.topics if not pace.has_p3(each)]
    cause = "Its rewards from P1 and P2 outweigh what P3 takes."
    if len(unscored) == len(config.topics):
        cause = "No topic has P3, which would notice."
    elif unscored:
        cause = f"Either its rewards outweigh P3, or the topic has no P3 ({', '.join(unscored)})."
    return [
        f"The best attack withholds a whole topic, keeps a {sign} score, and is not pruned by "
        f"{links:.1f} mesh neighbours in each topic that it withholds. They give it a mean score "
        f"of {metrics['masked_score']:+.3g}. An honest peer has {metrics['honest_mesh']:.1f} "
        f"mesh neighbours. {cause}"
    ]
