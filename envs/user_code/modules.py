"""A user's modules: told apart from libraries, and compiled from bytes that are kept."""

import ast
import functools
import hashlib
import importlib.util
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import NamedTuple

import cloudpickle

from repgym.envs.errors import InputError
from repgym.envs.files.text import checked_path

MAX_SOURCE_BYTES = 4 * 2**20
OWN_FOLDERS = [Path(__file__).parents[2] / name for name in ("envs", "agents", "training", "audit")]


class Source(NamedTuple):
    """A module's name, and its file as it was read."""

    name: str
    path: Path
    content: bytes

    @property
    def text(self) -> str | bytes:
        is_utf16 = self.content.startswith((b"\xff\xfe", b"\xfe\xff"))  # As PowerShell saves it.
        return self.content.decode("utf-16") if is_utf16 else self.content


def read_source(path: Path) -> bytes:
    """Read a Python file.

    Args:
        path: Where it is.

    Returns:
        Its bytes.

    Raises:
        InputError: If it is unreadable or too large.
    """
    file = checked_path(path)
    try:
        with file.open("rb") as stream:
            source = stream.read(MAX_SOURCE_BYTES + 1)
    except (OSError, ValueError) as failure:
        cause = failure.strerror if isinstance(failure, OSError) else failure
        raise InputError(f"{path}: cannot be read ({cause}).") from None
    if len(source) > MAX_SOURCE_BYTES:
        raise InputError(f"{path}: past the limit of {MAX_SOURCE_BYTES // 2**20} MiB.")
    return source


class SourceKeepingLoader(SourceFileLoader):
    """Keeps the source that it ran. Cached bytecode would miss a quick edit of the same size."""

    source: Source

    def get_code(self, fullname: str) -> CodeType:
        self.source = Source(fullname, Path(self.path), read_source(Path(self.path)))
        return compile(self.source.text, self.path, "exec", dont_inherit=True)

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target)
        if spec and type(spec.loader) is SourceFileLoader and _is_users(name, spec.origin):
            spec.loader = SourceKeepingLoader(name, str(spec.origin))
        return spec


def import_module(name: str) -> ModuleType:
    """The `repgym` command, unlike `python -m`, does not look in the current folder by itself."""
    with _importing_from(Path.cwd()):
        return importlib.import_module(name)


def run_file(path: Path) -> ModuleType:
    """Run a file once for each content, so that an edit takes effect. Nothing is written."""
    content, path = read_source(path), checked_path(path).absolute()
    with _importing_from(path.parent):
        return _run_file(path, content)


@functools.lru_cache(maxsize=32)
def _run_file(path: Path, content: bytes) -> ModuleType:
    name = f"repgym_mechanism_{hashlib.sha256(bytes(path) + content).hexdigest()[:12]}"
    module, loader = ModuleType(name), SourceKeepingLoader(name, str(path))
    module.__file__, module.__loader__ = str(path), loader
    loader.source = Source(name, path, content)
    sys.modules[name] = module  # Dataclasses look their module up.
    exec(compile(loader.source.text, path, "exec"), vars(module))
    cloudpickle.register_pickle_by_value(module)  # Another process has no module of this name.
    return module


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    sys.path.append(str(folder))
    sys.meta_path.insert(sys.meta_path.index(PathFinder), SourceKeepingLoader)
    importlib.invalidate_caches()
    try:
        if any(map(_is_stale, _imported_here())):
            forget_modules()
        yield
    finally:
        sys.meta_path.remove(SourceKeepingLoader)
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(str(folder))]


def _imported_here() -> list[Source]:
    kept = [kept_source(module) for module in sys.modules.copy().values()]
    return [each for each in kept if each and not each.name.startswith("repgym_mechanism_")]


def forget_modules() -> None:
    """Forget every module that was run here, since each may hold objects from the others."""
    for source in _imported_here():
        sys.modules.pop(source.name, None)
    _run_file.cache_clear()


def _is_stale(source: Source) -> bool:
    """Whether its file has been edited, or its name now stands for a file in another folder."""
    spec = None if "." in source.name else PathFinder.find_spec(source.name)
    if spec and spec.origin and Path(spec.origin) != source.path:
        return True
    try:
        return read_source(source.path) != source.content
    except InputError:
        return True


def kept_source(module: object) -> Source | None:
    """The bytes that the module was compiled from, if it was loaded here."""
    loader = vars(module).get("__loader__") if type(module) is ModuleType else None
    return getattr(loader, "source", None) if isinstance(loader, SourceKeepingLoader) else None


def source_of(module: ModuleType) -> Source | None:
    """The module's source. If the caller imported it, the file may be newer than what runs."""
    file = str(vars(module).get("__file__"))
    if kept_source(module) is None and file.endswith(".py"):
        with suppress(InputError):
            return Source(module.__name__, Path(file), read_source(Path(file)))
    return kept_source(module)


def with_imports(module: ModuleType) -> list[ModuleType]:
    """The module, and then the user's other modules that it imports, directly or not."""
    found = [module]
    for importer in found:
        for name in _imported_names(importer):
            other = sys.modules.get(name)
            if other is not None and is_users_module(other) and other not in found:
                found.append(other)
    return found


def _imported_names(module: ModuleType) -> Iterator[str]:
    source = source_of(module)
    with suppress(SyntaxError, ValueError, ImportError):  # The file may be newer than the module.
        for node in ast.walk(ast.parse(source.text if source else "")):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                written = "." * node.level + (node.module or "")
                parent = importlib.util.resolve_name(written, module.__package__)
                yield from (parent, *(f"{parent}.{alias.name}" for alias in node.names))


def is_users_module(module: object) -> bool:
    """Whether it comes from a source file that is neither repgym's nor an installed package's."""
    return type(module) is ModuleType and _is_users(module.__name__, vars(module).get("__file__"))


def _is_users(name: str, file: object) -> bool:
    is_source = isinstance(file, str) and file.endswith(".py") and Path(file).is_absolute()
    is_ours = name.partition(".")[0] == "repgym"
    return is_source and not is_ours and not str(file).startswith(_library_folders())


@functools.cache
def _library_folders() -> tuple[str, ...]:
    """Where libraries are installed. A folder from `pip install --target` is known by NumPy."""
    paths = sysconfig.get_paths()
    installed = (paths[kind] for kind in ("stdlib", "platstdlib", "purelib", "platlib"))
    targets = (each for each in sys.path if each and any(Path(each).glob("numpy-*.dist-info")))
    return (*installed, *targets, *site.getsitepackages(), site.getusersitepackages())


def cause_of(failure: BaseException) -> str:
    """Describe an error in a user's code.

    Args:
        failure: What was raised.

    Returns:
        The error, and its deepest line that is neither repgym's nor a library's.
    """
    cause = f"{type(failure).__name__}: {failure}".removesuffix(": ").rstrip(".")
    for frame, line in reversed([*traceback.walk_tb(failure.__traceback__)]):
        # Code that was sent to a worker keeps its module's file, and not its own.
        is_sent = frame.f_code.co_filename.startswith("<dynamic")
        file = frame.f_globals.get("__file__", "") if is_sent else frame.f_code.co_filename
        path = Path(file).absolute()
        if _is_users("", str(path)) and not any(map(path.is_relative_to, OWN_FOLDERS)):
            return f"{cause} ({path.name}, line {line})"
    return cause


@contextmanager
def blamed(subject: str, doing: str = "", error: type[InputError] = InputError) -> Iterator[None]:
    """Turn whatever a user's code raises into an `error` that starts with `subject`."""
    try:
        yield
    except InputError as failure:
        if str(failure).startswith(subject):  # An inner block has named it already.
            raise
        raise error(f"{subject}: {failure}") from None
    except (Exception, SystemExit) as failure:
        raised = f"{doing} raised".lstrip()
        raise error(f"{subject}: {raised} {cause_of(failure)}.") from failure
