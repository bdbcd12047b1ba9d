"""Parameters that are written back keep the user's names, units, comments and other content."""

import json
import random
import tomllib

import pytest
import yaml

from repgym.envs.gossip.score.names import FIELDS
from repgym.envs.gossip.score.presets import PRESETS
from repgym.envs.gossip.score.reading import read_score
from repgym.envs.gossip.score.writing import new_file, rewritten
from support.score_files import FILES, TOPIC, saved

LIBRARIES = {".json": json.loads, ".yaml": yaml.safe_load, ".toml": tomllib.loads}
CHANGES = {
    (None, "behaviour_penalty_weight"): -2e-5,
    (TOPIC, "mesh_message_deliveries_window"): 1.5,
    (TOPIC, "mesh_message_deliveries_activation"): 60.0,
}
EDITS = {
    "go.json": ("-16", "-2.0e-05", " 250000000", " 1500000000", "90000000000", "60000000000"),
    "rust.toml": ("-16.0", "-2e-05", "0, nanos = 25", "1, nanos = 50", '"1m 30s"', '"60s"'),
    "js.yaml": ("-16", "-2.0e-05", " 250", " 1500", "90000", "60000"),
}


def changed(path, values):
    original = read_score(path)
    return rewritten(original, original.params.with_values(values))


def changed_text(folder, name, text, values):
    (folder / name).write_bytes(text.encode())
    return changed(folder / name, values)


@pytest.mark.parametrize("name", FILES)
def test_only_the_changed_values_differ_and_the_file_is_not_touched(tmp_path, name):
    text = changed(saved(tmp_path, name), CHANGES)
    assert (tmp_path / name).read_text("utf-8") == FILES[name]
    assert text == saved(tmp_path, name, *EDITS[name]).read_text("utf-8")


def test_comments_and_windows_line_ends_stay(tmp_path):
    text = '{\r\n\t// Cap.\r\n\t"topicScoreCap": "5", /* Why. */\r\n}\r\n'
    values = {(None, "topic_score_cap"): 7.0, (None, "decay_to_zero"): 0.5}
    expected = text.replace('"topicScoreCap": "5"', '"decayToZero": 0.5,\r\n\t"topicScoreCap": "7"')
    assert changed_text(tmp_path, "s.json", text, values) == expected


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        (
            "s.json",
            '{"scoreParams": {"topics": {"a": {}}, "decayToZero": 0.1}}',
            {
                "scoreParams": {"topics": {"a": {"timeInMeshQuantum": 2000}}, "decayToZero": 0.1},
                "scoreThresholds": {"gossipThreshold": -1},
            },
        ),
        (
            "s.toml",
            '[p2p.score]\nretain-score = "1h"\n[[p2p.score.topics]]\nname = "a"\n',
            {
                "p2p": {
                    "score": {
                        "retain-score": "1h",
                        "topics": [{"name": "a", "time-in-mesh-quantum": "2s"}],
                    },
                    "peer_score_thresholds": {"gossip-threshold": -1.0},
                }
            },
        ),
        (
            "s.yaml",
            "gossip_threshold: -5\ntopics:\n- name: a\n",
            {
                "gossip_threshold": -1.0,
                "topics": [{"name": "a", "time_in_mesh_quantum": {"secs": 2, "nanos": 0}}],
            },
        ),
    ],
)
def test_a_field_that_was_left_out_is_added_in_the_files_own_style(tmp_path, name, text, expected):
    values = {("a", "time_in_mesh_quantum"): 2.0, (None, "gossip_threshold"): -1.0}
    assert LIBRARIES[name[1:]](changed_text(tmp_path, name, text, values)) == expected


ALIASES = """topics:  # Three alike.
  a: &usual
    topicWeight: &weight 1
  b: *usual
  c:
    <<: *usual
  d: {topicWeight: *weight}
"""


@pytest.mark.parametrize("names", ["a", "b", "c", "d", "ab", "bcd", "abcd"])
def test_a_value_behind_an_alias_changes_only_where_it_should(tmp_path, names):
    text = changed_text(tmp_path, "s.yaml", ALIASES, {(n, "topic_weight"): 2.0 for n in names})
    expected = {name: {"topicWeight": 2 if name in names else 1} for name in "abcd"}
    assert yaml.safe_load(text) == {"topics": expected}
    assert "# Three alike." in text
    assert names != "abcd" or text == ALIASES.replace("1", "2")


@pytest.mark.parametrize("name", FILES)
def test_any_change_reads_back(tmp_path, name):
    draw, original = random.Random(name), read_score(saved(tmp_path, name))
    values = {
        address: round(value * draw.uniform(1, 1.01), 7)
        for address, value in original.params.values().items()
        if FIELDS[address[1]].kind in ("number", "duration")
    }
    for _ in range(5):
        params = original.params.with_values(dict(draw.sample([*values.items()], 12)))
        (tmp_path / name).write_text(text := rewritten(original, params), encoding="utf-8")
        assert read_score(tmp_path / name).params == params
        assert len(LIBRARIES[(tmp_path / name).suffix](text)) > 1
        assert text.count("#") == FILES[name].count("#")


@pytest.mark.parametrize("syntax", ["json", "yaml", "toml"])
@pytest.mark.parametrize("preset", ["lotus", "op-node", "defaults", "js-defaults"])
def test_a_preset_is_written_as_a_whole_file_of_its_implementation(tmp_path, preset, syntax):
    params, path = PRESETS[preset](0).params, tmp_path / f"score.{syntax}"
    path.write_text(new_file(params, syntax), encoding="utf-8")
    found = read_score(path)
    assert (found.params, found.notes) == (params, ())
