"""The layout of the table in a text file: its separator, its titles, its header and its width."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from repgym.envs.data import headings
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.table import HEAD_LENGTH, KONECT, SAMPLE_ROWS
from repgym.envs.data.values import is_number, looks_like_time
from repgym.envs.errors import quote
from repgym.envs.files.text import TextFile

# In order of preference: commas and spaces also occur inside numbers, dates and names.
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
MAX_COLUMNS, MAX_LINE_LENGTH, MAX_COMMENTS, MAX_TITLES = 2000, 100_000, 100_000, 20
# What a spreadsheet leaves of a formula that failed. It starts a damaged row, and not a comment.
FORMULA_ERRORS = ("#n/a", "#div/0!", "#name?", "#null!", "#num!", "#ref!", "#value!")
# A line that starts with # or % is surely a comment if a space follows. "#12" could be an id.
COMMENT = re.compile(r" *+[#%](?:[ \t#%]|$)")
MAYBE_COMMENT = re.compile(rf" *+(?=[#%])(?!(?i:{'|'.join(map(re.escape, FORMULA_ERRORS))}))")
END_COMMENT = re.compile(r'^([^"#%\n]*[^"#%\s])[ \t]+#(?:[ \t].*)?$', re.MULTILINE)
FILLED_LINE = re.compile(r"^(?![ \t,;|]*+$).+", re.MULTILINE)
EXCEL_HINT = re.compile(r'"?sep=([\t;|, ])"?[,;\t]*(?=\n)')
# networkx ends each line with the edge's attributes, and leaves tuples of numbers unquoted.
ATTRIBUTES = re.compile(r"[ \t,;|]\{(?:'.*)?\}[ \t]*$", re.MULTILINE)
TUPLE = re.compile(r"\([^()\n]*\)")
TWO_TUPLES = re.compile(rf"(?:\s|#.*)*+{TUPLE.pattern} {TUPLE.pattern}(?!\S)")
QUOTED_OR_DATE = re.compile(
    r'"[^"\n]*"|(?<!\S)(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4} +\d{1,2}:\d\d[\d:.,]*(?: ?[AaPp][Mm])?'
    r"(?: ?(?:Z|UTC|GMT|[+-]\d\d:?\d\d))?)(?!\S)"
)
TWO_NUMBERS = re.compile(r"\d+\s+\d+(?!\S)")
ALIGNED_BY_TABS = re.compile(r"\S+\t+\S+$")
DECIMAL_COMMA = re.compile(r"(?:[^\s,]+\s+){2,}[-+]?\d+,\d+(?:\s+[^\s,]+)*")


class Row(NamedTuple):
    """The trimmed fields of the row that starts at a line, less any empty ones at its end."""

    line: int
    fields: list[str]
    text: str

    @property
    def may_be_comment(self) -> bool:
        return MAYBE_COMMENT.match(self.text) is not None

    @property
    def has_number(self) -> bool:
        return any(map(is_number, self.fields))

    def uncommented(self) -> "Row":
        """A header may be written as a comment."""
        if not self.may_be_comment:
            return self
        first, rest = self.fields[0].lstrip("#% "), self.fields[1:]
        keeps_column = first or not COMMENT.match(self.text)
        return self._replace(fields=[first, *rest] if keeps_column else rest)


def space_separated(text: str) -> str:
    """Between spaces, a tab is a space too, and a date with its time of day is one field."""
    text = text.replace("\t", " ")
    if ":" not in text:
        return text
    return QUOTED_OR_DATE.sub(lambda match: f'"{match[1]}"' if match[1] else match[0], text)


def split_row(text: str, separator: str, strict: bool = False) -> tuple[list[str], int]:
    """The trimmed fields of the text's first row, and the number of lines that it takes."""
    lines = io.StringIO(space_separated(text) if separator == "space" else text)
    reader = csv.reader(
        lines, delimiter=SEPARATORS[separator], skipinitialspace=True, strict=strict
    )
    fields = [field.strip() for field in next(reader, [])]
    while fields and not fields[-1]:  # Spreadsheets pad rows with empty fields.
        fields.pop()
    return fields, reader.line_num


def _first_rows(file: TextFile, separator: str) -> list[Row]:
    """Enough rows to see the table's shape, however many comments come first."""
    rows: list[Row] = []
    line, next_row, position, comments = 1, 1, 0, 0
    for match in FILLED_LINE.finditer(file.text):
        line, position = line + file.text.count("\n", position, match.start()), match.start()
        if line < next_row:
            continue
        fields, height = split_row(match[0], separator)
        if match[0].count('"') % 2 and not MAYBE_COMMENT.match(match[0]):
            with suppress(csv.Error):  # The full reading reports a quote that is not closed.
                rest = file.text[position : position + MAX_LINE_LENGTH // 10]
                fields, height = split_row(rest, separator, strict=True)
        next_row = line + height
        if fields:
            rows.append(Row(line, fields, match[0].strip()))
        comments += COMMENT.match(match[0]) is not None
        check_comments(file, comments, line)
        if len(rows) - comments >= SAMPLE_ROWS:
            break
    return rows


def check_comments(file: TextFile, count: int, line: int) -> None:
    if count > MAX_COMMENTS:
        limit = f"{MAX_COMMENTS:,} comments and repeated headers"
        raise file.error(line, f"more than the limit of {limit}. Remove them.")


def _find_separator(file: TextFile, min_columns: int) -> str:
    """That of a known header, or else the one that gives the most rows the same width."""
    samples, agreeing = {}, {}
    for name, mark in SEPARATORS.items():
        rows = _first_rows(file, name) if mark in file.text or name == "space" else []
        samples[name] = rows = [row for row in rows if not COMMENT.match(row.text)]
        if name != "space" and any(headings.is_known_header(r.fields) for r in rows[:MAX_TITLES]):
            return name
        # Half a pair of quotes shows that the separator has cut a value in two.
        whole = (row.fields for row in rows if sum(f.count('"') % 2 for f in row.fields) < 2)
        widths = Counter(len(fields) for fields in whole if len(fields) >= min_columns)
        agreeing[name] = max(widths.values(), default=0)
    # A few broken lines must not hand the choice to a separator that is part of the values.
    likely = [name for name, count in agreeing.items() if 2 * count > max(agreeing.values())]
    if not likely:  # Too few columns. The separator in use still makes for a better message.
        lines = [row.text for row in samples["space"]]
        return max(SEPARATORS, key=lambda name: sum(SEPARATORS[name] in line for line in lines))
    numeric = (n for n in likely if n != "space" and any(row.has_number for row in samples[n]))
    found = next(numeric, likely[0])
    return "space" if "space" in likely and _splits_by_accident(found, samples[found]) else found


def _splits_by_accident(separator: str, rows: list[Row]) -> bool:
    """Whether spaces are the separator, though a tab or a comma splits "1 2 0,5" as well."""
    lines = [row.text for row in rows]
    if separator == "tab" and all(map(ALIGNED_BY_TABS.match, lines)) and "\t\t" in "".join(lines):
        return True
    if separator == "comma" and all(DECIMAL_COMMA.fullmatch(line) for line in lines if "," in line):
        return True
    spaced = [row.fields[:2] for row in rows if TWO_NUMBERS.match(row.text)]
    ids = (field for fields in spaced for field in fields)
    return 2 * len(spaced) > len(rows) and any(" " in text and not is_number(text) for text in ids)


def _prepared(file: TextFile, separator: str | None, min_columns: int) -> tuple[TextFile, str]:
    """The file without what would keep its rows from splitting, and its separator."""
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
    separator = separator or _find_separator(file, min_columns)
    if separator == "tab" and KONECT.match(text):  # It mixes tabs and spaces.
        separator = "space"
    count = 0
    if separator == "space" and (" # " in text or "\t# " in text):
        text, count = END_COMMENT.subn(r"\1", text)
    notes = (f"Skipped the comments at the ends of lines: {count:,}.",) if count else ()
    return replace(file, text=text, notes=file.notes + notes), separator


class Layout:
    """A table's separator, header and width, judged by its first rows.

    The data starts at line `start`, and `above` has the titles and comments before that.
    """

    def __init__(self, file: TextFile, options: ReadOptions, min_columns: int) -> None:
        if has_attributes := ATTRIBUTES.search(file.text, 0, HEAD_LENGTH):
            file = replace(file, text=ATTRIBUTES.sub("", file.text))
        self.file, self.separator = _prepared(file, options.separator, min_columns)
        rows, has_spaces = _first_rows(self.file, self.separator), self.separator == "space"
        filled = [row for row in rows if not COMMENT.match(row.text)]
        if not filled:
            cause = "there are only comments, and no rows of data" if rows else "the file is empty"
            raise file.error(rows[-1].line if rows else None, f"{cause}.")
        plain = [row for row in filled if not row.may_be_comment] or filled
        # In a tie the later width wins, since titles come first, unless the first row is numbers.
        ordered = plain if all(map(is_number, plain[0].fields)) else plain[::-1]
        widths = Counter(len(row.fields) for row in ordered if len(row.fields) >= min_columns)
        if not widths:
            raise file.error(
                plain[0].line,
                f"{quote(plain[0].text)} has {len(plain[0].fields)} of the {min_columns} columns "
                "needed. Separate them with commas, semicolons, tabs or spaces.",
            )
        # networkx does not quote names with spaces, so its wider rows must be refused.
        self.width = width = 2 if has_attributes and has_spaces else widths.most_common(1)[0][0]
        last = [row for row in plain[len(plain) // 2 :] if len(row.fields) >= width] or plain
        self.is_numeric = 2 * sum(row.has_number for row in last) >= len(last)

        found, has_header = self._find_start(rows, filled, options.column_names)
        self.header_line = found.line if has_header else None
        self.names = found.fields if has_header else []
        self.start = found.line + has_header
        self.above = [row for row in rows if row.line < found.line]
        names_only_ends = options.columns and not {"score", "weight"}.intersection(options.columns)
        is_ragged = has_spaces and bool(names_only_ends or KONECT.match(self.file.text))
        if is_ragged:
            width = max([4, *(len(row.fields) for row in plain if row.line >= self.start)])
        self.width, self.allows_short_rows = max(width, len(self.names)), has_header or is_ragged
        if self.width > MAX_COLUMNS:
            limit = f"{self.width:,} columns is past the limit of {MAX_COLUMNS:,}"
            raise file.error(self.start, f"{limit}. Save an adjacency matrix as an edge list.")

    def _find_start(self, rows: list[Row], filled: list[Row], given: list[str]) -> tuple[Row, bool]:
        """The table's first row, and whether it is a header. The user has `given` some names."""
        top, width, is_numeric = filled[:MAX_TITLES], self.width, self.is_numeric
        full = [row for row in filled if len(row.fields) >= width]
        if len(full) > 1 and len(full[0].fields) > width and full[1].line > full[0].line + 1:
            del full[0]  # Too many fields make a broken row, unless a blank line sets it apart.
        for row in map(Row.uncommented, top if given else []):
            if {name.casefold() for name in given} <= {name.casefold() for name in row.fields}:
                return row, True
        # Titles and the header can only be above the first row that is surely data.
        below_top = Row(top[-1].line + 1, [], "")
        data = next((row for row in top if self._is_surely_data(row, filled)), below_top)
        known = []
        for row in (row.uncommented() for row in rows if row.line < data.line):
            # Between spaces, "Links from A to B" is a title unless the rows are as wide.
            names = row.fields[: width if self.separator == "space" else None]
            # Below a row of names, a commented header is only a comment.
            fits = len(row.fields) == width and (is_numeric or row.line <= full[0].line)
            is_plain = not row.may_be_comment
            if (is_plain or fits) and headings.is_known_header(names, is_numeric and is_plain):
                known.append(row)
        if known:  # Joined files repeat their header, and what lies between the copies is data.
            return next(row for row in known if row.fields == known[-1].fields), True
        # A header in unknown words comes first, or after the blank line that ends the titles.
        gaps = [i for i in range(1, len(full)) if full[i - 1].line + 1 < full[i].line <= data.line]
        for first, *later in (full[index:] for index in [*gaps[:1], 0]):
            below = [row.fields for row in later]
            could_be = first.line < data.line and not is_numeric
            is_likely = could_be and headings.is_likely_header(first.fields, below)
            if is_likely or self._numbers_the_columns(first.fields, below):
                return first.uncommented(), True
        if not is_numeric:
            return full[0], False
        # Above numbers, the header is the last row of words that is not a row of units.
        wide = [row for row in full if not row.may_be_comment]
        fitting = [row for row in wide if len(row.fields) == width]
        data = min([data, *(row for row in fitting if row.has_number)], key=lambda row: row.line)
        wide = fitting if self.separator == "space" else wide
        words = [row for row in wide if row.line < data.line and not row.has_number]
        if len(words) > 1 and all(map(headings.UNIT.fullmatch, words[-1].fields[:2])):
            del words[-1]
        return (words[-1], True) if words else (data, False)

    def _is_surely_data(self, row: Row, rows: list[Row]) -> bool:
        """Whether it starts with two numbers, or holds a value that a later row has too."""
        fields = row.fields
        if not (fields[0] or row.has_number):  # The header of an index has an empty first name.
            return False
        if len(fields) < 2 or headings.is_known_header(row.uncommented().fields):
            return False
        if all(map(is_number, fields[:2])):
            return True
        later = [each.fields for each in rows if each.line > row.line and each.fields != fields]
        names = {field for field in fields[2:] if headings.role_of(field)}
        if names and not row.has_number and not any(map(names.intersection, later)):
            return False
        ids = {field for other in later for field in other[:2] if field}
        repeats = (a and a == b for other in later for a, b in zip(fields, other, strict=False))
        return len(fields) == self.width and (not ids.isdisjoint(fields[:2]) or any(repeats))

    def _numbers_the_columns(self, first: list[str], below: list[list[str]]) -> bool:
        """Whether the first row is such as ",0,1" or "0,1,2", which pandas writes for a header.

        Without the empty name of an index it could be data, so the rows below must differ from it.
        """
        width, counts = self.width, [*map(str, range(self.width))]
        columns = [*zip(*(fields for fields in below if len(fields) == width), strict=True)]
        if not columns or first != counts:
            return width > 2 and first == ["", *counts[:-1]]
        holds_words = any(not any(map(is_number, column)) for column in columns)
        if holds_words or width == 2:
            return holds_words
        holds_times = width == 4 and all(map(looks_like_time, columns[3]))
        # Ids that began with 0 and 1 would come again, or go on with 2. So would a score of 2.
        has_other_ids = {"0", "1", "2"}.isdisjoint(columns[0] + columns[1])
        has_other_scores = len(below) >= MAX_TITLES and {*columns[2]} <= {"-1", "0", "1"}
        return holds_times or has_other_scores or (has_other_ids and self.separator != "space")
