"""A joint prior as a table that compiled code interprets, so that editing a prior compiles nothing.

Models get *theta*, which has a column for each number: a parameter, an element of one, or a step of the working.
The table gives each column's law given the columns before it, and `blocks` writes joint priors in that form.

Samplers move a *point*, with one real coordinate for each column that is sampled. A coordinate is the value itself,
its logarithm or logit (see `log_scale`), or for an integer any real number that rounds to it. That last makes every
proposal a valid discrete move, with the right weights. A smoothed posterior's are on unconstrained scales.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from abcsmc.distributions.families import (
    BETA,
    FIXED,
    GAMMA,
    LOGNORMAL,
    NORMAL,
    ODDS,
    SMOOTHED,
    SMOOTHED_INTEGER,
    WHOLE,
    has_log_scale,
    is_location_scale,
    is_whole,
    to_log_scale,
)
from abcsmc.distributions.log_scale import draw_coordinate, value_and_kernel
from abcsmc.distributions.transforms import constrain_within, unconstrain_within
from abcsmc.distributions.truncation import draw, log_normaliser, truncated_log_kernel
from abcsmc.expressions.tape import NAME, names_used, run_tape
from abcsmc.numerics.jit import Floats, Integers, compiled, inlined, inner, keep_out_of_line, loops_are_short
from abcsmc.numerics.streams import STREAM_WORDS, generator, rekey
from abcsmc.priors.smoothed import draw_smoothed, smoothed_log_density

NOT_SAMPLED = -1
_LEAST_SHAPE = 1e-305  # its reciprocal must not overflow
_LEAST_SPREAD = 4e-15  # of the centre, or some twenty steps of floating point
ENTRY = np.dtype(
    [
        ("family", np.int64),
        ("coordinate", np.int64),  # its place in a point, or NOT_SAMPLED
        ("logged", np.int64),  # whether the coordinate is `to_log_scale` of the value
        ("dependent", np.int64),
        ("code", np.int64, 6),  # where the expressions for a, b, c, low and high start, and where the last ends
        ("settings", np.float64, 6),  # unless dependent
    ]
)
Settings = tuple[float, float, float, float, float, float]
"""A family's a, b and c, its low and high, and the log of its normaliser."""


class Prior(NamedTuple):
    """Its properties are for Python, and those that are arrays have an item for each column of theta."""

    entries: np.ndarray
    code: Floats
    mixture: Floats
    dimension: int

    @property
    def width(self) -> int:
        return len(self.entries)

    @property
    def coordinates(self) -> Integers:
        return self.entries["coordinate"]

    @property
    def logged(self) -> np.ndarray:
        return (self.entries["logged"] != 0) & (self.entries["family"] != BETA)

    @property
    def logit(self) -> np.ndarray:
        return (self.entries["logged"] != 0) & (self.entries["family"] == BETA)

    @property
    def whole(self) -> np.ndarray:
        return np.isin(self.entries["family"], WHOLE)

    @property
    def smoothed(self) -> np.ndarray:
        return self.entries["family"] >= SMOOTHED

    @property
    def dependent(self) -> np.ndarray:
        return self.entries["dependent"] != 0

    @property
    def sampled(self) -> list[int]:
        """The columns that have a coordinate, in the coordinates' order."""
        return np.flatnonzero(self.coordinates != NOT_SAMPLED).tolist()

    @property
    def varying(self) -> list[int]:
        """The columns that are sampled, or are worked out from such."""
        found = set(self.sampled)
        for index, own in enumerate(parents(self)):
            if not found.isdisjoint(own):
                found.add(index)
        return sorted(found)


def parents(prior: Prior) -> list[set[int]]:
    """For each column, the earlier ones that its `constrain_column` reads."""
    found = [names_used(prior.code[starts[0] : starts[-1]]) for starts in prior.entries["code"]]
    if smoothed := np.flatnonzero(prior.smoothed).tolist():
        found[smoothed[-1]].update(smoothed[:-1])
    return found


@inlined
def coordinate_of(prior: Prior, index: int) -> int:
    return prior.entries[index].coordinate


@inlined
def is_logged(prior: Prior, index: int) -> bool:
    return prior.entries[index].logged != 0


@inlined
def is_plain_or_logged(prior: Prior, index: int) -> bool:
    entry = prior.entries[index]
    return entry.family < SMOOTHED and not (entry.logged and entry.family == BETA)


@inlined
def constant_normal(prior: Prior, index: int) -> tuple[float, float]:
    """The mean and precision of a normal prior that depends on nothing. Any other has a precision of 0."""
    entry = prior.entries[index]
    return entry.settings[0], entry.settings[1] ** -2 if entry.family == NORMAL and not entry.dependent else 0.0


@inlined
def _argument(code: Floats, entry: Any, which: int, theta: Floats) -> float:
    first, last = entry.code[which], entry.code[which + 1]
    if last > first + 1:
        return run_tape(code, first, last, theta)
    return theta[int(code[first, 1])] if code[first, 0] == NAME else code[first, 1]


@inlined
def _resolvable(centre: float, spread: float) -> float:
    """With less spread every value would round to the centre, and have a density without limit."""
    return max(spread, _LEAST_SPREAD * abs(centre)) if spread > 0 else spread


@inner
def _evaluate_settings(code: Floats, entry: Any, theta: Floats) -> Settings:
    keep_out_of_line()
    a = _argument(code, entry, 0, theta)
    if entry.family == FIXED:
        return a, 0.0, 0.0, a, a, 0.0
    b, c = _argument(code, entry, 1, theta), _argument(code, entry, 2, theta)
    low, high = _argument(code, entry, 3, theta), _argument(code, entry, 4, theta)
    if is_whole(entry.family):
        low, high = np.ceil(low), np.floor(high)
    if entry.family >= SMOOTHED:
        return a, b, c, low, high, 0.0 if low <= high else math.nan
    if entry.family == LOGNORMAL or is_location_scale(entry.family):
        b = _resolvable(a, b)
    elif entry.family in (GAMMA, BETA, ODDS) and a > 0 and b > 0:
        a, b = max(a, _LEAST_SHAPE), max(b, _LEAST_SHAPE)
    return a, b, c, low, high, log_normaliser(entry.family, a, b, c, low, high)


@inlined
def settings_of(prior: Prior, entry: Any, theta: Floats) -> Settings:
    if entry.dependent:
        return _evaluate_settings(prior.code, entry, theta)
    known = entry.settings
    return known[0], known[1], known[2], known[3], known[4], known[5]


@inlined
def location_and_scale(prior: Prior, index: int, theta: Floats) -> tuple[float, float]:
    """Of a column's coordinate, given the earlier columns. NaN for a family that has none."""
    entry = prior.entries[index]
    if entry.family == LOGNORMAL or (is_location_scale(entry.family) and not entry.logged):
        location = _argument(prior.code, entry, 0, theta)
        return location, _resolvable(location, _argument(prior.code, entry, 1, theta))
    return math.nan, math.nan


@inlined
def coordinate_bounds(prior: Prior, index: int, theta: Floats) -> tuple[float, float]:
    entry = prior.entries[index]
    if entry.family >= SMOOTHED:
        return -math.inf, math.inf
    low, high = _argument(prior.code, entry, 3, theta), _argument(prior.code, entry, 4, theta)
    if is_whole(entry.family):
        return np.ceil(low) - 0.5, np.floor(high) + 0.5
    return (to_log_scale(entry.family, low), to_log_scale(entry.family, high)) if entry.logged else (low, high)


@inlined
def _log_density(family: int, settings: Settings, x: float) -> float:
    a, b, c, low, high, normaliser = settings
    density = truncated_log_kernel(family, a, b, c, low, high, x) - normaliser if low <= x <= high else -math.inf
    return density if math.isfinite(density) else -math.inf


@inner
def parameter_log_density(prior: Prior, index: int, theta: Floats) -> float:
    """The density of one column's value, given the earlier ones. Not for a fixed or smoothed column."""
    entry = prior.entries[index]
    return _log_density(entry.family, settings_of(prior, entry, theta), theta[index])


@inner
def _smoothed_value(mixture: Floats, entry: Any, low: float, high: float, point: Floats) -> tuple[float, float]:
    """The value, and its term of the log density. The last smoothed column has that of them all."""
    keep_out_of_line()
    margin = 0.5 * (entry.family == SMOOTHED_INTEGER)
    x = constrain_within(point[entry.coordinate], low - margin, high + margin, math.inf)
    x = min(np.floor(x + 0.5), high) if margin else x
    density = smoothed_log_density(mixture, point) if entry.coordinate == mixture.shape[1] - 2 else 0.0
    return x, density if math.isfinite(x + density) and low <= high else -math.inf


@inlined
def _placed(prior: Prior, entry: Any, settings: Settings, point: Floats, total: float) -> tuple[float, float]:
    """A column's value, and `total` with its term of the log density added."""
    if entry.coordinate == NOT_SAMPLED:
        return settings[0], total if math.isfinite(settings[0]) else -math.inf
    if entry.family >= SMOOTHED:
        x, density = _smoothed_value(prior.mixture, entry, settings[3], settings[4], point)
        return x, total + density
    x = point[entry.coordinate]
    if entry.logged and has_log_scale(entry.family):
        x, kernel = value_and_kernel(entry.family, settings[0], settings[1], settings[3], settings[4], x)
        density = kernel - settings[5]
        return x, total + density if math.isfinite(density) else -math.inf
    if entry.logged:
        total += x
        x = math.exp(x)
    elif is_whole(entry.family):
        x = np.floor(x + 0.5)
    return x, total + _log_density(entry.family, settings, x)


@inlined
def constrain_column(prior: Prior, index: int, point: Floats, theta: Floats) -> float:
    """Set one column of `theta`, given the earlier ones, and return its term of what `constrain_theta` returns."""
    entry = prior.entries[index]
    theta[index], density = _placed(prior, entry, settings_of(prior, entry, theta), point, 0.0)
    return density if density > -math.inf else -math.inf


@inlined
def constrain_theta(prior: Prior, point: Floats, theta: Floats, rng: np.random.Generator, redraw: bool) -> float:
    """Fill `theta` from `point`, first drawn from the prior if `redraw`, and return the point's log density.

    Outside the support it is minus infinity, and `theta` is left incomplete.
    """
    loops_are_short()
    total = 0.0
    if redraw and len(prior.mixture):
        draw_smoothed(rng, prior.mixture, point)
    for index in range(len(prior.entries)):
        entry = prior.entries[index]
        a, b, c, low, high, normaliser = settings = settings_of(prior, entry, theta)
        if redraw and entry.coordinate != NOT_SAMPLED and entry.family < SMOOTHED:
            if not math.isfinite(normaliser):
                point[entry.coordinate] = math.nan
            elif entry.logged and has_log_scale(entry.family):
                point[entry.coordinate] = draw_coordinate(rng, entry.family, a, b, low, high)
            else:
                x = draw(rng, entry.family, a, b, c, low, high)
                if is_whole(entry.family):
                    x += rng.random() - 0.5
                point[entry.coordinate] = math.log(x) if entry.logged else x
        theta[index], total = _placed(prior, entry, settings, point, total)
        if not total > -math.inf:
            return -math.inf
    return total


@compiled
def settings_at(prior: Prior, index: int, theta: Floats) -> Floats:
    """A column's `Settings` given each row of `theta`, and then the log density of its value there, if it has one."""
    result, entry = np.zeros((len(theta), 7)), prior.entries[index]
    for i in range(len(theta)):
        settings = _evaluate_settings(prior.code, entry, theta[i])
        for j, value in enumerate(settings):
            result[i, j] = value
        if entry.family < FIXED:
            result[i, -1] = _log_density(entry.family, settings, theta[i, index])
    return result


def bounds_at(prior: Prior, index: int, theta: Floats) -> tuple[Floats, Floats]:
    _, _, _, low, high, _, _ = settings_at(prior, index, np.ascontiguousarray(theta)).T
    return low, high


def point_of(prior: Prior, theta: Floats) -> Floats:
    """The points that give these rows of theta."""
    sampled, whole = prior.sampled, prior.whole
    points, logged, logit = np.ascontiguousarray(theta[:, sampled]), prior.logged[sampled], prior.logit[sampled]
    with np.errstate(divide="ignore", invalid="ignore"):
        points[:, logged] = np.log(points[:, logged])
        points[:, logit] = np.log(points[:, logit]) - np.log1p(-points[:, logit])
    for coordinate, index in enumerate(np.flatnonzero(prior.smoothed).tolist()):
        (low, high), margin = bounds_at(prior, index, theta), 0.5 * whole[index]
        points[:, coordinate] = unconstrain_within(theta[:, index], low - margin, high + margin)[0]
    return points


@compiled
def _draw_all(prior: Prior, count: int, key: int) -> tuple[Floats, Floats, Floats]:
    stream, log_density = np.empty(STREAM_WORDS, np.uint64), np.empty(count)
    points, theta = np.zeros((count, prior.dimension)), np.zeros((count, len(prior.entries)))
    for i in range(count):
        rekey(stream, key, i)
        log_density[i] = constrain_theta(prior, points[i], theta[i], generator(stream), True)
    stream[0] = 0  # a generator does not keep its stream alive
    return points, theta, log_density


class PriorDraws(NamedTuple):
    points: Floats
    theta: Floats
    log_density: Floats


def draw_prior(prior: Prior, count: int, key: int) -> PriorDraws:
    return PriorDraws(*_draw_all(prior, count, key))


def with_values(prior: Prior, values: Mapping[int, float]) -> Prior:
    """For drawing the other columns, given those. The points that it draws have gaps."""
    entries, columns = prior.entries.copy(), list(values)
    entries["coordinate"][columns], entries["dependent"][columns] = NOT_SAMPLED, False
    entries["settings"][columns, 0] = list(values.values())
    return prior._replace(entries=entries)


def without_sampling(prior: Prior, index: int) -> Prior | None:
    """The prior with one real parameter left for the model to draw, unless it is needed or is the only one."""
    entries = prior.entries.copy()
    coordinate, family = entries[index]["coordinate"], entries[index]["family"]
    if family >= FIXED or family in WHOLE or index in names_used(prior.code) or prior.dimension == 1:
        return None
    entries["coordinate"] -= entries["coordinate"] > coordinate
    entries["coordinate"][index] = NOT_SAMPLED
    return prior._replace(entries=entries, dimension=prior.dimension - 1)
