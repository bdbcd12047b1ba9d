"""From text to rows of fields: the separator, quotes, comments and blank lines."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from repgym.envs.data.numbers import looks_like_number
from repgym.envs.errors import quote
from repgym.envs.files.text import TextFile

# In order of preference: commas and spaces also occur inside numbers, dates and names.
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
COMMENT_MARKS = ("#", "%")
ASCII_SPACES = [letter for letter in map(chr, range(128)) if letter.isspace() and letter != "\n"]
SAMPLE_LINES = 500
LONGEST_LINE = 100_000
LONGEST_RUN, WIDEST_SPELLED_OUT = 2**14, 16
MOST_COMMENTS = 100_000
# Comments and blank lines may be millions, so the expressions pass over them.
FILLED_LINE = r"^(?! *+[#%](?:[ \t#%]|$))(?![ \t,;|]*+$){}.+"
SAMPLED = {
    with_digit: re.compile(FILLED_LINE.format(r"(?=[^\d\n]*+\d)" * with_digit), re.MULTILINE)
    for with_digit in (False, True)
}
EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\n')
# What a spreadsheet leaves of a formula that failed. It starts a damaged row, and no comment.
FORMULA_ERRORS = ("#n/a", "#div/0!", "#name?", "#null!", "#num!", "#ref!", "#value!")
TOTAL = re.compile(
    r"\W*(?:(?:(?:grand|sub)[ -]?)?totals?|sum|summary|average|avg|mean|count|summe|gesamt|totale"
    r"|\d+ (?:rows?|records?)(?: \w+)?)(?:[ :=(].*|\W*)",
    re.IGNORECASE,
)
UNIT = re.compile(
    r"|[-–—=:/ ]+|n/a|[(\[<].*[)\]>]|units?:?|(?:user|node|peer)?[ _]?(?:id|name)s?|text|str|string"
    r"|object|token|(?:u?int|float)\d*|integer|number|numeric",
    re.IGNORECASE,
)
REMOVE_ROW = 'Delete it, or start it with "# ".'
# Between spaces, a date with its time of day is still one field.
SPACED_FIELD = re.compile(
    r"""
    "((?:[^"]|"")*)"(?!\S)
    | ( \d{1,4}[-/.]\d{1,2}[-/.]\d{1,4} \s+ \d{1,2}:\d\d[\d:.,]* (?:\s?[AaPp][Mm])?
        (?: \s?(?:Z|UTC|GMT|[+-]\d\d:?\d\d) )? (?!\S)
      | \S+ )
    """,
    re.VERBOSE,
)


class Row(NamedTuple):
    """The trimmed fields of a line, less any empty ones at its end."""

    line: int
    fields: list[str]
    # Starts with an unquoted comment mark, as in "# note", or as in the id "#12".
    marked: bool
    text: str


class Run(NamedTuple):
    """Lines in a row that hold nothing but their fields, which are listed line after line."""

    lines: range
    fields: list[str]


def sample_lines(file: TextFile, with_digit: bool) -> list[str]:
    """The first lines that could be data."""
    found = itertools.islice(SAMPLED[with_digit].finditer(file.text), SAMPLE_LINES)
    return [match[0][:LONGEST_LINE].strip(" ") for match in found]


def refuse_too_many_comments(file: TextFile, count: int, line: int) -> None:
    """Raise an `InputError` at `line` if `count` lines that are not data are past the limit."""
    if count > MOST_COMMENTS:
        raise file.error(
            line,
            f"more than the limit of {MOST_COMMENTS:,} comments and repeated headers. Remove them.",
        )


def find_separator(
    file: TextFile, sample: Sequence[str], least_columns: int, needs_number: bool = False
) -> str:
    """The name of the separator that splits the most lines into the same number of fields."""
    if (hint := EXCEL_HINT.match(file.text)) and hint[1] in SEPARATORS.values():
        return next(name for name, mark in SEPARATORS.items() if mark == hint[1])

    def agreement(name: str) -> int:
        widths = Counter(len(_trimmed(_split_loosely(line, name))) for line in sample)
        return max((n for width, n in widths.items() if width >= least_columns), default=0)

    scores = {name: agreement(name) for name in SEPARATORS}
    best = max(scores.values())
    if best == 0:  # Too few columns. The separator in use still makes for a better message.
        return max(SEPARATORS, key=lambda name: sum(SEPARATORS[name] in line for line in sample))
    # A few broken lines must not hand the choice to a separator that is part of the values.
    likely = [name for name, score in scores.items() if score > 0.5 * best]
    with_numbers = (
        name
        for name in likely
        if needs_number
        and name != "space"  # Names hold spaces and digits too often.
        and any(looks_like_number(field) for line in sample for field in _split_loosely(line, name))
    )
    return next(with_numbers, likely[0])


def is_plain_comment(line: str) -> bool:
    """Whether a comment mark is followed by a space or another mark, so it cannot start an id."""
    return line.startswith(COMMENT_MARKS) and line[1:2] in ("", " ", "\t", "\n", *COMMENT_MARKS)


class RowReader:
    """Every line that is not blank. A quoted field may run over several lines."""

    def __init__(self, file: TextFile, separator: str) -> None:
        self.file, self.separator = file, separator
        self._position = self._line = 0
        mark = re.escape(SEPARATORS[separator])
        empty = "" if separator == "space" else rf'|""(?=[{mark}\n])'
        self._blank_lines = re.compile(rf"(?:(?:[^\S\n]|{mark}{empty})*+\n)*+")

    def __iter__(self) -> Iterator[Row]:
        return self

    def __next__(self) -> Row:
        lines, separator = iter(self._next_line, ""), self.separator
        self._skip_blank_lines()
        for text in lines:
            number = self._line
            if len(text) > LONGEST_LINE:
                raise self.file.error(
                    number, f"longer than the limit of {LONGEST_LINE:,} characters."
                )
            start = text.lstrip(" ")
            marked = start.startswith(COMMENT_MARKS) and not start.lower().startswith(
                FORMULA_ERRORS
            )
            if separator == "space" or '"' not in text or marked:
                fields = _split_loosely(text, separator)
            else:
                fields = _split_quoted(self.file, number, text, lines, SEPARATORS[separator])
            if (fields := _trimmed(fields)) and not (number == 1 and EXCEL_HINT.match(text)):
                return Row(number, fields, marked, text.strip())
        raise StopIteration

    def in_runs(self, width: int, header: Row | None) -> Iterator[Row | Run]:
        """The remaining rows. Plain ones come in runs, which is several times faster."""
        plain, mark = _plain_lines(self.separator, width, header), SEPARATORS[self.separator]
        while True:
            if match := plain.match(self.file.text, self._position):
                text, first = match[0].replace('"', ""), self._line + 1
                self._position, self._line = match.end(), self._line + text.count("\n")
                fields = text.split() if mark == " " else text[:-1].replace("\n", mark).split(mark)
                is_bare = text.isascii() and not any(each in text for each in ASCII_SPACES)
                yield Run(
                    range(first, self._line + 1), fields if is_bare else [*map(str.strip, fields)]
                )
            elif row := next(self, None):
                yield row
            else:
                return

    def _skip_blank_lines(self) -> None:
        blank = self._blank_lines.match(self.file.text, self._position)
        assert blank is not None
        self._line += self.file.text.count("\n", self._position, blank.end())
        self._position = blank.end()

    def _next_line(self) -> str:
        start, text = self._position, self.file.text
        self._position = text.find("\n", start) + 1 or len(text)
        self._line += 1
        return text[start : self._position]


def _plain_lines(separator: str, width: int, header: Row | None) -> re.Pattern[str]:
    """Lines of `width` fields, where no comment mark, quote or date needs a closer look."""
    longest = LONGEST_LINE // (2 * width) + 1
    if separator == "space":
        bare = rf'(?!\d\d?:\d\d)[^\s"]{{1,{longest}}}+'
        field, gap, edge = rf'(?:{bare}|"{bare}")', r"[ \t]{1,20}+", r"[ \t]{0,20}+"
    else:
        gap, edge = re.escape(SEPARATORS[separator]), ""
        bare = rf'[^\s"{gap}][^\n"{gap}]{{0,{longest}}}+'
        field = rf' ?(?:{bare}|"{bare}")'
    # Under a header, short rows are padded, so empty fields at the end change nothing.
    later = f"(?:{field})?" if header and separator != "space" else field
    names = [re.escape(name) for name in header.fields if name] if header else []
    not_header = rf'(?!(?:[^\S\n]|")*+{names[0]}\W)' if names else ""
    line = rf"(?! *+[#%]){edge}{field}(?:{gap}{later}){{{width - 1}}}{edge}\n"
    if width <= WIDEST_SPELLED_OUT:
        # Some of the same lines, as programs write them. With no choices, it matches much sooner.
        words = gap.join([rf"[-+.0-9A-Z_a-z]{{1,{longest}}}+"] * width)
        line = rf"{words}\n|{line}"
    return re.compile(rf"(?:{not_header}(?:{line})){{1,{LONGEST_RUN}}}+")


def _split_loosely(text: str, separator: str) -> list[str]:
    if separator == "space":
        if '"' not in text and ":" not in text:
            return text.split()
        return [bare or quoted.replace('""', '"') for quoted, bare in SPACED_FIELD.findall(text)]
    if '"' not in text:
        return text.split(SEPARATORS[separator])
    return next(csv.reader([text], delimiter=SEPARATORS[separator], skipinitialspace=True), [])


def _split_quoted(
    file: TextFile, number: int, text: str, lines: Iterator[str], mark: str
) -> list[str]:
    reader = csv.reader(itertools.chain([text], lines), delimiter=mark, skipinitialspace=True)
    try:
        fields = next(reader)
    except csv.Error:
        fields = ["\n"]
    # A stray quote would swallow the rows after it, so a field may not hold what looks like one.
    width = len(text.split(mark))
    for field in fields:
        rest = field.split("\n")[1:]
        if rest == [""] or any(len(line.split(mark)) >= max(width, 2) for line in rest):
            raise file.error(
                number, f"a quote is opened and never closed in {quote(text.strip())}."
            )
    return fields


def _trimmed(fields: list[str]) -> list[str]:
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields
