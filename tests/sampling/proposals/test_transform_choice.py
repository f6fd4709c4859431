"""Proposals work on the scales on which the posterior is nearest to a Gaussian."""

import numpy as np
import pytest
from scipy import special

from abcsmc.distributions.transforms import ABOVE, ARCSINH, BELOW, BETWEEN, PLAIN, unconstrain_points
from abcsmc.priors.unconstrained import fixed_bounds
from abcsmc.sampling.proposals.transform_choice import choose_scales
from tests.support import experiment_of, fit
from tests.support.harness import assert_posterior
from tests.support.ridge import RIDGE, ridge_margin

pytestmark = pytest.mark.long


@pytest.mark.parametrize("scale", [(ABOVE, -3, 0), (BELOW, 0, 4), (BETWEEN, -3, 4), (ARCSINH, 0.2, 0)])
def test_the_slopes_are_those_of_the_scales(scale):
    x, h = np.random.default_rng(1).uniform(-2.9, 3.9, (50, 1)), 1e-6
    above, (_, log_slopes), below = (unconstrain_points(np.array([scale]), x + step) for step in (h, 0, -h))
    np.testing.assert_allclose(np.log(2 * h / (above[0] - below[0]))[:, 0], log_slopes, atol=1e-6)


def test_each_coordinate_gets_the_scale_that_makes_it_gaussian():
    z = np.random.default_rng(1).standard_normal((2000, 4))
    points = np.column_stack([z[:, 0], 2 + np.exp(z[:, 1]), special.expit(2 * z[:, 2]), 0.5 + z[:, 3] / 100])
    bounds = np.array([[-np.inf, np.inf], [2, np.inf], [0, 1], [0, 1]])
    expected = [[PLAIN, 0, 0], [ABOVE, 2, 0], [BETWEEN, 0, 1], [PLAIN, 0, 0]]
    assert choose_scales(bounds, points, np.ones(2000)).tolist() == expected


def test_only_bounds_that_never_move_make_a_scale():
    prior = {
        "a": {"dist": "log_uniform", "low": 1, "high": np.e},
        "b": {"dist": "uniform", "low": -1, "high": "a"},
        "c": {"dist": "poisson", "mean": "a"},
    }
    bounds = fixed_bounds(experiment_of(RIDGE | {"prior": prior}).prior.table)
    np.testing.assert_allclose(bounds, [[0, 1], [-1, np.inf], [-0.5, np.inf]])


@pytest.mark.parametrize(
    ("algorithm", "least_ess"), [("mcmc", 4000), ({"name": "tempered_smc", "particles": 3000}, 1000)]
)
def test_a_curved_ridge_under_uniform_priors_mixes(algorithm, least_ess):
    result = fit(RIDGE | {"algorithm": algorithm})
    assert not result.summary["warnings"]
    assert_posterior(result, "b", ridge_margin(), least_ess)
