"""The `[ppo]` table. It loads no torch, since every scenario has one."""

from typing import Annotated, Any, Literal

from pydantic import Field

from repgym.envs.settings import Settings

MAX_WIDTH, MAX_LAYERS = 2048, 8
Width = Annotated[int, Field(ge=1, le=MAX_WIDTH)]


class PPOSettings(Settings):
    """Settings for every kind of PPO, with the names and meanings of Stable-Baselines3."""

    learning_rate: float | None = Field(
        default=None,
        gt=0,
        le=10,
        description="Adam's step size. Automatic: it starts at 0.008, or at 0.002 for separate "
        "policies in self-play, and falls to a tenth of that.",
    )
    n_envs: int | None = Field(
        default=None,
        ge=1,
        le=2**16,
        description="Seats that play at once, rounded to whole worlds. Automatic: up to 2,048, "
        "depending on the budget.",
    )
    n_steps: int | None = Field(
        default=None,
        ge=2,
        le=2**16,
        description="Steps of each seat in a rollout. Automatic: 8 or, for a recurrent learner, "
        "the episode's length, kept between 16 and 100.",
    )
    batch_size: int | None = Field(
        default=None,
        ge=2,
        le=2**30,
        description="Samples in a minibatch. It is raised if the last minibatch would have only "
        "one. Automatic: an eighth of a rollout.",
    )
    n_epochs: int = Field(default=2, ge=1, le=1000, description="Passes over each rollout.")
    gamma: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="The discount. Automatic: 1 if seats observe the horizon, and otherwise 0.99.",
    )
    gae_lambda: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="Trades the advantage's bias for its variance. Automatic: 0.85, or 0.98 for a "
        "recurrent learner.",
    )
    clip_range: float = Field(
        default=0.2, gt=0, le=1000, description="PPO's clipping of the probability ratio."
    )
    clip_range_vf: float | None = Field(
        default=None, gt=0, le=10**6, description="Clipping of value updates. Automatic: none."
    )
    normalize_advantage: bool = Field(
        default=True, description="Standardise the advantages of each minibatch."
    )
    ent_coef: float | None = Field(
        default=None,
        ge=0,
        le=1000,
        description="Weight of the entropy bonus. Automatic: it falls from 0.05 to 0.",
    )
    vf_coef: float = Field(default=0.5, ge=0, le=1000, description="Weight of the critic's loss.")
    max_grad_norm: float = Field(
        default=0.5, gt=0, le=10**6, description="Gradients are clipped to this norm."
    )
    target_kl: float | None = Field(
        default=None,
        gt=0,
        le=1000,
        description="An update stops early past this KL divergence. Automatic: it never does.",
    )
    net_arch: tuple[Width, ...] | None = Field(
        default=None,
        max_length=MAX_LAYERS,
        description="Hidden layers of the actor, and of the critic. Automatic: two of 32, or one "
        "after an LSTM.",
    )
    activation_fn: Literal["relu", "tanh"] = Field(
        default="relu", description="The activation after each hidden layer."
    )
    lstm_hidden_size: int = Field(
        default=32, ge=1, le=MAX_WIDTH, description="Width of a recurrent learner's LSTM."
    )

    def changes(self) -> dict[str, Any]:
        """List the settings that differ from the defaults.

        Returns:
            Their keys, with their values as plain data.
        """
        return self.model_dump(mode="json", exclude_defaults=True)
