"""Sun, Yu, Zhang and Jiang (2014): trust with encouragement and punishment."""

from repgym.audit.papers.claims import Paper
from repgym.audit.papers.sun2014 import dynamics, market

PAPER = Paper(
    citation="Sun, Yu, Zhang and Jiang (2014), “Computational model based on the reputation "
    "incentive and punishment mechanism in P2P environments”",
    caveat="Our copy of the paper lacks its figures, so we drew them from the text, on ratings we "
    "chose. sun-paper is the model as printed, and sun repairs its encouragement. The paper does "
    "not say how a requester finds its partner; here it takes the most trusted of ten. streak "
    "stands in for RRM, whose formulas we lack.",
    experiments=(
        dynamics.adjustment,
        dynamics.responses,
        market.success,
        market.cache,
        dynamics.figures,
    ),
)
