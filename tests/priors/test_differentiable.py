"""The prior as a graph, against the interpreted prior and against differences."""

import numpy as np
import pytest
from scipy import stats

from abcsmc.errors import InputError
from abcsmc.expressions.derivatives import adjoints
from abcsmc.expressions.graph import ONE, evaluate
from abcsmc.expressions.kernels import Kernels
from abcsmc.priors.differentiable import can_be_non_centred, prior_graph
from abcsmc.priors.prior import settings_at
from abcsmc.spec.priors import parse_prior
from tests.support.priors import assert_gradient, graph_at

PARENTS = {"m": {"dist": "normal", "mean": 0, "sd": 0.5}, "s": {"dist": "uniform", "low": 1, "high": 3}}
ARGUMENTS = {
    "normal": ("mean", "sd"),
    "half_normal": ("sd",),
    "student_t": ("location", "scale", "df"),
    "half_cauchy": ("scale",),
    "lognormal": ("log_mean", "log_sd"),
    "gamma": ("shape", "rate"),
    "inverse_gamma": ("shape", "scale"),
    "beta": ("a", "b"),
    "uniform": (),
    "log_uniform": (),
}


def random_entry(rng, name):
    entry = {"dist": name, "size": int(rng.integers(1, 3))}
    for argument in ARGUMENTS[name]:
        options = ["m", 0.3] if argument in ("mean", "location", "log_mean") else ["s", "exp(m)", 1.7]
        entry[argument] = options[rng.integers(len(options))]
    for bound, options in (("low", [0.1, "s / 10"]), ("high", [0.9, "0.5 + expit(m) / 3"])):
        if not ARGUMENTS[name] or rng.random() < 0.6:
            entry[bound] = options[rng.integers(2)]
    return entry


def check(block, non_centred, rng):
    prior = parse_prior(block)
    graph = prior_graph(prior, can_be_non_centred(prior) if non_centred else ())
    sampled = prior.table.sampled
    for point in (rng.normal(size=len(sampled)), np.zeros(len(sampled))):
        theta = graph_at(graph, graph.theta, point[None]).T.copy()
        own = sum(settings_at(prior.table, index, theta)[0, -1] for index in sampled)
        steps = 1e-5 * np.eye(len(point))
        slopes = (graph_at(graph, graph.theta, point + steps) - graph_at(graph, graph.theta, point - steps)) / 2e-5
        found, without = graph_at(graph, [graph.log_density, graph.log_density_without_jacobian], point[None])[:, 0]
        assert found == pytest.approx(own + np.linalg.slogdet(slopes[sampled])[1], abs=1e-5)
        assert prior.blocks.odds or without == pytest.approx(own, abs=1e-7)
        assert_gradient(graph, point)


@pytest.mark.parametrize("name", ARGUMENTS)
def test_random_priors(name):
    rng = np.random.default_rng(1)
    for trial in range(8):
        check(PARENTS | {"x": random_entry(rng, name)}, trial % 2, rng)


@pytest.mark.parametrize("non_centred", [False, True])
@pytest.mark.parametrize(
    "entry",
    [
        {"dist": "dirichlet", "concentration": ["s", 0.4, 2, "exp(m)"]},
        {"dist": "multivariate_normal", "mean": "m", "covariance": [["s", 0.5], [0.5, 2]]},
        {"dist": "laplace", "location": "m", "scale": "s", "low": -3},
        {"dist": "cauchy", "location": "m", "scale": 1, "low": 0},
        {"dist": "normal", "mean": "m", "sd": 1, "low": 50},
        {"dist": "normal", "mean": "m", "sd": 1, "low": -50.01, "high": -50},
        {"dist": "gamma", "shape": "s", "rate": 1, "low": 900},
        {"dist": "beta", "a": "400 * s", "b": 2, "high": 0.1},
    ],
)
def test_joint_priors_and_far_truncation(entry, non_centred):
    check(PARENTS | {"x": entry}, non_centred, np.random.default_rng(2))


def test_without_its_jacobian_a_dirichlet_has_the_density_of_its_shares():
    prior = parse_prior({"x": {"dist": "dirichlet", "concentration": [0.5, 2, 3, 4]}})
    graph = prior_graph(prior)
    nodes = [graph.log_density_without_jacobian, *graph.theta[prior.vectors["x"].columns]]
    density, *shares = graph_at(graph, nodes, np.array([[0.3, -1, 2]]))[:, 0]
    assert density == pytest.approx(stats.dirichlet([0.5, 2, 3, 4]).logpdf(shares))


@pytest.mark.parametrize(
    ("entry", "u", "slope"),
    [
        ({"dist": "gamma", "shape": 0.001, "rate": 1}, -2000.0, 0.001),
        ({"dist": "gamma", "shape": 0.001, "rate": 1, "high": 5}, -2000.0, 0.001),
        ({"dist": "beta", "a": 1, "b": 0.03}, 100.0, -0.03),
    ],
)
def test_mass_next_to_a_bound_is_kept(entry, u, slope):
    graph = prior_graph(parse_prior({"x": entry}))
    nodes = [*graph.theta, graph.log_density, *adjoints([(graph.log_density, ONE)], graph.coordinates)]
    x, density, found = evaluate(nodes, {graph.coordinates[0]: np.float64(u)})
    assert 0 < x < 1 and np.isfinite(density) and found == pytest.approx(slope)


def test_a_gradient_becomes_machine_code():
    cut = {
        "x": {"dist": "gamma", "shape": "s", "rate": 1, "low": 1},
        "y": {"dist": "beta", "a": "s", "b": 1, "low": 0.5},
    }
    graph, kernels = prior_graph(parse_prior(PARENTS | cut)), Kernels()
    name = kernels.add(adjoints([(graph.log_density, ONE)], graph.coordinates), graph.coordinates)
    kernels.compile()
    assert kernels.address(name)


def test_refusals():
    with pytest.raises(InputError, match="n is a whole number"):
        prior_graph(parse_prior({"n": {"dist": "poisson", "mean": 2}}))
    with pytest.raises(InputError, match="s has no location"):
        prior_graph(parse_prior(PARENTS), [1])
