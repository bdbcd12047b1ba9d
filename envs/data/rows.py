"""The first rows of a text file, and the separator that they show."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

from repgym.envs.data.headings import is_known_header
from repgym.envs.data.numbers import is_number
from repgym.envs.files.text import TextFile

# In order of preference: commas and spaces also occur inside numbers, dates and names.
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
SAMPLE_ROWS, MAX_TITLES, MAX_COMMENTS, MAX_LINE_LENGTH = 500, 20, 100_000, 100_000
# What a spreadsheet leaves of a formula that failed. It starts a damaged row, and no comment.
FORMULA_ERRORS = ("#n/a", "#div/0!", "#name?", "#null!", "#num!", "#ref!", "#value!")
# A line that starts with a mark may be a comment, or a row whose first id is such as "#12".
MARKED = re.compile(rf" *+(?!(?i:{'|'.join(map(re.escape, FORMULA_ERRORS))}))[#%].*")
COMMENT = re.compile(r" *+[#%](?:[ \t#%]|$)")
FILLED_LINE = re.compile(r"^(?![ \t,;|]*+$).+", re.MULTILINE)
QUOTED_OR_DATE = re.compile(
    r'"[^"\n]*"|(?<!\S)(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4} +\d{1,2}:\d\d[\d:.,]*(?: ?[AaPp][Mm])?'
    r"(?: ?(?:Z|UTC|GMT|[+-]\d\d:?\d\d))?)(?!\S)"
)
TWO_NUMBERS = re.compile(r"\d+\s+\d+(?!\S)")
ALIGNED = re.compile(r"\S+\t+\S+$")
DECIMAL_COMMA = re.compile(r"(?:[^\s,]+\s+){2,}[-+]?\d+,\d+(?:\s+[^\s,]+)*")


class Row(NamedTuple):
    """The trimmed fields of the row that starts at a line, less any empty ones at its end."""

    line: int
    fields: list[str]
    text: str

    @property
    def is_marked(self) -> bool:
        return MARKED.match(self.text) is not None

    @property
    def holds_a_number(self) -> bool:
        return any(map(is_number, self.fields))


def between_spaces(text: str) -> str:
    """Text in which only spaces part the fields, and a date with its time of day is one field."""
    text = text.replace("\t", " ")
    if ":" not in text:
        return text
    return QUOTED_OR_DATE.sub(lambda match: f'"{match[1]}"' if match[1] else match[0], text)


def split(text: str, separator: str, strict: bool = False) -> tuple[list[str], int]:
    """The fields of the text's first row, and the number of lines that it takes."""
    lines = io.StringIO(between_spaces(text) if separator == "space" else text)
    reader = csv.reader(
        lines, delimiter=SEPARATORS[separator], skipinitialspace=True, strict=strict
    )
    fields = [field.strip() for field in next(reader, [])]
    while fields and not fields[-1]:
        fields.pop()
    return fields, reader.line_num


def opening_rows(file: TextFile, separator: str) -> list[Row]:
    """Enough rows to see the table's shape, however many comments come first."""
    rows: list[Row] = []
    line, next_row, position, comments = 1, 1, 0, 0
    for match in FILLED_LINE.finditer(file.text):
        line, position = line + file.text.count("\n", position, match.start()), match.start()
        if line < next_row:
            continue
        fields, length = split(match[0], separator)
        if match[0].count('"') % 2 and not MARKED.match(match[0]):
            with suppress(csv.Error):  # The quote is a stray one, which the whole reading reports.
                rest = file.text[position : position + MAX_LINE_LENGTH // 10]
                fields, length = split(rest, separator, strict=True)
        next_row = line + length
        if fields:
            rows.append(Row(line, fields, match[0].strip()))
        comments += COMMENT.match(match[0]) is not None
        check_comments(file, comments, line)
        if len(rows) - comments >= SAMPLE_ROWS:
            break
    return rows


def check_comments(file: TextFile, count: int, line: int | None) -> None:
    if count > MAX_COMMENTS:
        limit = f"{MAX_COMMENTS:,} comments and repeated headers"
        raise file.error(line, f"more than the limit of {limit}. Remove them.")


def find_separator(file: TextFile, min_columns: int) -> str:
    """That of a known header, or else the one that gives the most rows the same width."""
    samples = {}
    for name, mark in SEPARATORS.items():
        rows = opening_rows(file, name) if mark in file.text or name == "space" else []
        samples[name] = [row for row in rows if not COMMENT.match(row.text)]
        if name != "space" and any(is_known_header(r.fields) for r in samples[name][:MAX_TITLES]):
            return name

    def agreement(rows: list[Row]) -> int:
        # Half a pair of quotes shows that the separator has cut a value in two.
        whole = (row.fields for row in rows if sum(f.count('"') % 2 for f in row.fields) < 2)
        widths = Counter(len(fields) for fields in whole if len(fields) >= min_columns)
        return max(widths.values(), default=0)

    lines, best = [row.text for row in samples["space"]], max(map(agreement, samples.values()))
    if best == 0:  # Too few columns. The separator in use still makes for a better message.
        return max(SEPARATORS, key=lambda name: sum(SEPARATORS[name] in line for line in lines))
    # A few broken lines must not hand the choice to a separator that is part of the values.
    likely = [name for name, rows in samples.items() if agreement(rows) > best / 2]
    numeric = (n for n in likely if n != "space" and any(r.holds_a_number for r in samples[n]))
    found = next(numeric, likely[0])
    return "space" if "space" in likely and _only_seems_to_part(found, samples[found]) else found


def _only_seems_to_part(separator: str, rows: list[Row]) -> bool:
    """Two columns are easily had: a tab or a decimal comma splits "1 2 0,5" as well."""
    lines = [row.text for row in rows]
    if separator == "tab" and all(map(ALIGNED.match, lines)) and "\t\t" in "".join(lines):
        return True
    if separator == "comma" and all(DECIMAL_COMMA.fullmatch(line) for line in lines if "," in line):
        return True
    spaced = [row.fields[:2] for row in rows if TWO_NUMBERS.match(row.text)]
    ids = (field for fields in spaced for field in fields)
    return 2 * len(spaced) > len(rows) and any(" " in text and not is_number(text) for text in ids)
