"""Gupta and Singh (2013): the adaptive newcomer reputation."""

from repgym.audit.papers.claims import Paper
from repgym.audit.papers.gupta2013 import entry_timing, figures, networks, payoffs, policies

PAPER = Paper(
    citation="Gupta and Singh (2013), “Avoiding Whitewashing in Unstructured Peer-to-Peer Resource "
    "Sharing Network”",
    caveat="Our copy has lost its figures, and its text gives no number from figures 3 to 6. They "
    "are drawn from the text, which says that very few nodes whitewash in the end. We read that as "
    f"at most {networks.VERY_FEW:.0%}, a tenth of those that would. The order of a round decides "
    "it, and the text allows three.",
    experiments=(
        payoffs.totals,
        payoffs.break_even_rounds,
        payoffs.best_exponents,
        entry_timing.mixed_payoffs,
        entry_timing.equilibria,
        networks.scale_free,
        networks.regular,
        networks.other_orders,
        policies.comparison,
    ),
    figures=figures.draw,
)
