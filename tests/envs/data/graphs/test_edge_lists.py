"""An edge list as people save it reads like a clean one, or is refused with its line and cause."""

import csv
import io

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from repgym.envs import InputError
from repgym.envs.data.graphs import as_overlay

NUMBERS = [(10, 2), (2, 7), (7, 10), (7, 31)]
NAMES = [("cy", "ann"), ("ann", "bo"), ("bo", "cy"), ("bo", "di")]
LINKS = [[0, 1], [0, 2], [1, 2], [1, 3]]


def listed(form, edges=NUMBERS):
    return "".join(form.format(a=a, b=b, i=i) + "\n" for i, (a, b) in enumerate(edges))


# What comes above the rows, and the form of a row.
FORMS = {
    "spaces": ("", "{a} {b}"),
    "aligned": ("", "  {a:>5}   {b:>5} "),
    "tabs": ("", "{a}\t{b}"),
    "several tabs": ("", "{a}\t\t{b}"),
    "title with from and to": ("Links from A to B\n\n", "{a} {b}"),
    "commas": ("", "{a},{b}"),
    "semicolons": ("", "{a}; {b};"),
    "quotes": ("", '"{a}","{b}"'),
    "header": ("source,target\n", "{a},{b}"),
    "header in another case and order": ("Weight,TO,From\n", "{i},{b},{a}"),
    "numbered header": ("node1,node2\n", "{a},{b}"),
    "lettered header": ("u v\n", "{a} {b}"),
    "header in everyday words": ("person,friend\n", "{a},{b}"),
    "header with compound names": ("src_host,dstHost\n", "{a},{b}"),
    "unknown header with a weight": ("foo,bar,weight\n", "{a},{b},0.5"),
    "title and header": ("Network export\n\nsource target\n", "{a} {b}"),
    "title": ("The links of our network\n\n", "{a},{b}"),
    "details and header": ("Made,2024-05-01\nBy,admin\n\nu,v\n", "{a},{b}"),
    "Excel's hint": ("sep=;\n", "{a};{b}"),
    "Gephi": ("Source,Target,Type,Id,Label,Weight\n", "{a},{b},Undirected,{i},,1.0"),
    "pandas": (",source,target\n", "{i},{a},{b}"),
    "SNAP": ("# Directed graph: x.txt\n# Nodes: 4 Edges: 4\n# FromNodeId\tToNodeId\n", "{a}\t{b}"),
    "SNAP with spaces": ("# FromNodeId ToNodeId\n", "{a} {b}"),
    "SNAP with times": ("", "{a} {b} 108204096{i}"),
    "header as a tight comment": ("#source,target\n", "{a},{b}"),
    "KONECT": ("% sym unweighted\n% 4 4 4\n", "{a} {b} "),
    "KONECT with weights and times": ("% asym positive\n", "{a} {b} 1\t108204096{i}"),
    "networkx": ("", "{a} {b} {{}}"),
    "networkx with attributes": ("", "{a} {b} {{'weight': 1, 'colour': 'dark red'}}"),
    "networkx with commas": ("", "{a},{b},{{'weight': 1, 'x': 2}}"),
    "weights": ("", "{a} {b} 0.{i}"),
    "weights with decimal commas": ("", "{a} {b} 0,{i}"),
    "kinds of link": ("", "{a},{b},friend"),
    "comments after rows": ("", "{a} {b} # seen twice"),
    "rating log": ("", "{a},{b},-{i},128917440{i}"),
    "rating log with a header": ("time,score,rated,rater\n", "2010-11-08,1,{b},{a}"),
    "rating log with remarks": ("rater,rated,score,remark\n", "{a},{b},1,good; fast"),
    "rating log with the date first": ("", "2010-11-1{i},{a},{b},-1"),
}


@pytest.mark.parametrize("edges", [NUMBERS, NAMES], ids=["numbers", "names"])
@pytest.mark.parametrize(("above", "form"), FORMS.values(), ids=FORMS)
def test_an_edge_list_reads_the_same_however_it_was_saved(read, above, form, edges):
    overlay = read(above + listed(form, edges))
    assert (overlay.nodes, overlay.links.tolist()) == (4, LINKS)


SAME_GRAPH = {
    "ids as floats": listed("{a}.0,{b}"),
    "NumPy's savetxt": listed("{a:.18e} {b:.18e}"),
    "any header above numbers": "foo,bar\n" + listed("{a},{b}"),
    "a title that splits like a row": "Network export\n" + listed("{a} {b}"),
    "a title with a number": "Export 2024\nsource target\n" + listed("{a} {b}"),
    "tabs and spaces": "10\t2\n2 7\n7\t10\n7\t31\n",
    "KONECT with some times missing": "% sym positive\n10 2 1 5\n2 7 1\n7 10 1 6\n7 31\n",
    "two files joined": "source,target\n10,2\n2,7\nsource,target\n7,10\n7,31\n",
    "two files of names joined": "from,to\ncy,ann\nfrom,to\nann,bo\nbo,cy\nbo,di\n",
    "names like a header's": "node3 node1\nnode1 node2\nnode2 node3\nnode2 node4\n",
    "names with spaces": "Cy Q,Ann B\nAnn B,Bo 2\nBo 2,Cy Q\nBo 2,Di\n",
    "hashtags": "#c,#a\n#a,#b\n#b,#c\n#b,#d\n",
    "addresses": listed("10.0.0.{a:02}:80 10.0.0.{b:02}:80"),
    "comments among names": "cy ann\n# from to\nann bo\nbo cy\nbo di\n",
}


@pytest.mark.parametrize("content", SAME_GRAPH.values(), ids=SAME_GRAPH)
def test_odd_ids_and_lines_are_read_for_what_they_are(read, content):
    overlay = read(content)
    assert (overlay.nodes, overlay.links.tolist()) == (4, LINKS)


@pytest.mark.parametrize("first", ["a b", "node1 node2", "ann bo"])
def test_a_first_link_that_stands_alone_is_kept_with_a_note(read, first):
    overlay = read(f"{first}\nnode3 c\nc d\n")
    assert len(overlay.links) == 3
    assert "Line 1 was read as a link" in " ".join(overlay.notes)


@pytest.mark.parametrize(
    ("first", "edges", "doubt"),
    [("4 4", NUMBERS, "numbers of nodes and edges"), ("wer wen", NAMES, "header or a title")],
)
def test_a_first_line_that_is_likely_no_link_is_refused(read, first, edges, doubt):
    content = f"{first}\n" + listed("{a} {b}", edges)
    with pytest.raises(InputError, match=f"line 1: .*{doubt}"):
        read(content)
    assert read(f"# {content}").links.tolist() == LINKS
    assert read(content, columns="source,target").nodes > 4


def test_small_weighted_lists_are_not_taken_for_adjacency(read):
    for content in ("0 1 1\n1 2 1\n2 0 1\n", "1 2 5\n2 3 1\n1 3 4\n", "1 2 3\n2 3 4\n3 4 5\n"):
        assert len(read(content).links) == 3


def test_networkx_tuples_are_ids(read):
    grid = nx.grid_2d_graph(3, 4)
    assert read("\n".join(nx.generate_edgelist(grid))) == as_overlay(grid)


def test_the_sides_of_a_bipartite_konect_graph_are_different_peers(read):
    assert read("% bip unweighted\n1 1\n2 1\n1 2\n").links.tolist() == [[0, 2], [0, 3], [1, 2]]


def test_a_dynamic_konect_file_that_only_adds_links_is_read(read):
    assert read("% sym dynamic\n" + listed("{a} {b} +1 108204096{i}")).links.tolist() == LINKS


def test_columns_settle_what_a_file_leaves_open(read):
    assert (
        read("x,y,z\n" + listed("{i},{a},{b}"), columns="skip,source,target").links.tolist()
        == LINKS
    )
    assert read(listed("{a} {b} 1 2 3"), columns="source,target").links.tolist() == LINKS
    assert read(listed("5,{a},{b}"), columns="score,rater,rated").links.tolist() == LINKS
    assert read("1 2\n2 x\n2 3\n", columns="source,target").nodes == 4
    with pytest.raises(InputError, match="one source and one target"):
        read("1 2\n", columns="source,skip")


def matrix(graph, separator=" "):
    return [separator.join(map(str, row)) for row in nx.to_numpy_array(graph, dtype=int)]


def labelled(rows, labels):
    return "\n".join([",".join(["", *labels]), *map(",".join, zip(labels, rows, strict=True))])


BROKEN = {
    "empty": ("", "empty"),
    "only comments": ("# nothing\n", "line 1: .*no rows of data"),
    "only a header": ("source,target\n", "no rows of data"),
    "one column": ("1\n2\n", "line 1: .*1 of the 2 columns"),
    "short row": ("1 2\n3\n4 5\n", "line 2: expected 2 columns, and found 1"),
    "short first row": ("3\n1 2\n4 5\n", "line 1: expected 2 columns"),
    "short first row of names": ("ann\nann bo\nbo cy\n", "line 1: expected 2 columns"),
    "long row": ("1,2\n2,3,4\n4,5\n", "line 2: expected 2 columns, and found 3"),
    "long first row": ("1,2,4\n2,3\n4,5\n", "line 1: expected 2 columns, and found 3"),
    "long first row of names": ("x,y,z\na,b\nb,c\n", "line 1: expected 2 columns, and found 3"),
    "no target": ("source,target\nann,bo\ncy,\n", "line 3: an id is missing"),
    "no source": ("1,2\n,3\n3,4\n", "line 2: an id is missing"),
    "nan": ("1,2\n3,nan\n", "line 2: an id is missing"),
    "typo": ("1 2\n2 x\n3 4\n", 'line 2: the id "x" is not a whole number'),
    "typo in the first row": ("l 2\n2 3\n3 4\n", 'line 1: the id "l"'),
    "footer": (listed("{a},{b}") + "Total,4\n", "line 5: .*total or summary"),
    "fewer than declared": ("# Nodes: 5 Edges: 9\n1 2\n", "line 1: .*9 edges, .* has 1.*cut short"),
    "a removed link": ("% asym dynamic\n1 2 +1 5\n1 2 -1 6\n", "line 3: .*removes a link"),
    "comment or row": ("1,2\n#3,4\n2,5\n", "line 2: .*comment or a row"),
    "open quote": ('ann,bo\n"bo,cy\ncy,di\n', "line 2: a quote is opened"),
    "unquoted spaces": ("New York Rome {}\nSan Remo Rome {}\n", "line 1: expected 2 columns"),
    "unknown header": ("x,y,z\n1,2,3\n", "line 1: .*data.columns"),
    "table of nodes": ("Id,Label\n1,ann\n2,bo\n", "line 1: .*one source and one target"),
    "a lost column": ("target,capacity\n1,20\n2,30\n", "line 1: .*one source and one target"),
    "two sources": ("source,from,to\n1,2,3\n", "line 1: .*one source and one target"),
    "row names": ('"from" "to"\n"1" 5 6\n"2" 6 7\n', "line 1: .*data.columns"),
    "verb between": ("ann likes bo\nbo likes cy\n", "line 1: .*data.columns"),
    "arrow between": ("1 -> 2\n2 -> 3\n", "line 1: .*data.columns"),
    "matrix of 3": ("\n".join(matrix(nx.path_graph(3))), "line 1: .*adjacency matrix"),
    "matrix of 4": ("\n".join(matrix(nx.cycle_graph(4), ",")), "line 1: .*adjacency matrix"),
    "weighted matrix": ("0 2.5 1\n2.5 0 0\n1 0 0\n", "line 1: .*adjacency matrix"),
    "large matrix": ("\n".join(matrix(nx.path_graph(600))), "line 1: .*adjacency matrix"),
    "matrix with names": (labelled(matrix(nx.path_graph(3), ","), "abc"), "line 2: .*matrix"),
    "matrix of 2 with names": (labelled(matrix(nx.path_graph(2), ","), "ab"), "line 2: .*matrix"),
    "matrix with numbers": (labelled(matrix(nx.path_graph(3), ","), "012"), "line 2: .*matrix"),
    "adjacency list": (
        "\n".join(nx.generate_adjlist(nx.petersen_graph())),
        "line .*adjacency list",
    ),
    "adjacency list of a path": ("0 1\n1 2\n2 3\n3\n", "line 4: .*adjacency list"),
    "adjacency list of names": ("ann bo cy di\nbo cy\ncy di\n", "line 1: .*adjacency list"),
    "even adjacency list": ("0 1 3\n1 0 2\n2 1 3\n3 0 2\n", "line 1: .*adjacency list"),
    "adjacency list with colons": ("0: 1 3\n1: 0 2\n2: 1 3\n3: 0 2\n", "line 1: .*adjacency list"),
    "adjacency list in one field": ("0\t1,2\n1\t0\n2\t0\n", "line 1: .*adjacency list"),
    "adjacency list with a header": ("node,neighbours\n0,1 2\n1,0\n2,0\n", "line 2: .*adjacency"),
    "multiline adjacency list": ("0 2\n1 {}\n2 {}\n1 1\n2 {}\n", "line 2: .*adjacency list"),
    "title or link": ("Network export\n\nann bo\nbo cy\n", "line 1: .*stands apart"),
    "JSON": ('{"nodes": [1, 2],\n"links": [[1, 2]]}', "line 1: this is JSON"),
    "DOT": ("digraph G {\na -> b\n}\n", "line 1: .*DOT"),
    "DIMACS": ("c x\np edge 3 2\ne 1 2\ne 2 3\n", "line 2: .*DIMACS"),
    "only self-loops": ("1 1\n2 2\n", "2 self-loops, and no link"),
}


@pytest.mark.parametrize(("content", "cause"), BROKEN.values(), ids=BROKEN)
def test_a_broken_or_ambiguous_list_gets_its_line_and_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"graph\.dat.*{cause}"):
        read(content)


IDS = st.sampled_from(
    [[-3, 1, 2, 30, 417], ["ann", "Bo Li", "o'hara, jr", "Zoë", 'x "y"'], ["a", "b", "c", "d", "e"]]
)
EDGES = IDS.flatmap(
    lambda ids: st.lists(st.permutations(ids).map(lambda p: p[:2]), min_size=1, max_size=12)
)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    edges=EDGES,
    separator=st.sampled_from(",;\t "),
    header=st.sampled_from([None, ("Source", "TARGET", "weight"), ("from", "to", "time")]),
    weighted=st.booleans(),
)
def test_any_mix_of_forms_gives_back_every_link(read, edges, separator, header, weighted):
    stream = io.StringIO()
    rows = [*([header] if header else []), *((a, b, 0.5) for a, b in edges)]
    csv.writer(stream, delimiter=separator).writerows(row[: 2 + weighted] for row in rows)
    ids = sorted({name for edge in edges for name in edge})
    links = np.unique([sorted(map(ids.index, edge)) for edge in edges], axis=0)
    assert read(stream.getvalue()).links.tolist() == links.tolist()


@pytest.mark.parametrize("fault", ["#DIV/0!", "#N/A", "#NUM!"])
def test_a_failed_formula_is_not_skipped_as_a_comment(read, fault):
    with pytest.raises(InputError, match="line 1: an id is missing"):
        read(f"{fault}\t1\n0\t2\n1\t2\n")


def test_one_column_of_names_is_not_titles_above_a_link(read):
    with pytest.raises(InputError, match="line 1: expected 2 columns, and found 1"):
        read("ann\nbo\ncy\ndi\nZoë Li\n")


def test_a_long_list_keeps_its_line_numbers(read):
    rows = [f"{i},{i + 1}" for i in range(3000)]
    rows[1000], rows[1500], rows[2000] = "", "# half way", "source,target"
    text = "source,target\n" + "\n".join(rows)
    assert len(read(text).links) == 2997
    with pytest.raises(InputError, match="line 3002: an id is missing"):
        read(text + "\n7,\n")
