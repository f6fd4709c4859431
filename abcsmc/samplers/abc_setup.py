"""The settings that the ABC samplers share, and the ABC kernel that they describe."""

from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from abcsmc.errors import SpecError, suggest
from abcsmc.likelihoods import distances
from abcsmc.likelihoods.abc_kernel import METRICS, OWN, AbcKernel, plain_kernel, reweigh
from abcsmc.models import protocol
from abcsmc.numerics.jit import Floats, Integers
from abcsmc.numerics.streams import derive_key
from abcsmc.options import Count, NonNegative, Options, Positive
from abcsmc.samplers.base import Problem, Run
from abcsmc.samplers.importance import affordable, draw_living
from abcsmc.samplers.metropolis import estimate_again
from abcsmc.samplers.particles import layout_of
from abcsmc.text import listed

Kernel = Literal["uniform", "epanechnikov", "gaussian"]
_FITTED = ("scaled", "adaptive", "mahalanobis")
_PILOT_SHARE_OF_BUDGET = 0.15
_LARGEST_REFIT = 500


def _decreasing(schedule: list[float]) -> list[float]:
    if any(later >= earlier for earlier, later in pairwise(schedule)):
        raise ValueError("each tolerance of a schedule should be smaller than the one before")
    return schedule


Tolerances = NonNegative | Annotated[list[NonNegative], Field(min_length=1), AfterValidator(_decreasing)] | None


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


class AbcSetup:
    def __init__(self, settings: AbcSettings, problem: Problem) -> None:
        self.settings, self.problem = settings, problem
        model = problem.model
        self.layout = layout_of(problem.prior)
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

    @property
    def pilot_size(self) -> int:
        if not self._learnt:
            return 0
        features = len(self.unfitted.observed) * self.settings.feature_degree * (self.settings.summaries != "model")
        return self.settings.pilot_simulations or max(2000, 20 * features)

    def fit(self, run: Run) -> AbcKernel:
        """The kernel at infinite tolerance, with its distance learnt if need be."""
        abc, settings = self.unfitted, self.settings
        if not self._learnt:
            return abc
        points, summaries, spreads = pilot_summaries(run, self.problem, self.pilot_size)
        abc = abc._replace(scales=distances.inverse(spreads))
        if settings.summaries == "semi_automatic":
            abc = abc._replace(
                projection=distances.regression_projection(abc.gaps(summaries), points, settings.feature_degree)
            )
        if settings.distance == "mahalanobis":
            whitening = distances.whitening(abc.gaps(summaries))
            abc = abc._replace(projection=whitening @ abc.projection if len(abc.projection) else whitening)
        return abc._replace(groups=np.zeros(len(abc.projection), np.int64)) if len(abc.projection) else abc

    def adapt(self, run: Run, abc: AbcKernel, rows: Floats) -> AbcKernel:
        """For `distance: adaptive`: learn the scales again, from new simulations at equally weighted `rows`."""
        count = affordable(run, min(len(rows), _LARGEST_REFIT), 10) if self.settings.distance == "adaptive" else 0
        if count < 10:
            return abc
        plain = plain_kernel(self.problem.model)
        width = self.layout.payload.start + plain.payload_size
        chosen = rows[run.rng().choice(len(rows), count, replace=False), :width]
        simulations = estimate_again(run, plain, np.ascontiguousarray(chosen))[:, self.layout.payload]
        summaries = simulations[np.isfinite(simulations[:, 0]), 1 + abc.reports :]
        return abc._replace(scales=distances.sharpened(abc.scales, summaries)) if len(summaries) >= 10 else abc

    def closest(self, abc: AbcKernel, rows: Floats) -> Floats:
        """The distance of each row's best simulation."""
        return abc.distances(rows[:, self.layout.payload]).min(axis=1, initial=np.inf)

    def measured(self, run: Run, abc: AbcKernel, rows: Floats) -> tuple[Floats, Floats]:
        """`rows` with their distances as `abc` measures them, and the kernel weight of each simulation."""
        simulations = np.ascontiguousarray(abc.simulations(rows[:, self.layout.payload]))
        measured, weights = run.map(reweigh, len(rows), abc, abc.scratch_size, rows=(simulations,))
        rows = rows.copy()
        abc.distances(rows[:, self.layout.payload])[:] = measured
        return rows, weights

    def warn_of_constant_summaries(self, run: Run, rows: Floats) -> None:
        """Given draws from the prior. A learnt distance has warned already."""
        abc = self.unfitted
        simulations = abc.simulations(rows[:1000, self.layout.payload])[:, 0]
        summaries = simulations[np.isfinite(simulations[:, 0]), 1 + abc.reports :]
        if not self._learnt and abc.metric != OWN and len(summaries) >= 100:
            _warn_of_constants(run, self.problem, distances.spreads(summaries), "says nothing about the parameters")


def _warn_of_constants(run: Run, problem: Problem, spreads: Floats, consequence: str) -> None:
    if names := [name for name, spread in zip(problem.model.summary_names, spreads, strict=True) if spread == 0]:
        run.warn(f"A summary that is constant over the prior simulations {consequence}: {listed(names)}.")


def pilot_summaries(run: Run, problem: Problem, wanted: int) -> tuple[Floats, Floats, Floats]:
    """Points from the prior, their summaries, and each summary's spread.

    The pilot does not depend on the seed, so that all seeds learn one distance and sample one posterior.
    """
    plain, layout = plain_kernel(problem.model), layout_of(problem.prior)
    count = int(min(wanted, max(10, _PILOT_SHARE_OF_BUDGET * run.simulations_left())))
    rows, _ = draw_living(run, problem.prior, plain, count, key=derive_key("pilot"))
    summaries = rows[:, layout.payload][:, 1 + plain.reports :]
    spreads = distances.spreads(summaries)
    if not spreads.any():
        raise SpecError(
            "model", f"every summary was constant in {len(rows):,} simulations, so none can tell parameters apart"
        )
    _warn_of_constants(run, problem, spreads, "is left out")
    return rows[:, layout.point], summaries, spreads
