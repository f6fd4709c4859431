"""Animals tested now and then: infection at rate e^(beta0 + beta1 × age), recovery at rate `rho` (Huang 2016).

Infections and recoveries come as two independent Poisson processes, whatever the state, and an animal's state
is set by the latest point of either. So time is counted backwards, from the end of a record.
"""

import math

import numpy as np

from abcsmc.models.builtin.sis_panel.records import Settings, read_panel
from abcsmc.models.builtin.steering import multiplied
from abcsmc.models.definition import Definition
from abcsmc.numerics.jit import Floats, Integers, inlined, inner, model_function
from abcsmc.numerics.vector_math import fast_exp, fast_log, fill_uniform
from abcsmc.tables.table import Table

_AGE_BANDS = 4
_LARGEST_LOG_RATE = 300.0  # keeps every product finite


@inlined
def _rate(log_rate: float) -> float:
    return fast_exp(max(-_LARGEST_LOG_RATE, min(log_rate, _LARGEST_LOG_RATE)))


@inlined
def _mean_decay(x: float) -> float:
    """(1 - e^-x)/x for x >= 0, without cancellation near 0."""
    series = 1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24)))
    return series if x < 1e-3 else (1 - fast_exp(-x)) / x


@inlined
def _chance(hazard: float, escape: float) -> float:
    """1 - escape, where escape is e^-hazard, without cancellation near 0."""
    return hazard * (1 - hazard * (1 / 2 - hazard * (1 / 6))) if hazard < 1e-4 else 1 - escape


@inlined
def _mean_rate(log_rate: float, rate: float, beta1: float, back: float) -> float:
    """The mean infection rate over the last `back` years of a record that ends at this rate."""
    highest = rate if beta1 >= 0 else _rate(log_rate - beta1 * back)
    return highest * _mean_decay(abs(beta1) * back)


@model_function
def simulate(
    rng: np.random.Generator,
    beta0: float,
    beta1: float,
    rho: float,
    data: Floats,
    rows: Integers,
    start: Floats,
    end_age: Floats,
    gap: Floats,
    chained: bool,
) -> Floats:
    count = len(gap)
    recovery, infection = np.empty(count), np.empty(count)
    fill_uniform(rng, recovery)
    fill_uniform(rng, infection)
    for i in range(count):
        log_rate = beta0 + beta1 * end_age[i]
        recovery[i] = min(gap[i], -fast_log(recovery[i]) / rho)
        hazard = recovery[i] * _mean_rate(log_rate, _rate(log_rate), beta1, recovery[i])
        infection[i] = infection[i] > fast_exp(-hazard)  # since the last recovery
    states = data.copy()
    for i in range(count):
        before = states[rows[i] - 1] if chained else start[i]
        states[rows[i]] = max(infection[i], before * (recovery[i] == gap[i]))
    return states


@model_function
def summaries(
    values: Floats, rows: Integers, start: Floats, chained: bool, band: Integers, band_sizes: Floats
) -> Floats:
    """The shares of each age band's records that show an infection, and a recovery."""
    shares = np.zeros(2 * len(band_sizes))
    for i in range(len(rows)):
        before, after = values[rows[i] - 1] if chained else start[i], values[rows[i]]
        shares[2 * band[i] + int(before)] += before != after
    for k in range(len(shares)):
        shares[k] /= band_sizes[k // 2]
    return shares


@inner
def _log_product(factors: Floats) -> float:
    product, log_scale = 1.0, 0.0
    for i in range(len(factors)):
        product, log_scale = multiplied(product, log_scale, factors[i])
    return log_scale + math.log(product)


@model_function
def steered(
    rng: np.random.Generator,
    beta0: float,
    beta1: float,
    rho: float,
    start: Floats,
    end: Floats,
    end_age: Floats,
    gap: Floats,
    group_size: int,
) -> float:
    """Draw each record's last event, and weigh it by the chance that the record ends as observed.

    The infection hazard over the last r years is split into `steady` × r and an excess, never negative. The
    last event of the steady infections and the recoveries has an exponential time, so no equation is solved.
    If it is a recovery, it stands with probability e^-excess. A group's times are evenly spaced quantiles
    with one random shift, and their weights are averaged within each record.

    Every loop is free of branches on the data, and short enough to vectorise.
    """
    count = len(gap)
    work = np.empty((6, count))
    rate, steady, any_event, weight, shift, back = work[0], work[1], work[2], work[3], work[4], work[5]
    for i in range(count):
        log_rate = beta0 + beta1 * end_age[i]
        rate[i] = _rate(log_rate)
        steady[i] = _mean_rate(log_rate, rate[i], beta1, gap[i])
    for i in range(count):
        excess = max(0.0, steady[i] - rate[i]) * gap[i]  # over the whole record: 0 unless beta1 < 0
        steady[i] = min(steady[i], rate[i])
        hazard = (steady[i] + rho) * gap[i]
        no_event, no_excess = fast_exp(-hazard), 1.0 if beta1 >= 0 else fast_exp(-excess)
        any_event[i] = _chance(hazard, no_event)
        # The ways of ending as observed that need no draw.
        infected = no_event * _chance(excess, no_excess) + any_event[i] * steady[i] / (steady[i] + rho)
        weight[i] = end[i] * infected + (start[i] == end[i]) * no_event * no_excess
    fill_uniform(rng, shift)
    part = 1 / group_size
    for member in range(group_size):
        for i in range(count):
            level = (member + shift[i]) * part
            time = -fast_log(1 - level * any_event[i]) / (steady[i] + rho)
            back[i] = min(time, gap[i]) if any_event[i] > 1e-8 else level * gap[i]
        for i in range(count):
            mean_rate = _mean_rate(beta0 + beta1 * end_age[i], rate[i], beta1, back[i])
            back[i] *= max(0.0, mean_rate - steady[i])  # now the excess
        for i in range(count):
            stands = fast_exp(-back[i])
            as_observed = _chance(back[i], stands) if end[i] > 0 else stands
            weight[i] += part * any_event[i] * rho / (steady[i] + rho) * as_observed
    return _log_product(weight)


def _age_bands(ages: Floats) -> Integers:
    """About equally large bands, numbered from 0. Equal ages share one."""
    cuts = np.quantile(ages, np.arange(1, _AGE_BANDS) / _AGE_BANDS)
    return np.unique(np.searchsorted(cuts, ages), return_inverse=True)[1]


def define(settings: Settings, table: Table) -> Definition:
    panel = read_panel(settings, table)
    band = _age_bands(panel.end_age)
    band_sizes = np.bincount(band).astype(float)
    return Definition(
        parameters=("beta0", "beta1", "rho"),
        bounds={"rho": (0, math.inf)},
        functions={"simulate": simulate, "summaries": summaries, "steered": steered},
        outcome={panel.state_name: panel.states},
        design=panel.design,
        constants={
            "rows": panel.rows,
            "start": panel.start,
            "end": panel.states[panel.rows],
            "end_age": panel.end_age,
            "gap": panel.gap,
            "chained": panel.chained,
            "band": band,
            "band_sizes": band_sizes,
        },
        summary_names=tuple(
            f"{event}_{k + 1}" for k in range(len(band_sizes)) for event in ("infections", "recoveries")
        ),
        steers_to="data",
    )
