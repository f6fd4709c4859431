import numpy as np
import pytest

from abcsmc.numerics.unconstrained import constrain, unconstrain

BOUNDS = [(-np.inf, np.inf), (0.0, np.inf), (-np.inf, 3.0), (0.0, 3.0), (-10.0, 10.0)]


@pytest.mark.parametrize("reach", [np.inf, 0.05, 20.0])
@pytest.mark.parametrize("bounds", BOUNDS)
def test_the_scale_inverts_and_has_the_slope_it_reports(bounds, reach):
    x = np.linspace(0.001, 2.999, 50)
    low, high = (np.full(50, bound) for bound in bounds)
    u, log_slope = unconstrain(x, low, high, reach)
    np.testing.assert_allclose(constrain(u, low, high, reach), x, rtol=1e-8)
    ahead, behind = (unconstrain(x + step, low, high, reach)[0] for step in (1e-7, -1e-7))
    np.testing.assert_allclose((ahead - behind) / 2e-7, np.exp(log_slope), rtol=1e-5)
    far = constrain(np.linspace(-600, 600, 50), low, high, reach)
    assert (np.isfinite(far) & (far >= low) & (far <= high)).all()
