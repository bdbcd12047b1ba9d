"""What differs between two scenarios: their values, their data and the user's code."""

import difflib
import hashlib
from typing import Any

from repgym.audit.scenario.resolved import Scenario
from repgym.audit.storage.records import ScenarioRecord
from repgym.audit.studies.before_after.result import Difference
from repgym.envs.user_code import Code

DIGEST_LENGTH, MAX_DIFF_LINES = 8, 400
# The time to compare two texts grows with the square of their length.
MAX_COMPARED_LINES = 5000


def differences(old: Scenario, new: Scenario) -> list[Difference]:
    """Automatic values count as what they come to, so a value that is written out is no change."""
    before, after = _values(old), _values(new)
    return [
        Difference(key=key, old=before.get(key), new=after.get(key))
        for key in before | after
        if before.get(key) != after.get(key)
    ]


def _values(scenario: Scenario) -> dict[str, Any]:
    record = ScenarioRecord(**ScenarioRecord.fields_of(scenario.for_audit(), "compare"))
    found: dict[str, Any] = {"the game": record.game}
    for role, code in scenario.code.items():
        if code.content:
            found[f"the {role}'s code"] = _digest(hashlib.sha256(code.content).hexdigest())
    found |= record.constants
    found |= {f"audit.{key}": value for key, value in record.settings.items()}
    found |= {f"ppo.{key}": value for key, value in record.ppo.items()}
    found |= {f"data.{each.role}": _digest(each.sha256) for each in scenario.inputs}
    if overlay := scenario.config.given_overlay:
        found["data.graph"] = f"{overlay}, {_digest(overlay.digest)}"
    if residents := scenario.residents:
        found["data.residents"] = _digest(residents.digest) if residents.digest else residents.name
    return found


def _digest(digits: str) -> str:
    return f"digest {digits[:DIGEST_LENGTH]}"


def code_diff(old: Scenario, new: Scenario) -> str:
    """For each role that both fill with the user's code. Their own files are paired first."""
    lines: list[str] = []
    for role in (each for each in old.code if each in new.code):
        before, after = _files(old.code[role]), _files(new.code[role])
        for name in before | after if before and after else ():
            (old_path, old_text), (new_path, new_text) = (
                each.get(name, ("(no such file)", [])) for each in (before, after)
            )
            if old_text != new_text and max(len(old_text), len(new_text)) > MAX_COMPARED_LINES:
                lines.append(f"{old_path} and {new_path} differ, and are too long to compare.")
            else:
                lines += difflib.unified_diff(old_text, new_text, old_path, new_path, lineterm="")
    if (hidden := len(lines) - MAX_DIFF_LINES) > 0:
        lines[MAX_DIFF_LINES:] = [f"And {hidden:,} more lines."]
    return "\n".join(lines)


def _files(code: Code) -> dict[str, tuple[str, list[str]]]:
    """Each file's path and lines. The first has no name, since two versions may differ in that."""
    found = {}
    for place, source in enumerate(code.sources):
        text = source.text
        decoded = text if isinstance(text, str) else text.decode("utf-8-sig", "replace")
        found[source.name if place else ""] = str(source.path), decoded.splitlines()
    return found
