"""Keeps repgym's compiled functions in Numba's cache, in folders named after their source.

Numba notices an edit only in a function's own file, and not in the rules and constants that it
takes from other files. So each function has a folder that is named after a hash of all of them.
The hash is of the code that Python has loaded, since its files may have been edited since.
"""

import dis
import hashlib
import logging
import marshal
import os
import shutil
import threading
import uuid
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_name  # type: ignore[import-untyped]
from numba.core import event

# Other packages may extend Numba in ways that no hash sees, so their code is not kept on disk.
CACHED_PACKAGES = ("repgym",)
# Their code changes only with the versions that are hashed, so a name is enough to describe it.
LIBRARIES = ("builtins", "llvmlite", "math", "numba", "numpy")
# A function keeps several, so that switching between branches or environments compiles nothing.
MAX_FOLDERS = 4

log = logging.getLogger("repgym.compiling")
_config: Any = numba.config
_lock = threading.RLock()
_first_hashes: weakref.WeakKeyDictionary[FunctionType, str] = weakref.WeakKeyDictionary()


def use_cache(dispatcher: Any, options: object) -> None:
    """Make a Numba dispatcher choose its cache whenever it meets new types of arguments.

    `options` are any compiler options that apply beside the dispatcher's own. Should Numba stop
    calling `compile`, its cache would stay off, which is slow but never stale.
    """
    numba_compile = dispatcher.compile

    def load_or_compile(signature: Any) -> Any:
        function = dispatcher.py_func
        source = _source_hash(function, options)
        with event.install_listener("numba:compile", _CompileLogger(function)):
            if _package_of(function) not in CACHED_PACKAGES:
                return numba_compile(signature)
            with _lock:
                return _compile_cached(dispatcher, numba_compile, signature, source)

    dispatcher.compile = load_or_compile


def _compile_cached(
    dispatcher: Any, numba_compile: Callable[[Any], Any], signature: Any, source: str
) -> Any:
    # Numba names cache files after the function, and numbers their variants without a lock. Two
    # processes could then swap their code, so each variant gets a name of its own.
    function = dispatcher.py_func
    variant = _hash(
        source, _describe_types(signature), dispatcher.targetoptions, get_host_cpu_name()
    )
    function.__qualname__ = f"{function.__name__}_{variant}"
    try:
        folder = _enable_caching(dispatcher, source)
    except (OSError, RuntimeError):  # No folder is writable, so every process compiles for itself.
        return numba_compile(signature)
    try:
        return numba_compile(signature)
    except numba.NumbaError:
        raise
    except Exception:  # A file is damaged, or the code is compiled but the disk is full.
        shutil.rmtree(folder, ignore_errors=True)
        return numba_compile(signature)


def _enable_caching(dispatcher: Any, source: str) -> Path:
    """Do what `cache=True` does, in a folder inside the one that Numba would choose."""
    dispatcher.enable_caching()
    function = dispatcher.py_func
    prefix = f"{function.__module__.rpartition('.')[2]}.{function.__name__.strip('<>')}-"
    folder = Path(dispatcher.stats.cache_path, prefix + source)
    users_folder, _config.CACHE_DIR = _config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        _config.CACHE_DIR = users_folder
    with suppress(OSError):  # Another process may be removing the same folders.
        os.utime(folder)
        by_last_use = sorted(folder.parent.glob(f"{prefix}*"), key=os.path.getmtime)
        for unused in by_last_use[:-MAX_FOLDERS]:
            shutil.rmtree(unused)
    return folder


class _CompileLogger(event.Listener):
    def __init__(self, function: FunctionType) -> None:
        self.function = function

    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"].py_func is self.function:
            log.info("Compiling %s.%s", self.function.__module__, self.function.__name__)

    def on_end(self, event: Any) -> None:
        pass


def _source_hash(function: FunctionType, options: object) -> str:
    """A hash of the function, all that it uses, and the settings that Numba's index leaves out."""
    settings = (numba.__version__, np.__version__, _config.BOUNDSCHECK, int(_config.OPT), options)
    return _hash(_describe(function, {}), function.__code__.co_firstlineno, settings)


def _describe(value: Any, described: dict[FunctionType, str]) -> object:
    """Describe a value alike in every process. If that cannot be done, the result is random."""
    if numba.extending.is_jitted(value):
        return _describe(value.py_func, described), value.targetoptions
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype, value.shape, _hash(value.tobytes())
    if value is None or type(value) in (bool, int, float, str) or isinstance(value, np.dtype):
        return value
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_describe(each, described) for each in value]
    if hasattr(value, "_field_defaults"):  # The class of a named tuple.
        return value._fields, _describe(tuple(value._field_defaults.items()), described)
    if isinstance(value, np.ufunc) or _package_of(value) in LIBRARIES:
        return _package_of(value), getattr(value, "__name__", None) or uuid.uuid4()
    if isinstance(value, FunctionType):
        if value not in described:
            described[value] = value.__name__  # In case it calls itself.
            described[value] = _function_hash(value, described)
        return described[value]
    return uuid.uuid4()


def _function_hash(function: FunctionType, described: dict[FunctionType, str]) -> str:
    code = function.__code__.replace(co_filename="", co_firstlineno=1)
    closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
    globals_used = tuple(_globals_used(code, function.__globals__))
    used: tuple[object, ...] = (globals_used, closure, function.__defaults__)
    used += tuple(vars(function).values())  # Such as the code that builds its instructions.
    # Later versions of marshal depend on reference counts.
    found = _hash(marshal.dumps(code, 2), _describe(used, described))
    # Once Numba has compiled a rule, it keeps the old value of a constant that is then patched.
    # What is compiled after such a patch gets a random hash, so that no process ever loads it.
    if _first_hashes.setdefault(function, found) != found:
        _first_hashes[function] = found = uuid.uuid4().hex
    return found if _package_of(function) in CACHED_PACKAGES else uuid.uuid4().hex


def _globals_used(code: CodeType, scope: dict[str, Any]) -> Iterator[object]:
    """The values of the globals that the code reads. For `module.NAME`, that of the attribute."""
    steps = list(dis.get_instructions(code))
    for index, step in enumerate(steps):
        if isinstance(step.argval, CodeType):
            yield from _globals_used(step.argval, scope)
        elif step.opname == "LOAD_GLOBAL" and step.argval in scope:
            value = scope[step.argval]
            for later in steps[index + 1 :]:
                is_attribute = later.opname in ("LOAD_ATTR", "LOAD_METHOD")
                if not (is_attribute and isinstance(value, ModuleType)):
                    break
                value = getattr(value, later.argval, None)
            yield value


def _describe_types(kind: Any) -> object:
    """The name that Numba gives to the type of a named tuple leaves out its fields."""
    if isinstance(kind, tuple | numba.types.BaseTuple):
        parts: Any = getattr(kind, "types", kind)
        return getattr(kind, "fields", ()), [_describe_types(each) for each in parts]
    return str(kind)


def _package_of(value: object) -> str:
    return str(getattr(value, "__module__", None)).partition(".")[0]


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
