"""Vectors and joint priors against scipy.stats, and what is said of wrong ones."""

import numba
import numpy as np
import pytest
from scipy import stats

from abcsmc.errors import InputError
from abcsmc.priors.prior import constrain_column, draw_prior, parents, point_of
from abcsmc.priors.unconstrained import fixed_bounds
from abcsmc.spec.derived import parse_derived
from abcsmc.spec.priors import parse_prior
from tests.support.harness import assert_mean

DRAWS, LEAST_P = 4000, 1e-5
STANDARD = {"dist": "normal", "mean": 0, "sd": 1}
GROUPS = {"unit": ("7", "8", "9"), "age": ("young", "old")}
HIERARCHY = {
    "mu": {"dist": "normal", "mean": 0, "sd": 5},
    "tau": {"dist": "half_normal", "sd": 2},
    "effect": {"dist": "normal", "mean": "mu", "sd": "tau", "size": ["north", "south", "New York"]},
    "rate": "exp(effect)",
}


def drawn(block, count=DRAWS):
    prior = parse_prior(block, GROUPS)
    draws = draw_prior(prior.table, count, key=3)
    values = prior.shown(draws.theta.T) | {name: draws.theta[:, own.columns] for name, own in prior.vectors.items()}
    return prior, draws, values


def test_a_hierarchy():
    prior, draws, x = drawn(HIERARCHY)
    given = stats.norm(x["mu"][:, None], x["tau"][:, None])
    density = stats.norm(0, 5).logpdf(x["mu"]) + stats.halfnorm(0, 2).logpdf(x["tau"])
    np.testing.assert_allclose(draws.log_density, density + given.logpdf(x["effect"]).sum(axis=1))
    assert stats.kstest(given.cdf(x["effect"]).ravel(), "uniform").pvalue > LEAST_P
    np.testing.assert_allclose(x["rate"], np.exp(x["effect"]))
    assert prior.free == ("mu", "tau", "effect[north]", "effect[south]", "effect[New York]")
    assert prior.reported == (*prior.free, "rate[north]", "rate[south]", "rate[New York]")
    assert parents(prior.table) == [set(), set(), {0, 1}, {0, 1}, {0, 1}, {2}, {3}, {4}]


def test_the_constant_bounds_of_a_dependent_prior_are_known():
    prior = parse_prior(HIERARCHY | {"x": {"dist": "normal", "mean": "mu", "sd": 1, "low": -2, "high": "tau"}})
    assert fixed_bounds(prior.table).tolist() == [
        [-np.inf, np.inf],
        [0, np.inf],
        *[[-np.inf, np.inf]] * 3,
        [-2, np.inf],
    ]


def test_a_heavy_tail_may_overflow_now_and_then():
    _, draws, x = drawn(HIERARCHY | {"tau": {"dist": "half_cauchy", "scale": 5}})
    kept = draws.log_density > -np.inf
    assert 0.98 < kept.mean() < 1
    assert np.isfinite(x["rate"][kept]).all()


def test_arguments_may_be_lists_and_vectors_which_give_the_size():
    block = {"top": {"dist": "gamma", "shape": [2, 3], "scale": [1, "2 * 2"], "size": "age"}}
    prior, draws, x = drawn(block | {"x": {"dist": "uniform", "low": 0, "high": "top"}})
    density = stats.gamma([2, 3], scale=[1, 4]).logpdf(x["top"]) - np.log(x["top"])
    np.testing.assert_allclose(draws.log_density, density.sum(axis=1))
    assert prior.vectors["x"][1:] == (("young", "old"), "age")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("v[north] - mean(v)", [-2]),
        ("v[0] + v[-1] + v['New York'] + u[8]", [1 + 6 + 6 + 20]),
        ("sum(v * [1, 0, 2]) + sum(2)", [15]),
        ("v - mean(v ^ 2 + 1 + 1)", [1 - 47 / 3, 2 - 47 / 3, 6 - 47 / 3]),
        ("max(v, 2) / 2", [1, 1, 3]),
        ("[v[south], (u + 1)[9]]", [2, 31]),
    ],
)
def test_expressions_go_element_by_element(text, expected):
    block = {
        "v": {"value": [1, 2, 6], "size": ["north", "south", "New York"]},
        "u": {"value": [10, 20, 30], "size": "unit"},
    }
    prior, draws, _ = drawn(block, 1)
    derived = parse_derived({"x": text}, prior, ()).at(draws.theta, [])
    np.testing.assert_allclose(np.ravel(list(derived.values())), expected)
    np.testing.assert_allclose(np.ravel(drawn(block | {"x": text}, 1)[2]["x"]), expected)


def test_code_grows_in_line_with_a_vector():
    def rows(size):
        return len(parse_prior({"x": STANDARD | {"size": size}, "centred": "x - mean(x)"}).table.code)

    assert rows(200) <= 10 * rows(20)


@pytest.mark.parametrize("concentration", [[0.5, 0.5, 0.5], [0.05, 0.05, 0.05], [1, 7], [2, 0.3, 40, 5]])
def test_dirichlet(concentration):
    prior, draws, x = drawn({"p": {"dist": "dirichlet", "concentration": concentration}})
    p, a = x["p"], np.array(concentration)
    np.testing.assert_allclose(p.sum(axis=1), 1, rtol=1e-14)
    # On the scale of the log odds, the Jacobian is the product of the shares.
    density = stats.dirichlet(a).logpdf(np.full(len(a), 1 / len(a))) + (a - 1).sum() * np.log(len(a)) + np.log(p) @ a
    np.testing.assert_allclose(draws.log_density, density, atol=1e-9)
    for k in range(len(a)):
        rest = np.delete(p, k, axis=1).sum(axis=1)  # exact where 1 - p would round
        levels = np.where(
            p[:, k] < 0.5, stats.beta.cdf(p[:, k], a[k], a.sum() - a[k]), stats.beta.sf(rest, a.sum() - a[k], a[k])
        )
        assert stats.kstest(levels, "uniform").pvalue > LEAST_P
    assert {prior.ranges[name] for name in prior.free} == {(0, 1)}
    np.testing.assert_allclose(point_of(prior.table, prior.theta_of(x)), draws.points, atol=1e-9)


@pytest.mark.parametrize("size", [1, 2, 6])
def test_multivariate_normal(size):
    rng = np.random.default_rng(size)
    root = rng.normal(size=(size, size)) * 10.0 ** rng.integers(-2, 2, (size, 1))
    mean, covariance = rng.normal(size=size), root @ root.T
    _, draws, x = drawn(
        {"x": {"dist": "multivariate_normal", "mean": mean.tolist(), "covariance": covariance.tolist()}}
    )
    factor = np.linalg.cholesky(covariance)
    standard = np.linalg.solve(factor, (x["x"] - mean).T)
    np.testing.assert_allclose(
        draws.log_density, stats.norm.logpdf(standard).sum(axis=0) - np.log(np.diag(factor)).sum(), atol=1e-6
    )
    assert stats.kstest(standard.ravel(), "norm").pvalue > LEAST_P


CORRELATED = {
    "rho": {"dist": "uniform", "low": -0.4, "high": 0.9},
    "x": {
        "dist": "multivariate_normal",
        "mean": ["rho", 0, 1],
        "covariance": [[4, "2 * rho", "2 * rho"], ["rho * 2", 1, "rho"], ["2 * rho", "rho", 1]],
    },
}


def test_a_covariance_may_depend_on_parameters():
    _, draws, x = drawn(CORRELATED)
    for rho, value, density in list(zip(x["rho"], x["x"], draws.log_density, strict=True))[:20]:
        covariance = np.outer([2, 1, 1], [2, 1, 1]) * (rho + (1 - rho) * np.eye(3))
        assert density == pytest.approx(stats.multivariate_normal([rho, 0, 1], covariance).logpdf(value) - np.log(1.3))
    assert_mean(x["x"][:, 1] * (x["x"][:, 2] - 1), 0.25)


@numba.njit
def one_by_one(prior, point, theta):
    return sum([constrain_column(prior, index, point, theta) for index in range(len(theta))])


def test_the_columns_can_be_placed_one_at_a_time():
    others = {"p": {"dist": "dirichlet", "concentration": "1 + rate"}, "k": {"dist": "poisson", "mean": [2, "tau"]}}
    prior, draws, _ = drawn(HIERARCHY | CORRELATED | others, 20)
    for point, theta, density in zip(*draws, strict=True):
        placed = np.zeros_like(theta)
        assert one_by_one(prior.table, point, placed) == pytest.approx(density)
        np.testing.assert_allclose(placed, theta)


def normal_pair(covariance, **more):
    return {"dist": "multivariate_normal", "mean": 0, "covariance": covariance} | more


@pytest.mark.parametrize(
    ("given", "phrase"),
    [
        (STANDARD | {"size": 0}, "x.size: should be greater than or equal to 1"),
        (STANDARD | {"size": 2.5}, "x.size: should be a whole number"),
        (STANDARD | {"size": 10**9}, "limit of 20,000"),
        (STANDARD | {"size": ["a", "b", "a"]}, "'a' is given twice"),
        (STANDARD | {"size": "ages"}, "Did you mean 'age'"),
        (STANDARD | {"size": 2, "mean": [1, 2, 3]}, "x.mean: this has 3 elements, and `size` asks for 2 elements"),
        (STANDARD | {"sd": [1, 2], "mean": [1, 2, 3]}, "a vector of 3 elements does not go with one of 2"),
        (STANDARD | {"sd": [1, -2]}, "x.sd: should be greater than 0; it is -2"),
        (STANDARD | {"sd": "effect"}, "for x[north], there is no such distribution"),
        (STANDARD | {"mean": "effect", "size": ["south", "north", "New York"]}, "(south, north, New York) does not go"),
        ("effect[3]", "effect has no element '3'"),
        ("effect[nort]", "Did you mean 'north'"),
        ("each[0]", "each has no element '0'"),
        ("mu[0]", "mu is a single number"),
        ("[effect, 1]", "single numbers"),
        ([0, 1], "{value: [0, 1]}"),
        ({"dist": "dirichlet", "concentration": 1}, "two or more shares"),
        ({"dist": "dirichlet", "concentration": [1, 0]}, "greater than 0"),
        ({"dist": "dirichlet", "concentration": "effect"}, "every concentration should be above 0"),
        (normal_pair([[1, 1], [1, 1]]), "singular"),
        (normal_pair([[1, 2], [2, 1]]), "row 2 has no variance left"),
        (normal_pair([[1, 0.5], [0.4, 1]]), "not symmetric: row 1, column 2"),
        (normal_pair([[1, "tau"], ["tau", 1]]), "not positive definite"),
        (normal_pair([[1, 0], [0]]), "each should have 2 numbers"),
        (normal_pair([[1, 0], [0, 1]], mean="effect"), "the covariance has 2 rows, and the vector has 3 elements"),
        (normal_pair([[1, 0], [0, 1]], low=0), "x.low: there is no such key"),
    ],
)
def test_refusals(given, phrase):
    with pytest.raises(InputError) as caught:
        parse_prior(HIERARCHY | {"each": STANDARD | {"size": "unit"}, "x": given}, GROUPS)
    assert str(caught.value).startswith("prior.x")
    assert phrase in str(caught.value)
