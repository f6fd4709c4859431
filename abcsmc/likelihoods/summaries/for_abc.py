"""ABC on learned summaries. They are trained on a pilot that closes in on the data, and are then fixed.

The pilot does not depend on the seed, so all seeds share one target. None of its simulations is in the posterior.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from abcsmc.arrays import Singles
from abcsmc.errors import SimulatorError, SpecError
from abcsmc.likelihoods.abc.estimator import AbcEstimator, AbcSettings, KernelSettings
from abcsmc.likelihoods.abc.kernel import REACH, AbcKernel, euclidean_kernel
from abcsmc.likelihoods.abc.stored import StoredAbcEstimator
from abcsmc.likelihoods.learned.training import regression
from abcsmc.likelihoods.summaries import wording
from abcsmc.likelihoods.summaries.features import Features
from abcsmc.likelihoods.summaries.ladder import MOST_RUNGS, RUNG, Ladder, climb, distances, ladder_of
from abcsmc.likelihoods.summaries.screening import targets_of
from abcsmc.likelihoods.summaries.summariser import Summariser, observed_summaries, summaries_of
from abcsmc.likelihoods.summaries.survey import (
    first_simulations,
    most_features,
    require_learnable,
    simulated_gaps,
    stored_simulations,
)
from abcsmc.likelihoods.summaries.training import is_strange, most_summaries, screen, trained
from abcsmc.machine import require_memory
from abcsmc.models.stored import Stored
from abcsmc.numerics.jit import Floats, compiled
from abcsmc.numerics.mixture import Mixture, draw_component, mixture_log_densities
from abcsmc.numerics.streams import STREAM_WORDS, derive_key, generator, rekey
from abcsmc.numerics.weights import normalise
from abcsmc.priors.prior import Prior, PriorDraws, constrain_theta, draw_prior
from abcsmc.sampling.base import Problem, Run, Sample
from abcsmc.sampling.proposals.mixture_fit import fit_mixture
from abcsmc.sampling.proposals.spread import fallback_spread

_PILOT_SIZE, _SHARE_OF_BUDGET, _FEWEST = 10_000, 0.3, 100
_SMALLEST_ROUND, _FEWEST_NEAR = 500, 1500
_CLOSEST_SHARE = 0.15  # of a round's simulations show the next where to draw
_MOVED_SHARE, _ROWS_PER_SLOPE, _HEAVIEST = 0.7, 10, 0.9
_NEAR_SHARE = 0.8  # of the latest round are near, and so are all earlier simulations that came as close
_STORED_SHARE, _MOST_STORED = 0.3, 30_000  # of the rows of a table that are trained on


@compiled
def _draws(prior: Prior, width: int, proposal: Mixture, count: int, key: int) -> tuple[Floats, Floats, Floats]:
    stream, log_density = np.empty(STREAM_WORDS, np.uint64), np.empty(count)
    points, theta = np.zeros((count, prior.dimension)), np.zeros((count, width))
    for i in range(count):
        rekey(stream, key, i)
        rng = generator(stream)
        log_density[i] = constrain_theta(prior, points[i], theta[i], rng, not draw_component(rng, proposal, points[i]))
    stream[0] = 0  # a generator does not keep its stream alive
    return points, theta, log_density


def _possible(draws: tuple[Floats, Floats, Floats]) -> PriorDraws:
    return PriorDraws(*(array[np.isfinite(draws[2])] for array in draws))


def _proposal(
    prior: Prior, summariser: Summariser, points: Floats, log_weight: Floats, gaps: Singles, key: int
) -> Mixture:
    """About the closest draws, which a regression moves most of the way to where they would have matched the data."""
    misses = summaries_of(summariser, gaps) - observed_summaries(summariser)
    count = max(_FEWEST // 2, _ROWS_PER_SLOPE * misses.shape[1], int(_CLOSEST_SHARE * len(gaps)))
    closest = np.argsort(np.linalg.norm(misses, axis=1), kind="stable")[:count]
    points, misses = points[closest], misses[closest, :-1]
    slopes, _ = regression(np.column_stack([misses, np.ones(len(points))]), points, np.ones(len(points)))
    # Flattened weights, since a few draws from the prior's share of the last proposal would outweigh all others.
    weights = normalise(np.minimum(log_weight[closest], np.quantile(log_weight[closest], _HEAVIEST)))
    moved = points - _MOVED_SHARE * misses @ slopes[:-1]
    return fit_mixture(moved, weights, fallback_spread(prior), np.random.default_rng(key))


class LearnedAbcEstimator(AbcEstimator):
    """A row has room for as many summaries as could be learned, since it is laid out before they are."""

    def __init__(
        self,
        settings: AbcSettings,
        problem: Problem,
        target: float | None,
        kernel: str = "uniform",
        *,
        closes_in: bool = True,
    ) -> None:
        """A sampler that draws only from the prior has no use for a pilot that `closes_in`."""
        if settings.distance not in (None, "euclidean", "manhattan"):
            problem_text = f"learned summaries are few, and scaled already, so {settings.distance} has no use."
            raise SpecError("algorithm.distance", f"{problem_text} Leave this out.")
        require_learnable(problem.model)
        super().__init__(settings, problem, target, kernel)
        self.unfitted = self._kernel_at(np.zeros(most_summaries(problem.prior)))
        self.payload_size, self._closes_in = self.unfitted.payload_size, closes_in
        affordable = max(_FEWEST, _SHARE_OF_BUDGET * problem.most_simulations)
        self.opening_cost = self._trained_on = settings.pilot_simulations or int(min(_PILOT_SIZE, affordable))
        if self.opening_cost < _FEWEST:
            raise SpecError("algorithm.pilot_simulations", f"summaries cannot be learned from fewer than {_FEWEST}.")
        if self.opening_cost >= problem.most_simulations:
            problem_text = f"learning the summaries takes {self.opening_cost:,} simulations, which leaves none to fit."
            raise SpecError("budget.simulations", f"{problem_text} Raise this, or lower `pilot_simulations`.")
        require_memory("algorithm.pilot_simulations", 4 * self.opening_cost * most_features(problem.model))

    def _kernel_at(self, observed: Floats, **fields: Any) -> AbcKernel:
        abc = self.unfitted
        return euclidean_kernel(observed, metric=abc.metric, size=abc.size, reports=abc.reports, **fields)

    def _train(self, run: Run, features: Features, theta: Floats, gaps: Singles, near: np.ndarray) -> Summariser:
        targets = targets_of(self.problem.prior, theta, near)
        screened = screen(features, gaps, targets, near)
        return trained(run, features, screened, gaps, targets, near, derive_key("summaries", int(near.sum())))

    def _ladder(self, run: Run, rungs: list[Summariser], near_gaps: Singles) -> Ladder:
        if not any(rung.found_any for rung in rungs):
            run.warn(wording.NOTHING_FOUND)
        if is_strange(rungs[-1].terms, near_gaps):
            run.warn(wording.STRANGE)
        return ladder_of(rungs, near_gaps, len(self.unfitted.observed))

    def _from_prior(self, run: Run, features: Features, theta: Floats, gaps: Singles) -> Ladder:
        """Without further rounds. If there are enough simulations, a second training is on the closest."""
        rungs = [self._train(run, features, theta, gaps, near := np.ones(len(theta), bool))]
        if len(theta) > 2 * _FEWEST_NEAR:
            lengths = distances(rungs[0], gaps)
            near = lengths <= np.quantile(lengths, max(_CLOSEST_SHARE, _FEWEST_NEAR / len(theta)))
            rungs.append(self._train(run, features, theta, gaps, near))
        return self._ladder(run, rungs, gaps[near])

    def _learned(self, run: Run) -> Ladder:
        prior, model, key = self.problem.prior, self.problem.model, derive_key("pilot")
        rounds = int(np.clip(self.opening_cost // _SMALLEST_ROUND, 1, MOST_RUNGS)) if self._closes_in else 1
        draws = _possible(draw_prior(prior, count := self.opening_cost // rounds, key))
        features, new = first_simulations(run, self.problem, draws.theta, np.arange(len(draws.theta)), key ^ 2)
        succeeded, log_weight = ~np.isnan(new[:, 0]), np.zeros(len(new))
        theta, gaps = draws.theta[succeeded], new[succeeded]
        if len(theta) < _FEWEST // 2:
            raise SimulatorError(
                f"{len(theta):,} of {count:,} simulations from the prior succeeded, which is too few to learn "
                "summaries from. Check the model and the prior, or raise `pilot_simulations`."
            )
        if rounds == 1:
            return self._from_prior(run, features, theta, gaps)
        rungs = [self._train(run, features, theta, gaps, near := np.ones(len(theta), bool))]
        for number in range(1, rounds):
            key, latest = derive_key("pilot", number), (draws.points[succeeded], log_weight[succeeded], new[succeeded])
            draws = _possible(
                _draws(prior, prior.width, proposal := _proposal(prior, rungs[-1], *latest, key), count, key)
            )
            log_weight = draws.log_density - mixture_log_densities(proposal, draws.points, draws.log_density)
            new = simulated_gaps(run, model, features, draws.theta, key ^ 2)
            if (succeeded := ~np.isnan(new[:, 0])).sum() < _FEWEST:
                break
            theta, gaps = np.vstack([theta, draws.theta[succeeded]]), np.vstack([gaps, new[succeeded]])
            lengths = distances(rungs[-1], gaps)
            near = lengths <= np.quantile(lengths[-succeeded.sum() :], _NEAR_SHARE)
            rungs.append(self._train(run, features, theta, gaps, near))
        return self._ladder(run, rungs, gaps[near])

    def build(self, run: Run) -> AbcKernel:
        run.announce("learning the summaries")
        ladder = self._learned(run)
        return self._kernel_at(ladder.observed[-1].copy(), summariser=ladder)

    def _adjusted(self, run: Run, abc: AbcKernel, sample: Sample) -> Sample:
        if not (far := sample.details["distance"] >= RUNG).any():
            return super()._adjusted(run, abc, sample)
        run.warn(wording.TOO_FAR + " `adjust` changed nothing." * bool(self.settings.adjust))
        summaries = np.where(far[:, None], np.nan, sample.details["summaries"])
        return replace(sample, details={**sample.details, "summaries": summaries})

    def finish(self, run: Run, likelihood: AbcKernel, rows: Floats, **fields: Any) -> Sample:
        """Without the excess, and the room that was not needed."""
        abc, count = likelihood, len(likelihood.summariser.sharpest.mixing)
        simulations = abc.simulations(rows)
        if abc.size > 1:  # a group's members are weighed again, by their summaries alone
            simulations = np.where(simulations[:, :, :1] > abc.tolerance * REACH[abc.kernel], np.inf, simulations)
        payloads = simulations[:, :, : 1 + abc.reports + count].reshape(len(rows), -1)
        rows = np.hstack([rows[:, : -abc.payload_size], payloads])
        abc = abc._replace(observed=abc.observed[:count], scales=abc.scales[:count], groups=abc.groups[:count])
        note = wording.what_was_learned(self.problem.model, count, self._trained_on)
        sample = super().finish(run, abc, rows, summary_names=wording.names_of(count), **fields)
        return replace(sample, notes=(f"{note} The tolerance is roughly in posterior sds.",))


class StoredLearnedAbcEstimator(StoredAbcEstimator, LearnedAbcEstimator):
    """Some of the table's rows train the summaries, and the others are the draws."""

    def __init__(self, settings: KernelSettings, problem: Problem, target: float | None, stored: Stored) -> None:
        count = len(stored.theta)
        share = max(_FEWEST, min(_MOST_STORED, math.floor(_STORED_SHARE * count)))
        settings = settings.model_copy(update={"pilot_simulations": settings.pilot_simulations or share})
        # At random, since a table may be sorted.
        trains = np.random.default_rng(derive_key("pilot")).permutation(count) < (settings.pilot_simulations or 0)
        others = stored._replace(theta=stored.theta[~trains], summaries=stored.summaries[~trains])
        super().__init__(settings, replace(problem, most_simulations=math.inf), target, others)
        usable = trains & np.isfinite(stored.summaries).all(axis=1)
        self._training = stored.theta[usable], stored.summaries[usable]
        if trains.all() or usable.sum() < _FEWEST // 2:
            problem_text = f"{count:,} rows are too few to learn summaries from {self._trained_on:,} and fit the rest."
            raise SpecError("model.table", f"{problem_text} Add rows, or change `pilot_simulations`.")

    def _learned(self, run: Run) -> Ladder:
        theta, outputs = self._training
        features, gaps = stored_simulations(self.problem, theta, outputs, np.arange(len(theta)))
        return self._from_prior(run, features, theta, gaps)

    def compared(self, kernel: AbcKernel, summaries: Floats) -> Floats:
        learned = np.full((len(summaries), len(kernel.observed)), np.nan)
        for row in np.flatnonzero(np.isfinite(summaries).all(axis=1)):
            climb(kernel.summariser, np.array(summaries[row]), learned[row])
        return learned
