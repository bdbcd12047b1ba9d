"""The norms game's state and constants, as records that compiled rules read by name."""

from typing import NamedTuple

from repgym.envs.arrays import Integers, Records
from repgym.envs.core import one_record, record, world_record
from repgym.envs.norms.config import NormsConfig

# One random stream for each purpose. Renumbering them would change the rules of norms_v0.
FIRST_REPUTATIONS = 0
MEETINGS, EXECUTIONS, ASSESSMENTS = range(3)
# The heads.
GIVE, WHITEWASH = range(2)
# The recipient of a peer that is no donor.
NOBODY = -1

# `recipient`, `recipient_reputation` and `help_is_due` are of the coming round.
PEER = record(integers="reputation recipient recipient_reputation help_is_due", floats="earnings")
SEAT = record(
    integers="meetings due_gifts withheld undue_gifts whitewashes bad_rounds misbehaved", floats=""
)
TOTALS = record(integers="meetings gifts good_rounds", floats="")
WORLD = world_record(now=record(integers="good_peers", floats=""), totals=TOTALS)
PARAMS = record(
    integers="seats peers coalition newcomer",
    floats="donor_chance benefit cost execution_error assessment_error identity_cost "
    "settled_good_share",
)


class Tables(NamedTuple):
    """The parameters, and the norm as `Norm.assessments` and `Norm.actions` give it."""

    params: Records
    assessments: Integers
    actions: Integers


def tables_of(config: NormsConfig) -> Tables:
    norm = config.resolved_norm
    return Tables(one_record(PARAMS, config, {}), norm.assessments, norm.actions)
