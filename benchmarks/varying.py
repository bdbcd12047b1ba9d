"""The speed of an environment whose parameters vary, as a share of its speed with fixed ones."""

import gc
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from racing import Contender, against, print_table, race
from subjects import DRAWN_STEPS, SUBJECTS, episodes_of, random_actions

from repgym.envs import game_type
from repgym.training import SeatVecEnv, make_vec_env

TARGET = 0.8
# Episodes are cut here, which saves time and can only raise the share of the draws.
STEPS = 50
STAKING = f"{Path(__file__).parents[1]}/examples/models/staking.py:Staking"
# Beside one price in each game: a user's model, and draws that a batch must share.
OTHERS = (
    ("A model", STAKING, 4096, {}, {"stake": (5.0, 20.0)}),
    ("A model", STAKING, 4096, {}, {"check": (0.05, 0.2)}),
    ("`premium`", "premium_v0", 4096, {}, {"sales": (15, 25)}),
    ("`bans`", "bans_v0", 4096, {}, {"rule.half_life": [5.0, 10.0, 20.0, 40.0, 80.0, 160.0]}),
    ("`trust`", "trust", 128, {"mechanism": "beta"}, {"mechanism.forgetting": [0.8, 0.9, 0.95]}),
    ("`gossip`", "gossip", 32, {}, {"loss": (0, 0.2)}),
)


def through_sb3(env: SeatVecEnv) -> Contender:
    """Whole episodes, with their infos and their resets."""
    actions = random_actions(env.game).reshape(DRAWN_STEPS, env.num_envs, -1)
    env.seed(0)
    env.reset()

    def episode() -> int:
        steps = 1
        while not env.step(actions[steps % DRAWN_STEPS])[2][0]:
            steps += 1
        return env.num_envs * steps

    return episode


def row(label: str, game: str, worlds: int, fixed: Any, vary: Any, turns: int) -> list[str]:
    # A choice may change the cost of a step, so the fixed game takes the middle one.
    middle = {key: each[len(each) // 2] for key, each in vary.items() if isinstance(each, list)}
    options = middle, {"vary": vary}, {"vary": vary, "observe_parameters": True}
    envs = [
        make_vec_env(game, worlds, max_episode_steps=STEPS, **fixed, **each) for each in options
    ]
    gc.freeze()  # To collect torch's objects takes most of a turn, and would fall on any contender.
    cells = [label, f"`{next(iter(vary))}`", f"{worlds:,} × {envs[0].game.seats:,}"]
    for contender in (lambda env: episodes_of(env.game), through_sb3):
        contenders = dict(zip(("fixed", "varied", "observed"), map(contender, envs), strict=True))
        rates = race(contenders, turns, time.process_time)
        shares = (rates[each] / rates["fixed"] for each in ("varied", "observed"))
        cells += [against(100 * np.asarray(each), 100 * TARGET, unit="%") for each in shares]
    return cells


def rows(turns: int) -> Iterator[list[str]]:
    for subject in SUBJECTS:
        keys = getattr(game_type(subject.game), "varies_by_world", ())
        key = "identity_cost" if "identity_cost" in keys else "min_initial_reputation"
        game, vary = f"{subject.game}_v0", {key: (0, 0.08)}
        yield row(subject.label, game, subject.worlds, subject.parameters, vary, turns)
    for other in OTHERS:
        yield row(*other, turns)


def main(turns: int = 7) -> None:
    columns = ["Game", "Varies", "Worlds × seats", "Batch", "Batch, observed"]
    print_table("With `vary`", [*columns, "`VecEnv`", "`VecEnv`, observed"], rows(turns))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
