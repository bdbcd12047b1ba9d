"""How files that an earlier release stored are read today.

Every release has written format 1. A field that a release did not write takes its default, and
needs nothing here. An audit keeps the fields that are no longer written.
`tests/test_releases.py` opens what each release stored.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from repgym.envs.core import Layout


def migrate_audit_settings(stored: dict[str, Any]) -> dict[str, Any]:
    """A run whose `[audit]` table has no `aftermath` is from before aftermaths and memory."""
    return stored if "aftermath" in stored else {"aftermath": 0, "memory": False} | stored


def migrate_audit(stored: dict[str, Any]) -> dict[str, Any]:
    """A result with no `flaws` is from when only an exploit could break a mechanism."""
    is_unexplained = stored.get("verdict") == "broken" and "flaws" not in stored
    return stored | {"flaws": ["exploit"]} if is_unexplained else stored


def migrate_tuning(stored: dict[str, Any]) -> dict[str, Any]:
    """Release 8391e89 stored no `best`, since it always recommended its best trial."""
    return {"best": stored.get("recommended")} | stored


def layout_when_stored(features: Sequence[str], layout: Layout) -> Layout:
    """The layout that a stored policy with these features was made for.

    Release b4030be gave the features of some outside games other names, or had fewer of them.
    Their columns have not moved.
    """
    were_renamed = layout.former_names and layout.former_names != layout.feature_names
    if not (were_renamed and tuple(features) == layout.former_names):
        return layout
    named = zip(layout.features, layout.former_names, strict=False)
    return Layout(tuple(replace(feature, name=name) for feature, name in named), layout.heads)


def migrate_rule(
    rule: dict[str, Any], features: Sequence[str], new_names: Mapping[str, str]
) -> dict[str, Any]:
    """Reword a stored rule that reads `features`, whose columns now have `new_names`."""
    longest_first = sorted(features, key=len, reverse=True)
    words = re.compile(rf"(?<!\w)(?:{'|'.join(map(re.escape, longest_first))})(?!\w)")
    wording, comma, action = rule["text"].rpartition(", ")
    text = words.sub(lambda match: new_names[match[0]], wording) + comma + action
    conditions = [
        each
        | {key: new_names[each[key]] for key in ("feature", "other") if each.get(key) in new_names}
        for each in rule["conditions"]
    ]
    return rule | {"text": text, "conditions": conditions}
