"""`repgym inspect` tells rating logs from graphs, and shows how each was read."""

import json

import pytest

from repgym.cli import main
from support.data import public_file


@pytest.fixture
def inspect(capsys, tmp_path):
    def run(source, *arguments, code=0):
        if isinstance(source, str):
            (tmp_path / "data").write_text(source, encoding="utf-8")
            source = tmp_path / "data"
        with pytest.raises(SystemExit) as stop:
            main(["inspect", str(source), *arguments])
        output = capsys.readouterr()
        assert stop.value.code == code, output.err
        if code == 2:
            assert output.out == ""
            return output.err
        return json.loads(output.out) if "--json" in arguments else output.out

    return run


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("p2p-Gnutella04.txt", ["graph", 10_876, 39_994, None]),
        ("soc-sign-bitcoinotc.csv.gz", ["ratings", 5_881, 35_592, 3_563]),
        ("formats/Abilene.graphml", ["graph", 11, 14, None]),
        ("formats/karate.gml", ["graph", 34, 78, None]),
        ("formats/chesapeake.mtx", ["graph", 39, 170, None]),
    ],
)
def test_public_files_have_their_published_counts(inspect, name, expected):
    found = inspect(public_file(name), "--json")
    assert [found.get(key) for key in ("kind", "nodes", "edges", "negative")] == expected


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("1 2\n2 3\n", "graph"),
        ("ann,bo\nbo,cy\n", "graph"),
        ("Peer 1,Peer 2\nPeer 2,Peer 3\n", "graph"),
        ("% sym positive\n1 2 5 1289174400\n2 3 1 1289174401\n", "graph"),
        ("1 2 {'weight': 1}\n2 3 {}\n", "graph"),
        ("Source,Target,Type\n1,2,Directed\n2,3,Directed\n", "graph"),
        ("source,target,remarks\nann,bo,checked\nbo,cy,\n", "graph"),
        ("*Vertices 3\n*Edges\n1 2 1\n2 3 1\n", "graph"),
        ("1 2 5\n2 3 1\n", "ratings"),
        ("1 2 0,5\n2 3 1,5\n", "ratings"),
        ("Ratings, 2024\nann;bo;0,5\nbo;cy;1\n", "ratings"),
        ("rater,rated,score,remark\n1,2,5,good; fast\n2,3,1,bad; slow\n", "ratings"),
        ("source,target,weight\nann,bo,1\nbo,cy,-1\n", "ratings"),
    ],
)
def test_a_file_with_no_place_for_a_score_is_a_graph(inspect, content, kind):
    found = inspect(content, "--json")
    assert [found["kind"], found["nodes"], found["edges"]] == [kind, 3, 2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,2,4\n2,3,ten\n", 'line 2: the score "ten"'),
        ("rater,rated,score\n1,2\n2,3\n", "line 2: the score is missing"),
        ("rater,rated,time\n1,2,1289174400\n", "no column for the score"),
        ("source,target,score\n1,2,gud\n", 'the score "gud"'),
        ("source,target,scroe\n1,2,4\n", "no column for the score"),
    ],
)
def test_a_broken_log_does_not_become_a_graph(inspect, content, cause):
    message = inspect(content, code=2)
    assert cause in message
    assert "--as graph" in message


def test_a_short_row_does_not_turn_a_log_into_a_graph(inspect):
    assert "line 2: expected 3 columns" in inspect("1,2,4\n2,3\n", code=2)


def test_the_user_can_say_which_kind_it_is(inspect):
    log = "1,2,4\n2,1,-1\n"
    assert inspect(log, "--as", "graph", "--json")["edges"] == 1
    assert inspect(log, "--set", "columns=source,target", "--json")["kind"] == "graph"
    assert inspect(log, "--set", "columns=source,target,score", "--json")["negative"] == 1
    assert "2 of the 3 columns" in inspect("1 2\n", "--as", "ratings", code=2)
    assert "graph" in inspect(log, "--as", "table", code=2)


def test_the_table_says_what_was_done_to_a_graph(inspect):
    shown = inspect("1 2\n2 1\n3 3\n")
    for words in ("direction", "loops dropped: 1", "merged: 1", "Isolated nodes kept: 1"):
        assert words in shown
