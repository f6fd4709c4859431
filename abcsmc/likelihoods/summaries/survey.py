"""Choosing what to keep of each output, from a first few that are held whole; and simulating those features."""

from typing import NamedTuple

import numpy as np

from abcsmc import limits
from abcsmc.arrays import Singles
from abcsmc.errors import SpecError
from abcsmc.likelihoods.learned.training import regression
from abcsmc.likelihoods.summaries.features import Features, features_for, gaps_of
from abcsmc.likelihoods.summaries.pooling import Pooling, pooling_for
from abcsmc.likelihoods.summaries.screening import SURE, p_values, standardised, targets_of, with_companions
from abcsmc.models.model import Model
from abcsmc.models.running.runtime import Runtime
from abcsmc.numerics.jit import Floats, Integers
from abcsmc.sampling.base import Problem, Run
from abcsmc.sampling.kernels.simulations import simulate_piece

FEW = 20  # numbers that can serve as summaries themselves
_MOST_SINGLES = 1000
_SURVEYED_NUMBERS, _MOST_SURVEYED, _FEWEST_SURVEYED = 40_000_000, 2000, 20
_BLOCK_NUMBERS = 1_000_000
_MOST_SAMPLE_COLUMNS = 200
_SPARSE_SHARE = 0.25


def require_learnable(model: Model) -> None:
    definition = model.definition
    if (count := len(model.observed)) > limits.LEARNED_OUTPUT:
        raise SpecError(
            "model",
            f"a simulation has {count:,} numbers, and summaries can be learned from at most {limits.LEARNED_OUTPUT:,}. "
            "Give the model a `summaries` function that returns fewer.",
        )
    if definition.compares_sample and (columns := len(definition.outcome)) > _MOST_SAMPLE_COLUMNS:
        raise SpecError(
            "data",
            f"the sample has {columns:,} columns, and summaries can be learned from at most {_MOST_SAMPLE_COLUMNS}. "
            "Choose some with `columns`, or give the model a `summaries` function.",
        )


def most_features(model: Model) -> int:
    """Roughly, for judging the memory needed."""
    return min(len(model.observed), _MOST_SINGLES) + 300


def surveyed_count(model: Model, available: int) -> int:
    return min(available, _MOST_SURVEYED, _SURVEYED_NUMBERS // len(model.observed))


def _pooling(model: Model) -> Pooling:
    definition, observed = model.definition, model.observed
    if "summaries" in definition.functions or definition.stored:
        present = np.ones((len(observed), 1), bool)
    else:
        present = ~np.isnan(definition.data).reshape(-1, len(definition.outcome))
    return pooling_for(observed, present, is_ordered=not definition.compares_sample)


def _single_p_values(gaps: Singles, targets: Singles) -> Floats:
    everyone = np.ones(len(gaps), bool)
    blocks = np.array_split(np.arange(gaps.shape[1]), 1 + gaps.size // _BLOCK_NUMBERS)
    values = np.empty_like(gaps)
    p = np.empty(gaps.shape[1])
    for block in blocks:
        own = values[:, block] = standardised(gaps[:, block], everyone)[0]
        p[block] = 2 * np.minimum(p_values(own, targets, everyone), p_values(np.abs(own), targets, everyone))
    sure = p < SURE / len(p)
    leaders = values[:, np.flatnonzero(sure)[: len(p) // 2]]
    return np.concatenate([with_companions(p[block], sure[block], values[:, block], leaders) for block in blocks])


def _weighted_sums(gaps: Singles, parameters: Singles, places: Integers) -> Singles:
    """One for each parameter. They are sufficient if the output is linear in them, with independent normal noise."""
    design, weights = np.column_stack([parameters, np.ones(len(gaps))]), np.zeros((parameters.shape[1], gaps.shape[1]))
    for block in np.array_split(places, 1 + len(gaps) * len(places) // _BLOCK_NUMBERS):
        slopes, residuals = regression(design, gaps[:, block].astype(float), np.ones(len(gaps)))
        weights[:, block] = slopes[:-1] / (residuals.var(axis=0) + 1e-6 * (slopes[:-1] ** 2).sum(axis=0) + 1e-300)
    return (weights / (np.abs(weights).max(axis=1, keepdims=True) + 1e-300)).astype(np.float32)


def survey(problem: Problem, theta: Floats, gaps: Singles) -> Features:
    """`gaps` are whole outputs less the data, at draws from the prior."""
    observed, pooling, nothing = problem.model.observed, _pooling(problem.model), np.zeros(0, np.int64)
    if problem.model.definition.compares_sample:
        return features_for(observed, pooling, nothing, nothing)
    if not (succeeded := ~np.isnan(gaps[:, 0])).all():
        theta, gaps = theta[succeeded], gaps[succeeded]
    if len(theta) < _FEWEST_SURVEYED:
        spaced = np.linspace(0, len(observed) - 1, min(len(observed), _MOST_SINGLES)).round().astype(np.int64)
        return features_for(observed, pooling, spaced, nothing)
    everyone = np.ones(len(theta), bool)
    targets = np.hstack(predicted := targets_of(problem.prior, theta, everyone))
    p = _single_p_values(gaps, targets)
    singles: Integers = np.sort(np.argsort(p, kind="stable")[:_MOST_SINGLES])
    if 0 < len(sure := np.flatnonzero(p < SURE / len(p))) <= min(FEW, _SPARSE_SHARE * len(p)):
        sparse = features_for(observed, pooling, singles, sure)
        pooled = standardised(gaps_of(sparse, gaps, observed)[:, len(singles) :], everyone)[0]
        if (p_values(pooled, targets, everyone) > SURE / max(1, pooled.shape[1])).all():
            return sparse
    sums = _weighted_sums(gaps, predicted.first, sure) if len(sure) > _MOST_SINGLES else None
    return features_for(observed, pooling, singles, nothing, sums)


def whole_gaps(outputs: Floats, observed: Floats) -> Singles:
    gaps = (outputs - observed).clip(-1e36, 1e36).astype(np.float32)
    gaps[~np.isfinite(outputs).all(axis=1)] = np.nan
    return gaps


def _gaps_piece(
    runtime: Runtime, key: int, first: int, last: int, theta: Floats, reports: int, keeping: Features | Floats
) -> tuple[Singles]:
    """From the data's features, or from the whole data. Few outputs are held at a time."""
    width = keeping.width if isinstance(keeping, Features) else len(keeping)
    size, blocks = 1 + _BLOCK_NUMBERS // width, []
    for start in range(0, max(1, len(theta)), size):
        own = theta[start : start + size]
        outputs = simulate_piece(runtime, key, first + start, first + start + len(own), own, reports + width)[0]
        outputs = outputs[:, reports:]
        blocks.append(gaps_of(keeping, outputs) if isinstance(keeping, Features) else whole_gaps(outputs, keeping))
    return (np.concatenate(blocks),)


def simulated_gaps(run: Run, model: Model, keeping: Features | Floats, theta: Floats, key: int) -> Singles:
    """A row for each row of `theta`, which is NaN if that simulation failed."""
    return run.map(_gaps_piece, len(theta), len(model.definition.reports), keeping, rows=(theta,), cost=1, key=key)[0]


class Surveyed(NamedTuple):
    features: Features
    gaps: Singles


def first_simulations(run: Run, problem: Problem, theta: Floats, may_survey: Integers, key: int) -> Surveyed:
    """At draws from the prior. The features are chosen by some of the rows that `may_survey`."""
    model, others = problem.model, np.ones(len(theta), bool)
    rows = may_survey[: surveyed_count(model, len(may_survey)) * (not model.definition.compares_sample)]
    others[rows] = False
    whole = simulated_gaps(run, model, model.observed, theta[rows], key)
    features = survey(problem, theta[rows], whole)
    gaps = np.empty((len(theta), len(features.observed)), np.float32)
    gaps[rows] = gaps_of(features, whole, model.observed)
    gaps[others] = simulated_gaps(run, model, features, theta[others], key ^ 1)
    return Surveyed(features, gaps)


def stored_simulations(problem: Problem, theta: Floats, outputs: Floats, may_survey: Integers) -> Surveyed:
    """The same, for simulations that were made elsewhere."""
    rows = may_survey[: surveyed_count(problem.model, len(may_survey))]
    features = survey(problem, theta[rows], whole_gaps(outputs[rows], problem.model.observed))
    return Surveyed(features, gaps_of(features, outputs))
