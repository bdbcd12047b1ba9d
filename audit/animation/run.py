"""From a scenario and a policy to a GIF."""

import os
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from repgym.agents import Intended
from repgym.agents.policies.supplied import Padding, as_trained
from repgym.audit.scenario.arguments import with_shared_arguments
from repgym.audit.scenario.resolved import ScenarioSource, load_scenario
from repgym.audit.scenario.settings import checked_count
from repgym.audit.search.user_policies import policy_for
from repgym.audit.stored_winner import policy_of_run
from repgym.envs.errors import InputError
from repgym.envs.files.stored import require_writable, write_whole
from repgym.envs.files.text import FilePath, checked_path
from repgym.envs.user_code import reading_code_once
from repgym.training.executors.progress import SILENT, Progress

MAX_FRAMES = 600


class Animation(BaseModel):
    """`file` is the GIF, and `earned` the first seat's return in it."""

    scenario: str
    policy: str
    frames: int
    earned: float
    file: str


@reading_code_once()
@with_shared_arguments
def watch(
    scenario: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: FilePath,
    policy: object = None,
    frames: int = 60,
    seed: int | None = None,
    overwrite: bool = False,
    progress: Progress = SILENT,
    normalize: object = None,
    frame_stack: int | None = None,
    padding: Padding | None = None,
    deterministic: bool = True,
) -> Animation:
    """Animate an episode into `out`, which is a .gif file or a folder for `episode.gif`.

    With no `policy`, an audit's folder shows its winner, a population's folder shows its members,
    and any other scenario shows the intended behaviour.

    Args:
        out: Where to write.
        frames: The most frames that the animation may have.
        overwrite: Whether to replace a file that exists.

    Returns:
        The file, and what the first seat earned.

    Raises:
        InputError: If the scenario or the policy cannot be used, or `out` cannot be written.
    """
    # Imported late, since Matplotlib is slow to load.
    from repgym.audit.animation.gif import animate, record_episode

    policy = as_trained(policy, normalize, frame_stack, padding, deterministic)
    resolved = load_scenario(scenario, overrides, seed=seed)
    resolved.require_playable()
    if policy is None:
        resolved, policy = policy_of_run(resolved)
    player = Intended() if policy is None else policy_for(resolved, policy)
    frames, path = checked_count("frames", frames, MAX_FRAMES), checked_path(out)
    path = path if path.suffix.lower() == ".gif" else path / "episode.gif"
    require_writable(path)
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path}: already exists. Choose another name, or give --overwrite.")
    with progress.task("Playing", resolved.config.horizon) as advance:
        episode = record_episode(resolved, player, frames, advance)
    with progress.task("Drawing", len(episode.frame_steps)) as advance:
        write_whole(path, animate(resolved, player.name, episode, advance))
    return Animation(
        scenario=resolved.name,
        policy=player.name,
        frames=len(episode.frame_steps),
        earned=episode.earnings[-1],
        file=str(path),
    )
