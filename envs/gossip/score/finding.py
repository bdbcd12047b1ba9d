"""Find the score's fields in a file, whatever its tables are called, and tell whose names they are.

A table that holds one field of the score must hold nothing unknown. Any other table is left alone,
unless it looks as if it were meant for the score.
"""

import difflib
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from repgym.envs.errors import InputError, printable, quote, suggest
from repgym.envs.files.text import TextFile
from repgym.envs.gossip.score.names import BY_FOLDED_NAME, FIELDS, IN_FILES, Field, folded
from repgym.envs.gossip.score.params import TITLES, Implementation
from repgym.envs.gossip.score.syntax import Document, Place

KNOWN = {name: field for names in IN_FILES.values() for name, field in names.items()}
TOPICS_HEADING = re.compile(r"topics|topics?(?:score)?param(?:eter)?s")
SCORE_HEADING = re.compile(
    r"(?:(?:peer)?score|gossipsub)(?:thresholds?|param(?:eter)?s)|thresholds?|mesh"
)
REMARK = re.compile(r"[_$#/].*|name|version|description|comments?|notes?", re.I | re.S)
TOPIC_NAME_KEYS = ("name", "topic")
# How like a field's name an unknown one must be, to count as a misspelling of it.
LIKENESS = 0.85


class Entry(NamedTuple):
    """A value in a file. `topic` is None outside the topics."""

    place: Place
    topic: str | None
    value: Any

    @property
    def name(self) -> str:
        return str(self.place[-1])


def dotted(place: Place) -> str:
    """A place, for a message."""
    return printable(".".join(map(str, place)))


class Contents:
    """What a file says of the score.

    Attributes:
        entries: The fields, with those that the model leaves out.
        topics: The place of each topic's table, by its name.
        implementation: Whose names they have.

    Raises:
        InputError: If a field is unknown or misplaced, or the implementation cannot be told.
    """

    def __init__(self, file: TextFile, document: Document) -> None:
        self._file, self._document = file, document
        self.entries: list[Entry] = []
        self.topics: dict[str, Place] = {}
        self._unknown: list[Entry] = []
        self._visit(document.data, ())
        candidates = self._candidates()
        for entry in self._unknown:
            raise self._unknown_field(entry, candidates)
        if not self.entries:
            raise file.error(
                None,
                "holds no field of a peer score, such as Go's TopicScoreCap, Rust's "
                "topic_score_cap or JS's topicScoreCap.",
            )
        if len(candidates) > 1:
            names = " and ".join(TITLES[each] for each in candidates)
            raise file.error(
                None,
                f"its names are those of both {names}, whose defaults and units differ. Add a "
                "field that tells them apart, such as DecayToZero or decayToZero.",
            )
        self.implementation = candidates[0]

    def error(self, place: Place, cause: str) -> InputError:
        return self._file.error(self._document.lines.get(place), cause)

    def _visit(self, table: Any, place: Place) -> None:
        items = _items(table)
        fields = [field for key in items if (field := _modelled(key))]
        if any(field.section == "topics" and field.kind != "flag" for field in fields):
            if place in self._document.reused:  # A template, which topics name by an alias.
                return
            raise self.error(
                place,
                f"{dotted(place) or 'the file'} has a topic's fields outside the table of topics. "
                'Put them in a table "topics", under the name of their topic.',
            )
        heading = folded(str(place[-1])) if place else ""
        is_strict = bool(fields or SCORE_HEADING.fullmatch(heading))
        for key, value in items.items():
            entry = Entry((*place, key), None, value)
            if TOPICS_HEADING.fullmatch(folded(str(key))) and _may_be_topics(value):
                self._visit_topics(value, entry.place)
            elif key in KNOWN and (is_strict or not _has_fields(value)):
                self.entries += [entry] if is_strict else []
            elif _has_fields(value):
                self._visit(value, entry.place)
            elif _is_misspelt(str(key)):
                self._unknown.append(entry)
            elif not REMARK.fullmatch(str(key)) and value != {}:
                # At the top, a table of something else may stand beside the score's fields.
                is_table = bool(_items(value)) and "secs" not in value
                is_heading = is_table and SCORE_HEADING.fullmatch(folded(str(key)))
                if is_strict and not (is_heading or (is_table and not place)):
                    self._unknown.append(entry)
                else:
                    self._visit(value, entry.place)

    def _visit_topics(self, topics: Any, place: Place) -> None:
        for key, table in _items(topics).items():
            own = (*place, key)
            if isinstance(key, str) and REMARK.fullmatch(key) and isinstance(table, str):
                continue
            if not isinstance(table, dict):
                raise self.error(own, f"{dotted(own)} must be a table of one topic's fields.")
            naming = [each for each in table if each.lower() in TOPIC_NAME_KEYS]
            name = key if isinstance(key, str) else table[naming[0]] if naming else None
            if not (isinstance(name, str) and name.strip()):
                raise self.error(own, f'{dotted(own)} needs a "name" for its topic.')
            if self.topics.setdefault(name, own) != own:
                raise self.error(own, f"the topic {quote(name)} stands twice.")
            for field_name, value in table.items():
                entry, field = Entry((*own, field_name), name, value), _modelled(field_name)
                is_remark = field_name in naming or REMARK.fullmatch(field_name)
                if field and field.section == "topics":
                    self.entries.append(entry)
                elif field:
                    cause = f"{field_name} is for all topics. Move it out of {dotted(own)}."
                    raise self.error(entry.place, cause)
                elif not is_remark or _is_misspelt(field_name):
                    self._unknown.append(entry)

    def _candidates(self) -> list[Implementation]:
        """The implementations that have all of its names."""
        left, witness = [*TITLES], None
        for entry in self.entries:
            owners = [each for each in TITLES if entry.name in IN_FILES[each]]
            shared = [each for each in left if each in owners]
            if witness and not shared:
                one, other = (" and ".join(TITLES[i] for i in each) for each in (owners, left))
                raise self.error(
                    entry.place,
                    f"{entry.name} is a name in {one}, but {witness.name} is one in {other}. Use "
                    "one implementation's names, since their defaults and units differ.",
                )
            if shared != left:
                left, witness = shared, entry
        return left

    def _unknown_field(self, entry: Entry, candidates: list[Implementation]) -> InputError:
        where = f" in {dotted(entry.place[:-1])}" if entry.place[1:] else ""
        if entry.value is None and entry.name.isdigit():
            cause = f"a number{where} has a comma. Write decimals with a point, and no other mark."
            return self.error(entry.place, cause)
        fields = [f for f in FIELDS.values() if (f.section == "topics") == bool(entry.topic)]
        nearest = _nearest(entry.name, 0.6)
        if entry.topic and "rate" in entry.name.lower():
            hint = "Give a topic's traffic with --set rates.TOPIC=RATE."
        elif nearest in fields:
            spellings = dict.fromkeys(quote(nearest.spelled(each)) for each in candidates)
            hint = f"Did you mean {' or '.join(spellings)}?"
        else:
            own = candidates[0]
            hint = suggest("", [each.spelled(own) for each in fields if own in each.spellings])
        return self.error(entry.place, f"unknown field {quote(entry.name)}{where}. {hint}")


def _modelled(key: str | int) -> Field | None:
    return KNOWN.get(str(key))


def _items(value: Any) -> Mapping[Any, Any]:
    """The contents of a table, or of a list of tables."""
    if isinstance(value, list) and any(isinstance(each, dict) for each in value):
        return dict(enumerate(value))
    return value if isinstance(value, dict) else {}


def _may_be_topics(value: Any) -> bool:
    """A list of names alone is no table of topics, and only says what to subscribe to."""
    return value is None or (isinstance(value, dict | list) and (not value or bool(_items(value))))


def _keys_within(value: Any) -> Iterator[str | int]:
    for key, inner in _items(value).items():
        yield key
        yield from _keys_within(inner)


def _has_fields(value: Any) -> bool:
    return any(_modelled(key) or key in ("topics", "Topics") for key in _keys_within(value))


def _nearest(name: str, likeness: float) -> Field | None:
    found = difflib.get_close_matches(folded(name)[:60], BY_FOLDED_NAME, 1, likeness)
    return BY_FOLDED_NAME[found[0]] if found else None


def _is_misspelt(name: str) -> bool:
    return len(name) > 2 and _nearest(name, LIKENESS) is not None
