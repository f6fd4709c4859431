"""Normal observations with unknown mean `theta`. The summary is their mean."""

import numpy as np

from abcsmc.models.definition import Definition
from abcsmc.numerics.jit import model_function
from abcsmc.options import Options, Positive
from abcsmc.tables.table import Table


class Settings(Options):
    sd: Positive = 1.0
    """The known standard deviation of one observation."""


@model_function
def simulate_one(rng: np.random.Generator, theta: float, sd: float) -> float:
    return theta + sd * rng.standard_normal()


@model_function
def simulate(rng: np.random.Generator, theta: float, sd: float, length: int) -> np.ndarray:
    values = np.empty(length)
    for i in range(length):
        values[i] = simulate_one(rng, theta, sd)
    return values


@model_function
def summaries(values: np.ndarray) -> float:
    return values.sum() / len(values)


def define(settings: Settings, table: Table) -> Definition:
    values = table.series(width=1, ordered=False).values[:, 0]
    return Definition(
        parameters=("theta",),
        # One observation needs no array, which would cost more than the simulation.
        functions={"simulate": simulate, "summaries": summaries} if len(values) > 1 else {"simulate": simulate_one},
        outcome={"x": values},
        constants={"sd": settings.sd},
        summary_names=("mean",),
    )
