"""A population's log abundance under one of five growth laws, with noise in each step and in each count.

The laws are those of Peters, Hosack and Hayes (2010), as Ritchie, Schechtman and Schreuder's report and code give them.
"""

import math
from typing import Literal

import numpy as np

from abcsmc.errors import InputError
from abcsmc.models.builtin.state_space_normal import Normal, draw_given, log_normal, log_transition, transition
from abcsmc.models.definition import Definition
from abcsmc.numerics.jit import inlined
from abcsmc.numerics.vector_math import fast_exp, fast_log
from abcsmc.options import Options
from abcsmc.tables.table import Table

_COEFFICIENTS = {
    "exponential": ("b0",),
    "ricker": ("b0", "b1"),
    "theta_logistic": ("b0", "b2", "b3"),
    "mate_limited": ("b0", "b1", "b4"),
    "flexible_allee": ("b5", "b6", "b7"),
}
_UNGUIDED_SHARE = 0.1
Law = tuple[bool, ...]
"""A flag for each law. Flags are compiled in, so a loop holds one law only."""


class Settings(Options):
    growth: Literal["exponential", "ricker", "theta_logistic", "mate_limited", "flexible_allee"] = "exponential"
    """The growth law, which says which of b0 to b7 are parameters."""
    observation_scale: Literal["log", "natural"] = "log"
    """Whether the observation noise is added to the log abundance or to the abundance, which may then be 0."""


@inlined
def normal_step(
    x: float,
    law: Law,
    process_sd: float,
    b0: float = 0.0,
    b1: float = 0.0,
    b2: float = 0.0,
    b3: float = 0.0,
    b4: float = 0.0,
    b5: float = 0.0,
    b6: float = 0.0,
    b7: float = 0.0,
) -> Normal:
    exponential, ricker, theta_logistic, mate_limited, _ = law
    if exponential:
        return x + b0, process_sd
    if theta_logistic:
        return x + b0 + b2 * fast_exp(b3 * x), process_sd
    size = fast_exp(x)
    if ricker:
        return x + b0 + b1 * size, process_sd
    if mate_limited:
        return 2 * x - fast_log(b4 + size) + b0 + b1 * size, process_sd
    return x + b5 + (b6 + b7 * size) * size, process_sd


@inlined
def initial(rng: np.random.Generator, x0: float) -> float:
    return x0


@inlined
def log_observation(y: float, state: float, observation_sd: float) -> float:
    return log_normal(math.log(y), state, observation_sd)


@inlined
def observe(rng: np.random.Generator, state: float, noise: float, observation_sd: float) -> float:
    return math.exp(state + observation_sd * noise)


@inlined
def guided(
    rng: np.random.Generator, state: float, y: float, noise: float, normal_step: Normal, observation_sd: float
) -> tuple[float, float]:
    return draw_given(math.log(y), observation_sd, normal_step, noise)


@inlined
def log_natural_observation(y: float, state: float, observation_sd: float) -> float:
    return log_normal(y, fast_exp(state), observation_sd)


@inlined
def observe_natural(rng: np.random.Generator, state: float, noise: float, observation_sd: float) -> float:
    return math.exp(state) + observation_sd * noise


@inlined
def guided_natural(
    rng: np.random.Generator, state: float, y: float, noise: float, normal_step: Normal, observation_sd: float
) -> tuple[float, float]:
    """Guided as if log y had the sd observation_sd / y. A share is not guided, which bounds the weights."""
    next_state = transition(rng, state, noise, normal_step)
    if y <= 2 * observation_sd:
        return next_state, log_natural_observation(y, next_state, observation_sd)
    log_y, log_y_sd = math.log(y), observation_sd / y
    drawn, log_predicted = draw_given(log_y, log_y_sd, normal_step, noise)
    if rng.random() >= _UNGUIDED_SHARE:
        next_state = drawn
    # Both parts of the proposal are taken relative to the transition's density, and summed in logs.
    pull = math.log(1 - _UNGUIDED_SHARE) + log_normal(log_y, next_state, log_y_sd) - log_predicted
    log_proposal = np.logaddexp(math.log(_UNGUIDED_SHARE), pull)
    log_weight = log_natural_observation(y, next_state, observation_sd) - log_proposal
    return next_state, -math.inf if math.isnan(log_weight) else log_weight


def define(settings: Settings, table: Table) -> Definition:
    in_logs = settings.observation_scale == "log"
    series = table.series(width=1, missing=True, even=True, minimum=0 if in_logs else None)
    abundance = series.values[:, 0]
    if in_logs and (abundance == 0).any():
        raise InputError(
            f"{table.place(int(np.argmax(abundance == 0)))}: an abundance of 0 has no logarithm. "
            "Set `observation_scale: natural` under `model`, or write NA if nothing was counted."
        )
    parameters = (*_COEFFICIENTS[settings.growth], "x0", "process_sd", "observation_sd")
    return Definition(
        parameters=parameters,
        functions={
            "initial": initial,
            "normal_step": normal_step,
            "transition": transition,
            "log_transition": log_transition,
            "log_observation": log_observation if in_logs else log_natural_observation,
            "observe": observe if in_logs else observe_natural,
            "guided": guided if in_logs else guided_natural,
        },
        outcome={"abundance": abundance},
        times=series.times,
        constants={"law": tuple(name == settings.growth for name in _COEFFICIENTS)},
        bounds={name: (0, math.inf) for name in ("b4", "process_sd", "observation_sd") if name in parameters},
        state_names=("log_abundance",),
        density_scale="log" if in_logs else "natural",
    )
