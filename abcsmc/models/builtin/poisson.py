"""Poisson counts with unknown mean `theta`, summarised by their sum or as the sorted sample."""

import math
from typing import Literal

import numpy as np

from abcsmc.errors import InputError
from abcsmc.models.builtin.steering import poisson_at_most, poisson_log_probability
from abcsmc.models.definition import Definition
from abcsmc.numerics.jit import Floats, Integers, model_function
from abcsmc.options import Options
from abcsmc.tables.table import Table

_LARGEST_SUM = 2.0**53  # beyond it a float no longer holds every whole number


class Settings(Options):
    summaries: Literal["sum", "sorted"] = "sum"
    """The sum, which is sufficient, or the whole sample in order, for exact matching."""


@model_function
def simulate(rng: np.random.Generator, theta: float, length: int) -> Floats:
    values = np.empty(length)
    for i in range(length):
        values[i] = rng.poisson(theta) if theta <= 2 * _LARGEST_SUM else math.nan
    return values


@model_function
def total(values: Floats) -> float:
    return values.sum()


@model_function
def in_order(values: Floats) -> Floats:
    return np.sort(values)


@model_function
def steer_to_sum(rng: np.random.Generator, theta: float, observed_sum: int, length: int) -> float:
    """No count may exceed what is left of the sum, and the last takes the rest."""
    left, log_weight = observed_sum, 0.0
    for _ in range(length - 1):
        count, log_probability = poisson_at_most(rng, theta, left)
        left -= count
        log_weight += log_probability
    return log_weight + poisson_log_probability(left, theta)


@model_function
def steer_to_sample(rng: np.random.Generator, theta: float, distinct: Floats, repeats: Integers) -> float:
    """Each count is drawn from the observed values not yet matched (Huang 2016, algorithm 11)."""
    kinds, log_weight = len(distinct), 0.0
    left, logs, shares = repeats.copy(), np.empty(kinds), np.empty(kinds)
    for k in range(kinds):
        logs[k] = poisson_log_probability(distinct[k], theta)
        if logs[k] == -math.inf:
            return -math.inf
    while kinds:
        # The choices stay the same until one of the values runs out.
        top, cumulative = logs[:kinds].max(), 0.0
        for k in range(kinds):
            cumulative += math.exp(logs[k] - top)
            shares[k] = cumulative
        log_probability = top + math.log(cumulative)
        while True:
            position, chosen = cumulative * rng.random(), 0
            while chosen < kinds - 1 and shares[chosen] <= position:
                chosen += 1
            log_weight += log_probability
            left[chosen] -= 1
            if left[chosen] == 0:
                break
        kinds -= 1
        left[chosen], logs[chosen] = left[kinds], logs[kinds]
    return log_weight


def define(settings: Settings, table: Table) -> Definition:
    counts = table.series(width=1, whole=True, minimum=0, ordered=False).values[:, 0]
    if counts.sum() >= _LARGEST_SUM:
        raise InputError(f"{table.source}: the counts add up to more than the limit of {_LARGEST_SUM:.2g}.")
    distinct, repeats = np.unique(counts, return_counts=True)
    summed = settings.summaries == "sum"
    return Definition(
        parameters=("theta",),
        bounds={"theta": (0, math.inf)},
        functions={
            "simulate": simulate,
            "summaries": total if summed else in_order,
            "steered": steer_to_sum if summed else steer_to_sample,
        },
        outcome={"count": counts},
        constants={"observed_sum": int(counts.sum()), "distinct": distinct, "repeats": repeats},
        summary_names=("sum",) if summed else tuple(f"sorted_{i + 1}" for i in range(len(counts))),
        steers_to="summaries",
    )
