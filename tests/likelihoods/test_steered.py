import numpy as np
import pytest
from scipy import stats

from tests.support import fit, write
from tests.support.harness import Exact, assert_posterior

HALFWAY = """
def steered(rng, latent_rng, theta, data):
    return -0.5 * ((data[0] - theta - latent_rng.normal(0, 0.6)) / 0.8) ** 2
"""


@pytest.mark.long
def test_augmented_gimh_holds_the_latent_draws_of_every_unit():
    """Each unit's value is N(theta, 1). Holding only the first unit's draws moves the mean by 0.07 sd."""
    values = np.array([4.0, 4.0])
    table = write("data.csv", "id,y\n" + "".join(f"u{unit},{y}\n" for unit, y in enumerate(values)))
    spec = {
        "model": {"file": str(write("model.py", HALFWAY))},
        "data": {"file": str(table), "unit": "id"},
        "prior": {"theta": {"dist": "normal", "mean": 0, "sd": 1}},
        "algorithm": {"name": "augmented_gimh", "iterations": 100_000},
    }
    assert_posterior(fit(spec), "theta", Exact.of(stats.norm(values.sum() / 3, 3**-0.5)), least_ess=10_000)
