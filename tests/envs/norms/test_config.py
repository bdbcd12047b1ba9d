"""Norms by name, by code and by entry."""

import pytest

from repgym.audit import load_scenario
from repgym.envs import InputError, make_game
from repgym.envs.norms.norm import Norm, every_norm
from repgym.envs.norms_v0 import NormsConfig


def test_an_entry_changes_the_named_norm():
    config = NormsConfig(norm="image-scoring", good_refuses_bad="good", bad_refuses_bad="good")
    assert config.resolved_norm.title == "L3 (simple-standing)"


def test_a_mirror_image_is_known_by_its_name():
    """Stern judging's assessments are their own mirror image, so only the action rule changes."""
    image = Norm("GBBGGBBG-DCDC")
    assert (image.leading_name, image.mirror_image) == ("L6", Norm.parse("stern-judging"))
    assert image.title == "the mirror image of L6 (stern-judging)"
    assert sum(norm.leading_name is not None for norm in every_norm()) == 16


def test_the_levers_reach_every_norm_and_leave_the_spaces_alone():
    start = NormsConfig(norm="image-scoring")
    for norm in list(every_norm())[::13]:
        assert all(norm.entries[key] in choices for key, choices in start.levers().items())
        config = start.replace(**{key: norm.entries[key] for key in start.levers()})
        assert (config.resolved_norm, config.layout()) == (norm, start.layout())


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"norm": "stern-juding"}, 'Did you mean "stern-judging"'),
        ({"norm": "l3"}, "Choose from: L1, L2, L3"),
        ({"norm": "L9"}, 'unknown norm "L9"'),
        ({"norm": "GBGGGBG-CDCD"}, "eight of G and B"),
        ({"norm": "GBGGGBGG-CDCD\n"}, "unknown norm"),
        ({"norm": 3}, "norm = 3"),
        ({"bad_meets_bad": "good"}, '"help", "refuse"'),
        ({"peers": 1}, "at least 2"),
    ],
)
def test_a_bad_setting_is_refused_with_its_cause(setting, cause):
    with pytest.raises(InputError, match=cause):
        make_game("norms", **setting)


def test_a_scenarios_entries_do_not_silently_change_another_norm():
    changed = load_scenario("norms", {"good_helps_bad": "good"})
    with pytest.raises(InputError, match="sets good_helps_bad"):
        changed.varied({"norm": "L2"})
    config = changed.varied({"norm": "L2", "good_helps_bad": "auto"}).config
    assert config.resolved_norm.leading_name == "L2"


def test_only_a_share_that_never_settles_gets_a_warning():
    """Without errors this norm has h' = 1 - h², whose slope of -1.236 allows a rate of 0.894."""
    setting = {"norm": "BBGGGGGG-CDCD", "execution_error": 0, "assessment_error": 0}
    assert NormsConfig(**setting, donor_chance=0.9).warnings()
    for norm in list(every_norm())[::16]:
        assert not NormsConfig(**setting | {"norm": norm.code}, donor_chance=0.89).warnings()
