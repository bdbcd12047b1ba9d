"""What draws from Sobol sequences runs on SciPy 1.13, which called their generator `seed`."""

from scipy.stats import qmc

from repgym.audit import load_scenario, tune
from repgym.audit.studies.sensitivity.study import SensitivityStudy


def test_sobol_sequences_take_only_the_keywords_of_the_oldest_scipy(monkeypatch):
    newest, sizes = qmc.Sobol, []

    def oldest(d, *, scramble=True, bits=None, seed=None, optimization=None):
        sizes.append(d)
        return newest(d, scramble=scramble, seed=seed)

    monkeypatch.setattr(qmc, "Sobol", oldest)
    tune("bans", {"rule.half_life": (10.0, 100.0)}, {"rounds": 10}, trials=3)
    SensitivityStudy(load_scenario("bans"), {"cheat_gain": (0.1, 1.0), "detection": (0.5, 1.0)}, 2)
    assert sizes == [1, 2]
