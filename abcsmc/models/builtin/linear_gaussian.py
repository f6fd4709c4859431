"""X' = theta X + noise, seen as Y = gain X + noise (Campillo, Cantet, Rakotozafy and Rossi 2008)."""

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
from abcsmc.numerics.jit import Floats, inlined
from abcsmc.options import Number, Options, Positive
from abcsmc.tables.table import Table


class Settings(Options):
    initial_mean: Number = 4.0
    """The mean of the state at the first observation."""
    initial_sd: Positive = 3.0
    """Its standard deviation."""
    process_sd: Positive = 3.0
    """The standard deviation of the noise that each step adds."""
    gain: Positive = 2.0
    """An observation is this many times the state, plus noise."""
    observation_sd: Positive = 5.0
    """The standard deviation of that noise."""


@inlined
def normal_step(
    state: float, t: int, theta: float, initial_mean: float, initial_sd: float, process_sd: float
) -> Normal:
    return (theta * state, process_sd) if t else (initial_mean, initial_sd)


@inlined
def log_observation(y: float, state: float, gain: float, observation_sd: float) -> float:
    return log_normal(y, gain * state, observation_sd)


@inlined
def observe(rng: np.random.Generator, state: float, noise: float, gain: float, observation_sd: float) -> float:
    return gain * state + observation_sd * noise


@inlined
def guided(
    rng: np.random.Generator,
    state: float,
    y: float,
    noise: float,
    normal_step: Normal,
    gain: float,
    observation_sd: float,
) -> tuple[float, float]:
    next_state, log_weight = draw_given(y / gain, observation_sd / gain, normal_step, noise)
    return next_state, log_weight - math.log(gain)


@inlined
def conditional_state(
    rng: np.random.Generator,
    previous: float,
    following: float,
    y: float,
    t: int,
    noise: float,
    theta: float,
    initial_mean: float,
    initial_sd: float,
    process_sd: float,
    gain: float,
    observation_sd: float,
) -> float:
    precision = (process_sd if t else initial_sd) ** -2
    weighted = precision * (theta * previous if t else initial_mean)
    for value, slope, sd in ((following, theta, process_sd), (y, gain, observation_sd)):
        if not math.isnan(value):
            precision += (slope / sd) ** 2
            weighted += slope * value / sd**2
    return weighted / precision + noise / math.sqrt(precision)


@inlined
def conditional_likelihood(path: Floats, theta: float, process_sd: float) -> tuple[float, float]:
    """The regression of each state on the one before. `path[0]` is from `initial`, and plays no part."""
    squares = products = 0.0
    for t in range(2, len(path)):
        squares += path[t - 1] ** 2
        products += path[t - 1] * path[t]
    return products / squares, squares / process_sd**2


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
            "conditional_state": conditional_state,
            "conditional_likelihood": conditional_likelihood,
        },
        outcome={"y": series.values[:, 0]},
        times=series.times,
        constants=settings.model_dump(),
        state_names=("x",),
    )
