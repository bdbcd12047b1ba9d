"""The overlays that games are played on: generated, or the user's own."""

import copy
import pickle

import gymnasium
import networkx as nx
import numpy as np
import pytest

from repgym.envs import InputError, make_game, whitewash_v0
from repgym.envs.whitewash_v0 import WhitewashConfig

TOPOLOGIES = ("scale-free", "regular", "random", "small-world")


def generated(topology, **parameters):
    overlay = WhitewashConfig(topology=topology, **parameters).overlay
    graph = nx.empty_graph(overlay.nodes)
    graph.add_edges_from(overlay.links.tolist())
    assert graph.number_of_edges() == len(overlay.links)
    return graph


def test_each_topology_has_its_own_shape():
    graphs = {topology: generated(topology) for topology in TOPOLOGIES}
    degrees = {name: np.array([d for _, d in graph.degree]) for name, graph in graphs.items()}
    assert all(each.mean() == pytest.approx(6, abs=0.02) for each in degrees.values())
    assert set(degrees["regular"]) == {6}
    assert degrees["random"].var() == pytest.approx(6, rel=0.2)  # Poisson.
    assert degrees["scale-free"].max() > 40
    assert nx.average_clustering(graphs["small-world"]) == pytest.approx(0.6 * 0.9**3, abs=0.04)


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_any_size_and_density_gives_a_simple_graph_within_its_bound(topology):
    generator = np.random.default_rng(0)
    for peers, brought in generator.integers((2, 1), (40, 20), (60, 2)).tolist():
        graph = generated(topology, peers=peers, links_per_peer=brought)
        assert (len(graph), nx.number_of_selfloops(graph)) == (peers, 0)
        assert 0 < graph.number_of_edges() <= peers * brought


def test_the_topology_seed_picks_the_overlay():
    one, same, other = (WhitewashConfig(peers=50, topology_seed=s).overlay for s in (1, 1, 2))
    assert one == same != other


def test_a_graph_can_be_networkx_or_a_file_through_any_interface(tmp_path):
    club, path = nx.karate_club_graph(), tmp_path / "club.txt"
    nx.write_edgelist(club, path, data=False)
    for graph in (club, path, str(path), club.to_directed()):
        observations, _ = whitewash_v0.parallel_env(graph=graph).reset(seed=0)
        assert sorted(row[-2] for row in observations.values()) == sorted(
            dict(club.degree).values()
        )
        assert gymnasium.make("repgym/Whitewash-v0", graph=graph).unwrapped.game.config.peers == 34


def test_a_seat_sits_on_every_node_alike():
    game = make_game("whitewash", 4000, agents=1, graph=nx.star_graph(4))
    at_hub = game.reset(0)[:, 0, game.layout.feature_index("degree")] == 4
    assert at_hub.mean() == pytest.approx(1 / 5, abs=4 * (0.16 / 4000) ** 0.5)


def test_a_config_keeps_its_graph_when_it_is_changed_or_copied():
    config = WhitewashConfig(graph=nx.path_graph(5))
    for twin in (
        config.replace(growth=0),
        copy.deepcopy(config),
        pickle.loads(pickle.dumps(config)),
    ):
        assert twin.overlay.links.tolist() == [[0, 1], [1, 2], [2, 3], [3, 4]]
    assert "graph" not in config.model_dump()


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"graph": nx.path_graph(5), "peers": 9}, "peers = 9 does not go with a graph of 5 peers"),
        ({"graph": nx.path_graph(5), "topology": "regular"}, "topology = regular does not go"),
        ({"graph": nx.path_graph(5), "agents": 6}, "at most 5"),
        ({"graph": "absent.txt"}, "absent.txt: cannot be read"),
        ({"graph": 7}, "networkx"),
        ({"topology": "given"}, "needs a graph"),
        ({"peers": 10**6, "links_per_peer": 21}, "limit of 20,000,000 links"),
    ],
)
def test_a_bad_overlay_names_its_cause(parameters, cause):
    with pytest.raises(InputError, match=cause):
        make_game("whitewash", **parameters)
