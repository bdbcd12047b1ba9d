"""A user's model as a batched game, which steps through its transition tables."""

import functools
import inspect
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Masks, Observations, Records
from repgym.envs.common.game import SETTINGS_BY_WORLD, CompiledGame
from repgym.envs.core import Head, Layout, Metric, PeerRow, Preset, Scoreboard, Tally, clear, tally
from repgym.envs.core.game import whole_number
from repgym.envs.core.measures import MISCONDUCT, counted_options
from repgym.envs.errors import InputError
from repgym.envs.limits import MAX_STEPS
from repgym.envs.models import kernel
from repgym.envs.models.compiled import CompiledModel, Joined
from repgym.envs.models.config import HEAD, ModelConfig
from repgym.envs.models.guard import GuardedModel
from repgym.envs.tables.transitions import Transitions
from repgym.envs.user_code.fingerprint import fingerprint
from repgym.envs.user_code.keywords import parameters_of, plain, plain_defaults, with_keywords
from repgym.envs.user_code.model import Model

RETURN = Metric("seat_return", "Return of the peer")
LOCKED_OUT = Metric("locked_out", "Share of the steps in which it is locked out", harm=True)
HARM = Metric("harm", "What others lose in a step", harm=True)
NO_TABLES = Transitions.of_dense(np.zeros((0, 1, 1)), 1.0, 0.0)
DRAWS_AT_ONCE = 4
SHOWN_FEATURES = 4
# The outcomes to explore over all the settings that episodes draw from, and the fewest settings.
VARIED_OUTCOMES, MIN_SETTINGS = 40_000, 4


class ModelGame(CompiledGame[ModelConfig]):
    """Each world has one peer. A model that is too large for tables is played by its own code."""

    version = 0
    seat_name, step_name = "peer", "step"
    unit = "the model's own reward"
    terminates = False
    cost_is_return = True
    per_world = ("_peers", "_chosen")
    # Each world's first state and its shifts, where the tables hold several settings.
    _places: Integers | None = None

    def __init__(self, config: ModelConfig, worlds: int = 1, time_limit: int | None = None) -> None:
        super().__init__(config, worlds, time_limit)
        compiled = config.compiled()
        tables = compiled.tables(self.horizon)
        self._is_misconduct = np.array(compiled.model.is_misconduct)
        self._peers = np.zeros((self.worlds, 1), dtype=kernel.PEER)
        self._chosen = np.zeros((self.worlds, 1, len(self._is_misconduct)))
        self._tables, self._arrays = tables.transitions if tables else NO_TABLES, ()
        # Without tables, a peer's `state` is its place among the `_states` that the peers are in.
        self._states = [] if tables else [compiled.model.start]
        self._facts = tables.facts if tables else compiled.facts_of(self._states)

    @classmethod
    def bytes_per_world(cls, config: ModelConfig) -> int:
        layout = config.layout()
        return kernel.PEER.itemsize + 16 * (len(layout.features) + sum(layout.head_sizes))

    @classmethod
    def max_settings(cls, config: ModelConfig, keys: Collection[str]) -> int:
        tables = config.compiled_unchecked().tables(config.horizon)
        affordable = VARIED_OUTCOMES // len(tables.transitions.targets) if tables else 0
        return min(SETTINGS_BY_WORLD, max(MIN_SETTINGS, affordable))

    @classmethod
    def layout_of_setting(cls, config: ModelConfig) -> Layout:
        return config.layout_of(config.compiled_unchecked())

    def settings_table(self, configs: Sequence[ModelConfig], keys: Collection[str]) -> Any:
        parts = []
        for config in configs:
            compiled = config.compiled_unchecked()
            is_alike = np.array_equal(compiled.model.is_misconduct, self._is_misconduct)
            tables = compiled.tables(self.horizon) if config.horizon == self.horizon else None
            if tables is None or not is_alike:
                return None
            parts.append(tables)
        return Joined.of(parts)

    def use_settings(self, table: Any, picks: Integers) -> None:
        self._tables, self._facts, places = table
        self._places = places.take(picks, axis=1)

    def _start(self) -> None:
        clear(self._peers, self._chosen)
        kernel.start.serial(self._peers, self.world_keys, self.episode)
        if self._places is not None:
            peers = self._peers[:, 0]
            peers["state"], peers["chance_shift"], peers["reward_shift"] = self._places
        if self._states:
            self._enter([self.config.compiled().model.start] * self.worlds)

    def _advance(self, actions: Actions) -> Floats:
        constants = self._tables, self._facts, self._is_misconduct
        arrays = *constants, self._peers, self._chosen
        rewards = self._play(kernel.advance, *arrays, self.steps, actions)
        if self._states:
            rewards[:] = self._step_in_python()
        return rewards

    def _step_in_python(self) -> Floats:
        peers, draws = self._peers[:, 0], np.empty((self.worlds, DRAWS_AT_ONCE))
        kernel.fill_draws.serial(self._peers, self.steps, draws)
        states = [self._states[place] for place in peers["state"].tolist()]
        step = self.config.compiled().model.drawn_step
        played = [*map(step, states, peers["action"].tolist(), draws.tolist())]
        self._enter([state for state, _ in played])
        rewards = np.array([[reward] for _, reward in played])
        self._peers["earnings"] += rewards
        return rewards

    def _enter(self, states: list[Any]) -> None:
        places: dict[Any, int] = {}
        self._peers["state"][:, 0] = [places.setdefault(each, len(places)) for each in states]
        self._states = [*places]
        self._facts = self.config.compiled().facts_of(self._states)

    def _keyed_records(self) -> Records:
        return self._peers

    def _observe_first(self, peers: int) -> Observations:
        return self._facts.observations.take(self._peers["state"][:, :peers], axis=0)

    def intended_actions(self) -> Actions:
        return self._facts.intended.take(self._peers["state"][:, : self.seats, None])

    def locked_out(self) -> Masks | None:
        if not self.reports_lockout:
            return None
        return self._facts.is_locked_out.take(self._peers["state"][:, : self.seats])

    def metric_tallies(self) -> dict[str, Tally]:
        peers = self._peers[:, 0]
        found = {
            RETURN.name: tally(peers["earnings"], 1),
            LOCKED_OUT.name: tally(peers["lockouts"], self.steps),
            HARM.name: tally(peers["harm"], self.steps),
        }
        return {each.name: found[each.name] for each in self.metrics}

    def seat_tallies(self) -> dict[str, Tally]:
        seats, chosen = self._peers[:, : self.seats], self._chosen[:, : self.seats]
        # At this setting there may be other actions than the class has declared.
        found = {each.name: tally(0 * seats["harm"], 0) for each in self.decisions}
        found[MISCONDUCT.name] = tally(seats["misconducts"], self.steps)
        for _, option, decision in counted_options(self.layout.heads):
            if decision.name in found:
                found[decision.name] = tally(chosen[..., option], self.steps)
        return found

    def scoreboard(self, world: int) -> Scoreboard:
        names = self.layout.feature_names[:SHOWN_FEATURES]
        return self._scoreboard_of(world, ("last action", *names, "earnings"), self._row)

    def _row(self, world: int, index: int) -> PeerRow:
        peer, first = self._peers[world, index], self.layout.features[0]
        seen = self._facts.observations[peer["state"], :SHOWN_FEATURES].tolist()
        cells = (
            self.layout.heads[0].options[peer["action"]] if self.steps else "-",
            *(
                each.in_words(value)
                for each, value in zip(self.layout.features, seen, strict=False)
            ),
            f"{peer['earnings']:.4g}",
        )
        span = first.high - first.low
        standing = (seen[0] - first.low) / span if np.isfinite(span) else 0.0
        return PeerRow(cells, standing, bool(peer["misbehaved"]))


def game_of(given: type[Model] | Model, name: str = "", version: int = 0) -> type[ModelGame]:
    """Make a game of a model's class or instance. This runs its constructor, and no step.

    Raises:
        InputError: If it cannot be made, or its declarations are at fault.
    """
    kind = given if isinstance(given, type) else type(given)
    name, (make, defaults) = name or kind.__name__, _maker_of(given)
    config_type = with_keywords(ModelConfig, make, defaults, "the model")
    usual = CompiledModel(GuardedModel(name, functools.partial(make, **defaults)))
    model = usual.model
    with model.blamed():
        rounds = Model.rounds if "rounds" in parameters_of(kind) else kind.rounds
        if whole_number("its rounds", rounds, least=1) > MAX_STEPS:
            raise InputError(f"its rounds = {rounds:,} is past the limit of {MAX_STEPS:,}.")
    config_type.name_of_model, config_type.make_model = name, make
    config_type.usual_rounds = rounds
    metrics = (RETURN, LOCKED_OUT, *[HARM] * ("harm" in model.defined))
    intended = f"Always plays “{model.actions[0]}”."
    if "intended" in model.defined:
        intended = "Plays what the model's method “intended” gives."
    own_text = inspect.cleandoc(vars(kind).get("__doc__") or "").partition("\n\n")[0]
    if own_text.startswith(f"{kind.__name__}("):  # A dataclass's signature.
        own_text = ""
    head = Head(HEAD, tuple(model.actions))
    declared = {
        "__module__": __name__,
        "name": name,
        "version": version,
        "summary": "One peer's decisions, written in Python.",
        "config_type": config_type,
        "presets": {name: Preset(" ".join(own_text.split()), {})},
        "playbook": "repgym.agents.models:PLAYBOOK",
        "code": given,
        "intended_behaviour": intended,
        "metrics": metrics,
        "harm_metric": metrics[-1].name,
        "peers_interact": "harm" in model.defined,
        "reports_lockout": "locked_out" in model.defined,
        "decisions": (MISCONDUCT, *(each for *_, each in counted_options([head]))),
        "standing_feature": usual.observer.names[0],
    }
    return type("GameOfModel", (ModelGame,), declared)


def _maker_of(given: type[Model] | Model) -> tuple[Callable[..., Model], dict[str, Any]]:
    """What makes the model from keywords, and their defaults.

    An instance has parameters only if its attributes of those names make an equal one.
    """
    if isinstance(given, type):
        return given, plain_defaults(given)
    kind = type(given)
    values = {name: plain(getattr(given, name, None)) for name in plain_defaults(kind)}
    with suppress(Exception):
        if None not in values.values() and fingerprint(kind(**values)) == fingerprint(given):
            return kind, values
    return lambda: given, {}
