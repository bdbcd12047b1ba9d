"""A rating log as people save it reads like a clean one, or is refused with its line and cause."""

import csv
import gzip
import io
import time
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from repgym.envs import InputError
from repgym.envs.data import table
from repgym.envs.data.ratings import read_ratings
from support.data import public_file, rows_of

CLEAN = "rater,rated,score,time\n1,2,4,1289174400\n3,2,-1.5,1290297600\n2,7,10,1293235200\n"
ROWS = [("1", "2", 4, 1289174400), ("3", "2", -1.5, 1290297600), ("2", "7", 10, 1293235200)]
BODY = CLEAN.partition("\n")[2]
NAMED = "rater;rated;score\nJosé;Müller;1\nMüller;Zoë €;-1\n"


@pytest.fixture(scope="module")
def read(load):
    return lambda content, **options: load(content, "ratings", "log.csv", **options)


def dated(*dates):
    return "".join(
        f"{a};{b};{score};{date}\n" for (a, b, score, _), date in zip(ROWS, dates, strict=True)
    )


SAME_LOG = {
    "clean": CLEAN,
    "no header": BODY,
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("-1.5", '"-1,5"'),
    "spaces after commas": CLEAN.replace(",", ", "),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no final line end": CLEAN.rstrip(),
    "BOM": CLEAN.encode("utf-8-sig"),
    "BOM and no header": BODY.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "title and blank rows": f"Ratings export,,,\n,,,\n\n{CLEAN}\n,,,\n",
    "title and no header": f"Ratings export\n\n{BODY}",
    "comments": f"# Exported 2024\n# SOURCE,TARGET,RATING,TIME\n{BODY}% end\n",
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "two files joined": CLEAN.replace("2,7", "rater,rated,score,time\n2,7"),
    "other names, case and order": "Time,RATING,Target ID,source\n"
    + "".join(f"{t},{s},{b},{a}\n" for a, b, s, t in ROWS),
    "extra columns": ",rater,rated,score,time,comment\n"
    + "".join(f'{i},{a},{b},{s},{t},"fine, really"\n' for i, (a, b, s, t) in enumerate(ROWS)),
    "unsorted": "".join(reversed(BODY.splitlines(keepends=True))),
    "ids as floats": CLEAN.replace("3,2,", "3.0,2.0,"),
    "typographic minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("-1.5", "－１.５"),
    "milliseconds": CLEAN.replace("00\n", "00000\n"),
    "ISO dates": dated("2010-11-08", "2010-11-21T00:00:00Z", "2010-12-25 02:00+02:00"),
    "day first": dated("08/11/2010", "21/11/2010", "25/12/2010"),
    "month first": dated("11/8/2010 12:00 AM", "11/21/2010 12:00 AM", "12/25/2010 12:00 AM"),
    "dotted dates": dated("08.11.2010", "21.11.2010", "25.12.2010"),
    "spelled dates": dated("8 Nov 2010", "November 21, 2010", "25-Dec-2010"),
    "dates between spaces": dated(
        "2010-11-08 00:00", "2010-11-21 00:00", "2010-12-25 00:00"
    ).replace(";", " "),
}


@pytest.mark.parametrize("content", SAME_LOG.values(), ids=SAME_LOG)
def test_a_log_reads_the_same_however_it_was_saved(read, content):
    assert rows_of(read(content)) == ROWS


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_names_survive_their_encoding(read, encoding):
    assert rows_of(read(NAMED.encode(encoding))) == [
        ("José", "Müller", 1, None),
        ("Müller", "Zoë €", -1, None),
    ]


def test_names_that_look_like_missing_values_are_names(read):
    assert read("NA,null,1\nann,NA,-1\n").traders == ("NA", "ann", "null")


BROKEN = {
    "only a header": ("rater,rated,score\n", "no rows of data"),
    "two columns": ("1 2\n2 3\n", "line 1: .*2 of the 3 columns"),
    "short row": (BODY + "4,5\n", "line 4: expected 4 columns, and found 2"),
    "short first row": ("4,2\n" + BODY, "line 1: expected 4 columns"),
    "long row": (CLEAN + "4,5,1,5,1293235300\n", "line 5: expected 4 columns, and found 5"),
    "word as a score": (CLEAN.replace(",10,", ",ten,"), 'line 4: the score "ten" is not a number'),
    "word as the first score": (BODY.replace(",4,", ",four,"), 'line 1: the score "four"'),
    "nan as a score": (CLEAN.replace(",10,", ",nan,"), "line 4: the score"),
    "no score": (CLEAN.replace(",10,", ",,"), "line 4: the score is missing"),
    "no id": (CLEAN.replace("3,2,", ",2,"), "line 3: an id is missing"),
    "no time": (CLEAN.replace(",1293235200", ","), "line 4: the time is missing"),
    "open quote": (CLEAN.replace("3,2,", '"3,2,'), "line 3: a quote is opened"),
    "impossible date": (
        dated("2010-11-08", "2010-02-30", "2010-12-25"),
        'line 2: the time "2010-02-30"',
    ),
    "day or month": (dated("01/02/2010", "03/04/2010", "05/06/2010"), "line 1: .*data.date_order"),
    "decimal or thousands": ("a;b;1,250\nb;c;2\n", "line 1: .*data.decimal"),
    "rounded time": (CLEAN.replace("1293235200", "1.29E+09"), "line 4: .*rounded by a spreadsheet"),
    "unknown header": ("x,y,z\n1,2,3\n", "line 1: .*no column for the rater.*data.columns"),
    "two scores": (
        "rater,rated,score,rating\n1,2,3,4\n",
        "line 1: .*more than one column for the score",
    ),
    "mixed encodings": (
        NAMED.encode() + "Zoë;José;1\n".encode("cp1252"),
        "one name in two encodings",
    ),
    "cut time": (CLEAN[:-2], 'line 4: .*"129323520" .*may be cut short'),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-12], "damaged or cut short"),
    "cut zip": (b"PK\x03\x04\x14\x00", "damaged or cut short"),
    "binary": (bytes(range(1, 256)), "not a text file"),
}


@pytest.mark.parametrize(("content", "cause"), BROKEN.values(), ids=BROKEN)
def test_a_broken_or_ambiguous_log_gets_its_line_and_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"log\.csv.*{cause}"):
        read(content)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_an_empty_file_gets_only_our_message(read, caplog, encoding):
    with pytest.raises(InputError, match=r"log\.csv: the file is empty"):
        read("".encode(encoding))
    assert not caplog.records


def test_options_settle_what_a_file_leaves_open(read):
    assert read("a;b;1,250\n", decimal="comma").score.tolist() == [1.25]
    assert read("a,b,1,01/02/1970\n", date_order="mdy").time.tolist() == [86400]
    assert rows_of(read("x,y,z\n5,a,b\n", columns="score,rated,rater")) == [("b", "a", 5, None)]
    assert read("Łódź,b,1\n".encode("cp1250"), encoding="cp1250").traders[0] == "Łódź"
    assert read("a,b,2\na,c,3\nb,c,5\n", neutral=3).negative.tolist() == [True, False, False]


@pytest.mark.parametrize("encoding", ["ascii", "martian"])
def test_an_encoding_that_was_chosen_and_does_not_fit_is_refused(read, encoding):
    with pytest.raises(InputError, match=f'cannot be read as "{encoding}"'):
        read(NAMED, encoding=encoding)
    assert read(NAMED.encode("utf-16"), encoding=encoding).traders[0] == "José"


def test_an_early_time_in_a_whole_last_line_is_kept(read):
    assert read(CLEAN.replace("1293235200", "999999999")).time[0] == 999_999_999


def test_every_skipped_line_is_named(read):
    notes = " ".join(read(f"Ratings export\n{CLEAN}# checked\n").notes)
    assert '1: "Ratings export"' in notes
    assert '6: "# checked"' in notes


@pytest.mark.parametrize("typed", ["１２", "1２", "１２.0"])
def test_a_numbered_trader_typed_in_full_width_is_the_same_trader(read, typed):
    log = read(f"12,7,1\n7,{typed},1\n3,{typed},-1\n")
    assert log.traders == ("12", "7", "3")
    assert log.rated.tolist() == [1, 0, 0]


@pytest.mark.parametrize("twin", ["ANN", "ann.", "ａｎｎ"])
def test_ids_that_look_alike_stay_apart_with_a_note(read, twin):
    log = read(f"ann,bo,1\n{twin},bo,1\n")
    assert (len(log.traders), "look alike" in " ".join(log.notes)) == (3, True)


def test_a_log_past_the_limit_on_rows_is_refused(read, monkeypatch):
    monkeypatch.setattr(table, "MAX_EDGES", 1000)
    with pytest.raises(InputError, match="limit of 1,000 rows"):
        read("1,2,3\n" * 2000)


def test_dates_do_not_depend_on_the_machines_zone(read, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "AAA-9")
        time.tzset()
        found = rows_of(read(SAME_LOG["spelled dates"]))
    time.tzset()
    assert found == ROWS


IDS = st.sampled_from(
    [["1", "2", "30", "417"], ["ann", "Bo Li", "o'hara, jr", "Zoë", 'x "y"', "a;b"]]
)
LOGS = IDS.flatmap(
    lambda ids: st.lists(
        st.tuples(
            st.sampled_from(ids),
            st.sampled_from(ids),
            st.integers(-20, 20).map(lambda halves: halves / 2),
            st.integers(10**9, 2 * 10**9),
        ),
        min_size=1,
        max_size=12,
    )
)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    rows=LOGS,
    order=st.permutations(range(4)),
    separator=st.sampled_from(",;\t "),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    flags=st.sets(st.sampled_from(["header", "title", "dates", "comma", "gzip"])),
)
def test_any_mix_of_forms_gives_back_every_row(read, rows, order, separator, encoding, flags):
    order = order if "header" in flags else range(4)
    stream = io.StringIO("Exported ratings\r\n\r\n" if "title" in flags else "")
    stream.seek(0, io.SEEK_END)
    writer = csv.writer(stream, delimiter=separator)
    if "header" in flags:
        writer.writerow([["Rater", "RATED", "score", "Time"][i] for i in order])
    for rater, rated, score, when in rows:
        written_time = datetime.fromtimestamp(when, UTC).isoformat() if "dates" in flags else when
        fields = (
            rater,
            rated,
            str(score).replace(".", "," if "comma" in flags else "."),
            written_time,
        )
        writer.writerow([fields[i] for i in order])
    content = stream.getvalue().encode(encoding)
    log = read(gzip.compress(content) if "gzip" in flags else content)
    assert rows_of(log) == sorted(rows, key=lambda row: row[3])


@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(st.integers(0, len(CLEAN)), st.sampled_from([*',;\t "\n#.-:/e9\0é', ""])),
        max_size=4,
    )
)
def test_a_damaged_log_is_refused_or_accounts_for_its_lines(read, edits):
    text = CLEAN
    for place, letter in edits:
        text = text[:place] + letter + text[place + 1 :]
    try:
        log = read(text)
    except InputError:
        return
    notes = " ".join(log.notes)
    lines = [n for n, line in enumerate(text.split("\n"), start=1) if line.strip(',;\t "')]
    explained = [n for n in lines if f'{n}: "' in notes or f"Header: line {n}." in notes]
    assert len(log) + len(explained) == len(lines) or text.count('"') > 1  # Quotes join lines.


def test_bitcoin_otc_has_its_published_counts():
    figures = read_ratings(public_file("soc-sign-bitcoinotc.csv.gz")).figures()
    counts = [figures[key] for key in ("edges", "negative", "nodes", "rated", "median_lifetime")]
    assert counts == [35_592, 3_563, 5_881, 5_858, 2]


def test_a_separator_that_leaves_no_number_belongs_to_the_names(read):
    assert rows_of(read(b"a;b,c;d,1,1000000000\n")) == [("a;b", "c;d", 1, 10**9)]
