"""The learned likelihood at the observed summaries: the probability of a usable simulation x the density given one."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abcsmc.arrays import Singles
from abcsmc.likelihoods.learned.density import Shape
from abcsmc.likelihoods.learned.network import DEPTH, Network, log_density_at, output_count
from abcsmc.models.model import Model
from abcsmc.models.running.runtime import Runtime
from abcsmc.numerics.jit import Floats, Integers, compiled, inner, loops_are_short
from abcsmc.sampling.likelihood import estimates, summaries_basis

_LINEAR_REACH = 4.0  # in sds. Beyond it an input grows as a logarithm, so that far simulations cannot swamp near ones
_FENCE_STEEPNESS = 200.0  # far inputs are logarithms, so a small step in one covers much of the prior


class Inputs(NamedTuple):
    """From theta to a network's inputs, which are uncorrelated and of unit spread near the posterior."""

    columns: Integers
    logged: Integers
    centre: Floats
    whitening: Floats


@inner
def _fill_inputs(scaling: Inputs, theta: Floats, work: Floats, inputs: Singles) -> None:
    loops_are_short()
    for i, column in enumerate(scaling.columns):
        work[i] = (math.log(max(theta[column], 1e-300)) if scaling.logged[i] else theta[column]) - scaling.centre[i]
    for i in range(len(inputs)):
        value = 0.0
        for j in range(len(inputs)):
            value += scaling.whitening[i, j] * work[j]
        if abs(value) > _LINEAR_REACH:
            value = math.copysign(_LINEAR_REACH + math.log1p(abs(value) - _LINEAR_REACH), value)
        inputs[i] = value


@compiled
def inputs_at(scaling: Inputs, theta: Floats) -> Singles:
    inputs, work = np.empty((len(theta), len(scaling.columns)), np.float32), np.empty(len(scaling.columns))
    for n in range(len(theta)):
        _fill_inputs(scaling, theta[n], work, inputs[n])
    return inputs


class Fits(NamedTuple):
    """Trained networks, one in each row."""

    shapes: Integers
    weights: Singles
    observed: Singles
    """The target that the data make."""
    log_jacobians: Floats
    """From the density of that target to that of the summaries."""

    def network(self, number: int, inputs: int) -> Network:
        return Network(Shape(*self.shapes[number].tolist()), inputs, self.weights[number])

    def logs(self, inputs: Singles) -> Floats:
        """At the data, as (fit, row)."""
        networks = [self.network(number, inputs.shape[1]) for number in range(len(self.shapes))]
        logs = [network.log_densities(inputs, self.observed[i : i + 1]) for i, network in enumerate(networks)]
        return np.array(logs) + self.log_jacobians[:, None] if logs else np.zeros((1, len(inputs)))

    def chosen(self, numbers: Sequence[int]) -> "Fits":
        return Fits._make(array[list(numbers)] for array in self)


class Learned(NamedTuple):
    scaling: Inputs
    densities: Fits
    probabilities: Fits
    """None of them, if every simulation was usable."""
    exploring: bool
    """To find where to simulate, one fit's word is enough. For the posterior they must agree."""
    power: float
    room: int
    """The numbers that each half of the scratch array needs."""
    fence: Singles = np.zeros((0, 2), np.float32)
    """If it has rows, each input's bounds, beyond which the likelihood falls steeply whatever the networks guess."""
    size: int = 1
    cost: int = 1
    payload_size: int = 1
    ceiling: float = math.inf

    @property
    def scratch_size(self) -> int:
        return 2 * self.room

    def resized(self, size: int) -> "Learned":
        return self

    def basis(self, model: Model) -> dict[str, Any]:
        return summaries_basis(model) | {"likelihood": "learned"}


def room_for(shapes: Sequence[Shape], inputs: int) -> int:
    return max(2 * (inputs + 1) + DEPTH * shape.width + 2 * output_count(shape) for shape in shapes)


@inner
def _pooled(fits: Fits, inputs: Singles, room: Singles, work: Floats, arithmetic: bool) -> float:
    """The log of the fits' geometric or arithmetic mean."""
    count, mean, top, total = len(fits.shapes), 0.0, -math.inf, 0.0
    for i in range(count):
        row = fits.shapes[i]
        shape = Shape(row[0], row[1], row[2], row[3], row[4])
        value = log_density_at(shape, fits.weights[i], inputs, fits.observed[i], room, work) + fits.log_jacobians[i]
        mean += value / count
        if value > top:
            total, top = total * math.exp(top - value), value
        total += math.exp(value - top)
    return top + math.log(total / count) if arithmetic else mean


@inner
def _log_fence(fence: Singles, inputs: Singles) -> float:
    loops_are_short()
    total = 0.0
    for i in range(len(fence)):
        total -= _FENCE_STEEPNESS * max(fence[i, 0] - inputs[i], inputs[i] - fence[i, 1], 0.0) ** 2
    return total


@compiled
def log_fences(fence: Singles, inputs: Singles) -> Floats:
    logs = np.empty(len(inputs))
    for n in range(len(inputs)):
        logs[n] = _log_fence(fence, inputs[n])
    return logs


@estimates(Learned)
@inner
def _estimate(learned: Learned, runtime: Runtime, payload: Floats, scratch: Floats) -> float:
    work, singles, count = (
        scratch[: learned.room],
        scratch[learned.room :].view(np.float32),
        len(learned.scaling.columns),
    )
    inputs, room = singles[:count], singles[count:]
    _fill_inputs(learned.scaling, runtime.theta, work, inputs)
    value = _pooled(learned.densities, inputs, room, work, learned.exploring)
    value += _pooled(learned.probabilities, inputs, room, work, False) + _log_fence(learned.fence, inputs)
    return learned.power * value if math.isfinite(value) else -math.inf
