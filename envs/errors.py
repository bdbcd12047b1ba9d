"""The error that bad input raises, and helpers for wording it."""

import sys
import warnings

from repgym._wording import printable, quote, suggest

__all__ = ["InputError", "InputWarning", "printable", "quote", "suggest", "warn"]


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the way out."""


class InputWarning(UserWarning):
    """Something the user gave is used, and may not do what they meant."""


def warn(message: str) -> None:
    """Issue an `InputWarning` from the user's own line, so that each call site is warned once."""
    frame, level = sys._getframe(), 1
    inside = ("repgym.", "contextlib")  # contextlib wraps some public functions.
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)
