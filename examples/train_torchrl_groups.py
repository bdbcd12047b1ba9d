"""TorchRL with a policy for each group of seats: IPPO, or MAPPO, whose critics see `state()`.

The result is a population, which `evaluate`, `crossplay` and `audit --residents` take.
"""

import argparse
from typing import Any

import numpy as np
import torch
from tensordict import TensorDict, TensorDictBase
from tensordict.nn import TensorDictModule, TensorDictSequential
from torch import Tensor, nn
from torchrl.data import Binary, Composite, Unbounded
from torchrl.envs import EnvBase, ExplorationType
from torchrl.modules import MLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

from repgym.agents import Encoder, NetworkPolicy, save_population
from repgym.audit import Scenario, evaluate, load_scenario
from train_torchrl import Heads

WORLDS, ROLLOUT_STEPS, EPOCHS, MINIBATCHES, WIDTH = 32, 32, 2, 2, 64


class Groups(EnvBase):
    """A batch of worlds, in which seat s belongs to group s modulo `groups`.

    It steps all the worlds in one call, which is many times faster than `PettingZooWrapper`.
    """

    def __init__(self, scenario: Scenario, groups: int, team: bool) -> None:
        super().__init__(batch_size=torch.Size([WORLDS]))
        self.game, self.team = scenario.game_type(scenario.config, WORLDS), team
        self.seats = {f"group_{at}": np.arange(at, self.game.seats, groups) for at in range(groups)}
        layout, self.encoder = self.game.layout, Encoder.of(self.game.layout)
        self.inputs, self.state_size = 2 * len(layout.features), self.game.state_space().shape[0]
        self.observation_spec = self._spec(observation=self.inputs)
        for name, seats in self.seats.items():
            shape = (WORLDS, len(seats), sum(layout.head_sizes))
            self.observation_spec[name, "mask"] = Binary(shape[-1], shape, dtype=torch.bool)
        self.observation_spec["state"] = Unbounded((WORLDS, self.state_size))
        self.action_spec = self._spec(torch.int64, action=len(layout.heads))
        self.reward_spec = self._spec(reward=1)

    def _spec(self, dtype: torch.dtype = torch.float32, **sizes: int) -> Composite:
        spec = Composite(shape=self.batch_size)
        for name, seats in self.seats.items():
            shape = (WORLDS, len(seats))
            own = {key: Unbounded((*shape, size), dtype=dtype) for key, size in sizes.items()}
            spec[name] = Composite(own, shape=shape)
        return spec

    def _set_seed(self, seed: int | None) -> None:
        self.game.reset(seed)

    def _reset(self, tensordict: TensorDictBase | None, **keywords: Any) -> TensorDictBase:
        self.game.reset()
        return self._seen()

    def _step(self, tensordict: TensorDictBase) -> TensorDictBase:
        actions = self.game.intended_actions()
        for name, seats in self.seats.items():
            actions[:, seats] = tensordict[name, "action"].numpy()
        played = self.game.step(actions)
        rewards = played.rewards.astype(np.float32)
        if self.team:
            rewards[:] = rewards.mean(axis=1, keepdims=True)
        after = self._seen(reward=rewards[..., None])
        after["done"] = torch.full((WORLDS, 1), played.done)
        after["terminated"] = torch.full((WORLDS, 1), played.terminated)
        return after

    def _seen(self, **more: np.ndarray) -> TensorDictBase:
        game = self.game
        arrays = {"observation": self.encoder(game.observe()), "mask": game.action_masks(), **more}
        seen = TensorDict({"state": torch.from_numpy(game.state()).asinh()}, self.batch_size)
        for name, seats in self.seats.items():
            own = {key: torch.from_numpy(array[:, seats]) for key, array in arrays.items()}
            seen[name] = TensorDict(own, (WORLDS, len(seats)))
        return seen


class Critic(nn.Module):
    """A seat's value, from its own observation and, if `state_size` is not 0, the whole state."""

    def __init__(self, inputs: int, state_size: int) -> None:
        super().__init__()
        self.own = nn.Linear(inputs, WIDTH)
        self.whole = nn.Linear(state_size, WIDTH) if state_size else None
        self.value = MLP(WIDTH, 1, num_cells=[WIDTH])

    def forward(self, observation: Tensor, state: Tensor) -> Tensor:
        shared = 0 if self.whole is None else self.whole(state).unsqueeze(-2)
        return self.value((self.own(observation) + shared).tanh())


def make_learner(env: Groups, name: str, algorithm: str) -> tuple[MLP, nn.Module, ClipPPOLoss]:
    """One group's network, its actor and its loss."""
    sizes, seen = list(env.game.layout.head_sizes), (name, "observation")
    network = MLP(env.inputs, sum(sizes), num_cells=[WIDTH, WIDTH])
    actor = ProbabilisticActor(
        TensorDictModule(network, [seen], [(name, "logits")]),
        in_keys={"logits": (name, "logits"), "mask": (name, "mask")},
        out_keys=[(name, "action")],
        distribution_class=Heads,
        distribution_kwargs={"sizes": sizes},
        default_interaction_type=ExplorationType.RANDOM,
        return_log_prob=True,
    )
    critic = Critic(env.inputs, env.state_size * (algorithm == "mappo"))
    loss = ClipPPOLoss(
        actor,
        TensorDictModule(critic, [seen, "state"], [(name, "value")]),
        normalize_advantage=True,
        normalize_advantage_exclude_dims=(-2,),
    )
    keys = ("action", "reward", "done", "terminated", "value", "advantage", "value_target")
    loss.set_keys(**{key: (name, key) for key in keys})
    loss.make_value_estimator(gamma=0.98, lmbda=0.9)
    return network, actor, loss


def train(
    scenario: Scenario,
    steps: int,
    groups: int = 2,
    algorithm: str = "ippo",
    team: bool = False,
    seed: int = 0,
) -> list[NetworkPolicy]:
    """A policy for each group. With `team`, the seats share their rewards."""
    torch.manual_seed(seed)
    env = Groups(scenario, min(groups, scenario.config.seats), team)
    env.set_seed(seed)
    networks, actors, losses = zip(
        *(make_learner(env, name, algorithm) for name in env.seats), strict=True
    )
    optimizers = [torch.optim.Adam(each.parameters(), lr=0.003) for each in losses]
    policy, now = TensorDictSequential(*actors), env.reset()
    for _ in range(0, steps, WORLDS * ROLLOUT_STEPS * env.game.seats):
        with torch.no_grad():
            played = []
            for _ in range(ROLLOUT_STEPS):
                step, now = env.step_and_maybe_reset(policy(now))
                played.append(step)
        batch = torch.stack(played, dim=1)
        for name, loss, optimizer in zip(env.seats, losses, optimizers, strict=True):
            update(batch, name, loss, optimizer)
    return [exported(n, env.encoder, f"{algorithm}-{at}") for at, n in enumerate(networks)]


def update(batch: TensorDictBase, name: str, loss: ClipPPOLoss, optimizer: Any) -> None:
    after = batch["next"]
    for key in ("done", "terminated"):  # A world's end is that of each of its seats.
        after[name, key] = after[key].unsqueeze(-1).expand_as(after[name, "reward"])
    own = batch.select(name, "state", ("next", name), ("next", "state"))
    with torch.no_grad():
        loss.value_estimator(own)
    rows = own.exclude("next").reshape(-1)
    for _ in range(EPOCHS):
        for chosen in torch.randperm(len(rows)).chunk(MINIBATCHES):
            parts = loss(rows[chosen])
            optimizer.zero_grad()
            (parts["loss_objective"] + parts["loss_critic"] + parts["loss_entropy"]).backward()
            optimizer.step()


def exported(network: MLP, encoder: Encoder, name: str) -> NetworkPolicy:
    """The network as plain arrays, which are stored and played without torch."""
    linears = [each for each in network if isinstance(each, nn.Linear)]
    layers = [(each.weight.detach().numpy(), each.bias.detach().numpy()) for each in linears]
    options: dict[str, Any] = {"activation": "tanh", "sampled": True, "obeys_masks": True}
    return NetworkPolicy(name, "Trained with TorchRL.", encoder, layers, **options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="trust-coalition")
    parser.add_argument("steps", nargs="?", type=int, default=200_000, help="summed over all seats")
    parser.add_argument("--agents", type=int, help="seats, if not the scenario's own")
    parser.add_argument("--groups", type=int, default=2)
    parser.add_argument("--algorithm", choices=["ippo", "mappo"], default="ippo")
    parser.add_argument("--team", action="store_true", help="share the rewards")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", help="a folder for the population")
    given = vars(parser.parse_args())
    agents, out = given.pop("agents"), given.pop("out")
    scenario = load_scenario(given.pop("scenario"), {"agents": agents} if agents else {})
    policies = train(scenario, **given)
    if out:
        save_population(out, policies, scenario.config.layout())
    found = evaluate(scenario, policy=policies)
    print(
        f"A seat earns {found.policy_return.mean:.3f}, and {found.baseline.mean:.3f} as intended."
    )
    print(found.strategy)
