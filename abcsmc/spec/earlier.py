"""`prior: {from: RESULT}`: an earlier posterior, smoothed, as the prior.

The earlier parameters keep their sizes and bounds, and their draws on unconstrained scales are fitted by a Gaussian
mixture. The resolved spec holds all of that, so a result does not need the one that it came from.
"""

import hashlib
import json
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from abcsmc import limits
from abcsmc.distributions.transforms import unconstrain_within
from abcsmc.errors import InputError
from abcsmc.models.definition import Definition
from abcsmc.numerics.cache import load_entry, save_entry, source_digest
from abcsmc.numerics.chain_diagnostics import bulk_ess
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.mixture import covariance_factor
from abcsmc.numerics.weights import effective_size, normalise
from abcsmc.options import Options
from abcsmc.priors.parameters import ParsedPrior, Smoothing
from abcsmc.priors.prior import bounds_at, draw_prior, point_of
from abcsmc.priors.scope import names_in
from abcsmc.priors.smoothed import smoothed_log_densities
from abcsmc.results.format import FROM, Origin, SeedResult
from abcsmc.results.identity import require_one_experiment
from abcsmc.results.reading import read_file, result_files, result_places
from abcsmc.sampling.proposals.mixture_fit import Effort, fit_components
from abcsmc.spec.smoothing_check import poorly_copied
from abcsmc.spec.validation import validate
from abcsmc.text import listed

CopyWith = Callable[[Smoothing], ParsedPrior]
"""Gives the new prior, ready to draw from, with this mixture."""

_CLOSE = Effort(20_000, 16, 100, 1e-4)  # a prior's error stays in the posterior, where a proposal's does not
_FEWEST_DRAWS, _DRAWS_PER_PARAMETER = 100, 20  # effective ones. With fewer, a fitted covariance is largely noise
# In posterior sds: what one mixture's shape adds to a mean's error, from ten updates of a normal's mean and sd.
_SHAPE_ERROR, _LARGEST_ERROR = 0.04, 0.1
_RIM_DRAWS, _RIM_VALUES = 20_000, 5_000_000
_RIM = 0.001  # the share of a prior beyond which few of the earlier draws can have lain
_STRAYED = 0.25  # of a posterior beyond the rim. If the model is right, that is rare


class _Resolved(Options):
    path: str
    digest: str
    outline: dict[str, dict[str, Any]]
    columns: list[str]
    shares: list[float]
    means: list[list[float]]
    covariances: list[list[list[float]]]
    extremes: list[list[float]]
    updates: int = 1
    """How many copies in a row have led to this prior."""
    error: float = 0.0
    """What they have added to the error of a posterior mean, in its sds."""
    funnels: list[str] = Field(default_factory=list)
    """The parameters whose ties to others one of them missed."""


def _needs(entry: Mapping[str, Any]) -> set[str]:
    items = [item for key in ("value", "low", "high") for item in np.ravel(np.array(entry.get(key), object))]
    return {name for item in items if isinstance(item, str) for name in names_in(item)}


@dataclass(frozen=True)
class Inheritance:
    outline: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    path: str = ""
    prior: ParsedPrior | None = None
    seeds: Sequence[SeedResult] = ()
    resolved: _Resolved | None = None
    """In place of the prior and the seeds, if the spec is a result's."""

    def order(self, own: Mapping[str, Any]) -> Iterator[str]:
        """The earlier names and then the spec's own, which replace them. Expressions wait for what they need."""
        late = {name for name in self.outline if name in own and not isinstance(own[name], int | float)}
        waiting = {}
        for name, entry in self.outline.items():
            if name not in own and (needed := _needs(entry) & late):
                if "dist" in entry:
                    raise InputError(f"the bounds of the earlier {name} rest on {min(needed)}, so give both anew")
                late.add(name)
                waiting[name] = needed
            elif name not in late:
                yield name
        for name in (name for name in own if name in late or name not in self.outline):
            yield name
            late.discard(name)
            for other in list(waiting):
                if not waiting[other] & late:
                    yield other
                    late.discard(other)
                    del waiting[other]


def inherit(given: Any, folder: Path, prior_of: Callable[[Origin], ParsedPrior]) -> Inheritance:
    if isinstance(given, dict) and "digest" in given:
        resolved = validate(_Resolved, given, f"prior.{FROM}")
        return Inheritance(resolved.outline, resolved.path, resolved=resolved)
    if not isinstance(given, str | os.PathLike) or not str(given):
        raise InputError("should be the path of a result, such as results/NAME. It cannot be a parameter's name.")
    typed = Path(os.path.expanduser(given))  # noqa: PTH111 - tolerates an account without a home
    # Results are written below the working folder, which need not be the spec's.
    places = result_places(next((path for path in (folder / typed, typed) if os.path.exists(path)), folder / typed))  # noqa: PTH110 - tolerates any text
    if len(places) > 1:
        raise InputError(f"{given} is a sweep. Give one of its variants, such as {places[0]}.")
    found = [(path, seed) for path in result_files(places[0]) for seed in read_file(path, ("posterior", "particles"))]
    require_one_experiment((path, seed.origin, seed.ending.seed) for path, seed in found)
    prior = prior_of(found[0][1].origin)
    return Inheritance(prior.outline, str(given), prior, [seed for _, seed in found])


def _pooled(seeds: Sequence[SeedResult], names: Sequence[str]) -> tuple[dict[str, Floats], Floats]:
    """The draws and their weights. Seeds count alike, as in a summary."""
    groups = [seed.groups.get("particles") or seed.groups["posterior"] for seed in seeds]
    weights = [normalise(group.get("log_weight", np.zeros(group[names[0]].size))) for group in groups]
    draws = {name: np.concatenate([group[name].ravel() for group in groups]) for name in names}
    return draws, np.concatenate(weights) / len(seeds)


def _unconstrained(prior: ParsedPrior, theta: Floats, names: Sequence[str], rng: np.random.Generator) -> Floats:
    """An integer is spread evenly over the reals that round to it. A draw that lies on a bound is NaN."""
    columns, whole = [], prior.table.whole
    for index in map(prior.columns.index, names):
        x, (low, high) = theta[:, index], bounds_at(prior.table, index, theta)
        if whole[index]:
            x, low, high = x + rng.random(len(x)) - 0.5, low - 0.5, high + 0.5
        columns.append(np.where((low < x) & (x < high), unconstrain_within(x, low, high)[0], np.nan))
    return np.column_stack(columns)


def _effective_draws(seeds: Sequence[SeedResult], names: Sequence[str]) -> float:
    """As far as chains' autocorrelation limits them."""
    if any("particles" in seed.groups for seed in seeds):
        return np.inf
    moving = [[draws for seed in seeds if np.ptp(draws := seed.groups["posterior"][name])] for name in names]
    return min((sum(map(bulk_ess, own)) for own in moving if own), default=np.inf)


def _fitted(points: Floats, weights: Floats, size: float, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """The mixture is fitted to a subsample, and then given the mean and covariance of the whole.

    The subsample is little more than the effective `size`, or the components would follow a chain's wanderings.
    """
    ones, effort = np.ones(points.shape[1]), _CLOSE._replace(points=int(min(_CLOSE.points, 2 * size + _FEWEST_DRAWS)))
    shares, means, factors = fit_components(points, weights, ones, rng, effort)[:3]
    shares, covariances = shares / shares.sum(), factors @ factors.transpose(0, 2, 1)
    means = means - shares @ means
    own = np.linalg.cholesky(np.einsum("k,kij->ij", shares, covariances) + (means.T * shares) @ means)
    stretch = np.linalg.solve(own.T, covariance_factor(points, weights, ones).T).T
    return shares, np.average(points, 0, weights) + means @ stretch.T, stretch @ covariances @ stretch.T


def _resolve(
    earlier: Inheritance, prior: ParsedPrior, names: Sequence[str], copy_with: CopyWith
) -> tuple[_Resolved, list[str]]:
    if not 0 < len(names) <= limits.SMOOTHED_PARAMETERS:
        problem = f"more than the limit of {limits.SMOOTHED_PARAMETERS}. Give a long vector a new prior below `from`."
        count = f"it has {len(names):,} free numbers, {problem}"
        raise InputError(
            count if names else "every free parameter of it is given anew, so nothing is taken. Remove it."
        )
    draws, weights = _pooled(earlier.seeds, prior.free)
    digest = hashlib.sha256(json.dumps(earlier.outline).encode())
    for values in draws.values():  # not the weights, whose last digits vary between processors
        digest.update(values.astype("<f8").tobytes())
    rng = np.random.default_rng(0)
    theta, pooled_weights = prior.theta_of(draws), weights
    points = _unconstrained(prior, theta, names, rng)
    usable = np.isfinite(points).all(axis=1) & (weights > 0)
    points, copies = np.unique(points[usable], axis=0, return_inverse=True)
    weights = np.bincount(copies.ravel(), weights[usable]).astype(np.float64)
    if len(points) <= len(names) + 1 or not np.ptp(points, axis=0).all():
        raise InputError(f"{earlier.path} has too few different draws to smooth. Run it for longer.")
    warnings = [
        f"The prior is taken from {earlier.path}, which stopped short and may not be a posterior: {shortfall}"
        for shortfall in [seed.ending.shortfall for seed in earlier.seeds if seed.ending.shortfall][:1]
    ]
    size = min(effective_size(weights), _effective_draws(earlier.seeds, prior.free))
    if size < (needed := max(_FEWEST_DRAWS, _DRAWS_PER_PARAMETER * len(names))):
        warnings.append(
            f"The prior is smoothed from about {size:.0f} effective draws in {earlier.path}, and so is only a rough "
            f"copy of that posterior. Run it until it has {needed:,} or more."
        )
    # The fit can take seconds, and every task, worker and data set of a calibration asks for it.
    key = source_digest(__name__), size, hashlib.sha256(points.tobytes() + weights.tobytes()).hexdigest()
    if not (fit := load_entry(key)):
        save_entry(key, fit := json.dumps([part.tolist() for part in _fitted(points, weights, size, rng)]).encode())
    shares, means, covariances = json.loads(fit)
    extremes = [points.min(axis=0).tolist(), points.max(axis=0).tolist()]
    source = {"path": earlier.path, "digest": digest.hexdigest(), "outline": earlier.outline, "columns": names}
    mixture = {"shares": shares, "means": means, "covariances": covariances, "extremes": extremes}
    resolved = _Resolved.model_validate(source | mixture)
    funnels = poorly_copied(prior, theta, pooled_weights, size, copy_with(_smoothing(resolved)))
    origin = earlier.seeds[0].origin
    before = origin.spec["prior"].get(FROM, {})
    history = {
        "updates": before.get("updates", bool(before)) + 1,
        "error": round(math.hypot(before.get("error", _SHAPE_ERROR * bool(before)), _SHAPE_ERROR, size**-0.5), 4),
        "funnels": list(dict.fromkeys([*before.get("funnels", ()), *funnels])),
    }
    return resolved.model_copy(update=history), warnings


def _smoothing(resolved: _Resolved) -> Smoothing:
    parts = resolved.shares, resolved.means, resolved.covariances, resolved.extremes
    return Smoothing(resolved.columns, *map(np.array, parts))


def _doubts_of_copy(resolved: _Resolved) -> Iterator[str]:
    if resolved.funnels:
        yield (
            f"`from` is not accurate for this hierarchy: smoothing has lost how {listed(resolved.funnels)} depends on "
            "the other parameters, so the posterior may be biased, most of all that of a spread. Fit all the data "
            f"together under the first prior. For new units, give {resolved.funnels[0]} its prior again below `from`."
        )
    if resolved.updates > 1 and resolved.error > _LARGEST_ERROR:
        yield (
            f"This is update {resolved.updates} in a row by `from`, and the errors of the copies add up: means may "
            f"have drifted by {resolved.error:.2f} posterior sds, or by twice that. The MCSE includes this. To be rid "
            "of it, fit all the data together under the first prior."
        )


def smooth(
    earlier: Inheritance, names: Sequence[str], copy_with: CopyWith
) -> tuple[Smoothing, dict[str, Any], list[str]]:
    """The mixture over some of the earlier columns, the value of `from` in the resolved spec, and any warnings."""
    resolved, warnings = _resolve(earlier, earlier.prior, names, copy_with) if earlier.prior else (earlier.resolved, [])
    assert resolved
    return _smoothing(resolved), resolved.model_dump(), [*warnings, *_doubts_of_copy(resolved)]


def doubts_of_states(parsed: ParsedPrior, definition: Definition) -> list[str]:
    if not (parsed.smoothing and definition.state_names):
        return []
    return [
        f"`from` carries the parameters, but not the hidden states ({listed(definition.state_names, 4)}): they start "
        "afresh from their initial values. That is right for a separate series. If these rows continue the earlier "
        "ones, the posterior is wrong, so fit all the rows together under the first prior."
    ]


def doubts_of_smoothing(
    parsed: ParsedPrior, theta: Floats, log_weight: Floats | None, *, has_states: bool = False
) -> list[str]:
    """Where there were no earlier draws, the prior's shape is that of Gaussian tails, and not the posterior's."""
    if not (smoothing := parsed.smoothing):
        return []
    prior = parsed.table
    rim = np.quantile(
        smoothed_log_densities(prior.mixture, draw_prior(prior, min(_RIM_DRAWS, _RIM_VALUES // prior.width), 0).points),
        _RIM,
    )
    weights = normalise(np.zeros(len(theta)) if log_weight is None else log_weight)
    points = point_of(prior, theta)
    # A scale that stretches a tail can hide a stray from the density, so each number's range is tried too.
    own = points[:, : len(smoothing.columns)]
    outside = (own < smoothing.extremes[0]) | (own > smoothing.extremes[1])
    share = max(weights @ (smoothed_log_densities(prior.mixture, points) < rim), (weights @ outside).max())
    if share <= _STRAYED:
        return []
    cause = (
        "Restarting the hidden states can cause that." if has_states else "The new data disagree with the earlier ones."
    )
    return [
        f"{share:.0%} of the posterior lies beyond the draws that `from` smoothed, where that prior is a guess. "
        f"{cause} Fit both sets of data together, under the first prior."
    ]
