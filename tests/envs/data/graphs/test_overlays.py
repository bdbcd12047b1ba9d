"""What becomes of direction, loops, repeats and isolated nodes, and of graphs past a limit."""

import gzip
import types

import networkx as nx
import numpy as np
import psutil
import pytest

from repgym.envs import InputError
from repgym.envs.data import delimited, peers, sources, table
from repgym.envs.data.graphs import as_overlay, read_graph
from repgym.envs.files import text


def test_the_notes_and_figures_count_what_was_done():
    graph = nx.MultiDiGraph([(1, 2), (1, 2), (2, 1), (2, 3), (3, 3), (4, 4), (6, 7)])
    graph.add_node(5)
    overlay = as_overlay(graph)
    assert overlay.notes == (
        "Format: networkx MultiDiGraph.",
        "Edges listed: 7. Any weights are ignored.",
        "The graph is directed. Direction is dropped, so every link runs both ways.",
        "Self-loops dropped: 2.",
        "Repeated edges merged: 2, of which 1 ran the other way.",
        "Isolated nodes kept: 2.",
    )
    assert overlay.figures() == {
        "nodes": 7,
        "edges": 3,
        "self_loops": 2,
        "repeated_edges": 2,
        "isolated_nodes": 2,
        "components": 4,
        "largest_component": 3,
        "mean_degree": pytest.approx(6 / 7),
        "highest_degree": 2,
    }


@pytest.mark.parametrize(
    "ids",
    [
        [-5, 9, 10, 10**30],
        ["2", "9", "10", "11"],
        [2.0, np.int64(9), np.float32(10), "11"],
        [10, 9, "a", "b"],
        [(0, 1), (0, 2), (1, 0), frozenset("ab")],
    ],
    ids=["numbers", "numbers as text", "kinds of number", "numbers and names", "collections"],
)
def test_peers_are_numbered_by_id_and_not_by_arrival(ids):
    a, b, c, d = ids
    assert as_overlay(nx.Graph([(d, b), (c, b), (a, c)])).links.tolist() == [[0, 2], [1, 2], [1, 3]]


def test_nodes_that_print_alike_stay_apart():
    assert as_overlay(nx.path_graph([1, "1", object(), object()])).nodes == 4


def test_an_overlay_comes_from_a_path_a_graph_or_itself(tmp_path):
    (tmp_path / "links").write_text("2 1\n2 3\n")
    overlay = as_overlay(tmp_path / "links")
    assert overlay == as_overlay(str(tmp_path / "links")) == as_overlay(nx.path_graph(3))
    assert as_overlay(overlay) is overlay
    assert overlay.path == str(tmp_path / "links")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (None, "not NoneType"),
        ([(1, 2)], "not list"),
        (nx.Graph(), "no edges"),
        (nx.empty_graph(3), "no edges"),
        ("no-such-file", "cannot be read"),
        ("a\0b", "cannot be read"),
    ],
)
def test_anything_else_is_refused(source, cause):
    with pytest.raises(InputError, match=cause):
        as_overlay(source)


BANNER = "%%MatrixMarket matrix coordinate pattern general\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("*Vertices 1000001\n", "line 1: 1,000,001 peers is past the limit of 1,000,000"),
        (BANNER + f"{10**30} {10**30} 1\n", "line 2: .* peers is past the limit"),
        (BANNER + "9 9 20000001\n", "line 2: 20,000,001 edges is past the limit of 20,000,000"),
        ("%%MatrixMarket matrix array real general\n5000 5000\n", "line 2: 25,000,000 "),
    ],
)
def test_a_declared_size_past_a_limit_is_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_declared_size_past_the_free_memory_is_refused(read, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: types.SimpleNamespace(available=2**28))
    with pytest.raises(InputError, match="GiB of memory"):
        read(BANNER + "9 9 20000000\n")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("start", "item", "what"),
    [
        ("", "1 2\n", "rows"),
        ("*Vertices 2\n*Edges\n", "1 2\n", "rows"),
        ("<graphml><graph>", '<edge source="a" target="b"/>', "edges"),
        ("<graphml><graph>", '<node id="a"/>', "peers"),
        ("graph [", "edge [ source 1 target 2 ] ", "edges"),
    ],
)
def test_a_file_past_a_limit_is_refused_before_its_end_is_read(
    tmp_path, monkeypatch, start, item, what, encoding, pack
):
    monkeypatch.setattr(text, "CHUNK_BYTES", 1024)
    monkeypatch.setattr(sources, "MAX_EDGES", 100)
    monkeypatch.setattr(sources, "MAX_PEERS", 100)
    # The end is damaged, so reaching it would give another error.
    (tmp_path / "big").write_bytes(pack((start + item * 5000).encode(encoding))[:-5] + b"\1")
    with pytest.raises(InputError, match=f"more than the limit of 100 {what}"):
        read_graph(tmp_path / "big")


def test_too_many_peers_stop_a_reader_before_the_end(read, monkeypatch):
    for module in (delimited, peers, table):
        monkeypatch.setattr(module, "MAX_PEERS", 100)
    monkeypatch.setattr(delimited, "CHUNK_ROWS", 20)
    with pytest.raises(InputError, match="limit of 100 peers"):
        read("".join(f"a{i} b{i}\n" for i in range(1000)) + "broken\n")
    edges = "".join(f'<edge source="a{i}" target="b{i}"/>' for i in range(99))
    with pytest.raises(InputError, match="198 peers is past the limit"):
        read(f"<graphml><graph>{edges}</graph></graphml>")
    with pytest.raises(InputError, match="101 peers is past the limit"):
        as_overlay(nx.path_graph(101))
