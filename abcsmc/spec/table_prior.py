"""Whether a table's parameters can be draws from the spec's joint prior.

If only a share of the simulations succeeded and were stored, the rows are that share of some draws from the prior.
No region can then hold more rows than it would hold draws, and that is what is tested. A table from the right prior
fails about once in 10,000 times.
"""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np
from scipy.special import ndtri

from abcsmc.numerics.jit import Floats
from abcsmc.numerics.streams import derive_key
from abcsmc.priors.parameters import ParsedPrior
from abcsmc.priors.prior import draw_prior, settings_at
from abcsmc.text import listed

_MOST_ROWS, _MOST_PRODUCTS = 50_000, 2e9  # the second bounds the work on all pairs of a long vector
_KUIPER = 2.8  # a parameter that follows the prior has an interval this far from it once in 100,000 times
_FALSE_ALARM = 1e-5  # of all pairs together
_FEWEST_FOR_PAIRS = 100  # rows, for a mean to be Gaussian far into its tails
_FEWEST_ROUNDED = 10  # different values, with which they pass for rounded draws and not for a coarse grid
_REPEATED = 0.6  # the share of rows with new parameters, below which each draw was simulated more than once
_DIGITS = 6  # of a log density, so that a flat one is not told apart by its rounding errors
_RECORD = "Deciles 1, 5 and 9 before any was rejected: "
RECORDED_DRAWS, _RECORDED_LEVELS, _RECORD_SLACK = 4000, np.array([0.1, 0.5, 0.9]), 0.045  # over 5 standard errors


def record_of_prior(draws: Mapping[str, Floats]) -> str:
    """A comment for a table that lacks many failures, whose rows could pass for what is left of a wider prior."""
    deciles = {name: np.quantile(values, _RECORDED_LEVELS, method="lower").tolist() for name, values in draws.items()}
    # Not as lists, since the writer of a CSV file escapes a minus sign after a comma.
    return _RECORD + json.dumps({name: dict(zip("159", own, strict=True)) for name, own in deciles.items()})


def _against_record(comments: str, drawn: Mapping[str, Floats]) -> Iterator[str]:
    for found in re.finditer(_RECORD, comments):
        with suppress(ValueError, TypeError, AttributeError):  # a comment may have been cut or edited
            for name, deciles in json.JSONDecoder().raw_decode(comments, found.end())[0].items():
                if name in drawn:
                    below, up_to = (
                        test(drawn[name][:, None], [*deciles.values()]).mean(axis=0)
                        for test in (np.less, np.less_equal)
                    )
                    if np.maximum(below - _RECORDED_LEVELS, _RECORDED_LEVELS - up_to).max() > _RECORD_SLACK:
                        yield name


def _share_below(ordered: Floats, values: Floats) -> Floats:
    """Ties count half."""
    return (ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")) / (2 * len(ordered))


def _rounded_like(ours: Floats, theirs: Floats) -> Floats:
    """To the few decimals that a file may have been written with."""
    fitting = (places for places in range(_DIGITS) if (theirs.round(places) == theirs).all())
    places = next(fitting, None) if len(np.unique(theirs)) >= _FEWEST_ROUNDED else None
    return ours if places is None else ours.round(places)


def _has_crowded_interval(ours: Floats, theirs: Floats, success: float) -> bool:
    """Kuiper's test, for excess only. The two tails together count as an interval."""
    ours, theirs = np.sort(ours), np.sort(theirs)
    gaps = success * _share_below(theirs, theirs) - _share_below(ours, theirs)
    inside = (gaps - np.minimum.accumulate(gaps).clip(max=0)).max()
    outside = (np.maximum.accumulate(gaps).clip(min=0) - gaps).max() - (1 - success)
    return bool(max(inside, outside) > _KUIPER * math.sqrt(success / len(theirs) + 1 / len(ours)))


def _ranks(ours: Floats, values: Floats) -> Floats:
    """Among the prior's draws, from -1 to 1."""
    pairs = zip(np.sort(ours, axis=0).T, values.T, strict=True)
    return (2 * np.column_stack([_share_below(own, x) for own, x in pairs]) - 1).astype(np.float32)


def _odd_pairs(ours: Floats, theirs: Floats, success: float) -> Iterator[tuple[int, int]]:
    """By the means of products of the ranks, of their squares, and of marks for the halves and the middle."""
    count = ours.shape[1]
    if count < 2 or len(theirs) < _FEWEST_FOR_PAIRS:
        return
    most = max(1000, int(_MOST_PRODUCTS / (4 * count) ** 2))
    ours, theirs = ours[:most], theirs[:: 1 + len(theirs) // most]
    ranks, scores = (_ranks(ours, ours), _ranks(ours, theirs)), np.zeros((count, count))
    for signed in (True, False):
        own, other = (
            np.hstack([u, 2 * u**2 - 1] if signed else [u < 0, u > 0, np.abs(u) < 0.5, np.abs(u) > 0.5], dtype="f4")
            for u in ranks
        )
        expected, found = own.T @ own / len(own), success * (other.T @ other) / len(other)
        # A row that was left out would have added between -1 and 1 to a signed sum, and 0 or 1 to a count.
        excess = np.abs(found - expected) - (1 - success) if signed else found - expected
        # The larger variance, and a row's worth more, keep rare marks from passing for Gaussian.
        variance = np.maximum((own**2).T @ own**2 / len(own) - expected**2, 0 if signed else found * (1 - found))
        z = excess / np.sqrt((variance + 1 / len(other)) * (success / len(other) + 1 / len(own)))
        scores = np.maximum(scores, z.reshape(len(z) // count, count, -1, count).max(axis=(0, 2)))
    limit = -ndtri(_FALSE_ALARM / (12 * count**2))
    yield from map(tuple, np.argwhere(np.triu(scores, 1) > limit).tolist())


def departures_from_prior(theta: Floats, prior: ParsedPrior, success: float, comments: str) -> str:
    """The parameters that do not follow it, in words, or nothing."""
    table, free = prior.table, list(map(prior.columns.index, prior.free))
    _, drawn, log_density = draw_prior(table, _MOST_ROWS, derive_key("table"))
    drawn = drawn[np.isfinite(log_density)]
    if recorded := dict.fromkeys(_against_record(comments, dict(zip(prior.free, drawn[:, free].T, strict=True)))):
        return listed(list(recorded))
    fresh = np.append(True, (theta[1:] != theta[:-1]).any(axis=1))
    if fresh.mean() <= _REPEATED and not table.whole[table.sampled].all():
        theta = theta[fresh]  # several simulations at one draw are one draw
    theta = theta[:: 1 + len(theta) // _MOST_ROWS]
    for i in free:
        drawn[:, i] = _rounded_like(drawn[:, i], theta[:, i])
    if alone := [prior.columns[i] for i in free if _has_crowded_interval(drawn[:, i], theta[:, i], success)]:
        return listed(alone)
    pairs = _odd_pairs(drawn[:, free], theta[:, free], success)
    if together := [f"{prior.free[i]} with {prior.free[j]}" for i, j in pairs]:
        return f"{listed(together, 3)}, taken together,"
    # Ranks miss how tightly one parameter follows others, which its own density shows.
    given = []
    for i in (i for i in table.sampled if table.dependent[i] and i in free):
        ours, theirs = (settings_at(table, i, np.ascontiguousarray(x))[:, -1].round(_DIGITS) for x in (drawn, theta))
        given += [prior.columns[i]] * _has_crowded_interval(ours, theirs, success)
    return f"{listed(given)}, given the other parameters," if given else ""
