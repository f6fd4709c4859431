"""One task: a variant with one seed, skipped, resumed, extended or run from the start."""

import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from abcsmc.errors import AbcsmcError, InputError, InterruptedRunError
from abcsmc.execution.checkpoints import DamagedCheckpointError, read_checkpoint, read_header, write_checkpoint
from abcsmc.execution.driver import Driver, Ledger, Surroundings
from abcsmc.execution.folders import TaskFiles, seeds_begun
from abcsmc.execution.locks import task_lock
from abcsmc.execution.packaging import origin_of, package, placed_in
from abcsmc.files import PARTIAL_SUFFIX
from abcsmc.models import protocol
from abcsmc.results.damage import is_damaged
from abcsmc.results.format import MERGED_FILE
from abcsmc.results.identity import Identity, changed_keys, conflicts, identity_of, is_derived
from abcsmc.results.reading import open_result, read_origin
from abcsmc.results.seals import seal
from abcsmc.results.writing import write_seed
from abcsmc.spec.experiment import Experiment
from abcsmc.spec.study import Study, Variant

_WAYS_OUT = "Undo the change, choose another folder with --out, or use --force to discard the earlier work."
_writing = threading.Lock()  # packaging copies a sample several times, so tasks take turns


class OtherSpecError(InputError):
    """A folder holds work that the spec cannot go on from."""

    def __init__(self, problem: str, ways_out: str = _WAYS_OUT) -> None:
        super().__init__(f"{problem}. {ways_out}")
        self.problem = problem


@dataclass(frozen=True)
class Task:
    variant: Variant
    files: TaskFiles

    def __str__(self) -> str:
        return ", ".join(filter(None, (self.variant.study, self.variant.label, f"seed {self.files.seed}")))


def list_tasks(study: Study, out: Path) -> list[Task]:
    """In the order that `--task` counts: all seeds of the first variant, then those of the next."""
    return [Task(variant, TaskFiles(out / variant.label, seed)) for variant in study.variants for seed in study.seeds]


def stored_identity(result: Path) -> Identity:
    with open_result(result) as file:
        return identity_of(read_origin(file))


def require_compatible(path: Path, old: Identity, experiment: Experiment) -> bool:
    """Refuse earlier work of another experiment. Returns whether the spec asks for more than it did."""
    if inputs := experiment.model.definition.inputs:
        inputs.adopt(old.get("files", {}))  # some come to light only in a call
    new = identity_of(origin_of(experiment))
    if differences := conflicts(old, new, experiment.sampler.extendable):
        raise OtherSpecError(f"{path} is from another spec: {'; '.join(differences)}")
    return bool(conflicts(old, new))


def _checkpoint_identity(files: TaskFiles) -> Identity | None:
    return read_header(files.checkpoint)["identity"] if files.checkpoint.exists() else None


def algorithm_begun(folder: Path) -> str | None:
    """That of the work in a variant's folder, if any of it can be read."""
    for files in (TaskFiles(folder, seed) for seed in sorted(seeds_begun(folder))):
        with suppress(InputError):  # damage is reported with its own task
            is_whole = files.result.exists() and not is_damaged(files.result)
            if identity := stored_identity(files.result) if is_whole else _checkpoint_identity(files):
                return identity["algorithm.name"]
    return None


def _identity_to_extend(files: TaskFiles) -> Identity:
    ways_out = f"Undo the change, or sample that seed afresh, keeping the others: delete {files.result}"
    try:
        if identity := _checkpoint_identity(files):
            return identity
    except DamagedCheckpointError:
        raise InputError(
            f"{files.result} cannot be extended, because {files.checkpoint} is damaged. {ways_out} and the checkpoint."
        ) from None
    raise OtherSpecError(f"{files.result} cannot be extended, because {files.checkpoint} is gone", f"{ways_out}.")


def is_finished(files: TaskFiles, experiment: Experiment) -> bool:
    """Raises if the task's files are from another experiment. A damaged result is one that is still to be written."""
    if files.result.exists() and not is_damaged(files.result):
        if not require_compatible(files.result, stored_identity(files.result), experiment):
            return True
        require_compatible(files.checkpoint, _identity_to_extend(files), experiment)
    elif identity := _checkpoint_identity(files):
        require_compatible(files.checkpoint, identity, experiment)
    return False


def _resumed(checkpoint: Path, identity: Identity, experiment: Experiment) -> Ledger:
    ledger = read_checkpoint(checkpoint)
    if not all(map(is_derived, changed_keys(read_header(checkpoint)["identity"], identity))):
        ledger.reopen(replay=experiment.sampler.replays_when_extended)
    return ledger


def _sample(task: Task, experiment: Experiment, around: Surroundings) -> None:
    files, identity, ledger = task.files, identity_of(origin_of(experiment)), Ledger()
    if is_damaged(files.result):
        how = "rebuilt from its checkpoint" if files.checkpoint.exists() else "sampled again, as it has no checkpoint"
        around.reporter.note(f"{files.result} is damaged, and is {how}.")
        files.result.replace(files.damaged_result)
    if files.checkpoint.exists():
        ledger = _resumed(files.checkpoint, identity, experiment)
        around.reporter.note(f"{task}: going on from step {len(ledger.trace)}.")
    if files.result.exists():
        files.extending.touch()

    def save(ledger: Ledger) -> None:
        progress = {
            "step": len(ledger.trace),
            "simulations": int(ledger.counts[protocol.SIMULATIONS]),
            "seconds": ledger.seconds,
        }
        identity["files"] = experiment.model.file_digests
        write_checkpoint(files.checkpoint, {"identity": identity, "progress": progress}, ledger)

    around.reporter.begin(str(task))
    try:
        with experiment.variant.document.located(), around.clock.shared():
            sample, stop, counts = Driver(experiment, files.seed, ledger, around, save).run()
    finally:
        around.reporter.end()
    with _writing:
        result = package(experiment, files.seed, sample, stop, counts, ledger)
        write_seed(files.result, placed_in(files.folder, result, experiment))
    seal(files.result)
    files.extending.unlink(missing_ok=True)
    around.interruption.progressed = True


def _clear_leftovers(files: TaskFiles) -> None:
    for whole in (files.result, files.checkpoint):
        for half_written in whole.parent.glob(f".{whole.name}.*{PARTIAL_SUFFIX}"):
            half_written.unlink(missing_ok=True)
    files.failure.unlink(missing_ok=True)


def discard(files: TaskFiles) -> None:
    """Remove all that a task has left, unless it is running."""
    files.lock.parent.mkdir(parents=True, exist_ok=True)
    with task_lock(files.lock):
        for path in (files.folder / MERGED_FILE, files.checkpoint, files.result, files.extending, files.failure):
            path.unlink(missing_ok=True)


def _run_locked(task: Task, experiment: Experiment, around: Surroundings) -> None:
    _clear_leftovers(task.files)
    try:
        if not is_finished(task.files, experiment):
            _sample(task, experiment, around)
    except InterruptedRunError:
        raise
    except Exception as error:
        with suppress(OSError):
            task.files.failure.write_text(str(error) or type(error).__name__, "utf-8", "backslashreplace")
        raise


def run_task(task: Task, experiment: Experiment, around: Surroundings) -> None:
    files = task.files
    try:
        files.lock.parent.mkdir(parents=True, exist_ok=True)
        with task_lock(files.lock):
            _run_locked(task, experiment, around)
    except OSError as error:
        problem = f"cannot write in {files.folder}: {error.strerror or error}."
        raise AbcsmcError(f"{problem} The last checkpoint is intact: put that right and run again.") from None
