"""Packed files read as their content does, within the limits on size and on comments."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from repgym.envs import InputError
from repgym.envs.data import layout
from repgym.envs.files.text import read_text
from support.data import rows_of

LOG = b"rater,rated,score\nann,bo,4\nbo,cy,-1\n"
ROWS = [("ann", "bo", 4, None), ("bo", "cy", -1, None)]


def zipped(content, name="log.csv", beside=(), method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for each, held in [*((other, b"") for other in beside), (name, content)]:
            archive.writestr(zipfile.ZipInfo(each), held, method)
    return stream.getvalue()


def tarred():
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:bz2") as archive:
        archive.addfile(tarfile.TarInfo("log.csv"))
    return stream.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped]


@pytest.mark.parametrize("pack", PACKERS)
def test_a_packed_log_reads_as_the_plain_one(load, pack):
    log = load(pack(LOG))
    assert (rows_of(log), log.sha256) == (ROWS, load(LOG).sha256)


@pytest.mark.parametrize("pack", PACKERS)
def test_the_limit_is_on_the_unpacked_size(tmp_path, pack):
    (tmp_path / "big").write_bytes(pack(b"1" * (2**20 + 1)))
    with pytest.raises(InputError, match="limit of 1 MiB once unpacked"):
        read_text(tmp_path / "big", limit=2**20)


def test_what_archivers_put_beside_the_data_is_passed_over(load):
    beside = ["data/", "__MACOSX/data/._log.csv", "data/.DS_Store", "readme.html"]
    assert rows_of(load(zipped(LOG, "data/log.csv", beside))) == ROWS


def test_the_unpacked_name_gives_the_extension(load):
    matrix = b"4 4 2\n2 1\n3 2\n"
    assert load(zipped(matrix, "g.mtx")).nodes == 4
    assert load(lzma.compress(matrix), name="g.mtx.xz").nodes == 4


REFUSED = {
    "two files": (zipped(LOG, beside=["more.csv"]), '2 files, such as "more.csv" and "log.csv"'),
    "no file": (zipped(b"", "data/"), "no data file"),
    "a document": (zipped(b"", "xl/workbook.xml", ["[Content_Types].xml"]), "not a whole workbook"),
    "no bound on unpacking": (zipped(LOG, method=zipfile.ZIP_BZIP2), "not packed with Deflate"),
    "tar": (tarred(), "Unpack a tar"),
    "two layers": (zipped(zipped(LOG)), "Unpack it"),
}


@pytest.mark.parametrize(("content", "cause"), REFUSED.values(), ids=REFUSED)
def test_an_archive_that_is_not_one_data_file_is_refused(load, content, cause):
    with pytest.raises(InputError, match=rf"file\.dat.*{cause}"):
        load(content)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(PACKERS), st.integers(10, 200), st.integers(1, 255), st.booleans())
def test_a_damaged_packed_file_is_refused_by_name_or_read_right(load, pack, place, bits, cut):
    content = bytearray(pack(LOG))
    place %= len(content)
    content[place] ^= bits
    try:
        found = rows_of(load(bytes(content[:place] if cut else content)))
    except InputError as failure:
        found = ROWS if "file.dat" in str(failure) else None
    assert found == ROWS


@pytest.mark.parametrize("kind", ["ratings", "graph"])
@pytest.mark.parametrize(
    ("above", "below", "line"),
    [
        (b"# c\n", b"", ", line 101"),
        (b"", b"% c\n", ", line 104"),
        (b"", b"rater,rated,score\n", ", line 104"),
    ],
)
def test_reading_stops_at_the_first_comment_past_the_limit(
    load, monkeypatch, above, below, line, kind
):
    monkeypatch.setattr(layout, "MAX_COMMENTS", 100)
    assert load(above * 100 + LOG + below * 100, kind).figures()["edges"] == 2
    with pytest.raises(InputError, match=f"{line}: more than the limit of 100 comments"):
        load(above * 1000 + LOG + below * 1000, kind)


def test_blank_lines_are_not_limited_and_keep_the_line_numbers(load):
    with pytest.raises(InputError, match='line 400004: the score "x"'):
        load(LOG + b"\n,,\n" * 200_000 + b"cy,di,x\n")
