"""Vu, Zhang and Aberer (2014): the identity premium."""

from repgym.audit.papers.claims import Paper
from repgym.audit.papers.vu2014 import costs, figures, honesty

PAPER = Paper(
    citation="Vu, Zhang and Aberer (2014), “Using Identity Premium for Honesty Enforcement and "
    "Whitewashing Prevention”",
    caveat="Our copy of the paper lacks its Greek letters and its figures. premium=paper, which "
    "takes ξ/γ off at each sale, is our first reading of equations 2 and 3. They may have ξ/λ or "
    "λξ/γ instead, and our copy cannot settle it. premium=derived takes off ξ, which is what "
    "inequality A.6 requires. We drew the figures from their captions.",
    experiments=(
        honesty.varying_bids,
        honesty.one_price,
        honesty.lifetimes,
        costs.zero_inefficiency,
        costs.long_run_loss,
        costs.abandoned_market,
        costs.comparison,
        costs.chance_of_a_cheat,
        figures.trends,
    ),
)
