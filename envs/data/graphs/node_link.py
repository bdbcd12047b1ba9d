"""JSON that lists nodes beside links: the node-link form, and lnd's describegraph."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from repgym.envs.data.graphs.listing import Listing, added_nodes, check_size, list_networkx
from repgym.envs.data.headings import letters_of
from repgym.envs.data.records import cell_text
from repgym.envs.data.table import Table
from repgym.envs.errors import quote

ID_KEYS = ("id", "pubkey", "nodeid", "key", "name", "label")


def read_node_link(table: Table, places: Sequence[int], document: dict[str, Any]) -> Listing:
    """Match the ends of the table's links to the document's nodes, and keep nodes with no link."""
    import networkx as nx

    file, nodes, ends = table.file, document["nodes"], [table.columns[i] for i in places]
    check_size(file, None, len(nodes), len(table))
    for end in (end for end in ends if "" in end.values):
        raise end.error(end.values.index(""), "an id is missing.")
    used = dict.fromkeys(name for end in ends for name in end.values)
    # As in D3, links may give each end's place in the list.
    by_place = [*map(str, range(len(nodes)))]
    could_be_places = used.keys() <= set(by_place)
    key, names = _ids(nodes, set(used))
    if used.keys().isdisjoint(names):
        if not could_be_places:
            raise file.error(None, "no link names a listed node.")
        key, names = "place in the list", by_place
    known = Counter(names)
    for name in (name for name, count in known.items() if count > 1 or not name):
        fault = f"two nodes have the same {key}, {quote(name)}" if name else "a node has no id"
        raise file.error(None, f"{fault}.")
    if (added := [name for name in used if name not in known]) and could_be_places:
        raise file.error(
            None,
            f"a link names {quote(added[0])}, which is the id of no node. The links may give "
            "places in the list of nodes. Write ids there instead.",
        )
    links = [{"source": ends[0][row], "target": ends[1][row]} for row in range(len(table))]
    plain = {"nodes": [{"id": name} for name in names], "edges": links}
    graph = nx.node_link_graph(plain, directed=document.get("directed") is True, edges="edges")
    note = f"Nodes listed: {len(nodes):,}, each known by its {key}."
    return list_networkx(graph, file, [note, *added_nodes(added)])


def _ids(nodes: list[Any], used: set[str]) -> tuple[str, list[str]]:
    """The key under which the nodes have what the links name, and its value for each."""
    if not all(isinstance(node, dict) for node in nodes):
        return "value", [cell_text(node) for node in nodes]
    keys = {letters_of(key): key for key in nodes[0]}
    for key in (keys[plain] for plain in ID_KEYS if plain in keys):
        names = [cell_text(node.get(key)) for node in nodes]
        if not used.isdisjoint(names):
            return quote(key), names
    return "", []
