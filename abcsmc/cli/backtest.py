"""`abcsmc backtest`."""

from contextlib import closing, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from abcsmc.cli.arguments import (
    DaskAddress,
    DryRun,
    Force,
    Json,
    SchedulerName,
    Seeds,
    Settings,
    Spec,
    TaskIndex,
    Workers,
)
from abcsmc.cli.calibrate import Submit, refuse_clashes
from abcsmc.cli.display import remark
from abcsmc.cli.forecast import Draws, Per
from abcsmc.cli.run import STOPPED_SHORT
from abcsmc.cli.score import By, print_scores
from abcsmc.cli.submit import submit_plan
from abcsmc.errors import AbcsmcError
from abcsmc.execution.schedulers.arrays import array_task
from abcsmc.execution.signals import Interruption, catching_signals


def backtest(
    spec: Spec,
    origins: Annotated[str, typer.Option(metavar="DATE,DATE", help="The last date or time of each fit's data.")],
    steps: Annotated[int, typer.Option(metavar="N", min=1, help="Rows to forecast from each origin.")],
    per: Per = 1,
    draws: Draws = 1000,
    by: By = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="In place of results/NAME-backtest.")] = None,
    seeds: Seeds = None,
    workers: Workers = None,
    settings: Settings = None,
    task: TaskIndex = None,
    dask: DaskAddress = None,
    force: Force = False,
    as_json: Json = False,
    collect: Annotated[bool, typer.Option("--collect", help="Fit nothing, and score the finished fits.")] = False,
    submit: Submit = False,
    scheduler: SchedulerName = None,
    dry_run: DryRun = False,
) -> None:
    """Fit the data up to each origin, forecast, and score that beside a forecast of no change.

    Each fit is a task. Finished ones are skipped, and unfinished ones go on from their checkpoints.
    """
    fitting = {"--force": force, "--task": task is not None, "--dask": dask, "--workers": workers}
    refuse_clashes(fitting, submit=submit, collect=collect, as_json=as_json, for_submit=bool(scheduler or dry_run))
    with nullcontext(Interruption()) if submit or collect else catching_signals() as interruption:
        from abcsmc.analysis.forecast.backtest import FORECASTS_FILE, Backtest
        from abcsmc.analysis.forecast.making import ForecastRequest
        from abcsmc.analysis.forecast.scoring import check_grouping
        from abcsmc.execution.progress import reporter_for_terminal
        from abcsmc.execution.studies import open_pool
        from abcsmc.spec.study import load_study

        check_grouping(by or ())
        study, dates = load_study(spec, settings or (), seeds), [origin.strip() for origin in origins.split(",")]
        test = Backtest(study, dates, ForecastRequest(steps, per, draws), out)
        if submit:
            options = {"origins": origins, "steps": steps, "per": per, "draws": draws}
            command = ["backtest", str(spec.absolute()), *(f"--{name}={value}" for name, value in options.items())]
            command += [f"--by={name}" for name in by or ()]
            submit_plan(test.plan(), command, settings or (), scheduler, dry_run, closing_flag="--collect")
            return
        if not collect:
            task = own.task if task is None and (own := array_task()) else task
            plan, reporter = test.plan(task, force=force), reporter_for_terminal()
            with closing(open_pool(workers, dask, reporter)) as pool:
                if plan.run(pool, reporter, interruption):
                    raise typer.Exit(AbcsmcError.exit_status)
    if task is None:
        print_scores(test.scores(by or ()), as_json)
        remark(f"Forecasts: {test.folder / FORECASTS_FILE}")
        raise typer.Exit(STOPPED_SHORT if test.stopped_short() else 0)
