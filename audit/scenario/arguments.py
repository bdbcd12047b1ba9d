"""The arguments that many of `repgym.audit`'s functions share, each described once."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

DESCRIPTIONS = {
    "policy": "A `Policy`, a name, a file, an SB3 model or a function. A population's run, or a "
    "list of policies, plays each member in its own seats.",
    "episodes": "How many independent episodes. By default, what the budget affords.",
    "normalize": "The statistics that scaled a model's observations, as `TrainedModel` takes them.",
    "frame_stack": "How many observations a model sees at once.",
    "padding": "What fills its stack at the start: `zero`, or the `reset` observation.",
    "deterministic": "Whether a model plays greedily. With False it samples, repeatably.",
    "scenario": "A name from `repgym list`, a TOML file, a run's folder, a game or a `Scenario`.",
    "overrides": "Values for the scenario's keys. A bare key is a game parameter, and the others "
    "are written `audit.KEY`, `data.KEY`, `ppo.KEY` or `mechanism.KEY`.",
    "budget": "`quick`, `standard` or `thorough`, in place of the scenario's.",
    "seed": "In place of the scenario's seed. Every other seed derives from it.",
    "threat": "`selfish`, `coalition`, `sybil` or `vandal`, in place of the scenario's.",
    "ratings": "A rating log to take parameters from: a path or a pandas DataFrame.",
    "graph": "The overlay to play on: a path or a networkx graph.",
    "residents": "A population's run, a list of policies or one policy, which all the peers but "
    "the seats then play.",
    "memory": "Whether seats also see memory features. By default, only if `audit.memory` is true.",
    "vary": "Parameters to draw anew for each episode, each with a range as a tuple, or a list of "
    "choices. Each info has the episode's `parameters`.",
    "observe_parameters": "Whether seats see the drawn parameters, as their last features.",
    "flat_actions": "Make the action one `Discrete` choice among all combinations of options.",
    "add_aftermath": "Play each episode's aftermath, add it to the last reward, and terminate. "
    "Otherwise the episode is truncated, for a learner that bootstraps.",
    "practice_seats": "Seat as many peers as an audit's learner trains with. A task always does.",
    "render_mode": "`ansi`, `rgb_array` or `human`.",
    "out": "The run's folder. Without one, nothing is written.",
    "overwrite": "Whether to replace a run that is in `out`.",
    "resume": "Whether to go on with an interrupted run in `out`.",
    "progress": "Where to report progress.",
    "executor": "Where the work runs. By default, in local processes.",
}


def with_shared_arguments(function: Function) -> Function:
    """Add to a function's docstring each shared argument that it does not describe itself."""
    text = inspect.cleandoc(function.__doc__ or "")
    section = re.search(r"^Args:\n(?:    .*\n)*|^(?=Returns:)", text, re.MULTILINE)
    if section is None:  # Python was run without docstrings.
        return function
    own = dict(re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", section[0], re.MULTILINE))
    descriptions = DESCRIPTIONS | own
    entries = (
        f"{name}: {' '.join(descriptions[name].split())}"
        for name in inspect.signature(function).parameters
        if name in descriptions
    )
    lines = (textwrap.fill(f"    {each}", 96, subsequent_indent=" " * 8) for each in entries)
    before, after = text[: section.start()], text[section.end() :].lstrip()
    function.__doc__ = "\n".join([f"{before}Args:", *lines, "", after])
    return function
