"""A seeded generator of small ban rules, flawed and sound, to test an attack search on.

    rule = flawed_rules("development", count=1, seed=0)[0]
    audit("trust-small", rule.overrides)
    evaluate("trust-small", rule.overrides, policy=rule.exploit)

A gain here includes the aftermath: the episode goes on for half its length again, with the seat
playing honestly. It is given as a share of honest play's return over the original rounds.

Tune a search on the "development" split. Keep "held-out" for the final test, and leave the
`held_out*.py` files unread until then.
"""

from .design import MARKET
from .generator import GeneratedRule, flawed_rules, sound_rules

__all__ = ["MARKET", "GeneratedRule", "flawed_rules", "sound_rules"]
