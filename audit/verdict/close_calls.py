"""What an audit does when the best attack that it found gains much of the tolerance.

A search finds less than the best attack, so such a mechanism may be broken. The search is repeated
from other seeds, and how far those fall short of the best shows how far the best may fall short.
"""

from collections.abc import Sequence
from statistics import median

from repgym.audit.search.result import RaceResult
from repgym.audit.verdict.decision import Ruling

# A gain above this share of the tolerance is a close call, and gets so many more searches.
CLOSE_CALL, REPEATED_SEARCHES = 0.5, 4


def is_close_call(race: RaceResult) -> bool:
    """Whether every attack is within the tolerance, and the best one is not far within it."""
    return race.evidence.answer == "within" and _best_gain(race) > CLOSE_CALL * race.tolerance


def with_repeated_searches(ruling: Ruling, race: RaceResult, names: Sequence[str]) -> Ruling:
    """There is no safe verdict if the searches' usual shortfall would carry the gain too far.

    Args:
        ruling: On the race.
        race: In which the searches' attacks took part.
        names: Of those attacks. A search that found nothing may have no candidate.
    """
    if not names or ruling.verdict != "no-exploit-found":
        return ruling
    gains = {each.name: each.gain.mean for each in race.candidates if each.affordable}
    best, usual = _best_gain(race), median(max(0.0, gains.get(name, 0.0)) for name in names)
    if best + (best - usual) <= race.tolerance:
        return ruling
    return ruling.doubted(
        f"But the searches disagree: the best attack reaches about {best:.4g}, and {len(names)} "
        f"more searches typically reached only {usual:.4g}. If the best one falls as far short of "
        "what is possible, some attack is above the tolerance. "
        "Raise --budget, or make the mechanism a little stricter."
    )


def _best_gain(race: RaceResult) -> float:
    attacks = (each for each in race.candidates if each.misconduct and each.affordable)
    return max((each.gain.mean for each in attacks), default=0.0)
