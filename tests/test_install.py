"""Installed as users install it, an audit runs from another folder."""

import json
import shutil
import subprocess
import sys

import pytest

from support.data import ROOT

pytestmark = pytest.mark.slow
AUDIT = "audit premium --set premium=none --set audit.learner_steps=40000 --json"
BENCHMARK = "benchmark --policy shipped --task timing-repeated --seeds 1 --json"


def run(*command, cwd):
    return subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository of the working tree, without what git ignores."""
    folder = tmp_path_factory.mktemp("source")
    for name in run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for command in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "Copy"]):
        run("git", *command, cwd=folder)
    return folder


def test_an_audit_runs_from_a_clean_install_of_the_wheel_and_of_a_git_url(source, tmp_path):
    run(sys.executable, "-m", "build", "--outdir", tmp_path, cwd=source)
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    # Only torch is pinned, so this also tries the newest versions that pyproject.toml allows.
    (torch,) = (
        pin for pin in (ROOT / "constraints.txt").read_text().split() if pin.startswith("torch==")
    )
    install = tmp_path / "venv/bin/pip", "install", "--quiet", "--no-compile"
    project, command = tmp_path / "project", tmp_path / "venv/bin/repgym"
    (project / "envs").mkdir(parents=True)  # A user's own folder of that name must not matter.

    run(*install, torch, *tmp_path.glob("*.whl"), cwd=tmp_path)
    result = json.loads(run(command, *AUDIT.split(), cwd=project))
    assert result["verdict"] == "broken"
    assert "Misconduct pays" in (project / result["report"]).read_text(encoding="utf-8")

    run(*install, "--no-deps", source / "examples" / "inspection_game", cwd=tmp_path)
    assert json.loads(run(command, "solve", "inspection-lax", "--json", cwd=project))["gain"] > 0
    run(tmp_path / "venv/bin/python", "-c", "import repgym.audit", cwd=project)

    from_wheel = installed_files(tmp_path)
    run(*install, "--force-reinstall", "--no-deps", f"git+{source.as_uri()}", cwd=tmp_path)
    assert installed_files(tmp_path) == from_wheel
    assert json.loads(run(command, *AUDIT.split(), cwd=project))["verdict"] == "broken"
    result = json.loads(run(command, *BENCHMARK.split(), cwd=project))
    assert result["contestants"][0]["iqm"]["mean"] > 0.9
    shutil.rmtree(tmp_path / "venv")  # It is over a gigabyte, and pytest keeps old folders.


def installed_files(folder):
    files = folder.glob("venv/lib/*/site-packages/repgym/**/*")
    return {path for path in files if "__pycache__" not in path.parts}
