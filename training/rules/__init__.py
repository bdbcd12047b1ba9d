"""The rule search: short lists of readable rules, found by racing, probing and mutation."""

from repgym.training.rules.search import search_rules

__all__ = ["search_rules"]
