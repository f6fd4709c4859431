"""`abcsmc submit`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from abcsmc.cli.arguments import DryRun, Out, SchedulerName, Seeds, Settings, Spec
from abcsmc.cli.display import say, say_verbatim
from abcsmc.errors import InputError

if TYPE_CHECKING:
    from abcsmc.execution.studies import Plan


def submit_plan(
    plan: "Plan",
    command: Sequence[str],
    settings: Sequence[str],
    scheduler: str | None,
    dry_run: bool,
    closing_flag: str = "",
) -> None:
    """`command` runs a task. The closing job runs it again with `closing_flag`, or without one merges the results."""
    from abcsmc.execution.locks import is_held
    from abcsmc.execution.schedulers.dialects import choose_scheduler
    from abcsmc.execution.schedulers.job_scripts import spans
    from abcsmc.execution.schedulers.submission import Work, submit_work

    scheduler, study = choose_scheduler(scheduler).name, plan.study
    idle = {task.files for task in plan.unfinished if not is_held(task.files.lock)}
    if not idle:
        state = "finished or running" if plan.unfinished else "finished"
        say(f"Nothing to submit: every task of {study.name} is {state}.")
        return
    folder = str(plan.out.absolute())
    # The seeds are spelled out, so that adding one to the spec does not renumber the tasks in the queue.
    arguments = [*command, "--out", folder, "--seeds", ",".join(spans(study.seeds))]
    arguments += [f"--set={setting}" for setting in settings]
    work = Work(
        name=study.name,
        folder=plan.out,
        tasks={
            number: str(task.files.result.relative_to(plan.out))
            for number, task in enumerate(plan.tasks)
            if task.files in idle
        },
        task_arguments=arguments,
        closing_arguments=[*arguments, closing_flag] if closing_flag else ["merge", folder],
        resources=study.resources,
    )
    if not dry_run:
        plan.prepare()
    for text in submit_work(work, scheduler, dry_run=dry_run):
        (say_verbatim if dry_run else say)(text)


def submit(
    spec: Spec,
    scheduler: SchedulerName = None,
    dry_run: DryRun = False,
    out: Out = None,
    seeds: Seeds = None,
    settings: Settings = None,
) -> None:
    """Submit the unfinished tasks as a job array, with a merge job after it."""
    from abcsmc.execution.schedulers.dialects import choose_scheduler
    from abcsmc.execution.studies import Plan, default_folder
    from abcsmc.spec.study import load_study

    scheduler = choose_scheduler(scheduler).name
    study = load_study(spec, settings or (), seeds)
    if study.is_reference:
        raise InputError("a reference table is fitted in one process, and has no tasks. Put `abcsmc run` in a job.")
    plan = Plan(study, out or default_folder(study))
    submit_plan(plan, ["run", str(spec.absolute())], settings or (), scheduler, dry_run)
