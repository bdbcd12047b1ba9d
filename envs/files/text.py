"""A file's text, and errors that name its lines."""

import codecs
import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path

from repgym.envs.errors import InputError, quote
from repgym.envs.files.packing import unpack
from repgym.envs.limits import MAX_INPUT_BYTES

FilePath = str | os.PathLike[str]

CONTROL_CODES = [chr(code) for code in (*range(0x09), *range(0x0E, 0x1A), *range(0x1C, 0x20))]


@dataclass(frozen=True)
class TextFile:
    """A file's text, with "\\n" for every kind of line end. `sha256` is of the unpacked bytes.

    `member` is its name in a zip archive. `unit` is what the numbers in its messages count.
    """

    name: str
    text: str
    sha256: str
    notes: tuple[str, ...] = ()
    member: str = ""
    unit: str = "line"

    def error(self, line: int | None, cause: str) -> InputError:
        return InputError(f"{self.name}{'' if line is None else f', {self.unit} {line}'}: {cause}")

    def line_at(self, position: int) -> int:
        return self.text.count("\n", 0, position) + 1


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
    """Read a plain or packed file of at most `limit` bytes once unpacked."""
    location, name = checked_path(path), os.fspath(path)
    return decode(name, *unpack(location, name, limit))


def decode(name: str, content: bytes, member: str, encoding: str | None = None) -> TextFile:
    """The text of a file's unpacked bytes. `encoding` is the user's choice, if any."""
    from bs4.dammit import EncodingDetector, UnicodeDammit

    digest = hashlib.sha256(content).hexdigest()
    if not content.removeprefix(codecs.BOM_UTF8):
        return TextFile(name, "", digest)
    usual = [json.detect_encoding(content), EncodingDetector.find_declared_encoding(content)]
    allowed = [*filter(None, [encoding, *usual]), "windows-1252", "latin-1"]
    found = UnicodeDammit(content, user_encodings=allowed)
    used = str(found.original_encoding)
    if encoding and used not in (found.find_codec(encoding), found.detector.sniffed_encoding):
        raise InputError(
            f"{name}: cannot be read as {quote(encoding)}. Set data.encoding to the name of its "
            'encoding, such as "utf-8" or "cp1250".'
        )
    text = found.unicode_markup or ""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Byte-order marks turn up mid-file when files are joined, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    notes = [f"Unpacked {quote(member)} from zip."] if member else []
    if used != "utf-8":
        notes.append(f"Read as {used}. If names look wrong, set data.encoding.")
    file = TextFile(name, text, digest, tuple(notes), member)
    # One search for each code is several times faster than a regular expression.
    if places := [place for place in map(text.find, CONTROL_CODES) if place >= 0]:
        raise file.error(
            file.line_at(min(places)),
            f"found the control code {quote(text[min(places)])}, so this is not a text file, or "
            "is damaged. Unpack a tar, 7-Zip or RAR archive, and save a document as CSV or .xlsx.",
        )
    return file
