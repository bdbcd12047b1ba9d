"""The experiments that were held out of the calibration, which must not import this module."""

from repgym.audit.papers.boella2009.runs import Below, Experiment, experiment
from repgym.envs.forgery.config import ForgeryConfig

PREDICTED = (
    experiment("3", 4, 0.3, 0.12, 1200, 40),
    experiment("6", 2, 0.4, 0.16, 900, 100),
    experiment("4", 8, 0.3, 0.007, 1300, Below(7)),
    experiment("1-comeback", 3, 0.3, 0.41),
    experiment("2-comeback", 3, 0.4, Below(0.01)),
    experiment("3-comeback", 4, 0.3, 0.12),
)


def threefold() -> Experiment:
    """Experiment 1 with three times the peers, links and files. Each file keeps as many owners."""
    usual = ForgeryConfig()
    tripled = ("peers", "initial_files", "new_files", "files_in_demand")
    return Experiment(
        "1-threefold",
        {key: 3 * getattr(usual, key) for key in tripled}
        | {key: getattr(usual, key) / 3 for key in ("owner_share", "goal_share")},
    )
