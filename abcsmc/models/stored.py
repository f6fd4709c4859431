"""Simulations that were made elsewhere, and stand for a model."""

from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.errors import InputError

CANNOT_SIMULATE = "a table of stored simulations cannot simulate at new parameter values"


class Stored(NamedTuple):
    theta: Floats
    summaries: Floats
    """NaN where the simulation failed."""
    thinned: bool = False
    """The parameters do not follow the prior, as when failed simulations were left out."""
    cautions: tuple[str, ...] = ()

    def summaries_at(self, theta: Floats, key: int) -> Floats | None:
        """Those of a row with these very parameters. None if it failed."""
        if not len(rows := np.flatnonzero((self.theta == theta).all(axis=1))):
            raise InputError(f"{CANNOT_SIMULATE}. Use the model that made it.")
        summaries = self.summaries[rows[key % len(rows)]]
        return summaries if np.isfinite(summaries).all() else None
