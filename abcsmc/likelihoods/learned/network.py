"""A small network in which each layer reads the inputs and all the layers before it.

Its units lie in one column: the last hidden layer first, then the others, the inputs and a constant 1. A layer reads
all that lies below it, so the outputs can be plain linear in the inputs. All weights lie in one flat array.
"""

import numpy as np

from abcsmc.arrays import Singles
from abcsmc.likelihoods.learned.density import Shape, log_densities, log_density, work_for
from abcsmc.numerics.jit import Floats, compiled, inlined, inner

DEPTH = 3
_HALF, _ONE = np.float32(0.5), np.float32(1)


def output_count(shape: Shape) -> int:
    return shape.components * (1 + 2 * shape.entries + shape.varying_links * link_count(shape))


def link_count(shape: Shape) -> int:
    return shape.entries * (shape.entries - 1) // 2


def _matrix_shapes(shape: Shape, inputs: int) -> list[tuple[int, int]]:
    widths = [shape.width] * DEPTH + [output_count(shape)]
    return [(layer * shape.width + inputs + 1, width) for layer, width in enumerate(widths)]


def weight_count(shape: Shape, inputs: int) -> int:
    fixed_links = (1 - shape.varying_links) * shape.components * link_count(shape)
    return sum(rows * columns for rows, columns in _matrix_shapes(shape, inputs)) + fixed_links


@inlined
def _activation(x: float) -> tuple[float, float]:
    """A smooth ramp that needs no exponential, and its slope."""
    root = _ONE / np.sqrt(_ONE + x * x)
    gate = _HALF + _HALF * x * root
    return x * gate, gate + _HALF * x * root * root * root


@compiled
def _activate(units: Singles, slopes: Singles) -> None:
    for i in range(len(units)):
        units[i], slopes[i] = _activation(units[i])


class Network:
    """Views of a flat array of weights, or of their gradient, and the passes over a batch."""

    def __init__(self, shape: Shape, inputs: int, weights: Singles | None = None) -> None:
        self.shape, self.inputs = shape, inputs
        self.weights = np.zeros(weight_count(shape, inputs), np.float32) if weights is None else weights
        self.matrices, start = [], 0
        for rows, columns in _matrix_shapes(shape, inputs):
            self.matrices.append(self.weights[start : start + rows * columns].reshape(rows, columns))
            start += rows * columns
        self.fixed_links = self.weights[start:]

    def forward(self, inputs: Singles) -> tuple[Singles, Singles, Singles]:
        """The outputs as (row, output), and the units and their slopes as (unit, row)."""
        width, top = self.shape.width, DEPTH * self.shape.width
        units, slopes = (np.empty((size, len(inputs)), np.float32) for size in (top + self.inputs + 1, top))
        units[top:-1], units[-1] = inputs.T, 1
        for matrix in self.matrices[:-1]:
            np.matmul(matrix.T, units[top:], out=units[top - width : top])
            _activate(units[top - width : top].ravel(), slopes[top - width : top].ravel())
            top -= width
        return units.T @ self.matrices[-1], units, slopes

    def backward(self, units: Singles, slopes: Singles, to_outputs: Singles, gradient: "Network") -> None:
        width, hidden = self.shape.width, len(slopes)
        np.matmul(units, to_outputs, out=gradient.matrices[-1])
        to_units = self.matrices[-1][:hidden] @ to_outputs.T
        for layer in reversed(range(DEPTH)):
            top = hidden - layer * width
            to_sums = to_units[top - width : top] * slopes[top - width : top]
            np.matmul(units[top:], to_sums.T, out=gradient.matrices[layer])
            if layer:
                to_units[top:] += self.matrices[layer][: hidden - top] @ to_sums

    def log_densities(self, inputs: Singles, targets: Singles) -> Floats:
        return log_densities(self.shape, self.forward(inputs)[0], self.fixed_links, targets, work_for(self.shape))


@inner
def multiply(units: Singles, weights: Singles, sums: Singles) -> None:
    """Four rows at a time, so that the sums are stored less often."""
    size, whole = len(sums), len(units) - len(units) % 4
    for j in range(size):
        sums[j] = 0
    for i in range(0, whole, 4):
        a, b, c, d = units[i], units[i + 1], units[i + 2], units[i + 3]
        first, second = weights[i * size :], weights[(i + 1) * size :]
        third, fourth = weights[(i + 2) * size :], weights[(i + 3) * size :]
        for j in range(size):
            sums[j] += a * first[j] + b * second[j] + c * third[j] + d * fourth[j]
    for i in range(whole, len(units)):
        a, first = units[i], weights[i * size :]
        for j in range(size):
            sums[j] += a * first[j]


@inlined
def fill_outputs(shape: Shape, weights: Singles, inputs: Singles, room: Singles) -> tuple[int, int, int]:
    """`Network.forward` for one row. Returns where the outputs begin and end in `room`, and where the links begin."""
    top, start = DEPTH * shape.width, 0
    units = room[: top + len(inputs) + 1]
    for i in range(len(inputs)):
        units[top + i] = inputs[i]
    units[-1] = 1
    for _ in range(DEPTH):
        layer = units[top - shape.width : top]
        multiply(units[top:], weights[start:], layer)
        for j in range(len(layer)):
            layer[j] = _activation(layer[j])[0]
        start += (len(units) - top) * shape.width
        top -= shape.width
    links = shape.varying_links * (shape.entries * (shape.entries - 1) // 2)
    outputs = room[len(units) : len(units) + shape.components * (1 + 2 * shape.entries + links)]
    multiply(units, weights[start:], outputs)
    return len(units), len(units) + len(outputs), start + len(units) * len(outputs)


@inner
def log_density_at(
    shape: Shape, weights: Singles, inputs: Singles, target: Singles, room: Singles, work: Floats
) -> float:
    """`Network.log_densities` for one row, for a sampler's compiled loop. `room` holds the units and the outputs."""
    first, last, links = fill_outputs(shape, weights, inputs, room)
    return log_density(shape, room[first:last], weights[links:], target, work)
