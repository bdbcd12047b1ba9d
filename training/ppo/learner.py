"""Train with Stable-Baselines3's PPO, or with sb3-contrib's masked or recurrent one."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from torch.optim.adam import adam

from repgym.agents import Intended
from repgym.agents.policies.generators import borrowed_generators
from repgym.agents.policies.network import NetworkPolicy
from repgym.agents.policies.rules import RulePolicy
from repgym.agents.wrappers.lineups import Population
from repgym.envs.errors import InputError
from repgym.envs.limits import require_memory
from repgym.training.checkpoint import Checkpointer
from repgym.training.executors.progress import SILENT, Progress
from repgym.training.factory import OutOfStepsError
from repgym.training.monitor import Monitor
from repgym.training.ppo import networks
from repgym.training.ppo.buffer import SequenceBuffer
from repgym.training.ppo.env import LearnerEnv
from repgym.training.ppo.state import LearnerState
from repgym.training.task import SCALING_SHARE, Learned, TrainingTask

# A row is one seat of one world.
MAX_ROWS, MAX_PEERS = 2048, 65_536
ROLLOUT_STEPS = 8
# The bytes that a rollout keeps for each sample besides its observation.
SAMPLE_OVERHEAD = 64
HIDDEN_LAYERS = (32, 32)
ENTROPY_WEIGHT = 0.05
# Separate policies adapt to each other, and at the usual rate they overshoot and cycle.
LEARNING_RATE, SEPARATE_LEARNING_RATE = 8e-3, 2e-3
# A game that is only ever truncated needs a discount to keep its values finite. They also settle
# slowly, so it gets more and smaller rollouts.
ENDLESS_DISCOUNT, MAX_ENDLESS_ROWS = 0.99, 512
# A recurrent learner's first layer is an LSTM. Its gradients reach back one rollout, so a rollout
# is as long as an episode, within these limits. Its advantages look further ahead too.
MIN_RECURRENT_STEPS, MAX_RECURRENT_STEPS, MAX_RECURRENT_ROWS = 16, 100, 512
GAE_LAMBDA, RECURRENT_GAE_LAMBDA = 0.85, 0.98
ADAM_STATE = ("exp_avg", "exp_avg_sq", "step")
# The settings that go to SB3 unchanged.
PASSED_ON = {
    *("n_epochs", "clip_range", "clip_range_vf", "normalize_advantage"),
    *("vf_coef", "max_grad_norm", "target_kl"),
}
ALGORITHMS: dict[str, tuple[Any, Any]] = {
    "ppo": (PPO, networks.ActorCritic),
    "masked-ppo": (MaskablePPO, networks.MaskedActorCritic),
    "recurrent-ppo": (RecurrentPPO, networks.RecurrentActorCritic),
}


def train_ppo(task: TrainingTask, progress: Progress = SILENT) -> Learned:
    """Train PPO on one thread, which is fastest for these small networks and repeats exactly.

    Args:
        task: What to learn. Its learner is `ppo`, `masked-ppo` or `recurrent-ppo`.
        progress: Receives the progress of training.

    Returns:
        The network of the best check, and the history of training.

    Raises:
        InputError: If the task's checkpoint cannot be used.
    """
    is_plain = not (task.start or task.initial or task.self_play or task.learner == "recurrent-ppo")
    if is_plain and task.game_type.is_outside and not isinstance(task.baseline, NetworkPolicy):
        # Here the intended action may change with every observation, so it is made an input.
        task = replace(task, start=RulePolicy("the intended behaviour", [], Intended()))
    if stored := networks.initial_networks(task):
        task = replace(task, ppo=task.ppo.replace(activation_fn=stored[0].activation))
    with progress.task(f"Training {task.name}", task.steps) as advance, _isolated(task.seed):
        env = _learner_env(task)
        model = _model(task, env)
        networks.initialise_actors(model.policy, task, env.batches[0])
        state = LearnerState(model, env)
        callback = MonitorCallback(Monitor(task, advance), state)
        callback.checkpointer.resume(state.restore)
        steps = task.steps - model.num_timesteps
        if task.step_limit is not None:  # A further rollout would take the last check's steps.
            steps = max(1, steps - steps % (env.num_envs * model.n_steps))
        try:
            model.learn(steps, [callback, state.lstm], log_interval=None, reset_num_timesteps=False)
        except OutOfStepsError:
            callback.init_callback(model)
            callback.on_training_end()
        return callback.learned()


class MonitorCallback(BaseCallback):
    """Checks and saves the learner between rollouts, and stops it when its monitor says so."""

    def __init__(self, monitor: Monitor, state: LearnerState) -> None:
        super().__init__()
        self.monitor, self.task, self.state = monitor, monitor.task, state
        self.checkpointer = Checkpointer(monitor, state.snapshot)

    def _on_rollout_start(self) -> None:
        if self.monitor.is_due(self.model.num_timesteps):
            self._check()
        self.checkpointer.save_if_due()  # The buffer is empty now, so there is least to save.

    def _on_step(self) -> bool:
        return not self.monitor.is_done()

    def _on_rollout_end(self) -> None:
        self.monitor.report(self.model.num_timesteps)
        # The entropy bonus falls to 0, since it is the greedy policy that is kept.
        remaining = max(0.0, 1.0 - self.model.num_timesteps / self.task.steps)
        given = self.task.ppo.ent_coef
        self.state.model.ent_coef = ENTROPY_WEIGHT * remaining if given is None else given

    def _on_training_end(self) -> None:
        if self.monitor.is_done():
            self.monitor.report(self.task.steps)
        else:
            self._check()

    def _check(self) -> None:
        steps, threat, weights = self.model.num_timesteps, self.task.threat, self.state.weights()
        if not np.isfinite(weights).all():
            raise InputError(f"{self.task.name}'s weights overflowed. Lower ppo.learning_rate.")
        self.state.checked_weights.append(weights)
        policies = self.state.policies_at(-1, steps)
        is_population = self.task.self_play or self.task.separate
        player = Population(self.task.name, policies) if is_population else policies[0]
        losses = {tag: float(value) for tag, value in self.logger.name_to_value.items()}
        outcome = self.monitor.check(player, steps, losses)
        if threat.harm is not None:
            is_overspending = threat.overspending(outcome, self.monitor.baseline) > 0
            self.state.env.rewards.adapt_cost_weight(is_overspending)

    def learned(self) -> Learned:
        history = self.monitor.history
        steps = history.steps[-1] if self.monitor.is_done() else self.task.steps
        if self.task.self_play:
            stages = [self.state.policies_at(check, steps) for check in range(len(history.steps))]
            return Learned(stages[-1][0], history, stages)
        if self.task.separate:
            members = self.state.policies_at(self.monitor.best_check, steps)
            return Learned(members[0], history, [members])
        best = self.monitor.best_policy(lambda check: self.state.policies_at(check, steps)[0])
        return Learned(best, history)


def _rollout_steps(task: TrainingTask) -> int:
    episode = min(MAX_RECURRENT_STEPS, max(MIN_RECURRENT_STEPS, task.config.horizon))
    return task.ppo.n_steps or (episode if task.learner == "recurrent-ppo" else ROLLOUT_STEPS)


def _batch_size(samples: int, task: TrainingTask) -> int:
    """The next size that leaves no minibatch of one sample, which could not be standardised."""
    smallest = min(samples, task.ppo.batch_size or max(2, samples // task.minibatches))
    return next(size for size in itertools.count(smallest) if samples % size != 1)


def _network(task: TrainingTask, seats: int) -> tuple[Any, dict[str, Any]]:
    """The policy's class and its keywords."""
    ppo, network = task.ppo, ALGORITHMS[task.learner][1]
    is_recurrent = task.learner == "recurrent-ppo"
    default_widths = HIDDEN_LAYERS[1:] if is_recurrent else HIDDEN_LAYERS
    widths = default_widths if ppo.net_arch is None else ppo.net_arch
    # The starting policy's choices get extra units, which carry them to the output.
    extra = 0 if task.start is None else sum(task.config.layout().head_sizes)
    keywords: dict[str, Any] = {
        "net_arch": [width + extra for width in widths],
        "activation_fn": networks.ACTIVATIONS[ppo.activation_fn],
        "optimizer_class": FusedAdam,
        "optimizer_kwargs": {"eps": 1e-5},
    }
    if is_recurrent:
        keywords["lstm_hidden_size"] = ppo.lstm_hidden_size
    if stored := networks.initial_networks(task):  # It keeps its shape.
        keywords["net_arch"] = [len(bias) for _, bias in stored[0].layers[:-1]]
        if stored[0].memory is not None:
            keywords["lstm_hidden_size"] = stored[0].memory.size
    if task.policy_count > 1:
        network = networks.SeparateActorCritics
        keywords |= {"policies": task.policy_count, "stacked": task.separate}
    if task.central_critic:
        network, keywords["seats"] = networks.CentralCritic, seats
    return network, keywords


def _model(task: TrainingTask, env: LearnerEnv) -> Any:
    ppo, (network, keywords) = task.ppo, _network(task, env.batches[0].seats)
    samples = env.num_envs * _rollout_steps(task)
    sample_bytes = 4 * (env.observation_space.shape or (0,))[0] + SAMPLE_OVERHEAD
    require_memory(2 * samples * sample_bytes, "PPO's rollouts", "Lower ppo.n_steps or ppo.n_envs.")
    default_discount = 1.0 if task.game_type.terminates else ENDLESS_DISCOUNT
    default_lambda = RECURRENT_GAE_LAMBDA if task.learner == "recurrent-ppo" else GAE_LAMBDA
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        # It gets no seed, or it would reseed the caller's GPUs. `_isolated` seeds the rest.
        model = ALGORITHMS[task.learner][0](
            network,
            env,
            learning_rate=ppo.learning_rate or partial(_falling_rate, task.policy_count > 1),
            n_steps=_rollout_steps(task),
            batch_size=_batch_size(samples, task),
            gae_lambda=default_lambda if ppo.gae_lambda is None else ppo.gae_lambda,
            gamma=default_discount if ppo.gamma is None else ppo.gamma,
            policy_kwargs=keywords,
            device="cpu",
            **ppo.model_dump(include=PASSED_ON),
        )
    if task.learner == "recurrent-ppo":
        model.rollout_buffer = SequenceBuffer.like(model.rollout_buffer)
    model.set_logger(Logger(None, []))
    return model


def _falling_rate(are_separate: bool, remaining: float) -> float:
    first = SEPARATE_LEARNING_RATE if are_separate else LEARNING_RATE
    return first * (0.1 + 0.9 * max(0.0, remaining))


def _learner_env(task: TrainingTask) -> LearnerEnv:
    max_rows = MAX_ROWS if task.game_type.terminates else MAX_ENDLESS_ROWS
    if task.learner == "recurrent-ppo":
        max_rows = MAX_RECURRENT_ROWS
    rows = min(max_rows, task.steps // (_rollout_steps(task) * task.rollouts))
    worlds = min(rows // task.practice_seats, MAX_PEERS // task.config.capacity)
    min_batches = 2
    if task.ppo.n_envs:
        worlds, min_batches = round(task.ppo.n_envs / task.practice_seats), 1
    batches = min(task.batches, max(min_batches, worlds))
    # In training, the critic's value at the time limit replaces the aftermath. The checks play it.
    factory = replace(task.practice_factory, aftermath=0.0)
    games = [factory(max(1, worlds // batches)) for _ in range(batches)]
    if task.step_limit is None:
        return LearnerEnv(games, task)
    episodes = int(SCALING_SHARE * task.step_limit / (task.config.horizon * task.practice_seats))
    return LearnerEnv(games, task, factory(max(1, episodes)))


class FusedAdam:
    """torch's functional Adam. The class `Adam` would spend a second importing torch's compiler."""

    def __init__(self, parameters: Iterable[torch.Tensor], lr: float = 0.0, *, eps: float) -> None:
        self._weights, self._eps = list(parameters), eps
        self.param_groups = [{"lr": lr}]
        self.state = [
            {name: torch.zeros(() if name == "step" else weight.shape) for name in ADAM_STATE}
            for weight in self._weights
        ]

    def zero_grad(self) -> None:
        for weight in self._weights:
            weight.grad = None

    @torch.no_grad()
    def step(self) -> None:
        moved = [index for index, weight in enumerate(self._weights) if weight.grad is not None]
        weights = [self._weights[index] for index in moved]
        means, squares, steps = (
            [self.state[index][name] for index in moved] for name in ADAM_STATE
        )
        adam(
            weights,
            [weight.grad for weight in weights if weight.grad is not None],
            means,
            squares,
            [],
            steps,
            fused=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=self.param_groups[0]["lr"],
            weight_decay=0.0,
            eps=self._eps,
            maximize=False,
        )


@contextmanager
def _isolated(seed: int) -> Iterator[None]:
    """Keep training independent of the caller's generators and torch modes, and leave them be."""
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
