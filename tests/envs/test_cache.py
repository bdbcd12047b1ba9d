"""Numba's cache serves code only while everything that was compiled into it is unchanged."""

import errno
import importlib
import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import numba
import numpy as np
import pytest

from repgym.envs import game_names
from repgym.envs.core import Kernel, cache
from repgym.envs.gossip import lanes
from support.data import ROOT
from support.games import SMALLER

HEADER = """
import enum, math
from typing import NamedTuple
import numba
import numpy as np
from numba.extending import overload
from repgym.envs.core.compiler import Kernel, compiled, each_world, inlined_rule, rule
"""
# What another file defines, with X as 1 and then as 2, and an expression that gets X from it.
USES = {
    "constant": ("FEE = X", "FEE"),
    "attribute of a module": ("FEE = X", "fees.FEE"),
    "tuple": ("FEES = (0, (X, 5))", "FEES[1][0]"),
    "array": ("FEES = np.zeros(2000); FEES[1000] = X", "FEES[1000]"),
    "rule of a rule": ("@rule\ndef a(): return X\n@rule\ndef fee(): return a()", "fee()"),
    "inner function": ("FEE = X\n@rule\ndef fee():\n  def a(): return FEE\n  return a()", "fee()"),
    "inlined rule": ("FEE = X\n@inlined_rule\ndef fee(): return FEE", "fee()"),
    "compiled function": ("@compiled\ndef fee(): return X", "fee()"),
    "plain njit": ("@numba.njit\ndef fee(): return X", "fee()"),
    "default": ("@rule\ndef fee(amount=X): return amount", "fee()"),
    "closure": ("def of(a): return rule(lambda: a)\nfee = of(X)", "fee()"),
    "library's function": ("fee = (math.floor, math.ceil)[X - 1]", "fee(1.5)"),
    "fields of a named tuple": (
        "Terms = NamedTuple('Terms', [(each, int) for each in ('ab', 'ba')[X - 1]])",
        "Terms(1, 2).a",
    ),
    "fields of an argument": (
        "Terms = NamedTuple('Terms', [(each, int) for each in ('ab', 'ba')[X - 1]])\n"
        "given = Terms(1, 2)",
        "given.a",
    ),
    "fields of a record": (
        "given = np.array([(1, 2)], [(each, int) for each in ('ab', 'ba')[X - 1]])",
        "given[0].a",
    ),
}
# The hash cannot describe these, so a function that uses one is compiled by every process.
UNHASHED_USES = {
    "module passed to a rule": ("FEE = X\n@rule\ndef fee(of): return of.FEE", "fee(fees)"),
    "enum": ("class Fee(enum.IntEnum):\n  LOW = X", "Fee.LOW.value"),
}
CHARGE = "import fees\nfrom fees import *\n@compiled\ndef charge(given): return {use}"
FEE_RULE = "FEE = {}\n@rule\ndef fee(): return FEE"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Writes modules that count as repgym's own, and imports them anew. Returns the last."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "CACHED_PACKAGES", ("fees", "toll"))

    def loaded(**sources):
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(HEADER + textwrap.dedent(source))
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module(name)

    yield loaded
    for name in ("fees", "toll"):
        sys.modules.pop(name, None)


def source_files():
    packages = ("envs", "agents", "training", "audit")
    return [path for each in packages for path in (ROOT / each).rglob("*.py")]


def load_toll(load, fees, use):
    return load(fees=f"given = 0\n{fees}", toll=CHARGE.format(use=use))


def charged(load, fees, use):
    """The result, and whether its code came from the cache."""
    toll = load_toll(load, fees, use)
    return toll.charge(toll.given), bool(toll.charge.stats.cache_hits)


@pytest.mark.parametrize(("fees", "use"), USES.values(), ids=USES)
def test_a_change_in_another_file_is_compiled_anew(load, fees, use):
    seen = [charged(load, fees.replace("X", amount), use) for amount in "121"]
    assert seen == [(1, False), (2, False), (1, True)]


@pytest.mark.parametrize(("fees", "use"), UNHASHED_USES.values(), ids=UNHASHED_USES)
def test_what_cannot_be_hashed_is_never_loaded(load, fees, use):
    seen = [charged(load, fees.replace("X", amount), use) for amount in "121"]
    assert seen == [(1, False), (2, False), (1, False)]


def test_repgym_extends_numba_only_in_ways_that_the_hash_follows():
    unseen = re.compile(r"numba\.(extending|experimental)|import.*\b(extending|vectorize|cfunc)\b")
    users = {path.name for path in source_files() if unseen.search(path.read_text("utf-8"))}
    assert users == {"cache.py", "compiler.py", "lanes.py"}


def test_the_hash_follows_the_code_that_builds_a_vector_operation(monkeypatch):
    def as_a_new_process_hashes_it():
        # A process that has seen a function change never gives it a lasting hash again.
        monkeypatch.setattr(cache, "_first_hashes", {})
        return cache._function_hash(lanes.plus, {})

    before = as_a_new_process_hashes_it()
    assert as_a_new_process_hashes_it() == before
    monkeypatch.setattr(lanes.plus, "emit", lanes.earliest.emit)
    assert as_a_new_process_hashes_it() != before


def test_a_users_own_code_is_not_kept_on_disk(load, monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "CACHED_PACKAGES", ("repgym",))
    fees = "def fee(): ...\n@overload(fee)\ndef _(): return lambda: {}"
    assert [charged(load, fees.format(fee), "fee()")[0] for fee in (1, 2)] == [1, 2]
    assert not (tmp_path / "cache").exists()


def test_nor_is_a_kernel_that_is_given_a_users_rule_ever_loaded(load, monkeypatch):
    monkeypatch.setattr(cache, "CACHED_PACKAGES", ("toll",))
    assert [charged(load, FEE_RULE.format(3), "fee()") for _ in range(2)] == [(3, False)] * 2


def test_an_unrelated_edit_compiles_nothing(load):
    assert charged(load, "OTHER = 1\n" + FEE_RULE.format(3), "fee()") == (3, False)
    assert charged(load, "\n# A comment.\nOTHER = 2\n" + FEE_RULE.format(3), "fee()") == (3, True)


def test_bounds_are_checked_when_asked_although_unchecked_code_is_stored(load, monkeypatch):
    fees = "given = np.zeros(8)[:2]"
    assert charged(load, fees, "given[3]") == (0, False)
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    with pytest.raises(IndexError):
        charged(load, fees, "given[3]")


CLOSURES = """
def charging(fee):
    @Kernel
    def charge(paid, times=2):
        for world in each_world(len(paid)):
            paid[world] = fee * times
    return charge
"""


def test_kernels_that_are_closures_of_one_function_keep_their_own_values(load):
    for fees in ([1.0], [5.0], [5.0, 1.0]):
        toll = load(toll=CLOSURES)
        for fee in fees:
            toll.charging(fee).run(1, 1, paid := np.zeros(1))
            assert paid[0] == 2 * fee


def test_the_serial_and_the_threaded_version_are_kept_apart(load):
    for is_stored in (False, True):
        kernel = load(toll=CLOSURES).charging(1.0)
        for version in (kernel.serial, kernel.threaded):
            version(np.zeros(4))
            assert bool(version.stats.cache_hits) == is_stored


def test_a_file_that_is_edited_while_a_process_runs_spoils_no_later_run(load, tmp_path):
    toll = load_toll(load, FEE_RULE.format(1), "fee()")
    edited = FEE_RULE.format(1) + " + 1"
    (tmp_path / "fees.py").write_text(f"{HEADER}given = 0\n{edited}")
    assert toll.charge(0) == 1
    assert charged(load, edited, "fee()") == (2, False)


@pytest.mark.parametrize(("first", "patched"), [(1, 2), (2, 1)])
def test_a_constant_that_is_patched_spoils_no_later_run(load, first, patched):
    toll = load_toll(load, FEE_RULE.format(1), "fee()")
    toll.fees.FEE = first
    toll.charge(0.0)
    toll.fees.FEE = patched
    toll.charge(0)  # A new signature, into which Numba inlines the rule that it already has.
    assert [charged(load, FEE_RULE.format(fee), "fee()")[0] for fee in (1, 2)] == [1, 2]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_replaced(load, tmp_path, suffix):
    charged(load, "", "7")
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert [charged(load, "", "7") for _ in range(2)] == [(7, False), (7, True)]


def test_processes_that_save_different_signatures_at_once_do_not_swap_them(load, tmp_path):
    """The worst order: both find no index, and the first writes its index last."""
    load_toll(load, "", "given * 3").charge(1)
    (index,) = tmp_path.rglob("*.nbi")
    first_index = index.read_bytes()
    index.unlink()
    load_toll(load, "", "given * 3").charge(0.5)
    index.write_bytes(first_index)
    toll = load_toll(load, "", "given * 3")
    assert (repr(toll.charge(1)), toll.charge(0.5)) == ("3", 1.5)
    assert not toll.charge.stats.cache_misses


def test_a_full_disk_costs_only_time(load, monkeypatch):
    def refuse(*paths):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    assert [charged(load, "", "7") for _ in range(2)] == [(7, False)] * 2


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems have other cache folders.")
@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_install_uses_the_users_cache_if_it_can(load, monkeypatch, tmp_path, has_home):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (blocked := tmp_path / "__pycache__").touch()  # Permissions would not stop the superuser.
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home" if has_home else blocked))
    assert [charged(load, "", "7") for _ in range(2)] == [(7, False), (7, has_home)]


def test_only_the_folders_that_were_used_last_are_kept(load, monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "MAX_FOLDERS", 2)
    were_stored = [charged(load, f"FEE = {fee}", "FEE")[1] for fee in (1, 2, 1, 3, 1, 2)]
    assert were_stored == [False, False, True, False, True, False]
    assert len([*tmp_path.rglob("*.nbc")]) == 2


def test_numbas_cache_of_other_code_stays_where_it_was(load, tmp_path):
    toll = load_toll(load, "", "7")
    before = numba.njit(cache=True)(toll.charge.py_func).stats.cache_path
    toll.charge(0)
    assert numba.njit(cache=True)(toll.charge.py_func).stats.cache_path == before
    assert Path(before).parent == tmp_path / "cache"


def compiled_by_a_new_process(games, hash_seed):
    script = f"""
    from numba.core import event
    from repgym.envs import make_game
    with event.install_recorder("numba:compile") as compiles:
        for name, parameters in {[(name, SMALLER.get(name, {})) for name in games]}:
            game = make_game(name, 2, **parameters)
            game.reset(0)
            game.step(game.intended_actions())
            game.action_masks(), game.state(), game.metric_tallies()
    print(*{{each.data["dispatcher"].py_func.__name__ for _, each in compiles.buffer}})
    """
    command = [sys.executable, "-W", "ignore", "-c", textwrap.dedent(script)]
    variables = os.environ | {"PYTHONHASHSEED": hash_seed}
    return subprocess.check_output(command, env=variables, text=True).split()


def test_every_kernel_of_repgym_has_a_hash_that_repeats():
    """A kernel that used something unhashed would silently be compiled by every process."""
    functions = []
    for path in source_files():
        if re.search(r"^@(Kernel|compiled)", path.read_text("utf-8"), re.MULTILINE):
            name = ".".join(["repgym", *path.relative_to(ROOT).with_suffix("").parts])
            for value in vars(importlib.import_module(name)).values():
                dispatcher = value.serial if isinstance(value, Kernel) else value
                if numba.extending.is_jitted(dispatcher):
                    functions.append(dispatcher.py_func)
    first, second = ([cache._source_hash(each, None) for each in functions] for _ in range(2))
    assert len(functions) > 50
    assert [each for each, a, b in zip(functions, first, second, strict=True) if a != b] == []


def test_a_second_process_compiles_nothing():
    compiled_by_a_new_process(game_names(), hash_seed="1")
    assert compiled_by_a_new_process(game_names(), hash_seed="2") == []
