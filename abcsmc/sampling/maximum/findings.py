"""What a maximum says of itself: its checks, and the record of it that a result keeps."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from abcsmc.priors.vectors import is_helper
from abcsmc.sampling.base import SelfCheck
from abcsmc.sampling.maximum.search import Ends, Peak, Profile, Search
from abcsmc.sampling.maximum.space import Space
from abcsmc.text import listed

_SAME_HEIGHT = 1e-3  # two ends of one normal peak that are this close to its top lie within a tenth of an sd
_LARGEST_ERROR = 0.5


def _names(space: Space, which: np.ndarray) -> list[str]:
    """A coordinate that is a step of the prior's working goes by its parameter's name."""
    rules = [space.prior.rules[column] for column in np.array(space.prior.table.sampled)[which]]
    return list(dict.fromkeys(rule.owner if is_helper(rule.name) else rule.name for rule in rules))


def checks_of(space: Space, ends: Ends, peak: Peak, profiles: Mapping[str, Profile]) -> Iterator[SelfCheck]:
    if peak.error > _LARGEST_ERROR:
        finding = f"The log-likelihood has a Monte Carlo error of {peak.error:.2g}, so its maximum is rough."
        yield SelfCheck("The search", False, f"{finding} Raise `filter_particles`.")
    elif not peak.converged:
        finding = "The best search was still rising when it ended, so the maximum may be higher."
        yield SelfCheck("The search", False, f"{finding} Narrow the prior, or raise `starts` and any budget.")
    else:
        yield SelfCheck("The search", True, "The best search came to rest.")
    if profiles:
        finding = "Each profile was followed until it met its cut, or levelled off."
        if names := [name for name, each in profiles.items() if not each.is_whole]:
            finding = (
                f"The profile of {listed(names)} was given up before it met its cut, so an end that is shown as open "
                "may not be. Fix any parameter that is not identified, and run again."
            )
        elif names := [name for name, each in profiles.items() if each.is_drowned]:
            finding = (
                f"The filter is far noisier at an end of the profile of {listed(names)} than at its top. That lowers "
                "the profile there, so the interval may be too short. Raise `filter_particles`."
            )
        yield SelfCheck("Profiles", not names, finding)
    twins = ends.points[(ends.heights > peak.height - _SAME_HEIGHT) & (ends.errors == 0)]
    apart = (np.abs(twins - peak.point) > np.sqrt(np.diag(peak.covariance))).any(axis=0)
    # On a ridge, one search may happen to end at a bound. A bound holds a parameter only if it holds them all.
    at_bound = peak.is_flat & (space.released(np.vstack([peak.point, twins])) != [peak.point, *twins]).all(axis=0)
    # Under noise a profile is the better judge. One that is closed on one side has levelled off towards a bound.
    judged = {name: np.isnan([each.low, each.high]) for name, each in profiles.items()} if peak.error else {}
    for i, name in enumerate(space.names):
        if peak.is_flat[i] and name in judged and judged[name].sum() == 1:
            at_bound[i] |= space.has_bound[i, judged[name].argmax()]
    at_cliff = np.isin(np.arange(len(peak.point)), peak.cliffs)
    finding = "No estimate lies at a bound of its prior."
    if names := _names(space, at_bound):
        finding = (
            f"The estimate lies at or near a bound of the prior for {listed(names)}, where the normal approximation "
            "fails. Widen any bound that was arbitrary, and use `profile` for an interval."
        )
    elif names := _names(space, at_cliff):
        finding = (
            f"The likelihood drops to 0 just beyond the estimate of {listed(names)}, so the normal approximation "
            "fails. Use `profile` for an interval."
        )
    yield SelfCheck("Bounds", not names, finding)
    names = _names(space, (peak.is_flat | apart) & ~at_bound)
    names = [name for name in names if name not in judged or judged[name].any()]
    names += [name for name, each in profiles.items() if np.isnan([each.low, each.high]).all() and name not in names]
    finding = "The likelihood falls away from its maximum in every direction that the bounds leave open."
    if names:
        finding = (
            f"Not identified: {listed(names)}. Quite different values fit the data about as well, so the estimate is "
            "arbitrary, and the sd and quantiles mean little. Fix a parameter, or use `profile` to see what the data "
            "do bound."
        )
    yield SelfCheck("Identifiability", not names, finding)


def open_ends(profiles: Mapping[str, Profile]) -> Iterator[str]:
    for name, each in profiles.items():
        for side, end, reach in (("below", each.low, each.values.min()), ("above", each.high, each.values.max())):
            if math.isnan(end) and each.is_whole:
                yield f"The data do not bound {name} from {side}: its profile is still above the cut at {reach:.4g}."


def record_of(search: Search, ends: Ends, peak: Peak, profiles: Mapping[str, Profile], prior: bool) -> dict[str, Any]:
    """As docs/results.md describes it."""
    return {
        "method": search.method,
        "prior": prior,
        "height": peak.height,
        "log_likelihood": peak.log_likelihood,
        "error": peak.error,
        "dimension": len(peak.point),
        "tolerance": search.tolerance,
        "starts": np.column_stack([ends.heights, ends.errors])[np.isfinite(ends.heights)].tolist(),
        "profiles": {
            name: {
                "low": None if math.isnan(each.low) else float(each.low),
                "high": None if math.isnan(each.high) else float(each.high),
                "cut": float(each.cut),
                "points": [each.values.tolist(), each.heights.tolist()],
                "curve": each.curve.tolist(),
            }
            for name, each in profiles.items()
        },
    }
