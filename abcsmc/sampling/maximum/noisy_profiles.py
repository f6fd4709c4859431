"""Where to put the points of a profile whose heights have Monte Carlo error.

A *place* counts the normal approximation's standard errors from the peak. Scouts find how far the profile reaches, and
the other points go where it changes most.
"""

import math
from collections.abc import Callable

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.errors import SimulatorError
from abcsmc.expressions.graph import Node, symbols_in
from abcsmc.sampling.maximum.adjusted_profile import adjusted_profile
from abcsmc.sampling.maximum.search import Ends, Peak, Profile
from abcsmc.sampling.maximum.space import Space

PROFILE_POINTS = 22
_REACH, _DEEP, _RANGE_ROUNDS, _SCOUTS = 3.2, 4.0, 6, 4
_NEIGHBOURS, _NOISIER = 5, 0.1  # the squared error of the points about an end may exceed thrice the top's by this much
_DIP = 0.5  # a point that lies so far below both its neighbours, beyond its noise, is a search that failed
_STATIONS = np.sinh(np.linspace(0, math.asinh(_REACH * 2**_RANGE_ROUNDS), 60))


def _route(space: Space, peak: Peak, node: Node, sign: int) -> Floats:
    """Its points at the stations. For a ratio of bounded parameters it bends, where a straight line would turn back."""
    points = [peak.point]
    for step in np.diff(_STATIONS):
        points.append(points[-1] + sign * step * space.way_up(node, points[-1], peak.covariance))
    return np.array(points)


def _rows_at(wanted: Floats, places: Floats, rows: Floats) -> Floats:
    return np.column_stack([np.interp(wanted, places, own) for own in rows.T])


def _without_valleys(heights: Floats) -> Floats:
    return np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])


class NoisyProfile:
    """`search` maximises from each start, with the quantity held at each aim."""

    def __init__(self, space: Space, peak: Peak, node: Node, search: Callable[[Floats, Floats], Ends]) -> None:
        self._space, self._node, self._search = space, node, search
        self._way = space.way_up(node, peak.point, peak.covariance)
        self._route = np.vstack([_route(space, peak, node, -1)[:0:-1], _route(space, peak, node, 1)])
        self._places, self._found = np.zeros(1), Ends(peak.point[None], np.array([peak.height]), np.zeros(1))
        self._confirmed = set[float]()
        self._is_held = np.array([each in symbols_in([node]) for each in space.graph.coordinates])

    def _on_route(self, places: Floats) -> Floats:
        return _rows_at(places, np.concatenate([-_STATIONS[:0:-1], _STATIONS]), self._route)

    def _value_at(self, places: Floats) -> Floats:
        return self._space.at([self._node], self._on_route(places))[:, 0]

    def _search_from(self, starts: Floats, places: Floats) -> None:
        """A start at a bound could never leave it, so it is tried from inside too. The higher search is kept."""
        released = np.where(self._is_held, starts, self._space.released(starts))
        again = (released != starts).any(axis=1)
        starts, places = np.vstack([starts, released[again]]), np.append(places, places[again])
        found, aims = self._search(starts, self._value_at(places)), self._value_at(places)
        missed = np.abs(self._space.at([self._node], found.points)[:, 0] - aims)
        found.heights[missed > np.abs(aims - self._value_at(0.9 * places))] = -np.inf
        joined = [np.concatenate(pair) for pair in zip(self._found, found, strict=True)]
        order = np.argsort(-joined[1], kind="stable")
        self._places, firsts = np.unique(np.append(self._places, places)[order], return_index=True)
        self._found = Ends(*(each[order[firsts]] for each in joined))

    def _add(self, new: Floats) -> None:
        """Each search begins from the finished ones, which have followed the ridge."""
        if len(new := new[np.sign(new) * (self._value_at(new) - self._value_at(0.99 * new)) > 0]):
            bends = self._found.points - self._on_route(self._places)
            self._search_from(self._on_route(new) + _rows_at(new, self._places, bends), new)

    def _edge(self, sign: int) -> tuple[float, float]:
        """How far out the furthest place is that is not deep, and the next beyond it, or NaN."""
        along, heights = sign * self._places, self._found.heights
        inner = along[(heights > heights.max() - _DEEP) | (along == 0)].max()
        return inner, along[along > inner].min() if (along > inner).any() else math.nan

    def _range(self) -> tuple[float, float]:
        return -float(np.fmax(*self._edge(-1))), float(np.fmax(*self._edge(1)))

    def _confirm_edges(self) -> None:
        """A search that began far off the ridge looks like a cliff. So it is made again, from its neighbour's end."""
        while len(self._way) > 1:
            both = [sign * np.array(self._edge(sign)) for sign in (-1, 1)]
            if not (edges := [each for each in both if math.isfinite(each[1]) and each[1] not in self._confirmed]):
                return
            inner, outer = np.transpose(edges)
            self._confirmed.update(outer)
            self._search_from(self._found.points[self._places.searchsorted(inner)], outer)

    def _scout(self) -> None:
        shares = np.arange(1, _SCOUTS + 1) / _SCOUTS
        # Another coordinate may be running off along a plateau, which must not end the search.
        pace = np.abs(self._way / self._space.widest)[self._is_held].max()
        self._add(_REACH * np.concatenate([-shares, shares]))
        for _ in range(_RANGE_ROUNDS):
            self._confirm_edges()
            more = [np.zeros(0)]
            for sign, (inner, outer) in ((sign, self._edge(sign)) for sign in (-1, 1)):
                if math.isnan(outer) and inner * pace < _REACH:
                    more.append(sign * inner * (1 + shares[1::2]))
                elif outer > 2.1 * inner:
                    more.append(sign * (inner + (outer - inner) * shares[:-1] ** 2))
            self._add(np.concatenate(more))

    def _fill(self, count: int) -> None:
        """Evenly along the curve. By the root of the fall, a parabola's flanks are straight and a plateau is short."""
        low, high = self._range()
        within = (self._places >= low) & (self._places <= high)
        places, heights = self._places[within], self._found.heights[within]
        depths = np.sqrt(1 + 2 * np.minimum(heights.max() - _without_valleys(heights), 2 * _DEEP))
        lengths = np.hypot(np.diff(depths), _REACH * np.diff(places) / ((high - low) or 1.0))
        pieces = np.ones(len(lengths), int)
        lengths[(places[:-1] == 0) | (places[1:] == 0)] *= 2  # the peak itself will be left out
        for _ in range(count if len(lengths) else 0):
            pieces[(lengths / pieces).argmax()] += 1
        new = [np.linspace(places[i], places[i + 1], own + 1)[1:-1] for i, own in enumerate(pieces)]
        self._add(np.concatenate([np.zeros(0), *new]))

    def _is_drowned(self, end: float, top: float) -> bool:
        """The log of a noisy estimate is too low. So a profile falls too early where the filter begins to fail."""
        squares = np.nan_to_num(self._found.errors[self._places != 0] ** 2, nan=np.inf, posinf=np.inf)
        at_end, at_top = (
            np.median(squares[np.argsort(np.abs(self._places[self._places != 0] - at))[:_NEIGHBOURS]])
            for at in (end, top)
        )
        return math.isfinite(end) and math.inf > at_end > 3 * at_top + _NOISIER

    def traced(self) -> Profile:
        self._scout()
        for _ in range(2):
            self._fill(PROFILE_POINTS // 2)
        (low, high), places, (points, heights, errors) = self._range(), self._places, self._found
        # The peak was found with more care than the rest, and would put a spike in the curve.
        kept = (places >= low) & (places <= high) & (heights > heights.max() - 4 * _DEEP) & (places != 0)
        inner = np.flatnonzero(kept)[1:-1]
        neighbours = np.minimum(heights[kept][:-2], heights[kept][2:])
        kept[inner] = neighbours - heights[inner] < _DIP + 3 * np.median(errors[kept])
        if kept.sum() < PROFILE_POINTS // 2 - 1:
            raise SimulatorError(
                "too few points of a profile could be fitted. Raise `filter_particles`, or leave out `profile`."
            )
        fit = adjusted_profile(places[kept], heights[kept], self._value_at)
        interval = np.array([fit.low, fit.high])
        # Where the likelihood drops off a cliff, the curve stops short of the cut.
        falls = np.array([math.isfinite(self._edge(sign)[1]) for sign in (-1, 1)])
        interval = np.where(np.isnan(interval) & falls, [low, high], interval)
        curve = np.array([self._value_at(fit.grid[::4]), fit.smoothed[::4]])
        is_drowned = any(self._is_drowned(end, fit.grid[fit.smoothed.argmax()]) for end in interval)
        ends, best = self._value_at(interval), points[heights.argmax()]
        return Profile(
            self._value_at(places[kept]), heights[kept], curve, fit.cut, ends[0], ends[1], best, is_drowned=is_drowned
        )
