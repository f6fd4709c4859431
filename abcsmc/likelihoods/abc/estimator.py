"""The settings that the ABC samplers share, and the ABC kernel that they describe."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from abcsmc.errors import SpecError, suggest
from abcsmc.likelihoods.abc import distances
from abcsmc.likelihoods.abc.adjustment import adjusted
from abcsmc.likelihoods.abc.exchangeability import doubt_of_order
from abcsmc.likelihoods.abc.kernel import KERNELS, METRICS, OWN, REACH, UNIFORM, AbcKernel, plain_kernel, reweigh
from abcsmc.likelihoods.abc.pilot import adapted, pilot_summaries, warn_of_constants
from abcsmc.models import protocol
from abcsmc.models.definition import Definition
from abcsmc.numerics.jit import Floats, Integers
from abcsmc.options import Count, Options, Positive
from abcsmc.sampling.base import Problem, Run, Sample, needs_routine
from abcsmc.sampling.kernels.independent import draw_particles
from abcsmc.sampling.likelihood import ToleranceEstimator
from abcsmc.sampling.rows import layout_of
from abcsmc.text import listed

_FITTED = ("scaled", "adaptive", "mahalanobis")
_OF_SAMPLES = ("wasserstein", "energy")
_PILOT_SIZE, _PILOT_PER_FEATURE = 2000, 20  # a spread is then known to 3%, and a regression is not overfitted
_SCREENED = 1000  # draws that are searched for a constant summary


class AbcSettings(Options):
    distance: Literal["euclidean", "manhattan", "scaled", "adaptive", "mahalanobis", "wasserstein", "energy"] | None = (
        None
    )
    """By default the model's own, and else euclidean, or wasserstein for a sample, which energy compares too.
    Scaled, adaptive and mahalanobis are learnt from pilot simulations."""
    summaries: Literal["model", "semi_automatic", "learned"] = "model"
    """Compare the model's summaries, or the parameter estimates that a pilot regression makes from them, or a few
    that a network learns from up to 100,000 raw numbers."""
    feature_degree: Annotated[Count, Field(le=4)] = 2
    """The highest power of each summary in that regression."""
    pilot_simulations: Annotated[Count, Field(ge=10)] | None = None
    """For a learnt distance or summaries. By default 2,000, or 20 for each feature if that is more.
    For `summaries: learned`, 10,000, or 30% of the budget if that is less."""
    groups: list[list[Count | str]] | None = None
    """For a product kernel: the summaries in each group, by name or number. By default the model's."""
    bandwidths: list[Positive] | None = None
    """Each group's bandwidth, in tolerances. By default 1."""
    group_size: Count = 1
    """Simulations for each parameter value."""
    adjust: Literal["linear", "heteroscedastic"] | None = None
    """Correct the draws by a local regression on their summaries: its centre, or its spread as well."""


class KernelSettings(AbcSettings):
    kernel: Literal["uniform", "epanechnikov", "gaussian"] = "uniform"
    """How a simulation's weight falls with its distance."""


def _check_sample(settings: AbcSettings, metric: str, definition: Definition) -> None:
    if metric in _OF_SAMPLES and not definition.is_sample:
        problem = f"{metric} compares samples. If the rows have no order, set `sample: true` under `data`."
        raise SpecError("algorithm.distance", problem)
    if metric in _OF_SAMPLES and (not definition.compares_sample or settings.summaries != "model"):
        problem = f"{metric} compares the samples themselves, and not `summaries` of them. Remove one of the two."
        raise SpecError("algorithm.distance", problem)
    if not definition.compares_sample or definition.sorts_sample or settings.summaries == "learned":
        return
    several = f"a sample of several columns ({listed(list(definition.outcome))})"
    if metric not in ("energy", "own"):
        key = "summaries" if settings.summaries != "model" else "distance"
        problem = f"{getattr(settings, key) or metric} cannot compare {several}."
        remedy = "Use `distance: energy` or `summaries: learned`, or choose one with `columns` under `data`."
        raise SpecError(f"algorithm.{key}", f"{problem} {remedy}")
    if settings.adjust:
        raise SpecError("algorithm.adjust", f"{several} has no summaries to regress on. Leave this out.")


class AbcEstimator(ToleranceEstimator):
    Settings = AbcSettings
    needs = needs_routine(protocol.SUMMARISE, "a `simulate` function")

    def __init__(self, settings: AbcSettings, problem: Problem, target: float | None, kernel: str = "uniform") -> None:
        """`target` is the last tolerance, if that is known."""
        super().__init__(settings, problem)
        self.settings, self._target, self._kernel, model = settings, target or 0.0, KERNELS.index(kernel), problem.model
        self._learnt = settings.distance in _FITTED or settings.summaries != "model"
        own = settings.distance is None and not self._learnt
        metric: str = settings.distance if settings.distance and settings.distance in METRICS else "euclidean"
        if own:
            usual = "wasserstein" if model.definition.compares_sample else model.definition.metric
            metric = "own" if model.offers(protocol.DISTANCE) else usual
        _check_sample(settings, metric, model.definition)
        # An exact match gives the right posterior in any order, and a regression compares no rows.
        self._order_matters = metric != "own" and target != 0 and settings.summaries == "model"
        if settings.summaries == "semi_automatic" and settings.distance in ("scaled", "adaptive"):
            raise SpecError("algorithm.distance", "semi-automatic summaries are scaled already. Leave this out.")
        one_group = (
            metric in ("own", *_OF_SAMPLES) or settings.distance == "mahalanobis" or settings.summaries != "model"
        )
        groups = self._groups(single=one_group)
        bandwidths = np.array(settings.bandwidths or [1.0] * (groups.max() + 1), dtype=float)
        if len(bandwidths) != groups.max() + 1 or (settings.bandwidths and len(bandwidths) == 1):
            raise SpecError(
                "algorithm.bandwidths", f"give one for each of two or more groups; there are {groups.max() + 1}"
            )
        is_sample = model.definition.compares_sample
        self.unfitted = plain_kernel(model, settings.group_size)._replace(
            metric=METRICS.index(metric),
            groups=groups,
            bandwidths=bandwidths,
            may_give_up=own and not (settings.groups or is_sample) and model.binder.takes("simulate", "limit"),
            columns=len(model.definition.outcome) if is_sample else 1,
        )
        self.reach, self.rough_cost = REACH[self._kernel], settings.group_size
        self.payload_size = self.unfitted.payload_size
        features = len(model.observed) * settings.feature_degree * (settings.summaries != "model")
        self.opening_cost = self._learnt * (
            settings.pilot_simulations or max(_PILOT_SIZE, _PILOT_PER_FEATURE * features)
        )

    def _groups(self, *, single: bool) -> Integers:
        model, given = self.problem.model, self.settings.groups
        names = model.summary_names
        if not given:
            return np.array((not single and model.definition.groups) or [0] * len(names), np.int64)
        if single:
            raise SpecError(
                "algorithm.groups",
                "groups need the model's summaries, and distance: euclidean, manhattan, scaled or adaptive",
            )
        groups = np.full(len(names), -1)
        for group, members in enumerate(given):
            for member in members:
                if member not in names and not (isinstance(member, int) and member <= len(names)):
                    raise SpecError(
                        "algorithm.groups", f"there is no summary {member!r}. {suggest(member, names[:30])}"
                    )
                groups[member - 1 if isinstance(member, int) else names.index(member)] = group
        if (groups < 0).any() or sum(map(len, given)) != len(names) or not all(given):
            raise SpecError("algorithm.groups", f"each of the {len(names)} summaries must be in exactly one group")
        return groups

    def pilot(self, run: Run) -> tuple[Floats, Floats, Floats]:
        return pilot_summaries(run, self.problem, self.opening_cost)

    def draw(self, run: Run, kernel: AbcKernel, first: int, count: int) -> Floats:
        return draw_particles(run, self.problem.prior, kernel, count)

    def build(self, run: Run) -> AbcKernel:
        abc, settings = self.unfitted, self.settings
        if not self._learnt:
            return abc
        points, summaries, spreads = self.pilot(run)
        abc = abc._replace(scales=distances.inverse(spreads))
        if settings.distance == "adaptive":
            return adapted(run, self.problem, abc, points, summaries, self.opening_cost // 2, self._target)
        if settings.summaries == "semi_automatic":
            abc = abc._replace(
                projection=distances.regression_projection(abc.gaps(summaries), points, settings.feature_degree)
            )
        if settings.distance == "mahalanobis":
            whitening = distances.whitening(abc.gaps(summaries))
            abc = abc._replace(projection=whitening @ abc.projection if len(abc.projection) else whitening)
        return abc._replace(groups=np.zeros(len(abc.projection), np.int64)) if len(abc.projection) else abc

    def _notes(self, abc: AbcKernel) -> tuple[str, ...]:
        """A tolerance means little without the weights that were learnt for its distance."""
        if self.settings.distance not in ("scaled", "adaptive"):
            return ()
        weights = [
            f"{name} by {scale:.3g}" for name, scale in zip(self.problem.model.summary_names, abc.scales, strict=True)
        ]
        return (f"The distance multiplies the gap in {listed(weights)}.",)

    def screen(self, run: Run, rows: Floats) -> None:
        rows, prior, definition = rows[:_SCREENED], self.problem.prior, self.problem.model.definition
        summaries = self.unfitted.summaries(rows)
        # The smallest of a sample of counts is 0 in most simulations, which is no fault.
        if not self._learnt and self.unfitted.metric != OWN and not definition.compares_sample:
            warn_of_constants(run, self.problem, summaries)
        theta = rows[np.isfinite(self.unfitted.distances(rows)[:, 0]), layout_of(prior).theta]
        if self._order_matters and (doubt := doubt_of_order(definition, summaries, theta)):
            run.warn(doubt)

    def for_chains(self, likelihood: AbcKernel) -> AbcKernel:
        return likelihood._replace(kernel=self._kernel)

    def without_pilot(self, run: Run) -> AbcKernel:
        return super().without_pilot(run).at(self._target)

    def _weights(self, run: Run, abc: AbcKernel, rows: Floats) -> Floats:
        """The kernel weight of each row's simulations."""
        if abc.kernel == UNIFORM:
            return abc.hits(rows)
        return run.map(reweigh, len(rows), abc, abc.scratch_size, rows=(abc.simulations(rows).copy(),))[0]

    def smoothed(self, run: Run, kernel: AbcKernel, rows: Floats) -> tuple[AbcKernel, Floats]:
        abc = self.for_chains(kernel).at(kernel.tolerance / self.reach)
        return abc, self._weights(run, abc, rows).mean(axis=1)

    def finish(self, run: Run, likelihood: AbcKernel, rows: Floats, **fields: Any) -> Sample:
        """Each row is stored with one of its simulations, drawn in proportion to the kernel."""
        abc, chosen = likelihood, np.zeros(len(rows), np.int64)
        if abc.size > 1:
            weights = self._weights(run, abc, rows)
            chosen = np.argmax(weights / run.rng().exponential(size=weights.shape), axis=1)
        simulations = abc.simulations(rows)[np.arange(len(rows)), chosen]
        sample = replace(
            super().finish(run, abc, rows, **fields),
            reports={name: simulations[:, 1 + i] for i, name in enumerate(self.problem.model.definition.reports)},
            details={"distance": simulations[:, 0], "summaries": simulations[:, 1 + abc.reports :]},
            tolerance=abc.tolerance,
            notes=self._notes(abc),
        )
        return self._adjusted(run, abc, sample)

    def _adjusted(self, run: Run, abc: AbcKernel, sample: Sample) -> Sample:
        return adjusted(run, self.problem, abc, sample, self.settings.adjust) if self.settings.adjust else sample
