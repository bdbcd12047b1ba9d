"""What the names in a header say about their columns."""

import re
from collections.abc import Callable, Sequence

from repgym.envs.data.values import is_number, is_opinion

NAMES = {
    "rater": "rater source src from reviewer truster trustor sender buyer client giver voter "
    "author ratedby reviewedby",
    "rated": "rated ratee target tgt dst dest destination to reviewee reviewed trustee receiver "
    "recipient seller provider vendor subject",
    "score": "score rating weight value trust sign stars star vote grade feedback",
    "time": "time timestamp ts date datetime epoch unix created createdat when ratedat ratedon",
}
ROLE_OF_NAME = {name: role for role, names in NAMES.items() for name in names.split()}
END_ROLES = ("rater", "rated")
FILLER_WORD = re.compile(r"id|name|user|node|peer|trader|utc|unix|seconds|secs|ms|of")
# As in "review_score" and "overall rating".
SCORE_PREFIXES = {"review", "overall", "customer"}
MAX_NAME_LENGTH = 40
WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W_]")

ID_SUFFIX = r"s?(?:id|no|nr|num|number|name|key|idx|index|code)?s?"
USER = re.compile(
    rf"uid|(?:user|usr|customer|cust|member|reader|viewer|listener|visitor){ID_SUFFIX}"
)
ITEM = re.compile(
    r"iid|(?:parent)?(?:item|product|prod|asin|sku|movie|film|video|anime|book|isbn|song|track|"
    r"album|artist|joke|game|app|article|paper|post|recipe|beer|wine|course|business|restaurant|"
    rf"hotel|shop|store|venue|place|listing){ID_SUFFIX}"
)
TARGET = re.compile(r"target|tgt|dst|dest|to")
RATER_VERB = re.compile(r"rate|review|trust|vote")
# Names that differ only in these parts, as "node1_pub" and "node2_pub" do, are the ends of a link.
PAIRED_PARTS = "1/2 0/1 a/b i/j u/v x/y one/two first/second left/right from/to src/dst src/dest "
PAIRED_PARTS += "source/target source/destination sender/receiver start/end row/col row/column"
PEER_WORDS = re.compile(
    r"(?:node|vertex|peer|user|member|person|agent|trader|player|host|endpoint|account|wallet|"
    r"id|public|pub|key|name|address|addr|ip|[nuv])*"
)
ALIAS = re.compile(r"name|addr|ip")
# What pandas, R, spreadsheets and Spark call columns that have no names.
NUMBERED_COLUMN = re.compile(r"(?:[vxc]|col|column|field|var)?(\d{1,3})")
INDEX = re.compile(r"|unnamed\d*|index")
# Columns that describe a link, as Gephi and Cytoscape write them.
LINK_ATTRIBUTES = {"id", "key", "type", "kind", "label", "timeset", "interaction", "edgeid"}
CHANNEL = re.compile(
    r"chan(?:nel)?|cap(?:acity)?|fees?|htlc|balance|m?sat(?:oshi)?s?|timelock|cltv"
)
QUANTITY = re.compile(
    r"amount|price|cost|count|quantity|qty|length|distance|latency|delay|bandwidth|size|bytes|age|"
    + CHANNEL.pattern
)
# Words that name an end of a link, but could also be the name of a node.
END_WORD = re.compile(
    r"node|vertex|peer|host|user|person|actor|id|name|head|tail|start|end|begin|origin|sink|parent|"
    r"child|follow(?:er|ee|ed|ing)|friend|neighbou?r|ego|alter|calle[re]|left|right|first|second|"
    r"citing|cited|server"
)
PAIRED_ENDINGS = {"12", "01", "ab", "uv", "ij", "xy", "st"}
# What reports put in a row of totals, and in a row of units below the header.
TOTAL = re.compile(
    r"\W*(?:(?:(?:grand|sub)[ -]?)?totals?|sum|summary|average|avg|mean|count|summe|gesamt|totale"
    r"|\d+ (?:rows?|records?)(?: \w+)?)(?:[ :=(].*|\W*)",
    re.IGNORECASE,
)
UNIT = re.compile(
    r"|[-–—=:/ ]+|n/a|[(\[<].*[)\]>]|units?:?|(?:user|node|peer)?[ _]?(?:id|name)s?|text|str|string"
    r"|object|token|(?:u?int|float)\d*|integer|number|numeric",
    re.IGNORECASE,
)
REMOVE_ROW = 'Delete it, or start it with "# ".'
IS_TOTAL = f"looks like a total or summary row. {REMOVE_ROW}"


def role_of(name: str) -> str | None:
    """The role that a column's name stands for, in any case, as in "Source ID" or "FromNodeId"."""
    plain = re.sub(r"[(\[].*[)\]]", "", name[: 2 * MAX_NAME_LENGTH])
    letters = letters_of(plain)
    if role := ROLE_OF_NAME.get(letters) or ROLE_OF_NAME.get(FILLER_WORD.sub("", letters)):
        return role
    words = [word for word in words_of(plain) if not FILLER_WORD.fullmatch(word)]
    if words and ROLE_OF_NAME.get(words[-1]) == "score" and words[-1] != "value":
        words = [word for word in words if word not in SCORE_PREFIXES]
    roles = [ROLE_OF_NAME.get(word) for word in words]
    # In "rating date" and "trust score" the last word decides. "Seller rating" is a score too.
    return roles[-1] if roles and all(roles) else None


def letters_of(name: str) -> str:
    """The name's letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", name.casefold())


def words_of(name: str) -> list[str]:
    """The words of a name such as "src_host" or "dstHost", in lower case."""
    return [word.lower() for word in WORD.findall(name)]


def name_matches(kind: re.Pattern[str], name: str) -> bool:
    """Whether the whole name matches a pattern, such as `ITEM`."""
    # A colon starts the type, in the headers of RecBole and Neo4j.
    return kind.fullmatch(letters_of(name.partition(":")[0])) is not None


def has_word(kind: re.Pattern[str], name: str) -> bool:
    return any(map(kind.fullmatch, words_of(name)))


def describes_the_link(name: str) -> bool:
    """Whether a column is known to hold neither an end nor a weight."""
    is_attribute = letters_of(name) in LINK_ATTRIBUTES
    return is_attribute or name_matches(INDEX, name) or role_of(name) == "time"


def rules_out_score(name: str) -> bool:
    """Whether the name rules out a score, as that of a key, a time or a price does."""
    return "id" in words_of(name) or describes_the_link(name) or has_word(QUANTITY, name)


def only_number_columns(names: Sequence[str]) -> bool:
    """Whether the names, after any index, only count the columns, as "0,1,2" and "V1,V2" do."""
    found = [
        NUMBERED_COLUMN.fullmatch(letters_of(name))
        for name in names[name_matches(INDEX, names[0]) :]
    ]
    numbers = [int(match[1]) for match in found if match]
    return len(found) > 1 and numbers in ([*range(len(found))], [*range(1, len(found) + 1)])


def named_ends(names: Sequence[str], by_pairs: bool = True) -> list[int]:
    """The columns named as the rater or source, then those named as the rated or target.

    The list is empty unless both are named, and longer than two if one is named twice. `by_pairs`
    accepts names such as "node1" and "node2".
    """
    raters = _columns_where(names, lambda name: role_of(name) == "rater")
    rated = _columns_where(names, lambda name: role_of(name) == "rated")
    users = _columns_where(names, lambda name: name_matches(USER, name))
    items = _columns_where(names, lambda name: name_matches(ITEM, name))
    plain = [letters_of(names[place]) for place in raters + rated]
    if users and plain[:1] == ["source"] and not any(map(TARGET.match, plain)):
        raters = users  # In a shop's export, the source is where the review came from.
    if raters and rated:
        return raters + rated
    if by_pairs and (pair := _paired_names(names)):
        return pair
    if raters and RATER_VERB.match(letters_of(names[raters[0]])):
        rated = items or users
    raters, rated = raters or users, rated or items
    return raters + rated if raters and rated else []


def is_known_header(fields: Sequence[str], by_pairs: bool = False) -> bool:
    """Whether a row names a rater and a rated trader, or the two ends of a link."""
    return not any(map(is_number, fields)) and bool(fields and named_ends(fields, by_pairs))


def is_likely_header(fields: Sequence[str], later: Sequence[Sequence[str]]) -> bool:
    """Whether a first row of names, none of which comes again, is unlike the rows below."""
    if not later or any(map(is_number, fields)):
        return False
    if any(role_of(name) == "score" for name in fields[2:]):
        return True
    columns = zip(fields, *later, strict=False)
    if any(not is_opinion(name) and all(map(is_opinion, cells)) for name, *cells in columns):
        return True
    ids = {letters_of(name) for row in later for name in row[:2]}
    one, other = map(letters_of, fields[:2])
    if len(one) > 2 and named_ends(fields) and not any(name[:2] == one[:2] for name in ids):
        return True
    if one[:-1] == other[:-1] and one[-1:] + other[-1:] in PAIRED_ENDINGS:
        # "node1,node2" is a header above "ann,bo", and a link above "node3,node4".
        alike = re.compile(rf"{re.escape(stem := one[:-1])}(?:\d+|.)")
        return bool(len(stem) < 2 or _end_words(stem)) and not any(map(alike.fullmatch, ids))
    # Likewise "src_host,dst_host" is a header, unless the ids below use those words too.
    used = {word for row in later for name in row[:2] for word in _end_words(name)}
    is_new = all(words and used.isdisjoint(words) for words in map(_end_words, fields[:2]))
    return is_new and not re.search(r"\d", one + other)


def _end_words(name: str) -> set[str]:
    return {w for w in words_of(name) if END_WORD.fullmatch(w) or role_of(w) in END_ROLES}


def _columns_where(names: Sequence[str], fits: Callable[[str], bool]) -> list[int]:
    """The columns that fit. If both "user_id" and "user_name" do, only "user_id" is kept."""
    places = [place for place, name in enumerate(names) if fits(name)]
    return [place for place in places if letters_of(names[place]).endswith("id")] or places


def _paired_names(names: Sequence[str]) -> list[int]:
    if only_number_columns(names):
        return []
    plain = [letters_of(name)[:MAX_NAME_LENGTH] for name in names]
    pairs = []
    for first, second in (marks.split("/") for marks in PAIRED_PARTS.split()):
        for place, name in enumerate(plain):
            before, mark, after = name.rpartition(first)
            # A bare "a" and "b" could be any two columns, but "i" and "j" name the ends.
            if not mark or not (before or after or first in ("i", "u", "row")):
                continue
            if before + second + after in plain and PEER_WORDS.fullmatch(before + after):
                pairs.append([place, plain.index(before + second + after)])
    pairs = [pair for pair in pairs if not ALIAS.search(plain[pair[0]])] or pairs
    return pairs[0] if len(pairs) == 1 else []
