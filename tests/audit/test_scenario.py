"""Scenarios: files, overrides and their order."""

import shlex

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from repgym.audit import load_scenario
from repgym.audit.scenario.keys import parse_assignments
from repgym.audit.scenario.writing import scenario_toml
from repgym.envs import InputError

FILE = """name = "Marché"
[game]
name = "premium"
providers = 3
cheat_gain = 0.5
[audit]
seed = 4
"""
LOG = "a,b,1\nc,b,-1\nb,a,1\n"


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenarios") / "market.toml"
    (path.parent / "new").mkdir()
    (path.parent / "new" / "ratings.csv").write_text(LOG)

    def load_content(content, overrides=None):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_scenario(path, overrides)

    return load_content


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_like_a_clean_one(load, encoding):
    found = load(FILE.replace("\n", "\r\n").encode(encoding))
    assert (found.name, found.config.providers, found.config.cheat_gain) == ("Marché", 3, 0.5)
    assert (found.config.seats, found.settings.seed) == (1, 4)


@pytest.mark.parametrize(
    "path", ['"new/ratings.csv"', r'"new\ratings.csv"', r'"new\\ratings.csv"', r"'new\ratings.csv'"]
)
def test_a_data_path_is_relative_to_its_file_in_either_style(load, path):
    assert load(f"{FILE}[data]\nratings = {path}\n").config.lifetimes == ((1, 1), (2, 1))


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(text=st.text(), gain=st.floats(1e-9, 1), kinds=st.lists(st.integers(1, 50), max_size=60))
def test_any_text_and_numbers_survive_show(load, text, gain, kinds):
    original = load_scenario("premium", {"cheat_gain": gain, "client_detections": kinds})
    named = type(original)(text, text, original.game_type, original.config)
    found = load(scenario_toml(named))
    assert (found.name, found.description, found.config) == (text, text, original.config)


def test_overrides_beat_the_file_and_the_command_repeats_them(load):
    overrides = {"peers": 5, "premium": "none", "client_errors": [0.1, 0.2], "audit.seed": 9}
    found = load(FILE, overrides)
    assert (found.config.providers, found.config.premium, found.settings.seed) == (5, "none", 9)
    assert parse_assignments(shlex.split(found.command("audit"))[4::2]) == overrides


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            FILE.replace("cheat_gain", "detecter_error"),
            r'unknown key "detecter_error" in \[game\]. Did you mean "detector_error"\?',
        ),
        (FILE.replace("0.5", "7"), r"cheat_gain = 7 in \[game\] is not allowed. .* at most 1"),
        (FILE.replace("0.5", "0,5"), "line 5: .*decimals with a point"),
        (FILE.replace('"premium"', "“premium”"), "line 3: .*straight quotes"),
        (FILE.replace('"premium"', '"premum"'), 'Did you mean "premium"'),
        (FILE.replace("[audit]", "[audt]"), 'Did you mean "audit"'),
        (FILE + "seed = 5\n", "line 8"),
        ("sales = 3\n" + FILE, r"go under \[game\]"),
        ("format_version = 2\n" + FILE, "Upgrade repgym"),
        ("", "the file is empty"),
        ("[game]", "must name its game"),
    ],
)
def test_a_bad_file_gets_its_name_and_cause(load, content, message):
    with pytest.raises(InputError, match=rf"market\.toml.*{message}"):
        load(content)


def test_an_override_that_a_rating_log_would_cancel_is_refused(load):
    with pytest.raises(InputError, match="sales would have no effect"):
        load(f'{FILE}[data]\nratings = "new/ratings.csv"\n', {"sales": 3})
