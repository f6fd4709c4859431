import numpy as np
import pytest

from abcsmc.distributions.transforms import unconstrain_within
from abcsmc.priors.unconstrained import constrain_rows
from abcsmc.spec.priors import parse_prior

BOUNDS = [(-np.inf, np.inf), (0.0, np.inf), (-np.inf, 3.0), (0.0, 3.0), (-10.0, 10.0)]


@pytest.mark.parametrize("reach", [np.inf, 0.05, 20.0])
@pytest.mark.parametrize("bounds", BOUNDS)
def test_the_scale_inverts_and_has_the_slope_it_reports(bounds, reach):
    prior = parse_prior({"x": {"dist": "normal", "mean": 0, "sd": 1, "low": bounds[0], "high": bounds[1]}}).table

    def constrain_within(u):
        return constrain_rows(prior, u[:, None], np.array([reach]))[0][:, 0]

    x = np.linspace(0.001, 2.999, 50)
    low, high = (np.full(50, bound) for bound in bounds)
    u, log_slope = unconstrain_within(x, low, high, reach)
    np.testing.assert_allclose(constrain_within(u), x, rtol=1e-8)
    ahead, behind = (unconstrain_within(x + step, low, high, reach)[0] for step in (1e-7, -1e-7))
    np.testing.assert_allclose((ahead - behind) / 2e-7, np.exp(log_slope), rtol=1e-5)
    far = constrain_within(np.linspace(-600, 600, 50))
    assert (np.isfinite(far) & (far >= low) & (far <= high)).all()
