"""The graph formats that no library reads whole: Pajek and METIS."""

import io
import re
from array import array
from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from repgym.envs.data.graphs.formats import COUNT, MATRIX_VALUE, order_by_labels
from repgym.envs.data.graphs.numbering import make_overlay, ranks_of
from repgym.envs.data.overlay import Overlay
from repgym.envs.data.sources import has_extension
from repgym.envs.data.table import check_graph_size
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.files.text import TextFile
from repgym.envs.limits import MAX_EDGES

# The numbers of nodes and edges, then perhaps which weights there are, and how many for a node.
METIS_SIZES = re.compile(
    r"(?:[ \t]*+(?:[%#].*+)?\n)*+[ \t]*+"
    r"([1-9]\d{0,17})[ \t]+(\d{1,18})(?:[ \t]+([01]{1,3})(?:[ \t]+(\d{1,3}))?)?[ \t]*\n"
)
# In fewer, the rows of an edge list may mirror each other by chance.
MIN_MIRRORED, MIN_MIRRORED_SHARE = 8, 0.8


def read_pajek(file: TextFile) -> Overlay:
    return _PajekReader(file).read()


class _PajekReader:
    """networkx's reader loses links from lists, and needs a line for every vertex."""

    HEADING = re.compile(r"(?m)^[^\S\n]*+(\*[^\S\n]*([A-Za-z]*)(.*))")
    FIELD = re.compile(r'"((?:\\"(?!\s|$)|[^"])*)"|(\S+)')
    LINKS = ("edges", "arcs", "edgeslist", "arcslist", "matrix")
    # A project file also holds these. Each has a *Vertices line of its own.
    SKIPPED = ("partition", "vector", "permutation", "cluster", "hierarchy", "description")

    def __init__(self, file: TextFile) -> None:
        self.file, self.line = file, 1
        # A two-mode network has two classes of vertices. `first_mode` is the size of the first.
        self.nodes, self.first_mode = -1, 0  # There are -1 nodes until *Vertices is read.
        self.labels: dict[int, str | None] = {}
        self.vertex_of_label: dict[str, int | None] = {}
        self.ends = array("q")

    def read(self) -> Overlay:
        # Each heading gives three groups and its section's text. The first heading is implied.
        parts = ["*Network", "network", "", *self.HEADING.split(self.file.text)]
        is_skipping, is_directed, line, notes = False, False, 1, []
        for start in range(0, len(parts), 4):
            heading, section, counts, body = parts[start : start + 4]
            section, self.line, rows = section.lower(), line, self._rows(body, line)
            line += body.count("\n")
            if section in self.SKIPPED:
                notes.append(f"Skipped the section {quote(heading.strip())} on line {self.line}.")
            is_skipping = section in self.SKIPPED or (is_skipping and section == "vertices")
            if not is_skipping:
                listed = len(self.ends)
                self._read_section(heading.strip(), section, counts.split(), rows)
                is_directed |= len(self.ends) > listed and not section.startswith("edges")
        nodes = max(self.nodes, 0)
        given = [label for _, label in sorted(self.labels.items()) if label is not None]
        order, labels = order_by_labels(given, nodes)
        ranks = ranks_of(labels) if labels else np.arange(nodes)
        ends = np.reshape(self.ends, (-1, 2)).T
        return make_overlay(self.file, ranks, ends, is_directed, notes + order)

    def _rows(self, body: str, start: int) -> Iterator[list[str]]:
        for line, text in enumerate(io.StringIO(body), start):
            if (fields := text.split()) and fields[0][0] not in "%#":
                self.line = line
                if '"' in text:
                    fields = [bare or quoted for quoted, bare in self.FIELD.findall(text)]
                yield fields
                if len(self.ends) > 2 * MAX_EDGES:
                    check_graph_size(self.file, line, edges=len(self.ends) // 2)

    def _read_section(
        self, heading: str, section: str, counts: list[str], rows: Iterator[list[str]]
    ) -> None:
        if section not in (known := ("network", "vertices", *self.LINKS, *self.SKIPPED)):
            raise self._error(f"unknown section {quote(heading)}. {suggest(section, known)}")
        if section in self.LINKS and self.nodes < 0:
            raise self._error(f'{quote(heading)} must come after a line such as "*Vertices 34".')
        if section not in self.LINKS and self.nodes >= 0:
            raise self._error("a second network starts here. Save each in a file of its own.")
        if section == "vertices":
            self._read_vertices(heading, counts, rows)
        elif section == "matrix":
            self._read_matrix(rows)
        elif section == "network":
            for fields in rows:
                cause = f"expected *Vertices, and found {quote(' '.join(fields))}."
                raise self._error(f"{cause} If it is a title, start it with %.")
        else:
            for source, *targets in rows:
                if not (targets or section.endswith("list")):
                    raise self._error(f"a link needs two vertices, and found only {quote(source)}.")
                vertex = self._vertex(source)
                for target in targets if section.endswith("list") else targets[:1]:
                    self.ends.extend((vertex, self._vertex(target)))

    def _read_vertices(self, heading: str, counts: list[str], rows: Iterator[list[str]]) -> None:
        sizes = [int(count) for count in takewhile(COUNT.fullmatch, counts[:2])]
        if not sizes or sizes[-1] > sizes[0]:
            raise self._error(f'{quote(heading)} must give their number, as in "*Vertices 34".')
        self.nodes, self.first_mode = sizes[0], sizes[1] if len(sizes) > 1 else 0
        check_graph_size(self.file, self.line, peers=self.nodes)
        for number, *rest in rows:
            if (vertex := self._vertex(number)) in self.labels:
                advice = "If this is a link, put *Edges above it."
                raise self._error(f"vertex {vertex + 1} is listed twice. {advice}")
            self.labels[vertex] = rest[0] if rest else None
            if rest:  # A label that two vertices have names neither.
                self.vertex_of_label[rest[0]] = None if rest[0] in self.vertex_of_label else vertex

    def _read_matrix(self, rows: Iterator[list[str]]) -> None:
        height, width = self.first_mode or self.nodes, self.nodes - self.first_mode
        start, count = self.line, 0
        for count, fields in enumerate(rows, 1):
            if count > height:
                raise self._error(f"the matrix has more than its {height:,} rows.")
            if len(fields) != width:
                raise self._error(f"expected {width:,} values in a row, and found {len(fields):,}.")
            for column, field in enumerate(fields, self.first_mode):
                if field != "0" and not re.fullmatch(MATRIX_VALUE, field):
                    raise self._error(f"the value {quote(field)} is not a number.")
                if float(field):
                    self.ends.extend((count - 1, column))
        if count < height:
            cause = f"the matrix has {count:,} of its {height:,} rows. It may be cut short."
            raise self.file.error(start, cause)

    def _vertex(self, field: str) -> int:
        """A vertex is given by its number or, in some programs' links, by its label."""
        vertex = int(field) - 1 if COUNT.fullmatch(field) else self.vertex_of_label.get(field)
        if vertex is None or not 0 <= vertex < self.nodes:
            raise self._error(f"{quote(field)} is not a vertex. They run from 1 to {self.nodes:,}.")
        return vertex

    def _error(self, cause: str) -> InputError:
        return self.file.error(self.line, cause)


def read_metis(file: TextFile) -> Overlay | None:
    """The sizes, and then a line of neighbours for each node. None if the file is something else.

    METIS has no signature, and may have the shape and the extension of an edge list. It is known by
    listing each link at both of its ends.
    """
    if not (sizes := METIS_SIZES.match(file.text)):
        return None
    nodes, edges, line = int(sizes[1]), int(sizes[2]), file.line_at(sizes.end() - 1)
    body, is_named = file.text[sizes.end() :], has_extension(file, "graph|metis")
    # This spares nearly every edge list the work below.
    filled = body.rstrip().count("\n") + 1 - body.count("%")
    if not is_named and not nodes / 2 <= filled <= 2 * nodes + 1:
        return None
    rows = [text for text in body.removesuffix("\n").split("\n") if text.lstrip()[:1] != "%"]
    if sum(map(bool, map(str.strip, rows))) == nodes:  # No blank line stands for an isolated node.
        rows = [text for text in rows if text.strip()]
    has_size, has_weights, weighs_edges = map(int, (sizes[3] or "").zfill(3))
    neighbours = slice(has_size + has_weights * int(sizes[4] or 1), None, 1 + weighs_edges)
    arcs = array("q")
    for row, text in enumerate(rows):
        for field in text.split()[neighbours]:
            if not (COUNT.fullmatch(field) and 0 < int(field) <= min(nodes, MAX_EDGES)):
                return None
            arcs.extend((row, int(field) - 1))
    if not arcs:
        return None
    sources, targets = ends = np.reshape(arcs, (-1, 2)).T
    size = max(int(targets.max()) + 1, len(rows))
    mirrored = np.isin(targets * size + sources, sources * size + targets) & (sources != targets)
    if mirrored.all() and len(sources) == 2 * edges and (is_named or nodes <= len(rows) + 1):
        check_graph_size(file, line, nodes, edges)
        note = f"Line {line} gives the sizes, and each later line the neighbours of one node."
        return make_overlay(file, np.arange(nodes), ends[:, sources < targets], False, [note])
    checkable = mirrored[targets < len(rows)]
    mostly_mirrored = checkable.sum() >= MIN_MIRRORED and checkable.mean() >= MIN_MIRRORED_SHARE
    # A path that is listed backwards mirrors itself too, but its middle row names its own number.
    if mostly_mirrored and (sources != targets).all():
        raise file.error(
            line,
            f"this looks like a METIS adjacency list of {nodes:,} nodes and {edges:,} edges, but "
            "its lines do not list each of those edges at both ends. It may be cut short.",
        )
    return None
