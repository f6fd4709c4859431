"""The tables that `abcsmc simulate` writes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from abcsmc import limits
from abcsmc.analysis.synthetic import (
    Draw,
    Source,
    as_inline_data,
    draw_data,
    draw_summaries,
    draw_with_states,
    reports_of,
)
from abcsmc.errors import InputError
from abcsmc.execution.packaging import named_quantities
from abcsmc.expressions.graph import symbol
from abcsmc.expressions.reading import python_name
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.streams import derive_key
from abcsmc.numerics.weights import weighted_ranks
from abcsmc.spec.experiment import Experiment, build_experiment
from abcsmc.spec.table_model import REDRAWN
from abcsmc.spec.table_prior import RECORDED_DRAWS, record_of_prior
from abcsmc.tables.cells import is_number
from abcsmc.tables.censoring import as_cells, censored_like

_MANY_REJECTED = 0.01  # for each row, beyond which the rows alone no longer show their prior


class SyntheticTable(NamedTuple):
    columns: Mapping[str, Any]
    comments: Sequence[str]
    warnings: Sequence[str] = ()


class Correlation(NamedTuple):
    summary: str
    quantity: str
    rank: float | None
    linear: float | None


def require_room(cells: int, limit: int = limits.DATA_CELLS) -> None:
    if cells > limit:
        raise InputError(f"this takes {cells:,} numbers, and the limit is {limit:,}. Ask for fewer.")


def unused_name(name: str, taken: Mapping[str, Any]) -> str:
    while name in taken:
        name += "_"
    return name


def _rejections(count: int) -> list[str]:
    return [f"{REDRAWN}, and drawn again with their parameters: {count:,} simulations."] if count else []


def _truth(experiment: Experiment, draw: Draw[Any]) -> str:
    values = experiment.prior.shown(draw.theta.tolist()) | reports_of(experiment, draw)
    return ", ".join(f"{name} = {repr(value).removesuffix('.0')}" for name, value in values.items())


def _given_columns(experiment: Experiment, count: int) -> dict[str, Any]:
    """The units, times and covariates in the data's file, under their own names, so that the spec reads them back."""
    table, columns = experiment.table, dict[str, Any]()
    if (timing := table.timing) and experiment.model.definition.only_measured:
        units = np.repeat(timing.units, np.diff(timing.first_rows)).tolist()
        columns = {"condition": units * count, "time": list(timing.texts or ()) * count}
    schedule = experiment.model.definition.schedule
    of_events = [name for name in (schedule.timing.event_columns if schedule else ()) if name in table.all_names]
    for name in (*table.given_names, *of_events):
        cells = table.texts(name)
        # Numbers are written again, since the file may have had decimal commas.
        reread = (
            name != table.unit_column
            and any("," in cell for cell in cells)
            and all(map(is_number, filter(None, cells)))
        )
        columns[name] = (
            table.numbers(name, missing=True).tolist() if reread else [cell or "NA" for cell in cells]
        ) * count
    return {name: cells for name, cells in columns.items() if name not in experiment.model.definition.outcome}


def _time_column(experiment: Experiment, tables: Sequence[Mapping[str, Floats]]) -> dict[str, Any]:
    """The data's own times, if the model reads them back as times without any of the spec's `data` options."""
    definition = experiment.model.definition
    times, own = definition.times, {**definition.design, **definition.outcome}
    if not times or "time" in own or any(len(column) != len(times) for t in tables for column in t.values()):
        return {}
    data = {"time": list(times), **as_inline_data(own)}
    try:
        again = build_experiment(
            replace(experiment.variant, base=experiment.variant.values | {"data": data}, changes={})
        )
    except InputError:
        return {}
    return {"time": times * len(tables)} if again.model.data_digest == experiment.model.data_digest else {}


def _rows_left_missing(experiment: Experiment) -> dict[str, Any]:
    """By column, the rows on which nothing can be observed, as where no survey was made and so none has a size."""
    definition, missing = experiment.model.definition, dict[str, Any](experiment.model.definition.uncounted)
    network, schedule = definition.network, definition.schedule
    if definition.only_measured:
        return {name: np.isnan(values) for name, values in definition.outcome.items()}
    if network and schedule:
        for seen, (name, needed) in product(network.observations, schedule.needed.items()):
            if symbol("covariate", python_name(name)) in network.used_by(seen):
                missing[seen.column] = missing.get(seen.column, False) | (schedule.rows_without(name) & ~needed)
    return missing


def data_table(experiment: Experiment, source: Source, seed: int, count: int, states: bool = False) -> SyntheticTable:
    """Several data sets stand one below the other, numbered in a first column."""
    definition = experiment.model.definition
    require_room(count * (definition.data.size + states * int(definition.first_rows[-1]) * len(definition.state_names)))
    draws = [(draw_with_states if states else draw_data)(experiment, source, seed, index) for index in range(count)]
    tables = [draw.outcome for draw in draws]
    same_rows = all(len(column) == definition.first_rows[-1] for table in tables for column in table.values())
    columns = (
        _given_columns(experiment, count) if definition.schedule and same_rows else _time_column(experiment, tables)
    )
    columns |= {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    for name, rows in _rows_left_missing(experiment).items():
        columns[name] = np.where(np.tile(rows, count), np.nan, columns[name])
    remarks = _rejections(sum(draw.rejected for draw in draws))
    for name, own in definition.censoring.items():
        parts = [censored_like(part, definition.outcome[name], own) for part in np.split(columns[name], count)]
        columns[name] = [cell for values, sides in parts for cell in as_cells(values, sides)]
        remarks.append(f"Values of {name} beyond the data's limits are censored, as they are there.")
    if experiment.table.increases:
        remarks.append("These are increases and not running totals, so read them without `cumulative`.")
    if count == 1:
        return SyntheticTable(columns, [f"Parameters: {_truth(experiment, draws[0])}", *remarks])
    numbers = np.repeat(np.arange(1, count + 1), [len(next(iter(table.values()))) for table in tables])
    truths = [f"Replicate {number}: {_truth(experiment, draw)}" for number, draw in enumerate(draws, start=1)]
    return SyntheticTable({unused_name("replicate", columns): numbers} | columns, [*remarks, *truths])


def _correlation(x: Floats, y: Floats, *, of_ranks: bool) -> float | None:
    x, y = x[: limits.CORRELATED_ROWS], y[: limits.CORRELATED_ROWS]
    both = np.isfinite(x) & np.isfinite(y)
    if both.sum() < 3 or not (np.ptp(x[both]) and np.ptp(y[both])):
        return None
    # In units of the largest value, so that no square overflows.
    pair = [weighted_ranks(v, np.ones(len(v))) if of_ranks else v / np.abs(v).max() for v in (x[both], y[both])]
    return float(np.corrcoef(pair[0], pair[1])[0, 1])


def summaries_table(
    experiment: Experiment, source: Source, seed: int, count: int
) -> tuple[SyntheticTable, list[Correlation]]:
    """A row of parameters and summaries for each simulation, and the correlations between the two kinds."""
    model = experiment.model
    with experiment.variant.document.located():
        require_room(count * (len(model.observed) + len(model.parameters)), limits.TABLE_CELLS)
    theta, summaries, rejected = np.empty((count, len(model.parameters))), np.empty((count, len(model.observed))), 0
    for index in range(count):
        theta[index], summaries[index], _, more = draw_summaries(experiment, source, seed, index)
        rejected += more
    quantities = named_quantities(experiment, theta, {})
    columns = experiment.prior.shown(theta.T) | quantities
    correlations = []
    for name, values in zip(model.summary_names, summaries.T, strict=True):
        columns[title := unused_name(name, columns)] = values
        correlations += [
            Correlation(title, other, _correlation(values, x, of_ranks=True), _correlation(values, x, of_ranks=False))
            for other, x in quantities.items()
        ]
    comments = _rejections(rejected)
    if rejected > _MANY_REJECTED * count and (free := experiment.prior.free):
        tried = (source(derive_key(seed, "record", index)) for index in range(RECORDED_DRAWS))
        drawn = experiment.prior.shown(np.array([row for row in tried if row is not None]).T)
        comments.append(record_of_prior({name: drawn[name] for name in free}))
    return SyntheticTable(columns, comments), correlations
