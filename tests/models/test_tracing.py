"""A `log_likelihood` as it is commonly written is traced, and the trace's slopes are those of the function."""

import math
import textwrap

import numpy as np
import pytest

from abcsmc.errors import SpecError
from abcsmc.expressions.derivatives import adjoints
from abcsmc.expressions.graph import ONE, evaluate
from abcsmc.models import protocol
from abcsmc.models.model import Model
from abcsmc.models.tracing.likelihood import as_python, theta_symbols, trace_likelihood
from abcsmc.sampling.gradients.sources import gradient_source
from abcsmc.sampling.gradients.target import DIFFERENCES, ROUTINE, TRACE
from tests.support import experiment_of, write

HEAD = """
import math
from math import exp, lgamma
import numba
import numpy as np
from scipy import special, stats
from scipy.stats import norm

X = np.random.default_rng(0).normal(size=(100, 3))

@numba.njit
def squared(x):
    return x * x

def log_likelihood(data, mu, sd, effect):
"""
PRIOR = {
    "mu": {"dist": "normal", "mean": 0, "sd": 1},
    "sd": {"dist": "uniform", "low": 0.2, "high": 0.9},
    "effect": {"dist": "normal", "mean": 0, "sd": 1, "size": 3},
}
TRACED = {
    "arrays, with a missing row": "return -0.5 * ((data - mu) / sd) ** 2 - np.log(sd) + effect.sum()",
    "a loop, math and a compiled helper": """
        total = 0.0
        for y in data:
            if not math.isnan(y):
                total += y * mu - exp(mu) - lgamma(y + sd) - squared(effect[1]) * math.log(sd, 2)
        return float(total)
    """,
    "tests of parameters": """
        if mu < -0.5 or np.any(effect > 1.5):
            return -math.inf
        return (mu if sd > 0.5 else 2 * mu) - max(effect[0], 0.1, sd) + np.where(effect > 0, effect, sd).sum()
    """,
    "an array that is filled": """
        level = np.zeros(len(data))
        for t in range(1, len(data)):
            level[t] = sd * level[t - 1] + mu
        level += effect[np.array([0, 1, 2, 0, 1])]
        return -np.abs(data - np.maximum(level, -0.3)) - np.clip(np.cumsum(level), -1, 1)
    """,
    "a matrix": "return -np.mean((X @ effect - mu) ** 2) + np.dot(effect, effect) + np.diff(effect)[0] * sd",
    "scipy.special": """
        weights = special.log_softmax(np.array([mu, 0.0, sd]))
        return special.logsumexp(weights + effect) + special.xlogy(2, special.expit(mu)) + special.gammaln(sd)
    """,
    "scipy's real densities": """
        return (norm.logpdf(data, mu, sd) + stats.t(3 + sd, loc=effect[0]).logpdf(data) + norm.logsf(data, mu)
                + stats.gamma.logpdf(data + 1, 2 * sd, scale=np.exp(mu)) + stats.beta.pdf(sd, 2, 3 + sd)
                + stats.lognorm.logpdf(data + 1, sd, scale=np.exp(effect[1])))
    """,
    "scipy's counts": """
        return (stats.poisson.logpmf(data, np.exp(mu)) + stats.nbinom.logpmf(data, np.exp(effect[2]), sd)
                + stats.binom.logpmf(data, 9, sd) + stats.poisson.logcdf(data, 3 * sd))
    """,
}
UNTRACED = {
    "return -special.i0(mu) + sd + effect[0]": "it applies `i0` to a parameter (model.py, line 15)",
    "return effect[int(3 * sd)] + mu": "it needs a whole number",
    "while sd > 1e-3:\n    sd = sd / 2\nreturn mu + sd": "too many of its `if` or `while` tests",
    "return mu + effect[0] * isinstance(sd, np.floating)": "its trace gives",
}


def model_of(body, more="") -> Model:
    source = HEAD + textwrap.indent(textwrap.dedent(body).strip(), "    ") + "\n" + more
    spec = {"model": {"file": str(write("model.py", source))}, "data": [1, 0, None, 4, 2], "prior": PRIOR}
    return experiment_of(spec | {"algorithm": "nuts"}).model


@pytest.mark.parametrize("body", TRACED.values(), ids=TRACED)
def test_a_trace_has_the_values_and_slopes_of_its_function(body):
    model, rng = model_of(body), np.random.default_rng(1)
    source = gradient_source(model, {})
    assert source.kind == TRACE, source.description
    node, symbols = trace_likelihood(model, {}), theta_symbols(model)
    nodes, routine = [node, *adjoints([(node, ONE)], symbols)], as_python(model, protocol.LOG_LIKELIHOOD)
    for theta in np.insert(rng.normal(size=(8, 4)), 1, rng.uniform(0.2, 0.9, 8), axis=1):
        value, *slopes = evaluate(nodes, dict(zip(symbols, theta, strict=True)))
        assert value == pytest.approx(routine(theta, np.empty(0), 0), rel=1e-10)
        for slope, step in zip(slopes, 1e-6 * np.eye(5), strict=True) if math.isfinite(value) else ():
            rise = routine(theta + step, np.empty(0), 0) - routine(theta - step, np.empty(0), 0)
            assert slope == pytest.approx(rise / 2e-6, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(("body", "reason"), UNTRACED.items())
def test_what_cannot_be_traced_gets_differences_and_a_reason(body, reason):
    source = gradient_source(model_of(body), {})
    assert source.kind == DIFFERENCES
    assert reason in source.description


def test_an_own_gradient_is_checked():
    body, own = "return mu * sd - effect @ effect", "def gradient(mu, sd, effect):\n    return {}, -2 * effect"
    assert gradient_source(model_of(body, own.format("sd, mu")), {}).kind == ROUTINE
    with pytest.raises(SpecError, match="`gradient` has the wrong derivative by mu"):
        gradient_source(model_of(body, own.format("mu, sd")), {})


@pytest.mark.parametrize(
    ("body", "helper"),
    [("return gradient(mu) + sd", "def gradient(mu):\n    return 2 * mu"), ("return mu", "def gradient(x):\n    pass")],
)
def test_a_helper_named_gradient_stays_a_helper(body, helper):
    assert not model_of(body, helper).offers(protocol.GRADIENT)


def test_a_random_function_is_refused():
    with pytest.raises(SpecError, match="draws random numbers"):
        gradient_source(model_of("return mu + np.random.normal()"), {})
