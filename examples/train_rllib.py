"""RLlib's PPO on the PettingZoo game, in one process. All seats share one policy."""

import argparse
import os
from typing import Any
from unittest import mock

# Ray reads these as it is imported. The second keeps its servers on loopback, on Linux too.
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"

import pettingzoo
import ray
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.connectors.env_to_module import MeanStdFilter
from ray.rllib.core.rl_module import RLModule
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune import register_env

from repgym.envs import game_type

SETTING: dict[str, Any] = {"peers": 16, "agents": 4, "max_cycles": 100}
ROUNDS_PER_BATCH = 200


def make_env(game: str, **parameters: Any) -> ParallelPettingZooEnv:
    kind = game_type(game)
    name = f"repgym/{kind.name}-v{kind.version}"
    return ParallelPettingZooEnv(pettingzoo.make("parallel", name, **parameters))


def start_ray() -> None:
    """Start Ray so that it makes no request beyond this machine.

    Even with the dashboard and usage statistics off, Ray starts an API server, which asks the
    clouds' metadata servers where it runs. No setting stops that, and training does not need the
    server, so it is left out. Ray would also ask Google's metadata server about any TPU.
    """
    with mock.patch("ray._private.services.start_api_server", return_value=("", None)):
        ray.init(
            "local",
            num_cpus=1,
            resources={"TPU": 0},
            include_dashboard=False,
            _node_ip_address="127.0.0.1",
        )


def train(game: str, steps: int, seed: int = 0, **parameters: Any) -> tuple[RLModule, list[float]]:
    """The policy, and a seat's mean return in the latest episodes after each batch."""
    parameters = SETTING | parameters
    seats = len(make_env(game, **parameters).possible_agents)
    if not ray.is_initialized():  # RLlib needs Ray even without workers, and would start it itself.
        start_ray()
    register_env("repgym", lambda config: make_env(game, **config))
    algorithm = (
        PPOConfig()
        .environment("repgym", env_config=parameters)
        .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
        # Observations are in the game's own units.
        .env_runners(
            num_env_runners=0, env_to_module_connector=lambda *_: MeanStdFilter(multi_agent=True)
        )
        .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[64, 64]))
        .training(
            train_batch_size_per_learner=ROUNDS_PER_BATCH, num_epochs=4, lr=0.001, lambda_=0.9
        )
        .reporting(metrics_num_episodes_for_smoothing=10)
        .debugging(seed=seed)  # Set PYTHONHASHSEED too: RLlib keeps the agents in sets.
        .build_algo()
    )
    returns: list[float] = []
    for _ in range(0, steps, seats * ROUNDS_PER_BATCH):
        played = algorithm.train()["env_runners"]
        if "episode_return_mean" in played:  # It is the sum over the seats.
            returns.append(float(played["episode_return_mean"]) / seats)
    policy = algorithm.get_module("shared")
    algorithm.stop()
    return policy, returns


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("game", nargs="?", default="premium")
    parser.add_argument("steps", nargs="?", type=int, default=20_000, help="summed over all seats")
    parser.add_argument("--seed", type=int, default=0)
    _, returns = train(**vars(parser.parse_args()))
    if not returns:
        parser.error("no episode ended. Give more steps.")
    print(f"A seat's mean return went from {returns[0]:.3f} to {returns[-1]:.3f}.")
