"""What must be unchanged, beside a scenario's settings, for stored work to be used again."""

import functools
import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from repgym.agents import Random
from repgym.agents.policies.base import turn_in
from repgym.audit.scenario.own_code import own_mechanism
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.storage.records import package_versions
from repgym.envs.errors import InputError
from repgym.envs.mechanisms.config import CodeConfig
from repgym.envs.user_code.fingerprint import fingerprint
from repgym.envs.user_code.loading import once
from repgym.envs.user_code.modules import OWN_FOLDERS
from repgym.training.factory import GameFactory

PROBE_WORLDS, PROBE_STEPS = 2, 100


@functools.cache
def installed_digest() -> str:
    """A digest of repgym's source, which can change within a version, and of its libraries."""
    digest = hashlib.sha256(json.dumps(package_versions()).encode())
    for folder in OWN_FOLDERS:
        for path in sorted(Path(folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def behaviour_digest(scenario: Scenario) -> str:
    """A digest of how the user's code behaves, which its data can change. Empty without code.

    It covers the values that the code uses, the rule or mechanism once it is made, and random play.
    """
    if not (scenario.game_address or own_mechanism(scenario.config)):
        return ""
    codes = tuple(each.content for each in scenario.code.values())
    key = "behaviour", scenario.game_address, scenario.config.model_dump_json(), codes
    return once(key, lambda: fingerprint([*_observed(scenario)]))


def _observed(scenario: Scenario) -> Iterator[object]:
    yield scenario.game_code.values()
    with suppress(InputError):  # The audit will name the fault.
        if isinstance(scenario.config, CodeConfig) and scenario.config.own_code:
            yield fingerprint(scenario.config.code_instance())
        game, policy = GameFactory(scenario.game_type, scenario.config)(PROBE_WORLDS), Random(0)
        seen = game.reset(seed=0)
        while game.running and game.steps < PROBE_STEPS:
            seen, rewards, *_ = game.step(policy.act(turn_in(game, seen)))
            yield seen.tobytes() + rewards.tobytes()
