"""The rows of a reference table, from its files to an array for each model."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.errors import InputError, SpecError
from abcsmc.priors.parameters import ParsedPrior
from abcsmc.reference.formulas import NO_FORMULAS, Formulas, formulas_of
from abcsmc.reference.table import Outline, ReferenceTable
from abcsmc.results.simulation_tables import SimulationTable
from abcsmc.spec.derived import parse_derived
from abcsmc.spec.priors import untried_prior
from abcsmc.spec.table_model import TableModel, checked_against_prior, read_tables, redrawn_count
from abcsmc.text import listed

REDRAWN_BY_MODEL = "Simulations that failed and were drawn again, by model: "
"""A comment in a table of several models. JSON follows it."""
FEWEST_ROWS = 20
_MOST_MODELS = 50
_MOST_TESTED, _UNLIKELY = 20_000, 1e-4


class ModelRows(NamedTuple):
    theta: Floats
    summaries: Floats
    redrawn: int
    bounds: Mapping[str, tuple[float, float]]
    """Those that a prior gives."""
    cautions: Sequence[str] = ()


class Rows(NamedTuple):
    parameters: list[str]
    summaries: list[str]
    models: dict[str, ModelRows]
    formulas: Formulas


def _natural(label: str) -> list[Any]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split("([0-9]{1,18})", label))]


def _redrawn_by_model(comments: str) -> Counter[str]:
    counts = Counter[str]()
    for found in re.finditer(REDRAWN_BY_MODEL, comments):
        with suppress(ValueError, TypeError):  # a comment may have been cut or edited
            counts.update(json.JSONDecoder().raw_decode(comments, found.end())[0])
    return counts


def _by_model(
    model: TableModel, parameters: Sequence[str], summaries: Sequence[str], folder: Path
) -> Iterator[tuple[str, SimulationTable, int]]:
    """Each model's name and rows, and how many failures were left out of them."""
    names = (*parameters, *summaries)
    if isinstance(model.table, dict):
        if model.choose or model.pass_over:
            key = "choose" if model.choose else "pass_over"
            raise SpecError(f"model.{key}", "this is for one table. Here each model has a table of its own.")
        for name, patterns in model.table.items():
            table = read_tables(patterns, folder, names, optional=parameters)
            yield str(name), table, redrawn_count(table.comments)
        return
    table = read_tables(model.table, folder, names, label=model.choose, optional=parameters if model.choose else ())
    if model.pass_over:
        if max(model.pass_over) > len(table.values):
            raise SpecError("model.pass_over", f"the table has only {len(table.values):,} simulations.")
        kept = np.delete(np.arange(len(table.values)), np.array(model.pass_over) - 1)
        table = SimulationTable(
            table.values[kept], table.comments, table.labels[kept] if model.choose else table.labels
        )
    if not model.choose:
        if REDRAWN_BY_MODEL in table.comments:
            raise SpecError("model", "this table holds several models. Name their column with `choose`.")
        yield "", table, redrawn_count(table.comments)
        return
    labels, codes = np.unique(table.labels, return_inverse=True)
    if len(labels) > _MOST_MODELS:
        raise SpecError(
            "model.choose", f"`{model.choose}` has {len(labels):,} values, and the limit is {_MOST_MODELS}."
        )
    if blank := [code for code, label in enumerate(labels) if label in ("", "NA", "nan", "NaN")]:
        raise SpecError("model.choose", f"simulation {np.argmax(codes == blank[0]) + 1:,} names no model.")
    redrawn = _redrawn_by_model(table.comments)
    for code in sorted(range(len(labels)), key=lambda code: _natural(labels[code])):
        yield str(labels[code]), SimulationTable(table.values[codes == code], ""), redrawn[labels[code]]


def _stand_in_prior(names: Sequence[str], folder: Path) -> ParsedPrior:
    """For `derived`, only the parameters' names are needed, and any distribution will carry those."""
    return untried_prior({name: {"dist": "normal", "mean": 0, "sd": 1} for name in names}, {}, folder).tried()


def _unlike_the_rest(values: Floats, most: int | None, names: Sequence[str]) -> list[str]:
    """The first rows of a table that is sorted, or was made in batches, do not stand for its prior."""
    if most is None or most >= len(values):
        return []
    from scipy.stats import ks_2samp  # slow to import, and seldom needed

    parts = (
        np.nan_to_num(values[:most], nan=np.inf).T,
        np.nan_to_num(values[most:][:: 1 + len(values) // _MOST_TESTED], nan=np.inf).T,
    )
    for name, first, rest in zip(names, *parts, strict=True):
        if min(len(first), len(rest)) >= FEWEST_ROWS and ks_2samp(first, rest, method="asymp").pvalue < _UNLIKELY / len(
            names
        ):
            return [
                f"The first {most:,} rows differ from the others in {name}, so they stand for another prior than the "
                "whole table does. Shuffle the rows, or leave out `simulations`."
            ]
    return []


def _own_prior(block: Mapping[str, Any], prior: ParsedPrior, absent: Sequence[str], folder: Path) -> ParsedPrior | None:
    lacking = {name.partition("[")[0] for name in absent}
    own = {name: given for name, given in block.items() if name not in lacking}
    return prior if not absent else untried_prior(own, {}, folder).tried() if len(absent) < len(prior.free) else None


def read_rows(
    model: TableModel, values: Mapping[str, Any], summaries: list[str], folder: Path, most: int | None
) -> Rows:
    prior = untried_prior(values["prior"], {}, folder).tried() if values.get("prior") else None
    free, derived = list(prior.free if prior else ()), values.get("derived") or {}
    shown = list(dict.fromkeys(model.parameters or free))
    columns = list(dict.fromkeys([*free, *shown]))
    if not shown and not model.choose and not isinstance(model.table, dict):
        raise SpecError("model", "name the table's columns to estimate, as in `parameters: [size, growth]`.")
    if shared := [name for name in summaries if name in (*columns, model.choose)]:
        raise SpecError("data", f"`{shared[0]}` is a column to estimate. Choose the summaries alone, with `columns`.")
    if model.choose in columns:
        raise SpecError("model.choose", f"`{model.choose}` is among the parameters too. Keep one of the two.")
    models, extra = {}, dict[str, Floats]()
    try:
        scope = prior if columns == free else _stand_in_prior(columns, folder) if derived else prior
        parsed = parse_derived(derived, scope, ()) if scope else None
        for name, table, redrawn in _by_model(model, columns, summaries, folder):
            rows, bounds, cautions = table.values[:most], {}, tuple[str, ...]()
            theta, absent = rows[:, : len(columns)], [n for i, n in enumerate(free) if np.isnan(rows[:, i]).all()]
            if prior and (own := _own_prior(values["prior"], prior, absent, folder)):
                wanted = [*map(columns.index, own.free), *range(len(columns), rows.shape[1])]
                cautions = checked_against_prior(SimulationTable(rows[:, wanted], table.comments), own).cautions
                bounds = {each: own.ranges[each] for each in own.free}
            if derived and scope and parsed:
                extra = parsed.at(scope.theta_of(dict(zip(columns, theta.T, strict=True))), [])
            cautions = (*cautions, *_unlike_the_rest(table.values, most, [*columns, *summaries]))
            theta = np.column_stack([theta[:, list(map(columns.index, shown))], *extra.values()])
            redrawn = round(redrawn * len(rows) / len(table.values))
            models[name] = ModelRows(theta, rows[:, len(columns) :], redrawn, bounds, cautions)
    except SpecError:
        raise
    except InputError as error:
        raise SpecError("model.table", str(error)) from None
    if len(models) == 1 and "" not in models:
        raise SpecError("model", f"a choice needs two models or more, and there is only {next(iter(models))!r:.60}.")
    formulas = formulas_of(scope, parsed.formulas, [*shown, *extra]) if scope and parsed else NO_FORMULAS
    return Rows([*shown, *extra], summaries, models, formulas)


def _bounds(theta: Floats, names: Sequence[str], given: Mapping[str, tuple[float, float]]) -> Floats:
    """Without a prior, a little beyond the rows' own range, though never across 0 or 1."""
    least, most = theta.min(axis=0), theta.max(axis=0)
    margin = (most - least) / len(theta)
    low = np.maximum(least - margin, np.where(least > 0, 0, -np.inf))
    high = np.minimum(most + margin, np.select([most < 0, most < 1], [0, 1], np.inf))
    return np.reshape([given.get(name, (low[i], high[i])) for i, name in enumerate(names)], (-1, 2)).T.astype(float)


def as_reference_table(rows: Rows, notes: list[str], warnings: list[str]) -> ReferenceTable:
    """Without the simulations that failed."""
    thetas, summaries, bounds, success = [], [], [], []
    for name, own in rows.models.items():
        whose, good = f"the model {name!r:.60}" if name else "the table", np.isfinite(own.summaries).all(axis=1)
        if good.sum() < FEWEST_ROWS:
            problem = f"{whose} has {good.sum()} simulations with a number for every summary"
            raise SpecError("model", f"{problem}, and needs {FEWEST_ROWS} at the very least. Thousands are usual.")
        theta = own.theta[good]
        for parameter, gaps in zip(rows.parameters, (~np.isfinite(theta)).sum(axis=0), strict=True):
            if 0 < gaps < len(theta):
                raise SpecError(
                    "model", f"`{parameter}` is missing or infinite in {gaps:,} of the {len(theta):,} rows of {whose}. "
                    "A model has a parameter in all its rows or in none. Several models need `choose`."
                )  # fmt: skip
        thetas.append(theta)
        summaries.append(own.summaries[good])
        bounds.append(_bounds(theta, rows.parameters, own.bounds))
        success.append(len(theta) / (len(own.theta) + own.redrawn))
        warnings += [f"{name}: {caution}" if name else caution for caution in own.cautions]
        if failed := len(own.theta) + own.redrawn - len(theta):
            against = ", which lowers its probability" * bool(name)
            notes.append(f"{failed:,} simulations of {whose} failed. They count as far from the data{against}.")
    if nowhere := [name for i, name in enumerate(rows.parameters) if all(np.isnan(own[0, i]) for own in thetas)]:
        raise SpecError("model.parameters", f"no table has a column with values of {listed(nowhere)}.")
    if not np.ptp([edge(own, axis=0) for own in summaries for edge in (np.min, np.max)], axis=0).any():
        raise SpecError("model", "every summary is the same in all the simulations, so the data can tell nothing.")
    outline = Outline(list(rows.models), rows.summaries, rows.parameters, list(map(len, thetas)), success)
    return ReferenceTable(outline, summaries, thetas, bounds, rows.formulas)
