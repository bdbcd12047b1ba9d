"""Samples a second of SB3's own PPO, beside mpe2's simple_spread through SuperSuit."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from racing import against, print_table, race, spread
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper
from subjects import SUBJECTS

from repgym.training import PPOSettings, SeatVecEnv, TrainingTask
from repgym.training.ppo import learner as ppo

TIMES_MPE = {"premium": 15}
MAX_STEPPING = 30
ROWS = 2000


def stock_ppo(env: Any, **more: Any) -> PPO:
    """With the network and the batches of an audit's learner."""
    return PPO(
        "MlpPolicy",
        env,
        n_steps=ppo.ROLLOUT_STEPS,
        batch_size=env.num_envs * ppo.ROLLOUT_STEPS // TrainingTask.minibatches,
        n_epochs=PPOSettings().n_epochs,
        policy_kwargs={"net_arch": list(ppo.HIDDEN_LAYERS), "activation_fn": torch.nn.ReLU},
        device="cpu",
        **more,
    )


class Timed(VecEnvWrapper):
    """A contender that learns from some rollouts, and notes the share of time spent stepping."""

    def __init__(self, venv: Any, rollouts: int) -> None:
        super().__init__(venv)
        self.model, self.samples = stock_ppo(self), rollouts * ppo.ROLLOUT_STEPS * self.num_envs
        self.stepping, self.shares = 0.0, list[float]()

    def __call__(self) -> int:
        self.stepping, started = 0.0, time.perf_counter()
        self.model.learn(self.samples, reset_num_timesteps=False)
        self.shares.append(100 * self.stepping / (time.perf_counter() - started))
        return self.samples

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        return self.venv.step_wait()

    def step(self, actions: Any) -> Any:
        started = time.perf_counter()
        outcome = self.venv.step(actions)
        self.stepping += time.perf_counter() - started
        return outcome


def simple_spread() -> Any:
    import supersuit
    from mpe2 import simple_spread_v4

    one = supersuit.pettingzoo_env_to_vec_env_v1(simple_spread_v4.parallel_env())
    env = supersuit.concat_vec_envs_v1(one, ROWS // one.num_envs, base_class="stable_baselines3")
    env.get_attr = lambda name, *_: [getattr(env.venv, name, None)]  # SuperSuit's lacks it.
    return env


def rows() -> Iterator[list[str]]:
    contenders = {"mpe2": Timed(simple_spread(), rollouts=1)}
    for subject in SUBJECTS:
        game = subject.make(ROWS // subject.make(1).seats)
        contenders[subject.label] = Timed(SeatVecEnv(game), rollouts=10)
    rates = race(contenders)
    stepping = {label: np.array(each.shares[1:]) for label, each in contenders.items()}
    yield ["`simple_spread`", spread(rates["mpe2"] / 1e3), "", spread(stepping["mpe2"], "%")]
    for subject in SUBJECTS:
        yield [
            subject.label,
            spread(rates[subject.label] / 1e3),
            against(rates[subject.label] / rates["mpe2"], TIMES_MPE.get(subject.game, 0)),
            against(stepping[subject.label], MAX_STEPPING, at_most=True, unit="%"),
        ]


def main() -> None:
    torch.set_num_threads(1)
    columns = [
        "Game",
        "Thousands a second",
        f"Ratio (target {TIMES_MPE['premium']}× for `premium`)",
    ]
    print_table("PPO", [*columns, f"Stepping (target under {MAX_STEPPING}%)"], rows())
