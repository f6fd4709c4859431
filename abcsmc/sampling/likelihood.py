"""All that the samplers know of a likelihood.

A `Likelihood` is a NamedTuple of numbers, with one `inner` function registered by `@estimates`. A kernel that calls
`estimate` is compiled once for each kind of record. An `Estimator` makes the record from a spec's settings, and
turns the last rows into the sample that is stored.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from numba.extending import overload

from abcsmc.models.model import Model
from abcsmc.models.running.runtime import Runtime
from abcsmc.models.user.summary_probe import summaries_of_other_data
from abcsmc.numerics.jit import Floats, Function
from abcsmc.options import Count, Options
from abcsmc.sampling.base import Needs, Problem, Run, Sample
from abcsmc.sampling.rows import LOG_LIKELIHOOD, LOG_PRIOR, layout_of

_ESTIMATORS: dict[type, Callable[..., float]] = {}
_UNIT_ESTIMATORS: dict[type, Callable[..., float]] = {}


class Likelihood(Protocol):
    @property
    def size(self) -> int:
        """What makes the estimate less noisy: simulations in a group, or a filter's particles."""

    @property
    def cost(self) -> int:
        """The simulations that one estimate counts as."""

    @property
    def payload_size(self) -> int:
        """How many numbers stay with a particle. The first is 0 for a new particle, and else the old one's."""

    @property
    def scratch_size(self) -> int: ...

    @property
    def ceiling(self) -> float:
        """The largest log estimate possible, which lets a move be rejected without simulating."""

    def resized(self, size: int) -> Self: ...

    def basis(self, model: Model) -> dict[str, Any]:
        """What the estimate is the probability of. Evidences can be compared only where this is the same."""


def estimate(likelihood: Any, runtime: Runtime, payload: Floats, scratch: Floats) -> float:
    """In compiled code: the log of an estimate at `runtime.theta`, drawn from `runtime.stream`. Never NaN."""
    raise TypeError("estimate can be called from compiled code only")


def estimates(record: type, registry: dict[type, Any] = _ESTIMATORS) -> Callable[[Function], Function]:
    return lambda function: registry.setdefault(record, function)


@overload(estimate, jit_options={"_nrt": False, "forceinline": True})
def _estimate(likelihood: Any, runtime: Any, payload: Any, scratch: Any) -> Any:
    function = _ESTIMATORS[likelihood.instance_class]

    def dispatch(likelihood: Any, runtime: Any, payload: Any, scratch: Any) -> Any:
        return function(likelihood, runtime, payload, scratch)

    return dispatch


def estimate_unit(likelihood: Any, runtime: Runtime, unit: int, payload: Floats, scratch: Floats) -> float:
    """In compiled code: one unit's term of a panel's `estimate`, at a cost that does not depend on the other units.

    If it is random, it is settled by the key in `payload[unit]`. It counts no simulation, and may rekey the stream.
    """
    raise TypeError("estimate_unit can be called from compiled code only")


def estimates_unit(record: type) -> Callable[[Function], Function]:
    return estimates(record, _UNIT_ESTIMATORS)


@overload(estimate_unit, jit_options={"_nrt": False, "forceinline": True})
def _estimate_unit(likelihood: Any, runtime: Any, unit: Any, payload: Any, scratch: Any) -> Any:
    function = _UNIT_ESTIMATORS[likelihood.instance_class]

    def dispatch(likelihood: Any, runtime: Any, unit: Any, payload: Any, scratch: Any) -> Any:
        return function(likelihood, runtime, unit, payload, scratch)

    return dispatch


def exact_match_basis(statistic: Floats | str) -> dict[str, Any]:
    """The basis of the probability of some summaries, or of the whole `data`."""
    return {"summaries": statistic if isinstance(statistic, str) else [float(f"{x:.12g}") for x in statistic]}


def summaries_basis(model: Model) -> dict[str, Any]:
    if model.definition.compares_sample:
        # Every order of the rows matches, so this is a multiple of the probability of the data.
        return exact_match_basis("data") | {"whether the rows are a sample": True}
    return exact_match_basis(model.observed if "summaries" in model.definition.functions else "data")


class GroupSettings(Options):
    group_size: Count | None = None
    """Simulations in one likelihood estimate. By default it is chosen for you."""


class Estimator(ABC):
    """A likelihood as a spec asks for it. The constructor checks the settings and simulates nothing."""

    Settings: ClassVar[type[Options]] = Options
    needs: ClassVar[Needs]
    remedy: ClassVar[str] = ""
    """What to change if every estimate is 0."""
    mostly_zero: ClassVar[bool] = False
    """Most estimates are 0 even at the posterior, which calls for wider proposals."""
    exact: ClassVar[bool] = False
    """Every estimate is the likelihood itself."""
    separable = False
    """It offers `estimate_unit`, and leaves theta as it is."""
    least_size: int | None = None
    """If the size is to be tuned to the noise, the smallest allowed."""
    payload_size = 1
    # In simulations: about what one estimate, `build` and `finish` make.
    rough_cost, opening_cost, closing_cost = 1, 0, 0

    def __init__(self, settings: Any, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def build(self, run: Run) -> Any:
        """The `Likelihood`. It may take pilot simulations."""

    def without_pilot(self, run: Run) -> Any:
        """The likelihood for chains that begin at a given start."""
        return self.for_chains(self.build(run))

    def by_unit(self, likelihood: Any) -> Any:
        """The likelihood for chains that keep each unit's key while the parameters move."""
        return likelihood

    def for_chains(self, likelihood: Any) -> Any:
        """The likelihood on which chains go on from a pilot's."""
        return likelihood

    def for_fixed_values(self, likelihood: Any) -> Any:
        """The likelihood that takes every parameter as given."""
        return likelihood

    def running_totals(self, run: Run, likelihood: Any, theta: Floats, repeats: int) -> Floats | None:
        """As (repeat, row of the data): the log estimate for the rows up to each, if it is made row by row."""
        return None

    def unfinished(self, run: Run, likelihood: Any, rows: Floats, **fields: Any) -> Sample:
        """The sample of a run that ended before its fit, on which nothing more is spent."""
        return Estimator.finish(self, run, likelihood, rows, **fields)

    def finish(self, run: Run, likelihood: Any, rows: Floats, **fields: Any) -> Sample:
        """`fields` are the Sample's own."""
        model, details = self.problem.model, {"log_prior": LOG_PRIOR, "log_likelihood_estimate": LOG_LIKELIHOOD}
        columns = {name: rows[:, column] for name, column in details.items()}
        sample = Sample(theta=rows[:, layout_of(self.problem.prior).theta], details=columns, **fields)
        if sample.log_evidence is None:
            return sample
        basis = likelihood.basis(model)
        if basis["summaries"] != "data" and (probe := summaries_of_other_data(model)):
            basis["summaries of other data"] = probe
        log_evidence = sample.log_evidence
        if stored := model.definition.stored:
            # The rows alone give the evidence given that a simulation succeeds, under whatever prior they follow.
            log_evidence += math.log(stored.success_share or 1.0)
            if stored.success_share is None:
                basis["the prior that a table follows"] = [model.definition.program_digest]
        return replace(sample, log_evidence=log_evidence, evidence_basis=basis)


class ToleranceKernel(Likelihood, Protocol):
    """A likelihood that counts the simulations within a tolerance, which can be lowered without simulating again."""

    @property
    def tolerance(self) -> float: ...

    def at(self, tolerance: float) -> Self: ...

    def distances(self, rows: Floats) -> Floats:
        """As (row, simulation)."""

    def hits(self, rows: Floats) -> np.ndarray:
        """Which of each row's simulations lie within the tolerance."""

    def closest(self, rows: Floats) -> Floats:
        """The distance of each row's best simulation."""


class ToleranceEstimator(Estimator):
    """It builds a `ToleranceKernel` that accepts every finite simulation."""

    mostly_zero = True
    reach = 1.0
    """How many bandwidths the kernel that was asked for reaches."""
    available = float("inf")
    """How many draws from the prior there are to be had."""
    cautions: tuple[str, ...] = ()

    @abstractmethod
    def draw(self, run: Run, kernel: Any, first: int, count: int) -> Floats:
        """The rows within the kernel's tolerance, of `count` draws from the prior that follow `first` others."""

    @abstractmethod
    def screen(self, run: Run, rows: Floats) -> None:
        """Warn of what the first draws from the prior show."""

    @abstractmethod
    def smoothed(self, run: Run, kernel: Any, rows: Floats) -> tuple[Any, Floats]:
        """The kernel that was asked for, reaching as far as this one, and each row's weight under it."""
