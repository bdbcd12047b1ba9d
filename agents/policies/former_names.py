"""Stored policies whose features a release named otherwise. Their columns have not moved."""

import re
from collections.abc import Sequence
from dataclasses import replace

from repgym.agents.policies.rules import Rule, column_names
from repgym.agents.policies.sight import Sight
from repgym.envs.core import Layout


def former_layout(layout: Layout) -> Layout:
    """The layout that such a policy was made for."""
    named = zip(layout.features, layout.former_names, strict=False)
    return Layout(tuple(replace(feature, name=name) for feature, name in named), layout.heads)


def renamed(rules: Sequence[Rule], layout: Layout, sight: Sight) -> list[Rule]:
    """Rules for the former layout, with the names that the same columns have now."""
    before = former_layout(layout)
    now = Layout(layout.features[: len(before.features)], layout.heads)
    names = dict(zip(column_names(before, sight), column_names(now, sight), strict=True))
    longest_first = sorted(before.feature_names, key=len, reverse=True)
    words = re.compile(rf"(?<!\w)(?:{'|'.join(map(re.escape, longest_first))})(?!\w)")
    found = [rule.model_copy(deep=True) for rule in rules]
    for rule in found:
        conditions, comma, action = rule.text.rpartition(", ")
        rule.text = words.sub(lambda match: names[match[0]], conditions) + comma + action
        for each in rule.conditions:
            each.feature = names.get(each.feature, each.feature)
            each.other = each.other and names.get(each.other, each.other)
    return found
