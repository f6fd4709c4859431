"""One simulation at each of some given parameter values."""

import math

import numpy as np

from abcsmc.models import protocol
from abcsmc.models.model import Model
from abcsmc.models.running.runtime import Runtime, simulate_into
from abcsmc.numerics.jit import Floats, copy_few, hot_loop
from abcsmc.numerics.streams import rekey
from abcsmc.sampling.base import Run


@hot_loop
def _fill(runtime: Runtime, key: int, first: int, theta: Floats, outputs: Floats) -> None:
    for i in range(len(theta)):
        rekey(runtime.stream, key, first + i)
        copy_few(runtime.theta, theta[i])
        if not simulate_into(runtime, protocol.SUMMARISE, outputs[i], protocol.SIMULATED_SUMMARIES, math.inf):
            for j in range(outputs.shape[1]):
                outputs[i, j] = math.nan


def simulate_piece(runtime: Runtime, key: int, first: int, last: int, theta: Floats, width: int) -> tuple[Floats]:
    _fill(runtime, key, first, np.array(theta, order="C"), outputs := np.empty((last - first, width)))
    return (outputs,)


def summaries_at(run: Run, model: Model, theta: Floats, key: int | None = None) -> Floats:
    """A row for each row of `theta`, which is NaN if that simulation failed."""
    reports = len(model.definition.reports)
    (outputs,) = run.map(simulate_piece, len(theta), reports + len(model.observed), rows=(theta,), cost=1, key=key)
    return outputs[:, reports:]
