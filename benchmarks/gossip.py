"""The gossip game's step, beside its plain model's, and at ten times the peers.

Times are processor time on one thread. They leave out the warm-up, which a process does only once.
"""

import sys
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from racing import Contender, against, print_table, race, spread, threads

from repgym.envs import make_game
from repgym.envs.core.game import Game

TIMES_PLAIN, MAX_TIME_RATIO, MAX_MEMORY_RATIO = 100, 13, 11
# These have the fewest messages in a step, so the plain model is at its best.
QUIET_SCORES = ("op-node", "lotus")
SIZES, TURNS = (100, 1_000, 10_000), 3
SCALED = {"score": "cve", "agents": 1, "warm_up": 12, "rounds": 100_000}


def steps_of(game: Game[Any]) -> Contender:
    game.reset(0)
    actions = game.intended_actions()

    def step() -> int:
        if not game.running:
            game.reset()
        game.step(actions)
        return game.worlds

    return step


def plain_steps(game: Game[Any]) -> Contender:
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    model = __import__("support.gossip_model", fromlist=["Network"])
    network, actions = model.Network(game.config, 0), game.intended_actions()[0].tolist()

    def step() -> int:
        network.step(actions)
        return 1

    return step


def plain_rows() -> Iterator[list[str]]:
    for score in QUIET_SCORES:
        game = make_game("gossip", 16, score=score, agents=1, warm_up=2)
        rates = race({"ours": steps_of(game), "plain": plain_steps(game)}, TURNS, time.process_time)
        ratios = rates["ours"] / rates["plain"]
        yield [f"`{score}`", spread(1e6 / rates["ours"]), against(ratios, TIMES_PLAIN)]


def peak_bytes(peers: int) -> int:
    """Of a new world, once the overlay, the kernels and the warmed-up network are there."""
    make_game("gossip", 1, peers=peers, **SCALED).reset(0)
    tracemalloc.start()
    steps_of(make_game("gossip", 1, peers=peers, **SCALED))()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def size_rows() -> Iterator[list[str]]:
    memory, contenders = {}, {}
    for peers in SIZES:
        memory[peers] = peak_bytes(peers)
        contenders[str(peers)] = steps_of(make_game("gossip", 1, peers=peers, **SCALED))
        if peers != SIZES[-1]:  # As much memory as the next size, to show what the cache costs.
            contenders[f"10 of {peers}"] = steps_of(make_game("gossip", 10, peers=peers, **SCALED))
    rates = race(contenders, TURNS, time.process_time)
    for peers in SIZES[1:]:
        times = rates[str(peers // 10)] / rates[str(peers)]
        yield [
            f"{peers:,}",
            spread(1e3 / rates[str(peers)]),
            against(times, MAX_TIME_RATIO, at_most=True),
            spread(rates[f"10 of {peers // 10}"] / rates[str(peers)], "×"),
            against(
                np.array([memory[peers] / memory[peers // 10]]), MAX_MEMORY_RATIO, at_most=True
            ),
        ]


def main() -> None:
    with threads(1):
        columns = ["Score", "Microseconds a step", f"Over its plain model (target {TIMES_PLAIN}×)"]
        print_table("Gossip at 100 peers", columns, plain_rows())
        columns = ["Peers", "Milliseconds a step", "Time over a tenth of the peers"]
        columns += ["Over one of ten such worlds", "Memory"]
        print_table("Gossip at ten times the size", columns, size_rows())
