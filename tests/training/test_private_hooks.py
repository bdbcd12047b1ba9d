"""The private attributes of Stable-Baselines3 that repgym reads are still there."""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from repgym.training import make_vec_env


def test_a_model_keeps_the_observations_that_show_how_it_was_trained():
    model = PPO("MlpPolicy", VecNormalize(make_vec_env("premium", 2)), n_steps=2, batch_size=4)
    model.learn(4)
    for name in ("_last_obs", "_last_original_obs"):
        assert getattr(model, name, None) is not None, f"agents.policies.preprocessing reads {name}"
