"""The final size of an SIR epidemic from one case, with basic reproduction number `theta` (Huang 2016).

In Sellke's construction, each case adds theta × its infectious period to the infection pressure. With j cases
so far, the next needs a further exponential amount of pressure, with rate (N - j)/N.
"""

import math
from typing import Literal

import numpy as np

from abcsmc.errors import InputError, SpecError
from abcsmc.models.builtin.steering import exponential_below, multiplied
from abcsmc.models.definition import Definition
from abcsmc.numerics.jit import Floats, inlined, model_function
from abcsmc.options import Options, Positive
from abcsmc.tables.table import Table


class Settings(Options):
    infectious_period: Literal["exponential", "gamma", "constant"] = "exponential"
    """The distribution of the infectious periods. Their mean is 1."""
    shape: Positive | None = None
    """The shape of gamma periods. Their variance is 1/shape."""


@inlined
def _period(rng: np.random.Generator, shape: float) -> float:
    if shape == 1:
        return rng.standard_exponential()
    return 1.0 if shape == math.inf else rng.standard_gamma(shape) / shape


@model_function
def simulate(
    rng: np.random.Generator, theta: float, shape: float, population: Floats, data: Floats, limit: float
) -> Floats:
    sizes = np.empty(len(population))
    for outbreak in range(len(population)):
        people = population[outbreak]
        # An outbreak that has outgrown the observed one by more than `limit` is rejected however it ends.
        most = min(people, data[outbreak] + limit + 1)
        cases, pressure = 1.0, 0.0
        while cases < most:
            pressure += theta * _period(rng, shape) - rng.standard_exponential() * people / (people - cases)
            if pressure <= 0:
                break
            cases += 1
        sizes[outbreak] = cases
    return sizes


@model_function
def steered(
    rng: np.random.Generator,
    theta: float,
    shape: float,
    population: Floats,
    data: Floats,
    latent_rng: np.random.Generator,
) -> float:
    """Each threshold is drawn below the unspent pressure until the final size, and the next one above it."""
    product, log_scale = 1.0, 0.0
    for outbreak in range(len(population)):
        people, size, pressure = population[outbreak], data[outbreak], 0.0
        for cases in range(1, int(size)):
            pressure += theta * _period(latent_rng, shape)
            threshold, probability = exponential_below(rng, pressure * ((people - cases) / people))
            pressure = max(0.0, pressure - threshold * (people / (people - cases)))
            product, log_scale = multiplied(product, log_scale, probability)
        if size < people:
            log_scale -= (pressure + theta * _period(latent_rng, shape)) * (people - size) / people
    return log_scale + math.log(product)


def _period_shape(settings: Settings) -> float:
    if settings.infectious_period != "gamma":
        if settings.shape:
            raise SpecError("model.shape", "this goes with `infectious_period: gamma`. Add that, or remove this.")
        return 1.0 if settings.infectious_period == "exponential" else math.inf
    if not settings.shape:
        raise SpecError("model.infectious_period", "gamma periods need a `shape`, such as `shape: 2`")
    return settings.shape


def _outbreaks(table: Table) -> tuple[Floats, Floats]:
    population = table.find("population", "population_size", "household_size", "people", "n")
    final_size = table.find("final_size", "cases", "total_cases", "infected", "outbreak_size")
    if not (population and final_size):
        raise InputError(
            f"{table.source} has the columns {', '.join(table.names)}. sir_final_size reads `population` and "
            "`final_size`, as in `data: {population: 120, final_size: 30}`."
        )
    people = table.numbers(population, whole=True, minimum=1)
    sizes = table.numbers(final_size, whole=True)
    if len(wrong := np.flatnonzero((sizes < 1) | (sizes > people))):
        row = wrong[0]
        raise InputError(
            f"{table.place(row)}: the final size is {sizes[row]:.0f}, and must be from 1 to the population of "
            f"{people[row]:.0f}. Count the first case in both."
        )
    return people, sizes


def define(settings: Settings, table: Table) -> Definition:
    population, sizes = _outbreaks(table)
    numbered = tuple(f"final_size_{i + 1}" for i in range(len(sizes)))
    return Definition(
        parameters=("theta",),
        bounds={"theta": (0, math.inf)},
        functions={"simulate": simulate, "steered": steered},
        outcome={"final_size": sizes},
        design={"population": population},
        constants={"shape": _period_shape(settings), "population": population},
        summary_names=numbered if len(sizes) > 1 else ("final_size",),
        steers_to="data",
    )
