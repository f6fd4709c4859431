"""The ABC likelihood: the mean, over a group of simulations, of a kernel of their distance from the data.

The payload holds each simulation of the group in turn: its distance, its reports and its summaries.
"""

import hashlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.core import types
from numba.extending import overload

from abcsmc.likelihoods.abc.energy import energy_of_rows, energy_of_sorted
from abcsmc.models import protocol
from abcsmc.models.model import Model
from abcsmc.models.running.runtime import Runtime, call, simulate_into
from abcsmc.numerics.jit import Floats, Integers, compiled, copy_few, inlined, inner, keep_out_of_line, loops_are_short
from abcsmc.sampling.likelihood import estimates, summaries_basis

METRICS = ("euclidean", "manhattan", "own", "wasserstein", "energy")
EUCLIDEAN, MANHATTAN, OWN, WASSERSTEIN, ENERGY = range(5)
KERNELS = ("uniform", "epanechnikov", "gaussian")
UNIFORM, EPANECHNIKOV, GAUSSIAN = range(3)
# How many tolerances a kernel reaches. Cut there, a Gaussian loses 0.1% of its variance.
REACH = (1.0, 1.0, 4.0)
SUMMARISERS: dict[type, Callable[..., bool]] = {}
"""For each kind of `summariser`, the function that simulates through it."""


class AbcKernel(NamedTuple):
    observed: Floats
    scales: Floats  # a summary's gap from the data is multiplied by this; 0 leaves it out
    projection: Floats  # if it has rows, they combine the powers of those gaps into the gaps compared
    groups: Integers  # the group of each gap compared
    bandwidths: Floats  # of each group, in tolerances
    metric: int = EUCLIDEAN
    kernel: int = UNIFORM
    tolerance: float = math.inf
    size: int = 1
    reports: int = 0
    may_give_up: bool = False  # the distance is the model's own, so a simulator can tell when it cannot pass
    routine: int = protocol.SUMMARISE
    step: int = protocol.SIMULATED_SUMMARIES
    ceiling: float = 0.0
    columns: int = 1  # of a sample. A single one arrives sorted
    summariser: Any = ()  # a record that makes learned summaries of the model's. Kernels without one compile none of it

    @property
    def cost(self) -> int:
        return self.size

    @property
    def payload_size(self) -> int:
        return self.size * (1 + self.reports + len(self.observed))

    @property
    def scratch_size(self) -> int:
        raw = self.reports + self.summariser.width if self.summariser else 0
        return len(self.bandwidths) + 2 * len(self.observed) + len(self.projection) + raw

    def resized(self, size: int) -> "AbcKernel":
        return self._replace(size=size)

    def at(self, tolerance: float) -> "AbcKernel":
        return self._replace(tolerance=float(tolerance))

    def simulations(self, rows: Floats) -> Floats:
        """The rows' payloads, as (row, simulation, distance then reports then summaries)."""
        return rows[:, -self.payload_size :].reshape(len(rows), self.size, self.payload_size // self.size)

    def summaries(self, rows: Floats) -> Floats:
        """Those of each row's first simulation, where it is finite."""
        first = self.simulations(rows)[:, 0]
        return first[np.isfinite(first[:, 0]), 1 + self.reports :]

    def distances(self, rows: Floats) -> Floats:
        return rows[:, -self.payload_size :: self.payload_size // self.size]

    def hits(self, rows: Floats) -> np.ndarray:
        return self.distances(rows) <= min(self.tolerance, np.finfo(float).max)

    def closest(self, rows: Floats) -> Floats:
        return self.distances(rows).min(axis=1, initial=np.inf)

    def gaps(self, summaries: Floats) -> Floats:
        """What the distance is the length of, for rows of summaries."""
        gaps = (summaries - self.observed) * self.scales
        if not len(self.projection):
            return gaps
        degree = self.projection.shape[1] // len(self.observed)
        return np.hstack([gaps**power for power in range(1, degree + 1)]) @ self.projection.T

    def basis(self, model: Model) -> dict[str, Any]:
        if self.summariser:
            learned = hashlib.sha256(self.summariser.weights.tobytes()).hexdigest()[:8]
            return self._replace(summariser=()).basis(model) | {"learned summaries": learned}
        if self.tolerance == 0 and self.metric != OWN and self.scales.all() and not len(self.projection):
            return summaries_basis(model)
        shape = [float(f"{x:.6g}") for array in (self.scales, self.projection, self.bandwidths) for x in array.flat]
        metric = (model.code_digest or model.name) if self.metric == OWN else METRICS[self.metric]
        distance = [metric, KERNELS[self.kernel], shape, self.groups.tolist()]
        return summaries_basis(model) | {"tolerance": self.tolerance, "distance": distance}


@inner
def _group_distances(abc: AbcKernel, runtime: Runtime, summaries: Floats, scratch: Floats) -> float:
    """Put each group's distance, in its own bandwidths, at the start of `scratch`. Returns the largest."""
    keep_out_of_line()
    count, groups = len(summaries), len(abc.bandwidths)
    gaps = scratch[groups : groups + count]
    if abc.metric == OWN:
        copy_few(gaps, summaries)
        copy_few(scratch[groups + count :], abc.observed)
        scratch[0] = call(runtime, protocol.DISTANCE, scratch[groups : groups + 2 * count], 0, math.inf)
        return scratch[0]
    if abc.metric == WASSERSTEIN:
        total = 0.0
        for i in range(count):
            total += abs(summaries[i] - abc.observed[i])
        scratch[0] = total / count
        return scratch[0]
    if abc.metric == ENERGY:
        if abc.columns == 1:
            scratch[0] = energy_of_sorted(summaries, abc.observed)
        else:
            scratch[0] = energy_of_rows(summaries, abc.observed, abc.columns)
        return scratch[0]
    for i in range(count):
        gaps[i] = (summaries[i] - abc.observed[i]) * abc.scales[i]
    if len(abc.projection):
        projected = scratch[groups + count : groups + count + len(abc.projection)]
        for row in range(len(projected)):
            projected[row] = 0.0
            for i in range(count):
                power = gaps[i]
                for column in range(i, abc.projection.shape[1], count):
                    projected[row] += abc.projection[row, column] * power
                    power *= gaps[i]
        gaps = projected
    for group in range(groups):
        scratch[group] = 0.0
    for i in range(len(gaps)):
        scratch[abc.groups[i]] += abs(gaps[i]) if abc.metric == MANHATTAN else gaps[i] * gaps[i]
    largest = 0.0
    for group in range(groups):
        length = scratch[group] if abc.metric == MANHATTAN else math.sqrt(scratch[group])
        scratch[group] = length / abc.bandwidths[group]
        largest = np.maximum(largest, scratch[group])
    return largest


@inlined
def _weigh(abc: AbcKernel, runtime: Runtime, summaries: Floats, scratch: Floats) -> tuple[float, float]:
    """One simulation's distance, and its kernel weight: a product over the groups, and 1 at distance 0."""
    loops_are_short()
    if abc.metric == EUCLIDEAN and len(abc.bandwidths) == 1 and not len(abc.projection):
        total = 0.0  # the usual case, spared the call
        for i in range(len(summaries)):
            total += ((summaries[i] - abc.observed[i]) * abc.scales[i]) ** 2
        distance = scratch[0] = math.sqrt(total)
    else:
        distance = _group_distances(abc, runtime, summaries, scratch)
    if not math.isfinite(distance):
        runtime.tally[protocol.NOT_FINITE] += 1
        return math.inf, 0.0
    if distance > abc.tolerance * REACH[abc.kernel]:
        return distance, 0.0
    weight = 1.0
    if abc.kernel != UNIFORM and distance > 0:
        for group in range(len(abc.bandwidths)):
            square = (scratch[group] / abc.tolerance) ** 2
            weight *= 1 - square if abc.kernel == EPANECHNIKOV else math.exp(-0.5 * square)
    return distance, weight


def _simulate(abc: AbcKernel, runtime: Runtime, io: Floats, limit: float, scratch: Floats) -> bool:
    """In compiled code: fill `io` with one simulation's reports and summaries. False if it gave none."""
    raise TypeError("_simulate can be called from compiled code only")


@overload(_simulate, jit_options={"_nrt": False, "forceinline": True})
def _simulate_by_type(abc: Any, runtime: Any, io: Any, limit: Any, scratch: Any) -> Any:
    kind = abc.types[abc.fields.index("summariser")]
    through = SUMMARISERS[kind.instance_class] if isinstance(kind, types.BaseNamedTuple) else None

    def plain(abc: Any, runtime: Any, io: Any, limit: Any, scratch: Any) -> Any:
        return simulate_into(runtime, abc.routine, io, abc.step, limit)

    def summarised(abc: Any, runtime: Any, io: Any, limit: Any, scratch: Any) -> Any:
        return through(abc.summariser, runtime, abc.routine, io, abc.step, abc.reports, scratch)  # type: ignore[misc]

    return summarised if through else plain


@estimates(AbcKernel)
@inlined
def _estimate(abc: AbcKernel, runtime: Runtime, payload: Floats, scratch: Floats) -> float:
    loops_are_short()
    limit = math.inf
    if abc.may_give_up:
        limit = 0.0
        for bandwidth in abc.bandwidths:
            limit = max(limit, bandwidth * abc.tolerance * REACH[abc.kernel])
    width = 1 + abc.reports + len(abc.observed)
    total = 0.0
    for member in range(abc.size):
        simulation = payload[member * width : (member + 1) * width]
        simulation[0] = math.inf
        if _simulate(abc, runtime, simulation[1:], limit, scratch):
            simulation[0], weight = _weigh(abc, runtime, simulation[1 + abc.reports :], scratch)
            total += weight
    if total == 0:
        return -math.inf
    return 0.0 if total == abc.size else math.log(total / abc.size)


@compiled
def reweigh(
    runtime: Runtime, key: int, first: int, last: int, simulations: Floats, abc: AbcKernel, scratch_size: int
) -> tuple[Floats]:
    """The kernel weights of simulations already made, under other settings."""
    weights, scratch = np.zeros(simulations.shape[:2]), np.empty(scratch_size)
    for i in range(len(simulations)):
        for j in range(simulations.shape[1]):
            if math.isfinite(simulations[i, j, 0]):
                weights[i, j] = _weigh(abc, runtime, simulations[i, j, 1 + abc.reports :], scratch)[1]
    return (weights,)


def euclidean_kernel(observed: Floats, **fields: Any) -> AbcKernel:
    """By default it accepts every finite simulation."""
    count = len(observed)
    return AbcKernel(
        np.array(observed), np.ones(count), np.zeros((0, 0)), np.zeros(count, np.int64), np.ones(1), **fields
    )


def plain_kernel(model: Model, group_size: int = 1) -> AbcKernel:
    return euclidean_kernel(model.observed, size=group_size, reports=len(model.definition.reports))
