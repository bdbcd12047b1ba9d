"""Lay out the site's source: the Markdown as it is, and the pages and pictures that code makes."""

import importlib
import inspect
import shutil
import sys
from pathlib import Path

from PIL import Image

from repgym.audit import watch
from repgym.envs import game_names, game_type

ROOT = Path(__file__).parents[2]
COPIED = (
    "LICENSE",
    "CITATION.cff",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "docs/*.md",
    "examples/**/*.*",
    "results/**/*.*",
)
PACKAGES = ("audit", "envs", "agents", "training")
# For each game's picture: the scenario, the attack that is shown, and a size that suits a page.
PICTURES = {
    "premium": ("premium-market", "build-then-milk", {}),
    "whitewash": ("whitewash", "random", {"peers": 60, "rounds": 40}),
    "timing": ("timing-repeated", "every-round", {"players": 6, "rounds": 8}),
    "trust": ("trust-small", "random", {}),
    "forgery": ("forgery", "never-verify", {"peers": 40, "rounds": 200}),
    "bazaar": ("bazaar", "random", {}),
    "marketplace": ("marketplace", "random", {"peers": 30, "requests": 15}),
    "bans": ("bans-nimbus", "exact", {"rounds": 60, "peers": 6}),
    "norms": ("norms", "depart-good-bad", {"peers": 12, "assessment_error": 0.15}),
    "gossip": ("gossip-cve", "withhold-everything", {"peers": 40, "rounds": 20}),
}


def copy_pages(source: Path) -> None:
    for path in (each for pattern in COPIED for each in ROOT.glob(pattern)):
        place = path.relative_to(ROOT)
        if path.is_file() and not (place.parts[0] == "examples" and path.suffix == ".md"):
            (source / place).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, source / place)
    front = (ROOT / "README.md").read_text("utf-8").partition("\n## Manual\n")[0]
    contents = (Path(__file__).parent / "contents.txt").read_text("utf-8")
    (source / "index.md").write_text(f"{front}\n{contents}", encoding="utf-8")


def add_picture(source: Path, game: str) -> None:
    scenario, policy, sizes = PICTURES[game]
    page = source / "docs" / f"{game}.md"
    watch(scenario, sizes, policy=policy, frames=2, out=page.with_suffix(".gif"))
    with Image.open(page.with_suffix(".gif")) as animation:
        animation.seek(1)
        animation.save(page.with_suffix(".png"))
    title, opening, rest = page.read_text("utf-8").split("\n\n", 2)
    picture = f"![A seat plays {policy} in {scenario}]({game}.png)"
    page.write_text("\n\n".join([title, opening, picture, rest]), encoding="utf-8")


def write_reference(source: Path, package: str) -> None:
    module = importlib.import_module(name := f"repgym.{package}")
    lines = [name, "=" * len(name), "", f".. automodule:: {name}", ""]
    for public in module.__all__:
        thing = getattr(module, public)
        if inspect.isclass(thing):
            hidden = "model_config, model_post_init, shown, listed"
            lines += [
                f".. autoclass:: {public}",
                "   :members:",
                f"   :exclude-members: {hidden}",
                "",
            ]
        elif inspect.isfunction(thing):
            lines += [f".. autofunction:: {public}", ""]
    (source / "api").mkdir(exist_ok=True)
    (source / "api" / f"{package}.rst").write_text("\n".join(lines), encoding="utf-8")


def main(source: Path) -> None:
    shutil.rmtree(source, ignore_errors=True)
    copy_pages(source)
    for kind in map(game_type, game_names()):
        if kind.__module__.startswith("repgym."):
            add_picture(source, kind.name)
    for package in PACKAGES:
        write_reference(source, package)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
