"""The density that a network's outputs describe, and its gradient.

A target is some yes-or-no answers, such as whether a count is 0, and then some real values. Its density is a mixture.
Within a component each entry depends linearly on those before it: an answer through its log odds, and a value as in
a Gaussian with a full precision factor. A value that an answer has settled is NaN, and is passed over.
Networks are in single precision, in which training is twice as fast.
"""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Singles
from abcsmc.numerics.jit import Floats, compiled, hot_loop, inlined, inner, loops_are_short, spliced

_LARGEST_LOG_PRECISION = 7.0  # so that a summary without noise cannot give an infinite density
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_ONE, _TWO, _THREE = np.arange(1, 4, dtype=np.uint64)  # an unsigned index needs no test for being negative
_NEGLIGIBLE = 1e-6  # a component's share of a target, below which it is not trained on it


class Shape(NamedTuple):
    """Each component has these outputs: its log weight, the entries' locations, their log precisions, its links."""

    answers: int
    entries: int
    """The answers and the values."""
    components: int
    varying_links: int
    """1 if the links between entries are outputs, and 0 if they are the same for all parameters."""
    width: int
    """Of each hidden layer."""


def work_for(shape: Shape) -> Floats:
    return np.empty(shape.components * (4 * shape.entries + 2))


@spliced
def _links_of(shape: Shape, k: int, outputs: Singles, fixed_links: Singles) -> Singles:
    count, own = shape.entries * (shape.entries - 1) // 2, len(outputs) // shape.components
    return outputs[(k + 1) * own - count : (k + 1) * own] if shape.varying_links else fixed_links[k * count :]


@inlined
def _log_sum(logs: Floats) -> float:
    loops_are_short()
    if len(logs) == 1:
        return logs[0]
    top, total = -math.inf, 0.0
    for value in logs:
        top = max(top, value)
    for value in logs:
        total += math.exp(value - top)
    return top + math.log(total)


@inlined
def _dot(first: Singles, second: Floats, count: int) -> float:
    """In four sums, since one would wait for each addition."""
    a = b = c = d = 0.0
    for quarter in range(count // 4):
        j = np.uint64(4 * quarter)
        a += first[j] * second[j]
        b += first[j + _ONE] * second[j + _ONE]
        c += first[j + _TWO] * second[j + _TWO]
        d += first[j + _THREE] * second[j + _THREE]
    for rest in range(count - count % 4, count):
        a += first[rest] * second[rest]
    return (a + b) + (c + d)


@inner
def _pass_back(slope: float, share: float, gaps: Floats, links: Singles, pushes: Floats, to_links: Singles) -> None:
    """From one entry to its links, and to the entries before it."""
    for j in range(len(gaps)):
        to_links[j] += share * slope * gaps[j]
        pushes[j] += slope * links[j]


@inner
def log_density(shape: Shape, outputs: Singles, fixed_links: Singles, target: Singles, work: Floats) -> float:
    """`work` is left as the gradient needs it."""
    loops_are_short()
    size, count = shape.entries, shape.components
    joint, weights = work[:count], work[count : 2 * count]
    for k in range(count):
        own, links = outputs[k * (len(outputs) // count) :], _links_of(shape, k, outputs, fixed_links)
        start = 2 * count + 4 * size * k
        gaps, precisions, slopes = work[start:], work[start + size :], work[start + 2 * size :]
        total = weights[k] = own[0]
        for i in range(size):
            gaps[i] = slopes[i] = 0.0
            if math.isnan(target[i]):
                continue
            pull = _dot(links[i * (i - 1) // 2 :], gaps, i)
            if i < shape.answers:
                odds = own[1 + i] + pull
                small = math.exp(-abs(odds))
                total += target[i] * odds - max(odds, 0.0) - math.log1p(small)
                gaps[i], slopes[i] = target[i] - 0.5, target[i] - (1.0 if odds > 0 else small) / (1 + small)
            else:
                log_precision = min(own[1 + size + i], _LARGEST_LOG_PRECISION)
                precisions[i] = math.exp(log_precision)
                gaps[i] = (target[i] - own[1 + i]) * precisions[i]
                slopes[i] = -gaps[i] - pull
                total += log_precision - 0.5 * slopes[i] ** 2 - _LOG_ROOT_TWO_PI
        joint[k] = total
    return _log_sum(joint) - _log_sum(weights)


@compiled
def log_densities(shape: Shape, outputs: Singles, fixed_links: Singles, targets: Singles, work: Floats) -> Floats:
    """Of each row's target. A single target serves all rows."""
    logs = np.empty(len(outputs))
    for n in range(len(outputs)):
        logs[n] = log_density(shape, outputs[n], fixed_links, targets[n % len(targets)], work)
    return logs


@inner
def _add_gradient(
    shape: Shape, share: float, own: Singles, links: Singles, target: Singles, work: Floats, to: tuple[Singles, Singles]
) -> None:
    """One component's, to its outputs and its links. Going backwards, each entry has heard from all that use it."""
    loops_are_short()
    size, (to_own, to_links) = shape.entries, to
    gaps, precisions, slopes, pushes = work, work[size:], work[2 * size :], work[3 * size :]
    for i in range(size):
        pushes[i] = slopes[i]
    for i in range(size - 1, -1, -1):
        start, pushed = i * (i - 1) // 2, pushes[i]
        if i:
            _pass_back(slopes[i], share, gaps[:i], links[start:], pushes, to_links[start:])
        if i < shape.answers:
            to_own[1 + i] = share * slopes[i]
        elif not math.isnan(target[i]):
            to_own[1 + i] = -share * pushed * precisions[i]
            sharpening = share * (1 + pushed * gaps[i])
            to_own[1 + size + i] = sharpening if own[1 + size + i] < _LARGEST_LOG_PRECISION else min(sharpening, 0.0)


@hot_loop
def density_gradient(
    shape: Shape, outputs: Singles, fixed_links: Singles, targets: Singles, work: Floats, to: tuple[Singles, Singles]
) -> None:
    """Of the rows' summed log density, by the outputs and by the fixed links. `to` must hold zeros."""
    count, size = shape.components, shape.entries
    each, (to_outputs, to_fixed) = outputs.shape[1] // count, to
    for n in range(len(outputs)):
        row, to_row = outputs[n], to_outputs[n]
        log_total = log_density(shape, row, fixed_links, targets[n], work)
        log_weights = _log_sum(work[count : 2 * count])
        for k in range(count):
            share = math.exp(work[k] - log_weights - log_total)
            weight = math.exp(work[count + k] - log_weights)
            if max(share, weight) > _NEGLIGIBLE:
                to_row[k * each] = share - weight
            if share > _NEGLIGIBLE:
                links, own_work = _links_of(shape, k, row, fixed_links), work[2 * count + 4 * size * k :]
                own_to = to_row[k * each :], _links_of(shape, k, to_row, to_fixed)
                _add_gradient(shape, share, row[k * each :], links, targets[n], own_work, own_to)
