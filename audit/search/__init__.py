"""Steps 1 to 3 of an audit: train the contenders, choose the baseline, and test the attacks."""

from repgym.audit.search.findings import Findings, best_of
from repgym.audit.search.selection import Search

__all__ = ["Findings", "Search", "best_of"]
