"""PPO's networks, which extend those of Stable-Baselines3, and their initial weights."""

import copy
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from sb3_contrib.common.recurrent.type_aliases import RNNStates
from stable_baselines3.common.distributions import MultiCategoricalDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

from repgym.agents.policies.network import Memory, NetworkPolicy
from repgym.envs.core import Game, Layout
from repgym.training.task import TrainingTask

# Finite, so that a masked option's share of the entropy is 0 and not NaN.
MASKED_LOGIT = -1e8
# The log-odds by which a network first favours its starting policy's choice on an honest head.
# It is small, since exploring there cannot get a seat punished.
HONEST_CAUTION = 0.5
ACTIVATIONS = {"relu": nn.ReLU, "tanh": nn.Tanh}


class HeadDistribution(MultiCategoricalDistribution):
    """A faster `MultiCategoricalDistribution`, which keeps the options along the first axis.

    torch vectorises over the last axis, which gains nothing if that has only two options.
    """

    def proba_distribution(self, action_logits: torch.Tensor) -> Self:
        self._logits = action_logits
        by_option = action_logits.T.contiguous()
        self._heads = [
            head.log_softmax(0) for head in torch.split(by_option, list(self.action_dims))
        ]
        self._log_probs = torch.cat(self._heads)
        return self

    def apply_masking(self, masks: Any) -> None:
        allowed = torch.as_tensor(masks).bool().reshape(self._logits.shape)
        self.proba_distribution(torch.where(allowed, self._logits, MASKED_LOGIT))

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        sizes = torch.tensor(self.action_dims)
        rows = actions.long() + (sizes.cumsum(0) - sizes)
        return self._log_probs.gather(0, rows.T).sum(0)

    def entropy(self) -> torch.Tensor:
        return -(self._log_probs.exp() * self._log_probs).sum(0)

    def sample(self) -> torch.Tensor:
        draws = torch.rand(len(self._heads), self._log_probs.shape[1])
        below = [
            (head[:-1].exp().cumsum(0) <= draw).sum(0)
            for head, draw in zip(self._heads, draws, strict=True)
        ]
        return torch.stack(below, dim=1)

    def mode(self) -> torch.Tensor:
        return torch.stack([head.argmax(0) for head in self._heads], dim=1)


class Exportable:
    """A mixin that gives a network the faster distribution, and access to its actors' layers."""

    action_dist: Any
    action_net: Any
    mlp_extractor: Any

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.action_dist = HeadDistribution(self.action_dist.action_dims)

    def actors(self) -> list[list[nn.Linear]]:
        """The layers of each policy that it holds."""
        return [linears([*self.mlp_extractor.policy_net, self.action_net])]

    def memory(self) -> Memory | None:
        return None

    def load_memory(self, memory: Memory) -> None:
        raise NotImplementedError("Only a recurrent network has an LSTM.")


class ActorCritic(Exportable, ActorCriticPolicy):
    """`MlpPolicy` for the `MultiDiscrete` actions that every game has."""


class MaskedActorCritic(Exportable, MaskableActorCriticPolicy):
    """The same for sb3-contrib's `MaskablePPO`."""


class RecurrentActorCritic(Exportable, RecurrentActorCriticPolicy):
    """The same for sb3-contrib's `RecurrentPPO`."""

    def evaluate_actions(  # type: ignore[override]
        self,
        obs: torch.Tensor,
        actions: torch.Tensor,
        lstm_states: RNNStates,
        episode_starts: torch.Tensor,
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Clear the state of new episodes first, so that sb3-contrib need not loop over steps."""
        # The buffer cuts sequences where episodes start, so only a first step can be a start.
        sequences = lstm_states.pi[0].shape[1]
        kept = 1.0 - episode_starts.reshape(sequences, -1)[None, :, :1]
        cleared = RNNStates(*((kept * hidden, kept * cell) for hidden, cell in lstm_states))
        return super().evaluate_actions(obs, actions, cleared, torch.zeros_like(episode_starts))

    def memory(self) -> Memory:
        return memory_of(self.lstm_actor)

    def load_memory(self, memory: Memory) -> None:
        parts = {
            "weight_ih_l0": memory.weight[:, : -memory.size],
            "weight_hh_l0": memory.weight[:, -memory.size :],
            "bias_ih_l0": memory.bias,
            "bias_hh_l0": np.zeros_like(memory.bias),
        }
        self.lstm_actor.load_state_dict({name: torch.tensor(part) for name, part in parts.items()})


def memory_of(lstm: nn.Module) -> Memory:
    """A copy of the first layer of a torch LSTM."""
    parts = {name: value.cpu().numpy() for name, value in lstm.state_dict().items()}
    weight = np.hstack([parts["weight_ih_l0"], parts["weight_hh_l0"]])
    return Memory(weight, parts["bias_ih_l0"] + parts["bias_hh_l0"])


class CentralCritic(ActorCritic):
    """A row has a seat's own inputs, and then every seat's. Only the critic reads the latter."""

    def __init__(self, inputs: Any, *arguments: Any, seats: int, **keywords: Any) -> None:
        super().__init__(inputs, *arguments, **keywords)
        width = inputs.shape[0] // (1 + seats)
        own_inputs = type(inputs)(inputs.low[:width], inputs.high[:width])
        own = ActorCritic(own_inputs, *arguments, **copy.copy(keywords))
        layers = own.mlp_extractor.policy_net
        self.mlp_extractor.policy_net = nn.Sequential(_FirstColumns(width), *layers)
        self.action_net = own.action_net
        self.optimizer = self.optimizer_class(self.parameters(), **self.optimizer_kwargs)


class _FirstColumns(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.width = width

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        return rows[:, : self.width]


class SeparateActorCritics(ActorCritic):
    """Several actors and critics that share no weights. A row's last input selects its pair.

    If they are `stacked`, many take little longer than one. Self-play's are not, since its
    checkpoints hold each one's weights and moments apart.
    """

    def __init__(
        self, inputs: Any, *arguments: Any, policies: int, stacked: bool, **keywords: Any
    ) -> None:
        super().__init__(inputs, *arguments, **keywords)
        own_inputs = type(inputs)(inputs.low[:-1], inputs.high[:-1])
        pairs = [
            ActorCritic(own_inputs, *arguments, **copy.copy(keywords)) for _ in range(policies)
        ]
        self.mlp_extractor = _SeparateMlps(pairs, _Stacked if stacked else _OneByOne)
        self.action_net, self.value_net = nn.Identity(), nn.Identity()  # type: ignore[assignment]
        self.optimizer = self.optimizer_class(self.parameters(), **self.optimizer_kwargs)

    def actors(self) -> list[list[nn.Linear]]:
        return [linears(actor) for actor in self.mlp_extractor.actors.networks]


class _SeparateMlps(nn.Module):
    def __init__(self, pairs: Sequence[ActorCritic], by_row: type[nn.Module]) -> None:
        super().__init__()
        self.actors = by_row(
            [nn.Sequential(*p.mlp_extractor.policy_net, p.action_net) for p in pairs]
        )
        self.critics = by_row(
            [nn.Sequential(*p.mlp_extractor.value_net, p.value_net) for p in pairs]
        )

    def forward(self, rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(rows), self.forward_critic(rows)

    def forward_actor(self, rows: torch.Tensor) -> Any:
        return self.actors(rows)

    def forward_critic(self, rows: torch.Tensor) -> Any:
        return self.critics(rows)


class _OneByOne(nn.Module):
    """Passes each row through the network that its last input selects."""

    def __init__(self, networks: Sequence[nn.Sequential]) -> None:
        super().__init__()
        self.networks = nn.ModuleList(networks)

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        policy_index = rows[:, -1].long()
        order = policy_index.argsort(stable=True)
        counts = policy_index.bincount(minlength=len(self.networks)).tolist()
        parts = torch.split(rows[order, :-1], counts)
        outputs = [network(part) for network, part in zip(self.networks, parts, strict=True)]
        return torch.cat(outputs)[order.argsort()]


class _Stacked(nn.Module):
    """The same, with one product for each depth. The networks' weights become views of its own."""

    def __init__(self, networks: Sequence[nn.Sequential]) -> None:
        super().__init__()
        self.networks = [*networks]  # A plain list, so that the optimiser does not see them.
        self.weights, self.biases = nn.ParameterList(), nn.ParameterList()
        for layers in zip(*(linears([*each]) for each in networks), strict=True):
            for name, stacks in (("weight", self.weights), ("bias", self.biases)):
                stacks.append(torch.stack([getattr(each, name).data for each in layers]))
                for layer, own in zip(layers, stacks[-1].data, strict=True):
                    getattr(layer, name).data = own

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        index = rows[:, -1].long()
        counts = nn.functional.one_hot(index, len(self.networks)).cumsum(0)
        place = counts.gather(1, index[:, None])[:, 0] - 1  # Among its own network's rows.
        values = rows.new_zeros(len(self.networks), int(place.max()) + 1, rows.shape[1] - 1)
        values[index, place] = rows[:, :-1]
        stacks = zip(self.weights, self.biases, strict=True)
        for layer in self.networks[0]:
            if isinstance(layer, nn.Linear):
                weight, bias = next(stacks)
                values = torch.baddbmm(bias[:, None], values, weight.mT)
            else:
                values = layer(values)
        return values[index, place]


def linears(layers: Sequence[nn.Module]) -> list[nn.Linear]:
    return [layer for layer in layers if isinstance(layer, nn.Linear)]


def initial_networks(task: TrainingTask) -> list[NetworkPolicy]:
    return [each for each in task.initial if isinstance(each, NetworkPolicy)]


@torch.no_grad()
def initialise_actors(network: Exportable, task: TrainingTask, game: Game[Any]) -> None:
    """Begin as the task's `initial` or `start`, or else as the baseline with no misconduct."""
    layout, stored = game.layout, initial_networks(task)
    for number, actor in enumerate(network.actors()):
        untrained = layout.misconduct
        if stored:
            own = stored[number % len(stored)]
            _load_layers(own, actor)
            if own.memory is not None:
                network.load_memory(own.memory)
            untrained = layout.misconduct if own.honest else own.masked
        elif task.start is not None:
            _pass_advice_through(actor, layout, task.caution, ACTIVATIONS[task.ppo.activation_fn]())
            continue
        elif network.memory() is None:
            _copy_baseline(task, actor)
        _favour_intended(actor[-1], untrained, game, task.caution)


def _favour_intended(
    output: nn.Linear, heads: Sequence[str], game: Game[Any], caution: float
) -> None:
    layout, intended = game.layout, game.intended_actions()
    for index, (head, span) in enumerate(zip(layout.heads, layout.head_spans, strict=True)):
        if head.name in heads:
            usual_option = int(np.bincount(intended[..., index].ravel()).argmax())
            output.weight[span] = 0.0
            output.bias[span] = 0.0
            output.bias[span.start + usual_option] = _logit(caution, head.size)


def _logit(log_odds: float, options: int) -> float:
    """The logit that gives one option these log-odds, if the others' logits are 0."""
    return log_odds + math.log(max(1, options - 1))


def _pass_advice_through(
    actor: list[nn.Linear], layout: Layout, caution: float, activation: nn.Module
) -> None:
    """Wire the last inputs, which are the starting policy's choices, straight to the output."""
    logits = [
        _logit(caution if head.misconduct else HONEST_CAUTION, head.size) for head in layout.heads
    ]
    options, signal = sum(layout.head_sizes), torch.ones(())
    for layer in actor[:-1]:
        layer.weight[-options:] = 0.0
        layer.weight[-options:, -options:] = torch.eye(options)
        signal = activation(signal)
    weights = torch.tensor(np.repeat(logits, layout.head_sizes)) / signal
    actor[-1].weight[:, -options:] = torch.diag(weights)


def _copy_baseline(task: TrainingTask, actor: list[nn.Linear]) -> None:
    """Copy the baseline's weights, if it is a network of the same shape and activation."""
    source = task.baseline
    if not isinstance(source, NetworkPolicy) or source.activation != task.ppo.activation_fn:
        return
    if [weight.shape for weight, _ in source.layers] == [layer.weight.shape for layer in actor]:
        _load_layers(source, actor)


def _load_layers(source: NetworkPolicy, actor: list[nn.Linear]) -> None:
    for layer, (weight, bias) in zip(actor, source.layers, strict=True):
        layer.load_state_dict({"weight": torch.tensor(weight), "bias": torch.tensor(bias)})
