"""Data simulated at evenly spaced posterior draws, for ArviZ's `posterior_predictive`."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.predictive import experiment_for
from abcsmc.analysis.synthetic import Columns, draw_data, for_a_while, with_fixed_parameters
from abcsmc.errors import AbcsmcError, InputError
from abcsmc.models import protocol
from abcsmc.models.running.session import close_sessions
from abcsmc.numerics.weights import Floats, Integers
from abcsmc.text import duration

_SETS, _SECONDS = 200, 10.0  # by default: enough for a plot, in no longer than a user would wait


class Predictive(NamedTuple):
    draws: Integers
    """The numbers of the draws, which are the same in each chain."""
    columns: dict[str, NDArray[Any]]
    """As (chain, draw, row)."""


def _stacked(sets: Sequence[Floats], observed: Floats) -> NDArray[Any]:
    """With the data's gaps, or padded with NaN if the lengths vary. Counts are integers, which ArviZ plots as such."""
    table = np.full((len(sets), max(map(len, sets))), np.nan)
    for row, values in zip(table, sets, strict=True):
        row[: len(values)] = values
    if all(len(values) == len(observed) for values in sets):
        table[:, np.isnan(observed)] = np.nan
    whole = all((np.abs(values) < 2**53).all() and (values == values.round()).all() for values in (table, observed))
    return table.astype(np.int64) if whole else table


def _spread_out(length: int, count: int) -> Integers:
    """`count` evenly spaced draws, in an order whose every start is spread over the chain."""
    return np.random.default_rng(0).permutation(np.arange(count) * length // count)


def _simulated(posterior: Posterior, sets: int | None, scored: Integers | None) -> Predictive | None:
    """At least `sets` data sets, or by default as many as are quick to make. None for a model that cannot simulate."""
    draws = {name: posterior.draws(name) for name in posterior.origin.bounds}
    chains, length = next(iter(draws.values())).shape[:2]
    experiment = experiment_for(posterior)
    if not experiment.model.offers(protocol.SUMMARISE):
        return None
    if sets is None and (each := posterior.seconds_each) * chains > _SECONDS:
        raise InputError(f"one simulation takes about {duration(each)}. Ask for some with `predictive=N`.")
    made: dict[int, list[Columns]] = {}
    among = np.arange(length) if scored is None else scored
    count = -(-(sets or _SETS) // chains) if sets or scored is None else len(among)
    wanted = among[_spread_out(len(among), min(len(among), count))].tolist()
    try:
        for draw in for_a_while(wanted, np.inf if sets else _SECONDS):
            theta = with_fixed_parameters(experiment, posterior, {name: own[:, draw] for name, own in draws.items()})
            drawn = [
                draw_data(experiment, lambda _, row=row: row, 0, draw * chains + chain).outcome  # type: ignore[misc]
                for chain, row in enumerate(theta)
            ]
            made[draw] = [experiment.model.definition.as_recorded(columns)[0] for columns in drawn]
    finally:
        close_sessions(experiment.model.program)
    kept, columns = sorted(made), {}
    for name, column in posterior.seeds[0].groups["observed_data"].items():
        title = posterior.origin.column_titles.get(name, name)
        values = [made[draw][chain].get(title, column) for chain in range(chains) for draw in kept]
        columns[name] = _stacked(values, column).reshape(chains, len(kept), -1)
    return Predictive(np.array(kept), columns)


def predictive_draws(posterior: Posterior, sets: int | None, scored: Integers | None) -> Predictive | None:
    """`scored` are the draws with a log-likelihood for each row. By default all get a data set, as LOO-PIT needs.

    Unless the sets were asked for, a model that is gone costs only a warning.
    """
    if sets is not None and not (isinstance(sets, int | np.integer) and sets >= 0):
        raise InputError(f"`predictive` should be a number of data sets, or 0 for none; it is {sets!r:.60}")
    try:
        return None if sets == 0 else _simulated(posterior, sets, scored)
    except AbcsmcError as error:
        if sets:
            raise
        warnings.warn(f"There is no posterior_predictive group: {error}", stacklevel=4)
        return None
