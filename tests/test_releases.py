"""What a release stored opens whole, and its examples run. test_docs.py runs its manual."""

import json
import pkgutil
import re
import subprocess
import sys
import tomllib
import zipfile

import pytest

from repgym import audit
from repgym.audit.single_policy import TrainingResult
from repgym.audit.studies.comparison.result import Comparison
from support.releases import COMMANDS, LATER_COMMANDS, RELEASES, ROOT, released_files, unpack

RUNS = [(commit, name) for commit in RELEASES for name in COMMANDS]
RUNS += [(commit, name) for commit in RELEASES[1:] for name in LATER_COMMANDS]
LOADERS = {
    "sweep": audit.load_sweep,
    "tune": audit.load_tuning,
    "tune-limits": audit.load_tuning,
    "sensitivity": audit.load_sensitivity,
    "benchmark": audit.load_benchmark,
}
WITHOUT_A_LOADER = {
    "audit-threats": audit.ThreatAudits,
    "compare": Comparison,
    "train": TrainingResult,
    "selfplay": audit.PopulationResult,
    "psro": audit.PopulationResult,
    "crossplay": audit.Crossplay,
}

needs_history = pytest.mark.skipif(not released_files(), reason="The checkout has no git history.")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    for commit in RELEASES:
        with zipfile.ZipFile(ROOT / "tests" / "stored" / f"{commit}.zip") as runs:
            runs.extractall(folder / commit)
    return folder


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(inner, (*path, key))
    else:
        yield path, value


def lost(written, opened):
    """The stored values that are missing or different once opened. TOML writes None as `auto`."""
    kept = dict(leaves(json.loads(opened.model_dump_json())))
    return [
        (path, value)
        for path, value in leaves(written)
        if kept.get(path, ...) not in (value, None if value == "auto" else value)
    ]


@pytest.mark.parametrize(("commit", "name"), RUNS)
def test_a_result_keeps_every_value(stored, commit, name):
    run = stored / commit / name
    for file in [run / "result.json", *run.glob("*/**/result.json")]:
        kind, text = name if file.parent == run else "audit", file.read_text("utf-8")
        if kind in WITHOUT_A_LOADER:
            opened = WITHOUT_A_LOADER[kind].model_validate_json(text)
        else:
            opened = LOADERS.get(kind, audit.load_result)(file.parent)
        assert lost(json.loads(text), opened) == []
        assert "<table" in opened._repr_html_()


@pytest.mark.parametrize("commit", RELEASES)
def test_a_scenario_keeps_every_value(stored, commit):
    files = [*(stored / commit).rglob("*.toml")]
    assert len(files) > len(COMMANDS)
    for file in files:
        written, opened = tomllib.loads(file.read_text("utf-8")), audit.load_scenario(file)
        assert opened.game_type.versioned_name() == written["game"].pop("name")
        assert lost(written["game"], opened.config) == []
        assert lost(written["audit"], opened.settings) == []


@pytest.mark.parametrize("commit", RELEASES)
def test_every_policy_plays_its_scenario(stored, commit):
    files = [*(stored / commit).glob("*/policies/*.safetensors")]
    assert len(files) > len(COMMANDS)
    for file in files:
        played = audit.evaluate(file.parents[1], policy=file, episodes=2)
        assert abs(played.policy_return.mean) < float("inf")


@pytest.mark.parametrize("commit", RELEASES)
def test_a_trained_policy_earns_what_was_stored(stored, commit):
    run = stored / commit / "train"
    then = json.loads((run / "result.json").read_text("utf-8"))["evaluation"]["policy_return"]
    now = audit.evaluate(run, {"audit.aftermath": 0}, policy=run, episodes=2000).policy_return
    assert then["low"] <= now.high
    assert now.low <= then["high"]


@needs_history
@pytest.mark.slow
@pytest.mark.parametrize(
    "game",
    [
        "examples/models/dilemma.py:game",
        "examples/models/mining.py:game",
        "inspection.game:InspectionGame",
    ],
)
def test_a_released_example_of_a_game_is_audited(game, tmp_path):
    unpack(tmp_path, under="examples/")
    (tmp_path / "examples/inspection_game/inspection").rename(tmp_path / "inspection")
    command = [sys.executable, "-m", "repgym.cli", "audit", game, "--json"]
    brief = ["--set=audit.learner_steps=500", "--set=audit.test_worlds=4", "--workers=1"]
    result = json.loads(subprocess.check_output([*command, *brief], cwd=tmp_path))
    assert result["winner"] in [each["name"] for each in result["candidates"]]


def test_the_released_api_reference_still_holds_apart_from_the_changelog():
    table = (ROOT / "CHANGELOG.md").read_text("utf-8").partition("### Removed")[2]
    removed = [f".{name}." for name in re.findall(r"^\| `([\w.]+)`", table, re.MULTILINE)]
    names = (ROOT / "tests" / "stored" / f"{RELEASES[-1]}-api.txt").read_text("utf-8").split()
    for name in names:
        if not any(each in f"{name}." for each in removed):
            pkgutil.resolve_name("repgym." + name.replace(".", ":", 1))
