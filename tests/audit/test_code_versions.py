"""A run belongs to one version of a user's code: the one that ran, was hashed and was stored."""

import hashlib
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from repgym.audit import Tuning, audit, compare, load_scenario, simulate, sweep, train, tune
from repgym.audit.storage.study_folder import scenario_key
from repgym.envs import InputError
from repgym.envs.mechanisms.sun import Sun
from repgym.envs.user_code.fingerprint import fingerprint
from repgym.training.executors import Inline, Local
from repgym.training.executors.progress import Progress
from support.rules import block, write_rule

pytestmark = pytest.mark.slow

TINY = {"rounds": 10, "audit.learners": "cma", "audit.learner_steps": 1, "audit.test_worlds": 20}
TINY |= {"audit.tolerance": 0, "audit.scripts": False}
STRICTER = ("limit=3", "limit=1")
FROM_A_NEIGHBOUR = (
    ("import numpy as np", "import numpy as np\nfrom limits import LIMIT"),
    ("limit=3", "limit=LIMIT"),
)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    for name in ("my_rule", "limits"):
        sys.modules.pop(name, None)


class Editing(Progress):
    """Makes its edit when the work begins."""

    def __init__(self, edit):
        self.edit = edit

    def task(self, description, total):
        self.edit()
        return super().task(description, total)


def metrics(mechanism, **more):
    settings = {"mechanism": mechanism, "rounds": 10, **more}
    return simulate("trust-small", settings, episodes=8).metrics


@pytest.mark.parametrize("name", ["my_rule.py:MyRule", "my_rule:MyRule"])
def test_an_edit_during_an_audit_changes_neither_its_result_nor_its_record(tmp_path, name):
    write_rule(tmp_path)
    original, settings = Path("my_rule.py").read_bytes(), TINY | {"mechanism": name}
    unedited = audit("trust-small", settings)
    editing = Editing(lambda: write_rule(tmp_path, STRICTER))
    result = audit("trust-small", settings, out="run", progress=editing)
    assert (result.gain, result.metrics) == (unedited.gain, unedited.metrics)
    assert [each.sha256 for each in result.inputs] == [hashlib.sha256(original).hexdigest()]
    assert Path("run/mechanism.py.txt").read_bytes() == original
    assert audit("trust-small", settings).metrics != unedited.metrics
    with pytest.raises(InputError, match=r"my_rule\.py has changed"):
        audit("trust-small", settings, out="run", resume=True)


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_an_edit_during_a_sweep_draws_no_cliff(tmp_path, workers):
    def edit():
        Path("limits.py").write_text("LIMIT = 1")

    Path("limits.py").write_text("LIMIT = 3")
    settings = TINY | {"mechanism": write_rule(tmp_path, *FROM_A_NEIGHBOUR)}
    grid = {"audit.scale": [1, 2, 3]}  # It changes no play.
    expected = audit("trust-small", settings).metrics
    options = {"out": "run", "executor": Local(workers)}
    result = sweep("trust-small", grid, settings, progress=Editing(edit), **options)
    assert [cell.metrics for cell in result.cells] == [expected] * 3
    assert {each.read_text() for each in Path("run").rglob("limits.py.txt")} == {"LIMIT = 3"}
    with pytest.raises(InputError, match="your code, the data"):
        sweep("trust-small", grid, settings, **options)


def test_an_edit_to_an_imported_file_takes_effect_and_stops_a_resume(tmp_path):
    Path("limits.py").write_text("LIMIT = 3")
    name = write_rule(tmp_path, *FROM_A_NEIGHBOUR)
    options = {"out": "run", "learner": "cma"}
    train("trust-small", TINY | {"mechanism": name}, **options)
    Path("limits.py").write_text("LIMIT = 1")
    assert metrics(name) == metrics(write_rule(tmp_path, STRICTER, name="other.py"))
    with pytest.raises(InputError, match=r"limits\.py has changed"):
        train("trust-small", TINY | {"mechanism": name}, resume=True, **options)


@pytest.mark.parametrize("workers", [1, 2])
def test_mechanisms_in_two_folders_each_import_their_own_neighbour(tmp_path, workers):
    names = []
    for limit in (3, 1):
        (folder := tmp_path / f"limit-{limit}").mkdir()
        (folder / "limits.py").write_text(f"LIMIT = {limit}")
        names.append(write_rule(folder, *FROM_A_NEIGHBOUR))
    plain = [write_rule(tmp_path), write_rule(tmp_path, STRICTER, name="other.py")]
    compared = compare("trust-small", names + plain, TINY, executor=Local(workers))
    found = [each.metrics for each in compared.mechanisms]
    assert found[0] == found[2] != found[1] == found[3]


def made_class():
    namespace = {"__name__": "__main__"}
    exec(block("my_rule.py"), namespace)
    return namespace["MyRule"]


def test_a_run_is_resumed_with_an_equal_instance_and_no_other():
    options = {"out": "run", "learner": "cma", "resume": True}
    first = train("trust-small", TINY | {"mechanism": made_class()(3)}, **options)
    assert train("trust-small", TINY | {"mechanism": made_class()(3)}, **options) == first
    with pytest.raises(InputError, match="a value that it uses, has changed"):
        train("trust-small", TINY | {"mechanism": made_class()(1)}, **options)


def test_cells_whose_mechanisms_share_a_name_have_different_keys():
    kinds = [type("Rule", (made_class(),), {"cutoff": cutoff}) for cutoff in (0.0, 0.5, 0.0)]
    built_in = [Sun(cache_steps=steps) for steps in (1, 2, 1)]
    for mechanisms in (kinds, built_in):
        keys = [scenario_key(load_scenario("trust-small", {"mechanism": m})) for m in mechanisms]
        assert keys[0] == keys[2] != keys[1]


USES_EVERYTHING = """
import functools, threading
import numpy as np
LOCK, WORDS, TABLE, UNUSED = threading.Lock(), {"a", "b", "c"}, np.arange(3), 5
def made(scale):
    return lambda: scale
SCALED = made(7)
@functools.cache
def helper(step=11):
    return step + 13
class Base:
    weight = 17
class Rule(Base):
    @property
    def cutoff(self):
        return 19
    @staticmethod
    def trust():
        with LOCK:
            return [helper() + SCALED() + TABLE[0] for word in WORDS], Rule
"""


def fingerprint_of(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return fingerprint(namespace["Rule"])


@pytest.mark.parametrize("value", ['"b"', "3", "7", "11", "13", "17", "19"])
def test_a_fingerprint_covers_each_value_that_the_code_uses(value):
    assert fingerprint_of(USES_EVERYTHING.replace(value, "2")) != fingerprint_of(USES_EVERYTHING)


def test_a_fingerprint_is_the_same_in_another_process_and_after_an_idle_edit():
    program = USES_EVERYTHING.replace(", 5", ", 6  # Changed.\n")
    program += "from repgym.envs.user_code.fingerprint import fingerprint; print(fingerprint(Rule))"
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.strip() == fingerprint_of(USES_EVERYTHING)


def test_a_call_in_another_thread_reads_the_code_for_itself(tmp_path):
    name, seen = write_rule(tmp_path), []

    def edit_and_play():
        write_rule(tmp_path, STRICTER)
        (thread := threading.Thread(target=lambda: seen.append(metrics(name)))).start()
        thread.join()

    simulate("trust-small", {"mechanism": name}, episodes=2, progress=Editing(edit_and_play))
    assert seen == [metrics(write_rule(tmp_path, STRICTER, name="other.py"))]


def test_resuming_a_finished_audit_tries_the_candidates_that_are_given_now():
    options = {"out": "run", "resume": True}
    audit("trust-small", TINY, **options)
    again = audit(
        "trust-small", TINY, candidates={"mine": lambda seen: seen[..., :3] * 0}, **options
    )
    assert "own: mine" in [each.name for each in (*again.candidates, *again.honest_plays)]


def test_no_stored_scenario_of_a_tuning_runs_code_until_it_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(Tuning, "is_fixed", True)  # So brief an audit confirms no fix.
    name = write_rule(tmp_path)
    settings = TINY | {"mechanism": name}
    tune("trust-small", {"identity_cost": (0, 1)}, settings, trials=1, out="run", executor=Inline())
    write_rule(tmp_path, ("import numpy", "open('ran', 'w').close()\nimport numpy"))
    Path("link.toml").symlink_to("run/recommended.toml")
    stored = [*Path().rglob("*.toml")]
    assert {"scenario.toml", "recommended.toml", "link.toml"} == {path.name for path in stored}
    for path in stored:
        with pytest.raises(InputError, match="opening a run never runs code"):
            simulate(path)
    assert not Path("ran").exists()
    simulate("run/recommended.toml", {"mechanism": name}, episodes=2)
    assert Path("ran").exists()
