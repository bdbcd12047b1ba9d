"""Whatever is cut from a stored file or changed in it, it is read or refused by name."""

import gzip
import json
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from repgym.agents.catalog import find_policy
from repgym.agents.policies.base import play
from repgym.audit import load_result, load_scenario, load_sweep, load_tuning
from repgym.audit.scenario.keys import parse_assignments, typed_text
from repgym.envs import InputError
from repgym.envs.data.ratings import read_ratings
from repgym.training.checkpoint import Checkpoint, restoring
from support.data import ROOT

STORED = ROOT / "tests" / "stored"
SEEDED = settings(max_examples=60, derandomize=True, deadline=None, database=None)
SHARES = st.floats(0, 1, exclude_max=True)
ODD_VALUES = st.sampled_from([None, True, -1, 10**30, 0.5, "", "x", [], ["x"], [[1]], {}, {"a": 1}])
SCENARIO = """name = "market"
[game]
name = "premium"
providers = 3
client_errors = [0.1, 0.2]
[audit]
learners = ["ppo"]
[data]
neutral = 0.5
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("damaged")
    for run in STORED.glob("format-*"):
        shutil.copytree(run, path / run.name)
    (path / "log.gz").write_bytes(gzip.compress(b"a,b,1\nb,c,-1\n" * 9))
    Checkpoint({"weights": np.arange(9.0)}, {"steps": 3}).save(path / "learner.safetensors")
    return path


def restore(path):
    with restoring(path):
        pass


def play_policy(path):
    scenario = load_scenario(STORED / "format-1")
    policy = find_policy(scenario.game_type, scenario.config, path)
    return play(scenario.game_type(scenario.config), policy, 0)


def refusal_of(read, path, content):
    """The message, or None if the content is read. The file is then put back."""
    whole = path.read_bytes()
    path.write_bytes(content)
    try:
        read(path)
    except InputError as failure:
        return str(failure)
    finally:
        path.write_bytes(whole)
    return None


RECORDS = {
    "format-1/result.json": load_result,
    "format-1-sweep/result.json": load_sweep,
    "format-1-tuning/result.json": load_tuning,
} | {
    f"format-1/policies/{learner}-0.json": play_policy
    for learner in ("ppo", "recurrent-ppo", "cma", "cma-scripts")
}
READERS = RECORDS | {
    "format-1/policies/ppo-0.safetensors": play_policy,
    "learner.safetensors": restore,
    "log.gz": read_ratings,
}


@settings(SEEDED, max_examples=150)
@given(st.sampled_from(list(READERS)), SHARES)
def test_a_file_that_is_cut_anywhere_is_refused_by_name(folder, name, share):
    path = folder / name
    whole = path.read_bytes().removesuffix(b"\n")
    assert str(path) in refusal_of(READERS[name], path, whole[: int(share * len(whole))])


@settings(SEEDED, max_examples=200)
@given(st.sampled_from(list(RECORDS)), SHARES, ODD_VALUES)
def test_a_record_with_any_value_changed_is_read_or_refused_by_name(folder, name, share, value):
    path = folder / name
    record = json.loads(path.read_bytes())
    record[list(record)[int(share * len(record))]] = value
    message = refusal_of(RECORDS[name], path, json.dumps(record).encode())
    assert message is None or str(path.with_suffix("")) in message


@settings(SEEDED, max_examples=300)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(SCENARIO)),
            st.sampled_from([*"\n\"'=[]{},.#-9x\\\0é", "", "nan", "1979-05-27", "true"]),
        ),
        max_size=3,
    ),
    st.none() | st.integers(0, len(SCENARIO)),
)
def test_a_damaged_scenario_is_read_or_refused_by_name(folder, edits, end):
    path, text = folder / "market.toml", SCENARIO
    path.touch()
    for place, letters in edits:
        text = text[:place] + letters + text[place + 1 :]
    message = refusal_of(load_scenario, path, text[:end].encode())
    assert message is None or (message.startswith(str(path)) and message.isprintable())
    assert message is None or edits or end is not None


@SEEDED
@given(
    st.booleans()
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(st.characters(exclude_categories=["Cs"]))
    | st.lists(st.integers(), max_size=3)
)
def test_any_value_comes_back_from_its_assignment(value):
    assert parse_assignments([f"key={typed_text(value)}"]) == {"key": value}
