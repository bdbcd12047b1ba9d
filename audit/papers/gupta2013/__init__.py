"""Gupta and Singh (2013): the adaptive newcomer reputation."""

from repgym.audit.papers.claims import Paper
from repgym.audit.papers.gupta2013 import entry_timing, networks, payoffs

PAPER = Paper(
    citation="Gupta and Singh (2013), “Avoiding Whitewashing in Unstructured Peer-to-Peer Resource "
    "Sharing Network”",
    caveat="Our copy of the paper lacks its figures, and its text gives no number from figures 3 "
    "to 6. We drew them from the text, which says that very few nodes whitewash in the end. We "
    f"read that as at most {networks.VERY_FEW:.0%}, a tenth of those that would at first. The "
    "result depends on the order of events within a round, and the text allows three orders.",
    experiments=(
        payoffs.totals,
        payoffs.break_even_rounds,
        payoffs.best_exponents,
        entry_timing.mixed_payoffs,
        entry_timing.equilibria,
        networks.scale_free,
        networks.regular,
        networks.other_orders,
        networks.comparison,
        payoffs.figures,
    ),
)
