"""The functions of `abcsmc`, for scripts and notebooks."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcsmc.analysis.posterior import load_posteriors
from abcsmc.analysis.reference.results import TableResult
from abcsmc.analysis.result import Arrays, Result
from abcsmc.analysis.summary import summarise
from abcsmc.errors import InputError
from abcsmc.execution.reporter import Reporter
from abcsmc.execution.wording import errors_for_python, for_python
from abcsmc.results.reference import reference_places

PathLike = str | os.PathLike[str]


def load(path: PathLike) -> Result | TableResult:
    """Read a results folder or one of its files."""
    if places := reference_places(Path(path)):
        return TableResult.at(places)
    return Result(load_posteriors(Path(path)))


def _spec(spec: Any) -> Path | Mapping[str, Any]:
    if not isinstance(spec, Mapping | str | os.PathLike):
        raise InputError(f"a spec is a file's path, or a dict with `model`, `data` and `prior`, and not {spec!r:.60}")
    return spec if isinstance(spec, Mapping) else Path(spec)


def _place(result: Result | TableResult | PathLike) -> Path:
    return result.path if isinstance(result, Result | TableResult) else Path(result)


def _whole(name: str, value: Any, least: int = 1) -> int | None:
    if value is not None and (not isinstance(value, Integral) or int(value) < least):
        raise InputError(f"`{name}` should be a whole number of {least} or more, and not {value!r:.60}")
    return None if value is None else int(value)


def _values(at: Any) -> dict[str, Any]:
    if not isinstance(at, Mapping | None):
        raise InputError(f"`at` should be a dict such as {{'theta': 0.5}}, and not {at!r:.60}")
    values = {}
    for name, value in (at or {}).items():
        try:
            numbers = np.asarray(value, float)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        if numbers.ndim > 1 or not np.isfinite(numbers).all():
            raise InputError(f"at[{name!r}] should be a finite number, or a vector of them, and not {value!r:.60}")
        values[name] = numbers.tolist()
    return values


def _reporter(progress: bool) -> Reporter:
    from abcsmc.execution.progress import reporter_for_terminal

    return reporter_for_terminal(for_python) if progress else Reporter()


def _note(messages: Iterable[str], progress: bool) -> None:
    reporter = _reporter(progress)
    for message in messages:
        reporter.note(message)


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(for_python(message), stacklevel=3)


def _run_on_table(
    study: Any, out: Path, workers: int | None, dask: Any, force: bool, reporter: Reporter
) -> TableResult:
    from abcsmc.analysis.reference.running import run_study
    from abcsmc.analysis.reference.training import Workshop
    from abcsmc.execution.signals import catching_signals
    from abcsmc.machine import available_cores

    if dask is not None:
        raise InputError("a reference table is fitted in one process. Leave out `dask`.")
    with catching_signals() as interruption:
        shop = Workshop(workers or available_cores(), reporter, interruption)
        result = TableResult.at(list(run_study(study, out, shop, force=force)))
    _warn(result.warnings)
    return result


def run(
    spec: PathLike | Mapping[str, Any],
    *,
    out: PathLike | None = None,
    seeds: Sequence[int] | str | None = None,
    workers: int | None = None,
    dask: Any = None,
    force: bool = False,
    progress: bool = True,
) -> Result | TableResult:
    """Run a spec, given as a file or a mapping, as `abcsmc run` does. Each of its warnings is also raised as one.

    `dask` is "local", a scheduler's address, or a Dask cluster or client, which is left open.
    """
    # Imported here, so that loading results does not wait for numba.
    from abcsmc.analysis.fit_checks import fit_warnings
    from abcsmc.execution.signals import catching_signals
    from abcsmc.execution.studies import Plan, default_folder, open_pool
    from abcsmc.spec.study import load_study

    with errors_for_python():
        study = load_study(_spec(spec), seeds=[seeds] if isinstance(seeds, int) else seeds)
        if study.is_reference:
            folder = default_folder(study) if out is None else Path(out)
            return _run_on_table(study, folder, _whole("workers", workers), dask, force, _reporter(progress))
        plan = Plan(study, default_folder(study) if out is None else Path(out), force=force)
        reporter = _reporter(progress)
        with catching_signals() as interruption, closing(open_pool(workers, dask, reporter)) as pool:
            failures = plan.run(pool, reporter, interruption)
        if failures:
            raise failures[0]
    result = Result(posteriors := [posterior for path in plan.outputs() for posterior in load_posteriors(path)])
    for posterior in posteriors:
        summary = summarise(posterior)
        _warn([*summary["warnings"], *fit_warnings(plan, posterior, summary, reporter)])
    return result


def simulate(
    spec: PathLike | Mapping[str, Any],
    *,
    at: Mapping[str, Any] | None = None,
    posterior: Result | PathLike | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    summaries: bool = False,
    states: bool = False,
    forecast: int | None = None,
    variant: str | None = None,
) -> Arrays:
    """Synthetic data: the columns that `abcsmc simulate` writes, by name.

    Parameters come from `at`, and otherwise from the prior or from `posterior`.
    """
    from abcsmc.analysis.simulation import SimulationRequest, simulate_study
    from abcsmc.spec.study import load_study

    messages: list[str] = []
    with errors_for_python():
        request = SimulationRequest(
            at=_values(at),
            posterior=_place(posterior) if posterior else None,
            replicates=_whole("replicates", replicates),
            seed=_whole("seed", seed, 0),
            summaries=summaries,
            states=states,
            forecast=_whole("forecast", forecast),
            variant=variant,
        )
        simulated = simulate_study(load_study(_spec(spec)), request, messages.append)
    _warn(messages)
    return {name: _as_array(column) for name, column in simulated.table.columns.items()}


def _as_array(column: Any) -> NDArray[Any]:
    """Times are kept as they were typed, and are of more use as numbers where they are numbers."""
    array = np.asarray(column)
    if array.dtype.kind == "U":
        for kind in (np.int64, np.float64):
            with suppress(ValueError, OverflowError):
                return array.astype(kind)
    return array


def likelihood(
    spec: PathLike | Mapping[str, Any],
    *,
    at: Mapping[str, Any] | None = None,
    particles: int | None = None,
    repeats: int | None = None,
    kind: str | None = None,
    seed: int | None = None,
    gradient: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> dict[str, Any] | list[dict[str, Any]]:
    """The log-likelihood at fixed parameters, as `abcsmc likelihood --json` prints it. A list for a sweep.

    The logarithm of 0 is -inf here, where JSON has null.
    """
    from abcsmc.analysis.likelihood import Request, evaluate_study
    from abcsmc.execution.studies import local_surroundings
    from abcsmc.spec.study import load_study

    with errors_for_python():
        counts = _whole("particles", particles), _whole("repeats", repeats)
        request = Request(_values(at), *counts, kind, _whole("seed", seed, 0), gradient)
        study = load_study(_spec(spec))
        with local_surroundings(workers, _reporter(progress)) as around:
            values = evaluate_study(study, request, around)
    for value in values:
        _warn(value["warnings"])
        value["warnings"] = list(map(for_python, value["warnings"]))
        if value["log_likelihood"] is None:
            value["log_likelihood"] = -np.inf
    return values if values[0]["variant"] else values[0]


def _texts(given: Any) -> list[str]:
    """One value, or several."""
    return [str(each) for each in ([given] if isinstance(given, str) or not isinstance(given, Iterable) else given)]


def forecast(
    result: Result | PathLike,
    steps: int,
    *,
    per: int = 1,
    format: str = "bands",
    draws: int = 1000,
    seed: int = 1,
    nowcast: int | None = None,
    scenario: str | None = None,
    spec: PathLike | Mapping[str, Any] | None = None,
    changes: Mapping[str, Any] | None = None,
    target: str | Sequence[str] = (),
    location: str | None = None,
    reference_date: Any = None,
    progress: bool = True,
) -> Arrays:
    """The columns that `abcsmc forecast` writes, by name. `changes` maps dotted keys to values, as --set does."""
    from abcsmc.analysis.forecast.formats import check_format, forecast_as
    from abcsmc.analysis.forecast.hub import HubNames
    from abcsmc.analysis.forecast.making import ForecastRequest, load_fit
    from abcsmc.analysis.forecast.sources import sources_of
    from abcsmc.spec.document import read_document

    messages: list[str] = []
    with errors_for_python():
        for name, value, least in (("steps", steps, 0), ("per", per, 1), ("draws", draws, 1), ("seed", seed, 0)):
            _whole(name, value, least)
        plain = read_document({"changes": dict(changes or {})}).values["changes"]
        by_key = {tuple(dotted.split(".")): value for dotted, value in plain.items()}
        rows = _whole("nowcast", nowcast, 0)
        request = ForecastRequest(int(steps), int(per), int(draws), int(seed), rows, scenario, by_key)
        check_format(format, names := HubNames(_texts(target), location, reference_date and str(reference_date)))
        posterior = load_fit(_place(result), messages.append)
        sources = sources_of(posterior, None if spec is None else _spec(spec))
        table, made = forecast_as(format, posterior, sources, request, names)
    _note(made.notes, progress)
    _warn([*messages, *made.warnings])
    return table


def score(
    forecasts: PathLike | Sequence[PathLike],
    data: PathLike,
    *,
    by: str | Sequence[str] = (),
    target: str | None = None,
    column: str | None = None,
    per: int | None = None,
    progress: bool = True,
) -> list[dict[str, Any]]:
    """What `abcsmc score --json` prints for some hub files, against a table or the data of a spec."""
    from abcsmc.analysis.forecast.scoring import score_files

    with errors_for_python():
        if isinstance(forecasts, Mapping) or not isinstance(data, str | os.PathLike) or hasattr(forecasts, "columns"):
            raise InputError("`score` reads files. Save the forecasts and the data as CSV, and give their paths.")
        files = list(map(Path, _texts(forecasts)))
        scores = score_files(files, Path(data), by=_texts(by), target=target, column=column, per=_whole("per", per))
    _note(scores.notes, progress)
    _warn(scores.warnings)
    return scores.rows


def backtest(
    spec: PathLike | Mapping[str, Any],
    origins: Sequence[Any],
    steps: int,
    *,
    per: int = 1,
    draws: int = 1000,
    by: str | Sequence[str] = (),
    out: PathLike | None = None,
    seeds: Sequence[int] | str | None = None,
    workers: int | None = None,
    dask: Any = None,
    force: bool = False,
    progress: bool = True,
) -> list[dict[str, Any]]:
    """Fit up to each origin, forecast and score. It returns what `abcsmc backtest --json` prints."""
    from abcsmc.analysis.forecast.backtest import Backtest
    from abcsmc.analysis.forecast.making import ForecastRequest
    from abcsmc.analysis.forecast.scoring import check_grouping
    from abcsmc.execution.signals import catching_signals
    from abcsmc.execution.studies import open_pool
    from abcsmc.spec.study import load_study

    with errors_for_python():
        for name, value in (("steps", steps), ("per", per), ("draws", draws)):
            _whole(name, value)
        check_grouping(_texts(by))
        study = load_study(_spec(spec), seeds=[seeds] if isinstance(seeds, int) else seeds)
        request = ForecastRequest(int(steps), int(per), int(draws))
        test, reporter = Backtest(study, _texts(origins), request, Path(out) if out else None), _reporter(progress)
        plan = test.plan(force=force)
        with catching_signals() as interruption, closing(open_pool(workers, dask, reporter)) as pool:
            if failures := plan.run(pool, reporter, interruption):
                raise failures[0]
        scores = test.scores(_texts(by))
    _note(scores.notes, progress)
    _warn(scores.warnings)
    return scores.rows
