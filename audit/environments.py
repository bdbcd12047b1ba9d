"""Environments for a user's own trainer, from anything that an audit takes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from repgym.audit.benchmarking.suites import TASKS_BY_NAME, find_task
from repgym.audit.benchmarking.task import Task
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.keys import keys_of
from repgym.audit.scenario.resolved import Scenario, ScenarioSource, load_scenario
from repgym.audit.training_environment import TrainingEnvironment
from repgym.envs.adapters.pettingzoo_envs import ParallelGame
from repgym.envs.core import Lever
from repgym.envs.core.game import whole_number
from repgym.envs.data.ratings import RatingSource
from repgym.envs.errors import InputError, quote
from repgym.envs.registry import find_scenario, game_names, game_type
from repgym.envs.settings import checked_mapping
from repgym.envs.user_code import reading_code_once

if TYPE_CHECKING:
    from repgym.training.vec_env import SeatVecEnv

TASK_PREFIX = "task:"


@reading_code_once()
@with_shared_arguments
def make_vec_env(
    game: ScenarioSource | Task,
    worlds: int = 256,
    *,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    threat: str | None = None,
    residents: object = None,
    ratings: RatingSource | None = None,
    graph: object = None,
    memory: bool | None = None,
    vary: Mapping[str, Lever] | None = None,
    observe_parameters: bool = False,
    flat_actions: bool = False,
    add_aftermath: bool = False,
    practice_seats: bool = False,
    render_mode: str | None = None,
    max_episode_steps: int | None = None,
    flat_masks: bool = False,
    **parameters: Any,
) -> "SeatVecEnv":
    """Make a Stable-Baselines3 `VecEnv`, with a row for each seat of each world.

    Seats see, may do and are paid what an audit's learner would under the scenario's threat.

    Args:
        game: A scenario as `audit` takes it, with the seats that `evaluate` scores. Or the name of
            a benchmark's task, or `task:NAME`. Or a game with its version, such as `trust_v0`, in
            which every peer is a seat.
        worlds: How many independent copies.
        seed: The seed of the first reset.
        max_episode_steps: Truncate each episode after this many steps.
        flat_masks: Put each row's `int8` mask in its info, as `action_mask`. It slows each step.
        parameters: More overrides, as keywords.

    Returns:
        The environment, whose rows keep episode records as SB3's `Monitor` does.

    Raises:
        InputError: If an argument is not allowed.
    """
    from repgym.training.vec_env import SeatVecEnv

    environment = _environment(
        game,
        _joined(overrides, parameters),
        {"threat": threat, "residents": residents, "ratings": ratings, "graph": graph},
        memory=memory,
        vary=vary,
        observe_parameters=observe_parameters,
        flat_actions=flat_actions,
        add_aftermath=add_aftermath,
        practice_seats=practice_seats,
    )
    env = SeatVecEnv(environment.game(worlds, max_episode_steps), render_mode, flat_masks)
    env.seed(seed)
    return env


@reading_code_once()
@with_shared_arguments
def make_parallel_env(
    game: ScenarioSource | Task,
    overrides: Mapping[str, Any] | None = None,
    *,
    seed: int | None = None,
    threat: str | None = None,
    residents: object = None,
    ratings: RatingSource | None = None,
    graph: object = None,
    memory: bool | None = None,
    vary: Mapping[str, Lever] | None = None,
    observe_parameters: bool = False,
    flat_actions: bool = False,
    add_aftermath: bool = False,
    practice_seats: bool = False,
    render_mode: str | None = None,
    max_cycles: int | None = None,
    flat_masks: bool = False,
    **parameters: Any,
) -> ParallelGame:
    """Make one world of `make_vec_env`'s, as a PettingZoo environment whose seats act at once.

    Args:
        game: A scenario, a benchmark's task or a game, as `make_vec_env` takes it.
        seed: The seed of the first reset, if that is given none.
        max_cycles: Truncate each episode after this many steps.
        flat_masks: Make `info["action_mask"]` one `int8` array, and not one for each head.
        parameters: More overrides, as keywords.

    Returns:
        The environment, which needs a `reset`.

    Raises:
        InputError: If an argument is not allowed.
    """
    environment = _environment(
        game,
        _joined(overrides, parameters),
        {"threat": threat, "residents": residents, "ratings": ratings, "graph": graph},
        memory=memory,
        vary=vary,
        observe_parameters=observe_parameters,
        flat_actions=flat_actions,
        add_aftermath=add_aftermath,
        practice_seats=practice_seats,
    )
    env = ParallelGame(environment.game(1, max_cycles), render_mode, flat_masks=flat_masks)
    env.first_seed = None if seed is None else whole_number("seed", seed, least=0)
    return env


def _joined(overrides: object, parameters: Mapping[str, Any]) -> dict[str, Any]:
    given = checked_mapping("overrides", overrides)
    for key in given.keys() & parameters.keys():
        raise InputError(f"{quote(key)} is both a keyword and in overrides. Give it once.")
    return {**given, **parameters}


def _environment(
    game: Any, overrides: dict[str, Any], sources: dict[str, Any], **options: Any
) -> TrainingEnvironment:
    vary = checked_mapping("vary", options["vary"])
    for key in overrides.keys() & vary.keys():
        raise InputError(f"{quote(key)} is both set and varied. Leave out one of them.")
    if (task := _task(game)) is not None:
        scenario = load_scenario(task.training_scenario(), overrides, **sources)
        options |= {"practice_seats": True, "hidden": task.hidden}
    elif isinstance(game, str) and game in game_names():
        kind = game_type(game)
        plain = Scenario(game, "", kind, kind.config_type.model_construct())
        scenario = load_scenario(plain, {"agents": None} | overrides, **sources)
    else:
        scenario = load_scenario(game, overrides, **sources)
        settings = scenario.settings.replace(aftermath=scenario.settings.aftermath_share)
        scenario = replace(scenario, settings=settings)
    if options["memory"] is not None and "memory" in keys_of(type(scenario.config)):
        scenario = scenario.varied({"memory": options.pop("memory")})  # The game's own keyword.
    return TrainingEnvironment.of(scenario, **options)


def _task(game: object) -> Task | None:
    """The benchmark's task that is meant. A name that a scenario has too means the scenario."""
    if not isinstance(game, str):
        return game if isinstance(game, Task) else None
    if game.startswith(TASK_PREFIX):
        return find_task(game.removeprefix(TASK_PREFIX))
    return TASKS_BY_NAME[game] if game in TASKS_BY_NAME and not find_scenario(game) else None
