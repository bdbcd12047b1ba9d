"""An episode's time and peak memory with ten times the peers, worlds or steps, on one thread."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from racing import Contender, against, figure, print_table, race, threads
from subjects import DRAWN_STEPS, SUBJECTS, Subject, episodes_of, random_actions

from repgym.envs.core.game import Game

MAX_TIME, MAX_MEMORY = 13, 11
# The usual size has this share of a subject's worlds, so that ten times it is still quick.
WORLD_SHARE = 1 / 16
Maker = Callable[[], Game[Any]]


def sizes_of(subject: Subject) -> dict[str, Maker]:
    worlds, config = round(subject.worlds * WORLD_SHARE), subject.make(1).config

    def grown(names: tuple[str, ...]) -> Maker:
        usual = {name: getattr(config, name) or config.horizon for name in names}
        return partial(subject.make, worlds, **{name: 10 * size for name, size in usual.items()})

    return {
        "usual": partial(subject.make, worlds),
        "peers": grown(subject.peers),
        "worlds": partial(subject.make, 10 * worlds),
        "steps": grown(subject.steps),
    }


def whole_episodes(game: Game[Any]) -> Contender:
    episode = episodes_of(game)
    return lambda: bool(episode())


def peak_bytes(make: Maker) -> int:
    """Of making the game and playing an episode. The overlay is made once, and is not counted."""
    actions = random_actions(make())
    tracemalloc.start()
    game = make()
    game.reset(0)
    while game.running:
        game.step(actions[game.steps % DRAWN_STEPS])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def rows() -> Iterator[list[str]]:
    for subject in SUBJECTS:
        sizes = sizes_of(subject)
        rates = race({name: whole_episodes(make()) for name, make in sizes.items()}, turns=5)
        peaks = {name: peak_bytes(make) for name, make in sizes.items()}
        cells = [subject.label]
        for name in list(sizes)[1:]:
            memory = peaks[name] / peaks["usual"]
            cells.append(against(rates["usual"] / rates[name], MAX_TIME, at_most=True))
            cells.append(f"{figure(memory)}×{', a miss' if memory > MAX_MEMORY else ''}")
        yield cells


def main() -> None:
    columns = ["Game", "Peers: time", "Memory", "Worlds: time", "Memory", "Steps: time", "Memory"]
    with threads(1):
        print_table(f"Ten times the size (at most {MAX_TIME}× and {MAX_MEMORY}×)", columns, rows())
