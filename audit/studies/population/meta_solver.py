"""A symmetric equilibrium of a table of payoffs."""

import numpy as np

from repgym.envs.arrays import Floats

# A smaller share than this is the optimiser's rounding.
MIN_SHARE = 1e-5
GOOD_ENOUGH = 1e-7


def payoffs_against(table: Floats, mixture: Floats) -> Floats:
    """What each strategy earns if the others draw theirs from `mixture`.

    `table[i, j, k, ...]` is the payoff of strategy i against opponents that play j, k and so on.
    """
    while table.ndim > 1:
        table = table @ mixture
    return table


def regret(table: Floats, mixture: Floats) -> float:
    payoffs = payoffs_against(table, mixture)
    return float(payoffs.max() - payoffs @ mixture)


def symmetric_equilibrium(table: Floats) -> Floats:
    """The mixture with the least regret that descents find, from the centre and from each corner.

    Of several equilibria, the first found is taken, and newer strategies come first.
    """
    from scipy.optimize import LinearConstraint, minimize  # Every command would wait for it.

    size = len(table)
    table = (table - table.min()) / (np.ptp(table) or 1)

    def unrest(mixture: Floats) -> float:
        payoffs = payoffs_against(table, mixture)
        return float(np.square(np.maximum(0, payoffs - payoffs @ mixture)).sum())

    centre, found = np.full(size, 1 / size), []
    for start in (centre, *(0.9 * np.eye(size)[::-1] + 0.1 * centre)):
        mixture = minimize(
            unrest,
            start,
            method="SLSQP",
            jac="3-point",
            bounds=[(0, 1)] * size,
            constraints=LinearConstraint(np.ones(size), 1, 1),
            options={"ftol": 1e-18, "maxiter": 300},
        ).x
        mixture = np.where(mixture < MIN_SHARE, 0.0, mixture)
        found.append(mixture / mixture.sum())
        if regret(table, found[-1]) < GOOD_ENOUGH:
            break
    best: Floats = min(found, key=lambda mixture: regret(table, mixture))
    return best
