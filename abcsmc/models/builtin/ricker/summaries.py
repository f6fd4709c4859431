"""Three sets of summaries of a series of counts. A missing count makes the mean NaN, which names its row."""

import math

import numpy as np

from abcsmc.numerics.jit import Floats, inner, model_function
from abcsmc.numerics.vector_math import fast_exp, fast_log

LAGS = 6
CHOSEN_NAMES = ("zeros", "maximum", "mean")
CANDIDATE_NAMES = ("zero_run", "zeros", "maximum", "crash_high", "crash_low", "crash_range", "turning_width", "mean")
WOOD_NAMES = (
    "mean",
    "zeros",
    *(f"autocovariance_{lag}" for lag in range(LAGS)),
    *(f"differences_{power}" for power in (1, 2, 3)),
    *(f"autoregression_{power}" for power in (1, 2)),
)
_BAND_SHARE = 0.13
_SINGULAR = 1e-10


@model_function
def chosen(values: Floats) -> tuple[float, float, float]:
    zeros, maximum, total = 0.0, 0.0, 0.0
    for value in values:
        zeros += value == 0
        maximum = max(maximum, value)
        total += value
    return zeros, maximum, total / len(values)


@inner
def _turning_point(x: Floats, y: Floats) -> float:
    """The inner value of the sorted `x` at which two joined lines fit `y` best. Without one, the first."""
    count, x_mean, y_mean = len(x), 0.0, 0.0
    for i in range(count):
        x_mean += x[i] / count
        y_mean += y[i] / count
    xx = xy = 0.0
    for i in range(count):
        xx += (x[i] - x_mean) ** 2
        xy += (x[i] - x_mean) * (y[i] - y_mean)
    # What the hinge max(x - b, 0) adds to one straight line, from sums over the points right of b.
    best, best_gain = x[0], -1.0
    right = right_x = right_y = right_xx = right_xy = 0.0
    for i in range(count - 1, 0, -1):
        across, up = x[i] - x_mean, y[i] - y_mean
        right, right_x, right_y = right + 1, right_x + across, right_y + up
        right_xx, right_xy = right_xx + across**2, right_xy + across * up
        if x[0] < x[i - 1] < x[i]:
            b = x[i - 1] - x_mean
            hinge, hinge_x = right_x - b * right, right_xx - b * right_x
            spread = hinge_x - b * hinge - hinge**2 / count - hinge_x**2 / xx
            gain = (right_xy - b * right_y - hinge_x * xy / xx) ** 2 / spread
            if gain > best_gain:
                best, best_gain = x[i - 1], gain
    return best


@model_function
def _turning_width(values: Floats, maximum: float) -> float:
    """In the plot of each log(count + 1) against the one before: the height of a band at the turning point."""
    pairs, base = np.empty(len(values) - 1), maximum + 1
    for t in range(len(pairs)):
        pairs[t] = values[t] * base + values[t + 1]
    pairs.sort()
    x, y, count = np.empty(len(pairs)), np.empty(len(pairs)), 0
    for i in range(len(pairs)):
        if i == 0 or pairs[i] > pairs[i - 1]:
            x[count], y[count] = math.log(pairs[i] // base + 1), math.log(pairs[i] % base + 1)
            count += 1
    turn, reach = _turning_point(x[:count], y[:count]), _BAND_SHARE / 2 * (x[count - 1] - x[0])
    low, high = math.inf, -math.inf
    for i in range(count):
        if abs(x[i] - turn) <= reach:
            low, high = min(low, y[i]), max(high, y[i])
    return high - low


@model_function
def candidates(values: Floats, cut_level: float) -> tuple[float, ...]:
    """Section 6.4.1 of Huang (2016). A crash is a count above `cut_level` that a zero follows."""
    zeros, maximum, mean = chosen(values)
    runs, low, high = int(values[0] == 0), math.inf, cut_level
    for t in range(len(values) - 1):
        if values[t + 1] == 0 and values[t] > 0:
            runs += 1
            if values[t] > cut_level:
                low, high = min(low, values[t]), max(high, values[t])
    low, high = math.log1p(min(low, high)), math.log1p(high)
    width = _turning_width(values, maximum) if math.isfinite(mean) else math.nan
    return zeros / max(runs, 1), zeros, maximum, high, low, high - low, width, mean


def difference_regression(observed: Floats) -> Floats:
    """The matrix that turns sorted differences into their three coefficients on the observed ones, both centred."""
    differences = np.sort(np.diff(np.nan_to_num(observed)))
    differences -= differences.mean()
    unit, powers = np.abs(differences).max() or 1.0, np.arange(1, 4)
    solver = np.linalg.pinv((differences[:, None] / unit) ** powers, rtol=_SINGULAR) / unit ** powers[:, None]
    return solver - solver.mean(axis=1, keepdims=True)


@inner
def _autoregression(values: Floats, roots: Floats) -> tuple[float, float]:
    """With u the centred count^0.3: the regression of the next u on u and u squared, or zeros if it has none."""
    for t in range(len(values)):
        roots[t] = fast_exp(0.3 * fast_log(values[t]))
    mean = 0.0
    for root in roots:
        mean += root
    mean /= len(roots)
    second = third = fourth = linear = quadratic = 0.0
    for t in range(len(values) - 1):
        u, following = roots[t] - mean, roots[t + 1] - mean
        second, third, fourth = second + u**2, third + u**3, fourth + u**4
        linear, quadratic = linear + u * following, quadratic + u**2 * following
    determinant = second * fourth - third**2
    if determinant <= _SINGULAR * second * fourth:
        return 0.0, 0.0
    return (fourth * linear - third * quadratic) / determinant, (second * quadratic - third * linear) / determinant


@model_function
def wood(values: Floats, regression: Floats) -> Floats:
    """The 13 of Wood (2010)."""
    length, summaries = len(values), np.zeros(len(WOOD_NAMES))
    zeros, _, mean = chosen(values)
    summaries[0], summaries[1] = mean, zeros
    for lag in range(LAGS):
        total = 0.0
        for t in range(length - lag):
            total += (values[t] - mean) * (values[t + lag] - mean)
        summaries[2 + lag] = total / length
    scratch = np.empty(length)
    summaries[-2], summaries[-1] = _autoregression(values, scratch)
    differences = scratch[: length - 1]
    for t in range(length - 1):
        differences[t] = values[t + 1] - values[t]
    differences.sort()
    for power in range(3):
        total = 0.0
        for t in range(length - 1):
            total += regression[power, t] * differences[t]
        summaries[2 + LAGS + power] = total
    return summaries
