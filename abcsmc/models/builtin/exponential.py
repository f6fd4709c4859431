"""Exponential waiting times with unknown rate `theta`. The summary is their sum."""

import math

import numpy as np

from abcsmc.errors import InputError
from abcsmc.models.builtin.steering import exponential_below, multiplied
from abcsmc.models.definition import Definition
from abcsmc.numerics.jit import Floats, model_function
from abcsmc.options import Options
from abcsmc.tables.table import Table


class Settings(Options):
    pass


@model_function
def simulate(rng: np.random.Generator, theta: float, length: int) -> Floats:
    values = np.empty(length)
    for i in range(length):
        values[i] = rng.standard_exponential() / theta
    return values


@model_function
def summaries(values: Floats) -> float:
    return values.sum()


@model_function
def steered(rng: np.random.Generator, theta: float, observed_sum: float, length: int) -> float:
    """No value may exceed what is left of the sum, and the last takes the rest (Huang 2016, algorithm 13)."""
    left = theta * observed_sum  # in units of the mean
    product, log_scale = 1.0, math.log(theta)
    for _ in range(length - 1):
        value, probability = exponential_below(rng, left)
        left = max(0.0, left - value)
        product, log_scale = multiplied(product, log_scale, probability)
    return log_scale + math.log(product) - left


def define(settings: Settings, table: Table) -> Definition:
    values = table.series(width=1, minimum=0, ordered=False).values[:, 0]
    if not values.any():
        raise InputError(f"{table.source}: every waiting time is 0. exponential needs one above 0.")
    return Definition(
        parameters=("theta",),
        bounds={"theta": (0, math.inf)},
        functions={"simulate": simulate, "summaries": summaries, "steered": steered},
        outcome={"x": values},
        constants={"observed_sum": float(values.sum())},
        summary_names=("sum",),
        steers_to="summaries",
    )
