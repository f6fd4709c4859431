"""The densities and tails of scipy.stats for compiled code. As in scipy, invalid arguments give NaN."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import register_jitable

from abcsmc.models.compiling.extensions.elementwise import OPTIONS, elementwise, jitable
from abcsmc.models.compiling.extensions.scipy_families import CONTINUOUS, DISCRETE, Family, xlogy
from abcsmc.models.compiling.extensions.vector_draws import as_reals, precision

# scipy's own allowances for rounding.
_SIMPLEX_ROUNDING, _SINGULAR_BELOW = 1e-9, 1e6 * np.finfo(float).eps
# Each tail's value below the support, and above it.
_OUTSIDE = {"cdf": (0.0, 1.0), "sf": (1.0, 0.0), "logcdf": (-math.inf, 0.0), "logsf": (0.0, -math.inf)}


def _log_density(family: Family, name: str, is_discrete: bool) -> Callable[..., float]:
    support, formula = jitable(family.support, f"{name}_support"), jitable(family.log_density, f"{name}_formula")

    def log_density(x: float, shapes: Any, scale: float) -> float:
        low, high = support(*shapes)
        if not low <= x <= high or (is_discrete and x % 1 != 0):
            return -math.inf
        return formula(*((x,) + shapes)) - math.log(scale)  # noqa: RUF005 - numba does not compile the other form

    return log_density


def _tail(family: Family, name: str, is_discrete: bool, method: str) -> Callable[..., float]:
    takes_log = method not in family.tails
    formula = jitable(family.tails[method.removeprefix("log") if takes_log else method], f"{name}_formula")
    support, (below, above) = jitable(family.support, f"{name}_support"), _OUTSIDE[method]

    def tail(x: float, shapes: Any, scale: float) -> float:
        low, high = support(*shapes)
        if x >= high:
            return above
        if x < low or (x == low and not is_discrete):
            return below
        value = formula(*((np.floor(x) if is_discrete else x,) + shapes))  # noqa: RUF005
        return math.log(value) if takes_log else value

    return tail


def _univariate(distribution: str, method: str) -> Callable[..., Any] | None:
    is_discrete, name = distribution in DISCRETE, f"{distribution}_{method}"
    family, density = (DISCRETE[distribution], "pmf") if is_discrete else (CONTINUOUS[distribution], "pdf")
    if method in (density, f"log{density}"):
        standard = jitable(_log_density(family, name, is_discrete), f"{name}_standard")
    elif method.removeprefix("log") in family.tails:
        standard = jitable(_tail(family, name, is_discrete, method), f"{name}_standard")
    else:
        return None
    valid, takes_exp = jitable(family.valid, f"{name}_valid"), method == density

    @functools.partial(jitable, name=f"{name}_placed")
    def placed(x: float, shapes: Any, loc: float, scale: float) -> float:
        z = (x - loc) / scale
        if math.isnan(z) or not (scale > 0 and valid(*shapes)):
            return math.nan
        value = standard(z, shapes, scale)
        return math.exp(value) if takes_exp else value

    shapes = [family.shapes] * bool(family.shapes)
    if is_discrete:
        call = jitable(lambda given: placed(given[0], given[1:-1], given[-1], 1.0), f"call_{name}")
        return elementwise(name, ", ".join(["k", *shapes, "loc=0.0"]), call)
    call = jitable(lambda given: placed(given[0], given[1:-2], given[-2], given[-1]), f"call_{name}")
    return elementwise(name, ", ".join(["x", *shapes, "loc=0.0, scale=1.0"]), call)


# These take one point. A model that gives them several runs as Python: see `is_on_trial` for several of length 1.
@register_jitable(**OPTIONS)
def _multivariate_normal(x: Any, mean: Any, cov: Any) -> float:
    point, centre, matrix = as_reals(x), as_reals(mean), as_reals(cov)
    count = len(centre)
    if len(point) != count or matrix.shape != (count, count):
        raise ValueError("x, mean and cov must have the same length")
    variances, axes = np.linalg.eigh(matrix)
    if not variances[0] > _SINGULAR_BELOW * variances[-1]:
        raise ValueError("the covariance must be positive definite")
    total = 0.0
    for j in range(count):
        along = 0.0
        for i in range(count):
            along += axes[i, j] * float(point[i] - centre[i])
        total -= (along * along / variances[j] + math.log(2 * math.pi * variances[j])) / 2
    return total


@register_jitable(**OPTIONS)
def _dirichlet(x: Any, alpha: Any) -> float:
    shares, shapes = as_reals(x), as_reals(alpha)
    lacks_last = len(shares) == len(shapes) - 1
    if not lacks_last and (len(shares) != len(shapes) or not abs(shares.sum() - 1) <= _SIMPLEX_ROUNDING):
        raise ValueError("x must have a share for each alpha, and they must sum to 1")
    total = math.lgamma(shapes.sum())
    for i in range(len(shapes)):
        share = float(shares[i]) if i < len(shares) else 1 - shares.sum()
        if not (shapes[i] > 0 and 0 <= share <= 1) or (share == 0 and shapes[i] < 1):
            raise ValueError("alpha must be above 0, and x from 0 to 1")
        total += xlogy(shapes[i] - 1, share) - math.lgamma(shapes[i])
    return total


@register_jitable(**OPTIONS)
def _multinomial(x: Any, n: int, p: Any) -> float:
    counts, chances = as_reals(x), as_reals(p)
    if len(counts) != len(chances):
        raise ValueError("x and p must have the same length")
    # scipy's allowance for rounding, and what numba's plain sums add to it. Before 1.18 it mended the last chance.
    if not (0 <= n < math.inf and abs(chances.sum() - 1) <= (10 + len(chances)) * precision(p)):
        return math.nan
    trials = int(n)
    total, is_possible = math.lgamma(trials + 1), counts.sum() == trials
    for i in range(len(counts)):
        chance = float(chances[i])
        if not 0 <= chance <= 1:
            return math.nan
        is_possible &= counts[i] >= 0 and counts[i] % 1 == 0
        total += xlogy(counts[i], chance) - math.lgamma(counts[i] + 1)
    return total if is_possible else -math.inf


_JOINT = {
    ("multivariate_normal", "logpdf"): _multivariate_normal,
    ("dirichlet", "logpdf"): _dirichlet,
    ("multinomial", "logpmf"): _multinomial,
}


@functools.cache
def compiled_method(distribution: str, method: str) -> Callable[..., Any] | None:
    if distribution in CONTINUOUS or distribution in DISCRETE:
        return _univariate(distribution, method)
    return _JOINT.get((distribution, method))
