"""The settings that the ABC samplers share, and the ABC kernel that they describe."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from abcsmc.errors import SpecError, suggest
from abcsmc.likelihoods.abc import distances
from abcsmc.likelihoods.abc.adjustment import adjusted
from abcsmc.likelihoods.abc.kernel import KERNELS, METRICS, OWN, REACH, UNIFORM, AbcKernel, plain_kernel, reweigh
from abcsmc.likelihoods.abc.pilot import adapted, pilot_summaries, warn_of_constants
from abcsmc.models import protocol
from abcsmc.numerics.jit import Floats, Integers
from abcsmc.options import Count, Options, Positive
from abcsmc.sampling.base import Problem, Run, Sample, needs_routine
from abcsmc.sampling.kernels.independent import draw_particles
from abcsmc.sampling.likelihood import ToleranceEstimator
from abcsmc.text import listed

_FITTED = ("scaled", "adaptive", "mahalanobis")
_PILOT_SIZE, _PILOT_PER_FEATURE = 2000, 20  # a spread is then known to 3%, and a regression is not overfitted
_SCREENED = 1000  # draws that are searched for a constant summary


class AbcSettings(Options):
    distance: Literal["euclidean", "manhattan", "scaled", "adaptive", "mahalanobis"] | None = None
    """By default the model's own, and else euclidean. The last three are learnt from pilot simulations."""
    summaries: Literal["model", "semi_automatic"] = "model"
    """Compare the model's summaries, or the parameter estimates that a pilot regression makes from them."""
    feature_degree: Annotated[Count, Field(le=4)] = 2
    """The highest power of each summary in that regression."""
    pilot_simulations: Annotated[Count, Field(ge=10)] | None = None
    """For a learnt distance or summaries. By default 2,000, or 20 for each feature if that is more."""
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


class AbcEstimator(ToleranceEstimator):
    Settings = AbcSettings
    needs = needs_routine(protocol.SUMMARISE, "a `simulate` function")

    def __init__(self, settings: AbcSettings, problem: Problem, target: float | None, kernel: str = "uniform") -> None:
        """`target` is the last tolerance, if that is known."""
        super().__init__(settings, problem)
        self.settings, self._target, self._kernel, model = settings, target or 0.0, KERNELS.index(kernel), problem.model
        self._learnt = settings.distance in _FITTED or settings.summaries == "semi_automatic"
        own = settings.distance is None and not self._learnt
        metric = "manhattan" if settings.distance == "manhattan" else "euclidean"
        if own:
            metric = "own" if model.offers(protocol.DISTANCE) else model.definition.metric
        if settings.summaries == "semi_automatic" and settings.distance in ("scaled", "adaptive"):
            raise SpecError("algorithm.distance", "semi-automatic summaries are scaled already. Leave this out.")
        one_group = metric == "own" or settings.distance == "mahalanobis" or settings.summaries != "model"
        groups = self._groups(single=one_group)
        bandwidths = np.array(settings.bandwidths or [1.0] * (groups.max() + 1), dtype=float)
        if len(bandwidths) != groups.max() + 1 or (settings.bandwidths and len(bandwidths) == 1):
            raise SpecError(
                "algorithm.bandwidths", f"give one for each of two or more groups; there are {groups.max() + 1}"
            )
        self.unfitted = plain_kernel(model, settings.group_size)._replace(
            metric=METRICS.index(metric),
            groups=groups,
            bandwidths=bandwidths,
            may_give_up=own and not settings.groups and model.binder.takes("simulate", "limit"),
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
        if not self._learnt and self.unfitted.metric != OWN:
            warn_of_constants(run, self.problem, self.unfitted.summaries(rows[:_SCREENED]))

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
        return adjusted(run, self.problem, abc, sample, self.settings.adjust) if self.settings.adjust else sample
