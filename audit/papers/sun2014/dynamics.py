"""Section 3: how direct trust answers a run of ratings."""

from collections.abc import Iterable
from itertools import accumulate

import numpy as np

from repgym.audit.papers.claims import Claim, Group, judge
from repgym.envs.arrays import Floats
from repgym.envs.mechanisms.sun_formulas import (
    HISTORY_WEIGHT,
    Factor,
    adjustment_factor,
    updated_trust,
)

START = 0.5
RUN = 20
ENCOURAGEMENTS: dict[str, Factor] = {"sun-paper": "cosine", "sun": "raised"}


def trust_over(
    ratings: Iterable[float], model: str, history_weight: float = HISTORY_WEIGHT
) -> Floats:
    """Direct trust before any rating, and then after each."""

    def update(trust: float, rating: float) -> float:
        return updated_trust(trust, rating, history_weight, ENCOURAGEMENTS[model])

    return np.array(list(accumulate(ratings, update, initial=START)))


def adjustment(seed: int) -> list[Claim]:
    trusts = [step / 1000 for step in range(1, 1000) if step != 500]
    return [
        judge(
            "adjustment-factor",
            "F is below T when T is below 0.5, and above T when T is above.",
            source="Section 3.2.3, figure 4",
            paper=0,
            measured=sum((adjustment_factor(t) > t) != (t > START) for t in trusts),
            method=f"Exceptions among {len(trusts)} values of T.",
        )
    ]


def responses(seed: int) -> list[Claim]:
    return [claim for model in ENCOURAGEMENTS for claim in _responses_of(model)]


def _responses_of(model: str) -> list[Claim]:
    group: Group = "paper" if model == "sun-paper" else "repair"
    return [
        judge(
            f"encourages-{model}",
            f"Under {model}, good service raises trust.",
            source="Section 3.2.3, figure 5",
            group=group,
            paper=1,
            relation="≥",
            measured=int((np.diff(trust_over([1] * RUN, model)) > 0).sum()),
            method=f"How many of {RUN} perfect ratings in a row raise it.",
        ),
        judge(
            f"punishes-{model}",
            f"Under {model}, a peer that turns malicious soon loses its trust.",
            source="Section 3.2.3, figure 6",
            group=group,
            paper=START,
            relation="≤",
            measured=trust_over([1] * RUN + [0], model)[-1],
            method=f"Trust after {RUN} perfect ratings, and then one of 0.",
        ),
        judge(
            f"forgives-{model}",
            f"Under {model}, a peer that turns honest regains trust.",
            source="Section 3.2.3, figure 6",
            group=group,
            paper=START,
            relation="≥",
            measured=trust_over([0.2] * RUN + [1] * RUN, model)[-1],
            method=f"Trust after {RUN} ratings of 0.2, and then {RUN} perfect ones.",
        ),
    ]
