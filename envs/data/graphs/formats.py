"""The graph formats that networkx and SciPy read, with steps for what they refuse or lose."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree
from xml.parsers.expat import ErrorString

import numpy as np

from repgym.envs.data.frames import json_text
from repgym.envs.data.graphs.numbering import INTEGER, make_overlay, networkx_overlay
from repgym.envs.data.headings import letters_of
from repgym.envs.data.overlay import Overlay
from repgym.envs.data.sources import FLAGS, SIGNATURES
from repgym.envs.data.table import Table, check_graph_size
from repgym.envs.errors import quote, suggest
from repgym.envs.files.text import TextFile

# The memory that networkx takes while it parses a file.
BYTES_PER_CHARACTER, USE_EDGE_LIST = 25, "Save the graph as an edge list."
COUNT = re.compile(r"\d{1,100}")

GRAPHML_NAMESPACE = "{http://graphml.graphdrawing.org/xmlns}"
GRAPHML_PARENTS = {"graph": ("graphml", "node", "edge"), "node": ("graph",), "edge": ("graph",)}
GRAPHML_ATTRIBUTES = {"node": ("id",), "edge": ("source", "target")}
# Drawing programs keep their own elements in these, and may call them nodes.
GRAPHML_SKIPPED = {"data", "key", "desc", "port"}

# A string must be followed by a gap, which catches a lost quote at the next string.
GML_STRING = r'"(?:[^"\\]++|\\"(?![ \t]*[\n\]])|\\)*+"(?![^\s\]])'
GML_PAIR = re.compile(rf'#.*|(?<![^\s\[\]])([^\W\d][\w.:-]*+)\s*+(\[|{GML_STRING}|[^\s\[\]"]++)')
GML_ESCAPES = str.maketrans({'"': "&#34;", "[": "&#91;", "\n": " "})

JSON_ID_KEYS = ("id", "pubkey", "nodeid", "key", "name", "label")

MATRIX_BANNER = (
    ("matrix",),
    ("coordinate", "array"),
    ("pattern", "real", "double", "integer", "unsigned-integer", "complex"),
    ("general", "symmetric", "skew-symmetric", "hermitian"),
)
MATRIX_VALUE = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"


def read_graphml(file: TextFile) -> Overlay:
    from networkx.readwrite.graphml import GraphMLReader

    # networkx would drop nested graphs, and refuse undeclared keys and mixed directions.
    flat, graphs, waiting = ElementTree.Element("graph"), Counter[str](), [_graphml_root(file)]
    while waiting:
        parent = waiting.pop()
        for element in (each for each in parent if _tag(each) not in GRAPHML_SKIPPED):
            tag, given = _tag(element), element.attrib
            if _tag(parent) not in GRAPHML_PARENTS.get(tag, ()):
                if tag.lower() in (*GRAPHML_PARENTS, "hyperedge", "locator") or "target" in given:
                    fault = f"{quote(tag)} in {quote(_tag(parent))} is not read"
                    raise file.error(None, f"{fault}. A graph holds only nodes and edges.")
                continue
            needed = {key: given.get(key, "") for key in GRAPHML_ATTRIBUTES.get(tag, ())}
            if missing := [key for key in needed if not needed[key]]:
                raise file.error(None, f"the {tag} {quote(given)} has no {missing[0]}.")
            if tag == "graph":
                graphs[_tag(parent)] += 1
            else:
                ElementTree.SubElement(flat, GRAPHML_NAMESPACE + tag, needed)
            if given.get("edgedefault") == "directed" or given.get("directed") in ("true", "1"):
                flat.set("edgedefault", "directed")
            waiting.append(element)
    if graphs.pop("graphml", 0) > 1:
        raise file.error(None, "there is a second graph. Save each in a file of its own.")
    ids = [node.attrib["id"] for node in flat.findall(GRAPHML_NAMESPACE + "node")]
    graph = GraphMLReader(force_multigraph=True).make_graph(flat, {}, {})
    note = f"Nested graphs flattened: {graphs.total():,}. Their groups stay as nodes."
    return _with_listed_nodes(file, graph, ids, [note] if graphs else [])


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _graphml_root(file: TextFile) -> ElementTree.Element:
    file.require_memory(len(file.text) * BYTES_PER_CHARACTER, USE_EDGE_LIST)
    # An entity can expand without bound, or bring in another file.
    if entity := re.search(r"<!ENTITY\s+([^\s>]*)", file.text):
        cause = f"the DTD entity {quote(entity[1])} is not read. Write its text in place."
        raise file.error(file.line_at(entity.start()), cause)
    # Pasted text often has a blank line above the declaration, and prefixes that nothing declares.
    start = file.text.find("<")
    text = re.sub(r"\s(?!xmlns)[\w.-]+:[\w.-]+=(?:\"[^\"<>]*\"|'[^'<>]*')", "", file.text[start:])
    try:
        root = ElementTree.fromstring(re.sub(r"(</?)[\w.-]+:", r"\1", text))
    except ElementTree.ParseError as failure:
        cause, line = ErrorString(failure.code), failure.position[0] + file.line_at(start) - 1
        hint = " It may be cut short." if cause.startswith(("no element", "unclosed")) else ""
        raise file.error(line, f"not valid XML ({cause}).{hint}") from None
    if (tag := _tag(root)) != "graphml":
        raise file.error(None, f"this is XML with the root {quote(tag)}. Save it as GraphML.")
    return root


def _with_listed_nodes(file: TextFile, graph: Any, ids: list[str], notes: list[str]) -> Overlay:
    """networkx silently merges nodes with the same id, and adds those that only edges name."""
    listed = Counter(ids)
    if repeated := [name for name, count in listed.items() if count > 1]:
        raise file.error(None, f"two nodes have the same id, {quote(repeated[0])}.")
    if added := [name for name in graph if name not in listed]:
        first = f"The first is {quote(added[0])}."
        notes.append(f"Nodes added because an edge names them: {len(added):,}. {first}")
    return networkx_overlay(file, graph, notes)


def read_node_link(table: Table, places: Sequence[int], document: dict[str, Any]) -> Overlay:
    """JSON that lists nodes beside the table's links, as networkx, D3 and lnd write it."""
    import networkx as nx

    file, nodes, ends = table.file, document["nodes"], [table.columns[i] for i in places]
    check_graph_size(file, None, len(nodes), len(table))
    for end in ends:
        if "" in end.values:
            raise end.error("", "an id is missing.")
    used = {*ends[0].values, *ends[1].values}
    key, ids = _node_ids(nodes, used)
    # As in D3, links may give each end's place in the list.
    by_place = [*map(str, range(len(nodes)))]
    could_be_places = used.issubset(by_place)
    if used.isdisjoint(ids):
        if not could_be_places:
            raise file.error(None, "no link names a listed node.")
        key, ids = "place in the list", by_place
    if "" in ids:
        raise file.error(None, "a node has no id.")
    if could_be_places and (unknown := used.difference(ids)):
        raise file.error(
            None,
            f"a link names {quote(min(unknown))}, which is the id of no node. The links may give "
            "places in the list of nodes. Write ids there instead.",
        )
    links = [{"source": ends[0][row], "target": ends[1][row]} for row in range(len(table))]
    plain = {"nodes": [{"id": name} for name in ids], "edges": links}
    graph = nx.node_link_graph(plain, directed=document.get("directed") is True, edges="edges")
    note = f"Nodes listed: {len(nodes):,}, each known by its {key}."
    return _with_listed_nodes(file, graph, ids, [note])


def _node_ids(nodes: list[Any], used: set[str]) -> tuple[str, list[str]]:
    """The key under which the nodes have the ids that the links use, and its value for each."""
    if not all(isinstance(node, dict) for node in nodes):
        return "value", [json_text(node) for node in nodes]
    keys = {letters_of(key): key for key in nodes[0]}
    for key in (keys[plain] for plain in JSON_ID_KEYS if plain in keys):
        ids = [json_text(node.get(key)) for node in nodes]
        if not used.isdisjoint(ids):
            return quote(key), ids
    return "", []


def read_gml(file: TextFile) -> Overlay:
    import networkx as nx

    file.require_memory(len(file.text) * BYTES_PER_CHARACTER, USE_EDGE_LIST)
    text = GML_PAIR.sub(_plain_gml, file.text)
    try:
        graph = nx.parse_gml(text.split("\n"), label="id")
    except nx.NetworkXError as failure:
        cause, *place = re.split(r" at \((\d+), \d+\)$", str(failure))
        hint = "It may be cut short." if "found EOF" in cause else "Check its brackets and quotes."
        hint = hint if place else "Nodes and edges count from 0."
        line = min(int(place[0]), file.line_at(len(file.text.rstrip()))) if place else None
        raise file.error(line, f"not valid GML ({cause[:200]}). {hint}") from None
    except (TypeError, ValueError, AttributeError, IndexError, RecursionError):
        cause = "a key is repeated, or a quote or a bracket is out of place"
        raise file.error(None, f"not valid GML ({cause}).") from None
    # networkx passes over a list that is misspelt or out of place.
    edges = text.count("edge [") + len(re.findall(r"other \[\s*source \S+\s+target", text))
    if text.count("node [") > len(graph) or edges > graph.number_of_edges():
        fault = 'a node or an edge is misspelt, or is not directly inside "graph [ ]"'
        raise file.error(None, f"{fault}. Check the brackets.")
    labels = [str(node["label"]) for node in graph.nodes.values() if "label" in node]
    return networkx_overlay(file, graph, *order_by_labels(labels, len(graph)))


def _plain_gml(pair: re.Match[str]) -> str:
    """A key and its value as networkx takes them, on as many lines. Most are left out."""
    key, value, line_ends = (pair[1] or "").lower(), pair[2], "\n" * pair[0].count("\n")
    if value == "[":  # Without "multigraph 1", networkx refuses a repeated edge.
        opening = {"graph": "graph [ multigraph 1", "node": "node [", "edge": "edge ["}
        return f"{opening.get(key, 'other [')} {line_ends}"
    if key not in ("id", "label", "source", "target", "directed"):
        return line_ends
    text = value.removeprefix('"').removesuffix('"').translate(GML_ESCAPES)
    is_bare = key != "label" and INTEGER.fullmatch(text)
    return f"{key} {text} {line_ends}" if is_bare else f'{key} "{text}" {line_ends}'


def order_by_labels(labels: list[str], nodes: int) -> tuple[list[str], list[str] | None]:
    """A note, and the labels if each node has its own. networkx keeps its nodes' names there."""
    if len(set(labels)) == nodes:
        return ["Peers are numbered in the order of their labels."], labels
    return ["Peers are numbered in the order of their ids."], None


def overlay_file(overlay: Overlay) -> bytes:
    """Write an overlay as Matrix Market.

    Args:
        overlay: Any overlay.

    Returns:
        The bytes of a file that reads back as an equal one, isolated nodes included.
    """
    nodes, count = overlay.nodes, len(overlay.links)
    parts = [b"%%MatrixMarket matrix coordinate pattern symmetric\n"]
    parts.append(b"%d %d %d\n" % (nodes, nodes, count))
    # A symmetric matrix is stored as its lower triangle, counted from 1.
    for rows in np.array_split(overlay.links[:, ::-1] + 1, 1 + count // 2**16):
        parts.append(b"%d %d\n" * len(rows) % tuple(rows.ravel().tolist()))
    return b"".join(parts)


def read_matrix_market(file: TextFile) -> Overlay:
    from scipy.io import mmread
    from scipy.sparse import coo_array

    storage, field, symmetry = _matrix_banner(file)
    is_array = storage == "array"
    first = re.search(r"(?m)^[ \t]*+[^%#\s].*", file.text)
    line, sizes = (file.line_at(first.start()), first[0].split()) if first else (None, [])
    if not (first and len(sizes) == (2 if is_array else 3) and all(map(COUNT.fullmatch, sizes))):
        wanted = "rows and columns" if is_array else "rows, columns and entries"
        found = quote(" ".join(sizes))
        raise file.error(line, f"expected the numbers of {wanted}, and found {found}.")
    nodes, columns, *entries = map(int, sizes)
    if columns != nodes:
        shape = f"{nodes:,} rows and {columns:,} columns"
        raise file.error(line, f"the matrix has {shape}. That of a graph is square.")
    stored = {"general": nodes * nodes, "skew-symmetric": nodes * (nodes - 1) // 2}
    declared = stored.get(symmetry, nodes * (nodes + 1) // 2) if is_array else entries[0]
    check_graph_size(file, line, nodes, declared)

    # SciPy refuses comments among the entries, and passes over what follows the values it needs.
    body = re.sub(r"\n[ \t]*+(?:[%#].*)?(?=\n)", "", file.text[first.end() :] + "\n")
    if (count := body.count("\n") - 1) != declared:
        cause = f"{declared:,} entries are declared, and the file has {count:,}."
        raise file.error(line, f"{cause} It may be cut short." if count < declared else cause)
    # Some published pattern files give weights all the same.
    if field != "pattern" or is_array or len(body[:200].split("\n")[1].split()) > 2:
        field = "complex" if field == "complex" else "real"
    parts = [] if is_array else ["row", "column"]
    parts += ["value"] * {"pattern": 0, "real": 1, "complex": 2}[field]
    entry = r"[ \t]++".join(MATRIX_VALUE if part == "value" else r"\d++" for part in parts)
    not_an_entry = re.compile(rf"\n(?![ \t]*+(?:{entry}[ \t]*+$|[%#]|$))(.*)", re.M | re.A)
    if wrong := not_an_entry.search(file.text, first.end()):
        cause = f"expected {quote(' '.join(parts))} as numbers, and found {quote(wrong[1])}."
        raise file.error(file.line_at(wrong.end()), cause)
    counts = " ".join(map(str, [nodes, nodes, *entries]))
    head = f"%%MatrixMarket matrix {storage} {field} {symmetry}\n{counts}"
    try:
        matrix = coo_array(mmread(io.BytesIO((head + re.sub(r"\+(?<![eE]\+)", "", body)).encode())))
    except (ValueError, OverflowError) as failure:
        cause = re.sub(r"Line (\d+)", lambda match: f"entry {int(match[1]) - 2:,}", str(failure))
        advice = f"Rows and columns run from 1 to {nodes:,}."
        raise file.error(None, f"{cause.rstrip('.')}. {advice}") from None
    # SciPy mirrors the entries of a symmetric matrix.
    is_general = symmetry == "general"
    kept = (matrix.data != 0) & ((matrix.row >= matrix.col) | is_general)
    zeros = declared - int(kept.sum())
    notes = [f"Entries that are zero, and so not edges: {zeros:,}."] if zeros else []
    ends = [matrix.row[kept], matrix.col[kept]]
    return make_overlay(file, np.arange(nodes), ends, is_general, notes)


def _matrix_banner(file: TextFile) -> list[str]:
    """The storage, the field and the symmetry."""
    if not (banner := re.search(SIGNATURES["Matrix Market"], file.text, FLAGS)):
        return ["coordinate", "pattern", "general"]
    words = [*banner[1].lower().split(), "", "", "", ""]
    for word, known in zip(words, MATRIX_BANNER, strict=False):
        if word not in known:
            fault = f"has the unknown word {quote(word)}" if word else "is incomplete"
            line = file.line_at(banner.start())
            raise file.error(line, f"the banner {fault}. {suggest(word, known)}")
    return words[1:4]
