import numpy as np
import pytest
from scipy import stats

from abcsmc.models.reactions.laws import LAWS
from tests.support.harness import assert_mean


class RoundedNormal:
    def __init__(self, mean, sd):
        self.normal = stats.norm(mean, sd)

    def cdf(self, y):
        return self.normal.cdf(y + 0.5)

    def logpmf(self, y):
        return np.log(self.cdf(y) - (self.cdf(y - 1) if y else 0))


@pytest.mark.parametrize(
    ("name", "arguments", "reference"),
    [
        ("poisson", (3.5,), stats.poisson(3.5)),
        ("negative_binomial", (6.0, 0.7), stats.nbinom(0.7, 0.7 / 6.7)),
        ("negative_binomial", (6.0, np.inf), stats.poisson(6)),
        ("binomial", (11.8, 0.3), stats.binom(12, 0.3)),
        ("normal", (2.0, 3.0), stats.norm(2, 3)),
        ("rounded_normal", (2.2, 3.0), RoundedNormal(2.2, 3)),
        ("lognormal", (1.0, 0.5), stats.lognorm(0.5, scale=np.e)),
    ],
)
def test_the_draw_and_the_density_are_one_law(name, arguments, reference):
    law, rng = LAWS[name], np.random.default_rng(1)
    draws = np.array([law.draw(rng, *arguments) for _ in range(4000)])
    for y in (0.0, 1.0, 3.0, 6.0)[law.values == "positive" :]:
        expected = reference.logpmf(y) if law.values == "counts" else reference.logpdf(y)
        assert law.log_density(y, *arguments) == pytest.approx(expected)
        assert_mean(draws <= y, reference.cdf(y), reference_error=1e-3)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("poisson", (0.0,)), ("negative_binomial", (0.0, 2.0)), ("binomial", (0.0, 1.0)), ("rounded_normal", (0.0, 0.0))],
)
def test_nothing_to_see_gives_0_for_certain(name, arguments):
    law = LAWS[name]
    with np.errstate(all="ignore"):
        assert law.log_density(0.0, *arguments) == pytest.approx(0, abs=1e-12)
        assert law.log_density(1.0, *arguments) == -np.inf
    assert law.draw(np.random.default_rng(1), *arguments) == 0


@pytest.mark.parametrize("gap", [10, 29, 31, 500])
def test_a_rounded_normal_keeps_its_far_tails(gap):
    expected = stats.norm.logsf(gap - 0.5) + np.log(
        -np.expm1(stats.norm.logsf(gap + 0.5) - stats.norm.logsf(gap - 0.5))
    )
    for y in (1000 - gap, 1000 + gap):
        assert LAWS["rounded_normal"].log_density(y, 1000, 1.0) == pytest.approx(expected, abs=1e-6)
