"""Every command meets every mistake that applies to it: exit 2, one message, nothing changed."""

import functools
import gzip
import io
import os
import shlex
import shutil
import sys
from pathlib import Path

import pytest
import typer.main

from repgym.audit import load_scenario
from repgym.audit.evaluation.sample import Sample
from repgym.audit.storage.run_folder import RunFolder
from repgym.cli import main
from repgym.cli.app import COMMANDS
from repgym.cli.bars import Bars
from support.data import ROOT

STORED = ROOT / "tests" / "stored" / "format-1"
LOG = b"a,b,1,1289174400\nc,b,-1,1290297600\nb,a,1,1293235200\n"
GRAPH = b"*Vertices 3\n*Matrix\n0 1 0\n1 0 1\n0 1 0\n"
LONG_NAME = "x" * 300

# What each command needs beside its scenario.
ON_A_SCENARIO = {
    "show": "",
    "audit": "",
    "compare": "--mechanism ebay",
    "sweep": "--grid audit.tolerance=0.1,0.2",
    "tune": "",
    "solve": "",
    "simulate": "",
    "train": "",
    "evaluate": "--policy intended",
    "watch": "",
    "selfplay": "",
    "psro": "",
}
WRITERS = {
    name: f"{name} trust-small {ON_A_SCENARIO[name]}"
    for name in ("audit", "compare", "sweep", "tune", "train", "watch", "selfplay", "psro")
} | {"reproduce": "reproduce vu2014"}
# The job that each leaves in an unfinished run.
JOBS = {
    "audit": "audit",
    "train": "train",
    "selfplay": "selfplay --policies shared --iterations 4 --learner ppo",
    "psro": "psro --start intended --iterations 8 --learner ppo",
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Each kind of input, empty and cut short."""
    folder, policy = tmp_path_factory.mktemp("bad"), STORED / "policies" / "ppo-0.safetensors"
    weights, card = policy.read_bytes(), policy.with_suffix(".json").read_bytes()
    scenario, result = ((STORED / name).read_bytes() for name in ("scenario.toml", "result.json"))
    contents = {
        "file": b"mine",
        "empty": b"",
        "empty.toml": b"",
        "cut.toml": b'[game]\nname = "prem',
        "wrong.toml": b'[game]\nname = "premium"\nsails = 3\n',
        "nan.toml": b'[game]\nname = "premium"\ncheat_gain = nan\n',
        "log.csv": LOG,
        "cut.csv": LOG[:-5],
        "nan.csv": LOG.replace(b"-1", b"NaN"),
        "empty.gz": gzip.compress(b""),
        "cut.gz": gzip.compress(LOG)[:-12],
        "cut.net": GRAPH[:-6],
        "huge.net": b"*Vertices 99999999999\n",
        "empty.py": b"",
        "cut.py": b"class Mine:\n    def reset(self",
        "other.json": b"{}",
        "taken.gif/mine": b"",
    }
    for name, end in (("empty", 0), ("cut", 200)):
        contents |= {
            f"{name}-weights.safetensors": weights[:end],
            f"{name}-weights.json": card,
            f"{name}-card.safetensors": weights,
            f"{name}-card.json": card[:end],
            f"{name}-run/scenario.toml": scenario,
            f"{name}-run/result.json": result[:end],
        }
    for name, content in contents.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    shutil.copytree(STORED, folder / "earlier")
    return folder


@pytest.fixture(scope="module", autouse=True)
def _one_parser():
    """Building it would take most of each trial's time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(typer.main, "get_command", functools.cache(typer.main.get_command))
        yield


def tree():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def exit_code(command):
    with pytest.raises(SystemExit) as stop:
        main(shlex.split(command))
    return stop.value.code


@pytest.fixture
def refusal(files, capsys, monkeypatch):
    """Gives a command's one message. Any task of work fails the test."""
    monkeypatch.chdir(files)
    monkeypatch.setattr(Bars, "task", lambda self, task, total: pytest.fail(f"began: {task}"))

    def refuse(command):
        before, code = tree(), exit_code(command)
        output = capsys.readouterr()
        assert (code, output.out) == (2, ""), output.err
        (message,) = output.err.splitlines()
        assert message.startswith("Error: ")
        assert message.isprintable()
        assert tree() == before
        return message

    return refuse


BAD_SCENARIOS = {
    "premum": 'Did you mean "premium"?',
    "''": "unknown scenario",
    "absent.toml": "absent.toml: cannot be read",
    "~nobody-here/a.toml": "a.toml: cannot be read",
    f"{LONG_NAME}.toml": "cannot be read",
    "empty.toml": "empty.toml: the file is empty",
    "cut.toml": "cut.toml, line 2",
    "wrong.toml": 'Did you mean "sales"?',
    "nan.toml": "cheat_gain = NaN",
    "premium --set sails=3": 'Did you mean "sales"?',
    "premium --set \x1b[2J=3": "unknown key",
    "premium --set cheat_gain=7": "at most 1",
    "premium --set cheat_gain=nan": "cheat_gain = NaN",
    "premium --set audit.scale=inf": "scale = Infinity",
    "premium --set audit.harm=client_los": 'Did you mean "client_loss"?',
    "premium --set providers=99999999999": "at most 1,000,000",
    "premium --seed -1": "seed = -1",
    "premium --ratings ''": "a path is empty",
    "premium --ratings empty": "empty: the file is empty",
    "premium --ratings cut.csv": "cut.csv, line 3",
    "premium --ratings cut.gz": "cut.gz: the file is damaged or cut short",
    "premium --ratings nan.csv": "nan.csv, line 2",
    "whitewash --graph empty.gz": "empty.gz: the file is empty",
    "whitewash --graph cut.net": "cut.net, line 2",
    "whitewash --graph huge.net": "past the limit of 1,000,000",
}


@pytest.mark.parametrize("command", ON_A_SCENARIO)
def test_a_bad_scenario_is_refused_and_does_not_replace_a_run(refusal, command):
    flags = ON_A_SCENARIO[command] + " --out earlier --overwrite" * (command in WRITERS)
    for scenario, cause in BAD_SCENARIOS.items():
        assert cause in refusal(f"{command} {scenario} {flags}"), scenario


BAD_FOLDERS = {
    "file/run": "cannot be written (Not a directory)",
    "file": "file",
    "''": "a path is empty",
    LONG_NAME: "cannot be written (File name too long)",
}


@pytest.mark.parametrize("command", WRITERS)
def test_an_unwritable_folder_is_refused_before_any_work(refusal, command):
    for out, cause in BAD_FOLDERS.items():
        assert cause in refusal(f"{WRITERS[command]} --out {out}"), out


@pytest.mark.parametrize("command", WRITERS)
def test_a_default_folder_that_cannot_be_made_is_refused(refusal, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("runs").write_text("mine")
    assert "Give --out" in refusal(WRITERS[command])


@pytest.mark.parametrize("command", sorted(WRITERS.keys() - {"watch"}))
def test_a_run_is_not_replaced_unasked_or_when_its_result_is_damaged(refusal, command):
    assert refusal(f"{WRITERS[command]} --out earlier").endswith("--overwrite to replace it.")
    for run in ("empty-run", "cut-run"):
        message = refusal(f"{WRITERS[command]} --out {run} --overwrite")
        assert f"{run}/result.json: empty or not whole JSON" in message


BAD_POLICIES = {
    "nobody": "unknown policy",
    "''": "a path is empty",
    "absent.safetensors": "absent.safetensors: cannot be read",
    "~nobody-here.safetensors": "~nobody-here.safetensors: cannot be read",
    "empty-weights.safetensors": "empty-weights.safetensors: not a whole safetensors file",
    "cut-weights.safetensors": "cut-weights.safetensors: not a whole safetensors file",
    "empty-card.safetensors": "empty-card.json: the file is empty",
    "cut-card.safetensors": "not whole JSON",
    "other.json": "other.json: not a policy",
}


@pytest.mark.parametrize(
    "command",
    [
        "audit earlier --candidate",
        "simulate earlier --policy",
        "evaluate earlier --policy",
        "watch earlier --policy",
    ],
)
def test_a_bad_policy_is_refused(refusal, command):
    for policy, cause in BAD_POLICIES.items():
        assert cause in refusal(f"{command} {policy}"), policy


BAD_DATA = {
    "absent": "absent: cannot be read",
    "~nobody-here.csv": "~nobody-here.csv: cannot be read",
    "''": "a path is empty",
    "empty": "empty: the file is empty",
    "empty.gz": "empty.gz: the file is empty",
    "cut.gz": "damaged or cut short",
    "cut.csv": "may be cut short",
    "nan.csv": 'line 2: the score "NaN"',
    "log.csv --set data.seperator=tab": 'Did you mean "separator"?',
    "log.csv --set data.neutral=nan": "neutral = NaN",
}


@pytest.mark.parametrize("command", ["inspect", "replay --mechanism beta"])
def test_a_bad_data_file_is_refused(refusal, command):
    for file, cause in BAD_DATA.items():
        assert cause in refusal(f"{command} {file}"), file


BAD_MECHANISMS = {
    "betta": 'Did you mean "beta"?',
    "absent.py:Mine": "absent.py: cannot be read",
    "empty.py:Mine": 'has no "Mine"',
    "cut.py:Mine": "line 2",
    "sun --set mechanism.cache_step=3": 'Did you mean "cache_steps"?',
    "sun --set mechanism.cache_steps=-1": "cache_steps = -1",
    "sun --set mechanism.cache_steps=nan": "NaN",
}


@pytest.mark.parametrize(
    "command",
    [
        "check ",
        "replay log.csv --mechanism ",
        "compare trust-small --mechanism ",
        "audit trust-small --set mechanism=",
    ],
)
def test_a_bad_mechanism_is_refused(refusal, command):
    for mechanism, cause in BAD_MECHANISMS.items():
        assert cause in refusal(command + mechanism), mechanism


BAD_OPTIONS = {
    "audit premium --workers 0": "workers = 0",
    "audit premium --workers 99999999": "Use fewer workers",
    f"audit premium --workers {10**400}": "Use fewer workers",
    "compare premium-market --mechanism ebay --resume": "no unfinished run",
    "compare trust-small --set agents=auto --set audit.threat=vandal": "nothing to measure",
    "sweep premium": "needs a grid",
    "sweep premium --grid sails=1,2": 'Did you mean "sales"?',
    "sweep premium --grid cheat_gain=0.1,nan": "cheat_gain = NaN",
    "sweep premium --grid cheat_gain=0:nan:3": "FIRST:LAST:COUNT",
    "sweep premium --grid sales=1:999:999 --grid cheat_gain=0.1:1:99": "past the limit",
    "tune premium --search sails=1:9": 'Did you mean "sales"?',
    "tune premium --search identity_cost=0:nan": "no range",
    "tune premium --search identity_cost=0:inf": "Infinity",
    "tune premium --trials 99999999999": "at most 10,000",
    "tune premium --keep nan": "keep = NaN",
    "simulate premium --episodes 99999999999": "past the limit",
    "evaluate premium --policy intended --episodes -1": "episodes = -1",
    "train premium --steps 99999999999999": "at most",
    "watch premium --frames 99999999999": "past the limit",
    "watch premium --out taken.gif --overwrite": "this is a folder",
    "watch empty-run": "result.json: the file is empty",
    "watch cut-run": "not whole JSON",
    "selfplay timing --iterations 99999999999": "past the limit",
    "selfplay timing --policies nan": "policies",
    "psro timing --iterations 0": "iterations = 0",
    "psro timing --start empty-card.json": "empty-card.json: the file is empty",
    "inspect huge.net": "past the limit",
    "replay log.csv --mechanism beta --scale grade": 'Did you mean "graded"?',
    "reproduce vu2015": 'Did you mean "vu2014"?',
}


@pytest.mark.parametrize(("command", "cause"), BAD_OPTIONS.items(), ids=lambda text: text[:60])
def test_a_bad_option_is_refused(refusal, command, cause):
    assert cause in refusal(command)


@pytest.mark.parametrize("end", [0, 200], ids=["empty", "cut"])
@pytest.mark.parametrize("name", ["checkpoints/last.safetensors", "policies/ppo-0.json"])
@pytest.mark.parametrize("command", [*JOBS, "compare"])
def test_a_damaged_run_is_refused_before_it_resumes(
    refusal, command, name, end, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    run, scenario = RunFolder("run"), load_scenario("trust-small", {"agents": 2})
    if command == "compare":
        run.start(None, job="compare")
        run = RunFolder("run/audits/1-ebay")
    run.start(scenario, job=JOBS.get(command, "audit"))
    whole = STORED / "policies" / f"ppo-0{Path(name).suffix}"
    (run.path / name).parent.mkdir()
    (run.path / name).write_bytes(whole.read_bytes()[:end])
    message = refusal(f"{WRITERS[command]} --set agents=2 --out run --resume")
    assert name in message
    assert "Delete" in message


@pytest.mark.parametrize("command", ["sweep", "tune"])
def test_a_damaged_plan_is_named(refusal, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    RunFolder("run").start(load_scenario("trust-small"), job=command)
    Path("run/.plan.json").write_text('{"swe')
    assert ".plan.json: empty or not whole JSON" in refusal(f"{WRITERS[command]} --out run")


def test_running_out_of_memory_is_one_message(capsys, monkeypatch):
    def exhaust(*arguments):
        raise MemoryError

    monkeypatch.setattr(Sample, "behaviour", exhaust)
    assert exit_code("simulate premium") == 2
    assert capsys.readouterr().err.splitlines()[-1].startswith("Error: there is not enough memory")


@pytest.mark.parametrize("name", [name for name, *_ in COMMANDS])
def test_an_unknown_option_is_refused(name, capsys):
    assert exit_code(f"{name} --jsno") == 2
    output = capsys.readouterr()
    assert (output.out, "--json" in output.err) == ("", True)


@pytest.mark.parametrize(
    "command", ["list", "list --json", "show premium", "solve premium", "simulate timing"]
)
def test_a_closed_pipe_changes_no_exit_code(command, monkeypatch):
    def closed_pipe():
        reader, writer = os.pipe()
        os.close(reader)
        return os.fdopen(writer, "w", encoding="utf-8")

    # Closing them flushes, as Python does at exit.
    with closed_pipe() as out, closed_pipe() as err, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", out)
        patch.setattr(sys, "stderr", err)
        assert exit_code(command) == 0
        assert exit_code("solve premum") == 2


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_under_standard_output_is_one_message(capsys, monkeypatch):
    with Path("/dev/full").open("w", encoding="utf-8") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        assert exit_code("show premium") == 2
    assert capsys.readouterr().err == "Error: standard output: No space left on device.\n"


def test_with_standard_error_closed_notes_stay_out_of_the_result(capsys, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", None)
        assert exit_code("simulate timing --json") == 0
    assert capsys.readouterr().out.startswith("{")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("command", "task"),
    [
        ("inspect log.csv", "Reading log.csv"),
        ("show premium --ratings log.csv", "Reading log.csv"),
        ("replay log.csv --mechanism none", "Replaying"),
        ("simulate timing", "Simulating"),
    ],
)
def test_a_bar_is_drawn_on_a_terminal_and_nowhere_else(files, command, task, capsys, monkeypatch):
    monkeypatch.chdir(files)
    monkeypatch.setenv("TERM", "xterm")
    assert exit_code(command) == 0
    piped = capsys.readouterr()
    assert not {"\x1b", "\r"}.intersection(piped.out + piped.err)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal := Terminal())
        assert exit_code(command) == 0
    assert any(task in line and "━" in line for line in terminal.getvalue().splitlines())
    assert capsys.readouterr().out == piped.out
