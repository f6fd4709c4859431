"""Finding the separate modes in the draws of several chains, so that each chain can jump between them."""

from typing import NamedTuple

import numpy as np

from abcsmc.numerics.jit import Floats, Integers

_FEWEST_VALUES = 8  # distinct ones, on each side of a gap
_LEAST_GAP = 0.5  # as a share of the two sides' sds together
_MOST_MODES = 12
_WORTH_A_JUMP, _WORTH_A_CHAIN = 15.0, 4.0  # how far a mode's log mass may be below the greatest


class Modes(NamedTuple):
    shapes: Floats
    """As `Updates.modes`."""
    members: list[Integers]
    """The draws in each mode that may hold a fair share of the mass."""


def _widest_gap(values: Floats) -> tuple[float, float]:
    """Its width, beside the spread of the values on either side of it, and the last value below it."""
    values = np.unique(values)
    if len(values) < 2 * _FEWEST_VALUES:
        return 0.0, 0.0
    gaps = np.diff(values)[_FEWEST_VALUES - 1 : len(values) - _FEWEST_VALUES]
    cut = _FEWEST_VALUES + int(gaps.argmax())
    spread = values[:cut].std() + values[cut:].std()
    return gaps.max() / spread if spread > 0 else 0.0, values[cut - 1]


def _clusters(points: Floats) -> list[Integers]:
    """The draws, split again and again wherever a coordinate has a gap."""
    waiting, whole = [np.arange(len(points))], list[Integers]()
    while waiting and len(waiting) + len(whole) < _MOST_MODES and points.size:
        own = waiting.pop(0)
        (width, edge), k = max((_widest_gap(values), k) for k, values in enumerate(points[own].T))
        if width > _LEAST_GAP:
            waiting += [own[points[own, k] <= edge], own[points[own, k] > edge]]
        else:
            whole.append(own)
    return whole + waiting


def _shapes(points: Floats, clusters: list[Integers]) -> Floats:
    centres, spreads = (np.array([measure(points[own], axis=0) for own in clusters]) for measure in (np.mean, np.std))
    differ = ((centres - spreads).max(axis=0) > (centres + spreads).min(axis=0)) & (spreads > 0).all(axis=0)
    return np.ascontiguousarray(np.stack([centres, spreads * differ], axis=1))


def find_modes(points: Floats, shared: Integers, log_heights: Floats) -> Modes:
    """Modes are told apart by the `shared` coordinates. A mass is judged by height and volume, as by Laplace."""
    clusters = _clusters(points[:, shared])
    spreads = _shapes(points, clusters)[:, 1, shared]
    masses = np.log(np.where(spreads > 0, spreads, 1)).sum(axis=1) + [np.median(log_heights[own]) for own in clusters]
    order = [i for i in np.argsort(-masses, kind="stable") if not masses[i] < masses.max() - _WORTH_A_JUMP]
    shapes = _shapes(points, [clusters[i] for i in order])
    members = [clusters[i] for i in order if masses[i] > masses.max() - _WORTH_A_CHAIN]
    return Modes(shapes, members) if shapes[:, 1].any() else Modes(shapes[:0], [])


def covering(chosen: Integers, in_modes: list[Integers]) -> Integers:
    """The chosen starts, with one in every mode for which a chain can be spared. So R-hat sees where jumps fail."""
    chosen = chosen.copy()
    for own in in_modes:
        if len(own) and not np.isin(chosen, own).any():
            held = [np.flatnonzero(np.isin(chosen, other))[:1] for other in in_modes]
            chosen[np.setdiff1d(np.arange(len(chosen)), np.concatenate(held))[-1:]] = own[0]
    return chosen
