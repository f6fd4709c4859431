"""A trained map from features to a few summaries. One compiled function serves the data and every simulation.

features -> standardised -> terms -> a linear projection -> two networks -> chosen outputs, in posterior sds

The networks are trained near the posterior, and may give a distant output the data's own summaries. So one more number
follows the summaries: the excess, which is how far the networks' inputs lie outside the box that they were trained in.
"""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Singles
from abcsmc.likelihoods.learned.density import Shape
from abcsmc.likelihoods.learned.network import DEPTH, fill_outputs, multiply
from abcsmc.likelihoods.summaries.features import Features
from abcsmc.numerics.jit import Floats, Integers, compiled, inlined, inner

WIDTH = 32  # of each hidden layer
ALONE = -1
_LINEAR_REACH, _FARTHEST = 4.0, 1e30
_EXCESS_WEIGHT = 3.0


class Terms(NamedTuple):
    """A term is a standardised feature, its size, or a product of two."""

    used: Integers
    centres: Singles
    scales: Singles
    factors: Integers
    """As (term, 2), by place in `used`. The second is ALONE for a feature itself, or the first again for its size."""


class Summariser(NamedTuple):
    features: Features
    pools: bool
    """Whether any pooled feature is used."""
    terms: Terms
    projection: Singles
    """As (term, input), and then a row of constants."""
    box: Singles
    """Each input's lower bound, and its upper one."""
    targets: Integers
    """How many each network predicts."""
    weights: Singles
    mixing: Floats
    """As (summary, target of either network)."""
    found_any: bool
    """Whether anything was seen to depend on the parameters."""


@inlined
def _squashed(value: float) -> float:
    size = min(abs(value), _FARTHEST)
    return value if size <= _LINEAR_REACH else math.copysign(_LINEAR_REACH + math.log1p(size - _LINEAR_REACH), value)


@compiled
def squashed_rows(values: Singles) -> Singles:
    """In place."""
    for n in range(len(values)):
        for i in range(values.shape[1]):
            values[n, i] = _squashed(values[n, i])
    return values


@inner
def _fill_terms(terms: Terms, gaps: Singles, standard: Singles, values: Singles) -> None:
    for i in range(len(terms.used)):
        standard[i] = _squashed((gaps[terms.used[i]] - terms.centres[i]) * terms.scales[i])
    for i in range(len(terms.factors)):
        one, other = terms.factors[i, 0], terms.factors[i, 1]
        value = standard[one]
        values[i] = value if other == ALONE else abs(value) if other == one else value * standard[other]


@compiled
def terms_of(terms: Terms, gaps: Singles) -> Singles:
    values, standard = np.empty((len(gaps), len(terms.factors)), np.float32), np.empty(len(terms.used), np.float32)
    for n in range(len(gaps)):
        _fill_terms(terms, gaps[n], standard, values[n])
    return values


@compiled
def summarise(summariser: Summariser, gaps: Singles, summaries: Floats) -> None:
    terms, (size, count) = summariser.terms, summariser.projection.shape
    standard, values = np.empty(len(terms.used), np.float32), np.empty(size, np.float32)
    inputs, units = np.empty(count, np.float32), DEPTH * WIDTH + count + 1
    room = np.empty(units + 1 + 2 * summariser.mixing.shape[1], np.float32)
    _fill_terms(terms, gaps, standard, values)
    values[-1] = 1
    multiply(values, summariser.projection.ravel(), inputs)
    excess = 0.0
    for i in range(count):
        inputs[i] = _squashed(inputs[i])
        excess += max(summariser.box[0, i] - inputs[i], inputs[i] - summariser.box[1, i], 0.0) ** 2
    for i in range(len(summaries)):
        summaries[i] = 0.0
    summaries[len(summariser.mixing)] = _EXCESS_WEIGHT * math.sqrt(excess)
    done = 0
    for network in range(len(summariser.targets)):
        targets = summariser.targets[network]
        fill_outputs(Shape(0, targets, 1, 0, WIDTH), summariser.weights[network], inputs, room)
        for i in range(len(summariser.mixing)):
            for j in range(targets):
                summaries[i] += summariser.mixing[i, done + j] * room[units + 1 + j]
        done += targets


@compiled
def summaries_of(summariser: Summariser, gaps: Singles) -> Floats:
    """Each row ends with its excess. A failed simulation's is NaN."""
    summaries = np.full((len(gaps), len(summariser.mixing) + 1), np.nan)
    for n in range(len(gaps)):
        if not math.isnan(gaps[n, 0]):
            summarise(summariser, gaps[n], summaries[n])
    return summaries


def observed_summaries(summariser: Summariser) -> Floats:
    """And then an excess of 0."""
    return summaries_of(summariser, np.zeros((1, len(summariser.features.observed)), np.float32))[0]
