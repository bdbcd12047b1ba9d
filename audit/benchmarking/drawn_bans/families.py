"""Families of ban rules, each split by a seed into rules for training and rules for the test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Literal

from repgym.audit.benchmarking.drawn_bans.rules import (
    Absence,
    Amnesty,
    BanRule,
    BlindSpot,
    Epochs,
    Strikes,
    Tenure,
    Window,
)
from repgym.audit.evaluation.sample import derived_seed
from repgym.envs.core import Feature

Part = Literal["training", "test"]
TEST_SHARE = 0.25
SHOWN = {
    "strikes": "How many strikes ban.",
    "run": "The good steps that take a strike off.",
    "ban": "The steps for which a ban lasts.",
    "period": "The steps over which faults are counted.",
    "allowance": "The faults that are allowed in that time.",
    "lead": "The steps from a notice to its amnesty.",
    "notice": "1 in the step in which an amnesty is announced.",
}


@dataclass(frozen=True)
class Family:
    """Every rule of one kind with these constants. A peer sees the features that are `shown`."""

    kind: type[BanRule]
    constants: Mapping[str, Sequence[int]] = field(hash=False)
    shown: tuple[str, ...] = ()

    @property
    def features(self) -> tuple[Feature, ...]:
        highs = (max(self.constants.get(name, [1])) for name in self.shown)
        return tuple(
            Feature(n, 0, high, SHOWN[n]) for n, high in zip(self.shown, highs, strict=True)
        )

    def rules(self, part: Part, seed: int) -> list[BanRule]:
        """Those of one part. The two parts of a seed have no rule in common."""
        every = sorted(product(*self.constants.values()), key=lambda v: derived_seed(seed, str(v)))
        held_out = round(TEST_SHARE * len(every))
        chosen = every[:held_out] if part == "test" else every[held_out:]
        return [self.kind(**dict(zip(self.constants, each, strict=True))) for each in chosen]


def _from(first: int, last: int) -> range:
    return range(first, last + 1)


STRIKES, QUOTA = ("strikes", "run"), ("period", "allowance")
FAMILIES = {
    "strikes": Family(Strikes, {"strikes": _from(2, 5), "run": _from(3, 14)}, STRIKES),
    "many-strikes": Family(Strikes, {"strikes": _from(5, 9), "run": _from(3, 10)}, STRIKES),
    "slow-strikes": Family(Strikes, {"strikes": _from(2, 3), "run": _from(20, 39)}, STRIKES),
    "timed-bans": Family(
        Strikes,
        {"strikes": _from(3, 6), "run": (3, 5, 8), "ban": (1, 2, 4, 8, 16, 32)},
        (*STRIKES, "ban"),
    ),
    "window": Family(Window, {"period": _from(8, 19), "allowance": _from(1, 3)}, QUOTA),
    "epochs": Family(Epochs, {"period": _from(15, 29), "allowance": _from(1, 4)}, QUOTA),
    "amnesty": Family(Amnesty, {"period": _from(30, 49), "moment": (10, 19, 28)}),
    "notice": Family(
        Amnesty,
        {"period": (30, 35, 40, 45), "moment": (20, 28), "lead": _from(4, 12)},
        ("notice", "lead"),
    ),
    "tenure": Family(Tenure, {"tenure": _from(40, 59), "spell": _from(2, 4)}),
    "absence": Family(Absence, {"strikes": _from(5, 12), "rest": _from(3, 6)}),
    "secret-run": Family(Strikes, {"strikes": (2,), "run": _from(1, 16), "ban": _from(3, 5)}),
    "secret-allowance": Family(
        Epochs, {"period": (20,), "allowance": _from(1, 12), "ban": _from(12, 15)}
    ),
    "secret-moment": Family(Amnesty, {"period": (8,), "moment": _from(0, 7), "ban": _from(2, 6)}),
    "secret-fault": Family(BlindSpot, {"overlooked": _from(0, 3), "ban": _from(15, 24)}),
    "secret-rest": Family(Absence, {"strikes": (6,), "rest": _from(1, 6), "ban": _from(16, 21)}),
}
