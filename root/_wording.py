"""Helpers for wording messages. They import no library, so that a command starts quickly."""

import json
from collections.abc import Iterable, Sequence

MAX_QUOTE_LENGTH = 60


def printable(text: str) -> str:
    """The text with its control codes spelled out."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def quote(value: object) -> str:
    """Show a user's value in a message: on one line, shortened, with control codes escaped."""
    text = printable(json.dumps(value, ensure_ascii=False, default=str))
    return text if len(text) <= MAX_QUOTE_LENGTH else f"{text[: MAX_QUOTE_LENGTH - 2]}…{text[-1]}"


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them all."""
    import difflib  # Every command loads this module, and few need that one.

    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower()[:MAX_QUOTE_LENGTH], names, n=1)
    if nearest:
        return f'Did you mean "{nearest[0]}"?'
    return f"Choose from: {', '.join(names)}."


def unknown_key(name: str, known: Sequence[str]) -> str:
    """The message for an unknown key. If it only lacks its table's prefix, that is suggested."""
    elsewhere = [key for key in known if key.endswith(f".{name}")]
    return f"unknown key {quote(name)}. {suggest(elsewhere[0] if elsewhere else name, known)}"
