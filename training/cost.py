"""What playing and learning cost. The unit of work is one simulated step of one peer.

Budgets are planned from these numbers and not from the clock, so that a seed repeats its result.
They decide how many worlds and steps a run gets, so changing one changes seeded results.
"""

from repgym.envs.core import GameConfig

# Choosing one seat's action, when all seats play one policy and when each plays its own.
SEAT_COST, POPULATION_SEAT_COST = 3, 6
# PPO's update, for each sample. CMA-ES is given the same work.
PPO_STEP_COST = 60
# A step of any learner, with its checks. This only decides whether workers are worth starting.
LEARNER_STEP_COST = 100
# For each step of its task, a rule search may use this much work and this many seat-steps.
RULE_WORK_PER_STEP, RULE_SEAT_STEPS_PER_STEP = 80, 20
# It gets more work in a user's own environment, where no scripted attacks are tried as well.
OUTSIDE_WORK_PER_STEP = 180
# A recurrent learner's steps cost more, so its number of steps is divided by this.
RECURRENT_STEP_DIVISOR = 3


def step_cost(config: GameConfig) -> int:
    """The work of one step of one world, with a policy choosing for its seats."""
    return config.capacity + SEAT_COST * config.seats


def training_cost(config: GameConfig, steps: int) -> float:
    """The work of training a learner for `steps` in this game."""
    return steps * (LEARNER_STEP_COST + config.capacity / config.seats)
