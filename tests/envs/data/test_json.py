"""JSON records, node-link graphs and Lightning nodes' dumps."""

import json

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from repgym.envs import InputError
from support.data import rows_of, said

ROWS = [("ann", "bo", 4, 1700000100), ("bo", "Zoë", -2.5, 1700000200)]
RECORDS = [dict(zip(("rater", "rated", "score", "time"), row, strict=True)) for row in ROWS]


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


SAME_LOG = {
    "lines": lines(RECORDS),
    "blank lines and a comment": "# export\n" + lines(RECORDS).replace("\n", "\r\n\r\n"),
    "UTF-16": lines(RECORDS).encode("utf-16"),
    "other keys and order": lines(
        [RECORDS[0], {"tags": [{"a": None}], **dict(reversed(RECORDS[1].items()))}]
    ),
    "a list": json.dumps(RECORDS, indent=1),
    "a list in an object": json.dumps({"count": 2, "ratings": RECORDS}),
}


@pytest.mark.parametrize("content", SAME_LOG.values(), ids=SAME_LOG)
def test_records_are_ratings(load, content):
    assert rows_of(load(content)) == ROWS


def test_records_with_no_score_are_links_and_long_ids_keep_their_digits(load):
    overlay = load(lines([{"from": 2**70, "to": 2**70 + 1}, {"from": 2**70, "to": 5}]))
    assert overlay.links.tolist() == [[0, 1], [1, 2]]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    ids=st.sampled_from(
        [[5, 10, 2, -1], ["b", "Zoë", "a", "c d"], [(0, 1), (0, 0), (1, 0), (1, 1)]]
    ),
    pairs=st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), max_size=6),
    kind=st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph]),
    key=st.sampled_from(["links", "edges"]),
)
def test_what_networkx_writes_as_node_link_reads_back(load, ids, pairs, kind, key):
    graph = kind()
    graph.add_nodes_from(ids)
    graph.add_edges_from([(ids[a], ids[b]) for a, b in [(0, 1), *pairs]], weight=2)
    document = nx.node_link_data(graph, edges=key)
    ranks = [sorted(ids).index(name) for name in ids]
    links = {tuple(sorted((ranks[a], ranks[b]))) for a, b in [(0, 1), *pairs] if a != b}
    overlay = load(json.dumps(document))
    assert (overlay.nodes, overlay.links.tolist()) == (4, sorted(map(list, links)))


def test_d3_links_give_places_in_the_list_of_nodes(load):
    nodes = [{"name": name} for name in "cab"]
    overlay = load(json.dumps({"nodes": nodes, "links": [{"source": 0, "target": 2}]}))
    assert (overlay.nodes, overlay.links.tolist()) == (3, [[0, 2]])


def test_a_lightning_dump_keeps_lone_nodes_and_merges_parallel_channels(load):
    nodes = [{"alias": "same", "pub_key": f"02{name}"} for name in "abcd"]
    policy = {"node1_policy": {"fee_base_msat": "1"}, "node2_policy": None, "capacity": "5000"}
    edges = [
        {"channel_id": str(i), "node1_pub": f"02{a}", "node2_pub": f"02{b}", **policy}
        for i, (a, b) in enumerate(["ab", "ab", "bc", "ce"])
    ]
    overlay = load(json.dumps({"nodes": nodes, "edges": edges}))
    assert (overlay.nodes, overlay.links.tolist()) == (5, [[0, 1], [1, 2], [2, 4]])
    assert 'an edge names them: 1. The first is "02e"' in said(overlay)


def test_core_lightnings_list_of_channels_is_a_graph(load):
    channels = [
        {"source": a, "destination": b, "short_channel_id": "1x2x0", "delay": 6}
        for a, b in ["ab", "ba", "bc"]
    ]
    assert load(json.dumps({"channels": channels})).links.tolist() == [[0, 1], [1, 2]]


def node_link(ids, *links):
    links = [{"source": a, "target": b} for a, b in links]
    return json.dumps({"nodes": [{"id": name} for name in ids], "links": links})


BROKEN = {
    "cut short": (lines(RECORDS)[:-9], "line 2: not valid JSON.*cut short"),
    "no score": (lines([*RECORDS, RECORDS[0] | {"score": None}]), "line 3: the score is missing"),
    "a key that comes late": (
        json.dumps([{"rater": 1, "rated": 2}, {"rater": 2, "rated": 3, "score": 1}]),
        "record 1: the score is missing",
    ),
    "a key twice": ('{"rater": 1, "rater": 2, "rated": 3}', 'line 1: .*"rater" twice'),
    "lists for rows": (lines([[1, 2, 5], [2, 3, 1]]), "line 1: .*not objects"),
    "columns for rows": ('{"rater": {"0": 1}, "rated": {"0": 2}}', "line 1: .*not objects"),
    "two lists": (json.dumps({"old": RECORDS, "new": RECORDS}), "line 1: .*Keep only the one"),
    "too deep": ("[" * 50_000, "line 1: .*nested too deeply"),
    "too many keys": (lines([dict.fromkeys(range(201), 1)]), "line 1: .*limit of 200 keys"),
    "no links": (node_link("ab"), '"links" is empty'),
    "an id twice": (node_link("aba", "ab"), "two nodes have the same"),
    "links to nothing": (node_link("ab", "xy"), "no link names a listed node"),
    "ids or places": (node_link([1, 2, 3], (0, 1), (1, 2)), "may give places"),
}


@pytest.mark.parametrize(("content", "cause"), BROKEN.values(), ids=BROKEN)
def test_broken_or_ambiguous_json_gets_its_place_and_cause(load, content, cause):
    with pytest.raises(InputError, match=rf"file\.dat.*{cause}"):
        load(content)
