"""The Python interface refuses a mistake with an `InputError`, before any work or any file."""

import math
import shutil
from pathlib import Path

import pytest

from repgym import audit, training
from repgym.agents import Scripted
from repgym.audit.storage.run_folder import RunFolder
from repgym.audit.stored_winner import policy_of_run
from repgym.envs import InputError
from repgym.training.executors.progress import Progress
from support.data import ROOT

STORED = ROOT / "tests" / "stored"


class NoWork(Progress):
    def task(self, description, total):
        pytest.fail(f"began: {description}")


WRITING = {"out": "run", "progress": NoWork()}
CALLS = {
    "load_scenario": {},
    "solve": {},
    "simulate": {"progress": NoWork()},
    "evaluate": {"policy": "intended", "progress": NoWork()},
    "sweep": {"grid": {"rounds": [3]}, **WRITING},
} | dict.fromkeys(("audit", "compare", "tune", "train", "watch", "self_play", "psro"), WRITING)
MISTAKES = [
    ({"scenario": None}, "null is not a scenario"),
    ({"scenario": {"name": "premium"}}, "is not a scenario"),
    ({"scenario": "a\0.toml"}, "zero byte"),
    ({"overrides": ["rounds=3"]}, "overrides = .* must be a dict"),
    ({"overrides": {3: 3}}, "overrides = .* must be a dict"),
    ({"overrides": {"round": 3}}, 'Did you mean "rounds"'),
    ({"overrides": {"rounds": math.nan}}, "rounds = NaN"),
    ({"overrides": {"rounds": 10**30}}, "at most"),
    ({"out": 5}, "5 is not the path"),
    ({"out": "a\0"}, "zero byte"),
    ({"out": Path(__file__, "run")}, "cannot be written"),
    ({"grid": ["rounds"]}, "grid = .* must be a dict"),
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", CALLS)
def test_a_mistake_is_an_input_error_and_writes_nothing(name):
    for mistake, cause in MISTAKES:
        if mistake.keys() <= {"scenario", "overrides", *CALLS[name]}:
            keywords = CALLS[name] | mistake
            with pytest.raises(InputError, match=cause):
                getattr(audit, name)(keywords.pop("scenario", "trust-small"), **keywords)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: audit.tune("premium", ["sales"]), "search = .* must be a dict"),
        (lambda: audit.compare("trust-small", 5), "mechanism = 5"),
        (lambda: audit.replay(None, "beta"), "must be the path of a file or a pandas"),
        (lambda: audit.replay("log.csv", "beta", ["a"]), "options = .* must be a dict"),
        (lambda: audit.replay("log.csv", "beta", reading={"decimal": "dot"}), "decimal = "),
        (lambda: audit.load_result(None), "null is not the path"),
        (lambda: audit.load_sweep(STORED / "format-1"), "not a sweep"),
        (lambda: training.make_vec_env("timing", 2, seed=-1), "seed = -1"),
    ],
)
def test_a_mistake_in_a_calls_own_arguments_is_an_input_error(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@pytest.mark.parametrize(("name", "keyword"), [("audit", "candidates"), ("psro", "start")])
def test_an_invalid_action_is_found_before_any_learner_trains(name, keyword):
    head = audit.load_scenario("timing").config.layout().head_names[0]
    late = Scripted("late", "", lambda turn: {head: 7 * turn.step})
    with pytest.raises(InputError, match="Action 7 is not allowed"):
        getattr(audit, name)("timing", **{keyword: late}, **WRITING)
    assert not list(Path().iterdir())


def test_a_run_with_no_policy_of_its_own_is_watched_as_intended():
    shutil.copytree(STORED / "format-1-sweep", "run")
    shutil.copy(STORED / "format-1" / "scenario.toml", "run")
    assert policy_of_run(audit.load_scenario("run"))[1] is None


def test_a_path_that_cannot_be_replaced_is_named():
    run, scenario = RunFolder("run"), audit.load_scenario("timing")
    run.start(scenario)
    (run.report / "mine").mkdir(parents=True)
    with pytest.raises(InputError, match=r"report\.html: cannot be written"):
        run.start(scenario, overwrite=True)
    assert (run.report / "mine").exists()


def test_a_policy_with_no_record_of_training_is_named_on_resuming():
    scenario = audit.load_scenario(STORED / "format-1")
    RunFolder("run").start(scenario, job="train")
    Path("run/policies").mkdir()
    source = STORED / "format-1" / "policies" / "ppo-0"
    shutil.copy(source.with_suffix(".safetensors"), "run/policies/ppo.safetensors")
    card = source.with_suffix(".json").read_text("utf-8").replace('"training"', '"notes"')
    Path("run/policies/ppo.json").write_text(card, "utf-8")
    with pytest.raises(InputError, match=r"ppo\.json: holds no record of its training"):
        audit.train(scenario, out="run", resume=True)
