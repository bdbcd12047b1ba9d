"""The adaptive offer to newcomers (Gupta and Singh 2013)."""

from repgym.envs.core import require_ordered, rule

# Reports that cancel exactly leave rounding errors, which would pass for a level at its peak.
MIN_LEVEL = 1e-9
# In floats, a reputation of 0.3 is below the line between 0.2 and 0.4.
TIE = 1e-12


@rule
def reaches(value: float, bar: float) -> bool:
    return value >= bar * (1.0 - TIE)


@rule
def adaptive_offer(level: float, peak: float, floor: float, ceiling: float) -> float:
    """Reputation offered to a newcomer (equation 24)."""
    if peak == 0.0:  # No whitewashing in the window. The paper leaves this undefined.
        return ceiling
    return floor if reaches(level, peak) else max(floor, (1.0 - level / peak) ** 2 * ceiling)


@rule
def whitewash_level(reports: float, neighbour_degrees: int) -> float:
    """Unexplained arrivals, as a share of the neighbours' neighbours (equation 23)."""
    level = reports / max(1, neighbour_degrees)
    return level if level >= MIN_LEVEL else 0.0


def require_ordered_offers(lowest: float, highest: float) -> None:
    require_ordered(min_initial_reputation=lowest, max_initial_reputation=highest)
