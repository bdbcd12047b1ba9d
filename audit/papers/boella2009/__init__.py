"""Boella, Remondino and Tornese (2009): the punishment chain."""

from repgym.audit.papers.boella2009 import outcomes
from repgym.audit.papers.claims import Paper

PAPER = Paper(
    citation="Boella, Remondino and Tornese (2009), “Simulating the Human Factor in Reputation "
    "Management Systems for P2P Networks”",
    caveat="Our copy of the paper lacks its table of parameters. We calibrated the missing ones on "
    "experiments 5, 1 and 2 and then froze them, so those results are fitted and the rest are "
    "predicted. The text gives both 100 peers and 50, and we take 100.",
    experiments=(outcomes.experiments,),
)
