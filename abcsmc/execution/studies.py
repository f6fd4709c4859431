"""Running a study's tasks, and merging what they leave."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from itertools import chain, filterfalse, groupby, islice
from pathlib import Path
from typing import Any

from abcsmc.errors import AbcsmcError, InputError, InterruptedRunError
from abcsmc.execution.driver import Surroundings
from abcsmc.execution.folders import prepare_folder, read_task_list, record_tasks, seeds_begun
from abcsmc.execution.locks import is_held
from abcsmc.execution.packaging import origin_of
from abcsmc.execution.pools import Pool, ThreadPool
from abcsmc.execution.reporter import Reporter
from abcsmc.execution.sharing import SharedRun, VariantTasks
from abcsmc.execution.signals import Interruption
from abcsmc.execution.tasks import (
    OtherSpecError,
    Task,
    algorithm_begun,
    discard,
    is_finished,
    list_tasks,
    require_compatible,
    stored_identity,
)
from abcsmc.machine import available_cores, noting_memory
from abcsmc.models.user.packed import PACKED_FILES
from abcsmc.results.damage import is_damaged
from abcsmc.results.format import MERGED_FILE, SEED_FILES
from abcsmc.results.identity import identity_of
from abcsmc.results.merging import merge_files
from abcsmc.results.reading import seed_files
from abcsmc.spec.experiment import Experiment, build_experiment
from abcsmc.spec.study import Study, safe_name

_MOST_WORKERS = 4096


def default_folder(study: Study) -> Path:
    return Path("results", safe_name(study.name))


def _former_folder(study: Study) -> Path | None:
    """Releases before 0.3 read a name such as 1.10 or 007 as a number."""
    for kind in (int, float):
        with suppress(ValueError):
            return None if (former := str(kind(study.name))) == study.name else Path("results", safe_name(former))
    return None


def open_pool(workers: int | None = None, dask: Any = None, reporter: Reporter | None = None) -> Pool:
    """Threads here, or Dask workers: `dask` is a scheduler's address, "local", a cluster or a client."""
    if workers is not None and not 1 <= workers <= _MOST_WORKERS:
        raise InputError(f"the number of workers should be from 1 to {_MOST_WORKERS}; it is {workers}")
    if dask is None:
        return ThreadPool(workers or available_cores())
    try:
        from abcsmc.execution.dask.pool import DaskPool
    except ImportError as error:
        raise InputError(
            f"Dask cannot be used ({error}). Install the `dask` extra, or: pip install distributed"
        ) from None
    return DaskPool(dask, workers or available_cores(), reporter or Reporter())


@contextmanager
def local_surroundings(workers: int | None, reporter: Reporter) -> Iterator[Surroundings]:
    """For work that keeps no checkpoint, and so leaves signals alone."""
    with closing(open_pool(workers)) as pool:
        yield Surroundings(pool, reporter, Interruption())


def _by_variant(tasks: Sequence[Task], *, afresh: bool) -> Iterator[tuple[Experiment, list[Task]]]:
    for _, own in groupby(tasks, key=lambda task: task.variant.label):
        group = list(own)
        experiment = build_experiment(group[0].variant)
        if experiment.choice and not afresh:
            experiment = replace(experiment, begun_with=algorithm_begun(group[0].files.folder))
        yield experiment, group


def _keep_functions(experiment: Experiment, folder: Path) -> None:
    """Those that were given from Python, for the commands that simulate from a result."""
    if (code := experiment.model.definition.user_code) and code.packed:
        with suppress(OSError):  # finished results may be read-only, and any others report it themselves
            if not any(folder.glob(SEED_FILES)):
                for earlier in set(folder.glob(PACKED_FILES)) - {folder / code.packed.file_name}:
                    earlier.unlink()
            code.packed.store(folder)


class Plan:
    """A study's tasks, all checked against their specs and against what the folder holds. Nothing has run yet."""

    def __init__(self, study: Study, out: Path, *, task: int | None = None, force: bool = False) -> None:
        self.study, self.out, self.force, self.whole = study, out, force, task is None
        tasks = list_tasks(study, out)
        if task is not None and not 0 <= task < len(tasks):
            raise InputError(f"there is no task {task}: {study.name} has {len(tasks)}, counted from 0")
        self.tasks = tasks if task is None else [tasks[task]]
        self._require_same_layout()
        self._bytes_each: dict[str, float] = {}
        self.groups = list(_by_variant(self.tasks, afresh=force))
        self.unfinished = [task for experiment, own in self.groups for task in self._unfinished(experiment, own)]

    def _require_same_layout(self) -> None:
        """Results with and without a sweep would hide each other in one folder."""
        is_sweep = bool(self.study.variants[0].label)
        others = [""] if is_sweep else filter(None, read_task_list(self.out))
        if any(seeds_begun(self.out / label) for label in others):
            kind = "a spec without a sweep" if is_sweep else "a sweep"
            raise OtherSpecError(f"{self.out} holds the results of {kind}", "Choose another folder with --out.")

    def _unfinished(self, experiment: Experiment, tasks: list[Task]) -> list[Task]:
        with noting_memory() as needs:
            _ = experiment.sampler
        self._bytes_each[experiment.variant.label] = sum(needs)
        if self.force:
            return tasks
        unfinished = [task for task in tasks if not is_finished(task.files, experiment)]
        if len(unfinished) == len(tasks) and not any(task.files.checkpoint.exists() for task in tasks):
            # One earlier file shows whether new seeds would join another experiment's.
            folder = tasks[0].files.folder
            whole = filterfalse(is_damaged, chain(folder.glob(MERGED_FILE), folder.glob(SEED_FILES)))
            for earlier in islice(whole, 1):
                require_compatible(earlier, stored_identity(earlier), experiment)
        return unfinished

    def prepare(self) -> None:
        """Make the folder, and note in it which tasks are expected."""
        unfinished = {task.files for task in self.unfinished}
        for files in (task.files for task in self.tasks):
            with suppress(OSError):  # finished results may be read-only
                if files in unfinished:
                    if files.result.exists() and files.checkpoint.exists():
                        files.extending.touch()
                elif not is_held(files.lock):
                    files.extending.unlink(missing_ok=True)
                    files.failure.unlink(missing_ok=True)
        if not unfinished:
            return
        for folder in dict.fromkeys([self.out, *(task.files.folder for task in self.unfinished)]):
            prepare_folder(folder)
        labels = [variant.label for variant in self.study.variants]
        record_tasks(self.out, labels, self.study.seeds, afresh=self.force and self.whole)

    def _merge(self, experiment: Experiment, folder: Path, reporter: Reporter) -> None:
        left_out = merge_files(seed_files(folder), folder / MERGED_FILE, only=identity_of(origin_of(experiment)))
        if names := ", ".join(path.name for path in left_out):
            reporter.warning(f"These were run with other settings and are not merged: {names:.300}.")

    def _discard(self, reporter: Reporter) -> None:
        """All at once, so that a forced run that is interrupted leaves nothing in the way of resuming it."""
        if running := next((task for task in self.tasks if is_held(task.files.lock)), None):
            raise AbcsmcError(f"{running} is running in another process. Stop it before you use --force.")
        if finished := sum(task.files.result.exists() for task in self.tasks):
            reporter.note(f"{self.study.name}: --force discards {finished} finished task{'s' * (finished > 1)}.")
        for task in self.tasks:
            discard(task.files)

    def run(self, pool: Pool, reporter: Reporter, interruption: Interruption) -> list[AbcsmcError]:
        """Run the unfinished tasks, and merge unless this is one task of many. Returns the failures."""
        self.prepare()
        former = _former_folder(self.study)
        if former and self.unfinished and self.out == default_folder(self.study) and former.is_dir():
            reporter.note(
                f"The name {self.study.name} keeps its digits, so results go to {self.out}. "
                f"Before abcsmc 0.3 they went to {former}: give --out to go on with those."
            )
        if self.force:
            self._discard(reporter)
        unfinished = {task.files for task in self.unfinished}
        if skipped := len(self.tasks) - len(unfinished):
            reporter.note(f"{self.study.name}: {skipped} of {len(self.tasks)} tasks are finished already.")

        def begin(variant: VariantTasks) -> None:
            _keep_functions(variant.experiment, self.out / variant.experiment.variant.label)
            for line in variant.experiment.table.what_was_read:
                reporter.note(line)
            if choice := variant.experiment.choice:
                label = variant.experiment.variant.label
                reporter.note(f"{label}: {choice}" if label else str(choice))

        def end(variant: VariantTasks) -> None:
            if self.whole:
                self._merge(variant.experiment, self.out / variant.experiment.variant.label, reporter)

        variants = [
            VariantTasks(
                experiment,
                deque(task for task in tasks if task.files in unfinished),
                self._bytes_each[experiment.variant.label],
            )
            for experiment, tasks in self.groups
        ]
        try:
            return SharedRun(Surroundings(pool, reporter, interruption), begin, end).run(variants)
        except InterruptedRunError as error:
            if self.force:
                raise InterruptedRunError(f"{error} Leave out --force, which would start again.") from None
            raise

    def outputs(self) -> list[Path]:
        """The files that hold this plan's results, as far as they exist."""
        if not self.whole:
            return [task.files.result for task in self.tasks if task.files.result.exists()]
        return [path for _, tasks in self.groups if (path := tasks[0].files.folder / MERGED_FILE).exists()]
