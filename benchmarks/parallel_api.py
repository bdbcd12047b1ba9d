"""Agent-steps a second through PettingZoo's Parallel interface, beside mpe2's simple_spread."""

from collections.abc import Iterator
from typing import Any

from racing import Contender, against, print_table, race, spread
from subjects import DRAWN_STEPS, SUBJECTS

from repgym.envs.adapters.pettingzoo_envs import ParallelGame

TARGET = 20


def episodes_of(env: Any) -> Contender:
    env.reset(seed=0)
    for seed, agent in enumerate(env.agents):
        env.action_space(agent).seed(seed)
    actions = [{a: env.action_space(a).sample() for a in env.agents} for _ in range(DRAWN_STEPS)]

    def episode() -> int:
        env.reset()
        steps = 0
        while env.agents:
            env.step(actions[steps % DRAWN_STEPS])
            steps += 1
        return steps * len(env.possible_agents)

    return episode


def rows() -> Iterator[list[str]]:
    from mpe2 import simple_spread_v4

    baseline = episodes_of(simple_spread_v4.parallel_env())
    for subject in SUBJECTS:
        env = ParallelGame(subject.game, **subject.parameters)
        rates = race({"mpe2": baseline, "ours": episodes_of(env)})
        yield [
            subject.label,
            f"{env.max_num_agents:,}",
            *(spread(rates[each] / 1e3) for each in ("ours", "mpe2")),
            against(rates["ours"] / rates["mpe2"], TARGET),
        ]


def main() -> None:
    columns = ["Game", "Seats", "Thousands a second", "`simple_spread`"]
    print_table("PettingZoo", [*columns, f"Ratio (target {TARGET}×)"], rows())
