"""What playing and learning cost, in peer-steps: the work of one peer in one step of a game.

Budgets are planned from these numbers and not from the clock, so that a seed repeats its result.
They decide how many worlds and steps a run gets, so changing one changes seeded results.
"""

from repgym.envs.core import GameConfig

# Choosing one seat's action: by one policy, and by a population with a member for each seat.
SEAT_COST, POPULATION_SEAT_COST = 3, 6
# PPO's update, for each of its steps. CMA-ES is given the same work.
PPO_STEP_COST = 60
# The same for learners of all kinds, checks included. It only decides when to start workers.
LEARNER_STEP_COST = 100
# For each of a task's steps: the peer-steps that a rule search may play, and the seat-steps.
RULE_WORK_PER_STEP, RULE_SEAT_STEPS_PER_STEP = 80, 20
# The peer-steps of one in a game from outside, which has no scripts to go beside it.
OUTSIDE_WORK_PER_STEP = 180
# A recurrent learner's steps cost several times as much, so it gets this many times fewer.
RECURRENT_SLOWNESS = 3


def step_cost(config: GameConfig) -> int:
    """One step of one world, with a policy choosing for its seats."""
    return config.capacity + SEAT_COST * config.seats


def training_cost(practice: GameConfig, steps: int) -> float:
    """So many steps of a learner that practises in this game."""
    return steps * (LEARNER_STEP_COST + practice.capacity / practice.seats)


def population_episodes(
    config: GameConfig, horizon: int, steps: int, seats: int, playing: int
) -> int:
    """The episodes of a population that cost about what so many steps of PPO would.

    Args:
        config: The game.
        horizon: The steps of an episode, with any aftermath counted in.
        steps: PPO's steps.
        seats: How many seats of a world PPO would learn from.
        playing: How many actions are chosen in each step of a world.
    """
    work = steps * (PPO_STEP_COST * seats + config.capacity) // seats
    return work // (horizon * (config.capacity + POPULATION_SEAT_COST * playing))
