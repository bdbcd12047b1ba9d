"""What each trade of a rating log was worth."""

import re
from dataclasses import replace

import numpy as np

from repgym.envs.arrays import Floats
from repgym.envs.data.headings import letters_of, words_of
from repgym.envs.data.numbers import are_plain_numbers, parse_numbers
from repgym.envs.data.peers import NO_NUMBER, NO_VALUE
from repgym.envs.data.table import Column, Table
from repgym.envs.errors import quote

CODE = re.compile(
    r"usd|eur|gbp|chf|jpy|cny|inr|cad|aud|brl|mxn|krw|sek|pln|rub|btc|sats?|eth", re.I
)
SIGN = re.compile(rf"[A-Z]{{0,2}}[$€£¥￥₹₿₩₽円]|\b(?:[A-Z]{{3}}|kr|zł|(?i:{CODE.pattern}))\b")
AMOUNT_NAME = re.compile(
    r"(?:total)?(?:trade|order|sale|purchase|transaction|tx|item|payment)?"
    rf"(?:amount|price|total|(?<=\w)value)(?:paid)?(?:in)?(?:{CODE.pattern})?"
)
CURRENCY_NAME = re.compile(r"\w*(?:currency|ccy)(?:code|id|iso|name)?|curr?")
MAX_AMOUNT = 10**15
BLANKS = NO_VALUE | NO_NUMBER
DO_WITHOUT = 'To do without amounts, set data.columns={amount=""}.'


def amount_columns(table: Table, free: list[int]) -> list[int]:
    """The `free` columns that are best named as the amount. A total comes before a price."""
    named = {
        place: ("total" in name, not name.endswith("value"), bool(CODE.fullmatch(name[-3:])))
        for place in free
        if AMOUNT_NAME.fullmatch(name := letters_of(table.names[place]))
        and table.columns[place].share(lambda text: re.search(r"\d", text)) > 0
    }
    return [place for place, rank in named.items() if rank == max(named.values())]


def parse_amounts(table: Table, place: int, decimal: str | None) -> tuple[Floats, list[str]]:
    """Each row's amount, which is NaN where it is blank, and a note on those."""
    column = table.columns[place]
    blank = np.array([text.casefold() in BLANKS for text in column.values])
    texts = ["0" if is_blank else text for text, is_blank in zip(column.values, blank, strict=True)]
    signs = [] if are_plain_numbers(texts) else ["".join(SIGN.findall(text)) for text in texts]
    _refuse_currencies(replace(column, values=signs))
    # A column such as "price_usd" has been converted from the currency that another one names.
    if not (table.names and any(map(CODE.fullmatch, words_of(table.names[place])))):
        for name, other in zip(table.names, table.columns, strict=False):
            if CURRENCY_NAME.fullmatch(letters_of(name)) or other.share(CODE.fullmatch) > 0.5:
                _refuse_currencies(other)
    bare = [SIGN.sub("", text).strip() or text for text in texts] if signs else texts
    amounts = parse_numbers(replace(column, values=bare), "amount", decimal)
    for code in np.flatnonzero((amounts < 0) | (amounts > MAX_AMOUNT)).tolist():
        fault = f"the amount {quote(texts[code])} is negative or too large."
        raise column.error(code, f"{fault} Leave it blank if it is unknown. {DO_WITHOUT}")
    count = blank[column.codes].sum()
    notes = [f"Ratings with no amount: {count:,}. The others keep theirs."] if count else []
    return np.where(blank, np.nan, amounts)[column.codes], notes


def _refuse_currencies(column: Column) -> None:
    named = [
        (code, text) for code, text in enumerate(column.values) if text.casefold() not in BLANKS
    ]
    for code, text in named:
        if text.casefold() != named[0][1].casefold():
            raise column.error(
                code,
                f"the amounts are in several currencies, such as {quote(named[0][1])} and "
                f"{quote(text)}. Convert them to one. {DO_WITHOUT}",
            )
