"""How far a study's tasks are, from their files alone. It writes nothing, and imports nothing heavy."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from abcsmc.errors import InputError
from abcsmc.execution.checkpoints import DamagedCheckpointError, read_header
from abcsmc.execution.folders import TaskFiles, known_tasks
from abcsmc.execution.locks import holder_state
from abcsmc.results.damage import is_damaged
from abcsmc.results.format import MERGED_FILE
from abcsmc.results.seals import DamagedResultError

STATES = ("done", "running", "failed", "unfinished", "missing", "damaged")


@dataclass(frozen=True)
class TaskStatus:
    variant: str | None
    seed: int
    state: str
    error: str | None = None
    step: int | None = None
    """This and the rest are as of the last checkpoint, for a task that is not done."""
    simulations: int | None = None
    seconds: float | None = None


def task_state(files: TaskFiles) -> str:
    holder = holder_state(files.lock)
    if holder in ("alive", "elsewhere"):
        return "running"
    if files.failure.exists():
        return "failed"
    if files.result.exists():
        return "unfinished" if files.extending.exists() else "done"
    return "unfinished" if holder == "dead" or files.checkpoint.exists() else "missing"


def _task_status(label: str, files: TaskFiles) -> TaskStatus:
    state, error, progress = task_state(files), None, dict[str, Any]()
    if state == "failed":
        with suppress(OSError):  # the task may have been started again just now
            error = files.failure.read_text("utf-8", "replace")
    if files.checkpoint.exists():
        try:
            header = read_header(files.checkpoint)
            progress = {} if state == "done" else header["progress"]
        except DamagedCheckpointError as damage:
            if state == "done":
                error = f"the checkpoint {files.checkpoint} is damaged. The result is whole, but cannot be extended."
            elif state != "running":
                state, error = "damaged", str(damage)
        except InputError as refusal:
            error = error or str(refusal)
    if state not in ("running", "damaged") and is_damaged(files.result, quickly=True):
        state, error = "damaged", str(DamagedResultError(files.result))
    return TaskStatus(label or None, files.seed, state, error, **progress)


def damaged_merges(folder: Path, tasks: Sequence[TaskStatus]) -> list[Path]:
    variants = dict.fromkeys(task.variant or "" for task in tasks)
    return [path for label in variants if is_damaged(path := folder / label / MERGED_FILE)]


def _trainings(folder: Path) -> list[TaskStatus]:
    """A reference table has no tasks, and leaves only its result."""
    from abcsmc.results.reference import is_reference_result, read_reference

    paths = filter(is_reference_result, [folder / MERGED_FILE, *sorted(folder.glob(f"*/{MERGED_FILE}"))])
    return [
        TaskStatus(own["variant"], own["seed"], "done") for own in (read_reference(path).training for path in paths)
    ]


def study_status(folder: Path) -> list[TaskStatus]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give a results folder, such as results/NAME.")
    if not (tasks := known_tasks(folder)):
        if finished := _trainings(folder):
            return finished
        raise InputError(f"{folder} holds no tasks. Give one study's results folder, such as results/NAME.")
    return [_task_status(label, files) for label, own in tasks.items() for files in own]
