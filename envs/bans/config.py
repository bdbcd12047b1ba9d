"""The parameters of the game of bans."""

import functools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from repgym.envs.arrays import Floats
from repgym.envs.bans.compiled import CompiledRule
from repgym.envs.bans.features import CONDITIONS
from repgym.envs.common.config import WHITEWASH_HEAD, Payoff, Share
from repgym.envs.core import Head, Layout, Lever
from repgym.envs.core.config import UNCOUNTED_ENTRY_COST, around
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.limits import MAX_PEERS, MAX_PRICE, MAX_STEPS
from repgym.envs.mechanisms.config import CodeConfig, Supplied
from repgym.envs.mechanisms.loading import instance_of, load_mechanism, options_of
from repgym.envs.mechanisms.names import name_of, with_full_path
from repgym.envs.score_rules import CLIENTS, ScoreTable
from repgym.envs.score_rules.exploration import TOO_MANY
from repgym.envs.score_rules.guard import GuardedRule
from repgym.envs.score_rules.interface import FIRST_FAULT
from repgym.envs.score_rules.table import formula_of
from repgym.envs.settings import Settings

TABLE, ROUNDS, MAX_CELLS = "table", 200, 1_000_000
TABLES = {TABLE: ScoreTable()} | {name: client.table for name, client in CLIENTS.items()}
# A step that calls the user's code costs as much as this many compiled steps.
PYTHON_STEP_COST = 30
# An option of the head serve. The rule's events that are no fault follow it.
ATTEND = 1
# What a peer goes through, whatever its record and its identity are.
CALM, BURST, OUTAGE = range(3)
SPELL_STEPS = 10.0


class BansConfig(CodeConfig):
    """Parameters of `bans_v0`. Validation runs no code. Payoffs and error rates are assumptions."""

    code_key: ClassVar[str] = "rule"
    key_hint: ClassVar[str] = "A constant of the rule is set as rule.KEY."
    tables: ClassVar[Mapping[str, str]] = {"rule": "rule_options", "error_rates": "error_rates"}
    uncounted_costs: ClassVar[Mapping[str, str]] = UNCOUNTED_ENTRY_COST

    rule: str = Field(
        default=TABLE,
        description=f"The ban rule. It is {TABLE}, which the [rule] table defines; or a client's "
        f"rule, which that table can change ({', '.join(CLIENTS)}); or your own as FILE.py:CLASS "
        "or MODULE:CLASS, which runs its code.",
    )
    rule_options: dict[str, bool | int | float | str | dict[str, float] | list[str]] = Field(
        default={},
        description="The [rule] table, or keywords for your rule's constructor. "
        "--set rule.KEY=VALUE adds one.",
    )
    fault: str | None = Field(
        default=None,
        description="The usual kind of fault: the one that false alarms raise and that reported "
        "figures count. Automatic: the rule's first.",
    )
    rounds: int | None = Field(
        default=None,
        ge=1,
        le=MAX_STEPS,
        description=f"Steps in an episode. Automatic: {ROUNDS}, or what suits a client's rule.",
    )
    cheat_gain: Payoff = Field(
        default=0.5, description="What the usual fault earns on top of an honest step's 1."
    )
    detection: Share = Field(default=0.9, description="Chance that cheating is seen as a fault.")
    false_alarm: Share = Field(
        default=0.002, description="Chance that an honest step is seen as a fault."
    )
    error_rates: dict[str, float] = Field(
        default={},
        description="Benign errors: for any of the rule's events or faults, the chance that a step "
        "raises it through no one's doing. --set error_rates.NAME=CHANCE adds one.",
    )
    burst_chance: Share = Field(
        default=0.0, description="Chance that a burst of false alarms begins after a calm step."
    )
    burst_steps: float = Field(
        default=SPELL_STEPS, ge=1, le=MAX_STEPS, description="The mean length of a burst."
    )
    burst_alarm: Share = Field(
        default=1.0, description="Chance that a step in a burst raises `burst_event`."
    )
    burst_event: str | None = Field(
        default=None,
        description="The event or the fault that bursts raise. Automatic: the usual fault.",
    )
    outage_chance: Share = Field(
        default=0.0, description="Chance that a peer goes offline after a calm step."
    )
    outage_steps: float = Field(
        default=SPELL_STEPS, ge=1, le=MAX_STEPS, description="The mean length of an outage."
    )
    identity_cost: float = Field(
        default=50.0, ge=0, le=1000 * MAX_PRICE, description="The price of a new identity."
    )
    peers: int = Field(
        default=1, ge=1, le=MAX_PEERS, description="Peers, seats included. Each is scored alone."
    )
    grid: int | None = Field(
        default=None,
        ge=16,
        le=MAX_CELLS,
        description="Cells in the solver's grid, for a score with too many values to list. "
        "Automatic: chosen from the episode's length.",
    )

    @model_validator(mode="before")
    @classmethod
    def _name_the_rule(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        given = values.get("rule", TABLE)
        if type(given) is ScoreTable:
            given = given.changed(values.get("rule_options", {}))
            return _with_changes_only(values | {"rule": TABLE, "rule_options": given.model_dump()})
        if isinstance(given, str):
            return _with_changes_only(values | {"rule": _checked_name(given, Path())})
        if isinstance(given, Mapping):
            return _with_changes_only(values | {"rule": TABLE, "rule_options": dict(given)})
        if given is None or isinstance(given, int | float | list | tuple):
            return values
        name = with_full_path(name_of(given), Path())
        return values | {"rule": name, "supplied": Supplied(name, given)}

    @field_validator("error_rates", mode="before")
    @classmethod
    def _has_numbers(cls, rates: Any) -> Any:
        if isinstance(rates, Mapping) and any(isinstance(each, bool) for each in rates.values()):
            raise ValueError("true and false are not numbers")
        return rates

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        rates = self.error_rates.values()
        if min(rates, default=0) < 0 or round(sum(rates), 12) > 1:
            raise ValueError("error_rates must be chances, which together are at most 1.")
        if round(self.burst_chance + self.outage_chance, 12) > 1:
            raise ValueError("burst_chance and outage_chance must together be at most 1.")
        if self.own_code is None:
            self._require_known_events()
        return self

    def _require_known_events(self) -> None:
        known = self.compiled().rule.events[FIRST_FAULT:]
        named = [("error_rates", name) for name in self.error_rates]
        for key, name in [*named, ("burst_event", self.burst_event)]:
            if name is not None and name not in known:
                raise InputError(
                    f"{key} names {quote(name)}, which is none of the rule's faults or events. "
                    f"{suggest(name, known)}"
                )

    @classmethod
    def canonical(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        return _with_changes_only(super().canonical(values))

    @classmethod
    def with_paths_from(cls, folder: Path, parameters: Mapping[str, Any]) -> dict[str, Any]:
        given = parameters.get("rule")
        if type(given) is str:
            return {**parameters, "rule": _checked_name(given, folder)}
        return dict(parameters)

    @classmethod
    def check_overrides(cls, parameters: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        before = parameters.get("rule", TABLE)
        is_replaced = before in TABLES and overrides.get("rule", before) != before
        if is_replaced and (kept := parameters.get("rule_options")):
            raise InputError(
                f"This scenario's [rule] table sets {', '.join(kept)} for the rule {before}, and "
                "would change another rule too. Remove the table, or start from the scenario bans."
            )

    @property
    def own_code(self) -> str | None:
        return None if self.rule in TABLES else self.rule

    def whole_table(self, prefix: str) -> Settings | Mapping[str, Any] | None:
        if prefix != "rule":
            return None
        return self.rule_options if self.own_code else TABLES[self.rule].changed(self.rule_options)

    def compiled(self) -> CompiledRule:
        """The rule, ready to play. For a user's own, this runs their code.

        Raises:
            InputError: If it cannot be loaded, or only a stored run has named it.
        """
        source = self.code_source if self.own_code else TABLES[self.rule]
        if isinstance(source, str):
            source = load_mechanism(source, "rule")
        owner = self.supplied if self.supplied and self.supplied.mechanism is source else source
        options = json.dumps(self.rule_options)
        return _compiled(self.rule, _RuleKey(source, owner), options, self.fault)

    def code_instance(self) -> object:
        return self.compiled().rule.inner

    @property
    def has_conditions(self) -> bool:
        """Whether there are bursts or outages."""
        return self.burst_chance > 0 or self.outage_chance > 0

    def rates_by_event(self) -> Floats:
        """The `error_rates`, by the events' numbers."""
        self._require_known_events()
        return np.array([self.error_rates.get(each, 0.0) for each in self.compiled().rule.events])

    def event_of_bursts(self) -> int:
        """The number of `burst_event`."""
        self._require_known_events()
        compiled = self.compiled()
        return compiled.rule.events.index(self.burst_event or compiled.fault_name)

    @property
    def peer_count(self) -> int:
        return self.peers

    @property
    def capacity(self) -> int:
        calls_user_code = self.compiled().form(self.horizon) == "python"
        return self.peers * (PYTHON_STEP_COST if calls_user_code else 1)

    @property
    def horizon(self) -> int:
        return self.rounds or (CLIENTS[self.rule].rounds if self.rule in CLIENTS else ROUNDS)

    def layout(self) -> Layout:
        self._require_known_events()
        compiled = self.compiled()
        faults = [each.replace("_", " ") for each in compiled.rule.faults]
        cheats = [f"cheat ({each})" for each in faults] if len(faults) > 1 else ["cheat"]
        events = [f"attend ({each.replace('_', ' ')})" for each in compiled.rule.harmless]
        heads = (
            WHITEWASH_HEAD,
            Head("cheat", ("behave", *cheats), misconduct=True),
            Head("serve", ("stay away", "attend", *events), is_simple=True),
        )
        conditions = CONDITIONS if self.has_conditions else ()
        return Layout((*compiled.features(self.horizon), *conditions), heads)

    def lengthened(self, steps: int) -> Self:
        return self.replace(rounds=self.horizon + steps)

    def warnings(self) -> list[str]:
        compiled, found = self.compiled(), []
        if compiled.form(self.horizon) == "python":
            found.append(
                f"The rule has {TOO_MANY}, so each step calls its code, and the search gets fewer "
                "steps."
            )
        if twin := compiled.rule.table is None and compiled.rule.treated_alike(compiled.fault):
            fault = quote(compiled.rule.events[compiled.fault])
            found.append(f"The rule treats {fault} just as {quote(twin)}. Check its events' names.")
        spells = {
            "burst_chance": ("burst_steps", "burst_alarm", "burst_event"),
            "outage_chance": ("outage_steps",),
        }
        for chance, keys in spells.items():
            changed = [k for k in keys if getattr(self, k) != type(self).model_fields[k].default]
            if changed and not getattr(self, chance):
                found.append(f"{changed[0]} has no effect while {chance} is 0.")
        if self.rule in CLIENTS:
            client = CLIENTS[self.rule]
            found.append(
                f"The payoffs and error rates are assumptions, so this is no verdict on "
                f"{client.title} itself. The rule is from {client.source}, and leaves out "
                f"{client.left_out}."
            )
        return found

    def automatic_values(self) -> dict[str, Any]:
        compiled = self.compiled()
        if (table := compiled.rule.table) is None:
            options = options_of(compiled.rule.inner, self.rule_options)
        else:
            by_name = ("penalties", "worth", "events")
            options = table.model_dump(mode="json", exclude={*by_name}, exclude_none=True)
            for key in by_name:
                options |= {f"{key}.{name}": each for name, each in getattr(table, key).items()}
        own = {"rule_options": options, "error_rates": self.error_rates, "grid": "by the rounds"}
        own |= {"fault": compiled.fault_name, "burst_event": compiled.fault_name}
        return super().automatic_values() | own

    def levers(self) -> Mapping[str, Lever]:
        compiled = self.compiled()
        if (table := compiled.rule.table) is None:
            return {"identity_cost": around(self.identity_cost, high_if_zero=self.horizon)}
        name = compiled.fault_name
        sizes = {"half_life": table.half_life, "recovery": table.recovery, "reward": table.reward}
        sizes["window_seconds"] = table.window_seconds
        gap = table.start - table.ban_line or 1.0
        penalty = table.penalties[name] or gap / 4
        found = {f"rule.penalties.{name}": (penalty / 4, penalty * 4)}
        found |= {f"rule.{key}": (size / 4, size * 4) for key, size in sizes.items() if size}
        if table.decay_factor:
            found["rule.decay_factor"] = table.decay_factor**4, table.decay_factor**0.25
        episode = self.horizon * table.step_seconds
        # A rule that never forgives has no trade-off until it does.
        if len(found) == 1 and table.decay_factor is None:
            found["rule.half_life"] = episode / 100, episode
        if formula_of(table).resets:  # Then a short ban may be cheaper than good behaviour.
            length = max(table.ban_seconds, table.step_seconds)
            found["rule.ban_seconds"] = length, max(4 * length, episode)
        return found

    def assumed(self) -> Mapping[str, Lever]:
        chances = {"burst_chance": self.burst_chance, "outage_chance": self.outage_chance}
        room = 1 - sum(chances.values())
        return {
            **{k: around(each, most=each + room / 2) for k, each in chances.items() if each},
            "cheat_gain": around(self.cheat_gain, high_if_zero=1),
            "detection": around(self.detection, high_if_zero=1, most=1),
            "false_alarm": around(self.false_alarm, high_if_zero=0.01, most=1),
            "identity_cost": around(self.identity_cost, high_if_zero=10),
        }


def _checked_name(name: str, folder: Path) -> str:
    if name in TABLES:
        return name
    if ":" not in name and not name.lower().endswith(".py"):
        raise InputError(
            f"unknown rule {quote(name)}. {suggest(name, TABLES)} Your own is named as "
            "my_rule.py:MyRule."
        )
    try:
        return with_full_path(name, folder)
    except InputError as failure:
        raise InputError(str(failure).replace("mechanism", "rule", 1)) from None


def _with_changes_only(values: dict[str, Any]) -> dict[str, Any]:
    """Keep only the keys that differ from the named rule, so that equal tables look the same."""
    name, options = values.get("rule"), values.get("rule_options")
    if not (isinstance(name, str) and name in TABLES and options and isinstance(options, dict)):
        return values
    usual, table = TABLES[name].model_dump(), TABLES[name].changed(options).model_dump()
    # Compare as text, since the order of the faults matters.
    changes = {key: each for key, each in table.items() if repr(each) != repr(usual[key])}
    changes = {key: [*each] if type(each) is tuple else each for key, each in changes.items()}
    return values | {"rule_options": {k: "auto" if v is None else v for k, v in changes.items()}}


class _RuleKey:
    """A cache key that compares by the identity of `owner`.

    An object that is supplied again may have changed, so its owner is the `Supplied` around it.
    """

    def __init__(self, rule: object, owner: object) -> None:
        self.rule, self.owner = rule, owner

    def __hash__(self) -> int:
        return id(self.owner)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _RuleKey) and self.owner is other.owner


@functools.lru_cache(maxsize=8)
def _compiled(name: str, source: _RuleKey, options: str, fault: str | None) -> CompiledRule:
    made = instance_of(name, source.rule, json.loads(options), "rule")
    return CompiledRule(GuardedRule(name, made), fault)
