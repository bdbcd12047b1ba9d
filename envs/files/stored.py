"""The files that repgym stores: written whole, and read back with their format checked."""

import json
import os
import re
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self, TypeVar

from pydantic import BaseModel, ValidationError

from repgym.envs.errors import InputError, quote
from repgym.envs.files.text import checked_path, read_text

Stored = TypeVar("Stored", bound=BaseModel)
MAX_RECORD_BYTES = 2**28
TEMPORARY_NAME = re.compile(r"\..+\.\d+\.tmp")


class WriteError(InputError):
    """The disk is full, or refuses for another reason."""

    @classmethod
    def of(cls, path: Path, failure: OSError) -> Self:
        return cls(f"{path}: cannot be written ({failure.strerror}).")


def write_whole(path: Path, content: bytes | str) -> None:
    """Write to a temporary file, then rename. On failure any earlier file stays as it was."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    data = content.encode(errors="replace") if isinstance(content, str) else content
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("wb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as failure:
        raise WriteError.of(path, failure) from None


def remove_temporaries(folder: Path, subfolders: Iterable[str]) -> None:
    """Remove what a killed `write_whole` left in a folder that no one else is writing to."""
    inner = (path for name in subfolders for path in (folder / name).rglob(".*.tmp"))
    for path in (*folder.glob(".*.tmp"), *inner):
        if TEMPORARY_NAME.fullmatch(path.name):
            with suppress(OSError):
                path.unlink()


def path_from(folder: Path, written: str) -> Path:
    """A path that a file in `folder` names. If it does not exist, "\\" is read as "/"."""
    literal = folder / checked_path(written)
    if os.path.lexists(literal):
        return literal
    return folder / checked_path(written.replace("\\", "/"))


def require_writable(path: Path) -> None:
    """Refuse now a file that `write_whole` could not write later. Nothing is left behind."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, so a file cannot be written there.")
        nearest = next(folder for folder in path.parents if os.path.lexists(folder))
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as failure:
        raise WriteError.of(path, failure) from None


def require_known_format(version: object, newest: int) -> None:
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(f"format_version = {quote(version)} is not a format of repgym.")
    if version > newest:
        raise InputError(
            f"format_version = {version} is newer than this repgym reads ({newest}). Upgrade "
            "repgym."
        )


def read_record(path: Path, model: type[Stored], what: str, newest_format: int) -> Stored:
    """Read a JSON file that holds `what`, such as "a policy"."""
    file = read_text(path, limit=MAX_RECORD_BYTES)
    if not file.text.strip():
        raise file.error(None, "the file is empty.")
    try:
        content = json.loads(file.text)
        if not (isinstance(content, dict) and "format_version" in content):
            raise InputError(f"not {what} (it has no format_version).")
        require_known_format(content["format_version"], newest_format)
        return model.model_validate(content)
    except json.JSONDecodeError as failure:
        cause = failure.msg.removesuffix(" at").removesuffix(" starting")
        raise file.error(failure.lineno, f"not whole JSON ({cause}).") from None
    except ValidationError as failure:
        problem = failure.errors()[0]
        key = ".".join(map(str, problem["loc"]))
        raise file.error(None, f"not {what} ({key}: {problem['msg']}).") from None
    except (ValueError, RecursionError) as failure:
        raise file.error(None, str(failure)) from None
