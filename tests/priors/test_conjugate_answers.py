"""Joint priors under a population and a chain, against conjugate posteriors and evidences."""

import numpy as np
import pytest
from scipy import special, stats

from tests.support import fit, write
from tests.support.harness import Exact, assert_evidence, assert_posterior

pytestmark = pytest.mark.long

# One model serves all: counts of three kinds with chances `shares`, and a pair measured with unit noise.
MODEL = """
import math

def log_likelihood(data, shares, pair, rate):
    total = data[5] * math.log(rate) - rate - math.lgamma(data[5] + 1) - math.log(2 * math.pi)
    for k in range(3):
        total += data[k] * math.log(shares[k])
    return total - 0.5 * ((data[3] - pair[0]) ** 2 + (data[4] - pair[1]) ** 2)
"""
CONCENTRATION, MEAN, COVARIANCE = np.array([0.5, 0.5, 2]), np.array([1.0, -1.0]), np.array([[1, 1.6], [1.6, 4]])
PRIOR = {
    "shares": {"dist": "dirichlet", "concentration": CONCENTRATION.tolist(), "size": ["a", "b", "c"]},
    "pair": {"dist": "multivariate_normal", "mean": MEAN.tolist(), "covariance": COVARIANCE.tolist()},
    "rate": {"dist": "gamma", "shape": 2, "rate": 1},
}
FIRST, SECOND = [7, 0, 12, 2.0, 0.5, 3], [3, 1, 8, 1.1, 1.5, 1]
ALGORITHMS = {"tempered_smc": {"particles": 4000}, "mcmc": {}}


def spec_of(prior, data, name, **options):
    model = {"file": str(write("model.py", MODEL))}
    return {"model": model, "data": data, "prior": prior, "algorithm": {"name": name, **ALGORITHMS[name], **options}}


def exact_after(*sets):
    """The marginal posteriors, and the log evidence of the last data set given those before."""
    a, mean, covariance, shape, rate = CONCENTRATION, MEAN, COVARIANCE, 2, 1
    for data in map(np.array, sets):
        before, a = a, a + data[:3]
        evidence = special.gammaln([*a, before.sum()]).sum() - special.gammaln([*before, a.sum()]).sum()
        evidence += stats.multivariate_normal(mean, covariance + np.eye(2)).logpdf(data[3:5])
        evidence += stats.nbinom(shape, rate / (rate + 1)).logpmf(data[5])
        gain = covariance @ np.linalg.inv(covariance + np.eye(2))
        mean, covariance, shape, rate = mean + gain @ (data[3:5] - mean), gain, shape + data[5], rate + 1
    laws = {f"shares[{label}]": stats.beta(own, a.sum() - own) for label, own in zip("abc", a, strict=True)}
    laws |= {f"pair[{k}]": stats.norm(mean[k], covariance[k, k] ** 0.5) for k in range(2)}
    laws["gap"] = stats.norm(mean[0] - mean[1], ([1, -1] @ covariance @ [1, -1]) ** 0.5)
    return laws | {"rate": stats.gamma(shape, scale=1 / rate)}, evidence


def check(spec, *sets):
    result, (laws, evidence) = fit(spec | {"derived": {"gap": "pair[0] - pair[1]"}}), exact_after(*sets)
    assert not result.summary["warnings"]
    for name, law in laws.items():
        assert_posterior(result, name, Exact.of(law), least_ess=800)
    if spec["algorithm"]["name"] == "tempered_smc":
        assert_evidence(result, evidence)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_dirichlet_and_multivariate_normal(name):
    check(spec_of(PRIOR, FIRST, name), FIRST)


@pytest.mark.parametrize(("earlier", "name"), [("mcmc", "tempered_smc"), ("tempered_smc", "mcmc")])
def test_an_earlier_posterior(earlier, name):
    length = {"particles": 40_000} if earlier == "tempered_smc" else {"iterations": 50_000}
    fit(spec_of(PRIOR, FIRST, earlier, **length), out="first")
    check(spec_of({"from": "first"}, SECOND, name), FIRST, SECOND)
