"""JSON, YAML and TOML as plain data, and changes to their values that keep the rest of the text.

JSON is read as YAML, whose parser says where each value stands. So it may have what people add by
hand: comments, commas at the end, and names without quotes.
"""

import copy
import json
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, Literal

import tomlkit
import yaml

from repgym.envs.errors import printable, quote
from repgym.envs.files.text import TextFile
from repgym.envs.files.toml_text import PastLimitError, parse_toml, toml_item

Syntax = Literal["json", "yaml", "toml"]
# The keys and indices that lead to a value.
Place = tuple[str | int, ...]

SUFFIXES: Mapping[str, Syntax] = {
    ".json": "json",
    ".jsonc": "json",
    ".json5": "json",
    ".yaml": "yaml",
    ".yml": "yaml",
    ".toml": "toml",
}
MAX_VALUES, MAX_DEPTH = 100_000, 16
MERGE, NULLS = "<<", ("", "~", "null", "Null", "NULL")
STRING_OR_COMMENT = re.compile(
    r"""("(?:\\.|[^"\\\n])*+"?|'(?:\\.|[^'\\\n])*+'?)|//.*|/\*[\s\S]*?(?:\*/|\Z)"""
)
TOML_LINE = re.compile(r"""^[ \t]*+[\w."'-]++[ \t]*+=""", re.MULTILINE)
ANCHOR_AND_TAG = re.compile(r"(?:[&!]\S*\s+)*")


@dataclass
class Document:
    """A file's content. In JSON and YAML, every value but a table, a list or null is text.

    Attributes:
        data: Its tables, with what aliases and merges stand for.
        lines: Where each key stands, if the parser tells.
        reused: The places of tables that an alias repeats.
    """

    data: Any = None
    lines: dict[Place, int] = field(default_factory=dict)
    reused: set[Place] = field(default_factory=set)


def syntax_of(file: TextFile) -> Syntax:
    """What its name says or, failing that, its text."""
    suffixes = reversed(PurePath(file.member or file.name).suffixes)
    if named := next((SUFFIXES[s.lower()] for s in suffixes if s.lower() in SUFFIXES), None):
        return named
    if file.text.lstrip().startswith(("{", "/")):
        return "json"
    return "toml" if TOML_LINE.search(file.text) else "yaml"


def parse(file: TextFile, syntax: Syntax) -> Document:
    """Read a file's text.

    Raises:
        InputError: If it is not in that syntax, has a key twice, or is past a limit.
    """
    if syntax != "toml":
        return _YamlReader(file, syntax).document
    try:
        return Document(parse_toml(file.text.replace("\u00a0", " ")))
    except PastLimitError as failure:
        raise file.error(failure.line, str(failure)) from None
    except ValueError as failure:
        raise file.error(None, f"not valid TOML ({printable(str(failure)[:200])}).") from None


class _Composer(yaml.SafeLoader):
    """Gives an alias a node of its own, which has the alias's position and `is_alias`."""

    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()  # type: ignore[no-untyped-call]
        if self.depth > MAX_DEPTH:
            raise yaml.MarkedYAMLError(None, None, "it is nested too deeply", event.start_mark)
        self.depth += 1
        node = super().compose_node(parent, index)  # type: ignore[no-untyped-call]
        self.depth -= 1
        if isinstance(event, yaml.AliasEvent):
            node.is_reused, node = True, copy.copy(node)
            node.is_alias, node.start_mark, node.end_mark = True, event.start_mark, event.end_mark
        return node


def _composed(text: str, syntax: Syntax) -> Any:
    """The root node. What YAML would refuse is first blanked, which keeps all positions."""
    text = text.replace("\u00a0", " ")
    if syntax == "json":
        text = STRING_OR_COMMENT.sub(lambda found: found[1] or re.sub(".", " ", found[0]), text)
    # Only a tab that indents YAML stays, since its width is not known.
    spaced = r"\S.*|^[ \t]++(?=#|$)" if syntax == "yaml" else r".+"
    text = re.sub(spaced, lambda found: found[0].replace("\t", " "), text, flags=re.MULTILINE)
    return yaml.compose(text, _Composer)


class _YamlReader:
    """Turns nodes into a `Document`. No tag is acted on, so a file runs no code."""

    def __init__(self, file: TextFile, syntax: Syntax) -> None:
        self.file, self.document, self.values = file, Document(), 0
        try:
            root = _composed(file.text, syntax)
        except yaml.YAMLError as failure:
            mark = getattr(failure, "problem_mark", None)
            cause = printable(str(getattr(failure, "problem", None) or failure)[:200])
            line = mark and min(mark.line + 1, file.text.rstrip("\n").count("\n") + 1)
            raise file.error(line, f"not valid {syntax.upper()} ({cause}).") from None
        self.document.data = root and self._data(root, (), 0)

    def _data(self, node: Any, place: Place, depth: int) -> Any:
        self.values += 1
        if self.values > MAX_VALUES or depth > MAX_DEPTH:
            limits = f"{MAX_VALUES:,} values in {MAX_DEPTH} levels"
            raise self.file.error(None, f"past the limit of {limits}, with its aliases.")
        if isinstance(node, yaml.ScalarNode):
            return None if node.style is None and node.value in NULLS else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self._data(v, (*place, at), depth + 1) for at, v in enumerate(node.value)]
        if hasattr(node, "is_reused") and not hasattr(node, "is_alias"):
            self.document.reused.add(place)
        return self._table(node, place, depth)

    def _table(self, node: Any, place: Place, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in sorted(node.value, key=lambda pair: pair[0].value != MERGE):
            name, line = key.value, key.start_mark.line + 1
            if not isinstance(name, str):
                raise self.file.error(line, "a field's name must be text. Is this a template?")
            if name in own:
                raise self.file.error(line, f"{quote(name)} stands twice in one table.")
            if name != MERGE:
                self.document.lines[*place, name] = line
                own[name] = self._data(value, (*place, name), depth + 1)
                continue
            for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                if not isinstance(table := self._data(source, place, depth + 1), dict):
                    raise self.file.error(line, f"{MERGE} must name a table.")
                merged = table | merged
        return merged | own


def dumped(data: Mapping[str, Any], syntax: Syntax) -> str:
    """A new file's text."""
    if syntax == "json":
        return json.dumps(data, indent=2, ensure_ascii=False) + "\n"
    if syntax == "yaml":
        return str(yaml.safe_dump(data, sort_keys=False, allow_unicode=True))
    return tomlkit.dumps(data)


def nested(values: Mapping[Place, Any]) -> dict[Any, Any]:
    """Tables that hold each value at its place."""
    root: dict[Any, Any] = {}
    for (*headings, key), value in values.items():
        table = root
        for heading in headings:
            table = table.setdefault(heading, {})
        table[key] = value
    return root


def edited(text: str, syntax: Syntax, values: Mapping[Place, Any], may_add: bool) -> str:
    """Change some values, and nothing else of the text.

    Args:
        text: What `parse` has accepted.
        syntax: Its syntax.
        values: A number, a flag or text for each place.
        may_add: Whether to add a value that is missing, or that stands elsewhere behind an alias.

    Returns:
        The new text. In YAML, whatever repeats a changed value has changed with it.
    """
    if syntax == "toml":
        document = tomlkit.parse(text.replace("\u00a0", " "))
        _update_toml(document, nested(values))
        return document.as_string()
    edits: dict[tuple[int, int], str] = {}
    additions: dict[Any, dict[Place, Any]] = defaultdict(dict)
    root = _composed(text, syntax)
    for place, value in values.items():
        node, rest = _deepest(root, place)
        if not (rest or hasattr(node, "is_alias")) or (may_add and not rest):
            edits |= _replacement(text, node, value, syntax)
        elif may_add:
            additions[node][rest] = value
    for node, added in additions.items():
        edits |= _addition(text, node, nested(added), syntax)
    for (start, end), new in sorted(edits.items(), reverse=True):
        text = text[:start] + new + text[end:]
    return text


def _update_toml(table: Any, values: Mapping[Any, Any]) -> None:
    for key, value in values.items():
        if isinstance(value, dict) and (isinstance(key, int) or key in table):
            _update_toml(table[key], value)
        else:
            table[key] = toml_item(value)


def _deepest(node: Any, place: Place) -> tuple[Any, Place]:
    """The last node on the way to a place that is written there, and the rest of the way."""
    while place and not (hasattr(node, "is_alias") or isinstance(node, yaml.ScalarNode)):
        is_table = isinstance(node, yaml.MappingNode)
        inner = {k.value: v for k, v in node.value} if is_table else dict(enumerate(node.value))
        if place[0] not in inner:
            break
        node, place = inner[place[0]], place[1:]
    return node, place


def _replacement(text: str, node: Any, value: Any, syntax: Syntax) -> dict[tuple[int, int], str]:
    start, end = node.start_mark.index, node.end_mark.index
    kept = ANCHOR_AND_TAG.match(text, start, end)
    new, mark = _flow(value, syntax), getattr(node, "style", None)
    if mark in ("'", '"') or (mark is None and syntax == "yaml" and isinstance(value, str)):
        new = new.strip('"').join([mark or ""] * 2)
    return {(kept.end() if kept else start, end): new if start < end else f" {new}"}


def _addition(
    text: str, node: Any, added: dict[Any, Any], syntax: Syntax
) -> dict[tuple[int, int], str]:
    start, end = node.start_mark.index, node.end_mark.index
    entries = [_flow({key: value}, syntax)[1:-1] for key, value in added.items()]
    if hasattr(node, "is_alias"):
        return {(start, end): f"{{{MERGE}: {text[start:end]}, {', '.join(entries)}}}"}
    if not (isinstance(node, yaml.MappingNode) and node.value):
        return _replacement(text, node, added, syntax)
    first = node.value[0][0].start_mark
    before = text[first.index - first.column : first.index]
    if not node.flow_style:
        between = "\n" + " " * first.column
    else:
        between = ", " if before.strip() else f",\n{before}"
    return {(first.index, first.index): "".join(each + between for each in entries)}


def _flow(value: Any, syntax: Syntax) -> str:
    """A value on one line."""
    if not isinstance(value, dict):
        # Some YAML libraries take 1e-05 for text.
        return re.sub(r"^(-?\d+)e", r"\1.0e", json.dumps(value, ensure_ascii=False))
    entries = []
    for key, each in value.items():
        is_bare = syntax == "yaml" and re.fullmatch(r"[A-Za-z][\w-]*", str(key))
        entries.append(f"{key if is_bare else _flow(key, syntax)}: {_flow(each, syntax)}")
    return f"{{{', '.join(entries)}}}"
