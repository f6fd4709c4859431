"""Censored cells, and the distributions that only `observe` has."""

import numpy as np
import pytest
from scipy import stats

import abcsmc
from abcsmc.distributions.censored import log_probability_beyond
from abcsmc.distributions.observed import GAMMA_BY_MEAN, OBSERVED
from abcsmc.errors import InputError
from abcsmc.expressions.derivatives import tangents
from abcsmc.expressions.graph import ONE, evaluate, number, symbol
from abcsmc.tables.censoring import censored_like
from tests.support import experiment_of, write
from tests.support.harness import assert_mean

REFERENCES = {
    "poisson": ([3.5], stats.poisson(3.5)),
    "negative_binomial": ([3.5, 2], stats.nbinom(2, 2 / 5.5)),
    "binomial": ([9, 0.3], stats.binom(9, 0.3)),
    "beta_binomial": ([9, 0.3, 4], stats.betabinom(9, 1.2, 2.8)),
    "normal": ([3.5, 2], stats.norm(3.5, 2)),
    "lognormal": ([1.2, 0.5], stats.lognorm(0.5, scale=np.exp(1.2))),
    "student_t": ([3.5, 2, 4], stats.t(4, 3.5, 2)),
    "laplace": ([3.5, 2], stats.laplace(3.5, 2)),
    "gamma": ([3, 2], stats.gamma(3, scale=0.5)),
    GAMMA_BY_MEAN: ([3, 2], stats.gamma(9 / 4, scale=4 / 3)),
    "inverse_gamma": ([3, 2], stats.invgamma(3, scale=2)),
}
ONSETS = {
    "compartments": {"C": 0},
    "reactions": {"onset": "-> C at rate"},
    "observe": {"cases": {"dist": "poisson", "mean": "onset"}},
    "method": "ode",
}
WEEKS = "week,cases\n1,<5\n2,<5\n3,7\n4,12\n5,9\n"


def spec_of(rows=WEEKS, model=ONSETS, **data):
    return {"model": model, "data": {"file": str(write("data.csv", rows)), **data}, "prior": {"rate": 7}}


def beyond(name, limit, arguments, upper, strict):
    """The log probability, and its slope by the last argument."""
    last = symbol("parameter", "last")
    given = [*map(number, arguments[:-1]), last]
    node = log_probability_beyond(OBSERVED[name], number(limit), given, upper=upper, strict=strict, highest=limit + 3)
    return list(map(float, evaluate([node, *tangents([node], {last: ONE})], {last: np.float64(arguments[-1])})))


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.parametrize("upper", [False, True])
@pytest.mark.parametrize("strict", [False, True])
def test_a_range_has_its_probability_and_its_slope(name, upper, strict):
    arguments, reference = REFERENCES[name]
    cut = 4 - (OBSERVED[name].is_whole and upper != strict)
    found, slope = beyond(name, 4, arguments, upper, strict)
    assert found == pytest.approx(reference.logsf(cut) if upper else reference.logcdf(cut))
    low, high = (beyond(name, 4, [*arguments[:-1], arguments[-1] + h], upper, strict)[0] for h in (-1e-5, 1e-5))
    assert slope == pytest.approx((high - low) / 2e-5, rel=1e-5)


def test_a_far_tail_does_not_underflow():
    assert beyond("normal", 1, [100, 1], False, True)[0] == pytest.approx(stats.norm.logcdf(-99), abs=1e-3)
    exact = np.logaddexp.reduce(stats.poisson.logpmf(range(5), 2000))
    assert beyond("poisson", 5, [2000], False, True) == pytest.approx([exact, -0.998], abs=1e-3)
    assert beyond("binomial", 9, [9, 0.3], True, True)[0] == -np.inf


@pytest.mark.parametrize(("name", "typed"), [("beta_binomial", "beta_binomial"), (GAMMA_BY_MEAN, "gamma")])
def test_a_distribution_of_observe_alone_is_weighed_and_drawn(name, typed):
    arguments, reference = REFERENCES[name]
    keys = [key.replace("chance", "probability") for key in OBSERVED[name].arguments]
    model = ONSETS | {"observe": {"cases": {"dist": typed} | dict(zip(keys, arguments, strict=True))}}
    spec = spec_of("week,cases\n" + "".join(f"{week},2\n" for week in range(2000)), model)
    density = reference.logpmf(2) if OBSERVED[name].is_whole else reference.logpdf(2)
    assert abcsmc.likelihood(spec)["log_likelihood"] == pytest.approx(2000 * density)
    drawn = abcsmc.simulate(spec, seed=1)["cases"]
    assert_mean(drawn, reference.mean())
    assert_mean((drawn - reference.mean()) ** 2, reference.var())


@pytest.mark.parametrize("cell", ["<5", "<=4", "\u2264 4"])
def test_suppressed_counts(cell):
    assert abcsmc.likelihood(spec_of(WEEKS.replace("<5", cell)))["log_likelihood"] == pytest.approx(-11.33774, abs=1e-5)


def test_levels_below_the_limit_of_a_test():
    model = ONSETS | {"compartments": {"C": 100}, "reactions": {"loss": "C -> at rate / 35 * C"}}
    model["observe"] = {"level": {"dist": "lognormal", "log_mean": "log(C / 10)", "log_sd": 0.3}}
    spec = spec_of("time;level\n1;8,2\n2;6,7\n12;<1\n24;<1,0\n", model, start=0)
    assert abcsmc.likelihood(spec)["log_likelihood"] == pytest.approx(-3.903, abs=1e-3)


def test_a_filter_weighs_each_side_on_rows_that_were_sorted():
    model = ONSETS | {"method": "exact", "observe": {"cases": {"dist": "poisson", "mean": "rate"}}}
    spec = spec_of("date,cases\n2024-01-03,>=9\n2024-01-02,NA\n2024-01-01,<3\n", model)
    exact = stats.poisson.logsf(8, 7) + stats.poisson.logcdf(2, 7)
    assert abcsmc.likelihood(spec, particles=32, repeats=2)["log_likelihood"] == pytest.approx(exact)


def test_simulated_data_are_censored_as_the_real_ones_are():
    assert abcsmc.simulate(spec_of(), at={"rate": 0})["cases"].tolist() == ["<5"] * 5
    values, sides = censored_like(np.array([1.0, 1, 9]), np.array([5.0, 2, 5]), np.array([-2.0, 0, -2]))
    assert (values.tolist(), sides.tolist()) == ([5, 1, 9], [-2, 0, 0])


def test_other_limits_are_other_data():
    digests = {experiment_of(spec_of(WEEKS.replace("<", sign))).model.data_digest for sign in ("<", "<=", "")}
    assert len(digests) == 3


@pytest.mark.parametrize("algorithm", ["smc_abc", "rejection", "synthetic_likelihood"])
def test_abc_refuses_censored_cells(algorithm):
    with pytest.raises(InputError, match=r"censored cells.*These would work:.*mcmc"):
        _ = experiment_of(spec_of() | {"algorithm": algorithm}).algorithm
