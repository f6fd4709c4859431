"""The layout of a particle: one row of numbers, so that a population is one array."""

from typing import NamedTuple

from abcsmc.numerics.jit import Floats
from abcsmc.numerics.mixture import Mixture, mixture_log_densities
from abcsmc.priors.prior import Prior

# The row goes on with the point, then theta, and then the likelihood's payload.
LOG_PRIOR, LOG_LIKELIHOOD, POINT = range(3)
# What a kernel counts of its proposals.
TRIED, ACCEPTED, ESTIMATED, SQUARED_JUMP = range(4)


class Layout(NamedTuple):
    point: slice
    theta: slice
    payload: slice


def layout_of(prior: Prior) -> Layout:
    theta = POINT + prior.dimension
    payload = theta + prior.width
    return Layout(slice(POINT, theta), slice(theta, payload), slice(payload, None))


def row_width(prior: Prior, payload_size: int) -> int:
    return layout_of(prior).payload.start + payload_size


def log_proposal_density(proposal: Mixture, rows: Floats) -> Floats:
    points = rows[:, POINT : POINT + proposal.means.shape[1]]
    return mixture_log_densities(proposal, points.copy(), rows[:, LOG_PRIOR].copy())


def multiples(start: int, length: int, of: int) -> int:
    """How many rows a window of iterations records, if it keeps one in `of`. 0 keeps none."""
    return (start + length) // of - start // of if of else 0
