"""Profiles of an exact likelihood, each followed outwards from the peak on both sides.

A quantity is not held at a value, but tied to it by a spring. Wherever that climb ends, no point with the same value of
the quantity is higher, so it lies on the profile exactly. That serves parameters and derived quantities alike.
"""

import math
from collections.abc import Generator, Mapping
from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Floats, Integers
from abcsmc.expressions.graph import Node, symbol, symbols_in
from abcsmc.models.model import Model
from abcsmc.models.running.runtime import Runtime
from abcsmc.sampling.base import Run
from abcsmc.sampling.gradients.building import build_target
from abcsmc.sampling.gradients.optimiser import climb_here
from abcsmc.sampling.gradients.target import Target, linked
from abcsmc.sampling.maximum.search import CHI_SQUARED, Ends, Peak, Profile
from abcsmc.sampling.maximum.space import Space

_AIM, _SLACK = symbol("spring", "aim"), symbol("spring", "slack")
_SLACK_SHARE = 0.15  # of a step: missing the aim by this much costs half a unit of height
# A depth is the root of twice the fall from the peak. Under a normal likelihood it counts standard errors.
_END, _DEPTH_STEP, _DEPTH_TOLERANCE = math.sqrt(CHI_SQUARED), 0.45, 1e-3
_MOST_STEPS, _MOST_REFINEMENTS, _MOST_HALVINGS = 80, 14, 20
_LONGEST_STEP, _MOST_GROWTH, _MOST_LONG_STEPS = 2.0, 3.0, 30  # the first is in strides
_SETTLED = 1e-11  # a step that changes the quantity by this share has met a bound
_GAIN = 1e-6


class _Spot(NamedTuple):
    point: Floats
    value: float
    height: float


class _Request(NamedTuple):
    start: Floats
    aim: float
    slack: float


def climb_on_springs(
    runtime: Runtime,
    key: int,
    first: int,
    last: int,
    starts: Floats,
    springs: Floats,
    which: Integers,
    targets: tuple[Target, ...],
    strides: Floats,
    most: int,
) -> tuple[Floats, ...]:
    """A kernel. Each end, its height with the spring, and its log-likelihood."""
    ends = [
        climb_here(runtime, linked(targets[own]._replace(inputs=spring)), start[None], strides, most, _GAIN)[:3]
        for start, spring, own in zip(starts, springs, which, strict=True)
    ]
    return tuple(np.concatenate(parts) for parts in zip(*ends, strict=True))


class _Side:
    """One half of a profile. Its generators yield the climbs that they need, and are sent where each ended."""

    def __init__(self, space: Space, node: Node, peak: Peak, sign: int) -> None:
        self._space, self._node, self._peak, self._sign = space, node, peak, sign
        self.spots = [self.spot(space.unsaturated(peak.point, peak.is_flat), peak.height)]
        self.end, self.is_whole = math.nan, True
        self._tells = np.isin(
            np.arange(len(peak.point)), [space.graph.coordinates.index(each) for each in symbols_in([node])]
        )

    def spot(self, point: Floats, height: float) -> _Spot:
        return _Spot(point, self._space.value(self._node, point), height)

    def _depth(self, spot: _Spot) -> float:
        return math.sqrt(2 * max(self._peak.height - spot.height, 0.0))

    def _refine(self, inner: _Spot, outer: _Spot) -> Generator[_Request, _Spot, None]:
        for turn in range(_MOST_REFINEMENTS + 1):
            near, far = self._depth(inner), self._depth(outer)
            share = (_END - near) / (far - near)
            self.end = inner.value + share * (outer.value - inner.value)
            if turn == _MOST_REFINEMENTS or min(_END - near, far - _END) < _DEPTH_TOLERANCE:
                return
            start = inner.point + (0.5 if turn % 3 == 2 else share) * (outer.point - inner.point)
            aim = self._space.value(self._node, start)
            if not min(inner.value, outer.value) < aim < max(inner.value, outer.value):
                aim = (inner.value + outer.value) / 2
            slack = _SLACK_SHARE * min(abs(outer.value - inner.value), abs(aim - self.spots[0].value))
            if not slack or (found := (yield _Request(start, aim, slack))).height == -math.inf:
                return
            self.spots.append(found)
            inner, outer = (found, outer) if self._depth(found) < _END else (inner, found)

    def _walk(self, here: _Spot) -> Generator[_Request, _Spot, None]:
        space, sign, self.end = self._space, self._sign, math.nan
        move = sign * _DEPTH_STEP * space.way_up(self._node, here.point, self._peak.covariance)
        halvings = long_steps = 0
        for _ in range(_MOST_STEPS):
            if (length := np.abs(move / space.strides)[self._tells].max() / _LONGEST_STEP) > 1:
                move, long_steps = move / length, long_steps + 1
            # Another coordinate may be running off along a plateau, which must not set the pace.
            move = np.clip(move, -_LONGEST_STEP * space.strides, _LONGEST_STEP * space.strides)
            aim = space.value(self._node, here.point + move)
            if not sign * (aim - here.value) > 0:  # the last step's direction leads no further
                move = sign * _DEPTH_STEP * 0.5**halvings * space.way_up(self._node, here.point, self._peak.covariance)
                aim = space.value(self._node, here.point + move)
            gap = sign * (aim - here.value)
            if long_steps > _MOST_LONG_STEPS or gap <= _SETTLED * abs(here.value):
                self.end = here.value if halvings > _MOST_HALVINGS / 2 else math.nan
                return
            found = (yield _Request(here.point + move, aim, _SLACK_SHARE * gap)) if math.isfinite(gap) else None
            if found is None or found.height == -math.inf:
                move, halvings = move / 2, halvings + 1
                if halvings > _MOST_HALVINGS:  # the likelihood ends in a cliff
                    self.end = here.value
                    return
                continue
            self.spots.append(found)
            if self._depth(found) >= _END:
                yield from self._refine(here, found)
                return
            growth = min(_DEPTH_STEP / max(abs(self._depth(found) - self._depth(here)), 1e-9), _MOST_GROWTH)
            if sign * (found.value - here.value) > gap / 2:
                move = found.point - here.point
            move, here = growth * move, found
        self.is_whole = False

    def follow(self, ends: Ends) -> Generator[_Request, _Spot, None]:
        """The interval also takes in any other peak that is high enough."""
        yield from self._walk(self.spots[0])
        others = [self.spot(*each) for each in zip(ends.points, ends.heights, strict=True)]
        if beyond := [each for each in others if self._depth(each) < _END and self._sign * (each.value - self.end) > 0]:
            self.spots.append(furthest := max(beyond, key=lambda each: self._sign * each.value))
            yield from self._walk(furthest)


def _joined(low: _Side, high: _Side, peak: Peak) -> Profile:
    spots = sorted([*low.spots, *high.spots[1:]], key=lambda spot: spot.value)
    curve = np.array([spot[1:] for spot in spots]).T
    best = spots[curve[1].argmax()].point
    return Profile(
        curve[0],
        curve[1],
        curve,
        peak.height - CHI_SQUARED / 2,
        low.end,
        high.end,
        best,
        low.is_whole and high.is_whole,
    )


def trace_profiles(
    run: Run, model: Model, space: Space, ends: Ends, peak: Peak, wanted: Mapping[str, Node], most: int
) -> dict[str, Profile]:
    """Each batch holds the next point of every side of every profile."""
    terms = (space.term - 0.5 * ((node - _AIM) / _SLACK) ** 2 for node in wanted.values())
    targets = tuple(build_target(model, space.graph, space.scales, term, {_AIM: 0.0, _SLACK: 1.0}) for term in terms)
    sides = [_Side(space, node, peak, sign) for node in wanted.values() for sign in (-1, 1)]
    walks = [side.follow(ends) for side in sides]
    requests = {i: request for i, walk in enumerate(walks) if (request := next(walk, None))}
    while requests:
        tries = [(i, request.start) for i, request in requests.items()]
        tries += [(i, other) for i, start in tries if ((other := space.released(start)) != start).any()]
        owners, starts = map(np.array, zip(*tries, strict=True))
        rows = starts, np.array([requests[i][1:] for i in owners]), owners // 2
        points, sprung, log_likelihoods = run.map(
            climb_on_springs, len(starts), targets, space.strides, most, rows=rows, cost=most
        )
        heights = np.where(sprung > -np.inf, log_likelihoods + space.at([space.term], points)[:, 0], -np.inf)
        for i in list(requests):
            best = max(np.flatnonzero(owners == i), key=lambda place: sprung[place])
            try:
                requests[i] = walks[i].send(sides[i].spot(points[best], float(heights[best])))
            except StopIteration:
                del requests[i]
    return {name: _joined(sides[2 * i], sides[2 * i + 1], peak) for i, name in enumerate(wanted)}
