"""Write the manual's tables of parameters from the classes that define them. `make docs` runs it.

A table stands between `<!-- table: NAME -->` and `<!-- end of table -->`. NAME is a game, a
built-in mechanism, `rule`, `audit`, `data` or `ppo`.
"""

import json
import re
from pathlib import Path

from pydantic.fields import FieldInfo

from repgym.audit.scenario.keys import DataSettings
from repgym.audit.scenario.settings import AuditSettings
from repgym.envs import ScoreTable, game_names, game_type
from repgym.envs.errors import suggest
from repgym.envs.files.stored import write_whole
from repgym.envs.mechanisms.loading import load_mechanism
from repgym.envs.mechanisms.names import BUILT_IN
from repgym.envs.settings import AUTOMATIC, Settings, allowed_values
from repgym.training.ppo_settings import PPOSettings

TABLE = re.compile(r"^<!-- table: (\S+) -->\n.*?^<!-- end of table -->$", re.DOTALL | re.MULTILINE)


def definitions() -> dict[str, type[Settings]]:
    """The class behind each table."""
    options = {name: getattr(load_mechanism(name), "options_type", None) for name in BUILT_IN}
    return {
        **{name: game_type(name).config_type for name in game_names()},
        **{name: kind for name, kind in options.items() if kind is not None},
        "rule": ScoreTable,
        "audit": AuditSettings,
        "data": DataSettings,
        "ppo": PPOSettings,
    }


def table(settings: type[Settings]) -> str:
    rows = [
        (f"`{key}`", _default(field), _allowed(field), field.description or "")
        for key, field in settings.model_fields.items()
        if not field.exclude
    ]
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows]
    return "\n".join(["| Key | Default | Allowed | Meaning |", "|---|---|---|---|", *lines])


def _default(field: FieldInfo) -> str:
    value = AUTOMATIC if field.default is None else field.default
    return f"`{value if isinstance(value, str) else json.dumps(value).removesuffix('.0')}`"


def _allowed(field: FieldInfo) -> str:
    words = re.sub(r"at least (\S+) and at most", r"from \1 to", allowed_values(field))
    return (words[0].upper() + words[1:]).replace('"', "`")


def refreshed(page: str) -> str:
    """The page's text, with each table as its class now gives it."""
    known = definitions()

    def written(match: re.Match[str]) -> str:
        name = match[1]
        if name not in known:
            raise ValueError(f'unknown table "{name}". {suggest(name, known)}')
        return f"<!-- table: {name} -->\n\n{table(known[name])}\n\n<!-- end of table -->"

    return TABLE.sub(written, page)


def main() -> None:
    for page in sorted(Path(__file__).parent.glob("*.md")):
        before = page.read_text(encoding="utf-8")
        if (after := refreshed(before)) != before:
            write_whole(page, after)
            print(f"{page.name}: tables written.")


if __name__ == "__main__":
    main()
