"""A mistake in a spec is refused with exit 2, its line and its cause, before anything is written."""

from pathlib import Path

import pytest

from tests.support import cli, write

GOOD = """\
model: {name: gaussian}
data: [1.0]
prior:
  theta: {dist: normal, mean: 0, sd: 1}
algorithm:
  name: smc_abc
  particles: 100
  tolerance: 0.5
"""
THETA = "{dist: normal, mean: 0, sd: 1}"
BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 10)}]\n" for i in range(1, 10)
)
HUGE_SWEEP = "sweep:\n" + "".join(f"  model.key{i}: {list(range(10))}\n" for i in range(9))

MISTAKES = {
    "repeated key": (GOOD + "  particles: 5\n", ["line 9", "'particles' is given twice", "line 7"]),
    "misspelt option": (GOOD.replace("particles", "partcles"), ["line 7", "Did you mean 'particles'"]),
    "misspelt block": (GOOD.replace("prior", "priors"), ["line 3", "Did you mean 'prior'"]),
    "misspelt model": (GOOD.replace("gaussian", "gausian"), ["line 1", "Did you mean 'gaussian'"]),
    "misspelt algorithm": (GOOD.replace("smc_abc", "smcabc"), ["line 6", "Did you mean 'smc_abc'"]),
    "misspelt distribution": (GOOD.replace("normal", "norml"), ["line 4", "Did you mean 'normal'"]),
    "misspelt argument": (GOOD.replace("mean", "mena"), ["line 4", "Did you mean 'mean'"]),
    "tab": (GOOD.replace("  particles", "\tparticles"), ["line 7", "tab"]),
    "unclosed brace": (GOOD.replace("sd: 1}", "sd: 1"), ["line 4", "not valid YAML"]),
    "list as a prior": (GOOD.replace(THETA, "[10, 50]"), ["line 4", "{dist: uniform, low: 10, high: 50}"]),
    "prior as a call": (GOOD.replace(THETA, "dnorm(0, 1)"), ["line 4", "{dist: uniform, low: 0, high: 1}"]),
    "negative sd": (GOOD.replace("sd: 1", "sd: -1"), ["line 4", "prior.theta.sd", "greater than 0"]),
    "bounds reversed": (GOOD.replace(THETA, "{dist: uniform, low: 2, high: 1}"), ["line 4", "`low` must be below"]),
    "infinite flat prior": (GOOD.replace(THETA, "{dist: uniform, low: 0, high: .inf}"), ["finite bounds"]),
    "nothing left": (GOOD.replace("sd: 1", "sd: 1, low: 9, high: 9"), ["some probability must be left"]),
    "rate and scale": (GOOD.replace(THETA, "{dist: gamma, shape: 1, rate: 1, scale: 1}"), ["either `rate` or `scale`"]),
    "overflow": (GOOD.replace(THETA, "{dist: inverse_gamma, shape: 0.001, scale: 1}"), ["line 4", "Truncate it"]),
    "later parameter": (GOOD.replace("mean: 0", "mean: mu"), ["line 4", "'mu' is not defined above"]),
    "impossible dependence": (
        GOOD.replace("prior:\n", f"prior:\n  top: {THETA}\n").replace(
            f"theta: {THETA}", "theta: {dist: uniform, low: 0, high: top}"
        ),
        ["line 5", "when top = -"],
    ),
    "missing parameter": (GOOD.replace(f"\n  theta: {THETA}", " {}"), ["nothing for theta"]),
    "extra parameter": (GOOD.replace("prior:\n", "prior:\n  thetta: 1\n"), ["line 4", "Did you mean 'theta'"]),
    "all fixed": (GOOD.replace(THETA, "1"), ["nothing to infer"]),
    "reserved name": (GOOD + "derived: {chain: theta}\n", ["line 9", "reserved"]),
    "code as arithmetic": (GOOD + "derived: {x: \"__import__('os').getpid()\"}\n", ["line 9", "not allowed"]),
    "unserved algorithm": (GOOD.replace("smc_abc", "gimh"), ["line 6", "steered", "would work: smc_abc"]),
    "no way to stop": (GOOD.replace("  tolerance: 0.5\n", ""), ["`tolerance`", "`budget`"]),
    "negative tolerance": (GOOD.replace("0.5", "-1"), ["line 8", "greater than or equal to 0"]),
    "rising schedule": (GOOD.replace("0.5", "[1, 2]"), ["line 8", "smaller than the one before"]),
    "fractional count": (GOOD.replace("100", "10.5"), ["line 7", "whole number"]),
    "boolean count": (GOOD.replace("100", "true"), ["line 7", "not true or false"]),
    "repeated seed": (GOOD + "seeds: [1, 2, 1]\n", ["line 9", "seed 1 is given twice"]),
    "seed count": (GOOD + "seeds: 4\n", ["line 9", "such as [1, 2, 3]"]),
    "missing data file": (GOOD.replace("[1.0]", "nowhere.csv"), ["nowhere.csv"]),
    "missing observation": (GOOD.replace("[1.0]", "[1.0, null]"), ["item 2"]),
    "empty": ("", ["should hold the keys"]),
    "over 1 MB": (GOOD + "# padding\n" * 120_000, ["limit"]),
    "alias explosion": (BOMB, ["limit of 200,000"]),
    "alias cycle": ("a: &a [*a]\n", ["limit"]),
    "deep nesting": ("a: " + "[" * 5000 + "]" * 5000, ["limit of 20"]),
    "python tag": (GOOD + "name: !!python/object/apply:os.getpid []\n", ["line 9", "tags"]),
    "a billion tasks": (GOOD + HUGE_SWEEP, ["1,000,000,000 tasks", "limit is 100,000"]),
    "a billion seeds": (GOOD + "seeds: 1-1000000000\n", ["limit of 100,000"]),
    "too many particles": (GOOD.replace("100", "1e12"), ["line 7", "GB of memory", "limit"]),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_mistake(name):
    text, phrases = MISTAKES[name]
    finished = cli("run", write("spec.yaml", text))
    assert finished.status == 2
    for phrase in phrases:
        assert phrase in finished.err
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["--set", "algorithm.partcles=5"], "with --set: algorithm.partcles"),
        (["--set", "particles"], "KEY=VALUE"),
        (["--set", "data.rows=1"], "not a mapping"),
        (["--seeds", "3-1"], "--seeds"),
        (["--task", "1"], "there is no task 1"),
        (["--workers", "0"], "number of workers"),
    ],
)
def test_wrong_argument(arguments, phrase):
    finished = cli("run", write("spec.yaml", GOOD), *arguments)
    assert finished.status == 2
    assert phrase in finished.err


def test_a_spec_given_for_a_result_points_to_the_results():
    finished = cli("summary", write("spec.yaml", GOOD))
    assert finished.status == 2
    assert "results/spec" in finished.err


def test_a_prior_beyond_what_the_model_allows_is_refused():
    rates = {"birth": 1, "death": 0.2, "mutation": {"dist": "normal", "mean": 0.2, "sd": 0.07}}
    spec = {
        "model": "tuberculosis",
        "data": [3, 1, 1],
        "prior": rates,
        "algorithm": {"name": "smc_abc", "tolerance": 1},
    }
    finished = cli("run", write("spec.yaml", spec))
    assert finished.status == 2
    assert "prior.mutation" in finished.err
    assert "Truncate" in finished.err
