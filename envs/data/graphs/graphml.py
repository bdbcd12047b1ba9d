"""GraphML. networkx builds the graph, from elements that are checked and flattened first."""

import re
from collections import Counter
from xml.etree import ElementTree
from xml.parsers.expat import ErrorString

from repgym.envs.data.graphs.listing import Listing, added_nodes, check_room_to_parse, list_networkx
from repgym.envs.errors import quote
from repgym.envs.files.text import TextFile

NAMESPACE = "{http://graphml.graphdrawing.org/xmlns}"
ENTITY = re.compile(r"<!ENTITY\s+([^\s>]*)")
PREFIX = re.compile(r"(</?)[\w.-]+:")
PARENTS = {"graph": ("graphml", "node", "edge"), "node": ("graph",), "edge": ("graph",)}
NEEDED = {"node": ("id",), "edge": ("source", "target")}
# What these hold is a drawing program's own business, even if it is called a node.
OPAQUE = {"data", "key", "desc", "port"}


def read_graphml(file: TextFile) -> Listing:
    from networkx.readwrite.graphml import GraphMLReader

    # networkx would drop nested graphs, and refuse undeclared keys and mixed directions.
    root, flat = _parsed(file), ElementTree.Element("graph")
    graphs, waiting = Counter[str](), [root]
    while waiting:
        parent = waiting.pop()
        for element in (each for each in parent if _tag(each) not in OPAQUE):
            tag, given = _tag(element), element.attrib
            if _tag(parent) not in PARENTS.get(tag, ()):
                if tag.lower() in (*PARENTS, "hyperedge", "locator") or "target" in given:
                    fault = f"{quote(tag)} in {quote(_tag(parent))} is not read"
                    raise file.error(None, f"{fault}. A graph holds only nodes and edges.")
                continue
            for key in (key for key in NEEDED.get(tag, ()) if not given.get(key)):
                raise file.error(None, f"the {tag} {quote(given)} has no {key}.")
            if tag == "graph":
                graphs[_tag(parent)] += 1
            else:
                ElementTree.SubElement(flat, NAMESPACE + tag, {k: given[k] for k in NEEDED[tag]})
            if given.get("edgedefault") == "directed" or given.get("directed") in ("true", "1"):
                flat.set("edgedefault", "directed")
            waiting.append(element)
    if graphs.pop("graphml", 0) > 1:
        raise file.error(None, "there is a second graph. Save each in a file of its own.")
    declared = Counter(node.get("id") for node in flat.findall(NAMESPACE + "node"))
    for name in (name for name, count in declared.items() if count > 1):
        raise file.error(None, f"a second node has the id {quote(name)}.")
    graph = GraphMLReader(force_multigraph=True).make_graph(flat, {}, {})
    notes = (
        [f"Nested graphs flattened: {graphs.total():,}. Their groups stay as nodes."]
        if graphs
        else []
    )
    return list_networkx(graph, file, notes + added_nodes([n for n in graph if n not in declared]))


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _parsed(file: TextFile) -> ElementTree.Element:
    check_room_to_parse(file)
    if entity := ENTITY.search(file.text):  # It can expand without bound, or bring in a file.
        cause = f"the DTD entity {quote(entity[1])} is not read. Write its text in place."
        raise file.error(file.line_at(entity.start()), cause)
    # Pasted text often has a blank line above the declaration, and prefixes that nothing declares.
    start = file.text.find("<")
    text = re.sub(r"\s(?!xmlns)[\w.-]+:[\w.-]+=(?:\"[^\"<>]*\"|'[^'<>]*')", "", file.text[start:])
    try:
        root = ElementTree.fromstring(PREFIX.sub(r"\1", text))
    except ElementTree.ParseError as failure:
        cause, line = ErrorString(failure.code), failure.position[0] + file.line_at(start) - 1
        cut = " It may be cut short." * cause.startswith(("no element", "unclosed"))
        raise file.error(line, f"not valid XML ({cause}).{cut}") from None
    if _tag(root) != "graphml":
        raise file.error(
            None, f"this is XML with the root {quote(_tag(root))}. Save it as GraphML."
        )
    return root
