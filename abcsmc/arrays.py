"""The types of arrays, for modules that must load without numba."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = Any  # an array of float32. Typed so, arithmetic on its entries would count as float64
Integers = NDArray[np.int64]
