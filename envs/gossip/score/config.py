"""The parameters with which a game chooses its peer score and its traffic."""

import functools
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import Field, InstanceOf, model_validator
from pydantic.json_schema import SkipJsonSchema

from repgym.envs.core import GameConfig, Lever
from repgym.envs.core.config import OwnFile, TableEntry
from repgym.envs.errors import InputError, printable, quote, suggest
from repgym.envs.files.stored import path_from
from repgym.envs.files.text import TextFile
from repgym.envs.gossip.score.keys import IMPLEMENTATION, changed, flattened, parse_key
from repgym.envs.gossip.score.levers import default_levers
from repgym.envs.gossip.score.names import FIELDS
from repgym.envs.gossip.score.params import ScoreParams
from repgym.envs.gossip.score.presets import PRESETS, VALIDATORS, ethereum_traffic
from repgym.envs.gossip.score.reading import ScoreFile, copy_of, listed, read_copy, read_score
from repgym.envs.gossip.score.syntax import SUFFIXES, syntax_of
from repgym.envs.gossip.score.topics import Topic, TopicNames, stem_of
from repgym.envs.gossip.score.values import as_number
from repgym.envs.gossip.score.writing import new_file, rewritten

# Once a file has been read, `score` has this before its name.
COPY = "copy of "
GUESSED_RATE, MAX_RATE = 1.0, 1_000_000


class ScoredConfig(GameConfig):
    """The base for a game whose peers keep GossipSub's score.

    Attributes:
        supplied: The user's file as it was read, which a stored run does not have.
    """

    tables: ClassVar[Mapping[str, str]] = {
        "score": "score_options",
        "score_file": "score_file",
        "rates": "rates",
    }

    score: str = Field(
        default="lighthouse",
        description=f"The score's parameters: a preset ({', '.join(PRESETS)}), or your JSON, YAML "
        "or TOML file, under the field names of Go, Rust or JS.",
    )
    score_options: dict[str, Any] = Field(
        default={},
        description="The [score] table, of changes to those. --set score.KEY=VALUE adds one, such "
        "as score.topics.block.topic_weight=1.",
    )
    score_file: dict[str, Any] = Field(
        default={},
        description="The values that were read from your file, so that a run repeats without it.",
    )
    validators: int = Field(
        default=VALIDATORS,
        ge=1,
        le=10**8,
        description="Ethereum's active validators, from which its traffic and the preset "
        "lighthouse are derived.",
    )
    rate: float | None = Field(
        default=None,
        ge=0,
        le=MAX_RATE,
        description="Messages a second in each topic that `rates` does not name. Automatic: the "
        f"preset's traffic. For a file, Ethereum's in its topics, and {GUESSED_RATE:g} in others.",
    )
    rates: dict[str, float] = Field(
        default={},
        description="Messages a second in a topic, by its name. --set rates.TOPIC=RATE adds one.",
    )
    supplied: Annotated[SkipJsonSchema[InstanceOf[ScoreFile] | None], Field(exclude=True)] = None

    @model_validator(mode="before")
    @classmethod
    def _read_the_file(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        values = dict(values)
        for key in ("score_options", "rates"):
            if isinstance(values.get(key), Mapping):
                values[key] = flattened(values[key])
        if isinstance(values.get("rates"), dict):
            _require_rates(values["rates"])
        if not isinstance(values.get("supplied"), ScoreFile):
            values.pop("supplied", None)
        given = values.get("score", cls.model_fields["score"].default)
        if isinstance(given, str) and given in PRESETS:
            return values | {"score_file": {}, "supplied": None}
        if _is_copy(values) or not isinstance(given, str | os.PathLike | Mapping):
            return values
        if isinstance(given, str) and not (re.search(r"[./\\]", given) or os.path.exists(given)):
            raise InputError(
                f"unknown score {quote(given)}. {suggest(given, PRESETS)} A path to a JSON, YAML "
                "or TOML file works too."
            )
        file = read_score(given)
        return values | {"score": COPY + file.name, "score_file": copy_of(file), "supplied": file}

    @model_validator(mode="after")
    def _score_is_valid(self) -> Self:
        self._resolved()
        return self

    @classmethod
    def with_paths_from(cls, folder: Path, parameters: Mapping[str, Any]) -> dict[str, Any]:
        found, given = super().with_paths_from(folder, parameters), parameters.get("score")
        if not isinstance(given, str) or given in PRESETS or _is_copy(parameters):
            return found
        path = path_from(folder, given)
        return found | {"score": str(path)} if "." in given or os.path.exists(path) else found

    def _resolved(self) -> "_Resolved":
        given = self.score, self.score_file, self.score_options, self.validators, self.rate
        return _resolve(json.dumps([*given, self.rates], default=str))

    @property
    def scoring(self) -> ScoreParams:
        """The score's parameters, with the user's changes."""
        return self._resolved().params

    @property
    def topics(self) -> tuple[Topic, ...]:
        """The topics with their traffic, where many like ones are a group."""
        return self._resolved().topics

    def whole_table(self, prefix: str) -> Mapping[str, Any] | None:
        if prefix == "score_file":
            return self.score_file or None
        return {"score": self.score_options, "rates": self.rates}.get(prefix)

    def table_entry(self, prefix: str, key: str) -> TableEntry:
        resolved = self._resolved()
        if prefix == "rates":
            topics = resolved.names.matching(key)
            rate, *others = {each.rate for each in resolved.topics if {*topics} & {*each.members}}
            return TableEntry(f"rates {topics}", None if others else rate, is_typed=True)
        if prefix != "score":
            return super().table_entry(prefix, key)
        if key == IMPLEMENTATION:
            return TableEntry(key, resolved.params.implementation, is_typed=True)
        parsed = parse_key(key, resolved.names)
        return TableEntry(str(parsed.addresses), parsed.value_in(resolved.params), is_typed=True)

    def automatic_values(self) -> dict[str, Any]:
        params = self.scoring
        options: dict[str, Any] = {IMPLEMENTATION: params.implementation}
        options |= {FIELDS[name].key(): value for name, value in params.shared().items()}
        for topic in self.topics:
            scored = (each for each in topic.params._fields if FIELDS[each].kind != "flag")
            options |= {FIELDS[n].key(topic.name): getattr(topic.params, n) for n in scored}
            if topic.count > 1:
                options[f"topics.{topic.name}.count"] = topic.count
        rates = {each.name: float(f"{each.rate:.6g}") for each in self.topics}
        return super().automatic_values() | {"score_options": options, "rate": rates}

    def warnings(self) -> list[str]:
        resolved, found = self._resolved(), super().warnings()
        if guessed := resolved.guessed:
            found.append(
                "A file does not say how busy a topic is, so these messages a second are assumed: "
                f"{listed([f'{rate:.3g} in {name}' for name, rate in guessed.items()])}. The "
                "verdict depends on them. Give your own, as in "
                f"--set rates.{next(iter(guessed))}=2."
            )
        if self.validators != VALIDATORS and not resolved.uses_validators:
            found.append("validators has no effect on this score or its traffic.")
        return [*found, *resolved.notes]

    def assumed(self) -> Mapping[str, Lever]:
        guessed = self._resolved().guessed.items()
        rates = {f"rates.{name}": (rate / 4, min(MAX_RATE, rate * 4)) for name, rate in guessed}
        return {**super().assumed(), **rates}

    def levers(self) -> Mapping[str, Lever]:
        return default_levers(self.scoring, self.topics, self._resolved().names)

    @property
    def source_file(self) -> Path | None:
        return self.supplied.path if self.supplied else None

    def own_file(self) -> OwnFile:
        if not self.score_file:
            return OwnFile(f"{self.score}.json", new_file(self.scoring, "json"))
        # The name may be a stranger's, from a stored run.
        name = re.sub(r"[^\w. -]", "_", self.score.removeprefix(COPY))[-100:].lstrip(". ")
        syntax = self.supplied.syntax if self.supplied else syntax_of(TextFile(name, "{"))
        name = re.sub(r"\.(?:gz|bz2|xz|zst)$", "", name)
        if PurePath(name).suffix.lower() not in SUFFIXES:
            name = f"{name or 'score'}.{syntax}"
        if self.supplied:
            return OwnFile(name, rewritten(self.supplied, self.scoring))
        style = self.score_file[IMPLEMENTATION]
        return OwnFile(name, new_file(self.scoring._replace(implementation=style), syntax))


def _is_copy(values: Mapping[str, Any]) -> bool:
    given = values.get("score")
    return isinstance(given, str) and given.startswith(COPY) and bool(values.get("score_file"))


def _require_rates(rates: Mapping[str, Any]) -> None:
    for name, given in rates.items():
        if (rate := as_number(given)) is None or not 0 <= rate <= MAX_RATE:
            raise InputError(
                f"rates.{printable(name)} = {quote(given)} is not allowed. It must be a number of "
                f"messages a second, from 0 to {MAX_RATE:,}."
            )


class _Resolved(NamedTuple):
    """`guessed` has the rates that neither the user nor a preset gave, by a name for each."""

    params: ScoreParams
    names: TopicNames
    topics: tuple[Topic, ...]
    notes: tuple[str, ...]
    guessed: dict[str, float]
    uses_validators: bool


@functools.lru_cache(maxsize=64)
def _resolve(given: str) -> _Resolved:
    score, copy, options, validators, rate, own_rates = json.loads(given)
    if copy:
        base, notes = read_copy(copy)
        rates = _ethereum_rates(base, validators)
    else:
        (base, known, _), notes = PRESETS[score](validators), ()
        rates = dict(known)
    names = TopicNames(base)
    params = changed(base, options, names)
    stated = {} if rate is None else dict.fromkeys(base.topics, rate)
    for name, each in own_rates.items():
        stated |= dict.fromkeys(names.matching(name), each)
    uses_validators = bool(rates.keys() - stated.keys()) if copy else score == "lighthouse"
    rates = dict.fromkeys(base.topics, GUESSED_RATE) | rates | stated
    # Topics that differed stay apart, so that a study does not change what a seat decides.
    traits = {name: (base.topics[name], own, rates[name]) for name, own in params.topics.items()}
    topics = tuple(
        Topic(name, len(members), rates[members[0]], params.topics[members[0]], tuple(members))
        for name, members in names.groups(traits).items()
    )
    guessed = {}
    for topic in topics if copy else ():
        unstated = [member for member in topic.members if member not in stated]
        for member in unstated:
            stem = stem_of(names.short[member])
            kin = names.matching(stem)
            is_whole = member in kin and not stated.keys() & {*kin}
            guessed[stem if is_whole else names.short[member]] = topic.rate
    return _Resolved(params, names, topics, notes, guessed, uses_validators)


def _ethereum_rates(params: ScoreParams, validators: int) -> dict[str, float]:
    """The traffic of the topics that have Ethereum's names. Its clients tick once a slot."""
    traffic = ethereum_traffic(validators)
    return {
        name: traffic[stem_of(part)] / max(1.0, params.decay_interval)
        for name in params.topics
        for part in name.split("/")
        if stem_of(part) in traffic
    }
