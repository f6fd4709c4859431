"""Regression adjustment: move each draw to where it would lie had its simulation matched the data.

With m and s the fitted centre and spread of a parameter u given the gaps g between summaries and data,

    u* = m(0) + (u - m(g)) s(0) / s(g).

m is linear (Beaumont et al. 2002). s is constant, or log-linear for `heteroscedastic`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abcsmc.distributions.transforms import constrain_within, unconstrain_within
from abcsmc.likelihoods.abc.distances import spreads
from abcsmc.likelihoods.abc.kernel import AbcKernel
from abcsmc.numerics.jit import Floats, compiled
from abcsmc.numerics.regression import robust_fit, whitened
from abcsmc.numerics.weights import effective_size, normalise, weighted_quantiles
from abcsmc.priors.prior import bounds_at
from abcsmc.priors.unconstrained import constrain_rows, real_indices
from abcsmc.priors.vectors import is_helper
from abcsmc.sampling.base import Problem, Run, Sample
from abcsmc.text import listed

NOISY_REGRESSION = "The regression of `adjust`"
"""How the warning begins that accounts for a small ESS."""
_EXTRAPOLATED = (
    "`adjust` had to extrapolate: the data lie outside the accepted simulations' summaries. "
    "The model may not fit the data. Compare with the unadjusted values."
)
_LEAST_WORTH = 100  # effective draws, below which any sample brings a warning
# The kernel reaches a little past the farthest draw, so that draws which tie there still count.
_BANDWIDTH_MARGIN = 1.05
_COLLINEAR = 1e-8
# Effective draws for each coefficient. A fit to fewer explains noise, which narrows the posterior.
_FEWEST_DRAWS, _AMPLE_DRAWS = 5, 20
# In standard deviations of the sample.
_SHORT_REACH = 0.25
_COLLAPSED = 0.02
_LARGEST_RESCALING = np.log(10.0)
# A posterior lies at a bound if this share of it is within a tenth of its interquartile range of the bound.
_PILED_SHARE = 0.035


class Design(NamedTuple):
    gaps: Floats
    """Whitened, and 0 at the data."""
    weights: Floats
    """The sample's own times the Epanechnikov kernel. They sum to 1."""
    size: float
    """Their effective number, counting copies once."""


class _Fit(NamedTuple):
    reach: float
    centre: float
    residuals: Floats
    score: float


def _fit_weights(distances: Floats, own: Floats) -> Floats:
    weights = own * (1 - (distances / (_BANDWIDTH_MARGIN * distances.max() or 1.0)) ** 2)
    return weights / weights.sum()


def _usable_gaps(run: Run, names: tuple[str, ...], abc: AbcKernel, summaries: Floats, weights: Floats) -> Floats:
    gaps = abc.gaps(summaries)
    varying = spreads(gaps if len(abc.projection) else summaries * (abc.scales > 0)) > 0
    if not varying.any():
        run.warn("`adjust` changed nothing: the summaries are constant over the accepted simulations.")
        return gaps[:, :0]
    if not varying.all() and not len(abc.projection):
        constant = listed([names[i] for i in np.flatnonzero(~varying)])
        run.warn(f"`adjust` left out the summaries that are constant over the accepted simulations: {constant}.")
    gaps = gaps[:, varying]
    design = gaps @ whitened(gaps, weights, _COLLINEAR)
    if design.shape[1] < gaps.shape[1]:
        run.warn(
            f"The summaries are collinear: `adjust` used the {design.shape[1]} independent "
            f"combination(s) of {gaps.shape[1]}. Drop those that repeat others."
        )
    if _extrapolates(design, weights) or ((gaps.min(axis=0) > 0) | (gaps.max(axis=0) < 0)).any():
        run.warn(_EXTRAPOLATED)
    return design


def _extrapolates(design: Floats, weights: Floats) -> bool:
    return bool(np.sum((weights @ design) ** 2) > np.sum((design - weights @ design) ** 2, axis=1).max())


def _warn_of_few_draws(warn: Callable[[str], None], outcome: str, size: float, coefficients: int) -> None:
    warn(
        f"`adjust` {outcome}: there are too few draws, about {size:.0f} for {coefficients} coefficients. "
        f"Keep {_AMPLE_DRAWS * coefficients:,} or more, or use fewer summaries."
    )


def _fit(design: Design, x: Floats, low: Floats, high: Floats, reach: float) -> _Fit:
    """The score is a log-likelihood on the parameter's own scale, so that scales can be compared.

    The residuals' density is a histogram with bins of equal weight. So the score asks only that they be
    independent of the gaps, as the adjustment does, and not that they have any one shape.
    """
    u, log_slope = unconstrain_within(x, low, high, reach)
    centre, slopes = robust_fit(design.gaps, u, design.weights)
    residuals = u - centre - design.gaps @ slopes
    edges = weighted_quantiles(residuals, design.weights, np.linspace(0, 1, int(2 * design.size**0.5)))
    widths = np.diff(np.unique(edges))
    score = design.weights @ log_slope - np.log(len(widths) * widths).mean() if len(widths) else np.inf
    return _Fit(reach, centre, residuals, score)


def _best_fit(design: Design, x: Floats, low: Floats, high: Floats) -> _Fit:
    """On the log or logit scale, or else on one that bends only beside a bound, if that fits better.

    A bound that the posterior hardly feels would otherwise bend a relation that was straight.
    """
    reaches = [np.inf]
    sd = float(np.sqrt(design.weights @ (x - design.weights @ x) ** 2))
    if sd > 0 and (np.isfinite(low).any() or np.isfinite(high).any()):
        reaches.append(_SHORT_REACH * sd)
    return max((_fit(design, x, low, high, reach) for reach in reaches), key=lambda fit: fit.score)


def _rescaled(design: Design, residuals: Floats) -> Floats:
    sizes = np.abs(residuals)
    if not sizes.any():
        return residuals
    _, slopes = robust_fit(design.gaps, np.log(sizes + 1e-9 * sizes.max()), design.weights)
    return residuals * np.exp(-np.clip(design.gaps @ slopes, -_LARGEST_RESCALING, _LARGEST_RESCALING))


def _lies_at_bound(x: Floats, low: Floats, high: Floats, weights: Floats, logged: bool) -> bool:
    if logged:  # a prior that spans orders of magnitude is near its bound only by ratio
        with np.errstate(divide="ignore"):
            x, low, high = np.log(x), np.log(low), np.log(high)
    near = 0.1 * np.ptp(weighted_quantiles(x, weights, [0.25, 0.75]))
    return bool(max(weights @ (x - low <= near), weights @ (high - x <= near)) > _PILED_SHARE)


def _has_collapsed(before: Floats, after: Floats, weights: Floats) -> bool:
    """Whether some combination of the parameters has lost nearly all its spread."""
    varying = np.ptp(before, axis=0) > 0
    after = after[:, varying] @ whitened(before[:, varying], weights, _COLLINEAR)
    after -= weights @ after
    return bool((np.linalg.eigvalsh((after.T * weights) @ after) < _COLLAPSED**2).any())


def _moved(run: Run, problem: Problem, design: Design, theta: Floats, rescale: bool) -> Floats:
    prior, names, real = problem.prior, problem.model.parameters, real_indices(problem.prior)
    values: list[Floats] = []
    reaches, at_bound = [], []
    for index in real:
        column = theta[:, index], *bounds_at(prior, index, theta)
        fit = _best_fit(design, *column)
        residuals = _rescaled(design, fit.residuals) if rescale else fit.residuals
        values.append(residuals + fit.centre)
        reaches.append(fit.reach)
        if _lies_at_bound(*column, design.weights, prior.logged[index]):
            at_bound.append(names[index])
    if at_bound:
        run.warn(
            f"The posterior of {listed(at_bound)} lies against a bound of the prior, where `adjust` is less "
            "reliable. The draws stay inside it. Compare with the unadjusted values."
        )
    moved, log_density = constrain_rows(prior, np.column_stack(values), np.array(reaches), theta)
    possible = log_density > -np.inf
    if not possible.all():
        run.warn(
            f"`adjust` left {np.sum(~possible):,} of {len(theta):,} draws as they were, "
            "because the prior rules out their adjusted values."
        )
    result = np.where(possible[:, None], moved, theta)
    if _has_collapsed(theta[:, real], result[:, real], design.weights):
        run.warn(
            "`adjust` has left almost no spread in a parameter, or a combination of them: the summaries seem "
            "to be noise-free. If the data are measured with error, simulate that error too."
        )
    return result


def adjusted(run: Run, problem: Problem, abc: AbcKernel, sample: Sample, method: str) -> Sample:
    """The sample with its rows moved. Their order and weights stay, so chains remain chains."""
    names, real = problem.model.parameters, real_indices(problem.prior)
    sampled = problem.prior.sampled
    shown = [index for index in problem.prior.varying if not is_helper(names[index])]
    originals = {f"unadjusted_{names[index]}": sample.theta[:, index] for index in shown}
    sample = replace(sample, details={**sample.details, **originals})
    if whole := [names[index] for index in sampled if problem.prior.whole[index]]:
        run.warn(f"`adjust` leaves integer parameters unadjusted: {listed(whole)}.")
    if not real:
        return sample
    own = normalise(np.zeros(len(sample.theta)) if sample.log_weight is None else sample.log_weight)
    living = (own > 0) & np.isfinite(sample.details["distance"])
    own, theta = own[living], sample.theta[living]
    weights = _fit_weights(sample.details["distance"][living], own)
    summary_names = sample.summary_names or problem.model.summary_names
    gaps = _usable_gaps(run, summary_names, abc, sample.details["summaries"][living], weights)
    copies = np.unique(theta[:, real[0]], return_inverse=True)[1]
    size = effective_size(weights, copies)
    if not gaps.shape[1]:
        return sample
    if size < _FEWEST_DRAWS * (coefficients := gaps.shape[1] + 1):
        _warn_of_few_draws(run.warn, "changed nothing", size, coefficients)
        return sample
    result = sample.theta.copy()
    result[living] = _moved(run, problem, Design(gaps, weights, size), theta, method == "heteroscedastic")
    # The slopes' error moves all draws together, by as much as their gaps are off centre.
    unadjusted = effective_size(own, copies)
    limit = 1 / (1 / unadjusted + np.sum((own @ gaps) ** 2) / size)
    if limit < min(_LEAST_WORTH, unadjusted / 2):
        run.warn(
            f"{NOISY_REGRESSION} on {gaps.shape[1]} {'summaries' if gaps.shape[1] > 1 else 'summary'} is so uncertain "
            f"that the {len(theta):,} draws are worth only {limit:.0f}, and the posterior may be off centre or too "
            "narrow. Use fewer summaries, or more simulations so that those kept lie nearer to the data."
        )
    elif size < _AMPLE_DRAWS * coefficients:
        _warn_of_few_draws(run.warn, "may have made the posterior too narrow", size, coefficients)
    return replace(sample, theta=result, ess_limit=min(float(limit), sample.ess_limit or np.inf))


def local_design(gaps: Floats, distances: Floats, own: Floats) -> Design:
    """For independent rows of a table. Summaries that are constant or repeat others are left out."""
    weights, gaps = _fit_weights(distances, own), gaps[:, spreads(gaps) > 0]
    gaps = gaps @ whitened(gaps, weights, _COLLINEAR) if gaps.shape[1] else gaps
    return Design(gaps, weights, effective_size(weights))


@compiled
def _constrained(values: Floats, low: float, high: float, reach: float) -> Floats:
    result = np.empty(len(values))
    for i in range(len(values)):
        result[i] = constrain_within(values[i], low, high, reach)
    return result


def adjusted_columns(
    design: Design, theta: Floats, own: Floats, bounds: Floats, method: str, warn: Callable[[str], None]
) -> tuple[Floats, float]:
    """As `adjusted`, where fixed bounds are all that is known of the prior. Returns the effective size too."""
    unadjusted, coefficients = effective_size(own), design.gaps.shape[1] + 1
    if coefficients == 1:
        return theta, unadjusted
    if design.size < _FEWEST_DRAWS * coefficients:
        _warn_of_few_draws(warn, "changed nothing", design.size, coefficients)
        return theta, unadjusted
    if design.size < _AMPLE_DRAWS * coefficients:
        _warn_of_few_draws(warn, "may have made the posterior too narrow", design.size, coefficients)
    if _extrapolates(design.gaps, design.weights):
        warn(_EXTRAPOLATED)
    columns = []
    for x, low, high in zip(theta.T, *bounds, strict=True):
        fit = _best_fit(design, x, np.full(len(x), low), np.full(len(x), high))
        residuals = _rescaled(design, fit.residuals) if method == "heteroscedastic" else fit.residuals
        columns.append(_constrained(residuals + fit.centre, low, high, fit.reach))
    off_centre = np.sum((own @ design.gaps / own.sum()) ** 2)
    return np.column_stack(columns), float(1 / (1 / unadjusted + off_centre / design.size))
