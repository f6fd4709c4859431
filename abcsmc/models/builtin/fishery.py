"""A fish stock's log biomass under Ricker growth, seen with noise (Campillo, Cantet, Rakotozafy and Rossi 2008)."""

import math

import numpy as np

from abcsmc.models.builtin.state_space_normal import (
    Normal,
    draw_given,
    log_normal,
    log_transition,
    transition,
    unused_initial,
)
from abcsmc.models.definition import Definition
from abcsmc.numerics.jit import inlined
from abcsmc.numerics.vector_math import fast_exp
from abcsmc.options import NonNegative, Number, Options, Positive
from abcsmc.tables.table import Table


class Settings(Options):
    initial_mean: Number = 4.0
    """The mean of the log biomass at the first observation."""
    initial_sd: Positive = 1.0
    """Its standard deviation."""
    density_dependence: NonNegative = 0.02
    """What each unit of biomass takes off the growth rate."""
    process_sd: Positive = 1.0
    """The standard deviation of the noise that each year adds to the log biomass."""
    observation_sd: Positive = math.sqrt(0.5)
    """The standard deviation of an observed log biomass."""


@inlined
def normal_step(
    state: float,
    t: int,
    theta: float,
    density_dependence: float,
    initial_mean: float,
    initial_sd: float,
    process_sd: float,
) -> Normal:
    return (state + theta - density_dependence * fast_exp(state), process_sd) if t else (initial_mean, initial_sd)


@inlined
def log_observation(y: float, state: float, observation_sd: float) -> float:
    return log_normal(y, state, observation_sd)


@inlined
def observe(rng: np.random.Generator, state: float, noise: float, observation_sd: float) -> float:
    return state + observation_sd * noise


@inlined
def guided(
    rng: np.random.Generator, state: float, y: float, noise: float, normal_step: Normal, observation_sd: float
) -> tuple[float, float]:
    return draw_given(y, observation_sd, normal_step, noise)


def define(settings: Settings, table: Table) -> Definition:
    series = table.series(width=1, missing=True, even=True)
    return Definition(
        parameters=("theta",),
        functions={
            "initial": unused_initial,
            "normal_step": normal_step,
            "transition": transition,
            "log_transition": log_transition,
            "log_observation": log_observation,
            "observe": observe,
            "guided": guided,
        },
        outcome={"y": series.values[:, 0]},
        times=series.times,
        constants=settings.model_dump(),
        state_names=("log_biomass",),
    )
