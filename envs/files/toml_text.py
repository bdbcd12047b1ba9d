"""Read TOML within limits that keep that quick, and write values that read back the same."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np
import tomlkit
from tomlkit.items import Item

from repgym.envs.settings import AUTOMATIC

MAX_KEY_PARTS, MAX_KEYS, MAX_ITEMS, MAX_NESTING = 8, 10_000, 500_000, 16
STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\[\s\S]|"(?!"")|[^"\\])*+"{0,5}|"(?:\\.|[^"\\\n])*+"?|#.*'''
    r"""|'''(?:'(?!'')|[^'])*+'{0,5}|'[^'\n]*+'?"""
)
LONG_KEY = re.compile(rf"(?:\.[^.,=\n]*+){{{MAX_KEY_PARTS}}}")
TABLE_HEADING = re.compile(r"^[ \t]*\[[^,\n]*\][ \t]*$", re.MULTILINE)


class PastLimitError(ValueError):
    """The text is too large or too deep. `line` says where, if that is in one place."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


def parse_toml(text: str) -> dict[str, Any]:
    """Read TOML. The time and memory of `tomllib` grow as the square of a key's parts.

    Raises:
        PastLimitError: If the text is past one of this module's limits.
        ValueError: If it is not TOML.
    """
    bare = STRING_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    if key := LONG_KEY.search(bare):
        cause = f"a dotted key is past the limit of {MAX_KEY_PARTS} parts."
        raise PastLimitError(cause, bare.count("\n", 0, key.start()) + 1)
    if bare.count("=") + len(TABLE_HEADING.findall(bare)) > MAX_KEYS:
        raise PastLimitError(f"past the limit of {MAX_KEYS:,} keys and tables.")
    if bare.count(",") > MAX_ITEMS:
        raise PastLimitError(f"its lists are past the limit of {MAX_ITEMS:,} items.")
    depth = 0
    for bracket in re.finditer(r"[][{}]", bare):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > MAX_NESTING:
            cause = f"lists and tables are nested past the limit of {MAX_NESTING} levels."
            raise PastLimitError(cause, bare.count("\n", 0, bracket.start()) + 1)
    return tomllib.loads(text)


def toml_item(value: Any) -> Item:
    """A value that fits on one line. None is "auto", and what TOML has no type for becomes text."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(map(toml_item, value))
        return array
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({str(key): toml_item(each) for key, each in value.items()})
        return table
    if isinstance(value, bool | int | float):
        return tomlkit.item(value)
    return tomlkit.string(AUTOMATIC if value is None else str(value))


def toml_text(item: Item | tomlkit.TOMLDocument) -> str:
    """TOML allows invisible characters in strings, but editors and terminals would act on them."""
    return re.sub(r"[^\n -~]", lambda found: _visible(found[0]), item.as_string())


def _visible(letter: str) -> str:
    if letter.isprintable():
        return letter
    # A file's name that is not Unicode holds surrogates, which TOML cannot express.
    code = 0xFFFD if 0xD800 <= ord(letter) <= 0xDFFF else ord(letter)
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"
