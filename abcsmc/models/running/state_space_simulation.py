"""Simulating a state-space model's hidden states together with their observations."""

import math
from itertools import pairwise

import numpy as np

from abcsmc.models import protocol
from abcsmc.models.model import Model
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.streams import derive_key


def continue_path(
    model: Model, theta: Floats, state: Floats | None, first_t: int, steps: int, key: int
) -> tuple[Floats, Floats]:
    """The states and the observations, each as rows by names, at the `steps` times from `first_t` on.

    `state` is the one at `first_t - 1`, or None for a draw from `initial`. A panel counts rows over all units.
    The model must offer `protocol.PATH`. All is NaN after a failure that the spec tolerates, and so is a
    column with `over` on the rows where none of its windows ends.
    """
    size = len(model.definition.state_names)
    rows = np.full((steps + 1, size + len(model.definition.outcome)), np.nan)
    if state is not None:
        rows[0, :size] = state
    if math.isnan(model.call(protocol.PATH, theta, rows.ravel(), first_t, key)):
        rows[:] = np.nan
    for column, is_uncounted in model.definition.uncounted.items():
        rows[1:, size + list(model.definition.outcome).index(column)][is_uncounted[first_t : first_t + steps]] = np.nan
    return rows[1:, :size], rows[1:, size:]


def simulate_path(model: Model, theta: Floats, key: int) -> tuple[Floats, Floats]:
    """The states and the observations at all of the data's rows, from the start of each unit."""
    first_rows = model.definition.first_rows.tolist()
    parts = [
        continue_path(model, theta, None, first, last - first, derive_key(key, first) if first else key)
        for first, last in pairwise(first_rows)
    ]
    states, observations = map(np.concatenate, zip(*parts, strict=True))
    return states, observations
