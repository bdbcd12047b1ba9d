"""The parameters of the game of bans."""

import functools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from repgym.envs.bans.compiled import CompiledRule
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
from repgym.envs.settings import Settings

TABLE, ROUNDS, MAX_CELLS = "table", 200, 1_000_000
TABLES = {TABLE: ScoreTable()} | {name: client.table for name, client in CLIENTS.items()}
# A step that calls the user's code costs as much as this many compiled steps.
PYTHON_STEP_COST = 30
SERVE_HEAD = Head("serve", ("stay away", "attend"), is_simple=True)


class BansConfig(CodeConfig):
    """Parameters of `bans_v0`. Validation runs no code. Payoffs and error rates are assumptions."""

    code_key: ClassVar[str] = "rule"
    tables: ClassVar[Mapping[str, str]] = {"rule": "rule_options"}
    uncounted_costs: ClassVar[Mapping[str, str]] = UNCOUNTED_ENTRY_COST

    rule: str = Field(
        default=TABLE,
        description=f"The ban rule. It is {TABLE}, which the [rule] table defines; or a client's "
        f"rule, which that table can change ({', '.join(CLIENTS)}); or your own as FILE.py:CLASS "
        "or MODULE:CLASS, which runs its code.",
    )
    rule_options: dict[str, bool | int | float | str | dict[str, float]] = Field(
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

    @model_validator(mode="after")
    def _fault_is_known(self) -> Self:
        if self.own_code is None:
            self.compiled()
        return self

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

    def whole_table(self, prefix: str) -> Settings | Mapping[str, Any]:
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
        compiled = self.compiled()
        faults = [each.replace("_", " ") for each in compiled.rule.faults]
        cheats = [f"cheat ({each})" for each in faults] if len(faults) > 1 else ["cheat"]
        heads = WHITEWASH_HEAD, Head("cheat", ("behave", *cheats), misconduct=True), SERVE_HEAD
        return Layout(compiled.features(self.horizon), heads)

    def lengthened(self, steps: int) -> Self:
        return self.replace(rounds=self.horizon + steps)

    def warnings(self) -> list[str]:
        compiled, found = self.compiled(), []
        if compiled.form(self.horizon) == "python":
            found.append(
                f"The rule has {TOO_MANY}, so each step calls its code, and the search gets fewer "
                "steps."
            )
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
            options = table.model_dump(exclude={"penalties", "worth"}, exclude_none=True)
            options |= {f"penalties.{name}": each for name, each in table.penalties.items()}
            options |= {f"worth.{name}": each for name, each in table.worth.items()}
        own = {"rule_options": options, "fault": compiled.fault_name, "grid": "by the rounds"}
        return super().automatic_values() | own

    def levers(self) -> Mapping[str, Lever]:
        compiled = self.compiled()
        if (table := compiled.rule.table) is None:
            return {"identity_cost": around(self.identity_cost, high_if_zero=self.horizon)}
        name = compiled.fault_name
        sizes = {f"penalties.{name}": table.penalties[name], "half_life": table.half_life}
        sizes |= {"recovery": table.recovery, "reward": table.reward}
        found = {f"rule.{key}": (size / 4, size * 4) for key, size in sizes.items() if size}
        if len(found) == 1:  # A rule that never forgives has no trade-off until it does.
            episode = self.horizon * table.step_seconds
            found["rule.half_life"] = episode / 100, episode
        return found

    def assumed(self) -> Mapping[str, Lever]:
        return {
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
