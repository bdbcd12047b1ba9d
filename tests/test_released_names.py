"""Every module and name of the last release is still found where it was."""

import importlib
import json
import pickle
import subprocess
import sys
from importlib import metadata

import pytest

import repgym
from repgym.moved import MODULES, NAMES
from support.data import ROOT

# The top-level names of commit 8391e89. An `__all__`, the manual or an example `offered` some.
RELEASED = json.loads((ROOT / "tests/stored/release-names.json").read_text())
DELETED = set((ROOT / "tests/stored/deleted-helpers.txt").read_text().split())


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_module_has_all_its_names_but_the_deleted_helpers(name):
    module, names = importlib.import_module(name), RELEASED[name]
    assert [each for each in names["offered"] if not hasattr(module, each)] == []
    missing = {f"{name}.{each}" for each in names["helpers"] if not hasattr(module, each)}
    assert missing == {each for each in DELETED if each.rpartition(".")[0] == name}


def test_the_table_holds_only_released_places():
    assert {f"repgym.{old}" for old in (*MODULES, *NAMES)} <= RELEASED.keys()


@pytest.mark.slow
@pytest.mark.parametrize(
    "program",
    [
        "from repgym.training.learning import Lesson as a\n"
        "from repgym.training import TrainingTask as b",
        "from repgym.training import Lesson as a, TrainingTask as b",
        "import repgym.audit.single as a, repgym.audit.studies.single as b",
        "import repgym.audit; a, b = repgym.audit.result.AuditResult, repgym.audit.AuditResult",
        "from repgym.audit import suite, benchmark as a; b = suite.benchmark",
        "import repgym.audit.population.psro; from repgym.audit.population import psro as a\n"
        "from repgym.audit import psro as b",
        "from repgym.audit.scenario import load_scenario as a\n"
        "from repgym.audit import load_scenario as b",
    ],
)
def test_an_old_place_gives_the_same_object_when_it_is_the_first_import(program):
    subprocess.run([sys.executable, "-W", "error", "-c", f"{program}\nassert a is b"], check=True)


def test_a_pickle_that_names_an_old_place_loads():
    from repgym.agents import Intended

    assert type(pickle.loads(b"crepgym.agents.policy\nIntended\n(tR.")) is Intended


def test_a_name_that_never_existed_is_still_an_error():
    with pytest.raises(ImportError):
        from repgym.audit.scenario import nothing  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("repgym.audit.suite.nothing")


def test_the_version_is_that_of_the_installed_package():
    assert repgym.__version__ == metadata.version("repgym")
