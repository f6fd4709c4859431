"""Counts with binomial `survival` and Poisson `arrivals`: INAR(1), given the first value."""

import math

import numpy as np

from abcsmc.errors import InputError
from abcsmc.models.definition import Definition
from abcsmc.numerics.jit import Floats, model_function
from abcsmc.options import Options
from abcsmc.tables.table import Table

_LARGEST_COUNT = 2.0**53  # beyond it a float no longer holds every whole number


class Settings(Options):
    pass


@model_function
def next_value(rng: np.random.Generator, previous: float, survival: float, arrivals: float) -> float:
    if not previous + arrivals <= 2 * _LARGEST_COUNT:
        return math.nan
    return float(rng.binomial(int(previous), survival) + rng.poisson(arrivals))


@model_function
def simulate(rng: np.random.Generator, survival: float, arrivals: float, data: Floats) -> Floats:
    values = np.empty(len(data))
    values[0] = data[0]
    for t in range(1, len(values)):
        values[t] = next_value(rng, values[t - 1], survival, arrivals)
    return values


@model_function
def summaries(values: Floats) -> tuple[float, float, float]:
    mean = values.sum() / len(values)
    squares, products = (values[0] - mean) ** 2, 0.0
    for t in range(1, len(values)):
        squares += (values[t] - mean) ** 2
        products += (values[t] - mean) * (values[t - 1] - mean)
    return mean, math.sqrt(squares / len(values)), products / squares if squares > 0 else 0.0


def define(settings: Settings, table: Table) -> Definition:
    series = table.series(width=1, whole=True, minimum=0, even=True)
    if len(series.values) < 2:
        raise InputError(f"{table.source} has one count. inar takes the first as given, and so needs two or more.")
    return Definition(
        parameters=("survival", "arrivals"),
        bounds={"survival": (0, 1), "arrivals": (0, math.inf)},
        functions={"simulate": simulate, "summaries": summaries, "next_value": next_value},
        outcome={"count": series.values[:, 0]},
        times=series.times,
        summary_names=("mean", "sd", "autocorrelation"),
    )
