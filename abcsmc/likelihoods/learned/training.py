"""Training one network by maximum likelihood. It starts as a linear regression, and stays one if that is best."""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Singles
from abcsmc.likelihoods.learned.adam import adam_step
from abcsmc.likelihoods.learned.density import Shape, density_gradient, work_for
from abcsmc.likelihoods.learned.network import DEPTH, Network, link_count
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.weights import weighted_quantiles

BATCH = 128
_RATE, _WARM_UP = 8e-3, 30  # the rate rises over so many steps, and then falls to 0 along a cosine
_DECAY = 0.05  # of the hidden units' weights, which draws the network towards the regression
_CLIP, _NORM_MEMORY = 2.0, 0.05  # a gradient is cut to so many times the running mean of their lengths
_STRIDE, _AVERAGING = 10, 0.1  # every so many steps the average of the weights, which is what is kept, moves this far
_JUDGED = 30  # times in a whole training that the held-out rows are tried
_PATIENCE = 10  # of those without a gain, after which it stops
_MOST_HELD_OUT = 3000
_WORST_SHARE = 0.01  # of the held-out rows count as no worse than the next, so that one outlier does not decide
_RIDGE = 1e-6
_SCATTER = 0.5  # of the components' first locations and log precisions, so that they can part


class TrainingSet(NamedTuple):
    """What a network learns from."""

    inputs: Singles
    targets: Singles
    weights: Floats

    def rows(self, chosen: np.ndarray) -> "TrainingSet":
        return TrainingSet(self.inputs[chosen], self.targets[chosen], self.weights[chosen])


def regression(features: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The coefficients for each column, and the residuals. A value that is NaN is left out, and its residual is 0."""
    known, slopes = ~np.isnan(values), np.zeros((features.shape[1], values.shape[1]))
    whole = known.all(axis=0)
    for columns in (np.flatnonzero(whole), *np.flatnonzero(~whole)[:, None]):
        weighted = features.T * (weights * known[:, columns].all(axis=1))
        squares = weighted @ features + _RIDGE * np.eye(features.shape[1])
        slopes[:, columns] = np.linalg.solve(squares, weighted @ np.nan_to_num(values[:, columns]))
    return slopes, np.nan_to_num(values - features @ slopes)


def _first_network(shape: Shape, training: TrainingSet, rng: np.random.Generator) -> Network:
    network, inputs = Network(shape, training.inputs.shape[1]), training.inputs.shape[1]
    for matrix in network.matrices[:-1]:
        matrix[:] = rng.normal(size=matrix.shape) / math.sqrt(len(matrix))
        matrix[-1] = rng.normal(size=shape.width)
    answers, size, weights = shape.answers, shape.entries, training.weights / training.weights.sum()
    features = np.column_stack([training.inputs, np.ones(len(weights))])
    slopes, residuals = regression(features, training.targets[:, answers:].astype(float), training.weights)
    # Shrunk a little, by as many imagined rows as there are values.
    imagined = (size - answers) * (weights @ weights)
    covariance = (residuals.T * weights) @ residuals
    covariance += np.diag(imagined * np.diag(covariance) + _RIDGE)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    links = np.zeros((size, size))
    links[answers:, answers:] = whitening / np.diag(whitening)
    probabilities = (weights @ training.targets[:, :answers]).clip(1e-4, 1 - 1e-4)

    outputs = network.matrices[-1].reshape(len(network.matrices[-1]), shape.components, -1)
    locations, log_precisions = outputs[:, :, 1 : 1 + size], outputs[-1, :, 1 + size : 1 + 2 * size]
    locations[-inputs - 1 :, :, answers:] = slopes[:, None]
    locations[-1, :, :answers] = np.log(probabilities / (1 - probabilities))
    log_precisions[:, answers:] = np.log(np.diag(whitening))
    own_links = outputs[-1, :, 1 + 2 * size :] if shape.varying_links else network.fixed_links
    own_links.reshape(shape.components, link_count(shape))[:] = links[np.tril_indices(size, -1)]
    if shape.components > 1:
        locations[-1] += _SCATTER * rng.normal(size=log_precisions.shape) * np.exp(-log_precisions) / math.sqrt(size)
        log_precisions += _SCATTER * np.linspace(-1, 1, shape.components)[:, None] / math.sqrt(size)
    return network


def _decay_rates(network: Network) -> Singles:
    rates = Network(network.shape, network.inputs)
    for matrix in rates.matrices[:-1]:
        matrix[:-1] = _DECAY
    rates.matrices[-1][: DEPTH * network.shape.width] = _DECAY
    return rates.weights


def gradient_of(network: Network, inputs: Singles, targets: Singles, gradient: Network) -> None:
    """Of the summed log density."""
    outputs, units, slopes = network.forward(inputs)
    to_outputs = np.zeros(outputs.shape, np.float32)
    gradient.fixed_links[:] = 0
    to = to_outputs, gradient.fixed_links
    density_gradient(network.shape, outputs, network.fixed_links, targets, work_for(network.shape), to)
    network.backward(units, slopes, to_outputs, gradient)


def _score(network: Network, held_out: TrainingSet) -> float:
    logs = network.log_densities(held_out.inputs, held_out.targets)
    score = np.average(
        np.maximum(logs, weighted_quantiles(logs, held_out.weights, _WORST_SHARE)), weights=held_out.weights
    )
    return float(score) if np.isfinite(score) else -math.inf


def _order(weights: Floats, count: int, rng: np.random.Generator) -> np.ndarray:
    """Passes over the rows, each taking a row with a probability in proportion to its weight."""
    probabilities = weights / weights.max()
    passes = range(math.ceil(count / probabilities.sum()) + 1)
    return np.resize(
        np.concatenate([rng.permutation(np.flatnonzero(rng.random(len(weights)) < probabilities)) for _ in passes]),
        count,
    )


@np.errstate(all="ignore")
def train(
    shape: Shape, training: TrainingSet, held: np.ndarray, steps: int, rng: np.random.Generator
) -> tuple[Singles, float]:
    """The weights that did best on the `held` rows, and their mean log density there."""
    held_out, training = training.rows(np.flatnonzero(held)[-_MOST_HELD_OUT:]), training.rows(~held)
    network = _first_network(shape, training, rng)
    average, gradient = Network(shape, network.inputs, network.weights.copy()), Network(shape, network.inputs)
    moments, decay = np.zeros((2, len(network.weights)), np.float32), _decay_rates(network)
    best, best_score, best_step, usual = network.weights.copy(), _score(network, held_out), 0, math.inf
    interval = _STRIDE * math.ceil(steps / _JUDGED / _STRIDE)
    for step, rows in enumerate(_order(training.weights, interval * _JUDGED * BATCH, rng).reshape(-1, BATCH), 1):
        gradient_of(network, training.inputs.take(rows, axis=0), training.targets.take(rows, axis=0), gradient)
        if 0 < (length := math.sqrt(gradient.weights @ gradient.weights)) < math.inf:
            clipped = min(length, _CLIP * usual)
            usual = clipped if usual == math.inf else usual + _NORM_MEMORY * (clipped - usual)
            rate = _RATE * min(step / _WARM_UP, 0.5 + 0.5 * math.cos(math.pi * step / (interval * _JUDGED)))
            adam_step(network.weights, gradient.weights, moments, decay, step, rate, clipped / length / BATCH)
        if step % _STRIDE == 0:
            average.weights += max(_AVERAGING, 2 / (1 + step / _STRIDE)) * (network.weights - average.weights)
        if step % interval == 0:
            if (score := _score(average, held_out)) > best_score:
                best, best_score, best_step = average.weights.copy(), score, step
            elif step - best_step >= _PATIENCE * interval:
                break
    return best, best_score
