"""Describe a best response in words, from what it does in a sample of episodes."""

from collections.abc import Iterator

import numpy as np

from repgym.agents.policies.base import Policy, turn_in
from repgym.envs.arrays import Masks, Observations
from repgym.envs.bans import features
from repgym.envs.bans.config import ATTEND, BansConfig
from repgym.envs.bans.game import BansGame

SAMPLED_STEPS, MAX_WORLDS = 200_000, 1000
# This share of an episode is described first, and then whatever differs in the rest.
EARLY_SHARE = 0.75
# A condition that overlaps its action this much is stated outright, or else with "mostly".
EXACT_FIT, ROUGH_FIT = 0.98, 0.6
# A rate is stated again for the end if it changes by this share of itself, and at least its square.
MIN_CHANGE = 0.1
BANNED = "whenever it is banned"
PHRASES = {
    features.FAULTS_LEFT: "the number of faults in a row that would ban it is",
    features.SCORE: "its score is",
    features.SCORE + 1: "the second number of its state is",
    features.SCORE + 2: "the third number of its state is",
    features.WAIT: "the number of steps left of its ban is",
}


def in_words(config: BansConfig, policy: Policy) -> str:
    """What it does through most of an episode, and whether that changes near the end."""
    worlds = max(16, min(MAX_WORLDS, SAMPLED_STEPS // config.horizon))
    game, seen, taken = BansGame(config.replace(agents=1, peers=1), worlds), [], []
    now = game.reset(seed=0)
    while game.running:
        chosen = policy.act(turn_in(game, now))
        seen.append(now[:, 0])
        taken.append(chosen[:, 0])
        now = game.step(chosen).observations
    observations, actions = np.array(seen), np.array(taken)
    whitewashes, cheats, serves = np.moveaxis(actions, -1, 0)
    is_admitted = observations[..., features.ADMITTED] > 0
    is_settled = is_admitted & (whitewashes == 0)
    labels = config.layout().heads[1].options
    if config.has_conditions:
        is_settled &= observations[..., features.OFFLINE] == 0
    habits = {"takes a new identity": (whitewashes > 0, np.ones_like(is_admitted))}
    for option, label in enumerate(labels[1:], start=1):
        habits[label.replace("cheat", "cheats", 1)] = cheats == option, is_settled
    habits["stays away"] = serves == 0, is_settled
    for option, event in enumerate(config.compiled().rule.harmless, start=ATTEND + 1):
        habits[f"causes the event {event.replace('_', ' ')}"] = serves == option, is_settled
    early_steps = max(1, int(EARLY_SHARE * config.horizon))
    sentences = [*_sentences(habits, observations, early_steps)]
    return " ".join(sentences) or "It attends, and never cheats or whitewashes."


def _sentences(
    habits: dict[str, tuple[Masks, Masks]], observations: Observations, early_steps: int
) -> Iterator[str]:
    at_the_end = []
    for habit, (does, could) in habits.items():
        early, late = does[:early_steps], does[early_steps:]
        if early.any():
            possible = could[:early_steps]
            when = _condition(observations[:early_steps][possible], early[possible])
            yield f"It {habit} in {_share(early)} of the steps{when}."
            notable = MIN_CHANGE * max(early.mean(), MIN_CHANGE)
            if late.size and abs(late.mean() - early.mean()) > notable:
                yield f"In the episode's last quarter, that becomes {_share(late)}."
        elif late.any():
            at_the_end.append(habit)
    if at_the_end:
        yield f"Only in the episode's last quarter, it sometimes {' or '.join(at_the_end)}."


def _share(does: Masks) -> str:
    return "under 0.1%" if does.mean() < 0.001 else f"{100 * does.mean():.3g}%"


def _condition(seen: Observations, does: Masks) -> str:
    """The interval of one feature that best predicts the steps in which it `does` an action."""
    if not does.any():
        return ", with a new identity"
    is_banned = seen[:, features.ADMITTED] == 0
    options = [
        (_overlap(np.ones_like(does), does), "whenever it can"),
        (_overlap(is_banned, does), BANNED),
    ]
    if seen.shape[1] > features.IN_BURST:
        is_in_burst = seen[:, features.IN_BURST] > 0
        options.append((_overlap(is_in_burst, does), "during bursts of false alarms"))
    for column, phrase in PHRASES.items():
        values, places = np.unique(seen[:, column], return_inverse=True)
        lead = np.append(0, np.bincount(places, np.where(does, 1.0, -1.0)).cumsum())
        end = int((lead - np.minimum.accumulate(lead)).argmax())
        if end and len(values) > 1:
            first = int(lead[:end].argmin())
            low, high = values[first], values[end - 1]
            span = f"from {low:.4g} to {high:.4g}" if low < high else f"{low:.4g}"
            if low < high and (first == 0 or end == len(values)):
                span = f"at most {high:.4g}" if first == 0 else f"at least {low:.4g}"
            is_inside = (first <= places) & (places < end)
            options.append((_overlap(is_inside, does), f"when {phrase} {span}"))
    fit, words = max(options, key=lambda each: min(each[0], EXACT_FIT))
    if fit >= ROUGH_FIT:
        return f", {'' if fit >= EXACT_FIT else 'mostly '}{words}"
    return ", only ever when it is banned" if is_banned[does].all() else ""


def _overlap(applies: Masks, does: Masks) -> float:
    return float((applies & does).sum() / (applies | does).sum())
