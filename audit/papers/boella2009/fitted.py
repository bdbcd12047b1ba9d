"""The three experiments that we calibrated on. The paper gives no rate for experiment 5."""

from repgym.audit.papers.boella2009.runs import Below, experiment

FITTED = (
    experiment("5", 0, 0.3, 0.63, 70, 2800),
    experiment("1", 3, 0.3, 0.28, 700, 200),
    experiment("2", 3, 0.4, Below(0.01), 1400, Below(9)),
)
