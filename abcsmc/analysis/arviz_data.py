"""A posterior as ArviZ holds it, in its versions 0 and 1. ArviZ is imported only when this is."""

import math
from typing import Any

import arviz
import numpy as np
import xarray

from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.predictive_draws import predictive_draws
from abcsmc.numerics.weights import Integers
from abcsmc.results.format import Group
from abcsmc.results.vectors import by_vector, vector_axes
from abcsmc.results.writing import axis_labels

_IS_TREE = not arviz.__version__.startswith("0.")  # from ArviZ 1 on, the data are a tree of xarray's


def _row_coordinates(posterior: Posterior, count: int) -> dict[str, Any]:
    """The rows' times. ArviZ aligns by `row`, so times that repeat stand beside it."""
    labels, columns = axis_labels(posterior.origin, "observed_data")["row"], posterior.seeds[0].groups["observed_data"]
    if len(labels) == len(set(labels)) == count:
        return {"row": labels}
    return {"row": np.arange(count)} | (
        {"time": ("row", labels)} if len(labels) == count and "time" not in columns else {}
    )


def _by_draw(arrays: Group, draws: Integers, rows: xarray.Dataset) -> xarray.Dataset:
    """Arrays of (chain, draw, row). One of another length than the data gets a dimension of its own."""
    group = xarray.Dataset(coords={"chain": np.arange(len(next(iter(arrays.values())))), "draw": draws})
    for name, values in arrays.items():
        if values.shape[2] == rows.sizes["row"]:
            group = group.assign_coords(rows.coords).assign({name: (("chain", "draw", "row"), values)})
        else:
            group[name] = ("chain", "draw", f"simulated_{name}"), values
    return group


def _log_likelihood(posterior: Posterior, length: int, observed: xarray.Dataset) -> xarray.Dataset | None:
    """A long chain keeps it for evenly spaced draws only."""
    if not all(by_row := [seed.groups.get("log_likelihood", {}) for seed in posterior.seeds]):
        return None
    strides = [
        math.ceil(next(iter(seed.groups["posterior"].values())).shape[1] / next(iter(own.values())).shape[1])
        for seed, own in zip(posterior.seeds, by_row, strict=True)
    ]
    arrays = {name: posterior.draws(name, "log_likelihood") for name in by_row[0]}
    draws = np.arange(next(iter(arrays.values())).shape[1]) * strides[0]
    if len(set(strides)) > 1 or draws[-1] >= length:  # no numbering fits all the seeds
        draws = np.arange(len(draws))
    return _by_draw(arrays, draws, observed)


def _without_gaps(groups: dict[str, xarray.Dataset]) -> dict[str, xarray.Dataset]:
    """Cross-validation would count a missing row as an observation, or fail on it."""
    is_gap = groups["observed_data"].to_dataarray().isnull().all("variable").to_numpy()
    for values in groups["log_likelihood"].values():
        is_gap = is_gap & ("row" in values.dims and (values.fillna(0) == 0).all(("chain", "draw")).to_numpy())
    return {name: group.isel(row=~is_gap, missing_dims="ignore") for name, group in groups.items()}


def arviz_data(posterior: Posterior, draws: Group, sets: int | None) -> Any:
    """`draws` has the vectors whole. `sets` is the number of predictive data sets, or None for the default."""
    origin, sampled = posterior.origin, {"posterior": draws}
    if not posterior.is_weighted:
        stats = {name: posterior.draws(name, "sample_stats") for name in posterior.seeds[0].groups["sample_stats"]}
        sampled["sample_stats"] = by_vector(origin, "sample_stats", stats)
    labels, vectors = axis_labels(origin, "posterior"), vector_axes(origin, "posterior")
    axes: dict[str, Any] = {"dims": {name: [axis] for name, axis in vectors.items()}}
    axes["coords"] = {axis: labels[axis] for axis in vectors.values()}
    data = arviz.from_dict(sampled, **axes) if _IS_TREE else arviz.from_dict(**sampled, **axes)

    columns = posterior.seeds[0].groups["observed_data"]
    rows = _row_coordinates(posterior, len(next(iter(columns.values()))))
    observed = xarray.Dataset({name: ("row", values) for name, values in columns.items()}, rows)
    groups, scored = {"observed_data": observed}, None
    if censoring := origin.timing.get("censoring"):
        sides = {f"{name}_censored": ("row", np.array(own, int)) for name, own in censoring.items()}
        groups["constant_data"] = xarray.Dataset(sides, rows)
    if (log_likelihood := _log_likelihood(posterior, data.posterior.sizes["draw"], observed)) is not None:
        groups["log_likelihood"], scored = log_likelihood, log_likelihood["draw"].to_numpy()
    if made := predictive_draws(posterior, sets, scored):
        groups["posterior_predictive"] = _by_draw(made.columns, made.draws, observed)
    for name, group in (groups if scored is None else _without_gaps(groups)).items():
        if _IS_TREE:
            data[name] = group
        else:
            data.add_groups({name: group})
    return data
