"""Read a user's file of score parameters, and the copy of it that a scenario keeps."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any

from repgym.envs.errors import InputError, printable, quote
from repgym.envs.files.text import FilePath, TextFile, checked_path, decode, unpack
from repgym.envs.gossip.score.finding import KNOWN, Contents, Entry, dotted
from repgym.envs.gossip.score.names import FIELDS, Field
from repgym.envs.gossip.score.params import (
    DEFAULT_TOPICS,
    DEFAULTS,
    TITLES,
    ZERO_TOPIC,
    Address,
    Implementation,
    ScoreParams,
    TopicParams,
)
from repgym.envs.gossip.score.syntax import Place, Syntax, parse, syntax_of
from repgym.envs.gossip.score.validation import validate
from repgym.envs.gossip.score.values import read_value

MAX_FILE_BYTES, MAX_LISTED = 2**20, 5
# A network needs a topic, so a file without any is given this one.
UNSCORED = {"unscored": ZERO_TOPIC._replace(skip_atomic_validation=True)}
TOPIC_PREFIX = "topics."
WHOLE_SECTIONS = {"thresholds": "all thresholds", "mesh": "the mesh's parameters"}


@dataclass(frozen=True)
class ScoreFile:
    """A file as it was read.

    Attributes:
        path: Where it is, or None if it was given as a dict.
        file: Its name and its text.
        syntax: JSON, YAML or TOML.
        line_end: What ends its lines.
        params: What it says, with its implementation's defaults for the rest.
        entries: Where each value stands, and how it is written.
        topics: Where each topic's table stands.
        notes: What the model assumes or leaves out, in sentences.
    """

    path: Path | None
    file: TextFile
    syntax: Syntax
    line_end: str
    params: ScoreParams
    entries: Mapping[Address, Entry]
    topics: Mapping[str, Place]
    notes: tuple[str, ...]

    @property
    def name(self) -> str:
        """Its name, without its folder."""
        return PurePath(self.file.member or self.file.name).name


def read_score(source: FilePath | Mapping[str, Any]) -> ScoreFile:
    """Read score parameters under the names of Go, Rust or JS.

    Args:
        source: A JSON, YAML or TOML file, or what such a file would hold.

    Returns:
        The validated parameters, and where they stand.

    Raises:
        InputError: If the file cannot be read, is ambiguous, or has a field or a value that is not
            allowed. The message names the field as the file does.
    """
    if isinstance(source, Mapping):
        try:
            text = json.dumps(source, indent=2, ensure_ascii=False, default=str)
        except (TypeError, ValueError, RecursionError) as failure:
            raise InputError(f"score must hold only what a file could ({failure}).") from None
        return read_text_of(TextFile("score.json", text), "json")
    file, content = unpack(source, MAX_FILE_BYTES)
    file = decode(file, content)
    found = read_text_of(file, syntax_of(file))
    line_end = "\r\n" if b"\r\n" in content else "\n"
    return replace(found, path=checked_path(source).resolve(), line_end=line_end)


def read_text_of(file: TextFile, syntax: Syntax, validated: bool = True) -> ScoreFile:
    """As `read_score`, for a text."""
    if not file.text.strip():
        raise file.error(None, "the file is empty.")
    contents = Contents(file, parse(file, syntax))
    own = contents.implementation
    entries: dict[Address, Entry] = {}
    values: dict[Address, Any] = {}
    for entry in contents.entries:
        # Outside a topic, Go's SkipAtomicValidation spares only what the model cannot do without.
        if (field := KNOWN[entry.name]) is None or (field.section == "topics" and not entry.topic):
            continue
        if (other := entries.setdefault((entry.topic, field.name), entry)) is not entry:
            both = f"{dotted(other.place)} and {dotted(entry.place)}"
            raise contents.error(entry.place, f"{both} set the same thing. Keep one.")
        try:
            values[entry.topic, field.name] = read_value(field, entry.value, own)
        except ValueError as failure:
            raise contents.error(entry.place, f"{_as_written(entry)} {failure}") from None
    topics = dict.fromkeys(contents.topics, DEFAULT_TOPICS[own]) or UNSCORED
    params = DEFAULTS[own]._replace(topics=topics).with_values(values)

    def shown(address: Address) -> str:
        if address in entries:
            return _as_written(entries[address])
        topic, name = address
        place = (*contents.topics.get(topic or "", ()), FIELDS[name].spelled(own))
        value = in_words(FIELDS[name], params.values()[address])
        return f"{dotted(place)} (left out, so {value} in {TITLES[own]})"

    try:
        if validated:
            validate(params, shown)
    except InputError as failure:
        raise file.error(None, str(failure)) from None
    found = ScoreFile(None, file, syntax, "\n", params, entries, contents.topics, ())
    return replace(found, notes=_notes(found, contents))


def in_words(field: Field, value: float) -> str:
    """A value that has been read, for a message."""
    return f"{value:.7g}{' s' * (field.kind == 'duration')}"


def _as_written(entry: Entry) -> str:
    text = quote(entry.value)
    is_one_word = isinstance(entry.value, str) and entry.value.split() == [entry.value]
    return f"{dotted(entry.place)} = {text[1:-1] if is_one_word else text}"


def listed(names: list[str]) -> str:
    """The first few names, for a sentence."""
    more = f" and {len(names) - MAX_LISTED} more" if len(names) > MAX_LISTED else ""
    return printable(", ".join(names[:MAX_LISTED])) + more


def _notes(found: ScoreFile, contents: Contents) -> tuple[str, ...]:
    own, name, notes = contents.implementation, printable(found.name), []
    if not found.topics:
        notes.append(f"{name} scores no topic, so the model has one that is not scored.")
    given = {FIELDS[field].section for _, field in found.entries}
    names = [words for section, words in WHOLE_SECTIONS.items() if section not in given]
    for topic, field_name in found.params.values():
        field = FIELDS[field_name]
        is_due = field.section in given - {"mesh"} or field.section not in WHOLE_SECTIONS
        is_missing = (topic, field_name) not in found.entries and topic in (None, *found.topics)
        if is_due and is_missing and field.kind != "flag":
            names.append(field.spelled(own))
    if names:
        zeros = " For the score and its thresholds, those are 0." * (own == "go")
        left_out = listed([*dict.fromkeys(names)])
        notes.append(f"{name} leaves out {left_out}, so {TITLES[own]}'s defaults apply.{zeros}")
    is_set = (e for e in contents.entries if e.value and e.value not in ("0", "false"))
    unused = [entry.name for entry in is_set if KNOWN[entry.name] is None]
    if unused:
        notes.append(f"The model does not use {listed([*dict.fromkeys(unused)])} of {name}.")
    return tuple(notes)


def copy_of(found: ScoreFile) -> dict[str, Any]:
    """What a scenario keeps of a file, which has none of its other content.

    A topic that is scored like an earlier one has only that one's name.
    """
    params, firsts = found.params, dict[TopicParams, str]()
    table: dict[str, Any] = {"implementation": params.implementation, "notes": [*found.notes]}
    table |= params.shared()
    for name, topic in params.topics.items():
        first = firsts.setdefault(topic, name)
        table[TOPIC_PREFIX + name] = topic._asdict() if first == name else first
    return table


def read_copy(table: Mapping[str, Any]) -> tuple[ScoreParams, tuple[str, ...]]:
    """The parameters of a `copy_of`, which are not yet validated, and its notes.

    Raises:
        InputError: If it is damaged.
    """
    topics: dict[str, TopicParams] = {}
    try:
        own: Implementation = table["implementation"]
        notes = tuple(printable(note) for note in table["notes"])
        shared = {name: table[name] for name in DEFAULTS[own].shared()}
        for key in (each for each in table if each not in (*shared, "implementation", "notes")):
            given, name = table[key], key[key.index(TOPIC_PREFIX) + len(TOPIC_PREFIX) :]
            is_repeat = isinstance(given, str)
            topics[name] = topics[given] if is_repeat else TopicParams(**_read(given))
        values: dict[Address, Any] = {(None, name): v for name, v in _read(shared).items()}
    except (LookupError, TypeError, ValueError, AttributeError) as failure:
        raise InputError(
            f"the table score_file is damaged ({printable(str(failure)[:200])}). Remove it, and "
            "set score to the file."
        ) from None
    return DEFAULTS[own]._replace(topics=topics or UNSCORED).with_values(values), notes


def _read(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: read_value(FIELDS[name], given, None) for name, given in values.items()}
