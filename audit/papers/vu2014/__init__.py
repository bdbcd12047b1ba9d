"""Vu, Zhang and Aberer (2014): the identity premium."""

from repgym.audit.papers.claims import Paper
from repgym.audit.papers.vu2014 import figures, honesty, inefficiency, risk

PAPER = Paper(
    citation="Vu, Zhang and Aberer (2014), “Using Identity Premium for Honesty Enforcement and "
    "Whitewashing Prevention”",
    caveat="Our copy has lost its Greek letters and its figures. The paper premium, which takes "
    "ξ/γ off at each sale, is our first reading of equations 2 and 3. They may have ξ/λ or λξ/γ "
    "instead, and our copy cannot settle it. The derived premium takes off ξ, "
    "which is what inequality A.6 requires. The figures are drawn from their captions.",
    experiments=(
        honesty.varying_bids,
        honesty.one_price,
        honesty.lifetimes,
        inefficiency.zero_inefficiency,
        inefficiency.long_run_loss,
        inefficiency.abandoned_market,
        risk.comparison,
        risk.chance_of_a_cheat,
        figures.trends,
    ),
    figures=figures.draw,
)
