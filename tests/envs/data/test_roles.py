"""A column's role is inferred soundly and noted, or the file is refused with the cause."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from repgym.envs import InputError
from support.data import rows_of, said

RATINGS = [(11, 12, 1), (12, 13, -1), (13, 11, 1), (14, 11, 0.5), (12, 14, -0.5)]
ROWS = [(str(a), str(b), score, None) for a, b, score in RATINGS]
LINKS = [[0, 1], [0, 2], [0, 3], [1, 2], [1, 3]]


def table(header, form="{a},{b},{s}"):
    rows = (form.format(a=a, b=b, s=s, i=i) for i, (a, b, s) in enumerate(RATINGS))
    return "\n".join([header, *rows]).lstrip("\n") + "\n"


INFERRED = {
    "i,j,v": "{a},{b},{s}",
    "v,j,i": "{s},{b},{a}",
    "id1,id2,sign": "{a},{b},{s}",
    "sign,id2,id1": "{s},{b},{a}",
    "row,col,val": "{a},{b},{s}",
    "u,v,w": "{a},{b},{s}",
    "userA,userB,r": "{a},{b},{s}",
    "to_address,from_address,value": "{b},{a},{s}",
    "who,whom,opinion": "{a},{b},{s}",
    "opinion,who,whom": "{s},{a},{b}",
    "n,who,whom,opinion,remark": "{i},{a},{b},{s},fine",
    "whom,rater,score": "{b},{a},{s}",
    "user,rater,score": "{b},{a},{s}",
    "source,target,opinion,price": "{a},{b},{s},{i}9",
    "Unnamed: 0,p,q,r": "{i},{a},{b},{s}",
}
UNNAMED = {",0,1,2": "{i}7,{a},{b},{s}", "0,1,2": "{a},{b},{s}", "V1,V2,V3": "{a},{b},{s}"}


@pytest.mark.parametrize(("header", "form"), (INFERRED | UNNAMED).items())
def test_roles_that_the_names_leave_open_are_inferred_and_noted(load, header, form):
    log = load(table(header, form))
    assert rows_of(log) == ROWS
    assert ("Took " if header in INFERRED else "have no names") in said(log)
    assert load(table(header, form), "graph").links.tolist() == LINKS


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    pairs=st.lists(st.tuples(st.integers(1, 9), st.integers(1, 9)), min_size=2, max_size=25),
    place=st.integers(0, 2),
    has_index=st.booleans(),
)
def test_under_unknown_names_a_log_is_read_right_or_refused(load, pairs, place, has_index):
    rows = [(str(a), str(b), (-1) ** i * (1 + i % 3), None) for i, (a, b) in enumerate(pairs)]
    lines = [",p,q,r" if has_index else "p,q,r"]
    for index, (*fields, score, _) in enumerate(rows):
        fields.insert(place, str(score))
        lines.append(",".join([str(index)] * has_index + fields))
    try:
        found = rows_of(load("\n".join(lines), "ratings"))
    except InputError as failure:
        found = rows if "data.columns" in str(failure) else None
    assert found == rows


@pytest.mark.parametrize("header", ["i,j,v,t", "p,q,r,s", "rater,rated,score,review_time"])
def test_a_column_of_times_orders_the_log(load, header):
    log = load(table(header, "{a},{b},{s},1700000{b}{i}"))
    assert log.time.tolist() == [1700000112, 1700000113, 1700000120, 1700000131, 1700000144]


def test_a_date_of_something_else_does_not_order_the_log(load):
    log = load(table("rater,rated,score,joined", "{a},{b},{s},2020-01-{b}"))
    assert rows_of(log) == ROWS


def with_last_column(values):
    return "".join(f"{a} {b} {s} {v}\n" for (a, b, s), v in zip(RATINGS, values, strict=True))


@pytest.mark.parametrize(
    ("values", "order"),
    [
        ([1, 1, 2, 5, 9], [0, 1, 2, 3, 4]),
        ([4, 3, 5, 1, 2], [3, 4, 1, 0, 2]),
        ([45300, 45200, 45400, 45401, 45402], [1, 0, 2, 3, 4]),
    ],
    ids=["rounds", "ranks", "a spreadsheet's days"],
)
def test_small_numbers_that_can_only_be_an_order_give_the_order(load, values, order):
    assert [row[:3] for row in rows_of(load(with_last_column(values)))] == [
        ROWS[place][:3] for place in order
    ]


IN_DOUBT = {
    "a label": (with_last_column([0, 1, 0, 0, 1]), "column 4 .*only 0 and 1"),
    "a sorted label": (with_last_column([0, 0, 0, 1, 1]), "column 4 .*only 0 and 1"),
    "a constant": (with_last_column([7] * 5), "column 4 .*may not be the time"),
    "a sign": (with_last_column([-1, -1, 0, 1, 1]), "column 4 .*negative"),
    "a price": (with_last_column([250, 12, 999, 40, 7]), "column 4 .*do not rise"),
    "an index and no header": (table("", "{i},{a},{b},{s}"), "may be an index"),
    "an index and no score": (table("", "{i},{a},{b}"), "may be an index"),
    "two possible scores": (table("i,j,p,q", "{a},{b},{s},3"), "no column for the score"),
    "numbers off any scale": (table("i,j,p", "{a},{b},{a}000"), "no column for the score"),
    "two possible pairs": (table("p,q,r,s,score", "{a},{b},{b}0,{a}0,1"), "for the rater"),
    "no shared ids": (table("p,q,score", "x{a},y{b},{s}"), "no column for the rater"),
}


@pytest.mark.parametrize(("content", "cause"), IN_DOUBT.values(), ids=IN_DOUBT)
def test_a_role_in_doubt_is_refused_with_no_list_to_copy(load, content, cause):
    with pytest.raises(InputError, match=f"line 1: .*{cause}.*data.columns") as refusal:
        load(content, "ratings")
    assert not re.search(r"data\.columns=\w", str(refusal.value))


def test_skipping_the_label_gives_the_rows_in_their_order(load):
    content = with_last_column([0, 1, 0, 0, 1])
    assert rows_of(load(content, columns="rater,rated,score,skip")) == ROWS


CHANNELS = {
    "id,edge1_id,edge2_id,node1_id,node2_id,capacity": "{i},1{i},2{i},{a},{b},7000{i}",
    "id,edge1_id,edge2_id,node1_id,node2_id": "{i},1{i},2{i},{a},{b}",
    "id,channel_id,from_node_id,to_node_id,balance,fee_base": "{i},{i},{a},{b},500,1",
    "scid,node1_pub,node1_fee,node2_pub,node2_fee": "1x{i},03f{a},1,03f{b},2",
    "capacity,node_a,node_a_name,node_b,node_b_name": "900,{a},x,{b},x",
    "chan,alice,bob,sats": "7{i},{a},{b},900",
    ",0,1": "{i},{a},{b}",
}


@pytest.mark.parametrize(("header", "form"), CHANNELS.items())
def test_a_table_of_channels_is_a_graph_of_its_node_columns(load, header, form):
    assert load(table(header, form)).links.tolist() == LINKS


def test_an_index_with_no_header_is_not_taken_for_an_end(load):
    with pytest.raises(InputError, match="may be an index"):
        load(table("", "{i},{a},{b}"), "graph")
    assert len(load("1 0 1\n2 0 1\n3 0 2\n4 1 1\n5 1 2\n", "graph").links) == 5  # A tree.


@pytest.mark.parametrize(
    ("header", "form"), [("", "{z},{a},{b},{z}"), ("id,pal,km", "{a},{b},9{z}0")]
)
def test_ends_are_not_guessed_where_other_columns_fit_far_better(load, header, form):
    rows = (form.format(a=i % 40, b=(7 * i + 1) % 41, z=i % 2) for i in range(200))
    with pytest.raises(InputError, match="share their ids, and may be the ends"):
        load("\n".join([header, *rows]), "graph")


def test_a_first_row_that_may_number_the_columns_gets_a_note(load):
    assert "Line 1 was read as data" in said(load("0,1,2\n1,2,5\n2,0,1\n"))


def test_a_first_row_that_numbers_the_columns_is_known_by_a_score_off_the_scale(load):
    assert len(load("0,1,2\n" + "0,1,1\n1,2,-1\n" * 15)) == 30


@pytest.mark.parametrize("kind", ["ratings", "graph"])
@pytest.mark.parametrize("header", ["rater,rated,score", "i,j,v", ""])
@pytest.mark.parametrize("row", ["Total,,1", "TOTAL,5,1", ",Sum,1", ",,1", "(5 rows)", "Total: 1"])
def test_a_total_row_is_named_and_the_fix_gives_the_clean_result(load, header, row, kind):
    clean = table(header)
    with pytest.raises(InputError, match=f"line {6 + bool(header)}: .*total or summary row"):
        load(f"{clean}{row}\n", kind)
    assert load(f"{clean}# {row}\n", kind).figures() == load(clean, kind).figures()


def test_a_total_below_names_is_not_a_link_but_a_peer_may_have_that_name(load):
    with pytest.raises(InputError, match=r"line 3: .*total or summary row"):
        load("ann,bo\nbo,cy\nTotal,2\n")
    assert load("ann,bo\nbo,cy\ntotal,ann\n").nodes == 4


@pytest.mark.parametrize("kind", ["ratings", "graph"])
@pytest.mark.parametrize("header", ["rater,rated,score", "i,j,v"])
@pytest.mark.parametrize("row", [",,points", "-,-,[1-5]", "int,int,float", "who,whom,stars"])
def test_a_row_of_units_is_named_and_the_fix_gives_the_clean_result(load, header, row, kind):
    with pytest.raises(InputError, match=r"line 2: .*row of units"):
        load(table(f"{header}\n{row}"), kind)
    assert load(table(f"{header}\n# {row}"), kind).figures() == load(table(header), kind).figures()


@pytest.mark.parametrize("kind", ["ratings", "graph"])
def test_a_word_among_numeric_ids_gets_a_note(load, kind):
    clean = table("rater,rated,score")
    assert '"guest", on line 7' in said(load(clean + "guest,11,1\n12,guest,1\n", kind))
    assert "not whole numbers" not in said(load(clean, kind))


def test_an_exponent_that_shows_every_digit_is_an_id(load):
    assert load("1.02E+02,7,1\n7,102,1\n").traders == ("102", "7")
    with pytest.raises(InputError, match="rounded by a spreadsheet"):
        load("1.02E+05,7,1\n7,102,1\n")
    assert load("2E+00,7,1\n7,2,1\n").traders == ("2", "7")
    with pytest.raises(InputError, match="rounded by a spreadsheet"):
        load("2E+11,7,1\n7,2,1\n")


def test_a_markdown_code_block_is_named(load):
    with pytest.raises(InputError, match=r"line 2: .*Markdown"):
        load(f"The data:\n```csv\n{table('i,j,v')}```\n")
