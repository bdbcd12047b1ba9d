"""Sampling the parameters that are guesses: the design, the shares, and what moves the gain."""

import csv
import json

import numpy as np
import pytest

from repgym.audit import load_scenario, load_sensitivity, sensitivity
from repgym.audit.studies.sensitivity.study import SensitivityStudy, importance_of
from repgym.cli import main
from repgym.envs import InputError, game_names
from repgym.training.executors import Inline

pytestmark = pytest.mark.slow

# With the offer fixed, each of three entries earns Rmax, and intended play enters once.
FREE = {"adaptive_offer": False, "repeat_entry": True, "audit.scale": 1, "audit.tolerance": 1}
FREE |= {"audit.learners": "rules", "audit.learner_steps": 200, "audit.test_worlds": 20}
VARY = {"max_initial_reputation": (0.25, 0.75), "min_initial_reputation": (0.0, 0.2)}


def study(out, samples, vary=VARY, **more):
    return sensitivity("timing", vary, FREE, samples=samples, out=out, executor=Inline(), **more)


def test_the_share_of_broken_is_that_of_the_range_past_the_boundary(tmp_path):
    # The gain is 2 Rmax, which passes the tolerance of 1 in the upper half of the range.
    first = study(tmp_path, 4)
    found = study(tmp_path, 8)
    assert (found.reused, found.samples[:4]) == (4, first.samples)
    assert (found.broken_share, found.verdict_shares) == (0.5, {"broken": 0.5, "holds": 0.5})
    for each in found.samples:
        assert each.gain.mean == pytest.approx(2 * each.parameters["max_initial_reputation"])
    assert found.importance["max_initial_reputation"] > 0.7
    assert found.importance["min_initial_reputation"] < 0.02
    assert load_sensitivity(tmp_path) == found
    with (tmp_path / "samples.csv").open(encoding="utf-8") as table:
        assert [row["verdict"] for row in csv.DictReader(table)] == [
            s.verdict for s in found.samples
        ]
    assert "50% broken" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "figures" / "gains.svg").exists()
    with pytest.raises(InputError, match="does not include"):
        study(tmp_path, 8, seed=1)


def test_a_refused_sample_fails_alone_and_is_not_counted(tmp_path, capsys):
    words = [f"--set={key}={str(value).lower()}" for key, value in FREE.items()]
    words += ["--vary=max_initial_reputation=0.2:1", "--vary=min_initial_reputation=0:0.9"]
    with pytest.raises(SystemExit) as stop:
        main(
            [
                "sensitivity",
                "timing",
                *words,
                "--samples=8",
                "--workers=1",
                "--json",
                f"--out={tmp_path}",
            ]
        )
    found = json.loads(capsys.readouterr().out)
    values = [[*each["parameters"].values()] for each in found["samples"]]
    allowed = [ceiling for ceiling, floor in values if floor <= ceiling]
    assert (stop.value.code, 0 < len(allowed) < 8) == (3, True)
    assert found["broken_share"] == pytest.approx(np.mean(np.array(allowed) > 0.5))


@pytest.mark.parametrize("seed", range(5))
def test_samples_cover_each_range_and_choice_evenly(seed):
    vary = {"cheat_gain": (0.1, 0.9), "detections": (1, 4), "premium": ["none", "paper"]}
    points = SensitivityStudy(load_scenario("premium", seed=seed), vary, 16).settings
    gains, detections, premiums = zip(*(each.parameters.values() for each in points), strict=True)
    assert np.histogram(gains, 8, (0.1, 0.9))[0].tolist() == [2] * 8
    assert (sorted(detections), premiums.count("none")) == (sorted([1, 2, 3, 4] * 4), 8)
    assert [each.scenario.config.cheat_gain for each in points] == [*gains]


@pytest.mark.parametrize("name", game_names())
def test_each_game_marks_what_it_assumes_and_accepts_all_of_it(name):
    design = SensitivityStudy(load_scenario(name), None, 8)
    assert [each.error for each in design.settings] == [None] * 8


@pytest.mark.parametrize(
    ("vary", "samples", "message"),
    [
        ({"cheat_gian": (0.1, 0.5)}, 4, "cheat_gain"),
        ({"cheat_gain": (0.5, 0.1)}, 4, "no range"),
        ({"cheat_gain": (0.1, float("inf"))}, 4, "no range"),
        ({"cheat_gain": (0.1, 7)}, 4, "at most 1"),
        (None, 0, "samples"),
        (None, 10**6, "past the limit"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(vary, samples, message, tmp_path):
    with pytest.raises(InputError, match=message):
        sensitivity("premium", vary, samples=samples, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("seed", range(5))
def test_importance_finds_slopes_curves_and_choices_and_ignores_the_rest(seed):
    slope, curve, idle, coin = np.random.default_rng(seed).uniform(-1, 1, (4, 256))
    # Their variances are 1/3, 16/45 and 1/4.
    gains = slope + 2 * curve**2 + (coin > 0)
    ranges, choices = {"slope": slope, "curve": curve, "idle": idle}, {"coin": coin > 0}
    found, explained = importance_of(np.exp(5 * gains), ranges, choices)
    assert found == pytest.approx(
        {"slope": 0.355, "curve": 0.379, "coin": 0.266, "idle": 0}, abs=0.1
    )
    assert explained > 0.9


def test_nothing_is_important_to_a_gain_that_never_moves():
    assert importance_of([1, 1], {"a": [0, 1]}, {}) == ({"a": 0}, 0)
