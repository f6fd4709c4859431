"""One explicit step of order 5, with an estimate of its error (Dormand and Prince 1980)."""

import math

from abcsmc.numerics.jit import Floats, inlined, inner
from abcsmc.solvers.stepping import Stepping, add_weighted, find_slopes

# The last stage is at the new state, so its slopes begin the next step.
A2 = (1 / 5,)
A3 = (3 / 40, 9 / 40)
A4 = (44 / 45, -56 / 15, 32 / 9)
A5 = (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729)
A6 = (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656)
A7 = (35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84)
_ERROR = (71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)


@inlined
def _stage(work: Stepping, h: float, weights: tuple[float, ...], out: Floats) -> None:
    add_weighted(out, work.system.y, h, weights, work.stages)
    find_slopes(work, out, work.stages[len(weights)])


@inner
def explicit_step(work: Stepping, h: float) -> None:
    stages = work.stages
    for i in range(stages.shape[1]):
        stages[0, i] = work.slopes[i]
    _stage(work, h, A2, work.spare)
    _stage(work, h, A3, work.spare)
    _stage(work, h, A4, work.spare)
    _stage(work, h, A5, work.spare)
    _stage(work, h, A6, work.spare)
    _stage(work, h, A7, work.new)
    add_weighted(work.error, work.zeros, h, _ERROR, stages)
    for i in range(stages.shape[1]):
        work.new_slopes[i] = stages[6, i]


@inner
def fastest_rates(work: Stepping, floors: Floats) -> tuple[float, float]:
    """Roughly the size of the Jacobian's largest eigenvalue, from the last two stages (Hairer and Wanner 1996).

    The second is among the states whose errors limit the step. Small states that grow fast hide those from the first.
    """
    slopes = states = limiting_slopes = limiting_states = 0.0
    for i in range(len(floors)):
        scale = max(abs(work.new[i]), floors[i])
        slope, state = (work.stages[6, i] - work.stages[5, i]) / scale, (work.new[i] - work.spare[i]) / scale
        error = work.error[i] / scale
        slopes, states = slopes + slope**2, states + state**2
        limiting_slopes, limiting_states = (
            limiting_slopes + (error * slope) ** 2,
            limiting_states + (error * state) ** 2,
        )
    return (
        math.sqrt(slopes / states) if states > 0 else 0.0,
        math.sqrt(limiting_slopes / limiting_states) if limiting_states > 0 else 0.0,
    )
