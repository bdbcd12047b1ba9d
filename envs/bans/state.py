"""The state and constants of the game of bans, as records that compiled rules read by name."""

from typing import Any

import numpy as np

from repgym.envs.bans import features
from repgym.envs.bans.config import BansConfig
from repgym.envs.core import one_record, record
from repgym.envs.core.records import extended
from repgym.envs.score_rules.formula import FORMULA
from repgym.envs.score_rules.interface import FIRST_FAULT
from repgym.envs.score_rules.table import ScoreTable, changes_of, formula_of

TABLES, FORMULA_FORM, PYTHON = range(3)
FORMS = {"tables": TABLES, "formula": FORMULA_FORM, "python": PYTHON}

# `held` is the steps that are left of its ban time, and `told` the condition that it observes. The
# fields from `cheats` on are counts.
PEER = extended(
    np.dtype([("key", "u8")]),
    record(
        integers="state held admitted event clock away condition told cheats whitewashes absences "
        "refusals faults wrong_refusals clean_steps harmless_events offline_steps",
        floats="score earnings",
    ),
)
PARAMS = extended(
    FORMULA,
    record(
        integers="seats form fault first_harmless starts_admitted has_errors has_conditions "
        "burst_event",
        floats="detection false_alarm identity_cost burst_chance burst_steps burst_alarm "
        "outage_chance outage_steps cheat_gain",
    ),
)
# For each event: what it does to a table's score, its share of `cheat_gain`, and its error rate.
EVENT = record(integers="", floats="change worth rate")


def constants_of(config: BansConfig) -> tuple[Any, ...]:
    """The parameters, the events, the transitions, the observations, and the ban thresholds.

    A transition is twice the next state, plus 1 if it starts a timed ban.
    """
    compiled = config.compiled()
    rule, form = compiled.rule, compiled.form(config.horizon)
    table, events = rule.table or ScoreTable(), np.zeros(len(rule.events), dtype=EVENT)
    events["worth"], events["rate"] = compiled.gains(1.0), config.rates_by_event()
    transitions, observations = np.zeros((1, 1), np.int32), np.zeros((1, 1), np.float32)
    lines = np.zeros((1, features.LOOKAHEAD))
    if form == "tables" and (found := compiled.exploration) is not None:
        transitions = (2 * found.successors + found.is_held).astype(np.int32)
        observations = compiled.observations
    elif form == "formula":
        events["change"] = changes_of(table)
        lines = features.ban_thresholds(table, table.penalties[compiled.fault_name])
    derived = vars(formula_of(table)) | {
        "form": FORMS[form],
        "fault": compiled.fault,
        "first_harmless": FIRST_FAULT + len(rule.faults),
        "has_errors": config.has_conditions or events["rate"].any(),
        "has_conditions": config.has_conditions,
        "burst_event": config.event_of_bursts(),
        "hold": rule.hold,
        "starts_admitted": rule.admits(rule.start),
    }
    return one_record(PARAMS, config, derived), events, transitions, observations, lines
