"""Where a text file's table starts: its titles, its header and its width."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from repgym.envs.data import headings
from repgym.envs.data.numbers import is_number
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.rows import (
    COMMENT,
    MAX_LINE_LENGTH,
    MAX_TITLES,
    SEPARATORS,
    Row,
    find_separator,
    opening_rows,
)
from repgym.envs.data.times import looks_like_time
from repgym.envs.errors import quote
from repgym.envs.files.text import TextFile

MAX_COLUMNS, HEAD_LENGTH = 2000, 2**16
KONECT = re.compile(r"\s*%[ \t]*(sym|asym|bip)[ \t]+(\w+)")
EXCEL_HINT = re.compile(r'"?sep=([\t;|, ])"?[,;\t]*(?=\n)')
# networkx ends each line with the edge's attributes, and leaves tuples of numbers unquoted.
ATTRIBUTES = re.compile(r"[ \t,;|]\{(?:'.*)?\}[ \t]*$", re.MULTILINE)
TUPLE = re.compile(r"\([^()\n]*\)")
TWO_TUPLES = re.compile(rf"(?:\s|#.*)*+{TUPLE.pattern} {TUPLE.pattern}(?!\S)")
END_COMMENT = re.compile(r'^([^"#%\n]*[^"#%\s])[ \t]+#(?:[ \t].*)?$', re.MULTILINE)


@dataclass(frozen=True)
class Layout:
    """The body starts at line `start`. Its rows may be narrower than `width` if `may_be_short`."""

    file: TextFile
    separator: str
    header: Row | None
    above: list[Row]
    start: int
    width: int
    may_be_short: bool
    is_numeric: bool


def find_layout(file: TextFile, options: ReadOptions, min_columns: int) -> Layout:
    """Judge a table by its first rows."""
    has_attributes = ATTRIBUTES.search(file.text, 0, HEAD_LENGTH) is not None
    file = replace(file, text=ATTRIBUTES.sub("", file.text)) if has_attributes else file
    file, separator = _separated(file, options.separator, min_columns)
    rows = opening_rows(file, separator)
    filled = [row for row in rows if not COMMENT.match(row.text)]
    if not filled:
        cause = "there are only comments, and no rows of data." if rows else "the file is empty."
        raise file.error(rows[-1].line if rows else None, cause)
    plain = [row for row in filled if not row.is_marked] or filled
    # In a tie the later width wins, since titles come first, unless the first row is all numbers.
    ordered = plain if all(map(is_number, plain[0].fields)) else plain[::-1]
    widths = Counter(len(row.fields) for row in ordered if len(row.fields) >= min_columns)
    if not widths:
        raise file.error(
            plain[0].line,
            f"{quote(plain[0].text)} has {len(plain[0].fields)} of the {min_columns} columns "
            "needed. Separate them with commas, semicolons, tabs or spaces.",
        )
    # networkx does not quote names with spaces, so its wider rows must be refused.
    width = 2 if has_attributes and separator == "space" else widths.most_common(1)[0][0]
    last = [row for row in plain[len(plain) // 2 :] if len(row.fields) >= width] or plain
    is_numeric = 2 * sum(row.holds_a_number for row in last) >= len(last)

    header, start = _find_header(rows, filled, width, is_numeric, separator, options.column_names)
    names_only_ends = options.columns and not {"score", "weight"}.intersection(options.columns)
    is_ragged = separator == "space" and bool(names_only_ends or KONECT.match(file.text))
    if is_ragged:
        width = max([4, *(len(row.fields) for row in plain if row.line >= start)])
    width = max(width, len(header.fields) if header else 0)
    if width > MAX_COLUMNS:
        limit = f"{width:,} columns is past the limit of {MAX_COLUMNS:,}"
        raise file.error(start, f"{limit}. Save an adjacency matrix as an edge list.")
    above = [row for row in rows if row.line < start and not (header and row.line == header.line)]
    may_be_short = bool(header or is_ragged)
    return Layout(file, separator, header, above, start, width, may_be_short, is_numeric)


def _separated(file: TextFile, separator: str | None, min_columns: int) -> tuple[TextFile, str]:
    """The file's separator, and the file without what would keep its rows from splitting."""
    text = file.text
    for place in range(0, len(text), MAX_LINE_LENGTH):  # Any longer line covers one of these.
        start = text.rfind("\n", 0, place) + 1
        if len(text[start : start + MAX_LINE_LENGTH + 1].partition("\n")[0]) > MAX_LINE_LENGTH:
            limit = f"{MAX_LINE_LENGTH:,} characters"
            raise file.error(file.line_at(start), f"longer than the limit of {limit}.")
    if hint := EXCEL_HINT.match(text):
        text = text[hint.end() :]
        separator = separator or next(name for name in SEPARATORS if SEPARATORS[name] == hint[1])
    elif TWO_TUPLES.match(text):
        text, separator = TUPLE.sub(r'"\g<0>"', text), "space"
    separator = separator or find_separator(file, min_columns)
    if separator == "tab" and KONECT.match(text):  # It mixes tabs and spaces.
        separator = "space"
    count = 0
    if separator == "space" and (" # " in text or "\t# " in text):
        text, count = END_COMMENT.subn(r"\1", text)
    notes = (f"Skipped the comments at the ends of lines: {count:,}.",) if count else ()
    return replace(file, text=text, notes=file.notes + notes), separator


def _find_header(
    rows: list[Row],
    filled: list[Row],
    width: int,
    is_numeric: bool,
    separator: str,
    given: list[str],
) -> tuple[Row | None, int]:
    """The header, if there is one, and the line at which the body starts."""
    top = filled[:MAX_TITLES]
    full = [row for row in filled if len(row.fields) >= width]
    if len(full) > 1 and len(full[0].fields) > width and full[1].line > full[0].line + 1:
        del full[0]  # Too many fields make a broken row, unless a blank line sets it apart.
    for row in map(_without_mark, top if given else []):
        if {name.casefold() for name in given} <= {name.casefold() for name in row.fields}:
            return row, row.line + 1
    # Titles and the header can only be above the first row that is surely data.
    sure = next((row.line for row in top if _is_data(row, filled, width)), top[-1].line + 1)
    known = []
    for row in (_without_mark(row) for row in rows if row.line < sure):
        # Between spaces, "Links from A to B" is a title unless the rows are as wide.
        names = row.fields[: width if separator == "space" else None]
        is_placed = is_numeric or row.line <= full[0].line  # Among names, it is only a comment.
        fits = not row.is_marked or (len(row.fields) == width and is_placed)
        if fits and headings.is_known_header(names, is_numeric and not row.is_marked):
            known.append(row)
    if known:  # Joined files repeat their header, and what lies between the copies is data.
        header = next(row for row in known if row.fields == known[-1].fields)
        return header, header.line + 1
    # A header in other words comes first, or after the blank line that ends the titles.
    gaps = [i for i, row in enumerate(full) if i and full[i - 1].line + 1 < row.line <= sure]
    for first, *later in (full[index:] for index in [*gaps[:1], 0]):
        could_be = first.line < sure and not is_numeric
        is_likely = could_be and headings.is_likely_header(first.fields, [r.fields for r in later])
        if is_likely or _numbers_the_columns([first, *later], width, separator):
            return _without_mark(first), first.line + 1
    if not is_numeric:
        return None, full[0].line
    fitting = [row for row in full if len(row.fields) == width and not row.is_marked]
    start = min([sure, *(row.line for row in fitting if row.holds_a_number)])
    wide = fitting if separator == "space" else [row for row in full if not row.is_marked]
    words = [row for row in wide if row.line < start and not row.holds_a_number]
    if len(words) > 1 and all(map(headings.UNIT.fullmatch, words[-1].fields[:2])):
        del words[-1]
    return (words[-1], words[-1].line + 1) if words else (None, start)


def _is_data(row: Row, rows: list[Row], width: int) -> bool:
    """Whether it starts with two numbers, or holds a value that a later row has too."""
    fields = row.fields
    if not (fields[0] or row.holds_a_number):  # As a header above an index.
        return False
    if len(fields) < 2 or headings.is_known_header(_without_mark(row).fields):
        return False
    if all(map(is_number, fields[:2])):
        return True
    later = [each.fields for each in rows if each.line > row.line and each.fields != fields]
    names = {field for field in fields[2:] if headings.role_of(field)}
    if names and not row.holds_a_number and not any(map(names.intersection, later)):
        return False
    ids = {field for other in later for field in other[:2]}
    repeats = (a and a == b for other in later for a, b in zip(fields, other, strict=False))
    return len(fields) == width and (any(filter(ids.__contains__, fields[:2])) or any(repeats))


def _numbers_the_columns(rows: list[Row], width: int, separator: str) -> bool:
    """Whether the first row is such as ",0,1" or "0,1,2", which pandas writes for a header.

    Without the empty name of an index it could be data, so the rows below must differ from it.
    """
    top, counts = rows[0].fields, [*map(str, range(width))]
    columns = [*zip(*(row.fields for row in rows[1:] if len(row.fields) == width), strict=True)]
    if not columns or top != counts:
        return width > 2 and top == ["", *counts[:-1]]
    holds_words = any(not any(map(is_number, column)) for column in columns)
    holds_times = width == 4 and all(map(looks_like_time, columns[3]))
    # Ids that began with 0 and 1 would come again, or go on with 2. So would a score of 2.
    is_new = {"0", "1", "2"}.isdisjoint(columns[0] + columns[1])
    is_off_scale = width > 2 and len(rows) > MAX_TITLES and {*columns[2]} <= {"-1", "0", "1"}
    return (
        holds_words
        or holds_times
        or is_off_scale
        or (is_new and width > 2 and separator != "space")
    )


def _without_mark(row: Row) -> Row:
    """A header may be written as a comment."""
    if not row.is_marked:
        return row
    first = row.fields[0].lstrip("#% ")
    keeps_column = first or not COMMENT.match(row.text)
    return row._replace(fields=[first, *row.fields[1:]] if keeps_column else row.fields[1:])
