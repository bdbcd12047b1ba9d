"""Train one policy over a range of `identity_cost`, and compare it with the exact optimum.

`ppo` attacks the premium as the paper prints it, which breaks once an identity costs about 0.015.
`dqn` attacks a market with no premium, through one flat action.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from repgym.audit import evaluate, solve
from repgym.training import make_vec_env

VARY = {"identity_cost": (0, 0.08)}
# No episode of training has exactly these.
HELD_OUT = (0.002, 0.007, 0.012, 0.022, 0.027, 0.035, 0.055, 0.075)


def train_ppo(scenario: Path, steps: int, seed: int) -> PPO:
    seats = make_vec_env(scenario, 256, vary=VARY, observe_parameters=True)
    settings: dict[str, Any] = {"n_steps": 20, "batch_size": 1024, "n_epochs": 4, "ent_coef": 0.01}
    settings |= {"gamma": 1.0, "gae_lambda": 0.8, "learning_rate": lambda left: 3e-3 * left}
    return PPO("MlpPolicy", VecNormalize(seats, gamma=1.0), seed=seed, **settings).learn(steps)


def train_dqn(scenario: Path, steps: int, seed: int) -> DQN:
    seats = make_vec_env(scenario, 32, vary=VARY, flat_actions=True)
    settings: dict[str, Any] = {"train_freq": 1, "batch_size": 128, "target_update_interval": 1000}
    settings |= {"gamma": 0.9, "learning_rate": 1e-3, "buffer_size": 50_000}
    env = VecNormalize(seats, norm_reward=False)
    return DQN("MlpPolicy", env, seed=seed, **settings).learn(steps)


# Each learner's function, the premium that it attacks, and its usual steps.
LEARNERS = {"ppo": (train_ppo, "paper", 1_000_000), "dqn": (train_dqn, "none", 50_000)}


def main(learner: str, steps: int | None, seed: int) -> None:
    train, premium, usual_steps = LEARNERS[learner]
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder) / "market.toml"
        scenario.write_text(f'[game]\nname = "premium_v0"\npremium = "{premium}"\n')
        model = train(scenario, steps or usual_steps, seed)
        print("identity_cost  exact gain  gain ± 95%       share")
        for cost in HELD_OUT:
            setting = {"identity_cost": cost}
            exact = solve(scenario, setting).gain
            scored = evaluate(scenario, setting, policy=model, episodes=2000, seed=1000 + seed)
            gain, has_gain = scored.gain, exact > 0.001 * scored.baseline.mean
            share = gain.mean / (exact if has_gain else scored.baseline.mean)
            print(
                f"{cost:13.3f}  {exact:10.3f}  {gain.mean:6.3f} ± {gain.high - gain.mean:.3f}  "
                f"{share:7.1%} of the {'exact gain' if has_gain else 'honest return'}"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("learner", nargs="?", choices=LEARNERS, default="ppo")
    parser.add_argument("steps", nargs="?", type=int)
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))
