"""The text of a plain or compressed file, within a limit on its size."""

import codecs
import hashlib
import io
import json
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Self

from repgym.envs.errors import InputError, printable, quote
from repgym.envs.limits import MAX_INPUT_BYTES, require_memory

FilePath = str | os.PathLike[str]

ZIP_START = b"PK\x03\x04"
CHUNK_BYTES = 2**22
# The bytes, their text, and that text with plain line ends.
COPIES_IN_MEMORY = 3
# What archivers and publishers put beside the data.
NOT_DATA = re.compile(
    r"/$|(?:^|/)(?:__MACOSX/|\.[^/]+$|(?:readme|licen[cs]e|thumbs|desktop)(?:\.\w+)?$)", re.I
)
# Workbooks and documents are zip archives too.
DOCUMENT_PARTS = {"[Content_Types].xml", "mimetype"}
CONTROL_CODES = [chr(code) for code in (*range(0x09), *range(0x0E, 0x1A), *range(0x1C, 0x20))]


@dataclass(frozen=True)
class TextFile:
    """A file's text, with "\\n" for every kind of line end. `sha256` is of the unpacked bytes.

    `member` is its name in a zip archive. `unit` is what the numbers in its messages count.
    """

    name: str
    text: str = ""
    sha256: str = ""
    notes: tuple[str, ...] = ()
    member: str = ""
    unit: str = "line"

    def error(self, line: int | None, cause: str) -> InputError:
        return InputError(f"{self.name}{'' if line is None else f', {self.unit} {line}'}: {cause}")

    def line_at(self, position: int) -> int:
        return self.text.count("\n", 0, position) + 1

    def with_format(self, name: str) -> Self:
        return replace(self, notes=(f"Format: {name}.", *self.notes))

    def require_memory(self, needed_bytes: int, remedy: str = "Use a smaller file.") -> None:
        require_memory(needed_bytes, f"Reading {self.name}", remedy)

    def check_bytes(self, size: int, limit: int = MAX_INPUT_BYTES) -> None:
        """Refuse an unpacked size that is past the limit, or would not fit in memory."""
        if size > limit:
            shown = f"{limit / 2**30:g} GiB" if limit >= 2**30 else f"{limit / 2**20:g} MiB"
            raise self.error(None, f"more than the limit of {shown} once unpacked.")
        self.require_memory(size * COPIES_IN_MEMORY)

    @contextmanager
    def library_errors(self, message: str) -> Iterator[None]:
        """Libraries raise many kinds of error on damaged bytes. The cause fills the message."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as failure:
            if cause := getattr(failure, "strerror", None):
                raise self.error(None, f"cannot be read ({cause}).") from None
            raise self.error(None, message.format(printable(str(failure)[:200]))) from None


def checked_path(given: object) -> Path:
    """The path that a user gave, with any home folder filled in."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{quote(given)} is not the path of a file or a folder.")
    name = os.fsdecode(given)
    if not name:  # Usually a shell variable that was not set. `Path` would take it for ".".
        raise InputError("a path is empty. Name a file or a folder.")
    if "\0" in name:
        raise InputError(
            f"{quote(name)}: cannot be read or written (a name cannot hold a zero byte)."
        )
    # `Path.expanduser` raises on a name such as "~old.csv".
    return Path(os.path.expanduser(name))  # noqa: PTH111


def read_text(path: FilePath, limit: int = MAX_INPUT_BYTES) -> TextFile:
    """Read a plain or compressed file of at most `limit` bytes once unpacked."""
    return decode(*unpack(path, limit))


def unpack(
    path: FilePath, limit: int, check: Callable[[TextFile, bytes], None] | None = None
) -> tuple[TextFile, bytes]:
    """The file, with no text yet, and its bytes. `check` sees each chunk, and may refuse it."""
    from xopen import xopen

    location, file = checked_path(path), TextFile(os.fspath(path))
    with (
        file.library_errors("the file is damaged or cut short ({})."),
        location.open("rb") as named,
        open(named.fileno(), "rb", closefd=False) as raw,  # With no name, xopen goes by content.
    ):
        file.check_bytes(location.stat().st_size, limit)
        source: IO[bytes] = raw if raw.seekable() else io.BytesIO(raw.read(limit + 1))
        source, member = _zip_member(file, source)
        # A declared size may be false, so the size is measured first, without keeping the bytes.
        stream, size = xopen(source, "rb", threads=0), 0
        while chunk := stream.read(CHUNK_BYTES):
            size += len(chunk)
            file.check_bytes(size, limit)
            if check:
                check(file, chunk)
        source.seek(0)
        content = xopen(source, "rb", threads=0).read(size)
    return replace(file, sha256=hashlib.sha256(content).hexdigest(), member=member), content


def _zip_member(file: TextFile, source: IO[bytes]) -> tuple[IO[bytes], str]:
    """The one data file of a zip archive, and its name. Any other source stays as it is."""
    archive = zipfile.ZipFile(source) if source.read(4) == ZIP_START else None
    if archive is None or DOCUMENT_PARTS.intersection(archive.namelist()):
        source.seek(0)
        return source, ""
    members = [each for each in archive.infolist() if not NOT_DATA.search(each.filename)]
    if not members:
        fault = "holds no data file."
    elif len(members) > 1:
        one, other = (quote(member.filename) for member in members[:2])
        fault = f"holds {len(members):,} files, such as {one} and {other}. Unpack the one to read."
    elif members[0].flag_bits & 1:
        fault = "has a password. Unpack it first."
    elif members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        fault = "is not packed with Deflate. Unpack it first."  # zipfile would take no limit.
    else:
        return archive.open(members[0]), members[0].filename
    raise file.error(None, f"the zip archive {fault}")


def decode(file: TextFile, content: bytes, encoding: str | None = None) -> TextFile:
    """The file with the text of its bytes. `encoding` is the user's choice, if any."""
    from bs4.dammit import EncodingDetector, UnicodeDammit

    if not content.removeprefix(codecs.BOM_UTF8):  # The library would log a warning.
        return file
    # Without this list the library guesses, and garbles the names in short files.
    shown = [json.detect_encoding(content), EncodingDetector.find_declared_encoding(content)]
    allowed = [*filter(None, [encoding, *shown]), "windows-1252", "latin-1"]
    found = UnicodeDammit(content, user_encodings=allowed)
    text, used = found.unicode_markup or "", found.original_encoding
    if encoding and used not in (found.find_codec(encoding), found.detector.sniffed_encoding):
        advice = 'Set data.encoding to the name of its encoding, such as "utf-8" or "cp1250".'
        raise file.error(None, f"cannot be read as {quote(encoding)}. {advice}")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Byte-order marks turn up mid-file when files are joined, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    notes = [f"Unpacked {quote(file.member)} from zip."] if file.member else []
    if used != "utf-8":
        notes.append(f"Read as {used}. If names look wrong, set data.encoding.")
    file = replace(file, text=text, notes=tuple(notes))
    # One search for each code is several times faster than a regular expression.
    if places := [place for place in map(text.find, CONTROL_CODES) if place >= 0]:
        raise file.error(
            file.line_at(min(places)),
            f"found the control code {quote(text[min(places)])}, so this is not a text file, or "
            "is damaged. Unpack a tar, 7-Zip or RAR archive, and save a document as CSV or .xlsx.",
        )
    return file
