"""Words for messages. It imports no library, so that a command can refuse a slip at once."""

import json
from collections.abc import Iterable, Sequence

LONGEST_QUOTE = 60


def printable(text: str) -> str:
    """The text with its control codes spelled out."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def quote(value: object) -> str:
    """Show a user's value in a message: on one line, shortened, with control codes escaped."""
    text = printable(json.dumps(value, ensure_ascii=False, default=str))
    return text if len(text) <= LONGEST_QUOTE else f"{text[: LONGEST_QUOTE - 2]}…{text[-1]}"


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them all."""
    import difflib  # Every command loads this module, and few need that one.

    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower()[:LONGEST_QUOTE], names, n=1)
    if nearest:
        return f'Did you mean "{nearest[0]}"?'
    return f"Choose from: {', '.join(names)}."


def unknown_key(name: str, known: Sequence[str]) -> str:
    """Why a scenario's key is refused. A key that lacks its table is offered with it."""
    elsewhere = [key for key in known if key.endswith(f".{name}")]
    return f"unknown key {quote(name)}. {suggest(elsewhere[0] if elsewhere else name, known)}"
