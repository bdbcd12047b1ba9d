"""What a learner is asked to do, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from repgym.agents import Policy, Scripted
from repgym.agents.playbook import playbook
from repgym.agents.policies.network import CompactPolicy, Encoder, NetworkPolicy
from repgym.agents.policies.sight import Sight, remembered_layout, seen_layout
from repgym.agents.policies.storage import Storable
from repgym.envs.core import Game, GameConfig, Layout
from repgym.envs.core.memory import Remembering, memory_features
from repgym.envs.errors import InputError
from repgym.training.factory import GameFactory, HonestOnly, Wrap
from repgym.training.ppo_settings import PPOSettings
from repgym.training.threat import SELFISH, Threat, Tolerance

LearnerName = Literal["ppo", "masked-ppo", "recurrent-ppo", "cma", "cma-scripts", "rules"]
# Most memory features are noise in any one game. At full weight they slow a network's learning.
MEMORY_WEIGHT = 0.2
# The share of a `step_limit` that goes to checks, and the share of PPO's episodes that start late.
CHECKS_SHARE, LATE_START_SHARE = 0.1, 0.5
# The share of a `step_limit` in which PPO measures intended play, to scale its rewards.
SCALING_SHARE = 0.01


@dataclass(frozen=True)
class TrainingTask:
    """One learner's task.

    While it trains, a learner is checked about 12 times: its current policy plays a fixed set of
    worlds, the monitor worlds.

    Attributes:
        name: The name of the policy that it returns.
        game_type: The game.
        config: The game's parameters.
        steps: PPO's training steps, summed over seats. Other learners get about as much work.
        seed: The seed of training.
        monitor_seed: The seed of the monitor worlds.
        baseline: The policy that its logged gain is measured against. If this is a network, the
            learner starts from its honest choices.
        honest: Whether all misconduct is masked.
        caution: The log-odds by which it first favours the intended action on each misconduct head.
        logs: A folder for TensorBoard's events.
        masked: The heads on which it must act as intended. `honest` overrides this.
        learner: The algorithm.
        threat: Who attacks, and what it wants.
        checkpoint: The file in which it saves its progress. If that exists, it resumes from there.
        others: If given, it learns one seat while this policy plays the rest.
        self_play: How many stochastic policies to train at once. They divide the seats among them.
        late_starts: Whether PPO begins half its episodes at a random step.
        aftermath: The aftermath's length in its checks, as a share of the episode.
        wrap: A wrapper that alters the game.
        remembers: Whether it sees memory features.
        start: The policy that PPO and the rule search begin as.
        goal: It stops at the first check whose score reaches this.
        stops_when_level: Whether it also stops once the scores of its checks level off.
        record: The steps of intended play before each episode, which make its seats veterans.
        confirms_best: Whether its best check, if that had few worlds, must also beat its last
            check on more worlds.
        ppo: The settings of any kind of PPO.
        rival_gain: It stops once it clearly cannot reach this gain over the baseline.
        tolerance: The gain that does not count. A rule search that has found less uses all its
            steps, and one that has found more stops once it levels off.
        step_limit: A limit on all the steps that its seats play, in checks and late starts too. It
            plans for that. If the game raises `OutOfStepsError`, it returns its best policy so far.
        initial: Policies of its own kind, with its own features, whose weights or settings it
            goes on from. Self-play's policies take them in turn. `start` is then their guide.
        separate: Whether PPO gives each seat an actor and a critic of its own (independent PPO).
        central_critic: Whether PPO's critic also sees what the other seats see (MAPPO).
        batches: PPO's worlds are split into at most this many batches, which reset independently.
        rollouts: PPO plays few enough seats at once to have this many, unless `ppo.n_envs` is set.
        minibatches: How many PPO makes of a rollout, unless `ppo.batch_size` is set.
        on_check: Called at each check with the policy, its score, and figures for a log.
    """

    name: str
    game_type: type[Game[Any]]
    config: GameConfig
    steps: int
    seed: int
    monitor_seed: int
    baseline: Policy
    honest: bool = False
    caution: float = 2.0
    logs: Path | None = None
    masked: tuple[str, ...] = ()
    learner: LearnerName = "ppo"
    threat: Threat = SELFISH
    checkpoint: Path | None = None
    others: Policy | None = None
    self_play: int = 0
    late_starts: bool = True
    aftermath: float = 0.0
    wrap: Wrap | None = None
    remembers: bool = False
    start: Policy | None = None
    goal: float | None = None
    stops_when_level: bool = False
    confirms_best: bool = False
    ppo: PPOSettings = field(default_factory=PPOSettings)
    record: int = 0
    rival_gain: float | None = None
    tolerance: Tolerance = field(default_factory=Tolerance)
    step_limit: int | None = None
    initial: Sequence[Storable] = ()
    separate: bool = False
    central_critic: bool = False
    batches: int = 8
    rollouts: int = 32
    minibatches: int = 8
    on_check: Callable[[Policy, float, Mapping[str, float]], None] | None = None

    @property
    def policy_count(self) -> int:
        """How many policies it trains at once. Seat s plays policy s modulo their number."""
        return self.config.seats if self.separate else max(1, self.self_play)

    @property
    def sight(self) -> Sight:
        """What a seat knows of its allies."""
        return self.threat.sight(self.config)

    @property
    def seen_layout(self) -> Layout:
        """The layout with the features that the learner sees."""
        if self.remembers:
            return remembered_layout(self.config.layout(), self.sight, self.config.horizon)
        return seen_layout(self.config.layout(), self.sight)

    @property
    def encoder(self) -> Encoder:
        """Turns observations into a network's inputs.

        It ignores the memory of masked heads, so a policy that builds on this one may use them.
        """
        if self.initial and isinstance(self.initial[0], NetworkPolicy | CompactPolicy):
            return self.initial[0].encoder
        encoder = Encoder.of(self.seen_layout)
        if not self.remembers:
            return encoder
        latest = [each for each in memory_features(self.config.layout()) if each.rank == 1]
        weights = np.ones_like(encoder.low)
        weights[-len(latest) :] = [
            0.0 if each.records_actions_on(self.masked_heads) else MEMORY_WEIGHT for each in latest
        ]
        return replace(encoder, weights=weights)

    @property
    def masked_heads(self) -> tuple[str, ...]:
        """The heads on which it must do as intended."""
        return self.config.layout().misconduct if self.honest else self.masked

    @property
    def needs_judge(self) -> bool:
        """Whether it must be honest in a game where a head has both honest and dishonest uses."""
        return self.honest and any(head.partly_honest for head in self.config.layout().heads)

    @property
    def practice_seats(self) -> int:
        """How many seats it plays in each world while it trains."""
        if self.others is not None:
            return min(self.config.seats, self.config.replace(agents=1).for_practice().seats)
        return self._training_config.seats

    @property
    def _training_config(self) -> GameConfig:
        has_rivals = self.others is not None or self.self_play
        return self.config if has_rivals else self.threat.training_config(self.config)

    @property
    def factory(self) -> GameFactory:
        """Builds the game that it is judged on."""
        wrap = HonestOnly if self.needs_judge else self.wrap
        return GameFactory(
            self.game_type, self.config, self.aftermath, wrap, self.others, record=self.record
        )

    @property
    def practice_factory(self) -> GameFactory:
        """Builds the game that it trains in, which may have more seats."""
        return replace(self.factory, config=self._training_config, seats=self.practice_seats)

    def game(self, worlds: int) -> Remembering:
        """Build the game that it is judged on.

        Args:
            worlds: How many independent copies.

        Returns:
            A new batch.

        Raises:
            InputError: If it would not fit in memory.
        """
        return self.factory(worlds)

    def practice_game(self, worlds: int) -> Remembering:
        """Build the game that it trains in, which may have more seats.

        Args:
            worlds: How many independent copies.

        Returns:
            A new batch.

        Raises:
            InputError: If it would not fit in memory.
        """
        return self.practice_factory(worlds)

    def episodes_within_limit(self, wanted: int, seats: int) -> int:
        """Cut a search's episodes down to what its `step_limit` leaves after checks.

        Args:
            wanted: The episodes that it would play without a limit.
            seats: How many seats play in each.

        Returns:
            The episodes that it may play.
        """
        if self.step_limit is None:
            return wanted
        steps = self.factory.played_config.horizon * seats
        return min(wanted, int((1 - CHECKS_SHARE) * self.step_limit / steps))

    @property
    def tunable_scripts(self) -> list[Scripted]:
        """The scripted attacks that have tunable parameters, played on top of the baseline."""
        begun = [each for each in self.initial if isinstance(each, Scripted)]
        attacks = begun or playbook(self.game_type).attacks(self.config)
        return [attack.on_top_of(self.baseline) for attack in attacks if attack.knobs]

    def require_possible(self) -> None:
        """Check that the learner can do this task.

        Raises:
            InputError: If it cannot.
        """
        if self.learner == "cma-scripts" and (self.masked_heads or not self.tunable_scripts):
            raise InputError(
                "cma-scripts needs a scripted attack with tunable parameters, and no masked head."
            )
        if self.start is not None and self.learner not in ("ppo", "masked-ppo", "rules"):
            raise InputError(f"{self.learner} cannot begin as another policy. Leave out start.")
        if self.self_play and self.learner != "ppo":
            raise InputError(f"Self-play needs the learner ppo, and not {self.learner}.")
        if (self.separate or self.central_critic) and self.learner != "ppo":
            raise InputError(f"separate and central_critic are for ppo, and not {self.learner}.")
        if self.central_critic and self.policy_count > 1:
            raise InputError("A central critic needs one policy that all seats share.")

    def with_masking(self, method: str) -> str:
        """Add the masked heads to a description of the learner.

        Args:
            method: Such as "PPO, trained".

        Returns:
            Such as "PPO, trained with cheat masked".
        """
        masked = "misconduct" if self.honest else " and ".join(self.masked)
        return f"{method} with {masked} masked" if masked else method


class History(BaseModel):
    """How a learner did at each check.

    Attributes:
        seed: The task's seed.
        monitor_worlds: How many worlds each check played.
        steps: How many steps it had trained at each check.
        returns: Its mean return at each check, or a vandal's score.
        open_lead: A description of a gain that a rule search saw but could not turn into rules.
    """

    seed: int
    monitor_worlds: int
    steps: list[int] = []
    returns: list[float] = []
    open_lead: str | None = Field(default=None, exclude_if=lambda lead: lead is None)


@dataclass(frozen=True)
class Learned:
    """What a learner gives back.

    Attributes:
        policy: The policy that did best on the monitor worlds. After self-play, it is the first
            policy of the last stage.
        history: The scores of its checks.
        stages: After self-play, all its policies at every check. If seats were `separate`, one
            stage, with each seat's policy at the best check.
        alternatives: After a rule search, the best lists of rules that gain by other misconduct.
    """

    policy: Storable
    history: History
    stages: Sequence[Sequence[Storable]] = ()
    alternatives: Sequence[Storable] = ()
