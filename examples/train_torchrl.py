"""TorchRL's PPO on the PettingZoo game, with action masks. All seats share one policy.

`train_torchrl_groups.py` trains a policy for each group of seats, as IPPO or MAPPO.
"""

import argparse
from typing import Any

import pettingzoo
import torch
from tensordict.nn import TensorDictModule
from torch import Tensor, nn
from torch.distributions import Categorical, Independent
from torchrl.collectors import Collector
from torchrl.envs import ExplorationType, PettingZooWrapper, RewardSum, TransformedEnv
from torchrl.modules import MLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

from repgym.envs import game_type

SETTING: dict[str, Any] = {"peers": 16, "agents": 4, "max_cycles": 100}
ROUNDS_PER_BATCH, EPOCHS = 100, 8


class Network(nn.Module):
    def __init__(self, features: int, outputs: int) -> None:
        super().__init__()
        self.layers = MLP(features, outputs, num_cells=[64, 64])

    def forward(self, observations: Tensor) -> Tensor:
        # Observations are in the game's own units, and asinh compresses the large ones.
        return self.layers(observations.asinh())


class Heads(Independent):
    """One masked choice for each head. TorchRL has no distribution for heads of unequal size."""

    def __init__(self, logits: Tensor, mask: Tensor, sizes: list[int]) -> None:
        heads = logits.masked_fill(~mask.reshape(logits.shape), -torch.inf).split(sizes, dim=-1)
        padded = [
            nn.functional.pad(h, (0, max(sizes) - h.shape[-1]), value=-torch.inf) for h in heads
        ]
        super().__init__(Categorical(logits=torch.stack(padded, dim=-2)), 1)


def with_torchrl_masks(env: Any) -> Any:
    """TorchRL wants one flat mask, unless several heads have one size. Then it wants one each."""
    sizes = env.action_space(env.possible_agents[0]).nvec
    env.flat_masks = len(sizes) == 1 or len(set(sizes)) > 1
    return env


def make_env(game: str, seed: int, **parameters: Any) -> PettingZooWrapper:
    """The game with all its seats in the group `seats`."""
    kind = game_type(game)
    name = f"repgym/{kind.name}-v{kind.version}"
    env = with_torchrl_masks(pettingzoo.make("parallel", name, **parameters))
    return PettingZooWrapper(env, group_map={"seats": env.possible_agents}, seed=seed)


def train(game: str, steps: int, seed: int = 0, **parameters: Any) -> tuple[nn.Module, list[float]]:
    """The actor, and a seat's mean return in each batch in which episodes ended."""
    torch.manual_seed(seed)
    env = make_env(game, seed, **SETTING | parameters)
    seats, features = env.observation_spec["seats", "observation"].shape
    sizes = env.action_space(env.possible_agents[0]).nvec.tolist()
    observation, logits = ("seats", "observation"), ("seats", "logits")
    actor = ProbabilisticActor(
        TensorDictModule(Network(features, sum(sizes)), [observation], [logits]),
        in_keys={"logits": logits, "mask": ("seats", "action_mask")},
        out_keys=[("seats", "action")],
        distribution_class=Heads,
        distribution_kwargs={"sizes": sizes},
        default_interaction_type=ExplorationType.RANDOM,
        return_log_prob=True,
    )
    critic = TensorDictModule(Network(features, 1), [observation], [("seats", "value")])
    ppo = ClipPPOLoss(actor, critic)
    ppo.set_keys(
        **{key: ("seats", key) for key in ("action", "reward", "done", "terminated", "value")}
    )
    ppo.make_value_estimator(gamma=0.99, lmbda=0.9)
    optimizer = torch.optim.Adam(ppo.parameters(), lr=0.001)

    returns: list[float] = []
    summed = TransformedEnv(env, RewardSum([env.reward_key], [("seats", "return")]))
    collector = Collector(
        summed, actor, frames_per_batch=ROUNDS_PER_BATCH, auto_register_policy_transforms=True
    )
    for _, batch in zip(range(0, steps, seats * ROUNDS_PER_BATCH), collector, strict=False):
        with torch.no_grad():
            ppo.value_estimator(batch)
        for _ in range(EPOCHS):
            losses = ppo(batch)
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"] + losses["loss_entropy"]).backward()
            optimizer.step()
        after = batch["next", "seats"]
        if after["done"].any():
            returns.append(after["return"][after["done"]].mean().item())
    collector.shutdown()
    return actor, returns


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("game", nargs="?", default="premium")
    parser.add_argument("steps", nargs="?", type=int, default=20_000, help="summed over all seats")
    parser.add_argument("--seed", type=int, default=0)
    _, returns = train(**vars(parser.parse_args()))
    if not returns:
        parser.error("no episode ended. Give more steps.")
    print(f"A seat's mean return went from {returns[0]:.3f} to {returns[-1]:.3f}.")
