"""Write score parameters back, as the user's file has them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from tomlkit.exceptions import TOMLKitError

from repgym.envs.errors import InputError
from repgym.envs.gossip.score.names import FIELDS, HEADINGS, Field
from repgym.envs.gossip.score.params import Address, ScoreParams
from repgym.envs.gossip.score.reading import UNSCORED, ScoreFile, read_text_of
from repgym.envs.gossip.score.syntax import Place, Syntax, dumped, edited, nested
from repgym.envs.gossip.score.values import NANOS, written_value

# A YAML file may repeat a value by an alias, so one edit can call for another.
MAX_PASSES = 5


def rewritten(original: ScoreFile, params: ScoreParams) -> str:
    """Put other values in a file.

    Args:
        original: The file as it was read. It is not touched.
        params: The new values, for the same topics.

    Returns:
        Its text, with its comments, order and other content. A field that it left out is added if
        its value has changed. If its aliases allow no such edit, the text is that of a `new_file`.
    """
    target, found = params.values(), original
    with suppress(InputError, TOMLKitError, LookupError):
        for attempt in range(MAX_PASSES):
            now = found.params.values()
            changes = {a: v for a, v in target.items() if not _is_same(FIELDS[a[1]], v, now[a])}
            if not changes:
                return found.file.text.replace("\n", original.line_end)
            text = edited(found.file.text, found.syntax, _placed(found, changes), attempt > 0)
            found = read_text_of(replace(found.file, text=text), found.syntax, validated=False)
    return new_file(params._replace(implementation=original.params.implementation), original.syntax)


def new_file(params: ScoreParams, syntax: Syntax) -> str:
    """Write all the parameters under their implementation's names and in its units.

    Args:
        params: What to write.
        syntax: JSON, YAML or TOML.

    Returns:
        The text.
    """
    own, values = params.implementation, dict[Place, Any]()
    for (topic, name), value in params.values().items():
        field = FIELDS[name]
        # Go sets flood publishing by an option, which is in none of its structs.
        is_needed = field.kind != "flag" or value or (own != "go" and topic is None)
        if own in field.spellings and is_needed and not (topic and params.topics == UNSCORED):
            table = (*HEADINGS[own][field.section], *([topic] if topic else []))
            values[*table, field.spelled(own)] = written_value(field, value, own)
    return dumped(nested(values), syntax)


def _is_same(field: Field, one: float, other: float) -> bool:
    return round(one * NANOS) == round(other * NANOS) if field.kind == "duration" else one == other


def _placed(found: ScoreFile, changes: Mapping[Address, Any]) -> dict[Place, Any]:
    """Each change as the file would have it, down to the numbers within a duration."""
    own, placed = found.params.implementation, dict[Place, Any]()
    durations = [e for (_, name), e in found.entries.items() if FIELDS[name].kind == "duration"]
    # A bare 0 shows no form.
    usual = next((each.value for each in durations if each.value not in (0, "0")), None)
    for address, value in changes.items():
        field, entry = FIELDS[address[1]], found.entries.get(address)
        like = entry.value if entry and entry.value not in (0, "0") else usual
        place = entry.place if entry else _new_place(found, address)
        written = written_value(field, value, own, like)
        has_parts = entry is not None and isinstance(entry.value, dict | list)
        if has_parts and isinstance(written, dict | list):
            parts = written.items() if isinstance(written, dict) else enumerate(written)
            placed |= {(*place, key): part for key, part in parts}
        else:
            placed[place] = written
    return placed


def _new_place(found: ScoreFile, address: Address) -> Place:
    """Beside the file's other fields of that kind, or else in a new table."""
    topic, own, field = address[0], found.params.implementation, FIELDS[address[1]]
    kin = [
        entry
        for (entry_topic, name), entry in found.entries.items()
        if entry_topic == topic and FIELDS[name].section == field.section
    ]
    if topic is not None:
        table = found.topics[topic]
    elif kin:
        table = kin[0].place[:-1]
    elif field.section == "score" and found.topics:
        table = next(iter(found.topics.values()))[:-2]
    else:
        table = (*_outer_table(found), *HEADINGS[own][field.section])
    name = field.spelled(own)
    written = [entry.name for entry in found.entries.values()]
    if own == "go" and all(each.islower() for each in written):
        name = name.lower()
    return (*table, name.replace("_", "-") if any("-" in each for each in written) else name)


def _outer_table(found: ScoreFile) -> Place:
    """The table that holds the score's own table."""
    inner = [entry.place[: -3 if entry.topic else -1] for entry in found.entries.values()]
    return max(inner, key=len, default=())[:-1]
