"""A user's simulator, from a plain Python file."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from abcsmc.analysis.report.replicates import FEWEST_TO_JUDGE
from tests.support import GAUSSIAN, assert_same_draws, cli, experiment_of, fit, write
from tests.support.harness import Exact, assert_posterior

pytestmark = pytest.mark.long

REJECTION = {"name": "rejection", "simulations": 200, "tolerance": 1e6}
EXACT = Exact.of(stats.norm(0.5, np.sqrt(0.5)))


def spec_of(source, model=None, **blocks):
    return GAUSSIAN | {"model": {"file": str(write("model.py", source)), **(model or {})}} | blocks


def run(source, model=None, **blocks):
    return cli("run", write("spec.yaml", spec_of(source, model, **blocks)))


def test_helpers_options_summaries_and_a_distance_are_compiled_together():
    write("noise.py", "def draw(rng, count, sd=1.0):\n    return rng.normal(0, sd, count)")
    source = """
        import numpy as np
        import noise

        def centre(theta, weights, label):
            return theta * weights.sum() if label == "sum" else np.nan

        def simulate(rng, theta, length, weights, label, doubled, sd=1.0):
            return centre(theta, weights, label) + noise.draw(rng, length, sd=2 * sd if doubled else sd)

        def summaries(values):
            return values.mean(), len(values)

        def distance(simulated, observed):
            return abs(simulated[0] - observed[0])
        """
    options = {"weights": [0.25, 0.75], "label": "sum", "doubled": True}
    finished = run(
        source, options, data=[0, 2, 1, 1], algorithm={"name": "pmc_abc", "tolerance": 0.05, "particles": 3000}
    )
    assert finished.status == 0
    assert "as Python" not in finished.err
    assert_posterior(fit("spec.yaml", out="results/spec"), "theta", EXACT)


def test_what_numba_cannot_compile_runs_as_python_with_the_same_draws_on_any_workers():
    source = """
        from statistics import NormalDist
        import numpy as np

        def simulate(rng, theta):
            return theta + NormalDist().inv_cdf(rng.random()) * 0.6 + 0.8 * rng.choice([-1, 1]) * abs(rng.normal())
        """
    algorithm = {"name": "pmc_abc", "tolerance": 0.25, "particles": 800}
    finished = run(source, algorithm=algorithm)
    (line,) = [line for line in finished.err.splitlines() if "as Python" in line]
    assert "NormalDist" in line
    assert "model.py, line 5" in line
    result = fit("spec.yaml", out="results/spec")
    assert_posterior(result, "theta", EXACT, least_ess=400)
    assert_same_draws(result, fit("spec.yaml", workers=3))


def test_global_generators_are_seeded_and_every_call_is_counted():
    source = """
        import random
        import numpy as np

        def simulate(rng, theta):
            noise = np.random.normal(0, 0.6), random.gauss(0, 0.8)
            with open("calls", "a") as calls:
                print(*noise, file=calls)
            return theta + sum(noise)
        """
    spec = spec_of(source, algorithm={"name": "smc_abc", "particles": 50, "tolerance": 0.5, "group_size": 3})
    first = fit(spec, workers=1)
    noise = np.loadtxt("calls")
    in_trial = 6
    assert in_trial + first.summary["simulations"] + FEWEST_TO_JUDGE == len(noise)
    assert_same_draws(first, fit(spec, workers=2))
    # The members of a group follow each other on one stream, which this model never advances.
    for draws, sd in zip(noise[in_trial:].T, (0.6, 0.8), strict=True):
        assert len(set(draws)) == len(draws)
        assert stats.kstest(draws, stats.norm(0, sd).cdf).pvalue > 0.001


def test_an_edit_to_an_imported_helper_or_a_global_takes_effect():
    source = """
        from helper import shift

        OFFSET = float(open("offset").read())

        def simulate(rng, theta):
            return shift() + OFFSET
        """
    for shift, offset in ((1, 10), (2, 10), (2, 20)):
        write("helper.py", f"def shift():\n    return {shift}.0")
        write("offset", str(offset))
        assert set(fit(spec_of(source, algorithm=REJECTION)).particles["summaries"].ravel()) == {shift + offset}


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("statement", "phrase"),
    [("raise ValueError('too big')", "ValueError: too big"), ("return np.zeros(2)[int(theta) + 5]", "IndexError")],
)
def test_a_failure_names_the_parameters_and_the_line(statement, phrase, compiled):
    source = (
        f"import numpy as np\ndef simulate(rng, theta):\n    if theta > 0.9:\n        {statement}\n    return theta"
    )
    finished = run(source, {"compile": compiled})
    assert finished.status == 1
    assert float(finished.err.partition("theta = ")[2].partition(":")[0]) > 0.9
    assert phrase in finished.err
    assert f"model.py, line 4: {statement}" in finished.err
    assert "Traceback" not in finished.err

    tolerant = fit(spec_of(source, {"compile": compiled, "on_error": "reject"}, algorithm=REJECTION))
    assert tolerant.posterior["theta"].max() <= 0.9
    assert f"{200 - len(tolerant.particles['theta'])} of 200 simulations raised an error" in " ".join(
        tolerant.summary["warnings"]
    )


@pytest.mark.parametrize("compiled", [True, False])
def test_columns_gaps_integers_and_reports(compiled):
    source = """
        import numpy as np

        def simulate(rng, steps, data):
            rising = np.arange(len(data)) * steps
            return (rising, -rising), np.ones(10)[:steps].sum()
        """
    data = {"up": [0, None, 6], "down": [0, -3, -6]}
    prior = {"steps": {"dist": "integer", "low": 1, "high": 5}}
    model = {"compile": compiled, "reports": ["hidden"]}
    finished = run(
        source, model, data=data, prior=prior, derived={"twice": "2 * hidden"}, algorithm=REJECTION | {"tolerance": 0}
    )
    assert "cannot compile" not in finished.err
    draws = fit("spec.yaml", out="results/spec").posterior
    assert {name: set(values.ravel()) for name, values in draws.items()} == {"steps": {3}, "hidden": {3}, "twice": {6}}


def test_summaries_that_the_simulator_applies_itself_are_not_applied_twice():
    source = "def summaries(values):\n    return 2 * values\ndef simulate(rng, theta):\n    return summaries(theta)"
    assert list(experiment_of(spec_of(source)).model.definition.functions) == ["simulate"]


@pytest.mark.parametrize(
    ("source", "model", "phrases"),
    [
        ("def simulate(rng, theta):\n    return theta, theta, theta", {}, ["has 3 values", "the data have 1"]),
        ("def simulate(rng, theta, sd):\n    return theta", {}, ["nothing for sd"]),
        ("def simulate(rng, theta, sd=1):\n    return theta", {"ds": 2}, ["model.ds", "sd"]),
        ("def simulate(theta, rng):\n    return theta", {}, ["def simulate(rng, ...)"]),
        ("def simulat(rng, theta):\n    return theta", {}, ["Did you mean 'simulat'"]),
        ("def simulate(rng, theta)\n    return theta", {}, ["model.py, line 1"]),
        ("import nothing_of_the_kind", {}, ["nothing_of_the_kind", "model.py, line 1"]),
        ("", {"file": "elsewhere.py"}, ["elsewhere.py", "relative to the spec"]),
    ],
)
def test_a_wrong_model_file_is_bad_input(source, model, phrases):
    finished = run(source, model)
    assert finished.status == 2
    for phrase in phrases:
        assert phrase in finished.err
    assert not list(Path().glob("results/**/*.h5"))


def test_a_negative_integer_power_is_not_silently_zero():
    finished = run(
        "def simulate(rng, theta, k):\n    return 10**k + length**2\nlength = 2", {"k": -2}, algorithm=REJECTION
    )
    assert "cannot compile" not in finished.err
    assert set(fit("spec.yaml", out="results/spec").particles["summaries"].ravel()) == {4.01}


def test_an_edit_to_a_vectorised_helper_takes_effect():
    source = "from helper import shift\ndef simulate(rng, theta):\n    return shift(0.0)"
    for shift in (1, 2):
        write("helper.py", f"import numba\n@numba.vectorize\ndef shift(x):\n    return x + {shift}")
        assert set(fit(spec_of(source, algorithm=REJECTION)).particles["summaries"].ravel()) == {shift}


@pytest.mark.parametrize(
    ("source", "phrase"),
    [
        ("def simulate(rng, theta):\n    return rng.normal(scale=theta)", "scale < 0"),
        ("def simulate(rng, theta):\n    return theta\ndef distance(a, b):\n    return a[0] - b[0]", "negative"),
    ],
)
def test_nonsense_is_an_error_when_compiled_too(source, phrase):
    finished = run(source)
    assert (finished.status, phrase in finished.err, "as Python" in finished.err) == (1, True, False)


def test_giving_up_at_the_limit_is_no_failure():
    source = """
        import math

        def simulate(rng, theta, data, limit):
            x = theta + rng.normal()
            if abs(x - data[0]) > limit:
                return math.nan
            return x, theta - x
        """
    result = fit(spec_of(source, {"reports": ["noise"]}, algorithm={"name": "pmc_abc", "tolerance": [0.3, 0.2]}))
    assert result.summary["warnings"] == []
    assert_posterior(result, "theta", EXACT, least_ess=400)
