"""What a search for a maximum finds, whether its likelihood is exact or noisy.

A *height* is the log-likelihood, plus the log prior if the posterior's mode is sought.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.expressions.graph import Node
from abcsmc.sampling.base import Run, Sample
from abcsmc.sampling.kernels.independent import NothingFitsError
from abcsmc.sampling.likelihood import Estimator
from abcsmc.sampling.maximum.space import Space

CHI_SQUARED = 3.841458820694124  # the 95% point, with one degree of freedom
DRAWS_PER_START = 20
_FLAT_SHARE = 0.05  # of a coordinate's direction, that lies in the flat ones


class Ends(NamedTuple):
    """Where each start's search ended."""

    points: Floats
    heights: Floats
    errors: Floats


class Peak(NamedTuple):
    point: Floats
    height: float
    log_likelihood: float
    error: float
    covariance: Floats
    is_flat: np.ndarray
    """For each coordinate."""
    converged: bool = True
    filter_size: int = 0
    """The particles that a point of a profile needs."""
    cliffs: tuple[int, ...] = ()
    """The coordinates in which the likelihood is 0 just beyond the peak."""


class Profile(NamedTuple):
    values: Floats
    heights: Floats
    curve: Floats
    """As (2, point): the values and heights of the line through them, which under noise is smoothed."""
    cut: float
    """The height at the interval's ends."""
    low: float
    high: float
    """NaN for an end that the data do not bound."""
    best: Floats
    """The highest point that was met."""
    is_whole: bool = True
    """False if a side was given up before it met the cut or a bound."""
    is_drowned: bool = False
    """True if the filter is far noisier at an end than at the top."""


class Search(ABC):
    default_starts: int
    draws: int
    """From the normal approximation."""
    tolerance: float
    """Heights that are closer than this, beyond their errors, count as the same."""
    method: str

    def __init__(self, space: Space, estimator: Estimator) -> None:
        self.space, self._estimator = space, estimator

    def basis(self, run: Run) -> dict[str, Any]:
        """What the likelihood is the probability of. AICs can be compared only where this is the same."""
        return self._estimator.build(run).basis(self._estimator.problem.model)

    @abstractmethod
    def from_starts(self, run: Run, starts: int) -> Ends: ...

    @abstractmethod
    def peak(self, run: Run, ends: Ends) -> Peak: ...

    @abstractmethod
    def profiles(self, run: Run, ends: Ends, peak: Peak, wanted: Mapping[str, Node]) -> dict[str, Profile]:
        """Of one or more of those wanted."""

    @abstractmethod
    def higher_peak(self, run: Run, peak: Peak, profiles: Mapping[str, Profile]) -> Peak | None:
        """One that the profiles came upon."""

    @abstractmethod
    def sample(self, run: Run, points: Floats) -> Sample:
        """These equally weighted draws, with paths of any hidden states."""

    @abstractmethod
    def rough_simulations(self, starts: int, profiles: int) -> float: ...


def best_of_shares(draws: Floats, heights: Floats, count: int) -> Floats:
    """Starts that are independent of one another, and where the data are possible."""
    if not len(alive := np.flatnonzero(heights > -np.inf)):
        raise NothingFitsError(
            f"the likelihood was 0, or could not be worked out, at all of {len(draws):,} draws from the prior. "
            "Narrow the prior, or raise `starts`."
        )
    return draws[[share[heights[share].argmax()] for share in np.array_split(alive, min(count, len(alive)))]]


def covariance_from(curvature: Floats, widest: Floats) -> tuple[Floats, np.ndarray]:
    """Its inverse, no wider than `widest` in any direction, and which coordinates that limit acts on."""
    units = np.outer(widest, widest)
    sizes, directions = np.linalg.eigh(np.nan_to_num((curvature + curvature.T) / 2 * units, posinf=0, neginf=0))
    covariance = directions / np.maximum(sizes, 1) @ directions.T
    return covariance * units, (directions[:, sizes < 1] ** 2).sum(axis=1) > _FLAT_SHARE * np.diag(covariance).max()


def root_of(covariance: Floats) -> Floats:
    """A matrix that colours standard normal columns. Unlike Cholesky's, it exists however thin the ridge."""
    sds = np.sqrt(np.diag(covariance))
    sizes, directions = np.linalg.eigh(covariance / np.outer(sds, sds))
    return sds[:, None] * directions * np.sqrt(np.maximum(sizes, 1e-15))
