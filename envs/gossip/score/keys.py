"""The keys with which `--set score.KEY=VALUE` and the studies name score parameters."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from repgym.envs.errors import InputError, printable, quote, suggest
from repgym.envs.gossip.score.finding import KNOWN
from repgym.envs.gossip.score.names import BY_FOLDED_NAME, FIELDS, Field, folded
from repgym.envs.gossip.score.params import TITLES, Address, Implementation, ScoreParams
from repgym.envs.gossip.score.reading import in_words
from repgym.envs.gossip.score.topics import TopicNames
from repgym.envs.gossip.score.validation import validate
from repgym.envs.gossip.score.values import PER_SECOND, read_value

IMPLEMENTATION = "implementation"
TOPIC_KEY = re.compile(r"(?:[^.]+\.)*?topic(?:s|\w*params)\.(.+)", re.I | re.S)
MAX_NESTING = 8


class Key(NamedTuple):
    """What a key stands for.

    Attributes:
        field: The parameter.
        addresses: One for each topic that the key names, or one outside the topics.
        style: Whose unit a duration has as a bare number. None stands for seconds.
    """

    field: Field
    addresses: list[Address]
    style: Implementation | None

    def value_in(self, params: ScoreParams) -> float | None:
        """Its value in its own unit, or None if its topics differ."""
        values = params.values()
        value, *others = {values[each] for each in self.addresses}
        if self.style and self.field.kind == "duration":
            value = round(value * PER_SECOND[self.style], 6)
        return None if others else value


def parse_key(key: str, names: TopicNames) -> Key:
    """Read what follows `score.`: any tables, and a field by our name or an implementation's.

    Raises:
        InputError: If it names no field, or no topic for a topic's field.
    """
    table, _, name = key.rpartition(".")
    topic, shown = TOPIC_KEY.fullmatch(table), quote(f"score.{key}")
    if (field := BY_FOLDED_NAME.get(folded(name))) is None:
        if name in KNOWN:
            raise InputError(f"{shown} would have no effect, since the model leaves it out.")
        own = [each.name for each in FIELDS.values() if (each.section == "topics") == bool(topic)]
        snake_case = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)
        raise InputError(f"unknown field {quote(name)} in {shown}. {suggest(snake_case, own)}")
    if (field.section == "topics") != bool(topic):
        usual = f"score.{field.key('TOPIC')}"
        raise InputError(f"{shown} is in the wrong table. Write it as {usual}.")
    style: Implementation | None = None
    if not re.search(r"[-_]", name):
        style = "js" if name == field.spellings.get("js") else "go"
    topics = names.matching(topic[1].strip("\"'")) if topic else [None]
    return Key(field, [(each, field.name) for each in topics], style)


def flattened(table: Mapping[Any, Any], depth: int = 0) -> dict[str, Any]:
    """Tables within a table as dotted keys. A duration's `{secs, nanos}` stays whole."""
    found: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and value and "secs" not in value and depth < MAX_NESTING:
            found |= {f"{key}.{inner}": v for inner, v in flattened(value, depth + 1).items()}
        else:
            found[str(key)] = value.tolist() if isinstance(value, np.generic) else value
    return found


def changed(params: ScoreParams, options: Mapping[str, Any], names: TopicNames) -> ScoreParams:
    """Apply the user's changes in their order, and validate the result.

    Raises:
        InputError: If a key or a value is not allowed. It is named as the user wrote it.
    """
    values: dict[Address, Any] = {}
    written: dict[Address, str] = {}
    result = params
    for key, given in options.items():
        text = f"score.{printable(key)} = {quote(given)}"
        if key == IMPLEMENTATION:
            if (own := next((each for each in TITLES if each == given), None)) is None:
                raise InputError(f"{text} is not allowed. {suggest(given, TITLES)}")
            result = result._replace(implementation=own)
            continue
        field, addresses, style = parse_key(key, names)
        try:
            values |= dict.fromkeys(addresses, read_value(field, given, style))
        except ValueError as failure:
            raise InputError(f"{text} {failure}") from None
        written |= dict.fromkeys(addresses, text)
    result = result.with_values(values)

    def shown(address: Address) -> str:
        topic, field = address[0], FIELDS[address[1]]
        key = field.key(topic and names.short[topic])
        return written.get(address) or f"score.{key} = {in_words(field, result.values()[address])}"

    validate(result, shown)
    return result
