"""Earlier releases, taken from git history.

`python tests/support/releases.py COMMIT` has a release store a run of each kind, in
`tests/stored/COMMIT.zip`.
"""

import functools
import io
import os
import shlex
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[2]
RELEASES = ("8391e89", "b4030be")
LAST_RELEASE = RELEASES[-1]

SMALL = "--set audit.learner_steps=1000 --set audit.learner_seeds=1 --set audit.test_worlds=40"
MARKET = f"trust-small --set rounds=10 {SMALL}"
COMMANDS = {
    "audit": f"audit premium --set premium=none {SMALL}",
    "audit-market": f"audit {MARKET}",
    "audit-coalition": f"audit whitewash-coalition --threat coalition --set peers=30 {SMALL}",
    "train": f"train premium {SMALL}",
    "sweep": f"sweep timing --grid rounds=2,3 {SMALL}",
    "tune": f"tune premium --search identity_cost=0:1 --trials 3 {SMALL}",
    "compare": f"compare {MARKET} --mechanism beta,eigentrust",
    "selfplay": f"selfplay timing --iterations 1 {SMALL}",
    "psro": f"psro timing --iterations 1 {SMALL}",
    "benchmark": "benchmark --policy intended --task timing-repeated --seeds 1",
}
# The first release lacks these.
LATER_COMMANDS = {
    "audit-bans": f"audit bans-reth --set rounds=50 {SMALL}",
    "audit-threats": f"audit {MARKET} --threat all",
    "sensitivity": f"sensitivity premium --vary identity_cost=0:1 --samples 4 {SMALL}",
    "tune-limits": "tune bans-reth --set rounds=50 --limit tolerated_fault_rate=6%",
    "crossplay": "crossplay selfplay psro",
}


@functools.cache
def released_files(commit=LAST_RELEASE):
    """The content of each file by its path. It is empty if the checkout has no history."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        return {}
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        return {each.name: tar.extractfile(each).read() for each in tar if each.isfile()}


def unpack(folder, commit=LAST_RELEASE, under=""):
    for name, content in released_files(commit).items():
        if name.startswith(under):
            path = folder / name.removeprefix("root/")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)


@contextmanager
def release_environment(commit=RELEASES[0]):
    """Environment variables under which Python imports that commit as `repgym`."""
    if not released_files(commit):
        raise RuntimeError(f"Release {commit} is not in this checkout's git history.")
    with tempfile.TemporaryDirectory() as folder:
        unpack(package := Path(folder, "repgym"), commit)
        (package / "__init__.py").touch()  # Or the installed package would be preferred.
        yield os.environ | {"PYTHONPATH": folder}


def store_runs(commit, runs, variables):
    for name, line in (COMMANDS | (LATER_COMMANDS if commit != RELEASES[0] else {})).items():
        command = [sys.executable, "-m", "repgym.cli", *shlex.split(line), "--out", name]
        subprocess.run(command, cwd=runs, env=variables, check=True)
    with zipfile.ZipFile(
        ROOT / "tests" / "stored" / f"{commit}.zip", "w", zipfile.ZIP_LZMA
    ) as kept:
        for path in sorted(runs.rglob("*")):
            if path.suffix in (".json", ".toml", ".safetensors", ".csv"):
                kept.write(path, path.relative_to(runs))


if __name__ == "__main__":
    with release_environment(sys.argv[1]) as release, tempfile.TemporaryDirectory() as temporary:
        store_runs(sys.argv[1], Path(temporary), release)
