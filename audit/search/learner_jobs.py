"""Run training tasks on workers, store what they learn in the run's folder, and resume them."""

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
from repgym.audit.scenario.own_code import portable
from repgym.audit.scenario.settings import THREATS
from repgym.audit.storage.run_folder import RunFolder
from repgym.envs.errors import InputError
from repgym.envs.files.stored import write_whole
from repgym.training.executors import Executor, Inline, Job
from repgym.training.executors.progress import Progress
from repgym.training.learners import learn
from repgym.training.rules.search import MAX_EXPLOITS
from repgym.training.task import History, Learned, TrainingTask

Learner = Callable[[TrainingTask, Progress], Learned]


def in_folder(task: TrainingTask, folder: RunFolder | None) -> TrainingTask:
    """The task with its logs and its checkpoint in the folder, if there is one."""
    if folder is None:
        return task
    checkpoint = _checkpoint(task, folder)
    if not checkpoint.exists():  # Any log is of work that was lost.
        shutil.rmtree(folder.logs(task.name), ignore_errors=True)
    return replace(task, logs=folder.logs(task.name), checkpoint=checkpoint)


def _checkpoint(task: TrainingTask, folder: RunFolder) -> Path:
    """A network that starts from a guide policy has another shape, and so another checkpoint."""
    return folder.checkpoint(task.name if task.start is None else f"{task.name}-guided")


def learn_or_load(task: TrainingTask, folder: RunFolder | None, progress: Progress) -> Learned:
    """Train and store a learner. Work that an interrupted run left in the folder is reused."""
    return learn_all([task], folder, progress, Inline())[0]


def learn_all(
    tasks: Sequence[TrainingTask],
    folder: RunFolder | None,
    progress: Progress,
    executor: Executor,
    learner: Learner = learn,
) -> list[Learned]:
    """Train the learners that the folder does not hold yet, and store each as soon as it ends."""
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
                for other in learned.alternatives:  # First, since the main file marks it as done.
                    save_policy(folder.policy(other.name), other, task.config.layout())
                save_policy(path, learned.policy, task.config.layout(), history)
                _checkpoint(task, folder).unlink(missing_ok=True)
            found[task.name] = learned
    return [found[task.name] for task in tasks]


def learn_ahead(
    tasks: Sequence[TrainingTask], folder: RunFolder | None, executor: Executor
) -> None:
    """Start learners on spare cores. `learn_all` later collects them, or `abandon` stops them."""
    left = [task for task in tasks if not (folder and _is_stored(task.name, folder))]
    executor.work_ahead(_jobs(left, folder, learn))


def abandon(tasks: Sequence[TrainingTask], folder: RunFolder | None, executor: Executor) -> None:
    """Stop learners that were started ahead, and leave nothing of them in the folder."""
    if tasks:
        executor.abandon([*map(_key, tasks)])
    for task in tasks:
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


def copy_learners(source: RunFolder, folder: RunFolder, label: str) -> None:
    """Copy a weaker threat's trained learners into a stronger threat's run, under `label`."""
    labels = tuple(f"{each}-" for each in THREATS)
    for path in policies_in(source.path):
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
