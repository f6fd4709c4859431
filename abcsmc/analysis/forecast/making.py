"""What `abcsmc forecast` makes of a result, from the command line or from Python."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abcsmc.analysis.forecast.nowcast import incomplete_rows, nowcast, with_past
from abcsmc.analysis.forecast.paths import Paths, go_on, schedule_of_rows
from abcsmc.analysis.forecast.scenarios import futures_of
from abcsmc.analysis.forecast.sources import Sources
from abcsmc.analysis.forecast.starts import Starts, require_states, starts_of, stored_starts
from abcsmc.analysis.forecast.tables import bands
from abcsmc.analysis.posterior import Posterior, load_posterior
from abcsmc.analysis.predictive import experiment_for
from abcsmc.analysis.summary import summarise
from abcsmc.analysis.synthetic import with_fixed_parameters
from abcsmc.analysis.synthetic_tables import SyntheticTable, require_room
from abcsmc.errors import InputError, suggest
from abcsmc.models.running.session import close_sessions
from abcsmc.models.schedule import Schedule
from abcsmc.results.reading import result_places
from abcsmc.spec.experiment import Experiment
from abcsmc.spec.scenarios import BASELINE, Changes, check_change
from abcsmc.tables.source import load_table
from abcsmc.tables.time.covariates import timing_of
from abcsmc.text import listed

DRAWS = 1000


@dataclass(frozen=True)
class ForecastRequest:
    steps: int
    per: int = 1
    draws: int = DRAWS
    seed: int = 1
    nowcast: int | None = None
    """How many of the last rows to add. By default those that are incomplete."""
    scenario: str | None = None
    """The only one to make beside the baseline."""
    changes: Changes = field(default_factory=dict)
    """To the baseline's future and every scenario's."""

    def __post_init__(self) -> None:
        if self.steps % self.per:
            whole = self.steps + -self.steps % self.per
            raise InputError(f"--steps {self.steps} is not a multiple of --per {self.per}. The next one is {whole}.")
        for key in self.changes:
            check_change(key, "--set")


class Forecast(NamedTuple):
    scenarios: Mapping[str, Paths]
    """The baseline comes first."""
    notes: list[str]
    warnings: list[str]


def load_fit(path: Path, warn: Callable[[str], None]) -> Posterior:
    places = result_places(path)
    if len(places) > 1:
        raise InputError(f"{path} is a sweep. Give one of its variants, such as {places[0]}.")
    posterior = load_posterior(places[0])
    for message in summarise(posterior)["warnings"]:
        warn(f"{path}: {message}")
    return posterior


def schedule_of_texts(texts: Sequence[str]) -> Schedule | None:
    """For a model that is told no times, a result keeps only their texts."""
    if not texts:
        return None
    try:
        return Schedule(
            timing_of(load_table({"time": list(texts), "value": [0] * len(texts)}, Path()), (), repeats=False)
        )
    except InputError:
        return None


def _chosen(sources: Sources, name: str | None) -> dict[str, Changes]:
    if name == BASELINE:
        return {}
    if name is not None and name not in sources.scenarios:
        valid = suggest(name, [BASELINE, *sources.scenarios])
        raise InputError(f"--scenario: {sources.document.source} has no scenario {name!r}. {valid}")
    return {own: changes for own, changes in sources.scenarios.items() if name in (None, own)}


def _losses(paths: Paths, count: int) -> list[str]:
    lost = paths.lost
    return [f"{lost:,} of {count:,} paths failed or became NaN, and the bands leave them out."] if lost else []


def _paths(
    future: Experiment, posterior: Posterior, starts: Starts, request: ForecastRequest, rows: Schedule | None
) -> Paths:
    # What a scenario counts and the fit did not begins again at each row.
    blank = np.zeros_like(next(iter(starts.states.values())))
    starts = starts._replace(states=dict.fromkeys(future.model.definition.state_names, blank) | dict(starts.states))
    theta = with_fixed_parameters(future, posterior, starts.parameters)
    try:
        return go_on(future, theta, starts, request.steps, request.seed, rows)
    finally:
        close_sessions(future.model.program)


def _doubts(scenarios: Mapping[str, Paths], count: int) -> list[str]:
    baseline, doubts = scenarios[BASELINE], []
    for name, paths in scenarios.items():
        doubts += [f"{name}: " * (len(scenarios) > 1) + loss for loss in _losses(paths, count)]
        shared = [each for each in paths.values if each in baseline.values]
        if name != BASELINE and all(np.array_equal(paths.values[each], baseline.values[each], True) for each in shared):
            doubts.append(
                f"the scenario {name} gives the baseline's very paths. It changes only the steps after the last row, "
                "so a first size or value has no effect, and a later date or a long delay needs more --steps."
            )
    return doubts


def _doubts_of_periods(fitted: Experiment, paths: Paths, per: int) -> list[str]:
    doubts, network = [], fitted.model.definition.network
    if apart := paths.out_of_step(per):
        problem = f"the windows over which {listed(apart)} is counted do not end with the periods of {per} steps"
        remedy = "Leave out --per, or end the data with a window, by `until` under `data`."
        if set(apart) >= set(paths.columns):
            raise InputError(f"{problem}. {remedy}")
        doubts.append(f"{problem}, so it was left out. {remedy}")
    if network and per > 1:
        sizes = {each.symbol for each in network.compartments}
        doubts += [
            f"{seen.column} follows a compartment and no reaction's count, but was added up over each {per} steps. If "
            "it is a level, such as beds in use, leave out --per. If it counts events, observe their reaction."
            for seen in network.observations
            if seen not in network.counting and sizes & network.used_by(seen)
        ]
    return doubts


def _notes(paths: Paths, starts: Starts, request: ForecastRequest) -> list[str]:
    notes = [f"{request.draws:,} paths, from {starts.distinct:,} draws of the parameters and the last state."]
    if request.per > 1:
        flows = [name for name in paths.values if name in paths.flows and name not in paths.out_of_step(request.per)]
        rest = " The rest are as they stand at each period's end." * (len(paths.flows) < len(paths.values))
        notes.append(f"Added up over each {request.per} steps: {listed(flows)}.{rest}")
    return notes


def _rows_back(fitted: Experiment, incomplete: Mapping[str, np.ndarray], request: ForecastRequest) -> int:
    """How many the nowcast has, in whole periods."""
    first_rows = fitted.model.definition.first_rows
    most, wanted = int(np.diff(first_rows).min()), request.nowcast
    if wanted is None:
        ages = np.repeat(first_rows[1:], np.diff(first_rows)) - np.arange(first_rows[-1])
        wanted = max((int(ages[own].max(initial=0)) for own in incomplete.values()), default=0)
    elif wanted and not incomplete:
        raise InputError("--nowcast needs a column under `observe` that says by what delay it is `incomplete`")
    elif wanted > most:
        raise InputError(f"--nowcast asks for {wanted} rows, and the data have {most}")
    back = min(wanted + -wanted % request.per, most - most % request.per)
    if not (back or request.steps):
        raise InputError("--steps 0 is for a nowcast alone, and no row is `incomplete`. Ask for 1 or more.")
    return back


def make_forecast(posterior: Posterior, sources: Sources, request: ForecastRequest) -> Forecast:
    fitted = experiment_for(posterior)
    require_states(fitted.model)
    source, chosen = sources.document.source, _chosen(sources, request.scenario) if request.steps else {}
    futures = futures_of(fitted, sources, chosen, request.changes)
    rows = fitted.model.definition.schedule or schedule_of_texts(posterior.origin.labels.get("time", ()))
    units = len(fitted.model.definition.first_rows) - 1
    require_room(request.draws * units * max(request.steps, len(fitted.model.definition.state_names)))
    incomplete = incomplete_rows(fitted, posterior)
    back = _rows_back(fitted, incomplete, request)
    try:
        starts = starts_of(fitted, posterior, request.draws, request.seed, max(1, back))
    finally:
        close_sessions(fitted.model.program)
    scenarios = {name: _paths(future, posterior, starts, request, rows) for name, future in futures.items()}
    notes = _notes(scenarios[BASELINE], starts, request)
    if back:
        theta = with_fixed_parameters(fitted, posterior, starts.parameters)
        past = nowcast(fitted, theta, starts, incomplete, request.seed)
        scenarios = {name: with_past(paths, fitted, past, rows) for name, paths in scenarios.items()}
        notes.append(f"The steps up to 0 are the data's last {back} rows, as they will stand when complete.")
    notes += [f"Scenarios, from {source}: {listed(list(chosen))}."] * bool(chosen)
    in_periods = {name: paths.in_periods(request.per) for name, paths in scenarios.items()}
    doubts = _doubts_of_periods(fitted, scenarios[BASELINE], request.per)
    return Forecast(in_periods, notes, [*doubts, *_doubts(scenarios, request.draws)])


def forecast_of_spec(experiment: Experiment, posterior: Posterior, request: ForecastRequest) -> SyntheticTable:
    """For `simulate`, in which the stored paths go on under the spec as it now stands."""
    require_states(experiment.model)
    definition, starts = experiment.model.definition, stored_starts(experiment, posterior, request.draws, request.seed)
    paths = _paths(experiment, posterior, starts, request, schedule_of_rows(experiment))
    last = f" ({definition.times[-1]})" if definition.times and not definition.units else ""
    comment = f"Quantiles of {request.draws:,} paths. "
    comment += f"Steps count from the last row of {'each unit' if definition.units else 'the data'}{last}."
    comment += " Each is as long as the usual gap between those rows." * (paths.times is not None)
    return SyntheticTable(bands(paths), [comment], _losses(paths, request.draws))
