"""The topics as the game plays them: their short names, their traffic, and groups of like ones."""

import fnmatch
import math
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.gossip.score.params import ScoreParams, TopicParams

# Fewer like topics than this are played one by one.
MIN_GROUP = 4
MAX_NAME_LENGTH = 40


@dataclass(frozen=True)
class Topic:
    """A topic, or a group of like topics in which every peer acts alike.

    Attributes:
        name: Letters, digits and underscores.
        count: How many topics it stands for.
        rate: Messages a second in each of them.
        params: How each of them is scored.
        members: Their full names.
    """

    name: str
    count: int
    rate: float
    params: TopicParams
    members: tuple[str, ...] = ()

    def needed_rate(self, decay_interval: float) -> float:
        """Work out the traffic that P3 and P3b expect.

        Args:
            decay_interval: The seconds between ticks.

        Returns:
            The timely deliveries a second that keep a mesh peer at the threshold after each tick.
            It is 0 if neither term has a weight, and infinite if the counter's cap is too low.
        """
        own = self.params
        is_on = own.mesh_message_deliveries_weight or own.mesh_failure_penalty_weight
        decay, threshold = own.mesh_message_deliveries_decay, own.mesh_message_deliveries_threshold
        if not (is_on and own.topic_weight) or threshold <= 0 or decay >= 1:
            return 0.0
        if decay <= 0 or decay * own.mesh_message_deliveries_cap < threshold:
            return math.inf
        return threshold * (1 - decay) / decay / decay_interval


class TopicNames:
    """The names by which a key may choose topics.

    Attributes:
        short: For each topic, its name without the parts of a path that all of them share.
    """

    def __init__(self, params: ScoreParams) -> None:
        self.short = _short_names(params.topics)
        self._by_stem: dict[str, list[str]] = {}
        for full, short in self.short.items():
            self._by_stem.setdefault(stem_of(short), []).append(full)
        self._sets = self._by_stem | self.groups(params.topics)
        self._sets |= {short: [full] for full, short in self.short.items()}
        self._sets |= {full: [full] for full in self.short}

    def matching(self, name: str) -> list[str]:
        """Find the topics that a user means.

        Args:
            name: A topic's full or short name, a group's, what numbered topics have before their
                numbers, or a pattern with `*`.

        Returns:
            Their full names.

        Raises:
            InputError: If there is none.
        """
        if name in self._sets:
            return self._sets[name]
        found = [
            full
            for full, short in self.short.items()
            if fnmatch.fnmatchcase(full, name) or fnmatch.fnmatchcase(short, name)
        ]
        if not found:
            stems = dict.fromkeys(map(stem_of, self.short.values()))
            raise InputError(f"unknown topic {quote(name)}. {suggest(name, stems)}")
        return found

    def groups(self, traits: Mapping[str, Hashable]) -> dict[str, list[str]]:
        """Put topics with the same traits together, if there are many.

        Args:
            traits: For each topic, by its full name.

        Returns:
            The members of each group or single topic, by its name.
        """
        alike: dict[Hashable, list[str]] = defaultdict(list)
        for full, own in traits.items():
            alike[own].append(full)
        found: dict[str, list[str]] = {}
        for full, own in traits.items():
            members = alike[own]
            if len(members) < MIN_GROUP:
                found[self.short[full]] = [full]
            elif full == members[0]:
                stem = stem_of(self.short[full])
                is_whole = members == self._by_stem[stem] and stem not in self.short.values()
                name = stem if is_whole else f"like_{self.short[full]}"
                found[_unused(name, {*found, *self.short.values()})] = members
        return found


def stem_of(name: str) -> str:
    """A short name without the number at its end."""
    return name.rstrip("0123456789").rstrip("_") or name


def _short_names(topics: Iterable[str]) -> dict[str, str]:
    paths = {name: [part for part in name.split("/") if part] for name in topics}
    uses = Counter(part for parts in paths.values() for part in {*parts})
    found: dict[str, str] = {}
    for name, parts in paths.items():
        own = [part for part in parts if uses[part] < len(paths)] or parts
        words = re.sub(r"\W+", "_", "_".join(own)).strip("_")[-MAX_NAME_LENGTH:] or "topic"
        found[name] = _unused(words, {*found.values(), *paths} - {name})
    return found


def _unused(name: str, taken: set[str]) -> str:
    numbered = (f"{name}_{number}" for number in range(2, len(taken) + 3))
    return name if name not in taken else next(each for each in numbered if each not in taken)
