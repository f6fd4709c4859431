"""From parameters to the unconstrained coordinates of `prior_graph`."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.distributions.families import LOGNORMAL
from abcsmc.errors import SpecError
from abcsmc.expressions.graph import Number
from abcsmc.priors.differentiable import can_be_non_centred
from abcsmc.priors.parameters import ParsedPrior
from abcsmc.priors.prior import draw_prior, parents, settings_at, with_values
from abcsmc.priors.unconstrained import unconstrain_rows
from abcsmc.priors.vectors import parameter_of
from abcsmc.text import listed

_DRAWS_FOR_SCALES = 400
_QUARTILE_RANGE = 1.349  # of a standard normal
_NEAR_A_BOUND = 30.0  # a value that rounds onto its bound is taken to be e^-30 from it


def refuse_whole_numbers(prior: ParsedPrior, algorithm: str, instead: str) -> None:
    table = prior.table
    if names := list(dict.fromkeys(parameter_of(prior.columns[i]) for i in table.sampled if table.whole[i])):
        raise SpecError(
            f"prior.{names[0]}",
            f"{algorithm} follows a gradient, and there is none by a whole number such as {listed(names)}. {instead}",
        )


def hierarchical_columns(prior: ParsedPrior) -> list[int]:
    """The unbounded columns whose location or scale is uncertain. Each can be centred or not."""
    varying, own_parents = set(prior.table.varying), parents(prior.table)

    def is_unbounded(column: int) -> bool:
        *_, low, high = prior.rules[column].arguments
        least = 0.0 if prior.rules[column].family == LOGNORMAL else -math.inf
        return isinstance(low, Number) and isinstance(high, Number) and low.value <= least and high.value == math.inf

    return [column for column in can_be_non_centred(prior) if own_parents[column] & varying and is_unbounded(column)]


def hyperparameters(prior: ParsedPrior) -> list[int]:
    """The coordinates on which the priors of `hierarchical_columns` depend."""
    table, own_parents = prior.table, parents(prior.table)
    above = set[int]().union(*(own_parents[column] for column in hierarchical_columns(prior)))
    return [int(table.coordinates[column]) for column in table.sampled if column in above]


def frames(prior: ParsedPrior, theta: Floats, columns: Collection[int]) -> tuple[Floats, Floats]:
    """The location and the scale of each coordinate, as (row, coordinate). They are 0 and 1 but for `columns`."""
    table, theta = prior.table, np.ascontiguousarray(theta)
    location, scale = np.zeros((len(theta), table.dimension)), np.ones((len(theta), table.dimension))
    for column in columns:
        place = table.coordinates[column]
        location[:, place], scale[:, place] = settings_at(table, column, theta)[:, :2].T
    return location, scale


def coordinates_of(prior: ParsedPrior, theta: Floats, non_centred: Collection[int] = ()) -> Floats:
    """For rows of theta. `non_centred` are some of `hierarchical_columns`."""
    with np.errstate(all="ignore"):
        points, log_scale = unconstrain_rows(prior.table, theta)[0], math.log(np.finfo(float).tiny)
        on_a_bound = np.isclose(np.abs(points), -log_scale, rtol=0.05) & (points != theta[:, prior.table.sampled])
        location, scale = frames(prior, theta, non_centred)
        return (np.where(on_a_bound, np.sign(points) * _NEAR_A_BOUND, points) - location) / scale


def drawn_coordinates(
    prior: ParsedPrior,
    count: int,
    key: int,
    non_centred: Collection[int] = (),
    given: Mapping[int, float] | None = None,
) -> Floats:
    """Of draws from the prior, in which some columns may be given."""
    return coordinates_of(prior, draw_prior(with_values(prior.table, given or {}), count, key).theta, non_centred)


def prior_scales(prior: ParsedPrior, non_centred: Collection[int] = ()) -> Floats:
    """Each coordinate's spread under the prior."""
    points = drawn_coordinates(prior, _DRAWS_FOR_SCALES, 0, non_centred)
    low, high = np.quantile(np.nan_to_num(points), [0.25, 0.75], axis=0)
    return np.where((high > low) & np.isfinite(high - low), (high - low) / _QUARTILE_RANGE, 1.0)
