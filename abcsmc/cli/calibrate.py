"""`abcsmc calibrate`."""

import json
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import asdict, dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from abcsmc import limits
from abcsmc.cli.arguments import (
    DaskAddress,
    DryRun,
    Force,
    Json,
    SchedulerName,
    Seed,
    Settings,
    Spec,
    TaskIndex,
    Workers,
)
from abcsmc.cli.calibration_display import BriefReporter, print_findings
from abcsmc.cli.display import say, say_verbatim, warn
from abcsmc.cli.run import STOPPED_SHORT
from abcsmc.errors import AbcsmcError, InputError, InterruptedRunError
from abcsmc.execution.reporter import Reporter
from abcsmc.execution.schedulers.arrays import array_task
from abcsmc.execution.signals import Interruption, catching_signals
from abcsmc.files import replacing

if TYPE_CHECKING:
    from abcsmc.analysis.calibration_fits import Calibration, Fit, Runner
    from abcsmc.spec.study import Study

_HOPELESS_FITS, _DATASETS = 10, 200

Datasets = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, help="Synthetic data sets, by default 200, or held-out rows of each model."),
]
CalibrationFolder = Annotated[Path | None, typer.Option(metavar="DIR", help="In place of results/NAME-calibration.")]
Submit = Annotated[bool, typer.Option("--submit", help="Submit the unfinished fits as a job array.")]
Collect = Annotated[bool, typer.Option("--collect", help="Fit nothing, and report on the fits that have finished.")]


@dataclass(frozen=True)
class _Fitter:
    workers: int | None
    dask: str | None
    force: bool
    interruption: Interruption

    @contextmanager
    def running(self, reporter: Reporter) -> Iterator["Runner"]:
        from abcsmc.execution.studies import open_pool

        try:
            with closing(open_pool(self.workers, self.dask, reporter)) as pool:
                yield lambda plan: plan.run(pool, reporter, self.interruption)
        except InterruptedRunError as error:
            raise InterruptedRunError(f"{error}{' Leave out --force, which would start again.' * self.force}") from None


def _calibrations(study: "Study", out: Path, datasets: int) -> list["Calibration"]:
    from abcsmc.analysis.calibration_fits import Calibration

    if (tasks := datasets * len(study.variants)) > limits.TASKS:
        raise InputError(f"--datasets makes {tasks:,} tasks, and the limit is {limits.TASKS:,}")
    return [Calibration(study, variant, out / variant.label, datasets) for variant in study.variants]


def _exit_status(fits: Sequence["Fit"]) -> int:
    statuses = {fit.status for fit in fits}
    if statuses & {"failed", "missing"}:
        return AbcsmcError.exit_status
    return STOPPED_SHORT if "short" in statuses else 0


def _run_task(calibrations: Sequence["Calibration"], task: int, fitter: _Fitter, as_json: bool) -> int:
    from abcsmc.execution.progress import reporter_for_terminal

    datasets, reporter = calibrations[0].datasets, reporter_for_terminal()
    if not 0 <= task < (tasks := datasets * len(calibrations)):
        raise InputError(f"there is no task {task}: this calibration has {tasks}, counted from 0. Raise --datasets.")
    calibration, index = calibrations[task // datasets], task % datasets
    calibration.check()
    calibration.prepare(discarded=[index] if fitter.force else [])
    with fitter.running(reporter) as runner:
        fit = calibration.fit(index, runner)
    if fit.status == "failed":
        raise AbcsmcError(f"data set {index} has no fit: {fit.problem}")
    for message in filter(None, (fit.problem, *fit.warnings)):
        warn(message)
    say_verbatim(json.dumps(asdict(fit), indent=2) if as_json else f"Results: {calibration.files(index).result}")
    return _exit_status([fit])


def _fit_all(calibrations: Sequence["Calibration"], fitter: _Fitter) -> Iterator[list["Fit"]]:
    reporter = BriefReporter()
    with fitter.running(reporter) as runner:
        for calibration in calibrations:
            calibration.prepare(discarded=range(calibration.datasets) if fitter.force else ())
        for calibration in calibrations:
            fits = []
            for index in range(calibration.datasets):
                if received := fitter.interruption.signal:
                    raise InterruptedRunError(f"stopped by {received.name}. Run the same command to go on.")
                reporter.reached(calibration.title, index, calibration.datasets)
                fits.append(calibration.fit(index, runner))
                if len(fits) == _HOPELESS_FITS and all(fit.status == "failed" for fit in fits):
                    raise AbcsmcError(f"the first {len(fits)} fits all failed, so no more are tried: {fits[0].problem}")
            yield fits


def _collect(calibrations: Sequence["Calibration"]) -> Iterator[list["Fit"]]:
    for calibration in calibrations:
        if not calibration.folder.is_dir():
            raise InputError(f"there is no calibration in {calibration.folder} to collect. Give its folder with --out.")
        yield [calibration.fit(index) for index in range(calibration.datasets)]


def _publish(calibration: "Calibration", fits: Sequence["Fit"], *, show: bool) -> dict[str, Any]:
    from abcsmc.analysis.calibration import findings_of
    from abcsmc.analysis.calibration_fits import FINDINGS_FILE

    findings, saved = findings_of(calibration, fits), [calibration.folder / FINDINGS_FILE]
    with replacing(saved[0]) as aside:
        aside.write_text(json.dumps(findings, indent=2) + "\n", encoding="utf-8")
    if show:
        print_findings(findings)
    if findings["quantities"] and find_spec("matplotlib"):
        from abcsmc.analysis.calibration_figure import save_figure

        saved.append(save_figure(findings, calibration.folder))
    if show:
        say(f"Results: {', '.join(map(str, saved))}\n")
    return findings


def _submit(
    calibrations: Sequence["Calibration"],
    spec: Path,
    out: Path,
    settings: Sequence[str],
    scheduler: str | None,
    dry_run: bool,
) -> None:
    from abcsmc.execution.locks import is_held
    from abcsmc.execution.schedulers.dialects import choose_scheduler
    from abcsmc.execution.schedulers.submission import Work, submit_work

    scheduler, study = choose_scheduler(scheduler).name, calibrations[0].study
    every = [(calibration, index) for calibration in calibrations for index in range(calibration.datasets)]
    tasks = {
        number: str(calibration.files(index).result.relative_to(out))
        for number, (calibration, index) in enumerate(every)
        if calibration.fit(index).status in ("missing", "failed") and not is_held(calibration.files(index).lock)
    }
    if not tasks:
        say(f"Nothing to submit: every fit of {study.name} is finished or running.")
        return
    for calibration in () if dry_run else calibrations:
        calibration.prepare()
    arguments = ["calibrate", str(spec.absolute()), "--out", str(out.absolute()), "--seed", str(study.seeds[0])]
    arguments += ["--datasets", str(calibrations[0].datasets), *(f"--set={setting}" for setting in settings)]
    work = Work(f"{study.name}-calibration", out, tasks, arguments, [*arguments, "--collect"], study.resources)
    for text in submit_work(work, scheduler, dry_run=dry_run):
        (say_verbatim if dry_run else say)(text)


def refuse_clashes(fitting: dict[str, Any], *, submit: bool, collect: bool, as_json: bool, for_submit: bool) -> None:
    """`fitting` has the flags that only fitting here takes, each with whether it was given."""
    if for_submit and not submit:
        raise InputError("--scheduler and --dry-run go with --submit")
    given = fitting | ({"--collect": collect, "--json": as_json} if submit else {})
    if (submit or collect) and (clashes := [flag for flag, used in given.items() if used]):
        raise InputError(f"{'--submit' if submit else '--collect'} does not go with {clashes[0]}")


def calibrate(
    spec: Spec,
    datasets: Datasets = None,
    seed: Seed = None,
    out: CalibrationFolder = None,
    workers: Workers = None,
    settings: Settings = None,
    task: TaskIndex = None,
    dask: DaskAddress = None,
    force: Force = False,
    as_json: Json = False,
    collect: Collect = False,
    submit: Submit = False,
    scheduler: SchedulerName = None,
    dry_run: DryRun = False,
) -> None:
    """Draw from the prior, simulate, fit, and see whether the posteriors cover the truth as they should.

    Each data set is a task. Finished ones are skipped, and unfinished ones go on from their checkpoints.
    """
    fitting = {"--force": force, "--task": task is not None, "--dask": dask, "--workers": workers}
    refuse_clashes(fitting, submit=submit, collect=collect, as_json=as_json, for_submit=bool(scheduler or dry_run))
    with nullcontext(Interruption()) if submit or collect else catching_signals() as interruption:
        from abcsmc.execution.studies import default_folder
        from abcsmc.spec.study import load_study

        study = load_study(spec, settings or (), None if seed is None else [seed])
        out = out or Path(f"{default_folder(study)}-calibration")
        if study.is_reference:
            from abcsmc.cli import reference

            reference.refuse_flags(
                {"--task": task is not None, "--dask": dask, "--submit": submit, "--collect": collect}
            )
            reference.calibrate(study, out, datasets, workers, as_json, interruption)
            return
        calibrations = _calibrations(study, out, datasets or _DATASETS)
        fitter = _Fitter(workers, dask, force, interruption)
        if task is None and not (submit or collect) and (own := array_task()):
            task = own.task
        if task is not None:
            raise typer.Exit(_run_task(calibrations, task, fitter, as_json))
        for calibration in calibrations:
            calibration.check()
        if submit:
            _submit(calibrations, spec, out, settings or (), scheduler, dry_run)
            return
        findings, every = [], []
        outcomes = _collect(calibrations) if collect else _fit_all(calibrations, fitter)
        for fits, calibration in zip(outcomes, calibrations, strict=True):
            findings.append(_publish(calibration, fits, show=not as_json))
            every += fits
    if as_json:
        print(json.dumps(findings if study.variants[0].label else findings[0], indent=2))
    raise typer.Exit(_exit_status(every))
