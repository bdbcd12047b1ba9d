"""The bytes of a plain or compressed file, within a limit on their size."""

import io
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO

from repgym.envs.errors import InputError, quote
from repgym.envs.limits import require_memory

# Sees the unpacked bytes a chunk at a time, and may refuse the file before it is all read.
Screen = Callable[[bytes], None]

ZIP_START = b"PK\x03\x04"
CHUNK_BYTES = 2**22
# The bytes, their text, and that text with plain line ends.
COPIES_IN_MEMORY = 3
# What archivers and publishers put beside the data.
BESIDE_THE_DATA = re.compile(
    r"/$|(?:^|/)(?:__MACOSX/|\.[^/]+$|(?:readme|licen[cs]e|thumbs|desktop)(?:\.\w+)?$)", re.I
)
# Workbooks and documents are zip archives too.
DOCUMENT_PARTS = {"[Content_Types].xml", "mimetype"}


def unpack(path: Path, name: str, limit: int, screen: Screen | None = None) -> tuple[bytes, str]:
    """The unpacked bytes of the file that messages call `name`, and their name in a zip archive."""
    from xopen import xopen

    try:
        # The second stream has no name, so its content decides how it is unpacked.
        with path.open("rb") as named, open(named.fileno(), "rb", closefd=False) as raw:
            check_bytes(name, path.stat().st_size, limit)
            source: IO[bytes] = raw if raw.seekable() else io.BytesIO(raw.read(limit + 1))
            source, member = _zip_member(source, name)
            # The size is measured first, without keeping the bytes. A declared one may be false.
            stream, size = xopen(source, "rb", threads=0), 0
            while chunk := stream.read(CHUNK_BYTES):
                check_bytes(name, size := size + len(chunk), limit)
                if screen:
                    screen(chunk)
            source.seek(0)
            return xopen(source, "rb", threads=0).read(size), member
    except (InputError, MemoryError):
        raise
    except Exception as failure:  # Each library has errors of its own.
        if cause := getattr(failure, "strerror", None):
            raise InputError(f"{name}: cannot be read ({cause}).") from None
        raise InputError(f"{name}: the file is damaged or cut short ({failure}).") from None


def check_bytes(name: str, size: int, limit: int) -> None:
    """Refuse a file whose unpacked size is past the limit, or would not fit in memory."""
    if size > limit:
        shown = f"{limit / 2**30:g} GiB" if limit >= 2**30 else f"{limit / 2**20:g} MiB"
        raise InputError(f"{name}: more than the limit of {shown} once unpacked.")
    require_memory(size * COPIES_IN_MEMORY, f"Reading {name}", "Use a smaller file.")


def _zip_member(source: IO[bytes], name: str) -> tuple[IO[bytes], str]:
    """The one data file of a zip archive, and its name. Any other source stays as it is."""
    archive = zipfile.ZipFile(source) if source.read(4) == ZIP_START else None
    if archive is None or DOCUMENT_PARTS.intersection(archive.namelist()):
        source.seek(0)
        return source, ""
    members = [each for each in archive.infolist() if not BESIDE_THE_DATA.search(each.filename)]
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
    raise InputError(f"{name}: the zip archive {fault}")
