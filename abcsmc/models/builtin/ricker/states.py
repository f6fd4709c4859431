"""The Ricker model as a state-space model, whose state is log N."""

import math

import numpy as np

from abcsmc.models.builtin.ricker.paths import next_log_size
from abcsmc.numerics.jit import Floats, inlined, model_function
from abcsmc.numerics.streams import draw_key, scramble
from abcsmc.numerics.vector_math import fast_exp, fast_log, normal_pair

_LARGEST_MEAN = 2.0**53
# Below its mode the target has the transition's wide tail, which a normal proposal would not cover.
_TAIL_STRETCH = 0.2


@model_function
def draw_count(rng: np.random.Generator, mean: float) -> float:
    return float(rng.poisson(mean)) if mean < _LARGEST_MEAN else math.nan


@inlined
def initial(rng: np.random.Generator, log_r: float, sigma: float, burn_in: int) -> float:
    """A filter calls this at every step, only for the state's type. From one key, that unused loop is compiled away."""
    state, spare, key = 0.0, 0.0, scramble(np.uint64(draw_key(rng)))
    for step in range(burn_in):
        noise, spare = (spare, 0.0) if step % 2 else normal_pair(key, step // 2)
        state = next_log_size(state, math.exp(state), log_r, sigma * noise)
    return state


@inlined
def transition(rng: np.random.Generator, state: float, noise: float, log_r: float, sigma: float) -> float:
    return next_log_size(state, fast_exp(state), log_r, sigma * noise)


@inlined
def log_observation(y: float, state: float, t: int, phi: float, log_factorials: Floats) -> float:
    log_mean = state + math.log(phi)
    density = (y * log_mean if y else 0.0) - fast_exp(log_mean) - log_factorials[t]
    return -math.inf if math.isnan(density) else density


@model_function
def observe(rng: np.random.Generator, state: float, phi: float) -> float:
    return draw_count(rng, phi * math.exp(state))


@inlined
def _lambert(log_x: float) -> float:
    """Nearly the w for which w exp(w) = x: a first guess and two of Newton's steps."""
    small = fast_exp(min(log_x, 1.0))
    w = small / (1 + 0.63 * small) if log_x < 1 else log_x
    for _ in range(2):
        w *= (1 + log_x - fast_log(w)) / (1 + w)
    return w if log_x > -30 else small


@inlined
def guided(
    rng: np.random.Generator,
    state: float,
    y: float,
    t: int,
    noise: float,
    log_r: float,
    sigma: float,
    phi: float,
    log_factorials: Floats,
) -> tuple[float, float]:
    """Proposes the shock, in units of `sigma`, at its mode given `y` and with the curvature there."""
    expected, variance = next_log_size(state, fast_exp(state), log_r, 0.0), sigma * sigma
    pull = _lambert(math.log(variance * phi) + expected + variance * y)
    spread, stretched = 1 / math.sqrt(1 + pull), fast_exp(_TAIL_STRETCH * noise)
    sinh, cosh = (stretched - 1 / stretched) / 2, (stretched + 1 / stretched) / 2
    shock = sigma * y - pull / max(sigma, 1e-300) + spread * sinh / _TAIL_STRETCH
    proposed = expected + sigma * shock
    log_ratio = (noise * noise - shock * shock) / 2 + fast_log(spread * cosh)
    log_weight = log_ratio + log_observation(y, proposed, t, phi, log_factorials)
    return proposed, -math.inf if math.isnan(log_weight) else log_weight
