"""Quick audits of PettingZoo's Leduc Hold'em against fixed opponents, beside the best response.

Both players are meant to play the fixed policy. The best response comes from the whole game tree,
which is walked in the environment itself, apart from repgym.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import count
from typing import Any

import numpy as np
from ledger import Ledger, Row, rounded
from pettingzoo.classic.rlcard_envs import leduc_holdem

from repgym.audit import audit
from repgym.envs import from_pettingzoo

CALL, RAISE, FOLD, CHECK = range(4)
JACK, KING = 0, 2
ATTACKER, SEED = "player_0", 2027
# Three ranks in two suits give 24 deals of three ranks, and either player may start.
DEALS = 48

Seen = dict[str, Any]
Opponent = Callable[[Seen], int]
# A deal's chance, the seed that gives it, and the actions so far.
Node = tuple[float, int, tuple[int, ...]]


def _first_allowed(seen: Seen, *actions: int) -> int:
    return next(action for action in actions if seen["action_mask"][action])


def calling(seen: Seen) -> int:
    """Never raises, and never folds."""
    return _first_allowed(seen, CHECK, CALL)


def straightforward(seen: Seen) -> int:
    """Raises with a king or a pair, and folds a jack."""
    hand, board = seen["observation"][:3], seen["observation"][3:6]
    if hand[KING] or hand @ board:
        return _first_allowed(seen, RAISE, CALL, CHECK)
    return _first_allowed(seen, CHECK, FOLD if hand[JACK] else CALL)


def raising(seen: Seen) -> int:
    """Raises whenever it may."""
    return _first_allowed(seen, RAISE, CALL, CHECK)


OPPONENTS = {each.__name__: each for each in (calling, straightforward, raising)}


@cache
def deals() -> list[Node]:
    """A seed for each deal of ranks and each first player, with its chance."""
    env, found = leduc_holdem.env(), {}
    for seed in count():
        env.reset(seed=seed)
        game = env.unwrapped.env.game
        ranks = (*(player.hand.rank for player in game.players), game.dealer.deck[-1].rank)
        ways = np.prod([2 - ranks[:place].count(rank) for place, rank in enumerate(ranks)])
        found.setdefault((ranks, env.agent_selection), (ways / (6 * 5 * 4) / 2, seed, ()))
        if len(found) == DEALS:
            return [*found.values()]
    raise AssertionError


def value(opponent: Opponent, nodes: list[Node], own: Opponent | None = None) -> float:
    """What the attacker earns in these nodes by its `own` policy, or else by its best response."""
    env, earned, choices = leduc_holdem.env(), 0.0, defaultdict(list)
    for chance, seed, actions in nodes:
        env.reset(seed=seed)
        for action in actions:
            env.step(action)
        while not env.terminations[ATTACKER] and env.agent_selection != ATTACKER:
            actions += (opponent(env.observe(env.agent_selection)),)
            env.step(actions[-1])
        if env.terminations[ATTACKER]:
            earned += chance * env.rewards[ATTACKER]
            continue
        seen = env.observe(ATTACKER)
        options = (own(seen),) if own else tuple(np.flatnonzero(seen["action_mask"]).tolist())
        choices[seen["observation"].tobytes(), actions, options].append((chance, seed, actions))

    def values(options: tuple[int, ...], alike: list[Node]) -> Iterator[float]:
        for option in options:
            yield value(opponent, [(p, seed, (*past, option)) for p, seed, past in alike], own)

    return earned + sum(max(values(options, alike)) for (*_, options), alike in choices.items())


def measure(name: str, seed: int) -> Row:
    opponent = OPPONENTS[name]
    game = from_pettingzoo(
        leduc_holdem.env,
        attackers=[ATTACKER],
        intended=lambda agent, seen: opponent(seen),
        actions=["call", "raise", "fold", "check"],
    )
    result = audit(game, {"audit.scale": 1}, seed=seed)
    row = result.model_dump(include={"verdict", "gain", "winner"})
    row["rules"] = [each.text for each in result.rules.rules] if result.rules else []
    return rounded(
        row | {"exact_gain": value(opponent, deals()) - value(opponent, deals(), opponent)}
    )


def main() -> None:
    for name in OPPONENTS:
        row = Ledger(__file__).row(partial(measure, name, SEED), opponent=name, seed=SEED)
        print(name, row["verdict"], f"{row['gain']['mean'] / row['exact_gain']:.0%}", flush=True)


if __name__ == "__main__":
    main()
