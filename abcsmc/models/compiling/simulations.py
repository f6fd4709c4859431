"""The routines that simulate whole data sets, or steer to them."""

import numpy as np

from abcsmc.models import protocol
from abcsmc.models.compiling import calls as model
from abcsmc.models.compiling import values
from abcsmc.models.compiling.calls import (
    COLUMNS,
    HAS_GAPS,
    NETWORK,
    PANEL,
    REPORTS,
    SIMULATES,
    SLOPES,
    SORTS,
    STATE_SIZE,
    SUMMARISES,
    TABULAR,
    Given,
    Rng,
)
from abcsmc.models.compiling.state_space import fill_path
from abcsmc.models.compiling.values import Floats, ReturnError, put, store

_REPORTS = "simulate should return its outcome and then one number for each of the `reports`"
_SLOPES = "`gradient` should return a derivative for each parameter of `log_likelihood`, with an array for a vector"
_UNIT_ROWS = "it returned another number of rows than the unit has. It is run for one unit: take `length` or `times`."


def summarise(rng: Rng, latent_rng: Rng, given: Given, io: Floats, step: int, limit: float) -> float:
    """Fill `io` with the reports and then the summaries. Returns how many values that is, or NaN."""
    at, data = model.arguments(given), model.data(given)
    if SUMMARISES and step == protocol.OBSERVED_SUMMARIES:
        return float(put(io, 0, model.summaries(at, data.copy())))
    if SIMULATES:
        outcome = model.simulate(at, rng, limit)
        if REPORTS:
            if values.is_rejection(outcome):
                return np.nan
            parts = model.matched_reports(outcome)
            if put(io[:REPORTS], 0, parts[1:]) != REPORTS:
                raise ReturnError(_REPORTS)
            outcome = parts[0]
        outcome = model.matched_outcome(at, outcome)
    else:
        path = np.full((data.size // COLUMNS + 1, STATE_SIZE + COLUMNS), np.nan)
        first_row = model.rows(given)[0] if PANEL else 0
        if NETWORK:
            model.network_path(rng, given, path.ravel(), first_row)
        else:
            fill_path(rng, latent_rng, given, path.ravel(), first_row, limit)
        outcome = path[1:, STATE_SIZE:].copy()
    if not (TABULAR or HAS_GAPS or SUMMARISES or PANEL or SORTS):
        return store(io, REPORTS, outcome)
    table = values.as_vector(outcome).reshape(-1, COLUMNS) if TABULAR else values.as_vector(outcome)
    if not values.all_finite(table):
        return np.nan
    if PANEL and table.size != data.size:
        raise values.ColumnError(_UNIT_ROWS)
    if step == protocol.SIMULATED_OUTCOME:
        return store(io, REPORTS, table)
    seen = values.hide_missing(table, data) if HAS_GAPS else table
    if SORTS:
        return store(io, REPORTS, np.sort(values.present(seen)))
    return store(io, REPORTS, model.summaries(at, seen) if SUMMARISES else values.present(seen))


def summarise_panel(rng: Rng, latent_rng: Rng, given: Given, io: Floats, step: int, limit: float) -> float:
    """Each unit's summaries, one after the other."""
    end = 0.0
    for unit in range(model.units(given)):
        end += summarise(rng, latent_rng, (given[0], given[1], unit), io[int(end) :], step, limit)
        if np.isnan(end):
            break
    return end


def measure(rng: Rng, latent_rng: Rng, given: Given, io: Floats, step: int, limit: float) -> float:
    """`io` holds the simulated summaries and then the observed ones."""
    distance = float(model.distance(model.arguments(given), io[: len(io) // 2], io[len(io) // 2 :]))
    if distance < 0:
        raise ReturnError("`distance` returned a negative number, which every tolerance would accept. Use abs()")
    return distance


def steer(rng: Rng, latent_rng: Rng, given: Given, io: Floats, step: int, limit: float) -> float:
    """`step` is the group's size times the number of units, plus the unit."""
    group_size, unit = divmod(step, model.units(given)) if PANEL else (step, 0)
    return float(model.steered(model.arguments((given[0], given[1], unit)), rng, latent_rng, group_size))


def steer_proposing(rng: Rng, latent_rng: Rng, given: Given, io: Floats, group_size: int, limit: float) -> float:
    log_weight, io[0] = model.steered_proposing(model.arguments(given), rng, latent_rng, group_size)
    return float(log_weight)


def add_terms(rng: Rng, latent_rng: Rng, given: Given, io: Floats, unit: int, limit: float) -> float:
    """One unit's log-likelihood. `io`, unless empty, has a place for each row of the data, and gets the unit's."""
    own = given[0], given[1], unit
    terms = values.as_vector(model.log_likelihood(model.arguments(own)))
    return values.add_rows(terms, model.data(own), io[model.rows(own)[0] :] if PANEL else io)


def add_slopes(rng: Rng, latent_rng: Rng, given: Given, io: Floats, unit: int, limit: float) -> float:
    """One unit's log-likelihood. Its derivative by each column of theta is added to `io`."""
    own = given[0], given[1], unit
    at = model.arguments(own)
    total = values.add_rows(values.as_vector(model.log_likelihood(at)), model.data(own), io[:0])
    if np.isfinite(total):
        slopes = values.as_vector(model.gradient(at))
        if len(slopes) != SLOPES:
            raise ReturnError(_SLOPES)
        for i in range(SLOPES):
            io[model.slope_column(own, i)] += slopes[i]
    return total


def next_row(rng: Rng, latent_rng: Rng, given: Given, io: Floats, t: int, limit: float) -> float:
    """Simulate row `t` of the data from the row before it."""
    at = model.at_step(model.arguments(given), given, t, t)
    return store(io, 0, model.next_value(at, rng, model.observation(given, t - 1)))
