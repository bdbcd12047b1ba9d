"""A score in a scenario: its keys, its traffic, its stored copy, and the studies that vary it."""

import json
import tomllib

import pytest

from repgym.audit import load_scenario
from repgym.audit.scenario.writing import scenario_toml
from repgym.audit.storage.run_folder import RunFolder
from repgym.audit.storage.study_folder import scenario_key
from repgym.audit.studies.before_after.differences import differences
from repgym.audit.studies.tuning.defender import LocalSearch
from repgym.audit.studies.tuning.search import search_space
from repgym.audit.studies.variations import current_value, dimensions, parse_search
from repgym.envs.errors import InputError
from repgym.envs.gossip.score.presets import PRESETS, lighthouse
from repgym.envs.gossip.score.reading import read_score
from repgym.envs.gossip.score.writing import new_file
from support.score_files import FILES, TOPIC, saved

WEIGHT = "mesh_message_deliveries_weight"


def scenario(score, **keys):
    return load_scenario("gossip", {"score": score, "peers": 12, "links_per_peer": 4} | keys)


def config(score, keys=None):
    return scenario(score, **keys or {}).config


def ethereum_file():
    params = lighthouse().params
    kinds = {"block": "beacon_block", "aggregate": "beacon_aggregate_and_proof"}
    topics = {
        f"/eth2/6a95a1a9/{kinds.get(name, name.replace('subnet', 'beacon_attestation'))}/ssz": own
        for name, own in params.topics.items()
    }
    return json.loads(new_file(params._replace(topics=topics), "json"))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("topics.blocks.mesh_message_deliveries_window", 1.5),
        ("topics.blocks.mesh_message_deliveries_window", {"secs": 1, "nanos": 500_000_000}),
        ("topics.*.meshMessageDeliveriesWindow", 1500),
        ("PeerScoreParams.Topics.blocks.MeshMessageDeliveriesWindow", 1_500_000_000),
        ("Topics.blocks.MeshMessageDeliveriesWindow", "1.5s"),
    ],
)
def test_a_key_may_have_any_implementations_name_and_then_has_its_unit(key, value):
    changed = scenario("op-node", **{f"score.{key}": value})
    assert changed.config.topics[0].params.mesh_message_deliveries_window == 1.5
    assert isinstance(value, str | dict) or current_value(changed, f"score.{key}") == value


def test_a_topic_is_named_in_full_although_its_name_has_a_dot(tmp_path):
    found = config(saved(tmp_path, "go.json"), {f"score.Topics.{TOPIC}.TopicWeight": 3})
    assert [(each.name, each.params.topic_weight) for each in found.topics] == [
        ("demo_1_0_blocks", 3)
    ]


def test_lotus_before_its_fix_differs_in_two_keys():
    keys = {"score.behaviour_penalty_threshold": 0, "score.mesh.iwant_followup_time": 3}
    old, new = scenario("lotus", **keys), scenario("lotus")
    found = {each.key: (each.old, each.new) for each in differences(old, new)}
    assert found["score.behaviour_penalty_threshold"] == (0, 6)
    assert found["score.mesh.iwant_followup_time"] == (3, 5)
    assert sum(key.startswith("score") for key in found) == 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"score": "lighthous"}, 'Did you mean "lighthouse"'),
        ({"score": "absent.json"}, "absent.json: cannot be read"),
        ({"score.topicScorCap": 1}, 'Did you mean "topic_score_cap"'),
        ({"score.topics.blok.topic_weight": 1}, 'unknown topic "blok". Did you mean "block"'),
        ({"score.topic_weight": 1}, "score.topics.TOPIC.topic_weight"),
        ({"score.slow_peer_weight": -1}, "would have no effect"),
        ({"score.DecayInterval": 12}, "score.DecayInterval = 12 would be in nanoseconds"),
        ({"score.gossipThreshold": 1}, "score.gossipThreshold = 1 is not allowed"),
        ({"score.Dhi": 7}, "score.mesh.d = 8 is not allowed. It must be at most score.Dhi = 7"),
        ({"score.implementation": "nim"}, "go, rust, js"),
        ({"rates.block": -1}, "rates.block = -1 is not allowed"),
        ({"rates.blocks": 1}, 'unknown topic "blocks"'),
        ({"score": "copy of x", "score_file": {"implementation": "go"}}, "is damaged"),
    ],
)
def test_a_mistake_in_a_key_is_named_as_it_was_written(keys, message):
    with pytest.raises(InputError, match=message):
        scenario(**{"score": "cve"} | keys)


def test_like_topics_are_a_group_until_one_of_them_is_changed():
    def subnets(keys):
        topics = config("lighthouse", keys).topics
        return [(each.count, each.params.topic_weight) for each in topics if "subnet" in each.name]

    assert subnets({"score.topics.subnet.topic_weight": 1}) == [(64, 1)]
    assert subnets({"score.topics.subnet_0.topic_weight": 1}) == [(1, 1), (63, 1 / 64)]
    assert subnets({"rates.subnet_0": 1}) == [(1, 1 / 64), (63, 1 / 64)]


def test_a_files_traffic_is_assumed_aloud_until_it_is_given(tmp_path):
    path = saved(tmp_path, "rust.toml")
    assumed = config(path)
    assert any("1 in demo_1_0_blocks" in each for each in assumed.warnings())
    assert "rates.demo_1_0_blocks" in assumed.assumed()
    for keys in ({"rate": 0.5}, {f"rates.{TOPIC}": 0.5, "rate": 9}):
        given = config(path, keys)
        assert given.topics[0].rate == 0.5
        assert not any("assumed" in each for each in given.warnings())


def test_ethereums_topics_are_assumed_to_have_its_traffic():
    found = config(ethereum_file(), {"validators": 204_800})
    topics = {each.name: (each.count, 12 * each.rate) for each in found.topics}
    assert topics["beacon_block"] == (1, 1)
    assert topics["beacon_attestation"] == (64, 100)
    assert any("8.33 in beacon_attestation" in each for each in found.warnings())


@pytest.mark.parametrize("name", FILES)
def test_a_stored_run_reopens_and_resumes_without_the_file(tmp_path, name):
    path = saved(tmp_path, name)
    first, folder = scenario(path, **{"score.D": 7, "rates.*": 2}), RunFolder(tmp_path / "run")
    folder.start(first, job="train")
    path.unlink()
    again = load_scenario(folder.path)
    assert (again.config.scoring, again.config.topics) == (
        first.config.scoring,
        first.config.topics,
    )
    assert scenario_key(again) == scenario_key(first)
    assert folder.open(first, ["train"], overwrite=False, resume=True) is False
    assert "logging" not in folder.scenario.read_text("utf-8")  # Other content stays private.
    written = folder.store_own_file(again)
    assert (written.name, read_score(written).params) == (name, first.config.scoring)


def test_a_file_that_is_named_again_is_read_again(tmp_path):
    first = scenario(saved(tmp_path, "js.yaml"))
    second = first.varied({"score": saved(tmp_path, "js.yaml", "Cap: 34", "Cap: 35")})
    assert second.config.scoring.topic_score_cap == 35
    assert scenario_key(first) != scenario_key(second)
    assert second.varied({"score": "lotus"}).config == config("lotus")


def test_a_scenario_file_names_a_score_beside_it_and_changes_it(tmp_path):
    saved(tmp_path, "go.json")
    text = '[game]\nname = "gossip_v0"\nscore = "go.json"\n[score]\nmesh.d = 7\n[rates]\n"*" = 2\n'
    (tmp_path / "own.toml").write_text(text, encoding="utf-8")
    found = load_scenario(tmp_path / "own.toml")
    assert (found.config.scoring.mesh.d, found.config.topics[0].rate) == (7, 2)
    assert tomllib.loads(scenario_toml(found))["score"] == {"mesh.d": 7}


def test_a_run_never_replaces_the_file_that_it_was_given(tmp_path):
    folder = RunFolder(tmp_path)
    folder.start(first := scenario(saved(tmp_path, "js.yaml")), job="tune")
    written = folder.store_own_file(first.varied({"score.D": 7}))
    with pytest.raises(InputError, match=r"would replace your js\.yaml"):
        folder.start(scenario(written), overwrite=True, job="tune")
    assert written.read_text("utf-8") == FILES["js.yaml"].replace("D: 8", "D: 7")
    assert (tmp_path / "js.yaml").read_text("utf-8") == FILES["js.yaml"]


def test_a_study_knows_which_keys_are_whole_and_which_are_one_parameter():
    base = scenario("cve")
    space = dimensions(base, parse_search(["score.D=7:8", "score.topic_score_cap=10:50"]), {})
    assert [each.is_whole for each in space] == [True, False]
    with pytest.raises(InputError, match="are one parameter"):
        dimensions(base, {"score.D": [7], "score.mesh.mesh_n": [8]}, {})


def test_a_wide_negative_range_is_searched_in_even_ratios_too():
    base = scenario("cve")
    space = search_space(base, parse_search([f"score.topics.block.{WEIGHT}=-1000:-0.1"]))
    values = [each.value for each in LocalSearch(base, space, 10, 1).values[0]]
    assert (values[0], values[-1]) == (-1000, -0.1)
    assert sum(value > -1 for value in values) >= 25


@pytest.mark.parametrize("preset", PRESETS)
def test_the_default_search_is_valid_keeps_the_heads_and_can_outweigh_all_rewards(preset):
    base = scenario(preset)
    for end in (0, -1):
        far = base.varied({key: lever[end] for key, lever in base.config.levers().items()})
        assert far.config.layout().heads == base.config.layout().heads
    heaviest = {key: lever[0] for key, lever in base.config.levers().items() if "mesh_m" in key}
    topics = base.varied(heaviest).config.scoring.topics
    rewards = sum(each.max_reward for each in topics.values())
    usual = base.config.scoring.topics
    for name in (each for each in topics if getattr(usual[each], WEIGHT)):
        square = usual[name].mesh_message_deliveries_threshold ** 2
        assert topics[name].topic_weight * getattr(topics[name], WEIGHT) * square < -rewards
