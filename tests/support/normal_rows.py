"""A few normal rows, one of them missing, with a likelihood that is written down."""

import numpy as np

from tests.support import MODELS

SEEN = np.array([1.2, 0.3, 2.5, 1.9])
ROWS = {
    "model": {"file": str(MODELS / "normal_rows.py")},
    "data": [1.2, 0.3, None, 2.5, 1.9],
    "prior": {"theta": {"dist": "normal", "mean": 0, "sd": 1}},
}
