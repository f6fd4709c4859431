"""Where a likelihood's gradient comes from: the model's routine, a trace of its function, or differences.

What comes from a user's code is first checked against the `log_likelihood` itself, at draws from the prior.
"""

import ctypes
import math
import weakref
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.errors import SpecError
from abcsmc.expressions.derivatives import adjoints
from abcsmc.expressions.graph import ONE
from abcsmc.models import protocol
from abcsmc.models.compiling.reachable import Reach
from abcsmc.models.model import Model
from abcsmc.models.tracing.branches import Untraceable
from abcsmc.models.tracing.likelihood import as_python, theta_symbols, trace_likelihood
from abcsmc.priors.prior import draw_prior
from abcsmc.sampling.gradients.assembly import NO_ASSEMBLY, Assembly, assemble
from abcsmc.sampling.gradients.target import DIFFERENCES, ROUTINE, TRACE

_DRAWS, _ENOUGH_DRAWS = 60, 6  # tried, and with a finite likelihood
_TRACE_TOLERANCE, _SLOPE_TOLERANCE = 1e-8, 1e-3
_STEPS = (1e-4, 1e-6, 1e-8)  # relative. A slope must match the difference at one of them
_KERNEL = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3, ctypes.c_int64)


class Source(NamedTuple):
    kind: int
    description: str
    traced: Assembly = NO_ASSEMBLY


_sources: weakref.WeakKeyDictionary[Model, dict[str, Source]] = weakref.WeakKeyDictionary()


def _summed(model: Model, routine: int) -> Callable[[Floats, Floats], float]:
    """Over the units, as Python. It is NaN where the model raises."""
    call, units = as_python(model, routine), range(len(model.definition.first_rows) - 1)

    def whole(theta: Floats, io: Floats) -> float:
        try:
            with np.errstate(all="ignore"):
                return float(sum(call(theta.copy(), io, unit) for unit in units))
        except (ArithmeticError, ValueError):
            return math.nan

    return whole


def _trial_points(model: Model, constants: Mapping[int, float]) -> Iterator[tuple[Floats, float]]:
    """Each with its log-likelihood."""
    assert model.executable.prior
    thetas, likelihood, alive = (
        draw_prior(model.executable.prior, _DRAWS, 0).theta,
        _summed(model, protocol.LOG_LIKELIHOOD),
        0,
    )
    thetas[:, list(constants)] = list(constants.values())
    for theta in thetas if model.executable.prior.dimension else thetas[:1]:
        yield theta, (value := likelihood(theta, np.empty(0)))
        if (alive := alive + math.isfinite(value)) == _ENOUGH_DRAWS:
            return


def _traced(model: Model, constants: Mapping[int, float]) -> Assembly:
    node, theta = trace_likelihood(model, constants), theta_symbols(model)
    traced = assemble({"traced": (theta, [*adjoints([(node, ONE)], theta), node])})
    kernel, out, agreed = _KERNEL(traced.address("traced")), np.zeros(len(theta) + 1), False
    for point, value in _trial_points(model, constants):
        kernel(point.ctypes.data, out.ctypes.data, traced.tables.ctypes.data, 0)
        is_compared = math.isfinite(value) or (value == -math.inf and math.isfinite(out[-1]))
        if is_compared and not math.isclose(out[-1], value, rel_tol=_TRACE_TOLERANCE, abs_tol=_TRACE_TOLERANCE):
            raise Untraceable(f"its trace gives {out[-1]:.10g} where the function gives {value:.10g}")
        agreed |= math.isfinite(value) and bool(np.isfinite(out).all())
    if not agreed:
        raise Untraceable("it has no finite value and slope at any draw from the prior, to check a trace against")
    return traced


def _check_own_gradient(model: Model, constants: Mapping[int, float]) -> None:
    """Rounding or a kink can spoil a difference at one point, so a slope is wrong if it is so at most of them."""
    likelihood, gradient = _summed(model, protocol.LOG_LIKELIHOOD), _summed(model, protocol.GRADIENT)
    points = [(theta, value) for theta, value in _trial_points(model, constants) if math.isfinite(value)]
    misses: dict[int, list[str]] = {column: [] for column in range(len(model.parameters)) if column not in constants}

    def difference(theta: Floats, column: int, share: float) -> tuple[float, float]:
        step = np.zeros(len(theta))
        step[column] = share * (abs(theta[column]) or 1.0)
        rise = likelihood(theta + step, step[:0]) - likelihood(theta - step, step[:0])
        return rise / (2 * step[column]), step[column]

    for theta, value in points:
        gradient(theta, slopes := np.zeros(len(theta)))
        for column, own in misses.items():
            tries = (difference(theta, column, share) for share in _STEPS)
            if not any(
                math.isclose(slopes[column], slope, rel_tol=_SLOPE_TOLERANCE, abs_tol=1e-14 * abs(value) / step)
                for slope, step in tries
            ):
                slope = difference(theta, column, _STEPS[1])[0]
                own.append(f"at {theta[column]:.6g} it gives {slopes[column]:.6g}, where differences give {slope:.6g}")
    for column, own in misses.items():
        if 3 * len(own) > len(points):
            raise SpecError(
                "model",
                f"`gradient` has the wrong derivative by {model.parameters[column]}: {own[0]}. It should return "
                "one for each parameter, in the order in which `log_likelihood` takes them. Mend it, or remove it.",
            )


def _find(model: Model, constants: Mapping[int, float]) -> Source:
    definition = model.definition
    if network := definition.network:
        if model.offers(protocol.GRADIENT):
            return Source(ROUTINE, "from the network's own equations")
        return Source(DIFFERENCES, f"by central differences, because {network.obstacle_to_gradient}")
    if Reach([definition.functions["log_likelihood"]]).draws_globally:
        raise SpecError(
            "model",
            "`log_likelihood` draws random numbers, so it has no gradient. Write it as `steered`, and use `gimh`.",
        )
    # Only a worker process can be stopped, so a model with a timeout is not run here.
    if model.offers(protocol.GRADIENT):
        if not definition.timeout:
            _check_own_gradient(model, constants)
        return Source(
            ROUTINE, "the model's own `gradient`" + ", checked against differences" * (not definition.timeout)
        )
    if definition.timeout or not definition.compile:
        cause = "it has a `timeout`" if definition.timeout else "it is not to be compiled"
    else:
        try:
            return Source(TRACE, "traced from `log_likelihood`, and checked against it", _traced(model, constants))
        except Untraceable as error:
            cause = str(error)
    return Source(DIFFERENCES, f"by central differences, because `log_likelihood` cannot be traced: {cause}")


def gradient_source(model: Model, constants: Mapping[int, float]) -> Source:
    """`constants` are the columns of theta that stand still, by which no slope is wanted."""
    known, key = _sources.setdefault(model, {}), repr(sorted(constants.items()))
    if key not in known:
        known[key] = _find(model, constants)
    return known[key]


def described_gradient(model: Model) -> str:
    """Empty unless something has asked for this model's gradient."""
    return next((source.description for source in _sources.get(model, {}).values()), "")
