"""Find a policy from what a user gives."""

import os
from pathlib import Path
from typing import Any

from repgym.agents.playbook import named_policies, playbook
from repgym.agents.policies.base import Policy
from repgym.agents.policies.shipped import PREFIX, shipped_path
from repgym.agents.policies.storage import load_as_trained
from repgym.agents.policies.supplied import (
    MODEL_PREFIX,
    FunctionPolicy,
    ModelPolicy,
    TrainedModel,
    is_model,
    load_model,
    zip_refusal,
)
from repgym.agents.policies.view import AsInTraining, View, noted_view, view_in
from repgym.agents.populations import is_population, load_population, population_in
from repgym.envs.core import Game, GameConfig, Layout
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.files.text import checked_path
from repgym.envs.mechanisms.network import STORED_NAME

EXACT = "exact"


def policies_in(folder: Path) -> list[Path]:
    """The policy files of a folder or a run. A run also keeps a learned mechanism's weights."""
    files = [*folder.glob("*.safetensors"), *folder.glob("policies/*.safetensors")]
    return sorted(each for each in files if not STORED_NAME.fullmatch(each.name))


def find_policy(
    game_type: type[Game[Any]], config: GameConfig, name: str | os.PathLike[str], seed: int = 0
) -> Policy:
    """Find a policy by its name or its file.

    Args:
        game_type: The game that it is to play.
        config: That game's parameters.
        name: A built-in or shipped policy, `exact`, a policy file, a folder with one policy or a
            population, or `sb3:MODEL.zip`, which runs that file's code.
        seed: For the policy `random`.

    Returns:
        The policy.

    Raises:
        InputError: If there is no such policy, or it does not fit the game.
        NoExactSolutionError: If `exact` is asked for where no solver applies.
    """
    known = {policy.name: policy for policy in named_policies(game_type, config, seed)}
    if name in known:
        return known[name]
    if name == EXACT:
        return playbook(game_type).solve(config).policy
    if isinstance(name, str) and name.startswith(MODEL_PREFIX):
        stem = Path(name.partition(":")[2].split(".zip")[0]).name
        return supplied_policy(load_model(name), config.layout(), stem)
    is_shipped = isinstance(name, str) and name.startswith(PREFIX) and not os.path.exists(name)
    path = shipped_path(str(name)) if is_shipped else checked_path(name)
    if is_population(path) or os.path.exists(path / "tensorboard" / "self-play"):
        return population_in(path, (game_type, config))
    if os.path.isdir(path):
        stored = policies_in(path)
        if len(stored) != 1:
            names = ", ".join(map(str, stored)) or "none"
            raise InputError(f"{path}: name one policy file. This folder has: {names}.")
        path = stored[0]
    if path.suffix == ".zip":
        raise zip_refusal(path)
    if path.suffix in (".safetensors", ".json"):
        return load_as_trained(path, config.layout(), playbook(game_type).attacks(config))
    raise InputError(
        f"unknown policy {quote(name)}. {suggest(name, [*known, EXACT])} "
        "A trained policy is named by its .safetensors file."
    )


def as_policy(
    game_type: type[Game[Any]], config: GameConfig, source: object, seed: int = 0
) -> Policy:
    """A `Policy`, a name or path for `find_policy`, an SB3 model, a function, or a list of them."""
    if isinstance(source, list | tuple):
        members = [as_policy(game_type, config, each, seed) for each in source]
        return members[0] if len(members) == 1 else load_population(members)
    if isinstance(source, Policy):
        _require_fit(source, config.layout())
        return source
    if isinstance(source, str | os.PathLike):
        return find_policy(game_type, config, source, seed)
    return supplied_policy(source, config.layout())


def _require_fit(policy: Policy, layout: Layout) -> None:
    """A population may have been loaded without a game, so its layout is checked here."""
    made_for = getattr(policy, "made_for", None)
    if made_for not in (None, (layout.feature_names, layout.head_sizes)):
        raise InputError(
            f"{quote(policy.name)} was made for other features or heads than this scenario has. "
            "Use the scenario that it was trained on."
        )


def supplied_policy(source: object, layout: Layout, name: str = "") -> Policy:
    """An SB3 model, or a function from observations to actions, for a game with this layout."""
    return seeing(view_of(source, layout, View()), source, layout, name)


def view_of(source: object, layout: Layout, otherwise: View) -> View:
    """The view that a model's spaces were made for, as far as they show it."""
    model = source.model if isinstance(source, TrainedModel) else source
    spaces = [getattr(model, each, None) for each in ("observation_space", "action_space")]
    return noted_view(layout, spaces[0], spaces[1], otherwise)


def seeing(view: View, source: object, layout: Layout, name: str = "") -> Policy:
    """A policy, a model or a function, which is shown this view of a game with this layout."""
    named, seen = source.model if isinstance(source, TrainedModel) else source, view.layout(layout)
    name = name or getattr(named, "__name__", type(named).__name__).strip("<>")
    if isinstance(source, Policy):
        policy = source
    elif is_model(source):
        policy = ModelPolicy(source, name, seen)
    elif callable(source):
        policy = FunctionPolicy(source, name, seen)
    else:
        raise InputError(
            f"{quote(source)} is not a policy. Give a Policy, a name, a file, an SB3 model, a "
            "function from observations to actions, or a list of those."
        )
    return policy if view == View() else AsInTraining(policy, view)


def trained_in(env: Any, learned: object) -> Policy:
    """Make a policy of what was learned in an environment, for `evaluate`, `audit` or `benchmark`.

    The policy is shown the features that the environment showed, and its actions are read as the
    environment read them. An SB3 model needs no such call, since it keeps a note of both.

    Args:
        env: From `make_vec_env` or `make_parallel_env`, with or without wrappers.
        learned: A function from observations to actions, a model with SB3's `predict`, a
            `TrainedModel`, or a `Policy` of your own class.

    Returns:
        A policy for the plain game, at any setting with the same features and heads.

    Raises:
        InputError: If the environment is not one of ours, or `learned` does not fit it.
    """
    game = getattr(getattr(env, "unwrapped", env), "game", None)
    if not isinstance(game, Game):
        raise InputError(f"{quote(env)} is not from make_vec_env or make_parallel_env.")
    return seeing(view_in(game.layout), learned, game.config.layout())
