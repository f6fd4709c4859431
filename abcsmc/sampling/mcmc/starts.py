"""Where chains begin without a pilot: at the values that a spec gives, and for the rest at draws from the prior."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from abcsmc.errors import SpecError, suggest
from abcsmc.numerics.jit import Floats, compiled
from abcsmc.priors.prior import NOT_SAMPLED, Prior, constrain_column, draw_prior, point_of, with_values
from abcsmc.sampling.base import Problem, Run
from abcsmc.sampling.budget import affordable
from abcsmc.sampling.kernels.independent import NothingFitsError
from abcsmc.sampling.kernels.metropolis import estimate_again
from abcsmc.sampling.likelihood import Likelihood
from abcsmc.sampling.mcmc.length import Start
from abcsmc.sampling.rows import LOG_LIKELIHOOD, LOG_PRIOR, row_width

_TRIAL_DRAWS = 200  # of the other parameters, to see whether the prior allows a start
_DRAWS_EACH = 30  # for each chain, if a start leaves parameters out
_MOST_TRIES = 5000  # an ABC kernel may need thousands


class Placed(NamedTuple):
    theta: Floats
    terms: Floats
    """Of each point's log density, one for each column."""


@compiled
def _place_all(prior: Prior, points: Floats, theta: Floats, terms: Floats) -> None:
    for i in range(len(points)):
        for column in range(theta.shape[1]):
            terms[i, column] = constrain_column(prior, column, points[i], theta[i])


def placed(prior: Prior, points: Floats) -> Placed:
    result = Placed(np.zeros((len(points), prior.width)), np.zeros((len(points), prior.width)))
    _place_all(prior, np.array(points, order="C"), *result)
    return result


def _draw(prior: Prior, given: Mapping[int, float], count: int, key: int) -> tuple[Floats, Placed]:
    draws = draw_prior(with_values(prior, given), count, key)
    points = point_of(prior, draws.theta) if given else draws.points
    return points, placed(prior, points)


def _columns_named(problem: Problem, name: str) -> list[int]:
    model, is_free = problem.model, problem.prior.coordinates != NOT_SAMPLED
    columns = {name: [column] for column, name in enumerate(model.parameters)}
    columns |= {name: list(range(vector.start, vector.stop)) for name, vector in model.vectors.items()}
    free = [name for name, own in columns.items() if is_free[own].all()]
    if name in columns and name not in free:
        raise SpecError(f"algorithm.start.{name}", "this is fixed or follows from other parameters, so leave it out")
    if name not in free:
        raise SpecError(f"algorithm.start.{name}", f"there is no such parameter. {suggest(name, free)}")
    return columns[name]


def given_values(problem: Problem, start: Start | None) -> dict[int, float]:
    """By column of theta. One number serves for all of a vector."""
    prior, given = problem.prior, dict[int, float]()
    for name, value in (start or {}).items():
        columns, key = _columns_named(problem, name), f"algorithm.start.{name}"
        if isinstance(value, list) and len(value) != len(columns):
            raise SpecError(key, "give one number" + f", or a list of {len(columns)}" * (len(columns) > 1))
        values = np.broadcast_to(value, len(columns)).astype(float)
        if (prior.whole[columns] & (values != values.round())).any():
            raise SpecError(key, "this should be a whole number, as its prior says")
        given |= dict(zip(columns, values.tolist(), strict=True))
    if given:
        possible = np.isfinite(_draw(prior, given, _TRIAL_DRAWS, 0)[1].terms).cumprod(axis=1).any(axis=0)
        if not possible.all():
            column = max((i for i in given if i <= possible.argmin()), default=min(given))
            name = problem.model.parameters[column]
            raise SpecError("algorithm.start", f"the prior does not allow {name} = {given[column]:g}. Start inside it.")
    return given


def head_rows(run: Run, prior: Prior, given: Mapping[int, float], count: int) -> Floats:
    """Rows up to their payload, with no likelihood yet. Those that the prior rules out are drawn again."""
    found: list[Floats] = []
    while sum(map(len, found)) < count:
        points, (theta, terms) = _draw(prior, given, max(count, _TRIAL_DRAWS), int(run.rng().integers(2**62)))
        rows = np.column_stack([terms.sum(axis=1), np.zeros(len(points)), points, theta])
        found.append(rows[np.isfinite(rows[:, LOG_PRIOR])])
    return np.concatenate(found)[:count]


def living_starts(run: Run, prior: Prior, likelihood: Likelihood, given: Mapping[int, float], chains: int) -> Floats:
    """A row for each chain, with an estimate above 0: the best of its own share of the tries."""
    count, tried = chains * (1 if len(given) == prior.dimension else _DRAWS_EACH), 0
    rows = np.empty((0, row_width(prior, likelihood.payload_size)))
    while len(rows) < chains and tried < max(_MOST_TRIES, count):
        heads = head_rows(run, prior, given, max(1, affordable(run, max(count, tried), likelihood.cost)))
        new = estimate_again(run, likelihood, np.pad(heads, ((0, 0), (0, likelihood.payload_size))))
        rows, tried = np.vstack([rows, new[new[:, LOG_LIKELIHOOD] > -np.inf]]), tried + len(new)
    if not len(rows):
        raise NothingFitsError(
            f"the likelihood was 0 in all of {tried:,} tries at `start`. Choose values that fit the data, or remove it."
        )
    shares = np.array_split(np.arange(max(chains, len(rows))) % len(rows), chains)
    return rows[[share[np.argmax(rows[share, LOG_PRIOR] + rows[share, LOG_LIKELIHOOD])] for share in shares]]
