"""From a file's bytes to its text: compression, size limit and encoding."""

import codecs
import hashlib
import io
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from repgym.envs.errors import InputError, quote
from repgym.envs.files.packing import DAMAGE, open_packed, packing_of
from repgym.envs.limits import MAX_INPUT_BYTES, require_memory

FilePath = str | os.PathLike[str]
# Sees the unpacked bytes a chunk at a time, and may refuse the file before it is all read.
Screen = Callable[[bytes], None]

OTHER_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save it as CSV",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"Rar!\x1a": "a RAR archive. Unpack it first",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive. Unpack it first",
    b"%PDF-": "a PDF document, not text",
    b"PAR1\x15": "a Parquet file. Save it as CSV",
}
# UTF-32's marks come first, because one of them starts with one of UTF-16's.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
TAR_MARK_AT = 257
CHUNK_BYTES = 2**24
CHUNK_LETTERS = 2**20
# The bytes, their text, and that text with plain line ends.
COPIES_IN_MEMORY = 3
CONTROL_CODES = [chr(code) for code in (*range(0x09), *range(0x0E, 0x1A), *range(0x1C, 0x20))]
XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.:-]+)""")


@dataclass(frozen=True)
class TextFile:
    """A file's text, with "\\n" for every kind of line end. `sha256` is of the unpacked bytes.

    `member` is its name in a zip archive. `unit` is what the numbers in its messages count.
    """

    name: str
    text: str
    sha256: str
    notes: tuple[str, ...]
    member: str = ""
    unit: str = "line"

    def error(self, line: int | None, cause: str) -> InputError:
        return InputError(f"{self.name}{'' if line is None else f', {self.unit} {line}'}: {cause}")

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line with its number, without holding them all at once."""
        start, number = 0, 1
        while start < len(self.text):
            end = self.text.find("\n", start + CHUNK_LETTERS)
            end = len(self.text) if end < 0 else end
            lines = self.text[start:end].split("\n")
            yield from enumerate(lines, number)
            start, number = end + 1, number + len(lines)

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


def read_text(
    path: FilePath,
    encoding: str | None = None,
    limit: int = MAX_INPUT_BYTES,
    screen: Screen | None = None,
) -> TextFile:
    """Read a plain or packed file of at most `limit` bytes once unpacked."""
    location, name = checked_path(path), os.fspath(path)
    try:
        content, notes, member = _unpacked_bytes(location, name, limit, screen)
    except OSError as failure:
        raise InputError(f"{name}: cannot be read ({failure.strerror}).") from None
    for signature, description in OTHER_SIGNATURES.items():
        if content.startswith(signature):
            raise InputError(f"{name}: this is {description}.")
    if content.startswith((b"ustar\0", b"ustar  \0"), TAR_MARK_AT):
        raise InputError(f"{name}: this is a tar archive. Unpack it first.")
    text, encoding_notes = _decode(content, name, encoding)
    # Marks also turn up mid-file when files are joined, and DOS ends a file with Ctrl-Z.
    text = _with_plain_line_ends(text).replace("\ufeff", "").removesuffix("\x1a")
    digest = hashlib.sha256(content).hexdigest()
    file = TextFile(name, text, digest, (*notes, *encoding_notes), member)
    # One search for each code is several times faster than a regular expression.
    if found := [place for place in map(text.find, CONTROL_CODES) if place >= 0]:
        raise file.error(
            file.line_at(min(found)),
            f"found the control code {quote(text[min(found)])}, so this is not a text file.",
        )
    return file


def _unpacked_bytes(
    path: Path, name: str, limit: int, screen: Screen | None
) -> tuple[bytes, list[str], str]:
    size = path.stat().st_size
    _check_size(name, size, limit)
    with path.open("rb") as stream:
        content = b"".join(_chunks(stream, name, limit, screen))
    notes, member = [], ""
    # Some servers compress a packed file once more.
    for _ in range(2):
        if (packing := packing_of(content)) is None:
            break
        try:
            # Measured first, without keeping the bytes. A declared size cannot be trusted.
            unpacked, inner = open_packed(content, packing, name)
            with unpacked:
                size = sum(map(len, _chunks(unpacked, name, limit, screen)))
                _check_size(name, size, limit)
                unpacked.seek(0)
                content = unpacked.read(size)
        except InputError:
            raise
        except DAMAGE as failure:
            advice = " If it is a spreadsheet, save it as CSV." * (packing == "zip")
            raise InputError(
                f"{name}: the {packing} file is damaged or cut short ({failure}).{advice}"
            ) from None
        member = inner or member
        notes = [f"Unpacked {quote(member)} from zip." if member else f"Unpacked with {packing}."]
    if packing_of(content):
        raise InputError(f"{name}: this is packed more than twice. Unpack it first.")
    return content, notes, member


def _chunks(
    stream: io.BufferedIOBase, name: str, limit: int, screen: Screen | None
) -> Iterator[bytes]:
    """Pipes, devices and packed files report no size, so reading stops just past the limit."""
    size = 0
    while chunk := stream.read(CHUNK_BYTES):
        if size == 0 and packing_of(chunk):
            screen = None
        size += len(chunk)
        if size > limit:
            raise _too_large(name, limit)
        if screen:
            screen(chunk)
        yield chunk


def _check_size(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise _too_large(name, limit)
    require_memory(size * COPIES_IN_MEMORY, f"Reading {name}", "Use a smaller file.")


def _too_large(name: str, limit: int) -> InputError:
    size = f"{limit / 2**30:g} GiB" if limit >= 2**30 else f"{limit / 2**20:g} MiB"
    return InputError(f"{name}: more than the limit of {size} once unpacked.")


def _decode(content: bytes, name: str, chosen: str | None) -> tuple[str, list[str]]:
    marked = next((e for mark, e in BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    encoding = marked or chosen or _unmarked_utf16(content) or _declared_by_xml(content, name)
    if encoding is None and not _is_utf8(content):
        _refuse_mixed_encodings(content, name)
        guess = "Not UTF-8, so read as Windows-1252. If names look wrong, set data.encoding."
        # Latin-1 has letters for the five bytes that Windows-1252 leaves out.
        return content.decode("cp1252", "repgym-latin-1"), [guess]
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as failure:
        before = content[: failure.start].decode(encoding or "utf-8", "replace")
        line = _with_plain_line_ends(before).count("\n") + 1
        raise InputError(f"{name}, line {line}: not valid {encoding} ({failure.reason}).") from None
    except (LookupError, UnicodeError):
        raise InputError(
            f'unknown encoding {quote(encoding)}. Give a name such as "utf-8" or "cp1250".'
        ) from None
    return text, [] if encoding in (None, "utf-8") else [f"Read as {encoding}."]


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits, separators and Latin letters all have one zero byte in UTF-16."""
    sample = content[:4096]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) <= len(sample) / 8 or min(even, odd) > max(even, odd) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _declared_by_xml(content: bytes, name: str) -> str | None:
    if not (declaration := XML_ENCODING.match(content[:4096])):
        return None
    encoding = declaration[1].decode()
    try:
        b"<?xml".decode(encoding, "replace")
    except (LookupError, UnicodeError):
        raise InputError(
            f"{name}, line 1: the encoding {quote(encoding)} is unknown. Set data.encoding."
        ) from None
    # Editors keep a declaration of Unicode whatever they save in, so the bytes decide.
    return None if codecs.lookup(encoding).name.startswith(("utf", "ascii")) else encoding


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return True


def _refuse_mixed_encodings(content: bytes, name: str) -> None:
    """One name spelled in two encodings would be read as two peers."""
    first_line: dict[bool, int] = {}
    for number, line in enumerate(content.splitlines(), start=1):
        if b"\0" in line:
            raise InputError(
                f"{name}, line {number}: found a zero byte, so this is not a text file."
            )
        if not line.isascii():
            first_line.setdefault(_is_utf8(line), number)
    if len(first_line) == 2:
        raise InputError(
            f"{name}, line {first_line[False]}: not UTF-8, although line {first_line[True]} is. "
            "Save the whole file in one encoding."
        )


def _with_plain_line_ends(text: str) -> str:
    if "\r" not in text:
        return text
    if "\r\r\n" in text:
        text = re.sub(r"(?<!\r)\r++\n", "\n", text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _as_latin_1(failure: UnicodeError) -> tuple[str, int]:
    assert isinstance(failure, UnicodeDecodeError)
    return failure.object[failure.start : failure.end].decode("latin-1"), failure.end


codecs.register_error("repgym-latin-1", _as_latin_1)
