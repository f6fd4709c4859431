"""`abcsmc run`."""

from contextlib import closing

import typer

from abcsmc.cli.arguments import Force, Out, Seeds, Settings, Specs, TaskIndex, Workers
from abcsmc.cli.display import print_summary, say
from abcsmc.errors import AbcsmcError, InputError
from abcsmc.execution.signals import catching_signals

STOPPED_SHORT = 3


def run(
    specs: Specs,
    out: Out = None,
    seeds: Seeds = None,
    workers: Workers = None,
    settings: Settings = None,
    task: TaskIndex = None,
    force: Force = False,
) -> None:
    """Run every task, merge the seeds and print the summary.

    Finished tasks are skipped, and unfinished ones go on from their checkpoints.
    """
    with catching_signals() as interruption:
        from abcsmc.analysis.posterior import load_posterior
        from abcsmc.analysis.summary import SUMMARY_GROUPS, summarise
        from abcsmc.execution.progress import reporter_for_terminal
        from abcsmc.execution.studies import Plan, default_folder, open_pool
        from abcsmc.spec.study import load_study

        if len(specs) > 1 and (out or task is not None):
            raise InputError("--out and --task go with one spec at a time")
        studies = [load_study(spec, settings or (), seeds) for spec in specs]
        if len({default_folder(study) for study in studies}) < len(studies):
            raise InputError("two of these specs have the same name, and so the same results folder")
        plans = [Plan(study, out or default_folder(study), task=task, force=force) for study in studies]
        for plan in plans:
            plan.prepare()
        failed = short = False
        with closing(open_pool(workers)) as pool:
            for plan in plans:
                failed |= bool(plan.run(pool, reporter_for_terminal(), interruption))
                for path in plan.outputs():
                    summary = summarise(load_posterior(path, SUMMARY_GROUPS))
                    print_summary(summary)
                    say(f"Results: {path}\n")
                    short |= summary["stopped_short"]
    raise typer.Exit(AbcsmcError.exit_status if failed else STOPPED_SHORT if short else 0)
