import numpy as np
import pytest
from scipy import stats

from abcsmc.distributions.table import DISTRIBUTIONS, EXACTLY
from abcsmc.expressions.graph import number
from abcsmc.models import protocol
from tests.support.harness import assert_mean
from tests.support.networks import Runner, generator


def log_density(name, *numbers):
    return DISTRIBUTIONS[name].log_density(*map(number, numbers)).value


def drawn(name, arguments, count):
    seen = {"dist": name} | dict(zip(DISTRIBUTIONS[name].arguments, arguments, strict=True))
    y = [0.5 if DISTRIBUTIONS[name].values == "shares" else 1]
    runner = Runner("{compartments: {X: 0}, reactions: {r: -> X at 0}}", range(count + 1), y, observe={"y": seen})
    runner.linked.call(protocol.SUMMARISE, generator(1), np.zeros(1), values := np.empty(count), 0)
    return values


class RoundedNormal:
    def __init__(self, mean, sd):
        self.normal = stats.norm(mean, sd)

    def cdf(self, y):
        return self.normal.cdf(y + 0.5)

    def logpmf(self, y):
        return np.log(self.cdf(y) - (self.cdf(y - 1) if y else 0))


REFERENCES = [
    ("poisson", (3.5,), stats.poisson(3.5)),
    ("negative_binomial", (6.0, 0.7), stats.nbinom(0.7, 0.7 / 6.7)),
    ("negative_binomial", (6.0, np.inf), stats.poisson(6)),
    ("binomial", (11.8, 0.3), stats.binom(12, 0.3)),
    ("normal", (2.0, 3.0), stats.norm(2, 3)),
    ("rounded_normal", (2.2, 3.0), RoundedNormal(2.2, 3)),
    ("lognormal", (1.0, 0.5), stats.lognorm(0.5, scale=np.e)),
    ("student_t", (2.0, 3.0, 4.0), stats.t(4, 2, 3)),
    ("laplace", (2.0, 3.0), stats.laplace(2, 3)),
    ("log_laplace", (0.7, 0.4), stats.loglaplace(2.5, scale=np.exp(0.7))),
    ("gamma", (2.5, 0.8), stats.gamma(2.5, scale=1.25)),
    ("inverse_gamma", (3.0, 5.0), stats.invgamma(3, scale=5)),
    ("beta", (2.0, 5.0), stats.beta(2, 5)),
]


def test_every_distribution_has_a_reference():
    assert set(DISTRIBUTIONS) - {EXACTLY} == {name for name, _, _ in REFERENCES}, "add a line to REFERENCES"


@pytest.mark.parametrize(("name", "arguments", "reference"), REFERENCES)
def test_the_draw_and_the_density_are_one_law(name, arguments, reference):
    law, draws = DISTRIBUTIONS[name], drawn(name, arguments, 4000)
    for y in (0.1, 0.5) if law.values == "shares" else (0.0, 1.0, 3.0, 6.0)[law.values == "positive" :]:
        expected = reference.logpmf(y) if law.values == "counts" else reference.logpdf(y)
        assert log_density(name, y, *arguments) == pytest.approx(expected)
        assert_mean(draws <= y, reference.cdf(y), reference_error=1e-3)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("poisson", (0.0,)), ("negative_binomial", (0.0, 2.0)), ("binomial", (0.0, 1.0)), ("rounded_normal", (0.0, 0.0))],
)
def test_nothing_to_see_gives_0_for_certain(name, arguments):
    with np.errstate(all="ignore"):
        assert log_density(name, 0.0, *arguments) == pytest.approx(0, abs=1e-12)
        assert log_density(name, 1.0, *arguments) == -np.inf
    assert not drawn(name, arguments, 20).any()


@pytest.mark.parametrize("gap", [10, 29, 31, 500])
def test_a_rounded_normal_keeps_its_far_tails(gap):
    expected = stats.norm.logsf(gap - 0.5) + np.log(
        -np.expm1(stats.norm.logsf(gap + 0.5) - stats.norm.logsf(gap - 0.5))
    )
    for y in (1000 - gap, 1000 + gap):
        assert log_density("rounded_normal", y, 1000, 1.0) == pytest.approx(expected, abs=1e-6)
