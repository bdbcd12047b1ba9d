"""REINFORCE in plain torch on Gymnasium's `make_vec`: one seat among residents in each world."""

import argparse
from typing import Any

import gymnasium
import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Categorical

from repgym.envs import game_type

SETTING: dict[str, Any] = {"peers": 16, "max_episode_steps": 100}
WORLDS = 64


class Policy(nn.Module):
    """One categorical choice for each head, among the options that apply."""

    def __init__(self, features: int, sizes: list[int]) -> None:
        super().__init__()
        self.sizes = sizes
        self.layers = nn.Sequential(nn.Linear(features, 64), nn.Tanh(), nn.Linear(64, sum(sizes)))

    def forward(self, observations: Tensor, masks: Tensor) -> tuple[Tensor, Tensor]:
        """Actions and their log-probabilities."""
        # Observations are in the game's own units, and asinh compresses the large ones.
        logits = self.layers(observations.asinh()).masked_fill(~masks, -torch.inf)
        heads = [Categorical(logits=part) for part in logits.split(self.sizes, dim=-1)]
        actions = [head.sample() for head in heads]
        log_probs = [head.log_prob(action) for head, action in zip(heads, actions, strict=True)]
        return torch.stack(actions, dim=-1), torch.stack(log_probs).sum(dim=0)


def train(game: str, steps: int, seed: int = 0, **parameters: Any) -> tuple[Policy, list[float]]:
    """The policy, and the seat's mean return in each batch of episodes."""
    kind = game_type(game)
    name = f"repgym/{kind.name.capitalize()}-v{kind.version}"
    env = gymnasium.make_vec(name, WORLDS, **SETTING | parameters)
    torch.manual_seed(seed)
    policy = Policy(env.single_observation_space.shape[0], env.single_action_space.nvec.tolist())
    optimizer = torch.optim.Adam(policy.parameters(), lr=0.01)

    returns: list[float] = []
    observations, info = env.reset(seed=seed)
    while steps > 0:
        log_probs, rewards, ended = [], [], False
        while not ended:
            masks = torch.from_numpy(info["action_mask"])
            actions, log_prob = policy(torch.from_numpy(observations), masks)
            observations, reward, terminated, truncated, info = env.step(actions.numpy())
            log_probs.append(log_prob)
            rewards.append(reward)
            ended = (terminated | truncated).all()  # All worlds end together.
        # The next step only resets: it ignores its actions and pays nothing, so it is not learned.
        observations, _, _, _, info = env.step(actions.numpy())

        to_go = torch.tensor(np.array(rewards)).flip(0).cumsum(0).flip(0)
        advantages = to_go - to_go.mean(dim=1, keepdim=True)
        optimizer.zero_grad()
        (-torch.stack(log_probs) * advantages / (advantages.std() + 1e-8)).mean().backward()
        optimizer.step()
        returns.append(to_go[0].mean().item())
        steps -= to_go.numel()
    return policy, returns


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("game", nargs="?", default="premium")
    parser.add_argument("steps", nargs="?", type=int, default=200_000, help="summed over all seats")
    parser.add_argument("--seed", type=int, default=0)
    _, returns = train(**vars(parser.parse_args()))
    if not returns:
        parser.error("no episode ended. Give more steps.")
    print(f"A seat's mean return went from {returns[0]:.3f} to {returns[-1]:.3f}.")
