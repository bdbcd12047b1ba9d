"""All the figures of a ban rule that need no payoff, as data and in words, and their trade-off."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from repgym.agents.bans.chain import cells_for, chain_of
from repgym.agents.bans.figures import ban_for, ban_in_words
from repgym.agents.bans.limits import limits_of
from repgym.agents.bans.process import ban_chances, conditions_of
from repgym.agents.playbook import Bounds, NoExactSolutionError, TradeOff
from repgym.envs.bans.config import BansConfig
from repgym.envs.score_rules.interface import FIRST_FAULT
from repgym.envs.score_rules.table import formula_of

SUSTAINED, TOLERATED, BAN_CHANCE = (
    "sustained_fault_rate",
    "tolerated_fault_rate",
    "honest_ban_chance",
)
# A smaller error is that of floats.
MIN_ERROR = 1e-15
# A rate whose upper bound is just 1 is given by its lower bound alone, unless that is above this.
NEARLY_ALL = 0.9


def honest_ban_chance(config: BansConfig) -> Bounds:
    """The chance that intended play is banned at least once in an episode.

    Raises:
        NoExactSolutionError: If the rule has too many states, and no grid fits it.
    """
    config = config if config.outage_chance else _never_absent(config)
    steps, copies = config.horizon, len(conditions_of(config))
    chain = chain_of(config.compiled(), steps, cells_for(config, steps), copies)
    return Bounds(*ban_chances(chain, config))


def _tolerated(config: BansConfig) -> Bounds | None:
    compiled = _never_absent(config).compiled()
    return limits_of(compiled, config.grid).tolerated(compiled.fault)


def _never_absent(config: BansConfig) -> BansConfig:
    """The same game for a peer that always attends, without the states that count its absence."""
    table = config.compiled().rule.table
    if table is None or formula_of(table).memory <= 1:
        return config
    return config.replace(
        rule=table.replace(forget_after=None), rule_options={}, rounds=config.horizon
    )


def _is_open(rate: Bounds) -> bool:
    return rate.high == 1 and rate.low < NEARLY_ALL


class RuleSummary:
    """It works for a rule of any size. What is out of reach is None, or a bound in words."""

    def __init__(self, config: BansConfig) -> None:
        self._config, self._compiled = config, config.compiled()
        self._limits, self._rule = limits_of(self._compiled, config.grid), self._compiled.rule
        self._kinds = dict(enumerate(self._rule.faults, start=FIRST_FAULT))

    def sustained(self, fault: int) -> Bounds:
        rate, tolerated = self._limits.sustained(fault), None
        if rate.error and fault == self._compiled.fault:
            tolerated = _tolerated(self._config)
        return (
            rate._replace(low=min(rate.high, max(rate.low, tolerated.low))) if tolerated else rate
        )

    @cached_property
    def _measures(self) -> dict[str, Bounds | None]:
        found = {TOLERATED: _tolerated(self._config), BAN_CHANCE: None}
        with suppress(NoExactSolutionError):
            found[BAN_CHANCE] = honest_ban_chance(self._config)
        return found

    def figures(self) -> dict[str, Any]:
        """Plain data by name. The usual fault's row of `faults` also stands at the top."""
        bounds, rows = dict(self._measures), {}
        for fault, name in self._kinds.items():
            rate = self.sustained(fault)
            rows[fault] = ban_for(self._rule, fault) | {
                "longest_burst": self._limits.longest_burst(fault),
                SUSTAINED: _at_least(rate.low) if _is_open(rate) else rate.middle,
            }
            if not _is_open(rate):
                bounds[SUSTAINED if fault == self._compiled.fault else f"{name}.{SUSTAINED}"] = rate
        usual = rows[self._compiled.fault]
        return {
            SUSTAINED: usual[SUSTAINED],
            **{name: each and each.middle for name, each in self._measures.items()},
            **usual,
            "errors": errors_of(bounds),
            "faults": [*rows.values()],
        }

    def in_words(self) -> str:
        fault = self._compiled.fault
        found, first = [ban_in_words(self._rule, fault)], ban_for(self._rule, fault)
        if (burst := self._limits.longest_burst(fault)) is None and first["faults_to_ban"]:
            found.append("With the right record, no number of them does.")
        elif isinstance(burst, int) and burst > first["faults_to_ban"]:
            found.append(f"With the best record, it takes {burst:,}.")
        rate, tolerated = _rate_in_words(self.sustained(fault)), self._measures[TOLERATED]
        unbanned = ""
        if tolerated and tolerated.in_words(percent=True) != rate:
            unbanned = f", or {tolerated.in_words(percent=True)} if it attends and is never banned"
        found.append(f"One identity can be at fault in {rate} of its steps for ever{unbanned}.")
        if chance := self._measures[BAN_CHANCE]:
            found.append(
                f"With {_troubles_in_words(self._config)}, an honest peer is banned in "
                f"{chance.in_words(percent=True)} of episodes."
            )
        return " ".join(found).strip()

    def kinds_above(self, limit: float) -> list[str]:
        """The other kinds of fault that are worth something, and can be kept up above this rate."""
        others = (each for each in self._kinds.items() if each[0] != self._compiled.fault)
        rates = {name: self.sustained(fault) for fault, name in others if self._rule.faults[name]}
        return [f"{n} ({_rate_in_words(rate)})" for n, rate in rates.items() if rate.high > limit]


def errors_of(figures: Mapping[str, Bounds | None]) -> dict[str, float]:
    return {name: each.error for name, each in figures.items() if each and each.error > MIN_ERROR}


def _at_least(share: float) -> str:
    return f"at least {share:.4g}" if share else "unknown"


def _rate_in_words(rate: Bounds) -> str:
    if _is_open(rate):
        return f"at least {100 * rate.low:.3g}%" if rate.low else "an unknown share"
    return rate.in_words(percent=True)


def _troubles_in_words(config: BansConfig) -> str:
    others = {
        "benign errors": any(config.error_rates.values()),
        "bursts": config.burst_chance,
        "outages": config.outage_chance,
    }
    *first, last = f"false_alarm = {config.false_alarm:g}", *(k for k, v in others.items() if v)
    return f"{', '.join(first)} and {last}" if first else last


def _sustained(config: BansConfig) -> Bounds | None:
    rate = RuleSummary(config).sustained(config.compiled().fault)
    return None if _is_open(rate) else rate


def _measure(
    rate_of: Callable[[BansConfig], Bounds | None], config: BansConfig
) -> tuple[Bounds, Bounds]:
    chance, rate = honest_ban_chance(config), rate_of(config)
    if rate is None:
        raise NoExactSolutionError(
            "The rule has too many states for the share of faults that it lets through for ever "
            "to be known. Give its counts a limit, or make its steps longer."
        )
    return rate, chance


def _caveats(config: BansConfig, limits: Mapping[str, float]) -> list[str]:
    """Where more gets through than a limit on the rate of faults suggests."""
    limit, found = limits.get(SUSTAINED, limits.get(TOLERATED)), []
    if limit is None:
        return []
    summary, usual = RuleSummary(config), config.compiled().fault_name
    if TOLERATED in limits and (rate := summary.sustained(config.compiled().fault)).low > limit:
        found.append(
            f"{TOLERATED} counts only a peer that attends and is never banned. Any other can be at "
            f"fault in {_rate_in_words(rate)} of its steps. Put the limit on {SUSTAINED}."
        )
    if kinds := summary.kinds_above(limit):
        found.append(
            f"The limit counts only the fault {usual}. Others can be kept up in more of the steps: "
            f"{', '.join(kinds)}."
        )
    return found


_CHANCE = {BAN_CHANCE: "Chance that an honest peer is banned in an episode"}
_WITHOUT_A_BAN = TradeOff(
    {TOLERATED: "Share of steps that can be faults for ever, without a ban"} | _CHANCE,
    partial(_measure, _tolerated),
    table="rule",
    caveats=_caveats,
)
TRADE_OFF = replace(
    _WITHOUT_A_BAN,
    figures={SUSTAINED: "Share of steps that can be faults for ever, bans included"} | _CHANCE,
    measure=partial(_measure, _sustained),
    alternatives=(_WITHOUT_A_BAN,),
)
