"""A log's scores, as numbers or words, and the score below which a rating is negative."""

import re
from dataclasses import replace

import numpy as np

from repgym.envs.arrays import Floats
from repgym.envs.data.numbers import is_number, parse_numbers
from repgym.envs.data.options import ReadOptions
from repgym.envs.data.table import Column
from repgym.envs.errors import quote

OPINIONS = {
    2: "excellent,great,very good,very positive,very satisfied",
    1: "positive,pos,good,satisfied,like,liked,up,upvote,thumbs up,trust,recommended,+,👍",
    0: "neutral,neu,mixed,average,fair,ok,okay",
    -1: "negative,neg,bad,poor,dissatisfied,unsatisfied,dislike,disliked,down,downvote,thumbs down,"
    "distrust,not recommended,👎",
    -2: "terrible,awful,very bad,very poor,very negative,very dissatisfied",
}
OPINION = {word: score for score, words in OPINIONS.items() for word in words.split(",")}
# These answer any question, so they are scores only in a column that is known to hold the score.
ANSWER = {"yes": 1, "true": 1, "no": -1, "false": -1}
STARS = re.compile(r"([\d.,]+) ?(?:stars?|(?:/|out of) ?5(?: stars)?)|([★⭐]{1,5})☆*", re.I)
# The middle of each usual scale, by its highest score: if it starts at 0, and if it starts at 1.
MIDDLES = {
    1: (0.5, 0.5),
    2: (1, 1.5),
    3: (1.5, 2),
    5: (3, 3),
    7: (3.5, 4),
    10: (5, 5.5),
    100: (50, 50),
}
# Fewer ratings need not reach the top of their scale, and may well be mostly negative.
MIN_TELLING_ROWS = 20


def is_opinion(text: str) -> bool:
    """Whether it is a score in words or stars."""
    return _word(text) in OPINION or STARS.fullmatch(text) is not None


def holds_scores(column: Column) -> bool:
    return column.share(lambda text: is_number(text) or is_opinion(text)) >= 0.5


def parse_scores(column: Column, name: str, options: ReadOptions) -> tuple[Floats, float, str]:
    """Each row's score, the neutral score, and a note. `name` is the column's in the header."""
    words, neutral = OPINION | ANSWER, options.neutral
    if column.share(lambda text: _word(text) in words) > column.share(is_number):
        for code in (code for code, text in enumerate(column.values) if _word(text) not in words):
            raise column.error(
                code,
                f"the score {quote(column.values[code])} is not a known word, such as positive, "
                "neutral or negative. Use those, or numbers throughout.",
            )
        scores = np.array([words[_word(text)] for text in column.values], dtype=float)
        meanings = dict(zip(map(_word, column.values), scores, strict=True))
        listed = ", ".join(f"{word} is {score:g}" for word, score in meanings.items())
        return scores[column.codes], neutral or 0.0, f"Scores are words: {listed}."
    stars = [STARS.fullmatch(text) for text in column.values]
    if are_stars := all(stars):
        column = replace(column, values=[each[1] or str(len(each[2])) for each in stars if each])
    score = parse_numbers(column, "score", options.decimal)[column.codes]
    if neutral is None:
        neutral = _middle(column, score, are_stars or "star" in name.lower())
    scale = f"Scores run from {score.min():g} to {score.max():g}"
    return score, neutral, f"{scale}. Those below {neutral:g}, which is data.neutral, are negative."


def _word(text: str) -> str:
    return re.sub(r"[\s_-]+", " ", text.casefold()).rstrip(".!\ufe0f")


def _middle(column: Column, score: Floats, are_stars: bool) -> float:
    """The middle of the smallest usual scale that holds the scores."""
    low, high = score.min(), score.max()
    if low < 0:
        return 0.0
    top = next((top for top in MIDDLES if high <= top), 0)
    if high <= 1 and not (are_stars and low == 1):
        return 0.5
    if are_stars and high <= 5:
        return 3.0
    middle = float(MIDDLES[top][int(low >= 1)]) if top else 0.0
    # Counts and weights are mostly small, and ratings are mostly good.
    fits = top and high >= 0.8 * top and (score < middle).mean() <= 0.75
    if fits or len(score) < MIN_TELLING_ROWS:
        return middle
    raise column.file.error(
        None,
        f"the scores run from {low:g} to {high:g} with a median of {np.median(score):g}, which "
        "shows no usual scale. Set data.neutral to the score below which a rating is negative.",
    )
