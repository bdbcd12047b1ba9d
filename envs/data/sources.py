"""Open a data file, and tell its format. Its content decides, since extensions are often wrong."""

import re
from dataclasses import replace

from repgym.envs.data.frames import SPACE_OR_COMMENTS, parquet_table, workbook_table
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.table import HEAD_LENGTH, SAMPLE_ROWS, Table
from repgym.envs.files.text import ZIP_START, FilePath, TextFile, decode, unpack
from repgym.envs.limits import MAX_EDGES, MAX_INPUT_BYTES, MAX_PEERS

PARQUET_START = b"PAR1\x15"
JSON_START = re.compile(
    SPACE_OR_COMMENTS.pattern
    + r'(?:\{\s*"[^"\n]*"\s*:|\[\s*[{\[]|\[[^\[\]\n,]*+,[^\[\]\n]*+\] *\n)'
)
SIGNATURES = {
    "GraphML": r"\A\s*<(?:\?xml|!|(?:\w+:)?(?:graphml|graph|gexf|html)[\s>])",
    # Network Repository's files have one % where the standard has two.
    "Matrix Market": r"^[ \t]*%%?[ \t]*MatrixMarket\b(.*)",
    "Pajek": r"^[ \t]*\*[ \t]*(?:vertices\b|(?:edges|arcs)(?:list)?[ \t]*$)",
    "GML": r'^(?:[ \t]*\w+[ \t]+(?:"[^"\n]*"|[\d.]+))*+[ \t]*(?:graph|node|edge)\s*\[',
}
# These would pass for a table of names, and give a graph of nonsense.
UNSUPPORTED = {
    "broken JSON": r'\A\s*\{\s*"',
    "Graphviz's DOT": r"^[ \t]*(?:strict +)?(?:di)?graph\b[^\n{,;\t]*\s?\{(?![}'])",
    "DIMACS": r"^p +(?:edge|col|sp|max|min) +\d+ +\d+ *$",
    "UCINET's DL": r"\A\s*dl\s+n\s*=",
}
FLAGS = re.IGNORECASE | re.MULTILINE
MATRIX_SIZE = re.compile(r"(?:[ \t]*(?:%.*)?\n)*+[ \t]*(\d+)[ \t]+\1[ \t]+\d+[ \t]*\n")
# Data pasted from a page or a chat may come with the lines around it.
CODE_FENCE = re.compile(r'(?:[^"\n]*+\n){0,5}?```')
# What starts a node, and what starts an edge. The other formats have a line for each edge.
STARTS = {"GraphML": (rb"<node\s", rb"<edge\s"), "GML": (rb"node\s*\[", rb"edge\s*\[")}


def open_data(path: FilePath, options: ReadOptions) -> TextFile | Table:
    """The text of a file, or the table of a workbook or a Parquet file."""
    file, content = unpack(path, MAX_INPUT_BYTES, _SizeCheck())
    if content.startswith(ZIP_START):
        return workbook_table(replace(file, unit="row"), content, options)
    if content.startswith(PARQUET_START):
        return parquet_table(replace(file, unit="row"), content)
    file = decode(file, content, options.encoding)
    if fence := CODE_FENCE.match(file.text):
        cause = "this line opens a Markdown code block. Keep only the lines inside the block."
        raise file.error(file.line_at(fence.end()), cause)
    return file


def has_extension(file: TextFile, pattern: str) -> bool:
    """Whether the name ends so, apart from any extension of its compression."""
    name = (file.member or file.name).lower()
    return re.search(rf"\.(?:{pattern})(?:\.(?:gz|bz2|xz|zst))?$", name) is not None


def graph_format(file: TextFile) -> str | None:
    """The format of a file that is not JSON, as a key of `SIGNATURES`, or None for a table."""
    head = file.text[:HEAD_LENGTH]
    # Long comments may come first, so the extension says whether to look further.
    if found := _signature(file.text if has_extension(file, "gml|net|paj|mtx") else head):
        return found
    if has_extension(file, "mtx") and MATRIX_SIZE.match(head):
        return "Matrix Market"
    for name, pattern in UNSUPPORTED.items():
        if match := re.search(pattern, head, FLAGS):
            raise file.error(
                file.line_at(match.start()),
                f"this is {name}, which is not read. Save the graph as an edge list, GraphML, "
                "GML, Pajek, Matrix Market or node-link JSON.",
            )
    return None


def _signature(text: str) -> str | None:
    return next((name for name, mark in SIGNATURES.items() if re.search(mark, text, FLAGS)), None)


class _SizeCheck:
    """Counts rows or edges while a file is unpacked. It may count too few, so readers check too."""

    def __init__(self) -> None:
        self.format = ""
        self.counts = {"peers": 0, "edges": 0, "rows": -SAMPLE_ROWS}

    def __call__(self, file: TextFile, chunk: bytes) -> None:
        # Without their zero bytes, ASCII characters are the same in UTF-16 and UTF-32.
        chunk = chunk.translate(None, b"\0") if b"\0" in chunk else chunk
        if not self.format:
            head = chunk[:HEAD_LENGTH].lstrip(b"\xef\xbb\xbf\xfe\xff").replace(b"\r", b"\n")
            self.format = _signature(head.decode("latin-1")) or "table"
            self.counts["rows"] -= MAX_PEERS if self.format == "Pajek" else 0
        if self.format in STARTS:
            for what, start in zip(("peers", "edges"), STARTS[self.format], strict=True):
                self.counts[what] += len(re.findall(start, chunk))
        else:
            self.counts["rows"] += chunk.count(b"\n") or chunk.count(b"\r")
        for what, count in self.counts.items():
            if count > (limit := MAX_PEERS if what == "peers" else MAX_EDGES):
                raise file.error(None, f"more than the limit of {limit:,} {what}.")
