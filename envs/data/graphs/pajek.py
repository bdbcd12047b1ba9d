"""Pajek. networkx's reader loses links from lists, and needs a line for every vertex."""

import io
import re
from array import array

from repgym.envs.data.graphs.listing import Listing, check_size, count_in, names_from_labels
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.files.text import TextFile
from repgym.envs.limits import MAX_EDGES

FIELD = re.compile(r'"((?:\\"(?!\s|$)|[^"])*)"|(\S+)')
HEADING = re.compile(r"\*\s*([A-Za-z]*)(.*)")
LINK_SECTIONS = ("edges", "arcs", "edgeslist", "arcslist", "matrix")
# A project file also holds these. Each has a *Vertices line of its own.
OTHER_DATA = ("partition", "vector", "permutation", "cluster", "hierarchy", "description")
SECTIONS = ("network", "vertices", *LINK_SECTIONS, *OTHER_DATA)


def read_pajek(file: TextFile) -> Listing:
    return _PajekReader(file).read()


class _PajekReader:
    def __init__(self, file: TextFile) -> None:
        self.file, self.line, self.section = file, 0, "network"
        self.nodes: int | None = None
        # The size of the first class, in a network with two classes of vertices.
        self.first_mode = 0
        self.labels: dict[int, str | None] = {}
        self.labelled: dict[str, int | None] = {}
        self.ends = array("q")
        self.matrix_line = self.matrix_rows = 0
        self.directed = False
        self.notes: list[str] = []

    def read(self) -> Listing:
        for line, text in enumerate(io.StringIO(self.file.text), 1):
            if not (fields := text.split()) or fields[0][0] in "%#":
                continue
            self.line = line
            if fields[0][0] == "*":
                self._start_section(text.strip())
            elif self.section not in OTHER_DATA:
                if '"' in text:
                    fields = [bare or quoted for quoted, bare in FIELD.findall(text)]
                self._add_row(fields)
        self._finish_matrix()
        names = names_from_labels([self.labels.get(node) for node in range(self.nodes or 0)])
        order = f"Peers are numbered in the order of their {'labels' if names else 'numbers'}."
        ends, notes = self.ends, [*self.notes, order]
        return Listing(self.nodes or 0, ends[0::2], ends[1::2], names, self.directed, notes)

    def _start_section(self, text: str) -> None:
        self._finish_matrix()
        heading = HEADING.match(text)
        assert heading is not None
        section = heading[1].lower()
        if section not in SECTIONS:
            raise self._error(f"unknown section {quote(text)}. {suggest(section, SECTIONS)}")
        if section == "vertices" and self.section in OTHER_DATA:
            return
        if section in ("network", "vertices") and self.nodes is not None:
            raise self._error("a second network starts here. Save each in a file of its own.")
        if section in LINK_SECTIONS and self.nodes is None:
            raise self._error(f'{quote(text)} must come after a line such as "*Vertices 34".')
        if section == "vertices":
            self._count_vertices(heading[2].split(), text)
        if section in OTHER_DATA:
            self.notes.append(f"Skipped the section {quote(text)} on line {self.line}.")
        self.section, self.matrix_line, self.matrix_rows = section, self.line, 0

    def _count_vertices(self, fields: list[str], text: str) -> None:
        nodes, first_mode, *_ = [*map(count_in, fields), None, None]
        if nodes is None or (first_mode or 0) > nodes:
            raise self._error(f'{quote(text)} must give their number, as in "*Vertices 34".')
        check_size(self.file, self.line, peers=nodes)
        self.nodes, self.first_mode = nodes, first_mode or 0

    def _add_row(self, fields: list[str]) -> None:
        section = self.section
        if section in ("edges", "arcs"):
            if len(fields) < 2:
                raise self._error(f"a link needs two vertices, and found only {quote(fields[0])}.")
            self.ends.append(self._vertex(fields[0]))
            self.ends.append(self._vertex(fields[1]))
        elif section == "vertices":
            return self._add_label(fields)
        elif section == "matrix":
            self._add_matrix_row(fields)
        elif section == "network":
            raise self._error(
                f"expected *Vertices, and found {quote(' '.join(fields))}. If it is a title, "
                "start it with %."
            )
        else:
            source = self._vertex(fields[0])
            for field in fields[1:]:
                self.ends.extend((source, self._vertex(field)))
        self.directed |= not section.startswith("edges")
        if len(self.ends) > 2 * MAX_EDGES:
            check_size(self.file, self.line, edges=len(self.ends) // 2)
        return None

    def _add_label(self, fields: list[str]) -> None:
        node = self._vertex(fields[0])
        if node in self.labels:
            raise self._error(
                f"vertex {node + 1} is listed twice. If this is a link, put *Edges above it."
            )
        label = self.labels[node] = fields[1] if len(fields) > 1 else None
        if label is not None:
            self.labelled[label] = None if label in self.labelled else node

    def _add_matrix_row(self, fields: list[str]) -> None:
        rows, columns = self._matrix_shape()
        if self.matrix_rows == rows:
            raise self._error(f"the matrix has more than its {rows:,} rows.")
        if len(fields) != columns:
            raise self._error(f"expected {columns:,} values in a row, and found {len(fields):,}.")
        for column, field in enumerate(fields, self.first_mode):
            try:
                linked = field != "0" and float(field) != 0
            except ValueError:
                raise self._error(f"the value {quote(field)} is not a number.") from None
            if linked:
                self.ends.extend((self.matrix_rows, column))
        self.matrix_rows += 1

    def _finish_matrix(self) -> None:
        if self.section == "matrix" and self.matrix_rows < (rows := self._matrix_shape()[0]):
            raise self.file.error(
                self.matrix_line,
                f"the matrix has {self.matrix_rows:,} of its {rows:,} rows. It may be cut short.",
            )

    def _matrix_shape(self) -> tuple[int, int]:
        nodes = self.nodes or 0
        return self.first_mode or nodes, nodes - self.first_mode

    def _vertex(self, field: str) -> int:
        """A vertex is given by its number or, in some programs' links, by its label."""
        number, nodes = count_in(field), self.nodes or 0
        if number is not None and 0 < number <= nodes:
            return number - 1
        if number is None and (node := self.labelled.get(field)) is not None:
            return node
        raise self._error(f"{quote(field)} is not a vertex. They run from 1 to {nodes:,}.")

    def _error(self, cause: str) -> InputError:
        return self.file.error(self.line, cause)
