"""The learned summaries as an ABC kernel meets them, at any distance from the data.

Summaries that are sharp near the posterior are no guide far from it, where a sampler begins. So the coarser ones of
the pilot's earlier rounds are kept as rungs. A simulation that one of them puts beyond its radius has no summaries of
its own: its excess, and so its distance, is some multiple of RUNG, and more the further out it lies.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Singles
from abcsmc.likelihoods.abc.kernel import SUMMARISERS
from abcsmc.likelihoods.summaries.features import fill_gaps
from abcsmc.likelihoods.summaries.summariser import Summariser, observed_summaries, summaries_of, summarise
from abcsmc.models.running.runtime import Runtime, simulate_into
from abcsmc.numerics.jit import Floats, compiled, inner
from abcsmc.sampling.likelihood import estimates

MOST_RUNGS, RUNG = 5, 50.0
_INSIDE_SHARE = 0.95  # of the last round's near simulations lie within each radius


class Ladder(NamedTuple):
    rungs: tuple[Summariser, ...]
    """From coarse to sharp. The last is repeated, so that all ladders share their machine code."""
    observed: Floats
    """As (rung, summary), padded with zeros."""
    radii: Floats
    """For all rungs but the last."""
    pools: bool

    @property
    def sharpest(self) -> Summariser:
        return self.rungs[-1]

    @property
    def width(self) -> int:
        return self.sharpest.features.width

    @property
    def weights(self) -> Singles:
        return self.sharpest.weights


def distances(summariser: Summariser, gaps: Singles) -> Floats:
    return np.linalg.norm(summaries_of(summariser, gaps) - observed_summaries(summariser), axis=1)


def ladder_of(rungs: Sequence[Summariser], near_gaps: Singles, room: int) -> Ladder:
    observed = [np.pad(own, (0, room - len(own))) for own in map(observed_summaries, rungs)]
    radii = [np.quantile(distances(rung, near_gaps), _INSIDE_SHARE) for rung in rungs[:-1]]
    padded = (*rungs, *[rungs[-1]] * (MOST_RUNGS - len(rungs)))
    return Ladder(padded, np.array(observed), np.array(radii, float), any(rung.pools for rung in rungs))


@compiled
def climb(ladder: Ladder, output: Floats, summaries: Floats) -> None:
    """It overwrites the output. The excess follows the sharpest rung's summaries."""
    top, sharpest = len(ladder.radii), ladder.rungs[-1]
    gaps = np.empty(len(sharpest.features.observed), np.float32)
    fill_gaps(sharpest.features, output, ladder.pools, gaps)
    for rung in range(top + 1):
        summarise(ladder.rungs[rung], gaps, summaries)
        squares = 0.0
        for i in range(len(summaries)):
            squares += (summaries[i] - ladder.observed[rung, i]) ** 2
        distance = math.sqrt(squares)
        if rung < top and distance > ladder.radii[rung]:
            for i in range(len(summaries)):
                summaries[i] = ladder.observed[top, i]
            summaries[len(sharpest.mixing)] = RUNG * (top - rung + 1 - ladder.radii[rung] / distance)
            return


@estimates(Ladder, SUMMARISERS)
@inner
def _simulate(
    ladder: Ladder, runtime: Runtime, routine: int, io: Floats, step: int, reports: int, scratch: Floats
) -> bool:
    """`io` gets the reports and the summaries. The raw output goes no further than `scratch`."""
    raw = scratch[: reports + ladder.rungs[0].features.width]
    if not simulate_into(runtime, routine, raw, step, math.inf):
        return False
    for i in range(reports):
        io[i] = raw[i]
    climb(ladder, raw[reports:], io[reports:])
    return True
