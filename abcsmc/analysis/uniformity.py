"""The ranks of true values in their posteriors, and a test of whether they are uniform, as they should be.

With z the ranks' normal scores, uniform ranks make z standard normal. Its mean then tests for a shift and its
variance for a wrong width, both exactly, and the Kolmogorov-Smirnov distance for any other shape.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc, ndtr, ndtri, smirnov

from abcsmc.numerics.weights import Floats

TESTS = 3
_POWER = 0.8
_EDGE = 1e-12


def randomised_rank(below: float, tied: float, draws: int, ess: float, uniform: float) -> float:
    """From the shares of the posterior below the truth and equal to it, and a uniform random number.

    Among n independent draws the truth is equally likely to take each of n + 1 places, so this is exactly
    uniform for them. Correlated or weighted draws reach further into the tails than `ess` independent ones.
    Counting twice that keeps the normal scores' sd within about 1% of 1 at an ESS of 100.
    """
    size = min(draws, 2 * ess)
    return (size * below + uniform * (size * tied + 1)) / (size + 1)


class Uniformity(NamedTuple):
    shift: float
    """About how many of their own sds the posteriors lie above the truth."""
    spread: float
    """About how many times too narrow they are."""
    p_values: dict[str, float]

    @property
    def p_value(self) -> float:
        return min(1.0, TESTS * min(self.p_values.values()))

    def faults(self, false_alarm: float) -> list[str]:
        words = {
            "shift": "too high" if self.shift > 0 else "too low",
            "spread": "too narrow" if self.spread > 1 else "too wide",
            "shape": "of the wrong shape",
        }
        failed = [test for test, p in self.p_values.items() if TESTS * p < false_alarm]
        # A shift or a wrong width is a wrong shape too, and says more.
        return [words[test] for test in failed if test != "shape" or len(failed) == 1]


def uniformity_of(ranks: Floats) -> Uniformity:
    """It takes two ranks or more."""
    count, scores = len(ranks), ndtri(np.clip(ranks, _EDGE, 1 - _EDGE))
    squares = float(count * scores.var())
    gaps = np.arange(1, count + 1) / count - np.sort(ranks)
    tails = {
        "shift": ndtr(-abs(scores.mean()) * math.sqrt(count)),
        "spread": min(chdtr(count - 1, squares), chdtrc(count - 1, squares)),
        "shape": smirnov(count, max(gaps.max(), 1 / count - gaps.min())),
    }
    p_values = {test: min(1.0, 2 * float(tail)) for test, tail in tails.items()}
    return Uniformity(-float(scores.mean()), math.sqrt(squares / (count - 1)), p_values)


def detectable(count: int, false_alarm: float) -> tuple[float, float]:
    """The shift in sds, and the factor in the sd, that `count` ranks would show about four times in five."""
    errors = float(ndtri(_POWER) - ndtri(false_alarm / TESTS / 2))
    return errors / math.sqrt(count), math.exp(errors / math.sqrt(2 * count))
