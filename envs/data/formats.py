"""Open a data file, and tell its format. Its content decides, since extensions are often wrong."""

import hashlib
import os
import re

from repgym.envs.data.frames import parquet_table, workbook_table
from repgym.envs.data.layout import HEAD_LENGTH
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.records import GAP
from repgym.envs.data.rows import SAMPLE_ROWS
from repgym.envs.data.table import Table
from repgym.envs.errors import InputError
from repgym.envs.files.packing import ZIP_START, unpack
from repgym.envs.files.text import FilePath, TextFile, checked_path, decode
from repgym.envs.limits import MAX_EDGES, MAX_INPUT_BYTES, MAX_PEERS

PARQUET_START = b"PAR1\x15"
JSON = re.compile(
    rf'{GAP.pattern}(?:\{{\s*"[^"\n]*"\s*:|\[\s*(?:\{{|\[)|\[[^\[\]\n,]*+,[^\[\]\n]*+\] *\n)'
)
FLAGS = re.IGNORECASE | re.MULTILINE
SIGNATURES = {
    "GraphML": re.compile(r"\A\s*<(?:\?xml|!|(?:\w+:)?(?:graphml|graph|gexf|html)[\s>])", FLAGS),
    # Network Repository's files have one % where the standard has two.
    "Matrix Market": re.compile(r"^[ \t]*%%?[ \t]*MatrixMarket\b(.*)", FLAGS),
    "Pajek": re.compile(r"^[ \t]*\*[ \t]*(?:vertices\b|(?:edges|arcs)(?:list)?[ \t]*$)", FLAGS),
    "GML": re.compile(
        r'^(?:[ \t]*\w+[ \t]+(?:"[^"\n]*"|[\d.]+))*+[ \t]*(?:graph|node|edge)\s*\[', FLAGS
    ),
}
# These would pass for a table of names, and give a graph of nonsense.
UNREAD = {
    "broken JSON": re.compile(r'\A\s*\{\s*"'),
    "Graphviz's DOT": re.compile(
        r"^[ \t]*(?:strict +)?(?:di)?graph\b[^\n{,;\t]*\s?\{(?![}'])", FLAGS
    ),
    "DIMACS": re.compile(r"^p +(?:edge|col|sp|max|min) +\d+ +\d+ *$", FLAGS),
    "UCINET's DL": re.compile(r"\A\s*dl\s+n\s*=", FLAGS),
}
MATRIX_SIZE = re.compile(r"(?:[ \t]*(?:%.*)?\n)*+[ \t]*(\d+)[ \t]+\1[ \t]+\d+[ \t]*\n")
# Data pasted from a page or a chat may come with the lines around it.
FENCE = re.compile(r'(?:[^"\n]*+\n){0,5}?```')
# What starts a node, and what starts an edge. The other formats have a line for each edge.
STARTS = {"GraphML": (rb"<node\s", rb"<edge\s"), "GML": (rb"node\s*\[", rb"edge\s*\[")}


def open_data(path: FilePath, options: ReadOptions) -> TextFile | Table:
    """The text of a file, or the table of a workbook or a Parquet file."""
    location, name = checked_path(path), os.fspath(path)
    content, member = unpack(location, name, MAX_INPUT_BYTES, _SizeScreen(name))
    if content.startswith((ZIP_START, PARQUET_START)):
        file = TextFile(name, "", hashlib.sha256(content).hexdigest(), unit="row")
        is_zip = content.startswith(ZIP_START)
        return workbook_table(file, content, options) if is_zip else parquet_table(file, content)
    file = decode(name, content, member, options.encoding)
    if fence := FENCE.match(file.text):
        cause = "this line opens a Markdown code block. Keep only the lines inside the block."
        raise file.error(file.line_at(fence.end()), cause)
    return file


def is_json(file: TextFile) -> bool:
    return JSON.match(file.text) is not None


def has_extension(file: TextFile, pattern: str) -> bool:
    """Whether the name ends so, apart from any extension of its compression."""
    name = (file.member or file.name).lower()
    return re.search(rf"\.(?:{pattern})(?:\.(?:gz|bz2|xz|zst))?$", name) is not None


def graph_format(file: TextFile) -> str | None:
    """The key of the file's signature, or None if it is JSON or a table."""
    head = file.text[:HEAD_LENGTH]
    if is_json(file):
        return None
    # Long comments may come first, so the extension says whether to look further.
    if found := _signature(file.text if has_extension(file, "gml|net|paj|mtx") else head):
        return found
    if has_extension(file, "mtx") and MATRIX_SIZE.match(head):
        return "Matrix Market"
    for name, mark in UNREAD.items():
        if match := mark.search(head):
            raise file.error(
                file.line_at(match.start()),
                f"this is {name}, which is not read. Save the graph as an edge list, GraphML, "
                "GML, Pajek, Matrix Market or node-link JSON.",
            )
    return None


def _signature(text: str) -> str | None:
    return next((name for name, mark in SIGNATURES.items() if mark.search(text)), None)


class _SizeScreen:
    """Counts rows or edges while a file is unpacked. It may count too few, so readers check too."""

    def __init__(self, name: str) -> None:
        self.name, self.format = name, ""
        self.counts = {"peers": 0, "edges": 0, "rows": -SAMPLE_ROWS}

    def __call__(self, chunk: bytes) -> None:
        # Without their zero bytes, the marks are the same in UTF-16 and UTF-32.
        chunk = chunk.translate(None, b"\0") if b"\0" in chunk else chunk
        if not self.format:
            head = chunk[:HEAD_LENGTH].lstrip(b"\xef\xbb\xbf\xfe\xff").replace(b"\r", b"\n")
            self.format = _signature(head.decode("latin-1")) or "table"
            self.counts["rows"] -= MAX_PEERS if self.format == "Pajek" else 0
        for what, start in zip(("peers", "edges"), STARTS.get(self.format, ()), strict=False):
            self.counts[what] += len(re.findall(start, chunk))
        if self.format not in STARTS:
            self.counts["rows"] += chunk.count(b"\n") or chunk.count(b"\r")
        for what, count in self.counts.items():
            if count > (limit := MAX_PEERS if what == "peers" else MAX_EDGES):
                raise InputError(f"{self.name}: more than the limit of {limit:,} {what}.")
