"""Training the summaries to predict the parameters (Fearnhead and Prangle 2012; Jiang et al. 2017).

1. Screening picks the terms that depend on the parameters.
2. Ridge regressions, one for each kind of term, reduce them to a few inputs. A row's are fitted without that row.
3. One network predicts the parameters from those inputs, and another their squares and products.
4. A prediction becomes a summary only if it adds to those before it.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from abcsmc.arrays import Singles
from abcsmc.likelihoods.learned.density import Shape
from abcsmc.likelihoods.learned.fitting import Job, row_weights, train_piece
from abcsmc.likelihoods.learned.network import Network
from abcsmc.likelihoods.learned.training import BATCH, TrainingSet, regression
from abcsmc.likelihoods.learned.transforms import quadratic_features
from abcsmc.likelihoods.summaries import screening
from abcsmc.likelihoods.summaries.features import Features
from abcsmc.likelihoods.summaries.screening import SURE, Targets, p_values, passing
from abcsmc.likelihoods.summaries.summariser import ALONE, WIDTH, Summariser, Terms, squashed_rows, terms_of
from abcsmc.likelihoods.summaries.survey import FEW
from abcsmc.numerics.jit import Floats, Integers
from abcsmc.priors.prior import Prior
from abcsmc.sampling.base import Run

_MOST_TERMS, _MOST_NONLINEAR_TERMS, _FEWEST_TERMS = 1000, 200, 3  # of one kind
_FOLDS, _HELD_OUT = 4, 6
_PENALTIES = 10.0 ** np.arange(-7, 2.1, 0.5)
_AXES = 12  # the leading principal components of each kind of term are inputs too
_ROWS_PER_INPUT = 10
_FALSE_INPUTS, _PRICE = 0.2, 0.005  # useless ones to expect among the few; what all must earn for each parameter
_FAR_WEIGHT, _FAR_SHARE = 0.2, 0.05  # far rows only keep their summaries from passing for the data's
_PASSES, _STEPS = 60, (600, 4000)
_LEAST_GAINS = (0.005, 0.15)  # in the share of a target's variance that is left: for a parameter, and for a product
_LEAST_NEW = (0.01, 0.3)  # the share of a prediction's own variance that those before it must leave
_BOX_LEVELS, _BOX_MARGIN = (0.002, 0.998), 0.7  # of the near rows' inputs, and in their sds
_STRANGE = 1.5  # times as far out as any simulation


class Screened(NamedTuple):
    terms: Terms
    kinds: Integers
    """Of each term."""
    sufficient: Integers
    """The features that alone depend on the parameters, if they are a few single numbers. Otherwise empty."""
    found_any: bool


def _best(p: Floats, tests: int, most: int) -> Integers:
    """If most of a kind pass, so would the rest with more simulations."""
    passed = passing(p, tests).sum()
    return np.sort(np.argsort(p, kind="stable")[: min(most, len(p) if 2 * passed > tests else passed)])


def screen(features: Features, gaps: Singles, targets: Targets, near: np.ndarray) -> Screened:
    values, centres, scales = screening.standardised(gaps, near)
    count, tests, both = len(features.singles), features.width, targets.both
    singles, p = values[:, :count], p_values(values, both, near)
    of_sizes = p_values(np.abs(singles), both, near)
    pairs, of_pairs = screening.dependent_pairs(singles[:, : count * (count == tests)], both, near)
    sure = np.minimum(p[:count], of_sizes) < SURE / tests
    sure[pairs[of_pairs < SURE / max(1, len(pairs))]] = True
    p[:count] = screening.with_companions(p[:count], sure, singles, singles[:, sure])
    sure |= p[:count] < SURE / tests

    levels, sizes = _best(p[:count], tests, _MOST_TERMS), _best(of_sizes, tests, _MOST_NONLINEAR_TERMS)
    if sure.sum() <= FEW:
        levels = np.union1d(levels, np.flatnonzero(sure))
    pooled = [low + _best(p[low:high], high - low, _MOST_TERMS) for low, high in pairwise(features.starts)]
    if not (len(levels) or len(sizes) or any(map(len, pooled))):
        levels = np.argsort(p, kind="stable")[:_FEWEST_TERMS]
    kinds = [
        *(np.column_stack([own, np.full(len(own), ALONE)]) for own in (levels, *pooled)),
        np.column_stack([sizes, sizes]),
        pairs[_best(of_pairs, len(pairs), _MOST_NONLINEAR_TERMS)],
    ]
    factors = np.vstack(kinds).astype(np.int64)
    used = np.unique(factors[factors != ALONE])
    terms = Terms(used, centres[used], scales[used], np.where(factors == ALONE, ALONE, np.searchsorted(used, factors)))
    pools_matter = (p[count:] < SURE / max(1, len(p) - count)).any()
    is_sparse = sure.sum() <= FEW and len(np.union1d(levels, sizes)) <= 2 * sure.sum() + 2 and not pools_matter
    numbers = np.repeat(np.arange(len(kinds)), list(map(len, kinds)))
    return Screened(terms, numbers, np.flatnonzero(sure & is_sparse), bool(sure.any() or pools_matter))


class _Input(NamedTuple):
    worth: float
    slopes: Floats
    """For every term, less its mean."""
    values: Floats


def _ridge_inputs(terms: Floats, targets: Floats, near: np.ndarray) -> Iterator[_Input]:
    """Each target's prediction, with the penalty that does best across the folds, and then the principal components."""
    folds, size = np.arange(len(terms)) % _FOLDS, terms.shape[1]
    parts = [(terms[rows], targets[rows]) for rows in (near & (folds == fold) for fold in range(_FOLDS))]
    squares, products = [x.T @ x for x, _ in parts], [x.T @ y for x, y in parts]
    all_squares, all_products, count = sum(squares), sum(products), near.sum()
    errors, fits = np.zeros((len(_PENALTIES), targets.shape[1])), []
    for (x, y), own_squares, own_products in zip(parts, squares, products, strict=True):
        variances, axes = np.linalg.eigh(all_squares - own_squares)
        rotated, pulls = x @ axes, axes.T @ (all_products - own_products)
        shrinking = 1 / (variances.clip(0)[:, None] + count * _PENALTIES)
        errors += [((rotated @ (pulls * each[:, None]) - y) ** 2).sum(axis=0) for each in shrinking.T]
        fits.append((axes, pulls, shrinking))
    slopes = [axes @ (pulls * shrinking[:, errors.argmin(axis=0)]) for axes, pulls, shrinking in fits]
    predictions = np.empty(targets.shape)
    for fold, own in enumerate(slopes):
        predictions[folds == fold] = terms[folds == fold] @ own
    explained = 1 - errors.min(axis=0) / ((targets[near] ** 2).sum(axis=0) + 1e-300)
    if size > _AXES:
        for target in np.flatnonzero(explained > 4 / count):
            yield _Input(1 + explained[target], np.mean(slopes, axis=0)[:, target], predictions[:, target])
    variances, axes = np.linalg.eigh(all_squares) if size <= _AXES else (variances, axes)
    for rank in range(1, 1 + min(size, _AXES)):
        if variances[-rank] > 1e-6 * variances[-1] or rank == 1:
            yield _Input(2.0 if size <= _AXES else 1 / rank, axes[:, -rank], terms @ axes[:, -rank])


def _projected(screened: Screened, gaps: Singles, targets: Targets, near: np.ndarray) -> tuple[Singles, Singles]:
    """The projection, and the inputs that the networks are trained on."""
    terms, both = terms_of(screened.terms, gaps), targets.both.astype(float)
    means, sds = terms[near].mean(axis=0, dtype=float), terms[near].std(axis=0, dtype=float)
    sds[sds < 1e-3] = 1.0
    found = []
    for kind in np.unique(screened.kinds):
        own = screened.kinds == kind
        for each in _ridge_inputs((terms[:, own] - means[own]) / sds[own], both - both[near].mean(axis=0), near):
            slopes = np.zeros(len(own))
            slopes[own] = each.slopes / sds[own]
            found.append(each._replace(slopes=slopes))
    most = max(targets.first.shape[1], near.sum() // _ROWS_PER_INPUT)
    _, slopes, values = map(np.array, zip(*sorted(found, key=lambda each: -each.worth)[:most], strict=True))
    units = np.where((spreads := values[:, near].std(axis=1)) > 1e-6, spreads, 1.0)
    projection = np.vstack([slopes.T, -slopes @ means]) / units
    return projection.astype(np.float32, order="C"), squashed_rows((values.T / units).astype(np.float32, order="C"))


def _left(known: Floats, values: Floats) -> Floats:
    """What a low polynomial of the known columns does not explain."""
    basis = quadratic_features(known)
    if (basis.shape[1] + known.shape[1]) * _ROWS_PER_INPUT <= len(known):
        basis = np.hstack([basis, known**3])
    return regression(basis, values, np.ones(len(known)))[1]


def most_summaries(prior: Prior) -> int:
    """With the excess."""
    return 2 * len(prior.sampled) + 2


def _chosen(predictions: Floats, targets: Floats, firsts: int, luck: float) -> list[int]:
    """Summaries that follow from each other would have no density, and would count twice in a distance."""
    chosen: list[int] = []
    groups = np.split(np.arange(targets.shape[1]), [firsts])
    for candidates, least_gain, least_new in zip(groups, _LEAST_GAINS, _LEAST_NEW, strict=True):
        while len(waiting := np.setdiff1d(candidates, chosen)) and len(chosen) <= 2 * firsts:
            left = _left(predictions[:, chosen], np.hstack([predictions[:, waiting], targets[:, waiting]]))
            new, wanted = np.split(left, 2, axis=1)
            gains = (new * wanted).mean(axis=0) ** 2 / (new.var(axis=0) * wanted.var(axis=0) + 1e-300)
            gains *= new.var(axis=0) > least_new * predictions[:, waiting].var(axis=0)
            if gains.max() < least_gain + luck:
                break
            chosen.append(int(waiting[np.argmax(gains)]))
    return sorted(chosen) or [0]


def _mixing(predictions: Floats, targets: Floats, chosen: list[int]) -> Floats:
    """It whitens the errors of the chosen predictions, so that a distance between summaries is in posterior sds."""
    errors = (predictions - targets)[:, chosen]
    variances, axes = np.linalg.eigh(errors.T @ errors / len(errors))
    mixing = np.zeros((len(chosen), targets.shape[1]))
    mixing[:, chosen] = (axes / np.sqrt(np.maximum(variances, 1e-6))) @ axes.T
    return mixing


def _needed(inputs: Floats, targets: Floats) -> np.ndarray:
    """Which inputs a forward selection takes into a linear regression. Each that it does not would only add noise."""
    inputs, targets, needed = (
        inputs - inputs.mean(axis=0),
        targets - targets.mean(axis=0),
        np.zeros(inputs.shape[1], bool),
    )
    least = chdtri(targets.shape[1], _FALSE_INPUTS / len(needed)) / len(inputs)
    while not needed.all():
        lengths = (inputs**2).sum(axis=0) + 1e-9 * len(inputs)
        gains = ((inputs.T @ targets) ** 2 / ((targets**2).sum(axis=0) + 1e-300)).sum(axis=1) / lengths * ~needed
        if gains[best := np.argmax(gains)] < least and needed.any():
            break
        needed[best], axis = True, inputs[:, best] / math.sqrt(lengths[best])
        inputs, targets = (each - np.outer(axis, axis @ each) for each in (inputs, targets))
    return needed


def _networks(run: Run, inputs: Singles, targets: Targets, near: np.ndarray, key: int) -> list[Network]:
    """For the parameters, the better of one on all the inputs and one on few; and then one for their products."""
    weights, held = row_weights(near, _FAR_WEIGHT, _FAR_SHARE), np.arange(len(near)) % _HELD_OUT == 0
    needed = _needed(inputs[near].astype(float), targets.first[near].astype(float))
    sets = [TrainingSet(inputs * needed, targets.first, weights)]
    sets += [TrainingSet(inputs, own, weights) for own in targets if own.shape[1]]
    steps = int(np.clip(_PASSES * near.sum() // BATCH, *_STEPS))
    jobs = tuple(Job(Shape(0, own.targets.shape[1], 1, 0, WIDTH), i, held, steps) for i, own in enumerate(sets))
    found, scores = run.map(train_piece, len(jobs), jobs, tuple(sets), key=key)
    lean, full, *others = (Network(job.shape, len(needed), own.copy()) for job, own in zip(jobs, found, strict=True))
    for matrix in lean.matrices:
        matrix[-1 - len(needed) : -1][~needed] = 0
    return [full if scores[1] > scores[0] + _PRICE * targets.first.shape[1] else lean, *others]


def trained(
    run: Run, features: Features, screened: Screened, gaps: Singles, targets: Targets, near: np.ndarray, key: int
) -> Summariser:
    """On simulations that succeeded. The summaries are made sharpest among the `near` ones."""
    projection, inputs = _projected(screened, gaps, targets, near)
    networks = _networks(run, inputs, targets, near, key)
    outputs = [network.forward(inputs[near])[0][:, 1 : 1 + network.shape.entries] for network in networks]
    predictions, wanted, firsts = np.hstack(outputs).astype(float), targets.both[near], targets.first.shape[1]
    chosen = _chosen(predictions, wanted, firsts, inputs.shape[1] / near.sum())
    sizes = np.array([network.shape.entries for network in networks][: 1 + (chosen[-1] >= firsts)])
    mixing = np.ascontiguousarray(_mixing(predictions, wanted, chosen)[:, : sizes.sum()])
    observed = np.append(terms_of(screened.terms, np.zeros_like(gaps[:1])), np.float32(1))
    edges = np.vstack([np.quantile(inputs[near], _BOX_LEVELS, axis=0), squashed_rows(observed[None] @ projection)])
    box = np.array([edges.min(axis=0) - _BOX_MARGIN, edges.max(axis=0) + _BOX_MARGIN], np.float32)
    pools = bool(screened.terms.used[-1] >= len(features.singles))
    weights = np.array([network.weights for network in networks])
    return Summariser(features, pools, screened.terms, projection, box, sizes, weights, mixing, screened.found_any)


def is_strange(terms: Terms, gaps: Singles) -> bool:
    """Whether the data's features lie well beyond those of these simulations. A few summaries may not show that."""
    alone = np.column_stack([np.arange(len(terms.used)), np.full(len(terms.used), ALONE)])
    rows = np.vstack([gaps, np.zeros((1, gaps.shape[1]), np.float32)])
    values = terms_of(terms._replace(factors=alone), rows).astype(float)
    values = (values - values[:-1].mean(axis=0)) / np.maximum(values[:-1].std(axis=0), math.sqrt(1 / len(gaps)))
    return any(own[-1] > _STRANGE * own[:-1].max() for own in (np.abs(values).max(axis=1), (values**2).mean(axis=1)))
