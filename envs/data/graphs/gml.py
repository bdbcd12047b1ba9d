"""GML. networkx parses it, once the attributes that it may refuse are taken out."""

import re
from dataclasses import replace

from repgym.envs.data.graphs.listing import (
    WHOLE_NUMBER,
    Listing,
    check_room_to_parse,
    list_networkx,
    names_from_labels,
)
from repgym.envs.files.text import TextFile

# A string must be followed by a gap, which catches a lost quote at the next string.
STRING = r'"(?:[^"\\]++|\\"(?![ \t]*[\n\]])|\\)*+"(?![^\s\]])'
PAIR = re.compile(rf'#.*|(?<![^\s\[\]])([^\W\d][\w.:-]*+)\s*+(\[|{STRING}|[^\s\[\]"]++)')
ESCAPES = str.maketrans({'"': "&#34;", "[": "&#91;", "\n": " "})
ON_ODD_SHAPES = (TypeError, ValueError, AttributeError, IndexError, RecursionError)
NEEDED = ("id", "label", "source", "target", "directed")


def read_gml(file: TextFile) -> Listing:
    import networkx as nx

    check_room_to_parse(file)
    text = PAIR.sub(_plain, file.text)
    try:
        graph = nx.parse_gml(text.split("\n"), label="id")
    except (nx.NetworkXError, *ON_ODD_SHAPES) as failure:
        cause, *place = re.split(r" at \((\d+), \d+\)$", str(failure))
        if not isinstance(failure, nx.NetworkXError):
            cause = "a key is repeated, or a quote or a bracket is out of place"
        hint = "It may be cut short." if "found EOF" in cause else "Check its brackets and quotes."
        hint = hint if place else "Nodes and edges count from 0."
        line = min(int(place[0]), file.line_at(len(file.text.rstrip()))) if place else None
        raise file.error(line, f"not valid GML ({cause[:200]}). {hint}") from None
    # networkx passes over a list that is misspelt or out of place.
    edges = text.count("edge [") + len(re.findall(r"other \[\s*source \S+\s+target", text))
    if text.count("node [") > len(graph) or edges > graph.number_of_edges():
        fault = 'a node or an edge is misspelt, or is not directly inside "graph [ ]"'
        raise file.error(None, f"{fault}. Check the brackets.")
    labels = [str(node["label"]) if "label" in node else None for node in graph.nodes.values()]
    names = names_from_labels(labels)
    note = f"Peers are numbered in the order of their {'labels' if names else 'ids'}."
    listing = list_networkx(graph, file, [note])
    return replace(listing, names=names or listing.names)


def _plain(pair: re.Match[str]) -> str:
    """A key and its value as networkx takes them, on as many lines. Most are left out."""
    key, value, line_ends = (pair[1] or "").lower(), pair[2], "\n" * pair[0].count("\n")
    if value == "[":  # Without "multigraph 1", networkx refuses a repeated edge.
        opening = {"graph": "graph [ multigraph 1", "node": "node [", "edge": "edge ["}
        return f"{opening.get(key, 'other [')} {line_ends}"
    if key not in NEEDED:
        return line_ends
    text = value.removeprefix('"').removesuffix('"').translate(ESCAPES)
    is_bare = key != "label" and WHOLE_NUMBER.fullmatch(text)
    return f"{key} {text} {line_ends}" if is_bare else f'{key} "{text}" {line_ends}'
