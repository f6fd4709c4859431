"""One observation from an equal mixture of N(theta, 1) and N(theta, 0.1²). It exposes lost tails."""

import numpy as np

from abcsmc.errors import InputError
from abcsmc.models.definition import Definition
from abcsmc.numerics.jit import model_function
from abcsmc.options import Options
from abcsmc.tables.table import Table


class Settings(Options):
    pass


@model_function
def simulate(rng: np.random.Generator, theta: float) -> float:
    sd = 1.0 if rng.random() < 0.5 else 0.1
    return theta + sd * rng.standard_normal()


def define(settings: Settings, table: Table) -> Definition:
    values = table.series(width=1, ordered=False).values[:, 0]
    if len(values) != 1:
        raise InputError(f"{table.source} has {len(values)} values, and normal_mixture simulates 1")
    return Definition(parameters=("theta",), functions={"simulate": simulate}, outcome={"x": values})
