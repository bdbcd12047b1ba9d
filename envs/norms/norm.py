"""A social norm: how it judges a donor, whom it asks a donor to help, and what it is called."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from repgym.envs.arrays import Integers
from repgym.envs.errors import InputError, quote, suggest

BAD, GOOD = 0, 1
REFUSE, HELP = 0, 1
REPUTATIONS, ACTIONS = ("bad", "good"), ("refuse", "help")

# The donor's reputation and the recipient's, in the order in which a code lists them.
MEETINGS = tuple(itertools.product(("good", "bad"), repeat=2))
ASSESSMENT_KEYS = tuple(
    f"{donor}_{verb}_{recipient}" for donor, recipient in MEETINGS for verb in ("helps", "refuses")
)
ACTION_KEYS = tuple(f"{donor}_meets_{recipient}" for donor, recipient in MEETINGS)
ENTRY_KEYS = (*ASSESSMENT_KEYS, *ACTION_KEYS)
# C and D are the field's letters for helping (cooperation) and refusing (defection).
WORDS = {"G": "good", "B": "bad", "C": "help", "D": "refuse"}
LETTERS = {word: letter for letter, word in WORDS.items()}
CODE = re.compile("[GB]{8}-[CD]{4}")

LEADING_EIGHT = {
    "L1": "GBGGGBGB-CDCC",
    "L2": "GBBGGBGB-CDCC",
    "L3": "GBGGGBGG-CDCD",
    "L4": "GBGGGBBG-CDCD",
    "L5": "GBBGGBGG-CDCD",
    "L6": "GBBGGBBG-CDCD",
    "L7": "GBGGGBBB-CDCD",
    "L8": "GBBGGBBB-CDCD",
}
NAMED = LEADING_EIGHT | {
    "standing": LEADING_EIGHT["L1"],
    "consistent-standing": LEADING_EIGHT["L2"],
    "simple-standing": LEADING_EIGHT["L3"],
    "stern-judging": LEADING_EIGHT["L6"],
    "staying": LEADING_EIGHT["L7"],
    "judging": LEADING_EIGHT["L8"],
    "image-scoring": "GBGBGBGB-CDCD",
    "shunning": "GBBBGBBB-CDCD",
}


@dataclass(frozen=True)
class Norm:
    """An assessment rule and an action rule.

    Attributes:
        code: A letter for each of `ENTRY_KEYS`, with a dash before those of the action rule.
    """

    code: str

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a norm.

        Args:
            text: Its name or its code.

        Returns:
            The norm.

        Raises:
            InputError: If the text is neither.
        """
        if not CODE.fullmatch(code := NAMED.get(text, text)):
            raise InputError(
                f"unknown norm {quote(text)}. {suggest(text, NAMED)} A norm is written out as "
                f"eight of G and B, a dash, and four of C and D, as in {NAMED['L3']}."
            )
        return cls(code)

    @classmethod
    def from_entries(cls, entries: Mapping[str, str]) -> Self:
        """Put a norm together.

        Args:
            entries: The word for each of `ENTRY_KEYS`.

        Returns:
            The norm.
        """
        parts = (ASSESSMENT_KEYS, ACTION_KEYS)
        return cls("-".join("".join(LETTERS[entries[key]] for key in keys) for keys in parts))

    @property
    def entries(self) -> dict[str, str]:
        """The word for each of `ENTRY_KEYS`."""
        letters = self.code.replace("-", "")
        return {key: WORDS[letter] for key, letter in zip(ENTRY_KEYS, letters, strict=True)}

    @property
    def assessments(self) -> Integers:
        """A donor's new reputation, `[its old one, the recipient's, what it did]`."""
        return _table(self.code[:8], "G").reshape(2, 2, 2)

    @property
    def actions(self) -> Integers:
        """What a donor is asked to do, `[its reputation, the recipient's]`."""
        return _table(self.code[9:], "C").reshape(2, 2)

    @property
    def mirror_image(self) -> Self:
        """The same norm, with the words good and bad exchanged."""
        opposite = {"good": "bad", "bad": "good"}

        def mirrored(text: str) -> str:
            return "_".join(opposite.get(word, word) for word in text.split("_"))

        return self.from_entries(
            {mirrored(key): mirrored(word) for key, word in self.entries.items()}
        )

    @property
    def leading_name(self) -> str | None:
        """Which of the leading eight it or its mirror image is, if any."""
        codes = self.code, self.mirror_image.code
        return next((name for name, code in LEADING_EIGHT.items() if code in codes), None)

    @property
    def title(self) -> str:
        """Its names, such as "L6 (stern-judging)", or else its code."""
        for norm, prefix in ((self, ""), (self.mirror_image, "the mirror image of ")):
            if names := [name for name, code in NAMED.items() if code == norm.code]:
                return prefix + names[0] + "".join(f" ({name})" for name in names[1:])
        return self.code


def _table(letters: str, one: str) -> Integers:
    """A code lists good before bad and helping before refusing, which is from 1 down to 0."""
    return np.array([letter == one for letter in reversed(letters)], dtype=np.int64)


def every_norm() -> Iterator[Norm]:
    """List the design space.

    Returns:
        Each of the 256 assessment rules with each of the 16 action rules.
    """
    for assessments in itertools.product("GB", repeat=len(ASSESSMENT_KEYS)):
        for actions in itertools.product("CD", repeat=len(ACTION_KEYS)):
            yield Norm(f"{''.join(assessments)}-{''.join(actions)}")
