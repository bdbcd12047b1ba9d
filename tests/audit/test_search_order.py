"""Cheap attackers come first, and several exploits are reported."""

import numpy as np
import pytest

from repgym.audit import audit, load_result
from repgym.training.executors import Inline, Local
from support.planted_rules import MARKET, Gate, Offset
from support.progress import Tasks

SHORT = MARKET | {"rounds": 60, "audit.learner_steps": 150_000}


class Notes(Tasks):
    def note(self, text):
        self.begun.append(text)


class TwoHoles(Gate):
    """A fault is forgiven in the first 15 rounds. And an identity's trust fades with its age."""

    def judge(self, good, bad):
        self.banned_for[(bad > 0) & (self.clock >= 15)] = np.inf

    def tick(self):
        self.score += 1

    def trust(self, world, asker, subject):
        return super().trust(world, asker, subject) * (1 + 1 / (1 + self.score[world, subject]))


def test_broken_is_said_once_before_ppo_which_then_stops_early():
    progress = Notes()
    result = audit(
        "trust-small", SHORT | {"mechanism": Offset}, progress=progress, executor=Inline()
    )
    (said,) = (at for at, text in enumerate(progress.begun) if text.startswith("broken: "))
    assert said < progress.begun.index("Training ppo-brief")
    assert result.verdict == "broken"
    assert {each.name for each in result.candidates if each.learner == "ppo"} == {"ppo-brief"}


@pytest.mark.slow
def test_work_beside_the_search_changes_no_result():
    setting = SHORT | {"mechanism": Offset}
    alone, beside = (audit("trust-small", setting, executor=e) for e in (Inline(), Local(2)))
    assert alone == beside


@pytest.mark.slow
def test_exploits_by_different_misconduct_are_all_reported(tmp_path):
    setting = SHORT | {"mechanism": TwoHoles, "identity_cost": 0.1, "audit.scripts": False}
    result = audit("trust-small", setting, out=tmp_path)
    first, *others = result.exploits
    assert (first.name, first.gain) == (result.winner, result.gain)
    assert {"cheat", "whitewash"} <= {head for each in result.exploits for head in each.misconduct}
    assert others
    for each in others:
        assert not {*first.misconduct} <= {*each.misconduct}
        assert each.gain.low > result.tolerance
        assert each.rules[0].text in (tmp_path / "report.html").read_text("utf-8")
    assert load_result(tmp_path).exploits == result.exploits
