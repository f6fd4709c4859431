"""Learned summaries of a synthetic g-and-k sample, against the posterior from its numerical likelihood."""

import numpy as np
from scipy import optimize, stats

from abcsmc.numerics.weights import effective_size, normalise
from benchmarks.figures import Figure
from benchmarks.ours import run_seeds
from benchmarks.tasks import g_and_k

TRUTH = {"a": 3.0, "b": 1.0, "g": 2.0, "k": 0.5}
HIGH, SIZE, DATA_SETS = 10.0, 1000, (1, 2, 3)
_GRID, _DRAWS = np.linspace(-7, 7, 2001), 10_000


def sample(number):
    return g_and_k.simulate(np.random.default_rng(number), **TRUTH, length=SIZE)


def sample_spec(number):
    return {
        "model": {"file": g_and_k.__file__},
        "data": {"sample": True, "x": sample(number).tolist()},
        "prior": {name: {"dist": "uniform", "low": 0, "high": HIGH} for name in TRUTH},
    }


def log_likelihood(theta, values):
    """The quantile function is inverted, and differentiated, on a grid."""
    if not ((theta > 0) & (theta < HIGH)).all():
        return -np.inf
    quantiles = g_and_k.quantile(_GRID, *theta)
    z = np.interp(values, quantiles, _GRID)
    return -np.sum(z**2 / 2 + np.log(np.interp(z, _GRID, np.gradient(quantiles, _GRID))))


def reference(number):
    """The posterior's means and sds, by importance sampling from a t that is fitted to it in two rounds."""
    values, rng = np.sort(sample(number)), np.random.default_rng(number)
    mean = optimize.minimize(lambda x: -log_likelihood(x, values), list(TRUTH.values()), method="Nelder-Mead").x
    covariance = 0.05**2 * np.eye(len(TRUTH))
    for _ in range(2):
        proposal = stats.multivariate_t(mean, 1.5 * covariance, df=5)
        draws = proposal.rvs(_DRAWS, rng)
        weights = normalise(np.array([log_likelihood(each, values) for each in draws]) - proposal.logpdf(draws))
        mean, covariance = weights @ draws, np.cov(draws.T, aweights=weights)
    assert effective_size(weights) > _DRAWS / 5
    return mean, np.sqrt(np.diag(covariance))


def g_and_k_sample():
    """Three samples of 1,000 values. Each figure is the worst of the four parameters."""
    references = [reference(number) for number in DATA_SETS]
    for algorithm, budget in (("learned_likelihood", 10_000), ({"name": "smc_abc", "summaries": "learned"}, 100_000)):
        widths, shifts, covered = [], [], []
        for number, (means, sds) in zip(DATA_SETS, references, strict=True):
            spec = sample_spec(number) | {"algorithm": algorithm, "budget": {"simulations": budget}}
            found = run_seeds(spec, [number], 2)[0].summary["parameters"]
            widths.append(max(found[name]["sd"] / sd for name, sd in zip(TRUTH, sds, strict=True)))
            shifts.append(np.max(np.abs([found[name]["mean"] for name in TRUTH] - means) / sds))
            covered += [found[name]["q2.5"] <= value <= found[name]["q97.5"] for name, value in TRUTH.items()]
        name = f"`{algorithm if isinstance(algorithm, str) else algorithm['name']}`, {budget:,} simulations"
        yield Figure(f"{name}: sd over the likelihood's", widths, at_most=1.5)
        yield Figure(f"{name}: gap between the means", shifts, " sd")
        yield Figure(f"{name}: 95% intervals that hold the truth, of {len(covered)}", [sum(covered)])
