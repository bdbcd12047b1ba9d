"""A dishonesty detector built on a reputation mechanism (Vu et al., section 5.2).

A round is played by two kernels, and the mechanism is asked between them.
"""

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Keys, Record, Records
from repgym.envs.common.rules import count_judgement
from repgym.envs.core import (
    Kernel,
    clear,
    each_world,
    key_of_round,
    key_of_setup,
    pick,
    rule,
    substream,
    uniform,
)
from repgym.envs.mechanisms.config import BYTES_PER_QUESTION, BYTES_PER_RECORD
from repgym.envs.premium import rules, state
from repgym.envs.premium.config import PremiumConfig
from repgym.envs.premium.state import NOBODY

# Trusts this close, as a share of the larger, differ only by rounding.
TIE = 1e-12


class Detector:
    """The raters of a batch of markets, and the mechanism that keeps their reputations.

    The mechanism's peers are the providers, then a stranger whom nobody rates, then the raters.
    """

    def __init__(self, config: PremiumConfig, worlds: int) -> None:
        self.config, self.worlds = config, worlds
        self.mechanism = config.make_mechanism()
        self._stranger, self._first_rater = config.providers, config.providers + 1
        self._rater_types = np.zeros(worlds, dtype=np.uint64)
        self._identities = np.zeros((worlds, config.providers), dtype=state.IDENTITY)
        self._sales = np.zeros((worlds, config.sales_per_round), dtype=state.SALE)
        self._judges = np.zeros((*self._sales.shape, config.max_judges), dtype=np.int64)
        self._votes = np.zeros(self._judges.shape, dtype=state.VOTE)

    @staticmethod
    def bytes_per_world(config: PremiumConfig) -> int:
        subjects = 3 + (0 if config.rater_quantile is None else config.raters)
        questions = config.sales_per_round * config.max_judges * subjects
        rounds = config.warm_up_rounds + config.horizon
        pairs = min(config.capacity**2, rounds * questions)
        own = config.capacity * state.IDENTITY.itemsize
        return own + questions * BYTES_PER_QUESTION + pairs * BYTES_PER_RECORD

    def start(self, keys: Keys, episode: int) -> Keys:
        """Draw new raters, with no history. Returns the keys of the markets that warm them up."""
        warm_ups = np.empty_like(keys)
        derive_keys.run(self.worlds, 1, keys, episode, self._rater_types, warm_ups)
        clear(self._identities)
        self.mechanism.reset(self.worlds, self.config.capacity)
        return warm_ups

    def play_round(
        self,
        params: Records,
        clients: Records,
        market: tuple[Records, Records, Integers],
        step: int,
        actions: Actions,
        rewards: Floats,
    ) -> None:
        """Play a round, in place of `kernel.advance`. `market` is (worlds, providers, winners)."""
        size, records = (self.worlds, self.config.providers), (self._sales, self._judges)
        raters = self._rater_types, self._identities
        open_round.run(*size, params, clients, *market, step, actions, *raters, *records)
        self.mechanism.forget(*np.nonzero(self._identities["is_replaced"]))
        self._collect_votes()
        close_round.run(*size, params, *market, step, *records, self._votes, rewards)
        self._record_ratings()
        self.mechanism.pass_time(self.config.seconds_per_round)

    def _collect_votes(self) -> None:
        """Ask how each judge ranks the rater and the provider, before the rating is recorded."""
        is_judging, quantile = self._judges != NOBODY, self.config.rater_quantile
        world, place, _ = np.nonzero(is_judging)
        subjects = np.empty((len(world), 3 + (0 if quantile is None else self.config.raters)), int)
        subjects[:, 0] = self._first_rater + self._sales["rater"][world, place]
        subjects[:, 1] = self._sales["provider"][world, place]
        subjects[:, 2:] = self._stranger + np.arange(subjects.shape[1] - 2)
        asker, each = self._first_rater + self._judges[is_judging], subjects.shape[1]
        answers = self.mechanism.trust(world.repeat(each), asker.repeat(each), subjects.ravel())
        trusts = answers.reshape(subjects.shape)
        rater, provider, stranger = trusts[:, :3].T
        if quantile is None:
            reference = stranger
        else:
            rank = int(round(quantile * (self.config.raters - 1), 6))
            reference = np.partition(trusts[:, 3:], rank, axis=1)[:, rank]
        # If the buyer stayed silent, there is no rater for a judge to look up.
        is_posted = self._sales["is_posted"][world, place]
        self._votes["rater"][is_judging] = is_posted * _compared(rater, reference)
        self._votes["provider"][is_judging] = _compared(provider, stranger)

    def _record_ratings(self) -> None:
        """The buyer rates the provider. It and the previous rater rate each other's agreement."""
        in_order = self._sales["provider"].argsort(axis=1)  # The auction leaves them in a heap.
        sales = np.take_along_axis(self._sales, in_order, axis=1)
        buyer, earlier = (self._first_rater + sales[name] for name in ("rater", "earlier_rater"))
        is_given = np.stack([sales["is_posted"], sales["is_compared"], sales["is_compared"]], -1)
        given = np.nonzero(is_given)
        rater, subject, value = (
            np.stack(three, axis=-1)[given]
            for three in (
                (buyer, buyer, earlier),
                (sales["provider"], earlier, buyer),
                (sales["rating"], sales["agreement"], sales["agreement"]),
            )
        )
        self.mechanism.record(given[0], rater, subject, value)


def _compared(trust: Floats, reference: Floats) -> Integers:
    """1 above the reference, -1 below it, and 0 if the two differ only by rounding."""
    margin = TIE * np.maximum(np.abs(trust), np.abs(reference))
    signs: Integers = (trust > reference + margin).astype(np.int64) - (trust < reference - margin)
    return signs


@Kernel
def derive_keys(keys: Keys, episode: int, rater_types: Keys, warm_ups: Keys) -> None:
    """Write the keys of each world's rater types, and of the markets that warm it up."""
    for row in each_world(len(keys)):
        setup = key_of_setup(substream(keys[row], episode))
        rater_types[row] = substream(setup, state.RATER_TYPES)
        warm_ups[row] = substream(setup, state.WARM_UPS)


@rule
def mark_if_replaced(provider: Record, identity: Record) -> None:
    """An identity that has sold and has age 0 must have been whitewashed or blacklisted."""
    identity.is_replaced = identity.has_sold and provider.age == 0
    if identity.is_replaced:
        identity.has_sold, identity.is_rated = 0, 0


@rule
def post_rating(
    params: Record, sale: Record, provider: Record, identity: Record, rater_type: float
) -> None:
    """Post the buyer's rating, and note how far it agrees with the provider's previous one."""
    sale.rating = rules.rating_given(params, 1.0 - rules.shortfall(params, provider), rater_type)
    identity.has_sold = 1
    if rules.is_silent(params, rater_type):
        return
    sale.is_posted = 1
    sale.is_compared = identity.is_rated and identity.rater != sale.rater
    sale.earlier_rater = identity.rater
    sale.agreement = 1.0 - abs(sale.rating - identity.rating)
    identity.is_rated, identity.rater, identity.rating = 1, sale.rater, sale.rating


@rule
def choose_judges(params: Record, rater: int, count: int, draw: float, judges: Integers) -> None:
    """Take consecutive raters from a random start, so that all differ and none is the buyer."""
    others = params.raters - 1
    first = int(draw * others)
    for judge in range(count):
        judges[judge] = (rater + 1 + (first + judge) % others) % params.raters


@Kernel
def open_round(
    all_params: Records,
    clients: Records,
    worlds: Records,
    providers: Records,
    all_winners: Integers,
    step: int,
    actions: Actions,
    rater_types: Keys,
    identities: Records,
    sales: Records,
    judges: Integers,
) -> None:
    """Hold the auction, and give each sale its rating and its judges."""
    for row in each_world(len(worlds)):
        params = all_params[0]
        world, its_providers, winners = worlds[row], providers[row], all_winners[row]
        count = rules.hold_auction(params, world, its_providers, actions[row], winners, step)
        for index in range(len(its_providers)):
            mark_if_replaced(its_providers[index], identities[row, index])
        round_key = key_of_round(world.key, step)
        buyers, panels = substream(round_key, state.BUYERS), substream(round_key, state.JUDGES)
        for place in range(len(winners)):
            sale = sales[row, place]
            sale.provider, sale.is_posted, sale.is_compared = NOBODY, 0, 0
            judges[row, place, :] = NOBODY
            if place < count:
                index = winners[place]
                sale.provider, sale.rater = index, pick(buyers, index, params.raters)
                rater_type = uniform(rater_types[row], sale.rater)
                identity = identities[row, index]
                post_rating(params, sale, its_providers[index], identity, rater_type)
                wanted = clients[rules.client_kind(clients, round_key, index)].detections
                draw = uniform(panels, index)
                choose_judges(params, sale.rater, wanted, draw, judges[row, place])


@rule
def believes(vote: Record, negative: bool) -> bool:
    """Add the votes on the rater and on the provider's record. On a tie the rating is believed."""
    support = -vote.provider if negative else vote.provider
    return bool(vote.rater + support >= 0)


@rule
def all_judges_detect(
    totals: Record,
    quality: float,
    rating: float,
    judges: Integers,
    votes: Records,
    thresholds: np.uint64,
) -> bool:
    """Whether every judge publishes a detection. The quality serves only to measure errors."""
    for judge in range(len(judges)):
        if judges[judge] == NOBODY:
            break
        threshold = uniform(thresholds, judge)
        negative = rating <= threshold
        found_reliable = believes(votes[judge], negative)
        if judge == 0:
            count_judgement(totals, negative == (quality <= threshold), found_reliable)
        if found_reliable != negative:
            return False
    return True


@Kernel
def close_round(
    all_params: Records,
    worlds: Records,
    providers: Records,
    all_winners: Integers,
    step: int,
    sales: Records,
    judges: Integers,
    votes: Records,
    rewards: Floats,
) -> None:
    """Judge and settle the sales, and write the seats' payoffs to `rewards`."""
    for row in each_world(len(worlds)):
        params = all_params[0]
        world, its_providers, winners = worlds[row], providers[row], all_winners[row]
        thresholds, count = substream(key_of_round(world.key, step), state.THRESHOLDS), 0
        while count < len(winners) and sales[row, count].provider != NOBODY:
            provider = its_providers[winners[count]]
            provider.blacklisted = all_judges_detect(
                world.totals,
                1.0 - rules.shortfall(params, provider),
                sales[row, count].rating,
                judges[row, count],
                votes[row, count],
                substream(thresholds, winners[count]),
            )
            count += 1
        rules.settle_sales(params, world, its_providers, winners[:count], step)
        rules.add_to_earnings(params, its_providers, rewards[row])
