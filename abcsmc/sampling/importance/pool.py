"""The draws of many rounds, each weighted against the sum of all the rounds' proposals (Cornuet et al. 2012).

A proposal that was fitted to a draw is too dense there, which would make tail draws light and the posterior narrow.
So the draws are kept in two folds. Each fold has its own proposals, which are fitted to the other fold alone.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from abcsmc.models.running.runtime import Runtime
from abcsmc.numerics.jit import Floats, Integers
from abcsmc.numerics.mixture import Mixture, prior_only
from abcsmc.numerics.weights import effective_size, log_sum, normalise, squared_gaps
from abcsmc.priors.prior import Prior
from abcsmc.sampling.kernels.independent import draw_piece
from abcsmc.sampling.likelihood import ToleranceKernel
from abcsmc.sampling.rows import LOG_PRIOR, POINT, log_proposal_density

FOLDS = 2


class Round(NamedTuple):
    proposals: tuple[Mixture, ...]
    """One for each fold."""
    each: float
    """The draws made from each."""


def least_ess(points: Floats, weights: Floats, squared_weights: Floats) -> float:
    """Of the weights and of each parameter's mean. The latter falls when only a few draws stand for a far tail."""
    squares = squared_gaps(points, weights)
    errors = squared_weights @ squares
    return float(np.min((weights @ squares)[errors > 0] / errors[errors > 0], initial=1 / squared_weights.sum()))


@dataclass(frozen=True)
class Pool:
    """It holds every draw that came within its kernel's tolerance, and no other."""

    kernel: ToleranceKernel
    rounds: tuple[Round, ...]
    rows: Floats
    origin: Integers
    """For each row, its round times `FOLDS`, plus its fold."""
    log_effort: Floats
    """For each row, the log of the density of all the draws that its fold has made."""

    @property
    def points(self) -> Floats:
        return self.rows[:, POINT : POINT + self.rounds[0].proposals[0].means.shape[1]]

    @property
    def folds(self) -> Integers:
        return self.origin % FOLDS

    @property
    def log_weights(self) -> Floats:
        """The weights sum to the evidence."""
        return self.rows[:, LOG_PRIOR] + np.log(self.kernel.hits(self.rows).mean(axis=1) / FOLDS) - self.log_effort

    @property
    def weights(self) -> Floats:
        return normalise(self.log_weights)

    @property
    def drawn(self) -> float:
        return FOLDS * sum(made.each for made in self.rounds)

    @property
    def log_evidence(self) -> float:
        return log_sum(self.log_weights)

    @property
    def evidence_variance(self) -> float:
        return max(0.0, 1 / effective_size(self.weights) - 1 / self.drawn)

    @property
    def latest(self) -> tuple[int, float]:
        """How many of the last round's draws are here, and how many it made."""
        return int(np.sum(self.origin // FOLDS == len(self.rounds) - 1)), FOLDS * self.rounds[-1].each

    def least_ess(self) -> float:
        return least_ess(self.points, weights := self.weights, weights**2) if len(self.rows) else 0.0

    def subset(self, kept: np.ndarray) -> "Pool":
        return replace(self, rows=self.rows[kept], origin=self.origin[kept], log_effort=self.log_effort[kept])

    def within(self, tolerance: float) -> "Pool":
        return replace(self.subset(self.kernel.closest(self.rows) <= tolerance), kernel=self.kernel.at(tolerance))

    def closest(self, count: int, floor: float) -> "Pool":
        """So many of the closest, with their ties and with all that lie within `floor`."""
        if count >= len(self.rows):
            return self
        return self.within(max(floor, float(np.partition(self.kernel.closest(self.rows), count - 1)[count - 1])))

    def joined(self, made: Round, rows: Floats, folds: Integers) -> "Pool":
        rounds = (*self.rounds, made)
        before = np.logaddexp(self.log_effort, _log_effort((made,), self.rows, self.folds))
        return Pool(
            self.kernel,
            rounds,
            np.concatenate([self.rows, rows]),
            np.concatenate([self.origin, FOLDS * len(self.rounds) + folds]),
            np.concatenate([before, _log_effort(rounds, rows, folds)]),
        )


def _log_effort(rounds: tuple[Round, ...], rows: Floats, folds: Integers) -> Floats:
    total = np.empty(len(rows))
    for fold in range(FOLDS):
        own, effort = rows[folds == fold], np.full(np.sum(folds == fold), -np.inf)
        for made in rounds:
            effort = np.logaddexp(effort, math.log(made.each) + log_proposal_density(made.proposals[fold], own))
        total[folds == fold] = effort
    return total


def prior_pool(prior: Prior, kernel: ToleranceKernel, rows: Floats, drawn: float) -> Pool:
    rounds, folds = (Round((prior_only(prior.dimension),) * FOLDS, drawn / FOLDS),), np.arange(len(rows)) % FOLDS
    return Pool(kernel, rounds, rows, folds, _log_effort(rounds, rows, folds))


def draw_round(
    runtime: Runtime, key: int, first: int, last: int, prior: Prior, made: Round, kernel: ToleranceKernel
) -> tuple[Floats, Integers]:
    """The rows that are kept, and their folds. The folds share one batch, so that workers wait only once a round."""
    edges = np.clip(int(made.each) * np.arange(FOLDS + 1), first, last).tolist()
    parts = [
        draw_piece(runtime, key, edges[fold], edges[fold + 1], prior, made.proposals[fold], kernel)[0]
        for fold in range(FOLDS)
    ]
    return np.concatenate(parts), np.repeat(np.arange(FOLDS), [len(part) for part in parts])
