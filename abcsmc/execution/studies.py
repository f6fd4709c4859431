"""Running a study's tasks, and merging what they leave."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from threadpoolctl import threadpool_limits

from abcsmc.errors import AbcsmcError, InputError, InterruptedRunError
from abcsmc.execution.driver import Surroundings
from abcsmc.execution.folders import extend_task_list, prepare_folder
from abcsmc.execution.packaging import origin_of
from abcsmc.execution.pools import Pool, ThreadPool
from abcsmc.execution.reporter import Reporter
from abcsmc.execution.signals import Interruption
from abcsmc.execution.tasks import (
    Task,
    is_finished,
    list_tasks,
    require_compatible,
    run_task,
    stored_identity,
)
from abcsmc.machine import available_cores
from abcsmc.models.session import close_sessions
from abcsmc.results.format import MERGED_FILE
from abcsmc.results.identity import conflicts, identity_of
from abcsmc.results.merging import merge_files
from abcsmc.results.reading import seed_files
from abcsmc.spec.experiment import Experiment, build_experiment
from abcsmc.spec.study import Study, safe_name

_MOST_WORKERS = 4096


def default_folder(study: Study) -> Path:
    return Path("results", safe_name(study.name))


def open_pool(workers: int | None = None) -> Pool:
    if workers is not None and not 1 <= workers <= _MOST_WORKERS:
        raise InputError(f"the number of workers should be from 1 to {_MOST_WORKERS}; it is {workers}")
    return ThreadPool(workers or available_cores())


def _by_variant(tasks: Sequence[Task]) -> Iterator[tuple[Experiment, list[Task]]]:
    for _, own in groupby(tasks, key=lambda task: task.variant.label):
        group = list(own)
        yield build_experiment(group[0].variant), group


class Plan:
    """A study's tasks, all checked against their specs and against what the folder holds. Nothing has run yet."""

    def __init__(self, study: Study, out: Path, *, task: int | None = None, force: bool = False) -> None:
        self.study, self.out, self.force, self.whole = study, out, force, task is None
        tasks = list_tasks(study, out)
        if task is not None and not 0 <= task < len(tasks):
            raise InputError(f"there is no task {task}: {study.name} has {len(tasks)}, counted from 0")
        self.tasks = tasks if task is None else [tasks[task]]
        self.groups = list(_by_variant(self.tasks))
        self.unfinished = [
            task for experiment, own in self.groups for task in self._unfinished(experiment, own)
        ]

    def _unfinished(self, experiment: Experiment, tasks: list[Task]) -> list[Task]:
        _ = experiment.sampler
        if self.force:
            return tasks
        # One earlier file shows whether new seeds would join another experiment's.
        folder = tasks[0].files.folder
        if earlier := next(
            (
                path
                for path in folder.glob("*.h5")
                if path.name == MERGED_FILE or path.name.startswith("seed-")
            ),
            None,
        ):
            require_compatible(earlier, stored_identity(earlier), experiment)
        return [task for task in tasks if not is_finished(task.files, experiment)]

    def prepare(self) -> None:
        """Make the folder, and note in it which tasks are expected."""
        if not self.unfinished:
            return
        if self.study.variants[0].label and seed_files(self.out):
            raise InputError(
                f"{self.out} holds the results of a spec without a sweep. Choose another folder with --out."
            )
        for folder in dict.fromkeys([self.out, *(task.files.folder for task in self.unfinished)]):
            prepare_folder(folder)
        extend_task_list(self.out, [variant.label for variant in self.study.variants], self.study.seeds)

    def _merge(self, experiment: Experiment, folder: Path, reporter: Reporter) -> None:
        current, target = identity_of(origin_of(experiment)), folder / MERGED_FILE
        files = seed_files(folder)
        matching = [path for path in files if not conflicts(stored_identity(path), current)]
        if len(matching) < len(files):
            left_out = ", ".join(path.name for path in files if path not in matching)
            reporter.warning(f"These were run with other settings and are not merged: {left_out:.300}.")
        if matching:
            merge_files(matching, target)

    def run(self, pool: Pool, reporter: Reporter, interruption: Interruption) -> list[AbcsmcError]:
        """Run the unfinished tasks, and merge unless this is one task of many. Returns the failures."""
        self.prepare()
        around, failures = Surroundings(pool, reporter, interruption), []
        unfinished = {task.files for task in self.unfinished}
        if skipped := len(self.tasks) - len(unfinished):
            reporter.note(f"{self.study.name}: {skipped} of {len(self.tasks)} tasks are finished already.")
        # Our own threads use every core, and sums over several BLAS threads would depend on their number.
        with threadpool_limits(1):
            for experiment, tasks in self.groups:
                try:
                    for task in (task for task in tasks if task.files in unfinished):
                        failures += self._attempt(task, experiment, around)
                finally:
                    close_sessions(experiment.model.program)
                if self.whole:
                    self._merge(experiment, tasks[0].files.folder, reporter)
        return failures

    def _attempt(self, task: Task, experiment: Experiment, around: Surroundings) -> list[AbcsmcError]:
        try:
            run_task(task, experiment, around, force=self.force)
        except (InputError, InterruptedRunError):
            raise
        except AbcsmcError as error:
            around.reporter.error(f"{task} failed: {error}")
            close_sessions(experiment.model.program)
            return [error]
        return []

    def outputs(self) -> list[Path]:
        """The files that hold this plan's results, as far as they exist."""
        if not self.whole:
            return [task.files.result for task in self.tasks if task.files.result.exists()]
        return [path for _, tasks in self.groups if (path := tasks[0].files.folder / MERGED_FILE).exists()]
