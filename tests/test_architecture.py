"""The light parts stay light. `make layers` checks the direction of imports."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        ("import repgym.envs", "torch numba matplotlib"),
        ("from repgym.envs import premium_v0; premium_v0.parallel_env().reset()", "torch"),
        ("from repgym.audit import simulate; simulate('premium', episodes=2)", "torch matplotlib"),
        ("from repgym.audit import load_scenario; load_scenario('premium')", "scipy.special"),
        (
            "from repgym.cli.app import app; app(['audit', '--help'], standalone_mode=False)",
            "torch numba numpy",
        ),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, heavy, tmp_path):
    program = f"{code}\nimport sys; print([m for m in {heavy.split()} if m in sys.modules])"
    output = subprocess.check_output([sys.executable, "-c", program], text=True, cwd=tmp_path)
    assert output.splitlines()[-1] == "[]"
