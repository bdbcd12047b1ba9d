"""Which of a user's names belongs to which key of a `Dict` observation.

Gymnasium sorts a `Dict`'s keys, so a list in the order in which they were written would name the
wrong numbers.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.outside.actions import Path

ObservationNames = Sequence[str] | Mapping[Any, Any]
# The automatic names of the features under each key, in the order of the columns.
Keyed = Mapping[Path, Sequence[str]]


def listed(names: Any) -> list[Any]:
    """All the names, in the order in which they were given."""
    return [name for _, own in _entries(names) for name in own]


def _entries(names: Any, path: Path = ()) -> Iterator[tuple[Path, Sequence[Any]]]:
    if isinstance(names, Mapping):
        for key, inner in names.items():
            yield from _entries(inner, (*path, key))
    else:
        yield path, names if isinstance(names, list | tuple) else [names]


def placed_by_key(names: Mapping[Any, Any], keyed: Keyed) -> list[str]:
    """The columns' names, from a dict. A key that it leaves out keeps its automatic ones."""
    found = dict(keyed)
    for path, own in _entries(names):
        keys = [path] if path in keyed else [key for key in keyed if key[-len(path) :] == path]
        if len(keys) != 1:
            known = [_dotted(key) for key in keyed if key]
            hint = suggest(_dotted(path), known) if known else "It is no Dict, so give a list."
            raise InputError(
                f"features has {quote(_dotted(path))}, which is no attacker, and no one key of its "
                f"observation. {hint}"
            )
        if len(own) != len(keyed[keys[0]]):
            raise InputError(
                f"features has {len(own)} names for {quote(_dotted(path))}, and must have "
                f"{len(keyed[keys[0]])}."
            )
        found[keys[0]] = own
    return [name for own in found.values() for name in own]


def placed_from_list(names: Sequence[str], keyed: Keyed) -> tuple[list[str], bool]:
    """The columns' names, and whether the names themselves show that this order is right.

    A name that is a key, or a key and a number, goes to that key. So do names that merely mention
    a key, if all of them do. Any other list is taken to be in Gymnasium's order.

    Raises:
        InputError: If the names speak against that order, and do not give another.
    """
    in_order = [key for key, own in keyed.items() for _ in own]
    if len(keyed) < 2:
        return [*names], True
    named = [_key_named(name, keyed) for name in names]
    mentioned = [key or _key_mentioned(name, keyed) for name, key in zip(names, named, strict=True)]
    for claims in (named, mentioned):
        lacking = [key for key, own in keyed.items() if claims.count(key) != len(own)]
        agrees = all(claim in (None, key) for claim, key in zip(claims, in_order, strict=True))
        # The names that are left over can only be those of the one key that is left over.
        if not lacking or (len(lacking) == 1 and (claims is named or agrees)):
            keys = [lacking[0] if claim is None else claim for claim in claims]
            pairs = [*zip(names, keys, strict=True)]
            return [name for each in keyed for name, key in pairs if key == each], True
    if not agrees:
        raise unclear_order(keyed)
    return [*names], False


def unclear_order(keyed: Keyed) -> InputError:
    keys = [key for key in keyed if key]
    example = ", ".join(f"{quote(key[-1])}: [...]" for key in keys[:2])
    return InputError(
        "features does not show which name belongs to which key of the observation. Gymnasium "
        f"orders them {', '.join(map(_dotted, keys))}, which may not be as you wrote them. Give "
        f"the names by key, as in features={{{example}}}."
    )


def _dotted(path: Path) -> str:
    return ".".join(map(str, path))


def _words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def _key_named(name: str, keyed: Keyed) -> Path | None:
    """The one key that the name is, perhaps with a number after it. The longest match counts."""
    words, lengths = _words(name), dict[Path, int]()
    for key in keyed:
        for stem in (_words(_dotted(key[start:])) for start in reversed(range(len(key)))):
            if stem and words[: len(stem)] == stem and all(map(str.isdigit, words[len(stem) :])):
                lengths[key] = len(stem)
    best = [key for key in lengths if lengths[key] == max(lengths.values())]
    return best[0] if len(best) == 1 else None


def _key_mentioned(name: str, keyed: Keyed) -> Path | None:
    words = {*_words(name)}
    found = [key for key in keyed if key and set() < {*_words(str(key[-1]))} <= words]
    return found[0] if len(found) == 1 else None
