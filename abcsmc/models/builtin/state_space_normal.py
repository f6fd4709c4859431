"""The Gaussian pieces that the built-in state-space models share."""

import math

import numpy as np

from abcsmc.numerics.jit import inlined

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
Normal = tuple[float, float]
"""A mean and a standard deviation."""


@inlined
def log_normal(value: float, mean: float, sd: float) -> float:
    """The log density, which is -inf for a state that has overflowed. A loop computes the terms in `sd` once."""
    gap = (value - mean) * (1 / sd)
    density = -0.5 * gap * gap - (math.log(sd) + _LOG_ROOT_TWO_PI)
    return -math.inf if math.isnan(density) else density


@inlined
def draw_given(y: float, y_sd: float, law: Normal, noise: float) -> tuple[float, float]:
    """For x of that law and y ~ N(x, y_sd²): a draw of x given y, and the log density of y.

    That is the locally optimal proposal and its weight.
    """
    mean, sd = law
    spread = math.sqrt(sd * sd + y_sd * y_sd)
    share = sd / spread
    return mean + share * share * (y - mean) + share * y_sd * noise, log_normal(y, mean, spread)


@inlined
def unused_initial(rng: np.random.Generator) -> float:
    """For a model whose first step draws from the law of the first state."""
    return 0.0


@inlined
def transition(rng: np.random.Generator, state: float, noise: float, normal_step: Normal) -> float:
    return normal_step[0] + normal_step[1] * noise


@inlined
def log_transition(next_state: float, state: float, normal_step: Normal) -> float:
    return log_normal(next_state, *normal_step)
