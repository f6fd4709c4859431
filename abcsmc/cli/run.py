"""`abcsmc run`."""

from contextlib import closing
from typing import TYPE_CHECKING

import typer

from abcsmc.cli.arguments import DaskAddress, Force, Out, Seeds, Settings, Specs, TaskIndex, Workers
from abcsmc.cli.display import print_summary, say
from abcsmc.errors import AbcsmcError, InputError
from abcsmc.execution.schedulers.arrays import array_task
from abcsmc.execution.signals import catching_signals

if TYPE_CHECKING:
    from abcsmc.spec.study import Study

STOPPED_SHORT = 3


def _task_from_array(studies: list["Study"]) -> int | None:
    if not (found := array_task()):
        return None
    way_out = f"Unset {found.variable} to run every task, or give --task."
    if len(studies) > 1:
        raise InputError(f"a job array runs one spec at a time. {way_out}")
    if found.task >= (count := len(studies[0].variants) * len(studies[0].seeds)):
        raise InputError(
            f"{found.variable} asks for task {found.task}, and {studies[0].name} has {count}, counted from 0. {way_out}"
        )
    return found.task


def run(
    specs: Specs,
    out: Out = None,
    seeds: Seeds = None,
    workers: Workers = None,
    settings: Settings = None,
    task: TaskIndex = None,
    dask: DaskAddress = None,
    force: Force = False,
) -> None:
    """Run every task, merge the seeds and print the summary.

    Finished tasks are skipped, and unfinished ones go on from their checkpoints. In a scheduler's job array,
    only the array index's task is run.
    """
    with catching_signals() as interruption:
        from abcsmc.spec.study import load_study_to_run

        if len(specs) > 1 and (out or task is not None):
            raise InputError("--out and --task go with one spec at a time")
        studies = [load_study_to_run(spec, settings or (), seeds) for spec in specs]

        from abcsmc.analysis.fit_checks import fit_warnings
        from abcsmc.analysis.posterior import load_posterior
        from abcsmc.analysis.summary import SUMMARY_GROUPS, summarise
        from abcsmc.execution.progress import reporter_for_terminal
        from abcsmc.execution.studies import Plan, default_folder, open_pool

        if len({default_folder(study) for study in studies}) < len(studies):
            raise InputError("two of these specs have the same name, and so the same results folder")
        failed = short = False
        for study in (study for study in studies if study.is_reference):
            from abcsmc.cli import reference

            reference.refuse_flags({"--task": task is not None, "--dask": dask})
            short |= reference.run(study, out or default_folder(study), workers, force, interruption)
        if not (studies := [study for study in studies if not study.is_reference]):
            raise typer.Exit(STOPPED_SHORT if short else 0)
        task = _task_from_array(studies) if task is None else task
        plans = [Plan(study, out or default_folder(study), task=task, force=force) for study in studies]
        for plan in plans:
            plan.prepare()
        reporter = reporter_for_terminal()
        with closing(open_pool(workers, dask, reporter)) as pool:
            for plan in plans:
                failed |= bool(plan.run(pool, reporter, interruption))
                for path in plan.outputs():
                    posterior = load_posterior(path, SUMMARY_GROUPS)
                    summary = summarise(posterior)
                    summary["warnings"] += fit_warnings(plan, posterior, summary, reporter)
                    print_summary(summary)
                    say(f"Results: {path}\n")
                    short |= summary["stopped_short"]
    raise typer.Exit(AbcsmcError.exit_status if failed else STOPPED_SHORT if short else 0)
