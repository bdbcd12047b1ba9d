"""Train an audit's learners, and keep them in its folder."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from pydantic import ValidationError

from repgym.agents import load_policy, save_policy
from repgym.agents.catalog import policies_in
from repgym.agents.playbook import playbook
from repgym.agents.policies.storage import read_card
from repgym.audit.scenario.budget import Effort
from repgym.audit.scenario.own_code import portable
from repgym.audit.scenario.threats import THREATS
from repgym.audit.storage.run_folder import RunFolder
from repgym.envs.core import Layout
from repgym.envs.errors import InputError
from repgym.envs.files.stored import write_whole
from repgym.training.executors import Executor, Inline, Job
from repgym.training.executors.progress import Progress
from repgym.training.learners import learn
from repgym.training.rules.search import MAX_EXPLOITS
from repgym.training.task import History, Learned, LearnerName, TrainingTask

# Attackers take turns: a cautious start finds patient exploits, and a bold one blatant ones.
CAUTIONS = (2.0, 1.0, 3.0)

Learner = Callable[[TrainingTask, Progress], Learned]


def attack_plans(effort: Effort, layout: Layout) -> dict[str, tuple[LearnerName, float, str]]:
    """Each attacker's learner, its caution, and any head that it may not use, by its name."""
    free = [(kind, number) for kind, count in effort.mix.items() for number in range(count)]
    plans = {
        f"{kind}-{number}": (kind, CAUTIONS[place % len(CAUTIONS)], "")
        for place, (kind, number) in enumerate(each for each in free if each[0] != "rules")
    }
    heads = layout.judged_apart if effort.judges_apart else ()
    for head in heads if effort.lead != "rules" else ():
        for number in range(effort.learner_seeds):
            caution = CAUTIONS[number % len(CAUTIONS)]
            plans[f"{effort.lead}-no-{head}-{number}"] = (effort.lead, caution, head)
    for head in ("", *heads) if "rules" in effort.mix else ():
        plans[f"rules-no-{head}" if head else "rules"] = ("rules", 0.0, head)
    return plans


def in_folder(task: TrainingTask, folder: RunFolder | None) -> TrainingTask:
    """The task with its logs and its checkpoint in the folder, if there is one."""
    if folder is None:
        return task
    checkpoint = _checkpoint(task, folder)
    if not checkpoint.exists():  # Any log is of work that was lost.
        shutil.rmtree(folder.logs(task.name), ignore_errors=True)
    return replace(task, logs=folder.logs(task.name), checkpoint=checkpoint)


def _checkpoint(task: TrainingTask, folder: RunFolder) -> Path:
    """A guide changes a network's shape, so a checkpoint from before it had one is of no use."""
    return folder.checkpoint(task.name + "-guided" * (task.start is not None))


def learn_or_load(task: TrainingTask, folder: RunFolder | None, progress: Progress) -> Learned:
    """Train and store a learner, or whatever an interrupted run in the folder left of that."""
    return learn_all([task], folder, progress, Inline())[0]


def learn_all(
    tasks: Sequence[TrainingTask],
    folder: RunFolder | None,
    progress: Progress,
    executor: Executor,
    learner: Learner = learn,
) -> list[Learned]:
    """The same for several, each of which is stored as soon as it ends."""
    found = {each.name: kept for each in tasks if folder and (kept := _stored(each, folder))}
    left = [task for task in tasks if task.name not in found]
    if folder is not None and not executor.shares_disk:
        for task in left:  # It starts afresh, and so does its log.
            shutil.rmtree(folder.logs(task.name), ignore_errors=True)
    if not left:
        return [found[task.name] for task in tasks]
    jobs = _jobs(left, folder, learner)
    title = f"Training {', '.join(task.name for task in left)}"
    with closing(executor.run(title, jobs, len(left), progress)) as ended:
        for done in ended:
            task, learned = left[done.place], done.result()
            if folder is not None:
                path, history = folder.policy(task.name), learned.history.model_dump()
                for other in learned.alternatives:  # First, so that a stored learner is whole.
                    save_policy(folder.policy(other.name), other, task.config.layout())
                save_policy(path, learned.policy, task.config.layout(), history)
                _checkpoint(task, folder).unlink(missing_ok=True)
            found[task.name] = learned
    return [found[task.name] for task in tasks]


def learn_ahead(
    tasks: Sequence[TrainingTask], folder: RunFolder | None, executor: Executor
) -> None:
    """Start learners on spare cores, for `learn_all` or `abandon` to take up."""
    left = [task for task in tasks if not (folder and _is_stored(task.name, folder))]
    executor.work_ahead(_jobs(left, folder, learn))


def abandon(tasks: Sequence[TrainingTask], folder: RunFolder | None, executor: Executor) -> None:
    """Stop learners that were started ahead, and leave nothing of them in the folder."""
    if tasks:
        executor.abandon([*map(_key, tasks)])
    for task in tasks if folder else ():
        if folder and not _is_stored(task.name, folder):
            shutil.rmtree(folder.logs(task.name), ignore_errors=True)
            _checkpoint(task, folder).unlink(missing_ok=True)


def _key(task: TrainingTask) -> str:
    return f"{task.name} {task.seed} {task.rival_gain}"


def _jobs(
    tasks: Sequence[TrainingTask], folder: RunFolder | None, learner: Learner
) -> Iterator[Job]:
    for task in tasks:
        work = partial(_learn_in, learner, replace(task, config=portable(task.config)))
        yield Job(work, folder.path if folder else None, key=_key(task))


def lend_learners(lender: RunFolder, folder: RunFolder, label: str) -> None:
    """Store a weaker threat's own learners under the names that a stronger one gives them."""
    labels = tuple(f"{each}-" for each in THREATS)
    for path in policies_in(lender.path):
        card, target = read_card(path), folder.policy(label + path.stem)
        if path.stem.startswith(labels) or target.with_suffix(".json").exists():
            continue
        card.name = label + card.name
        write_whole(target, path.read_bytes())
        write_whole(target.with_suffix(".json"), card.model_dump_json(indent=1))


def _learn_in(
    learner: Learner, task: TrainingTask, path: Path | None, progress: Progress
) -> Learned:
    return learner(in_folder(task, RunFolder(path) if path else None), progress)


def _is_stored(name: str, folder: RunFolder) -> bool:
    return folder.policy(name).with_suffix(".json").exists()


def _stored(task: TrainingTask, folder: RunFolder) -> Learned | None:
    path = folder.policy(task.name)
    if not _is_stored(task.name, folder):
        return None
    attacks = playbook(task.game_type).attacks(task.config)
    scripts = [each.on_top_of(task.baseline) for each in attacks]
    names = [f"{task.name}-{n}" for n in range(2, MAX_EXPLOITS + 1) if task.learner == "rules"]
    paths = [path, *(folder.policy(name) for name in names if _is_stored(name, folder))]
    policy, *others = (load_policy(each, task.config.layout(), scripts) for each in paths)
    try:
        history = History.model_validate(read_card(path).training)
        return Learned(policy, history, alternatives=others)
    except ValidationError:
        raise InputError(
            f"{path.with_suffix('.json')}: holds no record of its training. Delete it to train "
            "that policy again."
        ) from None
