"""A learned evidence is on a known measure and within its error, and counts no summary twice."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from abcsmc.analysis.bases import differences
from abcsmc.analysis.comparison import compare_posteriors
from abcsmc.analysis.posterior import load_posterior
from abcsmc.likelihoods.learned.redundancy import find_redundant
from abcsmc.likelihoods.learned.targets import prepare
from tests.support import fit, write
from tests.support.harness import Exact, assert_evidence, assert_posterior, assert_within_error

SHARP = """
def simulate(rng, a, b):
    mean, sd = b + a * rng.normal() / 1000, a + a * rng.normal() / 1000
    return mean, sd, rng.normal(), sd / mean
"""


def learned(code, data, simulations, **bounds):
    prior = {name: {"dist": "uniform", "low": low, "high": high} for name, (low, high) in bounds.items()}
    algorithm = {"name": "learned_likelihood", "draws": 2000, "simulations": simulations}
    return fit({"model": {"file": str(write("model.py", code))}, "data": data, "prior": prior, "algorithm": algorithm})


@pytest.mark.long
def test_a_point_mass_and_a_rare_share_are_both_probabilities():
    code, posteriors, exact = "def simulate(rng, p):\n    return rng.binomial(50, p) / 50", [], []
    for low in (0, 0.08):
        result = learned(code, {"share": 0}, 3000, p=(low, 0.1))
        exact.append(math.log(((1 - low) ** 51 - 0.9**51) / (51 * (0.1 - low))))
        assert_evidence(result, exact[-1], largest_error=0.2)
        posteriors.append(load_posterior(result.path))
    _, loser = compare_posteriors(posteriors)["rankings"][0]["runs"]
    assert_within_error(loser["log_bayes_factor"], exact[1] - exact[0], loser["log_bayes_factor_error"])

    (seed,) = posteriors[0].seeds
    basis = {key: value for key, value in seed.ending.evidence_basis.items() if key != "steps of the summaries"}
    older = replace(posteriors[0], seeds=[replace(seed, ending=replace(seed.ending, evidence_basis=basis))])
    found = compare_posteriors([older, posteriors[1]])
    assert not found["rankings"]
    assert "a probability or a density" in found["not_ranked"][0]


@pytest.mark.long
def test_a_sharp_likelihood_in_a_wide_prior_with_a_ratio_among_its_summaries():
    result = learned(SHARP, [3.0, 1.0, 0.3, 1 / 3], 3000, a=(0.1, 50), b=(-100, 100))
    assert_evidence(result, stats.norm.logpdf(0.3) - math.log(49.9 * 200))
    assert_posterior(result, "b", Exact.of(stats.norm(3, 0.001)), least_ess=100)
    assert result.summary["notes"] == ["A summary that follows from the others is left out: summary_4."]


@pytest.mark.parametrize(
    ("draw", "observed", "step"),
    [
        (lambda rng: rng.poisson(1e7, 3000), 1e7, 1),
        (lambda rng: 5 * rng.poisson(30, 3000), 150, 5),
        (lambda rng: rng.binomial(50, 0.09, 3000) / 50, 0, 0.02),
        (lambda rng: rng.poisson(3, (3000, 10)) @ np.full(10, 0.1), 3, 0.1),
        (lambda rng: rng.binomial(50, 0.02, 3000) / 50, 0, 0),
        (lambda rng: np.log1p(rng.poisson(3, 3000)), np.log1p(2), 0),
        (lambda rng: rng.normal(size=3000) * (rng.random(3000) > 0.003), 0, 0),
        (lambda rng: rng.normal(size=3000).clip(0), 1, np.nan),
        (lambda rng: rng.normal(size=3000).round(4), 0.5, np.nan),
    ],
)
def test_the_measure_of_a_summary(draw, observed, step):
    rng = np.random.default_rng(1)
    inputs, values = rng.normal(size=(3000, 1)).astype(np.float32), draw(rng)[:, None].astype(float)
    np.testing.assert_allclose(
        prepare(inputs, values, np.ones(3000, bool), np.array([float(observed)]), rng).steps, step
    )


@pytest.mark.parametrize(
    ("one", "other", "named"),
    [(0.0, 0.02, ""), (None, None, ""), (0.0, None, "a probability and a density"), (0.1, 0.01, "(0.1 and 0.01)")],
)
def test_other_measures_are_not_ranked(one, other, named):
    found = "".join(differences(*({"steps of the summaries": [1.0, step]} for step in (one, other))))
    assert named in found
    assert bool(found) == bool(named)


@pytest.mark.parametrize(
    ("columns", "dependent"),
    [
        (lambda a, b, z, i, j: (a, b, a * b), [2]),
        (lambda a, b, z, i, j: (z, a, b, b / a), [3]),
        (lambda a, b, z, i, j: (a, b, np.sin(a) + np.log(b)), [2]),
        (lambda a, b, z, i, j: (z**2, z), [0]),
        (lambda a, b, z, i, j: (i, j, i / (i + j + 1)), [2]),
        (lambda a, b, z, i, j: (a, b, a * b + 0.02 * z), []),
        (lambda a, b, z, i, j: (a, b, np.minimum(a, z + 4)), []),
        (lambda a, b, z, i, j: (i, j, z > 2.3), []),
    ],
)
def test_a_function_of_other_summaries_is_left_out_and_one_with_news_is_kept(columns, dependent):
    rng = np.random.default_rng(1)
    draws = rng.normal(3, 1, 1000), rng.gamma(3, 1, 1000), rng.normal(size=1000), *rng.poisson(6, (2, 1000))
    rows = np.column_stack(columns(*draws)).astype(float)
    assert find_redundant(rows[1:], rows[0]) == ([], dependent, [])
