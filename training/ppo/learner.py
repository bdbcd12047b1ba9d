"""Train with Stable-Baselines3's PPO, or with sb3-contrib's masked or recurrent one."""

import itertools
import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

from repgym.agents import Intended
from repgym.agents.policies.generators import borrowed_generators
from repgym.agents.policies.network import NetworkPolicy
from repgym.agents.policies.rules import RulePolicy
from repgym.envs.core import Layout
from repgym.envs.limits import require_memory
from repgym.training.checkpoint import Checkpointer
from repgym.training.executors.progress import SILENT, Progress
from repgym.training.monitor import Monitor
from repgym.training.ppo import actor_critic, state
from repgym.training.ppo.callback import MonitorCallback
from repgym.training.ppo.env import LearnerEnv
from repgym.training.ppo.recurrent import RecurrentActorCritic, SequenceBuffer
from repgym.training.ppo.shortcuts import FusedAdam, GatheringBuffer
from repgym.training.ppo.snapshots import Snapshots
from repgym.training.step_limit import OutOfStepsError
from repgym.training.task import Learned, TrainingTask

BATCHES = 8
MAX_ROWS = 2048
# With no end to anchor them, values settle slowly, and so need more and smaller rollouts.
MAX_ENDLESS_ROWS = 512
MAX_PEERS = 65_536
ROLLOUT_STEPS = 8
MIN_ROLLOUTS = 32
MINIBATCHES = 8
ROW_OVERHEAD = 64
HIDDEN_LAYERS = (32, 32)
LEARNING_RATE = 8e-3
# Separate policies chase each other's changes, and at the usual rate they overshoot and cycle.
SEPARATE_LEARNING_RATE = 2e-3
# Log-odds in favour of a guide's honest choices. No cliff lies there, so it explores them freely.
HONEST_CAUTION = 0.5
# A game that is cut short, not ended, needs a discount to keep its values finite.
ENDLESS_DISCOUNT = 0.99
# A recurrent learner has an LSTM for its first layer. Gradients reach back one rollout, which is
# therefore an episode, within these limits. Its advantages look further ahead too.
MIN_RECURRENT_STEPS, MAX_RECURRENT_STEPS, MAX_RECURRENT_ROWS = 16, 100, 512
GAE_LAMBDA, RECURRENT_GAE_LAMBDA = 0.85, 0.98
ACTIVATIONS = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}
# The settings that go to SB3 as they are.
PASSED_ON = {
    *("n_epochs", "clip_range", "clip_range_vf", "normalize_advantage"),
    *("vf_coef", "max_grad_norm", "target_kl"),
}
ALGORITHMS: dict[str, tuple[Any, Any]] = {
    "ppo": (partial(PPO, rollout_buffer_class=GatheringBuffer), actor_critic.ActorCritic),
    "masked-ppo": (MaskablePPO, actor_critic.MaskedActorCritic),
    "recurrent-ppo": (RecurrentPPO, RecurrentActorCritic),
}


def train_ppo(task: TrainingTask, progress: Progress = SILENT) -> Learned:
    """Train on one thread, which these small networks prefer and which makes a seed repeat.

    Args:
        task: What to learn. Its learner is `ppo`, `masked-ppo` or `recurrent-ppo`.
        progress: Told how far training is.

    Returns:
        The network of the best check, and how training went.

    Raises:
        InputError: If the task's checkpoint cannot be used.
    """
    is_plain = task.start is None and not task.self_play and task.learner != "recurrent-ppo"
    if is_plain and task.game_type.is_outside and not isinstance(task.baseline, NetworkPolicy):
        # What is intended may change with every observation, so the network is told of it.
        task = replace(task, start=RulePolicy("the intended behaviour", [], Intended()))
    with progress.task(f"Training {task.name}", task.steps) as advance, _own_settings(task.seed):
        env = _learner_env(task)
        model = _model(task, env)
        _prepare_actors(model.policy, task, env)
        monitor, snapshots = Monitor(task, advance), Snapshots(task, model.policy)
        checkpointer = Checkpointer(monitor, partial(state.snapshot, model, env, snapshots))
        is_resumed = checkpointer.resume(partial(state.restore, model, env, snapshots))
        callback = MonitorCallback(monitor, snapshots, env.rewards, checkpointer)
        steps = task.steps - model.num_timesteps
        try:
            model.learn(steps, callback, log_interval=10**9, reset_num_timesteps=not is_resumed)
        except OutOfStepsError:
            callback.init_callback(model)
            callback.on_training_end()
        return _learned(monitor, snapshots)


def _learned(monitor: Monitor, snapshots: Snapshots) -> Learned:
    history = monitor.history
    steps = history.steps[-1] if monitor.is_done() else monitor.task.steps
    if monitor.task.self_play:
        stages = [snapshots.policies_at(check, steps) for check in range(len(history.steps))]
        return Learned(stages[-1][0], history, stages)
    return Learned(monitor.best_policy(lambda at: snapshots.policies_at(at, steps)[0]), history)


def _rollout_steps(task: TrainingTask) -> int:
    episode = min(MAX_RECURRENT_STEPS, max(MIN_RECURRENT_STEPS, task.config.horizon))
    return task.ppo.n_steps or (episode if task.learner == "recurrent-ppo" else ROLLOUT_STEPS)


def _batch_size(samples: int, wanted: int | None) -> int:
    """The next size that leaves no minibatch of one sample, whose advantage has no deviation."""
    least = min(samples, wanted or max(2, samples // MINIBATCHES))
    return next(size for size in itertools.count(least) if samples % size != 1)


def _network(task: TrainingTask) -> tuple[Any, dict[str, Any]]:
    """The policy's class and its keywords."""
    ppo, network = task.ppo, ALGORITHMS[task.learner][1]
    is_recurrent = task.learner == "recurrent-ppo"
    widths = HIDDEN_LAYERS[is_recurrent:] if ppo.net_arch is None else ppo.net_arch
    # A guide's advice gets units of its own, which carry it to the output.
    spare = sum(task.config.layout().head_sizes) * (task.start is not None)
    keywords: dict[str, Any] = {
        "net_arch": [width + spare for width in widths],
        "activation_fn": ACTIVATIONS[ppo.activation_fn],
        "optimizer_class": FusedAdam,
        "optimizer_kwargs": {"eps": 1e-5},
    }
    if is_recurrent:
        keywords["lstm_hidden_size"] = ppo.lstm_hidden_size
    if task.self_play > 1:
        network, keywords["policies"] = actor_critic.SeparateActorCritics, task.self_play
    return network, keywords


def _model(task: TrainingTask, env: LearnerEnv) -> Any:
    ppo, (network, keywords) = task.ppo, _network(task)
    samples = env.num_envs * _rollout_steps(task)
    row_bytes = 4 * (env.observation_space.shape or (0,))[0] + ROW_OVERHEAD
    require_memory(2 * samples * row_bytes, "PPO's rollouts", "Lower ppo.n_steps or ppo.n_envs.")
    usual_discount = 1.0 if task.game_type.terminates else ENDLESS_DISCOUNT
    usual_lambda = RECURRENT_GAE_LAMBDA if task.learner == "recurrent-ppo" else GAE_LAMBDA
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        # It gets no seed, or it would reseed the caller's GPUs. `_own_settings` seeds the rest.
        model = ALGORITHMS[task.learner][0](
            network,
            env,
            learning_rate=ppo.learning_rate or partial(_falling_rate, task.self_play > 1),
            n_steps=_rollout_steps(task),
            batch_size=_batch_size(samples, ppo.batch_size),
            gae_lambda=usual_lambda if ppo.gae_lambda is None else ppo.gae_lambda,
            gamma=usual_discount if ppo.gamma is None else ppo.gamma,
            policy_kwargs=keywords,
            device="cpu",
            **ppo.model_dump(include=PASSED_ON),
        )
    if task.learner == "recurrent-ppo":  # It has no argument for the buffer's class.
        model.rollout_buffer = SequenceBuffer.like(model.rollout_buffer)
    # SB3 would look at every row of every step, for figures that the monitor gives.
    model._update_info_buffer = lambda infos, dones=None: None
    model.set_logger(Logger(None, []))
    return model


def _falling_rate(are_separate: bool, remaining: float) -> float:
    first = SEPARATE_LEARNING_RATE if are_separate else LEARNING_RATE
    return first * (0.1 + 0.9 * max(0.0, remaining))


def _learner_env(task: TrainingTask) -> LearnerEnv:
    most_rows = MAX_ROWS if task.game_type.terminates else MAX_ENDLESS_ROWS
    if task.learner == "recurrent-ppo":
        most_rows = MAX_RECURRENT_ROWS
    rows = min(most_rows, task.steps // (_rollout_steps(task) * MIN_ROLLOUTS))
    worlds = min(rows // task.practice_seats, MAX_PEERS // task.config.capacity)
    if task.ppo.n_envs:
        worlds = round(task.ppo.n_envs / task.practice_seats)
    batches = min(BATCHES, max(2 - bool(task.ppo.n_envs), worlds))
    # The critic's value at a time limit stands in for the aftermath, which the checks then play.
    factory = replace(task.practice_factory, aftermath=0.0)
    games = [factory(max(1, worlds // batches)) for _ in range(batches)]
    return LearnerEnv(games, task)


@torch.no_grad()
def _prepare_actors(network: actor_critic.Exportable, task: TrainingTask, env: LearnerEnv) -> None:
    """Start from the baseline's honest choices, and lean towards the intended behaviour."""
    layout, intended = env.batches[0].layout, env.batches[0].intended_actions()
    for actor in network.actors():
        if task.start is not None:
            _follow_guide(actor, layout, task.caution, ACTIVATIONS[task.ppo.activation_fn]())
            continue
        is_alike = getattr(task.baseline, "activation", None) == task.ppo.activation_fn
        if isinstance(task.baseline, NetworkPolicy) and is_alike and network.memory() is None:
            _copy_layers(task.baseline, actor)
        for index, (head, span) in enumerate(zip(layout.heads, layout.head_spans, strict=True)):
            if head.misconduct:
                usual_option = int(np.bincount(intended[..., index].ravel()).argmax())
                lean = task.caution + math.log(max(1, head.size - 1))
                actor[-1].weight[span] = 0.0
                actor[-1].bias[span] = 0.0
                actor[-1].bias[span.start + usual_option] = lean


def _follow_guide(
    actor: list[torch.nn.Linear], layout: Layout, caution: float, activation: Any
) -> None:
    """Pass the last inputs, which are the guide's choices, straight through to the output."""
    leans = [
        (caution if head.misconduct else HONEST_CAUTION) + math.log(max(1, head.size - 1))
        for head in layout.heads
    ]
    count, passed = sum(layout.head_sizes), torch.ones(())
    for layer in actor[:-1]:
        layer.weight[-count:] = 0.0
        layer.weight[-count:, -count:] = torch.eye(count)
        passed = activation(passed)
    actor[-1].weight[:, -count:] = torch.diag(
        torch.tensor(np.repeat(leans, layout.head_sizes)) / passed
    )


def _copy_layers(source: NetworkPolicy, actor: list[torch.nn.Linear]) -> None:
    """If they fit. A network of another shape is no use as a start."""
    if [weight.shape for weight, _ in source.layers] == [layer.weight.shape for layer in actor]:
        for layer, (weight, bias) in zip(actor, source.layers, strict=True):
            layer.load_state_dict({"weight": torch.tensor(weight), "bias": torch.tensor(bias)})


@contextmanager
def _own_settings(seed: int) -> Iterator[None]:
    """Training neither depends on the caller's generators and modes, nor changes them."""
    with borrowed_generators(seed), ExitStack() as undo:
        undo.callback(torch.set_rng_state, torch.get_rng_state())
        undo.callback(torch.set_num_threads, torch.get_num_threads())
        undo.callback(torch.set_default_dtype, torch.get_default_dtype())
        torch.default_generator.manual_seed(seed)
        torch.set_num_threads(1)
        torch.set_default_dtype(torch.float32)
        if torch.get_default_device().type != "cpu":  # Naming a device slows every call.
            undo.enter_context(torch.device("cpu"))
        with torch.inference_mode(False), torch.enable_grad(), torch.autocast("cpu", enabled=False):
            yield
