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
    success_share: float | None = 1.0
    """Of all that were simulated, the share that was stored. None if the rows do not follow the prior even so."""

    def row_at(self, theta: Floats, key: int) -> int:
        """One with these very parameters."""
        if not len(rows := np.flatnonzero((self.theta == theta).all(axis=1))):
            raise InputError(f"{CANNOT_SIMULATE}. Use the model that made it.")
        return int(rows[key % len(rows)])

    def summaries_at(self, theta: Floats, key: int) -> Floats | None:
        """None if that simulation failed."""
        summaries = self.summaries[self.row_at(theta, key)]
        return summaries if np.isfinite(summaries).all() else None
