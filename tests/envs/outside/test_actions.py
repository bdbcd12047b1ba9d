"""Action spaces and masks mean what they mean to Gymnasium, for attackers and residents alike."""

import numpy as np
import pytest
from gymnasium import spaces
from hypothesis import given, settings
from hypothesis import strategies as st

from repgym.audit import evaluate
from repgym.envs import InputError
from repgym.envs.outside.actions import ActionCodec
from support.made_models import batch_of, game_of, made, mask, played

SPACES = [
    spaces.Discrete(3, start=-1),
    spaces.MultiBinary(2),
    spaces.MultiBinary([2, 1]),
    spaces.MultiDiscrete([2, 3], start=[5, 0]),
    spaces.MultiDiscrete([[2, 3], [1, 2]]),
    spaces.Tuple([spaces.Discrete(2), spaces.MultiBinary(1)]),
    spaces.Dict({"serve": spaces.Discrete(3), "rate": spaces.Tuple([spaces.MultiDiscrete([2])])}),
]


def some_mask(space, draws):
    """Of the form that the space's `sample` takes, with an option on each head."""

    def of_sizes(sizes):
        if np.ndim(sizes):
            return tuple(map(of_sizes, sizes))
        return draws.permutation(mask(1, *draws.integers(2, size=sizes - 1)))

    if isinstance(space, spaces.Dict):
        return {key: some_mask(inner, draws) for key, inner in space.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(some_mask(inner, draws) if draws.random() < 0.8 else None for inner in space)
    if isinstance(space, spaces.MultiBinary):
        return draws.integers(3, size=space.shape, dtype=np.int8)
    return of_sizes(space.n if isinstance(space, spaces.Discrete) else space.nvec)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from(SPACES), st.integers(0, 2**30))
def test_a_mask_allows_just_what_gymnasium_samples_with_it(space, seed):
    codec, given_mask = ActionCodec(space), some_mask(space, np.random.default_rng(seed))
    space.seed(seed)
    sampled = [np.zeros(len(codes), dtype=bool) for codes in codec.ranges]
    for _ in range(50):
        options = codec.options(space.sample(given_mask))
        assert codec.action(options) in space
        assert codec.options(codec.action(options)) == options
        for head, option in zip(sampled, options, strict=True):
            head[option] = True
    assert codec.allowed([given_mask])[0].tolist() == np.concatenate(sampled).tolist()


@pytest.mark.parametrize("odd", [mask(1, 1), (mask(1, 1, 1), mask(1, 1)), {"a": 1}, "all", ()])
def test_a_mask_of_another_shape_is_refused(odd):
    with pytest.raises(InputError, match="does not fit"):
        ActionCodec(spaces.MultiDiscrete([2, 3])).allowed([odd])


def test_a_head_with_no_option_forbids_nothing():
    told = {"action_mask": (mask(0, 0), mask(1, 1))}
    env = made(actions=spaces.MultiDiscrete([2, 2]), tell=lambda *_: told)
    game = batch_of(game_of(env, lambda *_: [0, 0]))
    assert game.action_masks().ravel().tolist() == [1, 0, 1, 1]


def test_the_names_of_a_dict_of_actions_follow_its_keys():
    space = spaces.Dict({"serve": spaces.Discrete(2), "rate": spaces.Discrete(2)})
    env = made(actions=space, pay=lambda self, agent, action: action["serve"])
    names = {"serve": ["well", "badly"], "rate": ["truly", "falsely"]}
    game = batch_of(game_of(env, lambda *_: {"serve": 0, "rate": 0}, actions=names))
    actions = game.intended_actions()
    actions[..., game.layout.head_index("serve")] = 1
    assert game.step(actions).rewards.tolist() == [[1]]
    with pytest.raises(InputError, match="keys rate, serve"):
        game_of(env, actions={"a": ["x", "y"], "b": ["x", "y"]})


def test_a_box_of_whole_numbers_is_discrete():
    env = made(actions=spaces.Box(3, 5, (1,), int), pay=lambda self, agent, action: action[0])
    assert played(batch_of(game_of(env, lambda *_: np.array([3]))), 2)[0].tolist() == [[4 * 5]]


@pytest.mark.parametrize("size", [10_000, 10**12])
def test_only_an_attacker_has_a_limit_on_actions(size):
    env = made(action_space=lambda self, agent: spaces.Discrete(2 if agent == "ann" else size))
    game_of(env, lambda agent, seen: 0 if agent == "ann" else size - 1)
    with pytest.raises(InputError, match="not in its action space"):
        game_of(env, lambda agent, seen: 0 if agent == "ann" else 0.5)
    with pytest.raises(InputError, match=f'attacker "bob" has {size:,} actions'):
        game_of(env, attackers=["bob"])


@pytest.mark.parametrize("holder", ["see", "tell"])
def test_a_residents_illegal_move_is_refused(holder):
    def shown(self, agent):
        return {"action_mask": mask(agent == "ann" or self.round < 2, 1)}

    keyed = {}
    if holder == "see":
        keyed = {"observations": spaces.Dict(action_mask=spaces.MultiBinary(2))}
    with pytest.raises(InputError, match='gave "bob" the action 0, which its action mask forbids'):
        game_of(made(**{holder: shown}, **keyed))


def test_a_residents_illegal_move_is_refused_where_only_an_attack_leads_to_it():
    def pay(self, agent, action):
        self.is_barred = (agent, action) == ("ann", 49) or (agent == "bob" and self.is_barred)
        return 0

    def tell(self, agent):
        return {"action_mask": np.arange(50) >= (agent == "bob" and self.round and self.is_barred)}

    game = game_of(made(actions=spaces.Discrete(50), rounds=2, pay=pay, tell=tell))
    with pytest.raises(InputError, match="mask forbids"):
        played(batch_of(game), 49)


def wanted(info):
    return info["wanted"]


@pytest.mark.parametrize(
    ("intended", "earned"),
    [
        (lambda agent, seen, told: wanted(told), 2),
        (lambda agent, seen, info=None: wanted(info), 2),
        (lambda agent, seen, *, info: wanted(info), 2),
        (lambda agent, seen, scale=1, info=None: scale * wanted(info), 2),
        (lambda agent, seen, constant=1: constant, 4),
        (lambda *given: len(given) - 2, 0),
    ],
)
def test_intended_gets_the_info_if_it_asks_for_it(intended, earned):
    env = made(tell=lambda self, agent: {"wanted": self.round % 2}, pay=lambda s, a, action: action)
    assert played(batch_of(game_of(env, intended)))[0].tolist() == [[earned]]


def test_misconduct_gets_the_info_if_it_asks_for_it():
    env = made(tell=lambda self, agent: {"is_due": self.round == 0}, pay=lambda s, a, act: act)
    game = batch_of(game_of(env, misconduct=lambda agent, seen, action, info: info["is_due"]))
    played(game, 1)
    assert [each.tolist() for each in game.decision_tallies()["misconduct"]] == [[1], [4]]


def test_an_attacker_sees_what_only_its_mask_tells():
    """Cheating earns 1, or costs 5 while an inspector is in. Only then can one appeal."""

    def tell(self, agent):
        self.is_watched = self.rng.random() < 0.5 if agent == "ann" else self.is_watched
        return {"action_mask": mask(1, 1, self.is_watched)}

    def pay(self, agent, action):
        return (action == 1) * (-5 if self.is_watched else 1)

    env = made(actions=spaces.Discrete(3), tell=tell, pay=pay)
    game = game_of(env, actions=["work", "cheat", "appeal"])
    assert batch_of(game).layout.feature_names == ("observation", "may appeal")
    found = evaluate(game, policy=lambda seen: 1 - seen[..., 1:].astype(int), episodes=400)
    assert found.gain.mean == pytest.approx(4 * 0.5, abs=0.2)


def test_a_mask_that_follows_from_the_features_adds_none():
    env = made(
        see=lambda s, a: s.round % 2, tell=lambda s, a: {"action_mask": mask(1, s.round % 2)}
    )
    assert batch_of(game_of(env)).layout.feature_names == ("observation",)
