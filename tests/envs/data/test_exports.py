"""What a marketplace exports gives the right ratings by default, or is refused with the cause."""

import csv
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from repgym.audit.scenario.keys import parse_assignments
from repgym.envs import InputError
from repgym.envs.data import read_ratings, table
from support.data import rows_of, said

DAYS = [14, 3, 9, 27, 1, 20]
# Each has a buyer, a seller, stars, and a date in May 2021.
SALES = [(f"b{n}", f"s{n % 2}", 1 + n % 5, f"2021-05-{day:02}") for n, day in enumerate(DAYS)]
APRIL_30 = 1_619_740_800
IN_ORDER = [(*SALES[n][:3], APRIL_30 + 86_400 * DAYS[n]) for n in (4, 1, 2, 0, 5, 3)]


def text_of(header, rows, separator=","):
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator).writerows([header.split(","), *rows])
    return stream.getvalue()


def beside(header, *columns):
    """The sales under a header, with more columns after their four."""
    return text_of(header, [(*sale, *more) for sale, *more in zip(SALES, *columns, strict=True)])


COMMENTS = st.lists(
    st.sampled_from(
        [*',;\t|"\n\n #%', "\r\n", "\n# x", "\n#3,4", "late", "5", "```", "\nbuyer,seller,rating"]
    ),
    max_size=8,
).map("".join)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    comments=st.lists(COMMENTS, min_size=6, max_size=6),
    separator=st.sampled_from(",;\t|"),
    place=st.integers(1, 4),
)
def test_no_comment_that_a_csv_writer_writes_changes_a_rating(load, comments, separator, place):
    names = ["buyer", "seller", "rating", "date"]
    header = ",".join([*names[:place], "comment", *names[place:]])
    rows = [[*s[:place], text, *s[place:]] for s, text in zip(SALES, comments, strict=True)]
    assert rows_of(load(text_of(header, rows, separator))) == IN_ORDER


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("c,d,x,", 'the score "x"'),
        ("c,d,1,ok,more", "expected 4 columns, and found 5"),
        ("c,d,1,ok,more,still", "expected 4 columns, and found 6"),
        ('c,d,1,"open', "a quote is opened"),
        ('c,d,1,"open\ne,f,1,"again', "a quote is opened"),
        ('c,d,1,"open\ne,f,1,ok\ng,h,1,tall 5"', "a quote is opened"),
    ],
)
def test_a_fault_below_a_long_comment_has_its_own_line(load, row, cause):
    with pytest.raises(InputError, match=f"line 8: {cause}"):
        load(f'rater,rated,score,text\na,b,-1,"x\n\n# y\n"\n# say,"hi\n\n{row}\nb,a,1,ok\n')


def test_a_quoted_value_may_be_longer_than_the_csv_module_usually_allows(load):
    usual = csv.field_size_limit()
    content = beside("buyer,seller,rating,date,text", ["a long review\n" * 10_000, *"abcde"])
    assert (rows_of(load(content)), csv.field_size_limit()) == (IN_ORDER, usual)


def test_order_numbers_that_start_like_comments_are_rows(load):
    rows = [(f"#10{n}", *sale, "ok" * (n % 2)) for n, sale in enumerate(SALES)]
    assert rows_of(load(text_of("order,buyer,seller,rating,date,text", rows))) == IN_ORDER


def test_ids_keep_their_zeros_and_words(load):
    assert load("rater,rated,score\n007,NA,1\n7,ann,-1\n").traders == ("007", "7", "NA", "ann")


@pytest.mark.parametrize(
    ("scores", "negative"),
    [
        ([1, 2, 3, 4, 5], [1, 2]),
        ([4, 5], []),
        ([1, 4], [1]),
        ([0.5, 2.5, 3, 5], [0.5, 2.5]),
        ([0, 1, 2], [0]),
        ([1, 2, 3], [1]),
        ([1, 3, 4, 7], [1, 3]),
        ([1, 5, 6, 10], [1, 5]),
        ([0, 4, 5, 10], [0, 4]),
        ([10, 49, 50, 95], [10, 49]),
        ([0.1, 0.5, 0.9], [0.1]),
        ([0, 1], [0]),
        ([-2, 0, 1, 10], [-2]),
    ],
)
def test_scores_below_the_middle_of_their_scale_are_negative(load, scores, negative):
    log = load(text_of("rater,rated,score", [("a", "b", score) for score in scores * 10]))
    assert sorted(set(log.score[log.negative])) == negative


def test_stars_are_out_of_five_even_if_no_one_gave_five(load):
    assert load("rater,rated,stars\n" + "a,b,1\na,b,2\n" * 20).negative.all()


@pytest.mark.parametrize("scores", [[3, 250], [1, 12, 20], [1, 1, 1, 1, 2, 10]])
def test_scores_on_no_usual_scale_need_the_neutral_score(load, scores):
    content = text_of("rater,rated,score", [("a", "b", score) for score in scores * 10])
    with pytest.raises(InputError, match=r"no usual scale.*data\.neutral"):
        load(content)
    assert load(content, neutral=scores[-1]).negative.sum() == 10 * (len(scores) - 1)


@pytest.mark.parametrize(
    "header", ["buyer,seller,feedback\n", "buyer,seller,sentiment\n", "wer,wen,wie\n", ""]
)
@pytest.mark.parametrize(
    "words",
    [
        ("POSITIVE", "Negative", "neutral"),
        ("good", "bad", "ok"),
        ("thumbs_up", "Thumbs Down", "mixed"),
        ("5 stars", "1 star", "3 stars"),
        ("★★★★☆", "★★☆☆☆", "★★★☆☆"),
        ("4/5", "2 out of 5", "3/5"),
    ],
)
def test_scores_in_words_have_their_sign(load, header, words):
    log = load(header + "".join(f"p{n},p{n + 1},{word}\n" for n, word in enumerate(words)))
    assert np.sign(log.score - log.neutral).tolist() == [1, -1, 0]


def test_an_unknown_word_is_refused_and_a_yes_is_not_guessed_to_be_a_score(load):
    with pytest.raises(InputError, match='line 4: the score "withdrawn" is not a known word'):
        load("buyer,seller,feedback\na,b,positive\nb,c,negative\nc,a,withdrawn\n")
    with pytest.raises(InputError, match="no column for the score"):
        load("buyer,seller,verified\na,b,yes\nb,c,no\n", "ratings")


@pytest.mark.parametrize("score", ["review_score", "reviewRating", "Star Rating", "overall_rating"])
def test_a_score_is_known_by_its_name_beside_other_numbers_and_text(load, score):
    header = f"customer_id,seller_id,{score},date,parcels,feedback,seller_name"
    assert rows_of(load(beside(header, [1, 2] * 3, ["fine", "late"] * 3, "xyxyxy"))) == IN_ORDER


OTHER_DATES = [f"2020-01-{day}" for day in range(11, 17)]


@pytest.mark.parametrize(
    "names",
    [
        "review_creation_date,review_answer_timestamp",
        "date_posted,order_purchase_timestamp",
        "feedbackDate,delivered_on",
        "order_date,joined",
        "creation_date,last_updated",
        "review_date,created_at",
        "order_date,seller_created_at",
        "date,user_created",
    ],
)
def test_the_time_of_the_rating_orders_the_log_beside_other_dates(load, names):
    assert rows_of(load(beside(f"buyer,seller,rating,{names}", OTHER_DATES))) == IN_ORDER


def test_other_columns_of_a_shop_are_not_taken_for_a_role(load):
    header = "customer_id,seller_id,rating,created_at,source,weight,barcode"
    content = beside(header, ["web", "app"] * 3, "123456", range(4006381333931, 4006381333937))
    assert rows_of(load(content)) == IN_ORDER
    assert load(content.replace("created_at", "joined")).time is None


def test_a_unix_time_is_preferred_to_its_written_date(load):
    log = load(
        "reviewerID,asin,overall,reviewTime,unixReviewTime\n" + "a,b,5,2021-04-30,1619740860\n" * 2
    )
    assert log.time.tolist() == [APRIL_30 + 60] * 2


def test_an_unsorted_counter_is_not_skipped_unasked(load):
    with pytest.raises(InputError, match='"round" holds times'):
        load("rater,rated,score,round\na,b,1,7\nb,c,-1,2\nc,a,1,9\na,c,1,2\n")


def test_a_date_and_its_time_of_day_are_one_time(load):
    rows = [("a", "b", -1, "2021-05-01", clock) for clock in ("10:00", "09:00")]
    log = load(text_of("buyer,seller,rating,review_date,review_time", rows))
    assert log.time.tolist() == [APRIL_30 + 86_400 + 3600 * hour for hour in (9, 10)]


def test_an_unsorted_date_of_unknown_meaning_is_not_skipped_unasked(load):
    content = beside("buyer,seller,rating,seen,text", "abcdef")
    with pytest.raises(InputError, match=r'"seen" holds times.*data\.columns'):
        load(content)
    assert rows_of(load(content, columns={"time": "seen"})) == IN_ORDER
    assert load(content, columns={"time": ""}).time is None


@pytest.mark.parametrize("blank", ["", "N/A", "null", "NaN", "-"])
def test_a_blank_amount_leaves_the_others(load, blank):
    log = load(beside("buyer,seller,rating,date,price", ["$10", blank, "$30", "$40", "$50", "$60"]))
    np.testing.assert_equal(log.amount, [50, np.nan, 30, 10, 60, 40])


@pytest.mark.parametrize(
    ("names", "columns", "cause"),
    [
        ("price", [["$5", "¥900"] * 3], "line 3: .*several currencies"),
        ("price", [["5 SEK", "9 NOK"] * 3], "line 3: .*several currencies"),
        ("price,Currency Code", ["123456", ["DKK", "NOK"] * 3], "line 3: .*several currencies"),
        ("price,paid_in", ["123456", ["usd", "jpy"] * 3], "line 3: .*several currencies"),
        ("price", [[5, -3] * 3], "line 3: .*negative"),
        ("price", [[5, "free"] * 3], 'line 3: the amount "free"'),
        ("price,amount", ["123456", "654321"], "line 1: .*more than one column for the amount"),
    ],
)
def test_amounts_in_doubt_are_refused_and_can_be_left_out(load, names, columns, cause):
    content = beside(f"buyer,seller,rating,date,{names}", *columns)
    with pytest.raises(InputError, match=cause):
        load(content)
    assert load(content, columns={"amount": ""}).amount is None


@pytest.mark.parametrize(
    ("names", "other"),
    [
        ("price,currency", ["EUR", "eur", ""] * 2),
        ("price_usd,currency", ["EUR", "JPY"] * 3),
        ("order_total,price", "999999"),
        ("price,payment_value", "999999"),
    ],
)
def test_amounts_in_one_currency_are_read(load, names, other):
    log = load(beside(f"buyer,seller,rating,date,{names}", "123456", other))
    assert log.amount.tolist() == [5, 2, 3, 1, 6, 4]


WIDE = text_of(
    ",".join([*(f"x{n}" for n in range(24)), "Kunde", "Laden", "Note", "Tag", "seller", "score"]),
    [(*range(n, n + 24), *sale, "other", 9) for n, sale in enumerate(SALES)],
)


@pytest.mark.parametrize(
    "typed",
    [
        '{rater="Kunde", rated="Laden", score="Note", time="Tag"}',
        "{rater=kunde, rated=laden, score=note, time=tag}",
    ],
)
def test_columns_are_named_by_their_header_and_override_it(load, typed):
    assert rows_of(load(WIDE, **parse_assignments([f"columns={typed}"]))) == IN_ORDER


def test_roles_that_are_not_named_are_still_found(load):
    log = load(
        beside("who,seller,r2,date,price", "123456"), columns={"rater": "who", "score": "r2"}
    )
    assert (rows_of(log), log.amount.sum()) == (IN_ORDER, 21)
    assert str(load(WIDE, columns={"source": "Kunde", "target": "Laden"}, kind="graph")) == (
        "8 peers and 6 links"
    )


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"rater": "Kunden"}, 'Did you mean "Kunde"'),
        ({"rater": "Kunde", "rated": "Kunde"}, "two roles"),
        ({"ratre": "Kunde"}, "not allowed"),
    ],
)
def test_a_wrong_name_in_columns_is_refused(load, columns, cause):
    with pytest.raises(InputError, match=cause):
        load(WIDE, columns=columns)


def workbook(formats=(), **sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, shown in formats:
            sheet[cell].number_format = shown
    book.save(stream)
    return stream.getvalue()


HEADER = ("buyer", "seller", "stars", "date", "price")
CELLS = [(*sale[:3], pd.Timestamp(sale[3]).to_pydatetime(), 1.125) for sale in SALES]
FRAME = pd.DataFrame(CELLS, columns=HEADER)


def test_a_sheet_reads_like_its_csv_file_below_a_title(load):
    log = load(workbook(Reviews=[["Reviews,\nMay"], [], HEADER, *CELLS]))
    assert (rows_of(log), set(log.amount)) == (IN_ORDER, {1.125})
    assert 'the sheet "Reviews"' in said(log)
    assert load(workbook(Links=[("from", "to"), (1, 2), (2, 3)])).links.tolist() == [[0, 1], [1, 2]]


def test_one_of_several_sheets_must_be_chosen(load):
    content = workbook(Old=[HEADER, *CELLS[:2]], New=[HEADER, *CELLS])
    with pytest.raises(InputError, match=r"data\.sheet"):
        load(content)
    assert rows_of(load(content, sheet="New")) == IN_ORDER
    assert rows_of(load(workbook(Notes=[["Read me"]], Data=[HEADER, *CELLS]))) == IN_ORDER


BROKEN = {
    "a total": (workbook(S=[HEADER, *CELLS, ("Total", None, 16)]), "row 8: .*total"),
    "a failed formula": (workbook(S=[HEADER, ("#N/A", "s", 1), *CELLS]), "row 2: an id is missing"),
    "a rounded id": (workbook(S=[HEADER, (1.2345678901234e17, *CELLS[0][1:])]), "row 2: .*rounded"),
    "yen and dollars": (
        workbook([("E2", '"$"0.00'), ("E3", "[$¥-411]0")], S=[HEADER, *CELLS]),
        "row 3: .*several currencies",
    ),
    "an empty workbook": (workbook(), "empty"),
    "a cut workbook": (workbook(S=[HEADER])[:-30], "damaged or cut short"),
    "a cut Parquet file": (FRAME.to_parquet()[:-30], "not a whole Parquet file"),
    "a Parquet file with a gap": (
        FRAME.replace({"stars": {2: None}}).to_parquet(),
        "row 1: .*missing",
    ),
}


@pytest.mark.parametrize(("content", "cause"), BROKEN.values(), ids=BROKEN)
def test_a_broken_workbook_or_parquet_file_gets_its_cause(load, content, cause):
    with pytest.raises(InputError, match=rf"file\.dat.*{cause}"):
        load(content)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.iloc[[3, 0, 5, 1, 4, 2]],
        FRAME.set_index("date"),
        FRAME.assign(tags=[[1], []] * 3, more=[{"a": 1}, None] * 3),
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
    ],
    ids=["plain", "shuffled", "indexed", "nested", "Arrow's types"],
)
def test_a_parquet_file_gives_its_rows(load, frame):
    assert rows_of(load(frame.to_parquet())) == IN_ORDER


def test_a_parquet_file_past_the_limit_is_refused_by_its_declared_size(load, monkeypatch):
    monkeypatch.setattr(table, "MAX_EDGES", 5)
    monkeypatch.delattr(pd, "read_parquet")
    with pytest.raises(InputError, match="limit of 5 rows"):
        load(FRAME.to_parquet())


def test_json_and_frames_take_the_same_words_and_names(load):
    records = [{"by": "a", "seller": "b", "verdict": word} for word in ("good", "bad")]
    columns = {"rater": "by", "score": "verdict"}
    assert load(json.dumps(records), columns=columns).negative.tolist() == [False, True]
    assert read_ratings(pd.DataFrame(records), {"columns": columns}).score.tolist() == [1, -1]
