"""All that SNLE knows of a likelihood that is learned from simulations."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from abcsmc.numerics.jit import Floats
from abcsmc.sampling.base import Run, SelfCheck
from abcsmc.sampling.kernels.simulations import summaries_at
from abcsmc.sampling.likelihood import Estimator, Likelihood


class Simulations(NamedTuple):
    theta: Floats
    summaries: Floats
    """NaN where the simulation failed."""
    contrasted: bool = False
    """Failures were not recorded. The rows of NaN are as many draws from the prior, to show where they were."""
    features: Any = None
    """If a learner keeps features of each output in place of `summaries`, its record of which."""

    @property
    def succeeded(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.summaries).all(axis=1))

    def rows(self, chosen: np.ndarray) -> "Simulations":
        return self._replace(theta=self.theta[chosen], summaries=self.summaries[chosen])


class Findings(NamedTuple):
    """What a fit makes of its own posterior."""

    checks: tuple[SelfCheck, ...]
    notes: tuple[str, ...]
    ess_limit: float
    """So many independent draws would have the error that the fit has."""
    evidence_variance: float
    """Infinite if there is no evidence to give."""
    left_out: tuple[str, ...]
    """The summaries that were not used."""
    steps: tuple[float | None, ...]
    """For each summary: None if the evidence is a density of it, or else its lattice's step, or 0 for a point mass."""


class Learner(Estimator):
    """A `guide` is its own record of where the posterior lies, and None before the first fit."""

    fewest_successes: int
    kept_numbers: int
    """Of each simulation."""

    def extended(self, run: Run, made: Simulations, theta: Floats, key: int) -> Simulations:
        """With a new simulation at each row of `theta`."""
        summaries = summaries_at(run, self.problem.model, theta, key)
        return Simulations(np.vstack([made.theta, theta]), np.vstack([made.summaries, summaries]))

    def adopted(self, table: Simulations) -> Simulations:
        """Simulations that were made elsewhere, in the form that `extended` gives."""
        return table

    def build(self, run: Run) -> Any:
        raise TypeError("a learned likelihood is built from rounds of simulations")

    @abstractmethod
    def explore(
        self, run: Run, simulations: Simulations, guide: Any, draw: Callable[[Likelihood], Floats]
    ) -> tuple[Any, Floats]:
        """A new guide, and where to simulate next. `draw` gives theta from the prior x a likelihood."""

    @abstractmethod
    def conclude(
        self, run: Run, simulations: Simulations, guide: Any
    ) -> tuple[Likelihood, Callable[[Floats], Findings]]:
        """The best fit that these simulations allow, and a function that checks it on draws from its posterior."""
