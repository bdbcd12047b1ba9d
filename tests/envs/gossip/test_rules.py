"""The game's rules, each against a figure that is worked out by hand or by another algorithm."""

import networkx as nx
import numpy as np
import pytest

from repgym.agents import Intended, Scripted, play
from repgym.envs import make_game
from repgym.envs.gossip.game import GossipGame
from repgym.envs.gossip.lanes import NEVER

NO_GOSSIP = {"mesh.d_lazy": 0, "mesh.gossip_factor": 0}
NO_REWARDS = {f"topics.*.{each}_weight": 0 for each in ("time_in_mesh", "first_message_deliveries")}
SMALL = {"peers": 30, "links_per_peer": 6, "agents": 1}
# op-node's weights of its topic, of P4 and of P6.
TOPIC_WEIGHT, INVALID_WEIGHT, COLOCATION_WEIGHT = 0.8, -140.4475, -35


def started(worlds=1, **setting):
    game = make_game("gossip", worlds, **SMALL | {"score": "op-node", "warm_up": 10} | setting)
    game.reset(0)
    return game


def step(game, **options):
    actions = game.intended_actions()
    for head, option in options.items():
        actions[..., game.layout.head_index(head)] = option
    return game.step(actions)


def seat_terms(game):
    return game.score_terms(0, game._batch.node_of[0, 0])


def means(game, **options):
    play(game, Scripted("steady", "", lambda turn: options) if options else Intended(), 0)
    tallies = game.metric_tallies() | game.decision_tallies()
    return {
        name: total.sum() / cases.sum() for name, (total, cases) in tallies.items() if cases.any()
    }


@pytest.mark.parametrize("topology", ["regular", "scale-free", "small-world"])
def test_messages_take_the_quickest_path_through_the_mesh(topology):
    game = started(peers=60, links_per_peer=4, topology=topology, score_options=NO_GOSSIP)
    (*_, starts, ends), batch = game._arrays
    mesh, owners = nx.empty_graph(60, nx.DiGraph), np.arange(60).repeat(np.diff(starts))
    for link in np.flatnonzero(batch.stats["in_mesh"][0, 0]):
        mesh.add_edge(owners[link], ends["peer"][link], weight=30 + int(ends["delay"][link]))
    step(game)
    for arrivals in batch.arrivals[0].T:
        quickest = nx.single_source_dijkstra_path_length(mesh, arrivals.argmin())
        assert arrivals.tolist() == [quickest.get(node, NEVER) for node in range(60)]


def test_on_a_ring_a_message_is_in_time_for_as_many_hops_as_fit_in_the_deadline():
    ring = {"graph": nx.cycle_graph(20), "peers": 20, "min_delay": 0.07, "max_delay": 0.07}
    found = means(started(**ring, agents=0, deadline=0.3, score="lotus", rounds=3))
    assert (found["honest_delivery"], found["honest_received"]) == pytest.approx((7 / 20, 1))


def test_in_a_triangle_a_message_is_uploaded_four_times():
    """The publisher sends two copies, and each of the others sends one to the other."""
    triangle = {"graph": nx.cycle_graph(3), "peers": 3, "min_delay": 0.05, "max_delay": 0.05}
    game = started(**triangle, agents=3, score="lotus", step_ticks=60)
    assert step(game).rewards.sum() == pytest.approx(3 * (1 - 0.05) - 4 * 0.04)


def test_never_validating_saves_its_cost_and_loses_worth():
    honest, careless = (started(upload_cost=0, step_ticks=30, deadline=9) for _ in range(2))
    assert step(honest).rewards == pytest.approx(1 - 0.05)
    assert step(careless, verify=2).rewards == pytest.approx(0.5)


@pytest.mark.parametrize(("threshold", "share"), [(-40, 1), (-0.5, 0)])
def test_a_pruned_peer_gets_everything_by_gossip_unless_it_is_below_that_threshold(
    threshold, share
):
    game = started(score_options={"thresholds.gossip_threshold": threshold}, deadline=9, rounds=40)
    while game.running:
        observations = step(game, serve=4).observations[0, 0]
    seen = dict(zip(game.layout.feature_names, observations, strict=True))
    assert (seen["mesh"], seen["delivery"]) == (0, share)


def test_an_invalid_message_graylists_a_peer_until_it_takes_a_new_identity():
    game = started(invalid_messages=3, step_ticks=1)
    step(game, cheat=1)
    assert seat_terms(game)["P4"] == pytest.approx(TOPIC_WEIGHT * INVALID_WEIGHT * 3**2)
    assert game.locked_out().all()
    step(game, whitewash=1)
    decayed = 3 * 0.01 ** (1 / 300)
    assert seat_terms(game)["P4"] == pytest.approx(TOPIC_WEIGHT * INVALID_WEIGHT * decayed**2)
    observations = step(game, whitewash=2).observations
    assert (seat_terms(game)["P4"], game.locked_out().any()) == (0, False)
    assert observations[0, 0, game.layout.feature_index("mesh")] >= 6


def test_a_cheat_is_paid_only_for_the_neighbours_that_do_not_graylist_it():
    free = {"upload_cost": 0, "validation_cost": 0, "unvalidated_value": 0}
    game = started(**free, cheat_gain=2, step_ticks=15)
    assert [step(game, cheat=1, verify=2).rewards.item() for _ in range(2)] == [1, 0]


@pytest.mark.parametrize(("verify", "is_penalised"), [(0, False), (1, True), (2, True)])
def test_to_forward_before_validating_is_to_pass_on_invalid_messages(verify, is_penalised):
    game = started(malicious_share=0.5, invalid_rate=1)
    step(game, verify=verify)
    assert (seat_terms(game)["P4"] < 0) == is_penalised


def test_reconnecting_deletes_a_positive_record():
    game = started(step_ticks=9, warm_up=50)
    assert seat_terms(game)["P1"] > 1
    step(game, whitewash=1)
    assert 0 < seat_terms(game)["P1"] <= TOPIC_WEIGHT * 9 / 180


@pytest.mark.parametrize(("addresses", "surplus"), [(None, 0), (2, 0), (1, 3)])
def test_seats_at_one_address_pay_p6(addresses, surplus):
    game = started(graph=nx.complete_graph(15), peers=15, agents=13, addresses=addresses)
    step(game)
    # Its 12 allies have one record fewer than the 2 residents, since they keep none of themselves.
    squares = 2 * surplus**2 + 12 * max(0, surplus - 1) ** 2
    assert seat_terms(game)["P6"] == pytest.approx(COLOCATION_WEIGHT * squares / 14)


def test_shed_identities_count_for_p6_until_their_retention_ends():
    options = {"ip_colocation_factor_threshold": 1, "retain_score": 60}
    game, found = started(addresses=1, step_ticks=10, score_options=options), []
    step(game, cheat=1)
    for whitewash in (2, 2, 0, 0, 0):
        step(game, whitewash=whitewash)
        found.append(seat_terms(game)["P6"] / COLOCATION_WEIGHT)
    assert found == [1, 4, 4, 1, 0]


def test_a_pruned_peer_waits_out_the_backoff_though_its_score_has_recovered():
    game = started(
        graph=nx.path_graph(2), peers=2, score="defaults", invalid_messages=90, step_ticks=1
    )
    column = game.layout.feature_index("mesh")
    sizes = [step(game, cheat=each == 0).observations[0, 0, column] for each in range(80)]
    assert 60 <= sizes.index(1) <= 60 + 2 + 15


def test_the_terms_add_up_to_the_score():
    game = started(score="cve", overloaded_share=0.3, application_score=-0.5, rounds=12)
    means(game, serve_aggregate=4)
    for node in range(30):
        mean = game._batch.scores[0, game._links_to(node)].mean()
        assert sum(game.score_terms(0, node).values()) == pytest.approx(mean)


def test_the_lockout_is_the_share_that_graylists_the_worst_treated_kind_of_honest_peer():
    options = {"behaviour_penalty_threshold": 0, "behaviour_penalty_weight": -1e6}
    game = started(4, score="lotus", overloaded_share=0.1, score_options=options)
    found = means(game)
    assert 0 < found["honest_graylisted"] < found["overloaded_graylisted"]
    shares = [found["honest_graylisted"], found["overloaded_graylisted"]]
    assert game.lockout_shares(0).mean(axis=0) == pytest.approx(shares)


@pytest.mark.parametrize("scenario", GossipGame.presets)
def test_an_honest_network_delivers_over_99_percent_and_graylists_nobody(scenario):
    found = means(make_game("gossip", 2, **GossipGame.presets[scenario].parameters))
    assert found["honest_delivery"] > 0.99
    assert found["honest_graylisted"] == 0


def test_in_the_cves_model_rewards_hide_a_withheld_topic():
    masked, bare = (
        means(make_game("gossip", 4, **SMALL, score="cve", score_options=each), serve_aggregate=4)
        for each in ({}, NO_REWARDS)
    )
    assert masked["masked_links"] > 5
    assert masked["masked_score"] > 0
    assert masked["pruned"] < 0.1
    assert bare["masked_links"] == 0
    assert bare["pruned"] > 0.6


def test_lotuss_fix_to_p7_spares_overloaded_peers():
    before_the_fix = {"behaviour_penalty_threshold": 0, "mesh.iwant_followup_time": 3}
    before, after = (
        means(
            make_game(
                "gossip", 4, agents=0, score="lotus", overloaded_share=0.1, score_options=each
            )
        )
        for each in (before_the_fix, {})
    )
    assert before["overloaded_pruned"] > 0.05
    assert after["overloaded_pruned"] < before["overloaded_pruned"] / 10


@pytest.mark.parametrize(("threshold", "is_pruned"), [(20, False), (150, True)])
def test_a_tenth_of_a_busy_topic_counts_as_steadily_as_so_many_messages_would(threshold, is_pruned):
    """Of 1,000 a second, about 85 ± 9 come over a link, though often at most 1 of the 64 lanes."""
    topic = {"window": 2, "threshold": threshold, "cap": 1000}
    options = NO_REWARDS | {f"topics.*.mesh_message_deliveries_{k}": v for k, v in topic.items()}
    found = means(started(4, score="defaults", score_options=options, rounds=30), serve=3)
    assert found["pruned"] > 0.1 if is_pruned else found["pruned"] < 0.002
