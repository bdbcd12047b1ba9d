"""GraphML, GML, Pajek and Matrix Market, checked against what networkx and scipy write."""

import gzip
import io

import networkx as nx
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from repgym.envs import InputError
from repgym.envs.data.graphs import as_overlay, overlay_file, read_graph
from support.data import public_file

# Each is the path 0-1-2, and the isolated node 3.
GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<graph edgedefault="undirected">
<node id="a"/><node id="b"/><node id="c"/><node id="é"/>
<edge source="a" target="b"/>
<edge source="c" target="b"/>
</graph>
</graphml>
"""
GML = """graph [
node [ id 1 label "a" ]
node [ id 2 label "b" ]
node [ id 3 label "c" ]
node [ id 4 label "é" ]
edge [ source 1 target 2 ]
edge [ source 3 target 2 ]
]
"""
PAJEK = '*Vertices 4\n1 "a"\n2 "b b"\n3 "c"\n4 "é"\n*Edges\n1 2\n3 2 0.5\n'
MATRIX = "%%MatrixMarket matrix coordinate pattern symmetric\n% é\n4 4 2\n2 1\n3 2\n"
CLEAN = {"GraphML": GRAPHML, "GML": GML, "Pajek": PAJEK, "Matrix Market": MATRIX}
PATH = (4, [[0, 1], [1, 2]])


def shape(overlay):
    return overlay.nodes, overlay.links.tolist()


def expected_shape(graph):
    ids = sorted(graph)
    links = {tuple(sorted((ids.index(a), ids.index(b)))) for a, b in graph.edges() if a != b}
    return len(ids), sorted(map(list, links))


SAVED = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-le"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "blank lines": lambda text: "\n" + text.replace("\n", " \n\n"),
    "no final line end": str.rstrip,
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
@pytest.mark.parametrize("text", CLEAN.values(), ids=CLEAN)
def test_a_format_reads_the_same_however_it_was_saved(read, text, save):
    assert shape(read(save(text))) == PATH


@pytest.mark.parametrize("name", ["g.graphml", "g.gml", "g.net", "G.MTX.gz", "g.csv", "g"])
def test_content_decides_the_format_whatever_the_name(read, name):
    for kind, text in {**CLEAN, "edge list": "1 2\n2 3\n4 4\n"}.items():
        overlay = read(text, name)
        assert shape(overlay) == PATH
        assert overlay.notes[0].startswith(f"Format: {kind}")


def market(words, *lines):
    return "\n".join([f"%%MatrixMarket matrix {words}", *lines])


YED = """<graphml xmlns:y="http://www.yworks.com/xml/graphml"><graph>
<node id="n0"><data key="d"><y:node id="drawing"/></data></node>
<edge source="n1::n0" target="n0"/>
<node id="n2" yfiles.foldertype="group"><graph id="n2:">
<node id="n1::n0"><port name="p"/></node><node id="n1::n1"/><edge source="n1::n0" target="n1::n1"/>
</graph></node></graph></graphml>"""
DIALECTS = {
    "GraphML with no namespace": "<graphml>" + GRAPHML.split('xmlns">')[1],
    "GraphML with a prefix": GRAPHML.replace("<", "<g:")
    .replace("<g:/", "</g:")
    .replace("g:?", "?"),
    "GraphML with a doctype": GRAPHML.replace("?>", '?><!DOCTYPE graphml SYSTEM "graphml.dtd">'),
    "GraphML in its declared encoding": GRAPHML.replace("UTF-8", "Shift_JIS")
    .replace("é", "表")
    .replace('"c"', '"ソ"')
    .encode("shift_jis"),
    "GraphML with an undeclared node": GRAPHML.replace('<node id="b"/>', ""),
    "GraphML from yEd": YED,
    "GraphML with a plain nested graph": YED.replace(' yfiles.foldertype="group"', ""),
    "GraphML with an undeclared key": GRAPHML.replace('"a"/>', '"a"><data key="k"/></node>'),
    "GraphML with mixed directions": GRAPHML.replace('source="a"', 'directed="true" source="a"'),
    "GML with bare words and hyphens": GML.replace('"a"', '"a" kind router x-pos 1'),
    "a comment among a matrix's entries": MATRIX.replace("2 1\n", "2 1\n% more\n"),
    "GML with a creator": 'Creator "Mark on Fri [1]"\nVersion 1\n# note\n' + GML,
    "GML on one line": 'Creator "x" ' + GML.replace("\n", " ").replace(" [ ", "["),
    "GML with no labels": GML.replace("label", "colour"),
    "GML with the same label twice": GML.replace('"a"', '"é"'),
    "GML with a label missing": GML.replace('label "é"', ""),
    "GML with repeated edges": GML.replace("edge [", "edge [ source 2 target 1 ] edge ["),
    "GML with edges first": "graph [ edge [ source 1 target 2 ]" + GML.removeprefix("graph ["),
    "GML with quoted ids": GML.replace("id 1", 'id "x"').replace("source 1", 'source "x"'),
    "GML with drawings": GML.replace("label", 'graphics [ id 9 Line [ x -1.5E3 ] t "] #" ] label'),
    "GML with backslashes": GML.replace('"a"', r'"a \"x\" y"').replace('"b"', r'"b\"'),
    "Pajek with no vertex lines": "*vertices 4\n*arcs\n1 2\n2 1\n2 3\n",
    "Pajek with some vertex lines": '% x\n*Network n\n*VERTICES 4\n2 "z" 0.1\n*EDGES\n1 2\n2 3\n',
    "Pajek with arcs and edges": '*Vertices 4\n*Arcs :1 "likes"\n1 2 1 c Blue\n*Edges\n2 3\n',
    "Pajek with an arcs list": "*Vertices 4\n*Arcslist\n2 1 3\n4\n",
    "Pajek with an edges list": "*Vertices 4\n*Edgeslist\n2 1 3\n",
    "Pajek with a matrix": "*Vertices 4\n*Matrix\n0 1 0 0\n0 0 2.5 0\n0 0 0.0 0\n0 0 0 0\n",
    "Pajek with labels in links": PAJEK.replace("1 2\n", 'a "b b"\n'),
    "Pajek project": PAJEK + "*Partition sides\n*Vertices 4\n1\n1\n2\n2\n",
    "Network Repository's banner": MATRIX.replace("%%", "%"),
    "a banner in capitals": MATRIX.upper(),
    "a pattern with weights": market("coordinate pattern general", "4 4 2", "1 2 5", "2 3 1"),
    "explicit zeros": market("coordinate real general", "4 4 3", "1 2 -1e3", "3 4 0.0", "2 3 .5"),
    "complex values": market("coordinate complex hermitian", "4 4 2", "2 1 0 1", "3 2 1 0"),
    "a skew array": market("array integer skew-symmetric", "4 4", *"100100"),
}


@pytest.mark.parametrize("content", DIALECTS.values(), ids=DIALECTS)
def test_what_other_programs_write_is_read(read, content):
    assert shape(read(content)) == PATH


def test_a_two_mode_pajek_matrix_links_one_class_to_the_other(read):
    assert shape(read("*Vertices 5 2\n*Matrix\n1 0 1\n0 1 0\n")) == (5, [[0, 2], [0, 4], [1, 3]])


def test_a_matrix_with_no_banner_is_known_by_its_extension(read):
    assert shape(read("4 4 2\n2 1\n3 2\n", "graph.mtx")) == PATH


def test_what_a_reader_added_or_left_out_is_noted(read):
    assert 'The first is "b"' in " ".join(read(DIALECTS["GraphML with an undeclared node"]).notes)
    assert "Nested graphs flattened: 1." in " ".join(read(YED).notes)
    assert "zero, and so not edges: 1." in " ".join(read(DIALECTS["explicit zeros"]).notes)


EDGE = '<edge source="a" target="b"/>'
BROKEN = {
    "GraphML cut short": (GRAPHML[:-22], "line 6: .*cut short"),
    "GraphML with an open tag": (GRAPHML.replace('"b"/>\n</', '"b">\n</'), "line 7: .*mismatched"),
    "GraphML below blank lines": (
        "\n\n" + GRAPHML.replace('target="b"', ""),
        "has no target",
    ),
    "GraphML with a hyperedge": (GRAPHML.replace(EDGE, "<hyperedge/>"), "hyperedge"),
    "GraphML with an entity": (
        GRAPHML.replace("?>", '?>\n<!DOCTYPE graphml [<!ENTITY x "a">]>'),
        'line 2: the DTD entity "x"',
    ),
    "GraphML with no id": (GRAPHML.replace(' id="b"', ""), "has no id"),
    "GraphML with an id twice": (
        GRAPHML.replace('id="c"', 'id="a"'),
        'two nodes have the same id, "a"',
    ),
    "GraphML with two graphs": (GRAPHML.replace(EDGE, "</graph><graph>"), "a second graph"),
    "GraphML with a misspelt edge": (GRAPHML.replace("<edge", "<egde"), '"egde"'),
    "GraphML with an edge outside": (
        GRAPHML.replace("</graph>", "</graph>" + EDGE),
        '"edge" in "graphml"',
    ),
    "GraphML with no edges": ('<graphml><graph><node id="a"/></graph></graphml>', "no edges"),
    "other XML": ('<?xml version="1.0"?>\n<gexf/>', '"gexf"'),
    "GML cut short": (GML[:-5], "line 7: .*cut short"),
    "GML with a bracket missing": (GML.replace('"b" ]', '"b"'), "line 8: .*expected ']'"),
    "GML with a bracket too many": (GML.replace('"b" ]', '"b" ] ]'), "line 8: .*brackets"),
    "GML with a quote missing": (GML.replace('"b"', '"b'), "quote"),
    "GML with a value missing": (GML.replace("source 3", "source"), "line 7: not valid GML"),
    "GML with no target": (GML.replace("3 target 2", "3"), "edge #1 has no 'target'"),
    "GML with two targets": (
        GML.replace("source 3", "source 3 target 1"),
        "edge #1 .*target",
    ),
    "GML with an unknown node": (GML.replace("source 3", "source 9"), "undefined source 9"),
    "GML with an id twice": (GML.replace("id 4", "id 1"), "id 1 is duplicated"),
    "GML with a misspelt edge": (GML.replace("edge", "egde"), "misspelt"),
    "GML with two graphs": (GML + GML, "more than one graph"),
    "Pajek with no count": ("*Vertices\n*Edges\n1 2\n", "line 1: .*their number"),
    "Pajek with no vertices": ("*Edges\n1 2\n", "line 1: .*must come after"),
    "Pajek counting from 0": (PAJEK + "0 1\n", 'line 9: "0" is not a vertex.* 1 to 4'),
    "Pajek past its count": (PAJEK + "1 5\n", 'line 9: "5" is not a vertex'),
    "Pajek with half a link": (PAJEK + "1\n", "line 9: a link needs two"),
    "Pajek with no heading": (PAJEK.replace("*Edges\n", ""), "line 6: vertex 1 is listed twice"),
    "Pajek with a typo": (PAJEK.replace("Edges", "Egdes"), 'line 6: .*Did you mean "edges"'),
    "Pajek with a short matrix": ("*Vertices 2\n*Matrix\n0 1\n", "line 2: .*1 of its 2 rows"),
    "Pajek with a short row": ("*Vertices 2\n*Matrix\n0 1\n1\n", "line 4: expected 2 values"),
    "Pajek with two networks": (PAJEK + PAJEK, "line 9: a second network"),
    "matrix cut short": (MATRIX[:-4], "line 3: 2 entries are declared.* has 1"),
    "matrix cut in a line": (MATRIX[:-2], 'line 5: expected "row column"'),
    "matrix too long": (MATRIX + "4 1\n", "line 3: 2 entries are declared.* has 3"),
    "matrix not square": (MATRIX.replace("4 4", "4 5"), "line 3: .*4 rows and 5 columns"),
    "matrix counting from 0": (MATRIX.replace("2 1", "1 0"), "entry 1: .*from 1 to 4"),
    "matrix with no size": (MATRIX.replace("4 4 2\n", ""), "line 3: expected the numbers"),
    "matrix with only a banner": (market("array real general"), "expected the numbers"),
    "matrix with a typo": (MATRIX.replace("pattern", "patern"), 'line 1: .*Did you mean "pattern"'),
    "matrix with a word": (
        market("coordinate real general", "2 2 1", "1 2 x"),
        'line 3: .*"1 2 x"',
    ),
    "array cut short": (market("array real general", "2 2", *"011"), "line 2: 4 entries.* has 3"),
    "array too long": (market("array real symmetric", "2 2", *"0110"), "line 2: 3 entries.* has 4"),
}


@pytest.mark.parametrize(("content", "cause"), BROKEN.values(), ids=BROKEN)
def test_a_broken_file_gets_its_line_and_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"graph\.dat.*{cause}"):
        read(content)


@st.composite
def graphs(draw):
    ids = draw(st.sampled_from([[5, 10, 2, -1, 33], ["b", "Zoë", "a & <b>", "c d", "北京"]]))
    graph = draw(st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]))()
    graph.add_nodes_from(draw(st.permutations(ids)))
    pairs = st.tuples(st.sampled_from(ids), st.sampled_from(ids))
    graph.add_edges_from([ids[:2], *draw(st.lists(pairs, max_size=10))], weight=1.5)
    return graph


def write_sparse(graph, stream):
    scipy.io.mmwrite(stream, nx.to_scipy_sparse_array(graph, sorted(graph)))


def write_dense(graph, stream):
    scipy.io.mmwrite(stream, nx.to_numpy_array(graph, sorted(graph)))


@pytest.mark.parametrize(
    "write", [nx.write_graphml, nx.write_gml, nx.write_pajek, write_sparse, write_dense]
)
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(graph=graphs())
def test_what_networkx_and_scipy_write_reads_back(read, write, graph):
    stream = io.BytesIO()
    write(graph, stream)
    overlay = read(stream.getvalue())
    assert shape(overlay) == expected_shape(graph)
    assert overlay.self_loops == nx.number_of_selfloops(graph) or write in (
        write_sparse,
        write_dense,
    )


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(graphs())
def test_a_stored_overlay_reads_back_here_and_in_scipy(read, graph):
    overlay = as_overlay(graph)
    assert read(overlay_file(overlay)) == overlay
    matrix = scipy.io.mmread(io.BytesIO(overlay_file(overlay))).toarray()
    assert (len(matrix), np.argwhere(np.triu(matrix)).tolist()) == expected_shape(graph)


SAMPLES = [*CLEAN.values(), YED, "source,target,w\nann,bo,1\nbo,cy,2\n", "% sym x\n1 2 1\n2 3 1\n"]


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(SAMPLES),
    st.lists(
        st.tuples(st.integers(0, 300), st.sampled_from([*' ,\n"#%*[]<>&09-²x', ""])), max_size=4
    ),
)
def test_a_damaged_file_is_read_or_refused_by_name(read, text, edits):
    for place, letter in edits:
        place %= len(text)
        text = text[:place] + letter + text[place + 1 :]
    try:
        overlay = read(text)
    except InputError as failure:
        message = str(failure)
    else:
        assert 0 <= overlay.links.min() < overlay.links.max() < overlay.nodes
        return
    assert "graph.dat" in message


@pytest.mark.parametrize(
    ("name", "nodes", "edges", "oracle"),
    [
        ("p2p-Gnutella04.txt", 10_876, 39_994, lambda path: nx.read_edgelist(path, nodetype=int)),
        ("formats/Abilene.graphml", 11, 14, lambda path: nx.read_graphml(path, node_type=int)),
        ("formats/karate.gml", 34, 78, lambda path: nx.read_gml(path, label="id")),
        ("formats/chesapeake.mtx", 39, 170, lambda path: nx.Graph(scipy.io.mmread(path))),
    ],
)
def test_public_graphs_have_their_published_counts(name, nodes, edges, oracle):
    overlay = read_graph(public_file(name))
    assert (overlay.nodes, len(overlay.links)) == (nodes, edges)
    assert overlay == as_overlay(oracle(public_file(name)))
