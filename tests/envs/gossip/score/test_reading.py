"""Files of score parameters, as people save them and as they get them wrong."""

import gzip
import json
import re

import pytest
import yaml

from repgym.envs.errors import InputError
from repgym.envs.gossip.score.names import FIELDS
from repgym.envs.gossip.score.reading import copy_of, read_copy, read_score
from repgym.envs.gossip.score.values import read_value
from support.score_files import FILES, GO_JSON, TOPIC, saved

BLOCKS = (
    0.8,
    0.01,
    2,
    1800,
    1,
    0.96,
    23,
    -0.7,
    0.85,
    30,
    3,
    0.25,
    90,
    -0.6,
    0.86,
    -140,
    0.98,
    False,
)


def require_sample(params):
    assert params.topics == {TOPIC: BLOCKS}
    assert params[4:] == (34, 1, -35, 10, -16, 6, 0.9, 2, 0.01, 1200)
    assert params.thresholds == (-10, -40, -45, 20, 0.05)
    assert (*params.mesh[:3], params.mesh.heartbeat_interval) == (8, 6, 12, 0.5)


def read(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_score(folder / name)


@pytest.mark.parametrize("name", FILES)
def test_each_implementations_names_and_units_give_the_same_parameters(tmp_path, name):
    found = read_score(saved(tmp_path, name))
    require_sample(found.params)
    assert (found.params.implementation, found.notes) == (name.partition(".")[0], ())
    assert read_copy(json.loads(json.dumps(copy_of(found)))) == (found.params, ())


SAVINGS = {
    "windows": lambda text: b"\xef\xbb\xbf" + text.replace("\n", "\r\n").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "packed": lambda text: gzip.compress(text.encode()),
    "trailing tabs": lambda text: text.replace("\n", " \t\n\t\n"),
    "pasted from a page": lambda text: text.replace("  ", "\u00a0\u00a0"),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", FILES)
def test_how_a_file_was_saved_changes_nothing(tmp_path, name, saving):
    require_sample(read(tmp_path, name, SAVINGS[saving](FILES[name])).params)


@pytest.mark.parametrize("name", FILES)
def test_a_file_with_another_ending_is_known_by_its_text(tmp_path, name):
    require_sample(read(tmp_path, "score.conf", FILES[name]).params)


def flat(data):
    return {key: value for table in data.values() for key, value in table.items()}


def as_list(data):
    topics = [{"name": name, **own} for name, own in data["PeerScoreParams"]["Topics"].items()]
    return flat(data) | {"Topics": topics}


GO = json.loads(GO_JSON)
GO_FORMS = {
    "one table.json": json.dumps(flat(GO), separators=(",", ":")),
    "tabs.json": json.dumps(GO, indent="\t"),
    "list of topics.json": json.dumps(as_list(GO)),
    "in a node's settings.json": json.dumps({"Port": 1, "P2P": {"Topics": ["a"], "Gossip": GO}}),
    "remarks.json": json.dumps({"$schema": "x", "_comment": "y"} | flat(GO)),
    "comments.json": "// Ours.\n" + GO_JSON.replace("0.05\n", '0.05, /* "low" */\n'),
    "no quotes.json": re.sub(r'"(\w+)":', r"\1:", GO_JSON),
    "numbers as text.json": re.sub(r": (-?[\d.]+)", r': "\1"', GO_JSON),
    "lower case.yml": yaml.safe_dump(GO).lower(),
    "durations.yaml": yaml.safe_dump(GO).replace(" 90000000000", " 1m30s"),
}


@pytest.mark.parametrize("name", GO_FORMS)
def test_how_a_file_is_laid_out_changes_nothing(tmp_path, name):
    found = read(tmp_path, name, GO_FORMS[name])
    require_sample(found.params)
    assert found.params.implementation == "go"


def test_yaml_may_share_values_through_a_template(tmp_path):
    text = "usual: &usual {topic_weight: 2, time_in_mesh_cap: 7}\ntopics:\n  a: *usual\n  b:\n"
    topics = read(tmp_path, "s.yaml", text + "    topic_weight: 3\n    <<: *usual\n").params.topics
    assert {name: (each[0], each[3]) for name, each in topics.items()} == {"a": (2, 7), "b": (3, 7)}


@pytest.mark.parametrize(
    ("style", "given", "seconds"),
    [
        ("go", 1_500_000_000, 1.5),
        ("go", "1h2m3.5s", 3723.5),
        ("go", "10µs", 1e-5),
        ("go", ".5s", 0.5),
        ("go", "-1m30s", -90),
        ("rust", {"secs": 3, "nanos": 5_000_000}, 3.005),
        ("rust", [3, 0], 3),
        ("rust", "1day 2hours 5ms", 93_600.005),
        ("rust", 0, 0),
        ("js", 12_000, 12),
        ("js", "0.5", 0.0005),
    ],
)
def test_a_duration_is_read_as_its_implementation_writes_it(style, given, seconds):
    assert read_value(FIELDS["retain_score"], given, style) == seconds


@pytest.mark.parametrize("given", ["1M", "1:30", "12 slots", "1m30", "", {"nanos": 1}, None, True])
def test_what_is_no_duration_is_refused(given):
    with pytest.raises(ValueError, match="is not a duration"):
        read_value(FIELDS["retain_score"], given, "go")


@pytest.mark.parametrize(
    ("given", "cap", "d_lo"), [({"topic_weight": 1}, 3600, 5), ({"topicWeight": 1}, 10, 4)]
)
def test_what_a_file_leaves_out_takes_its_implementations_default_and_is_named(given, cap, d_lo):
    found = read_score({"topics": {"a": given}})
    assert (found.params.topic_score_cap, found.params.mesh.d_lo) == (cap, d_lo)
    assert found.params.topics["a"].mesh_message_deliveries_threshold == 20
    assert re.search("the mesh's parameters, topic_?score_?cap", found.notes[0], re.I)


def test_in_go_what_is_left_out_is_zero():
    found = read_score(GO["PeerScoreParams"])
    assert found.params.thresholds == (0,) * 5
    assert re.search("all thresholds.*those are 0", found.notes[0])


def test_go_may_skip_a_whole_term_only_if_the_topic_says_so():
    topic = {"TopicWeight": 1, "MeshFailurePenaltyWeight": -1, "MeshFailurePenaltyDecay": 0.5}
    given = {"DecayInterval": "1s", "DecayToZero": 0.01, "Topics": {"a": topic}}
    with pytest.raises(InputError, match=r"Topics.a.TimeInMeshQuantum \(left out, so 0 s in Go\)"):
        read_score(given)
    topic["SkipAtomicValidation"] = True
    assert read_score(given).params.topics["a"].mesh_failure_penalty_weight == -1
    topic["TimeInMeshCap"] = 5
    with pytest.raises(InputError, match="TimeInMeshQuantum"):
        read_score(given)


def test_what_the_model_lacks_is_named():
    notes = " ".join(read_score({"slow_peer_weight": -10, "decay_to_zero": 0.1}).notes)
    assert "scores no topic" in notes
    assert "does not use slow_peer_weight" in notes


NOT_ALLOWED = {
    "TopicWeight": [-1],
    "TimeInMeshWeight": [-1],
    "TimeInMeshQuantum": [0, "-1s"],
    "TimeInMeshCap": [0],
    "FirstMessageDeliveriesWeight": [-1, 1e16],
    "FirstMessageDeliveriesDecay": [0, 1],
    "FirstMessageDeliveriesCap": [0],
    "MeshMessageDeliveriesWeight": [1],
    "MeshMessageDeliveriesDecay": [0, 1],
    "MeshMessageDeliveriesCap": [0],
    "MeshMessageDeliveriesThreshold": [0],
    "MeshMessageDeliveriesWindow": ["-1ms"],
    "MeshMessageDeliveriesActivation": ["999ms"],
    "MeshFailurePenaltyWeight": [1],
    "MeshFailurePenaltyDecay": [0, 1],
    "InvalidMessageDeliveriesWeight": [1],
    "InvalidMessageDeliveriesDecay": [0, 1],
    "TopicScoreCap": [-1, float("nan"), float("inf"), None, True, [], "1e999"],
    "IPColocationFactorWeight": [1],
    "IPColocationFactorThreshold": [0],
    "BehaviourPenaltyWeight": [1],
    "BehaviourPenaltyThreshold": [-1],
    "BehaviourPenaltyDecay": [0, 1],
    "DecayInterval": ["999ms"],
    "DecayToZero": [0, 1],
    "GossipThreshold": [1],
    "PublishThreshold": [-9],
    "GraylistThreshold": [-39],
    "AcceptPXThreshold": [-1],
    "OpportunisticGraftThreshold": [-1],
    "D": [13, 7.5],
    "Dlo": [9],
}


@pytest.mark.parametrize(("name", "value"), [(n, v) for n in NOT_ALLOWED for v in NOT_ALLOWED[n]])
def test_what_go_refuses_is_refused_by_its_name(tmp_path, name, value):
    text = re.sub(rf'("{name}": )[-\d.]+', rf"\g<1>{json.dumps(value)}", GO_JSON)
    with pytest.raises(InputError, match=rf"go.json.*: \S+\.{name} = \S+ is not allowed"):
        read(tmp_path, "go.json", text)


def test_a_term_without_a_weight_needs_nothing_else(tmp_path):
    changes = 'DeliveriesWeight": -0.7', 'DeliveriesWeight": 0', "0.85", "7", "90000000000", "0"
    assert read_score(saved(tmp_path, "go.json", *changes)).params.topics[TOPIC][7:9] == (0, 7)


MISTAKES = [
    ("go.json", "BehaviourPenaltyW", "BehaviorPenaltyW", 'line 30.*mean "BehaviourPenaltyWeight"'),
    ("js.yaml", "IPColocationFactorW", "ipColocationFactorW", 'mean "IPColocationFactorWeight"'),
    ("rust.toml", "decay_interval", "decay_intervall", 'mean "decay_interval"'),
    ("rust.toml", "mesh_n_low", "d_lo", 'mean "mesh_n_low"'),
    ("js.yaml", "timeInMeshCap", "colour", 'unknown field "colour" in scoreParams.topics./demo'),
    ("js.yaml", "\nD: 8", "\ncolour: 8", 'unknown field "colour"'),
    ("js.yaml", "  topics:", "  tpoics:", "outside the table of topics"),
    ("js.yaml", "Threshold: -", ": -", 'unknown field "gossip" in scoreThresholds'),
    ("js.yaml", "  topicScoreCap", "  topic_score_cap", "is a name in Rust, but .* one in JS"),
    ("js.yaml", "      timeInMeshCap", "      decayToZero", "is for all topics"),
    ("js.yaml", "      timeInMeshCap", "\ttimeInMeshCap", "line 21: not valid YAML"),
    ("js.yaml", "Dlo: 6", "D: 6", 'line 3: "D" stands twice'),
    ("js.yaml", "Dlo: 6", "decayToZero: 0.5", "decayToZero and scoreParams.decayToZero set the"),
    ("js.yaml", "Weight: 0.8", "Weight: 0,8", "decimals with a point"),
    ("js.yaml", "Weight: 0.8", "Weight: !!python/name:os.getcwd ''", "must be a finite number"),
    ("js.yaml", "scoreThresholds:", "---\nscoreThresholds:", "another document"),
    ("js.yaml", "decayInterval: 2000", "decayInterval: 2", "decayInterval = 2 .* at least 1 s"),
    ("js.yaml", "Interval: 2000", "Interval: 2000000000", "would be in milliseconds"),
    ("go.json", 'Window": 250000000', 'Window": 250', "would be in nanoseconds"),
    ("rust.toml", '"20min"', "1200", "retain_score = 1200 has no unit"),
    ("go.json", '": 0.8,', '": 0,8,', "has a comma"),
    ("go.json", '": 0.8,', '": 0.8', "line 7: not valid JSON"),
    ("go.json", "500000000}\n}", "500000000}", "not valid JSON"),
    ("rust.toml", "= 0.8", "= 0,8", "not valid TOML.*line 23"),
]


@pytest.mark.parametrize(("name", "old", "new", "message"), MISTAKES)
def test_a_mistake_is_named(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_score(saved(tmp_path, name, old, new))


ALIAS_BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(9))
UNUSABLE = {
    " \n": "is empty",
    "# Nothing.": "holds no field",
    "[1, 2]": "holds no field",
    "port: 1": "holds no field",
    "D: 8": "both Go and JS",
    "decayToZero: 0.1\nother: {gossipTreshold: -1}": 'mean "gossipThreshold"',
    "topics: [{topicWeight: 1}]": 'needs a "name"',
    "topics: {a: 1}": "must be a table",
    "a: &a [*a]": "past the limit",
    ALIAS_BOMB: "past the limit",
    "[" * 5000: "nested too deeply",
    "#" * 2**20 + "\n": "more than the limit of 1 MiB",
}


@pytest.mark.parametrize("text", UNUSABLE, ids=range(len(UNUSABLE)))
def test_a_file_that_says_nothing_clear_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=UNUSABLE[text]):
        read(tmp_path, "score.yaml", text)
